"""What all estimators share: input checks, scores and the sampling calls."""

import copy
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ._geometry.metric import check_locations
from ._memory import require_memory
from ._parallel import Progress, chunks, n_threads, single_blas, thread_map
from ._random import GROUP, Noise, as_seed
from ._typing import Array, Seed
from ._validation import NETCDF_FILL, check_integer, reject, unmask, warn

_BATCH_VALUES = 2**22  # Values that one thread draws at a time, unless one group has more.
_LARGEST = 1e100  # Squares of squares of larger values would overflow.
_FILL_VALUES = np.array([1e20, np.float32(1e20), NETCDF_FILL])  # CMIP's and netCDF's


class MultiScaleEstimator(DensityMixin, BaseEstimator, metaclass=ABCMeta):
    """A joint distribution of fields on several scales, coarse to fine.

    Subclasses see clean float64 arrays of shape (fields, N_r), one per scale.
    """

    locations: Any
    metric: str
    n_jobs: int | None
    verbose: int
    random_state: Seed

    @abstractmethod
    def _fit(self, locations: list[Array], fields: list[Array]) -> None:
        """Check the parameters and set the fitted attributes."""

    @abstractmethod
    def _log_density(self, fields: list[Array]) -> Array:
        """Return each field's joint log density."""

    @abstractmethod
    def _draw(self, given: list[Array], noise: Noise) -> list[Array]:
        """Draw the scales that follow those `given`, which hold one row for each draw."""

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Learn the joint distribution of all scales.

        Parameters
        ----------
        X : array-like of shape (n_fields, N)
            At least two fields, one per row, with the coarsest scale's columns first.
        y : None
            Ignored.

        Returns
        -------
        self
            If the fit fails or is interrupted, the estimator stays as it was.
        """
        trial = copy.copy(self)
        trial._fit_input(X)
        self.__dict__ = trial.__dict__
        return self

    @single_blas
    def _fit_input(self, X: ArrayLike) -> None:
        as_seed(copy.deepcopy(self.random_state))
        if self.n_jobs is not None and not (isinstance(self.n_jobs, Integral) and self.n_jobs):
            raise ValueError(f"n_jobs must be None or a non-zero integer; got {self.n_jobs!r}.")
        if not isinstance(self.verbose, bool):
            check_integer("verbose", self.verbose, 0)
        values = self._check_fields(X, reset=True)
        if len(values) < 2:
            raise ValueError(
                "At least 2 training fields are needed to learn how fields vary, but X has "
                "1 sample. Give one field per row."
            )
        locations = check_locations(self.locations, self.metric, values.shape[1])
        self._sizes = [len(scale) for scale in locations]
        self._fit(locations, self._split(values))

    def score(self, X: ArrayLike, y: None = None) -> float:
        """Return the mean log density per field, in the units of the data. Higher is better.

        Parameters
        ----------
        X : array-like of shape (n_fields, N)
            Fields with all scales.
        y : None
            Ignored.
        """
        return float(self.score_samples(X).mean())

    @single_blas
    def score_samples(self, X: ArrayLike) -> Array:
        """Return each field's log density.

        Parameters
        ----------
        X : array-like of shape (n_fields, N)

        Returns
        -------
        ndarray of shape (n_fields,)
        """
        return self._log_density(self._all_scales(X))

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw fields on all scales.

        Parameters
        ----------
        n_samples : int, default=1
        random_state : int, Generator, RandomState or None
            `None` falls back on the estimator's own.

        Returns
        -------
        ndarray of shape (n_samples, N)
        """
        check_is_fitted(self)
        return self._sample(np.empty((1, 0)), n_samples, self._seed(random_state))[0]

    def sample_conditional(
        self, X: ArrayLike, n_samples: int = 1, random_state: Seed = None
    ) -> Array:
        """Draw the remaining scales, given the first ones.

        Parameters
        ----------
        X : array-like of shape (n_fields, N_given)
            The first one or more scales. The width says how many.
        n_samples : int, default=1
            Draws for each field. Different fields get independent noise.
        random_state : int, Generator, RandomState or None
            `None` falls back on the estimator's own.

        Returns
        -------
        ndarray of shape (n_fields, n_samples, N - N_given)
        """
        return self._sample(self._first_scales(X), n_samples, self._seed(random_state))

    def predict_conditional(
        self, X: ArrayLike, *, return_std: bool = False, n_samples: int = 128
    ) -> Array | tuple[Array, Array]:
        """Return the mean of the remaining scales, given the first ones.

        It is a Monte Carlo estimate from fixed, antithetic random numbers, so the same field
        always gets the same answer.

        Parameters
        ----------
        X : array-like of shape (n_fields, N_given)
            The first one or more scales. The width says how many.
        return_std : bool, default=False
            Also return the standard deviation.
        n_samples : int, default=128
            The number of draws behind the estimate. The default leaves an error of about 9% in each
            standard deviation.

        Returns
        -------
        mean : ndarray of shape (n_fields, N - N_given)
        std : ndarray of the same shape, if `return_std`
        """
        given = self._first_scales(X)
        check_integer("n_samples", n_samples, 2)
        shape = (len(given), self.n_features_in_ - given.shape[1])
        require_memory(2 * shape[0] * shape[1], "This prediction", "Pass fewer fields at a time.")
        mean, squares = np.zeros(shape), np.zeros(shape)

        def accumulate(field: int, first: int, draws: Array) -> None:
            centre = draws.mean(axis=0)
            step, share = centre - mean[field], len(draws) / (first + len(draws))
            mean[field] += share * step
            squares[field] += ((draws - centre) ** 2).sum(axis=0) + first * share * step**2

        self._stream(given, n_samples, accumulate, seed=0, common=True)
        # Antithetic pairs leave the mean almost exact, so it costs no degree of freedom.
        return (mean, np.sqrt(squares / n_samples)) if return_std else mean

    def _seed(self, random_state: Seed) -> int:
        return as_seed(self.random_state if random_state is None else random_state)

    def _sample(self, given: Array, n_samples: int, seed: int, keys: Array | None = None) -> Array:
        """Draw for each row of `given`, with noise seeded by its key, or else by its position."""
        check_integer("n_samples", n_samples, 1)
        shape = (len(given), int(n_samples), self.n_features_in_ - given.shape[1])
        require_memory(
            shape[0] * shape[1] * shape[2],
            f"{shape[0] * shape[1]:,} draws of {shape[2]:,} locations",
            "Lower n_samples, or pass fewer fields at a time.",
        )
        out = np.empty(shape)

        def keep(field: int, first: int, draws: Array) -> None:
            out[field, first : first + len(draws)] = draws

        self._stream(given, n_samples, keep, seed=seed, common=False, keys=keys)
        return out

    @single_blas
    def _stream(
        self,
        given: Array,
        n_samples: int,
        consume: Callable[[int, int, Array], None],
        *,
        seed: int,
        common: bool,
        keys: Array | None = None,
    ) -> None:
        """Draw in batches of bounded size, and hand each group of draws to `consume`, in order."""
        groups = [
            (field, part.start, part.stop - part.start)
            for field in range(len(given))
            for part in chunks(n_samples, GROUP)
        ]
        workers = n_threads(self.n_jobs)
        most = max(_BATCH_VALUES // (min(n_samples, GROUP) * self.n_features_in_), 1)
        rounds = -(-len(groups) // (most * workers))
        batches = [
            groups[part] for part in chunks(len(groups), -(-len(groups) // (rounds * workers)))
        ]

        def draw(batch: list[tuple[int, int, int]]) -> Array:
            fields, _, counts = np.transpose(batch)
            if keys is not None:
                batch = [(int(keys[field]), first, count) for field, first, count in batch]
            scales = self._draw(
                self._split(given[fields.repeat(counts)]), Noise(seed, batch, common)
            )
            return scales[0] if len(scales) == 1 else np.hstack(scales)

        with Progress(self.verbose, "Drawing", "draws", len(given) * n_samples) as progress:
            for part in chunks(len(batches), workers):
                results = thread_map(draw, batches[part], self.n_jobs)
                for batch in batches[part]:
                    draws, row = results.pop(0), 0
                    for field, first, count in batch:
                        consume(field, first, draws[row : row + count])
                        row += count
                    progress.advance(row)

    def _split(self, values: Array) -> list[Array]:
        """Cut columns into as many scales as they cover."""
        stops = np.cumsum(self._sizes)
        return [
            values[:, stop - size : stop]
            for size, stop in zip(self._sizes, stops, strict=True)
            if stop <= values.shape[1]
        ]

    def _check_fields(self, X: ArrayLike, *, reset: bool) -> Array:
        """Return a float64 matrix. With `reset`, record its width and its column names."""
        shape: tuple[int, ...] = getattr(X, "shape", ())
        if len(shape) == 2:
            copies = 4 if reset else 1
            require_memory(
                copies * int(shape[0]) * int(shape[1]), f"X of shape {shape}", "Use fewer fields."
            )
        elif len(shape) > 2:
            raise ValueError(
                f"X has shape {shape}, but needs one row per field. Flatten each grid with "
                "X.reshape(len(X), -1)."
            )
        elif isinstance(X, list | tuple) and any(getattr(row, "ndim", 0) > 1 for row in X):
            raise ValueError(
                "X is a list of matrices, but must be one matrix with a row per field. Join the "
                "scales with np.hstack([coarse, fine])."
            )
        values = check_array(unmask(X), dtype=np.float64, ensure_all_finite=False, estimator=self)
        if reset:
            validate_data(self, X, reset=True, skip_check_array=True)
        reject(np.isinf(values), "infinity", "Find out what overflowed, and correct those values.")
        reject(
            (values > _LARGEST) | (values < -_LARGEST) | np.isin(values, _FILL_VALUES),
            f"fill values, or magnitudes above {_LARGEST:g}",
            "Mask fill values, or change the units.",
        )
        if not self.__sklearn_tags__().input_tags.allow_nan:
            remedy = "Drop those fields or locations, or use MultiScaleTransportMap."
            reject(np.isnan(values), "NaN or masked values", remedy)
        return values

    def _all_scales(self, X: ArrayLike) -> list[Array]:
        check_is_fitted(self)
        if hasattr(X, "columns"):
            validate_data(self, X, reset=False, skip_check_array=True)
        values = self._check_fields(X, reset=False)
        if values.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {values.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input: one for each of the "
                f"{' + '.join(map(str, self._sizes))} locations. To pass coarse fields alone, use "
                "sample_conditional or predict_conditional."
            )
        return self._split(values)

    def _first_scales(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        values = self._check_fields(X, reset=False)
        widths = np.cumsum(self._sizes)[:-1].tolist()
        if not widths:
            raise ValueError(
                "This model has one scale, so there is nothing to condition on. Fit it with "
                "locations=[coarse, fine], or call sample."
            )
        if values.shape[1] not in widths:
            raise ValueError(
                f"X has {values.shape[1]} columns, but must hold the first scales and leave at "
                f"least one to predict. Pass the first {' or '.join(map(str, widths))} columns."
            )
        if hasattr(X, "columns") and hasattr(self, "feature_names_in_"):
            expected = self.feature_names_in_[: values.shape[1]].tolist()
            if list(X.columns) != expected:
                raise ValueError(
                    "The feature names should match those that were passed during fit. Order the "
                    f"columns of X as they were then, starting with {expected[:3]}."
                )
        return values

    def _warn_unconverged(self, converged: list[bool]) -> None:
        late = [r + 1 for r, done in enumerate(converged) if not done]
        if late:
            warn(
                f"{type(self).__name__} did not converge on scale {', '.join(map(str, late))}. "
                "Raise max_iter.",
                ConvergenceWarning,
            )


class AutoregressiveEstimator(MultiScaleEstimator):
    """An estimator whose density is a product of one conditional for each scale."""

    @abstractmethod
    def _log_conditionals(self, fields: list[Array]) -> Array:
        """Return log p(y_r | y_<r), with shape (fields, scales)."""

    def _log_density(self, fields: list[Array]) -> Array:
        return self._log_conditionals(fields).sum(axis=1)

    @single_blas
    def score_scales(self, X: ArrayLike) -> Array:
        """Return the log density of each scale, given the coarser ones.

        Parameters
        ----------
        X : array-like of shape (n_fields, N)

        Returns
        -------
        ndarray of shape (n_fields, n_scales)
        """
        return self._log_conditionals(self._all_scales(X))
