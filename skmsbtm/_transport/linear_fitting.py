"""Fitting the linear map: to the user's fields, or to the chain's normal scores."""

import numpy as np

from .._gaussian.factor import Factor
from .._gaussian.shrinkage import Shrinkage
from .._gaussian.standardization import Standardization, shrunk_deviations
from .._geometry.layout import Layout
from .._utils.parallel import Progress
from .._utils.typing import Array
from .fitting import Settings
from .linear import LinearScale
from .training import warn_of_zeros

_EXACT_CELLS = 2048  # With more, variances are left as the regressions give them: nearly one.


def _shrinkage(
    settings: Settings, layout: Layout, rank: Array, scores: bool, progress: Progress
) -> Shrinkage:
    counts, n_jobs = layout.limit(settings.caps), settings.solver.n_jobs
    index = layout.index(np.arange(layout.size), counts, n_jobs)
    return Shrinkage(layout, index, counts[0], rank, scores, n_jobs, progress)


def _standardization(layout: Layout, fields: Array, pooled: bool) -> Standardization:
    values = fields.T[layout.order]
    mean, variance = np.nanmean(values, axis=1), np.nanvar(values, axis=1, ddof=1)
    variance[variance <= (1e-13 * mean) ** 2] = 0.0
    if pooled:
        variance[:] = variance.mean()
    n = int(np.median((~np.isnan(values)).sum(axis=1)))
    return Standardization(
        layout.order, mean, shrunk_deviations(mean, variance, n), fields.shape[1]
    )


def fit_fields(
    settings: Settings, layouts: list[Layout], fields: list[Array], seed: int, progress: Progress
) -> list[LinearScale]:
    """Fit each scale, given the completed one before."""
    scales, before = [], np.empty((0, len(fields[0])), np.float32)
    for r, (layout, given) in enumerate(zip(layouts, fields, strict=True)):
        warn_of_zeros(given.T[layout.order], r)
        margins = _standardization(layout, given, not settings.standardize)
        seen = np.hstack([before.T, margins.encode(given).T], dtype=np.float32)
        problem = _shrinkage(settings, layout, np.arange(seen.shape[1]), False, progress)
        fit = problem.fit(seen, np.zeros(seen.shape, np.int8), [seed, r], settings.solver.max_iter)
        scales.append(LinearScale.of(margins, layout, problem.index, problem.n_same, fit))
        before = fit.values[layout.offset :]
    return scales


def fit_scores(
    settings: Settings, layout: Layout, seen: Array, censored: Array, seed: int, progress: Progress
) -> tuple[LinearScale, Array]:
    """Fit one scale whose cells are standard normal. Also return its completed, ordered values."""
    size, seen = layout.size, np.ascontiguousarray(seen, np.float32)
    problem = _shrinkage(settings, layout, np.argsort(layout.order), True, progress)
    fit, index = problem.fit(seen, censored, [seed], settings.solver.max_iter), problem.index
    if size <= _EXACT_CELLS:
        fit.weights[:] *= np.sqrt(Factor.of(index, fit.weights).variances())[index]
    margins = Standardization(layout.order, np.zeros(size), np.ones(size), size)
    return LinearScale.of(margins, layout, index, problem.n_same, fit), fit.values
