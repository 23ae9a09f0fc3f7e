"""Targets that have an order, such as a day's minimum and maximum."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from .._model.batch import Batch
from .._model.contracts import Postprocessor
from .._utils.parallel import as_slice, spread_over
from .._utils.parts import stored
from .._utils.typing import Array


@dataclass
class OrderConstraint(Postprocessor, name="order_constraint"):
    """Sorts the targets' values wherever they share a cell.

    For crossing quantiles this is known as rearrangement (Chernozhukov et al., 2010).
    """

    targets: list[int] = stored("list of int")  # lowest first
    zeros: list[float] = stored("list of float")  # added to each, to put them on one scale
    cells: list[Array] = stored("list of int[...]")  # each one's, on their common grid
    takes_quantiles: ClassVar[bool] = True

    def _pairs(self) -> Iterator[tuple[int, int, Array, Array, float]]:
        for i, j in itertools.combinations(range(len(self.targets)), 2):
            left = right = np.arange(len(self.cells[i]))
            if not np.array_equal(self.cells[i], self.cells[j]):
                _, left, right = np.intersect1d(self.cells[i], self.cells[j], return_indices=True)
            if len(left):
                yield self.targets[i], self.targets[j], left, right, self.zeros[j] - self.zeros[i]

    def crossing(self, values: list[Array]) -> float:
        """Return the largest share of any pair's (fields, cells) that are out of order."""
        rows = spread_over(len(values[0]), 200)
        shares = (
            (values[low][rows][:, left] > values[high][rows][:, right] + shift).mean()
            for low, high, left, right, shift in self._pairs()
        )
        return max(shares, default=0)

    def pair(self, lower: int, higher: int) -> Self:
        """Return the constraint between two of its members."""
        fields: list[Any] = [self.targets, self.zeros, self.cells]
        return type(self)(*([values[lower], values[higher]] for values in fields))

    def ceilings(self, draws: list[Array]) -> Array:
        """Return the most that the lower of a pair may be in each cell."""
        result = np.full(draws[self.targets[0]].shape, np.inf)
        for _, high, left, right, shift in self._pairs():
            result[..., left] = draws[high][..., right] + shift
        return result

    def apply(self, draws: list[Array], batch: Batch) -> None:
        for low, high, left, right, shift in self._pairs():
            a, b = draws[low], draws[high]
            crossed = a[..., as_slice(left)] > b[..., as_slice(right)] + shift
            *at, k = np.unravel_index(np.flatnonzero(crossed), crossed.shape)
            i, j = (*at, left[k]), (*at, right[k])
            a[i], b[j] = b[j] + shift, a[i] - shift
