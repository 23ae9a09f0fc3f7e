"""True positions for a rotated grid that has none, as CORDEX's files give them (CF 5.6)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..._utils.typing import Array
from .positions import find_coordinate, grid_mapping, horizontal_dims, locate

if TYPE_CHECKING:
    from xarray import DataArray

_TRUE = {"lat": ("latitude", "degrees_north"), "lon": ("longitude", "degrees_east")}


def true_positions(
    array: DataArray, bounds: Mapping[str, Array]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the coordinates that such an array lacks, and their corners, given its `bounds`.

    CDO cannot remap conservatively from latitudes and longitudes that have no corners.
    """
    mapping, dims = grid_mapping(array), horizontal_dims(array)
    kind = mapping and array[mapping].attrs.get("grid_mapping_name")
    known = find_coordinate(array, "latitude") is not None or _TRUE.keys() & array.coords.keys()
    if kind != "rotated_latitude_longitude" or known or len(dims) != 2:
        return {}, {}
    axes = [cast("DataArray", find_coordinate(array, axis)) for axis in "YX"]
    if not all(axis.ndim == 1 < axis.size for axis in axes):
        return {}, {}

    def turned(values: list[Array]) -> Array:
        coords = {a.name: (a.dims, x, a.attrs) for a, x in zip(axes, values, strict=True)}
        blank = np.broadcast_to(0.0, shape := [len(x) for x in values])
        grid = type(array)(blank, coords | {mapping: array[mapping].variable}, dims)
        return locate(grid).locations.T.reshape(2, *shape)

    centres = turned([axis.values for axis in axes])
    mesh = turned([_edges(axis.values, bounds.get(str(axis.name))) for axis in axes])
    # Anticlockwise, whichever way the axes run
    (south, north), (west, east) = (
        (np.s_[:-1], np.s_[1:])[:: 1 if axis[0] < axis[-1] else -1] for axis in axes
    )
    order = (south, west), (south, east), (north, east), (north, west)
    corners = np.stack([mesh[:, *corner] for corner in order], axis=-1)
    coords = {
        name: (dims, values, {"standard_name": standard, "units": units})
        for (name, (standard, units)), values in zip(_TRUE.items(), centres, strict=True)
    }
    return coords, dict(zip(_TRUE, corners, strict=True))


def _edges(centres: Array, bounds: Array | None) -> Array:
    """Return where an axis's cells meet: by their bounds, or else halfway."""
    if bounds is not None:
        return np.r_[bounds[:, 0], bounds[-1, 1]]
    extended = np.pad(centres.astype(float), 1, "reflect", reflect_type="odd")
    return (extended[:-1] + extended[1:]) / 2
