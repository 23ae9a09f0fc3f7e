"""Writing fields to NetCDF, Zarr or CSV as they are drawn."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, cast

import numpy as np

from .._cf.time.time_axes import END, START, with_time_bounds
from .._utils.optional import require
from .._utils.typing import Array
from .table.tables import DELIMITERS, write_table

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

Index: TypeAlias = slice | EllipsisType | tuple[slice | EllipsisType, ...]
Parts: TypeAlias = Iterable[tuple[Index, list[Array]]]  # an array for each variable
_UNWRITTEN = r"\.(gri?b[12]?|xlsx?|parquet|tiff?|gz|zip)"  # NetCDF under such a name would mislead.


class Storage(NamedTuple):
    """How values are kept in a file."""

    suffix: str  # ".zarr" or a table's, and NetCDF for any other
    dtype: str = "f8"
    compress: bool = False  # A Zarr store always is.

    def checked(self) -> Storage:
        """Refuse a format that is not written."""
        if re.fullmatch(_UNWRITTEN, self.suffix):
            raise ValueError(
                f"Cannot write a {self.suffix} file. End the output in .nc, .zarr, .csv or .tsv."
            )
        return self


def write(
    path: Path,
    whole: list[DataArray],
    parts: Parts,
    storage: Storage,
    record: Mapping[str, str] | None = None,
) -> None:
    """Write variables with the labels of `whole`, whose values come a part at a time.

    The `record` becomes global attributes, where the format has any.
    """
    if storage.checked().suffix in DELIMITERS:
        return write_table(path, whole, parts, storage.dtype, DELIMITERS[storage.suffix])
    like = whole[0]
    # NetCDF can hold neither the tuples of a stacked grid nor every attribute of a Zarr store.
    stacked = [dim for dim, index in like.indexes.items() if dim in like.dims and index.nlevels > 1]
    like = like.reset_index(stacked)
    tuples = [k for k, c in like.coords.items() if c.size and isinstance(c.values.flat[0], tuple)]
    like = like.drop_vars(tuples)
    frame = with_time_bounds(like.coords.to_dataset())
    frame.attrs = {"Conventions": "CF-1.8", "source": "statistical downscaling by skmsbtm"}
    frame.attrs |= {key: value for key, value in like.attrs.items() if key.startswith("skmsbtm")}
    frame.attrs |= record or {}
    mapping = like.encoding.get("grid_mapping")
    auxiliary = [str(key) for key in like.coords if key not in (*like.dims, mapping, START, END)]
    links = {"coordinates": " ".join(auxiliary), "grid_mapping": mapping}
    links = {key: value for key, value in links.items() if value}
    attrs = {str(array.name or "field"): array.attrs | links for array in whole}
    frame = frame.reset_coords()
    for variable in frame.variables.values():
        variable.encoding["_FillValue"] = None
        variable.attrs = {key: _plain(value) for key, value in variable.attrs.items()}
    create = _zarr if storage.suffix == ".zarr" else _netcdf
    with create(path, frame, like, attrs, storage) as variables:
        for index, values in parts:
            for variable, part in zip(variables, values, strict=True):
                variable[index] = part
            del values, part  # before the next are made


def _plain(value: object) -> object:
    """Return an attribute as text, unless it is text or numbers."""
    with suppress(ValueError):  # It is ragged.
        if np.asarray(value).dtype.kind in "iufUS" and np.ndim(cast(Any, value)) < 2:
            return value
    return json.dumps(value, default=str)


def _chunk(array: DataArray) -> tuple[int, ...]:
    """Return the shape of a chunk: some 64,000 values or more, in whole steps unless huge."""
    axis = next((k for k in range(array.ndim) if math.prod(array.shape[k + 1 :]) <= 2**21), 0)
    steps = -(-(2**16) // math.prod(array.shape[axis + 1 :]))
    inner = (min(steps, array.shape[axis]), *array.shape[axis + 1 :]) if array.ndim else ()
    return (1,) * axis + inner


@contextmanager
def _zarr(
    path: Path, frame: Dataset, like: DataArray, attrs: dict[str, dict[str, Any]], storage: Storage
) -> Iterator[list[Any]]:
    frame.to_zarr(path, zarr_format=2, consolidated=False)
    library, variables = require("zarr", "climate"), []
    for name, attributes in attrs.items():
        variable = library.open_group(path).create_array(
            name, shape=like.shape, chunks=_chunk(like), dtype=storage.dtype, fill_value=np.nan
        )
        variable.attrs.update(attributes | {"_ARRAY_DIMENSIONS": list(like.dims)})
        variables.append(variable)
    yield variables
    library.consolidate_metadata(path)


@contextmanager
def _netcdf(
    path: Path, frame: Dataset, like: DataArray, attrs: dict[str, dict[str, Any]], storage: Storage
) -> Iterator[list[Any]]:
    compress = storage.compress and like.ndim
    options = {"zlib": True, "complevel": 1, "chunksizes": _chunk(like)} if compress else {}
    try:
        frame.to_netcdf(path, engine="netcdf4")
        with require("netCDF4", "climate").Dataset(path, "a") as file:
            file.set_fill_off()  # or every value would be written twice
            for dim in like.dims:
                if dim not in file.dimensions:
                    file.createDimension(dim, like.sizes[dim])
            for name, attributes in attrs.items():
                variable = file.createVariable(
                    name, storage.dtype, like.dims, fill_value=np.nan, **options
                )
                variable.setncatts(attributes)
            yield [file[name] for name in attrs]
    except RuntimeError as error:
        if "NetCDF" not in str(error):
            raise
        raise OSError(f"Writing failed ({error}). Check that the disk has room.") from None
