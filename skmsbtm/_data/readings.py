"""Known values that are checked against the fit, but read only when their turn comes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._gaussian.support import NEGLIGIBLE, Support
from .._model.batch import Batch, Known, Readings, among
from .._model.tiles import READ_VALUES
from .._postprocess.order import OrderConstraint
from .._utils.notes import gathering, note
from .._utils.parallel import as_slice, chunks
from .._utils.typing import Array
from .._utils.validation import warn
from .naming import Sites, moment
from .source import PairedTiles, Source


class Columns(NamedTuple):
    """Where the values of one given variable belong."""

    label: str  # the target's
    sites: Sites  # the given variable's
    given: Array  # each column's flat position among those
    cells: Array  # its cell among the target's that have data, or −1. They ascend, and may repeat.
    grid: Array  # where the target's cells that have data are on its grid


@dataclass
class Names:
    """Names a reading, given its target, its field and its cell."""

    columns: Sequence[Columns | None]
    stamps: Array  # of each field, or else its number
    dated: bool

    def __call__(self, target: int, field: int, cell: int) -> str:
        columns = self.columns[target]
        assert columns is not None
        return self.of(columns, field, columns.given[columns.cells == cell])

    def of(self, columns: Columns, field: int, given: Array) -> str:
        """Name the readings at some of the given sites."""
        stamp = self.stamps[field]
        when = f"on {moment(stamp)}" if self.dated else f"in field {stamp}"
        return f"{columns.label} at {' and '.join(map(columns.sites.name, given))} {when}"


@dataclass
class Feed:
    """One given variable, paired with the fields and the cells of a target."""

    source: Source
    fields: Array  # (steps, members): flat positions in the source, or −1
    columns: Columns
    support: Support
    round_off: float  # by so much a value may always pass a bound
    error: float
    has_units: bool = False  # whether both it and the target state theirs

    def values(self, steps: Array) -> Array:
        """Return (steps · members, columns), with NaN in the fields that it lacks."""
        fields = self.fields[steps].ravel()
        if len(fields) and (fields >= 0).all():
            return PairedTiles(self.source, fields).read()
        values = np.full((len(fields), len(self.columns.cells)), np.nan)
        if (fields >= 0).any():
            values[fields >= 0] = PairedTiles(self.source, fields[fields >= 0]).read()
        return values

    def read(self, own: Array, names: Names) -> Readings:
        """Read all steps. Only the `own` ones, a mask, add to any warning's count."""
        mine = own.repeat(self.fields.shape[1])
        values = self.values(own)
        if not own.all():
            values, inner = np.empty((len(mine), values.shape[1])), values
            with gathering(tell=False):
                values[mine], values[~mine] = inner, self.values(~own)
        seen, cells = ~np.isnan(values), self.columns.cells
        note(
            f"{{count}} given [value|values] of {self.columns.label!r} [lies|lie] in cells that "
            "had no data at fit time, and [is|are] left out.",
            seen[:, cells < 0][mine].sum(),
        )
        used = np.flatnonzero(seen.any(axis=0) & (cells >= 0))
        values = self._within_bounds(values[:, as_slice(used)], used, mine, names)
        cells, first = np.unique(cells[used], return_index=True)
        if len(cells) < len(used):
            counts = np.add.reduceat(seen[:, used], first, axis=1, dtype=int)
            sums = np.add.reduceat(np.nan_to_num(values), first, axis=1)
            values = np.where(counts, sums / np.maximum(counts, 1), np.nan)
        return Readings(cells, values, self.error)

    def _within_bounds(self, values: Array, used: Array, mine: Array, names: Names) -> Array:
        """Refuse what the target cannot be, and clip what training would."""
        support, bad = self.support, np.isinf(values)
        if ((values < support.low) | (values > support.high)).any() and not bad.any():
            clipped = values.clip(support.low, support.high)
            # Each field sets its own scale, so that no verdict depends on the batch.
            scale = np.fmax.reduce(np.abs(clipped), axis=1, keepdims=True)
            bad = np.abs(values - clipped) > np.fmax(NEGLIGIBLE * scale, self.round_off)
            if np.isfinite(support.high - support.low):  # such as a humidity of 101%
                overshoots, bad = bad[mine].sum(), support.outside(values)
                note(
                    f"{{count}} given [value|values] of {self.columns.label!r} [is|are] not "
                    f"{support}, and [counts|count] as at the bound.",
                    overshoots * (not bad.any()),
                )
            values = values if bad.any() else clipped
        if bad.any():
            field, column = np.argwhere(bad)[0]
            value, sites = values[field, column], self.columns.given[used[[column]]]
            raise ValueError(
                f"The given {names.of(self.columns, field, sites)} is {value:.6g}, but must be "
                f"{support if np.isfinite(value) else 'finite'}. Correct it, or replace it by NaN."
            )
        return values

    def detached(self) -> tuple[Self, Array]:
        """Return one whose source lacks its data, and the rows of it that are needed."""
        step, member = np.divmod(self.fields, width := self.source.width)
        used = np.unique(step[step >= 0])
        source = self.source.detached(used, np.arange(len(used))[:, None])
        fields = np.where(step < 0, -1, among(used, step) * width + member)
        return replace(self, source=source, fields=fields), used


@dataclass
class Given:
    """The known values of a record, of which some steps are to be drawn."""

    timeline: Batch  # of the record, as a `Reader` has it
    keys: Array  # (steps, members)
    stamps: Array  # (steps, members): the fields' dates, or else their numbers
    dated: bool
    usable: Array  # whether the model can take each step
    own: Array  # the steps to be drawn
    reach: int
    feeds: dict[tuple[bool, int], Feed]  # by whether it is at the origins, and by target
    n_targets: int
    transferred: bool
    orders: Sequence[OrderConstraint]

    def part(self, steps: slice | Array) -> Self:
        """Select among the steps to be drawn."""
        return replace(self, own=self.own[steps])

    def narrowed(self) -> Self:
        """Keep the steps within reach of those to be drawn, in the order of time."""
        steps, kept = self.timeline.steps, np.zeros(len(self.timeline), bool)
        if self.reach:
            own = np.sort(steps[self.own])
            before = own.searchsorted(steps - self.reach)
            kept = self.usable & (before < own.searchsorted(steps + self.reach, "right"))
        kept[self.own] = True
        rows = np.flatnonzero(kept)[np.argsort(steps[kept], kind="stable")]
        place = np.empty(len(kept), int)
        place[rows] = np.arange(len(rows))
        return replace(
            self,
            timeline=self.timeline.take(rows),
            **{name: getattr(self, name)[rows] for name in ("keys", "stamps", "usable")},
            own=place[self.own],
            feeds={key: replace(x, fields=x.fields[rows]) for key, x in self.feeds.items()},
        )

    def check(self) -> None:
        """Read every value that will be used, so that a bad one is refused before any work."""
        given = self.narrowed()
        if not any((feed.fields >= 0).any() for feed in given.feeds.values()):
            warn("No given value lies in or near the period, so the result is as without them.")
        for feed in given.feeds.values():
            each = feed.fields.shape[1] * len(feed.columns.cells)
            for steps in chunks(len(feed.fields), READ_VALUES // each):
                part = replace(feed, fields=feed.fields[steps])
                names = Names([], given.stamps[steps].ravel(), self.dated)
                with gathering(tell=False):
                    part.read(np.ones(len(part.fields), bool), names)

    def read(self, around: Callable[[], Batch]) -> Known | None:
        """Read all steps. `around` reads their coarse side, if anything is known."""
        steps, width = self.keys.shape
        mine = np.isin(np.arange(steps), self.own)
        own = (width * self.own[:, None] + np.arange(width)).ravel()
        names, found = [], []
        for origin in (False, True)[: 1 + self.transferred]:
            feeds = [self.feeds.get((origin, target)) for target in range(self.n_targets)]
            names.append(
                Names([x.columns if x else None for x in feeds], self.stamps.ravel(), self.dated)
            )
            nothing = Readings(np.empty(0, int), np.empty((steps * width, 0)))
            found.append([x.read(mine, names[-1]) if x else nothing for x in feeds])
            for order in self.orders:
                _note_crossings(order, found[-1], names[-1].columns, own)
        if not any(len(readings.cells) for side in found for readings in side):
            return None
        with gathering(tell=False):  # Each field is counted when it is drawn itself.
            coarse = around()
        origins = found[1] if self.transferred else []
        return Known(coarse, own, found[0], origins, name=names[0], origin_name=names[-1])


def _note_crossings(
    order: OrderConstraint, found: list[Readings], columns: Sequence[Columns | None], own: Array
) -> None:
    """Warn of readings that are out of order, such as a minimum above the maximum."""
    members = zip(order.targets, order.zeros, strict=True)
    sides = [(found[i], side, zero) for i, zero in members if (side := columns[i])]
    for (low, a, zero), (high, b, other) in itertools.combinations(sides, 2):
        _, left, right = np.intersect1d(a.grid[low.cells], b.grid[high.cells], True, True)
        excess = low.values[own][:, as_slice(left)] - high.values[own][:, as_slice(right)]
        note(
            f"The given {a.label} lies above the given {b.label} in {{count}} [case|cases]. Check "
            "those readings.",
            (excess > other - zero + 1e-4).sum(),
        )
