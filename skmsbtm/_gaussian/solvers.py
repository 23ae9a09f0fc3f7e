"""Kriging (fields, rows) of observations to all rows: from the precision, or from the covariance.

Variances are infinite where there is no observation. With `places` in a window, the fields are
kriged together. Without, they fit in one block, and none depends on the others.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._kernels import conditioning
from .._utils.typing import Array
from .stacked import WINDOW, Stacked, get, put

_EXACT = 1e-12  # the variance of a value that has no error
_TOLERANCE = 1e-3  # of the error, in conditional deviations
_MOST_ITERATIONS = 2000


def from_precision(
    model: Stacked, rows: Array, values: Array, variances: Array, places: Array | None
) -> tuple[Array, bool]:
    """Return the kriged fields, and whether they have converged. It suits many observations."""
    joint, places = places is not None, np.arange(len(values)) if places is None else places
    work, tolerance = model.blocks(9, joint), _TOLERANCE**2 * model.size * (WINDOW if joint else 1)
    put(work[0], rows, values, places)
    put(work[1], rows, 1 / np.maximum(variances, _EXACT), places)
    covariance, inverse = model.ties(joint)
    task = model.matrices, model.levels, covariance, inverse, work, tolerance, _MOST_ITERATIONS
    converged = conditioning.krige(*task) < _MOST_ITERATIONS
    return get(work[0], np.s_[:], places), converged


def from_covariance(
    model: Stacked, rows: Array, values: Array, variances: Array, places: Array | None
) -> tuple[Array, bool]:
    """Do the same for few observations. Each field's own solution preconditions a window's."""
    seen, work, failed = np.isfinite(variances), model.blocks(2, places is not None), 0
    whiteners = [model.whitener(rows[at], own[at]) for at, own in zip(seen, variances, strict=True)]
    edges, shape = np.cumsum(seen.sum(axis=1))[:-1], (seen.sum(),) * 2

    def apart(x: Array) -> Array:
        parts = zip(whiteners, np.split(x, edges), strict=True)
        return np.concatenate([whitener @ part @ whitener for whitener, part in parts])

    def spread(x: Array) -> Array:
        weights = np.zeros(seen.shape)
        weights[seen] = x
        return model.times(rows, weights, lanes, places is not None, work)

    def covariance(x: Array) -> Array:
        return get(spread(x), rows, lanes)[seen] + variances[seen] * x

    if places is None:
        weights, lanes = apart(values[seen]), np.arange(len(values))
    else:
        system, inverse = (LinearOperator(shape, f, dtype=float) for f in (covariance, apart))
        lanes, limits = places, {"rtol": _TOLERANCE, "maxiter": _MOST_ITERATIONS}
        weights, failed = cg(system, values[seen], M=inverse, **limits)
    return get(spread(weights), np.s_[:], lanes), not failed
