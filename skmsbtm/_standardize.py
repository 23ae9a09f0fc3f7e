"""Each location's training mean and spread."""

import numpy as np

from ._typing import Array


def moments(values: Array) -> tuple[Array, Array]:
    """Return each row's mean and variance. A row that varies by round-off alone has variance 0."""
    mean, variance = values.mean(axis=1), values.var(axis=1, ddof=1)
    variance[variance <= (1e-13 * mean) ** 2] = 0.0
    return mean, variance


def fill_constant(mean: Array, variance: Array) -> Array:
    """Give constant locations their scale's mean variance; or, if all are, a tiny one."""
    typical = variance.mean() or 1e-12 * np.mean(mean**2) or 1.0
    return np.where(variance > 0, variance, typical)
