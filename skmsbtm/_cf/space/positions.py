"""Finding where a labelled array's cells lie."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._geometry.metric import tidy
from ..._utils.memory import require_memory
from ..._utils.optional import require
from ..._utils.typing import Array, Dims
from ..left_behind import from_source
from ..time.fields import time_dim
from ..values.units import ratio

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_NAMES = {
    "latitude": r"(nav_|x|grid_|station_)?lat(itude)?(?P<suffix>_\w+)?",
    "longitude": r"(nav_|x|grid_|station_)?lon(g|gitude)?(?P<suffix>_\w+)?",
    "Y": r"y|yc|rlat|northing|grid_latitude|projection_y_coordinate",
    "X": r"x|xc|rlon|easting|grid_longitude|projection_x_coordinate",
}
_ANSWERS: dict[str, dict[str, list[Hashable]]] = {}
_MOST_ANSWERS = 256


class Horizontal(NamedTuple):
    """The horizontal dimensions, and each cell's coordinates, flattened in that order."""

    dims: Dims
    locations: Array  # (cells, 2): latitude and longitude, or else y and x; NaN if unknown
    metric: str


def is_position(name: Hashable, variable: DataArray) -> bool:
    """Tell whether a file's variable is a latitude or a longitude, and not data."""
    kinds, text = ("latitude", "longitude"), str(name).lower()
    if variable.attrs.get("standard_name") in kinds:
        return True
    found = re.fullmatch(_NAMES[kinds[0]], text) or re.fullmatch(_NAMES[kinds[1]], text)
    if not (found and found["suffix"]):
        return bool(found)
    # The name alone does not tell "lat_rho" from "lat_heat".
    if units := str(variable.attrs.get("units", "")):
        return bool(re.search("deg|rad|°", units.lower())) and ratio(units, "K") is None
    return variable.ndim < 2 or (variable.ndim == 2 and time_dim(variable, variable.dims) is None)


def is_planar(name: str) -> bool:
    """Tell whether a name is that of an x or a y."""
    return any(re.fullmatch(_NAMES[kind], name) for kind in "XY")


def is_axis(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    """Tell whether a variable may be a horizontal coordinate of any kind."""
    names = [str(text).lower() for text in (name, attrs.get("standard_name"))]
    named = any(re.fullmatch(pattern, text) for pattern in _NAMES.values() for text in names)
    degrees = re.fullmatch(r"degrees?_?(north|east|N|E)", str(attrs.get("units")))
    return named or bool(degrees) or attrs.get("axis") in ("X", "Y")


def _by_attributes(array: DataArray, kind: str) -> list[Hashable]:
    """Ask cf_xarray. It takes milliseconds, so arrays that are described alike share its answer."""
    require("cf_xarray", "climate")
    listed = array.attrs.get("coordinates", array.encoding.get("coordinates"))
    attrs = {name: x.attrs for name, x in array.coords.variables.items()}
    key = repr((kind in "XY", listed, array.dims, [*array.xindexes], attrs))
    if (found := _ANSWERS.get(key)) is None:
        if len(_ANSWERS) > _MOST_ANSWERS:
            _ANSWERS.clear()
        found = _ANSWERS[key] = array.cf.axes if kind in "XY" else array.cf.coordinates
    return found.get(kind, [])


def find_coordinate(array: DataArray, kind: str) -> DataArray | None:
    """Return the coordinate of one kind, by its attributes (CF 4) or else by its name, or None."""
    names = _by_attributes(array, kind)
    for key in ("name", "standard_name"):
        names = names or [
            name
            for name, coordinate in array.coords.items()
            if re.fullmatch(_NAMES[kind], str({"name": name, **coordinate.attrs}.get(key)).lower())
        ]
    if kind not in "XY":
        rotated = ("grid_latitude", "grid_longitude")
        names = [n for n in names if array[n].attrs.get("standard_name", n) not in rotated]
    most = max((array[name].ndim for name in names), default=0)
    names = [name for name in names if array[name].ndim == most]
    if len(names) > 1:
        raise ValueError(
            f"{array.name!r} has several {kind} coordinates: {', '.join(map(str, names))}. Drop "
            "those that do not belong to it."
        )
    return array[names[0]] if names else None


def link(variable: DataArray, key: str) -> str | None:
    """Return the name of the variable that an attribute such as "bounds" points to."""
    value = variable.attrs.get(key, variable.encoding.get(key))
    return str(value).split(":")[0].strip() if value else None


def has_positions(array: DataArray) -> bool:
    """Tell whether an array has any horizontal coordinates."""
    return any(find_coordinate(array, kind) is not None for kind in ("latitude", "Y"))


def with_positions(array: DataArray, dataset: Dataset | None = None) -> DataArray:
    """Attach the grid mapping, and replace coordinates that are all fill values by their bounds."""

    def fetch(name: str | None) -> DataArray | None:
        if dataset is not None and name in dataset.variables:
            return dataset[name]
        return from_source(array, name)

    mapping = link(array, "grid_mapping")
    if mapping not in array.coords and (variable := fetch(mapping)) is not None:
        array = array.assign_coords({mapping: ((), 0, variable.attrs)})
    for kind in ("latitude", "longitude"):
        coordinate = find_coordinate(array, kind)
        if coordinate is None:
            continue
        _require_room(array, coordinate.size)
        if (np.abs(coordinate.values) < 1e4).any():
            continue
        bounds = fetch(link(coordinate, "bounds"))
        if bounds is None or bounds.shape[:-1] != coordinate.shape:
            raise ValueError(
                f"The coordinate {coordinate.name!r} holds only fill values, and has no bounds of "
                "its shape. Assign its values."
            )
        centres = np.unwrap(bounds.values, period=360).mean(axis=-1)
        array = array.assign_coords({coordinate.name: (coordinate.dims, centres, coordinate.attrs)})
    return array


def _require_room(array: DataArray, n_cells: int) -> None:
    require_memory(8 * n_cells, f"The grid of {array.name!r}", "Cut out a region.")


def grid_mapping(array: DataArray) -> str | None:
    """Return the name of the array's grid mapping (CF 5.6), if it is attached."""
    names = [str(key) for key, value in array.coords.items() if "grid_mapping_name" in value.attrs]
    name = link(array, "grid_mapping")
    return name if name in array.coords else next(iter(names), None)


def _axes(array: DataArray) -> tuple[DataArray, DataArray, bool]:
    """Return the latitude and the longitude, or else y and x, and whether it is the former."""
    first, second = find_coordinate(array, "latitude"), find_coordinate(array, "longitude")
    geographic = first is not None and second is not None
    if not geographic:
        first, second = find_coordinate(array, "Y"), find_coordinate(array, "X")
    if first is None or second is None:
        raise ValueError(
            f"Found no horizontal coordinates for {array.name!r} among "
            f"{list(map(str, array.coords))}. Name them 'lat' and 'lon', or give them the CF "
            "units 'degrees_north' and 'degrees_east'."
        )
    return first, second, geographic


def horizontal_dims(array: DataArray) -> list[Hashable]:
    """Return the dimensions that count an array's cells."""
    first, second, _ = _axes(array)
    return list(dict.fromkeys([*first.dims, *second.dims]))


def locate(array: DataArray) -> Horizontal:
    """Find the cells of an array from `with_positions`: on any grid, or at stations."""
    (first, second, geographic), dims = _axes(array), horizontal_dims(array)
    sizes = {dim: array.sizes[dim] for dim in dims}
    _require_room(array, math.prod(sizes.values()))
    y, x = (
        tidy(axis.variable.set_dims(sizes).transpose(*dims).values.astype(float).ravel())
        for axis in (first, second)
    )
    mapping = grid_mapping(array)
    units = [str(axis.attrs.get("units", "")) for axis in (first, second)]
    if geographic:
        y, x = (
            np.degrees(angles) if ratio(unit, "radian") == 1 and unit != "1" else angles
            for angles, unit in zip((y, x), units, strict=True)
        )
    else:
        metres = [ratio(unit, "m") or 1.0 for unit in units]
        y, x = metres[0] * y, metres[1] * x
        if mapping is None:
            if re.search("rlat|grid_lat|degree", f"{first.name} {first.attrs}"):
                raise ValueError(
                    f"{array.name!r} is on a rotated grid, but has no grid mapping. Open its file "
                    "with decode_coords='all', or attach latitudes and longitudes."
                )
            return Horizontal(dims, np.column_stack([y, x]), "euclidean")
        y, x = _unproject(array[mapping], y, x, metres[1], units[1])
    locations = np.column_stack([y, x])
    locations[~(np.abs(locations) < 900).all(axis=1)] = np.nan
    return Horizontal(dims, locations, "sphere")


def _unproject(
    mapping: DataArray, y: Array, x: Array, metres: float, units: str
) -> tuple[Array, Array]:
    """Return latitudes and longitudes. y and x are in metres, and were in `units` of so many."""
    pyproj, attrs = require("pyproj", "climate"), dict(mapping.attrs)
    for key in attrs.keys() & {"false_easting", "false_northing"}:  # CF gives them in those units.
        attrs[key] = metres * attrs[key]
    try:
        crs = pyproj.CRS.from_cf(attrs)
        # A rotated grid is itself a geographic system, derived from the true one.
        target = crs.source_crs if crs.is_derived and crs.is_geographic else crs.geodetic_crs
        in_degrees = target.axis_info[0].unit_name.startswith("degree")
        if target.prime_meridian.longitude or not in_degrees:
            target = pyproj.CRS.from_epsg(4326)
        scale = 1 / crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1.0
        if units.startswith("rad"):  # A satellite's scanning angles.
            scale *= attrs.get("perspective_point_height", 1.0)
        transformer = pyproj.Transformer.from_crs(crs, target, always_xy=True)
        longitude, latitude = transformer.transform(scale * x, scale * y)
    except (pyproj.exceptions.ProjError, KeyError) as error:
        raise ValueError(
            f"The grid mapping {mapping.name!r} is incomplete or unknown ({error}). Attach "
            "latitudes and longitudes."
        ) from None
    return latitude, longitude
