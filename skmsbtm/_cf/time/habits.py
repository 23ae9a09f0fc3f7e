"""What providers' values mean in time, where their files carry no CF bounds to say it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..values.units import DAILY_TOTALS, is_amount

_ERA5 = "ECMWF, 'Conversion table for accumulated variables (total precipitation/fluxes)'"
_TERMS = "ECMWF, 'ERA5 terminology: analysis and forecast; time and steps'"
_WRF = "WRF's registry, Registry.EM_COMMON"

# The long names that ECMWF's NetCDF files had before they kept GRIB's keys as attributes
_ACCUMULATED = (
    r"(total|convective|large-scale) precipitation|(convective |large-scale )?snowfall"
    r"|(potential )?evaporation|(sub-)?(surface )?runoff|snowmelt"
    r"|(surface|top|toa) .*(radiation|heat flux).*"
)
_ECMWF = {"long_name": _ACCUMULATED, "units": r"m( of water equivalent)?|J m\*\*-2"}
_IN_MM = {"name": "tp|cp|lsp|sf", "long_name": _ACCUMULATED, "units": "mm"}  # as users convert them
_DAY = 86_400
_ANY, _HOURS, _DAYS, _MONTHS = (0, 1e99), (1, _DAY - 1), (_DAY, _DAY), (27 * _DAY, 32 * _DAY)


class Habit(NamedTuple):
    """A kind of variable, known by its attributes and its step. The first that fits holds."""

    title: str
    source: str
    attrs: Mapping[str, str]  # a pattern for each; "name" is the variable's
    steps: tuple[float, float]  # the shortest and the longest, in seconds; 0 is a single date
    method: str  # CF's cell method over time
    stamp: str  # which end of its interval a value is stamped at: "start", "end" or "either"
    forecast: bool = False  # whether it holds only for fields that have a lead time

    @property
    def may_run(self) -> bool:
        """Whether the provider also has such totals that run on from an earlier start."""
        return self.method == "sum"


_KEY = "GRIB_stepType"
_HABITS = [
    Habit("seasonal forecasts' monthly means", _ERA5, {"GRIB_dataType": "fcmean|hcmean"}, _ANY,
          "mean", "end", forecast=True),
    Habit("forecasts' totals", _TERMS, {_KEY: "accum"}, _ANY, "sum", "end", forecast=True),
    Habit("forecasts' totals", _TERMS, _ECMWF, _ANY, "sum", "end", forecast=True),
    Habit("forecasts' means", _TERMS, {_KEY: "avg"}, _ANY, "mean", "end", forecast=True),
    Habit("forecasts' maxima", _TERMS, {_KEY: "max"}, _ANY, "maximum", "end", forecast=True),
    Habit("forecasts' minima", _TERMS, {_KEY: "min"}, _ANY, "minimum", "end", forecast=True),
    Habit("ERA5's monthly means", _ERA5, {_KEY: "avg[ai]d"}, _ANY, DAILY_TOTALS, "start"),
    Habit("ERA5's totals", _ERA5, {_KEY: "accum"}, _HOURS, "sum", "end"),
    Habit("ERA5's daily statistics", _ERA5, {_KEY: "accum", "time_shift": ".+"}, _DAYS,
          "", "start"),
    # ERA5-Land's 00 UTC holds the day before. Hours that were summed to days keep the same keys.
    Habit("ERA5-Land's totals at 00 UTC", _ERA5, {_KEY: "accum"}, _DAYS, "sum", "either"),
    Habit("totals of ERA5's totals", _ERA5, {_KEY: "accum"}, _MONTHS, "sum", "start"),
    Habit("ERA5's totals", _ERA5, _ECMWF, _HOURS, "sum", "end"),
    Habit("ERA5's totals", _ERA5, _IN_MM, _HOURS, "sum", "end"),
    Habit("ERA5-Land's totals at 00 UTC", _ERA5, _ECMWF, _DAYS, "", "either"),
    Habit("ERA5's monthly means", _ERA5, _ECMWF, _MONTHS, DAILY_TOTALS, "start"),
    Habit("ERA5's monthly means", _ERA5, _IN_MM, _MONTHS, DAILY_TOTALS, "start"),
    Habit("ERA5's mean rates", _TERMS, {_KEY: "avg"}, _HOURS, "mean", "end"),
    Habit("ERA5's mean rates", _TERMS, {"name": "m[a-z]+", "long_name": "mean .*(rate|flux).*"},
          _HOURS, "mean", "end"),
    Habit("ERA5's maxima", _TERMS, {"long_name": "(max|.*gust).* since previous post-processing"},
          _HOURS, "maximum", "end"),
    Habit("ERA5's minima", _TERMS, {"long_name": "minimum .* since previous post-processing"},
          _HOURS, "minimum", "end"),
    Habit("WRF's totals", _WRF, {"description": "accumulated .*"}, _ANY, "sum", "either"),
]  # fmt: skip


def method_of(attrs: Mapping[Any, Any]) -> str:
    """Return the cell method over time, with any comment, or "" if there is none."""
    methods = str(attrs.get("cell_methods", ""))
    found = re.findall(r"time:(?: *\w+:)* *(\w+(?: \(.*?\))?)", methods)
    return found[-1] if found else ""


def _adds_up(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Tell whether the units are those of a total, whatever the cell method."""
    return is_amount(name, {**attrs, "cell_methods": ""})


def habit_of(
    name: str, attrs: Mapping[Any, Any], seconds: float, forecast: bool = False
) -> Habit | None:
    """Return the habit of a variable whose stamps are so many `seconds` apart."""
    described = {**attrs, "name": name}
    for habit in _HABITS:
        fits = habit.steps[0] <= seconds <= habit.steps[1] and habit.forecast <= forecast
        patterns = habit.attrs.items()
        if fits and all(re.fullmatch(p, str(described.get(k, "")), re.I) for k, p in patterns):
            rate = habit.method == DAILY_TOTALS and not _adds_up(name, attrs)
            return habit._replace(method="mean") if rate else habit
    return None


def units_over(name: str, attrs: Mapping[Any, Any], seconds: float) -> str:
    """Return the units of a value for a step. A mean of daily totals is a rate, though in metres.

    The habit is looked up again for single fields, and for models that kept no cell method.
    """
    units, habit = str(attrs.get("units", "")), habit_of(name, attrs, seconds)
    method = method_of(attrs)
    method = habit.method if habit and method in ("", "mean") else method
    if method != DAILY_TOTALS or not _adds_up(name, attrs):
        return units
    return f"{units.replace(' of water equivalent', '')} day-1"
