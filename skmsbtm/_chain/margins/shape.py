"""A margin's skew and tails, which all cells share."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from ..._kernels.curves import piecewise
from ..._model.anomalies import redundancy
from ..._utils.parts import Part, stored
from ..._utils.typing import Array
from ..config import ChainConfig
from ..link import Values, log_normal

_ROUNDS = 20
_EDGES = np.sinh(np.linspace(-3.5, 3.5, 280))  # of the bins in which scores are counted


@dataclass
class Shape(Part, name="shape"):
    """An increasing map from normal scores to the scores that the data have.

    Its slope is piecewise linear, so densities have no jumps. Beyond the nodes it goes on straight,
    so every tail is a normal one of some width.
    """

    nodes: Array = stored("float[nodes]")
    slopes: Array = stored("float[nodes]")
    start: float = stored("float")  # its value at the first node

    @classmethod
    def fit(cls, scores: Values, config: ChainConfig) -> Self:
        """Match the quantiles of (fields, cells).

        The slope between two nodes is shrunk towards 1, the more the fewer values it rests on.
        """
        seen, nodes = ~np.isnan(scores.values), np.array(config.shape_nodes, dtype=float)
        z, side, bins = scores.values[seen], scores.censored[seen], np.r_[-np.inf, _EDGES, np.inf]
        exact, below, above = (np.histogram(z[side == s], bins)[0] for s in (0, -1, 1))
        # Only values within the bounds tell of a piece. A heavy tail has more than were expected.
        found = np.histogram(z[side == 0], np.r_[-np.inf, nodes[1:-1], np.inf])[0]
        evidence = np.maximum(found, exact.sum() * np.diff(ndtr(nodes)))
        evidence /= redundancy(np.where(scores.censored, np.nan, scores.values))
        trust = evidence / (evidence + config.shape_values)
        shape = cls(nodes, np.ones(len(nodes)), nodes[0])
        for _ in range(_ROUNDS if side.any() else 1):
            # A censored value is spread over all that lies beyond it, as the present fit would.
            mass = np.diff(ndtr(shape.to_normal(_EDGES)[0]), prepend=0, append=1) + 1e-200
            lower = np.cumsum((below / np.cumsum(mass))[::-1])[::-1]
            upper = np.cumsum(above / np.cumsum(mass[::-1])[::-1])
            cdf = np.cumsum(exact + mass * (lower + upper + 1))[:-1] / (len(z) + 1)
            quantiles = np.interp(nodes, ndtri(cdf.clip(1e-12, 1 - 1e-12)), _EDGES)
            pieces = 1 + trust * (np.clip(np.diff(quantiles) / np.diff(nodes), 0.1, 30) - 1)
            shape = cls(nodes, np.sqrt(np.r_[pieces[0], pieces] * np.r_[pieces, pieces[-1]]), 0.0)
            median = np.interp(0, nodes, quantiles) * trust[len(trust) // 2]
            shape.start = float(median - shape.from_normal(np.zeros(1))[0])
        return shape

    def standardized(self) -> Self:
        """Return the map that gives a standard normal the mean 0 and the variance 1."""
        z = np.linspace(-8, 8, 1601)
        weights, x = np.exp(log_normal(z)) / 100, self.from_normal(z)
        mean = weights @ x
        std = np.sqrt(weights @ (x - mean) ** 2)
        return replace(self, slopes=self.slopes / std, start=float((self.start - mean) / std))

    def _pieces(self) -> Array:
        """Return each piece's node, value, slope and curvature, with the two straight ones."""
        widths, slopes = np.diff(self.nodes), self.slopes
        values = self.start + np.r_[0, np.cumsum(widths * (slopes[1:] + slopes[:-1]) / 2)]
        table = np.array([self.nodes, values, slopes, np.r_[np.diff(slopes) / widths, 0]])
        return np.column_stack([table[:, 0] * [1, 1, 1, 0], table])

    def from_normal(self, z: Array) -> Array:
        """Apply the map."""
        slopes, curvatures = np.r_[self.slopes[0], self.slopes], np.zeros(len(self.nodes) + 1)
        curvatures[1:-1] = np.diff(self.slopes) / np.diff(self.nodes)
        return piecewise(z, self.nodes, self.start, slopes, curvatures)

    def to_normal(self, x: Array) -> tuple[Array, Array]:
        """Invert the map. Also return the logarithm of the inverse's derivative."""
        table = self._pieces()
        node, value, slope, curvature = table[:, table[1, 1:].searchsorted(x)]
        reached = np.sqrt(slope**2 + 2 * curvature * (x - value))  # the slope there
        return node + 2 * (x - value) / (slope + reached), -np.log(reached)
