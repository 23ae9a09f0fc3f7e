"""Downscaling files a batch at a time, here or on a cluster."""

from __future__ import annotations

import shlex
from argparse import Namespace
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import numpy as np

from .._data.output import labelled
from .._data.reader import Reader
from .._downscaling.batches import in_batches, member_groups
from .._downscaling.downscaling import Downscaling
from .._downscaling.giving import check_units, offer_of
from .._io.atomic import atomic
from .._io.writing import Index, Storage, write
from .._model.requests import Request
from .._utils.parallel import Progress
from .._utils.typing import Array
from .common import cluster, fitted_variables, given_error, given_variables, load_model, open_sides


def downscale_files(arguments: Namespace, request: Request) -> None:
    """Write what is requested for the command's coarse files."""
    state, storage = load_model(arguments), storage_of(arguments)
    schema, sides = state.labelled, open_sides(arguments, arguments.output)
    coarse = fitted_variables(arguments, "coarse", sides["coarse"], schema.inputs)
    given = given_variables(sides["given"], schema.targets) if "given" in sides else None
    offer = offer_of(state, given, given_error(arguments, schema.targets))
    reader = schema.open(coarse, lenient=True, period=(arguments.start, arguments.end), given=offer)
    check_units(state, reader)
    if reader.given:
        reader.given.check()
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
    record = {"history": shlex.join(["skmsbtm", *arguments.argv])} | record
    groups = member_groups(state, reader, request)
    total, fields = reader.keys.size * len(groups), (np.s_[:],) * reader.keys.ndim

    def parts() -> Generator[tuple[Index, list[Array]], None, None]:
        for members, some, task in groups:
            with closing(in_batches(some, reader, task, progress, client)) as batches:
                for steps, _, results in batches:
                    index = (steps, *fields[1:]) if reader.divisible else fields
                    results = state.on_grids(results, reader.part(steps).keys.shape)
                    yield (*index, members if len(groups) > 1 else ...), results
                    del results  # before the next are made

    with (
        cluster(arguments.scheduler) as client,
        atomic(output, overwrite=arguments.overwrite) as scratch,
        Progress(not arguments.quiet, "Downscaling", "fields", total) as progress,
        closing(parts()) as values,
    ):
        write(scratch, whole, values, storage, record, whole.bounds)
    print(f"Wrote {output}: {', '.join(f'{dim} {size}' for dim, size in whole[0].sizes.items())}")
