"""The time step of a record: numbering its steps in any calendar, and their place in the year."""

from __future__ import annotations

from calendar import month_name
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self, cast

import numpy as np

from ..._utils.parts import Part, stored
from ..._utils.typing import Array
from .fields import all_differ, dates_along, label
from .times import DAY, MONTH, YEAR

if TYPE_CHECKING:
    from xarray import DataArray

_DAY = 86_400
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


class Dates(NamedTuple):
    """Stamps, and the calendar (CF 4.4.1) that says how far apart they are."""

    stamps: Array
    calendar: str

    @classmethod
    def of(cls, array: DataArray, time: Hashable) -> Dates:
        """Read an array's time dimension."""
        first = cast("DataArray", label(array, time)).values.flat[0]
        return cls(dates_along(array, time), getattr(first, "calendar", "standard"))

    @property
    def months(self) -> Array:
        """The month of the year, from 0."""
        return self.stamps // MONTH % 100 - 1

    def take(self, rows: Array | slice) -> Dates:
        """Select dates."""
        return self._replace(stamps=self.stamps[rows])

    def days(self) -> Array:
        """Count the days since the year 0."""
        year, month, day = self.stamps // YEAR, self.months, self.stamps // DAY % 100 - 1
        if self.calendar == "360_day":
            return 360 * year + 30 * month + day
        ended = year - (month < 2)  # the last year whose February is over
        fixed = {"noleap": 0, "all_leap": ended, "julian": ended // 4}
        leaps = fixed.get(self.calendar, ended // 4 - ended // 100 + ended // 400)
        return 365 * year + leaps + _MONTH_STARTS[month] + day

    def time_of_day(self) -> Array:
        """Count the seconds since midnight."""
        hours, minutes, seconds = (self.stamps // unit % 100 for unit in (10**4, 100, 1))
        return 3600 * hours + 60 * minutes + seconds

    def seconds(self) -> Array:
        """Count the seconds since the year 0."""
        return _DAY * self.days() + self.time_of_day()

    def gaps(self) -> Array:
        """Return the seconds between successive dates."""
        return np.diff(np.unique(self.seconds()))

    def times(self, clock: Clock | None = None) -> Array:
        """Return the middle of each date's day in years, or of its month if steps are longer."""
        month = Clock(1, 0)
        gone = (self.stamps // DAY % 100 - 0.5) * _DAY / month.seconds_in(month.floor(self))
        return self.stamps // YEAR + (self.months + (0.5 if clock and clock.months else gone)) / 12

    def periodic(self) -> int:
        """Return 12 if these look like the dates of years, 1 if of months, and otherwise 0."""
        day, least = self.stamps // DAY % 100, self.gaps().min(initial=10**12) / _DAY
        if len(day) < 2 or least < 27 or np.ptp(day) > 3:
            return 0
        return 12 if least > 355 and np.ptp(self.months) == 0 else 1


def month_names(months: Array) -> str:
    """List some months of the year, which count from 0."""
    return ", ".join(month_name[month + 1] for month in np.unique(months))


def season_name(months: Array) -> str:
    """Name some months of the year, as in "December to February", or "" if they are all."""
    if len(present := np.unique(months)) == 12:
        return ""
    firsts, lasts = (present[~np.isin((present + k) % 12, present)] for k in (-1, 1))
    if len(firsts) > 1 or len(present) == 1:
        return month_names(present)
    return f"{month_name[firsts[0] + 1]} to {month_name[lasts[0] + 1]}"


@dataclass
class Clock(Part, name="clock"):
    """A step of so many months, or else of so many seconds, at most a day."""

    months: int = stored("int")
    seconds: int = stored("int")

    @classmethod
    def of(cls, coarse: Dates, fine: Dates) -> Self:
        """Find the step of the fine side. A few scattered dates take it from the coarse side."""
        months, gaps = fine.periodic(), fine.gaps()
        if months and (coarse.periodic() or np.median(gaps) < 32 * months * _DAY):
            return cls(months, 0)
        hourly = coarse.gaps().min(initial=_DAY) < _DAY and np.ptp(fine.time_of_day()) > 3600
        if hourly or not all_differ(fine.stamps // DAY):
            minutes = np.round(gaps / 60).astype(np.int64)
            return cls(0, 60 * int(np.gcd.reduce(np.r_[minutes, 1440])))
        return cls(0, _DAY)

    @property
    def days(self) -> float:
        """The length of a step."""
        return 365.25 * self.months / 12 + self.seconds / _DAY

    @property
    def n_harmonics(self) -> int:
        """The number of terms that `season` gives."""
        return 4 * (self.months < 12) + 4 * (self.days < 1)

    def __str__(self) -> str:
        names = {(12, 0): "year", (1, 0): "month", (0, _DAY): "day", (0, 3600): "hour"}
        return names.get((self.months, self.seconds), f"{self.seconds / 60:g}-minute period")

    def floor(self, dates: Dates) -> Dates:
        """Return the start of each date's step, which means the same in every calendar."""
        if self.months:
            start = dates.stamps // YEAR * YEAR + MONTH * (1 + dates.months * (self.months == 1))
            return dates._replace(stamps=start + DAY)
        time = dates.time_of_day() // self.seconds * self.seconds
        digits = time // 3600 * 10**4 + time // 60 % 60 * 100
        return dates._replace(stamps=dates.stamps // DAY * DAY + digits)

    def steps(self, dates: Dates) -> Array:
        """Number each date's step, so that neighbours differ by one."""
        if self.months:
            return (12 * (dates.stamps // YEAR) + dates.months) // self.months
        return dates.seconds() // self.seconds

    def seconds_in(self, starts: Dates) -> Array:
        """Return the length of the steps that begin at some dates."""
        if not self.months:
            return np.full(len(starts.stamps), self.seconds)
        year, month = np.divmod((self.steps(starts) + 1) * self.months, 12)
        ends = starts._replace(stamps=year * YEAR + (month + 1) * MONTH + DAY)
        return _DAY * (ends.days() - starts.days())

    def phase(self, dates: Dates) -> Array:
        """Return the share of the year that is gone in the middle of each date's step."""
        year, starts = Clock(12, 0), self.floor(dates)
        first = year.floor(dates)
        gone = _DAY * (starts.days() - first.days()) + starts.time_of_day()
        return (gone + self.seconds_in(starts) / 2) / year.seconds_in(first)

    def season(self, dates: Dates) -> Array:
        """Return two harmonics of the year, and of the day where steps are shorter than one."""
        phases = [self.phase(dates)] * (self.months < 12)
        phases += [self.floor(dates).time_of_day() / _DAY] * (self.days < 1)
        waves = [f(2 * np.pi * k * p) / k for p in phases for k in (1, 2) for f in (np.cos, np.sin)]
        return np.reshape(waves, (len(waves), len(dates.stamps))).T
