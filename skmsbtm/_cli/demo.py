"""``skmsbtm demo``."""

import shlex
from argparse import Namespace
from pathlib import Path

import numpy as np

from .._io.atomic import atomic
from .._utils.optional import require
from .._utils.typing import Fields
from ..datasets import coarsen, load_north_america, make_weather
from . import evaluate, fit, project, sample
from .arguments import parse
from .common import check_output

_SOURCE = "Met Office model output (British Crown copyright, Open Government Licence)"
_STAND_IN = "the model's own fine fields, which stand in for observations"
_COMMANDS = {"fit": fit, "sample": sample, "evaluate": evaluate, "project": project}
# Each word with a suffix is a file in the demo's folder.
_TOUR = {
    "A projection for North America. A Met Office model's fine fields stand in for observations, "
    "and their block means for a climate model's runs.": [
        "project america/observations.nc --historical america/historical.nc"
        " --scenario america/scenario.nc --seed 0"
        " -o america/projection.nc --report america/projection.html",
    ],
    "Daily temperature and rain, from a reanalysis. This weather is made up.": [
        "fit simulated_coarse.nc simulated_fine.nc --end 2001 -o simulated.model",
        "sample simulated.model simulated_coarse.nc --start 2002 -n 10 --seed 0"
        " -o simulated_ensemble.nc",
        "evaluate simulated.model simulated_coarse.nc simulated_fine.nc --start 2002 -n 10"
        " --report simulated_report.html",
    ],
    "Learning from few fields: 20 years of the Met Office model's temperatures.": [
        "fit coarse.nc fine.nc --start 1960 --end 1979 -o tas.model",
        "sample tas.model coarse.nc --start 1980 --end 2019 -n 10 --seed 0 -o ensemble.nc",
        "evaluate tas.model coarse.nc fine.nc --start 1980 --end 2019"
        " --plot report.png --report report.html",
    ],
    "A projection of daily weather, from observations and a climate model that are made up.": [
        "project simulated_fine.nc --historical historical.nc --scenario scenario.nc"
        " -n 2 --seed 0 -o projection.nc --report projection.html",
    ],
}


def _inputs() -> dict[str, Fields]:
    """Return the sample data, by file name."""
    xarray, fine = require("xarray", "demo"), load_north_america()
    time = xarray.date_range("1860-06-01", periods=240, freq="YS-JUN", calendar="360_day")
    files = {}
    for name, (values, xy) in {"coarse.nc": coarsen(*fine, 4), "fine.nc": fine}.items():
        coords = {
            "time": time,
            "lat": ("lat", xy[:, 0, 0], {"units": "degrees_north"}),
            "lon": ("lon", xy[0, :, 1], {"units": "degrees_east"}),
        }
        attrs = {"standard_name": "air_temperature", "units": "K", "source": _SOURCE}
        files[name] = xarray.DataArray(values, coords, list(coords), "tas", attrs)
    past, future = {"time": slice("1970", "1999")}, {"time": slice("2000", "2099")}
    observations = files["fine.nc"].sel(past).assign_attrs(source=f"{_SOURCE}: {_STAND_IN}")
    predictors, targets = make_weather(730, random_state=0)
    for array in targets.values():
        array.attrs["long_name"] = f"made-up {array.name}"  # The outputs inherit this.
    return files | {
        "america/observations.nc": observations,
        "america/historical.nc": files["coarse.nc"].sel(past),
        "america/scenario.nc": files["coarse.nc"].sel(future),
        "historical.nc": _run("1999", warming=0.0, seed=1),
        "scenario.nc": _run("2085", warming=3.5, seed=2),
        "simulated_coarse.nc": predictors,
        "simulated_fine.nc": targets[["tasmax", "pr"]],
    }


def _run(start: str, warming: float, seed: int) -> Fields:
    """Return five years of a climate model that is too cold and drizzles, in CMIP's units."""
    fine = make_weather(5 * 365, start=start, calendar="noleap", random_state=seed)[1]
    run = fine[["tasmax", "pr"]].coarsen(lat=4, lon=4).mean(keep_attrs=True)
    summer = -np.cos(2 * np.pi * run.time.dt.dayofyear.values / 365)[:, None, None]
    run.tasmax.values += 271 + warming * (1 + 0.3 * summer)
    # As it warms, its rain gets rarer but heavier.
    rain = (0.8 * run.pr.values + 0.3 - 0.4 * warming).clip(0) * (1 + 0.07 * warming)
    run.pr.values = rain / 86_400
    run.tasmax.attrs["units"] = "K"
    run.pr.attrs |= {"units": "kg m-2 s-1", "standard_name": "precipitation_flux"}
    return run


def run(arguments: Namespace) -> None:
    """Write sample files, and run the commands on them."""
    folder, inputs = Path(arguments.output), _inputs()
    words = [word for lines in _TOUR.values() for line in lines for word in line.split()]
    paths = {word: str(folder / word) for word in words if "." in word}
    (folder / "america").mkdir(parents=True, exist_ok=True)
    for path in paths.values():
        check_output(path, [], arguments.overwrite)
    for name, data in inputs.items():
        with atomic(paths[name]) as scratch:
            data.to_netcdf(scratch)
    for title, lines in _TOUR.items():
        print(f"\n# {title}")
        for line in lines:
            step = [paths.get(word, word) for word in line.split()]
            print(f"\n$ skmsbtm {shlex.join(step)}", flush=True)
            inner = parse(step)
            inner.overwrite = arguments.overwrite
            inner.cleanup = arguments.cleanup
            inner.quiet = arguments.quiet
            inner.n_jobs = arguments.n_jobs
            _COMMANDS[inner.command].run(inner)
    others = ("projection.html", "report.html", "simulated_report.html")
    print(
        f"\nOpen {paths['america/projection.html']} in a browser. "
        f"The other reports are {', '.join(paths[name] for name in others)}."
    )
