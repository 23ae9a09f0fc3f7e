"""Checks of new places against the training locations near them."""

from typing import NamedTuple

import numpy as np

from .._cf.space.covariates import HIGHEST, Covariate
from .._geometry.metric import embed, in_kilometres
from .._geometry.neighbors import nearest, nearest_distance
from .._geometry.ordering import spacing
from .._utils.parallel import spread_over
from .._utils.typing import Array
from .._utils.validation import warn
from .variable import Variable

_NEAR = 100  # km. A place so close is not outside a domain, however small that is.
_ENOUGH = 5  # pairs of heights that agree on a factor
_STATE_UNITS = "State their units: in the attribute, in a heading such as 'elevation (ft)'"


class Neighbours(NamedTuple):
    """Pairs of a place and a training location near it."""

    new: Array
    old: Array
    close: bool  # whether they mostly lie far closer than the training locations do


def check_site(places: Variable, trained: Variable) -> None:
    """Refuse places that lie wholly outside the training domain, or have their axes swapped."""
    sphere, old = trained.metric == "sphere", in_kilometres(trained.points, trained.metric)
    extent = max(float(np.linalg.norm(np.ptp(old, axis=0))), _NEAR * sphere)
    gap = nearest_distance(old, in_kilometres(places.points, places.metric)).min()
    beyond = sphere and np.abs(places.points[:, 0]).max() > 90.001
    if gap <= extent / 4 and not beyond:
        return
    some = places.points[spread_over(len(places.columns), 10_000), ::-1]
    swapped = nearest_distance(old, in_kilometres(some, places.metric)).min() < min(gap, extent) / 4
    spans = [
        " and ".join(f"{axis.min():,.2f} to {axis.max():,.2f}" for axis in side.points.T)
        for side in (places, trained)
    ]
    axes = "latitudes and longitudes" if sphere else "y and x"
    problem = f"The places' {axes} span {spans[0]}, and the training locations' {spans[1]}."
    if swapped and (beyond or gap > extent):
        raise ValueError(f"{problem} They seem to be swapped.")
    if beyond:
        raise ValueError(f"{problem} A latitude cannot exceed 90°. Give decimal degrees.")
    if gap > extent:
        raise ValueError(f"{problem} They lie outside the domain. Check their coordinates.")
    if swapped:
        warn(f"{problem} Check that they are not swapped.")


def nearest_origins(places: Variable, trained: Variable) -> Neighbours:
    """Pair training locations with the nearest of the places that they are the nearest to."""
    new, old = embed([places.points, trained.points], trained.metric)
    owner = nearest(old, new, 1)[:, 0]
    distance = np.linalg.norm(new - old[owner], axis=1)
    least = np.full(len(old), np.inf)
    np.minimum.at(least, owner, distance)
    chosen = np.flatnonzero(distance == least[owner])
    close = bool(np.median(distance[chosen]) < spacing(old) / 4)
    return Neighbours(places.columns[chosen], trained.columns[owner[chosen]], close)


def check_heights(new: Covariate, old: Covariate, near: Neighbours) -> None:
    """Refuse heights that are in other units than they say, or than metres if they do not say."""
    advice = f"{_STATE_UNITS}, or with --height-units.", f"{_STATE_UNITS}, and fit again."
    sides = "places", "training locations"
    for heights, side, fix in zip((new, old), sides, advice, strict=True):
        if (top := np.nanmax(heights.values, initial=0)) > HIGHEST:
            raise ValueError(
                f"The heights {heights.name!r} of the {side} reach {top:,.0f} m, above any "
                f"mountain. They may be in feet, or hold a fill value. {fix}"
            )
    here, there = new.values[near.new], old.values[near.old]
    telling = (np.minimum(here, there) > 0) & (np.maximum(here, there) > 50)
    if not telling.any():
        return
    ratios = here[telling] / there[telling]
    if 0.5 < (ratio := float(np.median(ratios))) < 2:
        return
    agree = len(ratios) >= _ENOUGH and np.mean(ratios ** np.sign(ratio - 1) > 1.8) >= 0.8
    # The higher side may be in feet, or the lower one in kilometres.
    factor = max(ratio, 1 / ratio)
    suspect = int((ratio < 1) != (factor > 100))
    units = (
        "kilometres" if factor > 100 else "feet" if factor < 6 else "decimetres, or geopotential"
    )
    problem = (
        f"The places' heights are {ratio:.2g} times those of the training locations near them, so "
        f"those of the {sides[suspect]} may be in {units}."
    )
    if (new, old)[suspect].units:
        if agree and near.close:
            warn(f"{problem} Check their units, which say {(new, old)[suspect].units!r}.")
    elif agree:
        raise ValueError(f"{problem} {advice[suspect]}")
    else:
        warn(f"{problem} They have no units, and are taken for metres. {advice[suspect]}")
