"""Giving readings the positions and heights that a list of stations has for them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._cf.headings import role
from ..._utils.validation import warn
from .columns import covariate_columns
from .layouts import axes_of, stations_at
from .sites import static_numbers
from .stations import Readings, Station, name_key
from .text import Cells, has_commas, plain_name


def _loose_key(name: str) -> str:
    """Overlook what a spreadsheet does to an identifier, and the prefix of a data set."""
    return re.sub(r"^ghcnd:|^0+(?=\d+$)|(?<=\d)[.,]0$", "", name_key(name))


class StationList:
    """A table with a row for each station. Only the rows that are asked for are parsed."""

    def __init__(self, path: Path, header: list[str], body: Cells) -> None:
        self.path, self._header, self._body = path, header, body
        self._indexes: dict[tuple[int, object], dict[str, list[int]]] = {}

    def rows_of(self, names: list[str], heading: str) -> list[list[int]]:
        """Look names up under the same heading, or else in the column that has most of them."""
        columns = [i for i, cell in enumerate(self._header) if role(cell) == "station"]
        columns.sort(key=lambda i: self._header[i].lower() != heading.lower())
        found = [[self._rows(i, name) for name in names] for i in columns]
        if self._header[columns[0]].lower() == heading.lower() and any(found[0]):
            return found[0]
        return max(found, key=lambda rows: sum(map(bool, rows)))

    def _rows(self, column: int, name: str) -> list[int]:
        keys: tuple[Callable[[str], str], ...] = name_key, _loose_key
        for key in keys:
            if (column, key) not in self._indexes:
                index = self._indexes[column, key] = defaultdict(list)
                for row, text in enumerate(self._body.texts[self._body.codes[:, column]]):
                    index[key(plain_name(text))].append(row)
            if name and (rows := self._indexes[column, key].get(key(name))):
                return rows
        return []

    def entries(self, rows: list[int]) -> list[_Entry]:
        """Return what some rows say."""
        body = self._body[rows]
        whole = axes_of(self._header, self._body)
        columns = covariate_columns(self._header)
        comma = has_commas(list(whole.values()), [body[:, i] for i in columns])
        try:
            places = stations_at([""] * len(rows), axes_of(self._header, body), comma)
        except ValueError as error:
            raise ValueError(f"Cannot read {self.path} as a list of stations: {error}.") from None
        found = {
            self._header[i]: static_numbers(body[:, i], comma, self._header[i]) for i in columns
        }
        statics = {heading: values for heading, values in found.items() if values is not None}
        return [
            _Entry(self.path, place, {heading: values[i] for heading, values in statics.items()})
            for i, place in enumerate(places)
        ]


class _Entry(NamedTuple):
    path: Path
    place: Station
    statics: dict[str, float]


def with_places(table: Readings, lists: list[StationList], placed: bool) -> Readings:
    """Fill in what a table lacks. Unless `placed`, a station may stay without a position."""
    names = [station.name for station in table.stations]
    entries: list[list[_Entry]] = [[] for _ in names]
    for listed in lists:
        pairs = [
            (i, row) for i, rows in enumerate(listed.rows_of(names, table.key)) for row in rows
        ]
        found = listed.entries([row for _, row in pairs]) if pairs else []
        for (i, _), entry in zip(pairs, found, strict=True):
            entries[i].append(entry)
    stations, statics = list(table.stations), dict(table.statics)
    for i, known in enumerate(entries):
        if known and np.isinf(stations[i].lat):
            if not all(entry.place.is_near(known[0].place) for entry in known):
                where = " and ".join(dict.fromkeys(str(entry.path) for entry in known))
                raise ValueError(f"The station {names[i]!r} has several positions in {where}.")
            stations[i] = known[0].place._replace(name=names[i])
        for entry in known[::-1]:
            for heading in (key for key in entry.statics if key not in table.statics):
                column = statics.setdefault(heading, np.full(len(names), np.nan))
                column[i] = entry.statics[heading]
    where = " or ".join(str(listed.path) for listed in lists)
    if placed and (lacking := [repr(s.name) for s in stations if np.isinf(s.lat)]):
        some = ", ".join(lacking[:5]) + " and others" * (len(lacking) > 5)
        raise ValueError(
            f"{table.path} has no positions for {some}, "
            + (f"which are not in {where}." if lists else "and no list of stations is given.")
            + " It needs columns or rows 'lat' and 'lon', or beside it a table with the columns "
            "'station', 'lat' and 'lon'."
        )
    if lists and not any(entries):
        warn(f"No station of {table.path} is in {where}.")
    return table._replace(stations=stations, statics=statics)
