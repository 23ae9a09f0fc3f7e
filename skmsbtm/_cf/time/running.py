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
_STRETCHES, _CELLS = 8, 24  # that are read at most, the latter along each axis
# Steps' own totals rise this often in a row by a chance of 1 in 40,000.
CONVINCING = 7


class Evidence(NamedTuple):
    """The start that each total may run from, and in how many steps it was seen to grow."""

    since: Array  # in seconds
    rises: int


def running(array: DataArray, ends: Array, since: Array | None, endless: bool) -> Evidence | None:
    """Look for totals that never fall between restarts. Time comes first, in rising order.

    Forecasts know `since` when they run. Others may restart each day, or be `endless`.
    """
    step = int(np.median(np.diff(ends))) if len(ends) > 1 else _DAY
    periods = [3600 * hours for hours in _PERIODS if 3600 * hours > step]
    starts = [np.full(len(ends), ends[0] - step)] * endless + [(ends - 1) // p * p for p in periods]
    rises = dict.fromkeys(range(len(starts := starts if since is None else [since])), 0)
    restarted = set(rises) if since is not None else {0} if endless else set()
    length = int(np.clip(2 * _DAY // step + 1, 12, 100))
    firsts = np.arange(0, max(len(ends) - 1, 1), length - 1)
    for first in firsts[np.unique(np.linspace(0, len(firsts) - 1, _STRETCHES).astype(int))]:
        if not rises:
            break
        rows = np.arange(first, min(first + length, len(ends)))
        changes = _changes(array, rows)
        for i in list(rises):
            within = np.diff(starts[i][rows]) == 0
            if (changes.fell & within).any() and not _jumps(changes.size, within):
                del rises[i]
                continue
            rises[i] += int((changes.rose & within).sum())
            restarted |= {i} if (changes.fell & ~within).any() else set()
        if any(count >= 3 * CONVINCING and i in restarted for i, count in rises.items()):
            break
    return next((Evidence(starts[i], n) for i, n in rises.items() if n and i in restarted), None)


class _Changes(NamedTuple):
    """For each step but the first: whether any cell fell or rose, and how far on average."""

    fell: Array
    rose: Array
    size: Array | None  # only for values of both signs


def _changes(array: DataArray, rows: Array) -> _Changes:
    cells = (slice(None, None, -(-n // _CELLS)) for n in array.shape[1:])
    values = np.array(array.variable[as_slice(rows), *cells], float).reshape(len(rows), -1)
    values[~(np.abs(values) < 1e30)] = np.nan
    noise = _NOISE * np.fmax.reduce(np.abs(values), axis=None)
    growth = np.nan_to_num(np.diff(np.abs(values), axis=0))  # Evaporation counts downwards.
    signed = (values < -noise).any() and (values > noise).any()
    size = np.nan_to_num(np.abs(np.diff(values, axis=0))).mean(axis=1) if signed else None
    return _Changes((growth < -noise).any(axis=1), (growth > noise).any(axis=1), size)


def _jumps(size: Array | None, within: Array) -> bool:
    """Tell restarts of a flux that changes sign: each is far larger than any other change."""
    if size is None or within.all() or not within.any():
        return False
    return bool(size[~within].min() > 2 * size[within].max())
