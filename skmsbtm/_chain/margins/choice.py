"""Which margin a quantity gets."""

from ..._utils.typing import Array
from ..link import Conditions, Margin
from ..training import TrainingSet
from .censored import CensoredMargin
from .normal import NormalMargin


def fit_margin(training: TrainingSet, std: Array, given: Conditions) -> Margin:
    """Learn from held-out guesses of values that have the deviations `std`."""
    kind = CensoredMargin if training.support.is_bounded else NormalMargin
    return kind.fit(training, std, given)
