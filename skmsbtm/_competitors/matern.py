"""A Matérn process whose coarser scales are its block averages."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._geometry.aggregation import Aggregation, Operators, aggregations, mismatch
from .._utils.memory import require_memory
from .._utils.parallel import Progress
from .._utils.parts import stored
from .._utils.random import Noise
from .._utils.typing import Array, Locations, Seed
from .._utils.validation import warn
from .gaussian import Gaussian, GaussianEstimator
from .process import Process

_MAX_LOCATIONS = 12_000
_ORDERS = {0.5: [0], 1.5: [1], 2.5: [2], "auto": [0, 1, 2]}


class MaternBlockGP(GaussianEstimator):
    """Downscale by kriging, where each coarse value is an exact average of fine ones.

    The fine anomalies are taken to be normal, with a correlation that falls with distance along
    the same Matérn curve everywhere. A block is the fine cells within one coarse cell.

    One cell of each block follows from the others, so scores leave it out, and draws fill it in.
    It is the one whose coordinates sort first. A coarse location with no fine cells is a point
    value of the process. The density is dense and exact, which limits it to 12,000 locations.

    Its log densities cover fewer values than the other estimators'. To compare, give the others
    the same cells, or use a score of the draws such as the CRPS.

    In geostatistics this is a change-of-support model (Gotway and Young, 2002).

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

    Examples
    --------
    >>> from skmsbtm import Downscaler, MaternBlockGP
    >>> from skmsbtm.datasets import make_weather
    >>> _, weather = make_weather(12, fine_shape=(4, 4), random_state=0)
    >>> fine = weather.tasmax
    >>> coarse = fine.coarsen(lat=2, lon=2).mean()
    >>> model = Downscaler(MaternBlockGP()).fit(coarse[:10], fine[:10])
    >>> model.sample(coarse[10:], 5, random_state=0).shape
    (2, 5, 4, 4)
    """

    def __init__(
        self,
        locations: Locations = None,
        *,
        metric: str = "euclidean",
        aggregation: Operators = "mean",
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

    def _fit(self, locations: list[Array], fields: list[Array]) -> "BlockAverages":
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
        blocks = aggregations(self.aggregation, locations, self.metric)
        for r, operator in enumerate(blocks):
            anomalies = [scale - scale.mean(axis=0) for scale in fields[r : r + 2]]
            if broken := mismatch(operator.matrix, anomalies[0], anomalies[1], r + 1):
                warn(f"{broken} MaternBlockGP assumes exact averages, so expect poor results.")
        layouts, shared = self._prepare(locations, fields)
        values = shared["standardizations"][-1].encode(fields[-1])
        processes = [Process.start(layouts[-1], order) for order in _ORDERS[self.smoothness]]
        with Progress(self.verbose, "Fitting", "steps") as progress:
            fits = [p.fit(values, 0 * values, self.max_iter, self.tol, progress) for p in processes]
        best = int(np.argmax([round(likelihood, 6) for _, likelihood in fits]))
        points = [layout.points[layout.offset :] for layout in layouts]
        model = BlockAverages(process=processes[best], points=points, aggregations=blocks, **shared)
        return model.record([fits[best][0]])


@dataclass(kw_only=True)
class BlockAverages(Gaussian, name="block_averages"):
    """The dense normal distribution of the cells that no coarser value determines."""

    process: Process = stored("process")
    points: list[Array] = stored("list of float[...]")
    aggregations: list[Aggregation] = stored("list of aggregation")

    def attributes(self) -> dict[str, Any]:
        theta = self.process.theta() | {"smoothness": self.process.order + 0.5}
        return super().attributes() | {"theta_": [theta]}

    def __post_init__(self) -> None:
        """Factor the covariance of the free cells' anomalies, scale by scale."""
        size = sum(map(len, self.points))
        require_memory(4 * size**2, f"A covariance of {size:,} locations", "Use a smaller domain.")
        points: list[Array] = []
        maps: list[sparse.csr_array] = []
        mapping = sparse.csr_array((self.sizes[-1], 0))  # from point values to a scale's columns
        for r in reversed(range(len(self.sizes))):
            # `direct` marks the point values, which are no average of finer cells.
            standard, direct = self.standardizations[r], np.ones(self.sizes[r], dtype=bool)
            if points:
                operator = self.aggregations[r]
                mapping, direct = operator.matrix @ mapping, ~np.isin(standard.order, operator.rows)
            entries = standard.std[direct], (standard.order[direct], np.arange(direct.sum()))
            extra = sparse.csr_array(entries, shape=(self.sizes[r], direct.sum()))
            mapping = sparse.hstack([mapping, extra], format="csr")
            points.append(self.points[r][direct])
            maps.insert(0, mapping[self._free(r)])
        for part in maps:
            part.resize(part.shape[0], mapping.shape[1])
        to_free = sparse.vstack(maps, format="csr")
        covariance = to_free @ (to_free @ self.process.covariance().dense(np.vstack(points))).T
        self._factor = linalg.cholesky(covariance, lower=True, overwrite_a=True)

    def _free(self, r: int) -> Array:
        """Return the columns of a scale that the one before does not determine, in order."""
        order = self.standardizations[r].order
        return order[self.aggregations[r - 1].free[order]] if r else order

    def _mean(self, r: int) -> Array:
        return self.standardizations[r].restore(self.standardizations[r].mean[:, None])

    def _whiten(self, fields: list[Array]) -> Array:
        anomalies = [(scale - self._mean(r))[:, self._free(r)] for r, scale in enumerate(fields)]
        free = np.hstack(anomalies).T
        return linalg.solve_triangular(self._factor[: len(free), : len(free)], free, lower=True)

    def log_conditionals(self, fields: list[Array], n_jobs: int | None) -> Array:
        edges = np.cumsum([len(self._free(r)) for r in range(len(fields) - 1)], dtype=int)
        whites = np.split(self._whiten(fields), edges)
        pivots = np.split(self._factor.diagonal(), edges)
        scales = zip(whites, pivots, strict=True)
        return np.column_stack([self._log_normal(z, -np.log(pivot).sum()) for z, pivot in scales])

    def draw(self, given: list[Array], noise: Noise, n_jobs: int) -> list[Array]:
        white = self._whiten(given) if given else np.empty((0, len(noise)))
        fields = list(given)
        for r in range(len(given), len(self.sizes)):
            free, start = self._free(r), len(white)
            white = np.vstack([white, self.inflation * noise.normal(r, len(free)).T])
            anomaly = np.zeros((self.sizes[r], len(noise)))
            anomaly[free] = self._factor[start : len(white), : len(white)] @ white
            if r:
                operator = self.aggregations[r - 1]
                lacking = (fields[-1] - self._mean(r - 1)).T - operator.matrix @ anomaly
                weights = operator.matrix[operator.rows, operator.determined]
                anomaly[operator.determined] = lacking[operator.rows] / weights[:, None]
            fields.append(anomaly.T + self._mean(r))
        return fields[len(given) :]
