"""Giving fields the block means that they should have, within their bounds."""

import numpy as np

from .._utils.typing import Array
from .jit import helper, kernel

_PATIENCE = 16  # sweeps


@helper
def _mean(values: Array, cells: Array, weights: Array) -> float:
    total = 0.0
    for entry in range(len(cells)):
        total += weights[entry] * values[cells[entry]]
    return total


@helper
def _corrected(x: float, now: float, wanted: float, low: float, high: float, trace: float) -> float:
    """Change a value as `now` is to change: by a shift, a factor, or a factor on the odds."""
    if np.isinf(low):
        return x + wanted - now
    factor = (wanted - low + trace) / (now - low + trace)
    if np.isfinite(high):
        factor *= (high - now + trace) / (high - wanted + trace)
    return low + (x - low) * factor / (1 + (factor - 1) * (x - low) / (high - low))


@helper
def _set_limits(
    limits: Array, x: Array, wanted: Array, starts: Array, cells: Array, bounds: Array
) -> None:
    """Set each cell's lowest and highest value. The highest ones hold any ceilings on entry."""
    low, high, trace, growth = bounds[0], bounds[1], bounds[2], bounds[3]
    for cell in range(len(x)):
        limits[0, cell] = low
    if np.isfinite(low):
        # A few showers must not be scaled to a cloudburst, whatever the total that they lack.
        for b in range(len(wanted)):
            for cell in cells[starts[b] : starts[b + 1]]:
                limits[0, cell] = wanted[b] if wanted[b] > limits[0, cell] else limits[0, cell]
        for cell in range(len(x)):
            most = low + growth * (x[cell] + limits[0, cell] - 2 * low + 2 * trace)
            limits[0, cell], limits[1, cell] = low, min(limits[1, cell], most)
    for b in range(len(wanted)):  # A mean at a bound puts all its cells there.
        for cell in cells[starts[b] : starts[b + 1]]:
            if wanted[b] <= low:
                limits[1, cell] = limits[0, cell]
            elif wanted[b] >= high:
                limits[0, cell] = limits[1, cell]


@helper
def _move(
    x: Array, limits: Array, block: tuple[Array, Array, Array], lacking: float, low: float
) -> bool:
    """Change a block's mean as far as the limits allow, and tell whether any cell could move.

    Each cell moves in proportion to its height above `low`, or all alike if that is infinite.
    """
    (cells, weights, shares), side, gain = block, int(lacking > 0), 0.0
    for entry, cell in enumerate(cells):
        if x[cell] != limits[side, cell]:
            gain += weights[entry] * shares[entry] * (1.0 if np.isinf(low) else x[cell] - low)
    if gain > 0:
        for entry, cell in enumerate(cells):
            step = lacking * (shares[entry] * (1.0 if np.isinf(low) else x[cell] - low) / gain)
            x[cell] = max(min(x[cell] + step, limits[1, cell]), limits[0, cell])
    return gain > 0


@kernel
def impose(
    values: Array,
    means: Array,
    ceilings: Array,
    fixed: Array,
    blocks: tuple[Array, Array, Array, Array],
    smooth: tuple[Array, Array],
    bounds: Array,
    rounds: int,
    sweeps: int,
) -> None:
    """Give (fields, cells) the (fields, blocks) `means`, in place. NaN leaves a block free.

    `blocks` has the starts, cells and weights of a CSR matrix, and each entry's share of its cell.
    `smooth` has each cell's nearest blocks and their weights. `bounds` has the lower and the upper
    one, an amount that counts as next to none, and the most by which an amount may grow. `ceilings`
    and the mask of `fixed` cells are as `values`, or have no rows.
    """
    (starts, cells, weights, shares), (near, blend) = blocks, smooth
    low, high, trace = bounds[0], bounds[1], bounds[2]
    both, limits = np.empty((2, means.shape[1])), np.empty((2, values.shape[1]))
    for row in range(len(values)):
        x, wanted = values[row], means[row]
        for cell in range(len(x)):
            limits[1, cell] = min(high, ceilings[row, cell]) if len(ceilings) else high
        _set_limits(limits, x, wanted, starts, cells, bounds)
        for cell in range(len(x) if len(fixed) else 0):
            if fixed[row, cell]:
                limits[0, cell] = limits[1, cell] = x[cell]
        for _ in range(rounds):
            for b in range(len(wanted)):
                at = slice(starts[b], starts[b + 1])
                both[0, b] = _mean(x, cells[at], weights[at])
                both[1, b] = both[0, b] if np.isnan(wanted[b]) else wanted[b]
            for cell in range(len(x)):
                now = _mean(both[0], near[cell], blend[cell])
                y = _corrected(
                    x[cell], now, _mean(both[1], near[cell], blend[cell]), low, high, trace
                )
                x[cell] = max(min(y, limits[1, cell]), limits[0, cell])
        # Settling a block disturbs those that it shares cells with, but ever less.
        earlier = np.inf
        for sweep in range(sweeps):
            left = 0.0
            for b in range(len(wanted)):
                at = slice(starts[b], starts[b + 1])
                block = cells[at], weights[at], shares[at]
                lacking = wanted[b] - _mean(x, cells[at], weights[at])
                if abs(lacking) > 1e-9 * (abs(wanted[b]) + trace):
                    # Where scaling cannot give what a block lacks, it gets that evenly. That is
                    # also so if all its rain lies in cells that drier neighbours keep lowering.
                    stuck = sweep >= _PATIENCE and lacking > 1e-4 * trace
                    moved = not stuck and _move(x, limits, block, lacking, low)
                    if moved or _move(x, limits, block, lacking, -np.inf):
                        left += abs(lacking)
            checked = sweep % (2 * _PATIENCE) == 2 * _PATIENCE - 1
            if left == 0 or (checked and left > 0.97 * earlier):  # Then no field has all the means.
                break
            earlier = left if checked else earlier
