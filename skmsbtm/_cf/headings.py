"""What the heading of a table's column says."""

import re
import unicodedata

_PREFIX, _DEGREES = r"((station|site|stn)[ _.]?)?", r"([ _.]?(dd|deg(rees)?))?"
STATION = r"(station|site|gauge)([ _]?(id|name))?|staid|id|name"  # the usual headings
_ROLES = {
    "time": r"time|dates?|datetime|date_time|timestamp|valid_time",
    "year": r"year|yr|yyyy",
    "month": r"month|mon?",
    "day": r"day|dy",
    "hour": r"hour",
    "minute": r"minute",
    "station": rf"{STATION}|(station|site|gauge|stn)([ _.]?(id|name|code|no|number))?"
    r"|staname|sou(id|name)|code",
    "lat": rf"{_PREFIX}lat(itude)?{_DEGREES}",
    "lon": rf"{_PREFIX}(lon(g|gitude)?|lng){_DEGREES}",
}
_LENGTH = r"k?m|(kilo)?met(er|re)s?|ft|feet|foot"
_SEA_LEVEL = r"[ _]?(a\.?(m\.?)?s\.?l\.?|msl|above[ _](mean[ _])?sea[ _]level)"
HEIGHT = rf"{_PREFIX}(elev(ation)?|alt(itude)?|height|hght)"


def title(cell: str) -> tuple[str, str]:
    """Split a heading such as "tas (K)" into the name and the units."""
    found = re.fullmatch(r"(.+?) *[(\[（](.*)[)\]）]", cell)
    return (found[1], found[2]) if found else (cell, "")


def length_units(units: str) -> str:
    """Spell "m a.s.l." and the like as UDUNITS does."""
    found = re.fullmatch(rf"({_LENGTH})\.?({_SEA_LEVEL})?", units.strip().lower())
    return (
        found[1] if found else re.sub(r"(?i)^(us[ _]survey[ _]f(oo|ee)t|us-ft|ftus)$", "ft", units)
    )


def quantity(heading: object) -> tuple[str, str]:
    """Return one name for "Elevation (ft)", "elevation_ft" and "ELEVATION", and any units."""
    name, units = title(unicodedata.normalize("NFKC", str(heading)).strip())
    name = name.lower()
    if found := re.fullmatch(rf"(.+?)(?:[ _.,/]+(?:in[ _])?({_LENGTH}))?({_SEA_LEVEL})?", name):
        name, units = found[1], units or found[2] or ""
    return re.sub(r"\W+", "_", name).strip("_"), length_units(units)


def role(cell: str) -> str | None:
    """Return what a heading stands for, unless it is a variable's."""
    if re.fullmatch(HEIGHT, quantity(cell)[0]):
        return "height"
    name = title(cell)[0].lower()
    return next((key for key, pattern in _ROLES.items() if re.fullmatch(pattern, name)), None)
