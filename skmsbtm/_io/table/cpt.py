"""Stations and grids in the format of IRI's Climate Predictability Tool, from its version 10."""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._utils.optional import require
from ..._utils.typing import Array
from .columns import lone_name
from .dates import intervals
from .layouts import readings_in, stations_at
from .stations import Readings, Series, said_units, time_coords
from .text import Cells, has_commas, numbers

if TYPE_CHECKING:
    from xarray import Dataset

_TAG = re.compile(r"(?i)(?:cpt|cf)[:.](\w+) *= *((?:[^,;\t\"]|(?<=\d),(?=\d))*)")


class _Block(NamedTuple):
    """A line of tags, with those that still hold from before, and the rows under it."""

    line: int
    tags: dict[str, str]
    rows: list[tuple[int, str]]


def is_cpt(text: str) -> bool:
    """Tell the format by its first lines."""
    return bool(re.search(r"(?im)^\W*(xmlns:cpt=|cpt:(nfields?|field)=)", text[:1024]))


def read_cpt(path: Path, text: str, given: Mapping[str, str]) -> list[Readings | Dataset]:
    """Return the readings of each field at stations, and a Dataset for each on a grid."""
    fields = defaultdict(list)
    for block in _blocks(text):
        fields[block.tags.get("field", "")].append(block)
    if not fields:
        raise ValueError("it has no rows under a line of tags such as cpt:nrow")
    found: list[Readings | Dataset] = []
    for name, blocks in fields.items():
        name = next((key for key in given if key.lower() == name.lower()), name)
        name, tags = name or lone_name(path, given), blocks[0].tags
        if {"c", "mode"} & tags.keys():
            raise ValueError("it holds categories' probabilities or modes, and no weather")
        if len({block.tags.get("units") for block in blocks}) > 1:
            raise ValueError(f"the cpt:units of {name!r} change")
        units = tags.get("units", "").removesuffix("_scale")  # as in Celsius_scale
        layout = tags.get("row", "").lower(), tags.get("col", "").lower()
        if layout == ("t", "station"):
            found += [_stations(path, block, name, units, given) for block in blocks]
        elif layout == ("y", "x"):
            found.append(_grid(blocks, name, said_units(path, name, units, given)))
        else:
            raise ValueError(
                f"line {blocks[0].line} needs cpt:row=T and cpt:col=station, or cpt:row=Y and "
                "cpt:col=X"
            )
    return found


def _blocks(text: str) -> list[_Block]:
    blocks: list[_Block] = []
    for number, line in enumerate(text.rstrip("\x1a\0").splitlines(), 1):
        if tags := {key.lower(): value.strip() for key, value in _TAG.findall(line)}:
            blocks.append(_Block(number, (blocks[-1].tags if blocks else {}) | tags, []))
        elif blocks and not re.match(r"(?i)[\s,;\"]*($|#|xmlns:|cpt:T\b)", line):
            blocks[-1].rows.append((number, line))
    return [block for block in blocks if block.rows or "nrow" in block.tags]


def _cells(block: _Block) -> tuple[Cells, Cells]:
    """Return a block's headings and its rows, which start with their labels."""
    if not all(block.tags.get(key, "").isdigit() for key in ("nrow", "ncol")):
        raise ValueError(f"line {block.line} lacks cpt:nrow or cpt:ncol")
    if len(block.rows) < 2:
        raise ValueError(f"line {block.line} has no rows under it. The file may be truncated")
    width, rows = int(block.tags["ncol"]) + 1, list[tuple[int, list[str]]]()
    delimiter = next((mark for mark in "\t;," if mark in block.rows[1][1].strip()), " ")
    for number, line in block.rows:
        line = line.strip() if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        while cells and not cells[-1].strip() and (len(cells) > width or not rows):
            cells.pop()
        if not rows:  # The corner may be left out.
            cells = [""] * (len(cells) == width - 1 and bool(cells[0].strip())) + cells
        elif cells[0].lower().startswith("cpt:"):
            cells += [""] * (width - len(cells))
        if len(cells) != width:
            raise ValueError(f"line {number} lacks the {width - 1} values that cpt:ncol promises")
        rows.append((number, cells))
    table = Cells.of(rows)
    return table[0, 1:], table[1:]


def _values(block: _Block, cells: Cells, name: str, units: str, comma: bool) -> Array:
    """Read a block's numbers, with NaN for its code."""
    if len(cells.codes) < int(block.tags["nrow"]):
        raise ValueError(
            f"line {block.line} promises {block.tags['nrow']} rows, but {len(cells.codes)} follow. "
            "The file may be truncated"
        )
    values = readings_in(cells, name, units, comma)
    code = block.tags.get("missing", "")
    missing = numbers([(block.line, code)], "," in code)[0]
    return np.where(np.isclose(values, missing, rtol=1e-6, atol=0), np.nan, values)


def _stations(
    path: Path, block: _Block, name: str, units: str, given: Mapping[str, str]
) -> Readings:
    names, body = _cells(block)
    labels = [text.lower() for text in body.texts[body.codes[:, 0]]]
    rows = {label[4:]: body[i, 1:] for i, label in enumerate(labels) if label.startswith("cpt:")}
    dated = body[~body[:, 0].matching("(?i)cpt:.*")]
    axes = {"lat": rows["y"], "lon": rows["x"]} if {"x", "y"} <= rows.keys() else {}
    comma = has_commas(list(axes.values()), [dated[:, 1:]])
    stations = stations_at(names.texts[names.codes], axes, comma)
    series = Series(_values(block, dated[:, 1:], name, given.get(name, units), comma), units)
    starts, ends = dated[:, 0].parsed(intervals).T[..., None]
    statics = {}
    if "elev" in rows and rows["elev"].any_match(r".*\d.*"):
        statics["elevation"] = rows["elev"].parsed(partial(numbers, comma=comma))
    station = np.arange(len(stations))
    return Readings(path, stations, station, starts, starts, {name: series}, statics, ends)


def _grid(blocks: list[_Block], name: str, units: str) -> Dataset:
    fields, grids = [], []
    for block in blocks:
        lon, body = _cells(block)
        comma = has_commas([lon, body[:, 0]], [body])
        grids.append([axis.parsed(partial(numbers, comma=comma)) for axis in (body[:, 0], lon)])
        fields.append(_values(block, body[:, 1:], name, units, comma))
        if np.isnan(np.concatenate(grids[-1])).any():
            raise ValueError(f"the grid under line {block.line} lacks a position")
        if not all(map(np.array_equal, grids[0], grids[-1])):
            raise ValueError(f"line {block.line} starts another grid of {name!r}")
        if "t" not in block.tags:
            raise ValueError(f"line {block.line} lacks the date, cpt:T")
    starts, ends = intervals([(block.line, block.tags["t"]) for block in blocks]).T
    if len(np.unique(starts)) < len(starts):
        raise ValueError(f"it has several fields of {name!r} for one date. Keep one level or lead")
    coords = time_coords(starts, ends) | {
        "lat": ("lat", grids[0][0], {"units": "degrees_north"}),
        "lon": ("lon", grids[0][1], {"units": "degrees_east"}),
    }
    attrs = {"units": units, "long_name": blocks[0].tags.get("standard_name", "").replace("_", " ")}
    field = ("time", "lat", "lon"), np.array(fields), {k: v for k, v in attrs.items() if v}
    return require("xarray", "climate").Dataset({name: field}, coords)
