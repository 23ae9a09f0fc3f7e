"""Which variables of a Dataset are fields, and their levels."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .space.covariates import with_covariates, with_row_heights
from .space.layouts import with_fields
from .space.positions import is_position, locate, with_positions
from .time.fields import time_dim
from .time.time_axes import with_dates
from .values.units import ratio

if TYPE_CHECKING:
    from xarray import DataArray

Variables: TypeAlias = dict[str, "DataArray"]
_LINKS = ("bounds", "climatology", "grid_mapping", "cell_measures", "ancillary_variables")
_PRESSURES = r"p?lev(el)?s?\d*|pressure(_level)?|isobaric\w*"
_HEIGHTS = ("height", "depth", "altitude")


def is_dataset(value: object) -> bool:
    """Tell a Dataset, or a dict of DataArrays, from one array, without importing xarray."""
    return isinstance(value, Mapping) and all(map(is_labelled, value.values()))


def is_labelled(value: object) -> bool:
    """Tell a DataArray or a Dataset from a plain array."""
    return (hasattr(value, "coords") and hasattr(value, "dims")) or is_dataset(value)


def data_names(dataset: Mapping[Any, DataArray]) -> list[str]:
    """Return the variables that hold numbers, and not positions or other variables' metadata."""
    linked = {
        word
        for array in dataset.values()
        for variable in (array, *array.coords.values())
        for key in _LINKS
        for word in str(variable.attrs.get(key, variable.encoding.get(key, ""))).split()
    }
    return [
        name
        for name, array in dataset.items()
        if array.ndim
        and array.dtype.kind in "fiub"
        and name not in linked
        and not {"sample_dimension", "instance_dimension"} & array.attrs.keys()
        and not re.search(r"_(bnds?|bounds|vectors)$", str(name))
        and not is_position(name, array)
    ]


def variable(data: Fields, name: str | None = None) -> DataArray:
    """Return an array, or a Dataset's variable, as dated fields on fixed cells with positions."""
    array, dataset = data, None
    if hasattr(data, "data_vars"):
        places = [n for n, v in data.items() if n != name and is_position(n, v)]
        dataset = data.set_coords(places)
        array = with_row_heights(dataset[name], dataset)
    elif is_dataset(data):
        array = data[name].rename(name)
    array = with_fields(with_dates(array, dataset), dataset)
    return with_positions(with_covariates(array, data) if is_dataset(data) else array, dataset)


def field_variables(data: Fields, role: str) -> Variables:
    """Return the variables that vary over cells and from field to field."""
    if not is_dataset(data):
        return {str(data.name or role): variable(data, None)}
    found, problem = {}, None
    for name in data_names(data):
        array = variable(data, name)
        try:
            if set(array.dims) - set(locate(array).dims):
                found[str(name)] = array
        except ValueError as error:
            problem = error
            if array.ndim > 2 or not hasattr(data, "data_vars"):  # Or it was asked for by name.
                raise
            if time_dim(array, array.dims) is not None:
                warn(f"{name!r} has no horizontal coordinates, and is left out.")
    if not found:
        raise problem or ValueError(f"The {role} side has no variable with fields: {list(data)}.")
    return found


def find(data: Fields, names: Sequence[str | None], what: str) -> list[DataArray]:
    """Return the named variables. A lone array stands for a lone variable."""
    if len(set(names)) == 1 and not is_dataset(data):
        return [variable(data, None)] * len(names)
    have = list(map(str, data_names(data))) if is_dataset(data) else [str(data.name)]
    if len(names) == len(have) == 1 and names[0] not in have:
        warn(f"The model was fitted on {names[0]!r}, but is given {have[0]!r}, which stands in.")
        names = have
    if lacking := [name for name in dict.fromkeys(names) if name not in have]:
        raise ValueError(
            f"The model needs the {what} {', '.join(map(repr, lacking))}, but is given only "
            f"{', '.join(have) or 'other data'}."
        )
    return [variable(data, name) for name in names]


def levels(array: DataArray) -> tuple[Hashable | None, Array]:
    """Return the vertical dimension (CF 4.3), if any, and its levels. Pressures are in hPa.

    Without one, a scalar coordinate may still give a pressure level.
    """
    for name in (*array.dims, *(key for key, coord in array.coords.items() if not coord.ndim)):
        attrs, values = array[name].attrs, array[name].values
        factor = ratio(str(attrs.get("units", "")), "hPa")
        vertical = factor or re.fullmatch(_PRESSURES, str(name).lower())
        if values.ndim and not vertical:
            vertical = attrs.get("axis") == "Z" or "positive" in attrs or name in _HEIGHTS
        if vertical and values.dtype.kind in "fiu":
            return name if values.ndim else None, np.round(values.ravel() * (factor or 1.0), 3)
    return None, np.empty(0)


def at_level(array: DataArray, level: float | None, several: bool = False) -> DataArray:
    """Select a level. An array that names none will do, unless the model needs `several`."""
    dim, values = levels(array)
    if len(values) < 2 and not several and (level is None or not len(values)):
        return array
    if level is not None and level not in values and level / 100 in values:  # It is in Pa.
        level /= 100
    if level not in values:
        wanted = "one level" if level is None else f"the level {level:g}"
        raise ValueError(
            f"The model needs {wanted} of {array.name!r}, which has {values.tolist()}."
        )
    return array if dim is None else array.isel({dim: int(np.argmax(values == level))}, drop=True)
