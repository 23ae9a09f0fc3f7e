"""``skmsbtm transfer``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from .._cf.space.covariates import height_rank
from .._cf.variables import data_names
from .._downscaling.carried import Carried
from .._downscaling.downscaler import Downscaler
from .._io.atomic import atomic
from .._io.places import open_places
from .._io.reading import expand
from .._store.archive import load, save
from .._utils.fitted import state_of
from .common import check_output

if TYPE_CHECKING:
    from xarray import Dataset


def _with_heights(places: Dataset, name: str | None, units: str | None) -> Dataset:
    """Apply --variable and --height-units."""
    ranks = {key: height_rank(key, value.attrs) for key, value in places.variables.items()}
    heights = [key for key, rank in ranks.items() if rank is not None and key not in places.dims]
    if name:
        if name not in ranks:
            have = ", ".join(data_names(places))
            raise ValueError(f"The places have no variable {name!r}, only: {have}")
        places, heights = places.drop_vars(set(heights) - {name}), [name]
        places[name].attrs["standard_name"] = "surface_altitude"
    if units:
        if not heights and len(heights := [*data_names(places)]) != 1:
            raise ValueError("--height-units needs heights. Name them with --variable.")
        for key in heights:
            places[key].attrs["units"] = units
    return places


def run(arguments: Namespace) -> None:
    """Save a model that draws at other places."""
    path, *others = expand([arguments.places])
    if others:
        raise ValueError(f"{arguments.places} matches several files. Merge the places into one.")
    check_output(arguments.output, [Path(arguments.model), path], arguments.overwrite)
    if not isinstance(model := load(arguments.model), Downscaler):
        raise ValueError(f"{arguments.model} is not a Downscaler, so it knows no grid.")
    places = arguments.cleanup.enter_context(open_places(path))
    places = _with_heights(places, arguments.variable, arguments.height_units)
    settings = {"n_jobs": model.n_jobs, "verbose": model.verbose}
    model.set_params(n_jobs=arguments.n_jobs, verbose=int(not arguments.quiet))
    result = model.transfer(places).set_params(**settings)
    with atomic(arguments.output, overwrite=arguments.overwrite) as scratch:
        save(result, scratch)
    state = state_of(result)
    if arguments.quiet:  # Otherwise `transfer` has printed it.
        print(*cast(Carried, state.model).left_out(), sep="\n")
    count = len(state.schema.targets[0].columns)
    print(f"Wrote {arguments.output}, which draws at {count:,} place{'s' * (count > 1)}")
