"""Roughness that varies from place to place and from day to day, as under a shower.

A cell's residual given all others has one variance in a Gaussian model. In real fields that is a
scale mixture, and known neighbours tell how large it is here and now. With an inverse gamma prior,
whose degrees of freedom follow from the residuals' kurtosis, the variance expected is a weighted
mean of 1 and the squared residuals. That is taken over the field, and then again over the
neighbours. Gaussian fields are left as they are.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._utils.typing import Array

_NEIGHBORS = 32  # those that a cell is regressed on, and about as many that are regressed on it
# A residual counts as no more, in the kurtosis and in a scale, so that one fault sets neither.
_LARGEST_FITTED, _LARGEST = 6.0, 20.0
_LEAST_SHARE = 0.05  # Fewer known cells are nobody's close neighbours.


class Roughness:
    """For the factor U of a precision Q = UᵀU. Values are (rows, fields)."""

    def __init__(self, factor: sparse.csr_array) -> None:
        self._roots = np.sqrt(factor.power(2).sum(axis=0))[:, None]  # of Q's diagonal
        self._factor = sparse.csr_array(factor / self._roots.T, dtype=np.float32)

    def residuals(self, values: Array) -> Array:
        """Return each value's residual given all others, over its deviation."""
        return self._factor.T @ (self._factor @ (values * self._roots).astype(np.float32))

    def kurtosis(self, values: Array, seen: Array) -> float:
        """Return the excess kurtosis of the residuals that were `seen`, beyond chance."""
        squares = (
            self.residuals(values)[seen].clip(-_LARGEST_FITTED, _LARGEST_FITTED).astype(float) ** 2
        )
        if not squares.any():
            return 0.0
        excess = np.mean(squares**2) / squares.mean() ** 2 - 3
        return max(float(excess - 2 * np.sqrt(24 / len(squares))), 0.0)

    def adapt(self, draws: Array, known: Array, exact: Array, kurtosis: float) -> None:
        """Rescale one field's draws in place, by the residuals of its `exact` and `known` rows."""
        if known.all() or exact.mean() < _LEAST_SHARE:
            return
        residuals, prior = self.residuals(draws), 2 + 6 / kurtosis
        squares = np.minimum(residuals**2, _LARGEST**2) * exact[:, None]
        field = (prior + np.array([column.sum() for column in squares.T])) / (prior + exact.sum())
        means, weight = self._around(np.column_stack([squares, exact, known])), _NEIGHBORS / prior
        means = means[~known]
        scales = np.sqrt((field + weight * means[:, :-2]) / (1 + weight * means[:, -2:-1]))
        # Where its neighbours are drawn too, a cell's residual is not its own to change.
        draws[~known] += (scales - 1) * means[:, -1:] * (residuals / self._roots)[~known]

    def _around(self, values: Array) -> Array:
        """Return the mean over each row's neighbours, if it is 0 itself."""
        sizes, totals = self._weights
        return sizes.T @ (sizes @ values) / totals

    @cached_property
    def _weights(self) -> tuple[sparse.csr_array, Array]:
        sizes = abs(self._factor)
        return sizes, np.maximum(sizes.T @ sizes.sum(axis=1) - 1, 1e-3)[:, None]
