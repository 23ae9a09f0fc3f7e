"""How alike two sites are, by their distance and by the differences of their covariates.

The covariance is the sum of a wide exponential term, a narrow one and a nugget. Every neighbourhood
also has a level of its own, and a slope on each covariate, such as the day's lapse rate. Only
ratios of variances are fitted here, as errors get their size from sites that are left out.
"""

from typing import NamedTuple, Self

import numpy as np

from .._geometry.neighbors import closest
from .._utils.optimize import Hyperparameter, maximize, search_arrays
from .._utils.parallel import spread_over
from .._utils.typing import Array

# All are logarithms, and the wide term has the variance 1.
_SEARCH = {
    "wide_range": Hyperparameter(3.0, -1, 7),
    "narrow_range": Hyperparameter(-1.0, -4, 1),
    "narrow": Hyperparameter(-1.3, -9, 3),
    "nugget": Hyperparameter(-5.0, -11, 2),
}
_EACH_COVARIATE = {
    "wide_range": Hyperparameter(-1.0, -3, 6),
    "narrow_range": Hyperparameter(-0.5, -3, 5),
    "slope": Hyperparameter(0.0, -6, 8),
}
_PRIOR_PRECISION = 1.25  # The means of a few dozen stations give a likelihood with several peaks.
_UNLAYERED = 1.5  # added to the logarithm of the wide range
_LEVEL = 1e4  # as good as unknown
_PATCHES, _PATCH_SIZE = 40, 48


class Sites(NamedTuple):
    """Some sites. Distances are in the stations' spacing, and heights in kilometres."""

    points: Array  # (…, axes)
    covariates: Array  # (…, covariates)

    def take(self, index: Array | slice) -> Self:
        """Select sites."""
        return type(self)(self.points[index], self.covariates[index])

    def then(self, other: "Sites") -> Self:
        """Append others."""
        return type(self)(*map(np.concatenate, zip(self, other, strict=True)))


class Pairs(NamedTuple):
    """All pairs within groups of sites, as (…, groups, sites, sites)."""

    squares: Array  # of the distance, and of each covariate's difference
    products: Array  # of each covariate

    @classmethod
    def of(cls, groups: Sites, dtype: type = np.float32) -> Self:
        """Take (groups, sites, …), and count from each group's last site.

        Distances in single precision halve the time, and are too rough only for an optimiser.
        """
        x, z = (values - values[:, -1:] for values in groups)
        lengths, z = (x * x).sum(axis=2), np.moveaxis(z, 2, 0)
        left, right = np.dstack([-2 * x, lengths, lengths**0]), np.dstack([x, lengths**0, lengths])
        squares: Array = np.empty((1 + len(z), *lengths.shape, lengths.shape[1]), dtype)
        np.abs(left @ right.mT, out=squares[0])
        np.square(z[..., None] - z[..., None, :], out=squares[1:])
        return cls(squares, z[..., None] * z[..., None, :])


class Covariance(NamedTuple):
    """The two terms' ranges, as (2, 1 + covariates), and the variances."""

    ranges: Array
    narrow: float
    nugget: float
    slopes: Array

    @classmethod
    def of(cls, x: Array) -> Self:
        """Read a vector of the search."""
        shared, each = np.exp(x[:4]), np.exp(x[4:]).reshape(-1, 3).T
        return cls(np.column_stack([shared[:2], each[:2]]), shared[2], shared[3], each[2])

    @classmethod
    def fit(cls, sites: Sites, fields: Array, layered: bool) -> Self:
        """Maximise the likelihood of patches of (fields, sites), each with its own variance.

        A quantity that is `layered`, as temperature is by pools of cold air, is expected to vary
        over short ranges of a covariate. An amount is not.
        """
        count = sites.covariates.shape[1]
        start, bounds = search_arrays([*_SEARCH.values(), *[*_EACH_COVARIATE.values()] * count])
        start[len(_SEARCH) :: len(_EACH_COVARIATE)] += 0 if layered else _UNLAYERED
        index, values = _patches(sites, fields)
        if not len(index):
            return cls.of(start)
        pairs, total = Pairs.of(sites.take(index), float), np.isfinite(values).sum()
        # Patches overlap, and the fields of a record tell much the same of its stations.
        worth = min(total, np.isfinite(fields).sum(), 32 * fields.shape[1])

        def objective(x: Array) -> tuple[float, Array]:
            value, gradient = cls.of(x).likelihood(pairs, values)
            pull = _PRIOR_PRECISION / worth * (x - start)
            return value / total - pull @ (x - start) / 2, gradient / total - pull

        return cls.of(maximize(objective, start, bounds, 40, 2e-5).x)

    def stretched(self, sites: Sites) -> Array:
        """Return points whose distances say which sites are neighbours."""
        factors = np.minimum(self.ranges[0, 0] / self.ranges[0, 1:], 8)
        return np.hstack([sites.points, sites.covariates * factors])

    def _terms(self, pairs: Pairs) -> tuple[Array, Array]:
        """Return both terms' distances in ranges, and their values."""
        factors = (self.ranges**-2).astype(pairs.squares.dtype)
        distances = np.tensordot(factors, pairs.squares, 1)
        terms = np.negative(np.sqrt(distances, out=distances))
        np.exp(np.maximum(terms, -50, out=terms), out=terms)
        terms[1] *= float(self.narrow)
        return distances, terms

    def _sum(self, pairs: Pairs, terms: Array) -> Array:
        matrices = np.add(terms[0] + terms[1], _LEVEL, dtype=float)
        for slope, products in zip(self.slopes, pairs.products, strict=True):
            matrices += slope * products
        _diagonal(matrices)[:] += self.nugget
        return matrices

    def matrices(self, pairs: Pairs) -> Array:
        """Return each group's covariances."""
        return self._sum(pairs, self._terms(pairs)[1])

    def likelihood(self, pairs: Pairs, values: Array) -> tuple[float, Array]:
        """Return the log likelihood of (groups, sites) with gaps, and its gradient for `of`."""
        seen, (distances, terms) = np.isfinite(values), self._terms(pairs)
        both, free = seen[:, None] & seen[..., None], seen.sum(axis=1) - 1
        matrices = np.where(both, self._sum(pairs, terms), np.eye(seen.shape[1]))
        inverse, values = np.linalg.inv(matrices), np.nan_to_num(values)
        pulled = (inverse @ values[..., None])[..., 0]
        squares = (pulled * values).sum(axis=1)
        value = -(np.linalg.slogdet(matrices)[1].sum() + free @ np.log(squares)) / 2
        pulled *= np.sqrt(free / squares)[:, None]
        by_entry = (pulled[..., None] * pulled[:, None] - inverse) * both / 2
        by_square = by_entry * terms / np.maximum(distances, 1e-6)
        by_range = np.einsum("tgij,cgij->tc", by_square, pairs.squares) / self.ranges**2
        by_slope = self.slopes * np.einsum("gij,cgij->c", by_entry, pairs.products)
        variances = (by_entry * terms[1]).sum(), self.nugget * _diagonal(by_entry).sum()
        each = np.vstack([by_range[:, 1:], by_slope]).T.ravel()
        return value, np.r_[by_range[:, 0], variances, each]

    def krige(self, pairs: Pairs, tapers: Array) -> tuple[Array, Array]:
        """Return the weights that predict each group's last site, and the error's deviation.

        A neighbour whose taper falls from 1 to 0 gets ever more noise, until it counts for nothing
        (Gribov and Krivoruchko, 2004).
        """
        matrices = self.matrices(pairs)
        usual = 1 - np.exp(-1 / self.ranges[:, 0])  # the terms' semivariances at one spacing
        noise = (usual[0] + self.narrow * usual[1] + self.nugget) * (1 / tapers.clip(1e-9) ** 2 - 1)
        _diagonal(matrices)[:, :-1] += noise
        weights = np.linalg.solve(matrices[:, :-1, :-1], matrices[:, :-1, -1:])[..., 0]
        variance = matrices[:, -1, -1] - (weights * matrices[:, :-1, -1]).sum(axis=1)
        weights *= tapers > 0
        weights /= weights.sum(axis=1, keepdims=True)  # so that a change of units carries over
        return weights, np.sqrt(np.maximum(variance, self.nugget))


def _diagonal(matrices: Array) -> Array:
    return np.einsum("gii->gi", matrices)


def _patches(sites: Sites, fields: Array) -> tuple[Array, Array]:
    """Return some neighbourhoods, and a field's standardised values in each."""
    n, rng = fields.shape[1], np.random.default_rng(0)
    rows, size = np.arange(4 * _PATCHES) % len(fields), min(_PATCH_SIZE, n)
    if n == size:
        rows = np.arange(len(fields))
    index = closest(sites.points, sites.points[rng.integers(n, size=len(rows))], size)
    values = np.ma.masked_invalid(fields[rows[:, None], index].astype(float))
    values -= values.mean(axis=1, keepdims=True)
    sizes = values.std(axis=1).filled(0)
    # A patch that is mostly dry, or at another bound, says little.
    distinct = (np.diff(np.sort(values.filled(np.nan)), axis=1) > 0).sum(axis=1)
    kept = np.flatnonzero((distinct >= np.maximum(values.count(axis=1) / 2, 2)) & (sizes > 0))
    kept = kept[spread_over(len(kept), _PATCHES)] if len(kept) else kept
    return index[kept], values[kept].filled(np.nan) / sizes[kept, None]
