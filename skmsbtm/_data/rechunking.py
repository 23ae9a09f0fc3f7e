"""Turning a record that is stored by fields, or in any other chunks, into one stored by cells.

The first pass follows the source's own chunks, and writes each piece as it comes. The second joins
the pieces. So each byte is read a few times at most, and neither pass holds much.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._model.disk import Scratch, TilesOnDisk
from .._model.tiles import READ_VALUES, Tiles, TilesInMemory
from .._utils.parallel import Progress, chunks
from .._utils.typing import Array
from .source import PairedTiles

_LARGEST_PIECE = 4 * READ_VALUES


class Staging(NamedTuple):
    """Where training records go."""

    scratch: Scratch
    verbose: int

    def read(self, records: list[PairedTiles], n_dims: int) -> list[Tiles]:
        """Read the targets, whose cells have `n_dims` dimensions. Large ones go to disk."""
        sizes = [math.prod(record.shape) for record in records]
        if records[0].dtype is not np.float32:
            return [TilesInMemory(record.read()) for record in records]
        # A target's held-out guesses are as large as it is, and each revision needs a new copy.
        self.scratch.reserve(3 * sum(sizes))
        with Progress(self.verbose, "Reading", total=sum(sizes)) as progress:
            return [_rechunked(record, n_dims, self.scratch, progress) for record in records]


def _rechunked(record: PairedTiles, n_dims: int, scratch: Scratch, progress: Progress) -> Tiles:
    (n, size), members = record.shape, record.fields.shape[1]
    store, interim, pieces, start = scratch.store(n, size), scratch.store(n, size), [], 0
    for cells, parts in _plan(record, n_dims):
        source = replace(record.source)
        source.keep(source.columns[cells], n_dims)
        for steps in parts:
            values = PairedTiles(source, record.fields[steps], record.dtype).read()
            rows = slice(steps.start * members, steps.stop * members)
            if isinstance(interim, TilesOnDisk):
                piece = TilesOnDisk(interim.path, len(values), len(cells), start)
                piece.write(np.s_[:], values)
                pieces.append((rows, cells, piece))
                start += values.nbytes
            elif isinstance(store, TilesInMemory):
                store.values[rows, cells] = values
            progress.advance(values.size)
    for part in chunks(size * bool(pieces), _LARGEST_PIECE // n):
        values = np.empty((part.stop - part.start, n), np.float32)
        for rows, cells, piece in pieces:
            if len(among := np.arange(*cells.searchsorted([part.start, part.stop]))):
                values[cells[among] - part.start, rows] = piece.read(among).T
        store.write(part, values.T)
    return store


def _plan(record: PairedTiles, n_dims: int) -> list[tuple[Array, list[slice]]]:
    """Return the pieces to read: sets of cells that share chunks, each with its runs of steps."""
    data, (steps, members) = record.source.data, record.fields.shape
    lengths, shape = _chunk_shape(data), data.shape[data.ndim - n_dims :] or (1,)
    indices = np.unravel_index(record.source.columns, shape)
    boxes = [i // length for i, length in zip(indices, lengths[-len(shape) :], strict=True)]
    chunk = np.ravel_multi_index(tuple(boxes), shape)
    # Small chunks are read together.
    each = min(lengths[0], steps) * members * math.prod(lengths[-len(shape) :])
    group = np.unique(chunk, return_inverse=True)[1] // max(READ_VALUES // each, 1)
    order, plan = np.argsort(group, kind="stable"), []
    for cells in np.split(order, np.cumsum(np.bincount(group))[:-1]):
        width = len(cells) * members
        whole_chunks = lengths[0] * max(READ_VALUES // (width * lengths[0]), 1)
        plan.append((cells, chunks(steps, min(whole_chunks, _LARGEST_PIECE // width))))
    return plan


def _chunk_shape(data: Any) -> list[int]:
    """Return a variable's chunk shape. One without chunks is quickest to read by steps."""
    if data.chunks:
        return [max(lengths) for lengths in data.chunks]
    stored = data.encoding.get("preferred_chunks") or {}
    usual = [1, *data.shape[1:]]
    return [int(np.max(stored.get(dim, n))) for dim, n in zip(data.dims, usual, strict=True)]
