"""Giving each value one interval and one meaning, so that no later step has to guess.

Afterwards a stamp lies in the step that its value is for, no total runs on from an earlier step,
and what is known of the interval is in the coordinates START and END and in the cell method.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, cast

import numpy as np

from ..._utils.parallel import as_slice
from ..._utils.typing import Array
from ..._utils.validation import check_choice, warn
from ..values.units import is_amount
from .clock import Clock, Dates
from .fields import all_differ, label, with_time
from .habits import Habit, habit_of, method_of
from .running import CONVINCING, running
from .time_axes import END, MADE, START, inside, later, without_initial_record
from .times import stamps

if TYPE_CHECKING:
    from xarray import DataArray

INTERVAL = "skmsbtm_interval"  # the attribute in which a user, or this module, settles the matter
KINDS = ("starting", "ending", "running")
_DAY = 86_400


def with_intervals(array: DataArray) -> DataArray:
    """Settle a whole record, as a running total needs the step before, in whichever file it is."""
    name, said = str(array.name), array.attrs.get(INTERVAL)
    if said is not None:
        check_choice(f"The {INTERVAL} of {name!r}", said, KINDS)
    dated, time = with_time(array, ())
    if said == "starting" or time is None or not dated.size:
        return array.drop_vars([MADE], errors="ignore")
    array = without_initial_record(array)
    dated = with_time(array, ())[0]
    axis = cast("DataArray", label(dated, time))
    if not (forecast := MADE in dated.coords and bool((dated[MADE] != axis).any())):
        dated = dated.drop_vars([MADE], errors="ignore")
    habit = habit_of(name, axis.attrs | array.attrs, _step(Dates.of(dated, time)), forecast)
    total = is_amount(name, array.attrs) or bool(habit and habit.may_run)
    if not (said or habit or total):
        return array.drop_vars([MADE], errors="ignore")
    stated = method_of(array.attrs)
    if habit and habit.method and not stated:
        methods = f"{array.attrs.get('cell_methods', '')} time: {habit.method}".strip()
        dated = dated.assign_attrs(cell_methods=methods)
    split = None
    if said == "running" or (total and not said):
        split = _split(dated, time, habit, bool(said))
    if split is not None:
        dated = split
    elif said or (forecast and total and START not in dated.coords):
        dated = _ending(dated, time, habit, told=bool(said))
    elif habit and START not in dated.coords and (habit.stamp == "end" or not stated):
        dated = _by_habit(dated, time, habit)
    dated = dated.drop_vars([MADE], errors="ignore").assign_attrs({INTERVAL: "starting"})
    return dated if time in array.dims else dated.squeeze(time)


def _step(dates: Dates) -> float:
    """Return the shortest gap in seconds, or 0 for a single date."""
    return float(gaps.min()) if len(gaps := dates.gaps()) else 0


def _seconds(array: DataArray, name: Hashable, calendar: str) -> Array:
    dates = Dates(stamps(array[name]), calendar)
    return np.broadcast_to(_DAY * dates.days() + dates.time_of_day(), array.shape[:1])


def _asking(name: Hashable, kind: str) -> str:
    return f"--interval {name}={kind} (in Python, its attribute {INTERVAL}={kind!r})"


def _by_habit(array: DataArray, time: Hashable, habit: Habit) -> DataArray:
    if habit.stamp == "either" and len(array[time]) > 1:
        warn(
            f"{array.name!r} may be stamped at the end of each step, as {habit.title} are. Each "
            f"stamp is taken to start its step. If it ends it, say {_asking(array.name, 'ending')}"
            "; 'starting' ends this notice."
        )
    return _ending(array, time, habit, told=False) if habit.stamp == "end" else array


def _ending(array: DataArray, time: Hashable, habit: Habit | None, told: bool) -> DataArray:
    """Take each stamp for the end of its step."""
    name = END if END in array.coords else cast("DataArray", label(array, time)).name
    dates = Dates.of(array, time)
    ends, lengths = dates._replace(stamps=np.atleast_1d(stamps(array[name]))), _step(dates)
    lead = None
    if MADE in array.coords:
        array = array.transpose(time, ...)
        lead = _seconds(array, name, dates.calendar) - _seconds(array, MADE, dates.calendar)
        array, ends, lead = (
            array[as_slice(kept := np.flatnonzero(lead))],
            ends.take(kept),
            lead[kept],
        )
    months = ends.periodic() or int(bool(habit and "monthly" in habit.title))
    if months:
        clock = Clock(months, 0)
        before = later(np.atleast_1d(array[name].values), -_DAY)
        eves = ends._replace(stamps=stamps(type(array)(before)))
        seconds = clock.seconds_in(clock.floor(eves))
    elif lengths or (lead is not None and len(lead)):
        # Days that are picked from a record are still days.
        seconds = np.minimum(min(lengths or _DAY, _DAY), np.inf if lead is None else lead)
    elif told:
        seconds = np.array(_DAY)
    else:
        return array
    if not told:
        title = habit.title if habit else "forecasts' totals"
        warn(
            f"{array.name!r} is stamped at the end of each step, as {title} are, and so counts for "
            f"the step before. If you have moved its stamps, say {_asking(array.name, 'starting')}."
        )
    end = np.atleast_1d(array[name].values)
    return _stamped(array, time, later(end, -seconds), end)


def _stamped(array: DataArray, time: Hashable, start: Array, end: Array) -> DataArray:
    axis = cast("DataArray", label(array, time))
    moved = axis.variable.to_base_variable().copy(data=inside(start, end))
    return array.assign_coords({axis.name: moved, START: (time, start), END: (time, end)})


def _split(array: DataArray, time: Hashable, habit: Habit | None, told: bool) -> DataArray | None:
    """Turn running totals into each step's amount, or return None if they are none."""
    dates, bounded = Dates.of(array, time), START in array.coords and array[START].ndim == 1
    name = END if bounded else cast("DataArray", label(array, time)).name
    order, array = array.dims, array.transpose(time, ...)
    ends = _seconds(array, name, dates.calendar)
    if not all_differ(ends):
        return None
    array, ends = array[as_slice(np.argsort(ends))], np.sort(ends)
    starts = _seconds(array, START, dates.calendar) if bounded else None
    since = _since(array, ends, starts, dates.calendar, habit, told)
    if since is None:
        return None
    from .differences import differenced

    earlier = np.where(np.r_[False, np.diff(since) == 0], np.arange(len(ends)) - 1, -1)
    lengths = ends - np.where(earlier < 0, since, ends[earlier])
    usual = np.median(lengths[lengths > 0]) if lengths.any() else 0
    # An amount whose step before is absent covers several. Months differ by less.
    rows = np.flatnonzero((lengths > 0) & (lengths < 1.2 * usual))
    if not len(rows) or (lengths[rows] < usual / 1.2).any():
        raise ValueError(
            f"The running totals of {array.name!r} are not one step apart, so they cannot be split "
            "into amounts of one length. Select two or more times at equal steps."
        )
    if not told:
        warn(
            f"{array.name!r} holds running totals, accumulated from an earlier start. They are "
            "split into each step's amount."
        )
    if lost := int((lengths[1:] >= 1.2 * usual).sum()):
        warn(f"{lost:,} running totals of {array.name!r} lack the one before, and are left out.")
    end = array[name].values[rows]
    array = _stamped(differenced(array, rows, earlier[rows]), time, later(end, -lengths[rows]), end)
    return array.transpose(*order)


def _since(
    array: DataArray,
    ends: Array,
    starts: Array | None,
    calendar: str,
    habit: Habit | None,
    told: bool,
) -> Array | None:
    """Return the time from which each total runs, or None if each is its step's own."""
    if starts is not None and not all_differ(starts):
        return starts
    made = _seconds(array, MADE, calendar) if MADE in array.coords else None
    found = running(array, ends, made, endless=starts is None or told)
    if told and not found:
        return np.full(len(ends), ends[0]) if made is None else made
    if not found:
        return None
    known = made is not None or bool(habit and habit.may_run and found.rises >= CONVINCING)
    if told or known:
        # The first of endless totals may hold any number of steps.
        endless = made is None and not np.ptp(found.since)
        return np.full(len(ends), ends[0]) if endless else found.since
    if found.rises >= (3 if habit and habit.may_run else CONVINCING):
        warn(
            f"{array.name!r} never falls from step to step, as if it held running totals. Each "
            f"value is taken for its step's own. If they are accumulated, say "
            f"{_asking(array.name, 'running')}; 'starting' ends this notice."
        )
    return None


def with_step_bounds(frame: DataArray, clock: Clock, always: bool) -> DataArray:
    """Bound a frame's dates by their whole steps, unless they have bounds that are as long.

    Dates that have no bounds get them only `always`.
    """
    time, bounded = frame.dims[0], START in frame.coords
    if time not in frame.coords or not (always or bounded):
        return frame
    dates = Dates.of(frame, time)
    first, starts = clock.floor(dates), _seconds(frame, time, dates.calendar)
    lengths, past = clock.seconds_in(first), starts - _DAY * first.days() - first.time_of_day()
    if bounded:
        covered = _seconds(frame, END, dates.calendar) - _seconds(frame, START, dates.calendar)
        if np.median(covered / lengths) > 0.9:
            return frame
    start = later(frame[time].values, -past)
    return frame.assign_coords({START: (time, start), END: (time, later(start, lengths))})
