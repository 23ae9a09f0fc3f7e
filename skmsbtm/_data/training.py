"""Choosing and checking what a model learns from."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._cf.space.levels import at_level, levels
from .._cf.space.positions import Horizontal
from .._cf.time.clock import Clock, Dates
from .._cf.variables import field_variables, is_dataset, variable
from .._geometry.metric import embed
from .._geometry.neighbors import nearest
from .._model.anomalies import anomalies, warn_if_unrelated
from .._model.batch import Batch
from .._model.tiles import Tiles
from .._utils.parallel import as_slice, spread_over
from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .alignment import Located
from .variable import Variable

if TYPE_CHECKING:
    from xarray import DataArray

_MANY_CELLS = 2000  # A predictor with more keeps only those that are near the targets.


def split_levels(X: Fields) -> dict[str, tuple[DataArray, float | None]]:
    """Return each predictor and its level, by a label such as "ta850", in a fixed order."""
    found: dict[str, tuple[DataArray, float | None]] = {}
    for name, array in field_variables(X, "coarse").items():
        values = levels(array)[1]
        for level in values.tolist() or [None]:
            label = name if len(values) < 2 else f"{name}{level:g}"
            if label in found:
                raise ValueError(f"Two predictors would both be called {label!r}. Rename one.")
            found[label] = at_level(array, level), level
    return dict(sorted(found.items()))


def lone_predictor(X: Fields) -> dict[str, tuple[DataArray, float | None]]:
    """Do as `split_levels` does, for the two-scale map. An array's levels count as fields."""
    if is_dataset(X):
        return split_levels(X)
    found = levels(array := variable(X))[1].tolist()
    return {str(X.name or "coarse"): (array, found[0] if len(found) == 1 else None)}


def worth_reading(coarse: Horizontal, fine: Horizontal, joint: bool) -> Array:
    """Return the cells of a predictor that are worth reading."""
    known = [np.flatnonzero(~np.isnan(side.locations).any(axis=1)) for side in (coarse, fine)]
    if joint or len(known[0]) <= _MANY_CELLS or coarse.metric != fine.metric:
        return np.arange(len(coarse.locations))
    grid, points = embed([coarse.locations[known[0]], fine.locations[known[1]]], fine.metric)
    under = grid[np.unique(nearest(grid, points, 1))]
    return known[0][np.unique(nearest(grid, under, 100))]


def usable(batch: Batch, fine: list[Tiles], labels: list[str], joint: bool) -> tuple[Batch, Array]:
    """Leave out the fields that lack a predictor, or all targets. Also return those kept."""
    blank = np.array([np.isnan(batch.coarse(i)).all(axis=1) for i in range(len(labels))])
    empty = ~np.array([y.summary.present for y in fine]).any(axis=0)
    kept, blank = np.flatnonzero(~blank.any(axis=0) & ~empty), blank & ~empty
    lacking = [labels[i] for i in np.flatnonzero(blank.sum(axis=1))]
    cause = f"{blank.any(axis=0).sum():,} training fields lack {', '.join(lacking)}"
    if len(kept) < 2:
        if not lacking:
            cause = "the fine side has only missing values" if empty.all() else "there is 1"
        raise ValueError(f"A fit needs at least 2 paired fields, but {cause}.")
    if lacking and not joint:
        warn(f"{cause}, and are left out.")
    return batch.take(as_slice(kept)), kept


def target_variable(target: Located, counts: Array, first: Horizontal, joint: bool) -> Variable:
    """Describe a target by its cells' `counts` of values. It must have the `first` one's grid."""
    name, horizontal = target.array.name, target.horizontal
    if horizontal.dims != first.dims or not np.array_equal(
        horizontal.locations, first.locations, True
    ):
        raise ValueError(
            f"The targets must share one grid, but {name!r} has another. Fit it apart."
        )
    if not joint and (counts == 1).any():  # The map masks such cells by itself.
        warn(f"{(counts == 1).sum():,} cells of {name!r} have one value only, and stay missing.")
    columns = np.flatnonzero(counts > (0 if joint else 1))
    return Variable.of(target.array, horizontal, columns, str(name or "y")).as_target(target.array)


def check_steps(coarse: Dates, fine: Dates, clock: Clock) -> None:
    """Warn if one side looks like weekly or seasonal means, and the other does not."""
    gaps = [dates.gaps() / 86_400 for dates in (coarse, fine)]
    if min(map(len, gaps)) > 2:
        usual = [np.median(side) for side in gaps]
        longer = gaps[int(np.argmax(usual))]
        if max(usual) > max(2.5 * min(usual), 4.5) and np.ptp(longer) < 0.15 * max(usual):
            warn(
                f"The predictors are {usual[0]:.3g} days apart and the targets {usual[1]:.3g}. "
                f"They are paired by {clock}, not averaged: if one side holds means, average the "
                "other."
            )


def check_weather(coarse: Variable, fine: Variable, batch: Batch, y: Tiles, dates: Dates) -> None:
    """Warn if the fine cells' anomalies hardly correlate with their nearest coarse cells'."""
    X = batch.coarse(0)
    rows, cells = spread_over(len(X), 1000), spread_over(y.shape[1], 200)
    grid, points = embed([coarse.points, fine.points[cells]], fine.metric)
    owner = nearest(grid, points, 1)[:, 0]
    dates = dates.take(rows)
    seasonal = dates.periodic() < 12 and len(np.unique(dates.months)) > 2
    season = Clock(0, 86_400).season(dates)[:, : 4 * seasonal]
    a, b = anomalies(X[np.ix_(rows, owner)], season), anomalies(y.read(cells, rows), season)
    norms = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    if len(rows) >= 20 and (varied := (norms > 0) & np.isfinite(norms)).any():
        squares = ((a * b).sum(axis=0)[varied] / norms[varied]) ** 2
        warn_if_unrelated(squares.mean() - 1 / (len(rows) - 1 - season.shape[1]))
