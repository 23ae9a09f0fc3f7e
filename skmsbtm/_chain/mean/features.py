"""The mean model's kernel: linear plus Matérn 3/2, on each predictor's local mean and pattern."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._kernels.lanes import LANES
from ..._kernels.matern import similarities
from ..._utils.parts import Part, stored
from ..._utils.typing import Array

INTERCEPT = 10.0  # its prior deviation, which is flat beside standardised values


@dataclass
class Term(Part, name="term"):
    """The relevances of the linear term, or of the nonlinear one."""

    relevance: Array = stored("float[2, predictors, lags]")  # of each local mean, and pattern
    decay: float = stored("float")  # of a cell's weight in the local mean, per spacing
    season: float = stored("float")

    def weights(self, distances: Array) -> Array:
        """Return each near cell's weight, as (predictors, 1, near)."""
        return special.softmax(-self.decay * distances, axis=1)[:, None]

    def _factors(self, distances: Array) -> tuple[Array, Array, Array]:
        """Return the weights, and each feature's factors on its own cell and on the local mean.

        A feature is √w·(r₁·(x − mean) + r₀·mean). Its two parts are orthogonal, as Σ w·(x − mean)
        is nil, so they can share their columns.
        """
        weights, (level, pattern) = self.weights(distances), self.relevance[..., None]
        return weights, np.sqrt(weights) * pattern, np.sqrt(weights) * (level - pattern)

    def features(self, near: Array, season: Array, distances: Array) -> Array:
        """Turn the result of `Table.near` into (fields, features), in its precision."""
        weights, own, shared = (x.astype(near.dtype) for x in self._factors(distances))
        out = np.empty((len(near), own.size + season.shape[1]), near.dtype)
        local = np.einsum("nvlk,vk->nvl", near, weights[:, 0]).repeat(near.shape[3], axis=2)
        local = local.reshape(len(near), own.size)
        local *= shared.ravel()
        np.multiply(near.reshape(local.shape), own.ravel(), out=out[:, : own.size])
        out[:, : own.size] += local
        out[:, own.size :] = self.season * season
        return out

    def on_inputs(self, coefficients: Array, distances: Array) -> tuple[Array, Array]:
        """Turn coefficients of the features into those of `Table.near`, and of the season."""
        weights, own, shared = (x[..., None] for x in self._factors(distances))
        near, season = np.split(coefficients, [own.size])
        near = near.reshape(*own.shape[:3], -1)
        return own * near + weights * (shared * near).sum(2, keepdims=True), self.season * season

    def gradient(
        self, by_inputs: Array, near: Array, season: Array, distances: Array
    ) -> tuple[Array, float, float]:
        """Carry G, a gradient by the features' inner products, to the logs of this term's fields.

        `by_inputs` is G·[near, season]. An inner product sums xᵀQx′ over the predictors and lags,
        with Q = r₁²·diag(w) + (r₀² − r₁²)·wwᵀ.
        """
        weights, squares = self.weights(distances), self.relevance**2
        by_near, by_season = np.hsplit(by_inputs, [near[0].size])
        by_form = near.transpose(1, 2, 3, 0) @ by_near.reshape(near.shape).transpose(1, 2, 0, 3)
        both = by_form + by_form.swapaxes(2, 3)
        own = weights * np.einsum("vlkk->vlk", both)
        shared = weights * (both @ weights[..., None])[..., 0]
        by_relevance = squares * np.array([shared, own - shared]).sum(axis=3)
        level, pattern = squares[..., None]
        by_log_weight = pattern * own / 2 + (level - pattern) * shared
        apart = distances[:, None] - (weights * distances[:, None]).sum(axis=-1, keepdims=True)
        by_decay = -self.decay * (by_log_weight * apart).sum()
        return by_relevance, by_decay, 2 * self.season**2 * (by_season * season).sum()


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
    """Return ρ between the rows of `a` and `b`, and its exponential factor, from a·bᵀ.

    ρ overwrites the products, and both results have their precision.
    """
    left, right = (np.einsum("ij,ij->i", x, x).astype(float, copy=False) for x in (a, b))
    falloff = np.empty_like(products)
    vectors = np.zeros((2, len(b) // LANES + 1, LANES))
    similarities(products, left, right, falloff, vectors, vectors.reshape(2, -1))
    return products, falloff
