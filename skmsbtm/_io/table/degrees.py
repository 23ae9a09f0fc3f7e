"""Latitudes and longitudes as people write them: decimal, or in degrees, minutes and seconds."""

import re
from contextlib import suppress
from functools import partial

import numpy as np

from ..._cf.headings import role, title
from ..._utils.typing import Array
from .text import Cells, numbers

_HEMISPHERES = {"lat": "NS", "lon": "EW"}
_PART = r"(\d+(?:[.,]\d+)?)"
_MARKS = r"""[ :°º˚'′’´`"″”-]"""
_FORMS = (
    rf"{_PART}(?:{_MARKS}+{_PART})?(?:{_MARKS}+{_PART})?{_MARKS}*(?<!-)",
    rf"{_PART} ?(?:D|DEG) ?(?:{_PART} ?(?:M|MIN|') ?)?(?:{_PART} ?(?:SEC|\")? ?)?",
)
_PACKED = r"(\d{2,3})(\d\d)(\d\d)?"  # as in 401530N
# The headings of columns that go on with a position, after its name.
_PIECES = r"min(ute)?s?", r"sec(ond)?s?", r"hem\w*|dir\w*|ns|ew"


def degrees(cells: Cells, heading: str, comma: bool) -> Array:
    """Read positions. A heading such as "lon (°W)" gives the hemisphere of those without one."""
    said = re.fullmatch(
        r"(?:DEG(?:REES?)?\.?|°)?[ _]?(W|S)(?:EST|OUTH)?", title(heading)[1].upper()
    )
    hemispheres = _HEMISPHERES[str(role(heading))]
    sign = -1 if said and said[1] in hemispheres else 1
    read = partial(_position, hemispheres=hemispheres, sign=sign, comma=comma)
    return cells.parsed(lambda found: np.array([read(*cell) for cell in found]))


def _position(line: int, cell: str, hemispheres: str, sign: int, comma: bool) -> float:
    with suppress(ValueError):
        return sign * float(numbers([(line, cell)], comma)[0])
    text = " ".join(cell.upper().replace("−", "-").split()).removeprefix("'")
    text = re.sub(r"(M ?[\d.,]+ ?)S", r"\1", text)  # In 40d15m30s, that is no hemisphere.
    found = re.fullmatch(r"([NSEW]?) ?([+-]?) ?(\d.*?) ?([NSEW]?)", text)
    before, signed, rest, after = found.groups() if found else ("", "", "", "")
    letter = before + after
    forms = [_PACKED] * bool(letter) + list(_FORMS)
    found = next(filter(None, (re.fullmatch(form, rest) for form in forms)), None)
    parts = [float(part.replace(",", ".")) for part in found.groups("0")] if found else []
    proper = letter in ("", *hemispheres) and not (letter and signed == "-")
    whole = all(part % 1 == 0 or not any(parts[i + 1 :]) for i, part in enumerate(parts))
    if not (parts and proper and whole and max(parts[1:]) <= 60):
        raise ValueError(
            f"line {line}: {cell!r} is no {'latitude' if 'N' in hemispheres else 'longitude'}. "
            f"Write it like -40.25, -40:15:00 or 40°15'{hemispheres[1]}"
        )
    if letter:
        sign = -1 if letter in "SW" else 1
    return (-sign if signed == "-" else sign) * (parts[0] + (parts[1] + parts[2] / 60) / 60)


def with_whole_positions(header: list[str], body: Cells) -> tuple[list[str], Cells]:
    """Join positions that go on in other columns, as in lat_deg, lat_min, lat_sec and lat_hem."""
    for axis, letters in _HEMISPHERES.items():
        first = next((i for i, cell in enumerate(header) if role(cell) == axis), None)
        if first is None:
            continue
        patterns = [rf"{axis}[a-z]*[ _.(]*({piece})\)?" for piece in _PIECES]
        patterns[-1] += f"|{'[/_]?'.join(letters)}"
        if "deg" not in header[first].lower():  # Beside a plain "lat", "lat_min" is a minimum.
            patterns = patterns[-1:]
        pieces = [i for p in patterns for i, h in enumerate(header) if re.fullmatch(p, h, re.I)]
        if pieces:
            cells = body[:, first]
            for i in pieces:
                cells = cells.joined("{} {}", body[:, i])
            kept = [i for i in range(len(header)) if i not in pieces]
            header, body = [header[i] for i in kept], body.with_column(first, cells)[:, kept]
    return header, body
