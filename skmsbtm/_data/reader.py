"""Fields that are checked against the fit, but read only when their turn comes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._cf.time.clock import Dates
from .._model.batch import Batch, among
from .._utils.memory import require_memory
from .._utils.parallel import as_slice
from .._utils.typing import Array
from .readings import Given
from .source import PairedTiles, Source

if TYPE_CHECKING:
    from xarray import DataArray


@dataclass
class Reader:
    """Fields along a first dimension, whose steps have neighbours. It can be pickled."""

    sources: list[Source]  # of the predictors
    timeline: Batch  # for the first dimension alone, with the sources' steps as rows
    keys: Array  # of each field's noise, in the shape of the output's fields
    frame: DataArray | None = None  # the fields' labels; plain arrays have none
    dates: Dates | None = None  # the start of each step, if the model has a clock
    divisible: bool = True  # If not, there is one step, which the output has no dimension for.
    members: Array | None = None  # the fields of each step that are used, if not all
    tiles: list[PairedTiles] = field(default_factory=list)  # of each target, if y was given
    given: Given | None = None  # known values, of these steps and of others

    def __len__(self) -> int:
        return len(self.timeline)

    @property
    def width(self) -> int:
        """The number of fields in a step."""
        return self.keys.size // len(self)

    @property
    def times(self) -> Array:
        """Each step's time, in years."""
        return self.timeline.times[self.timeline.rows]

    @property
    def labels(self) -> DataArray:
        """The frame of labelled fields."""
        assert self.frame is not None
        return self.frame

    def part(self, steps: slice | Array) -> Self:
        """Select along the first dimension."""
        if not self.divisible:
            return self
        steps = steps if isinstance(steps, slice) else as_slice(steps)
        return replace(
            self,
            timeline=self.timeline.take(steps),
            keys=self.keys[steps],
            frame=None if self.frame is None else self.frame[steps],
            dates=self.dates and self.dates.take(steps),
            tiles=[replace(tiles, fields=tiles.fields[steps]) for tiles in self.tiles],
            given=self.given and self.given.part(steps),
        )

    def needed(self) -> Array:
        """Return the sources' steps that have to be read."""
        return np.union1d(self.timeline.rows, self.timeline.lagged[self.timeline.lagged >= 0])

    def batch(self) -> Batch:
        """Read all fields, in one flat sequence."""
        size = sum(math.prod(tiles.shape) for tiles in self.tiles)
        require_memory(2 * size, "Reading these fields", "Select a shorter period.")
        needed, timeline, width = self.needed(), self.timeline, self.sources[0].width
        members = np.arange(width) if self.members is None else self.members

        def flat(steps: Array) -> Array:
            rows = width * np.searchsorted(needed, steps)[:, None] + members[:, None]
            return np.where(steps[:, None] < 0, -1, rows).reshape(-1, steps.shape[1])

        rows, times = flat(timeline.rows[:, None])[:, 0], timeline.times[needed].repeat(width)
        record = []
        for source in self.sources:
            values = source.read(needed)
            record.append(source.finish(values, times, rows) if source.finish else values)
        season, steps = (x.repeat(len(members), 0) for x in (timeline.season, timeline.steps))
        lagged, fine = flat(timeline.lagged), [tiles.read() for tiles in self.tiles]
        batch = Batch(record, times, rows, lagged, season, steps, self.keys.ravel(), fine)
        if self.given:
            given = self.given.narrowed()
            batch.known = given.read(Reader(self.sources, given.timeline, given.keys).batch)
        return batch

    @property
    def all_sources(self) -> list[Source]:
        """Those of the predictors, and then those of any known values."""
        feeds = self.given.feeds.values() if self.given else ()
        return [*self.sources, *(feed.source for feed in feeds)]

    def with_data(self, data: Sequence[Any]) -> Self:
        """Put data into each of `all_sources`."""
        sources = [replace(s, data=block) for s, block in zip(self.all_sources, data, strict=True)]
        n, given = len(self.sources), self.given
        if given:
            pairs = zip(given.feeds.items(), sources[n:], strict=True)
            given = replace(given, feeds={key: replace(x, source=s) for (key, x), s in pairs})
        return replace(self, sources=sources[:n], given=given)

    def detached(self) -> tuple[Self, list[Array]]:
        """Return a reader whose sources lack their data, and the rows of it that each needs."""
        if self.given:
            given = self.given.narrowed()
            around, used = Reader(self.sources, given.timeline, given.keys).detached()
            for key, feed in given.feeds.items():
                given.feeds[key], rows = feed.detached()
                used.append(rows)
            given.timeline, timeline = around.timeline, around.timeline.take(given.own)
            return replace(self, sources=around.sources, timeline=timeline, given=given), used
        needed, sources, used = self.needed(), [], []
        for source in self.sources:
            rows = source.rows[needed]
            used.append(np.unique(rows[rows >= 0]))
            sources.append(source.detached(needed, among(used[-1], rows)))
        return replace(self, sources=sources, timeline=self.timeline.trimmed()), used
