"""The stationary covariance that the linear map shrinks towards.

It is a smooth Matérn term, a rough one and a nugget. The coarser scale has a loading on each term,
and a nugget of its own. It is fitted to a few rows, so it needs no compiled kernel.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from .._utils.optimize import Hyperparameter, Solution, maximize, search_arrays
from .._utils.typing import Array, Theta

# The domain's extent is one, and variances are near one. All but the loadings are logarithms.
_SEARCH = {
    "smooth": Hyperparameter(-1.0, -14, 3),
    "smooth_range": Hyperparameter(-2.0, -10, 2),
    "rough": Hyperparameter(-1.0, -14, 3),
    "rough_range": Hyperparameter(-1.0, -10, 2),
    "nugget": Hyperparameter(-5.0, -14, 2),
    "smooth_cross": Hyperparameter(0.9, -10, 10),
    "rough_cross": Hyperparameter(0.5, -10, 10),
    "nugget_cross": Hyperparameter(-3.0, -14, 2),
}
_VARIANCES = [0, 2, 4]
START = search_arrays(_SEARCH.values())[0]


class Stationary(NamedTuple):
    """The covariances within some rows of an index, as (rows, columns, columns)."""

    distances: Array
    present: Array  # (rows, columns). A column that is not is independent of the others.
    coarse: Array  # which columns are in the coarser scale

    @classmethod
    def at(cls, points: Array, index: Array, present: Array, n_same: int) -> Self:
        """Collect the rows of an index. Neighbours after the first `n_same` are coarse."""
        steps = (points[index] - points[index[:, -1:]]) * present[..., None]
        squares, ones = (steps**2).sum(axis=2, keepdims=True), np.ones((*index.shape, 1))
        left, right = np.dstack([-2 * steps, squares, ones]), np.dstack([steps, ones, squares])
        distances, columns = np.sqrt(np.abs(left @ right.mT)), np.arange(index.shape[1])
        distances[:, columns, columns] = 0
        return cls(distances, present, (columns >= n_same) & (columns < columns[-1]))

    def _terms(self, x: Array, slopes: bool) -> Iterator[tuple[Array, Array, Array]]:
        """Yield each term, its derivative by the log range if asked for, and its loadings."""
        for smooth, variance, length, loading in (True, *x[:2], x[5]), (False, *x[2:4], x[6]):
            t = self.distances * np.exp(-length)
            term = np.exp(np.maximum(variance - t, -100))
            slope = term * (t * t * (1 + t) / 3 if smooth else t) if slopes else t
            if smooth:
                term *= 1 + t * (1 + t / 3)
            yield term, slope, np.where(self.coarse, loading, 1.0)

    def _sum(self, x: Array, terms: list[tuple[Array, Array, Array]]) -> Array:
        first, second = (term * np.outer(loads, loads) for term, _, loads in terms)
        first += second + np.diag(np.exp(np.where(self.coarse, x[7], x[4])))
        return self.masked(first, 1.0)

    def masked(self, matrices: Array, diagonal: float) -> Array:
        """Make the absent columns those of a multiple of I, in place."""
        rows, columns = np.nonzero(~self.present)
        matrices[rows, columns] = matrices[rows, :, columns] = 0
        matrices[rows, columns, columns] = diagonal
        return matrices

    def covariances(self, x: Array) -> Array:
        """Return them for a vector of parameters."""
        return self._sum(x, list(self._terms(x, False)))

    def likelihood(self, x: Array, moments: Array) -> tuple[float, Array]:
        """Return the mean log likelihood of each last column given the others, and its gradient."""
        terms = list(self._terms(x, True))
        covariances = self._sum(x, terms)
        u = innovations(covariances)
        pulled = moments @ u[..., None]
        squares = (u * pulled[..., 0]).sum(axis=1)
        # A change dC in the covariance changes a row's likelihood by uᵀ·dC·h.
        h = np.linalg.solve(covariances, pulled)[..., 0] - (squares[:, None] + 1) / 2 * u
        h *= self.present
        outer, gradient = u[..., None] * h[:, None], np.zeros(len(x))
        for k, (term, slope, loads) in enumerate(terms):
            by_term, by_range = (np.einsum("rij,rij->ij", outer, part) for part in (term, slope))
            gradient[2 * k : 2 * k + 2] = loads @ by_term @ loads, loads @ by_range @ loads
            gradient[5 + k] = self.coarse @ (by_term + by_term.T) @ loads
        gradient[[4, 7]] = np.exp(x[[4, 7]]) * np.bincount(self.coarse, (u * h).sum(axis=0), 2)
        return float(np.mean(np.log(u[:, -1]) - squares / 2)), gradient / len(u)

    def fit(self, moments: Array, start: Array, max_iter: int) -> Solution:
        """Maximise the likelihood of fields with these mean products."""
        moments, bounds = self.masked(moments, 0.0), search_arrays(_SEARCH.values())[1]

        def objective(x: Array) -> tuple[float, Array]:
            # Close neighbours say little about the variance, so it is held near one.
            value, gradient = self.likelihood(x, moments)
            total = np.exp(x[_VARIANCES]).sum()
            gradient[_VARIANCES] -= np.log(total) * np.exp(x[_VARIANCES]) / total
            return value - np.log(total) ** 2 / 2, gradient

        return maximize(objective, start, bounds, max_iter, 3e-5)


def named(x: Array, cross: bool) -> Theta:
    """Return the parameters by name, with or without those of a coarser scale."""
    pairs = zip(_SEARCH, x.tolist(), strict=True)
    return {name: value for name, value in pairs if cross or not name.endswith("cross")}


def innovations(covariances: Array) -> Array:
    """Return the weights u, for which uᵀv is the last column's standardised kriging residual."""
    last = np.linalg.solve(covariances, np.eye(covariances.shape[1])[-1])
    return last / np.sqrt(last[:, -1:])
