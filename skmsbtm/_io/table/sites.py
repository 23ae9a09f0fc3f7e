"""Tables of sites, and what a table of readings says of its stations besides."""

from __future__ import annotations

import csv
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._cf.headings import quantity, title
from ..._cf.space.positions import is_axis
from ..._cf.space.sites import column_role
from ..._utils.optional import require
from ..._utils.typing import Array
from ..._utils.validation import warn
from .columns import has_numbers, is_header
from .degrees import degrees, with_whole_positions
from .text import Cells, cells_from, has_commas, numbers, plain_name

_POSITIONS = ("lat", "lon", "axis")


def _positions(header: list[str]) -> list[int]:
    """Return the columns of positions. Names such as "lat_wgs84" count if no plain ones do."""
    plain = [i for i, cell in enumerate(header) if column_role(cell) in _POSITIONS]
    return plain or [i for i, cell in enumerate(header) if is_axis(quantity(cell)[0], {})]


def read_sites(path: Path, text: str) -> Any:
    """Read a table with positions in columns, as a DataFrame. Return None for a wide table."""
    try:
        header, body = cells_from(
            text, lambda cells: len(_positions(cells)) > 1, "the columns 'lat' and 'lon'"
        )
        return sites_in(*with_whole_positions(header, body))
    except (ValueError, csv.Error) as error:
        if _is_wide(text):
            return None
        cause = str(error).rstrip(".")
        raise ValueError(f"Cannot read {path} as a table of sites: {cause}.") from None


def _is_wide(text: str) -> bool:
    try:
        return cells_from(text, is_header)[1][:, 0].any_match("(?i)lat(itude)?\\b.*")
    except (ValueError, csv.Error):
        return False


def sites_in(header: list[str], body: Cells) -> Any:
    """Return a table's rows as a DataFrame, with positions and covariates as numbers."""
    roles, places = list(map(column_role, header)), _positions(header)
    if len(body.codes) > 1 and body[0, places].all_match(r"\D+"):  # A row of units.
        below, body = body.texts[body.codes[0]], body[1:]
        header = [
            f"{heading} ({units.strip('()[]')})" if units and not title(heading)[1] else heading
            for heading, units in zip(header, below, strict=True)
        ]
    whole = body[:, places].all_match("[^.,]*")
    comma, columns = has_commas([body[:, places]], [body] * whole), list[Any]()
    for i, kind in enumerate(roles):
        cells = body[:, i]
        if kind in ("lat", "lon"):
            columns.append(degrees(cells, header[i], comma))
        elif i in places or kind == "height":
            columns.append(cells.parsed(partial(_numbers, comma=comma, heading=header[i])))
        elif kind is None and (values := static_numbers(cells, comma, header[i])) is not None:
            columns.append(values)
        else:
            columns.append(list(map(plain_name, cells.texts[cells.codes])))
    table = require("pandas", "climate").DataFrame(dict(enumerate(columns)))
    return table.set_axis(header, axis=1)


def _numbers(cells: list[tuple[int, str]], comma: bool, heading: str) -> Array:
    """Read a column. Heights whose only marks are as in 1.250 may have those for thousands."""
    marked = [(line, text) for line, text in cells if re.search(r"\d[.,]\d", text)]
    height = column_role(heading) == "height" and quantity(heading)[1] != "km"
    if height and marked and all(re.fullmatch(r"[1-9][.,]\d{3}", text) for _, text in marked):
        line, text = marked[0]
        raise ValueError(f"line {line}: the height {text!r} may have a mark for thousands. Drop it")
    return numbers(cells, comma)


def static_numbers(cells: Cells, comma: bool, heading: str) -> Array | None:
    """Read a column if it holds numbers. A flaw in it is no error, as nothing may need it."""
    if not has_numbers(cells):
        return None
    try:
        return cells.parsed(partial(_numbers, comma=comma, heading=heading))
    except ValueError as error:
        digits = cells.parsed(lambda found: np.array([text[-1:].isdigit() for _, text in found]))
        if column_role(heading) == "height" or digits.mean() > 0.5:
            warn(f"The column {heading!r} is left out: {error}.")
        return None
