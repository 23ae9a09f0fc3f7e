"""The estimator: a thin class over one `Scale` for each scale."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._aggregation import mismatch, operators
from .._base import AutoregressiveEstimator
from .._geometry.layout import Layout, arrange, rearrange
from .._memory import require_memory
from .._parallel import Progress, chunks, n_threads, single_blas, thread_map
from .._random import Noise
from .._typing import Array, Seed, Theta
from .._validation import check_choice, check_flag, check_integer, check_number
from . import student
from .conditional import Conditional
from .conservation import Conservation
from .fitting import Settings
from .scale import Observed, Scale, restore_values
from .solvers import Solver
from .training import learnable, marginals, standardize

_MAX_EXACT_FIELDS = 200
_UNSEEN = 1  # the random stream for unseen values


class MultiScaleTransportMap(OneToOneFeatureMixin, TransformerMixin, AutoregressiveEstimator):
    """A Bayesian transport map for the joint distribution of fields on several scales.

    Locations are put in maximin order, coarse scales first. Each value is then a Gaussian-process
    regression on its nearest earlier neighbours in its own scale and in the scale before. The
    regressions integrate out in closed form, which gives an exact, non-Gaussian density. Fields
    may have gaps, as NaN or masked values.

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
    marginal : {"continuous", "nonnegative"} or a list of them, default="continuous"
        One value, or one per scale. "nonnegative" is for rainfall: values are zero or positive.
    aggregation : "mean", "area_mean" or list of matrices, default=None
        Make every draw reproduce the coarser scale. Give the operators A with coarse = A·fine, or
        "mean" for the plain mean of each coarse location's nearest fine ones, or "area_mean" for
        the same weighted by the cosine of the latitude.
    n_jobs : int, default=None
        The number of threads; -1 is all cores. Results do not depend on it.
    verbose : int, default=0
        Show progress bars.
    random_state : int, Generator or RandomState, default=None
        Seeds Adam's batches, the filling of gaps and dry values, and the
        sampling calls that are given no seed.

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
        marginal: str | Sequence[str] = "continuous",
        aggregation: Any = None,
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
        self.marginal = marginal
        self.aggregation = aggregation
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
        kinds, columns = marginals(self.marginal, len(fields)), learnable(fields)
        self._operators = []
        if self.aggregation is not None:
            self._operators = operators(self.aggregation, locations, self.metric, columns)
            for r, operator in enumerate(self._operators):
                if broken := mismatch(operator, fields[r], fields[r + 1], r + 1):
                    raise ValueError(f"{broken} Check the weights and units, or drop aggregation.")
        seed = 0 if self.random_state is None and self.solver != "adam" else self._seed(None)
        layouts = arrange(locations, self.metric, self.n_jobs, columns)
        with Progress(self.verbose, "Fitting", "steps") as progress:
            self._margins, self._warps, values = standardize(
                settings, layouts, fields, kinds, seed, progress
            )
            stacks = _stacked(values)
            del values
            self._fits = Parallel(self.n_jobs, prefer="threads")(
                delayed(settings.fit)(layouts[r], stacks[r], [seed, r], progress)
                for r in range(len(stacks))
            )
        self._resolved, self._coordinates, self._metric = settings, locations, self.metric
        self._assemble(layouts, stacks)
        self._warn_unconverged([fit.converged for fit in self._fits])

    def _assemble(self, layouts: list[Layout], stacks: list[Array]) -> None:
        """Build the scales and the public attributes from what was learnt."""
        self.theta_ = [fit.theta for fit in self._fits]
        self.n_iter_ = np.array([fit.n_iter for fit in self._fits])
        self.order_ = [layout.order for layout in layouts]
        self.lengthscales_ = [layout.lengthscales for layout in layouts]
        self._scales = []
        for r, (layout, margin, fit) in enumerate(
            zip(layouts, self._margins, self._fits, strict=True)
        ):
            conditional = Conditional(
                self._resolved.build(layout, stacks[r], fit), fit.theta, self.n_jobs
            )
            conservation = None
            if r and self._operators:
                points, orders = layout.points[layout.offset :], self.order_[r - 1 : r + 1]
                conservation = Conservation(self._operators[r - 1], orders, points, margin.std)
            self._scales.append(Scale(r, margin, self._warps[r], conditional, conservation))
        neighbors = [scale.conditional.neighbors() for scale in self._scales]
        self.neighbors_, self.cross_neighbors_ = map(list, zip(*neighbors, strict=True))

    def _export(self, state: dict[str, Any]) -> dict[str, Any]:
        """Return what a saved model holds: `state`, less all that `_rebuild` can derive."""
        derived = "order_", "lengthscales_", "neighbors_", "cross_neighbors_", "_scales"
        values = [scale.compact_values() for scale in self._scales]
        return {key: state[key] for key in state if key not in derived} | {"_values": values}

    def _rebuild(self) -> None:
        """Continue from what `_export` returned."""
        saved, theta = zip(self._margins, self.__dict__.pop("_values"), strict=True), self.theta_
        values = [restore_values(margin, compact) for margin, compact in saved]
        layouts = rearrange(self._coordinates, self._metric, [m.order for m in self._margins])
        self._assemble(layouts, _stacked(values))
        self.theta_ = theta

    def _training_fields(self) -> Array:
        """Return the training fields, with their gaps filled."""
        return np.hstack([scale.decode(scale.values) for scale in self._scales])

    def _observe(
        self, fields: list[Array], noise: Noise | None = None
    ) -> Iterator[tuple[Scale, Observed, list[Array]]]:
        """Yield each given scale with its completed values, and those of the scale before.

        Without `noise`, every field's unseen values are drawn from the same fixed numbers.
        """
        k = len(fields[0])
        if noise is None:
            require_memory(
                8 * k * self.n_features_in_, f"Evaluating {k:,} fields", "Pass fewer at a time."
            )
            noise = Noise(0, [(0, 0, 1)] * k)
        before: list[Array] = []
        for scale, values in zip(self._scales, fields, strict=False):
            seen = scale.observe(values, before, noise.generators(scale.number, _UNSEEN))
            yield scale, seen, before
            before = [seen.values]

    def _log_terms(self, fields: list[Array]) -> Iterator[tuple[Scale, Array]]:
        for r, (scale, seen, before) in enumerate(self._observe(fields)):
            yield scale, scale.log_terms(self.theta_[r], seen, before, fields[r - 1], self.n_jobs)

    def _log_conditionals(self, fields: list[Array]) -> Array:
        sums = [
            np.nansum(np.ascontiguousarray(terms.T), axis=1) for _, terms in self._log_terms(fields)
        ]
        return np.column_stack(sums)

    def _draw(self, given: list[Array], noise: Noise) -> list[Array]:
        before: list[Array] = []
        coarse, result = None, []
        if given:
            *_, (scale, seen, _) = self._observe(given, noise)
            before, coarse = [seen.values], given[-1]
            if seen.gaps.any() and self._operators:
                coarse = np.where(np.isnan(coarse), scale.decode(seen.values), coarse)
        for scale, theta in zip(self._scales[len(given) :], self.theta_[len(given) :], strict=True):
            dof = scale.conditional.dof(theta)
            variates = noise.student(scale.number, len(scale.margin.order), dof).T
            values = scale.conditional.generate(theta, [*before, variates])
            coarse = scale.decode(values, coarse)
            if scale.conservation is not None and scale is not self._scales[-1]:
                values = scale.observe(
                    coarse, before, noise.generators(scale.number, _UNSEEN)
                ).values
            before = [values]
            result.append(coarse)
        return result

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
        terms = self._log_terms(self._all_scales(X))
        return np.hstack([scale.margin.restore(values) for scale, values in terms])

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
        scales = self._observe(self._all_scales(X))
        return np.hstack(
            [
                scale.to_normal(theta, seen, before, self.n_jobs)
                for theta, (scale, seen, before) in zip(self.theta_, scales, strict=True)
            ]
        )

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
        normal = self._all_scales(Z)
        k = len(normal[0])
        require_memory(
            8 * k * self.n_features_in_, f"Mapping {k:,} fields", "Pass fewer at a time."
        )

        def invert(part: slice) -> Array:
            before: list[Array] = []
            result = []
            for scale, theta, z in zip(self._scales, self.theta_, normal, strict=True):
                ordered = np.nan_to_num(z[part].T[scale.margin.order])
                variates = student.from_normal(ordered, scale.conditional.dof(theta))
                before = [scale.conditional.generate(theta, [*before, variates])]
                result.append(np.where(np.isnan(z[part]), np.nan, scale.decode(before[0])))
            return np.hstack(result)

        parts = chunks(k, max(-(-k // n_threads(self.n_jobs)), 8))
        return np.vstack(thread_map(invert, parts, self.n_jobs))

    @single_blas
    def log_marginal_likelihood(
        self, theta: Sequence[Mapping[str, float]] | None = None, eval_gradient: bool = False
    ) -> float | tuple[float, list[Theta]]:
        """Return the log evidence of all training values, in the units of the data.

        With gaps or dry values, it is that of the completed fields, on the latent scale.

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
        for scale, values in zip(self._scales, self._check_theta(theta), strict=True):
            conditional, margin = scale.conditional, scale.margin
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


def _stacked(values: list[Array]) -> list[Array]:
    """Put each scale's values after those of the scale before."""
    return [np.concatenate(values[max(r - 1, 0) : r + 1]) for r in range(len(values))]
