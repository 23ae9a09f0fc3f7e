"""Interpolating from one set of cells to another."""

import itertools

import numpy as np
from scipy import sparse

from .._utils.typing import Array
from .metric import embed, in_kilometres, wrap_longitude
from .neighbors import inverse_square, neighbor_weights
from .ordering import spacing
from .reach import within

_FALLBACK = 12  # cells that stand in where the nearest are missing


def regridding(cells: Array, points: Array, metric: str) -> tuple[Array, sparse.csr_array, Array]:
    """Return the `cells` that `points` need, the weights on those, and which points lie too far.

    On a grid of rows and columns the weights are bilinear, and hold the edge. Otherwise they are
    by inverse distance (Shepard, 1968).
    """
    known = np.flatnonzero(~np.isnan(cells).any(axis=1))
    grid, wanted = embed([cells[known], points], metric)
    near = neighbor_weights(grid, wanted, _FALLBACK, inverse_square)
    least = 0.6 * np.nan_to_num(spacing(in_kilometres(points, metric)))
    far = ~within(cells[known], points, metric, 2, least)
    y, x, at = *cells[known].T, points.T.copy()
    if metric == "sphere":  # The seam goes to the far side of the globe.
        centre = np.degrees(np.angle(np.exp(1j * np.radians(at[1])).sum()))
        x, at[1] = wrap_longitude(x - centre), wrap_longitude(at[1] - centre)
    weights = _bilinear(y, x, at, metric == "sphere")
    if weights is None:
        weights = neighbor_weights(grid, wanted, 4, inverse_square)
    weights = weights + 1e-9 * near
    used = np.unique(weights.indices)
    return known[used], weights[:, used], far


def _bilinear(y: Array, x: Array, at: Array, sphere: bool) -> sparse.csr_array | None:
    (rows, row), (columns, column) = (np.unique(axis, return_inverse=True) for axis in (y, x))
    if len(rows) * len(columns) > len(y):
        return None
    table = np.full((len(rows), len(columns)), -1)
    table[row, column] = np.arange(len(y))
    if (table < 0).any():
        return None
    # Columns that go round the globe have no edge.
    if sphere and len(columns) > 2 and 360 - np.ptp(columns) < 1.5 * np.median(np.diff(columns)):
        columns = np.r_[columns[-1] - 360, columns, columns[0] + 360]
        table = np.pad(table, [(0, 0), (1, 1)], "wrap")
    positions = np.arange(len(rows)), np.arange(len(columns))
    places = np.interp(at[0], rows, positions[0]), np.interp(at[1], columns, positions[1])
    ends = [[(np.floor(p).astype(int), 1 - p % 1), (np.ceil(p).astype(int), p % 1)] for p in places]
    corners = [(a * b, table[i, j]) for (i, a), (j, b) in itertools.product(*ends)]
    values, cells = map(np.concatenate, zip(*corners, strict=True))
    n = at.shape[1]
    return sparse.csr_array((values, (np.tile(np.arange(n), 4), cells)), (n, len(y)))
