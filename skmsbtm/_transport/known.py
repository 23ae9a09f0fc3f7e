"""Draws of the map's finer scales, given some of their values.

The map draws freely, and the linear map that is nearest to it kriges the difference to what is
known. For the linear map that is exact. The nonlinear one keeps its texture, and its own errors.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._gaussian.conditioning import Gaussian
from .._gaussian.factor import Factor
from .._gaussian.observations import Observations
from .._gaussian.support import Support
from .._utils.random import Noise
from .._utils.typing import Array
from .distribution import TransportMap
from .linear import LinearMap, LinearScale
from .scale import Scale

_FAR = 8.0  # deviations. Few training fields leave heavy tails.
_CONSERVING_ROUNDS = 24  # in which coarse totals and known values are imposed in turn
_TRIAL_DRAWS = 32


@dataclass
class KnownValues:
    """Some `columns` of the scales after the `given` ones, as (fields, columns) with gaps."""

    model: TransportMap | LinearMap
    given: int
    columns: Array
    values: Array
    error: float
    leeway: float  # by which conserving may move a draw from a value
    far: Array = field(init=False)  # which of them were found far from what the map expects

    def __post_init__(self) -> None:
        self.far, self._scales, start = np.zeros(self.values.shape, bool), [], 0
        for r in range(self.given, len(self.model.scales)):
            self._scales.append(self._observe(r, start))
            start += self.model.sizes[r]

    def _observe(self, r: int, start: int) -> tuple[Array, Observations, Gaussian, Array]:
        """Return which values are a scale's, those as it sees them, its model, and their spread."""
        scale = self.model.scales[r]
        standard, warp = scale.standardization, scale.warp
        _, rows, at = np.intersect1d(start + standard.order, self.columns, return_indices=True)
        rows, at = np.sort(rows), at[rows.argsort()]

        def latent(values: Array) -> Array:
            values = warp.latent(values) if warp else values
            return (values - standard.mean[rows]) / standard.std[rows]

        seen = Observations.none(rows, len(self.values))
        support = warp.support if warp else Support()
        seen.put(self.values[:, at], self.error, support, latent)
        size, theta = len(standard.order), self.model.theta[r]
        matrix = (
            scale.factor.matrix[-size:, -size:]
            if isinstance(scale, LinearScale)
            else scale.linearized(theta)
        )
        normal = np.random.default_rng(0).standard_normal((_TRIAL_DRAWS, size))
        std = np.sqrt((Factor(matrix).color(normal)[:, rows] ** 2).mean(axis=0))
        return at, seen, Gaussian.of(matrix), std

    def draw(self, fields: Array, coarse: list[Array], noise: Noise, n_jobs: int) -> list[Array]:
        """Draw as the map does. Each draw belongs to one of the `fields`."""
        keys = [
            (noise.seed % 2**64, 0 if noise.common else key, member)
            for key, first, count in noise.groups
            for member in range(first, first + count)
        ]
        condition = partial(self._condition, fields, np.array(keys, np.uint64), n_jobs)
        scales = self.model.draw(coarse, noise, n_jobs, condition)
        for i, (at, seen, *_) in enumerate(self._scales):
            scale, before = (
                self.model.scales[self.given + i],
                [*coarse, *scales][self.given + i - 1],
            )
            some = ~np.isnan(values := self.values[fields][:, at]).all(axis=1)
            if isinstance(scale, Scale) and scale.conservation is not None and some.any():
                known = scale.standardization.order[seen.rows], values[some], self.leeway
                scales[i][some] = _conserved(scale, scales[i][some], before[some], *known)
        return scales

    def _condition(
        self, fields: Array, keys: Array, n_jobs: int, r: int, values: Array, centre: Array
    ) -> Array:
        """Move scale r's standardised (locations, draws), which the scale before has centred."""
        at, seen, gaussian, std = self._scales[r - self.given]
        seen, free = seen.take(fields), np.array((values - centre).T[:, None], order="C")
        seen.values[:] -= centre[seen.rows].T
        draw, column = np.nonzero(seen.beyond(_FAR, std))
        self.far[fields[draw], at[column]] = True
        keys, draws = np.column_stack([keys, np.full(len(keys), r, np.uint64)]), free.copy()
        gaussian.condition(draws, seen, keys[:, None], n_jobs=n_jobs)
        return values + (draws - free)[:, 0].T


def _conserved(
    scale: Scale, draws: Array, coarse: Array, columns: Array, values: Array, leeway: float
) -> Array:
    """Let the other cells make up for what the known ones lack of the `coarse` totals."""
    standard = scale.standardization
    for _ in range(_CONSERVING_ROUNDS):
        draws[:, columns] = np.fmin(np.fmax(draws[:, columns], values - leeway), values + leeway)
        draws = scale.decode(
            standard.encode(scale.warp.latent(draws) if scale.warp else draws), coarse
        )
    return draws
