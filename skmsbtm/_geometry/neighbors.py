"""Nearest neighbours, nearest first, with ties going to the lowest index and −1 as padding."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from pykdtree.kdtree import KDTree
from scipy import sparse

from .._kernels.search import select
from .._utils.parallel import chunks, single_openmp, thread_map
from .._utils.typing import Array
from .metric import RESOLUTION, embed

_CANDIDATES_PER_QUERY = 2**19


def nearest(
    points: Array, queries: Array, m: int, n_jobs: int | None = None, limit: Array | None = None
) -> Array:
    """Return the m nearest `points` to each query, among those with an index below its `limit`.

    Distances are compared on a fixed scale, so all must come from one call of `embed`.
    """
    if limit is None:
        limit = np.full(len(queries), len(points))
    out = np.full((len(queries), m), -1, dtype=np.int32)
    if m == 0 or len(points) == 0:
        return out
    tree = KDTree(points)

    def settle(k: int, rows: Array) -> Array:
        with single_openmp():
            distance, index = (a.reshape(len(rows), k) for a in tree.query(queries[rows], k=k))
        found = np.empty((len(rows), m), dtype=np.int32)
        settled = select(distance, index, limit[rows], RESOLUTION, found)
        out[rows] = found
        return rows[~settled]

    # The tree breaks ties arbitrarily, so ask for spare candidates, and for more where they tie.
    pending, k = np.arange(len(queries)), m + m // 3 + 4
    while len(pending):
        k = min(k, len(points))
        parts = [pending[part] for part in chunks(len(pending), _CANDIDATES_PER_QUERY // k)]
        pending = np.concatenate(thread_map(partial(settle, k), parts, n_jobs))
        k *= 2
    return out


def closest(points: Array, queries: Array, m: int) -> Array:
    """Return each query's m nearest points, or all, at any scale of distance."""
    points, queries = embed([points, queries], "euclidean")
    return nearest(points, queries, min(m, len(points)))


def nearest_earlier(points: Array, rows: Array, m: int, n_jobs: int | None = None) -> Array:
    """Return the m nearest earlier points of each of `points[rows]`, for ascending `rows`."""
    out = np.full((len(rows), m), -1, dtype=np.int32)
    # Search each stretch of the ordering in a tree that ends with it, so most candidates qualify.
    edges = [0, 64]
    while edges[-1] < len(points):
        edges.append(edges[-1] * 3 // 2)
    for start, stop in itertools.pairwise(np.searchsorted(rows, edges)):
        if stop > start:
            part = rows[start:stop]
            out[start:stop] = nearest(points[: part[-1]], points[part], m, n_jobs, part)
    return out


def nearest_distance(points: Array, queries: Array, k: int = 1) -> Array:
    """Return the distance from each query to its k-th nearest point."""
    with single_openmp():
        return KDTree(points).query(queries, k=k)[0].reshape(len(queries), k)[:, -1]


def inverse_square(squared: Array) -> Array:
    """Weigh squared distances by inverse distance weighting (Shepard, 1968)."""
    return 1 / (squared + 1e-18)


def neighbor_weights(
    points: Array, queries: Array, m: int, weigh: Callable[[Array], Array]
) -> sparse.csr_array:
    """Return the (queries, points) matrix that averages each query's m nearest points.

    `weigh` turns their squared distances, nearest first, into relative weights.
    """
    near = nearest(points, queries, min(m, len(points)))
    weights = weigh(np.stack([((queries - points[k]) ** 2).sum(axis=1) for k in near.T], axis=1))
    weights /= weights.sum(axis=1, keepdims=True)
    starts = np.arange(0, near.size + 1, near.shape[1])
    return sparse.csr_array((weights.ravel(), near.ravel(), starts), (len(queries), len(points)))


def neighborhood(points: Array, counts: Array, size: int) -> sparse.csr_array:
    """Return the matrix that averages each cell's neighbours, by nearness and count of values.

    A cell without neighbours stands for them itself.
    """
    n = len(points)
    near = nearest(points, points, min(size + 1, n))
    distance = np.stack([np.linalg.norm(points - points[k], axis=1) for k in near.T], axis=1)
    weights = (counts[near] + 1e-6) / (distance + distance.mean(axis=1, keepdims=True) / 2 + 1e-12)
    weights[(near == np.arange(n)[:, None]) & (n > 1)] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    starts = np.arange(0, near.size + 1, near.shape[1])
    return sparse.csr_array((weights.ravel(), near.ravel(), starts), (n, n))
