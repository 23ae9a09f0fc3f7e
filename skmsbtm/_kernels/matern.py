"""The Matérn correlations of smoothness ½, 3⁄2 and 5⁄2 (Rasmussen and Williams, 2006)."""

import math

import numpy as np

from .._utils.typing import Array
from .jit import inline, kernel
from .lanes import LANES, Vector, decay, load, sqrt, store


@inline
def matern(order: float, t: Vector, falloff: Vector) -> tuple[Vector, Vector]:
    """Return the correlation of smoothness `order` + ½, and minus its derivative by t.

    `falloff` is exp(−t), which callers need as well.
    """
    if order == 0:
        return falloff, falloff
    if order == 1:
        return (1.0 + t) * falloff, t * falloff
    third = t * (1.0 / 3.0)
    return (1.0 + t + third * t) * falloff, (third + third * t) * falloff


@inline
def matern_argument(squared_distance: Vector) -> Vector:
    """Return t for the regressions' ρ, which has smoothness 3⁄2: √3 times the distance.

    Callers take the root and the exponential in separate loops, which overlap better.
    """
    return sqrt(3.0 * max(squared_distance, 0.0))


def correlations(order: float, t: Array) -> tuple[Array, Array]:
    """Return the correlation and exp(−t), for an array of t."""
    out = np.zeros((2, t.size + -t.size % LANES))
    out[0, : t.size] = t.ravel()
    _correlations(order, out.reshape(2, -1, LANES))
    return out[0, : t.size].reshape(t.shape), out[1, : t.size].reshape(t.shape)


@kernel
def _correlations(order: float, out: Array) -> None:
    for k in range(out.shape[1]):
        falloff = decay(load(out, 0, k))
        store(out, matern(order, load(out, 0, k), falloff)[0], 0, k)
        store(out, falloff, 1, k)


@kernel
def similarities(
    products: Array, left: Array, right: Array, falloffs: Array, vectors: Array, row: Array
) -> None:
    """Turn inner products into ρ, in place, given the squared norms. Also set exp(−t).

    `vectors` and `row` are two views of the same room, for one row of each result.
    """
    for i in range(len(left)):
        for j in range(len(right)):
            row[0, j] = math.sqrt(3.0 * max(left[i] + right[j] - 2.0 * products[i, j], 0.0))
        for k in range(vectors.shape[1]):
            falloff = decay(load(vectors, 0, k))
            store(vectors, (1.0 + load(vectors, 0, k)) * falloff, 0, k)
            store(vectors, falloff, 1, k)
        for j in range(len(right)):
            products[i, j], falloffs[i, j] = row[0, j], row[1, j]
