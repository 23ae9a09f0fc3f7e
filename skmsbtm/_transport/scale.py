"""One fitted scale: between the user's fields and the complete, standardised values of the map."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kriging import Likelihood
from .._parallel import Progress
from .._standardize import Margin, moments, shrunk_deviations
from .._typing import Array, Theta
from . import student
from .conditional import Conditional
from .conservation import Conservation
from .imputation import NEIGHBORS, Imputer, upper_bounds
from .warp import Warp

Generators = Iterable[tuple[slice, np.random.Generator]]


class Observed(NamedTuple):
    """Complete standardised values, as (ordered locations, fields), and which were not seen."""

    values: Array
    dry: Array
    gaps: Array


@dataclass
class Scale:
    """A scale's margin and regressions, and its options."""

    number: int  # counted from zero
    margin: Margin  # of the latent values, if there is a warp
    warp: Warp | None
    conditional: Conditional
    conservation: Conservation | None

    @property
    def values(self) -> Array:
        """The standardised training values, as (ordered locations, fields)."""
        return self.conditional.prior.values[self.conditional.prior.layout.offset :]

    def compact_values(self) -> Array:
        """Return the training values in the user's single precision, if that loses nothing."""
        with np.errstate(over="ignore"):
            single = self.margin.unstandardize(self.values).astype(np.float32)
        return single if (restore_values(self.margin, single) == self.values).all() else self.values

    @cached_property
    def _imputer(self) -> tuple[Imputer, Array, Array]:
        """The sampler, and the mean and deviation of its stacked values. Few calls need it."""
        layout, values = self.conditional.prior.layout, self.conditional.prior.values
        mean, variance = moments(values)
        parts = [part for part in np.s_[: layout.offset, layout.offset :] if len(mean[part])]
        std = np.concatenate(
            [shrunk_deviations(mean[p], variance[p], values.shape[1]) for p in parts]
        )
        likelihood = Likelihood(layout, np.arange(layout.size), layout.limit(NEIGHBORS))
        x = likelihood.maximize(
            (values - mean[:, None]) / std[:, None], None, 200, 1e-5, Progress()
        ).x
        return Imputer(layout, likelihood.covariance(x), Imputer.index(layout)), mean, std

    def observe(self, fields: Array, before: list[Array], generators: Generators) -> Observed:
        """Standardise (fields, columns), and draw what was not seen, given the scale `before`."""
        if self.warp is not None:
            self.warp.check(fields, self.number)
            fields = self.warp.latent(fields)
        values = self.margin.encode(fields)
        gaps = np.isnan(values)
        dry = np.zeros_like(gaps) if self.warp is None else fields.T[self.margin.order] == 0
        incomplete = (gaps | dry).sum(axis=0) > 0
        if incomplete.any():
            imputer, mean, std = self._imputer
            own = np.s_[-len(values) :]
            stacked = (np.vstack([*before, values]) - mean[:, None]) / std[:, None]
            bounds = upper_bounds(
                gaps, dry, (-self.margin.mean / self.margin.std - mean[own]) / std[own]
            )
            for rows, rng in generators:
                for j in rows.start + np.flatnonzero(incomplete[rows]):
                    drawn = mean[own] + std[own] * imputer.fill(stacked[:, j], bounds[:, j], rng)
                    values[:, j] = np.where(np.isnan(bounds[:, j]), values[:, j], drawn)
        return Observed(values, dry, gaps)

    def log_terms(
        self, theta: Theta, seen: Observed, before: list[Array], coarse: Array, n_jobs: int | None
    ) -> Array:
        """Return each value's log density; a dry one's log probability; and NaN for a gap."""
        t, scale = self.conditional.residuals(theta, [*before, seen.values], n_jobs)
        dof, stretch = self.conditional.dof(theta), scale * self.margin.std[:, None]
        terms = student.log_density(t, dof) - np.log(stretch)
        if self.warp is not None:
            latent, wet = self.margin.unstandardize(seen.values), ~seen.dry & ~seen.gaps
            terms[wet] += self.warp.log_slope(latent[wet])
            terms[seen.dry] = student.log_cdf((t - latent / stretch)[seen.dry], dof)
        if self.conservation is not None:
            terms[self.conservation.unscored(coarse, self.warp is not None)] = 0.0
        terms[seen.gaps] = np.nan
        return terms

    def to_normal(
        self, theta: Theta, seen: Observed, before: list[Array], n_jobs: int | None
    ) -> Array:
        """Return the standard normal variates, as (fields, columns), with NaN for a gap."""
        t = self.conditional.residuals(theta, [*before, seen.values], n_jobs)[0]
        normal = student.to_normal(t, self.conditional.dof(theta))
        return self.margin.restore(np.where(seen.gaps, np.nan, normal))

    def decode(self, values: Array, coarse: Array | None = None) -> Array:
        """Return (fields, columns) in the user's units, conserving the `coarse` fields if given."""
        values = self.margin.unstandardize(values)
        if self.conservation is not None and coarse is not None:
            values = self.conservation.apply(values, coarse, self.warp)
        elif self.warp is not None:
            values = self.warp.amounts(values)
        return self.margin.restore(values)


def restore_values(margin: Margin, compact: Array) -> Array:
    """Invert `Scale.compact_values`."""
    if compact.ndim != 2 or not len(compact) == len(margin.order) == len(margin.std):
        raise ValueError("the training values do not match the locations")
    if compact.dtype == np.float32:
        return (compact - margin.mean[:, None]) / margin.std[:, None]
    return compact
