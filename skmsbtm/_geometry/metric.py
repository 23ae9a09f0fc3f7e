"""From the user's coordinates to points whose distance is Euclidean."""

from typing import Any

import numpy as np

from .._utils.typing import Array
from .._utils.validation import as_float_array, check_choice

EARTH_RADIUS = 6371.0  # km
# Distances that differ by less than this share of the domain's extent are ties.
RESOLUTION = 1e-9


def check_locations(locations: Any, metric: str, n_columns: int) -> list[Array]:
    """Return one (N_r, d) array of float64 per scale, checked against the width of the data."""
    check_choice("metric", metric, ("euclidean", "sphere"))
    if locations is None:
        if metric == "sphere":
            raise ValueError("metric='sphere' needs `locations`, as latitude and longitude.")
        return [np.arange(n_columns, dtype=float)[:, None]]
    scales = [_check_scale(scale, r, metric) for r, scale in enumerate(_as_scales(locations))]
    if len({scale.shape[1] for scale in scales}) > 1:
        raise ValueError(
            "All scales of `locations` need the same number of coordinates, but they have "
            f"{[scale.shape[1] for scale in scales]}. Give each the shape (N_r, d)."
        )
    sizes = [len(scale) for scale in scales]
    if sum(sizes) != n_columns:
        raise ValueError(
            f"X has {n_columns} columns, but `locations` holds {' + '.join(map(str, sizes))} "
            "locations. X needs one row per field and one column per location, coarsest scale "
            "first, as in np.hstack([coarse, fine])."
        )
    return scales


def _as_scales(locations: Any) -> list[Any]:
    """Tell a list of scales from the nested list of one scale's coordinates."""
    if not isinstance(locations, list | tuple):
        return [locations]
    if not locations:
        raise ValueError("`locations` is empty. Give one (N_r, d) array per scale.")
    first = locations[0]
    # Vectors of one length, at most three, are points; others are scales on a line.
    points = np.ndim(first) == 0 or (
        np.ndim(first) == 1
        and all(np.shape(item) == np.shape(first) for item in locations)
        and (len(first) <= 3 or not hasattr(first, "shape"))
    )
    return [locations] if points else list(locations)


def _check_scale(scale: Any, r: int, metric: str) -> Array:
    name = f"locations[{r}]"
    coordinates = as_float_array(scale, name)
    if coordinates.ndim == 1:
        coordinates = coordinates[:, None]
    if coordinates.ndim != 2 or coordinates.size == 0:
        raise ValueError(
            f"{name} has shape {coordinates.shape}. Give an array of shape (N_r, d), with one "
            "row for each of at least one location."
        )
    if not np.isfinite(coordinates).all():
        raise ValueError(f"{name} holds NaN, infinite or masked values. Drop those locations.")
    if metric == "sphere":
        if coordinates.shape[1] != 2:
            raise ValueError(
                f"metric='sphere' needs two columns, latitude and longitude, but {name} has "
                f"shape {coordinates.shape}."
            )
        latitude = np.abs(coordinates[:, 0]).max()
        if latitude > 90 + 1e-4:  # Files in single precision overshoot the poles slightly.
            raise ValueError(
                f"{name} has a latitude of {latitude:g}° north or south, beyond 90°. With "
                "metric='sphere' the columns are latitude, then longitude, in degrees: swap "
                "them, or use metric='euclidean' for projected coordinates."
            )
    return np.column_stack([tidy(column) for column in coordinates.T])


def tidy(values: Array) -> Array:
    """Restore decimals that were stored in single precision, whose errors would break ties."""
    largest = np.abs(values).max()
    if not 1e-30 < largest < 1e30:
        return values
    decimals = np.round(values, 7 - int(np.ceil(np.log10(largest))))
    return decimals if (decimals.astype(np.float32) == values).all() else values


def in_kilometres(points: Array, metric: str) -> Array:
    """Return Cartesian points: in kilometres from the sphere, or in the units of their plane."""
    return (
        EARTH_RADIUS * unit_vectors(points) if metric == "sphere" else np.ascontiguousarray(points)
    )


def embed(scales: list[Array], metric: str) -> list[Array]:
    """Return points with Euclidean distances, in a box whose diagonal is one.

    On the sphere they lie in three dimensions, so that distance is the chord.
    """
    if metric == "sphere":
        scales = [unit_vectors(scale) for scale in scales]
    low = np.min([scale.min(axis=0) for scale in scales], axis=0)
    high = np.max([scale.max(axis=0) for scale in scales], axis=0)
    extent = float(np.linalg.norm(high - low)) or 1.0
    return [np.ascontiguousarray((scale - low) / extent) for scale in scales]


def unit_vectors(degrees: Array) -> Array:
    """Return latitudes and longitudes as points on the unit sphere."""
    latitude, longitude = np.radians(degrees[:, 0]), np.radians(wrap_longitude(degrees[:, 1]))
    radius = np.where(np.abs(degrees[:, 0]) < 90, np.cos(latitude), 0.0)
    x, y = radius * np.cos(longitude), radius * np.sin(longitude)
    return np.column_stack([x, y, np.sin(latitude)])


def wrap_longitude(longitude: Array) -> Array:
    """Return longitudes in [−180, 180), less the round-off that their convention left."""
    return np.round((np.round(longitude, 11) + 180) % 360 - 180, 11)


def western_edge(longitude: Array) -> float:
    """Return the longitude east of the widest gap. Cutting the circle there splits no domain."""
    distinct = np.unique(wrap_longitude(longitude[~np.isnan(longitude)]))
    return float(distinct[np.round(np.diff(distinct, prepend=distinct[-1] - 360), 3).argmax()])


def coordinate_rank(coordinates: Array, metric: str) -> Array:
    """Rank locations by their coordinates, first column first, and then by their own index."""
    if metric == "sphere":
        coordinates = np.column_stack([coordinates[:, 0], wrap_longitude(coordinates[:, 1])])
    shifted = coordinates - coordinates.min(axis=0)
    keys = np.floor(shifted / ((shifted.max() or 1.0) * RESOLUTION) + np.pi / 6)
    rank = np.empty(len(keys), dtype=np.int64)
    rank[np.lexsort(keys.T[::-1])] = np.arange(len(keys))
    return rank
