"""Draws at stations that the fit never saw, and a transfer to a large grid.

    python benchmarks/places.py RECORDS_FOLDER [--records trentino pnw] [--splits main]
    python benchmarks/places.py RECORDS_FOLDER --grid 1000

A fifth of the stations is left out at a time. Choices are made with `--splits inner`.
"""

import argparse
import resource
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from other_records import MEMBERS, SEEDS, SPLITS, load, matrix, scores
from scipy.ndimage import gaussian_filter
from sklearn.metrics.pairwise import haversine_distances

from skmsbtm import Downscaler

FOLDS = 5
LEAST_VALUES = 20  # that a station needs in training


def usable(fine, train):
    """Return the stations that have a height and a record, shuffled."""
    counts = fine.sel(time=train).to_dataarray().count("time").max("variable")
    fine = fine.isel(station=((fine.altitude > -100) & (counts >= LEAST_VALUES)).values)
    return fine.isel(station=np.random.default_rng(0).permutation(fine.sizes["station"]))


def habit(draws, old, new, rain):
    """What people do today: inverse squared distance from eight stations, with 6.5 K per km."""
    has = np.isfinite(draws[0, 0])
    draws, old = draws[..., has], old.isel(station=has)
    points = (np.radians(np.c_[side.lat, side.lon]) for side in (old, new))
    distance = (6371 * haversine_distances(*points)).clip(0.1)
    weights = np.where(distance <= np.sort(distance, axis=0)[7], distance**-2.0, 0)
    lapse = 0 if rain else 6.5e-3
    carried = (draws + lapse * old.altitude.values) @ (weights / weights.sum(axis=0))
    return carried - lapse * new.altitude.values


def figures(coarse, fine, train, test):
    """Yield each target's name and figures."""
    fine = usable(fine, train)
    first, last = coarse.indexes["time"].get_indexer(test[[0, -1]])
    days = coarse.isel(time=slice(max(first - 1, 0), last + 2))
    fold = np.arange(fine.sizes["station"]) % FOLDS
    shape = SEEDS, len(test), MEMBERS, len(fold)
    ours, theirs = ({name: np.empty(shape, np.float32) for name in fine} for _ in range(2))
    reported = []
    for k in range(FOLDS):
        old, new = fine.isel(station=fold != k), fine.isel(station=fold == k)
        model = Downscaler().fit(coarse, old.sel(time=train))
        moved = model.transfer(xr.Dataset(coords=new.drop_vars("time").coords))
        reported.append(moved.skill_)
        for seed in range(SEEDS):
            there, here = (m.sample(days, MEMBERS, FOLDS * seed + k) for m in (model, moved))
            for name in fine:
                ours[name][seed][..., fold == k] = matrix(here[name], test)
                draws = habit(matrix(there[name], test), old, new, name == "pr")
                theirs[name][seed][..., fold == k] = draws
    own = Downscaler().fit(coarse, fine.sel(time=train)).sample(days, MEMBERS, 0)
    for name, array in fine.items():
        trained = matrix(own[name], test)
        truth = np.where(np.isfinite(trained[:, 0]), matrix(array, test), np.nan)
        each = pd.DataFrame([scores(truth, draws, test) for draws in ours[name]])
        row = {
            "habit": np.mean([scores(truth, draws, test)["CRPS"] for draws in theirs[name]]),
            "CRPS": each.CRPS.mean(),
            "one seed ±": each.CRPS.std(),
            "spread": each.spread.mean(),
            "if trained": scores(truth, trained, test)["CRPS"],
            "skill_": np.mean([skill[name]["crps"] for skill in reported]),
        }
        if name == "pr":
            drawn, seen = ours[name][0].swapaxes(1, 2)[np.isfinite(truth)], truth[truth >= 0]
            row |= {"dry": (drawn == 0).mean(), "observed dry": (seen == 0).mean()}
            row |= {"mean over observed": drawn.mean() / seen.mean()}
        yield name, row


def terrain(fine, size):
    """Return simulated mountains over the stations' domain."""
    noise = np.random.default_rng(0).standard_normal((size, size))
    relief = sum(gaussian_filter(noise, size / k) / k**1.7 for k in (25, 60, 150))
    height = (1100 + 450 * relief / relief.std()).clip(70)
    axes = {
        k: np.linspace(fine[k].min().item(), fine[k].max().item(), size) for k in ("lat", "lon")
    }
    attrs = {"standard_name": "surface_altitude", "units": "m"}
    return xr.Dataset({"orog": (("lat", "lon"), height, attrs)}, axes)


def large(coarse, fine, train, test, size):
    """Print the cost of a transfer to size × size cells, and of draws there."""
    model = Downscaler().fit(coarse, fine.sel(time=train))
    days, places = coarse.sel(time=test[:4]), terrain(fine, size)

    def timed(title, work):
        start = time.perf_counter()
        result = work()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        print(f"{title}: {time.perf_counter() - start:.0f} s, peak {peak:.2f} GB", flush=True)
        return result

    moved = timed(f"{len(fine)} targets to {size**2:,} cells", lambda: model.transfer(places))
    timed("4 days, 2 members", lambda: moved.sample(days, 2, 0))
    timed("with the gauges", lambda: moved.sample(days, 2, 0, given=fine.sel(time=test[:4])))
    timed("their mean", lambda: moved.predict(days))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--records", nargs="+", default=["trentino", "pnw"])
    parser.add_argument("--splits", nargs="+", choices=SPLITS, default=["main"])
    parser.add_argument("--grid", type=int, help="cells along each side, for the first record")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.grid:
        return large(*load(arguments.folder, arguments.records[0], "main"), arguments.grid)
    for split in arguments.splits:
        rows = {
            f"{record} {name}": row
            for record in arguments.records
            for name, row in figures(*load(arguments.folder, record, split))
        }
        print(pd.DataFrame(rows).T.rename_axis(columns=split).round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
