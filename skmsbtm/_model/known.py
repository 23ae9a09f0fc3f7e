"""Fine values that are known, which results have to pass through."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from .._utils.notes import note
from .._utils.typing import Array

if TYPE_CHECKING:
    from .batch import Batch

_NAMED = 3


class Readings(NamedTuple):
    """What is known of one target, in its units and within its bounds."""

    cells: Array  # sorted, among the target's cells that have data. There may be none.
    values: Array  # (fields, cells), with NaN where unknown
    error: float = 0.0  # a standard deviation


def _numbered(target: int, field: int, cell: int) -> str:
    return f"target {target} at cell {cell} in field {field}"


@dataclass
class Known:
    """The known values of a batch's fields, and of their neighbours in time."""

    around: Batch  # all those fields, with a coarse record of their own. Readings follow it.
    own: Array  # where the batch's fields are among them
    readings: list[Readings]  # of each target
    origins: list[Readings] = field(default_factory=list)  # at the training cells, after a transfer
    # These name a reading, given its target, its field of `around`, and its cell.
    name: Callable[[int, int, int], str] = _numbered
    origin_name: Callable[[int, int, int], str] = _numbered

    def take(self, fields: Array | slice) -> Self:
        """Select among the batch's fields."""
        return replace(self, own=self.own[fields])

    def of(self, target: int) -> Readings:
        """Return a target's readings in the batch's own fields."""
        readings = self.readings[target]
        return readings._replace(values=readings.values[self.own])

    def note_far(self, target: int, far: Array) -> None:
        """Name the readings that a mask of the batch's own (fields, cells) marks."""
        fields, at = np.nonzero(far)
        cells = self.readings[target].cells[at[:_NAMED]]
        names = [self.name(target, self.own[i], c) for i, c in zip(fields, cells, strict=False)]
        note(
            "{count} known [value is|values are] far outside what the model expects: "
            f"{'; '.join(names)}{' and more' * (len(fields) > _NAMED)}. Results pass through all "
            "known values, so set any faulty one to NaN.",
            len(fields),
        )

    def exact(self, target: int, n_cells: int) -> Array:
        """Mask a target's (fields, cells) that are known without error."""
        (cells, values, error), mask = self.of(target), np.zeros((len(self.own), n_cells), bool)
        mask[:, cells] = ~np.isnan(values) & (not error)
        return mask

    def restore(self, target: int, results: Array) -> None:
        """Put the values that have no error into a target's (fields, members, cells)."""
        cells, values, error = self.of(target)
        for out, row in zip(results, values, strict=True) if not error else ():
            seen = ~np.isnan(row)
            out[:, cells[seen]] = row[seen]
