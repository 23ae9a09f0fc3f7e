"""Several variables' Gaussian fields, each with a sparse factor, and tied by their innovations."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .._kernels import conditioning
from .._kernels.lanes import LANES
from .._kernels.triangular import WIDTH, Rows
from .._utils.parallel import chunks
from .._utils.typing import Array
from .factor import aligned_blocks, compressed_rows

WINDOW = 32  # steps at most that are tied together
MOST_DENSE = 4096  # rows of a dense covariance
_TIE_JITTER = 1e-4  # A smooth process or a twin variable makes the ties singular.
_JITTER = 1e-8
_KEPT_VALUES = 2**25


@dataclass
class Stacked:
    """Variables x for which the rows of U·x are independent, apart from those of equal rank.

    Each variable has a factor U of one size. Values are stacked: a variable's rows, then the next.
    """

    factors: Sequence[sparse.csr_array]
    levels: Array  # of each rank
    covariances: Array  # of U·x, as (levels, variables, variables, lags), up to WINDOW lags
    _table: tuple[Array, Array] | None = field(default=None, init=False, repr=False)
    _whiteners: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def size(self) -> int:
        """The number of stacked rows."""
        return len(self.factors) * len(self.levels)

    @property
    def few(self) -> int:
        """The most observations whose dense covariance is cheaper than the sparse precision."""
        return min(self.size // 8, MOST_DENSE)

    def blocks(self, count: int, joint: bool) -> Array:
        """Return zeros for the kernels: for a window if `joint`, or else for one block."""
        each = WINDOW // WIDTH if joint else 1
        return aligned_blocks(count * each, self.size).reshape(count, each, -1, 4, LANES)

    def times(self, rows: Array, values: Array, places: Array, joint: bool, work: Array) -> Array:
        """Multiply (fields, rows), padded with zeros, by the covariance, in the first `work`."""
        work[0] = 0
        put(work[0], rows, values, places)
        conditioning.times_covariance(self.matrices, self.levels, self.ties(joint)[0], work)
        return work[0]

    def expect(self, rows: Array) -> None:
        """Keep the covariance of some rows, since gauges come and go but are mostly the same."""
        if self._table is None or not np.isin(rows, self._table[0]).all():
            self._table = rows, self.covariance(rows)

    def covariance(self, rows: Array) -> Array:
        """Return that of some sorted rows, within a field."""
        if (table := self._table) is not None and np.isin(rows, table[0]).all():
            return table[1][np.ix_(*[np.searchsorted(table[0], rows)] * 2)]
        out, work = np.empty((len(rows), len(rows))), self.blocks(2, False)
        for part in chunks(len(rows), WIDTH):
            places = np.arange(part.stop - part.start)
            columns = self.times(rows[part], np.eye(len(places)), places, False, work)
            out[part] = get(columns, rows, places)
        return out

    def whitener(self, rows: Array, variances: Array) -> Array:
        """Return the inverse Cholesky factor of some rows' covariance, with errors added."""
        if (found := self._whiteners.get(key := rows.tobytes() + variances.tobytes())) is None:
            root = np.linalg.cholesky(self.covariance(rows) + np.diag(variances + _JITTER))
            found = linalg.solve_triangular(root, np.eye(len(rows)), lower=True)
            if sum(kept.size for kept in [*self._whiteners.values()]) > _KEPT_VALUES:
                self._whiteners = {}
            self._whiteners[key] = found
        return found

    @cached_property
    def matrices(self) -> tuple[Rows, Rows, Rows]:
        """The stacked U, its transpose, and the squares of that."""
        factor = sparse.block_diag(self.factors, "csr", float).sorted_indices()
        starts, rows, entries = transposed = compressed_rows(factor.T.tocsr())
        return compressed_rows(factor), transposed, (starts, rows, entries**2)

    def ties(self, joint: bool) -> list[Array]:
        """Return the covariance of U·x and its inverse: in a window if `joint`, or in a field."""
        return self._in_time if joint else self._in_field

    @cached_property
    def _in_field(self) -> list[Array]:
        return [ties.repeat(LANES, axis=-1)[..., None, :] for ties in self._ties(1)]

    @cached_property
    def _in_time(self) -> list[Array]:
        return [ties.reshape(*ties.shape[:-1], -1, LANES) for ties in self._ties(WINDOW)]

    def _ties(self, steps: int) -> list[Array]:
        """Return (levels, variables, steps, variables, steps)."""
        lags = np.abs(np.arange(steps)[:, None] - np.arange(steps))
        ties = self.covariances[..., lags].swapaxes(2, 3)
        flat = ties.reshape(len(ties), size := ties.shape[1] * steps, size)
        flat = (1 - _TIE_JITTER) * flat + _TIE_JITTER * np.eye(size)
        return [np.ascontiguousarray(x).reshape(ties.shape) for x in (flat, np.linalg.inv(flat))]


def put(blocks: Array, rows: Array, values: Array, places: Array) -> None:
    """Write (fields, rows) into blocks, with each field in the lane of its place."""
    for b, block in enumerate(blocks.reshape(len(blocks), -1, WIDTH)):
        here = places // WIDTH == b
        block[np.ix_(rows, places[here] % WIDTH)] = values[here].T


def get(blocks: Array, rows: Array | slice, places: Array) -> Array:
    """Read what `put` writes."""
    chosen = blocks.reshape(len(blocks), -1, WIDTH)[:, rows]
    return chosen.transpose(0, 2, 1).reshape(len(blocks) * WIDTH, -1)[places]
