"""The margin of a quantity without bounds."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._gaussian.standardization import drift
from ..._kernels.curves import interpolate
from ..._model.tiles import ALL
from ..._utils.parallel import spread_over
from ..._utils.parts import Part, stored
from ..._utils.typing import Array
from ..held_out import HeldOut
from ..link import Conditions, Margin, Values, seasonal
from ..training import TrainingSet
from .effects import Effects
from .logistic import Sample, fit_effects, knots_of
from .shape import Shape


@dataclass
class Spread(Part, name="spread"):
    """How the errors' size follows the guess and the predictors, in all cells alike."""

    mean: Array = stored("float[cells]")  # of the values
    std: Array = stored("float[cells]")
    knots: Array = stored("float[knots]")  # of the standardised guess
    curve: Array = stored("float[knots]")  # of the log scale
    effects: Effects = stored("effects")
    # Where many errors are nil, a tiny factor would blow the others up into the cell's variance.
    limit: float = stored("float", 3.0)

    @classmethod
    def fit(cls, training: TrainingSet, given: HeldOut, among: Array) -> Self:
        """Learn from some cells by the logistic likelihood, which wild values move little."""
        config, mean, std, n = training.config, given.mean, given.std, len(training.steps)

        def sample(rows: Array, cells: Array) -> Sample:
            centre, season = given.centre(cells, rows), given.table.season[rows]
            guess = (centre - mean[cells]) / std[cells]
            errors = (training.fine.read(cells, rows) - centre) / std[cells]
            sizes = np.ma.masked_invalid(np.abs(errors)).mean(axis=0)
            errors /= ((sizes + sizes.mean()) / 2).filled(1) + 1e-6
            return Sample(guess + errors, np.zeros(guess.shape, np.int8), guess, season)

        some = spread_over(n, config.margin_fields), among[spread_over(len(among), 32)]
        knots = knots_of(sample(*some).guess, config.effect_levels)
        effects, found = fit_effects(training, given, sample, knots, among)
        return cls(mean, std, knots, found.curves[1] - found.curves[1].mean(), effects)

    def take(self, cells: Array) -> Self:
        """Return that of some cells."""
        effects = self.effects.take(cells)
        return replace(self, mean=self.mean[cells], std=self.std[cells], effects=effects)

    def __call__(self, given: Conditions, cells: Array | slice = np.s_[:]) -> Array:
        """Return the factor on the deviation of some cells, whose conditions are given."""
        log_scale = self.log(given, cells)
        return np.exp(log_scale, out=log_scale)

    def log(self, given: Conditions, cells: Array | slice = np.s_[:]) -> Array:
        """Return that factor's logarithm."""
        guess = (given.centre - self.mean[cells]) / self.std[cells]
        log_scale = interpolate(guess, self.knots, self.curve)
        log_scale += self.effects(given.table, cells)
        return log_scale.clip(-np.log(self.limit), np.log(self.limit), out=log_scale)


@dataclass
class NormalMargin(Margin, name="normal_margin"):
    """Centred on the guess, with each cell's variance times factors for the season and weather."""

    std: Array = stored("float[cells]")
    season: Array = stored("float[terms, cells]")  # of the log variance
    spread: Spread | None = stored("spread?", None)
    shape: Shape | None = stored("shape?", None)  # with mean 0 and variance 1; None is normal

    @classmethod
    def fit(cls, training: TrainingSet, given: HeldOut) -> Self:
        """Learn from held-out guesses."""
        config, counts, n, std = training.config, training.counts, len(training.steps), given.std
        ordinary = _without_point_mass(training)
        h, fine, spread = given.table.season, training.fine, Spread.fit(training, given, ordinary)
        drifting = config.has_drift(training.steps, training.days)

        def errors(cells: Array) -> Array:
            here = given.take(ALL, cells)
            return (fine.read(cells) - here.centre) / (std[cells] * spread.take(cells)(here))

        def statistics(cells: Array) -> Array:
            e = np.asfortranarray(errors(cells))
            squares = np.where(seen := ~np.isnan(e), e * e, 0)
            sums = squares.sum(axis=0)
            # A single wild value must not set the season's variance.
            tame = np.minimum(squares, 16 * sums / counts[cells], out=squares)
            return np.vstack([sums, drift(e) if drifting else 0 * sums, h.T @ tame, h.T @ seen])

        sums, drifts, *by_season = training.gathered(statistics)
        overall = max(sums.sum() / counts.sum(), 1e-12)
        pooled = (overall + training.neighborhood @ ((sums + overall) / (counts + 1))) / 2
        variance = (sums + config.pooled_fields * pooled) / (counts + config.pooled_fields)
        squares, seen = np.reshape(by_season, (2, h.shape[1], len(std)))
        moments, gram, eye = squares / variance - seen, h.T @ h, np.eye(h.shape[1])
        share, (on_shared, on_cell) = counts / n, config.variance_penalties
        shared = np.linalg.solve(gram + on_shared * eye, moments.sum(axis=1) / share.sum())
        rest = moments - np.outer(gram @ shared, share)
        season = shared[:, None] + np.linalg.solve(gram + on_cell * eye, rest)
        cells = ordinary[spread_over(len(ordinary), config.checked_cells)]
        z = errors(cells) / np.sqrt(variance[cells] * np.exp(h @ season[:, cells]))
        shape = Shape.fit(Values(z, np.zeros(z.shape, np.int8)), config).standardized()
        if drifting:
            drifts -= 2 * variance / np.maximum(counts, 1)  # what chance alone would give
            variance += config.drift_factor * np.maximum(drifts + drifts.mean(), 0) / 2
        return cls(cls.inflation(n) * std * np.sqrt(variance), season, spread, shape)

    def take(self, cells: Array) -> Self:
        spread = self.spread and self.spread.take(cells)
        return replace(self, std=self.std[cells], season=self.season[:, cells], spread=spread)

    @staticmethod
    def inflation(n: int) -> float:
        return 1 + 6 / (n + 3)

    def _std(self, given: Conditions) -> Array:
        log_scale = seasonal(given.season / 2, self.season)
        if self.spread is not None:
            log_scale += self.spread.log(given)
        return np.exp(log_scale, out=log_scale) * self.std * given.widening[:, None]

    def forward(self, x: Values, given: Conditions) -> tuple[Values, Array | float]:
        z = x.values / (std := self._std(given))
        z, log_slope = (z, 0.0) if self.shape is None else self.shape.to_normal(z)
        return x._replace(values=z), log_slope - np.log(std)

    def inverse(self, values: Array, given: Conditions) -> Array:
        errors = np.array(values, float) if self.shape is None else self.shape.from_normal(values)
        errors *= self._std(given)[:, None]
        return errors

    def mean(self, given: Conditions) -> Array:
        return given.centre


def _without_point_mass(training: TrainingSet) -> Array:
    """Return some cells that are not stuck at one end for a quarter of the time, if any are not.

    The nil errors of a masked sea, or of water under ice, would give all others absurd tails.
    """
    cells = spread_over(len(training.points), 2 * training.config.margin_cells)
    y = training.fine.read(cells, spread_over(len(training.steps), training.config.margin_fields))
    stuck = np.max([(y == end.reduce(y)).sum(axis=0) for end in (np.fmin, np.fmax)], axis=0)
    ordinary = 4 * (stuck - 1) < (~np.isnan(y)).sum(axis=0)
    return cells[ordinary] if ordinary.any() else cells
