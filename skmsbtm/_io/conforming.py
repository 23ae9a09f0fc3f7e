"""Putting one variable's files on the same cells and levels, in the same order."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._cf.space.levels import levels, own_levels
from .._cf.space.positions import Horizontal, horizontal_dims, locate
from .._geometry.metric import unit_vectors
from .._geometry.neighbors import closest
from .._geometry.ordering import spacing
from .._utils.parallel import as_slice
from .._utils.typing import Array
from .._utils.validation import warn

if TYPE_CHECKING:
    from xarray import DataArray

_ROUNDING = 0.05  # of a cell
_SAME_PLACE = 1e-3  # for stations, in degrees or in the units of x and y


def on_same_cells(arrays: dict[str, DataArray]) -> dict[str, DataArray]:
    """Give every array the first one's horizontal dimensions, and its order of cells."""
    (path, first), *others = arrays.items()
    wanted, result = locate(first), {path: first}
    shape = [first.sizes[dim] for dim in wanted.dims]
    for file, array in others:
        given = locate(array)
        if given.dims != wanted.dims and {*given.dims} == {*wanted.dims}:
            given = locate(array := array.transpose(..., *wanted.dims))
        alike = given.metric == wanted.metric and [array.sizes[d] for d in given.dims] == shape
        if not alike or (orders := _orders(wanted, given, shape)) is None:
            raise ValueError(f"{file} has another grid than {path}.")
        array = array.isel(dict(zip(given.dims, map(as_slice, orders), strict=True)))
        result[file] = _renamed(array, dict(zip(horizontal_dims(array), wanted.dims, strict=True)))
    return result


def _renamed(array: DataArray, names: dict[object, object]) -> DataArray:
    names = {old: new for old, new in names.items() if old != new}
    return array.drop_vars([new for new in names.values() if new in array.coords]).rename(names)


def _orders(wanted: Horizontal, given: Horizontal, shape: list[int]) -> list[Array] | None:
    """Return the positions along each dimension that lead to the wanted cells, if there are any."""
    unchanged = [np.arange(size) for size in shape]
    if np.array_equal(wanted.locations, given.locations, equal_nan=True):
        return unchanged
    known = np.isfinite(wanted.locations).all(axis=1)
    if not known.any() or (known != np.isfinite(given.locations).all(axis=1)).any():
        return None
    first, second = (_unrolled(side.locations[known], side.metric) for side in (wanted, given))
    tolerance = np.fmin(_ROUNDING * spacing(first), np.inf if shape[1:] else _SAME_PLACE)
    tolerance = tolerance if np.isfinite(tolerance) else _SAME_PLACE
    apart = np.linalg.norm(first - second, axis=1)
    if wanted.metric == "sphere":  # A cell on a pole may have any longitude.
        chords = unit_vectors(wanted.locations[known]) - unit_vectors(given.locations[known])
        polar = np.abs(wanted.locations[known, 0]) > 90 - tolerance
        apart[polar] = np.degrees(np.linalg.norm(chords[polar], axis=1))
    if apart.max() <= tolerance:
        return unchanged
    if not known.all():
        return None
    found = np.unravel_index(closest(second, first, 1)[:, 0], shape)
    orders = [np.moveaxis(x.reshape(shape), i, -1).ravel()[: shape[i]] for i, x in enumerate(found)]
    cells = np.ravel_multi_index(np.ix_(*orders), shape).ravel()
    return orders if np.linalg.norm(first - second[cells], axis=1).max() <= tolerance else None


def _unrolled(locations: Array, metric: str) -> Array:
    """Put the sphere on a cylinder, in degrees, so that the cells of a pole's row stay apart."""
    if metric != "sphere":
        return locations
    circle = np.degrees(unit_vectors(locations * [0, 1])[:, :2])
    return np.column_stack([locations[:, 0], circle])


def on_same_levels(arrays: dict[str, DataArray]) -> dict[str, DataArray]:
    """Keep the levels that all files have, in the first one's order."""
    has = {path: own_levels(array) for path, array in arrays.items()}
    (path, first), name = next(iter(arrays.items())), next(iter(arrays.values())).name
    common = has[path]
    for file, found in has.items():
        common = [level for level in common if any(map(level.matches, found))]
        unsaid = len(found) + len(has[path]) < 2  # One file does not say where its one level is.
        if not (common or unsaid):
            raise ValueError(
                f"{file} has other levels of {name!r} than {path}. Put them in one file, or give "
                "each level's variable a name of its own."
            )
        common = common or has[path]
    if any(len(found) > max(len(common), 1) for found in has.values()):
        kept = ", ".join(map(str, common))
        warn(f"The files of {name!r} differ in their levels. Those that all have are kept: {kept}.")
    result, like = {}, levels(first)[0]
    for file, array in arrays.items():
        if (dim := levels(array)[0]) is not None:
            order = [[*map(level.matches, has[file]), True].index(True) for level in common]
            if len(common) > 1:
                array = _renamed(array.isel({dim: as_slice(np.array(order))}), {dim: like})
            else:
                array = array.isel({dim: order[0] if len(has[file]) > 1 else 0})
        result[file] = array
    return result
