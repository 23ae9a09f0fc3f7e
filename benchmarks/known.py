"""Draws given some fine values: their skill at the other cells, in gaps, and their speed.

    python benchmarks/known.py DATA_FOLDER [cells ties gaps speed] [--last 2001]

cells  Iberia, on every fourth test day, with some cells known
ties   Iberia, with tasmax known and tasmin drawn
gaps   weeks that are withheld from stations in Trentino
speed  against free draws, for two simulated targets on 128 × 128 cells, after a fit to 20 years

Choices are made with `--last 2001`, which tests on 2002 to 2005.
"""

import argparse
import itertools
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import other_records
import records
from records import MEMBERS, cells, spread_over_skill

from skmsbtm import Downscaler, metrics
from skmsbtm.datasets import make_weather
from skmsbtm.model_selection import by_step


def known_cells(array):
    """Yield the masks of known cells."""
    land = array.notnull().any("time")
    lat, lon = np.nonzero(land.values)
    points = np.column_stack([array.lat[lat], array.lon[lon]]).astype(float)
    luck = np.random.default_rng(0).permutation(len(points))
    sets = luck < 11, luck < 30, points[:, 1] < -4, luck < 260
    for label, known in zip(["11 cells", "30 cells", "the west", "nine tenths"], sets, strict=True):
        mask = land.copy()
        mask.values[lat, lon] = known
        yield label, mask


def scores(truth, draws):
    """Return the CRPS, and the spread over the skill, at the cells that have a truth."""
    draws = draws.sel(time=truth.time).where(truth.notnull())
    return metrics.crps(cells(truth), cells(draws)), spread_over_skill(cells(truth), cells(draws))


def at_other_cells(folder, last):
    for span, name in itertools.product(["15y", "1y"], ["tasmax", "pr"]):
        coarse, fine, train, test = records.load(folder, span, last)
        model = Downscaler().fit(coarse, fine[[name]].isel(time=train))
        y = fine[name][test[::4]]
        X = by_step(coarse, y)[0]  # It keeps the days either side as predictors.
        free = model.sample(X, MEMBERS, 0)[name]
        for label, known in known_cells(y):
            draws = model.sample(X, MEMBERS, 0, given=y.where(known))[name]
            (crps, spread), (alone, _) = (scores(y.where(~known), x) for x in (draws, free))
            print(f"{span} {name}, {label}: CRPS {crps:.3f} ({alone:.3f} free), {spread = :.2f}")


def ties(folder, last):
    coarse, fine, train, test = records.load(folder, "15y", last)
    model, y = Downscaler().fit(coarse, fine.isel(time=train)), fine.isel(time=test[::4])
    X = by_step(coarse, y)[0]
    for label, given in {"nothing": None, "tasmax": y[["tasmax"]]}.items():
        draws = model.sample(X, MEMBERS, 0, given=given)
        for name in "tasmin", "pr":
            crps, spread = scores(y[name], draws[name])
            print(f"{name} given {label}: CRPS {crps:.3f}, {spread = :.2f}")


def gaps(folder, last):
    """Withhold one week in four: from a quarter of the stations at a time, or from all at once."""
    split = "main" if last == 2005 else "inner"
    coarse, fine, train, test = other_records.load(folder / "records", "trentino", split)
    model, y = Downscaler().fit(coarse, fine.sel(time=train)), fine.sel(time=test)
    X, week = by_step(coarse, y)[0], y.time.copy(data=np.arange(len(test)) // 7)
    turn = y.station.copy(data=np.arange(y.sizes["station"]))
    for label, hidden in {
        "a quarter": (week + turn) % 4 == 0,
        "all": (week + 0 * turn) % 4 == 0,
    }.items():
        draws = model.sample(X, MEMBERS, 0, given=y.where(~hidden))
        ends = (hidden != hidden.shift(time=1))[1:]
        for name, truth in y.items():
            x = draws[name].transpose("time", "sample", "station").values
            truth, seen = truth.transpose("time", "station").values, truth.notnull()
            lost = (hidden & seen).transpose("time", "station").values & ~np.isnan(x[:, 0])
            both = truth[lost][:, None], x.swapaxes(1, 2)[lost][..., None]
            at = ends.values & ~np.isnan(np.diff(truth + x[:, 0], axis=0))
            steps = [np.abs(np.diff(v, axis=0)[at]).mean() for v in (x.swapaxes(1, 2), truth)]
            print(
                f"{name}, {label} withheld: CRPS {metrics.crps(*both):.3f}, spread "
                f"{spread_over_skill(*both):.2f}, steps at the ends {steps[0] / steps[1]:.2f} of "
                "the observed ones"
            )


def speed(folder, last):
    shapes = {"coarse_shape": (16, 16), "fine_shape": (128, 128)}
    coarse, fine = make_weather(7400, **shapes, n_predictors=15, random_state=0)
    fine = fine[["tasmax", "pr"]]
    model = Downscaler().fit(coarse, fine.isel(time=slice(7300)))
    X, y = (side.isel(time=slice(7304, None)) for side in (coarse, fine))
    luck = y.pr.copy(data=np.random.default_rng(0).random(y.pr.shape))

    def seconds(given):
        run = partial(model.sample, X, MEMBERS, 0, given=given)
        return min(timeit.repeat(run, number=1, repeat=2))

    print(f"free draws: {(free := seconds(None)):.1f} s")
    first = luck[0].drop_vars("time")
    for share in 0.01, 0.9:
        masks = {
            "the same each day": first < share,
            "a tenth of them missing each day": (luck < 0.9) & (first < share),
            "others each day": luck < share,
        }
        for label, known in masks.items():
            print(f"{share:.0%} known, {label}: {seconds(y.where(known)) / free:.1f} times as long")


if __name__ == "__main__":
    parts = {"cells": at_other_cells, "ties": ties, "gaps": gaps, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=[*parts])
    parser.add_argument("--last", type=int, default=2005)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        parts[part](arguments.folder, arguments.last)
