"""The clean fine fields on each kind of grid, as Datasets whose cells have bounds."""

import numpy as np
import pyproj
import xarray as xr

from tests.samples import mercator, pair, projected, stations

HEIGHT = {"standard_name": "height", "units": "m", "positive": "up", "axis": "Z"}
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 50.0,
    "grid_north_pole_longitude": -170.0,
}
# Anticlockwise, in halves of a cell
_CORNERS = {"lat": np.array([-1, -1, 1, 1]), "lon": np.array([-1, 1, 1, -1])}
_UNITS = {"lat": "degrees_north", "lon": "degrees_east"}


def bounded(dataset, name, values, dim="nv"):
    """Give a coordinate bounds."""
    dataset[f"{name}_edges"] = (*dataset[name].dims, dim), values
    dataset[name].attrs["bounds"] = f"{name}_edges"


def with_intervals(array, half, *names):
    dataset = array.to_dataset().copy(deep=True)
    for name in names:
        bounded(dataset, name, dataset[name].values[:, None] + [-half, half])
    return dataset


def regular():
    return with_intervals(pair()[1].assign_coords(height=((), 2.0, HEIGHT)), 0.125, "lat", "lon")


def curvilinear():
    fine = pair()[1]
    lon, lat = np.meshgrid(fine.lon, fine.lat)
    dataset = fine.drop_vars(["lat", "lon"]).rename(lat="y", lon="x").to_dataset()
    for name, centres in ("lat", lat + 0.02 * (lon - 10)), ("lon", lon):
        dataset.coords[name] = ("y", "x"), centres, {"units": _UNITS[name]}
        bounded(dataset, name, centres[..., None] + _CORNERS[name] / 8)
    return dataset


def mesh():
    return curvilinear().stack(cell=["y", "x"], create_index=False).transpose("time", "cell", ...)


def rotated():
    """As in CORDEX: with bounds of the axes, true positions and corners, and a height."""
    fine = pair()[1].rename(lat="rlat", lon="rlon").assign_attrs(grid_mapping="pole")
    fine = fine.assign_coords(
        rlat=fine.rlat.values - 40, rlon=fine.rlon.values - 10, height=((), 2.0, HEIGHT)
    )
    dataset = with_intervals(fine, 0.125, "rlat", "rlon").assign(pole=((), 0, POLE))
    crs = pyproj.CRS.from_cf(POLE)
    turn = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform
    x, y = np.meshgrid(fine.rlon, fine.rlat)
    corners = turn(x[..., None] + _CORNERS["lon"] / 8, y[..., None] + _CORNERS["lat"] / 8)
    for name, centres, vertices in zip(("lon", "lat"), turn(x, y), corners, strict=True):
        dataset.coords[name] = ("rlat", "rlon"), centres, {"units": _UNITS[name]}
        bounded(dataset, name, vertices, "corner")
    return dataset


def on_a_plane():
    return with_intervals(projected(pair()[1], mercator(), (0, 0)), 12_500, "y", "x")


def gauges():
    elevation = ("station", 100 * np.arange(1, 7), {"units": "m"})
    return stations(pair()[1]).assign_coords(elevation=elevation).to_dataset()


def bare(dataset):
    """Keep only what it takes to place the cells, with units as a person might write them."""
    dataset = dataset.copy(deep=True)
    for variable in dataset.variables.values():
        if "grid_mapping_name" not in variable.attrs:
            links = variable.attrs.keys() & {"bounds", "grid_mapping"}
            variable.attrs = {key: variable.attrs[key] for key in links}
    dataset.tas.attrs["units"] = "deg K"
    return dataset


def bounds_of(dataset: xr.Dataset):
    """Return the bounds that a Dataset's horizontal coordinates link to."""
    return {
        name: dataset[coord.attrs["bounds"]].values
        for name, coord in dataset.coords.items()
        if "bounds" in coord.attrs and name != "time"
    }


GRIDS = {grid.__name__: grid for grid in (regular, curvilinear, mesh, rotated, on_a_plane, gauges)}
