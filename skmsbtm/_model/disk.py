"""Keeping records that are too large for memory in temporary files, for the length of a fit.

A file holds one cell's whole series after another, so any set of cells is quick to read. Chunks, as
in Zarr, would make a scattered sample cost as much as the record.
"""

import itertools
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._utils.memory import memory_limit
from .._utils.parallel import chunks
from .._utils.scratch import abandoned, scratch_folder
from .._utils.typing import Array
from .tiles import ALL, READ_VALUES, Index, Store, TilesInMemory, positions

_NAME = "skmsbtm-", ".tiles"
_REMEDY = "Make room, or set the environment variable TMPDIR to a folder on a larger disk."


@dataclass
class TilesOnDisk(Store):
    """Single-precision values, from some position in a file on. Any process can read them."""

    path: Path
    n_fields: int
    n_cells: int
    start: int = 0  # in bytes

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_fields, self.n_cells

    def _runs(self, cells: Array) -> Iterator[tuple[int, slice]]:
        """Yield each run of consecutive cells: where it is in the file, and among the `cells`."""
        edges = [0, *(np.flatnonzero(np.diff(cells) != 1) + 1).tolist(), len(cells)]
        for first, last in itertools.pairwise(edges if len(cells) else ()):
            yield self.start + 4 * self.n_fields * int(cells[first]), slice(first, last)

    def read(self, cells: Index = ALL, rows: Index = ALL) -> Array:
        cells = positions(cells, self.n_cells)
        out = np.empty((len(cells), len(positions(rows, self.n_fields))), np.float32)
        with self.path.open("rb") as file:
            for part in chunks(len(cells), READ_VALUES // self.n_fields):
                whole = (
                    out[part] if rows is ALL else np.empty((len(out[part]), self.n_fields), "f4")
                )
                for position, run in self._runs(cells[part]):
                    file.seek(position)
                    if file.readinto(whole[run].data) < whole[run].nbytes:
                        raise OSError(f"The temporary file {self.path} was cut short.")
                if rows is not ALL:
                    out[part] = whole[:, rows]
        return out.T

    def write(self, cells: Index, values: Array) -> None:
        series = np.ascontiguousarray(values.T, np.float32)
        with _writing(self.path), self.path.open("r+b") as file:
            for position, run in self._runs(positions(cells, self.n_cells)):
                file.seek(position)
                file.write(series[run].data)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"Cannot write the fit's temporary files in {path.parents[1]} ({error.strerror})."
        raise OSError(f"{cause} {_REMEDY}") from None


class Scratch:
    """It hands out stores: in memory, or once `reserve` has found room, on disk."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        self._stack, self._numbers = ExitStack(), itertools.count()

    def __enter__(self) -> Self:
        with suppress(OSError):  # No temporary folder can be written.
            for folder in abandoned(Path(tempfile.gettempdir()), *_NAME):
                shutil.rmtree(folder, ignore_errors=True)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Scratch, ()

    def reserve(self, n_values: int) -> None:
        """Go to disk for so many values. Where it lacks the room, memory may still have it."""
        place, free = "the temporary folder", 0
        with suppress(OSError):
            free = shutil.disk_usage(place := tempfile.gettempdir()).free
        if 4 * n_values < free:
            self.folder = self._stack.enter_context(scratch_folder(Path(place), *_NAME))
        elif 4 * n_values > memory_limit() / 2:
            raise OSError(
                f"This fit needs {4 * n_values / 1e9:,.1f} GB for temporary files, but {place} has "
                f"{free / 1e9:,.1f} GB free. {_REMEDY} Or select a shorter period."
            )

    def store(self, n_fields: int, n_cells: int) -> Store:
        """Return room for single-precision values. Its file goes when it does."""
        if self.folder is None:
            return TilesInMemory(np.empty((n_cells, n_fields), np.float32).T)
        with _writing(path := self.folder / f"{next(self._numbers)}.bin"):
            path.touch()
        weakref.finalize(store := TilesOnDisk(path, n_fields, n_cells), path.unlink, True)
        return store
