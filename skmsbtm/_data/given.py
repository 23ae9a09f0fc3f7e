"""Checking the values that a user knows against the fit, and finding their cells."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._cf.space.positions import Horizontal, has_positions
from .._cf.time.clock import Clock
from .._cf.time.fields import positions
from .._cf.values.units import conversion
from .._cf.variables import data_names, is_dataset, variable
from .._gaussian.support import Support
from .._model.tiles import READ_VALUES
from .._postprocess.order import OrderConstraint
from .._utils.notes import gathering
from .._utils.parallel import chunks
from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .alignment import Located
from .given_fields import given_fields
from .naming import Sites, identifiers
from .placement import distances, find_sites, is_grid
from .places import heights_of
from .reader import Reader
from .readings import Columns, Feed, Given
from .source import Source
from .variable import Variable, static_coords

if TYPE_CHECKING:
    from xarray import DataArray

_OTHER_HEIGHT = 200  # m
_TRACE = 0.02  # mm of rain, which packing or a model's numerics may leave below zero


class Offer(NamedTuple):
    """What a user has given, and what the model can take."""

    values: Fields  # of the form of y
    errors: list[float]  # of each target, in the units of the values
    supports: list[Support]
    reach: int
    orders: Sequence[OrderConstraint]

    def feed(self, i: int, target: Variable, source: Source, fields: Array, at: Columns) -> Feed:
        """Describe the values of the target `i`."""
        rain = conversion("mm/day", target.attrs.get("units", ""), rain=True, seconds=86_400)
        round_off = _TRACE * rain.scale if rain else 1e-6
        error = self.errors[i] * abs(source.convert.first.scale)
        return Feed(source, fields, at, self.supports[i], round_off, error)

    def attached(
        self,
        reader: Reader,
        feeds: dict[tuple[bool, int], Feed],
        stamps: Array | None,
        **settings: Any,
    ) -> Reader:
        """Add feeds to the reader of a whole record. `settings` replace those of its `Given`."""
        if not feeds:
            return reader
        n, keys = len(reader), reader.keys.reshape(len(reader), -1)
        labels = (np.arange(keys.size) if stamps is None else stamps).reshape(keys.shape)
        given = Given(
            timeline=reader.timeline,
            keys=keys,
            stamps=labels,
            dated=stamps is not None,
            usable=np.ones(n, bool),
            own=np.arange(n),
            reach=self.reach,
            feeds=feeds,
            n_targets=len(self.errors),
            transferred=False,
            orders=self.orders,
        )
        return replace(reader, given=replace(given, **settings))


def columns_of(target: Variable, sites: Sites, given: Array, flat: Array) -> Columns:
    """Say that some `given` sites lie in the `flat` cells of a target's grid."""
    cells = positions(target.columns, flat)
    order = np.argsort(cells, kind="stable")
    return Columns(target.label, sites, given[order], cells[order], target.columns)


def labelled_feeds(
    offer: Offer,
    reader: Reader,
    targets: Sequence[Variable],
    origins: Sequence[Variable],
    clock: Clock | None,
    step: Clock | None,
) -> dict[tuple[bool, int], Feed]:
    """Pair the given variables with a whole record's fields, each of which lasts a `step`."""
    feeds, problems, any_left = {}, [], False
    for i, array in _variables(offer.values, targets).items():
        target, what = targets[i], f"given {targets[i].label!r}"
        sides = [target, *origins[i : i + 1]]
        located = Located.of(array := _positioned(array, sides))
        horizontal, source = located.horizontal, Source.of(located.array, located.dims)
        fields = given_fields(reader, located, array, clock, f"the {what}")
        source.convert = target.convert(located.array, what, located.seconds(step))
        coords = _site_coords(located)
        sites = _sites(located, coords)
        found = _destinations(sides, horizontal, coords, what)
        taken = np.any([np.isin(x, side.columns) for side, x in zip(sides, found, strict=True)], 0)
        any_left |= taken.any()
        if not is_grid(horizontal):
            lost = _with_readings(source, fields, np.flatnonzero(~taken), len(horizontal.dims))
            problems += _left_out(target, sites, lost, np.max(found, axis=0)[lost] >= 0)
        if is_grid(target) and not is_grid(horizontal):
            _check_heights(target, found[0], located, sites)
        for origin, (side, flat) in enumerate(zip(sides, found, strict=True)):
            # A grid's cells without data are read along, so that values there can be counted.
            counted = ~taken & (flat >= 0) & is_grid(horizontal)
            if len(used := np.flatnonzero(np.isin(flat, side.columns) | counted)):
                columns, part = columns_of(side, sites, used, flat[used]), replace(source)
                part.keep(columns.given, len(horizontal.dims))
                feeds[bool(origin), i] = feed = offer.feed(i, target, part, fields, columns)
                feed.has_units = bool(array.attrs.get("units") and target.attrs.get("units"))
    if problems and not any_left:
        raise ValueError(f"No given station can be used. {' '.join(problems)}")
    for problem in problems:
        warn(f"{problem} Those readings are left out.")
    return feeds


def _check_heights(target: Variable, cells: Array, given: Located, sites: Sites) -> None:
    """Name the stations that stand far above or below the grid cells that they count for."""
    if not np.isin(cells, target.columns).any() or (there := heights_of(target)) is None:
        return
    stations = Variable.of(given.array, given.horizontal, np.flatnonzero(cells >= 0), target.label)
    here = heights_of(replace(stations, covariates=static_coords(given.array)))
    gaps = np.zeros(0) if here is None else np.abs(here - there[cells]) * (cells >= 0)
    if len(far := np.flatnonzero(gaps > _OTHER_HEIGHT)):
        warn(
            f"Some given stations stand up to {gaps[far].max():,.0f} m above or below their cells: "
            f"{sites.listed(far)}. Their readings count for those cells as they are, so correct "
            "them for height or leave them out."
        )


def _variables(given: Fields, targets: Sequence[Variable]) -> dict[int, DataArray]:
    """Return the given variables that hold anything, by target."""
    names = [target.name for target in targets]
    if is_dataset(given):
        have = [name for name in given if name in names] or data_names(given) or list(given)
    else:
        have = [given.name]
    chosen = {names.index(name): name for name in have if name in names}
    if not chosen and len(names) == len(have) == 1:
        if names[0] and have[0]:
            warn(
                f"The model was fitted on {names[0]!r}, but is given {have[0]!r}, which stands in."
            )
        chosen = {0: have[0]}
    if have and not chosen:
        found = "has no name" if have == [None] else f"holds only {', '.join(map(str, have))}"
        raise ValueError(f"given {found}, but the targets are {', '.join(map(str, names))}.")
    if is_dataset(given):
        _check_others(given, [target for target in targets if target.name not in have], have)
    if not is_dataset(given):
        return {i: variable(given) for i in chosen if given.size}
    return {i: variable(given, name) for i, name in chosen.items() if given[name].size}


def _check_others(given: Fields, lacking: Sequence[Variable], used: Sequence[Hashable]) -> None:
    """Warn of a variable that is left out, but has the units of a target that is lacking."""
    for name in (name for name in data_names(given) if name not in used):
        units = given[name].attrs.get("units")
        if like := [t.label for t in lacking if units and units == t.attrs.get("units")]:
            warn(f"The given {name} is left out. If it is {' or '.join(like)}, rename it.")


def _positioned(array: DataArray, sides: list[Variable]) -> DataArray:
    """Give blank positions to stations that have only their names."""
    if has_positions(array):
        return array
    fitted = [(side, identifiers(side.coords)) for side in sides if not is_grid(side)]
    names = {name for side, found in fitted for name in (*side.dims, *found)}
    labels = {label for _, found in fitted for values in found.values() for label in values}
    for name, coord in array.coords.items():
        text = coord.dtype.kind in "OSUT" and labels & set(map(str, coord.values.ravel()))
        if coord.ndim < 2 and (name in names or text):
            blank = coord.dims, np.full(coord.shape, np.nan)
            return array.assign_coords(lat=blank, lon=blank)
    return array


def _site_coords(located: Located) -> dict[str, list[Any]]:
    """Return the coordinates that label the cells, as a `Variable` keeps them."""
    dims = located.horizontal.dims
    return {
        str(name): [list(coord.dims), coord.values, coord.attrs]
        for name, coord in located.array.coords.items()
        if set(coord.dims) <= set(dims) and (coord.dims or not dims)
    }


def _sites(located: Located, coords: dict[str, list[Any]]) -> Sites:
    """Name stations that have no labels by their position."""
    dims, locations, _ = located.horizontal
    shape = [located.array.sizes[dim] for dim in dims]
    if len(dims) < 2 and not identifiers(coords):
        labels = np.array([f"({y:g}, {x:g})" for y, x in locations])
        return Sites(["station"], [len(labels)], {"station": labels})
    return Sites.of(list(map(str, dims)) or ["station"], shape or [1], coords)


def _destinations(
    sides: list[Variable], given: Horizontal, coords: dict[str, list[Any]], what: str
) -> list[Array]:
    """Return each given site's flat cell, or −1: in the target, and after a transfer its origin."""
    found = [find_sites(side, given, coords) for side in sides]
    if is_grid(given) and np.max(found) < 0:
        if not any(map(is_grid, sides)):
            raise ValueError(f"The {what} is on a grid, but the model draws at stations.")
        raise ValueError(
            f"The {what} is on another grid than the model's. Regrid it, or give its cells as "
            "stations, along one dimension."
        )
    if is_grid(given) and _are_centres(sides[0], found[0]):
        warn(
            f"The {what} is on a coarser grid than the model's. Its values are taken for those of "
            "the cells at its centres, and not for means over blocks."
        )
    if len(sides) == 1:
        return found
    (target, origin), (new, old) = sides, found
    trained = np.isin(old, origin.columns)
    if is_grid(origin) and not is_grid(given):  # A station is no training cell.
        old[np.isin(new, target.columns)] = -1
    elif is_grid(target):
        if not np.array_equal(given.locations, target.locations, equal_nan=True):
            new[trained] = -1
    elif not is_grid(given):  # A new place may be close to a training station, and yet another.
        lead = distances(origin, old, given) - distances(target, new, given)
        both = trained & (new >= 0)
        old[both & (lead > 0)], new[both & (lead < 0)] = -1, -1
    return found


def _are_centres(target: Variable, cells: Array) -> bool:
    """Tell whether some cells of a grid are the middles of equal blocks that fill it."""
    if not is_grid(target) or (cells < 0).any():
        return False
    axes = zip(map(np.unique, np.unravel_index(cells, target.shape)), target.shape, strict=True)
    return all(
        1 < len(at) < n and np.array_equal(at + 0.5, (np.arange(len(at)) + 0.5) * n / len(at))
        for at, n in axes
    )


def _with_readings(source: Source, fields: Array, columns: Array, n_dims: int) -> Array:
    """Return those of some columns that hold a value in a paired field."""
    if not len(columns):
        return columns
    source, seen = replace(source), np.zeros(len(columns), bool)
    source.keep(columns, n_dims)
    steps = np.unique(fields[fields >= 0] // source.width)
    with gathering(tell=False):
        for part in chunks(len(steps), READ_VALUES // (len(columns) * source.width)):
            seen |= ~np.isnan(source.read(steps[part])).all(axis=0)
            if seen.all():
                break
    return columns[seen]


def _left_out(target: Variable, sites: Sites, lost: Array, blank: Array) -> list[str]:
    """Say why stations are left out. The `blank` ones were found, but where there are no data."""
    causes = (
        ("outside the grid or with no position", "where the model has no data")
        if is_grid(target)
        else (
            "at stations or positions that the model does not know",
            "at stations that had no data to fit",
        )
    )
    return [
        f"{target.label!r} is given {cause}: {sites.listed(columns)}."
        for cause, columns in zip(causes, (lost[~blank], lost[blank]), strict=True)
        if len(columns)
    ]
