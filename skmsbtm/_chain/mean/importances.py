"""How far the guess moves when one predictor at one lag is taken from other fields.

This is a permutation importance (Breiman, 2001), of the prediction and not of its error.
"""

from collections.abc import Iterator

import numpy as np

from ..._utils.parallel import spread_over
from ..._utils.typing import Array
from .features import similarity
from .predictors import Table
from .process import LocalProcesses
from .regressor import Regressor

_SHUFFLED_FIELDS = 64


def importances(model: LocalProcesses | Regressor, table: Table) -> Array:
    """Return the (predictors, lags) shares of the guess's squared changes."""
    table = table.take(spread_over(len(table), _SHUFFLED_FIELDS))
    other = np.roll(np.arange(len(table)), round(0.38 * len(table)))
    if isinstance(model, LocalProcesses):
        changes = _blended(model, table, other)
    else:
        changes = _predicted(model, table, other)
    moved = np.array([(change**2).sum(axis=(1, 2)) for change in changes])
    return moved / (moved.sum() or 1.0)


def _predicted(model: Regressor, table: Table, other: Array) -> Iterator[Array]:
    """Yield each predictor's changes, as (lags, fields, cells)."""
    usual, (_, predictors, lags) = model.predict(table), table.rows.shape
    for v in range(predictors):
        rows = np.tile(table.rows, (lags, 1, 1, 1))
        for lag in range(lags):
            rows[lag, :, v, lag] = table.rows[other, v, lag]
        shuffled = Table(table.values, np.concatenate(rows), np.tile(table.season, (lags, 1)))
        yield model.predict(shuffled).reshape(lags, *usual.shape) - usual


def _blended(model: LocalProcesses, table: Table, other: Array) -> Iterator[Array]:
    """Do as `_predicted` does, from only the features that change. Cells precede fields."""
    anchors = [_local(model, number, table, other) for number in range(len(model.anchors))]
    for changes in zip(*anchors, strict=True):
        total = np.zeros((table.rows.shape[2], model.n_cells, len(table)))
        for anchor, change in zip(model.anchors, changes, strict=True):
            total[:, anchor.cells] += (change * anchor.blend).swapaxes(1, 2)
        yield total


def _local(model: LocalProcesses, number: int, table: Table, other: Array) -> Iterator[Array]:
    """Yield each predictor's changes to one anchor's guess."""
    anchor, weights, loadings = model.anchors[number], model.weights[number], model.loadings[number]
    curved, known = (
        model.nonlinear.features(x.near(anchor.columns), x.season, anchor.distances)
        for x in (table, model.inducing)
    )
    near, products, squares = table.near(anchor.columns), curved @ known.T, (curved**2).sum(axis=1)
    usual, size = similarity(products.copy(), curved, known)[0], near[0].size
    on_near = weights[:size].reshape(*near.shape[1:], -1)
    # Each of these is (predictors, lags, fields, near).
    inputs, ours, theirs = (
        x.reshape(len(x), -1)[:, :size].reshape(-1, *near.shape[1:]).transpose(1, 2, 0, 3)
        for x in (near, curved, known)
    )
    for x, a, b, linear in zip(inputs, ours, theirs, on_near, strict=True):
        moved = (a[:, other] - a) @ b.swapaxes(1, 2)
        moved += products
        norms = np.sqrt(np.maximum(squares + (a[:, other] ** 2 - a**2).sum(axis=2), 0))
        rho = similarity(moved.reshape(norms.size, -1), norms.reshape(-1, 1), known)[0]
        change = (rho.reshape(moved.shape) - usual) @ weights[-len(known) - 1 : -1]
        change += (x[:, other] - x) @ linear
        yield change if loadings is None else change @ loadings
