"""Moving stamps into the intervals that values cover, and bounding steps."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, cast

import numpy as np

from ..._utils.parallel import as_slice
from ..._utils.typing import Array
from ..._utils.validation import warn
from .clock import Clock, Dates
from .fields import label
from .habits import Habit
from .time_axes import END, MADE, START, inside, later
from .times import stamps

if TYPE_CHECKING:
    from xarray import DataArray

INTERVAL = "skmsbtm_interval"  # the attribute in which a user, or this module, settles the matter
_HOUR, _DAY = 3600, 86_400


def step_of(dates: Dates) -> float:
    """Return the shortest gap in seconds. A single date has 0, unless its time shows an hour."""
    if len(gaps := dates.gaps()):
        return float(gaps.min())
    return _HOUR if dates.time_of_day().any() and (dates.time_of_day() != _DAY // 2).all() else 0


def seconds_of(array: DataArray, name: Hashable, calendar: str) -> Array:
    """Count the seconds to each field's date in a coordinate."""
    return np.broadcast_to(Dates(stamps(array[name]), calendar).seconds(), array.shape[:1])


def asking(name: Hashable, kind: str) -> str:
    """Word the way in which a user settles a variable's intervals."""
    return f"--interval {name}={kind} (in Python, its attribute {INTERVAL}={kind!r})"


def ended(array: DataArray, time: Hashable, habit: Habit | None, told: bool) -> DataArray:
    """Take each stamp for the end of its step."""
    name = END if END in array.coords else cast("DataArray", label(array, time)).name
    dates = Dates.of(array, time)
    ends, lengths = dates._replace(stamps=np.atleast_1d(stamps(array[name]))), step_of(dates)
    lead = None
    if MADE in array.coords:
        array = array.transpose(time, ...)
        lead = seconds_of(array, name, dates.calendar) - seconds_of(array, MADE, dates.calendar)
        kept = np.flatnonzero(lead)
        array, ends, lead = array[as_slice(kept)], ends.take(kept), lead[kept]
    months = ends.periodic() or int(bool(habit and "monthly" in habit.title))
    if months:
        clock = Clock(months, 0)
        before = later(np.atleast_1d(array[name].values), -_DAY)
        eves = ends._replace(stamps=stamps(type(array)(before)))
        seconds = clock.seconds_in(clock.floor(eves))
    elif told and lengths > _DAY and ends.gaps().max() < 1.5 * lengths:  # weeks, or dekads
        gaps = np.diff(
            at := seconds_of(array, name, dates.calendar)[order := np.argsort(ends.stamps)]
        )
        seconds = np.empty_like(at)
        seconds[order] = np.r_[gaps[0], gaps]
    elif lead is not None and len(lead):
        seconds = np.minimum(min(lengths if len(lead) > 1 else _DAY, _DAY), lead)
    elif lengths and not (told and len(ends.stamps) == 1):
        seconds = np.array(min(lengths, _DAY))  # Days that are picked from a record are still days.
    elif told:
        seconds = np.array(_DAY)
    else:
        return array
    if not told:
        title = habit.title if habit else "forecasts' totals"
        if habit is None or habit.may_run:
            _doubt_length(array, lead, int(np.max(seconds)))
        warn(
            f"{array.name!r} is stamped at the end of each step, as {title} are, and so counts for "
            f"the step before. If you have moved its stamps, say {asking(array.name, 'starting')}."
        )
    end = np.atleast_1d(array[name].values)
    start = later(end, -seconds)
    return stamped(
        array, time, start, end, start if np.max(seconds) > _DAY and not months else None
    )


def _doubt_length(array: DataArray, lead: Array | None, seconds: int) -> None:
    """Warn of totals that may cover more or less than the step which they are taken for."""
    name, hours = array.name, seconds / _HOUR
    confirm = f"If each is its step's own total, say {asking(name, 'ending')}."
    if lead is None and _HOUR < seconds < _DAY:
        warn(
            f"The totals of {name!r} are {hours:g} hours apart, but ERA5's each cover one hour, or "
            "three in its ensemble. If only some hours were downloaded, the rest is missing from "
            f"every sum: download them all. {confirm}"
        )
    elif lead is not None and not np.ptp(lead) and lead[0] > seconds:
        warn(
            f"{name!r} has one lead time, and may hold running totals of all {lead[0] / _HOUR:g} "
            f"hours. They are taken for {hours:g} hours. To have them split, give the lead time "
            f"before it too, or subtract it. {confirm}"
        )


def stamped(
    array: DataArray, time: Hashable, start: Array, end: Array, stamp: Array | None = None
) -> DataArray:
    """Attach intervals, and move each stamp into its own."""
    axis = cast("DataArray", label(array, time))
    stamp = inside(start, end) if stamp is None else stamp
    moved = axis.variable.to_base_variable().copy(data=stamp)
    return array.assign_coords({axis.name: moved, START: (time, start), END: (time, end)})


def with_step_bounds(frame: DataArray, clock: Clock, always: bool) -> DataArray:
    """Bound a frame's dates by their whole steps, unless they have bounds that are as long.

    Dates that have no bounds get them only `always`.
    """
    time, bounded = frame.dims[0], START in frame.coords
    if time not in frame.coords or not (always or bounded):
        return frame
    dates = Dates.of(frame, time)
    first = clock.floor(dates)
    lengths, past = clock.seconds_in(first), dates.seconds() - first.seconds()
    if bounded:
        covered = seconds_of(frame, END, dates.calendar) - seconds_of(frame, START, dates.calendar)
        if np.median(covered / lengths) > 0.9:
            return frame
    start = later(frame[time].values, -past)
    origin = {} if bounded else {"comment": "the start of the step"}
    return frame.assign_coords({START: (time, start, origin), END: (time, later(start, lengths))})
