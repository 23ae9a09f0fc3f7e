"""What the chain has to beat, kept so that an evaluation can score it on the same days."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._gaussian.support import Support
from .._geometry.neighbors import nearest
from .._utils.parallel import chunks, spread_over
from .._utils.parts import Part, stored
from .._utils.typing import Array
from .held_out import HeldOut
from .mean.predictors import Table
from .mean.ridge import precision, regress, rowwise_product
from .training import TrainingSet

_KEPT_FIELDS = 120
_MEMBERS = 20
_UNPACKED_CELLS, _GROUP_CELLS = 4096, 512
_PENALTIES = np.geomspace(1e-2, 1e4, 7)


@dataclass
class Climatology(Part, name="climatology"):
    """The training fields that are nearest in season.

    On a large grid they are packed: each cell's roots take 256 levels between their extremes.
    """

    fields: Array = stored("number[fields, cells]")
    season: Array = stored("float[fields, terms]")
    extremes: Array | None = stored("float[2, cells]?", None)  # of the roots, if they are packed
    support: Support | None = stored("support?", None)

    @classmethod
    def fit(cls, training: TrainingSet, mean: Array) -> Self:
        """Keep some fields, with the `mean` of the roots in their gaps."""
        rows, support = np.random.default_rng(0).permutation(len(training.steps)), training.support
        rows, fine = rows[:_KEPT_FIELDS], training.fine
        if len(mean) <= _UNPACKED_CELLS:
            y = fine.read(rows=rows)
            y = np.where(np.isnan(y), support.values(mean), y)
            return cls(y.astype(np.float32), training.table.season[rows])
        levels, extremes = np.empty((len(rows), len(mean)), np.uint8), np.empty((2, len(mean)))
        for part in fine.parts():
            roots = support.root(fine.read(part, rows))
            roots = np.where(np.isnan(roots), mean[part], roots)
            extremes[:, part] = low, high = roots.min(axis=0), roots.max(axis=0)
            levels[:, part] = np.round(255 * (roots - low) / np.where(high > low, high - low, 1))
        return cls(levels, training.table.season[rows], extremes, support)

    def ensemble(self, table: Table) -> Array:
        """Return (fields, members, cells)."""
        distance = ((table.season[:, None] - self.season) ** 2).sum(axis=2)
        count = max(len(self.fields) // 6, min(len(self.fields), _MEMBERS // 2))
        nearest = np.argsort(distance, axis=1, kind="stable")[
            :, : count if self.season.size else 50
        ]
        if self.extremes is None or self.support is None:
            return self.fields[nearest].astype(float)
        low, high = self.extremes
        return self.support.values(low + self.fields[nearest] * ((high - low) / 255))


@dataclass
class Ridge(Part, name="ridge"):
    """A ridge regression on the nearest cells of every predictor and lag, and on the season.

    The method is Hoerl and Kennard's (1970).
    Its draws are normal, on the scale of `Support.root`. Cells under one coarse cell share inputs,
    and where they are many, their weights are those of a few components that they share too.
    """

    support: Support = stored("support")
    columns: Array = stored("int[groups, predictors, near]")
    group: Array = stored("int[cells]")
    weights: Array = stored("float[features, cells]")
    mean: Array = stored("float[cells]")
    std: Array = stored("float[cells]")  # of the held-out errors
    season_weight: float = stored("float", 3.0)
    components: Array | None = stored("float[groups, inputs, features]?", None)

    @cached_property
    def _groups(self) -> list[Array]:
        return _members(self.group)

    def centre(self, table: Table) -> Array:
        """Return the regression's (fields, cells)."""
        centre = np.empty((len(table), len(self.mean)), order="F")
        for number, cells in enumerate(self._groups):
            x = _features(table, self.columns[number], self.season_weight, np.float64)
            if self.components is not None:
                x = rowwise_product(x, self.components[number].astype(float))
            centre[:, cells] = rowwise_product(x, self.weights[:, cells].astype(float))
        centre += self.mean
        return centre

    def ensemble(self, table: Table, rng: np.random.Generator) -> Array:
        """Return (fields, members, cells)."""
        noise = rng.standard_normal((len(table), _MEMBERS, len(self.mean)))
        return self.support.values(self.centre(table)[:, None] + self.std * noise)


class RidgeProblem:
    """The inputs of a `Ridge`, and its one penalty, which held-out blocks choose."""

    def __init__(self, training: TrainingSet) -> None:
        self._training, self._folds, grids = training, training.folds, training.grids
        densest, k = max(grids, key=len), 9 if len(grids) * len(training.lags) <= 24 else 4
        owner = nearest(densest, training.points, 1)[:, 0]
        under = _members(np.unique(owner, return_inverse=True)[1])
        self._groups = [x[part] for x in under for part in chunks(len(x), _GROUP_CELLS)]
        self._group = np.empty(len(owner), np.int64)
        for number, cells in enumerate(self._groups):
            self._group[cells] = number
        centres = densest[[owner[cells[0]] for cells in self._groups]]
        starts = np.cumsum([0, *map(len, grids)])
        near = [np.maximum(nearest(grid, centres, min(k, len(densest))), 0) for grid in grids]
        self._columns = np.stack(near, axis=1) + starts[:-1, None]
        # Enough groups to hold some two dozen cells, with at most eight of each.
        errors, count = np.zeros(len(_PENALTIES)), max(3, 24 * len(centres) // len(owner))
        for number in spread_over(len(centres), count):
            x, y = self._data(self._groups[number][:8])
            errors += [np.log(self._solve(x, y, p)[3] + 1e-300).sum() for p in _PENALTIES]
        self._penalty = _PENALTIES[np.argmin(errors)]

    def _data(self, cells: Array) -> tuple[Array, Array]:
        """Return the inputs and the roots of some cells of one group."""
        table, columns = self._training.seasonal_table, self._columns[self._group[cells[0]]]
        dtype = precision(len(table), columns.size * table.rows.shape[2])
        x = _features(table, columns, Ridge.season_weight, dtype)
        return x, self._training.support.root(self._training.fine.read(cells))

    def _solve(self, x: Array, y: Array, penalty: float) -> tuple[Array, ...]:
        """Return the weights, the means, the held-out guesses and their errors' variances."""
        average: Callable[..., Array] = np.nanmean if np.isnan(y).any() else np.mean
        y = y - (mean := average(y, axis=0))
        gain = np.r_[np.full(x.shape[1] - 1, penalty**-0.5), 10]  # The intercept is free.
        weights, held_out = regress(x * gain.astype(x.dtype), y, self._folds)
        return weights * gain[:, None], mean, mean + held_out, average((y - held_out) ** 2, axis=0)

    def held_out(self, cells: Array) -> Array:
        """Return some cells' held-out guesses."""
        guesses = np.empty((len(self._training.steps), len(cells)))
        groups = [np.flatnonzero(self._group[cells] == k) for k in np.unique(self._group[cells])]
        solved = self._training.team.stream(
            lambda these: self._solve(*self._data(cells[these]), self._penalty)[2], groups
        )
        for these, values in zip(groups, solved, strict=True):
            guesses[:, these] = values
        return guesses

    def fit(self) -> Ridge:
        """Fit every cell."""
        return self.fit_and_mix(None, 0)[0]

    def fit_and_mix(self, given: HeldOut | None, share: float) -> tuple[Ridge, Any]:
        """Do so, and also return held-out guesses in which the regression has a share."""
        training, size = self._training, len(self._group)
        rank = training.config.ridge_rank
        width = self._columns[0].size * len(training.lags)
        reduced = min(size / len(self._groups), width) > 3 * rank
        mixing = given if share else None

        def fit(cells: Array) -> list[Any]:
            x, y = self._data(cells)
            weights, mean, guesses, variance = self._solve(x, y, self._penalty)
            factors = _reduced(x, weights, rank) if reduced else (None, weights)
            if mixing is not None:
                ours, theirs = mixing.guesses.read(cells), guesses - mixing.mean[cells]
                guesses = (ours + share * (theirs / mixing.std[cells] - ours)).astype(np.float32)
            return [*factors, mean, np.sqrt(variance), mixing and guesses]

        components, (mean, std) = [], np.empty((2, size))
        store = None if mixing is None else training.store()
        weights = np.empty(
            (rank if reduced else width + training.table.season.shape[1] + 1, size), "f4"
        )
        for cells, found in training.each(fit, self._groups):
            shared, weights[:, cells], mean[cells], std[cells], guesses = found
            components.append(shared)
            if store is not None:
                store.write(cells, guesses)
        ridge = Ridge(training.support, self._columns, self._group, weights, mean, std)
        ridge.components = np.array(components, np.float32) if reduced else None
        return ridge, replace(mixing, guesses=store) if mixing and store else given


def _reduced(x: Array, weights: Array, rank: int) -> tuple[Array, Array]:
    """Factor weights so that their fitted values change least: reduced-rank regression."""
    fitted = x[spread_over(len(x), 2 * x.shape[1])] @ weights
    loadings = np.zeros((rank, weights.shape[1]))
    leading = np.linalg.svd(fitted, full_matrices=False)[2][:rank]
    loadings[: len(leading)] = leading
    return weights @ loadings.T, loadings


def _members(group: Array) -> list[Array]:
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def _features(table: Table, columns: Array, season_weight: float, dtype: Any) -> Array:
    near = table.near(columns, dtype).reshape(len(table), -1)
    return np.hstack([near, season_weight * table.season, np.ones((len(table), 1))], dtype=dtype)
