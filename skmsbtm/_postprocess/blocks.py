"""The means of a fine field over coarse cells, which are called blocks."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._gaussian.support import Support
from .._geometry.neighbors import neighbor_weights
from .._geometry.ordering import spacing
from .._kernels.blocks import impose
from .._utils.parts import Part, stored
from .._utils.typing import Array

_NEIGHBORS = 9  # blocks whose corrections reach a cell
_MOST_FIXED = 0.9  # of a block. The rest would take over ten times any misfit.
_WIDTH = 0.5  # of their Gaussian weights, in blocks


def main_blocks(overlap: sparse.csr_array) -> Array:
    """Return the coarse cells that hold the largest part of some fine one.

    Any other has only slivers of its neighbours' cells, so its mean is hardly its own.
    """
    by_cell = overlap.tocsc()
    return np.unique(by_cell.argmax(axis=0)[np.diff(by_cell.indptr) > 0])


@dataclass
class Blocks(Part, name="blocks"):
    """How block means are taken, and how a field is given others."""

    columns: Array = stored("int[blocks]")  # of the coarse variable
    weights: sparse.csr_array = stored("sparse")  # (blocks, cells), by area
    shares: Array = stored("float[entries]")  # of each entry's cell that lies in its block
    near: Array = stored("int[cells, near]")  # the blocks around each cell
    blend: Array = stored("float[cells, near]")
    slivers: int = stored("int")  # the number of first blocks that are no main ones
    rounds: int = stored("int", 3)  # of smooth corrections
    sweeps: int = stored("int", 3000)  # of exact ones, at most
    growth: float = stored("float", 4.0)  # the most times an amount plus its block's mean

    @classmethod
    def of(cls, overlap: sparse.csr_array, points: Array, slivers: ArrayLike = ()) -> Self:
        """Take the areas that coarse cells share with the fine ones at some embedded `points`.

        The blocks are any `slivers`, and then the main ones.
        """
        areas = overlap[columns := np.r_[np.asarray(slivers, int), main_blocks(overlap)]]
        shares = areas.data / areas.sum(axis=0)[areas.indices]
        areas.data /= areas.sum(axis=1).repeat(np.diff(areas.indptr))
        centres = areas @ points
        variance = (_WIDTH * np.nan_to_num(spacing(centres), nan=1.0)) ** 2
        smooth = neighbor_weights(
            centres, points, _NEIGHBORS, lambda d2: np.exp((d2[:, :1] - d2) / (2 * variance))
        )
        near, blend = (x.reshape(len(points), -1) for x in (smooth.indices, smooth.data))
        return cls(columns, areas, shares, near.astype(np.int32), blend, np.size(slivers))

    def means(self, values: Array) -> Array:
        """Turn (..., cells) into (..., blocks)."""
        flat = values.reshape(-1, values.shape[-1])
        return (self.weights @ flat.T).T.reshape(*values.shape[:-1], -1)

    def impose(
        self,
        values: Array,
        means: Array,
        support: Support,
        trace: float,
        ceilings: Array | None,
        fixed: Array | None = None,
    ) -> Array:
        """Return (..., cells) with these `means`, within their bounds and any `ceilings`.

        Smooth corrections come first, as in pycnophylactic interpolation (Tobler, 1979), so that
        the exact ones leave no seam. They are added, or for an amount multiplied. Cells
        that are `fixed` stay, and the others make up for them, unless they are too few.
        """
        n, matrix = values.shape[-1], self.weights
        result = np.array(values, dtype=float, order="C")
        wanted = np.broadcast_to(means, (*values.shape[:-1], len(self.columns)))
        wanted = np.array(wanted.clip(support.low, support.high), dtype=float, order="C")
        top = np.empty((0, n)) if ceilings is None else ceilings.reshape(-1, n)
        kept = np.empty((0, n), bool)
        if fixed is not None:
            wanted[np.broadcast_to(self.means(1.0 * fixed) > _MOST_FIXED, wanted.shape)] = np.nan
            kept = np.array(np.broadcast_to(fixed, values.shape), order="C").reshape(-1, n)
        rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
        arguments = (
            (*rows, self.shares),
            (self.near, self.blend),
            np.array([support.low, support.high, trace, self.growth]),
        )
        flat = result.reshape(-1, n), wanted.reshape(-1, len(self.columns)), top, kept
        impose(*flat, *arguments, self.rounds, self.sweeps)
        if self.slivers:  # They may be at odds with each other, which must not spoil the rest.
            wanted[..., : self.slivers] = np.nan
            impose(*flat, *arguments, 0, self.sweeps)
        return result
