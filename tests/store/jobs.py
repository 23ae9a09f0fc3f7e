"""The saved models of whole jobs: projections, long records and new places.

Each has its input in a NetCDF file beside it. To freeze a new format's models, once, run
``python -m tests.store.jobs tests/data/version_N``.
"""

import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from skmsbtm import Downscaler, MultiScaleTransportMap, save
from skmsbtm.datasets import make_terrain, make_weather
from tests import runs
from tests.store import cases

JOBS = ["years", "transferred", "paired-scenario", "unpaired-scenario", "conserving", "linear"]


@cache
def _years():
    coarse, fine = runs.observed()
    fine = fine.assign_coords(orog=make_terrain((4, 4)).variable)
    return Downscaler(random_state=0).fit(coarse, fine)


def fit(name):
    """Return a job's model, and a few days of its input."""
    coarse, fine = runs.observed()
    past, future = runs.run(1996, 2005), runs.run(2081, 2090, 2)
    if name == "paired-scenario":
        model = Downscaler().fit(coarse[["tas", "psl"]], fine[["tasmax", "pr"]].sel(time="2001"))
        return model.adapt(past, scenario=future), future.isel(time=slice(400, 404))
    if name == "unpaired-scenario":
        model = Downscaler().fit_unpaired(past, fine.sel(time="2001"))
        return model.adapt(past, scenario=future), future.isel(time=slice(400, 404))
    if name in ("years", "transferred"):
        model = _years() if name == "years" else _years().transfer(make_terrain((5, 5)))
        return model, coarse.isel(time=slice(200, 204))
    fine = make_weather(24, **runs.SHAPES, random_state=0)[1][["tasmax"]]
    means = runs.block_means(fine)
    estimator = MultiScaleTransportMap(linear=name == "linear")
    model = Downscaler(estimator, conserve=name != "linear").fit(means, fine.isel(time=slice(20)))
    return model, means.isel(time=slice(20, 24))


def results(model, coarse):
    """Return the mean, seeded draws, quantiles, and draws through a row of known values."""
    draws = model.sample(coarse, 3, 0)
    given = draws.isel(sample=2, drop=True).where(draws.lat == draws.lat[1])
    found = {
        "mean": model.predict(coarse),
        "draws": draws,
        "quantiles": model.predict_quantiles(coarse[{"time": [0]}], [0.2, 0.9]),
        "given": model.sample(coarse, 2, 1, given=given),
    }
    return {key: value.to_dataarray().values for key, value in found.items()}


def freeze(folder):
    """Save every case and job with its results, in a folder that must be new."""
    folder.mkdir()
    recorded = {}
    for name in cases.NAMES_2:
        model, recorded[f"{name}/input"] = cases.fit(name)
        found = cases.results(name, model, recorded[f"{name}/input"])
        recorded |= {f"{name}/{key}": value for key, value in found.items()}
        save(model, folder / f"{name}.model")
    for name in JOBS:
        model, coarse = fit(name)
        coarse.to_netcdf(folder / f"{name}.nc", format="NETCDF3_64BIT")
        found = results(model, xr.load_dataset(folder / f"{name}.nc"))
        recorded |= {f"{name}/{key}": value for key, value in found.items()}
        save(model, folder / f"{name}.model")
    np.savez_compressed(folder / "results.npz", **recorded)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        freeze(Path(sys.argv[1]))
