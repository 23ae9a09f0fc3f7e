"""Dates in any calendar, as integers that can be compared."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..._utils.typing import Array

if TYPE_CHECKING:
    from xarray import DataArray

DAY, MONTH, YEAR = 10**6, 10**8, 10**10  # in a stamp, which has the digits YYYYMMDDhhmmss
Period: TypeAlias = tuple[str | None, str | None]  # the first and the last date, as text
ALWAYS: Period = (None, None)
DATES = ("time", "valid_time")  # the names of a single field's date


def is_time(coordinate: DataArray) -> bool:
    """Tell whether a coordinate holds dates, in any calendar."""
    if coordinate.dtype.kind != "O":  # Its values may be many, and still on disk.
        return bool(coordinate.dtype.kind == "M")
    return coordinate.size > 0 and hasattr(coordinate.values.flat[0], "calendar")


def stamps(coordinate: DataArray) -> Array:
    """Return dates as integers that mean the same in every calendar."""
    if coordinate.isnull().any():
        raise ValueError(
            f"The coordinate {coordinate.name!r} has missing dates. Drop those fields."
        )
    if coordinate.dtype.kind == "M" and coordinate.ndim == 1:  # An index is far faster than `dt`.
        return stamps_of(coordinate.to_index().round("s"))
    # Rounding cftime's dates takes far longer than reading them.
    whole = coordinate.dtype.kind == "O" and not coordinate.dt.microsecond.any()
    return stamps_of((coordinate if whole else coordinate.dt.round("s")).dt)


def stamps_of(parts: Any) -> Array:
    """Do so for what has a `year`, a `month` and so on, as an index of dates has."""
    result = np.zeros((), dtype=np.int64)
    for name in ("year", "month", "day", "hour", "minute", "second"):
        result = 100 * result + np.asarray(getattr(parts, name))
    return result


def describe(stamp: int) -> str:
    """Write a stamp's date."""
    return f"{stamp // YEAR:04d}-{stamp // MONTH % 100:02d}-{stamp // DAY % 100:02d}"


def typical_step(values: Array) -> float:
    """Return the typical gap between stamps, roughly in days."""
    days = values // YEAR * 365 + values // MONTH % 100 * 30.4 + values // DAY % 100
    days = days + (values // 10**4 % 100 + values // 100 % 100 / 60) / 24
    return float(np.median(np.diff(np.unique(days)))) if len(np.unique(days)) > 1 else np.nan


def within(dates: Array, period: Period) -> Array:
    """Return the positions of the stamps that lie in a period."""
    keep = (dates >= _stamp(period[0] or "0000", "0")) & (dates <= _stamp(period[1] or "9999", "9"))
    if not keep.any():
        raise ValueError(f"There are no times in that period. The record covers {span(dates)}.")
    return np.flatnonzero(keep)


def span(dates: Array) -> str:
    """Write the first and the last of some stamps."""
    ends = dates.min(), dates.max()
    if not np.ptp(dates % DAY):
        return " to ".join(map(describe, ends))
    return " to ".join(f"{describe(t)} {t // 10**4 % 100:02d}:{t // 100 % 100:02d}" for t in ends)


def _stamp(text: str, filler: str) -> int:
    pattern = r"\d{4}(-(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01])([T ]\d\d(:\d\d){0,2})?)?)?"
    if not re.fullmatch(pattern, text):
        raise ValueError(f"Cannot read the date {text!r}. Write 1995, 1995-07 or 1995-07-14T12:00.")
    return int(re.sub(r"\D", "", text).ljust(14, filler))
