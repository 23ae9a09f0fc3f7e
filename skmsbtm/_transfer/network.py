"""The training locations and the new places, on common scales."""

from typing import NamedTuple, Self

import numpy as np

from .._geometry.metric import RESOLUTION
from .._geometry.neighbors import closest
from .._geometry.ordering import spacing
from .._utils.typing import Array
from .covariance import Sites

_SAME_POSITION = 1e-3  # of the stations' spacing
# In km: a station and a point beside it, and a station and the grid cell that holds it
_SAME_HEIGHT, _SIMILAR_HEIGHT = 0.01, 0.1


class Network(NamedTuple):
    """The stations are the training locations that lack nothing, each at a site of its own."""

    stations: Sites
    places: Sites
    used: Array  # which training locations those are
    twins: Array  # (2, twins): places that count as a training location, and that one
    spacing: float  # the unit of distance
    units: Array  # of the covariates

    @classmethod
    def of(
        cls,
        name: str,
        old: Array,
        new: Array,
        old_covariates: Array,
        new_covariates: Array,
        by_height: bool,
        holders: Array,
    ) -> Self:
        """Take both sides' points. `holders` is the grid cell that holds each old one, or −1."""
        complete = np.flatnonzero(np.isfinite(old_covariates).all(axis=1))
        extent = np.linalg.norm(np.ptp(old, axis=0)) or 1.0
        step = extent * spacing(old[complete] / extent) if len(complete) else np.nan
        if np.isnan(step):
            raise ValueError(
                f"transfer needs {name!r} at two or more positions, with the covariates of the "
                "places, to learn how it varies between them."
            )
        units = 4 * old_covariates[complete].std(axis=0)
        units[units == 0], units[: int(by_height)] = 1, 1000
        centre = old.mean(axis=0)
        trained = Sites((old - centre) / step, old_covariates / units)
        places = Sites((new - centre) / step, new_covariates / units)
        joined = np.round(np.hstack(trained)[complete] / _SAME_POSITION)
        used = complete[np.sort(np.unique(joined, axis=0, return_index=True)[1])]
        twins = _twins(trained, places, holders, int(by_height))
        return cls(trained.take(used), places, used, twins, float(step), units)


def _twins(trained: Sites, places: Sites, holders: Array, heights: int) -> Array:
    """Pair places with a training location at their site, or else in their cell at their height."""
    near = closest(trained.points, places.points, 1)[:, 0]
    apart = np.linalg.norm(trained.points[near] - places.points, axis=1)
    close = np.flatnonzero(apart < _SAME_POSITION)
    # Several training locations may share a position.
    candidates = closest(trained.points, places.points[close], 4) if len(close) else near[:0, None]
    held = np.flatnonzero(holders >= 0)
    place = np.r_[close.repeat(candidates.shape[1]), holders[held]]
    station = np.r_[candidates.ravel(), held]
    distance = np.linalg.norm(trained.points[station] - places.points[place], axis=1)
    gaps = np.nan_to_num(np.abs(trained.covariates[station] - places.covariates[place]))
    same = (distance < _SAME_POSITION) & (gaps <= _SAME_HEIGHT).all(axis=1)
    similar = (gaps[:, :heights] <= _SIMILAR_HEIGHT + RESOLUTION).all(axis=1)
    valid = same | (similar & (holders[station] == place))
    # Among equals, one with the same number wins, as when the places are the stations themselves.
    order = np.lexsort((station != place, distance + gaps.sum(axis=1), place))
    order = order[valid[order]]
    first = order[np.unique(place[order], return_index=True)[1]]
    return np.array([place[first], station[first]], np.int64)
