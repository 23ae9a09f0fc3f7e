"""Giving each value one interval and one meaning, so that no later step has to guess.

Afterwards a stamp lies in the step that its value is for, no total runs on from an earlier step,
and what is known of the interval is in the coordinates START and END and in the cell method.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, cast

import numpy as np

from ..._utils.parallel import spread_over
from ..._utils.validation import check_choice, warn
from ..values.units import DAILY_TOTALS, conversion, is_amount, is_rain
from .clock import Dates
from .fields import label, with_time
from .habits import Habit, habit_of, method_of
from .running import some_cells
from .splitting import split_totals
from .stamping import INTERVAL, asking, ended, step_of
from .time_axes import MADE, START, without_initial_record

if TYPE_CHECKING:
    from xarray import DataArray

KINDS = ("starting", "ending", "running")
_WETTEST = 20  # mm a day. No region has more on average, and only dry ones have less in a month.


def with_intervals(array: DataArray) -> DataArray:
    """Settle a whole record, as a running total needs the step before, in whichever file it is."""
    name, said = str(array.name), array.attrs.get(INTERVAL)
    if said is not None:
        check_choice(f"The {INTERVAL} of {name!r}", said, KINDS)
    dated, time = with_time(array, ())
    settled = said == "starting" and (method_of(array.attrs) or not is_amount(name, array.attrs))
    if settled or time is None or not dated.size:
        return array.drop_vars([MADE], errors="ignore")
    array = without_initial_record(array)
    dated = with_time(array, ())[0]
    axis = cast("DataArray", label(dated, time))
    if not (forecast := MADE in dated.coords and bool((dated[MADE] != axis).any())):
        dated = dated.drop_vars([MADE], errors="ignore")
    habit = habit_of(name, axis.attrs | array.attrs, step_of(Dates.of(dated, time)), forecast)
    if said == "starting" and not (habit and habit.method == DAILY_TOTALS):
        return array.drop_vars([MADE], errors="ignore")
    total = is_amount(name, array.attrs) or bool(habit and habit.may_run)
    if not (said or habit or total):
        return array.drop_vars([MADE], errors="ignore")
    stated = method_of(array.attrs)
    if habit and habit.method == DAILY_TOTALS and stated in ("", "mean"):
        summed = not stated and (said or _too_wet(dated.transpose(time, ...)))
        dated = _with_method(dated, "sum" if summed else DAILY_TOTALS)
    elif habit and habit.method and not stated:
        dated = _with_method(dated, habit.method)
    split = None
    if said == "running" or (total and not said):
        split = split_totals(dated, time, habit, bool(said))
    if split is not None:
        dated = split
    elif said in KINDS[1:] or (forecast and total and not said and START not in dated.coords):
        dated = ended(dated, time, habit, told=bool(said))
    elif habit and START not in dated.coords and (habit.stamp == "end" or not stated):
        dated = _by_habit(dated, time, habit)
    dated = dated.drop_vars([MADE], errors="ignore").assign_attrs({INTERVAL: "starting"})
    return dated if time in array.dims else dated.squeeze(time)


def _with_method(array: DataArray, method: str) -> DataArray:
    methods = str(array.attrs.get("cell_methods", ""))
    if "time: mean" in methods:
        return array.assign_attrs(cell_methods=methods.replace("time: mean", f"time: {method}"))
    return array.assign_attrs(cell_methods=f"{methods} time: {method}".strip())


def _too_wet(array: DataArray) -> bool:
    """Tell whether monthly rain is too much for a day's. Users' sums keep ERA5's attributes."""
    units = str(array.attrs.get("units", ""))
    as_issued = "GRIB_stepType" in array.attrs and units.startswith("m") and units != "mm"
    in_mm = conversion(units, "mm", rain=True)
    if as_issued or not (in_mm and is_rain(str(array.name), array.attrs)):
        return False
    values = some_cells(array, spread_over(len(array), 25))
    return bool(np.nansum(in_mm(values)) > _WETTEST * np.isfinite(values).sum())


def _by_habit(array: DataArray, time: Hashable, habit: Habit) -> DataArray:
    dates = Dates.of(array, time)
    if habit.stamp == "either" and len(dates.stamps) > 1 and not dates.time_of_day().all():
        warn(
            f"{array.name!r} may be stamped at the end of each step, as {habit.title} are. Each "
            f"stamp is taken to start its step. If it ends it, say {asking(array.name, 'ending')}"
            "; 'starting' ends this notice."
        )
    return ended(array, time, habit, told=False) if habit.stamp == "end" else array
