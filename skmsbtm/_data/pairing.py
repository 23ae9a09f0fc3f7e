"""Pairing two arrays' fields by their labels."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from .._cf.time.fields import all_differ, field_dims, label
from .._cf.time.times import DATES, DAY, MONTH, YEAR, is_time, span, stamps, typical_step
from .._utils.parallel import as_slice
from .._utils.typing import Array, Dims
from .._utils.validation import warn

if TYPE_CHECKING:
    from xarray import DataArray


def _comparable(coarse: Array, fine: Array) -> tuple[Array, Array]:
    """Cut stamps to their period, since files place a day's or a month's stamp differently."""
    steps = np.array([typical_step(coarse), typical_step(fine)])
    for unit, low, high in ((YEAR, 355, 375), (MONTH, 27, 33), (DAY, 0, np.inf)):
        periodic = not ((steps < low) | (steps > high)).any() and (
            unit == DAY or steps[0] > 0 < steps[1]
        )
        if periodic and all_differ(coarse // unit) and all_differ(fine // unit):
            coarse, fine = coarse // unit, fine // unit
            break
    if steps.max() > 3 * steps.min() and (steps.min() < 0.9 < steps.max() or steps.max() > 27):
        warn(
            f"The coarse fields are {steps[0]:.3g} days apart and the fine ones {steps[1]:.3g}. "
            "They are paired by date, not averaged: check that both cover the same periods."
        )
    return coarse, fine


def _require_dates(labels: DataArray | None, dim: Hashable, role: str) -> None:
    """Refuse a side that has no dates to pair with the other's."""
    if labels is None:
        found = f"{dim!r} has no coordinate"
    elif is_time(labels):
        return
    else:
        said = [str(labels.attrs[key]) for key in ("units", "calendar") if key in labels.attrs]
        found = ", ".join([f"{labels.name!r} starts with {labels.values[0]}", *said])
    raise ValueError(
        f"Cannot pair the fields, as the times of {role} are not dates: {found}. Assign "
        "dates, or decode them from units such as 'days since 2001-01-01' in a CF calendar."
    )


def common_labels(
    coarse: DataArray, fine: DataArray, dims: tuple[Hashable, Hashable], roles: tuple[str, str]
) -> tuple[Array, Array]:
    """Return where one dimension's common labels are on each side, in the labels' order."""
    found = list(map(label, (coarse, fine), dims))
    labels = [side for side in found if side is not None]
    if any(map(is_time, labels)):
        for side, dim, role in zip(found, dims, roles, strict=True):
            _require_dates(side, dim, role)
    sizes = coarse.sizes[dims[0]], fine.sizes[dims[1]]
    same = not labels and sizes[0] == sizes[1]
    if len(labels) == 2:
        if is_time(labels[0]):
            dates = [stamps(side) for side in labels]
            keys = _comparable(*dates)
            spans = list(map(span, dates))
        else:
            keys = labels[0].values, labels[1].values
            spans = [
                f"{k[0]} to {k[-1]} {side.attrs.get('units', '')}".strip()
                for k, side in zip(keys, labels, strict=True)
            ]
        units = {
            str(side.attrs["units"]) for side in labels if " since " in str(side.attrs.get("units"))
        }
        if all_differ(keys[0]) and all_differ(keys[1]):
            _, left, right = np.intersect1d(*keys, return_indices=True)
            if len(left) and len(units) < 2:
                return left, right
            what = "times" if is_time(labels[0]) or units else f"labels along {dims[0]!r}"
            raise ValueError(
                f"There are no common {what}: {roles[0]} has {spans[0]}, and {roles[1]} {spans[1]}."
            )
        same = np.array_equal(*keys)
    if not same:
        raise ValueError(
            f"Cannot pair the fields along {dims[0]!r} ({sizes[0]} against {sizes[1]}): its "
            "labels are missing or repeated, and it is not the same on both sides. Give both sides "
            "unique labels."
        )
    return np.arange(sizes[0]), np.arange(sizes[1])


def pair(
    coarse: DataArray,
    fine: DataArray,
    horizontal: tuple[Dims, Dims],
    roles: tuple[str, str] = ("the coarse side", "the fine side"),
) -> tuple[DataArray, DataArray]:
    """Keep the fields that both sides have, in one order, with the fields' dimensions first."""
    sides, dims = [], []
    for array, cells in zip((coarse, fine), horizontal, strict=True):
        dates = [name for name in DATES if name in array.coords]
        if dates and array[dates[0]].ndim == 0 and array.ndim == len(cells):
            array = array.expand_dims(dates[0])
        array, names = field_dims(array, cells)
        sides.append(array)
        dims.append(names)
    # A name on one side alone, like "member" or "valid_time", pairs with the other side's.
    spare = iter([dim for dim in dims[1] if dim not in dims[0]])
    if len(dims[0]) != len(dims[1]):
        raise ValueError(
            f"Cannot pair them: {roles[0]} counts its fields along {dims[0]}, and {roles[1]} along "
            f"{dims[1]}. Select along the extra dimension, or broadcast the other side."
        )
    partners = [dim if dim in dims[1] else next(spare) for dim in dims[0]]
    for both in zip(dims[0], partners, strict=True):
        positions = common_labels(sides[0], sides[1], both, roles)
        sides = [
            side.isel({dim: as_slice(p)})
            for side, dim, p in zip(sides, both, positions, strict=True)
        ]
    return sides[0], sides[1].transpose(*partners, ...)
