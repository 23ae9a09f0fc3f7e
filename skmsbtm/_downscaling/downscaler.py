"""The regressor that takes coarse and fine fields as two arguments, labelled or not."""

import copy
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._base import MultiScaleEstimator
from .._optional import require
from .._transport.estimator import MultiScaleTransportMap
from .._transport.training import marginals
from .._typing import Array, Seed
from .._validation import check_integer, unmask, warn
from .boundary import Boundary, Request, is_labelled
from .side import field_coords
from .units import is_rain


class Downscaler(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Learn fine fields from coarse ones, given as `xarray.DataArray` or as plain arrays.

    A DataArray's locations come from its coordinates, on any grid or at stations. Every other
    dimension counts fields, which are paired by their labels. A coarse array that is chunked with
    Dask gives a lazy result.

    Parameters
    ----------
    estimator : estimator of this package, default=None
        `None` is the default map, on all cores. With plain arrays it must hold the locations.
    marginal : "auto", None, str or list of str, default="auto"
        "auto" sets "nonnegative" for each side whose CF name or units say rainfall. `None` leaves
        the estimator's setting alone, and any other value is passed on to it.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone. Its columns are the cells that have data, coarse ones first.
    n_features_in_ : int
        The number of coarse columns.
    feature_names_in_ : ndarray
        Only after a fit on a DataFrame with string column names.
    """

    def __init__(self, estimator: Any = None, *, marginal: Any = "auto") -> None:
        self.estimator = estimator
        self.marginal = marginal

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from paired fields.

        Parameters
        ----------
        X : DataArray, or array-like of shape (n_fields, N_coarse)
        y : DataArray, or array-like of shape (n_fields, N_fine)

        Returns
        -------
        self
            If the fit fails or is interrupted, the estimator stays as it was.
        """
        trial = type(self)(self.estimator, marginal=self.marginal)
        trial._fit(X, y)
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(trial.__dict__)
        return self

    def _fit(self, X: Any, y: Any) -> None:
        if self.estimator is not None and not isinstance(self.estimator, MultiScaleEstimator):
            raise ValueError(f"estimator must be one of this package's; got {self.estimator!r}.")
        model = (
            MultiScaleTransportMap(n_jobs=-1) if self.estimator is None else clone(self.estimator)
        )
        if y is None:
            raise ValueError("Downscaler requires y to be passed, but the target y is None.")
        self._boundary: Boundary | None = None
        if _both_labelled(X, y):
            self._boundary, X, y = Boundary.fit(X, y)
            _configure(model, self._boundary)
            self.n_features_in_, self._flat = X.shape[1], False
        else:
            X, y = self._check_X(X, reset=True), _check_y(y)
            self._flat, y = y.ndim == 1, _as_columns(y, len(X))
            if model.locations is None:
                warn("The estimator has no locations, so the columns are taken to lie on a line.")
                model.locations = [
                    (np.arange(n)[:, None] + 0.5) / n for n in (X.shape[1], y.shape[1])
                ]
        self._set_marginal(model)
        fields = np.hstack([X, y])
        self.estimator_ = model.fit(fields)
        if X.shape[1] not in np.cumsum(model._sizes):
            raise ValueError(
                f"X has {X.shape[1]} columns, but the estimator's scales have {model._sizes} "
                "locations. X must hold the first scales, and y the others."
            )
        # The baselines of an evaluation need the training fields. The map holds them already.
        keep = self._boundary is not None and not isinstance(model, MultiScaleTransportMap)
        self._fields = fields.astype(np.float32) if keep else None

    def _set_marginal(self, model: Any) -> None:
        if not (isinstance(self.marginal, str) and self.marginal == "auto"):
            if self.marginal is not None:
                model.set_params(marginal=copy.copy(self.marginal))
        elif self._boundary is not None and hasattr(model, "marginal"):
            sides = {"coarse": self._boundary.coarse, "fine": self._boundary.fine}
            kinds = dict(zip(sides, marginals(model.marginal, 2), strict=True))
            wet = [role for role, side in sides.items() if is_rain(side.name or "", side.attrs)]
            if new := [role for role in wet if kinds[role] != "nonnegative"]:
                warn(
                    f"Rainfall was recognised on the {' and the '.join(new)} side, by its name or "
                    "units, and is fitted as 'nonnegative'. To overrule that, set "
                    "marginal='continuous' (--marginal continuous)."
                )
                model.marginal = list((kinds | dict.fromkeys(new, "nonnegative")).values())

    def _check_X(self, X: Any, *, reset: bool) -> Array:
        finite = "allow-nan" if get_tags(self).input_tags.allow_nan else True
        return validate_data(
            self, unmask(X), reset=reset, dtype=np.float64, ensure_all_finite=finite
        )

    def _labelled(self, X: Any) -> Boundary | None:
        """Return the boundary if X needs it, and refuse a kind of input unlike the fit's."""
        check_is_fitted(self)
        if is_labelled(X) != (self._boundary is not None):
            kind = "plain arrays" if self._boundary is None else "DataArrays"
            raise ValueError(f"This Downscaler was fitted on {kind}, and needs them here as well.")
        return self._boundary

    def predict(self, X: Any) -> Any:
        """Return the conditional mean of the fine fields.

        Parameters
        ----------
        X : DataArray, or array-like of shape (n_fields, N_coarse)

        Returns
        -------
        DataArray on the fine grid, or ndarray of shape (n_fields, N_fine)
        """
        if (boundary := self._labelled(X)) is not None:
            return self._downscale(boundary.request(X), None, 0)
        mean = _mean(self.estimator_, self._check_X(X, reset=False))
        return mean[:, 0] if self._flat else mean

    def sample(self, X: Any, n_samples: int = 1, random_state: Seed = None) -> Any:
        """Draw fine fields for each coarse one.

        Parameters
        ----------
        X : DataArray, or array-like of shape (n_fields, N_coarse)
        n_samples : int, default=1
        random_state : int, Generator, RandomState or None
            A labelled field's draws depend on this and on its own labels and values alone.

        Returns
        -------
        DataArray, or ndarray of shape (n_fields, n_samples, N_fine)
            The dimension "sample" comes after those of the fields, and before the grid's.
        """
        if (boundary := self._labelled(X)) is not None:
            check_integer("n_samples", n_samples, 1)
            return self._downscale(
                boundary.request(X), n_samples, self.estimator_._seed(random_state)
            )
        return self.estimator_.sample_conditional(
            self._check_X(X, reset=False), n_samples, random_state
        )

    def _downscale(self, request: Request, n_samples: int | None, seed: int) -> Any:
        """Return labelled draws, or without `n_samples` the mean."""
        assert self._boundary is not None
        if n_samples is None:
            return self._boundary.apply(request, _mean, self.estimator_, None)
        work = partial(draw, n_samples=n_samples, seed=seed)
        return self._boundary.apply(request, work, self.estimator_, n_samples, seed)

    def _pairs(self, X: Any, y: Any) -> tuple[Request | None, Array, Array]:
        """Return paired fields as matrices, with their labels if they have any."""
        if (boundary := self._labelled(X)) is not None and _both_labelled(X, y):
            return boundary.pairs(X, y)
        X = self._check_X(X, reset=False)
        y, width = _as_columns(_check_y(y), len(X)), self.estimator_.n_features_in_ - X.shape[1]
        if y.shape[1] != width:
            raise ValueError(f"y has {y.shape[1]} columns, but had {width} at fit time.")
        return None, X, y

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² of the conditional mean: each cell's, over its observed values, averaged.

        Parameters
        ----------
        X, y : DataArrays or arrays, as for `fit`
        sample_weight : array-like of shape (n_fields,), default=None
        """
        _, X, y = self._pairs(X, y)
        error = _mean(self.estimator_, X) - y
        seen = ~np.isnan(error)
        cells = seen.sum(axis=0) > 1
        if not cells.any():
            warn("R² needs at least two observed fields. Use log_density for one.")
            return np.nan
        weights = seen * np.reshape(1.0 if sample_weight is None else sample_weight, (-1, 1))
        weights, y, error = (np.nan_to_num(values[:, cells]) for values in (weights, y, error))
        total = (weights * (y - np.average(y, axis=0, weights=weights)) ** 2).sum(axis=0)
        left = (weights * error**2).sum(axis=0)
        return float(1 - np.divide(left, total, out=np.sign(left), where=total > 0).mean())

    def log_density(self, X: Any, y: Any) -> Any:
        """Return the log density of each fine field given its coarse one, in the data's units.

        Parameters
        ----------
        X, y : DataArrays or arrays, as for `fit`

        Returns
        -------
        DataArray over the paired fields, or ndarray of shape (n_fields,)
        """
        request, X, y = self._pairs(X, y)
        if not hasattr(self.estimator_, "score_scales"):
            raise ValueError(
                f"{type(self.estimator_).__name__} has no conditional density. Score its draws "
                "with skmsbtm.metrics instead."
            )
        given = len(self.estimator_._split(X))
        values = self.estimator_.score_scales(np.hstack([X, y]))[:, given:].sum(axis=1)
        if request is None:
            return values
        coords = field_coords(request.array, request.dims)
        xarray = require("xarray", "climate")
        return xarray.DataArray(
            values.reshape(request.keys.shape), coords, request.dims, "log_density"
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.estimator is None or isinstance(
            self.estimator, MultiScaleTransportMap
        )
        return tags


def _both_labelled(X: Any, y: Any) -> bool:
    if is_labelled(X) != is_labelled(y):
        raise ValueError("Give both sides as DataArrays, or both as plain arrays.")
    return is_labelled(X)


def _check_y(y: Any) -> Array:
    y = check_array(
        unmask(y), dtype=np.float64, ensure_2d=False, ensure_all_finite="allow-nan", input_name="y"
    )
    if np.isnan(y).all():
        raise ValueError("Input y contains NaN and nothing else.")
    return y


def _as_columns(y: Array, n_fields: int) -> Array:
    if len(y) != n_fields:
        raise ValueError(f"X has {n_fields} fields, but y has {len(y)}. Give one row to each pair.")
    return y.reshape(n_fields, -1)


def _configure(model: Any, boundary: Boundary) -> None:
    """Give an estimator the cells that have data. The user's operator covers the whole grids."""
    coarse, fine = boundary.coarse, boundary.fine
    model.set_params(locations=[coarse.points, fine.points], metric=fine.metric)
    operator = getattr(model, "aggregation", None)
    if isinstance(operator, list | tuple) and len(operator) == 1:
        operator = operator[0]
    if getattr(operator, "shape", None) == (len(coarse.locations), len(fine.locations)):
        model.aggregation = [sparse.csr_array(operator)[coarse.columns][:, fine.columns]]


def _mean(model: Any, X: Array, keys: Array | None = None) -> Array:
    return model.predict_conditional(X)


def draw(model: Any, X: Array, keys: Array | None, n_samples: int, seed: int) -> Array:
    """Draw with each field's noise seeded by its key."""
    return model._sample(model._first_scales(X), n_samples, seed, keys)
