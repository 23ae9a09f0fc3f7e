"""Draws of a Gaussian field, given some of its values.

This is Matheron's update, or conditioning by kriging (Journel and Huijbregts, 1978): a free draw is
moved by the kriged difference between it and the observations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._kernels.triangular import WIDTH
from .._utils.notes import note
from .._utils.parallel import chunks, n_threads, thread_map
from .._utils.typing import Array
from . import censoring
from .observations import Observations
from .roughness import Roughness
from .solvers import from_covariance, from_precision
from .stacked import MOST_DENSE, WINDOW, Stacked

_USUAL, _OUTLYING = 2.5, 4.0  # deviations: of a value alone, and given the others
_WORK_VALUES = 2**26  # of all threads


class Window(NamedTuple):
    """Fields that are kriged together, and the share of the result that each takes."""

    fields: Array
    places: Array  # in time, from 0 to WINDOW − 1
    weights: Array


@dataclass
class Gaussian(Stacked):
    """Fields that can be conditioned."""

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
        present, fields = ~np.isnan(seen.values), np.arange(len(draws))
        counts, wanted = present.sum(axis=1), fields if wanted is None else wanted
        scarce = counts <= self.few
        self._expect(seen)
        misfits = censoring.complete(self, seen, keys, n_jobs)
        misfits -= draws.take(seen.rows, axis=2) + seen.errors(keys, antithetic)
        np.copyto(misfits, 0, where=~present[:, None])
        variances, members = np.where(present, seen.variances, np.inf), draws.shape[1]

        def shift(i: Array, j: Array, weights: Array, places: Array | None) -> bool:
            solve = from_covariance if scarce[i].all() else from_precision
            shifts, converged = solve(self, seen.rows, misfits[i, j], variances[i], places)
            for field, member, weight, values in zip(i, j, weights, shifts, strict=True):
                draws[field, member] += weight * values
            return converged

        alone, tasks = np.isin(fields, wanted) * np.sign(counts, dtype=float), []
        for window in windows:
            alone[window.fields] -= window.weights * (alone[window.fields] > 0)
        for chosen in scarce, ~scarce:
            i, j = np.divmod(np.flatnonzero((alone * chosen).repeat(members)), members)
            tasks += [(i[part], j[part], alone[i[part]], None) for part in chunks(len(i), WIDTH)]
        threads = min(n_threads(n_jobs), max(_WORK_VALUES // (9 * WINDOW * self.size), 1))
        done = thread_map(lambda task: shift(*task), tasks, threads)
        for at, places, weights in windows:  # One after another, as they overlap.
            run = partial(shift, at, weights=weights, places=places)
            done += thread_map(run, [np.full(len(at), j) for j in range(members)], threads)
        message = "The kriging of known values did not converge in {count} [solve|solves]."
        note(f"{message} State their errors.", done.count(False))
        if self._roughness:
            thread_map(lambda i: self._adapt(draws[i], seen.take(i)), wanted.tolist(), n_jobs)

    def _expect(self, seen: Observations) -> None:
        """Find the covariance of the few observations at once, if fields mostly share them."""
        present = ~np.isnan(seen.values)
        dense = present[present.sum(axis=1) <= censoring.few(self)]
        if (union := dense.any(axis=0)).sum() <= min(dense.sum() // 2, MOST_DENSE):
            self.expect(seen.rows[union])

    def discount_outliers(self, seen: Observations, n_jobs: int | None) -> None:
        """Add to the error of readings that are far from zero and from what the others say.

        This is the buddy check of data assimilation, for variables of variance 1. A station that
        has moved would otherwise drag all that it was once tied to. The further out it is, the less
        it counts. Among many readings, one can reach only its neighbours, and is left alone.
        """
        self._expect(seen)
        usable = ~np.isnan(seen.values) & (seen.censored == 0)
        doubts = np.where(usable, np.abs(seen.values) - _USUAL, 0).clip(0, 1)

        def check(i: int) -> None:
            whitener = self.whitener(seen.rows[at := usable[i]], seen.variances[i, at])
            precision = (whitener**2).sum(axis=0)  # of each, given the others
            squares = (whitener @ seen.values[i, at] @ whitener) ** 2 / precision
            seen.variances[i, at] += (
                doubts[i, at] * np.maximum(squares / _OUTLYING**2 - 1, 0) / precision
            )

        few = usable.sum(axis=1) <= censoring.few(self)
        thread_map(check, np.flatnonzero(doubts.any(axis=1) & few).tolist(), n_jobs)

    def _adapt(self, draws: Array, seen: Observations) -> None:
        """Give one field's (members, rows) the roughness that its observations have."""
        known, exact = np.zeros((2, len(self.factors), len(self.levels)), bool)
        known.flat[seen.rows] = present = ~np.isnan(seen.values)
        exact.flat[seen.rows] = present & (seen.censored == 0) & (seen.variances == 0)
        by_variable = draws.reshape(len(draws), *known.shape).swapaxes(0, 1)
        for v, roughness in self._roughness.items():
            roughness.adapt(by_variable[v], known[v], exact[v], self.kurtosis[v])

    @cached_property
    def _roughness(self) -> dict[int, Roughness]:
        return {v: Roughness(self.factors[v]) for v, k in enumerate(self.kurtosis) if k}


def windows_in_time(
    series: Array, steps: Array, known: Array, wanted: Array, length: int, overlap: int
) -> list[Window]:
    """Return the windows of `length` steps that the `wanted` fields need.

    Windows are fixed in time, and each fades into the next over their `overlap`, so that they leave
    no seam. One in which the same values are `known` in every field is left out: there the
    neighbours in time say next to nothing that the field's own values do not.
    """
    stride, found = length - overlap, []
    starts = (steps[wanted] - [[0], [overlap]]) // stride * stride
    for key, start in sorted({*zip(np.tile(series[wanted], 2), starts.ravel(), strict=True)}):
        fields = np.flatnonzero((series == key) & (steps >= start) & (steps < start + length))
        if (known[fields] != known[fields[0]]).any():
            places = steps[fields] - start
            inside = np.minimum(places + 0.5, length - places - 0.5)
            found.append(Window(fields, places, np.minimum(inside / overlap, 1)))
    return found
