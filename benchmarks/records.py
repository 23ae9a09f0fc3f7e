"""The chain on whole years of Iberian weather, beside a ridge regression and a network.

    python benchmarks/records.py DATA_FOLDER [--spans 1y 3y] [--peers] [--noise]

The test days are 2006 to 2009. Choices are made with `--last 2001`, which tests on 2002 to 2005.
"""

import argparse
import copy
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from skmsbtm import Downscaler, MultiScaleTransportMap, metrics

YEARS = {"40d": 15, "1y": 1, "3y": 3, "15y": 15}
MEMBERS = 10


def load(folder, span, last):
    """Return both records, and the positions of the training and the test days."""
    coarse, fine = (
        xr.load_dataset(folder / f"iberia_year_{name}.nc").sel(time=slice(None, "2010-01-01"))
        for name in ("coarse_ncep", "fine_eobs050")
    )
    years = coarse.time.dt.year.values
    train = np.flatnonzero((years <= last) & (years > last - YEARS[span]))
    if span == "40d":
        train = np.sort(np.random.default_rng(0).permutation(train)[:40])
    return coarse, fine, train, np.flatnonzero((years > last) & (years <= last + 4))


def cells(array):
    """Return the values of the land cells, row by row."""
    return array.stack(cell=("lat", "lon")).dropna("cell", how="all").values.astype(float)


def by(groups, reduce, x):
    return np.stack([reduce(x[groups == g], axis=0) for g in np.unique(groups)])


def correlation(a, b):
    return ((a * b).mean(axis=0) / (a.std(axis=0) * b.std(axis=0))).mean()


def longest(condition, axis):
    run, best = np.zeros((2, condition.shape[1]))
    for row in condition:
        run = (run + 1) * row
        best = np.maximum(best, run)
    return best


def spread_over_skill(truth, draws):
    variance = draws.var(axis=1, ddof=1).mean()
    error = ((draws.mean(axis=1) - truth) ** 2).mean()
    return np.sqrt(variance / (error - variance / draws.shape[1]))


def climate(x, dates):
    """Return the statistics of one sequence, averaged over cells and years."""
    angle, year = 2 * np.pi * dates.dayofyear.values / 365.25, dates.year.values
    cycle = np.column_stack([f(k * angle) for k in (0, 1, 2) for f in (np.cos, np.sin)])
    high, low, rain = (
        x[name] - cycle @ np.linalg.lstsq(cycle, x[name])[0] for name in ("tasmax", "tasmin", "pr")
    )
    return {
        "lag-1 correlation, tasmax": correlation(high[1:], high[:-1]),
        "lag-1 correlation, tasmin": correlation(low[1:], low[:-1]),
        "tasmax with tasmin": correlation(high, low),
        "tasmax with pr": correlation(high, rain),
        "tasmin above tasmax, per 1000": 1e3 * (x["tasmin"] > x["tasmax"]).mean(),
        "TXx": by(year, np.max, x["tasmax"]).mean(),
        "TNn": by(year, np.min, x["tasmin"]).mean(),
        "mean rainfall": x["pr"].mean(),
        "share at or above 1 mm": (x["pr"] >= 1).mean(),
        "Rx1day": by(year, np.max, x["pr"]).mean(),
        "CDD": by(year, longest, x["pr"] < 1).mean(),
        "CWD": by(year, longest, x["pr"] >= 1).mean(),
        "roughness of tasmax": np.abs(np.diff(high)).mean(),
        "roughness of pr": np.abs(np.diff(x["pr"])).mean(),
    }


def figures(truth, draws, dates):
    """Return every figure of an ensemble, {name: (days, members, cells)}."""
    month, result = 12 * dates.year.values + dates.month.values, {}
    for name, x in draws.items():
        monthly = by(month, np.mean, truth[name]), by(month, np.mean, x)
        result |= {
            f"CRPS, {name}": metrics.crps(truth[name], x),
            f"CRPS of area means, {name}": metrics.crps(
                truth[name].mean(1, keepdims=True), x.mean(2, keepdims=True)
            ),
            f"energy score, {name}": metrics.energy_score(truth[name], x),
            f"spread, {name}": spread_over_skill(truth[name], x),
            f"spread of area means, {name}": spread_over_skill(truth[name].mean(1), x.mean(2)),
            f"spread of monthly means, {name}": spread_over_skill(*monthly),
            f"CRPS of monthly means, {name}": metrics.crps(*monthly),
        }
    members = [climate({k: x[:, m] for k, x in draws.items()}, dates) for m in range(MEMBERS)]
    return dict(sorted(result.items())) | {k: np.mean([m[k] for m in members]) for k in members[0]}


def chain(coarse, fine, train, test):
    """Return the fitted model, its seconds, and its draws for the test days."""
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model = Downscaler(MultiScaleTransportMap(n_jobs=2)).fit(coarse, fine.isel(time=train))
    seconds = time.perf_counter() - start
    draws = model.sample(coarse.isel(time=slice(test[0] - 1, test[-1] + 2)), MEMBERS, 0)
    return model, seconds, {name: cells(x)[1:-1] for name, x in draws.items()}


def drawing_cost(model, coarse, test):
    """Return the time that draws take, over NumPy's for as many normal variates."""
    days, rng = coarse.isel(time=test), np.random.default_rng(0)
    width = MEMBERS * sum(int(x.count()) for x in model.predict(days.isel(time=[0])).values())
    ours = min(timeit.repeat(lambda: model.sample(days, MEMBERS, 0), number=1, repeat=3))
    return ours / min(timeit.repeat(lambda: rng.standard_normal(width), number=len(test), repeat=3))


def peers(coarse, fine, train, test):
    """Return both peers' CRPS, and the seconds that the networks train for."""
    from peers import Network, ridge

    result = {"seconds to train the networks": 0.0}
    for name, array in fine.items():
        y, rain, start = cells(array), name == "pr", time.perf_counter()
        network = Network(coarse, y, train, rain).fit()
        result["seconds to train the networks"] += time.perf_counter() - start
        result[f"CRPS of the network, {name}"] = metrics.crps(y[test], network.draw(test))
        draws = ridge(coarse, y, train, test, rain)
        result[f"CRPS of ridge, {name}"] = metrics.crps(y[test], draws)
    return dict(sorted(result.items()))


def independent(model, coarse, test, truth, dates):
    """Return the scores of the same model with its persistence taken out."""
    model = copy.deepcopy(model)
    model._state.model.dependence.time_constants[:] = 0
    draws = model.sample(coarse.isel(time=slice(test[0] - 1, test[-1] + 2)), MEMBERS, 0)
    month, result = 12 * dates.year.values + dates.month.values, {}
    for name, array in draws.items():
        x = cells(array)[1:-1]
        monthly = metrics.crps(by(month, np.mean, truth[name]), by(month, np.mean, x))
        result[f"independent days: CRPS, {name}"] = metrics.crps(truth[name], x)
        result[f"independent days: monthly, {name}"] = monthly
    return dict(sorted(result.items()))


def with_noise(coarse, fine, train, test, truth):
    """Add five predictors of pure noise. Return the CRPS, and how important they seem."""
    noise = np.random.default_rng(0).standard_normal((5, *coarse.tas.shape))
    noisy = coarse.assign({f"noise{i}": (coarse.tas.dims, x) for i, x in enumerate(noise)})
    model, _, draws = chain(noisy, fine, train, test)
    shares, result = model.importances_.sum("lag"), {}
    fake = shares.predictor.str.startswith("noise")
    for name, x in draws.items():
        own = shares.sel(target=name)
        result[f"CRPS with noise, {name}"] = metrics.crps(truth[name], x)
        result[f"most noise over least real, {name}"] = float(own[fake].max() / own[~fake].min())
    return dict(sorted(result.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--spans", nargs="+", choices=YEARS, default=list(YEARS))
    parser.add_argument("--last", type=int, default=2005, help="the last training year")
    parser.add_argument("--peers", action="store_true", help="also run both baselines")
    parser.add_argument("--noise", action="store_true", help="also add useless predictors")
    arguments, columns = parser.parse_args(), {}
    for span in arguments.spans:
        coarse, fine, _, test = task = load(arguments.folder, span, arguments.last)
        truth, dates = {name: cells(x)[test] for name, x in fine.items()}, fine.time[test].dt
        model, seconds, draws = chain(*task)
        columns[span] = figures(truth, draws, dates) | {"seconds to fit": seconds}
        columns[span]["draws over NumPy's normals"] = drawing_cost(model, coarse, test)
        columns[span] |= independent(model, coarse, test, truth, dates)
        columns[span] |= peers(*task) if arguments.peers else {}
        columns[span] |= with_noise(*task, truth) if arguments.noise else {}
    columns["observed"] = climate(truth, dates)
    print(f"{'':38s}", *(f"{title:>9s}" for title in columns))
    for label in columns[span]:
        row = (f"{own[label]:9.3f}" if label in own else "" for own in columns.values())
        print(f"{label:38s}", *row)


if __name__ == "__main__":
    main()
