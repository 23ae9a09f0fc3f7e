"""The years of a daily record, and the ETCCDI's rules for its gaps and its spells.

The rules are those of the R package climdex.pcic, which RClimDex calls: see its `climdexInput.raw`
and `spell.length.max`. What stands for a year in a record of one season is this package's choice.
"""

from typing import NamedTuple, Self

import numpy as np

from .._cf.time.clock import Clock, Dates
from .._cf.time.times import DAY, MONTH, YEAR, describe
from .._utils.typing import Array

# The most days that a month, a season of up to three months, and a year may lack.
_MONTH_LACKS, _SEASON_LACKS, _YEAR_LACKS = 3, 6, 15
# A day's place in the year counts 31 to every month, so that it is the same in every calendar.
_MONTH_PLACES, _YEAR_PLACES = 31, 12 * 31


class Years(NamedTuple):
    """All the days that a record's years should have, in the order of time."""

    rows: Array  # of the record's own dates, among those days
    follows: Array  # whether each day comes right after the one before
    months: Array  # the first row of each
    starts: Array  # the first row of each year
    may_lack: int  # days of a year

    @classmethod
    def of(cls, dates: Dates) -> Self:
        """Find the calendar years of some dates, or their seasons if they never fill a year."""
        held, counts = np.unique(dates.stamps // DAY, return_counts=True)
        if counts.max() > 1:
            raise ValueError(
                f"The day {describe(DAY * held[counts.argmax()])} comes more than once, so the "
                "yearly indices are ambiguous. Keep one field for each day."
            )
        places = _MONTH_PLACES * dates.months + dates.stamps // DAY % 100 - 1
        season = _season(places)
        first_years = np.unique(dates.stamps // YEAR - (places < season[0]))
        year, place = np.divmod(_YEAR_PLACES * first_years[:, None] + season, _YEAR_PLACES)
        month, day = np.divmod(place.ravel(), _MONTH_PLACES)
        firsts = dates._replace(stamps=year.ravel() * YEAR + (month + 1) * MONTH + DAY)
        exists = 86_400 * day < Clock(1, 0).seconds_in(firsts)
        days = (firsts.days() + day)[exists]
        return cls(
            np.searchsorted(days, dates.days()),
            np.r_[False, np.diff(days) == 1],
            np.unique(firsts.stamps[exists], return_index=True)[1],
            np.unique(first_years.repeat(len(season))[exists], return_index=True)[1],
            _SEASON_LACKS if len(season) <= 3 * _MONTH_PLACES else _YEAR_LACKS,
        )

    def filled(self, values: Array) -> Array:
        """Return the record's (dates, cells) on all days, with NaN on those that it lacks."""
        result = np.full((len(self.follows), values.shape[1]), np.nan)
        result[self.rows] = values
        return result

    def complete(self, values: Array) -> Array:
        """Tell which (years, cells) lack few enough days to have indices."""
        lacking = np.add.reduceat(np.isnan(values), self.months, dtype=int)
        starts = np.searchsorted(self.months, self.starts)
        worst, total = np.maximum.reduceat(lacking, starts), np.add.reduceat(lacking, starts)
        return (worst <= _MONTH_LACKS) & (total <= self.may_lack)

    def total(self, values: Array) -> Array:
        """Return each year's sum, or its number of days on which a condition holds."""
        return np.add.reduceat(values, self.starts, dtype=float)

    def highest(self, values: Array) -> Array:
        """Return each year's maximum."""
        return np.fmax.reduceat(values, self.starts)

    def longest_spell(self, condition: Array) -> Array:
        """Return the longest spell that ends in each year, or NaN if one outlasts the year."""
        goes_on = np.zeros_like(condition)
        goes_on[:-1] = condition[:-1] & condition[1:] & self.follows[1:, None]
        day = np.arange(len(condition), dtype=np.int32)[:, None]
        began = np.maximum.accumulate(day * ~np.roll(goes_on, 1, axis=0), axis=0)
        longest = self.highest((day - began + 1) * (condition & ~goes_on))
        return np.where(np.logical_and.reduceat(goes_on, self.starts), np.nan, longest)


def _season(places: Array) -> Array:
    """Return the places that a year should have: all but a month or more that no year has.

    A season over New Year begins after its longest break, and counts on into the next year.
    """
    held = np.unique(places)
    skipped = np.diff(held, prepend=held[-1] - _YEAR_PLACES) - 1  # before each
    is_break, wanted = skipped >= _MONTH_PLACES, np.ones(_YEAR_PLACES, bool)
    for end, length in zip(held[is_break], skipped[is_break], strict=True):
        wanted[np.arange(end - length, end)] = False
    start = held[skipped.argmax()] if is_break.any() and not is_break[0] else 0
    return start + np.flatnonzero(np.roll(wanted, -start))
