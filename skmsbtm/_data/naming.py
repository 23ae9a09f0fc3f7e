"""Naming cells, stations and dates in messages."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._cf.time.times import describe
from .._utils.typing import Array

NAMED = 5  # in one message


class Sites(NamedTuple):
    """The labels of a grid or of stations."""

    dims: Sequence[str]
    shape: Sequence[int]
    labels: Mapping[str, Array]  # along those dimensions that have any

    @classmethod
    def of(cls, dims: Sequence[str], shape: Sequence[int], coords: Mapping[str, list[Any]]) -> Self:
        """Take the labels from coordinates, as a `Variable` keeps them."""
        if len(dims) == 1 and (found := identifiers(coords)):
            return cls(dims, shape, {dims[0]: next(iter(found.values()))})
        return cls(dims, shape, {dim: coords[dim][1] for dim in dims if dim in coords})

    def name(self, column: int) -> str:
        """Name a flattened cell as its user would select it."""
        if not self.dims:
            return f"column {column}"
        words = []
        for dim, i in zip(self.dims, np.unravel_index(column, self.shape), strict=True):
            label = self.labels[dim][i] if dim in self.labels else i
            words.append(f"{dim} {label:g}" if isinstance(label, np.floating) else f"{dim} {label}")
        return ", ".join(words)

    def listed(self, columns: Array) -> str:
        """Name the first few of some cells."""
        more = f"; and {len(columns) - NAMED:,} more" * (len(columns) > NAMED)
        return "; ".join(map(self.name, columns[:NAMED])) + more


def identifiers(coords: Mapping[str, list[Any]]) -> dict[str, Array]:
    """Return as text the coordinates that tell stations apart. Names come before numbers."""
    found = []
    for name, (dims, values, attrs) in coords.items():
        values = np.ravel(values)
        text = values.dtype.kind in "OSUT"
        numbered = name in (*dims, "station", "id", "station_id") or "cf_role" in attrs
        if text or (numbered and values.dtype.kind in "iu"):
            words = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values]
            if len({*words}) == len(words):
                found.append((not text, not numbered, name, np.char.strip(words)))
    return {name: words for *_, name, words in sorted(found, key=lambda entry: entry[:2])}


def moment(stamp: int) -> str:
    """Write a date, with its time of day unless that is midnight."""
    hour, minute = stamp // 10**4 % 100, stamp // 100 % 100
    return describe(stamp) + f" {hour:02d}:{minute:02d}" * bool(hour or minute)
