"""The transport map as a link: it ties the normal scores of a field's cells together."""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np
from joblib import parallel_config
from scipy import sparse

from ..._estimator.base import sampler, seed_of
from ..._gaussian.factor import Factor
from ..._gaussian.imputation import complete_scores
from ..._geometry.layout import arrange
from ..._transport import student
from ..._transport.distribution import TransportMap
from ..._transport.estimator import MultiScaleTransportMap, fit_in_order
from ..._transport.scale import Scale
from ..._utils.fitted import state_of
from ..._utils.parallel import Progress
from ..._utils.parts import stored
from ..._utils.random import UNSEEN, Noise
from ..._utils.typing import Array, Theta
from ..config import ChainConfig
from ..link import Conditions, SpatialModel, Values, log_normal


@dataclass
class TransportLink(SpatialModel, name="transport_link"):
    """A single-scale map, rescaled so that the margin alone sets each cell's size.

    It is the Bayesian transport map of Katzfuss and Schäfer (2023).
    """

    estimator: MultiScaleTransportMap = stored("estimator")
    mean: Array = stored("float[cells]")  # of the map's draws
    std: Array = stored("float[cells]")

    @classmethod
    def fit(
        cls,
        estimator: MultiScaleTransportMap,
        scores: Values,
        order: Array,
        config: ChainConfig,
        progress: Progress,
    ) -> Self:
        """Fit an estimator that has its locations, with its cells in the given order."""
        locations, values = [np.asarray(estimator.locations)], scores.values
        if scores.censored.any() or np.isnan(values).any():
            (layout,) = arrange(locations, estimator.metric, None, [order], keep_order=True)
            seed = 0 if estimator.random_state is None else seed_of(estimator, None)
            ordered = values.T[order], scores.censored.T[order]
            values = np.empty(values.shape)
            values[:, order] = complete_scores(layout, *ordered, seed, estimator.n_jobs, progress).T
        with parallel_config("threading", n_jobs=1):  # It is too quick to share with a cluster.
            fit_in_order(estimator, locations, values, order)
        count = int(np.clip(config.trial_values // len(order), 512, 4096))
        mean, std = sampler(estimator).moments(np.empty((1, 0)), count)
        return cls(estimator, mean[0], std[0])

    @property
    def _map(self) -> tuple[Scale, Theta]:
        model = cast(TransportMap, state_of(self.estimator))
        return model.scales[0], model.theta[0]

    @property
    def factor(self) -> Factor:
        scale, theta = self._map
        order = scale.standardization.order
        units = sparse.diags_array(self.std[order] / scale.standardization.std)
        return Factor(
            sparse.csr_array(scale.linearized(theta) @ units).sorted_indices(), order.argsort()
        )

    def forward(self, x: Values, given: Conditions) -> tuple[Values, Array | float]:
        (scale, theta), noise = self._map, Noise(0, [(0, 0, 1)] * len(x.values))
        standard = scale.standardization
        values = standard.encode(self.mean + self.std * x.values)
        filled = values.copy()
        scale.complete([filled], x.censored.T[standard.order], noise.generators(0, UNSEEN))
        t, spread = scale.conditional.residuals(theta, [filled], 1)
        t += (values - filled) / spread  # A censored value is at its bound again.
        dof = scale.conditional.dof(theta)
        z = student.to_normal(t, dof)
        slope = student.log_density(t, dof) - log_normal(z) - np.log(spread * standard.std[:, None])
        return x._replace(values=standard.restore(z)), standard.restore(slope) + np.log(self.std)

    def color(self, normal: Array) -> Array:
        scale, theta = self._map
        ordered = normal.reshape(-1, normal.shape[-1]).T[scale.standardization.order]
        t = student.from_normal_quickly(ordered, scale.conditional.dof(theta))
        drawn = scale.standardization.decode(scale.conditional.generate(theta, [t]))
        return ((drawn - self.mean) / self.std).reshape(normal.shape)

    def references(self, scores: Values, seed: list[int]) -> Array:
        (whole, theta), (n, count) = self._map, scores.values.shape
        scale, cells = whole.head(count), whole.standardization.order[:count]
        values = scale.standardization.standardize(
            (self.mean[cells] + self.std[cells] * scores.values).T
        )
        scale.complete([values], scores.censored.T, [(slice(0, n), np.random.default_rng(seed))])
        t = scale.conditional.residuals(theta, [values], 1)[0]
        return student.to_normal(t, scale.conditional.dof(theta)).T
