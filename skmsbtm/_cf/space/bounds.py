"""The bounds of an array's cells (CF 7.1).

A DataArray cannot hold a variable with a dimension of vertices. So each vertex goes along as a
coordinate of its own, which follows the cells through any selection.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._utils.typing import Array
from ..left_behind import from_source
from ..time.fields import positions
from .positions import is_axis, link
from .scalars import with_scalars

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

VERTEX = "skmsbtm_vertex"  # the attribute of such a coordinate, which names the one that it bounds
_USUAL_NAMES = ("{}_bnds", "{}_bounds", "{}_vertices", "vertices_{}")  # for a link that is lost
# Not every cell need hold its centre: one at a pole lies nearer to it than its corners do.
_LEAST_HELD = 0.75


def with_extent(array: DataArray, dataset: Dataset | None) -> DataArray:
    """Attach what says where values hold, beyond their cells' centres: bounds, and a level."""
    return with_scalars(_with_vertices(array, dataset) if dataset is not None else array, dataset)


def _with_vertices(array: DataArray, dataset: Dataset) -> DataArray:
    """Attach the bounds that a Dataset has for an array's horizontal coordinates, unread."""
    found = {}
    for name, centres in _axes(array).items():
        names = link(centres, "bounds"), *(usual.format(name) for usual in _USUAL_NAMES)
        key = next((key for key in names if key in dataset.variables), None)
        if key is None or (bounds := _vertices_last(dataset.variables[key], array, name)) is None:
            continue
        for i in range(bounds.shape[-1]):
            vertex = bounds[..., i].to_base_variable()
            vertex.attrs, vertex.encoding = {VERTEX: name}, {}
            found[f"{VERTEX}_{i}_{name}"] = vertex
    return array.assign_coords(found) if found else array


def cell_bounds(array: DataArray) -> dict[str, Array]:
    """Read the bounds of each horizontal coordinate that has valid ones, as (*its shape, vertices).

    Those of a lone DataArray are sought in its file.
    """
    found = {}
    for name, centres in _axes(array).items():
        keys = [key for key, coord in array.coords.items() if coord.attrs.get(VERTEX) == name]
        vertices = [array[f"{VERTEX}_{i}_{name}"].values for i in range(len(keys))]
        bounds = np.stack(vertices, axis=-1) if vertices else _left_behind(array, name)
        if bounds is not None and (bounds := _around(centres, bounds)) is not None:
            found[str(name)] = bounds
    return found


def with_cell_bounds(dataset: Dataset, bounds: Mapping[str, Array]) -> Dataset:
    """Add the result of `cell_bounds` as coordinates, and link to them."""
    for name, values in bounds.items():
        count, key = values.shape[-1], f"{name}_bnds"
        dim = "bnds" if count == 2 else "vertices"
        dim += str(count) * (dataset.sizes.get(dim, count) != count)
        centres = dataset[name].variable.copy(deep=False)
        centres.attrs["bounds"] = key
        vertices: Any = (*centres.dims, dim), values, {}, {"_FillValue": None}
        dataset = dataset.assign_coords({name: centres, key: vertices})
    return dataset


def _axes(array: DataArray) -> dict[Hashable, DataArray]:
    return {
        name: array[name]
        for name, coord in array.coords.variables.items()
        if coord.ndim and coord.dtype.kind in "fiu" and is_axis(name, coord.attrs)
    }


def _vertices_last(bounds: Any, array: DataArray, name: Hashable) -> Any:
    """Give a variable a coordinate's dimensions and then its vertices, if it can be its bounds."""
    centres = array[name]
    extra = [dim for dim in bounds.dims if dim not in array.dims]
    fits = centres.sizes.items() <= bounds.sizes.items() and bounds.dtype.kind in "fiu"
    if not (fits and len(extra) == 1 and bounds.size):
        return None
    # Joining files repeats the bounds for each date.
    repeats = {dim: 0 for dim in bounds.dims if dim not in (*centres.dims, *extra)}
    return bounds.isel(repeats).transpose(*centres.dims, *extra)


def _left_behind(array: DataArray, name: Hashable) -> Array | None:
    """Fetch a coordinate's bounds from the array's file, of whose cells it may have only some."""
    centres, bounds = array[name], from_source(array, link(array[name], "bounds"))
    if bounds is None or name not in bounds.coords or bounds[name].ndim != bounds.ndim - 1:
        return None
    dims = bounds[name].dims
    if {*dims} != {*centres.dims}:
        return None
    # On a curvilinear grid or a mesh, it takes both coordinates to tell a cell.
    pair = [k for k in _axes(array) if k in bounds.coords and {*bounds[k].dims} == {*dims}][:2]
    stored, wanted = (
        np.dot([1, 1j][: len(pair)], [side[key].transpose(*order).values.ravel() for key in pair])
        for side, order in ((bounds, dims), (array, centres.dims))
    )
    values = bounds.transpose(*dims, ...).values.reshape(len(stored), -1)
    if not np.array_equal(stored, wanted, equal_nan=True):
        if ((rows := positions(stored, wanted)) < 0).any():
            return None
        values = values[rows]
    return values.reshape(*centres.shape, -1)


def _around(centres: DataArray, bounds: Array) -> Array | None:
    """Return bounds as CF orders them, unless the coordinate has been changed and they have not."""
    middle, is_dimension = centres.values[..., None], centres.dims == (centres.name,)
    bounds = bounds.astype(np.result_type(np.float32, bounds.dtype))
    if bounds.shape[-1] < 2 or (bounds.shape[-1] > 2 and is_dimension):
        return None
    near = bounds
    if "lon" in f"{centres.name} {centres.attrs.get('standard_name')}".lower() or (
        "east" in str(centres.attrs.get("units"))
    ):
        near = bounds - 360 * np.nan_to_num(np.round((bounds - middle) / 360))
    slack = 1e-6 * np.abs(middle)
    held = (near <= middle + slack).any(axis=-1) & (near >= middle - slack).any(axis=-1)
    if held.sum() < _LEAST_HELD * np.isfinite(middle).sum():
        return None
    if not is_dimension:
        return bounds
    return np.sort(near)[:, :: -1 if middle[0, 0] > middle[-1, 0] else 1].astype(bounds.dtype)
