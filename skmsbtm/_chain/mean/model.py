"""The mean model. What it gives, each cell's centre, is called the guess."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from ..._gaussian.excess import factors, spreading
from ..._gaussian.standardization import shrunk_deviations
from ..._gaussian.support import Support
from ..._geometry.neighbors import nearest
from ..._model.tiles import ALL, Index, TilesInMemory
from ..._utils.memory import require_memory
from ..._utils.parallel import Progress, spread_over
from ..._utils.parts import stored
from ..._utils.typing import Array
from ..held_out import HeldOut
from ..link import Conditions, Link, Values
from ..training import TrainingSet
from .importances import importances
from .predictors import Table
from .process import LocalProcesses
from .regressor import Regressor
from .sharing import Sharing, shared_variances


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
        cls, training: TrainingSet, regressor: BaseEstimator | None, stages: list[Progress]
    ) -> tuple[Self, HeldOut]:
        """Learn each cell's centre. Later links must learn from the held-out guesses."""
        fine, support, table = training.fine, training.support, training.seasonal_table
        (mean, std), sharing = _climate(training), None

        def standard(cells: Index, rows: Index = ALL) -> Array:
            values = support.root(fine.read(cells, rows))
            values -= mean[cells]
            values /= std[cells]
            return values

        model: LocalProcesses | Regressor
        if regressor is None:
            model, guesses = LocalProcesses.fit(training, standard, stages)
            sharing, guesses = Sharing.fit(training, standard, guesses)
        else:
            require_memory(4 * math.prod(fine.shape), "This guess", "Select a shorter period.")
            with stages[0] as progress, stages[1]:
                model, values = Regressor.fit(regressor, training, standard(ALL), progress)
            guesses = TilesInMemory(values)
        spill = _spill(training, lambda cells, rows: standard(cells, rows) * std[cells])
        shares = importances(model.sketch(), table)
        fitted = cls(model, support, mean, std, spill, shares, training.harmonics(), sharing)
        return fitted, HeldOut(guesses, mean, std, table)

    def conditions(self, table: Table, n_jobs: int | None = 1) -> Conditions:
        """Guess new fields, apart from what their predictors' excess adds."""
        if self.harmonics is not None:
            table = table.with_harmonics(self.harmonics)
        guess = self.model.predict(table, n_jobs)
        guess = guess if self.sharing is None else self.sharing(guess)
        return Conditions(self.mean + self.std * guess, table, np.ones(len(table)))

    def forward(self, x: Values, given: Conditions) -> tuple[Values, Array | float]:
        root = self.support.root(x.values)
        departures = Values(root - given.centre, self.support.censored(x.values))
        return departures, self.support.log_slope(root)

    def inverse(self, values: Array, given: Conditions) -> Array:
        root = values + given.centre[:, None]
        return self.support.values(root) if self.support.is_bounded else root


def _climate(training: TrainingSet) -> tuple[Array, Array]:
    """Return each cell's mean and shrunk deviation."""
    support, fine, counts, n = training.support, training.fine, training.counts, len(training.steps)

    def moments(cells: Array) -> Array:
        values = np.asfortranarray(support.root(fine.read(cells)))
        values[gaps := np.isnan(values)] = 0
        values -= (mean := values.sum(axis=0) / counts[cells])
        values[gaps] = 0
        return np.array([mean, np.einsum("nc,nc->c", values, values) / (counts[cells] - 1)])

    mean, variance = training.gathered(moments)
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
