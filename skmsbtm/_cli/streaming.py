"""Downscaling files a batch at a time, here or on a cluster."""

from __future__ import annotations

from argparse import Namespace
from contextlib import closing
from pathlib import Path

import numpy as np

from .._data.output import labelled
from .._data.reader import Reader
from .._downscaling.batches import in_batches
from .._downscaling.downscaling import Downscaling
from .._io.atomic import atomic
from .._io.writing import Storage, write
from .._model.requests import Request
from .._utils.parallel import Progress
from .common import cluster, fitted_variables, load_model, open_sides


def downscale_files(arguments: Namespace, request: Request) -> None:
    """Write what is requested for the command's coarse files."""
    state, storage = load_model(arguments), storage_of(arguments)
    files = open_sides(arguments, arguments.output)["coarse"]
    coarse = fitted_variables(arguments, "coarse", files, state.labelled.inputs)
    reader = state.labelled.open(coarse, lenient=True, period=(arguments.start, arguments.end))
    write_results(arguments, state, reader, request, storage, {})


def storage_of(arguments: Namespace) -> Storage:
    """Return how the output is to be kept."""
    dtype = "f4" if arguments.float32 else "f8"
    return Storage(Path(arguments.output).suffix.lower(), dtype, arguments.compress).checked()


def write_results(
    arguments: Namespace,
    state: Downscaling,
    reader: Reader,
    request: Request,
    storage: Storage,
    record: dict[str, str],
) -> None:
    """Write a reader's results, with a `record` of how they were made."""
    schema, output = state.schema, arguments.output
    shape = *reader.keys.shape, *request.shape
    empty = [np.broadcast_to(np.nan, (*shape, *target.shape)) for target in schema.targets]
    whole = labelled(reader.labels, schema.targets, empty, request)
    with (
        cluster(arguments.scheduler) as client,
        atomic(output, overwrite=arguments.overwrite) as scratch,
        Progress(not arguments.quiet, "Downscaling", "fields", reader.keys.size) as progress,
        closing(in_batches(state, reader, request, progress, client)) as batches,
    ):
        parts = (
            (steps if reader.divisible else ..., state.on_grids(x, reader.part(steps).keys.shape))
            for steps, _, x in batches
        )
        write(scratch, whole, parts, storage, record)
    print(f"Wrote {output}: {', '.join(f'{dim} {size}' for dim, size in whole[0].sizes.items())}")
