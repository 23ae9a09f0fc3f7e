"""The usual bounded and signed quantities, known by their CF standard name, usual name or units."""

import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._gaussian.support import Bounds
from .units import canonical, conversion, is_rain, ratio

Range: TypeAlias = tuple[float, float]


class Quantity(NamedTuple):
    """Patterns for a standard or long name, and for a whole variable name."""

    title: str
    description: str
    name: str
    share: bool = False  # whether it lies between none and all, or is only never negative


_QUANTITIES = [
    Quantity(
        "Relative humidity", "relative humidity", r"hurs?\w*|rh(?!o)\w*|relhum\w*|r2|hu", True
    ),
    Quantity(
        "A share",
        r"(area|cloud|ice|snow|land|vegetation) (fraction|cover)|ice concentration|albedo",
        r"clt|[tlmh]cc|cld\w*|sic|siconc\w*|ci|aice|icec|snc|snowc|fsno|albedo",
        True,
    ),
    Quantity("Soil water", "volume fraction|volumetric soil", r"swvl\d?", True),
    Quantity(
        "Soil water",
        "(water|moisture) (content )?(in|of) soil|soil (moisture|water)",
        r"mrso\w*|mrsol",
    ),
    Quantity(
        "Humidity",
        "specific humidity|mixing ratio|vapou?r (partial )?pressure|precipitable",
        r"huss?\d*|shum|q2m?|prw|tcwv",
    ),
    Quantity("Wind speed", "wind speed|gust", r"sfcwind\w*|wspd|ws\d*m?|si10|fg|wind_?speed"),
    Quantity(
        "Radiation",
        "(down|up)welling|(solar|thermal|global) radiation( downwards)?$|sunshine",
        r"r[sl][du][st]\w*|ssrd|strd|d[sl]wrf|ghi|qq|sund",
    ),
    Quantity(
        "Snow or ice",
        "(snow|ice) (amount|thickness|depth|water)|thickness of surface snow",
        r"sn[dw]|swe|sithick",
    ),
    Quantity("Discharge", "in river channel|discharge|streamflow|runoff", r"dis\d*|rivo|mrros?"),
    Quantity("Wave height", "wave (significant )?height", r"swh"),
]
_SIGNED = (
    r"anomal|change|differen|tendency|trend|bias|error|component|(east|north)ward"
    r"|\b(net|log|zonal|meridional|vertical)\b|\b[uvw][ -]wind"
)
# Signed quantities that no description above could be mistaken for, and their usual names.
_ALSO_SIGNED = (
    r"vorticity|(con|di)vergence|heat flux|sea (surface height|level)|balance|departure"
    r"|\b(diff|delta)\b"
)
_SIGNED_NAMES = r"[uvw](as?|wnd)?_?\d*m?|10[uv]|wap|omega|tau[uv]|hf[ls]s|zos|ssh|sla"
_TEMPERATURE = (
    r"temperature|dew ?point|\b(temp|t(as?)?(min|max|mean|avg)?\d*|t[gnxs]|[dt]2m|sst|tos)\b"
)
_CELSIUS = -98.0, 95.0  # The ground's extremes lie within these, as do the air's.
_MOST_RAIN, _MOST_WIND = 500.0, 95.0  # mm in a day or a step, and m/s
_BELOW_ZERO = -0.5  # Rounding and interpolation leave small negative amounts.
_WHOLES = {
    "%": 100.0,
    "1": 1.0,
    "fraction": 1.0,
    "0-1": 1.0,
    "(0 - 1)": 1.0,
    "m3 m-3": 1.0,
    "okta": 8.0,
    "oktas": 8.0,
}


def recognize(
    name: str, attrs: Mapping[str, str], largest: float
) -> tuple[str, str | Bounds] | None:
    """Return what a variable is, and its marginal. The `largest` value stands in for lost units."""
    if is_rain(name, dict(attrs)):
        return "Rainfall", "nonnegative"
    spelt, standard, long = _words(name, attrs)
    if re.search(f"{_SIGNED}|index", f"{spelt} {standard} {long}") or "anom" in spelt:
        return None
    units = canonical(attrs.get("units", ""))
    whole = next((end for text, end in _WHOLES.items() if canonical(text) == units), None)
    for quantity in _QUANTITIES:
        by_name = not standard and re.fullmatch(quantity.name, name.lower())
        if by_name or re.search(quantity.description, standard or long):
            if not quantity.share:
                return quantity.title, (0.0, np.inf)
            whole = whole if units else 1.0 if largest < 1.5 else 100.0
            return (quantity.title, (0.0, whole)) if whole else None
    return ("A share", (0.0, 100.0)) if whole == 100 else None


def is_signed(name: str, attrs: Mapping[str, str]) -> bool:
    """Tell whether a variable's labels show that zero is no bound, whatever values it has had.

    An index may be either: that of leaf area is bounded, and that of drought is not.
    """
    words, units = " ".join(_words(name, attrs)), attrs.get("units", "")
    if re.search(f"anom|{_SIGNED}|{_ALSO_SIGNED}", words):
        return True
    if "standard_name" not in attrs and re.fullmatch(_SIGNED_NAMES, name.lower()):
        return True
    # Units go before names, as degree days are described as temperatures but never negative.
    return ratio(units, "K") is not None if units else bool(re.search(_TEMPERATURE, words))


def plausible_range(name: str, attrs: Mapping[str, str]) -> Range:
    """Return the values that weather all but never leaves, in a variable's units."""
    words, units = " ".join(_words(name, attrs)), attrs.get("units", "")
    if re.search(f"anom|{_SIGNED}|index", words):
        return -np.inf, np.inf
    if ratio(units, "K") is not None and (convert := conversion("degC", units)):
        low, high = convert(np.array(_CELSIUS))
        return low, high
    if not units and re.search(_TEMPERATURE, words):
        return -np.inf, _CELSIUS[1]
    if (found := recognize(name, attrs, np.inf)) is None:
        return -np.inf, np.inf
    title, bounds = found
    if not isinstance(bounds, str) and (whole := bounds[1]) and np.isfinite(whole):
        return -0.05 * whole, 2 * whole  # Models overshoot, and air can be supersaturated.
    if title == "Rainfall":
        step = 86_400 if re.search(r"(?i)day|\bd\b|mon", units) else 3_600
        convert = conversion("mm", units, rain=True, seconds=step)
        return _BELOW_ZERO, _MOST_RAIN * convert.scale if convert else np.inf
    speed = ratio("m s-1", units) if title == "Wind speed" else None
    return _BELOW_ZERO, _MOST_WIND * speed if speed else np.inf


def has_traces(name: str, units: str) -> bool:
    """Tell whether a variable may be rain or snow, of which too little to measure is a trace."""
    attrs = {"units": units} if units else {}
    depth = not units or ratio(units, "m") or ratio(units, "kg m-2")
    return is_rain(name, attrs) or bool(depth and not is_signed(name, attrs))


def _words(name: str, attrs: Mapping[str, str]) -> list[str]:
    """Return the name, the standard name and the long name, as lower-case words."""
    texts = name, attrs.get("standard_name", ""), attrs.get("long_name", "")
    return [text.lower().replace("_", " ") for text in texts]
