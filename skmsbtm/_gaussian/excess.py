"""Coarse values beyond what was trained on.

A new value in a quiet cell (open water, a desert, a small stream) can be hundreds of deviations
off. A model of standardised values would pass that on, and a loud fine neighbour would multiply it
by its own deviation. So the model sees the value clipped to a limit, and the excess goes to the
fine cells around it in the data's units. A floor under the deviations would wreck fields whose
cells differ in size, and clipping alone would lose a warmer climate.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from .._geometry.layout import Layout
from .._geometry.neighbors import inverse_square, nearest, neighbor_weights
from .._utils.notes import note
from .._utils.parts import Part, stored
from .._utils.typing import Array

_DEVIATIONS, _AMONG_PEERS = 4.0, 40.0
_NEIGHBORS = 4


def limits(values: Array, deviations: Array | float = _DEVIATIONS) -> Array:
    """Return (2, cells): some deviations of each row of `values`, or its range if wider."""
    ends = np.array([np.nanmin(values, axis=1), np.nanmax(values, axis=1)])
    return limits_around(np.nanmean(values, axis=1), np.nanstd(values, axis=1), ends, deviations)


def limits_around(
    mean: Array, std: Array, ends: Array, deviations: Array | float = _DEVIATIONS
) -> Array:
    """Do as `limits` does, from each cell's moments and range."""
    reach = deviations * std
    return np.array([np.minimum(ends[0], mean - reach), np.maximum(ends[1], mean + reach)])


def spreading(coarse: Array, fine: Array, neighbors: int = _NEIGHBORS) -> sparse.csr_array:
    """Return the matrix that interpolates an excess, by inverse squared distance."""
    return neighbor_weights(coarse, fine, neighbors, inverse_square)


def factors(coarse: list[Array], fine: Array) -> Array:
    """Return what a unit of each coarse variable is worth in the fine one's units.

    Each array is (fine cells, fields), with the value of the nearest coarse cell. Block means give
    1.

    With several variables, it is a ridge regression (Hoerl and Kennard, 1970).
    """
    x = np.array([var - var.mean(axis=1, keepdims=True) for var in coarse]).reshape(len(coarse), -1)
    y = (fine - np.ma.masked_invalid(fine).mean(axis=1, keepdims=True)).filled(0)
    y = np.nan_to_num(y).ravel()
    x[:, np.isnan(fine).ravel()] = 0
    size = np.linalg.norm(x, axis=1)
    if len(x) == 1 and not size[0]:  # Nothing ever varied, so like units are the best guess.
        return np.ones(1)
    size[size == 0] = np.inf
    x /= size[:, None]
    ridge = 0.01 * (len(x) > 1)  # Predictors that say the same share their factor.
    return np.linalg.solve(x @ x.T + ridge * np.eye(len(x)), x @ y) * (1 + ridge) / size


@dataclass
class Excess(Part, name="excess"):
    """The limits on a standardised coarse scale, and how what lies beyond reaches the next one."""

    limits: Array = stored("float[2, coarse]")
    gains: Array = stored("float[coarse]")  # the fine units in each cell's standardised one
    neighbors: int = stored("int", _NEIGHBORS)
    _matrix: sparse.csr_array | None = None

    @classmethod
    def fit(cls, layout: Layout, values: Array, stds: list[Array], bounded: bool) -> Self:
        """Learn from stacked, standardised values, and the two scales' deviations."""
        coarse, offset = values[: layout.offset], layout.offset
        cells = np.arange(layout.size)[:: -(-layout.size * values.shape[1] // 2**21)]
        owner = nearest(layout.points[:offset], layout.points[offset:][cells], 1)[:, 0]
        both = (coarse * stds[0][:, None])[owner], values[offset:][cells] * stds[1][cells, None]
        # Among cells of its own size a value does no harm, and the model knows its pattern best.
        std, points = stds[0] * coarse.std(axis=1), layout.points[:offset]
        loudest = std[nearest(points, points, min(offset, 9))].max(axis=1)
        alike = np.divide(std, loudest, out=np.zeros(offset), where=loudest > 0) ** 2
        reach = _DEVIATIONS + (not bounded) * alike * _AMONG_PEERS
        return cls(limits(coarse, reach), factors([both[0]], both[1])[0] * stds[0])

    def split(self, layout: Layout, before: Array) -> tuple[Array, Array | None]:
        """Return clipped (coarse locations, fields), and the fine ones' shift in their units."""
        clipped = np.clip(before, *self.limits[..., None])
        if (clipped == before).all():
            return before, None
        if self._matrix is None:
            coarse, fine = layout.points[: layout.offset], layout.points[layout.offset :]
            self._matrix = spreading(coarse, fine, self.neighbors)
        return clipped, self._matrix @ ((before - clipped) * self.gains[:, None])


def note_far_fields(values: Array, ends: Array, n: int, name: str = "{predictor}") -> None:
    """Warn of the (fields, cells) that lie far outside the range of n training fields."""
    low, high = ends
    # The range of few fields is narrow by chance, and that of a quiet cell says nothing of scale.
    width = (high - low + 0.1 * np.nanmean(high - low)) * (1 + 20 / n**1.5) + 1e-9 * np.abs(high)
    beyond, seen = np.fmax(values - high, low - values), ~np.isnan(values + width)
    most_cells = 2 * (beyond > 0.6 * width).sum(axis=1) > seen.sum(axis=1)
    far = (beyond > 4 * width).any(axis=1) | most_cells
    note(
        f"In {{count}} [field|fields], {name} lies far outside what was trained on, so the "
        "output there is extrapolated and its spread too small. Check that it is in the same "
        "units.",
        far.sum(),
    )
