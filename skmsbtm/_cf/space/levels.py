"""The level that a variable is at: by its vertical axis, a scalar coordinate, or its name."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..._utils.typing import Array
from ..values.names import Level, Name, has_levels
from ..values.units import ratio
from .scalars import FOREIGN, scalar_coords

if TYPE_CHECKING:
    from xarray import DataArray

_PRESSURES = r"p?lev(el)?s?\d*|pressure(_level)?|isobaric\w*"
_HEIGHTS = r"height(_?\d+m?|_?above_?ground\d*)?"
_OTHERS = ("depth", "altitude")


class Described(Protocol):
    """A variable that a model was fitted on. It may have `scalars` too."""

    name: str | None
    attrs: dict[str, str]


def _units(name: Hashable, attrs: Mapping[Any, Any]) -> tuple[str, float]:
    """Return the units of a coordinate's `Level`, and the factor that leads to them."""
    units, text = str(attrs.get("units", "")), str(name).lower()
    if factor := ratio(units, "hPa"):
        return "hPa", factor
    metres = ratio(units, "m")
    named = re.fullmatch(_HEIGHTS, text) or attrs.get("standard_name") == "height"
    if named or (metres and re.fullmatch(_PRESSURES, text) and attrs.get("positive") != "down"):
        return "m", metres or 1.0
    return "hPa" if re.match("plev|pressure|isobaric", text) else "", 1.0


def _coordinate(array: DataArray) -> Hashable | None:
    """Return the vertical dimension (CF 4.3), or else a scalar that is no height."""
    for name in (*array.dims, *(key for key, coord in array.coords.items() if not coord.ndim)):
        coord = array[name]
        units = _units(name, coord.attrs)[0]
        vertical = units == "hPa" or bool(re.fullmatch(_PRESSURES, str(name).lower()))
        if coord.ndim and not vertical:
            marked = coord.attrs.get("axis") == "Z" or "positive" in coord.attrs
            vertical = marked or name in _OTHERS or units == "m"
        if vertical and coord.dtype.kind in "fiu" and FOREIGN not in coord.attrs:
            return name
    return None


def levels(array: DataArray) -> tuple[Hashable | None, Array]:
    """Return the vertical dimension, if any, and its levels. Pressures are in hPa.

    Without one, a scalar coordinate may still give a pressure level.
    """
    if (name := _coordinate(array)) is None:
        return None, np.empty(0)
    coord = array[name]
    units, factor = _units(name, coord.attrs)
    values = coord.values.astype(float).ravel() * (factor if units == "hPa" else 1)
    return name if coord.ndim else None, np.round(values, 3)


def axis_levels(array: DataArray) -> list[Level]:
    """Return the levels of `levels`, with their units."""
    if (name := _coordinate(array)) is None:
        return []
    units, factor = _units(name, array[name].attrs)
    values = levels(array)[1] * (factor if units == "m" else 1)
    return [Level(value, units) for value in values.tolist()]


def _scalars(coords: Mapping[Any, Any]) -> list[Level]:
    """Return the pressures and heights among the results of `scalar_coords`."""
    found = []
    for name, (_, value, attrs) in coords.items():
        units, factor = _units(name, attrs)
        if units and np.asarray(value).dtype.kind in "fiu":
            found.append(Level(round(float(value) * factor, 3), units))
    return found


def _settled(name: str, attrs: Mapping[Any, Any], scalars: list[Level]) -> Level | None:
    """Choose between a name's level and the scalar coordinates'.

    xarray gives each scalar to all of a Dataset's variables, so the name goes first, a pressure
    before a height, and rain takes neither.
    """
    named, layered = Name.of(name, attrs), has_levels(name, attrs)
    for level in scalars:
        named = named.told(level)
    if Name.of(name, {}).level or layered is False:
        return named.level
    own = [level for level in scalars if layered or level.units != "m"]
    return min(own, key=lambda level: level.units == "m", default=named.level)


def own_levels(array: DataArray, name: str | None = None) -> list[Level]:
    """Return the levels that an array has, whatever says so."""
    dim, found = levels(array)[0], axis_levels(array)
    if dim is not None and (len(found) > 1 or found[0].units):
        return found
    scalars = found + _scalars(scalar_coords(array))
    level = _settled(name or str(array.name or ""), array.attrs, scalars)
    return [level] if level else []


def fitted_level(side: Described, level: float | None) -> Level | None:
    """Return the level of a fitted variable, for which `levels` gave this number."""
    scalars = _scalars(getattr(side, "scalars", None) or {})
    if level is not None:
        scalars = list(filter(Level(level).matches, scalars)) or [Level(level)]
    return _settled(side.name or "", side.attrs, scalars)


def contradicts(array: DataArray, level: float | None) -> bool:
    """Tell whether an array's one level is not the fit's, unless that was another variable's."""
    name, values = str(array.name or ""), levels(array)[1]
    if level is None or len(values) != 1 or has_levels(name, array.attrs) is False:
        return False
    given = axis_levels(array)[0]
    return not (Level(level).matches(Level(values[0])) or given.matches(Name.of(name, {}).level))


def at_level(array: DataArray, level: float | None, several: bool = False) -> DataArray:
    """Select a level. An array that names none will do, unless the model needs `several`."""
    dim, values = levels(array)
    if len(values) < 2 and not several and not contradicts(array, level):
        return array
    # The user's level may be in Pa.
    for wanted in () if level is None else (Level(level), Level(level / 100)):
        if found := [i for i, value in enumerate(values) if wanted.matches(Level(value))]:
            return array if dim is None else array.isel({dim: found[0]})
    needed = "one level" if level is None else f"the level {level:g}"
    raise ValueError(f"The model needs {needed} of {array.name!r}, which has {values.tolist()}.")


def check_level(array: DataArray, wanted: Level | None) -> DataArray:
    """Return an array of one level, unless it says that this is not the `wanted` one."""
    found = own_levels(array)
    if wanted and len(found) == 1 and not wanted.matches(found[0]):
        raise ValueError(
            f"The model needs the level {wanted}, but {array.name!r} is at {found[0]}. Give the "
            "variable at that level, or correct its name and its coordinates."
        )
    return array


def at_fitted_level(
    array: DataArray, side: Described, level: float | None, several: bool
) -> DataArray:
    """Select the level of a fitted variable, and refuse a variable that is at another."""
    array, wanted = at_level(array, level, several), fitted_level(side, level)
    # A fit to "t2m" with a coordinate of 850 hPa may have been to either.
    unclear = wanted and wanted.units == "m" and level and not Level(level).matches(wanted)
    return array if unclear and level in levels(array)[1] else check_level(array, wanted)
