"""Scalar coordinates (CF 5.7), such as the height of 2 m at which a temperature holds."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

from ..time.fields import MEMBERS, without
from ..values.units import ratio

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

LEVEL = "skmsbtm_level_"  # starts the name of a level of length one, which outlasts its dimension
FOREIGN = "skmsbtm_foreign"  # an attribute of a scalar that belongs to other variables
_VERTICAL = r"height\w*|depth\w*|altitude|p?lev(el)?\d*|pressure(_level)?|isobaric\w*"
_NAMES = ("standard_name", "long_name")
# These tell the training fields apart from others, and say nothing of the quantity.
_OF_THE_FIELDS = r"realization|time|forecast_\w+"


def is_vertical(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    """Tell whether a coordinate is a level, by its attributes (CF 4.3) or its name."""
    marked = attrs.get("axis") == "Z" or "positive" in attrs
    names = (str(text).lower() for text in (name, *map(attrs.get, _NAMES)))
    pressure = ratio(str(attrs.get("units", "")), "Pa") is not None
    return marked or pressure or any(re.fullmatch(_VERTICAL, text) for text in names)


def with_scalars(array: DataArray, dataset: Dataset | None) -> DataArray:
    """Prepare an array for `scalar_coords`.

    xarray gives each scalar coordinate to all of a Dataset's variables, so that rainfall gets the
    temperature's height. The file's "coordinates" attributes say whose it is.
    """
    found = {}
    for name, coord in array.coords.variables.items():
        if coord.shape == (1,) and name in array.dims and is_vertical(name, coord.attrs):
            found[f"{LEVEL}{name}"] = coord.to_base_variable()[0]
        elif not coord.ndim and dataset is not None and _describes(name, coord):
            owners = [key for key, other in dataset.data_vars.items() if name in _listed(other)]
            if owners and array.name not in owners and "dtype" in array.encoding:
                found[str(name)] = marked = coord.copy(deep=False)
                marked.attrs[FOREIGN] = 1
    return array.assign_coords(found) if found else array


def scalar_coords(array: DataArray) -> dict[str, list[Any]]:
    """Return the value and the attributes of each scalar coordinate that describes the quantity."""
    found: dict[str, list[Any]] = {}
    for key, coord in array.coords.variables.items():
        name = str(key).removeprefix(LEVEL)
        if not coord.ndim and FOREIGN not in coord.attrs and _describes(name, coord):
            found[name] = [[], coord.values, without(coord.attrs, "bounds")]
    return found


def _listed(array: DataArray) -> list[str]:
    return str(array.attrs.get("coordinates", array.encoding.get("coordinates"))).split()


def _describes(name: Hashable, coord: Any) -> bool:
    standard = coord.attrs.get("standard_name")
    if name in MEMBERS or re.fullmatch(_OF_THE_FIELDS, str(standard)):
        return False
    if coord.dtype.kind in "fiu":
        return is_vertical(name, coord.attrs) or standard is not None
    return standard in ("area_type", "region")
