"""How far a grid's cells reach.

Near a pole a regular grid's cells are slivers. The distance to the nearest neighbour then says
little of their size, so the gaps between rows and between columns count too.
"""

import numpy as np

from .._utils.typing import Array
from .metric import EARTH_RADIUS, in_kilometres, wrap_longitude
from .neighbors import closest
from .ordering import spacing

_DEGREE = np.radians(EARTH_RADIUS)  # km


def _gaps(values: Array, circular: bool) -> Array:
    """Return the gap from each cell's row, or column, to the next. Scattered points have none."""
    lines, line = np.unique(wrap_longitude(values) if circular else values, return_inverse=True)
    if not 1 < len(lines) <= len(values) / 2:
        return np.zeros(len(values))
    ends = (lines[-1] - 360, lines[0] + 360) if circular else (-np.inf, np.inf)
    gaps = np.diff(np.r_[ends[0], lines, ends[1]])
    return np.minimum(gaps[:-1], gaps[1:])[line]


def _sides(cells: Array, metric: str) -> tuple[Array, Array]:
    """Return each cell's two sides in its coordinates, and the longer as a distance."""
    sphere = metric == "sphere"
    rounded = cells.round(4) if sphere else cells
    sides = np.column_stack([_gaps(rounded[:, 0], False), _gaps(rounded[:, 1], sphere)])
    if not sphere:
        return sides, sides.max(axis=1)
    return sides, _DEGREE * np.maximum(sides[:, 0], sides[:, 1] * np.cos(np.radians(cells[:, 0])))


def cell_size(cells: Array, metric: str) -> float:
    """Return the usual length of a cell, which for slivers is the longer side. One has NaN."""
    step = spacing(in_kilometres(cells, metric))
    longer = float(np.median(_sides(cells, metric)[1]))
    return longer if longer > 2 * step else float(step)


def within(cells: Array, points: Array, metric: str, n_cells: float, least: float = 0) -> Array:
    """Mask the points that are at most `n_cells` cells, or `least` km, from the nearest centre."""
    grid, wanted = in_kilometres(cells, metric), in_kilometres(points, metric)
    near = closest(grid, wanted, 4)
    owner, step = near[:, 0], spacing(grid[np.unique(near)])
    sides, longer = (values[owner] for values in _sides(cells, metric))
    offsets = points - cells[owner]
    if metric == "sphere":
        offsets[:, 1] = wrap_longitude(offsets[:, 1])
    # Longitudes mean nothing at a pole, which the last row reaches if it is within a cell of it.
    radius = np.fmax(longer, np.fmax(n_cells * step, max(least, 1e-6)))
    distance = np.linalg.norm(wanted - grid[owner], axis=1)
    return (distance <= radius) | (np.abs(offsets) <= n_cells * sides).all(axis=1)
