"""Draws of a Gaussian field, given some of its values.

This is Matheron's update, or conditioning by kriging (Journel and Huijbregts, 1978): a free draw is
moved by the kriged difference between it and the observations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._kernels import conditioning
from .._kernels.lanes import LANES
from .._kernels.triangular import WIDTH, Rows
from .._utils.notes import note
from .._utils.parallel import chunks, n_threads, thread_map
from .._utils.typing import Array
from .factor import aligned_blocks, compressed_rows
from .observations import Observations, Sampler
from .roughness import Roughness

WINDOW = 32  # steps that are kriged together
_EXACT = 1e12  # the precision of a value that has no error
_TOLERANCE = 1e-6  # of the mean squared error, in conditional variances
_MOST_ITERATIONS = 2000
_JITTER = 1e-4  # on the ties, of which a smooth process or a twin variable makes singular ones
_WORK_VALUES = 2**26  # of all threads


class Window(NamedTuple):
    """Fields that are kriged together, and the share of the result that each takes."""

    fields: Array
    places: Array  # in time, from 0 to WINDOW − 1
    weights: Array


@dataclass
class Gaussian:
    """Variables x for which the rows of U·x are independent, apart from those of equal rank.

    Each variable has a factor U of one size. Values are stacked: a variable's rows, then the next.
    """

    factors: Sequence[sparse.csr_array]
    levels: Array  # of each rank
    covariances: Array  # of U·x, as (levels, variables, variables, lags), up to WINDOW lags
    kurtosis: Sequence[float] = ()  # of each variable, for `Roughness`

    @classmethod
    def of(cls, factor: sparse.csr_array) -> Self:
        """Describe independent fields of one variable."""
        return cls([factor], np.zeros(factor.shape[0], np.intp), np.ones((1, 1, 1, 1)))

    def condition(
        self,
        draws: Array,
        seen: Observations,
        keys: Array,
        *,
        windows: Sequence[Window] = (),
        wanted: Array | None = None,
        antithetic: bool = False,
        n_jobs: int | None = 1,
    ) -> None:
        """Condition free (fields, members, rows) in place, or at least the `wanted` fields.

        `keys` are (fields, members, words) of seeds. Whatever share of a field no window takes is
        kriged alone. If `antithetic`, members come in pairs of opposite signs.
        """
        completed = self._sampler.complete(seen, keys, n_jobs)
        misfits = completed - draws[..., seen.rows] - seen.errors(keys, antithetic)
        misfits, members = np.nan_to_num(misfits, copy=False), draws.shape[1]
        precision = ~np.isnan(seen.values) / np.maximum(seen.variances, 1 / _EXACT)
        alone: Array = np.where(precision.any(axis=1), 1.0, 0.0)
        if wanted is not None:
            alone[np.setdiff1d(np.arange(len(alone)), wanted)] = 0
        for window in windows:
            alone[window.fields] -= window.weights * (alone[window.fields] > 0)
        field, member = np.divmod(np.flatnonzero(alone.repeat(members)), members)

        def apart(part: slice) -> bool:
            at, places = (field[part], member[part]), np.arange(part.stop - part.start)
            shifts, done = self._krige(seen.rows, misfits[at], precision[at[0]], places, False)
            for i, j, shift in zip(*at, shifts, strict=True):
                draws[i, j] += alone[i] * shift
            return done

        def together(j: int) -> bool:
            converged = True
            for fields, places, weights in windows:
                task = seen.rows, misfits[fields, j], precision[fields], places
                shifts, done = self._krige(*task, True)
                for i, weight, shift in zip(fields, weights, shifts, strict=True):
                    draws[i, j] += weight * shift
                converged &= done
            return converged

        threads = min(n_threads(n_jobs), max(_WORK_VALUES // (9 * WINDOW * draws.shape[2]), 1))
        done = thread_map(apart, chunks(len(field), WIDTH), threads)
        done += thread_map(together, range(members if windows else 0), threads)
        message = "The kriging of known values did not converge in {count} [solve|solves]."
        note(f"{message} Are their errors stated?", done.count(False))
        fields = range(len(draws)) if wanted is None else wanted.tolist()
        if self._roughness:
            thread_map(lambda i: self._adapt(draws[i], seen.take(i)), fields, n_jobs)

    def _adapt(self, draws: Array, seen: Observations) -> None:
        """Give one field's (members, rows) the roughness that its observations have."""
        known, exact = np.zeros((2, len(self.factors), len(self.levels)), bool)
        known.flat[seen.rows] = present = ~np.isnan(seen.values)
        exact.flat[seen.rows] = present & (seen.censored == 0) & (seen.variances == 0)
        by_variable = draws.reshape(len(draws), *known.shape).transpose(1, 2, 0)
        for v, roughness in self._roughness.items():
            roughness.adapt(by_variable[v], known[v], exact[v], self.kurtosis[v])

    @cached_property
    def _roughness(self) -> dict[int, Roughness]:
        return {v: Roughness(self.factors[v]) for v, k in enumerate(self.kurtosis) if k}

    def _krige(
        self, rows: Array, misfits: Array, precision: Array, places: Array, joint: bool
    ) -> tuple[list[Array], bool]:
        """Return each field's kriged misfits, and whether they have converged."""
        blocks, size = WINDOW // WIDTH if joint else 1, len(self.factors) * len(self.levels)
        work = aligned_blocks(9 * blocks, size).reshape(9, blocks, size, 4, LANES)
        block, lane = np.divmod(places, WIDTH)
        x, weights = work[:2].reshape(2, blocks, size, WIDTH)
        for out, values in (x, misfits), (weights, precision):
            for b in range(blocks):
                out[b][np.ix_(rows, lane[block == b])] = values[block == b].T
        tolerance = _TOLERANCE * size * (WINDOW if joint else 1)
        covariance, inverse = self._in_time if joint else self._in_field
        model = self.levels, covariance, inverse
        turns = conditioning.krige(self._matrices, *model, work, tolerance, _MOST_ITERATIONS)
        return [x[b, :, j] for b, j in zip(block, lane, strict=True)], turns < _MOST_ITERATIONS

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.factors, self.covariances[self.levels, ..., 0])

    @cached_property
    def _matrices(self) -> tuple[Rows, Rows, Rows]:
        """The stacked U, its transpose, and the squares of that."""
        factor = sparse.block_diag(self.factors, "csr", float).sorted_indices()
        starts, rows, entries = transposed = compressed_rows(factor.T.tocsr())
        return compressed_rows(factor), transposed, (starts, rows, entries**2)

    @cached_property
    def _in_field(self) -> list[Array]:
        return [ties.repeat(LANES, axis=-1)[..., None, :] for ties in self._ties(1)]

    @cached_property
    def _in_time(self) -> list[Array]:
        return [ties.reshape(*ties.shape[:-1], -1, LANES) for ties in self._ties(WINDOW)]

    def _ties(self, steps: int) -> list[Array]:
        """Return the covariance of U·x and its inverse, as (levels, variables, steps, and both)."""
        lags = np.abs(np.arange(steps)[:, None] - np.arange(steps))
        ties = self.covariances[..., lags].swapaxes(2, 3)
        flat = ties.reshape(len(ties), size := ties.shape[1] * steps, size)
        flat = (1 - _JITTER) * flat + _JITTER * np.eye(size)
        return [np.ascontiguousarray(x).reshape(ties.shape) for x in (flat, np.linalg.inv(flat))]


def windows_in_time(
    series: Array, steps: Array, known: Array, wanted: Array, length: int
) -> list[Window]:
    """Return the windows of `length` steps that the `wanted` fields need.

    Windows are fixed in time and overlap by half, and each fades into the next, so that they leave
    no seam. One in which the same values are `known` in every field is left out: there the
    neighbours in time say next to nothing that the field's own values do not.
    """
    half, found = length // 2, []
    starts = steps[wanted] // half * half - [[0], [half]]
    for key, start in sorted({*zip(np.tile(series[wanted], 2), starts.ravel(), strict=True)}):
        fields = np.flatnonzero((series == key) & (steps >= start) & (steps < start + length))
        if (known[fields] != known[fields[0]]).any():
            places = steps[fields] - start
            found.append(Window(fields, places, 1 - np.abs(places + 0.5 - half) / half))
    return found
