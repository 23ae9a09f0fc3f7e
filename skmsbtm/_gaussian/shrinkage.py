"""Regressing each value on its neighbours, from sample covariances shrunk to a stationary one.

The blend is the posterior of a conjugate normal-inverse-gamma prior, as in Kidd and Katzfuss
(2022). Gaps and censored values are completed by stochastic EM (Celeux and Diebolt, 1985).
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._geometry.layout import Layout, sample_rows
from .._utils.optimize import Solution
from .._utils.parallel import Progress, as_slice, chunks, spread_over, thread_map
from .._utils.typing import Array
from .factor import Factor
from .stationary import START, Stationary, innovations

# The fields that the stationary covariance is worth. Completed values tell less than seen ones, so
# it grows with their share.
_PRIOR_FIELDS = 12, 80
_SAMPLED_ROWS = 96  # to which it is fitted
_CHUNK_VALUES = 2**16
# EM comes close on a few fields, and ends on more. Dry regions sink to their true depth only
# slowly, so sweeps matter more than fields.
_FIRST_FIELDS, _FIRST_ROUNDS = 128, 5
_LATER_FIELDS, _LATER_VALUES, _LATER_ROUNDS = 2048, 5 * 2**20, 3
_SWEEPS, _FRESH_SWEEPS, _ROUND_ITERATIONS = 8, 24, 3
_DRY_RANGE = 0.25  # of the domain


class Regressions(NamedTuple):
    """A fit, and the fields that it learnt from."""

    weights: Array  # the rows of U, in single precision, at the index
    stationary: Solution
    prior_fields: float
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
    _present: Array = field(init=False)  # which entries of the index count
    _worth: float = field(init=False)
    _censored: bool = field(init=False)

    def fit(self, seen: Array, censored: Array, seed: list[int], max_iter: int) -> Regressions:
        """Learn from (fields, cells), with NaN for a gap.

        If some values must be completed, a chain's long record is thinned to a budget.
        """
        # A constant cell would pass for roughness, so it neither has neighbours nor is one.
        varying, gaps = np.empty(len(self.rank), bool), np.isnan(seen)
        unknown = censored.any(axis=0) | (gaps.sum(axis=0) > len(seen) - 2)
        varying[self.rank] = (np.fmax.reduce(seen) > np.fmin.reduce(seen)) | unknown
        self._present = (self.index >= 0) & varying[self.index] & varying[self.index[:, -1:]]
        self._present[:, -1] = True
        unseen = np.count_nonzero(gaps | (censored != 0)) / seen.size
        del gaps
        least, most = _PRIOR_FIELDS
        self._worth = float(least / max((1 - unseen) ** 2, least / most))
        self._censored = bool(censored.any())
        if unseen:
            return self._complete(seen, censored, np.random.default_rng(seed))
        values = np.empty(seen.shape[::-1], np.float32)
        for part in chunks(len(seen), 64):
            values[self.rank, part] = seen[part].T
        return self._regress(values, START, max_iter, True)

    def _complete(self, seen: Array, censored: Array, rng: np.random.Generator) -> Regressions:
        """Draw the unseen values and fit to them, in turn."""
        most = int(np.clip(_LATER_VALUES // len(self.rank), _FIRST_FIELDS, _LATER_FIELDS))
        most = most if self.scores else len(seen)
        stages = [(_FIRST_FIELDS, _FIRST_ROUNDS), (most, _LATER_ROUNDS)]
        if min(len(seen), most) <= 2 * _FIRST_FIELDS:
            stages = [(most, 2 * _FIRST_ROUNDS)]
        fit = self._regress(np.zeros((len(self.rank), 0), np.float32), START, 0, False)
        for count, rounds in stages:
            rows = as_slice(spread_over(len(seen), count))
            known, values = (seen[rows], censored[rows]), None
            for turn in range(rounds):
                sweeps, last = _SWEEPS if turn else _FRESH_SWEEPS, turn == rounds - 1
                factor = Factor.of(self.index, fit.weights, self.rank)
                values = factor.complete(*known, rng, sweeps, values)
                del factor  # On a large grid, two of them take much memory.
                fit = self._regress(values, fit.stationary.x, _ROUND_ITERATIONS, last)
        return fit._replace(stationary=Solution(fit.stationary.x, rounds, True))

    def _regress(self, values: Array, x: Array, max_iter: int, last: bool) -> Regressions:
        """Fit the stationary covariance from the parameters x, and then the regressions.

        Only the `last` fit needs its evidence.
        """
        n, columns = max(values.shape[1] - (not self.scores), 0), self.index.shape[1]
        solution, weights = Solution(x, 0, True), np.empty(self.index.shape, np.float32)
        if max_iter:
            eligible = np.union1d(0, np.flatnonzero(self._present[:, :-1].any(axis=1)))
            rows = sample_rows(eligible, _SAMPLED_ROWS)[0]
            solution = self._at(rows).fit(_products(values, self.index[rows]) / n, x, max_iter)
        # What completed scores lack of their variance is the depth of large dry regions. Scaling
        # them up would make draws rough, so a smooth Cauchy covariance makes up for it.
        lacking = max(n - np.einsum("ij,ij->i", values, values).mean(), 0) * self._censored

        def regress(part: slice) -> float:
            self.progress.advance()
            local = self._at(part)
            prior = self._worth * local.covariances(solution.x)
            products = _products(values, self.index[part])
            if lacking:
                products += lacking / (1 + (local.distances / _DRY_RANGE) ** 2)
            blend = prior + local.masked(products, 0.0)
            scale = np.einsum("rii->ri", blend) if self.scores else n + self._worth
            weights[part] = innovations(blend) * np.sqrt(scale)
            return _evidence(prior, blend, self._worth, n) if last else np.nan

        parts = chunks(len(weights), _CHUNK_VALUES // 2 // columns**2)
        evidence = sum(thread_map(regress, parts, self.n_jobs))
        return Regressions(weights, solution, self._worth, evidence, n, values)

    def _at(self, rows: Array | slice) -> Stationary:
        return Stationary.at(self.layout.points, self.index[rows], self._present[rows], self.n_same)


def _products(values: Array, index: Array) -> Array:
    """Return Σvvᵀ over the fields, for the values v at each row of an index."""
    out = np.empty((len(index), index.shape[1], index.shape[1]))
    for part in chunks(len(index), _CHUNK_VALUES // max(index.shape[1] * values.shape[1], 1)):
        near = values[index[part]].astype(float)
        np.matmul(near, near.mT, out=out[part])
    return out


def _evidence(prior: Array, blend: Array, dof: float, n: int) -> float:
    """Return the log marginal likelihood of some regressions on n fields, for a prior of `dof`."""
    before, after = (np.log(np.einsum("rii->ri", np.linalg.cholesky(c))) for c in (prior, blend))
    each = gammaln((dof + n) / 2) - gammaln(dof / 2) - n / 2 * np.log(np.pi)
    each += (before - after)[:, :-1].sum(axis=1) + dof * before[:, -1] - (dof + n) * after[:, -1]
    return float(each.sum())
