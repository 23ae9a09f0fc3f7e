"""From the forms that places come in, to one array whose coordinates say all about them."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.optional import require
from .._utils.typing import Fields
from .._utils.validation import warn
from .headings import length_units, quantity
from .space.covariates import beside, height_rank
from .space.levels import levels
from .space.positions import horizontal_dims, is_axis, is_position, link
from .space.rasters import bands, vertical_units, with_axes
from .space.sites import column_role, from_table
from .time.times import DATES, is_time
from .values.units import ratio
from .variables import data_names, is_dataset, variable

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_NAMELESS = r"band_?(\d+|data)|__xarray_dataarray_variable__|data|values?|layer"
_PLACES = "the places"


def as_dataset(places: Fields) -> Dataset:
    """Return places as a Dataset, with a variable for each band or column."""
    xarray = require("xarray", "climate")
    if isinstance(places, require("pandas", "climate").DataFrame):
        return from_table(places)
    if isinstance(places, xarray.DataArray):
        name = "data" if places.name is None else places.name
        places = (
            places.coords.to_dataset() if name in places.coords else places.to_dataset(name=name)
        )
    elif not (is_dataset(places) and (len(places) or hasattr(places, "coords"))):
        raise TypeError(
            "Give the places as a Dataset, a DataArray or a DataFrame, with their coordinates; got "
            f"{type(places).__name__}."
        )
    dataset = places if isinstance(places, xarray.Dataset) else xarray.Dataset(places)
    for name in data_names(dataset):
        if "band" in (*dataset[name].dims, *dataset[name].coords):
            split = bands(dataset[name])
            if len(split) == 1 and not re.fullmatch(_NAMELESS, str(name).lower()):
                split = {name: split.popitem()[1]}
            dataset = dataset.drop_vars(name).assign(split)
    return dataset.drop_vars("band", errors="ignore")


def place_array(places: Fields, known: Collection[str]) -> DataArray:
    """Return an array on the places' cells. `known` are the names of what else a fit has."""
    dataset = as_dataset(places)
    if not all(size for dim, size in dataset.sizes.items() if dim not in DATES):
        raise ValueError("There are no places: the grid or the table is empty.")
    dataset = dataset.set_coords([name for name, v in dataset.items() if _is_label(name, v)])
    dataset = dataset.drop_vars([name for name, v in dataset.items() if len(levels(v)[1]) > 1])
    dataset = _with_named_terrain(dataset, known)
    ranks = {name: height_rank(name, array.attrs) for name, array in dataset.items()}
    heights = sorted(
        (name for name in ranks if ranks[name] is not None), key=lambda n: ranks[n] or 0
    )
    attrs = {}
    if mapping := _mapping(dataset, heights):
        dataset, attrs = with_axes(dataset, mapping), {"grid_mapping": mapping}
        if units := vertical_units(dataset[mapping].attrs):
            bare = [n for n in heights if not (dataset[n].attrs.get("units") or quantity(n)[1])]
            dataset = dataset.assign({n: dataset[n].assign_attrs(units=units) for n in bare})
    # A file may have several grids, of which that of the heights counts.
    like = dataset[heights[0]] if heights and dataset[heights[0]].ndim > 1 else dataset
    dims = horizontal_dims(_blank(like, [*like.dims], attrs))
    array = variable(dataset.assign({_PLACES: _blank(like, dims, attrs).variable}), _PLACES)
    cells = horizontal_dims(array)
    array = array.isel({dim: 0 for dim in array.dims if dim not in cells}, drop=True)
    for name in dataset:  # Those of a single site, and heights that are repeated for each date
        other = dataset[name].variable
        extra = [dim for dim in other.dims if dim not in cells]
        if name not in array.coords and {*cells} <= {*other.dims} and name != mapping:
            ends = [other.isel(dict.fromkeys(extra, i)) for i in (0, -1) if other.size]
            if ends and (not extra or (name in heights and ends[0].equals(ends[1]))):
                array = array.assign_coords({name: beside(ends[0])})
    return array


def _blank(like: Dataset | DataArray, dims: list[Any], attrs: dict[str, str]) -> DataArray:
    """Return an array with the coordinates along some dimensions, whose values take no room."""
    coords = {name: c.variable for name, c in like.coords.items() if {*c.dims} <= {*dims}}
    values = np.broadcast_to(0.0, [like.sizes[dim] for dim in dims])
    return require("xarray", "climate").DataArray(values, coords, dims, _PLACES, attrs)


def _is_label(name: Any, array: DataArray) -> bool:
    """Tell a position, or the places' names, that a file lists among its data."""
    named = column_role(str(name)) == "station" or "cf_role" in array.attrs
    return is_position(name, array) or is_axis(name, array.attrs) or (named and array.ndim < 2)


def _mapping(dataset: Dataset, heights: list[Any]) -> str | None:
    """Return the grid mapping's name. Arithmetic drops the link to it, but not the variable."""
    linked = [link(dataset[name], "grid_mapping") for name in (*heights, *dataset)]
    marks = {"grid_mapping_name", "crs_wkt"}
    found = [str(name) for name, v in dataset.variables.items() if marks & v.attrs.keys()]
    return next((name for name in (*linked, *found) if name in dataset.variables), None)


def _with_named_terrain(dataset: Dataset, known: Collection[str]) -> Dataset:
    """Take a lone static variable for a terrain model, unless it is plainly something else."""
    if any(
        height_rank(name, v.attrs) is not None for name, v in dataset.variables.items() if v.ndim
    ):
        return dataset
    names = [name for name in data_names(dataset) if quantity(name)[0] not in known]
    nameless = [name for name in names if re.fullmatch(_NAMELESS, str(name).lower())]
    if len(nameless) > 1:
        raise ValueError(
            f"The places have {', '.join(nameless)}, and none is described as the elevation. "
            "Select the band that is (--variable)."
        )
    if len(nameless or names) != 1:
        return dataset
    array = dataset[name := (nameless or names)[0]]
    units = length_units(str(array.attrs.get("units") or quantity(name)[1]))
    other = "standard_name" in array.attrs or (units and ratio(units, "m") is None)
    if other or any(map(is_time, array.coords.values())) or array.squeeze().ndim > 2:
        return dataset
    if len(np.unique(array)) < 4 < array.size and not units:  # a mask
        return dataset
    if not nameless:
        if array.ndim < 2:  # A table has many kinds of column.
            return dataset
        warn(f"{name!r} is taken for the places' heights. If it is, call it 'elevation'.")
    return dataset.drop_vars(name).assign(elevation=array.assign_attrs(units=units))
