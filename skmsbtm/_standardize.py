"""Each location's training mean and spread."""

import numpy as np
from scipy.special import polygamma

from ._typing import Array


def moments(values: Array) -> tuple[Array, Array]:
    """Return each row's mean and variance. A row that varies by round-off alone has variance 0."""
    mean, variance = values.mean(axis=1), values.var(axis=1, ddof=1)
    variance[variance <= (1e-13 * mean) ** 2] = 0.0
    return mean, variance


def deviations(mean: Array, variance: Array, n: int, weight: float | None = None) -> Array:
    """Return standard deviations, with the scale's mean variance counted as `weight` more fields.

    A constant location takes the mean variance; if all are constant, a tiny one. By default
    nothing else is shrunk, except below five fields, where a variance can be nil by chance.
    """
    typical = variance.mean() or 1e-12 * np.mean(mean**2) or 1.0
    if weight is None:
        weight = max(5 - n, 0)
    share = weight / (n - 1 + weight)
    return np.sqrt(np.where(variance > 0, (1 - share) * variance + share * typical, typical))


def shrunk_deviations(mean: Array, variance: Array, n: int) -> Array:
    """Return standard deviations, shrunk as far as sampling noise explains their differences.

    If the true variances are inverse gamma with w degrees of freedom, the logarithms of the
    sample variances have the variance ψ′(w/2) + ψ′((n − 1)/2). The weight is 3·w: w suits
    the variances alone, but dividing by a noisy deviation also adds false roughness to the fields.
    """
    logs = np.log(variance[variance > 0])
    excess = logs.var() - polygamma(1, (n - 1) / 2) if len(logs) else 0.0
    weights = np.geomspace(200, 0.1, 100)
    weight = float(np.interp(excess, polygamma(1, weights / 2), weights))
    return deviations(mean, variance, n, max(3 * weight, 5 - n))
