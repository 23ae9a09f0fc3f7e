"""Deciding whether totals run on, and giving each step its own amount."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, cast

import numpy as np

from ..._utils.parallel import as_slice
from ..._utils.typing import Array
from ..._utils.validation import warn
from .clock import Dates
from .fields import all_differ, label
from .habits import Habit
from .running import CONVINCING, running
from .stamping import asking, seconds_of, stamped
from .time_axes import END, MADE, START, later

if TYPE_CHECKING:
    from xarray import DataArray

_HOUR = 3600
_STRETCHES = 8, 500  # that are searched for running totals: in any record, and where they are usual
_SUNLIGHT = r"solar|short.?wave|\b(ssr|tisr|fdir)"  # rises each morning, though it does not run


def split_totals(
    array: DataArray, time: Hashable, habit: Habit | None, told: bool
) -> DataArray | None:
    """Turn running totals into each step's amount, or return None if they are none."""
    dates, bounded = Dates.of(array, time), START in array.coords and array[START].ndim == 1
    name = END if bounded else cast("DataArray", label(array, time)).name
    order, array = array.dims, array.transpose(time, ...)
    ends = seconds_of(array, name, dates.calendar)
    if not all_differ(ends):
        return None
    array, ends = array[as_slice(np.argsort(ends))], np.sort(ends)
    starts = seconds_of(array, START, dates.calendar) if bounded else None
    since = _since(array, ends, starts, dates.calendar, habit, told)
    if since is None:
        return None
    from .differences import differenced

    earlier = np.where(np.r_[False, np.diff(since) == 0], np.arange(len(ends)) - 1, -1)
    lengths = ends - np.where(earlier < 0, since, ends[earlier])
    usual = lengths[lengths > 0].min() if lengths.any() else 0
    # An amount whose step before is absent covers several. Months differ by less.
    rows = np.flatnonzero((lengths > 0) & (lengths < 1.2 * usual))
    if not len(rows):
        raise ValueError(
            f"The running totals of {array.name!r} cannot be split without the step before. Select "
            "two or more times."
        )
    if not told:
        warn(
            f"{array.name!r} holds running totals, accumulated from an earlier start. They are "
            f"split into each step's amount. If they are not, say {asking(array.name, 'ending')}."
        )
    if lost := int((lengths[1:] >= 1.2 * usual).sum()):
        warn(
            f"{lost:,} running totals of {array.name!r} lack the one before, {usual / _HOUR:g} "
            "hours earlier, and are left out."
        )
    end = array[name].values[rows]
    array = stamped(differenced(array, rows, earlier[rows]), time, later(end, -lengths[rows]), end)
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
    made = seconds_of(array, MADE, calendar) if MADE in array.coords else None
    usual = bool(habit and habit.may_run)
    found = running(array, ends, made, starts is None or told, _STRETCHES[usual or told])
    if told and not found:
        return np.full(len(ends), ends[0]) if made is None else made
    if not found:
        return None
    sunlit = re.search(_SUNLIGHT, f"{array.name} {array.attrs.get('long_name')}", re.I)
    known = made is not None or (
        usual and found.rises >= CONVINCING and (found.pauses or not sunlit)
    )
    if told or known:
        # The first of endless totals may hold any number of steps.
        endless = made is None and not np.ptp(found.since)
        return np.full(len(ends), ends[0]) if endless else found.since
    if found.rises >= (3 if usual else CONVINCING):
        warn(
            f"{array.name!r} never falls from step to step, as if it held running totals. Each "
            f"value is taken for its step's own. If they are accumulated, say "
            f"{asking(array.name, 'running')}; 'starting' ends this notice."
        )
    return None
