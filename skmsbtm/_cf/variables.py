"""Which variables of a Dataset are fields."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from .._utils.typing import Fields
from .._utils.validation import warn
from .space.bounds import with_extent
from .space.covariates import with_covariates, with_row_heights
from .space.layouts import with_fields
from .space.positions import is_position, locate, with_positions
from .time.fields import time_dim
from .time.intervals import with_intervals
from .time.time_axes import with_dates

if TYPE_CHECKING:
    from xarray import DataArray

Variables: TypeAlias = dict[str, "DataArray"]
_LINKS = ("bounds", "climatology", "grid_mapping", "cell_measures", "ancillary_variables")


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
    """Return an array, or a Dataset's variable, as fields that are each for a known interval."""
    return with_intervals(dated_fields(data, name))


def dated_fields(data: Fields, name: str | None = None) -> DataArray:
    """Return a variable, or one file's part of it, as dated fields on fixed cells."""
    array, dataset = data, None
    if hasattr(data, "data_vars"):
        places = [n for n, v in data.items() if n != name and is_position(n, v)]
        dataset = data.set_coords(places)
        array = with_row_heights(dataset[name], dataset)
    elif is_dataset(data):
        array = data[name].rename(name)
    array = with_extent(with_fields(with_dates(array, dataset), dataset), dataset)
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
