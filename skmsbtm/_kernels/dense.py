"""Small dense algebra on `[row, column, lane]` arrays: one independent problem in each lane.

Rows are padded to a multiple of four, so that every loop runs on whole 4 × 2 register blocks. A
Cholesky factor holds the reciprocals of its diagonal, and nothing meaningful above it.
"""

import numpy as np

from .._utils.typing import Array
from .jit import allocator, helper, inline
from .lanes import LANES, Vector, load, splat, sqrt, store


@inline
def padded(n: int) -> int:
    """Round up to a multiple of four."""
    return (n + 3) & ~3


@allocator
def matrix(rows: int, columns: int) -> Array:
    """Return zeros of shape (rows, columns, LANES), with no vector across two cache lines."""
    size = rows * columns * LANES
    buffer = np.zeros(size + 8)
    start = (8 - np.intp(buffer.ctypes.data) // 8 % 8) % 8
    return buffer[start : start + size].reshape((rows, columns, LANES))


@inline
def dots(a: Array, i: int, b: Array, j: int, start: int, stop: int) -> tuple[Vector, ...]:
    """Return the products of rows i to i + 3 of `a` with row j of `b`, and with row j + 1."""
    s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = splat(0.0)
    for k in range(start, stop):
        u, v = load(b, j, k), load(b, j + 1, k)
        a0, a1, a2, a3 = load(a, i, k), load(a, i + 1, k), load(a, i + 2, k), load(a, i + 3, k)
        s0, s1, s2, s3 = s0 + a0 * u, s1 + a1 * u, s2 + a2 * u, s3 + a3 * u
        t0, t1, t2, t3 = t0 + a0 * v, t1 + a1 * v, t2 + a2 * v, t3 + a3 * v
    return (s0, s1, s2, s3), (t0, t1, t2, t3)


@inline
def _store_column(out: Array, column: Vector, i: int, j: int) -> None:
    store(out, column[0], i, j)
    store(out, column[1], i + 1, j)
    store(out, column[2], i + 2, j)
    store(out, column[3], i + 3, j)


@helper
def gram(a: Array, rows: int, columns: int, upper: bool, out: Array) -> None:
    """Set the lower triangle of `out` to A·Aᵀ. `upper` says that A is upper triangular."""
    for i in range(0, rows, 4):
        for j in range(0, i + 4, 2):
            left, right = dots(a, i, a, j, i if upper else 0, columns)
            _store_column(out, left, i, j)
            _store_column(out, right, i, j + 1)


@inline
def _substitute_row(b: Array, i: int, factor: Array, j: int, left: Vector, right: Vector) -> None:
    first = (load(b, i, j) - left) * load(factor, j, j)
    second = load(b, i, j + 1) - right - first * load(factor, j + 1, j)
    store(b, first, i, j)
    store(b, second * load(factor, j + 1, j + 1), i, j + 1)


@inline
def _substitute(b: Array, i: int, factor: Array, j: int, start: int) -> None:
    """Do columns j and j + 1 of a forward substitution, for rows i to i + 3 of `b`."""
    left, right = dots(b, i, factor, j, start, j)
    _substitute_row(b, i, factor, j, left[0], right[0])
    _substitute_row(b, i + 1, factor, j, left[1], right[1])
    _substitute_row(b, i + 2, factor, j, left[2], right[2])
    _substitute_row(b, i + 3, factor, j, left[3], right[3])


@inline
def _pivot(g: Array, j: int, left: Vector, below: Vector, right: Vector, floor: float) -> None:
    first = 1.0 / sqrt(max(load(g, j, j) - left, floor))
    off = (load(g, j + 1, j) - below) * first
    second = 1.0 / sqrt(max(load(g, j + 1, j + 1) - right - off * off, floor))
    store(g, first, j, j)
    store(g, off, j + 1, j)
    store(g, second, j + 1, j + 1)


@helper
def cholesky(g: Array, size: int, floor: float) -> None:
    """Factor G = L·Lᵀ in place. `floor` is a known lower bound of G's eigenvalues.

    No exact pivot is below it, so clipping pivots there removes round-off and nothing else.
    """
    for j in range(0, size, 2):
        top = j & ~3
        left, right = dots(g, top, g, j, 0, j)
        if j == top:
            _pivot(g, j, left[0], left[1], right[1], floor)
            _substitute_row(g, j + 2, g, j, left[2], right[2])
            _substitute_row(g, j + 3, g, j, left[3], right[3])
        else:
            _pivot(g, j, left[2], left[3], right[3], floor)
        for i in range(top + 4, size, 4):
            _substitute(g, i, g, j, 0)


@helper
def solve(factor: Array, size: int, b: Array, rows: int, upper: bool) -> None:
    """Replace each row v of `b` by L⁻¹v. `upper` says that `b` is upper triangular."""
    for i in range(0, rows, 4):
        start = i if upper else 0
        for j in range(start, size, 2):
            _substitute(b, i, factor, j, start)


@helper
def invert(factor: Array, size: int, out: Array) -> None:
    """Set the upper triangle of `out` to L⁻ᵀ. The rest must be zero, and stays so."""
    for i in range(size):
        store(out, 1.0, i, i)
        for j in range(i + 1, size):
            store(out, 0.0, i, j)
    solve(factor, size, out, size, True)


@inline
def dot(a: Array, i: int, b: Array, j: int, start: int, stop: int) -> Vector:
    """Return the product of row i of `a` with row j of `b`."""
    total = splat(0.0)
    for k in range(start, stop):
        total += load(a, i, k) * load(b, j, k)
    return total
