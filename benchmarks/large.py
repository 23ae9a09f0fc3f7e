"""The chain's speed and size on two cores, on simulated weather.

    python benchmarks/large.py [PART ...] [--other CHECKOUT] [--keep FOLDER]

size      CORDEX-ML-Bench's: 15 predictors on 16 × 16 cells, two targets on 128 × 128, 20 years
national  three predictors, one target on 256 × 256 and on 512 × 512, ten yearly files
workers   the first of those on one Dask worker and on two, each with one thread
first     a small fit and a sample, with no kernel compiled yet

`--other` also times another checkout of the package. All parts together need 20 GB of disk.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

DAYS, SIDE, EPOCHS, MEMBERS = 7300, 128, 100, 10
HERE = Path(__file__).resolve().parents[1]


def apart(function, *arguments):
    """Call it in a process of its own, since a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write(folder, name, targets, days, side, coarse_side=16, **settings):
    from skmsbtm.datasets import make_weather

    if (folder / f"fine{name}.nc").exists():
        return
    folder.mkdir(exist_ok=True)
    shapes = {"coarse_shape": (coarse_side,) * 2, "fine_shape": (side,) * 2}
    coarse, fine = make_weather(days, **shapes, **settings)
    coarse.to_netcdf(folder / f"coarse{name}.nc")
    by_day = {target: {"chunksizes": (1, side, side)} for target in targets}
    fine[targets].to_netcdf(folder / f"fine{name}.nc", encoding=by_day)


def write_benchmark(folder):
    write(folder, "", ["tasmax", "pr"], DAYS, SIDE, n_predictors=15, random_state=0)


def write_years(folder, side):
    for year in range(2001, 2011):
        dates = {"start": f"{year}-01-01", "calendar": "noleap"}
        write(folder, year, ["tasmax"], 365, side, **dates, random_state=year)


def write_small(folder):
    write(folder, "", ["tasmax", "tasmin", "pr"], 365, 12, 4, random_state=0)


def command(*words, checkout=HERE, n_jobs=2, **environment):
    """Return the seconds and the peak gigabytes of a command."""
    words = [sys.executable, "-m", "skmsbtm", *words, "--n-jobs", n_jobs, "--overwrite", "-q"]
    start, quiet = time.perf_counter(), {"stdout": subprocess.DEVNULL}
    environment = os.environ | environment | {"PYTHONWARNINGS": "ignore"}
    process = subprocess.Popen([*map(str, words)], cwd=checkout, env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    return np.array([time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9])


def fit(folder, *words, output="model", **settings):
    sides = folder / "coarse*.nc", folder / "fine*.nc"
    return command("fit", *sides, "-o", folder / output, *words, **settings)


def sample(folder, year, members, **settings):
    words = "--start", year, "--end", year, "-n", members, "--float32", "-o", folder / "draws.nc"
    return command("sample", folder / "model", folder / "coarse*.nc", *words, **settings)


def small_run(folder, **settings):
    """Return the seconds of a small fit and a sample. That also fills the cache of kernels."""
    apart(write_small, folder := folder / "small")
    return fit(folder, **settings)[0] + sample(folder, 2001, 2, **settings)[0]


def normals(values):
    """Return NumPy's seconds for a year of so many normal variates a day."""
    rng = np.random.default_rng(0)
    return min(timeit.repeat(lambda: rng.standard_normal(values), number=365, repeat=3))


def network_seconds(folder):
    """Return the time to train both networks, scaled from a few steps."""
    import torch
    from peers import BATCH, Network

    torch.set_num_threads(2)
    rows, total = np.arange(BATCH), 0
    coarse, fine = (xr.open_dataset(folder / f"{s}.nc").isel(time=rows) for s in ("coarse", "fine"))
    for name, array in fine.items():
        network = Network(coarse, array.values.reshape(BATCH, -1), rows, name == "pr")
        total += np.median(timeit.repeat(lambda own=network: own.step(rows), number=1, repeat=7))
    return total * EPOCHS * DAYS / BATCH


def size(root, other):
    apart(write_benchmark, folder := root / "bench")
    seconds, memory = fit(folder)
    print(f"fit from files: {seconds:.0f} s, {memory:.2f} GB")
    values, saved = DAYS * (15 * 16**2 + 2 * SIDE**2), (folder / "model").stat().st_size
    print(f"saved model: {saved / 1e6:.0f} MB, {saved / (4 * values):.3f} of the training data")
    (drawing, memory), numpy = sample(folder, 2010, MEMBERS), normals(2 * MEMBERS * SIDE**2)
    print(f"a year of {MEMBERS} members, to a file: {drawing:.1f} s, {memory:.2f} GB")
    print(f"  that is {drawing / numpy:.1f} times NumPy's {numpy:.2f} s for as many normals")
    networks = apart(network_seconds, folder)
    print(f"the networks: {networks / 3600:.1f} hours, {networks / seconds:.0f} times our fit")
    if other:
        small_run(root, checkout=other)
        theirs, memory = fit(folder, output="other", checkout=other)
        print(f"the other: {theirs:.0f} s, {memory:.2f} GB, {theirs / seconds:.2f} times ours")


def national(root, other):
    seconds = []
    for side in 256, 512:
        apart(write_years, folder := root / f"n{side}", side)
        time, memory = fit(folder)
        saved, seconds = (folder / "model").stat().st_size / 1e6, [*seconds, time]
        print(f"{side} × {side}: fit {time:.0f} s, {memory:.2f} GB; saved model {saved:.0f} MB")
    print(f"  the larger takes {seconds[1] / seconds[0]:.2f} times as long")
    print("a year of one member: {:.0f} s, {:.2f} GB".format(*sample(folder, 2010, 1)))


def workers(root, other):
    from distributed import LocalCluster

    apart(write_benchmark, folder := root / "bench")
    options, seconds = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}, []
    for count in 1, 2:
        with LocalCluster(n_workers=count, threads_per_worker=1, **options) as cluster:
            seconds.append(fit(folder, "--scheduler", cluster.scheduler_address, n_jobs=1)[0])
    print("one worker {:.0f} s, two {:.0f} s".format(*seconds), end=": ")
    print(f"{seconds[0] / seconds[1]:.2f} times as fast")


def first(root, other):
    for checkout in filter(None, [HERE, other]):
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (small_run(root, checkout=checkout, NUMBA_CACHE_DIR=cache) for _ in "12")
        print(f"{'ours' if checkout == HERE else 'the other'}: {cold:.1f} s, and then {warm:.1f} s")


def main():
    parts = {part.__name__: part for part in (size, national, workers, first)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--other", type=Path, help="another checkout, such as a release's")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the data between runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        small_run(root := (arguments.keep or Path(scratch)).resolve())
        for name in arguments.parts or parts:
            parts[name](root, arguments.other)


if __name__ == "__main__":
    main()
