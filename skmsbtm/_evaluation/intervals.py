"""How far a change or a gain could come from the chance of a short period, and of few members.

Each period is cut into batches of whole years, and an index is taken in each. Their scatter gives
its standard error, as in the method of batch means, and Welch's t test the interval.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._utils.typing import Array

CONFIDENCE = 0.95
LEAST_YEARS = 3
# Successive years are not quite independent, so a batch holds two or more where there are enough.
_BATCHES = 4, 10
_TREND_BATCHES = 5  # With this many, a trend within the period is not counted as chance.
LEAST_STEPS = 20  # for the interval of a gain
_BLOCK_STEPS = 30  # in a block of scores, where there are enough for four


class Error(NamedTuple):
    """A standard error, and its degrees of freedom."""

    size: float
    dof: int

    @classmethod
    def of(cls, values: Array) -> "Error":
        """Return that of the mean of some batches' values."""
        at = np.flatnonzero(np.isfinite(values))
        if len(at) < LEAST_YEARS:
            return cls(np.nan, 0)
        basis = np.vander(at, 1 + (len(at) >= _TREND_BATCHES))
        residuals = values[at] - basis @ np.linalg.lstsq(basis, values[at])[0]
        dof = len(at) - basis.shape[1]
        return cls(float(np.sqrt(residuals @ residuals / dof / len(at))), dof)

    @property
    def half_width(self) -> float:
        """Half the interval, or NaN."""
        return float(stats.t.ppf((1 + CONFIDENCE) / 2, self.dof or np.nan) * self.size)


def year_batches(times: Array) -> list[Array]:
    """Return the steps of each batch. Years count from the first step, and a stub is left out."""
    year = np.floor(times - times.min() + 1e-3).astype(int)
    years, counts = np.unique(year, return_counts=True)
    whole = years[counts >= 0.8 * np.median(counts)]
    return [np.flatnonzero(np.isin(year, batch)) for batch in batched(whole)]


def batched(years: Array) -> list[Array]:
    """Cut successive years into batches."""
    count = min(len(years), np.clip(len(years) // 2, *_BATCHES))
    return np.array_split(years, count) if count else []


def half_width(past: Error, future: Error) -> float:
    """Return half the interval of two periods' difference, or NaN if one is too short."""
    if not (past.dof and future.dof):
        return np.nan
    return float(welch([past.size, future.size], [past.dof, future.dof]))


def welch(errors: ArrayLike, dofs: ArrayLike) -> Array:
    """Return half the interval of a sum, given its independent terms along the first axis."""
    variances = np.square(errors)
    total = variances.sum(axis=0)
    shares = np.where(total > 0, variances, 1) / np.where(total > 0, total, 1)
    return stats.t.ppf(
        (1 + CONFIDENCE) / 2, 1 / (shares**2 / np.asarray(dofs)).sum(axis=0)
    ) * np.sqrt(total)


def relative_half_width(means: tuple[float, float], past: Error, future: Error) -> float:
    """Return half the interval of the change between two means, in percent of the first."""
    base = means[0] or np.nan
    return 100 * half_width(past._replace(size=means[1] / base * past.size), future) / abs(base)


def jackknife(estimates: Array) -> Array:
    """Return the standard error, from (n, …) estimates that each lack one of n observations."""
    known = np.ma.masked_invalid(estimates)
    return np.ma.filled(np.ma.sqrt((known.count(axis=0) - 1) * known.var(axis=0)), np.nan)


def gain(model: Array, baseline: Array) -> tuple[float, float]:
    """Return the share by which a score is below a baseline's, and half its interval.

    Both hold each step's total, in the order of time. Weather persists, so the steps are summed in
    a few long blocks, which are nearly independent. The ratio's error is the delta method's.
    """
    total = baseline.sum() or np.nan
    ratio = float(model.sum() / total)
    if len(model) < LEAST_STEPS:
        return 1 - ratio, np.nan
    count = int(np.clip(len(model) // _BLOCK_STEPS, *_BATCHES))
    blocks = [block.sum() for block in np.array_split(model - ratio * baseline, count)]
    return 1 - ratio, Error(np.std(blocks, ddof=1) * count**0.5 / total, count - 1).half_width
