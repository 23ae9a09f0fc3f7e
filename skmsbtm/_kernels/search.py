"""The inner loops of the maximin ordering (Guinness, 2018) and of neighbour search.

Distances are compared as whole numbers of a `resolution`, so that the ties of a grid are ties on
every machine. A key holds such a distance in its high bits and the tie-breaker in its low 32.
"""

import math

import numpy as np

from .._utils.typing import Array
from .jit import helper, inline, kernel

_LEAF = 16
_LOW = 2**32 - 1
# Any offset rounds. With an irrational one, no tidy grid puts a distance on a rounding boundary.
_OFFSET = math.pi / 6


@inline
def _rounded(distance: float, resolution: float) -> np.int64:
    return np.int64(distance / resolution + _OFFSET) << 32


@helper
def _box_distance(boxes: Array, node: int, points: Array, i: int) -> float:
    total = 0.0
    for k in range(points.shape[1]):
        gap = max(max(boxes[node, 0, k] - points[i, k], points[i, k] - boxes[node, 1, k]), 0.0)
        total += gap * gap
    return math.sqrt(total)


@helper
def _distance(points: Array, i: int, j: int) -> float:
    total = 0.0
    for k in range(points.shape[1]):
        gap = points[i, k] - points[j, k]
        total += gap * gap
    return math.sqrt(total)


def _tree(points: Array) -> tuple[Array, Array]:
    """Halve the points recursively, and bound each node. Node p has children 2p and 2p + 1."""
    edges, spans = np.array([0, len(points)]), [np.zeros((1, 2), np.int64)]
    while True:
        spans.append(np.column_stack([edges[:-1], edges[1:]]))
        if len(spans[-1]) * _LEAF >= len(points):
            break
        edges = np.r_[
            np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) // 2]).ravel(), len(points)
        ]
    boxes = [np.stack([f.reduceat(points, edges[:-1]) for f in (np.minimum, np.maximum)], axis=1)]
    while len(boxes[-1]) > 1:
        left, right = boxes[-1][::2], boxes[-1][1::2]
        boxes.append(
            np.stack([np.minimum(left, right)[:, 0], np.maximum(left, right)[:, 1]], axis=1)
        )
    return np.concatenate(spans), np.concatenate([boxes[-1], *boxes[::-1]])


@helper
def _refresh(keys: Array, spans: Array, best: Array, node: int) -> None:
    if 2 * node < len(best):
        best[node] = max(best[2 * node], best[2 * node + 1])
    else:
        top = -1
        for i in range(spans[node, 0], spans[node, 1]):
            top = max(top, keys[i])
        best[node] = top


def maximin(points: Array, rank: Array, distance: Array, resolution: float) -> Array:
    """Order points by repeatedly taking the one furthest from all that came before.

    `distance` is each point's starting distance, and a tie goes to the lowest `rank`. `points`
    should be in the leaf order of a balanced k-d tree. Each node of that tree keeps its largest
    key, so the root names the next point, and a node further from that point than its own key is
    skipped. The i-th step then visits about N/i points: N·log N in all.
    """
    spans, boxes = _tree(points)
    by_point, by_node = (np.zeros(shape, np.int64) for shape in [(3, len(points)), (2, len(spans))])
    _maximin(points, rank, distance, resolution, spans, boxes, *by_point, *by_node)
    return by_point[0]


@kernel
def _maximin(
    points: Array,
    rank: Array,
    distance: Array,
    resolution: float,
    spans: Array,
    boxes: Array,
    order: Array,
    keys: Array,
    by_rank: Array,
    best: Array,
    queue: Array,
) -> None:
    n, leaves = len(points), len(spans) // 2
    for i in range(n):
        keys[i], by_rank[rank[i]] = _rounded(distance[i], resolution) | (_LOW - rank[i]), i
    for node in range(2 * leaves - 1, 0, -1):
        _refresh(keys, spans, best, node)
    for step in range(n):
        chosen = order[step] = by_rank[_LOW - (best[1] & _LOW)]
        keys[chosen], queue[0], head, tail = -1, 1, 0, 1
        while head < tail:
            node = queue[head]
            head += 1
            if node >= leaves:
                for i in range(spans[node, 0], spans[node, 1]):
                    key = _rounded(_distance(points, i, chosen), resolution) | (keys[i] & _LOW)
                    keys[i] = min(keys[i], key)
                continue
            for child in range(2 * node, 2 * node + 2):
                if (
                    spans[child, 0] <= chosen < spans[child, 1]
                    or _rounded(_box_distance(boxes, child, points, chosen), resolution) | _LOW
                    < best[child]
                ):
                    queue[tail] = child
                    tail += 1
        for visited in range(tail - 1, -1, -1):
            _refresh(keys, spans, best, queue[visited])


def select(distance: Array, index: Array, limit: Array, resolution: float, out: Array) -> Array:
    """Keep each row's nearest candidates with an index below its `limit`; ties go to the lowest.

    Candidates come sorted by distance. Return which rows are settled: no point beyond the last
    candidate could have been kept.
    """
    settled, keys = np.zeros(len(out), np.bool_), np.zeros(index.shape[1], np.int64)
    _select(distance, index, limit, resolution, out, settled, keys)
    return settled


@kernel
def _select(
    distance: Array,
    index: Array,
    limit: Array,
    resolution: float,
    out: Array,
    settled: Array,
    keys: Array,
) -> None:
    m = out.shape[1]
    for row in range(len(out)):
        found = 0
        for k in range(index.shape[1]):
            if index[row, k] < limit[row]:
                key, slot = _rounded(distance[row, k], resolution) | np.int64(index[row, k]), found
                while slot > 0 and keys[slot - 1] > key:
                    keys[slot] = keys[slot - 1]
                    slot -= 1
                keys[slot] = key
                found += 1
        for k in range(m):
            out[row, k] = keys[k] & _LOW if k < found else -1
        furthest = _rounded(distance[row, index.shape[1] - 1], resolution)
        settled[row] = found == limit[row] or (found >= m and keys[m - 1] < furthest)
