"""The estimator: a thin class over `TransportMap` or `LinearMap`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags

from .._estimator.base import AutoregressiveEstimator, seed_of
from .._estimator.inputs import all_scales
from .._geometry.aggregation import Operators
from .._geometry.layout import arrange
from .._utils.fitted import assignable, set_state, state_of
from .._utils.memory import require_memory
from .._utils.parallel import Progress, n_threads, single_blas
from .._utils.typing import Array, Locations, Seed, Theta
from .._utils.validation import check_choice, check_flag, check_integer, check_number
from .calibration import guard
from .distribution import TransportMap
from .fitting import Settings, fit_scale
from .linear import LinearMap, LinearScale
from .linear_fitting import fit_fields, fit_scores
from .scale import Scale
from .solvers import Solver
from .training import Marginals, conservations, learnable, marginals, standardize

_MAX_EXACT_FIELDS = 200


class MultiScaleTransportMap(
    OneToOneFeatureMixin, TransformerMixin, AutoregressiveEstimator[TransportMap | LinearMap]
):
    """Learn the joint distribution of fields at several resolutions, from few examples.

    A transport map is an invertible function that turns independent normal numbers into a
    realistic field. This one builds a field a location at a time: the coarsest resolution, or
    *scale*, comes first. Within a scale, each next location is the one farthest from all before it
    (the *maximin order*), so broad patterns come before details. Each value is a regression on its
    nearest earlier neighbours, in its own scale and in the one before. The regressions are
    Gaussian processes, which may be nonlinear, so the fields need not be normally distributed.

    It takes a matrix with one field in each row, and the scales side by side. Fields may have gaps,
    as NaN or masked values. For xarray's objects, or for daily records, use `Downscaler`.

    The method is the multi-scale Bayesian transport map of Calle-Saldarriaga, Wiemann and Katzfuss.
    It extends the map of Katzfuss and Schäfer (2023) from one scale to several.

    Parameters
    ----------
    locations : list of array-like of shape (N_r, d), default=None
        One array per scale, coarse to fine. A single array gives the single-scale map. `None`
        takes the columns to be evenly spaced on a line. The order of a scale's columns
        does not matter, except among locations that coincide.
    metric : {"euclidean", "sphere"}, default="euclidean"
        With "sphere", the coordinates are latitude and longitude in degrees.
    prior : {"matern", "zero"}, default="matern"
        What each regression assumes until the data say otherwise. "matern" is kriging, which
        interpolates by a fitted curve of correlation against distance. "zero" is no dependence on
        the neighbours, as in the paper. The first needs far fewer training fields.
    standardize : bool, default=True
        Work on each location's standardised anomalies, and allow for the error of its mean. With
        ``prior="zero"``, `False` gives the paper's formulas exactly, which expect centred data.
        With ``prior="matern"``, it gives all locations of a scale one standard deviation.
    epsilon : float, default=0.01
        With ``prior="zero"``, a neighbour is kept while the square root of its relevance, a weight
        that falls with its rank in distance, is at least this. Kriging uses all its neighbours.
    max_neighbors : int or pair of int, default=None
        The most neighbours in the same scale and in the one before. `None` is (17, 10), or
        (17, 6) below 30 training fields; (30, 30) with ``prior="zero"``; and (16, 8) with
        ``linear=True``.
    max_exact_fields : int or "auto", default="auto"
        With more training fields than this, the nonlinear term is approximated, so that time and
        memory grow only in proportion to their number. "auto" is 200.
    solver : {"lbfgs", "adam"}, default="lbfgs"
        The optimiser: L-BFGS on a fixed sample of locations, or Adam on random batches of them,
        as in the paper.
    batch_size : int, default=128
        Locations in each step of Adam.
    learning_rate : float, default=None
        Adam's first step size. `None` is 0.05 · `batch_size` / 128.
    max_iter : int, default=500
        The most iterations of L-BFGS, or epochs of Adam, for each scale.
    tol : float, default=1e-7
        L-BFGS stops when an iteration gains less than this in log density per value. Adam's
        noisier epochs are held to 1,000 times as much.
    marginal : "continuous", "nonnegative", pair of bounds, or a list, default="continuous"
        One value, or one per scale. "nonnegative" is for rainfall: values are zero or positive.
        Bounds such as (0, 100) or (0, None) work alike: values may lie exactly on a bound.
    aggregation : "mean", "area_mean" or list of matrices, default=None
        Make every draw average to the coarser scale. "mean" is the plain mean of the fine locations
        nearest to each coarse one, and "area_mean" weights them by the cosine of the latitude. Or
        give the matrices A with coarse = A·fine.
    n_jobs : int, default=None
        The number of threads; -1 is all cores. Results do not depend on it.
    verbose : int, default=0
        Show progress bars.
    random_state : int, Generator or RandomState, default=None
        Seeds Adam's batches, the filling of gaps and dry values, and the
        sampling calls that are given no seed.
    linear : "auto" or bool, default="auto"
        `True` drops the nonlinear term. The map is then Gaussian, much faster, and keeps no
        training fields. It takes no `marginal`, `aggregation` or ``prior="zero"``, and has no use
        for `max_exact_fields`, `tol` or a `solver`. "auto" is the nonlinear map, except in a
        `Downscaler`'s chain: that takes the linear one, unless held-out fields clearly favour a
        nonlinear term or the prior is "zero".

    Attributes
    ----------
    order_ : list of ndarray of shape (N_r,)
        Each scale's columns, in maximin order.
    lengthscales_ : list of ndarray of shape (N_r,)
        Each ordered location's distance to the nearest earlier one, relative to the first.
    neighbors_, cross_neighbors_ : list of ndarray of shape (N_r, m)
        Positions in the ordered scale and in the one before, nearest first, padded with -1.
    n_iter_ : ndarray of shape (n_scales,)
        The optimiser's iterations for each scale.
    n_features_in_ : int
        The number of locations, N, in all scales together.
    feature_names_in_ : ndarray of shape (N,)
        Only after a fit on a DataFrame with string column names.

    Examples
    --------
    Train on ten years of temperatures, and draw 5 fine fields for each of two further coarse ones.

    >>> import numpy as np
    >>> from skmsbtm import MultiScaleTransportMap
    >>> from skmsbtm.datasets import coarsen, load_north_america
    >>> fine, fine_xy = load_north_america()
    >>> fine, fine_xy = fine[:12, :8, :8], fine_xy[:8, :8]
    >>> coarse, coarse_xy = coarsen(fine, fine_xy, 4)
    >>> X = np.hstack([coarse.reshape(12, 4), fine.reshape(12, 64)])
    >>> locations = [coarse_xy.reshape(4, 2), fine_xy.reshape(64, 2)]
    >>> model = MultiScaleTransportMap(locations, metric="sphere").fit(X[:10])
    >>> model.sample_conditional(X[10:, :4], 5, random_state=0).shape
    (2, 5, 64)
    """

    theta_ = assignable(
        "theta", "Each scale's hyperparameters. The default prior's keys may change."
    )

    def __init__(
        self,
        locations: Locations = None,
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
        marginal: Marginals = "continuous",
        aggregation: Operators | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Seed = None,
        linear: bool | str = "auto",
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
        self.marginal = marginal
        self.aggregation = aggregation
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.linear = linear

    def _settings(self, n: int, linear: bool) -> Settings:
        """Check the parameters, and resolve their defaults for n training fields."""
        check_choice("prior", self.prior, ("matern", "zero"))
        check_choice("solver", self.solver, ("lbfgs", "adam"))
        check_flag("standardize", self.standardize)
        if linear and self.prior == "zero":
            raise ValueError(
                "The linear map shrinks towards kriging. Drop prior='zero', or linear=True."
            )
        check_number("epsilon", self.epsilon, zero=True)
        check_number("tol", self.tol, zero=True)
        check_integer("max_iter", self.max_iter, 1)
        check_integer("batch_size", self.batch_size, 1)
        if self.learning_rate is not None:
            check_number("learning_rate", self.learning_rate, zero=False)
        caps: Any = self.max_neighbors
        if caps is None and linear:
            caps = 16, 8
        elif caps is None:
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
        solver = Solver(
            self.solver, self.max_iter, self.tol, self.batch_size, self.learning_rate, threads
        )
        caps = [int(cap) for cap in caps]
        return Settings(self.prior, bool(self.standardize), self.epsilon, caps, n <= most, solver)

    def _fit(
        self, locations: list[Array], fields: list[Array], order: Array | None = None
    ) -> TransportMap | LinearMap:
        if linear_setting(self):
            return self._fit_linear(locations, fields)
        n, size = len(fields[0]), sum(map(len, locations))
        settings = self._settings(n, False)
        neighbors = min(sum(settings.caps), size)
        per_thread = 40 * n**2 * settings.exact + 80 * neighbors**2
        n_values = per_thread * n_threads(self.n_jobs) + size * neighbors
        request = f"A fit to {n:,} fields with up to {neighbors:,} neighbours"
        require_memory(n_values, request, "Lower max_exact_fields or max_neighbors.")
        supports, columns = marginals(self.marginal, len(fields)), learnable(fields)
        constraints = conservations(self.aggregation, locations, self.metric, columns, fields)
        seed = 0 if self.random_state is None and self.solver != "adam" else seed_of(self, None)
        columns = columns if order is None else [order]
        layouts = arrange(locations, self.metric, self.n_jobs, columns, order is not None)
        with Progress(self.verbose, "Fitting", "steps") as progress:
            standardizations, warps, predictors, values = standardize(
                settings, layouts, fields, supports, seed, progress
            )
            fits = Parallel(self.n_jobs, prefer="threads")(
                delayed(fit_scale)(settings, layouts[r], values[r], [seed, r], progress)
                for r in range(len(values))
            )
        priors, theta, n_iter, converged = map(list, zip(*fits, strict=True))
        ells = [layout.lengthscales for layout in layouts]
        scales = list(map(Scale, standardizations, ells, values, priors, warps, constraints))
        for scale, predictor in zip(scales, predictors, strict=True):
            scale.predictor = predictor
        model = TransportMap(
            sizes=[len(scale) for scale in locations],
            n_iter=np.array(n_iter),
            converged=converged,
            metric=self.metric,
            locations=locations,
            scales=scales,
            theta=theta,
        ).assemble(layouts, values, self.n_jobs)
        if self.prior == "matern":
            guard(model)
        return model

    def _fit_linear(self, locations: list[Array], fields: list[Array]) -> LinearMap:
        settings, supports = (
            self._settings(len(fields[0]), True),
            marginals(self.marginal, len(fields)),
        )
        if self.aggregation is not None or any(support.is_bounded for support in supports):
            raise ValueError(
                "linear=True takes no aggregation and no bounded marginal, such as rainfall's. "
                "Drop it, or use the chain: Downscaler(guess=True) has margins of its own."
            )
        layouts = arrange(locations, self.metric, self.n_jobs, learnable(fields))
        with Progress(self.verbose, "Fitting", "steps") as progress:
            scales = fit_fields(settings, layouts, fields, _fixed_seed(self), progress)
        return LinearMap.of(self.metric, locations, scales)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @single_blas
    def score_locations(self, X: ArrayLike) -> Array:
        """Return the log density of each value, given those ordered before it.

        A gap gives NaN, a dry value its log probability, and a cell that conservation determines 0.

        Parameters
        ----------
        X : array-like of shape (n_fields, N)

        Returns
        -------
        ndarray of shape (n_fields, N)
        """
        terms = state_of(self).log_terms(all_scales(self, X), self.n_jobs)
        return np.hstack([scale.standardization.restore(values) for scale, values in terms])

    @single_blas
    def transform(self, X: ArrayLike) -> Array:
        """Map fields to independent standard normal variates.

        A gap gives NaN, and a dry value a fixed draw from the dry range.

        Parameters
        ----------
        X : array-like of shape (n_fields, N)

        Returns
        -------
        ndarray of shape (n_fields, N)
        """
        return state_of(self).to_normal(all_scales(self, X), self.n_jobs)

    @single_blas
    def inverse_transform(self, Z: ArrayLike) -> Array:
        """Map standard normal variates to fields, without any conservation.

        NaN stays NaN, and counts as zero for the locations that follow.

        Parameters
        ----------
        Z : array-like of shape (n_fields, N)

        Returns
        -------
        ndarray of shape (n_fields, N)
        """
        return state_of(self).from_normal(all_scales(self, Z), self.n_jobs)

    @single_blas
    def log_marginal_likelihood(
        self, theta: Sequence[Mapping[str, float]] | None = None, eval_gradient: bool = False
    ) -> float | tuple[float, list[Theta]]:
        """Return the log evidence of all training values, in the units of the data.

        With gaps or dry values, it is that of the completed fields, on the latent scale.

        Parameters
        ----------
        theta : list of dict, default=None
            Hyperparameters in the form of `theta_`, which is the default. The linear map keeps no
            training values, so it takes no others, and gives no gradient.
        eval_gradient : bool, default=False

        Returns
        -------
        log_evidence : float
        gradient : list of dict, if `eval_gradient`
        """
        model, checked = state_of(self), self._check_theta(theta)
        total, gradients = model.evidence(checked, bool(eval_gradient), self.n_jobs)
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


def linear_setting(estimator: MultiScaleTransportMap) -> bool | None:
    """Return the parameter `linear`, or None for "auto"."""
    if isinstance(linear := estimator.linear, bool | np.bool_):
        return bool(linear)
    if not (isinstance(linear, str) and linear == "auto"):
        raise ValueError(f"linear must be 'auto', True or False; got {linear!r}.")
    return None


def _fixed_seed(estimator: MultiScaleTransportMap) -> int:
    return 0 if estimator.random_state is None else seed_of(estimator, None)


def fit_to_scores(
    estimator: MultiScaleTransportMap,
    scores: Array,
    censored: Array,
    order: Array,
    progress: Progress,
) -> tuple[LinearScale, Array]:
    """Fit the linear map to one scale's normal scores. Return it, and those completed, in order."""
    settings = MultiScaleTransportMap._settings(estimator, len(scores), True)  # noqa: SLF001
    locations = [np.asarray(estimator.locations)]
    (layout,) = arrange(locations, estimator.metric, estimator.n_jobs, [order], keep_order=True)
    scale, values = fit_scores(settings, layout, scores, censored, _fixed_seed(estimator), progress)
    set_state(estimator, LinearMap.of(estimator.metric, locations, [scale]))
    return scale, values


def fit_in_order(
    estimator: MultiScaleTransportMap, locations: list[Array], values: Array, order: Array
) -> None:
    """Fit one scale to clean values, with its columns in an order that several maps share."""
    set_state(estimator, MultiScaleTransportMap._fit(estimator, locations, [values], order))  # noqa: SLF001
