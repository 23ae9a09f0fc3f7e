"""Normal noise that is a function of its key and its step in time, and of nothing else.

A process with time constant τ has independent values at the multiples of a power of two above 8τ.
Between values a and b, each h steps away, with r = exp(−h/τ), the middle is

    (a + b)·r/(1 + r²) + ε·√((1 − r²)/(1 + r²)).

Halving so gives the stationary process to within exp(−8), with no recursion from a first day.

The process is an Ornstein–Uhlenbeck process, or AR(1), and halving is its bridge construction.
"""

import math

import numpy as np

from .._utils.typing import Array
from .jit import helper, kernel
from .normals import box_muller, derive, polar

_RUN = 512  # cells at most share a key, and stay in the cache together. The draws depend on it.


@helper
def _descend(
    key: np.uint64, step: int, tau: float, nodes: Array, cached: Array, words: Array | None
) -> int:
    """Return the row of `nodes` that holds the process at a step.

    Row k keeps the last odd multiple of 2ᵏ that was needed, and `cached` says which. The last two
    rows keep the independent values on either side. Without `words`, normals are `polar` ones.
    """
    depth = len(nodes) - 2
    top = step >> depth
    position, left, right = top << depth, depth + (top & 1), depth + (~top & 1)
    row, at = left, position
    while True:
        if cached[row] != at:
            values, cached[row] = nodes[row], at
            if words is None:
                polar(derive(key, np.uint64(at)), values)
            else:
                box_muller(derive(key, np.uint64(at)), words, values)
            if row == depth < len(nodes) - 2:
                r = math.exp(-(1 << depth) / tau)
                pull = nodes.dtype.type(r / (1 + r * r))
                spread = nodes.dtype.type(math.sqrt((1 - r * r) / (1 + r * r)))
                before, after = nodes[left], nodes[right]
                for i in range(len(values)):
                    values[i] = pull * (before[i] + after[i]) + spread * values[i]
        if at == step:
            return row
        if at < step:
            position, left = at, row
        else:
            right = row
        if row == left and row >= len(nodes) - 2:
            row, at = right, position + (1 << depth)
        else:
            depth -= 1
            row, at = depth, position + (1 << depth)


@kernel
def _add(
    seed: np.uint64,
    wanted: Array,
    first: int,
    tau: float,
    roots: Array,
    nodes: Array,
    cached: Array,
    words: Array | None,
    out: Array,
) -> None:
    """Add the process for each of the sorted (series, step, field), a run of cells at a time."""
    runs, targets, sources, width = roots.shape
    for member in range(out.shape[2]):
        for run in range((out.shape[3] + width - 1) // width):
            start, key = run * width, seed
            for turn in range(len(wanted)):
                series, step, field = wanted[turn, 0], wanted[turn, 1], wanted[turn, 2]
                if turn == 0 or series != wanted[turn - 1, 0]:
                    key = derive(derive(seed, np.uint64(series)), np.uint64(first + member))
                    key = derive(key, np.uint64(run)) if run else key
                    for k in range(len(cached)):
                        cached[k] = -(2**63)
                node = _descend(key, step, tau, nodes, cached, words)
                for target in range(targets):
                    row = out[target, field, member, start : start + width]
                    for source in range(sources):
                        values = nodes[node, source * width :]
                        weights = roots[run if run < runs else runs - 1, target, source]
                        for cell in range(len(row)):
                            row[cell] += weights[cell] * values[cell]


def add_noise(
    seed: np.uint64, series: Array, steps: Array, first: int, tau: float, roots: Array, out: Array
) -> None:
    """Add a process to `out[target, field, member, cell]`. Members are counted from `first`.

    Each field gets the sum over its column of `steps`. A `tau` of 0 gives white noise.
    `roots[target, source, cell]` mixes independent sources, and its last cell stands for the rest.
    In single precision the normals are Box and Muller's. In double they come by the polar method.
    """
    cells, single = out.shape[3], out.dtype == np.float32
    runs = -(-cells // _RUN) if single else 1
    width = min(-(-cells // (32 * runs)) * 32, cells)
    columns = np.arange(min(roots.shape[2] // width + 2, runs) * width).reshape(-1, width)
    roots = np.moveaxis(roots.take(columns, axis=2, mode="clip"), 2, 0).astype(out.dtype, "C")
    terms = np.broadcast_arrays(series.view(np.int64), steps, np.arange(len(series)))
    wanted = np.reshape(terms, (3, -1))
    wanted = wanted.T[np.lexsort(wanted[::-1])].astype(np.int64, "C")
    rows, size = 2 + math.ceil(math.log2(max(8 * tau, 1))), roots.shape[2] * width
    nodes = np.empty((rows, size + -size % 16 * single), out.dtype)
    cached, words = np.empty(rows, np.int64), np.empty(nodes.shape[1], np.int32) if single else None
    _add(seed, wanted, int(first), float(tau), roots, nodes, cached, words, out)
