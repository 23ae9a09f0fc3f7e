"""The penalised likelihood of the censored margin, and its gradient."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._kernels.lanes import LANES
from ..._kernels.logistic import (
    BY_LOCATION,
    BY_SCALE,
    LOCATIONS,
    MIXED,
    ROOM,
    SCALES,
    VALUE,
    logistic_loss,
)
from ..._model.anomalies import redundancy
from ..._utils.optimize import maximize
from ..._utils.parallel import spread_over
from ..._utils.typing import Array
from ..config import ChainConfig
from ..held_out import HeldOut
from ..training import TrainingSet
from .effects import Effects

_INFORMING_VALUES = 2048
_NEWTON_STEPS = 20
_SETTLED = 0.25  # A step of under half a standard error is the last, as it leaves far less.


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


class Optimum(NamedTuple):
    """The best `Coefficients`, and the size of the errors, in which the penalties count."""

    curves: Array
    season: Array
    offsets: Array
    effects: Array
    spread: float


class CensoredLikelihood:
    """Minus the log likelihood of a sample, plus the penalties."""

    def __init__(self, sample: Sample, knots: Array, config: ChainConfig) -> None:
        seen, self.season, self.config = ~np.isnan(sample.values), sample.season, config
        self.errors: Array = np.zeros(seen.shape)
        np.subtract(sample.values, sample.guess, out=self.errors, where=seen)
        self.sides = np.array(
            [seen & (sample.censored <= 0), seen & (sample.censored >= 0)], order="C"
        )
        self.position = np.interp(sample.guess, knots, np.arange(len(knots)))
        self.n_knots, self.design = len(knots), sample.design
        self.log_scale = np.full(seen.shape, sample.log_scale, float)
        self.exact, self.count = self.sides[0] & self.sides[1], max(int(seen.sum()), 1)

    @cached_property
    def spread(self) -> float:
        """The size of the errors."""
        # Where nearly all is censored, the errors of the rest tell the latent variable's size.
        squares = self.errors**2
        sizes = squares.sum() / self.count, np.vdot(squares, self.exact) / max(self.exact.sum(), 1)
        return max(float(np.sqrt(max(sizes))), 1e-6)

    @cached_property
    def _start(self) -> Coefficients:
        curves = np.outer([0, np.log(self.spread / 2)], np.ones(self.n_knots))
        season, offsets = np.zeros((self.season.shape[1], 2)), np.zeros((2, self.errors.shape[1]))
        effects = np.zeros(0 if self.design is None else self.design.shape[1])
        return Coefficients(
            curves, season, offsets, effects.reshape(-1, len(self.config.effect_levels))
        )

    @cached_property
    def _penalty(self) -> Array:
        """P, for the penalty xᵀPx on what cells share. Locations count in units of the errors."""
        config, (n, width), effects = self.config, self.errors.shape, self._start.effects
        unit, weight = np.diag([self.spread**-2, 1.0]), max(width / config.independent_cells, 1)
        storms = 1 + config.storm_fields / (self.exact.sum() / width + 1)
        curves = np.kron(weight * unit * [1, storms], _roughness(self.n_knots))
        curves += np.kron(0.05 * unit, np.eye(self.n_knots))
        season = np.kron(np.eye(self.season.shape[1]), weight * config.season_penalty * unit)
        (on_size, on_roughness), levels = config.effect_penalties, effects.shape[1]
        each = on_size * np.eye(levels) + on_roughness * _roughness(levels)
        if effects.size:
            each *= redundancy(np.where(self.exact, self.errors, np.nan))
        each *= 1 + config.effect_fields / n
        return block_diag(curves, season, np.kron(np.eye(len(effects)), each))

    def _data(self, at: Coefficients) -> tuple[Array, Coefficients]:
        """Return each cell's sums, as `logistic_loss` has them, and the gradient of their total."""
        width, shifts = self.errors.shape[1], (self.season @ at.season).astype(float, order="C")
        log_scale = self.log_scale.copy()
        if self.design is not None:
            log_scale += (self.design @ at.effects.ravel()).reshape(log_scale.shape)
        by_curves, sums = np.zeros(at.curves.shape), np.zeros((ROOM, width + -width % LANES))
        data, vectors = (self.errors, self.sides, self.position), sums.reshape(ROOM, -1, LANES)
        logistic_loss(*data, at.curves, at.offsets, shifts, log_scale, by_curves, vectors, sums)
        sums, by_effects = sums[: SCALES + 1, :width], at.effects
        if self.design is not None:
            by_effects = (log_scale.ravel() @ self.design).reshape(by_effects.shape)
        by_offsets = sums[[BY_LOCATION, BY_SCALE]]
        return sums, Coefficients(by_curves, self.season.T @ shifts, by_offsets, by_effects)

    def __call__(self, at: Coefficients) -> tuple[float, Coefficients]:
        (sums, by), departures = self._data(at), _shared(at) - _shared(self._start)
        pull, on_offsets = self._penalty @ departures, self._on_cells(self.spread) * at.offsets
        value = sums[VALUE].sum() + pull @ departures + np.vdot(on_offsets, at.offsets)
        return float(value), self._joined(_shared(by) + 2 * pull, by.offsets + 2 * on_offsets)

    def _on_cells(self, spread: float) -> Array:
        return self.config.cell_penalty * np.array([[spread**-2], [1.0]])

    def _joined(self, shared: Array, offsets: Array) -> Coefficients:
        """Invert `_shared`."""
        curves, season, _, effects = self._start
        middle = curves.size + season.size
        return Coefficients(
            shared[: curves.size].reshape(curves.shape),
            shared[curves.size : middle].reshape(season.shape),
            offsets,
            shared[middle:].reshape(effects.shape),
        )

    def _information(self) -> tuple[Array, Array]:
        """Return roughly the curvature by what cells share, and by each cell's offsets."""
        weights = np.array([[1.3 / self.spread**2], [1.4]])
        trust = self.exact + 0.3 * (self.sides[0] ^ self.sides[1])  # A censored value says less.
        on_cells = weights * trust.sum(axis=0) + 2 * self._on_cells(self.spread)
        at = spread_over(trust.size, _INFORMING_VALUES)
        hats = np.maximum(1 - np.abs(self.position.flat[at][:, None] - np.arange(self.n_knots)), 0)
        parts = [hats, self.season[at // trust.shape[1]]]
        basis = np.hstack(parts if self.design is None else [*parts, self.design[at]])
        basis *= np.sqrt(trust.flat[at] * trust.size / len(at))[:, None]
        gram, total = basis.T @ basis, 2 * self._penalty
        index = self._joined(np.arange(len(total)), on_cells)
        for part, weight in enumerate(weights):
            own = np.r_[index.curves[part], index.season[:, part]]
            own = np.r_[own, index.effects.ravel()] if part else own  # They move the scale alone.
            total[np.ix_(own, own)] += weight * gram[: len(own), : len(own)]
        return total, on_cells

    def maximize(self, shared: Optimum | None) -> Optimum:
        """Return the best coefficients; or, given those that cells share, the best offsets."""
        if shared is not None:
            return shared._replace(offsets=self._offsets(shared))
        # In these units the curvature is about 1 in all directions.
        on_shared, on_cells = self._information()
        root = np.linalg.inv(np.linalg.cholesky(on_shared / self.count))
        unit, start = np.sqrt(self.count / on_cells), _shared(self._start)
        both = np.array([[self.spread], [1.0]])
        limits = zip(self._start, (9 * both, 3 * both.T, 0, 6), strict=True)
        bound = _shared(Coefficients(*(np.full(x.shape, limit) for x, limit in limits)))

        def coefficients(x: Array) -> Coefficients:
            step = np.clip(x[: len(root)] @ root, -bound, bound)
            return self._joined(start + step, unit * x[len(root) :].reshape(unit.shape))

        def gain(x: Array) -> tuple[float, Array]:
            value, by = self(coefficients(x))
            by_step = _shared(by) * (np.abs(x[: len(root)] @ root) < bound)
            gradient = np.concatenate([root @ by_step, (unit * by.offsets).ravel()])
            return -value / self.count, -gradient / self.count

        reach = np.r_[np.full(len(root), 30.0), np.full(unit.size, 3.0)]
        best = maximize(gain, 0 * reach, np.column_stack([-reach, reach]), 50, 1e-6).x
        return Optimum(*coefficients(best), self.spread)

    def _offsets(self, shared: Optimum) -> Array:
        """Solve each cell by itself, with Newton's steps. One that overshoots is halved."""
        penalty, width = self._on_cells(shared.spread), self.errors.shape[1]
        best, step = np.zeros((2, 2, width))
        least, active = np.full(width, np.inf), np.ones(width, bool)
        for _ in range(_NEWTON_STEPS):
            trial = best + step
            sums, by = self._data(Coefficients(shared.curves, shared.season, trial, shared.effects))
            value = sums[VALUE] + (penalty * trial**2).sum(axis=0)
            better, gradient = active & (value < least), by.offsets + 2 * penalty * trial
            newton = _newton(sums, gradient, penalty)
            best, least = np.where(better, trial, best), np.where(better, value, least)
            step = np.where(better, newton, np.where(active, step / 2, step))
            active &= ~better | ((gradient * newton).sum(axis=0) < -_SETTLED)
            if not active.any():
                break
        return best + step * ~active


def _newton(sums: Array, gradient: Array, penalty: Array) -> Array:
    """Return each cell's step, by its Hessian or, unless that is clearly positive, information."""
    location, mixed, scale = (
        sums[LOCATIONS] + 2 * penalty[0],
        sums[MIXED],
        sums[SCALES] + 2 * penalty[1],
    )
    exact = mixed - sums[BY_LOCATION], scale - sums[BY_SCALE]
    convex = location * exact[1] - exact[0] ** 2 > 0.1 * (location * scale - mixed**2)
    mixed, scale = np.where(convex, exact, (mixed, scale))
    return (mixed * gradient[::-1] - [scale, location] * gradient) / (location * scale - mixed**2)


def _shared(x: Coefficients) -> Array:
    """Return what cells share, as one vector."""
    return np.concatenate([x.curves.ravel(), x.season.ravel(), x.effects.ravel()])


def _roughness(size: int) -> Array:
    """Return P, where xᵀPx sums a curve's squared steps."""
    steps = np.diff(np.eye(size))
    return steps @ steps.T


def knots_of(guess: Array, levels: Sequence[float]) -> Array:
    """Return at least two distinct quantiles of the guesses."""
    knots = np.unique(np.quantile(guess, levels).round(3))
    return knots if len(knots) > 1 else knots + np.array([0.0, 1.0])


def fit_effects(
    training: TrainingSet,
    given: HeldOut,
    sample: Callable[[Array, Array], Sample],
    knots: Array,
    among: Array,
) -> tuple[Effects, Optimum]:
    """Learn the predictors' effects beside all else, from `sample(rows, cells)` of some `among`."""
    config, effects, n = training.config, Effects.flat(training), len(training.steps)
    count = max(config.effect_values // n, config.independent_cells)
    cells = among[spread_over(len(among), count)]
    rows = spread_over(n, config.effect_values // len(cells))
    design = effects.design(given.take(rows, cells).table, cells).astype(float)
    design -= (usual := design.mean(axis=0))  # The scale's level is left to the other terms.
    some = sample(rows, cells)._replace(design=design)
    found = CensoredLikelihood(some, knots, config).maximize(None)
    curves = found.effects.reshape(effects.curves.shape)
    level = (usual.reshape(curves.shape) * curves).sum(axis=2, keepdims=True)
    return replace(effects, curves=curves - level), found
