"""Return levels, from a generalised extreme value (GEV) distribution of the annual maxima.

It is fitted by L-moments (Hosking, Wallis and Wood, 1985), which need no search, and so serve all
cells of a large grid at once.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._utils.typing import Array
from .intervals import CONFIDENCE, Error, jackknife

PERIODS = 10, 20, 50  # in years
LEAST_MAXIMA = 10
_TRIALS = 4000  # simulated records, which calibrate an interval


class ReturnLevel(NamedTuple):
    """The value that is passed once in so many years, on average."""

    values: Array  # by cell
    error: Error  # of the average over cells
    period: int
    sign: int  # −1 if it is of minima

    def interval(self, average: float) -> list[float]:
        """Return the ends of the interval around the average over cells."""
        return sorted(
            average + self.sign * self.error.size * reach(self.error.dof + 1, self.period)
        )


@cache
def reach(n: int, period: float) -> Array:
    """Return the ends of a level's interval from n maxima, in standard errors from the estimate.

    A record that happens to lack great extremes gives a low level and a small error at once, so
    Student's t would miss up to one time in five. The far end is therefore calibrated on records
    from Gumbel's distribution, as in the studentised parametric bootstrap.
    """
    if n < LEAST_MAXIMA:
        return np.full(2, np.nan)
    maxima, level = np.random.default_rng(0).gumbel(size=(n, _TRIALS)), (1 + CONFIDENCE) / 2
    errors = stats.gumbel_r.isf(1 / period) - gev_levels(maxima, [period])
    far = np.quantile(errors / jackknife(without_each_year(maxima, [period])), level)
    near = stats.t.ppf(level, n - 1)
    return np.array([-near, max(near, far)])


def gev_levels(maxima: Array, periods: Sequence[float]) -> Array:
    """Turn (years, …) into (periods, …). A cell with too few maxima gets NaN."""
    ordered, n = np.sort(maxima, axis=0), np.isfinite(maxima).sum(axis=0)  # Gaps come last.
    rank = np.arange(len(maxima)).reshape(-1, *[1] * n.ndim)
    n, least = np.where(n < 3, np.nan, n), np.fmin.reduce(maxima, axis=0, initial=np.inf)
    x = np.nan_to_num(ordered - least)
    weights = 1, rank / (n - 1), rank * (rank - 1) / ((n - 1) * (n - 2))
    b0, b1, b2 = ((weight * x).sum(axis=0) / n for weight in weights)  # probability-weighted
    scale = 2 * b1 - b0
    skewness = (6 * b2 - 6 * b1 + b0) / np.where(scale > 0, scale, 1)
    c = 2 / (3 + skewness) - np.log(2) / np.log(3)
    shape = 7.8590 * c + 2.9554 * c**2  # Hosking's k, which is positive for a bounded tail
    shape = np.where(np.abs(shape) < 1e-6, 1e-6, shape)  # Gumbel's distribution is the limit.
    rate = -np.log1p(-1 / np.reshape(periods, (-1, *rank.shape[1:])))
    return least + b0 + scale * (1 - rate**shape / special.gamma(1 + shape)) / (1 - 2**-shape)


def long_enough(maxima: Array) -> Array:
    """Blank the cells of (years, …) that have too few years for a fit."""
    return np.where(np.isfinite(maxima).sum(axis=0) >= LEAST_MAXIMA, maxima, np.nan)


def without_each_year(maxima: Array, periods: Sequence[float]) -> Array:
    """Return the (years, periods, …) levels that come of leaving out each year in turn."""
    return np.array([gev_levels(np.delete(maxima, i, 0), periods) for i in range(len(maxima))])


def errors_of_average(maxima: Array, periods: Sequence[float]) -> list[Error]:
    """Return the error of each level's average over (years, members, cells).

    A year is left out everywhere at once, as one storm or heat wave strikes many cells.
    """
    maxima = long_enough(maxima).reshape(len(maxima), -1)
    if not (seen := np.isfinite(maxima)).any():
        return [Error(np.nan, 0)] * len(periods)
    levels = without_each_year(maxima[seen.any(axis=1)][:, seen.any(axis=0)], periods)
    return [Error(float(size), len(levels) - 1) for size in jackknife(levels.mean(axis=2))]
