"""What the links of the chain have in common, and what each kind adds."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from .._gaussian.factor import Factor
from .._transport.estimator import MultiScaleTransportMap
from .._utils.parts import Part
from .._utils.typing import Array
from .mean.predictors import Table


class Values(NamedTuple):
    """Fields on their way along the chain, as (fields, cells), with NaN for a gap."""

    values: Array
    # −1 where the true value lies at or below the one given, +1 at or above, and otherwise 0.
    censored: Array


class Conditions(NamedTuple):
    """What the links know about each field, apart from its values."""

    centre: Array  # the guess, as (fields, cells)
    table: Table  # of the predictors
    widening: Array  # a factor on each field's scale

    @property
    def season(self) -> Array:
        """The harmonics, as (fields, terms)."""
        return self.table.season

    def take(self, rows: Array | slice, cells: Array | slice = np.s_[:]) -> "Conditions":
        """Select fields, and cells."""
        table = Table(self.table.values, self.table.rows[rows], self.season[rows])
        return Conditions(self.centre[:, cells][rows], table, self.widening[rows])


class Link(Part, ABC):
    """An invertible step from fine fields towards independent normals. Each also has a `fit`."""

    @abstractmethod
    def forward(self, x: Values, given: Conditions) -> tuple[Values, Array | float]:
        """Return the next values, and the logarithm of each one's derivative."""

    @abstractmethod
    def inverse(self, values: Array, given: Conditions) -> Array:
        """Undo `forward`, for values of shape (fields, members, cells)."""


class Margin(Link):
    """From each cell's departure from the guess to a normal score.

    Margins are distributional regressions on the guess, as in ensemble model output statistics
    (Gneiting et al., 2005). Each has a `fit(training, given)`, for held-out guesses.
    """

    @abstractmethod
    def mean(self, given: Conditions) -> Array:
        """Return the mean of the fine values."""

    @abstractmethod
    def take(self, cells: Array) -> Self:
        """Return the margin of some cells."""

    @staticmethod
    def inflation(n: int) -> float:
        """Return the factor on the scale for a guess that was tuned on the same n fields."""
        return 1.0

    def information(self, given: Conditions) -> Array:
        """Return the share of each field that is expected to lie within the bounds."""
        return np.ones(len(given.centre))


class SpatialModel(Link):
    """From a field's normal scores to reference values, which are independent within it."""

    estimator: MultiScaleTransportMap
    kurtosis: float = 0.0  # the excess that the draws lack, in a cell given all others

    @property
    @abstractmethod
    def factor(self) -> Factor:
        """The linear map from scores to reference values that is nearest to this one."""

    @abstractmethod
    def color(self, normal: Array) -> Array:
        """Return the scores that have these reference values, which no guess has a part in."""

    def inverse(self, values: Array, given: Conditions) -> Array:
        return self.color(values)

    @abstractmethod
    def references(self, scores: Values, seed: list[int]) -> Array:
        """Return the reference values of the first cells in the order, from their scores alone.

        Unseen values are drawn, and so are their reference values.
        """


def seasonal(season: Array, coefficients: Array) -> Array:
    """Return season @ coefficients, summed so that no field's result depends on the others."""
    total = np.zeros((len(season), coefficients.shape[1]))
    for term, row in zip(season.T, coefficients, strict=True):
        total += term[:, None] * row
    return total


def log_normal(z: Array) -> Array:
    """Return the log density of the standard normal."""
    return -0.5 * (z * z + np.log(2 * np.pi))
