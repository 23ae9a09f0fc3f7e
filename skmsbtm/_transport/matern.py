"""The default prior, which shrinks each regression towards kriging."""

from dataclasses import dataclass

import numpy as np

from .._covariance import Covariance, Neighborhoods
from .._kernels.kriging import whiten
from .._typing import Array, Theta
from .prior import Counts, Design, Features, Prior

# The regressions' inputs are held within this multiple of their largest training magnitude. Their
# correction is then bounded, and kriging, which is linear and stable, does the extrapolating.
_SATURATION = 2.0
_TERMS = {"linear": -3.0, "nonlinear": -1.5}  # and where their log relevances start


@dataclass
class MaternPrior(Prior):
    """The regressions act on whitened values, and e and σ² are powers of the kriging variance."""

    covariance: Covariance
    typical: float  # the scale's mean log kriging variance

    @property
    def _groups(self) -> list[str]:
        return ["", "_cross"] if self.layout.offset else [""]

    def search_space(self) -> dict[str, tuple[float, float, float]]:
        space = {
            "d1": (-1.5, -12.0, 5.0),
            "d2": (0.0, -2.0, 2.0),
            "sigma1": (-2.0, -12.0, 5.0),
            "sigma2": (0.0, -3.0, 3.0),
            "alpha": (1.0, -1.0, 6.0),
        }
        for group in self._groups:
            for term, start in _TERMS.items():
                space[term + group] = (start, -14.0, 4.0)
                space[f"{term}{group}_decay"] = (0.0, 0.0, 4.0)
        return space

    def counts(self, theta: Theta) -> Counts:
        return self.layout.limit(self.caps)

    def relevance_features(self, counts: Counts) -> list[Features]:
        rank, same = np.r_[: counts[0], : counts[1]] / 4, np.repeat([1.0, 0.0], counts)
        features: list[Features] = [{}, {}]
        for group, member in zip(self._groups, [same, 1 - same], strict=False):
            for entry, term in enumerate(_TERMS):
                features[entry] |= {term + group: member, f"{term}{group}_decay": -rank * member}
        return features

    def shape(self, theta: Theta) -> tuple[float, Features]:
        excess = float(np.exp(theta["alpha"]))
        return 2 + excess, {"alpha": excess}

    def design(self, index: Array) -> Design:
        index, data = self._gather(index)
        same = self.layout.limit(self.caps)[0]
        factors = self.covariance.factors(Neighborhoods.gather(self.layout.points, index, same))
        limits = _SATURATION * whiten(factors, data)
        last = index.shape[1] - 1
        features = -2 * np.log(factors[:, last, last].ravel()) - self.typical
        return Design(data, features, index[:, -1] == 0, factors, limits)

    def log_stretch(self, design: Design) -> Array:
        return (design.features + self.typical) / 2
