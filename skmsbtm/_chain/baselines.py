"""What the chain has to beat, kept so that an evaluation can score it on the same days."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._gaussian.support import Support
from .._geometry.neighbors import nearest
from .._utils.parallel import spread_over, thread_map
from .._utils.parts import Part, stored
from .._utils.typing import Array
from .mean.predictors import Table
from .mean.ridge import regress, rowwise_product
from .training import TrainingSet

_KEPT_FIELDS = 120
_MEMBERS = 20
_PENALTIES = np.geomspace(1e-2, 1e4, 7)


@dataclass
class Climatology(Part, name="climatology"):
    """The training fields that are nearest in season."""

    fields: Array = stored("float[fields, cells]")
    season: Array = stored("float[fields, terms]")

    @classmethod
    def fit(cls, y: Array, season: Array, mean: Array) -> Self:
        """Keep some fields, with the `mean` in their gaps."""
        rows = np.random.default_rng(0).permutation(len(y))[:_KEPT_FIELDS]
        return cls(np.where(np.isnan(y[rows]), mean, y[rows]).astype(np.float32), season[rows])

    def ensemble(self, table: Table) -> Array:
        """Return (fields, members, cells)."""
        distance = ((table.season[:, None] - self.season) ** 2).sum(axis=2)
        count = max(len(self.fields) // 6, min(len(self.fields), _MEMBERS // 2))
        nearest = np.argsort(distance, axis=1, kind="stable")[
            :, : count if self.season.size else 50
        ]
        return self.fields[nearest].astype(float)


@dataclass
class Ridge(Part, name="ridge"):
    """A ridge regression on the nearest cells of every predictor and lag, and on the season.

    The method is Hoerl and Kennard's (1970).
    Its draws are normal, on the scale of `Support.root`. Cells under one coarse cell share inputs.
    """

    support: Support = stored("support")
    columns: Array = stored("int[groups, predictors, near]")
    group: Array = stored("int[cells]")
    weights: Array = stored("float[features, cells]")
    mean: Array = stored("float[cells]")
    std: Array = stored("float[cells]")  # of the held-out errors
    season_weight: float = stored("float", 3.0)

    def centre(self, table: Table) -> Array:
        """Return the regression's (fields, cells)."""
        centre = np.empty((len(table), len(self.mean)))
        for number, columns in enumerate(self.columns):
            cells, x = self.group == number, _features(table, columns, self.season_weight)
            centre[:, cells] = rowwise_product(x, self.weights[:, cells].astype(float))
        return self.mean + centre

    def ensemble(self, table: Table, rng: np.random.Generator) -> Array:
        """Return (fields, members, cells)."""
        noise = rng.standard_normal((len(table), _MEMBERS, len(self.mean)))
        return self.support.values(self.centre(table)[:, None] + self.std * noise)


class RidgeProblem:
    """The inputs of a `Ridge`, and its one penalty, which held-out blocks choose."""

    def __init__(self, training: TrainingSet) -> None:
        self._training, self._folds, grids = training, training.folds(), training.grids
        self._table = replace(training.table, season=training.table.season * training.harmonics())
        densest, k = max(grids, key=len), 9 if len(grids) * len(training.lags) <= 24 else 4
        owner = nearest(densest, training.points, 1)[:, 0]
        owners, self._group = np.unique(owner, return_inverse=True)
        starts = np.cumsum([0, *map(len, grids)])
        near = [
            np.maximum(nearest(grid, densest[owners], min(k, len(densest))), 0) for grid in grids
        ]
        self._columns = np.stack(near, axis=1) + starts[:-1, None]
        # Enough groups to hold some two dozen cells, with at most eight of each.
        groups, count = self.groups(), max(3, 24 * len(owners) // len(owner))
        trials = [groups[number][:8] for number in spread_over(len(owners), count)]
        errors = [
            sum(np.log(self._solve(c, p)[3] + 1e-300).sum() for c in trials) for p in _PENALTIES
        ]
        self._penalty = _PENALTIES[np.argmin(errors)]

    def groups(self) -> list[Array]:
        """Return the cells that share their inputs."""
        order = np.argsort(self._group, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self._group))[:-1])

    def _solve(self, cells: Array, penalty: float) -> tuple[Array, ...]:
        """Return some of a group's weights, means, held-out guesses and their errors' variances."""
        values = self._training.support.root(self._training.fine.read(cells))
        mean = np.nanmean(values, axis=0)
        x = _features(self._table, self._columns[self._group[cells[0]]], Ridge.season_weight)
        gain = np.r_[np.full(x.shape[1] - 1, penalty**-0.5), 10]  # The intercept is free.
        weights, held_out = regress(x * gain, values - mean, self._folds)
        variance = np.nanmean((values - mean - held_out) ** 2, axis=0)
        return weights * gain[:, None], mean, mean + held_out, variance

    def held_out(self, cells: Array) -> Array:
        """Return some cells' held-out guesses."""
        guesses = np.empty((len(self._table), len(cells)))
        for number in np.unique(self._group[cells]):
            these = self._group[cells] == number
            guesses[:, these] = self._solve(cells[these], self._penalty)[2]
        return guesses

    def fit(self, n_jobs: int | None) -> Ridge:
        """Fit every cell."""

        def kept(cells: Array) -> tuple[Array, ...]:
            weights, mean, _, variance = self._solve(cells, self._penalty)
            return weights.astype(np.float32), mean, np.sqrt(variance)

        fits, back = thread_map(kept, self.groups(), n_jobs), np.argsort(np.hstack(self.groups()))
        weights, mean, std = (np.hstack(part)[..., back] for part in zip(*fits, strict=True))
        return Ridge(self._training.support, self._columns, self._group, weights, mean, std)


def _features(table: Table, columns: Array, season_weight: float) -> Array:
    near = table.near(columns).reshape(len(table), -1)
    return np.hstack([near, season_weight * table.season, np.ones((len(table), 1))])
