"""Checks of the matrices that the estimators take."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags
from sklearn.utils.validation import check_array, validate_data

from .._utils.fitted import state_of
from .._utils.memory import require_memory
from .._utils.typing import Array
from .._utils.validation import NETCDF_FILL, reject, unmask

_LARGEST = 1e100  # Squares of squares of larger values would overflow.
_FILL_VALUES = np.array([1e20, np.float32(1e20), NETCDF_FILL])  # CMIP's and netCDF's


def check_fields(estimator: BaseEstimator, X: ArrayLike, *, reset: bool) -> Array:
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
    values = check_array(unmask(X), dtype=np.float64, ensure_all_finite=False, estimator=estimator)
    if reset:
        validate_data(estimator, X, reset=True, skip_check_array=True)
    check_values(values)
    if not get_tags(estimator).input_tags.allow_nan:
        remedy = "Drop those fields or locations, or use MultiScaleTransportMap."
        reject(np.isnan(values), "NaN or masked values", remedy)
    return values


def all_scales(estimator: BaseEstimator, X: ArrayLike) -> list[Array]:
    """Check whole fields against the fit, and return each scale's columns."""
    distribution = state_of(estimator)
    if hasattr(X, "columns"):
        validate_data(estimator, X, reset=False, skip_check_array=True)
    values = check_fields(estimator, X, reset=False)
    if values.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has {values.shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input: one for each of the "
            f"{' + '.join(map(str, distribution.sizes))} locations. To pass coarse fields alone, "
            "use sample_conditional or predict_conditional."
        )
    return distribution.split(values)


def first_scales(estimator: BaseEstimator, X: ArrayLike) -> Array:
    """Check the fields that draws are to be conditioned on."""
    distribution = state_of(estimator)
    values = check_fields(estimator, X, reset=False)
    widths = np.cumsum(distribution.sizes)[:-1].tolist()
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
    if hasattr(X, "columns") and hasattr(estimator, "feature_names_in_"):
        expected = estimator.feature_names_in_[: values.shape[1]].tolist()
        if list(X.columns) != expected:
            raise ValueError(
                "The feature names should match those that were passed during fit. Order the "
                f"columns of X as they were then, starting with {expected[:3]}."
            )
    distribution.note_far(distribution.split(values))
    return values


def check_values(values: Array, subject: str = "X") -> None:
    """Refuse infinity and fill values in (fields, columns)."""
    if max(np.fmax.reduce(values, None), -np.fmin.reduce(values, None)) < 1e19:
        return
    values = values.astype(float)
    reject(
        np.isinf(values), "infinity", "Find out what overflowed, and correct those values.", subject
    )
    reject(
        (values > _LARGEST) | (values < -_LARGEST) | np.isin(values, _FILL_VALUES),
        f"fill values, or magnitudes above {_LARGEST:g}",
        "Mask fill values, or change the units.",
        subject,
    )
