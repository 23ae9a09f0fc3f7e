"""How far a change could come from the chance of a short period, and of few members.

Each period is cut into batches of whole years, and an index is taken in each. Their scatter gives
its standard error, as in the method of batch means, and Welch's t test the interval.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._utils.typing import Array

CONFIDENCE = 0.95
LEAST_YEARS = 3
# Successive years are not quite independent, so a batch holds two or more where there are enough.
_BATCHES = 4, 10
_TREND_BATCHES = 5  # With this many, a trend within the period is not counted as chance.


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
    variances = np.array([past.size, future.size]) ** 2
    if not variances.any():
        return 0.0
    shares = variances / variances.sum()
    dof = 1 / (shares**2 / [past.dof, future.dof]).sum()
    return float(stats.t.ppf((1 + CONFIDENCE) / 2, dof) * np.sqrt(variances.sum()))
