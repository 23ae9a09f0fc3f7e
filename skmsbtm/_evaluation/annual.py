"""The public statistics of a record's years: their variability, and return levels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._cf.time.clock import Dates
from .._cf.time.fields import time_dim
from .._cf.values.values import as_matrix, valid_range
from .._cf.variables import data_names, is_dataset, is_labelled, variable
from .._utils.optional import require
from .._utils.typing import Array, Fields
from .climates import shared_variables
from .extremes import LEAST_MAXIMA, PERIODS, gev_levels, long_enough, reach, without_each_year
from .indices import tail_of, variability, yearly
from .intervals import LEAST_YEARS, jackknife, welch
from .sequences import Sequences, parts_of
from .verification import conversion_of

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def interannual_variability(fields: Fields) -> Any:
    """Return the standard deviation of the annual means, for each cell and each draw.

    It divides by n − 1, as VALUE does. Years with gaps are left out, and a record of one season
    has seasons for years, as in `climate_statistics`. A cell with under 3 whole years gets NaN.

    Parameters
    ----------
    fields : DataArray or Dataset
        With dates.

    Returns
    -------
    DataArray, or a dict of them by variable
        Without the dimension of time.

    Examples
    --------
    >>> import xarray as xr
    >>> from skmsbtm.metrics import interannual_variability
    >>> time = xr.date_range("2001", "2003-12-31")
    >>> tas = xr.DataArray(time.year - 1990, {"time": time})  # 11, 12 and 13 degrees
    >>> float(interannual_variability(tas))
    1.0
    """
    if is_dataset(fields):
        return {name: interannual_variability(x) for name, x in _dated(fields).items()}
    like, dates, tiles = _record(fields)
    values = np.hstack([variability(yearly(tile, dates)[0]) for tile in tiles])
    if np.isnan(values).all():
        raise ValueError(f"Interannual variability needs at least {LEAST_YEARS} whole years.")
    return like.copy(data=values.reshape(like.shape))


def return_levels(fields: Fields, *, periods: Sequence[float] = PERIODS) -> Any:
    """Return the values that are passed once in so many years on average, with 95% intervals.

    A generalised extreme value distribution is fitted to each cell's annual maxima by L-moments.
    For a minimum temperature it is fitted to the annual minima. The interval comes from leaving
    out each year in turn, and reaches further on the side of the extremes. Years count as in
    `climate_statistics`, and a cell with under 10 gets NaN.

    Parameters
    ----------
    fields : DataArray or Dataset
        With dates, and daily or shorter steps. Each draw is fitted on its own.
    periods : sequence of float, default=(10, 20, 50)
        In years. Those beyond twice the record's length are very uncertain.

    Returns
    -------
    Dataset, or a dict of them by variable
        "level", and the interval's ends "lower" and "upper", by "period" and cell.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from skmsbtm.metrics import return_levels
    >>> time = xr.date_range("1991", "2020-12-31")
    >>> rain = np.random.default_rng(0).exponential(5, len(time))
    >>> found = return_levels(xr.DataArray(rain, {"time": time}), periods=[20])
    >>> bool(found.lower < 44.4 < found.upper)  # the true level
    True
    """
    if is_dataset(fields):
        return {name: return_levels(x, periods=periods) for name, x in _dated(fields).items()}
    level, error, dof = _fitted(fields, periods)
    reaches = np.full((*level.shape, 2), np.nan)
    for out, period, counts in zip(reaches, level.period.values, dof.values + 1, strict=True):
        for n in np.unique(counts[np.isfinite(counts)]):
            out[counts == n] = reach(int(n), period)
    ends = np.sort(tail_of(str(fields.name), fields.attrs) * reaches * error.values[..., None])
    return _with_interval("level", level, ends[..., 0], ends[..., 1])


def return_level_change(past: Fields, future: Fields, *, periods: Sequence[float] = PERIODS) -> Any:
    """Return the future's return levels less the past's, with 95% intervals.

    Each period is fitted as in `return_levels`, and the interval is Welch's. It allows for the
    chance of short records, but not for the errors of a climate model.

    Parameters
    ----------
    past, future : DataArray or Dataset
        With dates, and on the same cells. Give both the same seasons.
    periods : sequence of float, default=(10, 20, 50)
        In years.

    Returns
    -------
    Dataset, or a dict of them by variable
        "change", and the interval's ends "lower" and "upper", in the units of the past.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from skmsbtm.metrics import return_level_change
    >>> time = xr.date_range("1991", "2020-12-31")
    >>> past = xr.DataArray(np.random.default_rng(0).normal(20, 4, len(time)), {"time": time})
    >>> return_level_change(past, past + 3).change.values.round(2)
    array([3., 3., 3.])
    """
    if is_dataset(past) or is_dataset(future):
        pairs = shared_variables(past, future)
        return {name: return_level_change(*x, periods=periods) for name, x in pairs.items()}
    xarray = require("xarray", "climate")
    before, after = _fitted(past, periods), _fitted(future, periods)
    convert = conversion_of(variable(future), variable(past), ("future", "past"))
    after = after[0].copy(data=convert(after[0].values)), after[1] * convert.scale, after[2]
    try:
        both = xarray.broadcast(*xarray.align(*before, *after, join="exact"))
    except ValueError:
        raise ValueError("past and future must have the same cells, and the same draws.") from None
    levels, errors, dofs = ([x.values for x in both[i::3]] for i in range(3))
    change, half_width = both[0].copy(data=levels[1] - levels[0]), welch(errors, dofs)
    return _with_interval("change", change, -half_width, half_width)


def _dated(fields: Dataset) -> dict[str, DataArray]:
    arrays = {name: variable(fields, name) for name in data_names(fields)}
    return {name: x for name, x in arrays.items() if time_dim(x, x.dims) is not None}


def _record(fields: Fields) -> tuple[DataArray, Dates, Iterator[Array]]:
    """Return one field for its labels, the dates, and tiles of (steps, cells)."""
    if not is_labelled(fields) or (time := time_dim(fields, fields.dims)) is None:
        raise ValueError("The fields must be a DataArray or a Dataset with a dimension of dates.")
    array = fields.transpose(time, ...)
    like, valid = array.isel({time: 0}, drop=True).drop_attrs(deep=False), valid_range(array)
    like.attrs = {key: value for key, value in array.attrs.items() if key == "units"}
    kept = Sequences(len(array), 1, like.size, float)
    for steps in parts_of(len(array), like.size):
        kept.write(steps, as_matrix(array.variable[steps].values, like.size, valid))
    return like, Dates.of(array, time), (tile[:, 0] for tile in kept)


def _fitted(fields: Fields, periods: Sequence[float]) -> tuple[DataArray, DataArray, DataArray]:
    """Return the levels, their standard errors, and the degrees of freedom of those."""
    years = np.atleast_1d(periods)
    if years.dtype.kind not in "fiu" or years.ndim > 1 or not (years.size and (years > 1).all()):
        raise ValueError(f"periods must be numbers of years above 1; got {periods!r}.")
    like, dates, tiles = _record(fields)
    if dates.periodic():
        raise ValueError("Return levels need daily or shorter steps.")
    sign, parts, periods = tail_of(str(fields.name), fields.attrs), [], years.tolist()
    for tile in tiles:
        maxima = long_enough(yearly(tile, dates, sign)[1])
        seen, level = np.isfinite(maxima), sign * gev_levels(maxima, periods)
        others = np.where(seen[:, None], without_each_year(maxima, periods), np.nan)
        parts.append([level, jackknife(others), 0 * level + seen.sum(axis=0) - 1])
    found = np.concatenate(parts, axis=2)
    if np.isnan(found[0]).all():
        raise ValueError(f"Return levels need at least {LEAST_MAXIMA} whole years.")
    like = like.expand_dims(period=years)
    arrays = [like.copy(data=values.reshape(like.shape)) for values in found]
    return arrays[0], arrays[1], arrays[2]


def _with_interval(name: str, centre: DataArray, below: Array, above: Array) -> Dataset:
    ends = {name: 0, "lower": below, "upper": above}
    arrays = {key: centre.copy(data=centre.values + step) for key, step in ends.items()}
    return require("xarray", "climate").Dataset(arrays)
