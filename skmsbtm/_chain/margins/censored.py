"""The margin of a quantity with a point mass at a bound, such as rainfall.

This is censored logistic regression with a conditional scale (Messner et al., 2014). In units of
each cell's size, a power of the value is logistic, and censored at the bounds. Its location and
log scale are piecewise linear in the guess, for all cells together. Each cell and the season add a
shrunk offset to both. For amounts, a fitted piecewise linear warp follows the power. It captures a
gauge's neglect of drizzle, and how heavy the tail is.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri

from ..._gaussian.support import Support
from ..._utils.parallel import spread_over
from ..._utils.parts import stored
from ..._utils.typing import Array
from ..config import ChainConfig
from ..held_out import HeldOut
from ..link import Conditions, Margin, Values, log_normal, seasonal
from ..training import TrainingSet
from .effects import Effects
from .logistic import CensoredLikelihood, Sample, fit_effects, knots_of
from .shape import Shape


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
        effects = fit_effects(training, given, bare, knots)[0]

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
        return self.size * _power(straight, 1 / self.exponent)

    def _parameters(
        self, given: Conditions, cells: Array | slice = np.s_[:]
    ) -> tuple[Array, Array]:
        guess = _power(given.centre / self.size[cells], self.exponent)
        shifts = seasonal(given.season, self.season)
        location, log_scale = (
            np.interp(guess, self.knots, curve) + offsets[cells] + shift[:, None]
            for curve, offsets, shift in zip(self.curves, self.offsets, shifts.T, strict=True)
        )
        if self.effects is not None:
            log_scale += self.effects(given.table, cells)
        return guess + location, given.widening[:, None] * np.exp(log_scale)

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
        return self._logistic(z if self.shape is None else self.shape.from_normal(z))[0]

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
        location, scale = self._parameters(given)
        latent = location[:, None] + scale[:, None] * self._error(values)
        return self._root(latent) - given.centre[:, None]

    def _bounds(self, location: Array, scale: Array) -> list[Array]:
        """Return the normal scores of both bounds, clipped where the density has vanished."""
        roots = self.support.root(np.array([self.support.low, self.support.high])).clip(-1e99, 1e99)
        return [self._normal((self._latent(root) - location) / scale).clip(-6, 6) for root in roots]

    def mean(self, given: Conditions) -> Array:
        """Return the mean of the fine values: the point masses, and an integral between them."""
        location, scale = self._parameters(given)
        low, high = self._bounds(location, scale)

        def value(z: Array) -> Array:
            return self.support.values(self._root(location + scale * self._error(z)))

        total = ndtr(low) * value(low) + ndtr(-high) * value(high)
        for node, weight in zip(*np.polynomial.legendre.leggauss(self.nodes), strict=True):
            z = low + (high - low) * (node + 1) / 2
            total += weight * (high - low) / 2 * np.exp(log_normal(z)) * value(z)
        return np.clip(total, self.support.low, self.support.high)

    def information(self, given: Conditions) -> Array:
        low, high = self._bounds(*self._parameters(given))
        return (ndtr(high) - ndtr(low)).mean(axis=1)


def _power(x: Array, exponent: float) -> Array:
    return x if exponent == 1 else np.copysign(np.abs(x) ** exponent, x)


def _bend(x: Array, bends: Array, slopes: Array) -> Array:
    """Apply the warp that has the `slopes` from the `bends` on, and is the identity before."""
    result = np.array(x, dtype=float)
    for bend, change in zip(bends, np.diff(slopes, prepend=1), strict=True):
        result += change * np.maximum(x - bend, 0)
    return result
