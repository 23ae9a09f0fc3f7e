"""Drawing unseen values of a field from a Gaussian model with a sparse inverse Cholesky factor.

The factor is given as in `vecchia`, and also by columns: `children[starts[p] : starts[p + 1]]` are
the rows that use position p, with the entries `loadings`.

The method is single-site Gibbs sampling (Geman and Geman, 1984) of a truncated normal distribution.
"""

import math

import numpy as np

from .._utils.typing import Array
from .jit import kernel


@kernel
def _normal_below(bound: float, rng: np.random.Generator) -> float:
    """Draw a standard normal variate below a bound, by rejection (Robert, 1995)."""
    if bound > -0.25:
        while True:
            z = rng.standard_normal()
            if z <= bound:
                return z
    rate = (math.sqrt(bound * bound + 4) - bound) / 2
    while True:
        z = rng.standard_exponential() / rate - bound
        if not 2 * rng.standard_exponential() < (z - rate) ** 2:
            return -z


@kernel
def gibbs(
    index: Array,
    weights: Array,
    starts: Array,
    children: Array,
    loadings: Array,
    values: Array,
    bounds: Array,
    signs: Array,
    fresh: bool,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Redraw one field's unseen values, in place.

    `bounds` has an entry for each row: NaN where its value was seen, and otherwise an upper bound,
    which is infinite for a gap; or a lower bound, where `signs` is −1. With `fresh`,
    unseen values start from a draw given earlier ones
    alone. That sets the large scales, which single-site sweeps move only slowly.
    """
    last, offset = index.shape[1] - 1, len(values) - len(index)
    residuals, deviations = np.zeros(len(index)), np.zeros(len(index))
    unseen, count = np.zeros(len(index), np.int64), 0
    for i in range(len(index)):
        total, diagonal = 0.0, weights[i, last]
        for k in range(last):
            if index[i, k] >= 0:
                total += weights[i, k] * values[index[i, k]]
        if not math.isnan(bounds[i]):
            if fresh:
                z = signs[i] * _normal_below(signs[i] * (bounds[i] * diagonal + total), rng)
                values[offset + i] = (z - total) / diagonal
            precision = 0.0
            for entry in range(starts[i], starts[i + 1]):
                precision += loadings[entry] ** 2
            unseen[count], deviations[i] = i, 1 / math.sqrt(precision)
            count += 1
        residuals[i] = total + diagonal * values[offset + i]
    for _ in range(sweeps):
        for i in unseen[:count]:
            span = range(np.uintp(starts[i]), np.uintp(starts[i + 1]))
            pull, deviation = 0.0, deviations[i]
            for entry in span:
                pull += loadings[entry] * residuals[np.uintp(children[entry])]
            centre = values[offset + i] - pull * deviation**2
            z = _normal_below(signs[i] * (bounds[i] - centre) / deviation, rng)
            value = centre + deviation * signs[i] * z
            step, values[offset + i] = value - values[offset + i], value
            for entry in span:
                residuals[np.uintp(children[entry])] += step * loadings[entry]


@kernel
def _mean_below(bound: float) -> float:
    """Return the mean of a standard normal variate below a bound."""
    if bound < -30:  # The density and the probability are about to underflow.
        return bound + 1 / bound
    return -math.sqrt(2 / math.pi) * math.exp(-bound * bound / 2) / math.erfc(-bound / math.sqrt(2))


@kernel
def mean_field(
    index: Array,
    weights: Array,
    starts: Array,
    children: Array,
    loadings: Array,
    values: Array,
    bounds: Array,
    signs: Array,
    sweeps: int,
) -> None:
    """Sweep as `gibbs` does, but take each conditional mean in place of a draw.

    This is the mean-field approximation to the expected values. It starts from `values`.
    """
    offset, residuals = len(values) - len(index), np.zeros(len(index))
    for i in range(len(index)):
        for k in range(index.shape[1]):
            if index[i, k] >= 0:
                residuals[i] += weights[i, k] * values[index[i, k]]
    for _ in range(sweeps):
        for i in range(len(index)):
            if math.isnan(bounds[i]):
                continue
            span = range(np.uintp(starts[i]), np.uintp(starts[i + 1]))
            pull, precision = 0.0, 0.0
            for entry in span:
                pull += loadings[entry] * residuals[np.uintp(children[entry])]
                precision += loadings[entry] ** 2
            centre, deviation = values[offset + i] - pull / precision, 1 / math.sqrt(precision)
            z = _mean_below(signs[i] * (bounds[i] - centre) / deviation)
            step = centre + deviation * signs[i] * z - values[offset + i]
            values[offset + i] += step
            for entry in span:
                residuals[np.uintp(children[entry])] += step * loadings[entry]
