"""A Gaussian distribution, given by a sparse factor of its precision matrix.

Such a factor is what the Vecchia approximation gives (Vecchia, 1988; Schäfer, Katzfuss and Owhadi,
2021).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from .._kernels import triangular
from .._kernels.lanes import LANES
from .._kernels.triangular import NOISE_COLUMNS, NOISE_ROWS, Rows
from .._utils.parallel import chunks
from .._utils.typing import Array


class Factor:
    """The lower triangular `matrix` U, for which U·x is standard normal. The precision is UᵀU.

    Its rows are in maximin order. Fields come as (fields, cells), and `rank` is each cell's row.
    """

    def __init__(self, matrix: sparse.csr_array, rank: Array | None = None) -> None:
        self.matrix = matrix
        self.rank = np.arange(matrix.shape[0]) if rank is None else rank

    @classmethod
    def of(cls, index: Array, weights: Array, rank: Array | None = None) -> Self:
        """Put `weights` at an index from `Layout.index`. A coarser scale's rows are those of I."""
        present, offset = index >= 0, index[0, -1]
        starts = np.r_[:offset, offset, offset + np.cumsum(present.sum(axis=1))].astype(np.int32)
        columns = np.r_[np.arange(offset, dtype=np.int32), index[present]]
        matrix = sparse.csr_array((np.r_[np.ones(offset), weights[present]], columns, starts))
        matrix.sort_indices()
        return cls(matrix, rank)

    def head(self, count: int) -> Self:
        """Return the distribution of the first rows, as cells in that order."""
        return type(self)(self.matrix[:count, :count])

    def whiten(self, values: Array) -> Array:
        """Return U·x, for (rows, fields)."""
        return self.matrix @ values

    def color(self, normal: Array) -> Array:
        """Return the fields x for which U·x is `normal`, in its precision."""
        normal = np.require(normal, "f4" if normal.dtype == np.float32 else "f8", ["C", "W"])
        out, block = np.empty_like(normal), aligned_blocks(1, len(self.rank))[0]
        triangular.color(compressed_rows(self.matrix), self.rank, normal, block, out)
        return out

    def variances(self) -> Array:
        """Return each row's variance. The time is quadratic in their number."""
        size, ordered = len(self.rank), Factor(self.matrix)
        units = (np.eye(part.stop - part.start, size, part.start) for part in chunks(size, 128))
        return np.sum([(ordered.color(unit) ** 2).sum(axis=0) for unit in units], axis=0)

    def complete(
        self,
        seen: Array,
        censored: Array,
        rng: np.random.Generator | Sequence[np.random.Generator] | None,
        sweeps: int,
        start: Array | None = None,
    ) -> Array:
        """Return (rows, fields) in single precision, with gaps and censored values drawn.

        Without `rng`, every field gets the same fixed numbers. Fields that fit in one block may
        each have their own. The sampler goes on from `start`, if there is one, and overwrites it.
        """
        values = np.zeros(seen.shape[::-1], np.float32) if start is None else start
        triangular.complete(
            compressed_rows(self.matrix),
            *self._columns,
            self.rank,
            np.require(seen, np.float32, ["C", "W"]),
            np.require(censored, np.int8, ["C", "W"]),
            _noise(rng),
            int(rng is not None),
            start is None,
            sweeps,
            aligned_blocks(4, len(self.rank)),
            np.empty(len(values)),
            values,
        )
        return values

    @cached_property
    def _columns(self) -> tuple[Rows, Array]:
        """The rows of Uᵀ, and their lengths."""
        starts, rows, entries = compressed_rows(self.matrix.T.tocsr())
        return (starts, rows, entries), np.sqrt(np.add.reduceat(entries**2, starts[:-1]))


def aligned_blocks(count: int, size: int) -> Array:
    """Return blocks of zeros for the kernels, with no vector across two cache lines."""
    buffer = np.zeros(count * size * triangular.WIDTH + 8)
    start = -buffer.ctypes.data // 8 % 8
    return buffer[start : start - 8].reshape(count, -1, 4, LANES)


def compressed_rows(matrix: sparse.csr_array) -> Rows:
    """Return a matrix in the form that the kernels take."""
    starts, columns = (np.require(a, np.int32, "W") for a in (matrix.indptr, matrix.indices))
    return starts, columns, np.require(matrix.data, float, "W")


def _noise(rng: np.random.Generator | Sequence[np.random.Generator] | None) -> Array:
    """Return the sampler's table. Each column holds evenly spaced quantiles, in a random order."""
    levels = (np.arange(NOISE_ROWS)[:, None] + 0.5) / NOISE_ROWS
    if isinstance(rng, Sequence):
        uniform, pair = np.full((2, NOISE_ROWS, triangular.WIDTH), 0.5), np.tile(levels.T, (2, 1))
        for column, own in enumerate(rng):
            uniform[..., column] = own.permuted(pair, axis=1)
    else:
        uniform, width = np.empty((2, NOISE_ROWS, NOISE_COLUMNS)), NOISE_COLUMNS if rng else 1
        ordered = np.broadcast_to(levels, (2, NOISE_ROWS, width))
        uniform[:] = (rng or np.random.default_rng(0)).permuted(ordered, axis=1)
    return np.array([-2 * np.log(uniform[0]), 2 * uniform[1] - 1]).reshape(2, -1, LANES)
