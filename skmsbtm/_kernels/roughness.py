"""Rescaling unknown cells' residuals by those of their known neighbours."""

from .._utils.typing import Array
from .jit import kernel
from .lanes import load, splat, sqrt, store
from .triangular import Rows, product


@kernel
def rescale(
    factor: tuple[Rows, Rows],
    sizes: tuple[Rows, Rows],
    rows: Array,
    shares: Array,
    exact: Array,
    prior: float,
    weight: float,
    largest: float,
    work: Array,
) -> None:
    """Replace some `rows` of the first of three blocks by what is to be added to them.

    That block holds draws, over their deviations given all others. `factor` is U with columns of
    length 1, and its transpose. `sizes` are their absolute values. `shares` has each row's sum of
    neighbours' weights, and the shares of it that are exact and known.
    """
    x, inner, squares = work[0], work[1], work[2]
    for i in range(len(x)):
        for v, total in enumerate(product(factor[0], factor[0][0][i], factor[0][0][i + 1], x)):
            store(inner, total, i, v)
    a, b, c, d, count = splat(prior), splat(prior), splat(prior), splat(prior), prior
    for i in range(len(x)):
        residuals = product(factor[1], factor[1][0][i], factor[1][0][i + 1], inner)
        for v in range(4):
            square = min(residuals[v] * residuals[v], splat(largest * largest))
            store(squares, square * (1.0 if exact[i] else 0.0), i, v)
            store(x, residuals[v], i, v)
        a, b = a + load(squares, i, 0), b + load(squares, i, 1)
        c, d, count = c + load(squares, i, 2), d + load(squares, i, 3), count + exact[i]
    for i in range(len(x)):
        for v, total in enumerate(product(sizes[0], sizes[0][0][i], sizes[0][0][i + 1], squares)):
            store(inner, total, i, v)
    for i in rows:
        around = product(sizes[1], sizes[1][0][i], sizes[1][0][i + 1], inner)
        for v, field in enumerate((a, b, c, d)):
            variance = field / count + weight / shares[i, 0] * around[v]
            scale = sqrt(variance / (1 + weight * shares[i, 1]))
            # Where its neighbours are drawn too, a cell's residual is not its own to change.
            store(x, (scale - 1.0) * shares[i, 2] * load(x, i, v), i, v)
