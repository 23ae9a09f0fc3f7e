"""The last link: persistence, and the ties between variables.

The maps' reference values are independent within a field, but not from step to step, nor between
variables. They are a sum of components, each with a correlation ρ in time and a covariance A among
the variables, so that at a lag of k steps

    cov = Σⱼ ρⱼ(k)·Aⱼ,        with ones on the diagonal of Σⱼ Aⱼ.

Large scales persist differently from small ones, so each level of the ordering, ranks 3ᵏ to 3ᵏ⁺¹,
has its own Aⱼ. Such a sum is a linear model of coregionalisation (Goulard and Voltz, 1992), here
in time.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr

from ..._gaussian.standardization import drift
from ..._utils.optimize import least_squares
from ..._utils.parallel import as_slice
from ..._utils.parts import Part, stored
from ..._utils.typing import Array
from ..._utils.validation import warn
from ..config import ChainConfig
from ..link import Values, log_normal
from .components import Component

LEVELS = 6  # Finer levels take the last one's covariances.


class References(NamedTuple):
    """One target's reference values for the training fields, as (fields, first ranks)."""

    values: Array  # NaN where there is none
    # The share of each value's variance that the data fix. The rest is the sampler's noise, which
    # stands in for censored values and would dilute every covariance.
    signal: Array


@dataclass
class Dependence(Part, name="dependence"):
    """It joins all targets, so its values are (targets, fields, …, cells in their order)."""

    time_constants: Array = stored("float[components]")  # in steps
    roots: Array = stored("float[components, targets, targets, levels]")  # of each Aⱼ
    edges: Array = stored("int[levels]")  # each level's first rank
    widths: Array = stored("int[components]")  # in steps
    single: bool = stored("bool", True)  # the noise's precision, which also chooses its generator

    @classmethod
    def fitter(
        cls,
        references: list[References],
        steps: Array,
        series: Array,
        days: float,
        config: ChainConfig,
    ) -> Callable[[Array], "Dependence"]:
        """Measure lagged covariances. A step is so many `days`, or infinite without dates.

        The result fits them, given a factor on each target's semivariance at the first lag.
        """
        span = np.ptp(steps) + 1
        components, shares = Component.usable(span, days, config)
        taus, widths = map(np.array, zip(*map(astuple, components), strict=True))
        stride = int(np.gcd.reduce(np.diff(steps)))
        stride = stride if 1 < stride <= 3 else 1  # Seasonal means are three months apart.
        longest = max(min(2 * taus.max(), span / 3) / stride, 1)
        lags = stride * np.unique(np.geomspace(1, longest, 16).round())
        pairs = {lag: _pairs(steps, series, lag) for lag in [0, *lags.astype(int).tolist()]}
        if len(taus) > 1 and len(pairs[stride][0]) < config.least_pairs:
            warn(
                "Too few training fields are consecutive to learn how draws persist, so a "
                "default is used. The ties between variables are learnt."
            )
            pairs = {0: pairs[0]}
        edges, measured = 3 ** np.arange(LEVELS) - 1, []
        edges = edges[edges < max(0.75 * references[0].values.shape[1], 1)]
        in_mean = np.array([component.in_mean(steps, series) for component in components])
        decays = np.transpose([c.correlation(np.array([*pairs])) for c in components])
        drifting = config.has_drift(steps, days) and len(pairs) > 1
        for ranks in map(slice, edges, [*edges[1:], None]):
            u, known = (
                np.array([x[:, ranks] for x in part]) for part in zip(*references, strict=True)
            )
            drifts = np.array([drift(x).mean() for x in u]) if drifting else None
            measured.append((_correlations(u, known, pairs), drifts))
        if np.isfinite(days):
            taus, widths = np.r_[taus, np.inf], np.r_[widths, 1]

        def fit(factors: Array) -> Dependence:
            roots = []
            for correlations, drifts in measured:
                found, weights = map(np.copy, correlations)
                _emphasise(found, weights, factors)
                level = _solve(found, weights, decays - in_mean * (len(pairs) > 1), shares)
                if drifts is not None:
                    level = _with_drift(level, config.drift_factor * drifts)
                roots.append(_with_constant(level, in_mean) if np.isfinite(days) else level)
            return cls(taus, np.stack(roots, axis=-1), edges, widths)

        return fit

    def without_constant(self) -> Self:
        """Drop the component that a member keeps for all time."""
        if (kept := np.isfinite(self.time_constants)).all():
            return self
        roots = self.roots[kept] / np.sqrt((self.roots[kept] ** 2).sum(axis=(0, 2)))[:, None]
        taus, widths = self.time_constants[kept], self.widths[kept]
        return replace(self, time_constants=taus, roots=roots, widths=widths)

    def _of_cells(self, table: Array, n_cells: int) -> Array:
        return table.repeat(np.diff(self.edges, append=n_cells), axis=-1)

    def draw(self, seed: int, series: Array, steps: Array, members: slice, n_cells: int) -> Array:
        """Return reference values, as (targets, fields, members, cells)."""
        shape = self.roots.shape[1], len(steps), members.stop - members.start, n_cells
        out = np.zeros(shape, np.float32 if self.single else np.float64)
        keys = np.random.SeedSequence(seed).generate_state(len(self.roots), np.uint64)
        components = map(Component, self.time_constants, self.widths)
        by_cell = self._of_cells(self.roots, self.edges[-1] + 1)
        for key, component, roots in zip(keys, components, by_cell, strict=True):
            component.add(key, series, steps, members.start, roots, out)
        return out

    def covariances(self, lags: Array, n_cells: int) -> tuple[Array, Array]:
        """Return each cell's level, and (levels, targets, targets, lags)."""
        decays = [c.correlation(lags) for c in map(Component, self.time_constants, self.widths)]
        levels = self._of_cells(np.arange(len(self.edges)), n_cells)
        return levels, np.einsum("jvil,jwil,jk->lvwk", self.roots, self.roots, decays)

    def forward(self, x: Values, bounded: Array) -> tuple[Values, Array]:
        """Make one field's variables independent, each given those before it.

        That is exact for gaps, and for one `bounded` variable, which comes last. A censored
        variable informs a later one through its truncated mean and variance.
        """
        total = np.einsum("jvil,jwil->vwl", self.roots, self.roots)
        covariance = self._of_cells(total, x.values.shape[2])[:, :, None]
        mean, white, log_slopes = np.zeros((3, *x.values.shape))
        for v in np.argsort(bounded, kind="stable"):
            std, side = np.sqrt(np.maximum(covariance[v, v], 1e-12)), x.censored[v]
            white[v], log_slopes[v] = (x.values[v] - mean[v]) / std, -np.log(std)
            z, loading = np.nan_to_num(white[v]), covariance[v] / std
            shift = np.where(side, side * np.exp(log_normal(z) - log_ndtr(-side * z)), z)
            learnt = np.where(side, shift * (shift - z), ~np.isnan(white[v]))
            mean = mean + loading * shift
            covariance = covariance - loading * loading[:, None] * learnt
        return x._replace(values=white), log_slopes


def _with_drift(roots: Array, added: Array) -> Array:
    """Add each target's variance of drift to the slowest component."""
    slowest = np.linalg.cholesky(roots[-1] @ roots[-1].T + np.diag(added + 1e-12))
    return np.array([*roots[:-1], slowest]) / np.sqrt(1 + added)[:, None]


def _with_constant(roots: Array, in_mean: Array) -> Array:
    """Add the error of the record's mean, which each member keeps for all time."""
    covariance = np.einsum("j,jvi,jwi->vw", in_mean.clip(max=0.5), roots, roots)
    constant = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(covariance)))
    return np.array([*roots, constant]) / np.sqrt(1 + covariance.diagonal())[:, None]


def _emphasise(found: Array, weights: Array, factors: Array) -> None:
    """Apply the factors, which fade with the correlation, and weigh high ones more, in place.

    Their sampling error is small, and a small error in them is a large one in the steps.
    """
    own, targets = np.einsum("lvv->lv", found[1:]).clip(0, 0.97), np.arange(len(factors))
    # A weak first correlation must not let the noise at long lags pass for persistence.
    left = np.minimum.accumulate(np.r_[1 + 0 * own[:1], own[1:] / np.maximum(own[:1], 0.5)])
    fading = factors**left**2
    # The allowance for censoring can lift a correlation past 1, which a factor would only raise.
    found[1:, targets, targets] = 1 - np.maximum(1 - found[1:, targets, targets], 0.01) * fading
    weights[1:, targets, targets] /= 1 - found[1:, targets, targets].clip(0, 0.97) ** 2


def _pairs(steps: Array, series: Array, lag: int) -> tuple[Array, Array]:
    """Return the fields that are `lag` steps apart in one sequence."""
    if lag == 0:
        return np.arange(len(steps)), np.arange(len(steps))
    time = steps - steps.min() + (2 * np.ptp(steps) + 2) * np.unique(series, return_inverse=True)[1]
    return np.intersect1d(time + lag, time, return_indices=True)[1:]


def _correlations(u: Array, signal: Array, pairs: dict[int, tuple[Array, Array]]) -> list[Array]:
    """Return the (lags, targets, targets) correlations of one level, and their precisions."""
    seen, found, weights = np.isfinite(u), [], []
    u, counts = np.where(seen, u, np.zeros(1)), seen.sum(axis=1, keepdims=True)
    u -= u.sum(axis=1, keepdims=True) / np.maximum(counts, 1)
    u *= seen
    std = np.sqrt(np.einsum("vnc,vnc->v", u, u) / np.maximum(counts.sum(axis=(1, 2)), 1))
    u /= np.where(std > 0, std, 1)[:, None, None]
    signal = np.where(seen & (std > 0)[:, None, None], signal, 0)
    for first, second in pairs.values():
        sums, counts = (_rows(x, first) @ _rows(x, second).T for x in (u, signal))
        found.append((sums + sums.T) / (counts + counts.T + 1e-9))
        weights.append((counts + counts.T) / 2 / np.sqrt(len(first) * u.shape[2] + 1e-9))
    np.fill_diagonal(found[0], 1)
    return [np.array(found), np.array(weights)]


def _rows(x: Array, fields: Array) -> Array:
    """Return each target's values in some fields as one row, without a copy if they are a run."""
    return x[:, as_slice(fields)].reshape(len(x), -1)


def _solve(found: Array, weights: Array, decays: Array, shares: Array) -> Array:
    """Return the roots of all Aⱼ that come nearest to the correlations, by least squares."""
    count = found.shape[1]
    trust = weights[0] ** 2 / (weights[0] ** 2 + 10)
    values, vectors = np.linalg.eigh(trust * found[0] + (1 - trust) * np.eye(count))
    start = np.sqrt(shares)[:, None, None] * (vectors * np.sqrt(values.clip(0.01)) @ vectors.T)

    def misfits(x: Array) -> tuple[Array, Array]:
        """Return the residuals, and their Jacobian."""
        roots = x.reshape(start.shape)
        std = np.sqrt(decays[0] @ (roots**2).sum(axis=2))
        roots = roots / std[:, None]
        fitted = (decays @ (roots @ roots.swapaxes(1, 2)).reshape(len(roots), -1)).reshape(
            found.shape
        )
        # The derivative of the entry (lag, v, w) by the row v of each root
        rows = roots.swapaxes(0, 1)
        by_row = decays[:, None, None, :, None] * rows
        by_row = by_row - fitted[..., None, None] * (decays[0, :, None] * rows)[:, None]
        by_row *= (weights / std[:, None])[..., None, None]
        jacobian = np.zeros((*found.shape, *start.shape))
        for v in range(count):
            jacobian[:, v, :, :, v] += by_row[:, v]
            jacobian[:, :, v, :, v] += by_row[:, v]
        return (weights * (fitted - found)).ravel(), jacobian.reshape(found.size, -1)

    best = least_squares(misfits, start.ravel(), 40).round(8).reshape(start.shape)
    return best / np.sqrt((best**2).sum(axis=(0, 2), keepdims=True))
