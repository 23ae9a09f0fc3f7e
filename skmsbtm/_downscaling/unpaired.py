"""Pairs to train on where there is no reanalysis: the observations, and their own block means.

That is the set-up of BCSD (Wood et al., 2004) and of ISIMIP3BASD (Lange, 2019).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from .._adjustment.distribution import changed
from .._cf.space.levels import at_level
from .._cf.time.clock import Clock
from .._cf.values.matching import Found
from .._cf.values.quantities import recognize
from .._cf.variables import Variables, field_variables, is_dataset, is_labelled
from .._data.adaptation import bring_to
from .._data.alignment import Located, frame_of, locate_sides
from .._data.runs import counterpart
from .._data.source import Source
from .._data.variable import Variable
from .._gaussian.support import Support
from .._geometry.overlap import overlaps
from .._model.tiles import READ_VALUES
from .._postprocess.blocks import main_blocks
from .._utils.parallel import chunks
from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .conserving import Overlaps

if TYPE_CHECKING:
    from xarray import DataArray

BLOCK = "skmsbtm_block"  # the dimension of the block means, which saved models have too


class Coarsened(NamedTuple):
    """The pairs, how their cells overlap, and each target's variable in the run."""

    X: Variables
    y: Fields
    overlaps: Overlaps
    match: dict[str, str]


def coarsened(historical: Fields, observations: Fields, match: Mapping[str, str]) -> Coarsened:
    """Average each observed variable that the run has too over the run's cells."""
    if not (is_labelled(historical) and is_labelled(observations)):
        raise ValueError("fit_unpaired needs DataArrays or Datasets, with their coordinates.")
    run, observed = field_variables(historical, "coarse"), field_variables(observations, "fine")
    if unknown := match.keys() - observed.keys():
        raise ValueError(
            f"match names {sorted(unknown)}, but the targets are {', '.join(observed)}."
        )
    X, areas, names = {}, {}, {}
    for name, array in observed.items():
        (fine,) = locate_sides([], [array], joint=False, dated=True)[1]
        target = Variable.of(fine.array, fine.horizontal, _located(fine), name)
        lone = len(run) == len(observed) == 1 and not (array.name and is_dataset(historical))
        if found := counterpart(target, run, match) or (
            Found(next(iter(run)), None) if lone else None
        ):
            coarse = Located.of(at_level(run[found.name], found.level))
            X[name], shared = _block_means(target, fine, coarse)
            areas[name], names[name] = (name, shared), str(found)
    if lacking := ", ".join(name for name in observed if name not in X):
        problem = f"The historical run has {', '.join(run)}, but not {lacking}"
        if not X:
            raise ValueError(f"{problem}. If it has another name, use match (--match).")
        warn(f"{problem}, which is left out. If it has another name, use match (--match).")
    y = {name: observed[name] for name in X} if is_dataset(observations) else observations
    return Coarsened(X, y, areas, names)


def _located(fine: Located) -> Array:
    return np.flatnonzero(np.isfinite(fine.horizontal.locations).all(axis=1))


def _block_means(
    target: Variable, fine: Located, coarse: Located
) -> tuple[DataArray, sparse.csr_array]:
    """Return a target's means over the coarse cells that hold it, and the areas behind them."""
    source = Source.of(fine.array, fine.dims)
    source.columns, steps = target.columns, np.arange(len(source.rows))
    parts = chunks(len(steps), READ_VALUES // (source.width * len(target.columns)))
    months = (fine.dates.months if fine.dates else 0 * steps)[:, None].repeat(source.width, 1)
    sums, counts = np.zeros((2, 12, len(target.columns)))
    largest = -np.inf
    for part in parts:
        values, member = source.read(steps[part]), months[part].ravel() == np.arange(12)[:, None]
        sums += member @ np.nan_to_num(values)
        counts += member.astype(float) @ ~np.isnan(values)
        largest = np.fmax(largest, np.fmax.reduce(values, None))
    if not (used := counts.sum(axis=0) > 1).any():
        raise ValueError(f"The observations of {target.label!r} have only missing values.")
    clock = fine.dates and Clock.of(fine.dates, fine.dates)
    grid = bring_to(replace(target, columns=target.columns[used]), coarse, clock)[0]
    areas = overlaps(grid.cells, target.cells, target.columns, target.metric) * used
    areas = sparse.csr_array(areas)
    areas.eliminate_zeros()
    if not len(blocks := main_blocks(areas)):
        raise ValueError(f"{grid.name!r} does not cover {target.label!r}. Give more of its grid.")
    weights, found = areas[blocks], recognize(target.label, target.attrs, largest)
    support = Support.of(found[1]) if found else Support()
    normals, means = _normals(sums, counts, support), []
    for part in parts:
        values = source.read(steps[part])
        # A gap would shift the mean by its cell's climate. So the mean of the cells with data is
        # moved from their climate to that of all cells.
        seen, normal = ~np.isnan(values), normals[months[part].ravel()]
        with np.errstate(invalid="ignore"):
            mean, some = (
                np.where(seen, x, 0) @ weights.T / (seen @ weights.T) for x in (values, normal)
            )
        complete = ~seen @ weights.T == 0
        whole = normal @ weights.T / weights.sum(axis=1)
        means.append(np.where(complete, mean, changed(mean, some, whole, support)))
    frame, axes = frame_of(fine), ("lat", "lon") if target.metric == "sphere" else ("y", "x")
    array = frame.expand_dims({BLOCK: len(blocks)}, frame.ndim)
    array = array.copy(data=np.concatenate(means).reshape(array.shape))
    places = {axis: (BLOCK, x) for axis, x in zip(axes, grid.locations[blocks].T, strict=True)}
    return array.assign_coords(places).assign_attrs(target.attrs).rename(target.label), weights


def _normals(sums: Array, counts: Array, support: Support) -> Array:
    """Return each cell's monthly means. In a month that it lacks, it follows the other cells."""
    everywhere = sums.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    total = np.maximum(counts.sum(axis=0), 1)
    others = (counts * everywhere).sum(axis=0) / total
    guessed = changed(everywhere, others, sums.sum(axis=0) / total, support)
    return np.where(counts > 0, sums / np.maximum(counts, 1), guessed)
