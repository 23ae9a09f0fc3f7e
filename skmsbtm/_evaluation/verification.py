"""Bringing the truth onto an ensemble's fields, cells and units, to score it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._cf.space.positions import Horizontal, locate
from .._cf.time.clock import Clock, Dates
from .._cf.time.fields import with_time
from .._cf.values.units import Conversion, conversion, is_rain, ratio
from .._cf.values.values import as_matrix, valid_range
from .._cf.variables import is_dataset, variable
from .._data.pairing import pair
from .._data.variable import Variable
from .._utils.typing import Array, Dims, Fields
from .._utils.validation import warn
from .sequences import parts_of

if TYPE_CHECKING:
    from xarray import DataArray


def aligned(y_true: Fields, draws: Fields) -> Iterator[tuple[Array, Array]]:
    """Pair DataArrays' fields as a fit does, and yield some at a time, on one leading axis."""
    if is_dataset(y_true):
        raise ValueError("y_true is a Dataset, so draws must be one too. Or select a variable.")
    truth, draws = variable(y_true), variable(draws)
    valid, convert = valid_range(truth), conversion_of(truth, draws)
    split = draws.dims.index("sample")
    cells = draws.dims[split + 1 :]
    truth = on_cells(truth, draws, cells)
    if split:
        draws, truth = pair(draws, truth, (("sample", *cells), cells), ("draws", "y_true"))
        split = draws.dims.index("sample")
    true, drawn, shape = truth.transpose(..., *cells).variable, draws.variable, draws.shape[split:]
    for part in _parts(draws) if split else [...]:
        values = convert(as_matrix(true[part].values, 1, valid))
        yield values.reshape(-1, *shape[1:]), drawn[part].values.reshape(-1, *shape)


def _parts(draws: DataArray) -> list[slice]:
    """Cut the first dimension. Lazy draws are cut at their chunks, so that each is made once."""
    if draws.chunks:
        return [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *draws.chunks[0]]))]
    return parts_of(len(draws), max(draws.size // len(draws), 1))


def by_name(y_true: Fields, draws: Fields) -> dict[str, tuple[DataArray, DataArray]]:
    """Return the truth and the draws of each variable that was drawn."""
    if not is_dataset(y_true):
        raise ValueError("draws is a Dataset, so y_true must be one too. Or select a variable.")
    names = [name for name, array in draws.items() if "sample" in array.dims]
    if not names:
        raise ValueError("draws has no dimension 'sample'.")
    if lacking := [name for name in names if name not in y_true]:
        raise ValueError(f"y_true lacks {lacking}.")
    return {name: (variable(y_true, name), variable(draws, name)) for name in names}


def side_by_side(y_true: Fields, draws: Fields) -> tuple[Array, Array]:
    """Join Datasets' variables, free of their units."""
    truths, ensembles = [], []
    for both in by_name(y_true, draws).values():
        truth, ensemble = map(np.concatenate, zip(*aligned(*both), strict=True))
        std = np.ma.masked_invalid(truth).std() or 1.0
        truths.append(truth.reshape(len(truth), -1) / std)
        ensembles.append(ensemble.reshape(*ensemble.shape[:2], -1) / std)
    return np.concatenate(truths, axis=-1), np.concatenate(ensembles, axis=-1)


def conversion_of(
    truth: DataArray, draws: DataArray, names: tuple[str, str] = ("y_true", "draws")
) -> Conversion:
    """Return how to bring the truth into the draws' units. Messages call the two by `names`."""
    old, new = (str(side.attrs.get("units", "")) for side in (truth, draws))
    if not (old and new) or old == new:
        return Conversion()
    (dated, time), seconds = with_time(truth, ()), 0
    if time is not None:
        dates = Dates.of(dated, time)
        seconds = Clock.of(dates, dates).seconds
    found = conversion(old, new, rain=is_rain(str(draws.name), draws.attrs), seconds=seconds)
    if found is None:
        problem = f"{names[0]} is in {old!r} and {names[1]} in {new!r}"
        if ratio(old, old) and ratio(new, new):
            raise ValueError(f"{problem}. Convert one, and set its units attribute.")
        warn(f"{problem}. One of these is unknown, so they are taken to be the same.")
    elif found != Conversion():
        warn(f"{names[0]} is converted from {old} to {new}.")
    return found or Conversion()


def on_cells(truth: DataArray, draws: DataArray, cells: Dims) -> DataArray:
    """Give the truth the draws' `cells`: by their labels, by their positions, or as they come."""
    shared = [dim for dim in cells if dim in truth.indexes and dim in draws.indexes]
    differing = []
    for dim in shared:
        have, wanted = truth.indexes[dim], draws.indexes[dim]
        if have.equals(wanted):
            continue
        alike = have.is_unique and len(have) == len(wanted)
        if alike and (rows := have.get_indexer(wanted)).min() >= 0:
            truth = truth.isel({dim: rows})
        else:
            differing.append(dim)
    differing += [dim for dim in cells if truth.sizes.get(dim) != draws.sizes[dim]]
    if differing or len(shared) < len(cells):
        grids = None
        with suppress(ValueError):  # Scores need no positions.
            grids = locate(truth), locate(draws)
        if grids and {*grids[1].dims} == {*cells}:
            return _by_position(truth, draws, *grids)
    if differing:
        raise ValueError(f"y_true and draws are on different grids: {differing[0]!r} differs.")
    return truth


def _by_position(
    truth: DataArray, draws: DataArray, have: Horizontal, wanted: Horizontal
) -> DataArray:
    known = np.flatnonzero(~np.isnan(wanted.locations).any(axis=1))
    side = Variable.of(draws, wanted, known, "drawn")
    try:
        columns = side.match(have, "true")
    except ValueError:
        raise ValueError(
            "y_true and draws are on different grids: y_true lacks some cells, or is denser. "
            "Select the same cells, or regrid it."
        ) from None
    truth = truth.transpose(..., *have.dims)
    fields = truth.isel(dict.fromkeys(have.dims, 0), drop=True)
    values = side.expand(truth.values.reshape(*fields.shape, -1)[..., columns])
    return type(truth)(values, fields.coords, [*fields.dims, *wanted.dims])
