"""Places whose nearby coarse cells serve all the fine cells around them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..._geometry.metric import coordinate_rank
from ..._geometry.neighbors import nearest, nearest_earlier, neighbor_weights
from ..._geometry.ordering import maximin_order, spacing
from ..._kernels.matern import correlations
from ..._utils.parts import Part, stored
from ..._utils.typing import Array
from ..config import ChainConfig

_ABSENT = 1e4  # the distance of the cells that a small predictor lacks


@dataclass
class Anchor(Part, name="anchor"):
    """The inputs that some fine cells share, and how much each of those cells relies on them."""

    columns: Array = stored("int[predictors, near]")  # of the table
    distances: Array = stored("float[predictors, near]")  # in each predictor's spacings
    cells: Array = stored("int[cells]")
    blend: Array = stored("float[cells]")  # Each cell's weights sum to one over the anchors.


def place(grids: list[Array], points: Array, config: ChainConfig) -> list[Anchor]:
    """Choose anchors among the fine `points`, by maximin, for predictors on the `grids`."""
    steps = np.array([_spacing(grid) for grid in grids])
    radius, blended = config.anchor_radius * steps.min(), config.blended_anchors
    order = maximin_order(points, coordinate_rank(points, "euclidean"), [])[: config.most_anchors]
    earlier = nearest_earlier(points[order], np.arange(len(order)), 1)[1:, 0]
    gaps = np.linalg.norm(points[order[1:]] - points[order[earlier]], axis=1)
    centres = points[order[: 1 + (gaps > radius).sum()]]
    if len(centres) == config.most_anchors:  # They stand further apart, and so must reach further.
        radius = gaps[-1]

    def fade(squared: Array) -> Array:
        # A weight reaches zero just where its anchor leaves the nearest few, so no seam shows.
        distance = np.sqrt(squared)
        reach = np.minimum(distance[:, blended:].min(axis=1, initial=np.inf), 2.2 * radius)
        weights = np.maximum(1 - distance / np.maximum(reach, 1e-12)[:, None], 0) ** 2
        weights[:, 0] += 1e-9
        return weights

    blend = neighbor_weights(centres, points, blended + 1, fade).tocsc()
    blend.eliminate_zeros()
    k, start = min(config.near_cells, max(map(len, grids))), 0
    columns = np.empty((len(centres), len(grids), k), dtype=np.int64)
    distances = np.empty(columns.shape)
    for v, grid in enumerate(grids):
        near = nearest(grid, centres, k)
        distance = np.linalg.norm(grid[near] - centres[:, None], axis=2) / steps[v]
        distances[:, v] = np.where(near < 0, _ABSENT, distance)
        columns[:, v], start = start + np.maximum(near, 0), start + len(grid)
    cells, weights = (np.split(part, blend.indptr[1:-1]) for part in (blend.indices, blend.data))
    return list(map(Anchor, columns, distances, cells, weights))


def interpolation(anchor: Anchor, grids: list[Array], points: Array) -> Array:
    """Return (predictors, near, points): kriging weights from the anchor's cells to `points`."""
    weights, cells = np.zeros((*anchor.columns.shape, len(points))), np.vstack(grids)
    for v, (columns, distances) in enumerate(zip(anchor.columns, anchor.distances, strict=True)):
        near = cells[columns[distances < _ABSENT]]
        scale = 2 * _spacing(near)
        within, across = (correlations(1.0, cdist(near, to) / scale)[0] for to in (near, points))
        weights[v, : len(near)] = np.linalg.solve(within + 0.05 * np.eye(len(near)), across)
    return weights


def _spacing(points: Array) -> float:
    return float(np.nan_to_num(spacing(points), nan=1.0))
