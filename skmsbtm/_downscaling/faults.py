"""Naming the faulty readings that a fit leaves out."""

import numpy as np

from .._data.naming import NAMED, Sites, moment
from .._data.variable import Variable
from .._model.tiles import Tiles
from .._utils.typing import Array
from .._utils.validation import warn


def warn_of_faults(
    target: Variable, y: Tiles, stamps: Array | None, rows: Array, cells: Array
) -> None:
    """Name the wildest of some values of `y`, whose fields have the `stamps` of their dates."""
    (values, medians), readings = np.empty((2, len(rows))), []
    for cell in np.unique(cells):
        series, here = y.read(np.array([cell]))[:, 0], cells == cell
        values[here], medians[here] = series[rows[here]], np.nanmedian(series)
    sites = Sites.of(target.dims, target.shape, target.coords)
    for i in np.argsort(-np.abs(values - medians))[:NAMED]:
        when = f"in field {rows[i]}" if stamps is None else f"on {moment(stamps[rows[i]])}"
        readings.append(f"{values[i]:.5g} at {sites.name(target.columns[cells[i]])} {when}")
    more = f"; and {len(rows) - NAMED:,} more" * (len(rows) > NAMED)
    count = "1 reading" if len(rows) == 1 else f"{len(rows):,} readings"
    warn(
        f"The fit leaves out {count} of {target.label!r} as faulty: {'; '.join(readings)}{more}. "
        "Each lies far beyond its location's other values, and neither the neighbours nor the "
        "predictors bear it out."
    )
