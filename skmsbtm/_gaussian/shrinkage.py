"""Regressing each value on its neighbours, from sample covariances shrunk to a stationary one.

The blend is the posterior of a conjugate normal-inverse-gamma prior, as in Kidd and Katzfuss
(2022). Gaps and censored values are completed by stochastic EM (Celeux and Diebolt, 1985).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._geometry.layout import Layout, sample_rows
from .._utils.optimize import Solution
from .._utils.parallel import Progress, chunks, spread_over, thread_map
from .._utils.typing import Array
from .factor import Factor
from .stationary import START, Stationary, innovations

_PRIOR_FIELDS = 20  # what the stationary covariance is worth
_SAMPLED_ROWS = 128  # to which it is fitted
_CHUNK_VALUES = 2**17
# EM comes close on a few fields. Then all of them take as many rounds as the budget allows.
_FIRST_FIELDS, _FIRST_ROUNDS = 128, 8
_LATER_ROUNDS, _LATER_VALUES = (2, 6), 2**22
_SWEEPS, _FRESH_SWEEPS, _ROUND_ITERATIONS = 5, 10, 3


class Regressions(NamedTuple):
    """A fit, and the fields that it learnt from."""

    weights: Array  # the rows of U, in single precision, at the index
    stationary: Solution
    evidence: float
    n: int  # the fields, less one if their mean was estimated
    values: Array  # complete, as (stacked locations, fields)


@dataclass
class Shrinkage:
    """The fit of one scale. Its fields are centred, and about as large in all cells."""

    layout: Layout
    index: Array
    n_same: int
    rank: Array  # each cell's stacked position
    scores: bool  # whether the mean is known to be 0 and the variance 1, and neither is estimated
    n_jobs: int | None
    progress: Progress

    def fit(self, seen: Array, censored: Array, seed: list[int], max_iter: int) -> Regressions:
        """Learn from (fields, cells), with NaN for a gap."""
        # A constant cell would pass for roughness, so it neither has neighbours nor is one.
        varying = np.empty(len(self.rank), bool)
        varying[self.rank] = (np.fmax.reduce(seen) != np.fmin.reduce(seen)) | censored.any(axis=0)
        present = (self.index >= 0) & varying[self.index] & varying[self.index[:, -1:]]
        present[:, -1], x = True, START
        if not (censored.any() or np.isnan(seen.sum())):
            values = np.empty(seen.shape[::-1], np.float32)
            for part in chunks(len(seen), 64):
                values[self.rank, part] = seen[part].T
            return self._regress(values, present, x, max_iter, True)
        rng, few = np.random.default_rng(seed), spread_over(len(seen), _FIRST_FIELDS)
        stages = [(few if len(few) < len(seen) else np.s_[:], _FIRST_ROUNDS)]
        later = int(np.clip(_LATER_VALUES // seen.size, *_LATER_ROUNDS))
        stages = [*stages, (np.s_[:], later)] if len(few) < len(seen) else [(np.s_[:], 12)]
        weights = self._regress(np.zeros((len(varying), 0), np.float32), present, x, 0).weights
        for rows, rounds in stages:
            known, start = (seen[rows], censored[rows]), None
            for turn in range(rounds):
                sweeps = _FRESH_SWEEPS if start is None else _SWEEPS
                start = Factor.of(self.index, weights, self.rank).complete(
                    *known, rng, sweeps, start
                )
                found = self._regress(start, present, x, _ROUND_ITERATIONS, turn == rounds - 1)
                weights, x = found.weights, found.stationary.x
        return found._replace(stationary=Solution(x, rounds, True))

    def _regress(
        self, values: Array, present: Array, x: Array, max_iter: int, final: bool = False
    ) -> Regressions:
        """Fit the stationary covariance from the parameters x, and then the regressions."""
        n, columns = max(values.shape[1] - (not self.scores), 0), self.index.shape[1]

        def stationary(rows: Array | slice) -> Stationary:
            return Stationary.at(self.layout.points, self.index[rows], present[rows], self.n_same)

        solution = Solution(x, 0, True)
        eligible = np.flatnonzero(present[:, :-1].any(axis=1))
        if max_iter:
            rows = sample_rows(np.union1d(0, eligible), _SAMPLED_ROWS)[0]
            solution = stationary(rows).fit(_products(values, self.index[rows]) / n, x, max_iter)
        weights = np.empty(self.index.shape, np.float32)

        def regress(part: slice) -> float:
            self.progress.advance()
            local = stationary(part)
            prior = _PRIOR_FIELDS * local.covariances(solution.x)
            blend = prior + local.masked(_products(values, self.index[part]), 0.0)
            scale = np.einsum("rii->ri", blend) if self.scores else n + _PRIOR_FIELDS
            weights[part] = innovations(blend) * np.sqrt(scale)
            return _evidence(prior, blend, n) if final else np.nan

        parts = chunks(len(weights), _CHUNK_VALUES // 2 // columns**2)
        evidence = sum(thread_map(regress, parts, self.n_jobs))
        return Regressions(weights, solution, evidence, n, values)


def _products(values: Array, index: Array) -> Array:
    """Return Σvvᵀ over the fields, for the values v at each row of an index."""
    out = np.empty((len(index), index.shape[1], index.shape[1]))
    for part in chunks(len(index), _CHUNK_VALUES // max(index.shape[1] * values.shape[1], 1)):
        near = values[index[part]].astype(float)
        np.matmul(near, near.mT, out=out[part])
    return out


def _evidence(prior: Array, blend: Array, n: int) -> float:
    """Return the log marginal likelihood of some regressions on n fields."""
    before, after = (np.log(np.einsum("rii->ri", np.linalg.cholesky(c))) for c in (prior, blend))
    dof = _PRIOR_FIELDS
    each = gammaln((dof + n) / 2) - gammaln(dof / 2) - n / 2 * np.log(np.pi)
    each += (before - after)[:, :-1].sum(axis=1) + dof * before[:, -1] - (dof + n) * after[:, -1]
    return float(each.sum())
