"""Small random fields for the tests."""

import numpy as np
from scipy.spatial.distance import cdist


def grid(rows, columns=None):
    """The centres of a grid of cells on the unit square."""
    axes = [(np.arange(size) + 0.5) / size for size in (rows, columns or rows)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


def simulate(locations, n, seed=0, skew=0.15):
    """n fields of one skewed process seen at all scales' locations, with a little noise."""
    points = np.concatenate(locations).astype(float)
    distance = cdist(points, points)
    covariance = np.exp(-2 * distance / (distance.max() or 1)) + 0.01 * np.eye(len(points))
    normal = np.random.default_rng(seed).standard_normal((n, len(points)))
    values = normal @ np.linalg.cholesky(covariance).T
    return values + skew * values**2


LOCATIONS = [grid(3), grid(6)]
X = simulate(LOCATIONS, 24)
TRAIN, TEST = X[:16], X[16:]
for _shared in (*LOCATIONS, X, TRAIN, TEST):
    _shared.flags.writeable = False


def block_operator(side, factor):
    """The matrix of block means from a grid of side · factor cells a side."""
    rows = np.kron(np.eye(side), np.full(factor, 1 / factor))
    return np.kron(rows, rows)


def rain(values):
    """Turn simulated fields into amounts, of which most are zero."""
    return np.maximum(values - 0.3, 0) ** 2
