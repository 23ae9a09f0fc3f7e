"""What a table's headings mean, and which of its columns hold dates and values."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..._cf.headings import STATION, role, title
from ..._cf.space.covariates import is_covariate
from ..._utils.typing import Array
from ..._utils.validation import warn
from .dates import MONTHS
from .text import Cells

DATE_PARTS = ("time", "year", "month", "day", "hour", "minute")
_NUMBER = r"[+−-]?\d*[.,]?\d+([eE][+-]?\d+)?"
_FLAGS = r"(.*[ _.])?(attributes|[mqs]?flags?|qc|quality)|q_.*"


def is_header(cells: list[str]) -> bool:
    """Tell a table's header from the titles above it."""
    roles = list(map(role, cells))
    dated = {"time", "day"} & {*roles} or {"year", "lat"} <= {*roles}
    placed = {"lat", "lon"} <= {*roles}
    listed = placed and "station" in roles
    parts = {"year", "month"} <= {*roles} or {"year", "station"} <= {*roles}
    headed = (placed or "station" in roles) and date_headings(cells)
    first = roles[0] == "station" or not cells[0]
    return any(cells[1:]) and bool(dated or listed or parts or headed or first)


def is_list(header: list[str]) -> bool:
    """Tell a list of stations, which has their names and positions and no dates."""
    roles = {*map(role, header)}
    dated = roles & {*DATE_PARTS} or date_headings(header)
    return {"station", "lat", "lon"} <= roles and not dated


def date_headings(header: list[str]) -> dict[int, str]:
    """Return the columns whose headings are dates, or the numbers of a row's months or days."""
    roles, month = {*map(role, header)}, f"({'|'.join(MONTHS)})"
    if roles & {"time", "day"}:
        return {}
    if "year" not in roles:  # R puts an X before a heading that starts with a digit.
        pattern = (
            rf"x?(\d{{4}}[\d\W].*|\d{{4}}|\d\d?[-/. ]+(?:\d+\W|{month}).*|{month}[a-z]*\W+\d.*)"
        )
    elif "month" in roles:
        pattern = r"(?:x|d|day|value)?[ _]?(0?[1-9]|[12]\d|3[01])"
    else:
        pattern = rf"x?(0?[1-9]|1[0-2]|{month})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
    matches = {i: re.fullmatch(pattern, cell.lower()) for i, cell in enumerate(header)}
    found = {i: match[1] for i, match in matches.items() if match}
    if "year" in roles and len(found) < 2:
        return {}
    return {i: str(MONTHS.index(t) + 1) if t in MONTHS else t for i, t in found.items()}


def station_column(header: list[str]) -> int | None:
    """Return the column that names the stations: the first with a usual heading, or any."""
    columns = [i for i, cell in enumerate(header) if role(cell) == "station"]
    usual = [i for i in columns if re.fullmatch(STATION, title(header[i])[0].lower())]
    provided = [i for i in columns if header[i] in ("STATION", "STAID")]  # before their NAME
    return next(iter(provided + usual + columns), None)


def covariate_columns(header: list[str]) -> list[int]:
    """Return the columns that may hold covariates, in a table with a row for each station."""
    return [i for i, cell in enumerate(header) if is_covariate(cell, {}, np.dtype(float))]


def date_cells(roles: list[str | None], body: Cells) -> Cells:
    """Return each row's date as one text, from however many columns."""
    part = {kind: body[:, roles.index(kind)] for kind in roles if kind}
    times = [body[:, i] for i, kind in enumerate(roles) if kind == "time"]
    clocks = [cells for cells in times if cells.all_match(r"\d\d?:\d\d.*")]
    days = [cells for cells in times if cells not in clocks]
    if not days and "year" in part and ("month" in part or "day" not in part):
        days = [part["year"]]
        for key in (key for key in ("month", "day") if key in part):
            days = [days[0].joined("{}-{}", part[key])]
    elif not days and "day" in part:
        days = [part["day"]]
    if len(days) != 1 or len(clocks) > 1:
        raise ValueError("it needs one column for the date, or one each for year, month and day")
    if clocks:
        return days[0].joined("{} {}", clocks[0])
    if "hour" not in part or not days[0].all_match(r"[^:]*(?<!\d{9})"):
        return days[0]
    if "minute" in part:
        return days[0].joined("{} {}", part["hour"].joined("{}:{:0>2}", part["minute"]))
    return days[0].joined("{} {}" if part["hour"].all_match(".*:.*") else "{} {}:00", part["hour"])


def lone_name(path: Path, given: Mapping[str, str]) -> str:
    """Name a table's one variable: by --table, and among several of those by the file's name."""
    if len(given) < 2:
        return next(iter(given), path.name.removesuffix(".gz").rpartition(".")[0])
    words = [n for n in given if re.search(rf"(?i)(?<![a-z]){re.escape(n)}(?![a-z])", path.name)]
    if not words:
        raise ValueError(f"its name does not say which of {', '.join(given)} it holds")
    return max(words, key=len)


def value_columns(
    path: Path,
    titles: list[tuple[str, str]],
    body: Cells,
    station: Array,
    given: Mapping[str, str],
    needed: bool = True,
) -> tuple[dict[str, int], list[int]]:
    """Return the columns of variables, by name, and those of the stations' static covariates.

    Tell of other numbers that are left out. Unless they are `needed`, there may be no variables.
    """
    cased = {name.lower(): name for name in given}
    names = [name if name in given else cased.get(name.lower(), name) for name, _ in titles]
    free = [i for i, name in enumerate(names) if name in given or (name and role(name) is None)]
    digits = [i for i in free if not body[:, i].all_match(r"\D*")]
    numeric = [i for i in digits if titles[i][1] or has_numbers(body[:, i])]
    named = [i for i in free if names[i] in given]
    plain = [i for i in numeric if names[i].lower() in ("value", "values")]
    if given and not named and len(plain) == 1:
        named, names[plain[0]] = plain, lone_name(path, given)
    fixed = [i for i in numeric if i not in named and _is_static(names[i], body[:, i], station)]
    fixed = fixed if len(fixed) < len(numeric) or not needed else []
    numeric = [i for i in numeric if i not in fixed]
    kept = sorted({*named, *(i for i in numeric if titles[i][1])})
    if not named:
        kept = [i for i in numeric if i in kept or _is_measured(names[i], body[:, i], station)]
    if needed and not (kept := kept or numeric):
        raise ValueError("it has no column of values")
    if twice := [names[i] for i in kept if names.count(names[i]) > 1]:
        raise ValueError(f"two columns are called {twice[0]!r}")
    if others := [names[i] for i in digits if i not in kept + fixed]:
        warn(f"The columns {', '.join(others)} are left out. To use one, say --table NAME=UNITS.")
    fixed += [i for i, name in enumerate(names) if role(name) == "height" and i not in kept]
    return {names[i]: i for i in kept}, fixed


def has_numbers(cells: Cells) -> bool:
    """Tell whether any cell is a number."""
    return cells.any_match(_NUMBER)


def _is_static(name: str, cells: Cells, station: Array) -> bool:
    """Tell a covariate, which differs between stations and not between dates."""
    if len(station) < 3 * (station.max() + 1) or not is_covariate(name, {}, np.dtype(float)):
        return False
    last = _by_station(cells, station)
    kinds = sum(bool(re.fullmatch(_NUMBER, text)) for text in cells.texts[np.unique(last)])
    return kinds > 1 and bool((last[station] == cells.codes).all())


def _by_station(cells: Cells, station: Array) -> Array:
    """Return the code of each station's last cell."""
    last = np.empty(station.max() + 1, cells.codes.dtype)
    last[station] = cells.codes
    return last


def _is_measured(name: str, cells: Cells, station: Array) -> bool:
    """Tell weather from a quality flag, a station's own number and a count of the rows."""
    if re.fullmatch(_FLAGS, name.lower()):
        return False
    if len(station) < 3 * (station.max() + 1):  # Too few dates to tell by the values.
        return True
    last, texts = _by_station(cells, station), cells.texts[cells.codes]
    counts = any(all(text == str(i) for i, text in enumerate(texts, start)) for start in (0, 1))
    return not counts and bool((last[station] != cells.codes).any())
