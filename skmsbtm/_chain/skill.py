"""What a fit can say of its own skill, from fields that were held out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from .._utils.parallel import spread_over
from .._utils.parts import Part, stored
from .._utils.typing import Array
from .held_out import HeldOut
from .margins.choice import fit_margin
from .training import TrainingSet

_LEVELS = (np.arange(40) + 0.5) / 40


@dataclass
class Skill(Part, name="skill"):
    """The CRPS of the chain and of the ridge regression, and the chain's spread over its error."""

    crps: float = stored("float")
    ridge_crps: float = stored("float")
    spread: float = stored("float")

    @classmethod
    def fit(cls, training: TrainingSet, given: HeldOut, theirs: Array) -> Self | None:
        """Score held-out guesses in every other block, by a margin from the rest, and the ridge's.

        None says that there are too few values, or that they never vary.
        """
        config, support = training.config, training.support
        y, folds, cells = training.fine.read(), training.folds, np.arange(len(training.points))
        block = np.repeat(np.arange(len(folds)), [fold.stop - fold.start for fold in folds])
        most = min(config.checked_values // len(cells), config.margin_fields)
        halves = [np.flatnonzero(block % 2 == half) for half in (0, 1)]
        halves = [rows[spread_over(len(rows), most)] for rows in halves]
        if min((~np.isnan(y[rows])).any(axis=1).sum() for rows in halves) < 3:
            return None
        if np.all(np.fmax.reduce(y) == np.fmin.reduce(y)):
            return None
        (learnt, scored), z = halves, ndtri(_LEVELS)[None, :, None]
        part = replace(training.sample(learnt, cells), days=np.inf)  # No drift lies between them.
        margin = fit_margin(part, given.selected(learnt, cells))
        # These errors are as flattering as those that it has learnt from.
        widening = np.full(len(scored), 1 / margin.inflation(len(learnt)))
        new, truth = given.take(scored, cells)._replace(widening=widening), y[scored]
        scores = np.broadcast_to(z, (len(scored), len(_LEVELS), len(cells)))
        ours = support.values(new.centre[:, None] + margin.inverse(scores, new))
        deviation = np.sqrt(np.ma.masked_invalid((support.root(y) - theirs) ** 2).mean(axis=0))
        baseline = support.values(theirs[scored, None] + z * deviation.filled(0))
        terms = [_crps(ours, truth), _crps(baseline, truth)]
        terms += [ours.var(axis=1), (ours.mean(axis=1) - truth) ** 2]
        crps, ridge_crps, variance, error = np.array(terms)[:, ~np.isnan(truth)].mean(1).tolist()
        return cls(crps, ridge_crps, (variance / error) ** 0.5 if error else 1.0)

    def lines(self, name: str) -> list[str]:
        """Say it in two lines."""
        gain = 1 - self.crps / self.ridge_crps if self.ridge_crps else 0.0
        versus = f"{abs(gain):.0%} {'below' if gain >= 0 else 'above'} ridge regression's"
        verdict = ["too narrow", "about right", "too wide"][np.digitize(self.spread, [0.8, 1.25])]
        return [
            f"{name}: held-out CRPS {self.crps:.3g}, {versus}",
            f"{name}: held-out spread {self.spread:.2f} times the error, which is {verdict}",
        ]


def _crps(quantiles: Array, truth: Array) -> Array:
    """Return the CRPS of (fields, levels, cells), as twice their mean quantile loss."""
    errors, levels = truth[:, None] - quantiles, _LEVELS[:, None]
    return 2 * np.maximum(levels * errors, (levels - 1) * errors).mean(axis=1)
