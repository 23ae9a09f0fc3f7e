"""Reading the tables of one side, whatever their forms, and writing a long table."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._cf.headings import role
from ..._cf.time.time_axes import END, START
from ..._cf.values.units import ratio
from ..._utils.typing import Array
from ..._utils.validation import warn
from .columns import is_header, is_list
from .cpt import is_cpt, read_cpt
from .degrees import with_whole_positions
from .ghcn import is_ghcn, read_ghcn, station_cells
from .layouts import read_layout
from .lists import StationList, with_places
from .stations import Readings, merged, said_units
from .text import FORMULA, cells_from, read_text

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}  # as written; any of them is read


def read_tables(
    paths: list[Path], given: Mapping[str, str], where: str, placed: bool = True
) -> list[tuple[str, Dataset]]:
    """Return each grid, and all stations as one, with where they are from.

    `given` has the variables' units. Unless `placed`, stations may lack positions.
    """
    tables, lists, found = [], [], []
    for path in paths:
        for part in _parts(path, given):
            if isinstance(part, Readings):
                for name, series in part.variables.items():
                    units = said_units(path, name, series.units, given)
                    part.variables[name] = series._replace(units=units)
                tables.append(part)
            elif isinstance(part, StationList):
                lists.append(part)
            else:
                found.append((str(path), part))
    if lists and not tables:
        raise ValueError(
            f"{lists[0].path} lists stations, but has no column 'time' or 'date'. Give the "
            "readings beside it."
        )
    names = [name for table in tables for name in table.variables]
    names = list(dict.fromkeys(names + [str(key) for _, grid in found for key in grid]))
    if unknown := given.keys() - set(names):
        raise ValueError(f"--table names {sorted(unknown)}, but {where} holds {names}.")
    if tables:
        found.append((where, merged([with_places(t, lists, placed) for t in tables], given, where)))
    return found


def _parts(path: Path, given: Mapping[str, str]) -> Iterator[Readings | StationList | Dataset]:
    text = read_text(path)
    try:
        if is_cpt(text):
            yield from read_cpt(path, text, given)
            _check_end(path, text, text[-2000:].split())
        elif is_ghcn(text):
            yield from read_ghcn(path, text, given)
        elif listed := station_cells(text):
            yield StationList(path, *listed)
        else:
            header, body = with_whole_positions(*cells_from(text, is_header))
            if is_list(header):
                yield StationList(path, header, body)
            else:
                yield read_layout(path, header, body, given)
                _check_end(path, text, body.texts[body.codes[-100:, -1]].tolist())
    except (ValueError, csv.Error) as error:
        cause = str(error).rstrip(".")
        raise ValueError(f"Cannot read {path} as a table of stations: {cause}.") from None


def _check_end(path: Path, text: str, last: list[str]) -> None:
    """Tell of a file that stops within a number, by the `last` cells of its kind."""
    if text[-1] not in "\r\n\x1a" and len(last[-1]) < np.median(list(map(len, last))):
        warn(f"{path} may be truncated: it ends in the short cell {last[-1]!r}, and in no newline.")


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
