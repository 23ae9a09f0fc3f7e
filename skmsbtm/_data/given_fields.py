"""Which of the given fields belongs to each coarse one."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from .._cf.time.clock import Clock, Dates
from .._cf.time.fields import MEMBERS, all_differ, positions, time_dim, with_time
from .._cf.time.times import span
from .._utils.typing import Array
from .._utils.validation import warn
from .alignment import Located, frame_of
from .pairing import common_labels
from .reader import Reader

if TYPE_CHECKING:
    from xarray import DataArray


def rows_by_date(clock: Clock, coarse: Dates, given: Dates, what: str) -> Array:
    """Return the given row for each coarse date, or −1."""
    wanted, stamps = clock.floor(coarse).stamps, clock.floor(given).stamps
    if np.array_equal(wanted, stamps):
        return np.arange(len(stamps))
    rows = positions(stamps, wanted)
    if not all_differ(stamps[np.isin(stamps, wanted)]):
        raise ValueError(f"There are several fields for one {clock} in {what}. Give one for each.")
    if (rows < 0).all():
        raise ValueError(
            f"There are no common times: the coarse side has {span(wanted)}, and {what} "
            f"{span(stamps)}."
        )
    daily = clock.days < 1 and not given.time_of_day().any()
    if len(stamps) > 2 and (daily or given.periodic() > clock.months):
        warn(f"The steps of {what} are longer than the fit's, but each counts for one {clock}.")
    return rows


def field_stamps(reader: Reader) -> Array | None:
    """Return the date of each labelled field, if they have any."""
    frame, time = with_time(reader.labels, ())
    if time is None:
        return None
    stamps = (reader.dates or Dates.of(frame, time)).stamps
    return stamps.repeat(frame.size // len(stamps))


def given_fields(
    reader: Reader, located: Located, array: DataArray, clock: Clock | None, what: str
) -> Array:
    """Return the given field for each of a reader's, or −1. One without members serves them all."""
    (frame, time), given = with_time(reader.labels, ()), frame_of(located)
    for dim in frame.dims:  # A lone member was dropped, but is meant for that member alone.
        if dim != time and dim in array.dims and dim not in given.dims:
            given = given.drop_vars([dim], errors="ignore").expand_dims(dim, given.ndim)
            given = given.assign_coords({dim: array[dim].variable} if dim in array.coords else {})
    partners = _partners(frame, time, given, what)
    flat, found = np.zeros(frame.shape, int), np.ones(frame.shape, bool)
    for dim, other in partners.items():
        if dim == time and clock and reader.dates and located.dates:
            rows = rows_by_date(clock, reader.dates, located.dates, what)
        else:
            left, right = common_labels(frame, given, (dim, other), ("the coarse side", what))
            rows = np.full(frame.sizes[dim], -1)
            rows[left] = right
        rows = rows.reshape([-1 if name == dim else 1 for name in frame.dims])
        flat += rows * int(np.prod(given.shape[given.dims.index(other) + 1 :]))
        found &= rows >= 0
    return np.where(found, flat, -1).reshape(len(reader), -1)


def _partners(
    frame: DataArray, time: Hashable | None, given: DataArray, what: str
) -> dict[Hashable, Hashable]:
    """Return the given dimension for each of the frame's that has one."""
    partners = {dim: dim for dim in frame.dims if dim in given.dims}
    if time is not None and (dated := time_dim(given, given.dims)) is not None:
        partners[time] = dated
    spare = [dim for dim in given.dims if dim not in partners.values() and given.sizes[dim] > 1]
    lacking = [dim for dim in frame.dims if dim not in partners and frame.sizes[dim] > 1]
    # As in a fit, a name on one side alone pairs with the other side's.
    if len(spare) == len(lacking) or (len(spare) == 1 and time in lacking):
        partners |= dict(zip(lacking, spare, strict=False))
    elif spare:
        raise ValueError(
            f"The coarse side counts its fields along {list(frame.dims)}, but {what} has "
            f"{spare[0]!r} too. Select along it."
        )
    lacking = [dim for dim in lacking if dim not in partners and dim not in MEMBERS]
    if time in lacking:
        raise ValueError(f"The coarse side has dates, but {what} has none. Give it a time.")
    if lacking and not partners and time is None:
        raise ValueError(f"The coarse side has fields along {lacking[0]!r}, but {what} has not.")
    return partners
