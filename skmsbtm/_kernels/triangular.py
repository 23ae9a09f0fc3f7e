"""Drawing from a Gaussian model with a sparse, lower triangular factor U of its precision UᵀU.

A sparse matrix is the (starts, columns, entries) of its compressed and sorted rows. Fields are
(fields, cells), and `rank` is each cell's row. A block of fields is `[row, vector, lane]`.
"""

import math
from typing import TypeAlias

import numpy as np

from .._utils.typing import Array
from .jit import helper, inline, kernel
from .lanes import LANES, Vector, load, splat, sqrt, store

Rows: TypeAlias = tuple[Array, Array, Array]

WIDTH = 4 * LANES  # fields in a block
NOISE_ROWS, NOISE_COLUMNS = 1024, 8
_TILE = 16  # cells that are transposed at a time
_JITTER = 0.3  # of an overrelaxed step. At 1, the step forgets where it came from.


@inline
def product(matrix: Rows, start: int, stop: int, block: Array) -> tuple[Vector, ...]:
    """Return the product of some of a row's entries with a block."""
    a = b = c = d = splat(0.0)
    for k in range(np.uintp(start), np.uintp(stop)):
        j, entry = matrix[1][k], matrix[2][k]
        a, b = a + entry * load(block, j, 0), b + entry * load(block, j, 1)
        c, d = c + entry * load(block, j, 2), d + entry * load(block, j, 3)
    return a, b, c, d


@kernel
def color(factor: Rows, rank: Array, normal: Array, block: Array, out: Array) -> None:
    """Solve U·x = z for each field z of `normal`. `block` is room to work in, and is finite."""
    (starts, _, entries), size, flat = factor, len(rank), block.reshape(-1, WIDTH)
    for first in range(0, len(normal), WIDTH):
        count = np.uintp(min(WIDTH, len(normal) - first))
        for tile in range(0, size, _TILE):
            for j in range(count):
                for cell in range(np.uintp(tile), np.uintp(min(tile + _TILE, size))):
                    flat[np.uintp(rank[cell]), j] = normal[np.uintp(first) + j, cell]
        for i in range(size):
            last = starts[i + 1] - 1
            earlier, deviation = product(factor, starts[i], last, block), 1 / entries[last]
            for v in range(4):
                store(block, (load(block, i, v) - earlier[v]) * deviation, i, v)
        for tile in range(0, size, _TILE):
            for j in range(count):
                for cell in range(np.uintp(tile), np.uintp(min(tile + _TILE, size))):
                    out[np.uintp(first) + j, cell] = flat[np.uintp(rank[cell]), j]


@inline
def _slice(z: Vector, low: Vector, high: Vector, noise: Array, at: int, jitter: float) -> Vector:
    """Move a truncated standard normal variate by overrelaxed slice sampling (Neal, 2003)."""
    at &= noise.shape[1] - 1
    radius = sqrt(z * z + load(noise, 0, at))
    a, b = max(low, 0.0 - radius), min(high, radius)
    z = a + b - z + jitter * (b - a) * load(noise, 1, at)
    z = max(z, a + a - z)
    return min(z, b + b - z)


@inline
def _place(step: int, noise: Array) -> int:
    """Return where in the noise to read, by a hash of the step's number."""
    mixed = (step * 0x2545F4914F6CDD1D) >> 24
    mixed = ((mixed ^ (mixed >> 17)) * 0x2545F4914F6CDD1D) >> 44
    return mixed * (noise.shape[1] // NOISE_ROWS)


@helper
def _start(factor: Rows, work: Array, noise: Array, shift: int, stride: int, fresh: bool) -> None:
    """Find the residuals U·x. With `fresh`, first draw each value given the earlier ones."""
    (starts, _, entries), x, residuals, low, high = factor, work[0], work[1], work[2], work[3]
    for i in range(len(x)):
        last = starts[i + 1] - 1
        earlier, diagonal = product(factor, starts[i], last, x), entries[last]
        for v in range(4):
            before, least, most = earlier[v], load(low, i, v), load(high, i, v)
            if fresh:
                a, b = before + diagonal * least, before + diagonal * most
                z = min(max(a, 0.0), b)
                for turn in range(4):
                    at = _place(-1 - 4 * i - turn, noise) + shift + stride * v
                    z = _slice(z, a, b, noise, at, 1.0)
                store(x, min(max((z - before) / diagonal, least), most), i, v)
            store(residuals, before + diagonal * load(x, i, v), i, v)


@helper
def _sweep(
    transposed: Rows, unseen: Array, work: Array, noise: Array, shift: int, stride: int, turn: int
) -> None:
    """Move each unseen value, given all others."""
    (starts, children, entries), x, residuals = transposed, work[0], work[1]
    low, high = work[2], work[3]
    for i in range(len(x)):
        if not unseen[i]:
            continue
        pull, root = product(transposed, starts[i], starts[i + 1], residuals), unseen[i]
        at, deviation = _place(turn * len(x) + i, noise) + shift, 1 / root
        a = b = c = d = splat(0.0)
        for v in range(4):
            old, least, most = load(x, i, v), load(low, i, v), load(high, i, v)
            z = pull[v] * deviation
            bottom, top = z + (least - old) * root, z + (most - old) * root
            moved = _slice(z, bottom, top, noise, at + stride * v, _JITTER)
            new = min(max(old + (moved - z) * deviation, least), most)
            store(x, new, i, v)
            a, b, c, d = b, c, d, new - old
        for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            j, entry = children[k], entries[k]
            store(residuals, load(residuals, j, 0) + entry * a, j, 0)
            store(residuals, load(residuals, j, 1) + entry * b, j, 1)
            store(residuals, load(residuals, j, 2) + entry * c, j, 2)
            store(residuals, load(residuals, j, 3) + entry * d, j, 3)


@kernel
def complete(
    factor: Rows,
    transposed: Rows,
    roots: Array,
    rank: Array,
    seen: Array,
    censored: Array,
    noise: Array,
    stride: int,
    fresh: bool,
    sweeps: int,
    work: Array,
    unseen: Array,
    values: Array,
) -> None:
    """Draw the gaps and the censored values of the fields `seen` into (rows, fields) `values`.

    The method is Gibbs sampling (Geman and Geman, 1984), from `values` unless `fresh`. `roots` are
    those of the precision's diagonal. `noise` holds χ² variates of two degrees of freedom, then
    uniform ones on (−1, 1). With a `stride` of zero, all fields read it at the same places.
    `work` is room for four blocks, and `unseen` for one number in each row.
    """
    size, flat = len(rank), work.reshape(4, -1, WIDTH)
    for first in range(0, len(seen), WIDTH):
        count = min(WIDTH, len(seen) - first)
        for tile in range(0, size, _TILE):
            for j in range(count):
                for cell in range(np.uintp(tile), np.uintp(min(tile + _TILE, size))):
                    i, field = np.uintp(rank[cell]), np.uintp(first + j)
                    value, side = seen[field, cell], censored[field, cell]
                    flat[2, i, j] = -np.inf if math.isnan(value) | (side < 0) else value
                    flat[3, i, j] = np.inf if math.isnan(value) | (side > 0) else value
        for row in range(size):
            some = False
            for j in range(count):
                flat[0, row, j] = values[row, np.uintp(first + j)]
                some |= flat[2, row, j] < flat[3, row, j]
            unseen[row] = roots[row] * some
        shift = stride * first // LANES
        _start(factor, work, noise, shift, stride, fresh)
        for turn in range(sweeps):
            _sweep(transposed, unseen, work, noise, shift, stride, turn)
        for row in range(size):
            for j in range(count):
                values[row, np.uintp(first + j)] = flat[0, row, j]
