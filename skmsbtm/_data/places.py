"""Places to draw at, and the static covariates that they share with the training locations."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._cf.headings import quantity
from .._cf.places import place_array
from .._cf.space.covariates import (
    Covariate,
    covariate,
    height_rank,
    in_metres,
    is_covariate,
    is_terrain,
)
from .._cf.space.positions import find_coordinate, grid_mapping, locate
from .._cf.time.times import DATES
from .._cf.values.units import Conversion, conversion
from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .siting import check_heights, check_site, nearest_origins
from .variable import Variable

if TYPE_CHECKING:
    from xarray import DataArray

_NEW, _OLD = "places", "training locations"
_HEIGHT = "height"


class Places(NamedTuple):
    """One target at new places. The height, if both sides have one, is the first covariate."""

    target: Variable  # with the new grid. Its columns are the places that get draws.
    names: list[str]  # of the covariates. "height" is in metres.
    new: Array  # (columns, covariates), finite
    old: Array  # (training columns, covariates), in the same units, with NaN where one is lacking


def read_places(places: Fields, origins: list[Variable]) -> list[Places]:
    """Describe each trained target at the places."""
    used = np.unique(np.concatenate([origin.columns for origin in origins]))
    trained = replace(origins[0], columns=used)  # All targets have one grid.
    old = _covariates(trained, {k: v for o in origins for k, v in o.statics.items()})
    old = {key: one for key, one in old.items() if np.isfinite(one.values[used]).any()}
    taken = [str(origin.name or origin.label) for origin in origins]
    array = place_array(places, {*old, *(quantity(name)[0] for name in taken)})
    grid = _grid(array.drop_vars([*taken, *DATES, "sample"], errors="ignore"), trained)
    new = _covariates(grid, grid.statics)
    pairs = _shared(new, old, used)
    kept = [key for key in new if key in (_HEIGHT, *pairs)]
    grid.coords |= {new[key].name: _as_coordinate(grid, key, new[key]) for key in kept}
    needed = {key: here for key, (here, _) in pairs.items()}
    if _HEIGHT in new.keys() - pairs.keys() and len(grid.dims) > 1:  # It still masks the sea.
        needed = {_HEIGHT: in_metres(new[_HEIGHT], _NEW)} | needed
    grid.columns, grid.covariates = _complete(grid, needed), None
    check_site(grid, trained)
    if _HEIGHT in pairs:
        check_heights(*pairs[_HEIGHT], nearest_origins(grid, trained))
    sizes = len(grid.locations), len(trained.locations)
    here, there = (
        np.reshape([pair[side].values for pair in pairs.values()], (-1, size)).T
        for side, size in enumerate(sizes)
    )
    here = here[grid.columns]
    return [
        Places(
            replace(grid, name=o.name, attrs=o.attrs, label=o.label, scalars=o.scalars),
            [*pairs],
            here,
            there[o.columns],
        )
        for o in origins
    ]


def _grid(array: DataArray, trained: Variable) -> Variable:
    """Describe all the places' cells, in the kind of coordinates that the fit has."""
    located = array
    if trained.metric == "euclidean" and find_coordinate(array, "X") is not None:
        # The fit has only x and y, so the places' own are compared with them as they are.
        geographic = [find_coordinate(array, kind) for kind in ("latitude", "longitude")]
        names = [grid_mapping(array), *(c.name for c in geographic if c is not None)]
        located = array.drop_vars([name for name in names if name and name not in array.dims])
    horizontal = locate(located)
    if horizontal.metric != trained.metric:
        raise ValueError(
            "The places have only x and y, but the model has latitudes and longitudes. Give them "
            "a grid mapping (a CRS), or 'lat' and 'lon'."
            if trained.metric == "sphere"
            else "The places have latitudes and longitudes, but the model only x and y. Give them "
            "its x and y, or fit again with a grid mapping (a CRS)."
        )
    known = np.flatnonzero(np.isfinite(horizontal.locations).all(axis=1))
    if not len(known):
        raise ValueError("No place has a valid position. Latitudes and longitudes are in degrees.")
    return Variable.of(array, horizontal, known, _NEW).as_target(array)


def heights_of(grid: Variable) -> Array | None:
    """Return each cell's height in metres, if it has one in units of length."""
    found = _covariates(grid, grid.statics).get(_HEIGHT)
    convert = found and conversion(found.units or "m", "m")
    return convert(found.values) if found and convert is not None else None


def _covariates(grid: Variable, entries: dict[str, list[Any]]) -> dict[str, Covariate]:
    """Return what a grid has a number for in each cell, by its plain name. One is the "height"."""
    found, heights = {}, list[tuple[bool, int, int, Covariate]]()
    for name, (dims, stored, attrs) in entries.items():
        values = np.asarray(stored)
        if name not in (*grid.dims, grid.mapping) and is_covariate(name, attrs, values.dtype):
            order = [dims.index(dim) for dim in grid.dims if dim in dims]
            shape = [n if dim in dims else 1 for dim, n in zip(grid.dims, grid.shape, strict=True)]
            cells = np.broadcast_to(values.transpose(order).reshape(shape), grid.shape)
            one = covariate(name, cells.ravel(), attrs)
            if (rank := height_rank(name, attrs)) is None:
                found[quantity(name)[0]] = one
            elif is_terrain(one, attrs):
                heights.append((bool(np.isnan(one.values).all()), rank, len(heights), one))
    return {_HEIGHT: min(heights)[-1], **found} if heights else found


def _shared(
    new: dict[str, Covariate], old: dict[str, Covariate], used: Array
) -> dict[str, tuple[Covariate, Covariate]]:
    """Return the covariates of both sides in the same units, with the height first."""
    pairs = {}
    if _HEIGHT in new and _HEIGHT in old:
        pairs[_HEIGHT] = in_metres(new[_HEIGHT], _NEW), in_metres(old[_HEIGHT], _OLD)
    elif _HEIGHT in new:
        warn(
            "The places have heights, but the training locations have none, so heights are not "
            "used. Give the fine side a variable or a column 'elevation', and fit again."
        )
    elif _HEIGHT in old:
        warn(
            "The training locations have heights, but the places have none, so heights are not "
            "used. Give the places a variable or a column 'elevation'."
        )
    for key in sorted(new.keys() & old.keys() - {_HEIGHT}):
        here, there = new[key], old[key]
        values = there.values[used]
        if len(np.unique(values[np.isfinite(values)])) < 2:  # Nothing can be learnt from it.
            continue
        convert = (
            conversion(here.units, there.units) if here.units and there.units else Conversion()
        )
        if convert is None:
            raise ValueError(
                f"{here.name!r} is in {here.units!r} at the places, but in {there.units!r} at the "
                "training locations. Convert it, or drop it."
            )
        if bool(here.units) != bool(there.units):
            units = here.units or there.units
            warn(f"{here.name!r} has units on one side only. Both are taken to be in {units}.")
        pairs[key] = here._replace(values=convert(here.values)), there
    return pairs


def _as_coordinate(grid: Variable, key: str, found: Covariate) -> list[Any]:
    """Return a covariate as the output has it: unpacked, and in its own units."""
    _, values, attrs = grid.statics[found.name]
    attrs = {key: attrs[key] for key in ("standard_name", "long_name") if key in attrs}
    if units := found.units or "m" * (key == _HEIGHT):
        attrs["units"] = units
    dtype = np.result_type(np.float32, values.dtype)
    return [grid.dims, found.values.reshape(grid.shape).astype(dtype), attrs]


def _complete(grid: Variable, covariates: dict[str, Covariate]) -> Array:
    """Return the places that lack nothing. The others get no draws."""
    kept = np.isfinite(grid.locations.sum(axis=1))
    if len(grid.dims) < 2 and not kept.all():
        raise ValueError(f"No valid position is given for {_named(grid, ~kept)}.")
    for i, (key, (name, values, _)) in enumerate(covariates.items()):
        lacking = kept & np.isnan(values)
        kept &= ~lacking
        if not kept.any():
            raise ValueError(
                f"{name!r} has only missing values at the places. Give it, or drop it."
            )
        if lacking.any() and len(grid.dims) < 2:
            what = "height" if key == _HEIGHT else "covariate"
            warn(
                f"No {what} {name!r} is given for {_named(grid, lacking)}. The output is missing "
                "there."
            )
        elif lacking.any() and i:  # The first one's gaps are the grid's mask, such as the sea.
            warn(f"{lacking.sum():,} more cells lack {name!r}, and stay missing.")
    return np.flatnonzero(kept)


def _named(grid: Variable, chosen: Array) -> str:
    """Name some stations in a message."""
    texts = [v for d, v, _ in grid.coords.values() if d == grid.dims and v.dtype.kind in "OSU"]
    labels = texts or [grid.coords[dim][1] for dim in grid.dims if dim in grid.coords]
    names = [
        repr(np.ravel(labels[0])[i : i + 1].astype(str).item()) if labels else f"number {i + 1}"
        for i in np.flatnonzero(chosen)[:5]
    ]
    more = f" and {chosen.sum() - 5:,} more" * (chosen.sum() > 5).item()
    return f"the place{'s' * (len(names) > 1)} {', '.join(names)}{more}"
