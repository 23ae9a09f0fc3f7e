"""What each command does."""

import shlex
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from .._atomic import atomic
from .._downscaling import files
from .._downscaling.boundary import Request
from .._downscaling.downscaler import Downscaler
from .._downscaling.evaluation import Evaluation
from .._downscaling.evaluation import evaluate as score
from .._optional import require
from .._parallel import Progress, chunks
from .._persistence import load, save
from .._random import as_seed
from .._transport.estimator import MultiScaleTransportMap
from .._validation import check_integer
from ..datasets import coarsen, load_north_america
from .main import parse

_BATCH_VALUES = 2**20
_LEAST_BATCH_DRAWS = 128  # Each batch factors the regressions anew.


def _check_output(output: str, inputs: list[Path], overwrite: bool) -> None:
    """Refuse, before any work, an output that would cost the user a file."""
    target = Path(output).resolve()
    for source in (path.resolve() for path in inputs):
        nested = source in target.parents or target in source.parents
        if nested or (target.exists() and target.samefile(source)):
            raise ValueError(f"The output {output} would overwrite the input {source}.")
    is_store = any((target / name).exists() for name in (".zgroup", "zarr.json"))
    if target.is_dir() and not (is_store and target.suffix == ".zarr"):
        raise IsADirectoryError(f"The output {output} is a folder. Name a file.")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{output} exists. Pass --overwrite to replace it.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {output}: its folder does not exist.")


def _read(arguments: Namespace, output: str | None, model: Any = None) -> list[Any]:
    """Check the output against all inputs, and open each side that the command takes."""
    sides = {
        side: files.expand(vars(arguments)[side])
        for side in ("coarse", "fine")
        if side in arguments
    }
    if output is not None:
        inputs = [Path(arguments.model)] if model else []
        _check_output(
            output, inputs + [p for paths in sides.values() for p in paths], arguments.overwrite
        )
    return [
        files.read(
            paths,
            vars(arguments).get(f"{side}_variable") or arguments.variable,
            (arguments.start, arguments.end),
            model and getattr(model._boundary, side).name,
        )
        for side, paths in sides.items()
    ]


def _load(arguments: Namespace) -> Any:
    model = load(arguments.model)
    if getattr(model, "_boundary", None) is None:
        raise ValueError(
            f"{arguments.model} was fitted on plain arrays, so it knows no grid. Use it from "
            "Python, or fit a Downscaler on DataArrays."
        )
    model.estimator_.set_params(n_jobs=arguments.n_jobs, verbose=0)
    return model


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    """Yield a client that also serves as joblib's backend, or None."""
    if address is None:
        yield None
        return
    with (
        require("distributed", "dask").Client(address, timeout=15) as client,
        joblib.parallel_config("dask"),
    ):
        yield client


def fit(arguments: Namespace) -> None:
    """Fit and save a model."""
    coarse, fine = _read(arguments, arguments.output)
    estimator = MultiScaleTransportMap(
        prior=arguments.prior,
        aggregation=arguments.aggregation,
        n_jobs=arguments.n_jobs,
        verbose=int(not arguments.quiet),
        random_state=arguments.seed,
    )
    with _cluster(arguments.scheduler):
        model = Downscaler(estimator, marginal=arguments.marginal).fit(coarse, fine)
    model.estimator.verbose = model.estimator_.verbose = 0
    with atomic(arguments.output, overwrite=arguments.overwrite) as scratch:
        save(model, scratch)
    assert model._boundary is not None
    print(f"Fitted {len(model._boundary.seen):,} pairs of fields, and wrote {arguments.output}")


def _values(model: Downscaler, request: Request, n_samples: int | None, seed: int) -> Any:
    return model._downscale(request, n_samples, seed).values


def _stream(
    model: Any, request: Request, n_samples: int | None, seed: int, client: Any, progress: Progress
) -> Iterator[tuple[Any, Any]]:
    """Yield the output in parts along its first dimension, holding only a few at a time."""
    length = len(request.keys) if request.dims else 1
    draws = request.keys.size // length * (n_samples or 128)
    size = max(_BATCH_VALUES // len(model._boundary.fine.locations), _LEAST_BATCH_DRAWS) // draws
    shared = client and client.scatter(model, broadcast=True, hash=False)
    window, pending = 2 * len(client.nthreads()) if client else 0, deque[tuple[slice, Any]]()
    for rows in (parts := chunks(length, size)):
        part = request.part(rows)
        arguments = part._replace(array=part.array.compute()), n_samples, seed
        pending.append(
            (
                rows,
                client.submit(_values, shared, *arguments, pure=False)
                if client
                else _values(model, *arguments),
            )
        )
        while len(pending) > (0 if rows == parts[-1] else window):
            done, result = pending.popleft()
            yield done if request.dims else ..., result.result() if client else result
            progress.advance((done.stop - done.start) * request.keys.size // length)


def _downscale(arguments: Namespace, n_samples: int | None, seed: int) -> None:
    model = _load(arguments)
    boundary, output = model._boundary, arguments.output
    request = boundary.request(*_read(arguments, output, model))
    shape = *request.keys.shape, *([] if n_samples is None else [n_samples]), *boundary.fine.shape
    whole = boundary.wrap(request, np.broadcast_to(np.nan, shape), n_samples, seed)
    with (
        _cluster(arguments.scheduler) as client,
        atomic(output, overwrite=arguments.overwrite) as scratch,
        Progress(not arguments.quiet, "Downscaling", "fields", request.keys.size) as progress,
    ):
        parts = _stream(model, request, n_samples, seed, client, progress)
        files.write(scratch, whole, parts, zarr=Path(output).suffix == ".zarr")
    print(f"Wrote {output}: {', '.join(f'{dim} {size}' for dim, size in whole.sizes.items())}")


def sample(arguments: Namespace) -> None:
    """Write draws."""
    check_integer("--n-samples", arguments.n_samples, 1)
    _downscale(arguments, arguments.n_samples, as_seed(arguments.seed))


def predict(arguments: Namespace) -> None:
    """Write the conditional mean."""
    _downscale(arguments, None, 0)


def evaluate(arguments: Namespace) -> None:
    """Print scores, and draw a report."""
    check_integer("--n-samples", arguments.n_samples, 2)
    kind = Path(arguments.plot or "").suffix[1:].lower() or "png"
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise ValueError(f"--plot writes png, pdf, svg or jpg files; got {arguments.plot}.")
    model = _load(arguments)
    coarse, fine = _read(arguments, arguments.plot, model)
    seed = as_seed(arguments.seed or 0)
    result = score(model, coarse, fine, arguments.n_samples, seed, not arguments.quiet)
    units = model._boundary.fine.attrs.get("units", "the data's units")
    print(f"Scores on {result.n_fields:,} fields, in {units}. Spread/skill should be near 1.")
    print(f"{'':26s}{'CRPS':>11s}{'RMSE':>11s}{'spread/skill':>14s}")
    for name, (crps, rmse, ratio) in result.scores.items():
        print(f"{name:26s}{crps:#11.4g}{rmse:#11.4g}{ratio:14.2f}")
    if arguments.plot:
        with atomic(arguments.plot, overwrite=arguments.overwrite) as scratch:
            _report(result, units).savefig(scratch, dpi=100, format=kind)
        print(f"Wrote {arguments.plot}")


def _report(result: Evaluation, units: str) -> Any:
    from .. import plotting

    figure = require("matplotlib.figure", "climate").Figure(figsize=(13, 6.5), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=[5, 4])
    plotting.plot_fields({"Coarse input": result.coarse, **result.fine}, figure=top)
    left, right = bottom.subplots(1, 2)
    bars = left.barh(list(result.scores), [row[0] for row in result.scores.values()], color="0.6")
    bars[0].set_color(plotting._BLUE)
    left.bar_label(bars, fmt="%.3g", padding=3)
    left.set_xlabel(f"CRPS ({units}), lower is better", parse_math=False)
    left.margins(x=0.12)
    left.invert_yaxis()
    plotting._draw_ranks(result.ranks, right)
    return figure


def info(arguments: Namespace) -> None:
    """Describe a saved model."""
    model = load(arguments.model)
    estimator, boundary = getattr(model, "estimator_", model), getattr(model, "_boundary", None)
    print(
        f"{type(estimator).__name__} on {' + '.join(f'{n:,}' for n in estimator._sizes)} locations"
    )
    for key in ("metric", "prior", "marginal", "aggregation"):
        value = getattr(estimator, key, None)
        if value is not None:
            given = key == "aggregation" and not isinstance(value, str)
            print(f"{key}: {'given matrices' if given else value}")
    if boundary is not None:
        print(f"training fields: {len(boundary.seen):,}")
        for role, side in {"coarse": boundary.coarse, "fine": boundary.fine}.items():
            grid = " x ".join(f"{dim} {n}" for dim, n in zip(side.dims, side.shape, strict=True))
            low, high = (np.round(edge(side.points, axis=0), 2) for edge in (np.min, np.max))
            units = side.attrs.get("units", "unknown units")
            print(f"{role}: {side.name} in {units}, {grid}, from {low} to {high}")


def demo(arguments: Namespace) -> None:
    """Write sample files, and run fit, sample and evaluate on them."""
    xarray, folder = require("xarray", "demo"), Path(arguments.output)
    fine = load_north_america()
    folder.mkdir(parents=True, exist_ok=True)
    coarse_nc, fine_nc, model, ensemble, report = paths = [
        str(folder / name)
        for name in ("coarse.nc", "fine.nc", "tas.model", "ensemble.nc", "report.png")
    ]
    for path in paths:
        _check_output(path, [], arguments.overwrite)
    time = xarray.date_range("1860-06-01", periods=240, freq="YS-JUN", calendar="360_day")
    for path, (values, xy) in {coarse_nc: coarsen(*fine, 4), fine_nc: fine}.items():
        coords = {
            "time": time,
            "lat": ("lat", xy[:, 0, 0], {"units": "degrees_north"}),
            "lon": ("lon", xy[0, :, 1], {"units": "degrees_east"}),
        }
        attrs = {"standard_name": "air_temperature", "units": "K"}
        with atomic(path) as scratch:
            xarray.DataArray(values, coords, list(coords), "tas", attrs).to_netcdf(scratch)
    later = ["--start", "1980", "--end", "2019"]
    for step in (
        ["fit", coarse_nc, fine_nc, "--start", "1960", "--end", "1979", "-o", model],
        ["sample", model, coarse_nc, *later, "--n-samples", "10", "--seed", "0", "-o", ensemble],
        ["evaluate", model, coarse_nc, fine_nc, *later, "--plot", report],
    ):
        print(f"\n$ skmsbtm {shlex.join(step)}", flush=True)
        inner = parse(step)
        inner.overwrite, inner.quiet, inner.n_jobs = (
            arguments.overwrite,
            arguments.quiet,
            arguments.n_jobs,
        )
        {"fit": fit, "sample": sample, "evaluate": evaluate}[inner.command](inner)
