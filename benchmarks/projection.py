"""Projections on Iberia's winters, beside xsdba's quantile delta mapping.

    python benchmarks/projection.py DATA_FOLDER [--tasks perfect disaggregation unpaired reanalysis]

A change is a difference for tas, and future over past for pr. Each is given as its mean over the
cells, and in brackets the root mean square of the cells' errors.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from skmsbtm import Downscaler, metrics

MEMBERS, NAMES = 4, ["tas", "pr"]


def runs(folder):
    """Return CNRM-CM5's two runs, as they are published."""
    return [xr.load_dataset(folder / f"iberia_gcm_{name}.nc") for name in ("historical", "rcp85")]


def in_observed_units(run):
    return run.assign(
        tas=(run.tas - 273.15).assign_attrs(units="degC"),
        pr=(run.pr.clip(0) * 86400).assign_attrs(units="mm d-1"),
    )


def observations(path):
    """Return the cells that are complete, or all stations."""
    fine = xr.load_dataset(path)
    return (
        fine
        if "station" in fine.dims
        else fine.where(fine.to_dataarray().notnull().all(["variable", "time"]))
    )


def block_means(fine, grid):
    """Return the means over a grid's cells by the overlap of their areas, without the package."""
    weights = []
    for axis, scale in ("lat", lambda x: np.sin(np.radians(x))), ("lon", lambda x: x):
        centres = (
            np.pad(side[axis].values.astype(float), 1, "reflect", reflect_type="odd")
            for side in (fine, grid)
        )
        small, large = (scale((x[1:] + x[:-1]) / 2) for x in centres)
        shared = np.minimum(small[1:, None], large[1:]) - np.maximum(small[:-1, None], large[:-1])
        weights.append(xr.DataArray(shared.clip(0), dims=(axis, f"to_{axis}")))

    def total(x):
        return xr.dot(x, *weights, dim=["lat", "lon"], optimize=True)

    mean = fine.map(lambda x: total(x.fillna(0)) / total(x.notnull() * 1.0), keep_attrs=True)
    return mean.rename(to_lat="lat", to_lon="lon").assign_coords(lat=grid.lat, lon=grid.lon)


def interpolated(coarse, fine):
    """Interpolate bilinearly, and hold the edge."""
    inside = {
        a: fine[a].clip(coarse[a].values.min(), coarse[a].values.max()) for a in ("lat", "lon")
    }
    land = fine.tas.notnull().any("time")
    return coarse.interp(inside).assign_coords(lat=fine.lat, lon=fine.lon).where(land)


def over_time(x, reduce, *arguments):
    dims = [dim for dim in ("time", "sample") if dim in x.dims]
    return x.reduce(reduce, dims, **({"q": arguments[0]} if arguments else {}))


def change(past, future):
    """Return each cell's change in the mean, and in the 99th percentile."""
    found = {}
    for name in NAMES:
        for title, statistic in ("mean", [np.nanmean]), ("q99", [np.nanquantile, 0.99]):
            before, after = (over_time(run[name], *statistic) for run in (past, future))
            found[f"{name} {title}"] = after / before if name == "pr" else after - before
    return found


def rms(x):
    return float(np.sqrt((x**2).mean()))


def show_change(title, found, truth):
    cells = (f"{key} {float(x.mean()):.3f} ({rms(x - truth[key]):.3f})" for key, x in found.items())
    print(f"{title:30s}", *cells, sep="  ")


def show_past(title, past, fine):
    """Print the root mean square error of the mean, the deviation and the outer percentile."""
    errors = []
    for name, level in ("tas", 0.01), ("pr", 0.99):
        statistics = [np.nanmean], [np.nanstd], [np.nanquantile, level]
        found = (rms(over_time(past[name], *s) - over_time(fine[name], *s)) for s in statistics)
        ratio = over_time(past[name], np.nanstd).mean() / over_time(fine[name], np.nanstd).mean()
        errors.append(
            f"{name} {', '.join(f'{x:.3f}' for x in found)} (deviation x {float(ratio):.3f})"
        )
    print(f"{title:30s}", "past:", *errors, sep="  ")


def both_runs(model, past, future, members):
    """Draw for both. A member has slow swings, so a change needs many."""
    return [model.sample(run, members, random_state=0) for run in (past, future)]


def quantile_delta_mapping(fine, past, future):
    """Return both runs, interpolated to the fine cells and adjusted there by xsdba."""
    import xsdba

    results = [{}, {}]
    for name, kind in ("tas", "+"), ("pr", "*"):
        series = [fine[name], *(interpolated(run[name], fine) for run in (past, future))]
        series = [
            x.astype(float).assign_attrs(units="K" if kind == "+" else "mm/d") for x in series
        ]
        if kind == "*":
            np.random.seed(0)  # noqa: NPY002  (xsdba draws from the global generator.)
            series = [xsdba.processing.jitter_under_thresh(x, "0.05 mm/d") for x in series]
        # It needs the same dates on both sides, so the observed days are repeated.
        days = np.arange(past.sizes["time"]) % fine.sizes["time"]
        reference = series[0].isel(time=days).assign_coords(time=past.time)
        mapping = xsdba.QuantileDeltaMapping.train(reference, series[1], nquantiles=50, kind=kind)
        for result, run in zip(results, series[1:], strict=True):
            result[name] = mapping.adjust(run, interp="linear", extrapolation="constant")
    return [xr.Dataset(result) for result in results]


def perfect(folder):
    """The model's coarsened upper air predicts its own surface, which is known in both climates."""
    fine = [in_observed_units(run).isel(lon=slice(10)) for run in runs(folder)]
    coarse = [run.coarsen(lat=2, lon=2).mean(keep_attrs=True) for run in fine]
    model = Downscaler().fit(coarse[0][["psl", "ta850", "hus850"]], fine[0][NAMES])
    truth = change(*fine)
    show_change("truth", truth, truth)
    smooth = {key: interpolated(x, fine[0]) for key, x in change(*coarse).items()}
    show_change("interpolated", smooth, truth)
    show_change("xsdba", change(*quantile_delta_mapping(fine[0], *coarse)), truth)
    following = model.adapt(coarse[0], scenario=coarse[1])
    for title, fitted in ("without the scenario", model), ("with the scenario", following):
        past, future = both_runs(fitted, *coarse, 20)
        show_change(title, change(past, future), truth)
        print(
            " " * 31,
            "CRPS in the future",
            *(f"{x:.3f}" for x in metrics.crps(fine[1], future).values()),
        )
    show_change("its predict", change(*map(following.predict, coarse)), truth)


def roughness(x):
    return float(abs(x.diff("lon")).mean() + abs(x.diff("lat")).mean()) / 2


def seams(x, grid):
    """Return the mean step between neighbours across the coarse cells' edges, over that within."""
    across = np.diff(np.abs(x.lon.values[:, None] - grid.lon.values).argmin(axis=1)) > 0
    steps = abs(x.diff("lon"))
    return float(steps[..., across].mean() / steps[..., ~across].mean())


def disaggregation(folder):
    """E-OBS from its own means over the model's cells: 542 days train, and 361 test."""
    fine, grid = observations(folder / "iberia_fine_eobs025.nc"), runs(folder)[0]
    coarse = block_means(fine, grid)
    truth, given = (x.isel(time=slice(542, None)) for x in (fine, coarse))
    for name in NAMES:
        print(
            f"observed {name}: roughness {roughness(truth[name]):.3f},",
            f"seams {seams(truth[name], grid):.2f}",
        )
    for conserve in False, True:
        model = Downscaler(conserve=conserve).fit(coarse, fine.isel(time=slice(542)))
        draws = model.sample(given, MEMBERS, random_state=0)
        errors, crps = abs(block_means(draws, grid) - given), metrics.crps(truth, draws)
        for name, x in draws.items():
            worst = errors[name].max(["time", "sample"])
            print(
                f"conserve={conserve} {name}: CRPS {crps[name]:.3f}, one member's absolute error "
                f"{float(abs(x - truth[name]).mean()):.3f}, roughness {roughness(x):.3f}, seams "
                f"{seams(x, grid):.2f}, block means off by {float(errors[name].mean()):.1e}, "
                f"by over 1e-4 in {int((worst > 1e-4).sum())} of {int(worst.count())} blocks"
            )


def unpaired(folder):
    """The whole job, from E-OBS and the model's two runs."""
    fine, given = observations(folder / "iberia_fine_eobs025.nc"), runs(folder)
    converted = list(map(in_observed_units, given))
    truth = {key: interpolated(x, fine) for key, x in change(*converted).items()}
    show_change("the model's own", truth, truth)
    model = Downscaler().fit_unpaired(given[0], fine)
    results = {
        "xsdba": quantile_delta_mapping(fine, *converted),
        "without the scenario": both_runs(model, *given, MEMBERS),
        "with the scenario": both_runs(model.adapt(given[0], scenario=given[1]), *given, MEMBERS),
    }
    for title, (past, future) in results.items():
        show_change(title, change(past, future), truth)
        show_past("", past, fine)
        print(
            " " * 31,
            "roughness",
            *(f"{roughness(past[n]):.3f} ({roughness(fine[n]):.3f})" for n in NAMES),
        )


def reanalysis(folder):
    """The chain from NCEP to E-OBS, or to 11 stations, adapted to the same runs."""
    coarse, given = xr.load_dataset(folder / "iberia_predictors_ncep.nc"), runs(folder)
    for name in "eobs050", "stations":
        fine = observations(folder / f"iberia_fine_{name}.nc")
        model, own = (
            Downscaler().fit(coarse, fine),
            [interpolated(in_observed_units(run)[NAMES], fine) for run in given],
        )
        results = {
            "the model's own": own,
            "xsdba": quantile_delta_mapping(fine, *map(in_observed_units, given)),
        }
        results["without the scenario"] = both_runs(model.adapt(given[0]), *given, 20)
        following = model.adapt(given[0], scenario=given[1])
        results["with the scenario"] = both_runs(following, *given, 20)
        for title, (past, future) in results.items():
            warming, ratio = future.tas.mean() - past.tas.mean(), future.pr.mean() / past.pr.mean()
            cells = change(past, future)["pr mean"].mean()
            print(
                f"{name}, {title:22s} warming {warming:.3f}, ratio of all rainfall {ratio:.3f},",
                f"mean of the cells' ratios {cells:.3f}",
            )
            show_past("", past, fine)


def main():
    tasks = {task.__name__: task for task in (perfect, disaggregation, unpaired, reanalysis)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tasks", nargs="+", choices=tasks, default=list(tasks))
    arguments = parser.parse_args()
    for name in arguments.tasks:
        print(f"\n{tasks[name].__doc__}", flush=True)
        with warnings.catch_warnings(action="ignore"):
            tasks[name](arguments.folder)


if __name__ == "__main__":
    main()
