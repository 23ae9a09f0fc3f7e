"""One anchor's regression.

It is solved in weight space, with the nonlinear term on a subset of regressors (Rasmussen and
Williams, 2006). In a long record both terms keep only their leading eigenvectors.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.lapack import eigh, inverse_factor
from ..._utils.parallel import chunks, spread_over
from ..._utils.typing import Array
from .features import INTERCEPT, Kernel, similarity
from .predictors import Table
from .ridge import precision, regress

_JITTER = 1e-6
_BASIS_FIELDS = 512  # at a time, which keeps their features in the cache
# A direction's prior variance, summed over the record, in units of the noise's. With less, the
# prior would shrink most of it away, and dropping all such adds under 1% to the squared error.
_LEAST_SIGNAL = 0.3
_SINGLE_SIGNAL = 2e5  # of all directions


class Problem(NamedTuple):
    """All that one anchor's regression needs. The tables have its columns alone."""

    table: Table
    inducing: Table
    distances: Array
    pooled: Array
    y: Array


def solve(kernel: Kernel, folds: list[slice], problem: Problem) -> tuple[Array, Array]:
    """Return an anchor's weights, and its held-out guesses."""
    table, inducing, distances, kriging, y = problem
    (n, cells), columns = y.shape, np.arange(distances.size).reshape(distances.shape)
    inputs, long = (inducing.near(columns), inducing.season, distances), n > 2 * len(inducing)
    known = kernel.nonlinear.features(*inputs)
    root = _inverse_root(similarity(known @ known.T, known, known)[0], kernel.amplitude, n * long)
    linear = kernel.linear.features(*inputs)
    directions = _leading_directions(linear, n) if long else np.eye(linear.shape[1])
    # The linear features and the pooled regressions are all linear in the inputs.
    on_near, on_season = kernel.linear.on_inputs(directions, distances)
    on_near = on_near.reshape(-1, directions.shape[1])
    pooled = [
        (loadings[..., None, None] * kriging[:, None]).reshape(-1, cells)
        for loadings in (kernel.loadings, kernel.plain_loadings)
        if loadings is not None
    ]
    width, dtype = directions.shape[1], precision(n, directions.shape[1] + root.shape[1])
    from_near, to_known, to_basis = (
        x.astype(dtype) for x in (np.hstack([on_near, *pooled]), known.T, root)
    )
    basis, bases = (
        np.empty((n, width + root.shape[1] + 1), dtype),
        np.empty((n, len(pooled) * cells)),
    )
    by_predictor = np.ascontiguousarray(table.values, dtype).reshape(-1, distances.shape[1])
    places = table.rows * len(columns) + np.arange(len(columns))[:, None]
    for rows in chunks(n, _BASIS_FIELDS):
        near, season = by_predictor.take(places[rows], axis=0), table.season[rows]
        basis[rows, :width], bases[rows] = np.hsplit(
            near.reshape(len(near), -1) @ from_near, [width]
        )
        basis[rows, :width] += season @ on_season
        curved = kernel.nonlinear.features(near, season, distances)
        rho = similarity(curved @ to_known, curved, known)[0]
        basis[rows, width:-1] = rho @ to_basis
    basis[:, -1], base = INTERCEPT, bases[:, :cells]
    weights, held_out = regress(basis, np.subtract(y, base, dtype=dtype), folds)
    parts = [on_near @ weights[:width] + pooled[0], on_season @ weights[:width]]
    parts += [root @ weights[width:-1], INTERCEPT * weights[-1:]]
    weights, held_out = np.vstack(parts, dtype=np.float32), base + held_out
    if kernel.plain_loadings is not None:
        base, share = bases[:, cells:], kernel.plain_share
        level, guesses = regress(np.full((n, 1), INTERCEPT), y - base, folds)
        weights *= 1 - share
        weights[: len(pooled[1])] += share * pooled[1]
        weights[-1:] += share * INTERCEPT * level
        held_out += share * (base + guesses - held_out)
    return weights, held_out


def _inverse_root(rho: Array, amplitude: float, n: int) -> Array:
    """Return what turns ρ into features: those that n fields can use, or all if n is 0."""
    rho = rho + _JITTER * np.eye(len(rho))
    if not n:
        return np.sqrt(amplitude) * inverse_factor(rho).T
    values, vectors = _leading(rho, amplitude * n / len(rho), n)
    return vectors * np.sqrt(amplitude / values)


def _leading_directions(features: Array, n: int) -> Array:
    """Return the orthonormal directions that n fields can use, from the features of some."""
    x = features[spread_over(len(features), 400)]
    wide = x.shape[1] > len(x)
    values, vectors = _leading(x @ x.T if wide else x.T @ x, n / len(x), n)
    return x.T @ vectors / np.sqrt(values + 1e-300) if wide else vectors


def _leading(gram: Array, gain: float, n: int) -> tuple[Array, Array]:
    """Return the eigenpairs that n fields can use. The `gain` turns eigenvalues into signals."""
    # Where the signal dwarfs the noise, small eigenvalues matter and need double precision.
    dtype = precision(n, len(gram)) if gram.trace() * gain < _SINGLE_SIGNAL else float
    values, vectors = (x.astype(float) for x in eigh(gram.astype(dtype)))
    kept = values > max(_LEAST_SIGNAL / gain, 1e-13 * values[-1])
    kept[-1] = True
    return values[kept], vectors[:, kept]
