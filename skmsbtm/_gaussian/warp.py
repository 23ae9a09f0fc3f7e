"""The latent Gaussian variable behind bounded data, such as rainfall or a share.

This is a censored, transformed Gaussian model. Geostatistics calls such a transform a Gaussian
anamorphosis.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._utils.parts import Part, stored
from .._utils.typing import Array
from .support import Support

_WET_QUANTILES = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
_LEAST_ZEROS = 0.02
_TAIL_GROWTH = 1 / 3  # of the largest root, for each deviation beyond it


@dataclass
class Warp(Part, name="warp"):
    """A monotone map from values to latent ones, which go on beyond the bounds.

    Between two bounds it is the identity, and for an amount it is the square root. For an amount
    with many zeros, that root is piecewise linear in the latent value, with knots that make a
    scale's pooled values standard normal. That captures, say, a gauge's detection limit. Beyond
    the last knot it stays linear, so that extremes grow like a square and not exponentially.
    """

    roots: Array = stored("float[knots]")
    latents: Array = stored("float[knots]")
    largest: float = stored("float")  # above the lower bound
    support: Support = stored("support")

    @classmethod
    def fit(cls, fields: Array, support: Support) -> "Warp":
        """Estimate the knots from (fields, locations), which may have gaps."""
        seen, plain = support.root(fields[~np.isnan(fields)]), np.array([0.0, 1.0])
        if not support.is_amount:
            return cls(plain, plain, 0.0, support)
        wet, largest = seen[seen > 0], float(seen.max() ** 2)
        if not len(wet):
            return cls(1e-15 * plain, plain, 0.0, support)
        if (dry := 1 - len(wet) / len(seen)) < _LEAST_ZEROS:
            return cls(wet.mean() * plain, plain, largest, support)
        # Knots that rest on a handful of values would be noise.
        levels = np.array([q for q in _WET_QUANTILES if min(q, 1 - q) * len(wet) >= 10] or [0.5])
        roots, latents = np.quantile(wet, levels), ndtri(dry + (1 - dry) * levels) - ndtri(dry)
        distinct = np.r_[np.diff(roots) > 1e-6 * roots[-1], True]
        return cls(np.r_[0, roots[distinct]], np.r_[0, latents[distinct]], largest, support)

    def limit_tail(self, std: float) -> None:
        """Bend the warp at the largest value, if it is steep for latent values of this deviation.

        Where cells differ in size by orders, the last slope is that of the step between them.
        """
        root, slope = np.sqrt(self.largest), np.diff(self.roots)[-1] / np.diff(self.latents)[-1]
        if 0 < (limit := _TAIL_GROWTH * root / std) < slope:
            edge, below = _interpolate(root, self.roots, self.latents), self.roots < 0.999 * root
            self.roots = np.r_[self.roots[below], root, root + limit * std]
            self.latents = np.r_[self.latents[below], edge, edge + std]

    @property
    def bounds(self) -> Array:
        """The latent values of the support's two ends."""
        ends = (0.0, np.inf) if self.support.is_amount else (self.support.low, self.support.high)
        return np.array(ends)

    def latent(self, values: Array) -> Array:
        """Return the latent values. One at a bound gets the bound's."""
        roots = self.support.root(values)
        return _interpolate(roots, self.roots, self.latents) if self.support.is_amount else roots

    def values(self, latent: Array) -> Array:
        """Invert `latent`."""
        if self.support.is_amount:
            return self.support.values(_interpolate(latent, self.latents, self.roots))
        return self.support.values(latent)

    def log_slope(self, latent: Array) -> Array | float:
        """Return log(d latent / d value), within the bounds."""
        if not self.support.is_amount:
            return 0.0
        piece = np.searchsorted(self.latents[1:-1], latent)
        slope = (np.diff(self.latents) / np.diff(self.roots))[piece]
        roots = _interpolate(latent, self.latents, self.roots)
        return np.log(slope) + self.support.log_slope(roots)


def _interpolate(x: Array, knots: Array, values: Array) -> Array:
    slope = (values[-1] - values[-2]) / (knots[-1] - knots[-2])
    return np.interp(x, knots, values) + slope * np.maximum(x - knots[-1], 0)
