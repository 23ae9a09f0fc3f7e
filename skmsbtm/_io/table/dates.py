"""Dates as people write them in tables."""

import re
import unicodedata
from datetime import datetime

import numpy as np

from ..._utils.typing import Array

END_OF_DAY = np.timedelta64(86_399, "s")  # stands for 24:00, which belongs to the day that it ends
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = (
    r"(?:[T ]+(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[AP]M)?"
    r" ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?"
)
_DATES = (
    r"(?P<y>\d{4})[-/.](?P<m>\d\d?)(?:[-/.](?P<d>\d\d?))?",
    r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)|(?P<year>[12]\d{3})",
    r"(?P<y>(?:1[6-9]|2\d)\d\d)(?P<m>\d\d)(?:(?P<d>\d\d)[T ]?(?P<digits>(?:\d\d){1,3})Z?)?",
    r"(?P<a>\d\d?)[-/.](?P<b>\d\d?)[-/.](?P<y>\d{4})",
    r"(?P<d>\d\d?)\.?[- ](?P<name>[A-Z]{3,9})\.?[- ](?P<y>\d{4})",
    r"(?P<name>[A-Z]{3,9})\.?[- ](?P<y>\d{4})",
    r"(?P<name>[A-Z]{3,9})\.? (?P<d>\d\d?),? (?P<y>\d{4})",
)


def dates(cells: list[tuple[int, str]]) -> Array:
    """Read (line, text) as local time and UTC. Only a day above 12 tells days from months."""
    parts = {}
    for line, cell in cells:
        if cell not in parts:
            text = unicodedata.normalize("NFKC", cell).upper()
            text = re.sub(r"(?<=\d)\.0(?=$|-)", "", text)  # Whole numbers, saved as floats.
            matches = (re.fullmatch(f"(?:{form}){_CLOCK}", text) for form in _DATES)
            if (found := next(filter(None, matches), None)) is None:
                raise ValueError(f"line {line}: {cell!r} is not a date. Write it like 1995-07-14")
            parts[cell] = line, {key: value for key, value in found.groupdict().items() if value}
    open_ = [(line, cell, groups) for cell, (line, groups) in parts.items() if "a" in groups]
    days = [key for key in "ab" if any(int(groups[key]) > 12 for *_, groups in open_)]
    if open_ and len(days) != 1:
        line, cell, _ = open_[0]
        raise ValueError(
            f"line {line}: {cell!r} could have its day or its month first. Write it like 1995-07-14"
        )
    known = {}
    for cell, (line, groups) in parts.items():
        if "a" in groups:
            groups["d"], groups["m"] = groups[days[0]], groups["b" if days[0] == "a" else "a"]
        try:
            known[cell] = _date(groups)
        except ValueError:
            raise ValueError(f"line {line}: {cell!r} is no date of the standard calendar") from None
    return np.array([known[cell] for _, cell in cells], "M8[s]")


def intervals(cells: list[tuple[int, str]]) -> Array:
    """Read dates and spans such as 1982-06/09, as starts and ends. A lone date's end is NaT."""
    spans = [re.fullmatch(r"(\d{4}-[^/]+)/([^/]+)|(\d{4})/(\d{4})", cell) for _, cell in cells]
    firsts = [(n, s[1] or s[3] if s else cell) for (n, cell), s in zip(cells, spans, strict=True)]
    starts = dates(firsts)[:, 1]
    ends = np.full_like(starts, np.datetime64("NaT", "s"))
    for i, ((line, first), span) in enumerate(zip(firsts, spans, strict=True)):
        if span:
            # The end leaves out the parts that it shares with the start (ISO 8601).
            head, tail = (
                first.split("T")[0].split("-"),
                (span[2] or span[4]).split("T")[0].split("-"),
            )
            last = dates([(line, "-".join(head[: max(len(head) - len(tail), 0)] + tail))])[0, 0]
            if last < starts[i] and len(head) == 2 and len(tail) == 1:  # as in 1982-12/02
                last = last.astype("M8[M]") + np.timedelta64(12, "M")
            unit = "YMD"[len(head) - 1]
            ends[i] = last.astype(f"M8[{unit}]") + np.array(1, f"m8[{unit}]")
    return np.column_stack([starts, ends])


def days_of_months(months: Array, days: Array) -> tuple[Array, Array]:
    """Return the dates of (months, days), and which of them exist."""
    found = months[:, None] + (days - 1).astype("m8[D]")
    return found, found.astype("M8[M]") == months.astype("M8[M]")[:, None]


def _date(groups: dict[str, str]) -> tuple[np.datetime64, np.datetime64]:
    name, digits = groups.get("name"), groups.get("digits", "")
    month = MONTHS.index(name[:3].lower()) + 1 if name else int(groups.get("m", 1))
    clock = groups["clock"].split(":") if "clock" in groups else re.findall("..", digits)
    hour, minute, second = (int(float(part)) for part in [*clock, "0", "0", "0"][:3])
    if "half" in groups:
        hour = hour % 12 + 12 * (groups["half"] == "PM")
    day = datetime(int(groups.get("y") or groups["year"]), month, int(groups.get("d", 1)))
    if (hour, minute, second) == (24, 0, 0):
        local, ahead = np.datetime64(day, "s") + END_OF_DAY, -1
    else:
        local, ahead = np.datetime64(day.replace(hour=hour, minute=minute, second=second), "s"), 0
    if zone := re.fullmatch(r"([+-])(\d\d):?(\d\d)?", groups.get("zone", "")):
        ahead += int(zone[1] + "60") * (60 * int(zone[2]) + int(zone[3] or 0))
    return local, local - np.timedelta64(ahead, "s")
