"""The margin of a quantity with a point mass at a bound, such as rainfall.

This is censored logistic regression with a conditional scale (Messner et al., 2014). In units of
each cell's size, a power of the value is logistic, and censored at the bounds. Its location and
log scale are piecewise linear in the guess, for all cells together. Each cell and the season add a
shrunk offset to both. For amounts, a fitted piecewise linear warp follows the power. It captures a
gauge's neglect of drizzle, and how heavy the tail is.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri

from ..._gaussian.support import Support
from ..._kernels.curves import interpolate, odd_polynomial, piecewise, signed_power
from ..._utils.parallel import chunks, spread_over
from ..._utils.parts import stored
from ..._utils.typing import Array
from ..config import ChainConfig
from ..held_out import HeldOut
from ..link import Conditions, Margin, Values, log_normal, seasonal
from ..training import TrainingSet
from .effects import Effects
from .logistic import CensoredLikelihood, Sample, fit_effects, knots_of
from .shape import Shape

_BLOCK_VALUES = 2**16  # at a time, which stay in the cache


@dataclass
class CensoredMargin(Margin, name="censored_margin"):
    """From departures on the scale of `Support.root` to normal scores."""

    support: Support = stored("support")
    size: Array = stored("float[cells]")
    exponent: float = stored("float")  # of the root
    knots: Array = stored("float[knots]")
    curves: Array = stored("float[2, knots]")  # location less the guess, and log scale
    season: Array = stored("float[terms, 2]")
    offsets: Array = stored("float[2, cells]")
    bends: Array = stored("float[bends]")  # where each piece of the warp starts
    log_slopes: Array = stored("float[bends]")
    # Beyond this normal score the logistic tail goes on as a normal one. That tames rare draws.
    tail: float = stored("float", 3.0)
    nodes: int = stored("int", 24)  # of the quadrature for the mean
    effects: Effects | None = stored("effects?", None)
    shape: Shape | None = stored("shape?", None)

    @classmethod
    def fit(cls, training: TrainingSet, given: HeldOut) -> Self:
        """Learn from held-out guesses."""
        fine, support, config = training.fine, training.support, training.config
        n, width = fine.shape
        exponent = 2 * config.rain_power if support.is_amount else 1.0
        rows, first = spread_over(n, config.margin_fields), spread_over(width, config.margin_cells)
        # The guess itself tells wetter cells from drier ones, so only far larger differences count.
        logs = np.log(given.std)
        size = np.exp(logs - np.clip(logs - np.median(logs), -1, 1))

        def bare(rows: Array, cells: Array) -> Sample:
            values, centre = fine.read(cells, rows), given.centre(cells, rows)
            both = (_power(x / size[cells], exponent) for x in (support.root(values), centre))
            season = given.table.season[rows]
            return Sample(next(both), support.censored(values), next(both), season)

        sampled, table = given.take(rows, first), given.table.take(rows)
        knots = knots_of(bare(rows, first).guess, config.knot_levels)
        effects = fit_effects(training, given, bare, knots, np.arange(width))[0]

        def sample(cells: Array) -> Sample:
            return bare(rows, cells)._replace(log_scale=effects.take(cells)(table))

        def own_offsets(cells: Array) -> Array:
            return CensoredLikelihood(sample(cells), knots, config).maximize(shared).offsets

        some = sample(first)
        shared = CensoredLikelihood(some, knots, config).maximize(None)
        offsets = shared.offsets if len(first) == width else training.gathered(own_offsets)
        shared.curves[1] += np.log(cls.inflation(n))
        curves, season, unwarped = shared.curves, shared.season, np.empty((2, 0))
        margin = cls(support, size, exponent, knots, curves, season, offsets, *unwarped)
        margin.effects = effects
        location, scale = margin._parameters(sampled, first)
        scores = Values(margin._normal((some.values - location) / scale), some.censored)
        margin.shape = Shape.fit(scores, config)
        if support.is_amount:
            margin.calibrate(some, sampled, first, config)
        return margin

    def take(self, cells: Array) -> Self:
        effects = self.effects and self.effects.take(cells)
        return replace(self, size=self.size[cells], offsets=self.offsets[:, cells], effects=effects)

    @staticmethod
    def inflation(n: int) -> float:
        return 1 + 3 / (n + 3)

    def calibrate(
        self, sample: Sample, given: Conditions, cells: Array, config: ChainConfig
    ) -> None:
        """Set the warp, so that amounts exceed each of its bends as often as the sample does."""
        seen, (location, scale) = ~np.isnan(sample.values), self._parameters(given, cells)
        values, location, scale = sample.values[seen], location[seen], scale[seen]
        if (values > 0).sum() < 100:
            return
        bends = np.unique(np.r_[0, np.quantile(values[values > 0], config.bend_levels)])
        reach = (location - 40 * scale).min(), (location + 40 * scale).max()

        # Distributions that are nearly alike are evaluated once.
        keys = 2**16 * np.round(25 * location / scale) + np.round(50 * np.log(scale))
        _, kinds, counts = np.unique(keys, return_inverse=True, return_counts=True)
        location, scale = (np.bincount(kinds, x) / counts for x in (location, scale))
        errors = np.sinh(np.linspace(-6, 6, 3001))
        beyond = ndtr(-self._normal(errors)) / len(kinds)

        def surplus(latent: float, share: float) -> float:
            return counts @ np.interp((latent - location) / scale, errors, beyond) - share

        # Amounts are rounded, so half of those at a bend count as beyond it.
        shares = [np.mean(values > b) + (b > 0) * np.mean(values == b) / 2 for b in bends]
        matched = np.array([brentq(surplus, *reach, (min(s, 1 - 1e-9),), 1e-6) for s in shares])
        matched[0] *= shares[0] < 0.99  # Without a point mass, zero stays where it is.
        # A tail needs storms. One that is too long does more harm, so less evidence shortens it.
        fields, storms = np.where(matched[:, None] > bends[:, None], *config.warp_evidence).T
        trust = len(seen) / (len(seen) + fields + storms / np.maximum(shares, 1e-9))
        latents = bends + trust * (matched - bends)
        if (slopes := np.diff(latents) / np.diff(bends)).min() > 0:
            self.curves[0] -= latents[0]
            self.bends, self.log_slopes = bends[:-1], np.log(slopes)

    def _latent(self, root: Array) -> Array:
        """Return the variable that is logistic."""
        return _bend(_power(root / self.size, self.exponent), self.bends, np.exp(self.log_slopes))

    def _root(self, latent: Array) -> Array:
        """Invert `_latent`."""
        slopes = np.exp(self.log_slopes)
        straight = _bend(latent, _bend(self.bends, self.bends, slopes), 1 / slopes)
        root = _power(straight, 1 / self.exponent)
        root *= self.size
        return root

    def _parameters(
        self, given: Conditions, cells: Array | slice = np.s_[:]
    ) -> tuple[Array, Array]:
        guess = _power(given.centre / self.size[cells], self.exponent)
        shifts = seasonal(given.season, self.season)
        location, log_scale = both = [interpolate(guess, self.knots, c) for c in self.curves]
        for values, offsets, shift in zip(both, self.offsets, shifts.T, strict=True):
            values += offsets[cells]
            values += shift[:, None]
        if self.effects is not None:
            log_scale += self.effects(given.table, cells)
        return guess + location, given.widening[:, None] * np.exp(log_scale, out=log_scale)

    def _logistic(self, z: Array) -> tuple[Array, Array]:
        """Return the standard logistic value of a score, and its slope."""
        inner = np.minimum(np.abs(z), self.tail)
        p = ndtr(-inner)
        slope = np.exp(log_normal(inner)) / (p * (1 - p))
        return np.copysign(np.log((1 - p) / p) + slope * (np.abs(z) - inner), z), slope

    def _score(self, t: Array) -> Array:
        """Invert `_logistic`."""
        edge, slope = self._logistic(np.array(self.tail))
        inner = np.minimum(np.abs(t), edge)
        return np.copysign((np.abs(t) - inner) / slope - ndtri(expit(-inner)), t)

    def _error(self, z: Array) -> Array:
        """Return the standardised error of a normal score."""
        z = z if self.shape is None else self.shape.from_normal(z)
        coefficients, slope = _logit_series(self.tail)
        return odd_polynomial(z, coefficients, self.tail, slope)

    def _normal(self, t: Array) -> Array:
        """Invert `_error`."""
        return self._score(t) if self.shape is None else self.shape.to_normal(self._score(t))[0]

    def forward(self, x: Values, given: Conditions) -> tuple[Values, Array | float]:
        (location, scale), root = self._parameters(given), x.values + given.centre
        score = self._score((self._latent(root) - location) / scale)
        z, reshaped = (score, 0.0) if self.shape is None else self.shape.to_normal(score)
        size = np.abs(np.where(root == 0, 1, root / self.size))
        slope = self.exponent * size ** (self.exponent - 1) / (self.size * scale)
        warp = np.r_[0, self.log_slopes][np.searchsorted(self.bends, size**self.exponent)]
        return x._replace(values=z), warp + reshaped + np.log(slope / self._logistic(score)[1])

    def inverse(self, values: Array, given: Conditions) -> Array:
        (location, scale), out = self._parameters(given), np.empty(values.shape)
        for rows in chunks(len(out), _BLOCK_VALUES // out[0].size):
            for members in chunks(values.shape[1], _BLOCK_VALUES // len(self.size)):
                root = self._at(values[rows, members], location[rows, None], scale[rows, None])
                np.subtract(root, given.centre[rows, None], out=out[rows, members])
        return out

    def _at(self, z: Array, location: Array, scale: Array) -> Array:
        """Return the root that has a normal score."""
        latent = self._error(z)
        latent *= scale
        latent += location
        return self._root(latent)

    def _bounds(self, location: Array, scale: Array) -> list[Array]:
        """Return the normal scores of both bounds, clipped where the density has vanished."""
        return [
            self._normal((self._latent(root) - location) / scale).clip(-6, 6)
            if np.isfinite(root)
            else np.full(location.shape, np.sign(root) * 6)
            for root in self.support.root(np.array([self.support.low, self.support.high]))
        ]

    def mean(self, given: Conditions) -> Array:
        """Return the mean of the fine values: the point masses, and an integral between them."""
        location, scale = self._parameters(given)
        parts = chunks(len(location), _BLOCK_VALUES // location.shape[1])
        return np.concatenate([self._mean(location[rows], scale[rows]) for rows in parts])

    def _mean(self, location: Array, scale: Array) -> Array:
        low, high = self._bounds(location, scale)
        half, total = (high - low) / 2, np.zeros(low.shape)

        def value(z: Array) -> Array:
            return self.support.values(self._at(z, location, scale))

        for node, weight in zip(*_legendre(self.nodes), strict=True):
            z = low + half * (node + 1)
            total += np.exp(np.log(weight / np.sqrt(2 * np.pi)) - 0.5 * z * z) * value(z)
        total = half * total + ndtr(low) * value(low) + ndtr(-high) * value(high)
        return np.clip(total, self.support.low, self.support.high)

    def information(self, given: Conditions) -> Array:
        low, high = self._bounds(*self._parameters(given))
        return (ndtr(high) - ndtr(low)).mean(axis=1)


_legendre = cache(np.polynomial.legendre.leggauss)


@cache
def _logit_series(tail: float) -> tuple[Array, float]:
    """Return the odd coefficients of logit Φ(z) within ±`tail`, and its slope there."""
    series = Chebyshev.interpolate(lambda z: np.log(ndtr(z) / ndtr(-z)), 23, [-tail, tail])
    slope = np.exp(log_normal(np.array(tail))) / (ndtr(tail) * ndtr(-tail))
    return series.convert(kind=Polynomial).coef[1::2], float(slope)


def _power(x: Array, exponent: float) -> Array:
    return x if exponent == 1 else signed_power(x, exponent)


def _bend(x: Array, bends: Array, slopes: Array) -> Array:
    """Apply the warp that has the `slopes` from the `bends` on, and is the identity before."""
    return piecewise(x, bends, bends[0], np.r_[1, slopes]) if len(bends) else np.array(x, float)
