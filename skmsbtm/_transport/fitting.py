"""Fitting one scale: standardise, fit the kriging model if the prior has one, then θ."""

from dataclasses import dataclass, replace

import numpy as np

from .._covariance import Covariance
from .._geometry.layout import Layout
from .._kriging import Likelihood
from .._parallel import Progress, single_blas
from .._standardize import deviations, moments, shrunk_deviations
from .._typing import Array, Theta
from .._validation import warn
from .matern import MaternPrior
from .prior import Counts, Prior
from .solvers import Solver
from .zero import ZeroPrior


@dataclass
class Fit:
    """What was learnt about one scale, apart from the training values themselves."""

    theta: Theta
    n_iter: int = 0
    converged: bool = True
    covariance: Covariance | None = None
    typical: float = 0.0


@dataclass
class Settings:
    """The estimator's parameters, checked and with their defaults resolved."""

    prior: str
    standardize: bool
    epsilon: float
    caps: Counts
    exact: bool
    solver: Solver

    def standardize_in_place(self, values: Array) -> tuple[Array, Array]:
        """Standardise (locations, fields), and return the means and deviations that did it."""
        (size, n), (mean, variance) = values.shape, moments(values)
        if self.prior == "matern":
            pooled = variance if self.standardize else np.full(size, variance.mean())
            std = shrunk_deviations(mean, pooled, n)
        elif self.standardize:
            std = deviations(mean, variance, n)
        else:
            if mean.mean() ** 2 > 25 * variance.mean() > 0:
                warn(
                    "standardize=False expects centred data, but the values are far from zero, so "
                    "draws will be much too wide. Subtract the mean, or use standardize=True.",
                )
            mean, std = np.zeros(size), np.ones(size)
        values -= mean[:, None]
        values /= std[:, None]
        values[variance == 0] = values[variance == 0, :1]  # Drop a constant cell's round-off.
        return mean, std

    def build(self, layout: Layout, values: Array, fit: Fit) -> Prior:
        """Return the prior for a scale's stacked training values."""
        if fit.covariance is None:
            return ZeroPrior(layout, values, self.caps, self.standardize, self.exact, self.epsilon)
        layout = _without_constants(layout, values)
        return MaternPrior(layout, values, self.caps, True, self.exact, fit.covariance, fit.typical)

    @single_blas
    def fit(self, layout: Layout, values: Array, seed: list[int], progress: Progress) -> Fit:
        """Fit one scale. This is the task that joblib's backend runs, wherever that is."""
        # A constant cell fits perfectly, and would drag every other cell's variance to zero.
        varying = np.ptp(values[layout.offset :], axis=1) > 0
        eligible = np.flatnonzero(varying) if varying.any() else np.arange(layout.size)
        fit, solver = Fit({}), self.solver
        if self.prior == "matern":
            likelihood = Likelihood(
                _without_constants(layout, values), eligible, layout.limit(self.caps)
            )
            x, _, fit.converged = likelihood.maximize(
                values, None, solver.max_iter, 10 * solver.tol, progress
            )
            fit.covariance = likelihood.covariance(x)
            fit.typical = likelihood.typical(fit.covariance)
        fit.theta, solution = solver.solve(
            self.build(layout, values, fit), eligible, seed, progress
        )
        fit.n_iter, fit.converged = solution.n_iter, fit.converged and solution.converged
        return fit


def _without_constants(layout: Layout, values: Array) -> Layout:
    """Isolate constant cells, which would damp their neighbours' kriging and be moved by it."""
    return replace(layout, isolated=np.ptp(values, axis=1) == 0)
