"""Opening a file of places."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from .._cf.places import as_dataset
from .._utils.memory import require_memory
from .._utils.optional import require
from .formats import kind_of, open_datasets
from .problems import blaming
from .table.cpt import is_cpt
from .table.ghcn import station_cells
from .table.sites import read_sites, sites_in
from .table.text import read_text

if TYPE_CHECKING:
    from xarray import Dataset


def open_places(path: Path) -> Dataset:
    """Open a GeoTIFF, a table of sites, or any file that fields come in."""
    kind = kind_of(path)
    if kind == "tiff":
        return _geotiff(path)
    table = {}
    if kind == "table" and not is_cpt(text := read_text(path)):
        sites = sites_in(*listed) if (listed := station_cells(text)) else read_sites(path, text)
        if sites is not None:
            return as_dataset(sites)
        table = {"reading": "mm"}  # A wide table's readings are not used, so any units will do.
    datasets = [dataset for _, dataset in open_datasets([path], table)]
    if len(datasets := [dataset for dataset in datasets if dataset.data_vars] or datasets[:1]) > 1:
        raise ValueError(f"{path} has several groups, or kinds of level. Extract the places.")
    return datasets[0]


def _geotiff(path: Path) -> Dataset:
    rioxarray = require("rioxarray", "geotiff")
    with blaming(path, "GeoTIFF"), rioxarray.open_rasterio(path) as raster:
        require_memory(8 * raster.size, f"The raster {path}", "Cut out a region, or coarsen it.")
        placed = not raster.rio.transform().is_identity
        raster = raster.load()
    if not placed:
        raise ValueError(f"{path} does not say where it lies. Save it as a GeoTIFF, with a CRS.")
    return as_dataset(raster)
