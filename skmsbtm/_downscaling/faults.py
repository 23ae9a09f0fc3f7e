"""Naming the faulty readings that a fit leaves out."""

import numpy as np

from .._cf.time.times import describe
from .._data.variable import Variable
from .._model.tiles import Tiles
from .._utils.typing import Array
from .._utils.validation import warn

_NAMED = 5


def warn_of_faults(
    target: Variable, y: Tiles, stamps: Array | None, rows: Array, cells: Array
) -> None:
    """Name the wildest of some values of `y`, whose fields have the `stamps` of their dates."""
    (values, medians), readings = np.empty((2, len(rows))), []
    for cell in np.unique(cells):
        series, here = y.read(np.array([cell]))[:, 0], cells == cell
        values[here], medians[here] = series[rows[here]], np.nanmedian(series)
    for i in np.argsort(-np.abs(values - medians))[:_NAMED]:
        when = f"in field {rows[i]}" if stamps is None else f"on {_when(stamps[rows[i]])}"
        readings.append(f"{values[i]:.5g} at {_place(target, cells[i])} {when}")
    more = f"; and {len(rows) - _NAMED:,} more" * (len(rows) > _NAMED)
    count = "1 reading" if len(rows) == 1 else f"{len(rows):,} readings"
    warn(
        f"The fit leaves out {count} of {target.label!r} as faulty: {'; '.join(readings)}{more}. "
        "Each lies far beyond its location's other values, and neither the neighbours nor the "
        "predictors bear it out."
    )


def _when(stamp: int) -> str:
    hour, minute = stamp // 10**4 % 100, stamp // 100 % 100
    return describe(stamp) + f" {hour:02d}:{minute:02d}" * bool(hour or minute)


def _place(target: Variable, cell: int) -> str:
    """Name a cell as its user would select it."""
    column = target.columns[cell]
    if not target.dims:
        return f"column {column}"
    labels = []
    for dim, i in zip(target.dims, np.unravel_index(column, target.shape), strict=True):
        label = target.coords[dim][1][i] if dim in target.coords else i
        labels.append(f"{dim} {label:g}" if isinstance(label, np.floating) else f"{dim} {label}")
    return ", ".join(labels)
