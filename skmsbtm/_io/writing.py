"""Writing fields to NetCDF, Zarr or CSV as they are drawn."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from .._cf.space.positions import horizontal_dims
from .._cf.space.scalars import scalar_coords
from .._utils.optional import require
from .._utils.typing import Array
from .conventions import Header, header
from .table.tables import DELIMITERS, write_table

if TYPE_CHECKING:
    from xarray import DataArray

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
    bounds: Mapping[str, Array] | None = None,
) -> None:
    """Write variables with the labels of `whole`, whose values come a part at a time.

    The `record` becomes global attributes, and the cells get `bounds`, where the format has any.
    """
    if storage.checked().suffix in DELIMITERS:
        # In a table, a sensor's height would be read as that of the ground.
        tabled = [a.drop_vars(scalar_coords(a)) if horizontal_dims(a) else a for a in whole]
        return write_table(path, tabled, parts, storage.dtype, DELIMITERS[storage.suffix])
    create = _zarr if storage.suffix == ".zarr" else _netcdf
    with create(path, header(whole, bounds or {}, record or {}), whole[0], storage) as variables:
        for index, values in parts:
            for variable, part in zip(variables, values, strict=True):
                variable[index] = part
            del values, part  # before the next are made


def _chunk(array: DataArray) -> tuple[int, ...]:
    """Return the shape of a chunk: some 64,000 values or more, in whole steps unless huge."""
    axis = next((k for k in range(array.ndim) if math.prod(array.shape[k + 1 :]) <= 2**21), 0)
    steps = -(-(2**16) // math.prod(array.shape[axis + 1 :]))
    inner = (min(steps, array.shape[axis]), *array.shape[axis + 1 :]) if array.ndim else ()
    return (1,) * axis + inner


@contextmanager
def _zarr(path: Path, head: Header, like: DataArray, storage: Storage) -> Iterator[list[Any]]:
    frame, attrs, _ = head
    frame.to_zarr(path, zarr_format=2, consolidated=False)
    library, variables = require("zarr", "climate"), []
    for name, attributes in attrs.items():
        variable = library.open_group(path).create_array(
            name, shape=like.shape, chunks=_chunk(like), dtype=storage.dtype, fill_value=np.nan
        )
        attributes = {key: np.asarray(value).tolist() for key, value in attributes.items()}
        variable.attrs.update(attributes | {"_ARRAY_DIMENSIONS": list(like.dims)})
        variables.append(variable)
    yield variables
    library.consolidate_metadata(path)


@contextmanager
def _netcdf(path: Path, head: Header, like: DataArray, storage: Storage) -> Iterator[list[Any]]:
    (frame, attrs, time), compress = head, storage.compress and like.ndim
    options: dict[str, Any] = {"zlib": True, "complevel": 1} if compress else {}
    if compress or time:  # Time is unlimited, so that NCO can join files, and that takes chunks.
        options["chunksizes"] = _chunk(like)
    for name, coord in frame.variables.items():
        if time in coord.dims and coord.ndim > 1:  # The default is a chunk for each step.
            coord.encoding["chunksizes"] = _chunk(frame[name])
        if coord.size and isinstance(coord.values.flat[0], str):
            coord.encoding["dtype"] = "S1"  # CF wants numbers where it finds `station(station)`.
    try:
        frame.to_netcdf(path, engine="netcdf4", unlimited_dims={time} & {*frame.dims})
        with require("netCDF4", "climate").Dataset(path, "a") as file:
            file.set_fill_off()  # or every value would be written twice
            for dim in like.dims:
                if dim not in file.dimensions:
                    file.createDimension(dim, None if dim == time else like.sizes[dim])
            for name, attributes in attrs.items():
                variable = file.createVariable(
                    name, storage.dtype, like.dims, fill_value=np.nan, **options
                )
                variable.setncatts(attributes)
                if time and not compress:  # Each value is written once, and needs no cache.
                    variable.set_var_chunk_cache(size=1)
            yield [file[name] for name in attrs]
    except RuntimeError as error:
        if "NetCDF" not in str(error):
            raise
        raise OSError(f"Writing failed ({error}). Check that the disk has room.") from None
