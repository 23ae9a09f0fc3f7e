"""The chain on short, gappy, hourly and dry records, beside a ridge regression.

    python benchmarks/other_records.py RECORDS_FOLDER [--records pnw mast] [--splits main short]

Choices are made with `--splits inner inner-short`, which lie within the main training periods.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from skmsbtm import Downscaler, metrics

SPLITS = ("main", "second", "short", "inner", "inner-short")
SEEDS = 12  # A member keeps its slow errors for weeks, so the figures of one seed are noisy.
# For each of the splits, the training period and the test period.
PERIODS = {
    "pnw": (
        "2004-01-01/2004-02-14 2004-02-15/2004-02-28",
        "2004-01-15/2004-02-28 2004-01-01/2004-01-14",
        "2004-01-25/2004-02-18 2004-02-19/2004-02-28",
        "2004-01-01/2004-01-31 2004-02-01/2004-02-14",
        "2004-01-22/2004-02-14 2004-01-08/2004-01-21",
    ),
    "chile": (
        "1983-01-01/1983-07-01 1983-07-02/1983-07-30",
        "1983-01-01/1983-07-31 1983-08-01/1983-08-29",
        "1983-05-01/1983-07-15 1983-07-16/1983-08-13",
        "1983-01-01/1983-06-10 1983-06-11/1983-07-01",
        "1983-05-20/1983-07-01 1983-04-22/1983-05-19",
    ),
    "mast": (
        "2016-01-10/2017-02-15 2017-02-16/2017-04-30",
        "2016-05-01/2017-04-30 2017-05-01/2017-06-30",
        "2017-03-01/2017-05-31 2017-06-01/2017-06-29",
        "2016-01-10/2016-11-30 2016-12-01/2017-02-15",
        "2016-07-01/2016-09-15 2016-09-16/2016-10-14",
    ),
    "solar": (
        "2013-01-01/2013-12-31 2014-01-01/2014-03-31",
        "2013-07-01/2014-06-30 2014-07-01/2014-12-31",
        "2014-08-01/2014-10-31 2014-11-01/2014-11-29",
        "2013-04-01/2013-12-31 2013-01-01/2013-03-31",
        "2013-06-01/2013-08-31 2013-09-01/2013-09-29",
    ),
    "radar": (
        "2018-05-10/2018-05-15 2018-05-16/2018-05-20",
        "2018-05-15/2018-05-20 2018-05-10/2018-05-14",
        "2018-05-14/2018-05-16 2018-05-17/2018-05-20",
        "2018-05-10/2018-05-13 2018-05-14/2018-05-15",
        "2018-05-14/2018-05-15 2018-05-10/2018-05-13",
    ),
    "trentino": (
        "1996/2000 2001/2002",
        "2001/2003 2004/2005",
        "2003-09-01/2003-11-30 2003-12-01/2003-12-29",
        "1996/1998 1999/2000",
        "1999-03-01/1999-05-31 1999-06-01/1999-06-29",
    ),
}
BOUNDS = {"pr": (0, np.inf), "wind": (0, np.inf), "rsds": (0, np.inf), "hurs": (0, 100)}
MEMBERS = 10
LEAST_VALUES = 5  # that a location needs in training, to be scored


def load(folder, record, split):
    """Return the coarse record, the fine one, and the training and test dates."""
    coarse, fine = (xr.load_dataset(folder / f"{record}_{side}.nc") for side in ("coarse", "fine"))
    periods = PERIODS[record][SPLITS.index(split)].split()
    return coarse, fine, *(fine.sel(time=slice(*p.split("/"))).indexes["time"] for p in periods)


def matrix(array, dates):
    """Return (dates, locations), or of draws (dates, members, locations)."""
    first = [dim for dim in ("time", "sample") if dim in array.dims]
    values = array.sel(time=dates).transpose(*first, *sorted(set(array.dims) - set(first))).values
    return values.reshape(*values.shape[: len(first)], -1).astype(float)


def features(coarse, train):
    """Return every predictor, standardised, at the lags −1 to 1, with the season and the hour."""
    dates, fields = coarse.indexes["time"], []
    for name, array in coarse.items():
        values = np.sqrt(array.clip(0)) if name.startswith("pr") else array
        x = pd.DataFrame(matrix(values, dates), dates)
        x = x.loc[:, x.loc[train].std() > 0]
        x = (x - x.loc[train].mean()) / np.sqrt(x.loc[train].var().mean())
        fields.append(np.where(x.isna(), x.mean(axis=1).fillna(0).values[:, None], x))
    x, rows, steps = np.hstack(fields), np.arange(len(dates)), np.diff(dates.values)
    near = steps < 1.5 * np.median(steps)  # Beside a hole, the step itself stands in.
    angles = 2 * np.pi * np.c_[dates.day_of_year / 365.25, dates.hour / 24, dates.hour / 12]
    lags = [x[rows - np.r_[False, near]], x, x[rows + np.r_[near, False]]]
    return pd.DataFrame(np.hstack([*lags, 3 * np.cos(angles), 3 * np.sin(angles)]), dates)


def ridge(x, y, new, rain):
    """Return draws at `new`. Each location has its own fit; leave-one-out picks one penalty."""
    y, penalties = np.sqrt(y) if rain else y, np.geomspace(1e-2, 1e6, 17)[:, None]
    basis = np.linalg.svd(x, full_matrices=False)[2].T
    x, new = x @ basis, new @ basis
    means = np.empty((len(penalties), len(new), y.shape[1]))
    errors = np.empty((len(penalties), y.shape[1]))
    patterns, kinds = np.unique(np.isfinite(y), axis=1, return_inverse=True)
    for kind, seen in enumerate(patterns.T):
        here, centre = kinds.ravel() == kind, x[seen].mean(0)
        u, s, vt = np.linalg.svd(x[seen] - centre, full_matrices=False)
        level = y[seen][:, here].mean(0)
        z = y[seen][:, here] - level
        for i, weight in enumerate(s / (s**2 + penalties)):
            slopes = weight[:, None] * (u.T @ z)
            leverage = u**2 @ (s * weight) + 1 / seen.sum()
            errors[i, here] = np.mean(((z - (u * s) @ slopes) / (1 - leverage)[:, None]) ** 2, 0)
            means[i][:, here] = level + (new - centre) @ vt.T @ slopes
    best = (errors @ np.isfinite(y).sum(0)).argmin()
    noise = np.random.default_rng(0).standard_normal((len(new), MEMBERS, y.shape[1]))
    draws = means[best][:, None] + np.sqrt(errors[best]) * noise
    return draws.clip(0) ** 2 if rain else draws


def scores(truth, draws, dates):
    """Return the figures of (dates, members, locations)."""
    seen, observed = draws.transpose(0, 2, 1)[np.isfinite(truth)], truth[np.isfinite(truth)]
    variance = (1 + 1 / draws.shape[1]) * seen.var(axis=1, ddof=1).mean()
    result = {
        "CRPS": metrics.crps(truth, draws),
        "spread": np.sqrt(variance / np.mean((seen.mean(axis=1) - observed) ** 2)),
        "q99.9": np.quantile(seen, 0.999),
        "observed": np.quantile(observed, 0.999),
        "largest": seen.max(),
    }
    if (hourly := np.diff(dates.values) == np.timedelta64(1, "h")).any():
        ours, theirs = (np.abs(np.diff(x, axis=0))[hourly] for x in (draws, truth))
        result["steps"] = ours.mean(axis=1)[np.isfinite(theirs)].mean() / np.nanmean(theirs)
    return result


def figures(coarse, fine, train, test):
    """Yield each target's name and figures."""
    first, last = coarse.indexes["time"].get_indexer(test[[0, -1]])
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model = Downscaler().fit(coarse, fine.sel(time=train))
        seconds = time.perf_counter() - start
        days = coarse.isel(time=slice(max(first - 1, 0), last + 2))
        ensembles = [model.sample(days, MEMBERS, seed) for seed in range(SEEDS)]
    x = features(coarse, train)
    for name, array in fine.items():
        keep = np.isfinite(matrix(array, train)).sum(axis=0) >= LEAST_VALUES
        y, truth = (matrix(array, dates)[:, keep] for dates in (train, test))
        each = [scores(truth, matrix(draws[name], test)[..., keep], test) for draws in ensembles]
        ours = pd.DataFrame(each).mean().to_dict()
        ours["CRPS ±"] = np.std([one["CRPS"] for one in each], ddof=1) / np.sqrt(SEEDS)
        draws = ridge(x.loc[train].values, y, x.loc[test].values, name == "pr")
        theirs = metrics.crps(truth, draws.clip(*BOUNDS.get(name, (-np.inf, np.inf))))
        yield name, {"ridge": theirs, "ratio": ours["CRPS"] / theirs, **ours, "seconds": seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--records", nargs="+", choices=PERIODS, default=list(PERIODS))
    parser.add_argument("--splits", nargs="+", choices=SPLITS, default=SPLITS[:3])
    arguments = parser.parse_args()
    for split in arguments.splits:
        rows = {
            f"{record} {name}": row
            for record in arguments.records
            for name, row in figures(*load(arguments.folder, record, split))
        }
        table = pd.DataFrame(rows).T.rename_axis(columns=split)
        print(table.round(3).to_string(na_rep=""))
        print(f"geometric mean of the ratios: {np.exp(np.log(table.ratio).mean()):.3f}\n")


if __name__ == "__main__":
    main()
