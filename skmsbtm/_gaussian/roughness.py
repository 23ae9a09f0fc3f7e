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

from .._kernels.roughness import rescale
from .._kernels.triangular import WIDTH, Rows
from .._utils.parallel import chunks
from .._utils.typing import Array
from .factor import aligned_blocks, compressed_rows

_NEIGHBORS = 32  # those that a cell is regressed on, and about as many that are regressed on it
# A residual counts as no more, in the kurtosis and in a scale, so that one fault sets neither.
_LARGEST_FITTED, _LARGEST = 6.0, 20.0
_LEAST_SHARE = 0.05  # Fewer known cells are nobody's close neighbours.


class Roughness:
    """For the factor U of a precision Q = UᵀU."""

    def __init__(self, factor: sparse.csr_array) -> None:
        self._roots = np.sqrt(factor.power(2).sum(axis=0))  # of Q's diagonal
        self._factor = sparse.csr_array(factor / self._roots)

    def kurtosis(self, values: Array, seen: Array) -> float:
        """Return the excess kurtosis, beyond chance, of the (rows, fields) that were `seen`."""
        residuals = self._factor.T @ (self._factor @ (values * self._roots[:, None]))
        if not (squares := residuals[seen].clip(-_LARGEST_FITTED, _LARGEST_FITTED) ** 2).any():
            return 0.0
        excess = np.mean(squares**2) / squares.mean() ** 2 - 3
        return max(float(excess - 2 * np.sqrt(24 / len(squares))), 0.0)

    def adapt(self, draws: Array, known: Array, exact: Array, kurtosis: float) -> None:
        """Rescale one field's (members, rows) in place, by the residuals of its `exact` rows."""
        if known.all() or exact.mean() < _LEAST_SHARE:
            return
        (sizes, totals), rows, prior = self._sizes, np.flatnonzero(~known), 2 + 6 / kurtosis
        shares = (sizes.T @ (sizes @ (1.0 * mask)) / totals for mask in (exact, known))
        task = rows, np.column_stack([totals, *shares]), exact, prior, _NEIGHBORS / prior, _LARGEST
        work = aligned_blocks(3, len(known))
        block = work[0].reshape(len(known), -1)
        for members in (draws[part] for part in chunks(len(draws), WIDTH)):
            block[:, : len(members)] = (members * self._roots).T
            rescale(self._rows[0], self._rows[1], *task, work)
            members[:, rows] += block[rows, : len(members)].T / self._roots[rows]

    @cached_property
    def _sizes(self) -> tuple[sparse.csr_array, Array]:
        """|U|, for which |U|ᵀ·|U| weighs the neighbours, and each row's sum of those weights."""
        sizes = abs(self._factor)
        return sizes, np.maximum(sizes.T @ sizes.sum(axis=1) - 1, 1e-3)

    @cached_property
    def _rows(self) -> tuple[tuple[Rows, Rows], tuple[Rows, Rows]]:
        factor, sizes = (
            (compressed_rows(x), compressed_rows(x.T.tocsr()))
            for x in (self._factor, self._sizes[0])
        )
        return factor, sizes
