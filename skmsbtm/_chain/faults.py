"""Finding faulty readings, which would otherwise set a cell's climate and its spread.

A reading is faulty only if it fails four checks.

1. It lies far outside its cell's climate.
2. A wide gap parts it from the cell's other values, or from its neighbours' extremes. So it is not
   the end of a long tail.
3. Its neighbours do not come half as far in that field.
4. Nor does a regression on the predictors.
"""

from dataclasses import replace

import numpy as np

from .._gaussian.support import Support
from .._model.tiles import ALL
from .._utils.parallel import chunks
from .._utils.typing import Array
from .baselines import RidgeProblem
from .training import TrainingSet

_LEVEL, _SCORE = 0.9, 1.2816  # the quantile that measures a tail, and its normal score
_LEAST_VALUES = 8
_GAP = 2


def find_faults(training: TrainingSet) -> tuple[Array, Array]:
    """Return the fields and the cells of the faulty readings."""
    support, fine, around = training.support, training.fine, training.neighborhood
    if np.isfinite(support.high - support.low):  # Between two bounds, no value can be wild.
        return np.empty(0, int), np.empty(0, int)
    season = training.seasonal_table.season
    season = season if season.any() and not support.is_amount else season[:, :0]
    basis = np.column_stack([np.ones(len(season)), season])
    found = training.gathered(lambda cells: _climate(support, basis, fine.read(cells)))
    scale, furthest, cycle = found[0], found[1], found[2:]
    # A scale from few values can be small by chance.
    scale = np.clip(around @ scale / np.maximum(around @ (scale > 0), 1e-9), scale, 2 * scale)
    limit = training.config.fault_deviations[support.is_amount] * scale / _SCORE

    def faulty(cell: int) -> Array:
        others = around[[cell]].indices
        cells = np.r_[cell, others[others != cell]]
        usual = basis @ cycle[:, cells]
        departures = support.root(fine.read(cells)) - usual
        scores = np.nan_to_num(departures / np.where(limit[cells] > 0, limit[cells], np.inf))
        scores = scores.clip(0) if support.is_amount else scores
        # Storms are local and their tails long. Of other quantities the neighbours say more.
        ample = len(cells) > 4 and not support.is_amount
        end = np.median(np.abs(scores[:, 1:]).max(axis=0)) if ample else np.inf
        rows = np.r_[_apart(scores[:, 0], end), _apart(-scores[:, 0], end)]
        rows = rows[(scores[rows, 1:] / scores[rows, :1] >= 0.5).sum(axis=1) < 1 + ample]
        if len(rows):
            rows = rows[(_guess(training, cell, rows) - usual[rows, 0]) / departures[rows, 0] < 0.5]
        return np.array([rows, np.full(len(rows), cell)])

    suspects = np.flatnonzero((furthest > limit) & (limit > 0))
    parts = [suspects[part] for part in chunks(len(suspects), 64)]
    faults = training.team.stream(lambda cells: np.hstack([*map(faulty, cells)]), parts)
    rows, cells = np.hstack([np.empty((2, 0), int), *faults])
    return rows, cells


def _climate(support: Support, basis: Array, values: Array) -> Array:
    """Return each cell's scale, its furthest departure, and its usual value's coefficients."""
    values = np.asfortranarray(support.root(values))
    # The climate of an amount is that of its wet values, and only its upper tail can be too long.
    sample = np.where(values > 0, values, np.nan) if support.is_amount else values
    levels = [1 - _LEVEL, 0.25, 0.75, _LEVEL]
    median, least, most, *ends = _quantiles(sample, [0.5, 0.02, 0.98, *levels])
    cycle = np.zeros((basis.shape[1], len(median)))
    if seasonal := len(cycle) > 1:
        tame = values.clip(least, most) - median
        tame[np.isnan(tame)] = 0
        cycle = np.linalg.solve(basis.T @ basis + np.eye(len(cycle)), basis.T @ tame)
    cycle[0] += median
    departures = sample - (cycle.T @ basis.T).T
    low, lower, upper, high = _quantiles(departures, levels) if seasonal else ends - median
    # A run of faults can reach into the tenth of the values that measures the tail.
    scale = np.minimum(np.maximum(high, -low), 3 * np.maximum(upper, -lower))
    scale *= np.count_nonzero(~np.isnan(sample), axis=0) >= _LEAST_VALUES
    if not support.is_amount:  # A point mass at one end, as of open water, hides a cell's spread.
        scale *= (ends[0] < ends[1]) & (ends[2] < ends[3])
    furthest = np.fmax.reduce(departures if support.is_amount else np.abs(departures))
    return np.vstack([scale, furthest, cycle])


def _quantiles(values: Array, levels: list[float]) -> Array:
    """Return each column's quantiles, without its gaps. An empty column has zeros."""
    ordered, last = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0) - 1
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
    alone = training.sample(ALL, np.array([cell]))
    alone = replace(alone, fine=alone.fine.without(rows, 0 * rows))
    return RidgeProblem(alone).held_out(np.array([0]))[rows, 0]
