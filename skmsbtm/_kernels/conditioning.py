"""Kriging under a sparse precision, by preconditioned conjugate gradients.

The precision is Q = UᵀK⁻¹U. U stacks each variable's factor, and all have the same size. K ties the
variables' rows of equal rank, and perhaps the fields too. Values are `[block, row, vector, lane]`,
with blocks as in `triangular`.

For observations y with the diagonal precision D, the kriged values solve (Q + D)·x = D·y.
"""

import numpy as np

from .._utils.typing import Array
from .jit import helper, kernel
from .lanes import LANES, load, splat, sqrt, store
from .triangular import WIDTH, Rows, product


@helper
def _multiply(matrix: Rows, x: Array, out: Array) -> None:
    starts = matrix[0]
    for b in range(len(x)):
        block = x[b]
        for i in range(x.shape[1]):
            total = product(matrix, starts[i], starts[i + 1], block)
            for v in range(4):
                store(out, total[v], b, i, v)


@helper
def _substitute(matrix: Rows, upper: bool, pivots: Array, x: Array, out: Array) -> None:
    """Solve a triangular system, whose diagonal is replaced by the inverse of the `pivots`."""
    starts, size = matrix[0], x.shape[1]
    for b in range(len(x)):
        block = out[b]
        for turn in range(size):
            i = size - 1 - turn if upper else turn
            total = product(matrix, starts[i] + upper, starts[i + 1] - 1 + upper, block)
            for v in range(4):
                store(block, (load(x, b, i, v) - total[v]) * load(pivots, b, i, v), i, v)


@helper
def _tie(ties: Array, levels: Array, x: Array, out: Array) -> None:
    """Multiply by `ties[level, variable, field, variable, field]`, which may know no fields."""
    size, count, fields = len(levels), ties.shape[1], ties.shape[2]
    for i in range(size):
        matrix = ties[levels[i]]
        for to in range(count):
            for block in range(len(x)):
                a = b = c = d = splat(0.0)
                for source in range(count):
                    row, v = source * size + i, 4 * block
                    if fields == 1:
                        tie = load(matrix, source, 0, to, 0)
                        a, b = a + tie * load(x, block, row, 0), b + tie * load(x, block, row, 1)
                        c, d = c + tie * load(x, block, row, 2), d + tie * load(x, block, row, 3)
                        continue
                    for j in range(np.uintp(fields)):
                        k = np.uintp(j) % np.uintp(WIDTH)
                        value = x[j // WIDTH, row, k // np.uintp(LANES), k % np.uintp(LANES)]
                        a = a + value * load(matrix, source, j, to, v)
                        b = b + value * load(matrix, source, j, to, v + 1)
                        c = c + value * load(matrix, source, j, to, v + 2)
                        d = d + value * load(matrix, source, j, to, v + 3)
                for v, total in enumerate((a, b, c, d)):
                    store(out, total, block, to * size + i, v)


@helper
def _eliminate(squares: Rows, precision: Array, pivots: Array, scales: Array, room: Array) -> None:
    """Factor Q + D incompletely, from the last row to the first, for the `squares` of Uᵀ.

    What is known of a value passes to those that it is regressed on. Keeping only the diagonal of
    that changes no pattern, and cannot break down.
    """
    starts, _, entries = squares
    for b in range(len(precision)):
        shares = room[b]
        for i in range(len(shares) - 1, -1, -1):
            own, passed = entries[starts[i]], product(squares, starts[i] + 1, starts[i + 1], shares)
            for v in range(4):
                learnt = passed[v] + load(precision, b, i, v)
                store(shares, learnt / (own + learnt), i, v)
                store(pivots, np.sqrt(own) / (own + learnt), b, i, v)
                store(scales, sqrt(1.0 + passed[v] / own), b, i, v)


@helper
def _dot(x: Array, y: Array, joint: bool, out: Array) -> None:
    """Sum products over the rows of each field, or if `joint`, of all."""
    for block in range(len(x)):
        a = b = c = d = splat(0.0)
        for i in range(x.shape[1]):
            a = a + load(x, block, i, 0) * load(y, block, i, 0)
            b = b + load(x, block, i, 1) * load(y, block, i, 1)
            c = c + load(x, block, i, 2) * load(y, block, i, 2)
            d = d + load(x, block, i, 3) * load(y, block, i, 3)
        for v, total in enumerate((a, b, c, d)):
            store(out, total, block, v)
    if joint:
        flat, whole = out.reshape(-1), 0.0
        for value in flat:
            whole += value
        for j in range(len(flat)):
            flat[j] = whole


@helper
def _solve(matrix: Rows, upper: bool, x: Array, out: Array) -> None:
    """Solve a triangular system."""
    (starts, _, entries), size = matrix, x.shape[1]
    for b in range(len(x)):
        block = out[b]
        for turn in range(size):
            i = size - 1 - turn if upper else turn
            total = product(matrix, starts[i] + upper, starts[i + 1] - 1 + upper, block)
            pivot = 1 / entries[starts[i] if upper else starts[i + 1] - 1]
            for v in range(4):
                store(block, (load(x, b, i, v) - total[v]) * pivot, i, v)


@kernel
def times_covariance(
    matrices: tuple[Rows, Rows, Rows], levels: Array, ties: Array, work: Array
) -> None:
    """Multiply the first of two sets of blocks by U⁻¹·K·U⁻ᵀ, in place."""
    _solve(matrices[1], True, work[0], work[0])
    _tie(ties, levels, work[0], work[1])
    _solve(matrices[0], False, work[1], work[0])


@kernel
def krige(
    matrices: tuple[Rows, Rows, Rows],
    levels: Array,
    covariance: Array,
    inverse: Array,
    work: Array,
    tolerance: float,
    most: int,
) -> int:
    """Replace observations by kriged values, and return the number of iterations.

    `work` holds them, which are 0 where there are none, then their precision, and seven times as
    much room. The `matrices` are U, Uᵀ and the squares of Uᵀ. `covariance` and `inverse` are K and
    K⁻¹. If they know no fields, each is solved alone, so that it does not depend on the others.
    """
    (factor, transposed, squares), x, precision = matrices, work[0], work[1]
    pivots, scales, residual, direction = work[2], work[3], work[4], work[5]
    first, second, third = work[6], work[7], work[8]
    joint, blocks, size = covariance.shape[2] > 1, len(x), x.shape[1]
    sums = np.zeros((4, blocks, 4, LANES))
    new, old, curvature, step = sums[0], sums[1], sums[2], sums[3]
    _eliminate(squares, precision, pivots, scales, first)
    _multiply(factor, x, first)
    _tie(inverse, levels, first, second)
    _multiply(transposed, second, residual)  # It is kept with the opposite sign.
    for turn in range(most):
        _substitute(transposed, True, pivots, residual, first)
        for b in range(blocks):
            for i in range(size):
                for v in range(4):
                    store(second, load(scales, b, i, v) * load(first, b, i, v), b, i, v)
        _tie(covariance, levels, second, third)
        for b in range(blocks):
            for i in range(size):
                weight = 1 / squares[2][squares[0][i]]
                for v in range(4):
                    seen = weight * load(precision, b, i, v) * load(first, b, i, v)
                    store(third, load(scales, b, i, v) * load(third, b, i, v) + seen, b, i, v)
        _substitute(factor, False, pivots, third, first)
        _dot(residual, first, joint, new)
        if not (new > tolerance).any():
            return turn
        for j in np.ndindex(new.shape):
            step[j] = new[j] / old[j] if turn and new[j] > tolerance else 0.0
        for b in range(blocks):
            for i in range(size):
                for v in range(4):
                    kept = load(step, b, v) * load(direction, b, i, v)
                    store(direction, load(first, b, i, v) + kept, b, i, v)
        _multiply(factor, direction, first)
        _tie(inverse, levels, first, second)
        _multiply(transposed, second, first)
        for b in range(blocks):
            for i in range(size):
                for v in range(4):
                    seen = load(precision, b, i, v) * load(direction, b, i, v)
                    store(first, load(first, b, i, v) + seen, b, i, v)
        _dot(direction, first, joint, curvature)
        for j in np.ndindex(new.shape):  # A field that has converged stays as it is.
            step[j], old[j] = new[j] / curvature[j] if new[j] > tolerance else 0.0, new[j]
        for b in range(blocks):
            for i in range(size):
                for v in range(4):
                    by = load(step, b, v)
                    store(x, load(x, b, i, v) - by * load(direction, b, i, v), b, i, v)
                    store(residual, load(residual, b, i, v) - by * load(first, b, i, v), b, i, v)
    return most
