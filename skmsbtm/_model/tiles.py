"""Records of fine values, which are read for some cells at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._utils.parallel import chunks
from .._utils.typing import Array

Index: TypeAlias = Array | slice
ALL = slice(None)
READ_VALUES = 2**22  # at a time


def positions(index: Index, size: int) -> Array:
    """Return what an index selects among so many."""
    return np.arange(*index.indices(size)) if isinstance(index, slice) else index


class Summary(NamedTuple):
    """What one pass over a record tells."""

    counts: Array  # each cell's number of values
    extremes: Array  # (2, cells)
    present: Array  # whether each field has any value


class Tiles(ABC):
    """A matrix of (fields, cells) with NaN for gaps, wherever it is kept."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of fields and of cells."""

    @abstractmethod
    def read(self, cells: Index = ALL, rows: Index = ALL) -> Array:
        """Return some cells' values in some fields. The caller must not change them."""

    def parts(self) -> list[slice]:
        """Cut the cells into runs that are small enough to read whole."""
        return chunks(self.shape[1], READ_VALUES // self.shape[0])

    def take(self, rows: Index = ALL, cells: Index = ALL) -> "Tiles":
        """Select fields, and cells, without reading them."""
        kept = list(map(positions, (rows, cells), self.shape))
        same = all(map(np.array_equal, kept, map(np.arange, self.shape)))
        return self if same else _Selection(self, *kept)

    def without(self, rows: Array, cells: Array) -> "Tiles":
        """Turn some values into gaps. What is kept stays as it is."""
        return _WithGaps(self, rows, cells)

    @cached_property
    def summary(self) -> Summary:
        """Its gaps and its extremes."""
        counts, extremes = np.empty(self.shape[1], np.intp), np.empty((2, self.shape[1]))
        present = np.zeros(self.shape[0], bool)
        for part in self.parts():
            seen = ~np.isnan(values := self.read(part))
            counts[part] = np.count_nonzero(seen, axis=0)
            extremes[:, part] = np.fmin.reduce(values), np.fmax.reduce(values)
            present |= seen.any(axis=1)
        return Summary(counts, extremes, present)


class Store(Tiles):
    """Tiles that can be filled."""

    @abstractmethod
    def write(self, cells: Index, values: Array) -> None:
        """Set some cells' values in all fields."""


@dataclass
class TilesInMemory(Store):
    """Values that have been read already."""

    values: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), self.values.shape[1]

    def read(self, cells: Index = ALL, rows: Index = ALL) -> Array:
        if isinstance(cells, slice) or isinstance(rows, slice):
            return self.values[rows, cells]
        return self.values[np.ix_(rows, cells)]

    def write(self, cells: Index, values: Array) -> None:
        self.values[:, cells] = values


@dataclass
class _Selection(Tiles):
    whole: Tiles
    rows: Array
    cells: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.cells)

    def read(self, cells: Index = ALL, rows: Index = ALL) -> Array:
        kept: Any = self.rows[rows]
        kept = ALL if np.array_equal(kept, np.arange(self.whole.shape[0])) else kept
        return self.whole.read(self.cells[cells], kept)


@dataclass
class _WithGaps(Tiles):
    whole: Tiles
    rows: Array
    cells: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.whole.shape

    def read(self, cells: Index = ALL, rows: Index = ALL) -> Array:
        values = self.whole.read(cells, rows)
        rows, cells = map(positions, (rows, cells), self.shape)
        if len(columns := np.flatnonzero(np.isin(cells, self.cells))):
            values = values.copy("K")
        for column in columns:
            values[np.isin(rows, self.rows[self.cells == cells[column]]), column] = np.nan
        return values
