"""Values that were not seen: a gap could be anything, and a value at a bound anything beyond it.

Both are drawn from the kriging model, given all that was seen of their field on this scale, and the
whole of the scale before.

Values at a bound are censored. New fields are completed by Gibbs sampling (Geman and Geman, 1984),
and training fields by stochastic EM (Celeux and Diebolt, 1985).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, ndtri, ndtri_exp

from .._geometry.layout import Layout
from .._kernels.imputation import gibbs, mean_field
from .._utils.parallel import Progress, thread_map
from .._utils.parts import Part, stored
from .._utils.random import Generators
from .._utils.typing import Array
from .covariance import Covariance
from .kriging import Likelihood
from .standardization import moments, shrunk_deviations

_NEIGHBORS = (15, 8)
_ROUNDS = 12
_SWEEPS = 30
# Dry regions sink to their true depth only slowly, and too few sweeps make it rain too often. Long
# records make do with fewer, to bound the time.
_MOST_DRY_SWEEPS = 150
_DRY_UPDATES = 25_000_000
_NEW_UPDATES = 10_000  # for each new field
_REACH = 12.0  # A quiet cell's wild value must not pass to a loud gap beside it.


class Limits(NamedTuple):
    """What is known of the unseen among (locations, fields), in the form that the kernel takes."""

    bounds: Array
    signs: Array

    @classmethod
    def of(cls, values: Array, censored: Array) -> "Limits":
        """Describe values with NaN for a gap. `censored` is −1 at an upper bound, +1 at a lower."""
        bounds = np.where(censored != 0, values, np.where(np.isnan(values), np.inf, np.nan))
        return cls(bounds, np.where(censored > 0, -1.0, 1.0))


class Imputer:
    """A Gibbs sampler for one scale, on stacked and standardised values."""

    def __init__(self, layout: Layout, covariance: Covariance, index: Array, same: int) -> None:
        weights = covariance.innovations(layout.points, index, same)
        rows, columns = np.nonzero(index >= layout.offset)
        entries = weights[rows, columns], (rows, index[rows, columns] - layout.offset)
        by_column = sparse.csc_array(entries, shape=(layout.size, layout.size))
        starts, children = by_column.indptr.astype(np.int64), by_column.indices.astype(np.int32)
        self._factor = index, weights, starts, children, by_column.data

    def fill(
        self,
        values: Array,
        limits: Limits,
        j: int,
        rng: np.random.Generator,
        fresh: bool,
        sweeps: int,
    ) -> Array:
        """Return this scale's values of field j, completed."""
        field, bounds, signs = (np.array(part[:, j]) for part in (values, *limits))
        gibbs(*self._factor, field, bounds, signs, fresh, sweeps, rng)
        return field[-len(bounds) :]

    def expect(self, values: Array, limits: Limits, j: int, sweeps: int) -> Array:
        """Return this scale's values of field j, with about the mean of each censored one."""
        field, bounds, signs = (np.array(part[:, j]) for part in (values, *limits))
        mean_field(*self._factor, field, bounds, signs, sweeps)
        return field[-len(bounds) :]


class _StochasticEM:
    """Stochastic EM for the covariance of one scale and its unseen values."""

    def __init__(
        self, layout: Layout, gaps: Array, seed: int | list[int], n_jobs: int | None, bar: Progress
    ) -> None:
        self._layout, self._gaps, self._n_jobs, self._progress = layout, gaps, n_jobs, bar
        rows, self._counts = np.arange(layout.size), layout.limit(_NEIGHBORS)
        self._likelihood = Likelihood(layout, rows, self._counts)
        self._index = layout.index(rows, self._counts, n_jobs)
        self._generators = np.random.default_rng(seed).spawn(gaps.shape[1])
        self._x: Array | None = None

    def step(self, stacked: Array, limits: Limits, sweeps: int) -> Array:
        """Fit the covariance, and then complete every field, each with its own generator."""
        first, likelihood = self._x is None, self._likelihood
        # The first stand-ins would pass for roughness, so the first fit sees around them.
        values = _smoothed(stacked, self._gaps, self._index) if first else stacked
        self._x = x = likelihood.maximize(values, self._x, 40, 1e-4, self._progress).x
        imputer = Imputer(self._layout, likelihood.covariance(x), self._index, self._counts[0])

        def fill(j: int) -> Array:
            return imputer.fill(stacked, limits, j, self._generators[j], first, sweeps)

        return np.transpose(thread_map(fill, range(len(self._generators)), self._n_jobs))


@dataclass
class GapModel(Part, name="gap_model"):
    """The kriging model that completes new fields. It has a standardisation of its own."""

    covariance: Covariance = stored("covariance")
    mean: Array = stored("float[stacked]")
    std: Array = stored("float[stacked]")
    neighbors: Sequence[int] = stored("list of int", _NEIGHBORS)
    sweeps: int = stored("int", _SWEEPS)
    reach: float = stored("float", np.inf)  # The sampler sees values clipped to this.
    _imputer: Imputer | None = None

    @classmethod
    def fit(cls, layout: Layout, values: Array, guarded: bool) -> Self:
        """Learn from a scale's complete, stacked training values."""
        n, (mean, variance) = values.shape[1], moments(values)
        parts = [part for part in np.s_[: layout.offset, layout.offset :] if len(mean[part])]
        std = np.concatenate([shrunk_deviations(mean[p], variance[p], n) for p in parts])
        likelihood = Likelihood(layout, np.arange(layout.size), layout.limit(_NEIGHBORS))
        standard = (values - mean[:, None]) / std[:, None]
        x = likelihood.maximize(standard, None, 200, 1e-5, Progress()).x
        model = cls(likelihood.covariance(x), mean, std)
        if guarded:
            model.reach = max(_REACH, np.abs(standard).max())
            model.sweeps = int(np.clip(_NEW_UPDATES // layout.size, _SWEEPS, _MOST_DRY_SWEEPS))
        return model

    def _prepared(self, layout: Layout) -> Imputer:
        if self._imputer is None:
            counts = layout.limit(self.neighbors)
            index = layout.index(np.arange(layout.size), counts)
            self._imputer = Imputer(layout, self.covariance, index, counts[0])
        return self._imputer

    def expect(self, layout: Layout, values: Array, censored: Array) -> Array:
        """Return a single scale's values, with those at a bound replaced by their means."""
        standard = ((values - self.mean[:, None]) / self.std[:, None]).clip(-self.reach, self.reach)
        imputer, limits = self._prepared(layout), Limits.of(standard, censored)
        # The draws for one field come side by side, and share the work.
        new = np.r_[True, (values[:, 1:] != values[:, :-1]).any(axis=0)]
        fields = [
            imputer.expect(standard, limits, j, self.sweeps)
            for j, is_new in enumerate(new)
            if is_new
        ]
        means = (self.mean + self.std * np.array(fields))[np.cumsum(new) - 1].T
        return np.where(censored * (means - values) > 0, means, values)

    def complete(
        self, layout: Layout, values: list[Array], censored: Array, generators: Generators
    ) -> None:
        """Draw the gaps and censored values of the last of `values`, in place."""
        imputer = self._prepared(layout)
        fine, mean, std = values[-1], self.mean[layout.offset :], self.std[layout.offset :]
        standard = (np.vstack(values) - self.mean[:, None]) / self.std[:, None]
        standard = standard.clip(-self.reach, self.reach)
        limits = Limits.of(standard[layout.offset :], censored)
        seen = np.isnan(limits.bounds)
        for rows, rng in generators:
            for j in rows.start + np.flatnonzero(~seen[:, rows].all(axis=0)):
                drawn = imputer.fill(standard, limits, j, rng, True, self.sweeps)
                drawn = mean + std * drawn
                keep = seen[:, j] | (censored[:, j] * (fine[:, j] - drawn) > 0)
                fine[:, j] = np.where(keep, fine[:, j], drawn)


def complete(
    layout: Layout,
    before: Array,
    latent: Array,
    censored: Array,
    unit: float,
    seed: Iterable[int],
    n_jobs: int | None,
    progress: Progress,
) -> Array:
    """Complete a scale's training values by stochastic EM, given the standardised scale `before`.

    Each round estimates the margins and the covariance from the completed fields, and then draws
    the unseen values again. `unit` is about the deviation of all latent values.
    """
    n, gaps = latent.shape[1], np.isnan(latent)
    # Censored values start near their mean under a normal margin with this share of them.
    dry, filled = censored != 0, latent
    for side in (-1, 1):
        share = np.clip((censored == side).sum() / (~gaps).sum(), 1e-3, 1 - 1e-3)
        filled = filled - side * unit * (censored == side) * (ndtri(share / 2) - ndtri(share))
    filled = np.where(gaps, np.nanmean(filled, axis=1, keepdims=True), filled)
    before = before - before.mean(axis=1, keepdims=True)
    before /= np.sqrt(np.sum(before**2) / max(before.size, 1)) or 1.0
    em = _StochasticEM(layout, gaps, list(seed), n_jobs, progress)
    sweeps = _SWEEPS
    if dry.any():
        sweeps = int(np.clip(_DRY_UPDATES // dry.sum(), _SWEEPS, _MOST_DRY_SWEEPS))
    for _ in range(_ROUNDS):
        mean, variance = moments(filled)
        std = shrunk_deviations(mean, variance, n)
        stacked = np.vstack([before, (filled - mean[:, None]) / std[:, None]])
        limits = Limits.of((latent - mean[:, None]) / std[:, None], censored)
        drawn = em.step(stacked, limits, sweeps)
        filled = np.where(gaps | dry, mean[:, None] + std[:, None] * drawn, latent)
    return filled


def complete_scores(
    layout: Layout,
    values: Array,
    censored: Array,
    seed: int,
    n_jobs: int | None,
    progress: Progress,
) -> Array:
    """Do as `complete` does for a single scale, whose values are known to be standard normal."""
    limits = Limits.of(values, censored)
    beyond = -censored * (ndtri_exp(log_ndtr(-censored * values) - np.log(2)))
    filled = np.nan_to_num(np.where(censored != 0, beyond, values))
    em = _StochasticEM(layout, np.isnan(values), seed, n_jobs, progress)
    for _ in range(_ROUNDS):
        filled = em.step(filled, limits, _SWEEPS)
    return filled


def _smoothed(stacked: Array, gaps: Array, index: Array) -> Array:
    """Fill each gap, in order, with the mean of its three nearest earlier values."""
    stacked = stacked.copy()
    for i in np.flatnonzero(gaps[1:].any(axis=1)) + 1:
        near = index[i, : min(i, 3)]
        stacked[index[i, -1], gaps[i]] = stacked[near][:, gaps[i]].mean(axis=0)
    return stacked
