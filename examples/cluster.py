"""Fit and draw on a Dask cluster, here one of two local processes."""

import joblib
import xarray as xr
from distributed import Client

from skmsbtm import Downscaler, MultiScaleTransportMap
from skmsbtm.datasets import load_north_america

if __name__ == "__main__":
    values, xy = load_north_america()
    coords = {"year": range(1860, 2100), "lat": xy[:, 0, 0], "lon": xy[0, :, 1]}
    fine = xr.DataArray(values, coords, list(coords), "tas", {"units": "K"})
    coarse = fine.coarsen(lat=4, lon=4).mean()

    with Client(n_workers=2, host="127.0.0.1", dashboard_address=None):
        with joblib.parallel_config("dask"):
            downscaler = Downscaler(MultiScaleTransportMap(n_jobs=2)).fit(coarse, fine[:10])
        draws = downscaler.sample(coarse[200:].chunk(year=10), 10, random_state=0)
        print(f"Mean of 2060 to 2099: {draws.mean().compute().item():.2f} K")
