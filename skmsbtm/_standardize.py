"""Between the user's columns and units, and a scale's ordered, standardised values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import polygamma

from ._typing import Array


def moments(values: Array) -> tuple[Array, Array]:
    """Return each row's mean and variance. A row that varies by round-off alone has variance 0."""
    mean, variance = values.mean(axis=1), values.var(axis=1, ddof=1)
    variance[variance <= (1e-13 * mean) ** 2] = 0.0
    return mean, variance


def _typical(mean: Array, variance: Array) -> float:
    """Return the scale's mean variance; or, if all its locations are constant, a tiny one."""
    return float(variance.mean() or 1e-12 * np.mean(mean**2) or 1.0)


def deviations(mean: Array, variance: Array, n: int) -> Array:
    """Return the paper's standard deviations. A constant location takes the mean variance.

    Below five fields a variance can be nil by chance, so it is pooled with that mean.
    """
    typical, share = _typical(mean, variance), max(5 - n, 0) / 4
    return np.sqrt(np.where(variance > 0, (1 - share) * variance + share * typical, typical))


def shrunk_deviations(mean: Array, variance: Array, n: int) -> Array:
    """Return standard deviations, shrunk as far as sampling noise explains their differences.

    The logarithm of a sample variance has the noise variance ψ′((n − 1)/2). That counts threefold,
    because dividing by a noisy deviation also adds false roughness to the fields. No value moves
    further than noise could have moved it, so quiet cells stay quiet beside loud ones. A constant
    location gets the typical deviation over n: the more fields agree, the surer it is.
    """
    std, varying = np.full(len(mean), np.sqrt(_typical(mean, variance)) / n), variance > 0
    if varying.any():
        own, noise = variance[varying], polygamma(1, (n - 1) / 2)
        logs = np.log(np.maximum(own, (n < 5) * 0.1 * np.quantile(own, 0.25)))
        share = 3 * noise / (3 * noise + max(logs.var() - noise, 0))
        limit = 2.5 * np.sqrt(noise)
        shrunk = np.exp(logs + np.clip(share * (logs.mean() - logs), -limit, limit))
        std[varying] = np.sqrt(shrunk * np.mean(own / shrunk))
    return std


@dataclass
class Margin:
    """Each ordered location's column, mean and standard deviation."""

    order: Array
    mean: Array
    std: Array
    width: int  # the number of columns, masked ones included

    @classmethod
    def shrunk(cls, order: Array, fields: Array) -> "Margin":
        """Estimate a margin from (fields, columns), with shrunk variances."""
        mean, variance = moments(fields.T[order])
        return cls(order, mean, shrunk_deviations(mean, variance, len(fields)), len(order))

    def encode(self, fields: Array) -> Array:
        """Turn (fields, columns) into (ordered locations, fields), standardised."""
        values = fields.T[self.order]
        values -= self.mean[:, None]
        values /= self.std[:, None]
        return values

    def unstandardize(self, values: Array) -> Array:
        """Give (ordered locations, fields) their units back."""
        values = values * self.std[:, None]
        values += self.mean[:, None]
        return values

    def decode(self, values: Array) -> Array:
        """Invert `encode`."""
        return self.restore(self.unstandardize(values))

    def restore(self, values: Array) -> Array:
        """Turn (ordered locations, fields) into (fields, columns), with NaN in masked columns."""
        out = np.full((self.width, values.shape[1]), np.nan)
        out[self.order] = values
        return out.T
