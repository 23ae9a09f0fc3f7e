"""Matching the size of the steps between hours, or between days.

Errors do not set that size alone. Part of each step of the guess is taken back by the error, and a
margin that varies from step to step moves the draws too. So the dependence is fitted again, until
trial draws step as far as the observations do.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ..._utils.parallel import spread_over
from ..._utils.typing import Array
from ..held_out import HeldOut
from ..link import Conditions
from ..training import TrainingSet
from .dependence import Dependence

_ROUNDS, _RUN = 3, 24
_LEAST, _MOST = 0.15, 6.0
_TOLERANCE = 0.04


class Trial(NamedTuple):
    """Some runs of consecutive training fields of one target, in some of its cells."""

    series: Array
    steps: Array
    given: Conditions
    fine: Array
    cells: Array

    @classmethod
    def of(cls, training: TrainingSet, given: HeldOut) -> Self | None:
        """Choose runs of fields from all of the record. Steps of over a day need none."""
        n, config = len(training.steps), training.config
        # The steps of daily rain are those of its storms, and say little of its persistence.
        if training.days > 1 or (training.days == 1 and training.support.is_amount):
            return None
        order = np.lexsort((training.steps, training.series))
        stride = -(-n // max(config.step_values // len(training.points), 2 * _RUN))
        rows = order[np.arange(n) // _RUN % stride == 0]
        cells = spread_over(len(training.points), config.step_values // _RUN)
        fine, conditions = training.fine.read(cells, rows), given.take(rows, cells)
        trial = cls(training.series[rows], training.steps[rows], conditions, fine, cells)
        return trial if len(trial.sizes(fine[:, None])) >= config.least_pairs else None

    def sizes(self, values: Array) -> Array:
        """Return each step's mean size in (fields, members, cells), where one was observed."""
        pairs = (np.diff(self.steps) == 1) & (self.series[1:] == self.series[:-1])
        seen = pairs[:, None] & ~np.isnan(np.diff(self.fine, axis=0))
        sizes = np.where(seen, np.abs(np.diff(values, axis=0)).mean(axis=1), 0)
        return sizes[seen.any(axis=1)].sum(axis=1) / seen[seen.any(axis=1)].sum(axis=1)


def match_steps(
    fit: Callable[[Array], Dependence],
    trials: list[Trial | None],
    draw: Callable[[int, Trial, Dependence | None], Array],
) -> Dependence:
    """Return `fit(factors)`, with the best factor on each target's semivariance at the first lag.

    `draw(target, trial, dependence)` returns fine fields, or without a dependence their medians.
    """
    factors = np.ones(len(trials))
    dependence, pending = fit(factors), {v: t for v, t in enumerate(trials) if t is not None}
    fixed = {v: trial.sizes(draw(v, trial, None)).mean() for v, trial in pending.items()}
    for _ in range(_ROUNDS):
        for v, trial in [*pending.items()]:
            ratio = _ratio(trial, draw(v, trial, dependence), fixed[v])
            factors[v] = np.clip(factors[v] * ratio, _LEAST, _MOST)
            if abs(ratio - 1) < _TOLERANCE:
                del pending[v]
        if not pending:
            break
        dependence = fit(factors)
    return dependence


def _ratio(trial: Trial, draws: Array, fixed: float) -> float:
    """Return the factor that the noise's squared steps need, given the steps of the medians."""
    observed, drawn = trial.sizes(trial.fine[:, None]), trial.sizes(draws)
    # A difference that chance explains is left alone.
    chance = 2 * np.std(observed - drawn) / np.sqrt(len(drawn))
    goal = np.clip(drawn.mean(), observed.mean() - chance, observed.mean() + chance)
    # Where the guess makes nearly all of each step, the rest cannot be told.
    wanted, found = (max(x**2 - fixed**2, 0) + goal**2 / 10 for x in (goal, drawn.mean()))
    return wanted / found if found else 1.0
