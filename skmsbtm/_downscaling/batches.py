"""Downscaling a reader's fields: at once, a batch at a time, or lazily."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._chain.chain import GUESSED_FIELDS
from .._data.reader import Reader
from .._model.batch import Batch
from .._model.requests import Request, Sample
from .._utils.memory import require_memory
from .._utils.notes import gathering, note
from .._utils.optional import require
from .._utils.parallel import Progress, as_slice, chunks
from .._utils.typing import Array, Fields
from .downscaling import Downscaling
from .two_scale import TwoScale

if TYPE_CHECKING:
    from distributed import Client

_BATCH_VALUES = 2**21
_LARGE_GRID, _LARGE_BATCH_VALUES = 4096, 2**25
_LEAST_BATCH_DRAWS = 128  # Each batch factors the regressions anew.
_LEAST_FIELDS = 4  # in a batch of the chain, for whose sake its members come in groups
_LAZY_VALUES = 2**24  # the most output in one Dask chunk


def downscale(state: Downscaling, reader: Reader, request: Request) -> Fields:
    """Return what is requested. It is lazy if any coarse variable is."""
    each = math.prod(request.shape) * sum(len(target.locations) for target in state.schema.targets)
    if any(getattr(source.data, "chunks", None) for source in reader.sources):
        values = _lazy(state, reader, request, _LAZY_VALUES // (each * reader.width))
    else:
        if state.schema.is_labelled:
            remedy = "Chunk the coarse array, to get a lazy result."
            require_memory(2 * reader.keys.size * each, "This output", remedy)
        values = _block(state, reader, request)
    return state.schema.output(reader, values, request)


def in_batches(
    state: Downscaling,
    reader: Reader,
    request: Request,
    progress: Progress,
    client: Client | None = None,
    spare: int = 0,
) -> Generator[tuple[slice, Batch, list[Array]], None, None]:
    """Yield each batch's steps, the batch, and its results, while holding only a few.

    A `client`'s workers do the drawing. Each batch leaves room for `spare` more members.
    """
    members = state.cost(request) + spare
    parts = chunks(len(reader), batch_fields(state, members) // reader.width)
    shared = client and client.scatter(state, broadcast=True, hash=False)
    window, pending = 2 * len(client.nthreads()) if client else 0, deque[Any]()
    with gathering():
        for steps in parts:
            task = reader.part(steps).batch(), request
            job = client.submit(_run, shared, *task, pure=False) if client else _run(state, *task)
            pending.append((steps, task[0], job))
            while len(pending) > (0 if steps == parts[-1] else window):
                done, batch, job = pending.popleft()
                results, notes = job.result() if client else job
                for message, count in notes.items():
                    note(message, count)
                yield done, batch, results
                progress.advance(len(batch))
                del job, results  # before the next are made


def member_groups(
    state: Downscaling, reader: Reader, request: Request
) -> list[tuple[slice, Downscaling, Request]]:
    """Cut an ensemble that would overfill a batch. Return each group's members, and its task."""
    if not (isinstance(request, Sample) and state.model.from_member(0)):
        return [(np.s_[:], state, request)]
    sides = state.schema.targets, getattr(state.schema, "origins", ())
    size = max(sum(len(target.locations) for target in side) for side in sides)
    most = max(_LARGE_BATCH_VALUES // (size * max(reader.width, _LEAST_FIELDS)) - 1, 1)
    return [
        (
            members,
            replace(state, model=state.model.from_member(members.start) or state.model),
            replace(request, n_samples=members.stop - members.start),
        )
        for members in chunks(request.n_samples, most)
    ]


def batch_fields(state: Downscaling, members: int) -> int:
    """Return how many fields to draw at a time."""
    sizes = [len(target.locations) for target in state.schema.targets]
    draws = max(_BATCH_VALUES // sizes[0], _LEAST_BATCH_DRAWS)
    room = _LARGE_BATCH_VALUES // ((members + 1) * sum(sizes))  # The guess counts as a member.
    fields = min(
        draws // members, _BATCH_VALUES // sum(len(p.columns) for p in state.schema.predictors)
    )
    if sizes[0] > _LARGE_GRID:  # Each batch has a cost for every cell.
        fields = max(fields, min(room, GUESSED_FIELDS))
    return fields if isinstance(state.model, TwoScale) else min(fields, room)


def _run(state: Downscaling, *task: Any) -> tuple[list[Array], Mapping[str, int]]:
    """Return a batch's results and its notes, which a worker cannot give itself."""
    with gathering(tell=False) as notes:
        return state.run(*task), notes


def _block(state: Downscaling, reader: Reader, request: Request, *data: Array) -> list[Array]:
    """Return the targets' grids. Any `data` is put into the reader's sources first."""
    reader = reader.with_data(data) if data else reader
    return state.on_grids(state.run(reader.batch(), request), reader.keys.shape)


def _lazy(state: Downscaling, reader: Reader, request: Request, most: int) -> list[Array]:
    """Return Dask arrays, cut where the input is, into chunks of at most so many steps."""
    dask, arrays = require("dask", "dask"), require("dask.array", "dask")
    first = next(source for source in reader.sources if source.data.chunks)
    rows = first.rows[reader.timeline.rows, 0]
    chunk = np.searchsorted(np.cumsum(first.data.chunks[0]), rows, "right")
    runs = np.split(np.arange(len(reader)), np.flatnonzero(np.diff(chunk)) + 1)
    parts = [reader.part(run[part]).detached() for run in runs for part in chunks(len(run), most)]
    # Each part gets a block of every source, with the rows of its steps and their neighbours.
    needs = zip(reader.all_sources, zip(*(used for _, used in parts), strict=True), strict=True)
    blocks = [_blocks(s.data, used, i < len(reader.sources)) for i, (s, used) in enumerate(needs)]
    # As one node of the graph, the model is sent once to each worker.
    shared, pieces = dask.delayed(state, traverse=False), []
    for (part, _), *data in zip(parts, *blocks, strict=True):
        task = shared, dask.delayed(part, traverse=False), request
        results, fields = dask.delayed(_block)(*task, *data), part.keys.shape
        shapes = [(*fields, *request.shape, *target.shape) for target in state.schema.targets]
        pieces.append([arrays.from_delayed(results[i], s, float) for i, s in enumerate(shapes)])
    return [arrays.concatenate(x) if reader.divisible else x[0] for x in zip(*pieces, strict=True)]


def _blocks(data: Any, used: Sequence[Array], coarse: bool) -> list[Any]:
    """Return a delayed block for each set of rows. Known values in a file stay there till then."""
    dask, arrays = require("dask", "dask"), require("dask.array", "dask")
    if not (coarse or getattr(data, "chunks", None)):
        return [dask.delayed(data[as_slice(x)], traverse=False) if len(x) else None for x in used]
    if not (sizes := tuple(len(rows) for rows in used if len(rows))):
        return [None] * len(used)
    data = arrays.asarray(data.data)[as_slice(np.concatenate(used))]
    blocks = iter(data.rechunk((sizes, *data.shape[1:])).to_delayed().ravel())
    return [next(blocks) if len(rows) else None for rows in used]
