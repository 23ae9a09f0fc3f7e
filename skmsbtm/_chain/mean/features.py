"""The mean model's kernel: linear plus Matérn 3/2, on each predictor's local mean and pattern."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._kernels.low_rank import arguments
from ..._kernels.matern import correlations
from ..._utils.parts import Part, stored
from ..._utils.typing import Array

INTERCEPT = 10.0  # its prior deviation, which is flat beside standardised values
LEVEL, PATTERN = range(2)


@dataclass
class Term(Part, name="term"):
    """The relevances of the linear term, or of the nonlinear one."""

    relevance: Array = stored("float[2, predictors, lags]")  # of each local mean, and pattern
    decay: float = stored("float")  # of a cell's weight in the local mean, per spacing
    season: float = stored("float")

    def weights(self, distances: Array) -> Array:
        """Return each near cell's weight, as (predictors, 1, near)."""
        return special.softmax(-self.decay * distances, axis=1)[:, None]

    def features(self, near: Array, season: Array, distances: Array) -> Array:
        """Turn the result of `Table.near` into (fields, features)."""
        weights, relevance = self.weights(distances), self.relevance.astype(near.dtype)
        level = np.einsum("nvlk,vk->nvl", near, weights[:, 0].astype(near.dtype))
        pattern = near - level[..., None]
        pattern *= np.sqrt(weights).astype(near.dtype) * relevance[PATTERN, ..., None]
        parts = [x.reshape(len(near), -1) for x in (level * relevance[LEVEL], pattern)]
        return np.hstack([*parts, self.season * season], dtype=near.dtype)

    def on_inputs(self, coefficients: Array, distances: Array) -> tuple[Array, Array]:
        """Turn coefficients of the features into those of `Table.near`, and of the season."""
        weights, shape = self.weights(distances)[..., None], self.relevance.shape[1:]
        count, cells = math.prod(shape), coefficients.shape[1]
        level, pattern, season = np.split(coefficients, [count, count * (1 + distances.shape[1])])
        relevance = self.relevance[..., None, None]
        pattern = pattern.reshape(*shape, -1, cells) * np.sqrt(weights) * relevance[PATTERN]
        level = level.reshape(*shape, 1, cells) * relevance[LEVEL]
        on_near = pattern + weights * (level - pattern.sum(axis=2, keepdims=True))
        return on_near, self.season * season

    def gradient(
        self, by_features: Array, near: Array, season: Array, distances: Array
    ) -> tuple[Array, float, float]:
        """Carry a gradient by `features` back to the logarithms of this term's three fields."""
        weights, count = self.weights(distances), self.relevance[LEVEL].size
        level = (weights * near).sum(axis=-1, keepdims=True)
        by_level, by_pattern, by_season = np.hsplit(by_features, [count, count + near[0].size])
        by_level = by_level.reshape(level.shape) * self.relevance[LEVEL, ..., None]
        by_pattern = by_pattern.reshape(near.shape) * np.sqrt(weights)
        by_pattern *= self.relevance[PATTERN, ..., None]
        pattern = near - level
        each = (by_pattern * pattern).sum(axis=0)
        by_relevance = np.array([(by_level * level).sum(axis=0)[..., 0], each.sum(axis=-1)])
        through_level = (by_level - by_pattern.sum(axis=-1, keepdims=True)) * pattern
        by_log_weight = each / 2 + weights * through_level.sum(axis=0)
        apart = distances[:, None] - (weights * distances[:, None]).sum(axis=-1, keepdims=True)
        by_decay = -self.decay * (by_log_weight * apart).sum()
        return by_relevance, by_decay, self.season * (by_season * season).sum()


@dataclass
class Kernel:
    """All hyperparameters of the mean model."""

    linear: Term
    nonlinear: Term
    amplitude: float  # of the nonlinear term, over the noise
    loadings: Array  # (predictors, lags), of the interpolated predictors
    # The same for a regression on those alone, and its share in the guess.
    plain_loadings: Array | None = None
    plain_share: float = 0.0


def similarity(products: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Return ρ between the rows of `a` and `b`, and its exponential factor, from a·bᵀ."""
    return correlations(1.0, arguments(products, (a * a).sum(axis=1), (b * b).sum(axis=1)))
