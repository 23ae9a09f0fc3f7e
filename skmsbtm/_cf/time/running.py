"""Telling running totals from each step's own, by their values."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._utils.parallel import as_slice
from ..._utils.typing import Array

if TYPE_CHECKING:
    from xarray import DataArray

_DAY = 86_400
# After how many hours totals start again: ERA5-Land's, ERA-Interim's and GFS's.
_PERIODS = (24, 12, 6)
_NOISE = 1e-3  # Packing may lower a total by this share of the largest.
_CELLS = 24  # that are read along each axis
# Steps' own totals rise this often in a row by a chance of 1 in 40,000.
CONVINCING = 7


class Evidence(NamedTuple):
    """The start that each total may run from, and in how many steps it was seen to grow."""

    since: Array  # in seconds
    rises: int
    pauses: bool  # whether totals ever stood still above zero, as a step's own hardly do


def running(
    array: DataArray, ends: Array, since: Array | None, endless: bool, stretches: int
) -> Evidence | None:
    """Look for totals that never fall between restarts. Time comes first, in rising order.

    Forecasts know `since` when they run. Others may restart each day, or be `endless`. It reads
    until the values tell, or else so many `stretches` of a few days.
    """
    step = int(np.median(np.diff(ends))) if len(ends) > 1 else _DAY
    # Stamps in local time restart at another hour.
    hours = np.unique(ends % _DAY).tolist() if step >= 3600 else []
    cycles = [(3600 * period, 0) for period in _PERIODS] + [(_DAY, at) for at in hours if at]
    starts = [np.full(len(ends), ends[0] - step)] * endless
    starts += [(ends - at - 1) // period * period + at for period, at in cycles if period > step]
    rises = dict.fromkeys(range(len(starts := starts if since is None else [since])), 0)
    restarted = set(rises) if since is not None else {0} if endless else set()
    length = int(np.clip(2 * _DAY // step + 1, 12, 100))
    firsts, pauses = np.arange(0, max(len(ends) - 1, 1), length - 1), False
    for first in np.random.default_rng(0).permutation(firsts)[:stretches]:
        if not rises:
            break
        rows = np.arange(first, min(first + length, len(ends)))
        changes = _changes(array, rows)
        pauses |= changes.paused
        for i in list(rises):
            within = np.diff(starts[i][rows]) == 0
            if (changes.fell & within).any() and not _jumps(changes.size, within):
                del rises[i]
                continue
            rises[i] += int((changes.rose & within).sum())
            restarted |= {i} if (changes.fell & ~within).any() else set()
        if any(count >= 3 * CONVINCING and i in restarted for i, count in rises.items()):
            break
    found = (Evidence(starts[i], n, pauses) for i, n in rises.items() if n and i in restarted)
    return next(found, None)


class _Changes(NamedTuple):
    """For each step but the first: whether any cell fell or rose, and how far on average."""

    fell: Array
    rose: Array
    size: Array | None  # only for values of both signs
    paused: bool


def some_cells(array: DataArray, rows: Array) -> Array:
    """Read (rows, cells) from all over an array's grid."""
    cells = (slice(None, None, -(-n // _CELLS)) for n in array.shape[1:])
    values = np.array(array.variable[as_slice(rows), *cells], float).reshape(len(rows), -1)
    return np.where(np.abs(values) < 1e30, values, np.nan)


def _changes(array: DataArray, rows: Array) -> _Changes:
    values = some_cells(array, rows)
    noise = _NOISE * np.fmax.reduce(np.abs(values), axis=None)
    growth = np.nan_to_num(np.diff(np.abs(values), axis=0))  # Evaporation counts downwards.
    signed = (values < -noise).any() and (values > noise).any()
    size = np.nan_to_num(np.abs(np.diff(values, axis=0))).mean(axis=1) if signed else None
    large = np.abs(values[1:]) > 50 * noise
    paused = ((large & (np.abs(growth) < noise / 10)).sum(axis=1) > large.sum(axis=1) / 2).any()
    return _Changes((growth < -noise).any(axis=1), (growth > noise).any(axis=1), size, bool(paused))


def _jumps(size: Array | None, within: Array) -> bool:
    """Tell restarts of a flux that changes sign: each is far larger than any other change."""
    if size is None or within.all() or not within.any():
        return False
    return bool(size[~within].min() > 2 * size[within].max())
