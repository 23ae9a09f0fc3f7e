"""The penalised likelihood of the censored margin, and its gradient."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._model.anomalies import redundancy
from ..._utils.optimize import maximize
from ..._utils.parallel import spread_over
from ..._utils.typing import Array
from ..config import ChainConfig
from ..held_out import HeldOut
from ..training import TrainingSet
from .effects import Effects


class Sample(NamedTuple):
    """Values and their guesses, as (fields, cells), in cells' units and to their power."""

    values: Array
    censored: Array
    guess: Array
    season: Array
    log_scale: Array | float = 0.0  # what is known of it already
    design: Array | None = None  # of `Effects`, if they are to be learnt


class Coefficients(NamedTuple):
    """What `CensoredMargin` learns. Axes of two hold the location, and the log scale."""

    curves: Array
    season: Array
    offsets: Array
    effects: Array = np.empty((0, 0))  # the curves of `Effects`, as (functions, knots)


class CensoredLikelihood:
    """Minus the log likelihood of a sample, plus the penalties."""

    def __init__(self, sample: Sample, knots: Array, config: ChainConfig) -> None:
        seen, guess, self.season = ~np.isnan(sample.values), sample.guess, sample.season
        values = np.where(seen, sample.values, guess)
        self.count, self.errors = max(seen.sum(), 1), values - guess
        # The density is F·(1 − F)/scale. A censored value keeps one of the two factors.
        self.below, self.above = seen & (sample.censored <= 0), seen & (sample.censored >= 0)
        self.exact = self.below & self.above
        position = np.interp(guess, knots, np.arange(len(knots)))
        self.knot, self.n_knots = np.minimum(position.astype(np.intp), len(knots) - 2), len(knots)
        self.share, self.config = position - self.knot, config
        # Where nearly all is censored, the errors of the rest tell the latent variable's size.
        sizes = (
            (self.errors**2).sum() / self.count,
            (self.errors**2)[self.exact].sum() / max(self.exact.sum(), 1),
        )
        self.spread = max(float(np.sqrt(max(sizes))), 1e-6)
        self.log_scale, self.design = sample.log_scale, sample.design
        self.wet_fields = self.exact.sum() / values.shape[1] + 1
        self.repeats = redundancy(np.where(self.exact, self.errors, np.nan))
        self.repeats *= 1 + config.effect_fields / len(values)

    def __call__(self, at: Coefficients) -> tuple[float, Coefficients]:
        both = at.curves.take(self.knot, 1) + np.diff(at.curves).take(self.knot, 1) * self.share
        both += at.offsets[:, None] + (self.season @ at.season).T[..., None]
        both[1] += self.log_scale
        if self.design is not None:
            both[1] += (self.design @ at.effects.ravel()).reshape(self.errors.shape)
        precision = np.exp(-both[1])
        t = (self.errors - both[0]) * precision
        log_cdf = np.minimum(t, 0) - np.log1p(np.exp(-np.abs(t)))
        value = (self.exact * both[1] - self.below * log_cdf - self.above * (log_cdf - t)).sum()
        cdf = np.exp(log_cdf)
        by_t = self.above * cdf - self.below * (1 - cdf)
        by_both = np.array([-by_t * precision, self.exact - by_t * t])
        by_curves, knot = np.zeros(at.curves.shape), self.knot.ravel()
        for out, by in zip(by_curves, by_both, strict=True):
            upper = np.bincount(knot, (by * self.share).ravel(), self.n_knots)
            out += np.bincount(knot, by.ravel(), self.n_knots) - upper + np.roll(upper, 1)
        by_effects = at.effects
        if self.design is not None:
            by_effects = (by_both[1].ravel() @ self.design).reshape(by_effects.shape)
        data = by_curves, self.season.T @ by_both.sum(axis=2).T, by_both.sum(axis=1), by_effects
        departures = at._replace(curves=at.curves - self._start().curves)
        penalties = self._penalties(departures)
        value += sum((penalty * x).sum() for penalty, x in zip(penalties, departures, strict=True))
        return float(value), Coefficients(
            *(by + 2 * penalty for by, penalty in zip(data, penalties, strict=True))
        )

    def _start(self) -> Coefficients:
        curves = np.outer([0, np.log(self.spread / 2)], np.ones(self.n_knots))
        season, offsets = np.zeros((self.season.shape[1], 2)), np.zeros((2, self.errors.shape[1]))
        effects = np.zeros(0 if self.design is None else self.design.shape[1])
        return Coefficients(
            curves, season, offsets, effects.reshape(-1, len(self.config.effect_levels))
        )

    def _penalties(self, x: Coefficients) -> Coefficients:
        """Return P·x, for the penalty xᵀPx. Locations count in units of the errors."""
        unit = np.array([[self.spread**-2], [1.0]])
        weight = max(self.errors.shape[1] / self.config.independent_cells, 1)
        (on_size, on_roughness), roughness = self.config.effect_penalties, _roughness(x.curves)
        roughness[1] *= 1 + self.config.storm_fields / self.wet_fields
        return Coefficients(
            unit * (weight * roughness + 0.05 * x.curves),
            weight * self.config.season_penalty * x.season * unit.T,
            self.config.cell_penalty * x.offsets * unit,
            self.repeats * (on_size * x.effects + on_roughness * _roughness(x.effects)),
        )

    def maximize(self, shared: Coefficients | None) -> Coefficients:
        """Return the best coefficients; or, given those that cells share, the best offsets."""
        start, free = self._start(), shared is None
        start = start if shared is None else shared._replace(offsets=start.offsets)
        # In these units every parameter has about the same curvature.
        unit, per_cell = np.array([[self.spread], [1.0]]), self.count / (len(self.errors) + 80)
        units = [3 * free * unit, free * unit.T, np.sqrt(per_cell) * unit, 2.0]
        edges = np.cumsum([part.size for part in start])

        def coefficients(x: Array) -> Coefficients:
            parts = zip(start, units, np.split(x, edges[:-1]), strict=True)
            return Coefficients(
                *(first + u * step.reshape(first.shape) for first, u, step in parts)
            )

        def gain(x: Array) -> tuple[float, Array]:
            value, by = self(coefficients(x))
            gradient = np.concatenate([(g * u).ravel() for g, u in zip(by, units, strict=True)])
            return -value / self.count, -gradient / self.count

        bounds = np.tile([-3.0, 3.0], (edges[-1], 1))
        return coefficients(maximize(gain, np.zeros(edges[-1]), bounds, 50 if free else 6, 1e-6).x)


def _roughness(curves: Array) -> Array:
    """Return P·x, where xᵀPx sums each row's squared steps."""
    steps = np.diff(curves)
    return -np.diff(steps, prepend=0, append=0) if curves.size else curves


def knots_of(guess: Array, levels: Sequence[float]) -> Array:
    """Return at least two distinct quantiles of the guesses."""
    knots = np.unique(np.quantile(guess, levels).round(3))
    return knots if len(knots) > 1 else knots + np.array([0.0, 1.0])


def fit_effects(
    training: TrainingSet, given: HeldOut, sample: Callable[[Array, Array], Sample], knots: Array
) -> tuple[Effects, Coefficients]:
    """Learn the predictors' effects beside all else, from `sample(rows, cells)`."""
    config, effects, n = training.config, Effects.flat(training), len(training.steps)
    count = max(config.effect_values // n, config.independent_cells)
    cells = spread_over(len(training.points), count)
    rows = spread_over(n, config.effect_values // len(cells))
    design = effects.design(given.take(rows, cells).table, cells).astype(float)
    design -= (usual := design.mean(axis=0))  # The scale's level is left to the other terms.
    some = sample(rows, cells)._replace(design=design)
    found = CensoredLikelihood(some, knots, config).maximize(None)
    curves = found.effects.reshape(effects.curves.shape)
    level = (usual.reshape(curves.shape) * curves).sum(axis=2, keepdims=True)
    return replace(effects, curves=curves - level), found
