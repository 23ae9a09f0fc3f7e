"""How the predictors widen or narrow a margin.

Its log scale gains a piecewise linear function of each predictor's value, and another of how fast
that changes. The functions are the same everywhere. They are evaluated on the coarse cells, and
their sum is interpolated to the fine ones.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from ..._gaussian.excess import spreading
from ..._kernels.curves import interpolate
from ..._utils.parallel import spread_over
from ..._utils.parts import Part, stored
from ..._utils.typing import Array
from ..mean.predictors import Table
from ..training import TrainingSet


@dataclass
class Effects(Part, name="effects"):
    """Each predictor's two functions. Predictors on one grid share their interpolation."""

    knots: Array = stored("float[predictors, 2, knots]")
    curves: Array = stored("float[predictors, 2, knots]")
    sizes: Array = stored("int[predictors]")  # the number of each one's cells
    starts: Array = stored("int[predictors]")  # of each one's grid, among the matrix's columns
    interpolation: sparse.csr_array = stored("sparse")
    now: int = stored("int")  # the position of the lag that is nearest to 0

    @classmethod
    def flat(cls, training: TrainingSet) -> Self:
        """Place the knots, for functions that are yet zero."""
        keys = [grid.tobytes() for grid in training.grids]
        grids = dict(zip(keys, training.grids, strict=True))
        starts = dict(zip(grids, np.cumsum([0, *map(len, grids.values())]), strict=False))
        blocks = [spreading(grid, training.points) for grid in grids.values()]
        matrix = sparse.hstack(blocks, format="csr", dtype=np.float32)
        knots, curves = np.zeros((2, len(keys), 2, len(levels := training.config.effect_levels)))
        layout = np.array([*map(len, training.grids)]), np.array([starts[key] for key in keys])
        effects = cls(knots, curves, *layout, matrix, int(np.abs(training.lags).argmin()))
        table = training.table.take(spread_over(len(training.table), training.config.margin_fields))
        used = np.unique(matrix.indices)
        for v, start in enumerate(effects.starts):
            near = used[(start <= used) & (used < start + effects.sizes[v])] - start
            covariates = effects._covariates(table, v, near[spread_over(len(near), 32)])
            # Ties, as among dry days, make knots coincide. Part them, so that a function can jump.
            knots[v] = np.quantile(covariates, levels, axis=(1, 2)).T + 1e-3 * np.arange(
                len(levels)
            )
        return effects

    def take(self, cells: Array) -> Self:
        """Return the effects on some cells."""
        return replace(self, interpolation=self.interpolation[cells])

    def _covariates(self, table: Table, v: int, cells: Array) -> Array:
        """Return a predictor's value, and its change to the other lags, as (2, fields, cells)."""
        lagged = table.values.take(self.sizes[:v].sum() + cells, 1).take(table.rows[:, v].T, 0)
        change = np.zeros_like(now := lagged[self.now])
        for values in (*lagged[: self.now], *lagged[self.now + 1 :]):
            change += np.abs(values - now)
        return np.array([now, np.sqrt(change)], dtype=float)

    def design(self, table: Table, cells: Array) -> Array:
        """Return the matrix from the flattened `curves` to the log scales of (fields, cells)."""
        design = np.empty((*self.knots.shape, len(table), len(cells)))
        matrix, levels = self.interpolation[cells], np.arange(self.knots.shape[2])
        for start in np.unique(self.starts):
            alike = np.flatnonzero(self.starts == start)
            weights = matrix[:, start : start + self.sizes[alike[0]]]
            weights = weights[:, used := np.unique(weights.indices)]
            for v in alike.tolist():
                covariates = self._covariates(table, v, used)
                for out, knots, x in zip(design[v], self.knots[v], covariates, strict=True):
                    position = np.interp(x.T, knots, levels)[:, None]
                    hats = np.maximum(1 - np.abs(position - levels[:, None]), 0)
                    out.reshape(-1, len(cells))[:] = (weights @ hats.reshape(len(used), -1)).T
        return design.reshape(self.knots.size, -1).T

    def __call__(self, table: Table, cells: Array | slice = np.s_[:]) -> Array:
        """Return what they add to the log scale, as (fields, cells)."""
        whole = isinstance(cells, slice) and cells == np.s_[:]
        matrix = self.interpolation if whole else self.interpolation[cells]
        total, used = np.zeros((matrix.shape[1], len(table))), np.zeros(matrix.shape[1], bool)
        used[matrix.indices] = True
        for start in np.unique(self.starts):
            together = np.flatnonzero(self.starts == start).tolist()
            near = np.flatnonzero(used[start : start + self.sizes[together[0]]])
            added = np.zeros((len(table), len(near)))
            for v in together:
                covariates = self._covariates(table, v, near)
                for x, knots, curve in zip(covariates, self.knots[v], self.curves[v], strict=True):
                    added += interpolate(x, knots, curve)
            total[start + near] = added.T
        return (matrix @ total).T
