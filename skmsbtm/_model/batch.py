"""Some fields, as the numerics see them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._utils.typing import Array
from .known import Known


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
