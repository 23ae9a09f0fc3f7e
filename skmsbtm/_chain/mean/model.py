"""The mean model. What it gives, each cell's centre, is called the guess."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from ..._gaussian.excess import factors, spreading
from ..._gaussian.standardization import shrunk_deviations
from ..._gaussian.support import Support
from ..._geometry.neighbors import nearest
from ..._utils.cluster import Team
from ..._utils.parallel import Progress, chunks, spread_over
from ..._utils.parts import stored
from ..._utils.typing import Array
from ..link import Conditions, Link, Values
from ..training import TrainingSet
from .predictors import Table
from .process import LocalProcesses
from .regressor import Regressor
from .sharing import Sharing, shared_variances

_SHUFFLED_FIELDS = 64


@dataclass
class MeanModel(Link, name="mean_model"):
    """It leaves each value's departure from its centre, on the scale of `Support.root`."""

    model: LocalProcesses | Regressor = stored("local_processes")
    support: Support = stored("support")
    mean: Array = stored("float[cells]")
    std: Array = stored("float[cells]")
    spill: sparse.csr_array = stored("sparse")  # from the table's excess to the cells
    importances: Array = stored("float[predictors, lags]")
    harmonics: Array | None = stored("float[terms]?", None)  # 0 for those that it ignores
    sharing: Sharing | None = stored("sharing?", None)

    @classmethod
    def fit(
        cls, training: TrainingSet, regressor: BaseEstimator | None, team: Team, progress: Progress
    ) -> tuple[Self, Conditions]:
        """Learn each cell's centre. Later links must learn from the held-out conditions."""
        fine, support, harmonics = training.fine, training.support, training.harmonics()
        mean, std = _climate(training)
        table = replace(training.table, season=training.table.season * harmonics)
        training, sharing = replace(training, table=table), None

        def standard(cells: Array | slice, rows: Array | slice = np.s_[:]) -> Array:
            return (support.root(fine.read(cells)[rows]) - mean[cells]) / std[cells]

        model: LocalProcesses | Regressor
        if regressor is None:
            model, centre = LocalProcesses.fit(training, standard, team, progress)
            sharing = Sharing.fit(training, standard, centre)
        else:
            model, centre = Regressor.fit(regressor, training, standard(np.s_[:]), progress)
        # Single precision would lose small departures from a large mean.
        centre = centre.astype(np.result_type(fine.read(np.s_[:1]), centre), copy=False)
        centre *= std
        centre += mean
        spill = _spill(training, lambda cells, rows: standard(cells, rows) * std[cells])
        shares = _importances(model.sketch(), table)
        fitted = cls(model, support, mean, std, spill, shares, harmonics, sharing)
        return fitted, Conditions(centre, table, np.ones(len(table)))

    def conditions(self, table: Table, n_jobs: int | None = 1) -> Conditions:
        """Guess new fields, apart from what their predictors' excess adds."""
        if self.harmonics is not None:
            table = replace(table, season=table.season * self.harmonics)
        guess = self.model.predict(table, n_jobs)
        guess = guess if self.sharing is None else self.sharing(guess)
        return Conditions(self.mean + self.std * guess, table, np.ones(len(table)))

    def forward(self, x: Values, given: Conditions) -> tuple[Values, Array | float]:
        root = self.support.root(x.values)
        departures = Values(root - given.centre, self.support.censored(x.values))
        return departures, self.support.log_slope(root)

    def inverse(self, values: Array, given: Conditions) -> Array:
        return self.support.values(values + given.centre[:, None])


def _climate(training: TrainingSet) -> tuple[Array, Array]:
    """Return each cell's mean and shrunk deviation."""
    support, n = training.support, len(training.steps)
    mean, variance = np.empty((2, len(training.points)))
    for part in chunks(len(mean), 256):
        values = support.root(training.fine.read(part))
        mean[part], variance[part] = np.nanmean(values, axis=0), np.nanvar(values, 0, ddof=1)
    variance[variance <= (1e-13 * mean) ** 2] = 0.0
    variance = shared_variances(variance, training.counts, training.neighborhood)
    # Few of a cell's amounts carry its variance, so they count as fewer fields.
    return mean, shrunk_deviations(mean, variance, min(n // 5 + 2, n) if support.is_amount else n)


def _spill(training: TrainingSet, anomalies: Callable[[Array, Array], Array]) -> sparse.csr_array:
    """Return how each predictor's excess reaches the cells: interpolated, times a fitted factor."""
    points = training.points
    cells, rows = spread_over(len(points), 400), spread_over(len(training.table), 400)
    table, start, nearby = training.table.take(rows), 0, []
    for v, (grid, std) in enumerate(zip(training.grids, training.stds, strict=True)):
        owner = nearest(grid, points[cells], 1)[:, 0]
        now = table.rows[:, v, np.abs(training.lags).argmin()]
        nearby.append((table.values[now][:, start + owner] * np.nan_to_num(std[owner], posinf=0)).T)
        start += len(grid)
    weights = factors(nearby, anomalies(cells, rows).T)
    blocks = [
        spreading(grid, points) * weight
        for grid, weight in zip(training.grids, weights, strict=True)
    ]
    return sparse.hstack(blocks, format="csr", dtype=np.float32)


def _importances(model: LocalProcesses | Regressor, table: Table) -> Array:
    """Return how far the guess moves when one predictor at one lag is taken from other fields.

    This is a permutation importance (Breiman, 2001), of the prediction and not of its error.
    """
    table = table.take(spread_over(len(table), _SHUFFLED_FIELDS))
    n, *shape = table.rows.shape
    usual, other = model.predict(table), np.roll(np.arange(n), round(0.38 * n))
    moved = np.zeros(shape)
    for v in range(shape[0]):
        rows = np.tile(table.rows, (shape[1], 1, 1, 1))
        for lag in range(shape[1]):
            rows[lag, :, v, lag] = table.rows[other, v, lag]
        shuffled = Table(
            table.values, rows.reshape(-1, *shape), np.tile(table.season, (shape[1], 1))
        )
        change = model.predict(shuffled).reshape(shape[1], *usual.shape) - usual
        moved[v] = (change**2).sum(axis=(1, 2))
    return moved / (moved.sum() or 1.0)
