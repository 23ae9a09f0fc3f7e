"""Opening files as Datasets, by what they hold and not by their names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from .._utils.optional import require
from .grib.messages import Field, fields_in
from .netcdf.opening import open_netcdf
from .problems import blaming
from .table.cpt import is_cpt
from .table.tables import DELIMITERS, read_tables

if TYPE_CHECKING:
    from xarray import Dataset

_STORES = ("zarr.json", ".zgroup", ".zarray", ".zmetadata")
_OTHERS = {
    (b"PK\x03\x04",): "a ZIP archive or a workbook. Unpack it, or save the sheet as CSV",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ"): "compressed. Unpack it first",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<HTML"): "a web page. Its download may have failed",
}


def in_short(paths: list[Path]) -> str:
    """Name some files in a message."""
    return f"{paths[0]}" + " and the other files" * (len(paths) > 1)


def open_datasets(
    paths: list[Path], table: Mapping[str, str], placed: bool = True
) -> Iterator[tuple[str, Dataset]]:
    """Open files lazily, and say where each Dataset is from. `table` has units by variable.

    GRIB files are read as one, and so are tables: their records may be divided in any way.
    Unless `placed`, a table may name its stations and give no positions.
    """
    kinds = defaultdict(list)
    for path in paths:
        kinds[kind_of(path)].append(path)
    if rasters := kinds["tiff"]:
        raise ValueError(f"Cannot read fields from {rasters[0]}: a GeoTIFF serves only as places.")
    for path in kinds["netcdf"]:
        yield from ((str(path), dataset) for dataset in open_netcdf(path))
    if gribs := kinds["grib"]:
        yield from ((in_short(gribs), dataset) for dataset in _grib(gribs))
    if tables := kinds["table"]:
        yield from read_tables(tables, table, in_short(tables), placed)


def kind_of(path: Path) -> str:
    """Return "netcdf", which includes Zarr, or "grib", "table" or "tiff"."""
    if path.is_dir():
        if not any((path / name).exists() for name in _STORES):
            raise ValueError(
                f"{path} is a folder, and no Zarr store. For the files in it, quote a glob such "
                f"as '{path / '*.nc'}'."
            )
        return "netcdf"
    with path.open("rb") as file:
        start = file.read(1024)
    if start.startswith((b"CDF", b"\x89HDF", b"GRIB")):
        return "grib" if start.startswith(b"GRIB") else "netcdf"
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):  # also BigTIFF
        return "tiff"
    tabular = Path(path.name.lower().removesuffix(".gz")).suffix in (*DELIMITERS, ".dly")
    tabular = tabular or is_cpt(start.decode(errors="ignore"))
    for marks, what in _OTHERS.items():
        if start.lstrip().startswith(marks) and not (tabular and start.startswith(b"\x1f\x8b")):
            raise ValueError(f"Cannot read {path}: it is {what}.")
    return "table" if tabular else "grib" if b"GRIB" in start else "netcdf"


def _grib(paths: list[Path]) -> list[Dataset]:
    require("cfgrib", "grib")
    from .grib.variables import datasets_from

    fields: list[Field] = []
    for path in paths:
        with blaming(path, "GRIB"):
            fields += fields_in(path)
    return datasets_from(fields)
