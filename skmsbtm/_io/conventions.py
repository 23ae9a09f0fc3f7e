"""Completing an output's labels as the CF conventions ask, and as CDO and NCO need them."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from .._cf.space.bounds import with_cell_bounds
from .._cf.space.covariates import covariate, is_terrain
from .._cf.space.positions import find_coordinate, horizontal_dims
from .._cf.space.rotated import true_positions
from .._cf.space.scalars import is_vertical
from .._cf.time.fields import label, time_dim
from .._cf.time.time_axes import with_time_bounds
from .._cf.time.times import is_time
from .._cf.values.units import canonical, ratio
from .._data.naming import identifiers
from .._data.output import all_coords
from .._utils.optional import require
from .._utils.typing import Array

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# Attributes that name other variables of the input, or that describe how it was stored
_STALE = (
    r"_.*|missing_value|valid_(min|max|range)|actual_range|coordinates|grid_mapping|climatology"
    r"|formula_terms|ancillary_variables|cell_measures"
)
# The standard name and the units of y and x, by the kind of grid mapping (CF appendix F)
_PLANES = {
    "rotated_latitude_longitude": (("grid_latitude", "degrees"), ("grid_longitude", "degrees")),
    "latitude_longitude": (("latitude", "degrees_north"), ("longitude", "degrees_east")),
    "projection": (("projection_y_coordinate", "m"), ("projection_x_coordinate", "m")),
}
# The standard name that goes with each kind of units. Files often keep it as they convert those.
_RAIN = {
    "precipitation_flux": "kg m-2 s-1",
    "precipitation_amount": "kg m-2",
    "lwe_precipitation_rate": "m s-1",
    "lwe_thickness_of_precipitation_amount": "m",
}
_USUAL_UNITS = ("K", "degC", "degF", "Pa", "hPa", "1", "m", "mm", "mm day-1", "m s-1", "kg m-2 s-1")


class Header(NamedTuple):
    """All that a file holds but the fields' values."""

    frame: Dataset  # the coordinates, their bounds and the global attributes
    attrs: dict[str, dict[str, Any]]  # of each variable
    time: Hashable | None  # the first dimension, if it is time


def header(
    whole: list[DataArray], bounds: Mapping[str, Array], record: Mapping[str, str]
) -> Header:
    """Describe variables whose cells have `bounds`. The `record` joins the global attributes."""
    like, mapping = whole[0], whole[0].encoding.get("grid_mapping")
    positions, corners = true_positions(like, bounds)
    frame = with_time_bounds(_unstacked(all_coords(whole))).assign_coords(positions).copy()
    cells, first = horizontal_dims(like), like.dims[:1]
    time = time_dim(like, first) or next((d for d in first if str(d).lower() == "time"), None)
    for name, variable in frame.variables.items():
        variable.attrs = {k: v for k, v in variable.attrs.items() if not re.fullmatch(_STALE, k)}
        if variable.ndim and variable.dims != (name,):  # Each axis may be claimed only once.
            variable.attrs.pop("axis", None)
    _describe_cells(frame, like)
    _describe_others(frame, like)
    if {*like.dims} - {time, *cells}:
        _unmark_levels(frame)
    if len(cells) == 1:
        _unmark_heights(frame, cells[0])
    frame = _with_plain_types(with_cell_bounds(frame, {**bounds, **corners}))
    wide = any(v.dtype.kind in "iu" and v.dtype.itemsize > 4 for v in frame.variables.values())
    names = [str(array.name or "field") for array in whole]
    frame.attrs = {
        "Conventions": "CF-1.9" if wide else "CF-1.8",
        "title": f"Downscaled {', '.join(names)}",
        "source": "statistical downscaling by skmsbtm",
        "history": "written by skmsbtm",
    }
    links = {"grid_mapping": mapping} if mapping else {}
    if len(cells) == 1:
        links["CDI_grid_type"] = "unstructured"  # or CDO takes the draws for an axis of a grid
    if len(cells) < 2 and not bounds and like.dims == (time, *cells):
        frame = _as_time_series(frame, cells)
    own = {key: value for key, value in like.attrs.items() if key.startswith("skmsbtm")}
    frame.attrs = _plain(frame.attrs | own | dict(record))
    linked = (variable.attrs.get("bounds") for variable in frame.variables.values())
    if edges := " ".join(name for name in linked if name):
        frame.attrs["coordinates"] = edges  # or xarray.open_dataarray would find several variables
    attrs = {}
    for name, array in zip(names, whole, strict=True):
        listed = [str(key) for key in (*array.coords, *positions) if key in frame.coords]
        auxiliary = " ".join(key for key in listed if key not in (*array.dims, mapping))
        attrs[name] = _plain(_quantity(name, array.attrs) | links)
        attrs[name] |= {"coordinates": auxiliary} if auxiliary else {}
    return Header(frame.reset_coords(), attrs, time)


def _unstacked(frame: Dataset) -> Dataset:
    """Drop the tuples of a stacked grid, which no file can hold."""
    stacked = [d for d, index in frame.indexes.items() if d in frame.dims and index.nlevels > 1]
    frame = frame.reset_index(stacked)
    tuples = [k for k, c in frame.coords.items() if c.size and isinstance(c.values.flat[0], tuple)]
    return frame.drop_vars(tuples)


def _describe_cells(frame: Dataset, like: DataArray) -> None:
    """State what the horizontal coordinates have been taken for."""
    kind = None
    if mapping := like.encoding.get("grid_mapping"):
        attrs = frame.variables[mapping].attrs
        if "grid_mapping_name" not in attrs:
            pyproj = require("pyproj", "climate")
            with suppress(pyproj.exceptions.ProjError):
                attrs |= pyproj.CRS.from_cf(attrs).to_cf() | attrs
        name = attrs.get("grid_mapping_name")
        kind = name if name in _PLANES else "projection"
    for i, (axis, angle) in enumerate((("Y", "latitude"), ("X", "longitude"))):
        found = {}
        with suppress(ValueError):  # There are several, beside latitudes and longitudes.
            if (planar := find_coordinate(like, axis)) is not None:
                meant = kind or _plane(planar)
                found[planar.name] = _PLANES[meant][i] if meant else None
        if (geographic := find_coordinate(like, angle)) is not None:
            found[geographic.name] = _PLANES["latitude_longitude"][i]
        axes = [name for name in found if name in like.dims]
        for name, meaning in found.items():
            attrs = frame.variables[name].attrs
            if geographic is not None:  # Numbers of rows and columns are no axes.
                attrs.pop("axis", None)
            if meaning:
                attrs |= {"axis": axis} if name in axes[-1:] else {}
                standard, units = meaning
                given = str(attrs.get("units", ""))
                in_radians = ratio(given, "radian") == 1 and given != "1"
                kept = in_radians or (units == "m" and ratio(given, "m"))
                attrs |= {"standard_name": standard, "units": given if kept else units}


def _plane(axis: DataArray) -> str | None:
    """Tell the kind of a y or an x that has no grid mapping."""
    if re.search(r"\br(lat|lon)|grid_l", f"{axis.name} {axis.attrs.get('standard_name')}"):
        return "rotated_latitude_longitude"
    return "projection" if ratio(str(axis.attrs.get("units")), "m") else None


def _describe_others(frame: Dataset, like: DataArray) -> None:
    """Mark the times and the heights, and give all coordinates a name that a reader can use."""
    time = time_dim(like, like.dims[:1])
    dates = None if time is None else cast("DataArray", label(like, time)).name
    bounds = [variable.attrs.get("bounds") for variable in frame.variables.values()]
    for name, variable in frame.variables.items():
        attrs = variable.attrs
        if name in (*bounds, like.encoding.get("grid_mapping")):
            continue
        if name == dates or (dates is None and is_time(frame[name])):
            attrs |= {"standard_name": "time"} | ({"axis": "T"} if name in like.dims else {})
        elif variable.dtype.kind in "fiu":
            if is_vertical(name, attrs) and ratio(str(attrs.get("units")), "m"):
                down = "depth" in f"{name} {attrs.get('standard_name')}".lower()
                attrs.setdefault("positive", "down" if down else "up")
            if not variable.ndim and name in ("height", "depth") and "units" in attrs:
                attrs.setdefault("standard_name", name)
            if attrs.get("standard_name") == "realization":
                attrs.setdefault("units", "1")
        variable.attrs = _quantity(str(name), attrs)


def _unmark_levels(frame: Dataset) -> None:
    """Leave CDO's one vertical axis to the draws or the quantiles, or it refuses the file.

    A level keeps its value, units and long name. CF allows no height by its standard name alone.
    """
    for variable in frame.variables.values():
        if not variable.ndim and {"axis", "positive"} & variable.attrs.keys():
            is_pressure = ratio(str(variable.attrs.get("units")), "Pa")
            for key in "axis", "positive", *["standard_name"] * (not is_pressure):
                variable.attrs.pop(key, None)


def _unmark_heights(frame: Dataset, dim: Hashable) -> None:
    """Describe stations' heights as the ground's, or CDO takes the stations for levels."""
    for name, variable in frame.variables.items():
        attrs = variable.attrs
        if variable.dims == (dim,) and attrs.pop("positive", None):
            ground = is_terrain(covariate(str(name), variable.values, attrs), attrs)
            if attrs.get("standard_name") in ("altitude", "height") and ground:
                attrs["standard_name"] = "surface_altitude"
            elif attrs.get("standard_name") in ("height", "depth"):
                del attrs["standard_name"]


def _quantity(name: str, given: Mapping[Any, Any]) -> dict[str, Any]:
    """Return attributes with a long name, with units that UDUNITS reads, and a name to match."""
    attrs = dict(given)
    standard = str(attrs.get("standard_name", ""))
    attrs.setdefault("long_name", standard.replace("_", " ").replace("unknown", "") or name)
    if standard == "unknown" or not re.fullmatch(r"[a-z]\w+( [a-z]+_\w+)?", standard):
        attrs.pop("standard_name", None)
    if units := str(attrs.get("units", "")):
        attrs["units"] = units = _udunits(units)
        fitting = [key for key, usual in _RAIN.items() if ratio(units, usual)]
        if standard in _RAIN and fitting:
            attrs["standard_name"] = fitting[0]
    return attrs


def _udunits(units: str) -> str:
    """Respell units that UDUNITS would misread, such as "C" and "mb"."""
    library, meant = require("cf_units", "climate"), canonical(units)
    with suppress(ValueError), library.suppress_errors():
        if library.Unit(units).definition == meant:
            return units
    if ratio(units, units) is None:  # They are unknown here too.
        return units
    return next((usual for usual in _USUAL_UNITS if canonical(usual) == meant), meant)


def _with_plain_types(frame: Dataset) -> Dataset:
    """Store the coordinates in the types of CF 1.8 where those hold them, with no fill value."""
    narrow = {
        name: variable.to_base_variable().astype(np.int32)
        for name, variable in frame.variables.items()
        if variable.dtype.kind in "iub" and variable.dtype not in (np.int8, np.int16, np.int32)
        if np.array_equal(variable.values.astype(np.int32), variable.values)
    }
    frame = frame.assign_coords(narrow)
    for name, variable in frame.variables.items():
        variable.attrs = _plain(variable.attrs)
        variable.encoding["_FillValue"] = None
        # With the same units in every file, any tool can join them.
        if is_time(frame[name]):
            variable.encoding.update(units="seconds since 1970-01-01", dtype="float64")
            if variable.encoding.get("calendar") == "gregorian":  # Its old name is deprecated.
                variable.encoding["calendar"] = "standard"
        elif variable.dtype.kind == "m":
            variable.encoding.update(units="seconds", dtype="float64")
    return frame


def _as_time_series(frame: Dataset, cells: list[Hashable]) -> Dataset:
    """Declare stations with one value for each time, and mark what names them (CF 9.5)."""
    frame.attrs["featureType"] = "timeSeries"
    coords: dict[str, list[Any]] = {
        str(name): [variable.dims, variable.values, variable.attrs]
        for name, variable in frame.variables.items()
        if variable.dims == (*cells,)
    }
    names = [name for name, (*_, attrs) in coords.items() if attrs.pop("cf_role", None)]
    for name in [*names, *identifiers(coords)][:1]:
        frame.variables[name].attrs["cf_role"] = "timeseries_id"
    return frame


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return attributes as NetCDF holds them. Those of a Zarr store may be any JSON."""
    return {key: _plain_value(value) for key, value in attrs.items()}


def _plain_value(value: Any) -> object:
    with suppress(ValueError):  # It is ragged.
        array = np.asarray(value)
        if array.dtype.kind in "iufUS" and array.ndim < 2:
            small = array.dtype == np.int64 and np.array_equal(array.astype(np.int32), array)
            return array.astype(np.int32)[()] if small else value
    return json.dumps(value, default=str)
