"""What a variable's units are, by UDUNITS (CF 3.1), and whether it is rain."""

import re
import unicodedata
from functools import cache
from itertools import product
from typing import Any, NamedTuple, cast

from ..._utils.optional import require
from ..._utils.typing import Array

# Spellings that files use, and that UDUNITS lacks or reads as something else: its "mb" is an area.
_DEGREES = r"((deg(ree)?s?\.?|°|o)[ _]?)?"
_SPELLINGS = {
    rf"{_DEGREES}c(elsius|entigrade)?": "degC",
    rf"{_DEGREES}k(elvin)?s?": "K",
    rf"{_DEGREES}f(ahrenheit)?": "degF",
    r"mb|hpa": "hPa",
    r"pa": "Pa",
    r"gpm|m of water( equivalent)?": "m",
    r"\(?0 ?- ?1\)?|fraction|dimensionless": "1",
}
_CAPITALS = r"(?<![A-Z])([CKM]?M|KG|S|D|HR?)(?![A-Z])"
_RAIN = r"precip(?!itable)|(?<![a-z])rain|snowfall|^(pr|tp|rr|prcp|prec[tcl]?|prate) "
DAILY_TOTALS = "mean (interval: 1 day)"  # the cell method of a mean of daily totals (CF 7.3.2)
_ZEROS = {"degC": 273.15, "degF": 459.67}  # in their own degrees, above absolute zero
_CALENDAR_STEPS = {r"\bmonths?\b": (28, 31), r"\b(years?|yr)\b": (360, 366)}  # in days
_GRAVITY, _WATER = "9.80665 m s-2", "1000 kg m-3"


class Conversion(NamedTuple):
    """new = scale · old + offset."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Array) -> Array:
        return values if self == Conversion() else self.scale * values + self.offset


def _spelt(units: str) -> str:
    text = unicodedata.normalize("NFKC", units.replace("˚", "°")).replace("−", "-").strip()
    text = re.sub(r"^\[(.*)\]$", r"\1", text)
    text = re.sub(r"(?i)^tenths? of (?:an? )?(.+)|^(.+?) ?/ ?10$", r"0.1 \1\2", text)
    scaled = re.fullmatch(r"(\d*\.?\d+(?:e-?\d+)?)[ *]*([^\d.].*)", text)
    # UDUNITS drops a temperature's zero from a product, and so reads "0.1 degC" as 0.1 K.
    if scaled and (degree := _spelt(scaled[2])) in _ZEROS and (factor := float(scaled[1])):
        return f"({factor} {degree}) @ {_ZEROS[degree] / factor}"
    text = next((to for old, to in _SPELLINGS.items() if re.fullmatch(old, text.lower())), text)
    if text.isupper():
        text = re.sub(_CAPITALS, lambda found: found[0].lower(), text).replace("DAY", "day")
    text = re.sub(r"(?i)(?<=[/ ])(mon?|mth|month)\b", "month", text)
    # UDUNITS reads "mm/3hr" as a third of a millimetre-hour.
    return re.sub(r"/ ?(\d+) ?([a-z]+)$", r"/(\1 \2)", text).replace("Kg", "kg")


@cache
def _parsed(units: str) -> Any:
    """Return a unit, or None if it is not one."""
    library = require("cf_units", "climate")
    # "degC*10" means tenths of a degree to most who write it, and tens to UDUNITS.
    if (found := re.fullmatch(r"(.*[^*]) ?[*x] ?10+", units)) and _spelt(found[1]) in _ZEROS:
        return None
    try:
        with library.suppress_errors():
            unit = library.Unit(_spelt(units))
    except ValueError:
        return None
    return None if unit.is_unknown() or unit.is_no_unit() or unit.is_time_reference() else unit


def canonical(units: str) -> str:
    """Spell units in one way, so that "mm/day" and "mm d**-1" compare equal."""
    return _spelt(units) if (unit := _parsed(units)) is None else str(unit.definition)


def conversion(old: str, new: str, *, rain: bool = False, seconds: float = 0) -> Conversion | None:
    """Return how to convert, if that is possible.

    Geopotential converts to its height. The mass of `rain` converts to its depth, and its rate to
    the amount in a step of so many `seconds`.
    """
    if canonical(old) == canonical(new):
        return Conversion()
    for word, (least, most) in _CALENDAR_STEPS.items():  # UDUNITS knows only their mean length.
        if rain and least <= seconds / 86_400 <= most:
            old, new = (re.sub(word, f"({seconds} s)", _spelt(units)) for units in (old, new))
    if (source := _parsed(old)) is None or (target := _parsed(new)) is None:
        return None
    powers = product((0, 1, -1), (0, 1, -1) if seconds else (0,))
    bridges = [f"({_WATER})^{a} ({seconds or 1} s)^{b}" for a, b in powers]
    lengths = source.is_convertible("m") or target.is_convertible("m")
    for bridge in [None, *(bridges if rain else (_GRAVITY, f"({_GRAVITY})^-1"))]:
        unit = source if bridge is None else source * _parsed(bridge)
        if (bridge is None or rain or lengths) and unit.is_convertible(target):
            offset = float(unit.convert(0.0, target))
            return Conversion(float(f"{(unit.convert(1e6, target) - offset) / 1e6:.13g}"), offset)
    return None


def ratio(old: str, new: str) -> float | None:
    """Return how many `new` units make an `old` one, if they measure the same."""
    first, second = _parsed(old), _parsed(new)
    known = first is not None and first.is_convertible(second)
    return cast(Conversion, conversion(old, new)).scale if known else None


def is_rain(name: str, attrs: dict[str, Any]) -> bool:
    """Tell whether a variable is an amount or a rate of precipitation."""
    standard = str(attrs.get("standard_name", "unknown"))
    text = f"{name} {standard} {attrs.get('long_name', '')}".lower()
    if re.search(r"anomal|change|differen|index|evap|runoff|melt|\b(pet|eto?|etp)\b", text):
        return False
    if re.search(_RAIN, text):
        return True
    units = str(attrs.get("units", ""))
    speed = ratio(units, "mm s-1") if ratio(units, "kg m-2 s-1") is None else 1
    return standard == "unknown" and speed is not None and speed <= 1


def is_amount(name: str, attrs: dict[str, Any]) -> bool:
    """Tell whether values add up over time, as rain in mm does and its rate does not."""
    units, methods = (str(attrs.get(key, "")) for key in ("units", "cell_methods"))
    if f"time: {DAILY_TOTALS}" in methods:
        return False
    if is_rain(name, attrs) and units:
        return bool(ratio(units, "m") or ratio(units, "kg m-2"))
    return bool(ratio(units, "J m-2") or re.search(r"time: *sum", methods))


def temperature_scale(units: str) -> tuple[str, float]:
    """Return a name for units, the same for kelvin and °C, and their zero in kelvin."""
    name = canonical(units)
    return (canonical("K"), 273.15) if name == canonical("degC") else (name, 0.0)
