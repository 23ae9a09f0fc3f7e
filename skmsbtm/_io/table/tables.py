"""Station tables in CSV: long, with a row for each station and date, or wide."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._cf.headings import role, title
from ..._cf.time.time_axes import END, START
from ..._cf.values.units import canonical, ratio
from ..._utils.optional import require
from ..._utils.typing import Array
from ..._utils.validation import warn
from .columns import date_cells, is_header, lone_name, value_columns
from .dates import dates
from .sites import static_numbers
from .stations import Readings, Station
from .text import FORMULA, Cells, cells_from, has_commas, numbers, plain_name, read_text

if TYPE_CHECKING:
    from xarray import DataArray

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}  # as written; any of them is read


def read_table(path: Path, given: Mapping[str, str], placed: bool = True) -> Readings:
    """Read a table. `given` has its variables' units. Unless `placed`, it may lack positions."""
    text = read_text(path)
    try:
        header, body = cells_from(text, is_header)
        roles = {*map(role, header)}
        named = not placed and "station" in roles and roles & {"time", "day", "year"}
        if {"lat", "lon"} <= roles or named:
            table = _long(path, header, body, given)
        else:
            table = _wide(path, header, body, given, placed)
    except (ValueError, csv.Error) as error:
        cause = str(error).rstrip(".")
        raise ValueError(f"Cannot read {path} as a table of stations: {cause}.") from None
    last = body.texts[body.codes[-100:, -1]]
    if text[-1] not in "\r\n\x1a" and len(last[-1]) < np.median(list(map(len, last))):
        warn(f"{path} may be truncated: it ends in the short cell {last[-1]!r}, and in no newline.")
    for name in given.keys() & table.variables.keys():
        values, units = table.variables[name]
        if units and canonical(units) != canonical(given[name]):
            warn(f"{path} has {name!r} in {units}, but --table says {given[name]}, which is used.")
        table.variables[name] = values, given[name]
    return table


def _long(path: Path, header: list[str], body: Cells, given: Mapping[str, str]) -> Readings:
    roles, titles = list(map(role, header)), list(map(title, header))
    if roles.count("lat") > 1 or roles.count("lon") > 1:
        raise ValueError("it needs one column each for the latitude and the longitude")
    places = [roles.index("lat"), roles.index("lon")] if {"lat", "lon"} <= {*roles} else []
    labels = [i for i, kind in enumerate(roles) if kind not in (None, "station", "height")]
    if len(body.codes) > 1 and body[0, labels].all_match(r"\D*"):  # A row of units.
        below, body = body.texts[body.codes[0]], body[1:]
        titles = [(name, unit or cell) for (name, unit), cell in zip(titles, below, strict=True)]
    keys = places + ([roles.index("station")] if "station" in roles else [])
    frame = require("pandas", "climate").DataFrame(body.codes[:, keys])
    station = frame.groupby(list(frame), sort=False).ngroup().to_numpy()
    firsts = body[np.unique(station, return_index=True)[1]]
    columns, fixed = value_columns(path, titles, body, station, given)
    comma = has_commas([firsts[:, places]], [body[:, i] for i in columns.values()])
    names = (
        firsts.texts[firsts.codes[:, keys[-1]]] if "station" in roles else [""] * len(firsts.codes)
    )
    stations = _stations(names, [firsts[:, i] for i in places], comma)
    local, utc = date_cells(roles, body).parsed(dates).T
    variables = {
        name: (body[:, i].parsed(partial(numbers, comma=comma)), titles[i][1])
        for name, i in columns.items()
    }
    headings = {i: f"{name} ({units})" if units else name for i, (name, units) in enumerate(titles)}
    statics = {}
    for i in fixed:
        if (values := static_numbers(body[:, i], comma, headings[i])) is not None:
            # A station that was moved has several heights.
            statics[headings[i]] = frame.assign(x=values).groupby(station)["x"].median().to_numpy()
    return Readings(path, stations, station, local, utc, variables, statics)


def _wide(
    path: Path, header: list[str], body: Cells, given: Mapping[str, str], placed: bool
) -> Readings:
    first = next((i for i, cell in enumerate(header) if role(cell) == "time"), 0)
    order = sorted(range(len(header)), key=lambda i: i != first)  # The dates may stand anywhere.
    header, body = [header[i] for i in order], body[:, order] if first else body
    roles = body[:, 0].parsed(lambda cells: np.array([role(text) or "" for _, text in cells]))
    axes = ("lat", "lon") if {"lat", "lon"} <= {*roles} else ()
    if placed and not axes:
        raise ValueError("it needs the stations' positions, in columns or in rows 'lat' and 'lon'")
    if not (dated := np.flatnonzero(roles == "")).size:
        raise ValueError("it has no row with a date")
    if twice := [name for name, count in Counter(header[1:]).items() if count > 1]:
        raise ValueError(f"the station {twice[0]} stands twice")
    positions = [body[np.argmax(roles == axis), 1:] for axis in axes]
    cells = body[dated, 1:]
    comma = has_commas(positions, [cells])
    stations = _stations(header[1:], positions, comma)
    local, utc = body[dated, 0].parsed(dates).T[..., None]
    variables = {lone_name(path, given): (cells.parsed(partial(numbers, comma=comma)), "")}
    statics = {}
    for row in np.flatnonzero(roles == "height"):
        heading = body.texts[body.codes[row, 0]]
        if (values := static_numbers(body[row, 1:], comma, heading)) is not None:
            statics[heading] = values
    return Readings(path, stations, np.arange(len(stations)), local, utc, variables, statics)


def _stations(names: Iterable[str], axes: list[Cells], comma: bool) -> list[Station]:
    positions = []
    for cells in axes:
        values = cells.parsed(partial(numbers, comma=comma))
        if np.isnan(values).any():
            raise ValueError(f"line {cells.lines[np.isnan(values).argmax()]} lacks a position")
        positions.append(values.tolist())
    return [Station(*row) for row in zip(map(plain_name, names), *positions, strict=True)]


def write_table(
    path: Path,
    whole: list[DataArray],
    parts: Iterable[tuple[Any, list[Array]]],
    dtype: str,
    delimiter: str,
) -> None:
    """Write a long table, without the cells that have no data."""
    units = [f" ({array.attrs['units']})" if "units" in array.attrs else "" for array in whole]
    names = [f"{array.name or 'field'}{unit}" for array, unit in zip(whole, units, strict=True)]
    mapping = str(whole[0].encoding.get("grid_mapping"))
    like = whole[0].drop_vars([START, END, mapping], errors="ignore")
    # A height that is read back without its units would be taken for metres.
    headings = {
        name: f"{name} ({coord.units})"
        for name, coord in like.coords.items()
        if role(str(name)) == "height"
        if ratio(str(coord.attrs.get("units")), "m") not in (1, None)
    }
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # Excel needs the mark.
        for number, (index, values) in enumerate(parts):
            part = like[index] if like.ndim else like.expand_dims("field")
            table = part.to_dataframe("value").reset_index().drop(columns="value")
            for name, column in zip(names, values, strict=True):
                table[name] = column.ravel().astype(dtype)
            for key in (key for key in table if table[key].dtype.kind in "OSUT"):
                table[key] = table[key].map(_as_text)
            table = table.dropna(subset=names, how="all").rename(columns=headings)
            table = table.rename(columns=_as_text)
            table.to_csv(file, sep=delimiter, header=number == 0, index=False)


def _as_text(value: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA) else value
