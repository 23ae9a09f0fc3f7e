"""What does not change at a place: its height, and other static covariates."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._utils.typing import Array
from ..._utils.validation import warn
from ..headings import HEIGHT, length_units, quantity, role
from ..values.units import conversion
from .positions import horizontal_dims, is_axis, is_position

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# An attribute of a coordinate that was a variable beside the array, and is no label of the output.
BESIDE = "skmsbtm_beside"
HIGHEST = 9000  # metres
_LOWEST = -450  # The shore of the Dead Sea is above it.
# What marks a height, the surest first.
_HEIGHTS = (
    ("standard_name", r"surface_altitude|ground_level_altitude"),
    ("standard_name", r"altitude|height_above_(mean_sea_level|geopotential_datum)"),
    ("name", r"((surface|terrain|ground)_?)?(elev(ation)?|alt(itude)?)|surface_geopotential"),
    ("name", r"orog(raphy)?|oro|topo(graphy)?|terrain(_height)?|d[et]m|hsurf|zsfc|zs|phis"),
    ("standard_name", r"surface_geopotential|geopotential(_height)?"),
    ("long_name", r"((station|surface|terrain) )?(elevation|altitude|orography)|terrain height"),
    ("name", rf"{HEIGHT}|hgh?t|z"),
    ("standard_name", r"height"),
)
_LABELS = r"(.*_)?(ids?|code|index|idx|key|number|num|no|nr|wmo|wban|usaf|fid|objectid|flags?)"
_SENTINELS = [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768]
_SENTINELS += [9999, 9999.9, 99999, 32767, 65535]


class Covariate(NamedTuple):
    """A value for each cell, with NaN for none."""

    name: str  # as the user wrote it
    values: Array
    units: str


def height_rank(name: Hashable, attrs: Mapping[Any, Any]) -> int | None:
    """Return how far down the marks of a height a variable's first one is, if it has any."""
    marks = {**attrs, "name": quantity(name)[0]}
    found = (re.fullmatch(text, str(marks.get(key)).lower()) for key, text in _HEIGHTS)
    return next((rank for rank, match in enumerate(found) if match), None)


def is_covariate(name: Hashable, attrs: Mapping[Any, Any], dtype: np.dtype[Any]) -> bool:
    """Tell a quantity from a place's name, number, class or position."""
    label = role(str(name)) not in (None, "height") or re.fullmatch(
        rf"{_LABELS}|unnamed_\d+|", quantity(name)[0]
    )
    marked = {"cf_role", "flag_values", "flag_masks", "sample_dimension"} & attrs.keys()
    return dtype.kind in "fiu" and not (label or marked or is_axis(name, attrs))


def with_row_heights(array: DataArray, dataset: Dataset) -> DataArray:
    """Attach heights that are repeated for each reading, as the positions are, to follow those."""
    rows = [c.dims for name, c in array.coords.items() if is_position(name, c)]
    heights = {
        name: beside(other.variable)
        for name, other in dataset.items()
        if name != array.name and other.dims == array.dims and other.dims in rows
        if height_rank(name, other.attrs) is not None
    }
    return array.assign_coords(heights)


def with_covariates(array: DataArray, others: Mapping[Any, DataArray]) -> DataArray:
    """Attach the static variables on an array's cells, unread, as coordinates marked `BESIDE`."""
    found = {}
    for name, other in others.items():
        if name == array.name or name in (*array.coords, *array.dims):
            continue
        # In a file of one day all variables look static, so there only a height counts.
        height = height_rank(name, other.attrs) is not None
        single = [d for d in other.dims if other.sizes[d] == 1 and (height or d not in array.dims)]
        if other.ndim - len(single) < array.ndim and is_covariate(name, other.attrs, other.dtype):
            found[name] = other, single
    with suppress(ValueError):  # It has no cells, which is reported when they are needed.
        cells = horizontal_dims(array) if found else []
        for name, (other, single) in found.items():
            other = other.isel({dim: 0 for dim in single if dim not in cells})
            if other.ndim and {*other.dims} <= {*cells} and _same_cells(array, other):
                array = array.assign_coords({name: beside(other.variable)})
    return array


def _same_cells(array: DataArray, other: DataArray) -> bool:
    """Tell whether two arrays' dimensions mean the same, as those from two files may not."""
    shared = [name for name, c in other.coords.items() if c.ndim and name in array.coords]
    return other.sizes.items() <= array.sizes.items() and all(
        array[name].variable.equals(other[name].variable) for name in shared
    )


def beside(variable: Any) -> Any:
    """Return a variable with the mark `BESIDE`."""
    variable = variable.copy(deep=False)
    variable.attrs = variable.attrs | {BESIDE: 1}
    return variable


def covariate(name: str, stored: Array, attrs: Mapping[str, Any]) -> Covariate:
    """Unpack a variable that xarray has not, and blank its fill values, declared or not."""
    values = np.array(stored, float)
    for key in "_FillValue", "missing_value", "nodata", "nodatavals":
        with suppress(TypeError, ValueError):
            for fill in np.ravel(attrs.get(key, ())).astype(float):
                values[np.isclose(values, fill, rtol=1e-7, atol=0)] = np.nan
    values[~(np.abs(values) < 1e19)] = np.nan
    _blank_sentinels(values)
    values = values * float(attrs.get("scale_factor", 1)) + float(attrs.get("add_offset", 0))
    return Covariate(name, values, length_units(str(attrs.get("units") or quantity(name)[1])))


def _blank_sentinels(values: Array) -> None:
    """A notorious value is a true one only among others like it, as 9,999 ft is on a slope."""
    odd = values[(values < -79) | (values > 9979)]
    notorious = np.isin(odd.round(2), _SENTINELS)
    for value in np.unique(odd[notorious]):
        if not (np.abs(odd[~notorious] - value) < 20).any():
            values[values == value] = np.nan


def is_terrain(height: Covariate, attrs: Mapping[str, Any]) -> bool:
    """Tell the ground's height from that of an instrument above it, such as 2 m."""
    above_ground = attrs.get("standard_name") == "height"
    if above_ground or (quantity(height.name)[0] in ("height", "z") and np.ptp(height.values) == 0):
        return bool((height.values > (150 if above_ground else 10)).any())
    return True


def in_metres(height: Covariate, side: str) -> Covariate:
    """Convert heights, or geopotential. Its `units` stay, to tell whether it had any."""
    convert = conversion(height.units or "m", "m")
    if convert is None:
        raise ValueError(
            f"The heights {height.name!r} of the {side} are in {height.units!r}, which is no "
            "length. Give them units such as 'm' or 'ft'."
        )
    values = convert(height.values)
    if len(np.unique(values[values < _LOWEST])) > 10:
        warn(
            f"The heights {height.name!r} of the {side} include the sea floor. Cells below "
            f"{_LOWEST} m are left out, but shallower ones count as land. Mask the sea."
        )
    return height._replace(values=np.where(values < _LOWEST, np.nan, values))
