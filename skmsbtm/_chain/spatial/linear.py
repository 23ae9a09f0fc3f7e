"""The linear map as a link. With the margins, it is a Gaussian copula."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ..._gaussian.factor import Factor
from ..._transport.estimator import MultiScaleTransportMap
from ..._transport.linear import LinearMap
from ..._utils.fitted import state_of
from ..._utils.parts import stored
from ..._utils.typing import Array
from ..link import Conditions, SpatialModel, Values

_REFERENCE_SWEEPS = 15


@dataclass
class LinearLink(SpatialModel, name="linear_link"):
    """A single-scale linear map, under which each cell has mean 0 and variance 1."""

    estimator: MultiScaleTransportMap = stored("estimator")
    sweeps: int = stored("int", 30)  # of the sampler that completes a field, for its density
    kurtosis: float = stored("float", 0.0)

    @cached_property
    def factor(self) -> Factor:
        """The sparse U that takes ordered scores to reference values, and each cell's row."""
        (scale,) = cast(LinearMap, state_of(self.estimator)).scales
        return Factor(scale.factor.matrix, np.argsort(scale.standardization.order))

    def forward(self, x: Values, given: Conditions) -> tuple[Values, Array | float]:
        factor, unseen = self.factor, np.isnan(x.values) | (x.censored != 0)
        rank, slope = factor.rank, factor.matrix.diagonal()[factor.rank]
        values = np.empty(unseen.shape[::-1])
        values[rank] = x.values.T
        if len(rows := np.flatnonzero(unseen.any(axis=1))):
            drawn = factor.complete(x.values[rows], x.censored[rows], None, self.sweeps)
            values[np.ix_(rank, rows)] = np.where(unseen[rows].T, drawn[rank], x.values[rows].T)
        # A censored value is at its bound again, and a gap is NaN.
        z = factor.whiten(values)[rank].T + slope * (x.values - values[rank].T)
        return x._replace(values=z), np.broadcast_to(np.log(slope), z.shape)

    def color(self, normal: Array) -> Array:
        return self.factor.color(normal.reshape(-1, normal.shape[-1])).reshape(normal.shape)

    def references(self, scores: Values, seed: list[int]) -> Array:
        head, values = self.factor.head(scores.values.shape[1]), scores.values.T
        if scores.censored.any() or np.isnan(values).any():
            values = head.complete(*scores, np.random.default_rng(seed), _REFERENCE_SWEEPS)
        return head.whiten(values).T
