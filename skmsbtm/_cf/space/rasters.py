"""Rasters as rioxarray opens them: with bands, and with axes that only their CRS describes."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._utils.optional import require

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# The attributes that have an entry for each band, and their names for one.
_BY_BAND = {
    "long_name": "long_name",
    "units": "units",
    "scales": "scale_factor",
    "offsets": "add_offset",
    "nodatavals": "_FillValue",
}


def bands(raster: DataArray) -> dict[str, DataArray]:
    """Return each band by its description, or as "band_1" and so on."""
    found: dict[str, DataArray] = {}
    if "band" not in raster.dims:
        raster = raster.expand_dims("band")
    for band in raster.transpose("band", ...):
        number, attrs = band["band"].item() if "band" in band.coords else len(found) + 1, {}
        for key, value in band.attrs.items():
            if key in _BY_BAND and np.ndim(value):
                key, value = _BY_BAND[key], value[number - 1 if len(value) > 1 else 0]
            if value is not None:
                attrs[key] = value
        name = attrs.get("long_name") or (number if isinstance(number, str) else f"band_{number}")
        band = band.drop_vars("band", errors="ignore")
        band.attrs = attrs
        found[f"band_{number}" if name in found else name] = band
    return found


def crs_of(attrs: dict[Any, Any]) -> Any:
    """Return the system that a grid mapping spells out as well-known text, or None."""
    pyproj = require("pyproj", "climate")
    with suppress(pyproj.exceptions.CRSError, KeyError):
        return pyproj.CRS.from_wkt(attrs.get("crs_wkt") or attrs["spatial_ref"])
    return None


def with_axes(dataset: Dataset, mapping: str) -> Dataset:
    """Give bare x and y the names and units of their CRS: degrees, metres or feet."""
    if (crs := crs_of(dataset[mapping].attrs)) is None or not {"x", "y"} <= {*dataset.dims}:
        return dataset
    for attrs in crs.to_2d().cs_to_cf():
        axis = attrs["axis"].lower()
        # A raster that is turned against its CRS has its positions in xc and yc.
        name = f"{axis}c" if f"{axis}c" in dataset.coords else axis
        if name in dataset.coords and "units" not in dataset[name].attrs:
            dataset = dataset.assign_coords({name: dataset[name].assign_attrs(attrs).variable})
    return dataset


def vertical_units(attrs: dict[Any, Any]) -> str:
    """Return the units of height that a grid mapping states, if any."""
    axes = crs.axis_info if (crs := crs_of(attrs)) else ()
    return next((axis.unit_name for axis in axes if axis.direction == "up"), "")
