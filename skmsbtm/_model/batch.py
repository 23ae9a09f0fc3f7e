"""Some fields, as the numerics see them, and the fine values that are known of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._utils.notes import note
from .._utils.typing import Array

LEEWAY = 4.0  # deviations of its error, by which a result may differ from a reading
_NAMED = 3  # readings in a warning


def month_of(times: Array) -> Array:
    """Return the month of the year, from 0, of times in years."""
    return (12 * (times % 1)).astype(int)


@dataclass
class Batch:
    """The coarse side of some fields, their place in time, and any fine values."""

    record: list[Array]  # each predictor's (rows, cells), for the fields and the steps around them
    times: Array  # of each row, in years, of which each month is a twelfth; 0 without dates
    rows: Array  # each field's row
    lagged: Array  # (fields, lags): its neighbours' rows, or −1
    season: Array  # (fields, terms)
    steps: Array  # each field's place in time
    series: Array  # a key to the noise, which the fields of one sequence share
    fine: list[Array] = field(default_factory=list)  # each target's (fields, cells)
    stamps: Array | None = None  # of the training fields' dates, for messages
    known: Known | None = None

    @classmethod
    def of_rows(cls, record: list[Array], lags: Sequence[int] = (0,)) -> Self:
        """Describe matrices whose rows are consecutive fields without dates."""
        rows = np.arange(len(record[0]))
        lagged = rows[:, None] + lags
        lagged[(lagged < 0) | (lagged >= len(rows))] = -1
        season = np.empty((len(rows), 0))
        return cls(record, 0.0 * rows, rows, lagged, season, rows, np.zeros(len(rows), np.uint64))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def months(self) -> Array:
        """Each row's month of the year, from 0."""
        return month_of(self.times)

    def coarse(self, predictor: int) -> Array:
        """Return a predictor's (fields, cells), without the steps around them."""
        return self.record[predictor][self.rows]

    def take(self, fields: Array | slice) -> Self:
        """Select fields."""
        names = ("rows", "lagged", "season", "steps", "series")
        chosen = {name: getattr(self, name)[fields] for name in names}
        chosen["stamps"] = None if self.stamps is None else self.stamps[fields]
        chosen["known"] = self.known and self.known.take(fields)
        return replace(self, fine=[values[fields] for values in self.fine], **chosen)

    def trimmed(self) -> Self:
        """Drop the rows that no field uses."""
        used = np.union1d(self.rows, self.lagged[self.lagged >= 0])
        rows, lagged = among(used, self.rows), among(used, self.lagged)
        record = [values[used] for values in self.record]
        return replace(self, record=record, times=self.times[used], rows=rows, lagged=lagged)


def among(kept: Array, rows: Array) -> Array:
    """Renumber rows for a selection of them. −1 stays."""
    return np.where(rows < 0, -1, np.searchsorted(kept, rows))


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

    def without(self, targets: Sequence[int]) -> Self:
        """Forget some targets' readings."""
        readings = [
            Readings(x.cells[:0], x.values[:, :0]) if i in targets else x
            for i, x in enumerate(self.readings)
        ]
        return replace(self, readings=readings)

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

    def mask(self, target: int, n_cells: int) -> Array:
        """Mark a target's known (fields, cells)."""
        (cells, values, _), mask = self.of(target), np.zeros((len(self.own), n_cells), bool)
        mask[:, cells] = ~np.isnan(values)
        return mask

    def restore(self, target: int, results: Array) -> None:
        """Bring a target's (fields, members, cells) to the readings, or within their errors."""
        cells, values, error = self.of(target)
        for out, row in zip(results, values, strict=True):
            at, row, reach = cells[seen := ~np.isnan(row)], row[seen], LEEWAY * error
            out[:, at] = out[:, at].clip(row - reach, row + reach) if error else row
