"""The safety net: the guess gives way to the ridge regression where that does better."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._utils.parts import Part, stored
from .._utils.typing import Array
from .held_out import HeldOut
from .training import TrainingSet

_DAYS = 365


@dataclass
class Stacking(Part, name="stacking"):
    """The ridge regression's share in the guess, and a factor on the margin's scale.

    Held-out errors choose the share. But they say nothing of seasons that the record lacks. There
    the nonlinear term falls back to the training mean, while a regression goes on, so the share
    grows, and so does the scale. Both are given by day of the year, or once for all.
    """

    shares: Array = stored("float[days]")
    widening: Array = stored("float[days]")

    @classmethod
    def fit(cls, training: TrainingSet, given: HeldOut, ridge: Array) -> tuple[Self, float]:
        """Learn from both methods' held-out guesses. Also return the share within the record."""
        config, y, support = training.config, training.fine.read(), training.support
        errors = np.nan_to_num(support.root(y) - (centre := given.centre())) / given.std
        step = ~np.isnan(y) * (ridge - centre) / given.std

        def loss(share: float) -> float:
            return ((errors - share * step) ** 2).sum() + 1e-12

        share = float(np.clip((errors * step).sum() / ((step**2).sum() + 1e-12), 0, 1))
        share *= loss(share) < (1 - config.least_gain) * loss(0)
        beyond = np.minimum(_days_beyond(training) / config.unseen_days, 1)
        outside = max(share, min(1 / (1 + (loss(1) / loss(0)) ** 2), 0.5))
        # A wider margin also raises the mean of what is mostly zero, so that is widened less.
        within_bounds = np.mean(support.censored(y)[~np.isnan(y)] == 0)
        widening = np.sqrt(1 + within_bounds * beyond**2)
        return cls(share + (outside - share) * np.minimum(2 * beyond, 1), widening), share

    def on(self, season: Array) -> tuple[Array, Array]:
        """Return each field's share and factor."""
        count = len(self.shares)
        days = _day_of_year(season, count) if count > 1 else np.zeros(len(season), int)
        return self.shares[days], self.widening[days]


def _day_of_year(season: Array, days: int) -> Array:
    turns = np.arctan2(season[:, 1], season[:, 0]) / (2 * np.pi)
    return np.floor(days * turns).astype(int) % days


def _days_beyond(training: TrainingSet) -> Array:
    """Return each day of the year's distance into a season that the record lacks, or one zero."""
    if not training.table.season.size:
        return np.zeros(1)
    days = np.unique(_day_of_year(training.table.season, _DAYS))
    if np.diff(days, append=days[0] + _DAYS).max() < _DAYS / 3:
        return np.zeros(1)
    apart = (np.arange(_DAYS)[:, None] - days) % _DAYS
    return np.maximum(np.minimum(apart, _DAYS - apart).min(axis=1) - training.days, 0)
