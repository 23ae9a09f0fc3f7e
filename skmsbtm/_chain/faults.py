"""Finding faulty readings, which would otherwise set a cell's climate and its spread.

A reading is faulty only if it fails four checks.

1. It lies far outside its cell's climate.
2. A wide gap parts it from the cell's other values, or from its neighbours' extremes. So it is not
   the end of a long tail.
3. Its neighbours do not come half as far in that field.
4. Nor does a regression on the predictors.
"""

import numpy as np

from .._utils.parallel import chunks
from .._utils.typing import Array
from .baselines import RidgeProblem
from .training import TrainingSet

_LEVEL, _SCORE = 0.9, 1.2816  # the quantile that measures a tail, and its normal score
_LEAST_VALUES = 8
_GAP = 2


def find_faults(training: TrainingSet) -> tuple[Array, Array]:
    """Return the fields and the cells of the faulty readings."""
    found, support = [np.empty((2, 0), int)], training.support
    # Between two bounds, no value can be wild.
    for part in chunks(len(training.points) * np.isinf(support.high - support.low), 1024):
        near = training.neighborhood[part]
        cells = np.union1d(np.arange(part.start, part.stop), near.indices)
        values = support.root(training.fine.read(cells))
        usual, scores = _scores(training, values, cells)
        scores_here = scores[:, np.searchsorted(cells, np.arange(part.start, part.stop))]
        for cell in part.start + np.flatnonzero((np.abs(scores_here) > 1).any(axis=0)):
            at, others = np.searchsorted(cells, cell), near[[cell - part.start]].indices
            others = np.searchsorted(cells, others[others != cell])
            # Storms are local and their tails long. Of other quantities the neighbours say more.
            ample = len(others) >= 4 and not support.is_amount
            end = np.median(np.abs(scores[:, others]).max(axis=0)) if ample else np.inf
            rows = np.r_[_apart(scores[:, at], end), _apart(-scores[:, at], end)]
            reach = (values - usual)[rows, at]
            theirs = scores[np.ix_(rows, others)] / scores[rows, at, None]
            alone = (theirs >= 0.5).sum(axis=1) < 1 + ample
            if len(rows := rows[alone]):
                guess = _guess(training, cell, rows) - usual[rows, at]
                rows = rows[guess / reach[alone] < 0.5]
                found.append(np.array([rows, np.full(len(rows), cell)]))
    rows, cells = np.hstack(found)
    return rows, cells


def _scores(training: TrainingSet, values: Array, cells: Array) -> tuple[Array, Array]:
    """Return the usual values, and the departures from them in units of the limit."""
    support, config = training.support, training.config
    # The climate of an amount is that of its wet values, and only its upper tail can be too long.
    sample = np.where(values > 0, values, np.nan) if support.is_amount else values
    usual = np.zeros(values.shape) + _quantiles(sample, [0.5])[0]
    if not support.is_amount and (season := training.table.season * training.harmonics()).any():
        basis = np.column_stack([np.ones(len(season)), season])
        tame = np.nan_to_num(values.clip(*_quantiles(values, [0.02, 0.98])) - usual)
        usual += basis @ np.linalg.solve(basis.T @ basis + np.eye(basis.shape[1]), basis.T @ tame)
    low, lower, upper, high = _quantiles(sample - usual, [1 - _LEVEL, 0.25, 0.75, _LEVEL])
    # A run of faults can reach into the tenth of the values that measures the tail.
    scale = np.minimum(np.maximum(high, -low), 3 * np.maximum(upper, -lower))
    scale *= (~np.isnan(sample)).sum(axis=0) >= _LEAST_VALUES
    if not support.is_amount:  # A point mass at one end, as of open water, hides a cell's spread.
        ends = _quantiles(values, [1 - _LEVEL, 0.25, 0.75, _LEVEL])
        scale *= (ends[0] < ends[1]) & (ends[2] < ends[3])
    # A scale from few values can be small by chance.
    around = training.neighborhood[cells][:, cells]
    scale = np.clip(around @ scale / np.maximum(around @ (scale > 0), 1e-9), scale, 2 * scale)
    limit = config.fault_deviations[support.is_amount] * scale / _SCORE
    scores = np.divide(values - usual, limit, out=np.zeros(values.shape), where=limit > 0)
    return usual, np.nan_to_num(scores).clip(0 if support.is_amount else None, None)


def _quantiles(values: Array, levels: list[float]) -> Array:
    """Return each column's quantiles, without its gaps. An empty column has zeros."""
    ordered, last = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0) - 1
    ranks = np.round(np.outer(levels, np.maximum(last, 0))).astype(int)
    return np.nan_to_num(np.take_along_axis(ordered, ranks, axis=0))


def _apart(scores: Array, end: float) -> Array:
    """Return the rows of the largest scores that lie beyond 1, and beyond a gap or an `end`."""
    order = np.argsort(scores)
    ordered = scores[order]
    jumps = np.flatnonzero((ordered[1:] > 1) & (ordered[1:] > _GAP * np.minimum(ordered[:-1], end)))
    return order[jumps[0] + 1 :] if len(jumps) else order[:0]


def _guess(training: TrainingSet, cell: int, rows: Array) -> Array:
    """Return what the predictors say of a cell in some fields, having learnt from the others."""
    alone = training.take(np.arange(len(training.steps)), np.array([cell])).without(rows, 0 * rows)
    return RidgeProblem(alone).held_out(np.array([0]))[rows, 0]
