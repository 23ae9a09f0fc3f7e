"""The map without its nonlinear term, in weight space: a Gaussian with a sparse factor."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from .._estimator.distribution import Autoregressive, Condition
from .._gaussian.factor import Factor
from .._gaussian.shrinkage import Regressions
from .._gaussian.standardization import Standardization
from .._gaussian.stationary import named
from .._geometry.layout import Layout, rearrange
from .._utils.optimize import Solution
from .._utils.parts import Part, stored
from .._utils.random import UNSEEN, Noise
from .._utils.typing import Array, Theta
from .._utils.validation import check_choice, check_integer

_FIXED = "The linear map keeps no training fields, so {}. Fit with linear=False for that."


@dataclass
class LinearScale(Part, name="linear_scale"):
    """A scale's regressions, as the rows of U: the neighbours' weights, then the value's own."""

    standardization: Standardization = stored("standardization")
    lengthscales: Array = stored("float[locations]")
    weights: Array = stored("float[locations, columns]")
    counts: list[int] = stored("list of int")  # of neighbours in this scale, and the one before
    theta: Theta = stored("dict of float")
    evidence: float = stored("float")  # of the standardised values
    n_fields: int = stored("int")  # less one, if the mean was estimated
    sweeps: int = stored("int", 30)  # of the sampler that completes a field
    index: Array = field(init=False, repr=False)
    factor: Factor = field(init=False, repr=False)  # of the scale before and this one, stacked
    solution: Solution = field(init=False, repr=False)  # only after a fit
    warp: ClassVar[None] = None

    @classmethod
    def of(
        cls, margins: Standardization, layout: Layout, index: Array, n_same: int, fit: Regressions
    ) -> Self:
        """Keep what a fit has learnt."""
        counts = [n_same, index.shape[1] - 1 - n_same]
        theta = named(fit.stationary.x, layout.offset > 0) | {"prior_fields": fit.prior_fields}
        scale = cls(margins, layout.lengthscales, fit.weights, counts, theta, fit.evidence, fit.n)
        scale.solution = fit.stationary
        return scale.at(index)

    def at(self, index: Array) -> Self:
        """Build the factor, for the neighbours from `Layout.index`."""
        self.index, self.factor = index, Factor.of(index, self.weights)
        return self

    @property
    def offset(self) -> int:
        """The number of the coarser scale's locations."""
        return int(self.index[0, -1])

    def observe(self, fields: Array, before: Array, noise: Noise | None, number: int) -> Array:
        """Standardise (fields, columns), and draw the gaps given the scale `before`.

        Without `noise`, every field's gaps are drawn from the same fixed numbers.
        """
        values = np.vstack([before, self.standardization.encode(fields)])
        for rows, rng in noise.generators(number, UNSEEN) if noise else [(slice(None), None)]:
            if (gaps := np.isnan(part := values[:, rows])).any():
                censored = np.zeros(part.T.shape, np.int8)
                part[gaps] = self.factor.complete(part.T, censored, rng, self.sweeps)[gaps]
        return values

    def generate(self, before: Array, normal: Array) -> Array:
        """Return the standardised (locations, fields) that have these normal variates."""
        return self.factor.color(np.hstack([before.T, normal.T])).T[self.offset :]


@dataclass(kw_only=True)
class LinearMap(Autoregressive, name="linear_map"):
    """The joint Gaussian distribution of all scales, each given the one before."""

    metric: str = stored("text")
    locations: list[Array] = stored("list of float[...]")
    scales: list[LinearScale] = stored("list of linear_scale")

    @classmethod
    def of(cls, metric: str, locations: list[Array], scales: list[LinearScale]) -> Self:
        """Join scales that were just fitted."""
        return cls(
            sizes=[len(points) for points in locations],
            n_iter=np.array([scale.solution.n_iter for scale in scales]),
            converged=[scale.solution.converged for scale in scales],
            metric=metric,
            locations=locations,
            scales=scales,
        )

    @classmethod
    def from_entries(cls, **entries: Any) -> Self:
        model = cls(**entries)
        check_choice("metric", model.metric, ("euclidean", "sphere"))
        check_integer("group", model.group, 1)
        if model.sizes != [scale.standardization.width for scale in model.scales]:
            raise ValueError("the scales are not of their declared sizes")
        orders = [scale.standardization.order for scale in model.scales]
        ells = [scale.lengthscales for scale in model.scales]
        layouts = rearrange(model.locations, model.metric, orders, ells)
        for scale, layout in zip(model.scales, layouts, strict=True):
            if scale.weights.shape != (layout.size, sum(counts := layout.limit(scale.counts)) + 1):
                raise ValueError("the weights do not match the neighbours")
            scale.at(layout.index(np.arange(layout.size), counts))
        return model

    @property
    def theta(self) -> list[Theta]:
        """The parameters of each scale's stationary covariance."""
        return [scale.theta for scale in self.scales]

    @theta.setter
    def theta(self, theta: list[Theta]) -> None:
        if theta != self.theta:
            raise ValueError(_FIXED.format("its theta_ cannot be changed"))

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {
            "order_": [s.standardization.order for s in self.scales],
            "lengthscales_": [s.lengthscales for s in self.scales],
            "neighbors_": [
                np.maximum(s.index[:, : s.counts[0]] - s.offset, -1) for s in self.scales
            ],
            "cross_neighbors_": [s.index[:, s.counts[0] : -1] for s in self.scales],
        }

    def relevance(self, r: int) -> tuple[Array, int]:
        """Return scale r's neighbours' mean squared weights, and how many are of that scale."""
        weights = self.scales[r].weights
        squares = (weights[:, :-1] / weights[:, -1:]) ** 2
        return squares.mean(axis=0, keepdims=True), self.scales[r].counts[0]

    def note_far(self, given: list[Array]) -> None:
        self.scales[len(given) - 1].standardization.note_far(given[-1])

    def _observe(self, fields: list[Array], noise: Noise | None = None) -> Iterator[Array]:
        """Yield each given scale's completed values, after those of the scale before."""
        before = np.empty((0, len(fields[0])))
        for r, (scale, given) in enumerate(zip(self.scales, fields, strict=False)):
            yield (values := scale.observe(given, before, noise, r))
            before = values[scale.offset :]

    def _variates(self, fields: list[Array]) -> Iterator[tuple[LinearScale, Array]]:
        """Yield each scale with its ordered normal variates, which are NaN for a gap."""
        for scale, given, values in zip(self.scales, fields, self._observe(fields), strict=True):
            z = scale.factor.whiten(values)[scale.offset :]
            z[np.isnan(given.T)[scale.standardization.order]] = np.nan
            yield scale, z

    def log_terms(
        self, fields: list[Array], n_jobs: int | None
    ) -> Iterator[tuple[LinearScale, Array]]:
        """Yield each scale with the log density of each of its values."""
        for scale, z in self._variates(fields):
            slope = scale.weights[:, -1] / scale.standardization.std
            yield scale, np.log(slope / np.sqrt(2 * np.pi))[:, None] - z * z / 2

    def log_conditionals(self, fields: list[Array], n_jobs: int | None) -> Array:
        by_field = (np.ascontiguousarray(terms.T) for _, terms in self.log_terms(fields, n_jobs))
        return np.column_stack([np.nansum(terms, axis=1) for terms in by_field])

    def draw(
        self, given: list[Array], noise: Noise, n_jobs: int, condition: Condition | None = None
    ) -> list[Array]:
        values, result = np.empty((0, len(noise))), []
        if given:
            *_, values = self._observe(given, noise)
            values = values[self.scales[len(given) - 1].offset :]
        for r, scale in list(enumerate(self.scales))[len(given) :]:
            before, normal = values, noise.normal(r, len(scale.weights)).T
            values = scale.generate(before, normal)
            if condition is not None:
                values = condition(r, values, scale.generate(before, 0 * normal))
            result.append(scale.standardization.decode(values))
        return result

    def to_normal(self, fields: list[Array], n_jobs: int | None) -> Array:
        """Apply the transport map."""
        return np.hstack([scale.standardization.restore(z) for scale, z in self._variates(fields)])

    def from_normal(self, normal: list[Array], n_jobs: int | None) -> Array:
        """Apply its inverse."""
        values, result = np.empty((0, len(normal[0]))), []
        for scale, z in zip(self.scales, normal, strict=True):
            values = scale.generate(values, np.nan_to_num(z.T[scale.standardization.order]))
            result.append(np.where(np.isnan(z), np.nan, scale.standardization.decode(values)))
        return np.hstack(result)

    def evidence(
        self, theta: list[Theta], gradient: bool, n_jobs: int | None
    ) -> tuple[float, list[Theta]]:
        """Return the log evidence of all scales at the fitted θ, in the data's units."""
        if gradient or theta != self.theta:
            raise ValueError(
                _FIXED.format("its evidence is known at theta_ only, with no gradient")
            )
        each = (s.evidence - s.n_fields * np.log(s.standardization.std).sum() for s in self.scales)
        return float(sum(each)), []
