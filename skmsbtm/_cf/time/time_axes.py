"""Giving an array one axis of dates that say when its weather was, however they were written."""

from __future__ import annotations

import re
from datetime import timedelta
from typing import TYPE_CHECKING, cast

import numpy as np

from ..._utils.parallel import as_slice
from ..._utils.typing import Array
from ..._utils.validation import warn
from ..left_behind import from_source
from ..space.positions import link
from ..values.units import ratio
from .decoding import decoded
from .fields import all_differ, label, positions, with_time, without
from .habits import method_of
from .times import DAY, is_time, stamps

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

START, END = "skmsbtm_start", "skmsbtm_end"  # coordinates that carry the bounds to the output
MADE = "skmsbtm_made"  # the start of each field's forecast, until its interval is settled
_DATE_VARIABLES = r"x?times?|dates?|date_?time|valid_time|time_?stamp"


def with_dates(array: DataArray, dataset: Dataset | None) -> DataArray:
    """Decode the dates, and label each field by the time or the interval for which it holds."""
    array = written = _with_date_variable(array, dataset)
    for name, coordinate in written.coords.items():
        if (dates := decoded(coordinate)) is not coordinate:
            array = array.assign_coords({name: dates.variable})
    array = _at_valid_times(array)
    dated, dim = with_time(array, ())
    if dim is None:
        return array
    time = array[cast("DataArray", label(dated, dim)).name]
    return _by_interval(array, time, written.coords.get(time.name, time), dataset)


def _with_date_variable(array: DataArray, dataset: Dataset | None) -> DataArray:
    """Attach dates that are a variable of their own: WRF's exact ones, or any if there are none."""
    names = _DATE_VARIABLES if with_time(array, ())[1] is None else "times"
    for name, candidate in {} if dataset is None else dataset.data_vars.items():
        fits = re.fullmatch(names, str(name).lower()) and {*candidate.dims} <= {*array.dims}
        if fits and is_time(decoded(candidate)):
            return array.assign_coords({name: candidate.variable})
    return array


def _at_valid_times(array: DataArray) -> DataArray:
    """Label forecasts by the time for which they are valid, not that at which they were made."""
    named = {coord.attrs.get("standard_name"): name for name, coord in array.coords.items()}
    made, lead = named.get("forecast_reference_time"), named.get("forecast_period")
    valid = "valid_time" if "valid_time" in array.coords else named.get("time") if made else None
    made = made or ("time" if "time" in array.coords and valid == "valid_time" else None)
    if made is None or made == valid or valid in array.dims or not is_time(array[made]):
        return array
    if valid is not None and is_time(array[valid]):
        dates = array[valid].variable
    elif lead is not None and array[made].dtype.kind == "M":
        dates, period = array[made].variable, array[lead].variable
        if period.dtype.kind != "m":
            seconds = ratio(str(period.attrs.get("units", "hours")), "s") or 0
            period = period.copy(data=np.round(seconds * period.values).astype("m8[s]"))
        dates = dates + period
    else:
        return array
    if not all_differ(dates.values.ravel()):
        raise ValueError(
            f"{array.name!r} has several forecasts for one time. Select one lead time."
        )
    origins = array[made].variable.set_dims(dates.sizes).transpose(*dates.dims).values
    along = [key for key, coord in array.coords.items() if {*coord.dims} & {*dates.dims}]
    array = array.drop_vars([*along, *array.coords.keys() & {made, lead, valid}])
    if dates.ndim > 1:
        array = array.stack(forecast=dates.dims, create_index=False).transpose("forecast", ...)
    if dates.ndim:
        array = array.rename({"forecast" if dates.ndim > 1 else dates.dims[0]: "time"})
    coords = {"time": dates.values, MADE: origins}
    return array.assign_coords(
        {key: ("time", x.ravel()) if dates.ndim else x for key, x in coords.items()}
    )


def later(dates: Array, seconds: Array | float) -> Array:
    """Add seconds to dates of any calendar."""
    shifts = np.broadcast_to(seconds, dates.shape).astype(np.int64).astype("m8[s]")
    return np.asarray(dates + (shifts if dates.dtype.kind == "M" else shifts.astype(object)))


def inside(start: Array, end: Array) -> Array:
    """Return a stamp for each interval: the start of a part of a day, and otherwise the middle."""
    day = np.timedelta64(1, "D") if end.dtype.kind == "M" else timedelta(1)
    long = np.mean(end - start >= day) >= 0.5 or not all_differ(np.ravel(start[start < end]))
    return np.asarray(start + (end - start) / 2 if long else start)


def without_initial_record(array: DataArray) -> DataArray:
    """Drop a first field of next to no length, which is the initial state in CESM's histories."""
    if START not in array.coords or array[START].size < 2 or method_of(array.attrs) == "point":
        return array
    lengths = (array[END].values - array[START].values).astype("m8[s]").astype(float)
    first = int(np.argmin(array[END].values))
    # Running totals begin with their shortest interval too, but share its start.
    shared = lengths[first] and not all_differ(array[START].values)
    if shared or not lengths[first] < 0.1 * np.median(np.delete(lengths, first)):
        return array
    return array.isel({array[START].dims[0]: as_slice(np.delete(np.arange(len(lengths)), first))})


def _by_interval(
    array: DataArray, time: DataArray, written: DataArray, dataset: Dataset | None
) -> DataArray:
    """Move stamps that lie at the end of their bounds, and so name the next step, inside them."""
    linked, present = link(time, "bounds"), () if dataset is None else dataset.variables
    usual = (f"{time.name}_{suffix}" for suffix in ("bnds", "bounds"))
    name = linked or next((key for key in usual if key in present), None)
    if name is None:
        return array
    axis = time.variable.to_base_variable().copy()
    axis.attrs, axis.encoding = without(axis.attrs, "bounds"), without(axis.encoding, "bounds")
    given = dataset is not None and name in present
    bounds = dataset[name] if dataset is not None and given else _left_behind(array, name, written)
    edges = None if bounds is None else _edges(bounds, written)
    if edges is None or edges[0].shape != time.shape:
        midnight = "time:" in array.attrs.get("cell_methods", "") and not (stamps(time) % DAY).any()
        if linked and midnight and "skmsbtm_version" not in array.attrs:  # Ours are settled.
            warn(
                f"{array.name!r} is stamped at midnight, and its time bounds are not attached. "
                "Each stamp is taken to start its step. Pass the Dataset if it ends it."
            )
        return array.assign_coords({time.name: axis})
    (first, last), stamp = map(stamps, edges), stamps(time)
    if not (linked or ((first <= stamp) & (stamp <= last)).all()):
        return array  # The times were changed, and these bounds were not.
    start, end = (edge.values for edge in edges)
    ending = (first < last).any() and (last == stamp).all() and method_of(array.attrs) != "point"
    if ending:
        axis = axis.copy(data=inside(start, end))
        warn(
            f"{array.name!r} is stamped at the end of its time bounds, so the bounds say its dates."
        )
    carried = {START: (time.dims, start), END: (time.dims, end)} if time.ndim else {}
    array = array.assign_coords({time.name: axis, **carried})
    return without_initial_record(array) if ending else array


def _left_behind(array: DataArray, name: str, written: DataArray) -> DataArray | None:
    """Fetch the bounds of an array's times from its file."""
    bounds = from_source(array, name, decode=is_time(written))
    if bounds is None or written.name not in bounds.coords:
        return None
    stored = bounds[written.name]
    if is_time(stored) != is_time(written) or bounds.shape != (*stored.shape, 2):
        return None
    rows = positions(*((stamps(t) if is_time(t) else t.values).ravel() for t in (stored, written)))
    values = bounds.values.reshape(-1, 2)[rows].reshape(*written.shape, 2)
    return None if (rows < 0).any() else type(bounds)(values)


def _edges(bounds: DataArray, written: DataArray) -> list[DataArray] | None:
    """Return the starts and the ends as dates. Bounds are written as their times are (CF 7.1)."""
    if bounds.shape[-1:] != (2,):
        return None
    edges = []
    for values in bounds.values[..., 0], bounds.values[..., 1]:
        edge = type(bounds)(values, name=written.name, attrs=written.attrs | bounds.attrs)
        edge.encoding = written.encoding | bounds.encoding
        edges.append(decoded(edge))
    return edges if all(is_time(edge) and edge.notnull().all() for edge in edges) else None


def with_time_bounds(dataset: Dataset) -> Dataset:
    """Turn the bounds that `with_dates` carried along into CF's, as a coordinate."""
    if START not in dataset.coords:
        return dataset
    start, result = dataset[START], dataset.drop_vars([START, END])
    if start.ndim != 1 or (time := start.dims[0]) not in result.coords:
        return result
    name, bounds = f"{time}_bnds", np.column_stack([start, dataset[END]])
    result = result.assign_coords({name: ((time, "bnds"), bounds)})
    result = result.assign_coords({time: result[time].assign_attrs(bounds=name)})
    result[time].encoding.update(units="seconds since 1970-01-01", dtype="float64")
    return result
