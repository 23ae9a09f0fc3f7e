"""A Matérn process whose coarser scales are its block averages."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._aggregation import aggregations, mismatch
from .._memory import require_memory
from .._parallel import Progress
from .._random import Noise
from .._typing import Array, Seed
from .._validation import warn
from .gaussian import GaussianEstimator
from .process import Process

_MAX_LOCATIONS = 12_000
_ORDERS = {0.5: [0], 1.5: [1], 2.5: [2], "auto": [0, 1, 2]}


class MaternBlockGP(GaussianEstimator):
    """A Matérn process on the finest scale, of which each coarser scale is an exact average.

    One cell of each block follows from the others, so scores leave it out, and draws fill it in.
    It is the one whose coordinates sort first. A coarse location with no fine cells is a point
    value of the process. The density is dense and exact, which limits it to 12,000 locations.

    Its log densities cover fewer values than the other estimators'. To compare, give the others
    the same cells, or use a score of the draws such as the CRPS.

    Parameters
    ----------
    locations : list of array-like of shape (N_r, d), default=None
    metric : {"euclidean", "sphere"}, default="euclidean"
        Both as in `MultiScaleTransportMap`.
    aggregation : "mean", "area_mean" or list of matrices, default="mean"
        The operators A with coarse = A·fine, which act on anomalies. By default each location
        belongs to its nearest coarser one.
    smoothness : {0.5, 1.5, 2.5, "auto"}, default="auto"
        "auto" takes the most likely.
    max_iter : int, default=200
    tol : float, default=1e-7
        The limits of L-BFGS, the second in nats per value.
    n_jobs, verbose, random_state
        As in `MultiScaleTransportMap`.

    Attributes
    ----------
    theta_ : list of one dict
        The parameters, for standardised values on a domain whose diagonal is one.
    n_iter_ : ndarray of shape (1,)
    """

    def __init__(
        self,
        locations: Any = None,
        *,
        metric: str = "euclidean",
        aggregation: Any = "mean",
        smoothness: float | str = "auto",
        max_iter: int = 200,
        tol: float = 1e-7,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        super().__init__(
            locations,
            metric=metric,
            max_iter=max_iter,
            tol=tol,
            n_jobs=n_jobs,
            verbose=verbose,
            random_state=random_state,
        )
        self.aggregation = aggregation
        self.smoothness = smoothness

    def _fit(self, locations: list[Array], fields: list[Array]) -> None:
        size = self.n_features_in_
        if size > _MAX_LOCATIONS:
            raise ValueError(
                f"MaternBlockGP is dense and takes at most {_MAX_LOCATIONS:,} locations, but there "
                f"are {size:,}. Use a smaller domain, or HierarchicalKriging."
            )
        if self.smoothness not in list(_ORDERS):
            raise ValueError(
                f"smoothness must be 0.5, 1.5, 2.5 or 'auto'; got {self.smoothness!r}."
            )
        self._aggregations = aggregations(self.aggregation, locations, self.metric)
        for r, operator in enumerate(self._aggregations):
            anomalies = [scale - scale.mean(axis=0) for scale in fields[r : r + 2]]
            if broken := mismatch(operator.matrix, anomalies[0], anomalies[1], r + 1):
                warn(f"{broken} MaternBlockGP assumes exact averages, so expect poor results.")
        layouts = self._prepare(locations, fields)
        values = self._margins[-1].encode(fields[-1])
        processes = [Process.start(layouts[-1], order) for order in _ORDERS[self.smoothness]]
        with Progress(self.verbose, "Fitting", "steps") as progress:
            fits = [p.fit(values, 0 * values, self.max_iter, self.tol, progress) for p in processes]
        best = int(np.argmax([round(likelihood, 6) for _, likelihood in fits]))
        self._process = processes[best]
        self._points = [layout.points[layout.offset :] for layout in layouts]
        self._rebuild()
        self._report([self._process], [fits[best][0]])
        self.theta_[0]["smoothness"] = self._process.order + 0.5

    def _export(self, state: dict[str, Any]) -> dict[str, Any]:
        """Return what a saved model holds: all but the factor."""
        return {key: value for key, value in state.items() if key != "_factor"}

    def _rebuild(self) -> None:
        """Factor the covariance of the free cells' anomalies, scale by scale."""
        size = sum(map(len, self._points))
        require_memory(4 * size**2, f"A covariance of {size:,} locations", "Use a smaller domain.")
        points: list[Array] = []
        maps: list[sparse.csr_array] = []
        mapping = sparse.csr_array((0, 0))  # from point values to a scale's columns
        for r in reversed(range(len(self._sizes))):
            margin = self._margins[r]
            if points:
                operator = self._aggregations[r]
                mapping, own = operator.matrix @ mapping, ~np.isin(margin.order, operator.rows)
            else:
                mapping = sparse.csr_array((self._sizes[r], 0))
                own = np.ones(self._sizes[r], dtype=bool)
            entries = margin.std[own], (margin.order[own], np.arange(own.sum()))
            extra = sparse.csr_array(entries, shape=(self._sizes[r], own.sum()))
            mapping = sparse.hstack([mapping, extra], format="csr")
            points.append(self._points[r][own])
            maps.insert(0, mapping[self._free(r)])
        for part in maps:
            part.resize(part.shape[0], mapping.shape[1])
        to_free = sparse.vstack(maps, format="csr")
        covariance = to_free @ (to_free @ self._process.covariance().dense(np.vstack(points))).T
        self._factor = linalg.cholesky(covariance, lower=True, overwrite_a=True)

    def _free(self, r: int) -> Array:
        """Return the columns of a scale that the one before does not determine, in order."""
        order = self._margins[r].order
        return order[self._aggregations[r - 1].free[order]] if r else order

    def _mean(self, r: int) -> Array:
        return self._margins[r].restore(self._margins[r].mean[:, None])

    def _whiten(self, fields: list[Array]) -> Array:
        anomalies = [(scale - self._mean(r))[:, self._free(r)] for r, scale in enumerate(fields)]
        free = np.hstack(anomalies).T
        return linalg.solve_triangular(self._factor[: len(free), : len(free)], free, lower=True)

    def _log_conditionals(self, fields: list[Array]) -> Array:
        edges = np.cumsum([len(self._free(r)) for r in range(len(fields) - 1)], dtype=int)
        whites, pivots = (
            np.split(self._whiten(fields), edges),
            np.split(self._factor.diagonal(), edges),
        )
        scales = zip(whites, pivots, strict=True)
        return np.column_stack([self._log_normal(z, -np.log(pivot).sum()) for z, pivot in scales])

    def _draw(self, given: list[Array], noise: Noise) -> list[Array]:
        white = self._whiten(given) if given else np.empty((0, len(noise)))
        fields = list(given)
        for r in range(len(given), len(self._sizes)):
            free, start = self._free(r), len(white)
            white = np.vstack([white, self._inflation * noise.normal(r, len(free)).T])
            anomaly = np.zeros((self._sizes[r], len(noise)))
            anomaly[free] = self._factor[start : len(white), : len(white)] @ white
            if r:
                operator = self._aggregations[r - 1]
                lacking = (fields[-1] - self._mean(r - 1)).T - operator.matrix @ anomaly
                weights = operator.matrix[operator.rows, operator.determined]
                anomaly[operator.determined] = lacking[operator.rows] / weights[:, None]
            fields.append(anomaly.T + self._mean(r))
        return fields[len(given) :]
