"""Optimisers. The chief one is L-BFGS-B (Byrd, Lu and Nocedal, 1995), kept clear of round-off."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .typing import Array

Objective = Callable[[Array], tuple[float, Array]]


class Hyperparameter(NamedTuple):
    """Where the search for a parameter starts, and its bounds."""

    start: float
    low: float
    high: float


def search_arrays(space: Iterable[Hyperparameter]) -> tuple[Array, Array]:
    """Return the start and the bounds, as `maximize` takes them."""
    table = np.array(list(space), dtype=float)
    return table[:, 0], table[:, 1:]


class Solution(NamedTuple):
    """Where a solver ended."""

    x: Array
    n_iter: int
    converged: bool


def coarsened(value: float, gradient: Array) -> tuple[float, Array]:
    """Round an objective, in nats per value, to a grid far finer than any useful tolerance.

    Along a flat direction an optimiser amplifies the last bit into a visibly different optimum.
    Rounded, its input is the same in any units and on any processor, and so is its answer.
    """
    return round(value * 2.0**30) / 2.0**30, np.round(gradient * 2.0**24) / 2.0**24


def maximize(
    objective: Objective, start: Array, bounds: Array, max_iter: int, tol: float
) -> Solution:
    """Maximise a log likelihood per value within `bounds`, of shape (parameters, 2)."""

    def loss(x: Array) -> tuple[float, Array]:
        value, gradient = coarsened(*objective(x))
        return -value, -gradient

    options = {"maxiter": max_iter, "ftol": tol, "gtol": 10 * tol, "maxcor": 30}
    start = np.clip(start, *bounds.T)
    result = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    # Status 2 is a line search that found nothing better, which is fine where the slope is nil.
    slope = np.abs(np.clip(result.x - result.jac, *bounds.T) - result.x).max()
    converged = result.status == 0 or (result.status == 2 and slope < 1e-2)
    return Solution(result.x, max(result.nit, 1), bool(converged))


def descend(losses: Sequence[Objective], rate: Array, curvature: Array, bound: Array) -> Array:
    """Minimise a loss per value from 0, by one step of Adam (Kingma and Ba, 2015) on each estimate.

    A parameter moves by about its `rate` at first, and by less towards the end. A known
    `curvature`, such as a penalty's, keeps a step from overshooting.
    """
    x, mean, square = np.zeros((3, len(rate)))
    for step, loss in enumerate(losses):
        gradient = coarsened(*loss(x))[1]
        mean += (gradient - mean) * 0.3 / (1 - 0.7 ** (step + 1))
        square += (gradient**2 - square) * 0.1 / (1 - 0.9 ** (step + 1))
        reach = rate * min(1.25 * (1 - step / len(losses)), 1)
        x = np.clip(x - mean / (np.sqrt(square) / reach + curvature), -bound, bound)
    return x


def least_squares(
    misfits: Callable[[Array], tuple[Array, Array]], start: Array, max_iter: int
) -> Array:
    """Minimise ‖r(x)‖² + ‖x − start‖². `misfits` returns r and its Jacobian."""
    at = lru_cache(1)(lambda key: misfits(np.frombuffer(key)))
    return optimize.least_squares(
        lambda x: np.r_[at(x.tobytes())[0], x - start],
        start,
        lambda x: np.vstack([at(x.tobytes())[1], np.eye(len(x))]),
        max_nfev=max_iter,
    ).x
