"""One variable over several files, read a piece at a time. It needs xarray."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._cf.space.positions import horizontal_dims, locate
from .._cf.time.fields import MEMBERS, dates_along, field_coords, with_time
from .._cf.time.times import typical_step
from .._cf.values.units import Conversion, canonical, conversion, is_rain
from .._cf.values.values import valid_range
from .._utils.optional import require
from .._utils.parallel import as_slice
from .._utils.typing import Array
from .._utils.validation import warn
from .conforming import on_same_cells, on_same_levels
from .experiments import Origin, check_one_run
from .repeats import agree, each_date_once

if TYPE_CHECKING:
    from xarray import DataArray

xarray = require("xarray", "climate")
indexing = require("xarray.core.indexing", "climate")  # as xarray's guide to backends uses it


class _Pieces(xarray.backends.BackendArray):  # type: ignore[name-defined]
    """Arrays end to end along their first axis, each cleaned by its own attributes."""

    def __init__(self, arrays: dict[str, DataArray], close: Callable[[str], None]) -> None:
        self._arrays, self._close = list(arrays.items()), close
        self._last: str | None = None
        self._valid = []
        for path, array in arrays.items():
            self._valid.append(valid_range(array))  # It may read some values.
            close(path)
        self._conversions = _conversions(arrays)
        self._starts = np.cumsum([0, *map(len, arrays.values())])
        self.shape = (int(self._starts[-1]), *self._arrays[0][1].shape[1:])
        self.dtype = np.result_type(np.float32, *(array.dtype for array in arrays.values()))

    def __getitem__(self, key: Any) -> Array:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        rows = np.atleast_1d(np.arange(self.shape[0])[key[0]])
        owners, parts = np.searchsorted(self._starts, rows, "right") - 1, []
        for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(owners)) + 1):
            owner = owners[run[0]] if len(run) else 0
            path, array = self._arrays[owner]
            if self._last not in (None, path):  # An open file holds a cache of its chunks.
                self._close(self._last)
            self._last = path
            local = as_slice(rows[run] - self._starts[owner])
            try:
                values = array.variable[local, *key[1:]].values
            except MemoryError:
                raise
            except Exception as error:  # Each library and codec has its own kinds.
                raise ValueError(
                    f"Cannot read {array.name!r} from {path}, which is damaged: {error}"
                ) from None
            values = self._valid[owner].mask(np.array(values, self.dtype, ndmin=1))
            parts.append(self._conversions[owner](values))
        several = np.ndim(key[0]) or isinstance(key[0], slice)
        return np.concatenate(parts) if several else parts[0][0]


def _units(arrays: dict[str, DataArray]) -> list[str]:
    return [str(array.attrs.get("units", "")) for array in arrays.values()]


def _dates(arrays: dict[str, DataArray]) -> Array:
    return np.concatenate([dates_along(array, array.dims[0]) for array in arrays.values()])


def _conversions(arrays: dict[str, DataArray]) -> list[Conversion]:
    """Return how to give each piece the units of the first."""
    path, first = next(iter(arrays.items()))
    units = _units(arrays)
    if len(set(map(canonical, units))) == 1:
        return [Conversion()] * len(arrays)
    days = typical_step(_dates(arrays))
    seconds = round(86_400 * days) if days < 28 else 0  # Months have no one length.
    rain, found = is_rain(str(first.name), first.attrs), []
    for other, unit in zip(arrays, units, strict=True):
        if (convert := conversion(unit, units[0], rain=rain, seconds=seconds)) is None:
            raise ValueError(
                f"{other} has other units than {path}: {unit!r} does not convert to {units[0]!r}."
            )
        if convert != Conversion():
            warn(f"{first.name!r} is converted from {unit} to {units[0]}, the units of {path}.")
        found.append(convert)
    return found


def joined(
    arrays: dict[str, DataArray], origins: Mapping[str, Origin], close: Callable[[str], None]
) -> DataArray:
    """Join a variable's files along time, in the order of its dates."""
    first, *others = arrays.values()
    cells = locate(first).dims
    if not others:
        return _lazily(first, arrays, close) if first.ndim else first
    if all(_is_static(array) for array in arrays.values()):
        return _one_copy(arrays, close)
    check_one_run({path: origins[path] | _member(array) for path, array in arrays.items()})
    time, pieces = with_time(first, cells)[1], {}
    for file, array in arrays.items():
        array, dim = with_time(array, horizontal_dims(array))
        if dim is None:
            raise ValueError(f"Several files are joined along time, but {file} has no dates.")
        pieces[file] = (array if dim == time else array.rename({dim: time})).transpose(time, ...)
    pieces = dict(sorted(pieces.items(), key=lambda item: dates_along(item[1], time).min()))
    pieces = _same_dimensions(on_same_levels(on_same_cells(pieces)))
    frames = [field_coords(array, [time]) for array in pieces.values()]
    along = [key for key in frames[0] if frames[0][key].ndim and all(key in f for f in frames)]
    like = next(iter(pieces.values()))
    like = like.drop_vars([key for key, coord in like.coords.items() if time in coord.dims])
    coords = {key: _end_to_end([f[key] for f in frames]) for key in along}
    with warnings.catch_warnings(record=True, action="always") as conversions:
        array, dates = _lazily(like, pieces, close).assign_coords(coords), _dates(pieces)
    kept = each_date_once(
        str(first.name),
        {path: dates_along(piece, time) for path, piece in pieces.items()},
        origins,
        lambda step: array.variable[step].values,
        ", also in other units" * (len({*map(canonical, _units(pieces))}) > 1),
    )
    for notice in conversions:  # They would only distract from a refusal.
        warn(str(notice.message), notice.category)
    order = np.argsort(dates)
    return array.isel({time: as_slice(order[kept[order]])})


def _member(array: DataArray) -> Origin:
    """Return the member that a scalar coordinate names, as after selecting one of an ensemble."""
    names = [name for name in MEMBERS if name != "run" and name in array.coords]
    labels = [str(array[name].values) for name in names if not array[name].ndim]
    return {"member label": labels[0]} if labels else {}


def _is_static(array: DataArray) -> bool:
    cells = horizontal_dims(array)
    return array.ndim == len(cells) and with_time(array, cells)[1] is None


def _one_copy(arrays: dict[str, DataArray], close: Callable[[str], None]) -> DataArray:
    """Return a field without dates, such as the orography, that each experiment has a copy of."""
    (path, first), *others = on_same_cells(arrays).items()
    for file, other in others:
        if not agree(first.values, other.transpose(*first.dims).values):
            raise ValueError(
                f"{path} and {file} differ in {first.name!r}, and have no dates to be joined by. "
                "Give one."
            )
        close(file)
    return _lazily(first, {path: first}, close) if first.ndim else first


def _same_dimensions(pieces: dict[str, DataArray]) -> dict[str, DataArray]:
    """Put each piece's dimensions in the order of the first one's."""
    (path, first), result = next(iter(pieces.items())), {}
    for file, array in pieces.items():
        own = (dim for dim in array.dims if dim not in first.dims)
        order = [dim if dim in array.dims else next(own, None) for dim in first.dims]
        fits = array.ndim == first.ndim and None not in order
        if not fits or tuple(array.sizes[dim] for dim in order[1:]) != first.shape[1:]:
            raise ValueError(f"{file} has the dimensions {dict(array.sizes)}, unlike {path}.")
        result[file] = array.transpose(*order)
    return result


def _lazily(
    like: DataArray, pieces: dict[str, DataArray], close: Callable[[str], None]
) -> DataArray:
    attrs = {key: value for key, value in like.attrs.items() if not key.startswith("valid_")}
    data = xarray.Variable(like.dims, indexing.LazilyIndexedArray(_Pieces(pieces, close)))
    array = xarray.DataArray(data, like.coords, name=like.name, attrs=attrs)
    kept = like.encoding.keys() & {"grid_mapping", "preferred_chunks"}
    array.encoding = {key: like.encoding[key] for key in kept}
    return array


def _end_to_end(variables: list[Any]) -> Any:
    """Join a coordinate. Dates past 2262 are of another type, which the earlier ones then take."""
    firsts = (variable.values.flat[0] for variable in variables)
    dated = [date for date in firsts if hasattr(date, "calendar")]
    if len({date.calendar for date in dated}) > 1:
        raise ValueError("The files of one variable have different calendars.")
    for i, variable in enumerate(variables if dated else ()):
        if variable.dtype.kind == "M":
            times = variable.values.astype("M8[s]").tolist()
            dates = [type(dated[0])(*time.timetuple()[:6]) for time in times]
            variables[i] = xarray.Variable(variable.dims, dates, variable.attrs, variable.encoding)
    return xarray.Variable.concat(variables, variables[0].dims[0])
