"""The readings of one or more tables, as variables by time and station."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._cf.headings import quantity, role
from ..._cf.space.covariates import covariate
from ..._cf.values.units import Conversion, conversion, is_rain
from ..._utils.memory import require_memory
from ..._utils.optional import require
from ..._utils.typing import Array
from ..._utils.validation import warn
from .dates import END_OF_DAY

if TYPE_CHECKING:
    from xarray import Dataset


class Station(NamedTuple):
    """A place of measurement. Its name may be empty, or else its position infinite."""

    name: str
    lat: float = np.inf  # NaN would not equal itself.
    lon: float = np.inf


class Readings(NamedTuple):
    """What a table holds. Its arrays broadcast against each other."""

    path: Path
    stations: list[Station]
    station: Array  # a position in `stations`
    local: Array  # the time as it is written
    utc: Array
    variables: dict[str, tuple[Array, str]]  # the values and their units
    statics: dict[str, Array]  # a value for each station, by heading


def merged(tables: list[Readings], given: Mapping[str, str], where: str) -> Dataset:
    """Put all readings on common dates and stations. `given` has units by variable."""
    names = list(dict.fromkeys(name for table in tables for name in table.variables))
    if unknown := given.keys() - set(names):
        raise ValueError(f"--table names {sorted(unknown)}, but {where} holds {names}.")
    stations, columns = _stations(tables, where)
    times, rows = _axis(_times(tables, columns, len(stations)))
    n_values = (1 + len(names)) * len(times) * len(stations)
    require_memory(n_values, "These dates by stations", "Choose fewer.")
    variables = {}
    for name in names:
        units = next(table.variables[name][1] for table in tables if name in table.variables)
        values = np.full((len(times), len(stations)), np.nan)
        for table, row, column in zip(tables, rows, columns, strict=True):
            if name in table.variables:
                readings = _conversion(table, name, units)(table.variables[name][0])
                if (clash := _put(values, row, column, readings)) is not None:
                    station = stations[clash[1]]
                    raise ValueError(
                        f"{name!r} has two values for {times[clash[0]]} at "
                        f"{station.name or station[1:]}. One is in {table.path}."
                    )
        if not units:
            warn(f"{where} is taken to hold {name!r}, in unknown units. Say --table NAME=UNITS.")
        variables[name] = ("time", "station"), values, {"units": units} if units else {}
    labels, lat, lon = map(np.array, zip(*stations, strict=True))
    coords: dict[str, Any] = {"time": times}
    for name, axis in {"lat": lat, "lon": lon}.items() if np.isfinite(lat).any() else ():
        coords[name] = "station", np.where(np.isfinite(axis), axis, np.nan)
    coords |= {"station": labels} if any(labels) else {}
    statics = _statics(tables, columns, len(stations))
    return require("xarray", "climate").Dataset(statics | variables, coords)


def _statics(tables: list[Readings], columns: list[Array], n_stations: int) -> dict[str, Any]:
    """Return the stations' covariates, each in the units of its first table."""
    found: dict[str, Any] = {}
    for table, column in zip(tables, columns, strict=True):
        where = np.empty(len(table.stations), int)
        where[table.station] = column
        for heading, stored in table.statics.items():
            name, (_, values, units) = quantity(heading)[0], covariate(heading, stored, {})
            blank = "station", np.full(n_stations, np.nan), {"units": units} if units else {}
            _, merged, attrs = found.setdefault(name, blank)
            usual = "m" if role(heading) == "height" else ""
            convert = conversion(units or usual, first := attrs.get("units", usual))
            if convert is None:
                warn(f"{heading!r} of {table.path} is left out, as another table has {first!r}.")
            else:
                merged[where] = np.where(np.isnan(values), merged[where], convert(values))
    return found


def _stations(tables: list[Readings], where: str) -> tuple[list[Station], list[Array]]:
    """Return the stations, and that of each reading.

    Names that differ only in case or a last stop, at one position, take their usual spelling.
    """
    counts = Counter[Station]()
    for table in tables:
        for station, count in zip(table.stations, np.bincount(table.station), strict=True):
            counts[station] += count
    usual, spelt = dict[object, Station](), {}
    for station, _ in counts.most_common():
        key = unicodedata.normalize("NFKC", station.name).casefold().rstrip("."), *station[1:]
        spelt[station] = usual.setdefault(key, station)
    places = {place: i for i, place in enumerate(dict.fromkeys(spelt[s] for s in counts))}
    for name, count in Counter(place.name for place in places).items():
        if name and count > 1:
            raise ValueError(f"The station {name!r} has several positions in {where}.")
    columns = [np.array([places[spelt[s]] for s in t.stations])[t.station] for t in tables]
    return list(places), columns


def _axis(times: list[Array]) -> tuple[Array, list[Array]]:
    axis = np.unique(np.concatenate(times, axis=None))
    return axis, [np.searchsorted(axis, part) for part in times]


def _times(tables: list[Readings], columns: list[Array], n_stations: int) -> list[Array]:
    """Return times in UTC, but local days if no station reads twice on one."""
    times, rows = _axis([table.local for table in tables])
    require_memory(len(times) * n_stations / 4, "These dates by stations", "Choose fewer.")
    read = np.zeros((len(times), n_stations), bool)
    for row, column in zip(rows, columns, strict=True):
        read[row, column] = True
    days = times.astype("M8[D]")
    starts = np.unique(days, return_index=True)[1]
    if np.logical_or.reduceat(read, starts).sum() < read.sum():
        return [table.utc for table in tables]
    clocks = np.unique(times - days)
    shared = len(clocks) == 1 and clocks[0] != END_OF_DAY
    return [(times if shared else days.astype(times.dtype))[row] for row in rows]


def _conversion(table: Readings, name: str, units: str) -> Conversion:
    old = table.variables[name][1]
    found = Conversion() if old == units else conversion(old, units, rain=is_rain(name, {}))
    if found is None:
        raise ValueError(f"{table.path} has {name!r} in {old!r}, and another table in {units!r}.")
    if found != Conversion():
        warn(f"{name!r} is converted from {old} to {units}, the units of its first table.")
    return found


def _put(values: Array, row: Array, column: Array, readings: Array) -> tuple[int, int] | None:
    """Enter readings, and return the place of one that another contradicts."""
    clash = np.abs(values[row, column] - readings) > 0
    with np.errstate(invalid="ignore"):
        np.fmax.at(values, (row, column), readings)
    clash |= values[row, column] > readings
    if not clash.any():
        return None
    first, second = (np.broadcast_to(index, readings.shape)[clash][0] for index in (row, column))
    return first, second
