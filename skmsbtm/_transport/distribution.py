"""The fitted map: one `Scale` after another.

It is a triangular Bayesian transport map (Katzfuss and Schäfer, 2023), in the multi-scale form of
Calle-Saldarriaga, Wiemann and Katzfuss. Other modules call their work "the paper".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._estimator.distribution import Autoregressive, Condition
from .._geometry.layout import Layout, rearrange
from .._utils.memory import require_memory
from .._utils.parallel import chunks, n_threads, thread_map
from .._utils.parts import stored
from .._utils.random import UNSEEN, Noise
from .._utils.typing import Array, Theta
from .._utils.validation import check_choice, check_integer
from . import student
from .conditional import Conditional
from .scale import Observed, Scale


@dataclass(kw_only=True)
class TransportMap(Autoregressive, name="transport_map"):
    """The joint distribution of all scales, each given the one before."""

    metric: str = stored("text")
    locations: list[Array] = stored("list of float[...]")
    scales: list[Scale] = stored("list of scale")
    theta: list[Theta] = stored("list of dict of float")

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
        seen = [[(scale.predictor or scale).values] for scale in model.scales[:-1]]
        pairs = zip([[], *seen], model.scales, strict=True)
        stacks = [np.concatenate([*before, scale.values]) for before, scale in pairs]
        return model.assemble(layouts, stacks, None)

    def assemble(self, layouts: list[Layout], stacks: list[Array], n_jobs: int | None) -> Self:
        """Join each scale to the one before, and find its neighbours."""
        for r, (scale, layout, stack) in enumerate(zip(self.scales, layouts, stacks, strict=True)):
            scale.number, scale.values = r, stack[layout.offset :]
            scale.prior = scale.prior.on(layout, stack)
            if self.theta[r].keys() != scale.prior.search_space().keys():
                raise ValueError("θ does not belong to its prior")
            scale.counts = scale.counts or scale.prior.counts(self.theta[r])
            scale.conditional = Conditional(scale.prior, layout.limit(scale.counts), n_jobs)
            if scale.conservation is not None:
                orders = [layouts[r - 1].order, layout.order]
                points = layout.points[layout.offset :]
                scale.conservation.prepare(orders, points, scale.standardization.std)
        return self

    def attributes(self) -> dict[str, Any]:
        same, cross = zip(*(scale.conditional.neighbors() for scale in self.scales), strict=True)
        return super().attributes() | {
            "order_": [scale.standardization.order for scale in self.scales],
            "lengthscales_": [scale.lengthscales for scale in self.scales],
            "neighbors_": list(same),
            "cross_neighbors_": list(cross),
        }

    def relevance(self, r: int) -> tuple[Array, int]:
        """Return each term's relevance of scale r's neighbours, and how many are of that scale."""
        conditional = self.scales[r].conditional
        return conditional.relevance(self.theta[r]), conditional.counts[0]

    def note_far(self, given: list[Array]) -> None:
        self.scales[len(given) - 1].note_far(given[-1])

    def training_fields(self) -> Array:
        """Return the training fields, with their gaps filled."""
        return np.hstack([scale.decode(scale.values) for scale in self.scales])

    def _observe(
        self, fields: list[Array], noise: Noise | None = None
    ) -> Iterator[tuple[Scale, Observed]]:
        """Yield each given scale with its completed values.

        Without `noise`, every field's unseen values are drawn from the same fixed numbers.
        """
        k = len(fields[0])
        if noise is None:
            require_memory(
                8 * k * sum(self.sizes), f"Evaluating {k:,} fields", "Pass fewer at a time."
            )
            noise = Noise(0, [(0, 0, 1)] * k)
        before: list[Array] = []
        for scale, values in zip(self.scales, fields, strict=False):
            seen = scale.observe(values, before, noise.generators(scale.number, UNSEEN))
            yield scale, seen
            if scale.number + 1 < len(fields):
                before = [scale.as_predictor(seen.values)]

    def log_terms(self, fields: list[Array], n_jobs: int | None) -> Iterator[tuple[Scale, Array]]:
        """Yield each scale with the log density of each of its values."""
        for r, (scale, seen) in enumerate(self._observe(fields)):
            yield scale, scale.log_terms(self.theta[r], seen, fields[r - 1], n_jobs)

    def log_conditionals(self, fields: list[Array], n_jobs: int | None) -> Array:
        by_field = (np.ascontiguousarray(terms.T) for _, terms in self.log_terms(fields, n_jobs))
        return np.column_stack([np.nansum(terms, axis=1) for terms in by_field])

    def draw(
        self, given: list[Array], noise: Noise, n_jobs: int, condition: Condition | None = None
    ) -> list[Array]:
        before: list[Array] = []
        coarse, result = None, []
        if given:
            *_, (scale, seen) = self._observe(given, noise)
            before, coarse = [scale.as_predictor(seen.values)], given[-1]
            if np.isnan(seen.bounds).any() and self.scales[-1].conservation is not None:
                coarse = np.where(np.isnan(coarse), scale.decode(seen.values), coarse)
        for scale, theta in zip(self.scales[len(given) :], self.theta[len(given) :], strict=True):
            dof = scale.conditional.dof(theta)
            variates = noise.student(scale.number, len(scale.standardization.order), dof).T
            values = scale.generate(theta, before, variates, n_jobs)
            if condition is not None:
                centre = scale.generate(theta, before, np.zeros(values.shape), n_jobs)
                values = condition(scale.number, values, centre)
            coarse = scale.decode(values, coarse)
            if scale.conservation is not None and scale is not self.scales[-1]:
                generators = noise.generators(scale.number, UNSEEN)
                values = scale.observe(coarse, before, generators).values
            before = [scale.as_predictor(values)]
            result.append(coarse)
        return result

    def to_normal(self, fields: list[Array], n_jobs: int | None) -> Array:
        """Apply the transport map."""
        scales = zip(self.theta, self._observe(fields), strict=True)
        return np.hstack([scale.to_normal(theta, seen, n_jobs) for theta, (scale, seen) in scales])

    def from_normal(self, normal: list[Array], n_jobs: int | None) -> Array:
        """Apply its inverse."""
        k = len(normal[0])
        require_memory(8 * k * sum(self.sizes), f"Mapping {k:,} fields", "Pass fewer at a time.")

        def invert(part: slice) -> Array:
            before: list[Array] = []
            result = []
            for scale, theta, z in zip(self.scales, self.theta, normal, strict=True):
                ordered = np.nan_to_num(z[part].T[scale.standardization.order])
                variates = student.from_normal(ordered, scale.conditional.dof(theta))
                values = scale.generate(theta, before, variates)
                result.append(np.where(np.isnan(z[part]), np.nan, scale.decode(values)))
                before = [scale.as_predictor(values)]
            return np.hstack(result)

        parts = chunks(k, max(-(-k // n_threads(n_jobs)), 8))
        return np.vstack(thread_map(invert, parts, n_jobs))

    def evidence(
        self, theta: list[Theta], gradient: bool, n_jobs: int | None
    ) -> tuple[float, list[Theta]]:
        """Return the log evidence of all scales, in the data's units, and each one's gradient."""
        total, gradients = 0.0, []
        for scale, values in zip(self.scales, theta, strict=True):
            evidence, by_theta = scale.conditional.evidence(values, gradient, n_jobs)
            count = scale.values.shape[1] - scale.prior.intercept
            total += evidence - count * float(np.log(scale.standardization.std).sum())
            gradients.append(by_theta)
        return total, gradients
