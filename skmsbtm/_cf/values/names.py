"""What a variable's name says of its quantity and its level."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .units import is_rain

_SCREEN = 3.0  # m. Thermometers stand at 1.25 to 2 m, and all count as near the surface.


class Level(NamedTuple):
    """A pressure in "hPa", a height in "m", or without units a level of any other kind."""

    value: float
    units: str = ""

    def matches(self, other: "Level | None") -> bool:
        """Tell whether two levels are one, but for rounding."""
        if other is None or {self.units, other.units} == {"hPa", "m"}:
            return False
        screen = self.units == other.units == "m" and min(self.value, other.value) > 1
        if screen and max(self.value, other.value) <= _SCREEN:
            return True
        return abs(self.value - other.value) <= 1e-4 * abs(self.value)

    @property
    def is_near_surface(self) -> bool:
        """Whether it is a height at which stations measure."""
        return self.units == "m" and self.value <= 10

    def __str__(self) -> str:
        return f"{self.value:g} {self.units}".strip()


# Each row has CMIP's name for a quantity, and then others, in lower case. They are from the CMIP6
# and CORDEX variable tables, ECMWF's parameter database, NOAA PSL's files of the NCEP/NCAR
# reanalysis, CESM's list of CAM history fields, and E-OBS.
_ON_LEVELS = {
    "ta": "t air",
    "tasmax": "",
    "tasmin": "",
    "hus": "q shum",
    "hur": "r rhum relhum",
    "zg": "z hgt gh z3",
    "ua": "u uwnd",
    "va": "v vwnd",
    "wap": "omega",
    "wind": "ws si wspd",
}
_AT_HEIGHTS = {
    ("ta", 2): "tas t2m 2t t2 tg trefht",
    ("tasmax", 2): "tasmax mx2t tx tmax trefhtmx",
    ("tasmin", 2): "tasmin mn2t tn tmin trefhtmn",
    ("hus", 2): "huss sh2 2sh q2 qrefht",
    ("hur", 2): "hurs r2 2r rhrefht",
    ("ua", 10): "uas u10 10u",
    ("va", 10): "vas v10 10v",
    ("wind", 10): "sfcwind si10 10si",
    ("ua", 100): "u100 100u",
    ("va", 100): "v100 100v",
    ("wind", 100): "si100 100si",
}
_WITHOUT_LEVELS = {"psl": "msl slp prmsl mslp", "ps": "sp", "pr": "tp prate rr precip prcp prect"}
_STANDARD_NAMES = {
    "ta": "air_temperature",
    "hus": "specific_humidity",
    "hur": "relative_humidity",
    "zg": "geopotential geopotential_height",
    "ua": "eastward_wind x_wind",
    "va": "northward_wind y_wind",
    "wind": "wind_speed",
    "psl": "air_pressure_at_sea_level air_pressure_at_mean_sea_level",
    "ps": "surface_air_pressure",
}
_SUFFIX = r"(.*?[^\d_])_?(?:(\d+)_?(m|hpa|mb)|(1000|\d{2}[05]|[1-7]0))"
_USUAL_PRESSURE = r"[a-z]+_?(1000|[1-9](00|25|50|75))"
_IN_WORDS = r"(?<![\d.-])(\d+(?:\.\d+)?)[ -]?(?:(m|met(?:re|er)s?)|hpa|mb|mbar|millibars?)\b"


class Name(NamedTuple):
    """A quantity, by CMIP's name if it is a known one, and the level that its labels give."""

    quantity: str
    level: Level | None
    certain: bool = True  # If not, the name gives a number that may be a height or a pressure.

    @classmethod
    def of(cls, name: str, attrs: Mapping[str, Any]) -> "Name":
        """Read a name such as "z500", "ua100m" or "10u", with the help of the long name."""
        name, words = name.lower(), str(attrs.get("long_name", "")).lower()
        found = cls._spelt(name)
        speed = "speed" in words and not re.search(r"component|ward|zonal|\bu\b", words)
        if name == "u10" and speed:  # CESM's U10 is no component.
            return cls("wind", found.level)
        if not (said := re.search(_IN_WORDS, words)):
            return found
        level = Level(float(said[1]), "m" if said[2] else "hPa")
        if found.level is None:  # NCEP's "air" and "uwnd" are at any level.
            return cls(found.quantity, level) if found.quantity in _ON_LEVELS else found
        return found.told(level)

    @classmethod
    def _spelt(cls, name: str) -> "Name":
        if row := _row(_AT_HEIGHTS, name):  # ERA5's u100 is at 100 m, and CESM's at 100 hPa.
            return cls(row[0], Level(row[1], "m"), not re.fullmatch(r"[uv]\d+", name))
        stem, level, certain = name, None, True
        if found := re.fullmatch(_SUFFIX, name):
            stem, certain = found[1], bool(found[3])
            level = Level(float(found[2] or found[4]), "m" if found[3] == "m" else "hPa")
        if level and (row := _row(_AT_HEIGHTS, stem)):  # such as "tmax_2m" or "sfcWind100"
            return cls(row[0], level if certain else Level(level.value, "m"))
        quantity = _row(_ON_LEVELS | _WITHOUT_LEVELS, stem) or stem
        unknown = level is not None and not certain and quantity not in _ON_LEVELS
        if unknown and not re.fullmatch(_USUAL_PRESSURE, name):  # such as "tas_ssp245" or "run10"
            return cls(name, None)
        return cls(quantity, level, certain)

    def told(self, level: Level) -> "Name":
        """Let a description or a coordinate settle the units of the number in the name."""
        settles = self.level and not self.certain and Level(self.level.value).matches(level)
        return Name(self.quantity, level) if settles and level.units else self


def _row(table: Mapping[Any, str], name: str) -> Any:
    return next((key for key, names in table.items() if name in names.split()), None)


def has_levels(name: str, attrs: Mapping[str, Any]) -> bool | None:
    """Tell whether a quantity is measured at levels, as wind is and rain is not, if it is known."""
    quantities = {
        Name.of(name, attrs).quantity,
        _row(_STANDARD_NAMES, str(attrs.get("standard_name"))),
    }
    if quantities & _WITHOUT_LEVELS.keys() or is_rain(name, dict(attrs)):
        return False
    return True if quantities & _ON_LEVELS.keys() else None
