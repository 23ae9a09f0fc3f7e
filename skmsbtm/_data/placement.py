"""Which of a target's cells or stations the given ones are."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._cf.space.positions import Horizontal
from .._geometry.metric import unit_vectors
from .._geometry.neighbors import closest, nearest_distance
from .._geometry.ordering import spacing
from .._utils.typing import Array
from .naming import Sites, identifiers
from .variable import Variable

_SAME_CELL, _NEXT_CELL = 0.1, 0.75  # as shares of a grid's step
_SAME_STATION = 0.05  # as a share of the stations' spacing
_MOVED = 0.1  # in degrees. Lists of stations differ by so much on where a named one stands.


def is_grid(side: Variable | Horizontal) -> bool:
    """Tell a grid from stations."""
    return len(side.dims) > 1


def find_sites(target: Variable, given: Horizontal, coords: Mapping[str, list[Any]]) -> Array:
    """Return the target's flat cell for each given one, or −1. `coords` label the given ones."""
    found = np.full(len(given.locations), -1)
    known = np.isfinite(given.locations).all(axis=1)
    if known.any() and given.metric != target.metric:
        raise ValueError(
            "Of the given values and the fit, one has latitudes and longitudes, and the other only "
            "x and y. Give both the same kind of coordinates."
        )
    if not is_grid(target):
        return found if is_grid(given) else _stations(target, given, coords)
    if np.array_equal(given.locations, target.locations, equal_nan=True):
        return np.arange(len(found))
    if known.any():
        grid, points = (_in_space(x, target.metric) for x in (target.locations, given.locations))
        located, points = target.located, points[known]
        cells = located[closest(grid[located], points, 1)[:, 0]]
        offsets = points - grid[cells]
        if is_grid(given):
            step = nearest_distance(grid[located], grid[cells], 2)
            distance = np.linalg.norm(offsets, axis=1)
            inside = distance <= _SAME_CELL * step
            # A denser grid can hold the fitted points too, but its values mean something else.
            inside &= not (~inside & (distance < _NEXT_CELL * step)).any()
        else:
            inside = _is_inside(grid.reshape(*target.shape, -1), cells, offsets)
        found[known] = np.where(inside, cells, -1)
    return found


def distances(target: Variable, cells: Array, given: Horizontal) -> Array:
    """Return how far each given station is from its cell, beyond what rounding explains."""
    pair = (_in_space(x, target.metric) for x in (target.locations[cells], given.locations))
    return np.maximum(np.linalg.norm(np.subtract(*pair), axis=1) - _rounding(target, given), 0)


def _in_space(points: Array, metric: str) -> Array:
    """Return points with Euclidean distances, which on the sphere are in degrees."""
    return np.degrees(unit_vectors(points)) if metric == "sphere" else points.astype(float)


def _is_inside(grid: Array, cells: Array, offsets: Array) -> Array:
    """Tell whether points lie on a grid, given their nearest centres and the way from those."""
    index, last = np.array(np.unravel_index(cells, grid.shape[:-1])), np.array(grid.shape[:-1]) - 1
    sides = []
    for unit in np.eye(len(index), dtype=int)[..., None]:
        after, before = np.minimum(index + unit, last[:, None]), np.maximum(index - unit, 0)
        length = np.maximum((after - before).sum(axis=0), 1)[:, None]
        sides.append(np.nan_to_num(grid[*after] - grid[*before]) / length)
    axes = np.stack(sides, axis=-1)
    place = index.T + (np.linalg.pinv(axes) @ offsets[..., None])[..., 0]
    near = np.linalg.norm(offsets, axis=1) <= _NEXT_CELL * np.linalg.norm(axes, axis=(1, 2))
    return near & (np.abs(place - last / 2) <= last / 2 + 0.501).all(axis=1)


def _rounding(target: Variable, given: Horizontal) -> float:
    """Return how far rounded coordinates may have moved a station."""
    sides = [x[np.isfinite(x)] for x in (target.locations, given.locations)]
    if target.metric != "sphere":
        return 1e-6 * float(np.abs(sides[0]).max())
    for decimals in (2, 3):
        if any(np.allclose(x, x.round(decimals), rtol=0, atol=1e-5) for x in sides):
            return 0.75 * 10.0**-decimals
    return 2e-4


def _stations(target: Variable, given: Horizontal, coords: Mapping[str, list[Any]]) -> Array:
    """Match stations by their names where their positions allow it, and the rest by position."""
    fitted, points = (_in_space(x, target.metric) for x in (target.locations, given.locations))
    located, rounding = target.located, _rounding(target, given)
    close = max(rounding, _SAME_STATION * np.nan_to_num(spacing(fitted[located])))
    found, numbered = _by_name(target, coords)
    apart = np.where(found < 0, 0, np.linalg.norm(points - fitted[found], axis=1))
    if numbered and (apart > close).any():  # The numbers only count the stations of each file.
        found[:] = -1
    found[apart > max(close, _MOVED * (target.metric == "sphere"))] = -1
    if (found >= 0).any():  # Both use the same names, so another name is another station.
        close = rounding
    elif np.array_equal(given.locations, target.locations, equal_nan=True):
        return np.arange(len(points))
    rest = np.flatnonzero((found < 0) & np.isfinite(points).all(axis=1))
    free = np.setdiff1d(located, found)
    if not (len(rest) and len(free)):
        return found
    near = free[closest(fitted[free], points[rest], 2)]
    gaps = np.linalg.norm(fitted[near] - points[rest, None], axis=2)
    matched = gaps[:, 0] <= close
    if (
        len(free) > 1
        and (tied := matched & (gaps[:, 1] <= np.minimum(2 * gaps[:, 0], close))).any()
    ):
        names = Sites.of(target.dims, target.shape, target.coords).listed(near[tied][0])
        raise ValueError(
            f"The given station at {given.locations[rest[tied][0]].tolist()} could be either of "
            f"two ({names}). Label the stations as they were at fit time."
        )
    best = np.full(len(fitted), np.inf)  # A station's own readings go before a neighbour's.
    np.minimum.at(best, near[:, 0], gaps[:, 0])
    found[rest] = np.where(matched & (gaps[:, 0] <= best[near[:, 0]]), near[:, 0], -1)
    return found


def _by_name(target: Variable, coords: Mapping[str, list[Any]]) -> tuple[Array, bool]:
    """Match by the labels that both sides share most. Also tell whether they are mere numbers."""
    size = max(np.size(values) for _, values, _ in coords.values())
    best, numbered = np.full(size, -1), False
    for name, fitted in identifiers(target.coords).items():
        place = {label: i for i, label in enumerate(_plain(fitted))}
        for labels in identifiers(coords).values():
            found = np.array([place.get(label, -1) for label in _plain(labels)])
            numbers = np.asarray(target.coords[name][1]).dtype.kind in "iu"
            if (found >= 0).sum() > (best >= 0).sum() and not (numbers and (best >= 0).any()):
                best, numbered = found, numbers
    return best, numbered


def _plain(labels: Array) -> list[str]:
    """Drop the leading zeros of numbers, as spreadsheets do."""
    return [label.lstrip("0") if label.isdigit() else label for label in labels.tolist()]
