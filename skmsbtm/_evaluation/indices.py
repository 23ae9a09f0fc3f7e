"""Climate indices, as the ETCCDI defines them, for each cell.

TXx, TNn, summer days (SU), frost days (FD), Rx1day, SDII, CDD and CWD are among the core indices of
the Expert Team on Climate Change Detection and Indices (Zhang et al., 2011). Each is averaged over
the years that have a value. The moments, percentiles, lag-1 correlation and share of wet days are
not the ETCCDI's, and use all days.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._cf.time.clock import Clock, Dates
from .._cf.time.times import YEAR
from .._cf.values.matching import extreme_of
from .._cf.values.units import conversion, is_rain
from .._model.anomalies import anomalies
from .._utils.parallel import as_slice, chunks
from .._utils.typing import Array
from .intervals import LEAST_YEARS
from .years import Years

_WET, _SUMMER, _FROST = 1.0, 25.0, 0.0  # in mm a day, and in °C
_ROUNDING = 1e-4  # A value that was converted to other units and back is still on its threshold.
_LEAST_PAIRS = 3  # of successive values, for a correlation
_FULL = 0.95  # the share of its steps that a year needs, where those are not days
GENERAL = ("mean", "std", "p02", "p98", "lag1_correlation")


class Index(NamedTuple):
    """One statistic's values, and their units."""

    values: Array
    units: str


def indices(
    values: Array, dates: Dates | None, name: str, attrs: Mapping[str, Any], annual: bool = True
) -> dict[str, Index]:
    """Return the statistics that suit a variable, from (fields, …). Most need daily fields."""
    clock = _clock_of_sequence(dates) if dates else None

    def of_cells(x: Array, dates: Dates) -> dict[str, Index]:
        found = _general(x, str(attrs.get("units", "")))
        if clock is None:
            return found
        found["lag1_correlation"] = Index(_lag1_correlation(x, dates, clock), "1")
        if clock.days != 1:
            return found
        for key, (each, units) in _annual(x, dates, name, attrs).items() if annual else ():
            found[key] = Index(np.nanmean(each, axis=0), units)
        if is_rain(name, dict(attrs)):
            wet, dry = _wet_and_dry(_millimetres(x, name, attrs))
            found["wet_share"] = Index(wet.sum(axis=0) / (wet | dry).sum(axis=0), "1")
        return found

    return _by_cells(of_cells, values, dates)


def annual_indices(
    values: Array, dates: Dates, name: str, attrs: Mapping[str, Any]
) -> dict[str, Index]:
    """Return the ETCCDI's indices as (years, …), with NaN where a year has no value."""
    if (clock := _clock_of_sequence(dates)) is None or clock.days != 1:
        return {}
    return _by_cells(lambda x, dates: _annual(x, dates, name, attrs), values, dates)


def yearly(values: Array, dates: Dates, sign: int = 1) -> tuple[Array, Array]:
    """Return the (years, …) means, and maxima of `sign` times the values. Gappy years get NaN."""
    clock = _clock_of_sequence(dates)

    def of_cells(x: Array, dates: Dates) -> dict[str, Index]:
        if clock and clock.days == 1:
            years = Years.of(dates)
            starts, complete = years.starts, years.complete(x := years.filled(x))
        else:
            _, starts, counts = np.unique(dates.stamps // YEAR, True, return_counts=True)
            complete = np.add.reduceat(~np.isnan(x), starts, dtype=int) >= _FULL * counts.max()
        counts = np.add.reduceat(~np.isnan(x), starts, dtype=int)
        found = {
            "mean": np.add.reduceat(np.nan_to_num(x), starts) / counts,
            "max": np.fmax.reduceat(sign * x, starts),
        }
        return {key: Index(np.where(complete, each, np.nan), "") for key, each in found.items()}

    found = _by_cells(of_cells, values, dates)
    return found["mean"].values, found["max"].values


def variability(means: Array) -> Array:
    """Return the standard deviation of (years, …) means, or NaN where they are too few."""
    known = np.ma.masked_invalid(means)
    enough = known.count(axis=0) >= LEAST_YEARS
    return np.where(enough, np.ma.filled(known.std(axis=0, ddof=1), np.nan), np.nan)


def tail_of(name: str, attrs: Mapping[str, Any]) -> int:
    """Return −1 for a minimum, such as of temperature, whose extremes are its lowest, or else 1."""
    return -1 if extreme_of(name, attrs) == "min" else 1


def _by_cells(
    compute: Callable[[Array, Any], dict[str, Index]], values: Array, dates: Dates | None
) -> dict[str, Index]:
    """Compute from (fields, cells) in the order of time, a few cells at once."""
    order = np.s_[:] if dates is None else as_slice(np.argsort(dates.stamps))
    flat, dates = values.reshape(len(values), -1), dates and dates.take(order)
    # A cell without data gives NaN.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        parts = [
            compute(flat[order, cells].astype(float), dates)
            for cells in chunks(flat.shape[1], 2**21 // len(flat))
        ]
    joined = {key: np.hstack([part[key].values for part in parts]) for key in parts[0]}
    return {
        key: Index(x.reshape(x.shape[:-1] + values.shape[1:]), parts[0][key].units)
        for key, x in joined.items()
    }


def _general(x: Array, units: str) -> dict[str, Index]:
    gaps = np.isnan(x).any(axis=0) & ~np.isnan(x).all(axis=0)
    quantile = np.nanquantile if gaps.any() else np.quantile
    found = np.nanmean(x, axis=0), np.nanstd(x, axis=0), *quantile(x, [0.02, 0.98], axis=0)
    return {key: Index(values, units) for key, values in zip(GENERAL, found, strict=False)}


def _clock_of_sequence(dates: Dates) -> Clock | None:
    """Return the time step, if at least half of the dates come one step after another."""
    clock = Clock.of(dates, dates)
    steps = np.sort(clock.steps(dates))
    return clock if 2 * (np.diff(steps) == 1).sum() >= len(steps) else None


def _lag1_correlation(x: Array, dates: Dates, clock: Clock) -> Array:
    follows = np.diff(clock.steps(dates)) == 1
    a = np.where(np.isnan(x), np.nan, anomalies(x, clock.season(dates)))
    now, before = a[1:][follows], a[:-1][follows]
    scale = np.nanstd(now, axis=0) * np.nanstd(before, axis=0)
    known = (scale > 0) & (np.isfinite(now * before).sum(axis=0) >= _LEAST_PAIRS)
    return np.where(known, np.nanmean(now * before, axis=0) / scale, np.nan)


def _annual(x: Array, dates: Dates, name: str, attrs: Mapping[str, Any]) -> dict[str, Index]:
    years, of_kind = Years.of(dates), _of_rain if is_rain(name, dict(attrs)) else _of_temperature
    x = years.filled(x)
    complete = years.complete(x)
    return {
        key: Index(np.where(complete, each, np.nan), units)
        for key, (each, units) in of_kind(x, years, name, attrs).items()
    }


def _of_rain(x: Array, years: Years, name: str, attrs: Mapping[str, Any]) -> dict[str, Index]:
    wet, dry = _wet_and_dry(rain := _millimetres(x, name, attrs))
    # As in climdex.pcic, a year without a wet day has an intensity of 0.
    intensity = years.total(np.where(wet, rain, 0)) / np.maximum(years.total(wet), 1)
    return {
        "Rx1day": Index(years.highest(rain), "mm"),
        "SDII": Index(intensity, "mm day-1"),
        "CDD": Index(years.longest_spell(dry), "days"),
        "CWD": Index(years.longest_spell(wet), "days"),
    }


def _millimetres(x: Array, name: str, attrs: Mapping[str, Any]) -> Array:
    units = str(attrs.get("units", ""))
    convert = conversion(units or "mm/day", "mm/day", rain=True, seconds=86_400)
    if convert is None:
        raise ValueError(f"The units {units!r} of {name!r} cannot be converted to mm a day.")
    return convert(x)


def _wet_and_dry(rain: Array) -> tuple[Array, Array]:
    """A missing day is neither, so it ends both kinds of spell."""
    return rain >= _WET - _ROUNDING, rain < _WET - _ROUNDING


def _of_temperature(
    x: Array, years: Years, name: str, attrs: Mapping[str, Any]
) -> dict[str, Index]:
    units, extreme = str(attrs.get("units", "")), extreme_of(name, attrs)
    if extreme not in ("max", "min"):
        return {}
    if not units and name.lower().startswith("t"):
        celsius = np.where(x > 150, x - 273.15, x)  # Only kelvins are so high.
    elif convert := conversion(units, "degC"):
        celsius = convert(x)
    else:
        return {}
    if extreme == "max":
        summer = years.total(celsius > _SUMMER + _ROUNDING)
        return {"TXx": Index(years.highest(x), units), "summer_days": Index(summer, "days")}
    frost = years.total(celsius < _FROST - _ROUNDING)
    return {"TNn": Index(-years.highest(-x), units), "frost_days": Index(frost, "days")}
