"""Which margin a quantity gets."""

from ..held_out import HeldOut
from ..link import Margin
from ..training import TrainingSet
from .censored import CensoredMargin
from .normal import NormalMargin


def fit_margin(training: TrainingSet, given: HeldOut) -> Margin:
    """Learn from held-out guesses."""
    kind = CensoredMargin if training.support.is_bounded else NormalMargin
    return kind.fit(training, given)
