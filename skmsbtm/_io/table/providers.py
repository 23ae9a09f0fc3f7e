"""The habits of those who publish station data: units, codes for missing, and quality flags."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._cf.values.quantities import plausible_range
from ..._cf.values.units import Conversion, conversion
from ..._utils.typing import Array
from .stations import Series
from .text import Cells


class Element(NamedTuple):
    """How a provider writes one quantity."""

    long_name: str
    units: str
    scale: float = 1  # the size of a written 1, in those units
    step: float = 0  # what every written number is a multiple of, if that is known
    missing: tuple[float, ...] = (-9999,)
    true_if: str = "(?!)"  # the flags under which such a code is a reading after all
    carry: float = 0  # what has been dropped from numbers below a tenth of it


class Provider(NamedTuple):
    """A kind of file. Its patterns are for whole headings or cells."""

    name: str
    source: str
    elements: Mapping[str, Element]  # by heading
    keys: tuple[str, ...]  # the headings that it always has
    marks: str  # headings that only this provider has
    ids: str  # the stations' identifiers, which tell it where those headings are lacking
    flags: str  # the heading of an element's flags
    failed: str  # the flags of a reading that failed the provider's checks
    unused: str  # other headings, which hold no weather
    order: tuple[str, ...] = ()  # first headings that tell it from others whose numbers fit too


def _ghcn(
    name: str, source: str, order: tuple[str, ...] = (), **forms: tuple[str, float, float]
) -> Provider:
    """Describe a form of GHCN-Daily by the units, scale and step of each kind of element."""
    elements = {
        "TMAX": Element("maximum temperature", *forms["temperature"]),
        "TMIN": Element("minimum temperature", *forms["temperature"]),
        "TAVG": Element("mean temperature", *forms["temperature"]),
        "TOBS": Element("temperature at the time of observation", *forms["temperature"]),
        "PRCP": Element("precipitation", *forms["rain"]),
        "SNOW": Element("snowfall", *forms["snow"]),
        "SNWD": Element("snow depth", *forms["snow"]),
        "AWND": Element("mean wind speed", *forms["wind"]),
    }
    return Provider(
        name,
        source,
        elements,
        keys=("STATION", "DATE"),
        marks="(TMAX|TMIN|TAVG|TOBS|SNOW|SNWD|AWND)_ATTRIBUTES",
        ids=r"(GHCND:)?[A-Z]{2}[01CEMNPRSW][\w-]{4}\w{3}\d",
        flags="{}_ATTRIBUTES",
        failed="[^,]*, *[A-Z].*",  # They are of measurement, quality, source and time.
        unused=r".*_ATTRIBUTES|W[TV]\d\d|S[NX]\d\d|[A-Z]{3}[A-Z\d]",
        order=order,
    )


GHCN = _ghcn(
    "GHCN-Daily, in tenths",
    "NOAA NCEI, readme.txt of GHCN-Daily, section III",
    order=("STATION", "DATE", "LATITUDE", "LONGITUDE", "ELEVATION", "NAME"),
    temperature=("degC", 0.1, 1),
    rain=("mm", 0.1, 1),
    snow=("mm", 1, 1),
    wind=("m s-1", 0.1, 1),
)
_ONLINE = "NOAA NCEI, GHCN-Daily documentation of Climate Data Online"
PROVIDERS = (
    Provider(
        "GSOD",
        "NOAA NCEI, readme.txt of the Global Surface Summary of the Day",
        {
            "TEMP": Element("mean temperature", "degF", missing=(9999.9,)),
            "MAX": Element("maximum temperature", "degF", missing=(9999.9,)),
            "MIN": Element("minimum temperature", "degF", missing=(9999.9,)),
            "DEWP": Element("dew point", "degF", missing=(9999.9,)),
            "SLP": Element("sea level pressure", "hPa", missing=(9999.9,)),
            # Unlike the readme, the CSV files write 1010.2 as 010.2, and a gap as 999.9 with a
            # count of no observations.
            "STP": Element(
                "station pressure", "hPa", missing=(999.9, 9999.9), true_if=r"[1-9].*", carry=1000
            ),
            "VISIB": Element("visibility", "mile", missing=(999.9,)),
            "WDSP": Element("mean wind speed", "knot", missing=(999.9,)),
            "MXSPD": Element("maximum sustained wind speed", "knot", missing=(999.9,)),
            "GUST": Element("maximum gust", "knot", missing=(999.9,)),
            "PRCP": Element("precipitation", "inch", missing=(99.99,)),
            "SNDP": Element("snow depth", "inch", missing=(999.9,)),
        },
        keys=("STATION", "DATE"),
        marks="FRSHTT|(TEMP|DEWP|MAX|MIN|WDSP)_ATTRIBUTES",
        ids=r"[A\d]?\d{10}",  # A spreadsheet drops a leading zero.
        flags="{}_ATTRIBUTES",
        failed="(?!)",
        unused=".*_ATTRIBUTES|FRSHTT",
    ),
    GHCN,
    _ghcn(
        "GHCN-Daily, metric",
        _ONLINE,
        temperature=("degC", 1, 0.1),
        rain=("mm", 1, 0.1),
        snow=("mm", 1, 0.1),
        wind=("m s-1", 1, 0.1),
    ),
    _ghcn(
        "GHCN-Daily, standard",
        _ONLINE,
        temperature=("degF", 1, 1),
        rain=("inch", 1, 0.01),
        snow=("inch", 1, 0.1),
        wind=("mile h-1", 1, 0.01),
    ),
    Provider(
        "ECA&D",
        "European Climate Assessment & Dataset, the preamble of each daily file",
        {
            "TX": Element("maximum temperature", "degC", 0.1, 1),
            "TN": Element("minimum temperature", "degC", 0.1, 1),
            "TG": Element("mean temperature", "degC", 0.1, 1),
            "RR": Element("precipitation", "mm", 0.1, 1),
            "PP": Element("sea level pressure", "hPa", 0.1, 1),
            "HU": Element("relative humidity", "%", 1, 1),
            "CC": Element("cloud cover", "oktas", 1, 1),
            "SD": Element("snow depth", "cm", 1, 1),
            "SS": Element("sunshine", "h", 0.1, 1),
            "QQ": Element("global radiation", "W m-2", 1, 1),
            "FG": Element("mean wind speed", "m s-1", 0.1, 1),
            "FX": Element("maximum gust", "m s-1", 0.1, 1),
            "DD": Element("wind direction", "degree", 1, 1),
        },
        keys=("STAID|SOUID", "DATE"),
        marks="SOUID|Q_[A-Z]{2}",
        ids="(?!)",
        flags="Q_{}",
        failed=r"[19]([.,]0*)?",  # suspect, or missing
        unused="Q_[A-Z]{2}",
    ),
)


def providers_of(header: list[str], ids: Cells) -> list[Provider]:
    """Return the rows that a table of daily readings may be from. All are of one provider."""
    upper = [cell.upper() for cell in header]

    def has(pattern: str, cells: list[str]) -> bool:
        return any(re.fullmatch(pattern, cell) for cell in cells)

    marked = [
        row
        for row in PROVIDERS
        if all(has(key, upper) for key in row.keys) and has(row.marks, upper)
    ]
    # People keep the identifiers in tables of their own, but seldom the capitals.
    return marked or [
        row
        for row in PROVIDERS
        if all(has(key, header) for key in row.keys) and row.elements.keys() & {*header}
        if ids.all_match(row.ids)
    ]


def cleaned(provider: Provider, heading: str, values: Array, flags: Cells | None) -> Array:
    """Put NaN for an element's codes and its failed readings."""
    element = provider.elements[heading]
    gaps = np.isin(values, element.missing)
    if flags is not None:
        gaps = (gaps & ~flags.matching(element.true_if)) | flags.matching(provider.failed)
    values = np.where(gaps, np.nan, values)
    return values + element.carry * (values < element.carry / 10)


def fitting(
    rows: list[Provider], header: list[str], values: Mapping[str, Array]
) -> Provider | None:
    """Return the row whose units the numbers are in, if they and the header leave no doubt."""
    rows = [row for row in rows if all(_fits(row.elements[k], v) for k, v in values.items())]
    upper = tuple(cell.upper() for cell in header)
    rows = [row for row in rows if row.order and upper[: len(row.order)] == row.order] or rows
    return rows[0] if len(rows) == 1 else None


def _fits(element: Element, values: Array) -> bool:
    if not element.step or not (values := values[np.isfinite(values)]).size:
        return True
    steps, scaled = values / element.step, values * element.scale
    low, high = plausible_range("", {"long_name": element.long_name, "units": element.units})
    odd = np.mean((scaled < low) | (scaled > high))
    return bool(odd < 0.1 and np.abs(steps - steps.round()).max() < 1e-3)


def in_units(element: Element, values: Array, said: str) -> Series:
    """Undo the tenths, unless the user has `said` that the numbers are in other units."""
    if said and conversion(element.units, said, rain=True, seconds=86_400) != Conversion():
        written = element.units if element.scale == 1 else f"{element.scale} {element.units}"
        same = conversion(written, said, rain=True, seconds=86_400) == Conversion()
        return Series(values, said if same else written, element.long_name)
    return Series(values / (1 / element.scale), said or element.units, element.long_name)
