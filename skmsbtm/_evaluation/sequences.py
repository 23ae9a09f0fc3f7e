"""Turning fields, which come some steps at a time, into each cell's whole sequence."""

import io
import math
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np

from .._utils.parallel import chunks
from .._utils.typing import Array

_TILE_VALUES, _HELD_VALUES = 2**21, 2**24


def tiles_of(n_fields: int, n_cells: int) -> list[slice]:
    """Cut cells into tiles, whose values in all fields are few enough to work on."""
    return chunks(n_cells, _TILE_VALUES // n_fields)


def parts_of(n_steps: int, n_values: int) -> list[slice]:
    """Cut steps, of so many values each, into parts that are small enough to work on."""
    return chunks(n_steps, 2 * _TILE_VALUES // n_values)


class Sequences:
    """(steps, members, cells), written by steps and read by tiles. Many go to a temporary file."""

    def __init__(
        self, steps: int, members: int, cells: int, dtype: type = np.float32, beside: int = 0
    ) -> None:
        """Two that are each `beside` the other's number of fields get the same tiles."""
        self._shape, self._dtype = (steps, members), np.dtype(dtype)
        self._tiles, size = tiles_of(max(steps * members, beside), cells), steps * members * cells
        self._file = io.BytesIO() if size <= _HELD_VALUES else _scratch(size * self._dtype.itemsize)
        weakref.finalize(self, self._file.close)

    def write(self, steps: slice, values: Array) -> None:
        """Keep some steps' values."""
        for cells in self._tiles:
            self._seek(cells, steps.start)
            self._file.write(np.ascontiguousarray(values[..., cells], self._dtype).data)

    def __iter__(self) -> Iterator[Array]:
        """Yield each tile's (steps, members, cells), which cannot be changed."""
        return (self._read(cells, slice(0, self._shape[0])) for cells in self._tiles)

    def fields(self, member: int = 0) -> Iterator[Array]:
        """Yield one member's (steps, cells), some steps at a time."""
        for steps in parts_of(self._shape[0], self._shape[1] * self._tiles[-1].stop):
            yield np.hstack([self._read(cells, steps)[:, member] for cells in self._tiles])

    def blank(self, tile: int, where: Array) -> None:
        """Make all members missing in some of a tile's (steps, cells)."""
        if where.any():
            values = self._read(self._tiles[tile], slice(0, self._shape[0]))
            self._seek(self._tiles[tile], 0)
            self._file.write(np.where(where[:, None], np.nan, values).tobytes())

    def _read(self, cells: slice, steps: slice) -> Array:
        self._seek(cells, steps.start)
        shape = steps.stop - steps.start, self._shape[1], cells.stop - cells.start
        data = self._file.read(math.prod(shape) * self._dtype.itemsize)
        return np.frombuffer(data, self._dtype).reshape(shape)

    def _seek(self, cells: slice, step: int) -> None:
        before = cells.start * self._shape[0] + step * (cells.stop - cells.start)
        self._file.seek(before * self._shape[1] * self._dtype.itemsize)


def _scratch(size: int) -> IO[bytes]:
    if size > (free := shutil.disk_usage(folder := tempfile.gettempdir()).free):
        raise OSError(
            f"These statistics would need {size / 1e9:,.1f} GB in {folder}, which has "
            f"{free / 1e9:,.1f} GB. Set TMPDIR to another folder, or choose a shorter period."
        )
    return tempfile.TemporaryFile(prefix="skmsbtm-")


def among_tile(cells: Array, start: int, tile: Array) -> Array:
    """Return the values of those `cells` that lie in a tile, which begins at the cell `start`."""
    return tile[..., cells[(start <= cells) & (cells < start + tile.shape[-1])] - start]
