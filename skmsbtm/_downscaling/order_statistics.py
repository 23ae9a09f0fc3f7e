"""Quantiles from draws, in bounded memory.

A new draw falls below the k-th smallest of n with probability k / (n + 1). So with 999 draws each
thousandth has its own order statistic. Nothing is interpolated, which keeps bounds, point masses
and orders exactly.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .._model.batch import Batch
from .._model.requests import Sample
from .._utils.notes import gathering, note
from .._utils.parallel import Progress, chunks
from .._utils.typing import Array

Draw: TypeAlias = Callable[[Batch, Sample], list[Array]]

N_DRAWS = 999
_DRAWN_VALUES, _KEPT_VALUES = 2**23, 2**27  # at a time
_LEAST_MEMBERS = 128  # Each call factors the regressions anew.


def drawn_quantiles(
    draw: Draw, batch: Batch, levels: Array, sizes: Sequence[int], progress: Progress
) -> list[Array]:
    """Return (fields, levels, cells) for targets that have so many cells."""
    wanted = np.rint(levels * (N_DRAWS + 1)).astype(int)
    ranks = wanted.clip(1, N_DRAWS) - 1
    if (wanted != ranks + 1).any():
        note(
            f"The quantiles of {{count}} [field|fields] come from {N_DRAWS} draws, so those "
            "beyond 0.001 and 0.999 are too mild. For them, take more draws with sample.",
            len(batch),
        )
    # The seeds and the members depend on the grid alone, so that no batch changes a result.
    rounds = chunks(N_DRAWS, max(_DRAWN_VALUES // sum(sizes), _LEAST_MEMBERS))
    # If even one field's draws are too many to keep, they are repeated for each tile of cells.
    tiles = chunks(max(sizes), _KEPT_VALUES // (N_DRAWS * len(sizes)))
    results = [np.empty((len(batch), len(levels), size)) for size in sizes]
    with gathering():
        for fields in chunks(len(batch), _DRAWN_VALUES // (N_DRAWS * sum(sizes))):
            part = batch.take(fields).trimmed()
            for cells in tiles:
                tile = [values[fields, :, cells] for values in results]
                _fill(tile, draw, part, rounds, cells, ranks)
            progress.advance(len(part))
    return results


def _fill(
    tile: list[Array], draw: Draw, batch: Batch, rounds: list[slice], cells: slice, ranks: Array
) -> None:
    """Put the order statistics of some cells into each target's `tile`."""
    kept = [np.empty((len(batch), out.shape[2], N_DRAWS)) for out in tile]
    for seed, members in enumerate(rounds):
        with gathering(tell=seed == cells.start == 0):  # A field counts once in a warning.
            draws = draw(batch, Sample(members.stop - members.start, seed))
        for values in kept:
            values[..., members] = draws.pop(0)[..., cells].swapaxes(1, 2)
    for out, values in zip(tile, kept, strict=True):
        values.sort()
        out[:] = values[..., ranks].swapaxes(1, 2)
