"""The readings in a table that is long, or wide, or has dates as its headings."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from ..._cf.headings import role, title
from ..._cf.values.quantities import has_traces
from ..._utils.optional import require
from ..._utils.typing import Array
from .columns import (
    DATE_PARTS,
    covariate_columns,
    date_cells,
    date_headings,
    lone_name,
    station_column,
    value_columns,
)
from .dates import dates, days_of_months
from .degrees import degrees
from .providers import Provider, cleaned, fitting, in_units, providers_of
from .sites import static_numbers
from .stations import Readings, Series, Station
from .text import Cells, has_commas, numbers, plain_name


def read_layout(path: Path, header: list[str], body: Cells, given: Mapping[str, str]) -> Readings:
    """Read a table in the layout that its header shows."""
    roles = [role(cell) for cell in header]
    if roles.count("lat") > 1 or roles.count("lon") > 1:
        raise ValueError("it needs one column each for the latitude and the longitude")
    placed = {"lat", "lon"} <= {*roles}
    if not header[0] and not placed and not {"station", *DATE_PARTS} & {*roles}:
        header, roles = ["station", *header[1:]], ["station", *roles[1:]]
    # A wide table's stations may have numbers that look like dates, but its rows have labels.
    wide = not placed and body[:, 0].any_match(r"(?i)lat(itude)?\b.*|\d+([-/.])\w+\2\d+\b.*")
    if (placed or "station" in roles) and not wide and (dated := date_headings(header)):
        return _by_headings(path, header, body, given, dated)
    if placed or ("station" in roles and {"time", "day", "year"} & {*roles}):
        return _long(path, header, body, given)
    return _wide(path, header, body, given)


def readings_in(cells: Cells, name: str, units: str, comma: bool) -> Array:
    """Read a variable's numbers."""
    return cells.parsed(partial(numbers, comma=comma, trace=has_traces(name, units)))


def axes_of(header: list[str], body: Cells) -> dict[str, Cells]:
    """Return the columns of the latitude and the longitude by their headings, if it has both."""
    roles = list(map(role, header))
    both = ("lat", "lon") if {"lat", "lon"} <= {*roles} else ()
    return {header[i]: body[:, i] for i in map(roles.index, both)}


def stations_at(names: Iterable[str], axes: Mapping[str, Cells], comma: bool) -> list[Station]:
    """Return stations with the positions that `axes_of` gives, if any."""
    positions = []
    for heading, cells in axes.items():
        values = degrees(cells, heading, comma)
        if np.isnan(values).any():
            raise ValueError(f"line {cells.lines[np.isnan(values).argmax()]} lacks a position")
        positions.append(values.tolist())
    return [Station(*row) for row in zip(map(plain_name, names), *positions, strict=True)]


class _Rows:
    """The stations of a table in which each row is of one station."""

    def __init__(self, header: list[str], body: Cells) -> None:
        self._body, self._named = body, station_column(header)
        self.key = "" if self._named is None else header[self._named]
        columns = [i for i, cell in enumerate(header) if role(cell) in ("lat", "lon")]
        frame = require("pandas", "climate").DataFrame(
            body.codes[:, columns if self._named is None else [*columns, self._named]]
        )
        self.station = frame.groupby(list(frame), sort=False).ngroup().to_numpy()
        self._firsts = body[np.unique(self.station, return_index=True)[1]]
        self.axes = axes_of(header, self._firsts)

    def stations(self, comma: bool) -> list[Station]:
        texts, codes = self._firsts.texts, self._firsts.codes
        names = [""] * len(codes) if self._named is None else texts[codes[:, self._named]]
        return stations_at(names, self.axes, comma)

    def statics(self, headings: Mapping[int, str], comma: bool) -> dict[str, Array]:
        found, series = {}, require("pandas", "climate").Series
        for i, heading in headings.items():
            if (values := static_numbers(self._body[:, i], comma, heading)) is not None:
                # A station that was moved has several heights.
                found[heading] = series(values).groupby(self.station).median().to_numpy()
        return found


def _long(path: Path, header: list[str], body: Cells, given: Mapping[str, str]) -> Readings:
    roles, titles = list(map(role, header)), list(map(title, header))
    labels = [i for i, kind in enumerate(roles) if kind not in (None, "station", "height")]
    undated = len(body.codes) > 1 and body[0, labels].all_match(r"\D*")
    if undated and not body[0].any_match(r"(?!1$)[+-]?[\d.,]*\d"):  # A row of units.
        below, body = [cell.strip("-") for cell in body.texts[body.codes[0]]], body[1:]
        titles = [(name, unit or cell) for (name, unit), cell in zip(titles, below, strict=True)]
    rows, days = _Rows(header, body), date_cells(roles, body)
    names, named = [name.replace(" ", "_") for name, _ in titles], station_column(header)
    daily = named is not None and not days.any_match(r"\d{4}(-?\d\d)?")
    providers = providers_of(names, body[:, named]) if daily else []
    known: dict[str, int] = {}
    others = titles
    if providers:
        known, others = _set_aside(providers[0], titles, given)
    columns, fixed = value_columns(path, others, body, rows.station, given, needed=not known)
    comma = has_commas(list(rows.axes.values()), [body[:, i] for i in (known | columns).values()])
    variables = _provided(providers, titles, body, known, given, comma) if known else {}
    for name, i in columns.items():
        values = readings_in(body[:, i], name, given.get(name, titles[i][1]), comma)
        variables[name] = Series(values, titles[i][1])
    local, utc = days.parsed(dates).T
    headings = {i: f"{name} ({units})" if units else name for i, (name, units) in enumerate(titles)}
    statics = rows.statics({i: headings[i] for i in fixed}, comma)
    stations = rows.stations(comma)
    return Readings(path, stations, rows.station, local, utc, variables, statics, key=rows.key)


def _set_aside(
    provider: Provider, titles: list[tuple[str, str]], given: Mapping[str, str]
) -> tuple[dict[str, int], list[tuple[str, str]]]:
    """Return the columns of a provider's elements, and the titles without any that it explains."""
    cased = {name.upper(): name for name in given}
    known, others = dict[str, int](), list(titles)
    for i, (name, units) in enumerate(titles):
        if (upper := name.upper().replace(" ", "_")) in provider.elements:
            if known.setdefault(cased.get(upper, name), i) != i:
                raise ValueError(f"two columns are called {name!r}")
        elif units or upper in cased or role(name) or not re.fullmatch(provider.unused, upper):
            continue
        others[i] = "", ""
    return known, others


def _provided(
    providers: list[Provider],
    titles: list[tuple[str, str]],
    body: Cells,
    known: Mapping[str, int],
    given: Mapping[str, str],
    comma: bool,
) -> dict[str, Series]:
    """Read a provider's elements: all of them, or those that --table names."""
    header, values = [name.upper().replace(" ", "_") for name, _ in titles], {}
    for i in known.values():
        flags = providers[0].flags.format(header[i])
        cells = body[:, header.index(flags)] if flags in header else None
        written = readings_in(body[:, i], providers[0].elements[header[i]].long_name, "", comma)
        values[header[i]] = cleaned(providers[0], header[i], written, cells)
    plain = {header[i]: values[header[i]] for i in known.values() if not titles[i][1]}
    provider, found = fitting(providers, header, plain), {}
    named = given.keys() & known.keys() or {n.upper() for n in given} & {*header}
    for name, i in known.items():
        key, units = header[i], titles[i][1]
        if name in given or units or not named:
            found[name] = Series(values[key], units, providers[0].elements[key].long_name)
            if provider and not units:
                found[name] = in_units(provider.elements[key], values[key], given.get(name, ""))
    return found


def _by_headings(
    path: Path, header: list[str], body: Cells, given: Mapping[str, str], dated: dict[int, str]
) -> Readings:
    """Read a row for each station, or for each of its years or months."""
    rows, name, cells = _Rows(header, body), lone_name(path, given), body[:, list(dated)]
    comma = has_commas(list(rows.axes.values()), [cells])
    values = readings_in(cells, name, given.get(name, ""), comma)
    roles, station = list(map(role, header)), rows.station[:, None]
    if "year" not in roles:
        line = int(body.lines[0, 0]) - 1
        local, utc = dates([(line, text) for text in dated.values()]).T
    else:
        starts, parts = (
            date_cells(roles, body).parsed(dates)[:, 0],
            np.array([*dated.values()], int),
        )
        if "month" in roles:
            local, real = days_of_months(starts, parts)
            if len(np.unique(values[~real & ~np.isnan(values)])) > 2:  # They are not mere codes.
                raise ValueError("it has values for days that the standard calendar lacks")
            local, values, station = local[real], values[real], rows.station[np.nonzero(real)[0]]
        else:
            local = (starts.astype("M8[M]")[:, None] + (parts - 1)).astype(starts.dtype)
        utc = local
    fixed = {i: header[i] for i in covariate_columns(header) if i not in dated}
    if "year" in roles:  # The others may be totals of the row.
        fixed = {i: heading for i, heading in fixed.items() if roles[i] == "height"}
    variables, statics = {name: Series(values, "")}, rows.statics(fixed, comma)
    stations = rows.stations(comma)
    return Readings(path, stations, station, local, utc, variables, statics, key=rows.key)


def _wide(path: Path, header: list[str], body: Cells, given: Mapping[str, str]) -> Readings:
    roles = list(map(role, header))
    kinds = ("time", "hour", "minute") if "time" in roles or "year" not in roles else DATE_PARTS
    when = {i: kind for i, kind in enumerate(roles) if kind in kinds}
    if not {"time", "year"} & {*when.values()}:
        when[0] = "time"
    columns = [i for i in range(len(header)) if i not in when]
    names, labels = [header[i] for i in columns], dict[int, str]()
    for i in when:
        own = body[:, i].parsed(lambda cells: np.array([bool(role(text)) for _, text in cells]))
        labels |= {int(row): body.texts[body.codes[row, i]] for row in np.flatnonzero(own)}
    if not (dated := np.setdiff1d(np.arange(len(body.codes)), list(labels))).size:
        raise ValueError("it has no row with a date")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"the station {twice[0]} stands twice")
    rows = body[list(labels)][:, columns]
    axes = axes_of(list(labels.values()), Cells(rows.texts, rows.codes.T, rows.lines.T))
    cells, name = body[dated[:, None], columns], lone_name(path, given)
    comma = has_commas(list(axes.values()), [cells])
    stations = stations_at(names, axes, comma)
    days = date_cells(list(when.values()), body[dated[:, None], list(when)])
    local, utc = days.parsed(dates).T[..., None]
    variables = {name: Series(readings_in(cells, name, given.get(name, ""), comma), "")}
    statics = {}
    for row, heading in enumerate(labels.values()):
        values = static_numbers(rows[row], comma, heading) if role(heading) == "height" else None
        if values is not None:
            statics[heading] = values
    return Readings(path, stations, np.arange(len(stations)), local, utc, variables, statics)
