"""One fitted scale: between the user's fields and the complete, standardised values of the map."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._gaussian.conservation import Conservation
from .._gaussian.excess import Excess, note_far_fields
from .._gaussian.factor import Factor
from .._gaussian.imputation import GapModel
from .._gaussian.predictor import CensoredPredictor
from .._gaussian.shrinkage import Shrinkage
from .._gaussian.standardization import Standardization
from .._gaussian.support import Support
from .._gaussian.warp import Warp
from .._geometry.layout import Layout
from .._utils.parallel import Progress
from .._utils.parts import Part, stored
from .._utils.random import Generators
from .._utils.typing import Array, Theta
from . import student
from .conditional import Conditional
from .prior import Prior

_LINEAR_NEIGHBORS = 24
_TRIAL_DRAWS, _TRIAL_VALUES = (128, 2048), 2**22  # the least and the most, within a budget


class Observed(NamedTuple):
    """Complete standardised values, as (ordered locations, fields), and which were not seen."""

    values: Array
    stack: list[Array]  # what the regressions see: the clipped scale before, and unshifted values
    bounds: Array  # the values before they were completed, which a censored one lies beyond
    censored: Array


@dataclass
class Scale(Part, name="scale"):
    """A scale's training values, their prior, and its options."""

    standardization: Standardization = stored("standardization")  # after the warp, if there is one
    lengthscales: Array = stored("float[locations]")
    values: Array = stored("float[locations, fields]")  # standardised, in maximin order
    prior: Prior = stored("zero_prior|matern_prior")
    warp: Warp | None = stored("warp?")
    conservation: Conservation | None = stored("conservation?")
    excess: Excess | None = stored("excess?", None)  # of the scale before
    spread: float = stored("float", 1.0)  # from the calibration
    guarded: bool = stored("bool", False)  # whether wild input is clipped, unlike in the paper
    counts: Sequence[int] | None = stored("list of int", None)  # of neighbours, at the fitted θ
    gap_model: GapModel | None = stored("gap_model?", None)  # Few calls need it, so it waits.
    predictor: CensoredPredictor | None = stored("censored_predictor?", None)
    number: int = field(init=False)  # counted from zero
    conditional: Conditional = field(init=False, repr=False)
    _linear: tuple[Theta, sparse.csr_array] | None = field(default=None, init=False, repr=False)

    def entries(self) -> dict[str, Any]:
        # Values go back to the user's units and single precision, if that loses nothing.
        with np.errstate(over="ignore"):
            single = self.standardization.unstandardize(self.values).astype(np.float32)
        exact = (self.standardization.standardize(single) == self.values).all()
        values = single if exact else self.values
        return super().entries() | {"values": values, "gap_model": self._fitted_gap_model()}

    @classmethod
    def from_entries(cls, **entries: Any) -> Self:
        scale = cls(**entries)
        if len(scale.values) != len(scale.standardization.order):
            raise ValueError("the training values do not match the locations")
        if scale.predictor and scale.predictor.values.shape != scale.values.shape:
            raise ValueError("the predictor does not match the training values")
        if scale.values.dtype == np.float32:
            scale.values = scale.standardization.standardize(scale.values)
        return scale

    def _fitted_gap_model(self) -> GapModel:
        if self.gap_model is None:
            self.gap_model = GapModel.fit(self.prior.layout, self.prior.values, self.guarded)
        return self.gap_model

    def linearized(self, theta: Theta) -> sparse.csr_array:
        """Return the factor U of a linear map whose draws vary about their centre as these do."""
        if self._linear is None or self._linear[0] != theta:
            layout, rng = self.prior.layout, np.random.default_rng(0)
            count = int(np.clip(_TRIAL_VALUES // layout.size, *_TRIAL_DRAWS))
            # The map is surer of its training fields than of new ones, so mixtures stand for those.
            coarse = self.prior.values[: layout.offset]
            mean, (n, known) = coarse.mean(axis=1, keepdims=True), coarse.shape[::-1]
            before = [mean + (coarse - mean) @ rng.normal(0, n**-0.5, (n, count))] if known else []
            variates = rng.standard_t(self.conditional.dof(theta), (layout.size, count))
            centre = self.generate(theta, before, 0 * variates)
            departures = (self.generate(theta, before, variates) - centre).T
            own = Layout(layout.order, layout.points[layout.offset :], layout.lengthscales)
            rows, counts = np.arange(own.size), own.limit((_LINEAR_NEIGHBORS, 0))
            problem = Shrinkage(own, own.index(rows, counts), counts[0], rows, False, 1, Progress())
            fit = problem.fit(departures, np.zeros(departures.shape, np.int8), [0], 50)
            self._linear = dict(theta), Factor.of(problem.index, fit.weights).matrix
        return self._linear[1]

    def head(self, count: int) -> Self:
        """Return a first scale's first locations, whose distribution needs none of the others."""
        gaps, order, values = self._fitted_gap_model(), np.arange(count), self.values[:count]
        layout = Layout(order, self.prior.layout.points[:count], self.lengthscales[:count])
        head = replace(self, values=values, prior=self.prior.on(layout, values))
        mean, std = self.standardization.mean[:count], self.standardization.std[:count]
        head.standardization = Standardization(order, mean, std, count)
        mean, std = gaps.mean[:count], gaps.std[:count]
        head.gap_model = GapModel(gaps.covariance, mean, std, reach=gaps.reach)
        head.number = 0
        head.conditional = Conditional(head.prior, layout.limit(self.conditional.counts), None)
        return head

    def as_predictor(self, values: Array) -> Array:
        """Return complete standardised values as the next scale sees them."""
        return self.predictor.apply(self.prior.layout, values) if self.predictor else values

    def _clip(self, before: list[Array]) -> tuple[list[Array], Array | float]:
        """Return the scale `before` within its limits, and the standardised shift for the rest."""
        if self.excess is None:
            return before, 0.0
        clipped, shift = self.excess.split(self.prior.layout, before[0])
        return [clipped], 0.0 if shift is None else shift / self.standardization.std[:, None]

    def stretch(self) -> Array:
        """Return what each predictive scale is multiplied by. The first locations take most."""
        rank = np.arange(len(self.values))[:, None]
        return self.spread ** (1 / (1 + rank / max(self.prior.layout.offset, 8)))

    def observe(self, fields: Array, before: list[Array], generators: Generators) -> Observed:
        """Standardise (fields, columns), and draw what was not seen, given the scale `before`."""
        censored = np.zeros((len(self.values), len(fields)), np.int8)
        if self.warp is not None:
            self.warp.support.check(fields, f"on scale {self.number + 1}", self.warp.largest)
            censored = self.warp.support.censored(fields.T[self.standardization.order])
            fields = self.warp.latent(fields)
        given, (clipped, shift) = self.standardization.encode(fields), self._clip(before)
        unshifted = given - shift
        unseen = np.isnan(unshifted) | (censored != 0)
        self.complete([*clipped, unshifted], censored, generators)
        values = np.where(unseen, unshifted + shift, given) if unseen.any() else given
        return Observed(values, [*clipped, unshifted], given, censored)

    def complete(self, values: list[Array], censored: Array, generators: Generators) -> None:
        """Draw what was not seen of the last of some standardised `values`, in place."""
        if censored.any() or np.isnan(values[-1]).any():
            self._fitted_gap_model().complete(self.prior.layout, values, censored, generators)

    def generate(
        self, theta: Theta, before: list[Array], variates: Array, n_jobs: int = 1
    ) -> Array:
        """Return the standardised values that have these t variates, which it overwrites."""
        clipped, shift = self._clip(before)
        variates *= self.stretch()
        values = self.conditional.generate(theta, [*clipped, variates], n_jobs)
        values += shift
        return values

    def _variates(self, theta: Theta, seen: Observed, n_jobs: int | None) -> tuple[Array, Array]:
        """Return the t variates, and the predictive scales."""
        t, scale = self.conditional.residuals(theta, seen.stack, n_jobs)
        return t / (stretch := self.stretch()), scale * stretch

    def log_terms(self, theta: Theta, seen: Observed, coarse: Array, n_jobs: int | None) -> Array:
        """Return each value's log density; a censored one's log probability; and NaN for a gap."""
        (t, scale), dof = self._variates(theta, seen, n_jobs), self.conditional.dof(theta)
        terms = student.log_density(t, dof) - np.log(scale * self.standardization.std[:, None])
        if self.warp is not None:
            at = seen.censored != 0
            terms[~at] += self.warp.log_slope(self.standardization.unstandardize(seen.values)[~at])
            t += (seen.bounds - seen.values) / scale
            terms[at] = student.log_cdf(-(seen.censored * t)[at], dof)
        if self.conservation is not None:
            terms[self.conservation.unscored(coarse, self.warp)] = 0.0
        terms[np.isnan(seen.bounds)] = np.nan
        return terms

    def to_normal(self, theta: Theta, seen: Observed, n_jobs: int | None) -> Array:
        """Return the standard normal variates, as (fields, columns), with NaN for a gap."""
        t = self._variates(theta, seen, n_jobs)[0]
        normal = student.to_normal(t, self.conditional.dof(theta))
        return self.standardization.restore(np.where(np.isnan(seen.bounds), np.nan, normal))

    def note_far(self, fields: Array) -> None:
        """Warn of fields far outside the training ones. Amounts are judged by their roots."""
        support, values = self.warp.support if self.warp else Support(), self.values
        ends = self.decode(np.column_stack([values.min(axis=1), values.max(axis=1)]))
        note_far_fields(support.root(fields), support.root(ends), values.shape[1])

    def decode(self, values: Array, coarse: Array | None = None) -> Array:
        """Return (fields, columns) in the user's units, conserving the `coarse` fields if given."""
        values = self.standardization.unstandardize(values)
        if self.conservation is not None and coarse is not None:
            values = self.conservation.apply(values, coarse, self.warp)
        elif self.warp is not None:
            values = self.warp.values(values)
        return self.standardization.restore(values)
