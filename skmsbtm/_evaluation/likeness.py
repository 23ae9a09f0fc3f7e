"""Comparing like with like: the same dates where two records share them, or the same seasons.

Summer is often 20 K warmer than winter, so a few more summers on one side outweigh any bias.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .._cf.time.clock import Clock, Dates, month_names
from .._cf.time.fields import positions
from .._cf.time.times import DAY, YEAR, Period, span
from .._data.variable import Variable
from .._utils.typing import Array
from .sequences import Sequences

_LAST_DAY = 28  # that every month has in every calendar. Later days go with it.
_WEEKS = 48  # Each month has four, of which the last takes the rest.
# Seasons weigh alike if a yearly or half-yearly wave has means that differ by under this share of
# its amplitude, or by no more than a day or two would do, such as a leap day.
_TOLERANCE, _STRAY_DAYS = 0.01, 1.5
_SHARED_YEARS, _SHARED_YEARS_IF_CHOSEN = 3, 10
_FAR_YEARS = 20  # between the middles of two periods, for a warning
_GAPPY = 0.1  # the share of its values that a location may lack unmentioned
_MANY = 0.05  # the share of locations that must lack more, for a warning
_SIDES = "the observations", "the run"


class Side(NamedTuple):
    """The steps of one record."""

    dates: Dates | None
    size: int
    days: float  # in a step
    starts: Array  # of the steps, as stamps

    @classmethod
    def of(cls, dates: Dates | None, size: int) -> Self:
        """Find the time step."""
        if dates is None or not size:
            return cls(None, size, 1.0, np.empty(0, int))
        clock = Clock.of(dates, dates)
        return cls(dates, size, clock.days, clock.floor(dates).stamps)

    def take(self, kept: Array) -> Self:
        """Select the steps of a mask."""
        if self.dates is None:
            return self._replace(size=int(kept.sum()))
        return self._replace(
            dates=self.dates.take(kept), size=int(kept.sum()), starts=self.starts[kept]
        )

    @property
    def day(self) -> Array:
        """Each step's day of the month."""
        return self.starts // DAY % 100

    @property
    def keys(self) -> Array:
        """Stamps that the same step has in every calendar."""
        return self.starts - DAY * np.maximum(self.day - _LAST_DAY, 0)

    def weeks(self) -> tuple[Array, Array]:
        """Number each step's year among the record's, and its week of the year."""
        months = Dates(self.starts, "").months
        year = np.unique(self.starts // YEAR, return_inverse=True)[1]
        return year, 4 * months + (np.minimum(self.day, _LAST_DAY) - 1) // 7

    def counts(self, seen: Array) -> Array:
        """Count the steps that (steps, cells) have, as (years, weeks, cells)."""
        year, week = self.weeks()
        counts = np.zeros((year.max() + 1, _WEEKS, seen.shape[1]), np.int32)
        np.add.at(counts, (year, week), (seen & (self.day <= _LAST_DAY)[:, None]).astype(np.int32))
        return counts


def same_seasons(first: Side, second: Side, *seen: Array) -> list[Array]:
    """Narrow both sides' masks of (steps, cells), until each cell's seasons weigh alike in both.

    Where they do not yet, a cell keeps the weeks of the year that both sides usually have, and on
    each side as many years of each as of the rarest. The fullest years are kept first.
    """
    both = seen[0].any(axis=0) & seen[1].any(axis=0)
    if first.dates is None or second.dates is None:
        return [mask & both for mask in seen]
    sides = first, second
    counts = [side.counts(mask) for side, mask in zip(sides, seen, strict=True)]
    totals = np.array([x.sum(axis=0) for x in counts])  # (sides, weeks, cells)
    sizes = np.maximum(totals.sum(axis=1, keepdims=True), 1)
    waves = np.exp(2j * np.pi * np.outer([1, 2], np.arange(_WEEKS)) / _WEEKS)
    unlike = np.abs(waves @ np.diff(totals / sizes, axis=0)[0]).max(axis=0)
    days = np.minimum(first.days * sizes[0, 0], second.days * sizes[1, 0])
    alike = unlike <= np.maximum(_TOLERANCE, _STRAY_DAYS / days)
    shared = (totals > 0).all(axis=0)
    usual = np.ma.median(np.ma.masked_array(totals, [~shared] * 2), axis=1, keepdims=True)
    shared &= (2 * totals >= np.ma.filled(usual, 0)).all(axis=0)
    result = []
    for side, mask, count, total in zip(sides, seen, counts, totals, strict=True):
        rarest = np.where(shared, total, np.inf).min(axis=0)
        order = np.argsort(-(count * shared).sum(axis=1, keepdims=True), axis=0, kind="stable")
        ordered = np.take_along_axis(count, order, axis=0)
        fits = ordered.cumsum(axis=0) - ordered / 2 <= rarest
        kept = np.take_along_axis(fits, order.argsort(axis=0), axis=0) & shared
        result.append(mask & both & (alike | kept[side.weeks()]))
    return result


def left_out(
    reason: str, sides: Sequence[Side], kept: Sequence[Array], names: Sequence[str]
) -> list[str]:
    """Say which steps two masks leave out, if any."""
    parts = []
    for side, mask, name in zip(sides, kept, names, strict=True):
        if side.dates is None or mask.all():
            continue
        lost, unit = side.dates.take(~mask), "days" if side.days == 1 else "time steps"
        which = f"within {span(lost.stamps)}"
        if len(months := np.setdiff1d(lost.months, side.dates.months[mask])):
            which = "in" if np.isin(lost.months, months).all() else f"{which}, with all of"
            which += f" {month_names(months)}"
        parts.append(f"{len(lost.stamps):,} of the {side.size:,} {unit} of {name} ({which})")
    return [f"{reason} That leaves out {' and '.join(parts)}."] if parts else []


def gap_caveat(lacking: Array, target: Variable) -> list[str]:
    """Mention the cells that lack a large share of their observations."""
    if not (count := int((lacking > _GAPPY).sum())):
        return []
    return [
        f"The observations of {target.name or 'the field'} are missing for over {_GAPPY:.0%} of "
        f"the period at {count:,} of the {len(lacking):,} locations. The draws are compared with "
        "them only in the places and seasons that they cover."
    ]


class Match(NamedTuple):
    """The steps over which a run's climate is compared with the observed one."""

    observed: Array  # a mask of the steps that are kept
    run: Array
    sides: list[Side]  # those steps
    same_dates: bool
    warnings: list[str]
    remarks: list[str]  # which call for no warning

    def dates(self) -> list[Dates | None]:
        """Return the dates that are kept, of the observations and of the run."""
        return [side.dates for side in self.sides]

    def blank_unlike(self, observed: Sequences, drawn: Sequences, target: Variable) -> Self:
        """In each cell, leave out what the other side has no counterpart of, and add a caveat."""
        lacking, any_left, partners = [], False, self._partners()
        for i, tiles in enumerate(zip(observed, drawn, strict=True)):
            seen = [np.asarray(np.isfinite(tile).any(axis=1)) for tile in tiles]
            if partners is None:
                kept = same_seasons(self.sides[0], self.sides[1], *seen)
            else:
                kept = [seen[0] & seen[1].any(axis=0), seen[0][partners]]
            for values, had, mask in zip((observed, drawn), seen, kept, strict=True):
                values.blank(i, had & ~mask)
            lacking.append(1 - seen[0].mean(axis=0))
            any_left |= bool(kept[0].any())
        if not any_left:
            raise ValueError(
                f"The observations of {target.name!r} are missing in all seasons that the run has."
            )
        caveat = gap_caveat(shares := np.concatenate(lacking), target)
        if (shares > _GAPPY).mean() > _MANY:
            return self._replace(warnings=self.warnings + caveat)
        return self._replace(remarks=self.remarks + caveat)

    def _partners(self) -> Array | None:
        """Return the observed step for each of the run's: on its date, or at its month's end."""
        if not self.same_dates:
            return None
        observed, run = self.sides
        exact = positions(observed.starts, run.starts)
        return np.where(exact < 0, positions(observed.keys, run.keys), exact)


def match_run(run: Side, observed: Side, years: Period | None) -> Match:
    """Choose the dates that both have, if they are enough, and otherwise the same seasons.

    Where the observed `years` were chosen apart from the run's, only a long overlap replaces them.
    """
    sides = observed, run
    if run.dates is None or observed.dates is None:
        first, second = (np.ones(side.size, bool) for side in sides)
        return Match(first, second, list(sides), False, [], [])
    kept = [np.isin(observed.keys, run.keys), np.isin(run.keys, observed.keys)]
    steps_a_year = np.unique(observed.starts // YEAR, return_counts=True)[1].max()
    shared_years = round(kept[0].sum() / steps_a_year)
    same_dates = max(mask.mean() for mask in kept) >= 0.5 or shared_years >= _SHARED_YEARS
    if years is not None and min(mask.mean() for mask in kept) < 0.5:
        same_dates = shared_years >= _SHARED_YEARS_IF_CHOSEN
    if not same_dates:
        everything = (np.ones((side.size, 1), bool) for side in sides)
        kept = [mask[:, 0] for mask in same_seasons(observed, run, *everything)]
    if not all(mask.any() for mask in kept):
        raise ValueError(
            "The run and the observations have no month of the year in common, or no week of one."
        )
    used = [side.take(mask) for side, mask in zip(sides, kept, strict=True)]
    what = "over the period that both cover" if same_dates else "in the same seasons"
    warnings = left_out(f"The run and the observations are compared {what}.", sides, kept, _SIDES)
    remarks: list[str] = []
    if years is not None and same_dates and np.isin(run.weeks()[1], used[1].weeks()[1]).all():
        warnings, remarks = remarks, warnings  # Periods of whole calendar years seldom fit exactly.
    if not same_dates:
        apart = abs(np.mean(used[0].starts // YEAR) - np.mean(used[1].starts // YEAR))
        (warnings if apart > _FAR_YEARS else remarks).append(
            f"The run ({span(used[1].starts)}) and the observations ({span(used[0].starts)}) are "
            "of different years, so any change of climate between them counts as bias."
        )
    return Match(kept[0], kept[1], used, bool(same_dates), warnings, remarks)
