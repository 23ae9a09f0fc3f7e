"""What the three Gaussian competitors share."""

from typing import Any

import numpy as np

from .._base import AutoregressiveEstimator
from .._geometry.layout import Layout, arrange
from .._optimize import Solution
from .._standardize import Margin
from .._typing import Array, Seed, Theta
from .._validation import check_integer, check_number
from .process import Process


class GaussianEstimator(AutoregressiveEstimator):
    """An estimator made of Gaussian processes on standardised values."""

    def __init__(
        self,
        locations: Any = None,
        *,
        metric: str = "euclidean",
        max_iter: int = 200,
        tol: float = 1e-7,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.locations = locations
        self.metric = metric
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _prepare(self, locations: list[Array], fields: list[Array]) -> list[Layout]:
        """Check the shared parameters, order the scales and set their margins."""
        check_integer("max_iter", self.max_iter, 1)
        check_number("tol", self.tol, zero=True)
        layouts = arrange(locations, self.metric, self.n_jobs)
        self._margins = [
            Margin.shrunk(layout.order, scale)
            for layout, scale in zip(layouts, fields, strict=True)
        ]
        # A new field also differs from the training mean by the error of that mean.
        self._inflation = float(np.sqrt(1 + 1 / len(fields[0])))
        return layouts

    def _report(self, processes: list[Process], solutions: list[Solution]) -> None:
        """Set the fitted attributes."""
        self.theta_ = [_named(process) for process in processes]
        for theta, process in zip(self.theta_[1:], processes[1:], strict=True):
            theta["beta"] = process.beta
        self.n_iter_ = np.array([solution.n_iter for solution in solutions])
        self._warn_unconverged([solution.converged for solution in solutions])

    def _log_normal(self, white: Array, log_jacobian: Array | float) -> Array:
        """Return each field's log density from its whitened (locations, fields)."""
        constant = len(white) * np.log(self._inflation * np.sqrt(2 * np.pi))
        return log_jacobian - constant - ((white / self._inflation) ** 2).sum(axis=0) / 2


def _named(process: Process) -> Theta:
    names = ["nugget", "variance", *(f"range_{axis}" for axis in range(process.points.shape[1]))]
    names += ["product_variance", "product_range", "covariate_range"] * process.product
    return dict(zip(names, np.exp(process.x).tolist(), strict=True))
