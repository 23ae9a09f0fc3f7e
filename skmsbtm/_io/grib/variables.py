"""GRIB's fields as variables along the times for which they hold. It needs xarray.

cfgrib's own arrays span every start by every step, with blanks where no message is. They take the
first message's grid for all, the first of two fields for one date, and no note of intervals.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._cf.space.positions import locate
from ..._cf.time.habits import habit_of
from ..._cf.values.units import is_amount
from ..._utils.optional import require
from ..._utils.parallel import spread_over
from ..._utils.typing import Array
from ..._utils.validation import warn
from ..problems import REFUSAL, blaming
from .messages import Field

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

xarray = require("xarray", "climate")
indexing = require("xarray.core.indexing", "climate")
_SAME_PLACE = 2e-3  # degrees; GRIB 1 keeps thousandths
_COMPARED = 24  # pairs of steps, to tell whether totals run on


class _Fields(xarray.backends.BackendArray):  # type: ignore[name-defined]
    """One variable's fields by time, member and level, on the grid of the first."""

    def __init__(self, fields: list[Field], like: DataArray) -> None:
        self._grid, self.dtype = like.shape, np.dtype(np.float32)
        self._orders = {fields[0].grid: np.arange(like.size)}
        for field in fields:
            if field.grid not in self._orders:
                self._orders[field.grid] = _order(field, like)
        self._fields: dict[tuple[float, ...], Field] = {}
        for field in _by_step(self._with_starts(fields, like)):
            first = self._fields.setdefault((field.end, field.number, field.level), field)
            if first is field:
                continue
            if not np.array_equal(self._values(first), self._values(field), equal_nan=True):
                forecasts = first.made != field.made
                raise ValueError(
                    f"{field.path} gives a second, different field for {_date(field.end)}. "
                    + ("Of several forecasts, select one lead time" if forecasts else "Keep one")
                )
        self.labels = [np.unique(labels) for labels in zip(*self._fields, strict=True)]
        self.bounds = _bounds(self._fields.values())
        self.shape = (*map(len, self.labels), *like.shape)

    def _with_starts(self, fields: list[Field], like: DataArray) -> list[Field]:
        """Give an interval to a forecast's totals that are marked as instants, as in GRIB 1.

        They run from the start if they never fall, and otherwise each is since the one before.
        """
        name, later = str(like.name), [field for field in fields if field.made < field.end]
        habit = habit_of(name, like.attrs, 0, forecast=True)
        total = is_amount(name, like.attrs) or (habit is not None and habit.may_run)
        if not (total and later and all(field.start == field.end for field in fields)):
            return fields
        runs: dict[tuple[float, ...], list[Field]] = defaultdict(list)
        for field in sorted(later, key=lambda field: field.end):
            runs[field.made, field.number, field.level].append(field)
        pairs = [pair for run in runs.values() for pair in pairwise(run)]
        falls = any(self._falls(*pairs[i]) for i in spread_over(len(pairs), _COMPARED))
        kind, totals = (*fields[0].kind[:2], "accum"), []
        for run in runs.values():
            ends = sorted({field.end for field in run})
            starts = dict(zip(ends, [run[0].made, *ends], strict=False)) if falls else {}
            totals += [f._replace(kind=kind, start=starts.get(f.end, f.made)) for f in run]
        return totals

    def _falls(self, first: Field, second: Field) -> bool:
        """Tell whether a total falls by more than packing can. Fluxes of both signs may."""
        (before, error), (after, other) = self._stored(first), self._stored(second)
        noise = 2 * (error + other) + 1e-6 * np.abs(before)
        return bool((after < before - noise).any() and not (before < -noise).any())

    def __getitem__(self, key: Any) -> Array:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        axes = list(map(np.atleast_1d, chosen))
        values, cells = np.full([*map(len, axes)], np.nan, self.dtype), np.ix_(*axes[3:])
        for index in np.ndindex(values.shape[:3]):
            labels = (self.labels[dim][axes[dim][i]] for dim, i in enumerate(index))
            if field := self._fields.get(tuple(labels)):
                values[index] = self._values(field)[cells]
        return values.reshape([len(axis) for axis in chosen if axis.ndim])

    def _values(self, field: Field) -> Array:
        values, error = self._stored(field)
        if field.earlier:
            before, other = self._stored(field.earlier)
            values -= before
            values[np.abs(values) <= error + other] = 0  # A dry step stays dry.
        return values

    def _stored(self, field: Field) -> tuple[Array, float]:
        with blaming(field.path, "GRIB"):
            values, error = field.read(self._grid)
        return values[self._orders[field.grid]].reshape(self._grid), error


def _date(seconds: int) -> str:
    return str(np.datetime64(seconds, "s"))[:-3]


def _order(field: Field, like: DataArray) -> Array:
    """Return where a field has the cells of `like`, which it may scan in another direction."""
    other = field.described()
    if other.shape == like.shape:
        wanted, actual = (locate(array).locations % 360 for array in (like, other))
        first, second = (np.lexsort(np.round(cells.T, 4)) for cells in (wanted, actual))
        if np.allclose(wanted[first], actual[second], rtol=0, atol=_SAME_PLACE):
            return second[np.argsort(first)]
    raise ValueError(f"its grid changes at {_date(field.end)}, in {field.path}")


def _by_step(fields: list[Field]) -> list[Field]:
    """Turn totals that run from one start into each step's own amount."""
    if fields[0].kind[2] != "accum" or all(field.start == field.end for field in fields):
        return fields
    runs: dict[tuple[float, ...], dict[int, list[Field]]] = defaultdict(lambda: defaultdict(list))
    for field in fields:
        if field.start < field.end:  # A forecast begins with an empty total.
            runs[field.made, field.start, field.number, field.level][field.end].append(field)
    steps = []
    for run in runs.values():
        steps += run[min(run)]
        for start, end in pairwise(sorted(run)):
            steps += [total._replace(start=start, earlier=run[start][0]) for total in run[end]]
    if any(field.earlier for field in steps):
        warn("GRIB totals that run from the start of a forecast are split into each step's amount.")
    return steps


def _bounds(fields: Iterable[Field]) -> Array | None:
    """Return the intervals in the order of their ends, unless the fields are instants."""
    kinds, intervals = zip(*((f.kind[2], (f.end, f.start)) for f in fields), strict=True)
    end, start = np.unique(intervals, axis=0).T
    if not (lengths := (end - start)[start < end]).size:
        return None
    if len(set(end)) < len(end) or len(set(start[start < end])) < len(lengths):
        raise ValueError(f"its intervals ({kinds[0]}) overlap. Give each step its own value")
    if kinds[0] == "accum" and lengths.max() > 1.2 * lengths.min():  # Months differ by less.
        raise ValueError(
            f"its totals cover from {lengths.min() / 3600:g} to {lengths.max() / 3600:g} hours. "
            "Select steps of one length"
        )
    return np.column_stack([start, end]).astype("M8[s]")


def _dataset(fields: list[Field], like: DataArray) -> Dataset:
    data, level = _Fields(fields, like), fields[0].kind[1]
    times, numbers, levels = data.labels
    coords = {
        "time": ("time", times.astype("M8[s]"), {"standard_name": "time"}),
        "number": ("number", numbers, {"standard_name": "realization"}),
        level: (level, levels, like[level].attrs if level in like.coords else {}),
    }
    variable = xarray.Variable((*coords, *like.dims), indexing.LazilyIndexedArray(data), like.attrs)
    dataset = xarray.Dataset({like.name: variable}, {**like.coords.variables, **coords})
    if data.bounds is not None:
        dataset["time_bnds"] = ("time", "bnds"), data.bounds
        dataset["time"].attrs["bounds"] = "time_bnds"
    dataset = dataset.squeeze([dim for dim in ("number", level) if dataset.sizes[dim] == 1])
    # A run that is no ensemble is numbered 0 all the same.
    return dataset if numbers.any() else dataset.drop_vars("number")


def datasets_from(fields: list[Field]) -> list[Dataset]:
    """Return a lazy Dataset for each parameter, kind of level and kind of step."""
    kinds, datasets = defaultdict(list), []
    for field in fields:
        kinds[field.kind].append(field)
    for _, group in sorted(kinds.items()):
        with blaming(group[0].path, "GRIB"):
            like = group[0].described()
        try:
            datasets.append(_dataset(group, like))
        except ValueError as error:
            like.encoding[REFUSAL] = f"Cannot read {like.name!r}: {str(error).rstrip('.')}."
            datasets.append(like.to_dataset())
    return datasets
