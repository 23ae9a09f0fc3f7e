"""The paper's prior, which shrinks each regression towards zero."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array, Theta
from .prior import Counts, Design, Features, Prior

_ALPHA = 2 + 1 / 4**2  # The prior standard deviation of a variance is four times its mean.


@dataclass
class ZeroPrior(Prior):
    """e and σ² are powers of ℓ, and one decaying relevance serves both terms of the kernel."""

    epsilon: float

    @cached_property
    def unit(self) -> float:
        own = self.values[self.layout.offset :]
        return 0.0 if self.intercept else float(np.log(np.mean(own**2) or 1.0))

    @cached_property
    def pivot(self) -> float:
        return float(np.log(self.layout.lengthscales).mean())

    def search_space(self) -> dict[str, tuple[float, float, float]]:
        space = {
            "d1": (-2.0, -20.0, 5.0),
            "d2": (1.0, 1e-3, 10.0),
            "sigma1": (-3.0, -20.0, 8.0),
            "sigma2": (1.0, 0.0, 10.0),  # As in the paper, fine scales tend to be linear.
            "gamma": (0.0, -5.0, 5.0),
            "q0": (-1.0, -12.0, 5.0),
            "q1": (0.6, 1e-2, 8.0),
        }
        if self.layout.offset:
            # Nearly all locations have close fine neighbours, so the evidence would switch the
            # coarse field off, and the downscaled mean would be climatology. These bounds stop it.
            space |= {"q0_cross": (-2.0, -4.0, 5.0), "q1_cross": (0.8, 1e-2, 1.0)}
        return space

    def counts(self, theta: Theta) -> Counts:
        def kept(suffix: str, cap: int) -> int:
            if cap == 0 or self.epsilon == 0:
                return cap
            log_q = theta["q0" + suffix] - theta["q1" + suffix] * np.arange(1, cap + 1)
            return int(np.flatnonzero(log_q >= 2 * np.log(self.epsilon)).max(initial=-1)) + 1

        same, cross = self.layout.limit(self.caps)
        return kept("", same), kept("_cross", cross)

    def relevance_features(self, counts: Counts) -> list[Features]:
        rank = np.r_[1 : counts[0] + 1, 1 : counts[1] + 1]
        same = np.repeat([1.0, 0.0], counts)
        linear: Features = {"q0": same, "q1": -rank * same}
        if self.layout.offset:
            linear |= {"q0_cross": 1 - same, "q1_cross": -rank * (1 - same)}
        return [linear]

    def shape(self, theta: Theta) -> tuple[float, Features]:
        return _ALPHA, {}

    def design(self, index: Array) -> Design:
        index, data = self._gather(index)
        own = index[:, -1]
        return Design(data, np.log(self.layout.lengthscales[own - self.layout.offset]), own == 0)
