"""The files of GHCN-Daily that have no header. Their columns are those of its readme.txt."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from ..._utils.typing import Array
from .dates import dates, days_of_months
from .providers import GHCN, in_units
from .stations import Readings, Series, Station
from .text import Cells, cells_from, numbers

_ID = r"[A-Z]{2}[\w-]{9}"
_MONTH = re.compile(rf"\s*{_ID}\d{{6}}[A-Z][A-Z\d]{{3}}[ \d-]{{4}}\d")
_STATION = re.compile(rf"\s*{_ID} [ \d-]{{3}}\.\d{{4}} [ \d-]{{4}}\.\d{{4}} ")
_HEADER = "ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"
_DAY = re.compile(  # A row of eight cells, under any lines of titles.
    rf'(?m)(?:^|(?<=\r))\W*{_ID}[" ]*([,;\t])[" ]*\d{{8}}[" ]*\1[" ]*[A-Z][A-Z\d]{{3}}[" ]*'
    r'\1[^,;\t]*(?:\1[" ]*\w?[" ]*){3}\1[" \d.]*\1*(?=\r|$)'
)
_STATION_COLUMNS = {
    "ID": slice(0, 11),
    "LATITUDE": slice(12, 20),
    "LONGITUDE": slice(21, 30),
    "ELEVATION": slice(31, 37),
    "NAME": slice(41, 71),
}
_FIRST, _WIDTH = 21, 8  # where a month's days start, and each one's number with its three flags


def is_ghcn(text: str) -> bool:
    """Tell a .dly file, or a CSV file of the folders by_station and by_year."""
    return bool(_MONTH.match(text) or _first_day(text))


def station_cells(text: str) -> tuple[list[str], Cells] | None:
    """Return the header and the rows of ghcnd-stations.txt, if the text is that."""
    if not _STATION.match(text):
        return None
    rows = [(n, [line[at] for at in _STATION_COLUMNS.values()]) for n, line in _lines(text)]
    return list(_STATION_COLUMNS), Cells.of(rows)


def read_ghcn(path: Path, text: str, given: Mapping[str, str]) -> list[Readings]:
    """Return the readings of each usual element, or of those that are `given` units."""
    ids, elements, days, values, failed = (_by_month if _MONTH.match(text) else _by_day)(text)
    values[failed | np.isin(values, GHCN.elements["PRCP"].missing)] = np.nan
    present, found = np.unique(elements).tolist(), []
    named = {name.upper(): name for name in given if name.upper() in present}
    for key in named or (key for key in GHCN.elements if key in present):
        name, rows = named.get(key, key), elements == key
        labels, station = np.unique(ids[rows], return_inverse=True)
        series = Series(values[rows], "")
        if key in GHCN.elements:
            series = in_units(GHCN.elements[key], values[rows], given.get(name, ""))
        stations = list(map(Station, labels.tolist()))
        found.append(Readings(path, stations, station, days[rows], days[rows], {name: series}, {}))
    if not found:
        raise ValueError(f"it has only {', '.join(present)}. Name one with --table NAME=UNITS")
    return found


def _first_day(text: str) -> re.Match[str] | None:
    """Find the first reading, unless a header of another kind stands above it."""
    found = _DAY.search(text, 0, 2000)
    above = text[: found.start()].upper() if found else ""
    # A first row that is flawed must not pass for a title.
    other = re.search(r"\d{8}", above) or ("DATE" in above and "DATA_VALUE" not in above)
    return None if other else found


def _lines(text: str) -> list[tuple[int, str]]:
    lines = enumerate(text.rstrip("\x1a\0").splitlines(), 1)
    return [(number, line.strip()) for number, line in lines if line.strip()]


def _by_month(text: str) -> tuple[Array, ...]:
    """Return each reading's station, element, day and value, and whether it failed a check."""
    lines, end = _lines(text), _FIRST + 31 * _WIDTH
    for number, line in lines:
        if not (_MONTH.match(line) and line.isascii() and end - 3 <= len(line) <= end):
            raise ValueError(f"line {number} is not a month of GHCN-Daily, in {end} characters")
    layout = [("id", "S11"), ("month", "S6"), ("element", "S4")]
    day = np.dtype([("value", "S5"), ("measurement", "S1"), ("quality", "S1"), ("source", "S1")])
    rows = np.frombuffer(
        "".join(line.ljust(end) for _, line in lines).encode(),
        np.dtype([*layout, ("day", day, 31)]),
    )
    months = dates([(number, f"{line[11:15]}-{line[15:17]}") for number, line in lines])[:, 0]
    days, real = days_of_months(months, np.arange(1, 32))
    row, cells = np.nonzero(real)[0], rows["day"][real]
    ids, elements = rows["id"].astype(str)[row], rows["element"].astype(str)[row]
    return ids, elements, days[real], cells["value"].astype(float), cells["quality"] != b" "


def _by_day(text: str) -> tuple[Array, ...]:
    """Do as `_by_month` does, for a file with a row for each reading."""
    first = cast("re.Match[str]", _first_day(text))
    header, skipped = first[1].join(_HEADER), text.count("\n", 0, first.start())
    body = cells_from(f"{header}\n{text[first.start() :]}", lambda cells: True)[1]
    body = Cells(body.texts, body.codes, body.lines + skipped - 1)
    ids, elements = (body.texts[body.codes[:, i]].astype(str) for i in (0, 2))
    values = body[:, 3].parsed(partial(numbers, comma=False))
    return ids, elements, body[:, 1].parsed(dates)[:, 0], values, body[:, 5].matching(".+")
