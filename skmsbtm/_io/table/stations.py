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
from ..._cf.values.quantities import plausible_range
from ..._cf.values.sentinels import refuse_implausible, refuse_sentinels
from ..._cf.values.units import Conversion, canonical, conversion, is_rain
from ..._utils.memory import require_memory
from ..._utils.optional import require
from ..._utils.typing import Array
from ..._utils.validation import warn
from .dates import END_OF_DAY

if TYPE_CHECKING:
    from xarray import Dataset

_NEAR = 0.02  # degrees, by which two surveys of one station may differ


class Station(NamedTuple):
    """A place of measurement. Its name may be empty, or else its position infinite."""

    name: str
    lat: float = np.inf  # NaN would not equal itself.
    lon: float = np.inf

    def is_near(self, other: Station) -> bool:
        east = (self.lon - other.lon + 180) % 360 - 180
        return self[1:] == other[1:] or (abs(self.lat - other.lat) < _NEAR and abs(east) < _NEAR)


class Series(NamedTuple):
    """A variable's readings."""

    values: Array
    units: str
    long_name: str = ""  # A provider's elements have one.


class Readings(NamedTuple):
    """What a table holds. Its arrays broadcast against each other."""

    path: Path
    stations: list[Station]
    station: Array  # a position in `stations`
    local: Array  # the time as it is written
    utc: Array
    variables: dict[str, Series]
    statics: dict[str, Array]  # a value for each station, by heading
    ends: Array | None = None  # of the readings' intervals, or NaT, where a table gives them
    key: str = ""  # the heading over the stations' names


def name_key(name: str) -> str:
    """Return what a name has in common with its spellings in another case, or with a last stop."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def said_units(path: Path, name: str, units: str, given: Mapping[str, str]) -> str:
    """Return the units that --table gives a variable, or else its file's."""
    if units and canonical(units) != canonical(given.get(name, units)):
        warn(f"{path} has {name!r} in {units}, but --table says {given[name]}, which is used.")
    return given.get(name, units)


def time_coords(starts: Array, ends: Array) -> dict[str, Any]:
    """Return the times, with bounds if each has its end."""
    if np.isnat(ends).any():
        return {"time": starts}
    bounds = ("time", "bnds"), np.column_stack([starts, ends])
    return {"time": ("time", starts, {"bounds": "time_bnds"}), "time_bnds": bounds}


def merged(tables: list[Readings], given: Mapping[str, str], where: str) -> Dataset:
    """Put all readings on common dates and stations. `given` has units by variable."""
    names = list(dict.fromkeys(name for table in tables for name in table.variables))
    stations, columns = _stations(tables, where)
    times, rows = _axis(_times(tables, columns, len(stations)))
    n_values = (1 + len(names)) * len(times) * len(stations)
    require_memory(n_values, "These dates by stations", "Choose fewer.")
    variables = {}
    for name in names:
        _, units, long_name = next(t.variables[name] for t in tables if name in t.variables)
        values = np.full((len(times), len(stations)), np.nan)
        for table, row, column in zip(tables, rows, columns, strict=True):
            if name in table.variables:
                readings = _converted(table, name, units)
                if (clash := _put(values, row, column, readings)) is not None:
                    station = stations[clash[1]]
                    raise ValueError(
                        f"{name!r} has two values for {times[clash[0]]} at "
                        f"{station.name or station[1:]}. One is in {table.path}."
                    )
        if long_name and name not in given and len(names) > 1 and np.isnan(values).all():
            continue  # A provider lists its elements whether or not they were measured.
        if not units:
            warn(f"{where} is taken to hold {name!r}, in unknown units. Say --table NAME=UNITS.")
        attrs = {"units": units, "long_name": long_name}
        variables[name] = ("time", "station"), values, {k: v for k, v in attrs.items() if v}
    labels, lat, lon = map(np.array, zip(*stations, strict=True))
    ends = np.full_like(times, np.datetime64("NaT", "s"))
    for table, row in zip(tables, rows, strict=True):
        if table.ends is not None:
            ends[row] = table.ends
    coords = time_coords(times, ends)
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

    Names that differ only in case or a last stop, at about one position, take their usual
    spelling and position.
    """
    counts = Counter[Station]()
    for table in tables:
        for station, count in zip(table.stations, np.bincount(table.station.ravel()), strict=True):
            counts[station] += count
    usual, spelt = dict[object, list[Station]](), {}
    for station, _ in counts.most_common():
        namesakes = usual.setdefault(name_key(station.name) or station, [])
        namesakes.append(station)
        spelt[station] = next(filter(station.is_near, namesakes))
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


def _converted(table: Readings, name: str, units: str) -> Array:
    values, old, long_name = table.variables[name]
    found = Conversion() if old == units else conversion(old, units, rain=is_rain(name, {}))
    if found is None:
        raise ValueError(
            f"{table.path} has {name!r} in {repr(old) if old else 'unknown units'}, and another "
            f"table in {repr(units) if units else 'unknown units'}."
            + " Say --table NAME=UNITS."
            * (not old or not units)
        )
    if found != Conversion():  # Once it is converted, a code for missing no longer looks like one.
        plausible = plausible_range(name, {"units": old, "long_name": long_name})
        for refuse in refuse_implausible, refuse_sentinels:
            refuse(values, f"{name!r} of {table.path}", plausible)
        warn(f"{name!r} is converted from {old} to {units}, the units of its first table.")
    return found(values)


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
