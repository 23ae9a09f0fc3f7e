"""How much of each fine cell lies in each coarse one.

These are the weights of first-order conservative remapping (Jones, 1999).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._utils.optional import require
from .._utils.parallel import chunks
from .._utils.typing import Array
from .metric import embed, unit_vectors, wrap_longitude
from .neighbors import nearest

_POLAR = 75.0  # Beyond this latitude, a curvilinear cell's edges are not straight in longitude.
_SLIVER = 1e-4  # A smaller share of a cell comes from the round-off in its coordinates.
_SHAPES = 2**14  # at a time


class Cells(NamedTuple):
    """A grid, or scattered points."""

    centres: Array  # (cells, 2): latitude and longitude, or else y and x
    shape: Sequence[int]

    @property
    def is_grid(self) -> bool:
        """Whether the cells' edges can be inferred."""
        return len(self.shape) == 2 and len(self.centres) > 1 and not np.isnan(self.centres).any()

    @property
    def axes(self) -> tuple[Array, Array] | None:
        """The first and the second coordinate, if each varies along one dimension."""
        y, x = self.centres.T.reshape(2, *self.shape)
        return (y[:, 0], x[0]) if (y == y[:, :1]).all() and (x == x[0]).all() else None


def overlaps(coarse: Cells, fine: Cells, used: Array, metric: str) -> sparse.csr_array:
    """Return the areas that the coarse cells share with the `used` fine ones, as a matrix.

    Edges lie half way between centres. A station has the area 1, all in the cell that holds it.
    Where the coarse cells form no grid, each takes the fine ones that are nearest to it.
    """
    shapely, points = require("shapely", "climate"), fine.centres[used]
    plane = _Plane.around(points, metric, [side for side in (coarse, fine) if side.is_grid])
    if fine.is_grid:
        outlines = plane.corners(fine)[used]
        parts = (shapely.polygons(outlines[part]) for part in chunks(len(used), _SHAPES))
        areas = np.concatenate([shapely.area(shapes) for shapes in parts])
    else:
        outlines, areas = plane.project(plane.centred(points)), np.ones(len(used))
    if coarse.is_grid:
        rows, columns, values = _intersections(plane, coarse, outlines, fine.is_grid)
    else:
        known = np.flatnonzero(np.isfinite(coarse.centres).all(axis=1))
        centres, queries = embed([coarse.centres[known], points], metric)
        rows = known[nearest(centres, queries, 1)[:, 0]]
        columns, values = np.arange(len(used)), areas
    kept = values > _SLIVER * areas[columns]
    entries = values[kept], (rows[kept], columns[kept])
    return sparse.csr_array(entries, shape=(len(coarse.centres), len(used)))


def _intersections(plane: "_Plane", coarse: Cells, outlines: Array, areal: bool) -> list[Array]:
    """Return the coarse cell, the fine one and the area of each overlap."""
    shapely, corners = require("shapely", "climate"), plane.corners(coarse)
    cells = np.arange(len(corners))
    if plane.pole:  # The far hemisphere folds over.
        cells = cells[plane.pole * coarse.centres[:, 0] > -60]
    corners = corners[cells]
    if plane.sphere and not plane.pole:  # Cells beside the seam stand on both its sides.
        beside = np.flatnonzero(np.abs(corners[..., 0]).max(axis=1) > 150)
        turn = np.sign(corners[beside, :1, :1]) * [360, 0]
        cells, corners = np.r_[cells, cells[beside]], np.vstack([corners, corners[beside] - turn])
    boxes = shapely.make_valid(shapely.polygons(corners))
    tree, found = shapely.STRtree(boxes), []
    for part in chunks(len(outlines), _SHAPES):
        shapes = (shapely.polygons if areal else shapely.points)(outlines[part])
        fine, box = tree.query(shapes, predicate="intersects")
        if areal:
            areas = shapely.area(shapely.intersection(shapes[fine], boxes[box]))
        else:  # A station on an edge counts for one cell.
            fine, first = np.unique(fine, return_index=True)
            box, areas = box[first], np.ones(len(fine))
        found.append((cells[box], fine + part.start, areas))
    return [np.concatenate(part) for part in zip(*found, strict=True)]


class _Plane(NamedTuple):
    """One of Lambert's equal-area projections: the cylindrical, or the azimuthal about a pole."""

    sphere: bool
    meridian: float  # in the middle
    pole: int  # +1, −1, or 0 for the cylinder, on which a latitude-longitude cell is a rectangle

    @classmethod
    def around(cls, points: Array, metric: str, grids: list[Cells]) -> "_Plane":
        if metric != "sphere":
            return cls(False, 0.0, 0)
        extreme = points[np.abs(points[:, 0]).argmax(), 0]
        polar = abs(extreme) > _POLAR and any(grid.axes is None for grid in grids)
        meridian = np.degrees(np.angle(np.exp(1j * np.radians(points[:, 1])).sum()))
        return cls(True, float(meridian), int(np.sign(extreme)) * polar)

    def centred(self, points: Array) -> Array:
        """Count longitudes from the middle, so that the seam is on the far side of the globe."""
        if not self.sphere:
            return points
        return np.stack([points[..., 0], wrap_longitude(points[..., 1] - self.meridian)], axis=-1)

    def project(self, points: Array) -> Array:
        y, x = points[..., 0], points[..., 1]
        height = np.sin(np.radians(y.clip(-90, 90))) if self.sphere else y
        if not self.pole:
            return np.stack([x, height], axis=-1)
        radius = np.sqrt(2 - 2 * self.pole * height)
        return radius[..., None] * np.stack([np.cos(np.radians(x)), np.sin(np.radians(x))], -1)

    def corners(self, grid: Cells) -> Array:
        """Return each cell's corners in the plane, as (cells, 4, 2)."""
        centres = self.centred(grid.centres)
        if axes := Cells(centres, grid.shape).axes:
            (south, north), (west, east) = _edges(*axes), _edges(*axes[::-1])
            ring = (south, west), (south, east), (north, east), (north, west)
            corners = [np.stack(np.meshgrid(y, x, indexing="ij"), axis=-1) for y, x in ring]
            return self.project(np.stack(corners, axis=2).reshape(-1, 4, 2))
        points = (unit_vectors(centres) if self.sphere else centres).reshape(*grid.shape, -1)
        padded = np.pad(points, [(1, 1), (1, 1), (0, 0)], "reflect", reflect_type="odd")
        nodes = np.mean(_ring(padded), axis=0)
        points = np.stack(_ring(nodes), axis=2).reshape(len(centres), 4, -1)
        if self.sphere:
            x, y, z = np.moveaxis(points, -1, 0)
            east = wrap_longitude(np.degrees(np.arctan2(y, x)) - centres[:, 1:]) + centres[:, 1:]
            points = np.stack([np.degrees(np.arctan2(z, np.hypot(x, y))), east], axis=-1)
        return self.project(points)


def _ring(nodes: Array) -> list[Array]:
    """Return the four nodes around each gap of a grid, in turn."""
    return [nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]]


def _edges(axis: Array, other: Array) -> tuple[Array, Array]:
    """Return the lower and upper edges along an axis. A single cell is as wide as the `other`'s."""
    values, place = np.unique(axis, return_inverse=True)
    if len(values) == 1:
        half = np.median(np.diff(np.unique(other))) / 2
        return axis - half, axis + half
    padded = np.pad(values, 1, "reflect", reflect_type="odd")
    edges = (padded[:-1] + padded[1:]) / 2
    return edges[place], edges[place + 1]
