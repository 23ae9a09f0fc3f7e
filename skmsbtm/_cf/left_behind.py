"""Variables that stayed in the file when a DataArray was taken out of it."""

from __future__ import annotations

import mmap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from .._utils.optional import require

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def from_source(array: DataArray, name: str | None, *, decode: bool = False) -> DataArray | None:
    """Fetch a bounds or mapping variable from an array's file, if that can be read."""
    source = array.encoding.get("source")
    if not (name and source and Path(source).exists()):
        return None
    with (
        suppress(OSError, ValueError),
        warnings.catch_warnings(action="ignore"),
        _opened_apart(Path(source), decode) as file,
    ):
        return file[name].load() if name in file.variables else None
    return None


@contextmanager
def _opened_apart(path: Path, decode: bool) -> Iterator[Dataset]:
    """Open a file in a way that shares nothing with a handle that the user holds.

    HDF5 shares its state between two handles of one file. If the file has strings, closing one
    handle spoils that state, and the next opening kills the process (netcdf4-python's report 1444).
    A memory map counts as another file, and only the pages in use are read.
    """
    xarray, signature = require("xarray", "climate"), b""
    if path.is_file():
        with path.open("rb") as file:
            signature = file.read(4)
    if path.is_dir() or signature.startswith(b"CDF"):
        with xarray.open_dataset(path, decode_times=decode) as dataset:
            yield dataset
        return
    with path.open("rb") as file:
        # It is unmapped when netCDF4 lets go of it, which a failed opening does only later.
        image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with xarray.backends.netCDF4_.NETCDF4_PYTHON_LOCK:
        handle = require("netCDF4", "climate").Dataset("image", memory=image)
    store = xarray.backends.NetCDF4DataStore(handle)
    try:
        yield xarray.open_dataset(store, decode_times=decode)
    finally:
        with store.lock:
            handle.close()
