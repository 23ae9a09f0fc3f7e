"""A small station network on a slope, and places among it."""

import numpy as np
import xarray as xr

from skmsbtm._cf.variables import field_variables
from skmsbtm._data.alignment import Located
from skmsbtm._data.places import read_places
from skmsbtm._data.training import target_variable

FOOT = 0.3048


def slope(lat, lon):
    """Heights in metres, from which a cell's true position can be told."""
    return 900 + 400 * (lat - 46) + 150 * ((lon + 180) % 360 - 180 + 1)


def _stations(names, seed):
    lat, lon = np.random.default_rng(seed).uniform((45, -2), (47, 0), (len(names), 2)).round(3).T
    coords = {"station": names, "lat": ("station", lat), "lon": ("station", lon)}
    heights = "station", slope(lat, lon).round(), {"units": "m"}
    return xr.Dataset({"elevation": heights}, coords)


def observed(stations):
    time = xr.date_range("2001-01-01", periods=4)
    values = np.random.default_rng(0).normal(size=(4, stations.sizes["station"])).round(2)
    tas = ("time", "station"), values, {"units": "degC"}
    return stations.assign_coords(time=time).assign(tas=tas)


NETWORK = observed(_stations([f"S{i}" for i in range(30)], 0))
SITES = _stations(["007", "Évian", "1e3", "NA", "Le Puy", "Sète", "Agen", "Pau"], 1)
_LAT, _LON = xr.broadcast(
    xr.DataArray(y := np.linspace(47, 45, 11), {"lat": y}),
    xr.DataArray(x := np.linspace(-2, 0, 9), {"lon": x}),
)
TERRAIN = slope(_LAT, _LON).rename("elevation").assign_attrs(units="m")


def origins(y):
    """Describe targets as a fit does, without the fit."""
    targets = map(Located.of, field_variables(y, "fine").values())
    return [
        target_variable(t, t.array.count(t.dims).values.ravel(), t.horizontal, False)
        for t in targets
    ]


def read(places, y=NETWORK):
    return read_places(places, origins(y))[0]


def is_on_slope(found, count, atol=0.6):
    """Assert that so many places were read, each with its own height."""
    assert found.names == ["height"]
    assert len(found.new) == count
    np.testing.assert_allclose(found.new[:, 0], slope(*found.target.points.T), atol=atol)
