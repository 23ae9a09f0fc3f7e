"""The estimator: a thin class over one `Margin` and one `Conditional` for each scale."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._base import AutoregressiveEstimator
from .._geometry.layout import arrange
from .._memory import require_memory
from .._parallel import Progress, chunks, n_threads, single_blas, thread_map
from .._random import Noise, as_seed
from .._standardize import Margin
from .._typing import Array, Seed, Theta
from .._validation import check_choice, check_flag, check_integer, check_number
from . import student
from .conditional import Conditional
from .fitting import Settings
from .solvers import Solver

_MAX_EXACT_FIELDS = 200


class MultiScaleTransportMap(OneToOneFeatureMixin, TransformerMixin, AutoregressiveEstimator):
    """A Bayesian transport map for the joint distribution of fields on several scales.

    Locations are put in maximin order, coarse scales first. Each value is then a Gaussian-process
    regression on its nearest earlier neighbours in its own scale and in the scale before. The
    regressions integrate out in closed form, which gives an exact, non-Gaussian density.

    Parameters
    ----------
    locations : list of array-like of shape (N_r, d), default=None
        One array per scale, coarse to fine. A single array gives the single-scale map. `None`
        takes the columns to be evenly spaced on a line. The order of a scale's columns
        does not matter, except among locations that coincide.
    metric : {"euclidean", "sphere"}, default="euclidean"
        With "sphere", the coordinates are latitude and longitude in degrees.
    prior : {"matern", "zero"}, default="matern"
        What each regression is shrunk towards: kriging under a fitted Matérn covariance, or zero
        as in the paper. The first needs far fewer training fields.
    standardize : bool, default=True
        Remove each location's mean and scale, and integrate out an intercept. With
        ``prior="zero"``, `False` gives the paper's formulas exactly, which expect centred data.
        With ``prior="matern"``, it gives all locations of a scale one standard deviation.
    epsilon : float, default=0.01
        With ``prior="zero"``, a neighbour is kept while the square root of its relevance is at
        least this. Kriging uses all its neighbours.
    max_neighbors : int or pair of int, default=None
        The most neighbours in the same scale and in the one before. `None` is (17, 10), or
        (17, 6) below 30 training fields; and (30, 30) with ``prior="zero"``.
    max_exact_fields : int or "auto", default="auto"
        With more training fields than this, the nonlinear term gets a low rank, and time and
        memory become linear in their number. "auto" is 200.
    solver : {"lbfgs", "adam"}, default="lbfgs"
        L-BFGS on a fixed, weighted sample of locations, or the paper's mini-batch Adam.
    batch_size : int, default=128
        Locations in each step of Adam.
    learning_rate : float, default=None
        Adam's first step size. `None` is 0.05 · `batch_size` / 128.
    max_iter : int, default=500
        The most iterations of L-BFGS, or epochs of Adam, for each scale.
    tol : float, default=1e-7
        L-BFGS stops when an iteration gains less than this, in nats per value. Adam's noisier
        epochs are held to 1,000 times as much.
    n_jobs : int, default=None
        The number of threads; -1 is all cores. Results do not depend on it.
    verbose : int, default=0
        Show progress bars.
    random_state : int, Generator or RandomState, default=None
        Seeds Adam's batches, and the sampling calls that are given no seed.

    Attributes
    ----------
    theta_ : list of dict
        Each scale's hyperparameters. With the default prior, the keys may change between releases.
    order_ : list of ndarray of shape (N_r,)
        Each scale's columns, in maximin order.
    lengthscales_ : list of ndarray of shape (N_r,)
        Each ordered location's distance to the nearest earlier one, relative to the first.
    neighbors_, cross_neighbors_ : list of ndarray of shape (N_r, m)
        Positions in the ordered scale and in the one before, nearest first, padded with -1.
    n_iter_ : ndarray of shape (n_scales,)
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (N,)
        Only after a fit on a DataFrame with string column names.

    Examples
    --------
    >>> import numpy as np
    >>> from skmsbtm import MultiScaleTransportMap
    >>> from skmsbtm.datasets import coarsen, make_nr900
    >>> fine, fine_xy = make_nr900(12, random_state=0)
    >>> coarse, coarse_xy = coarsen(fine, fine_xy, 3)
    >>> X = np.hstack([coarse.reshape(12, -1), fine.reshape(12, -1)])
    >>> model = MultiScaleTransportMap([coarse_xy.reshape(-1, 2), fine_xy.reshape(-1, 2)])
    >>> model.fit(X[:10]).sample_conditional(X[10:, :100], 5, random_state=0).shape
    (2, 5, 900)
    """

    def __init__(
        self,
        locations: Any = None,
        *,
        metric: str = "euclidean",
        prior: str = "matern",
        standardize: bool = True,
        epsilon: float = 0.01,
        max_neighbors: int | tuple[int, int] | None = None,
        max_exact_fields: int | str = "auto",
        solver: str = "lbfgs",
        batch_size: int = 128,
        learning_rate: float | None = None,
        max_iter: int = 500,
        tol: float = 1e-7,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.locations = locations
        self.metric = metric
        self.prior = prior
        self.standardize = standardize
        self.epsilon = epsilon
        self.max_neighbors = max_neighbors
        self.max_exact_fields = max_exact_fields
        self.solver = solver
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _settings(self, n: int) -> Settings:
        """Check the parameters, and resolve their defaults for n training fields."""
        check_choice("prior", self.prior, ("matern", "zero"))
        check_choice("solver", self.solver, ("lbfgs", "adam"))
        check_flag("standardize", self.standardize)
        check_number("epsilon", self.epsilon, zero=True)
        check_number("tol", self.tol, zero=True)
        check_integer("max_iter", self.max_iter, 1)
        check_integer("batch_size", self.batch_size, 1)
        if self.learning_rate is not None:
            check_number("learning_rate", self.learning_rate, zero=False)
        caps: Any = self.max_neighbors
        if caps is None:
            # A wider view of the coarse field pays only once there are fields to learn it from.
            caps = 30 if self.prior == "zero" else (17, 6 if n < 30 else 10)
        caps = tuple(caps) if np.ndim(caps) == 1 and len(caps) == 2 else (caps, caps)
        for cap in caps:
            check_integer("max_neighbors, or each of a pair (same scale, coarser scale),", cap, 0)
        most: Any = self.max_exact_fields
        if isinstance(most, str) and most == "auto":
            most = _MAX_EXACT_FIELDS
        check_integer("max_exact_fields, unless it is 'auto',", most, 0)
        threads = n_threads(self.n_jobs)
        return Settings(
            self.prior,
            bool(self.standardize),
            self.epsilon,
            (int(caps[0]), int(caps[1])),
            bool(n <= most),
            Solver(
                self.solver, self.max_iter, self.tol, self.batch_size, self.learning_rate, threads
            ),
        )

    def _fit(self, locations: list[Array], fields: list[Array]) -> None:
        n, size = len(fields[0]), self.n_features_in_
        settings = self._settings(n)
        neighbors = min(sum(settings.caps), size)
        require_memory(
            (40 * n**2 * settings.exact + 80 * neighbors**2) * n_threads(self.n_jobs)
            + size * neighbors,
            f"A fit to {n:,} fields with up to {neighbors:,} neighbours",
            "Lower max_exact_fields or max_neighbors.",
        )
        seed = as_seed(self.random_state) if self.solver == "adam" else 0
        layouts = arrange(locations, self.metric, self.n_jobs)
        standardized = [
            settings.standardized(layout, scale)
            for layout, scale in zip(layouts, fields, strict=True)
        ]
        self._margins, values = map(list, zip(*standardized, strict=True))
        # The coarser scale comes first in each stack.
        values = [np.concatenate(values[max(r - 1, 0) : r + 1]) for r in range(len(values))]
        del standardized
        with Progress(self.verbose, "Fitting", "steps") as progress:
            results = Parallel(self.n_jobs, prefer="threads")(
                delayed(settings.fit)(layouts[r], values[r], [seed, r], progress)
                for r in range(len(values))
            )
        self.theta_ = [result.theta for result in results]
        self.n_iter_ = np.array([result.n_iter for result in results])
        priors = [settings.build(*scale) for scale in zip(layouts, values, results, strict=True)]
        self._conditionals = [
            Conditional(prior, theta, self.n_jobs)
            for prior, theta in zip(priors, self.theta_, strict=True)
        ]
        self.order_ = [prior.layout.order for prior in priors]
        self.lengthscales_ = [prior.layout.lengthscales for prior in priors]
        self.neighbors_ = [scale.neighbors()[0] for scale in self._conditionals]
        self.cross_neighbors_ = [scale.neighbors()[1] for scale in self._conditionals]
        self._warn_unconverged([result.converged for result in results])

    def _residuals(self, fields: list[Array]) -> Iterator[tuple[Margin, Array, Array, float]]:
        """Yield each scale's margin, t variates, predictive scales and degrees of freedom."""
        k = len(fields[0])
        require_memory(
            7 * k * self.n_features_in_, f"Evaluating {k:,} fields", "Pass fewer at a time."
        )
        values = [margin.encode(scale) for margin, scale in zip(self._margins, fields, strict=True)]
        for r, (conditional, theta) in enumerate(zip(self._conditionals, self.theta_, strict=True)):
            t, scale = conditional.residuals(theta, values[max(r - 1, 0) : r + 1], self.n_jobs)
            yield self._margins[r], t, scale, conditional.dof(theta)

    def _log_terms(self, fields: list[Array]) -> Iterator[tuple[Margin, Array]]:
        for margin, t, scale, dof in self._residuals(fields):
            yield margin, student.log_density(t, dof) - np.log(scale * margin.std[:, None])

    def _log_conditionals(self, fields: list[Array]) -> Array:
        return np.column_stack(
            [np.ascontiguousarray(terms.T).sum(axis=1) for _, terms in self._log_terms(fields)]
        )

    def _generate(self, given: list[Array], variates: Iterator[Array]) -> list[Array]:
        """Continue from the `given` scales, with ordered t variates for each of the others."""
        stacked = [self._margins[len(given) - 1].encode(given[-1])] if given else []
        result = []
        for r in range(len(given), len(self._margins)):
            stacked = [self._conditionals[r].generate(self.theta_[r], [*stacked, next(variates)])]
            result.append(self._margins[r].decode(stacked[0]))
        return result

    def _draw(self, given: list[Array], noise: Noise) -> list[Array]:
        variates = (
            noise.student(r, self._sizes[r], self._conditionals[r].dof(self.theta_[r])).T
            for r in range(len(given), len(self._sizes))
        )
        return self._generate(given, variates)

    @single_blas
    def score_locations(self, X: ArrayLike) -> Array:
        """Return the log density of each value, given those ordered before it.

        Parameters
        ----------
        X : array-like of shape (n_fields, N)

        Returns
        -------
        ndarray of shape (n_fields, N)
        """
        terms = self._log_terms(self._all_scales(X))
        return np.hstack([margin.restore(values) for margin, values in terms])

    @single_blas
    def transform(self, X: ArrayLike) -> Array:
        """Map fields to independent standard normal variates.

        Parameters
        ----------
        X : array-like of shape (n_fields, N)

        Returns
        -------
        ndarray of shape (n_fields, N)
        """
        scales = self._residuals(self._all_scales(X))
        return np.hstack(
            [margin.restore(student.to_normal(t, dof)) for margin, t, _, dof in scales]
        )

    @single_blas
    def inverse_transform(self, Z: ArrayLike) -> Array:
        """Map standard normal variates to fields.

        Parameters
        ----------
        Z : array-like of shape (n_fields, N)

        Returns
        -------
        ndarray of shape (n_fields, N)
        """
        normal = self._all_scales(Z)
        k = len(normal[0])
        require_memory(
            8 * k * self.n_features_in_, f"Mapping {k:,} fields", "Pass fewer at a time."
        )

        def invert(part: slice) -> Array:
            variates = (
                student.from_normal(z[part].T[self.order_[r]], self._conditionals[r].dof(theta))
                for r, (z, theta) in enumerate(zip(normal, self.theta_, strict=True))
            )
            return np.hstack(self._generate([], variates))

        parts = chunks(k, max(-(-k // n_threads(self.n_jobs)), 8))
        return np.vstack(thread_map(invert, parts, self.n_jobs))

    @single_blas
    def log_marginal_likelihood(
        self, theta: Sequence[Mapping[str, float]] | None = None, eval_gradient: bool = False
    ) -> float | tuple[float, list[Theta]]:
        """Return the log evidence of all training values, in the units of the data.

        Parameters
        ----------
        theta : list of dict, default=None
            Hyperparameters in the form of `theta_`, which is the default.
        eval_gradient : bool, default=False

        Returns
        -------
        log_evidence : float
        gradient : list of dict, if `eval_gradient`
        """
        check_is_fitted(self)
        total, gradients = 0.0, []
        for conditional, margin, values in zip(
            self._conditionals, self._margins, self._check_theta(theta), strict=True
        ):
            evidence, gradient = conditional.evidence(values, bool(eval_gradient), self.n_jobs)
            count = conditional.prior.values.shape[1] - conditional.prior.intercept
            total += evidence - count * float(np.log(margin.std).sum())
            gradients.append(gradient)
        return (total, gradients) if eval_gradient else total

    def _check_theta(self, theta: Sequence[Mapping[str, float]] | None) -> list[Theta]:
        if theta is None:
            return self.theta_
        keys = [list(fitted) for fitted in self.theta_]
        if not (
            isinstance(theta, Sequence)
            and [isinstance(given, Mapping) and set(given) for given in theta] == [*map(set, keys)]
        ):
            raise ValueError(f"theta must be a list with one dict per scale, with the keys {keys}.")
        result = [{key: float(theta[r][key]) for key in names} for r, names in enumerate(keys)]
        if not all(np.isfinite(list(values.values())).all() for values in result):
            raise ValueError("theta holds NaN or infinity. Give finite values, as in theta_.")
        return result
