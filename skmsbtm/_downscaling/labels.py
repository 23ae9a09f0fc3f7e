"""The dimensions that count fields: pairing them by their labels, and naming each field."""

import hashlib
from typing import Any

import numpy as np

from .._typing import Array
from .._validation import warn

DAY, MONTH, YEAR = 10**6, 10**8, 10**10  # in a stamp, which has the digits YYYYMMDDhhmmss
DATES = ("time", "valid_time")  # the names of a single field's date
MEMBERS = ("member", "member_id", "realization", "number", "ensemble", "run")


def is_time(coordinate: Any) -> bool:
    """Tell whether a coordinate holds dates, in any calendar."""
    values = coordinate.values
    return values.dtype.kind == "M" or (values.size > 0 and hasattr(values.flat[0], "calendar"))


def stamps(coordinate: Any) -> Array:
    """Return dates as integers that mean the same in every calendar."""
    if coordinate.isnull().any():
        raise ValueError(
            f"The coordinate {coordinate.name!r} has missing dates. Drop those fields."
        )
    parts = coordinate.dt.round("s").dt
    result = np.zeros(coordinate.shape, dtype=np.int64)
    for name in ("year", "month", "day", "hour", "minute", "second"):
        result = 100 * result + getattr(parts, name).values
    return result


def describe(stamp: int) -> str:
    """Write a stamp's date."""
    return f"{stamp // YEAR:04d}-{stamp // MONTH % 100:02d}-{stamp // DAY % 100:02d}"


def _unique(values: Array) -> bool:
    return len(np.unique(values)) == len(values)


def label(array: Any, dim: str) -> Any:
    """Return a dimension's coordinate, or else one along it that tells its entries apart."""
    if dim in array.coords:
        return array[dim]
    along = [array[name] for name in sorted(array.coords, key=str) if array[name].dims == (dim,)]
    usable = [coordinate for coordinate in along if _unique(coordinate.values)]
    return max(usable, key=is_time, default=next(iter(along), None))


def time_dim(array: Any, dims: list[str]) -> str | None:
    """Return the first of `dims` that is labelled with dates."""
    return next((d for d in dims if label(array, d) is not None and is_time(label(array, d))), None)


def field_dims(array: Any, horizontal: list[str]) -> tuple[Any, list[str]]:
    """Drop levels of length one, and return the other dimensions, with time first."""
    dims = sorted((dim for dim in array.dims if dim not in horizontal), key=str)
    time = time_dim(array, dims)
    single = [dim for dim in dims if array.sizes[dim] == 1 and dim not in (time, "time")]
    dims = sorted((dim for dim in dims if dim not in single), key=lambda dim: dim != time)
    for dim in dims:
        coordinate = label(array, dim)
        attrs = {} if coordinate is None else coordinate.attrs
        if attrs.get("axis") == "Z" or "positive" in attrs:
            warn(f"Each level of {dim!r} counts as a field of its own. Select one to avoid that.")
    array = array.squeeze(single).drop_vars(set(single) - set(MEMBERS), errors="ignore")
    return array.transpose(*dims, *horizontal), dims


def _step(values: Array) -> float:
    """Return the typical gap between stamps, roughly in days."""
    days = values // YEAR * 365 + values // MONTH % 100 * 30.4 + values // DAY % 100
    days = days + (values // 10**4 % 100 + values // 100 % 100 / 60) / 24
    return float(np.median(np.diff(np.unique(days)))) if len(np.unique(days)) > 1 else np.nan


def _comparable(coarse: Array, fine: Array) -> tuple[Array, Array]:
    """Cut stamps to their period, since files place a day's or a month's stamp differently."""
    steps = np.array([_step(coarse), _step(fine)])
    for unit, low, high in ((YEAR, 355, 375), (MONTH, 27, 33), (DAY, 0, np.inf)):
        periodic = not ((steps < low) | (steps > high)).any() and (
            unit == DAY or steps[0] > 0 < steps[1]
        )
        if periodic and _unique(coarse // unit) and _unique(fine // unit):
            coarse, fine = coarse // unit, fine // unit
            break
    if steps.max() > 3 * steps.min() and (steps.min() < 0.9 < steps.max() or steps.max() > 27):
        warn(
            f"The coarse fields are {steps[0]:.3g} days apart and the fine ones {steps[1]:.3g}. "
            "They are paired by date, not averaged: check that both cover the same periods."
        )
    return coarse, fine


def _positions(coarse: Any, fine: Any, dims: tuple[str, str]) -> tuple[Array, Array]:
    """Return where one dimension's common labels are on each side, in the labels' order."""
    labels = label(coarse, dims[0]), label(fine, dims[1])
    sizes = coarse.sizes[dims[0]], fine.sizes[dims[1]]
    same = labels[0] is None and labels[1] is None and sizes[0] == sizes[1]
    if labels[0] is not None and labels[1] is not None and is_time(labels[0]) == is_time(labels[1]):
        if is_time(labels[0]):
            dates = [stamps(side) for side in labels]
            keys, spans = (
                _comparable(*dates),
                [f"{describe(d.min())} to {describe(d.max())}" for d in dates],
            )
        else:
            keys = labels[0].values, labels[1].values
            spans = [
                f"{k[0]} to {k[-1]} {side.attrs.get('units', '')}".strip()
                for k, side in zip(keys, labels, strict=True)
            ]
        units = {
            str(side.attrs["units"]) for side in labels if " since " in str(side.attrs.get("units"))
        }
        if _unique(keys[0]) and _unique(keys[1]):
            _, left, right = np.intersect1d(*keys, return_indices=True)
            if len(left) and len(units) < 2:
                return left, right
            what = "times" if is_time(labels[0]) or units else f"labels along {dims[0]!r}"
            raise ValueError(
                f"There are no common {what}: the coarse side has {spans[0]}, and the fine side "
                f"{spans[1]}."
            )
        same = np.array_equal(*keys)
    if not same:
        raise ValueError(
            f"Cannot pair the fields along {dims[0]!r} ({sizes[0]} coarse, {sizes[1]} fine): its "
            "labels are missing or repeated, and it is not the same on both sides. Give both sides "
            "unique labels."
        )
    return np.arange(sizes[0]), np.arange(sizes[1])


def pair(coarse: Any, fine: Any, horizontal: tuple[list[str], list[str]]) -> tuple[Any, Any]:
    """Keep the fields that both sides have, in one order, with the fields' dimensions first."""
    sides, dims = [], []
    for array, own in zip((coarse, fine), horizontal, strict=True):
        dates = [name for name in DATES if name in array.coords]
        if dates and array[dates[0]].ndim == 0 and array.ndim == len(own):
            array = array.expand_dims(dates[0])
        array, names = field_dims(array, own)
        sides.append(array)
        dims.append(names)
    # A name on one side alone, like "member" or "valid_time", pairs with the other side's.
    spare = iter([dim for dim in dims[1] if dim not in dims[0]])
    if len(dims[0]) != len(dims[1]):
        raise ValueError(
            f"The coarse side counts its fields along {dims[0]}, and the fine side along "
            f"{dims[1]}. Select along the extra dimension, or broadcast the other side."
        )
    partners = [dim if dim in dims[1] else next(spare) for dim in dims[0]]
    for both in zip(dims[0], partners, strict=True):
        positions = _positions(sides[0], sides[1], both)
        sides = [
            side.isel({dim: _sliced(p)})
            for side, dim, p in zip(sides, both, positions, strict=True)
        ]
    return sides[0], sides[1].transpose(*partners, ...)


def _sliced(positions: Array) -> Array | slice:
    """Prefer a slice, which files read much faster."""
    consecutive = len(positions) and (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if consecutive else positions


def is_daily(array: Any, dims: list[str]) -> bool:
    """Tell whether there are dates, and at most one for each day."""
    time = time_dim(array, dims)
    return time is not None and _unique(stamps(label(array, time)) // DAY)


def keys(array: Any, dims: list[str], daily: bool) -> Array:
    """Return an integer for each field, from its labels where they are unique, to seed its noise.

    A day then gets the same draws whatever else is in the call, and two days never share theirs.
    """
    result = np.zeros([array.sizes[dim] for dim in dims], dtype=np.uint64)
    scalars = [name for name in (*DATES, *MEMBERS) if name in array.coords and not array[name].ndim]
    timed = False
    for dim in (*dims, *scalars):
        own = array[dim].expand_dims(dim).to_dataset(name="label") if dim in scalars else array
        coordinate, names, salt = label(own, dim), np.arange(own.sizes[dim]), dim
        if coordinate is not None and _unique(coordinate.values):
            names = coordinate.values
            if is_time(coordinate):
                names = stamps(coordinate) // (DAY if daily and is_daily(own, [dim]) else 1)
                salt, timed = f"second {dim}" if timed else "date", True
        digests = [hashlib.blake2b(f"{salt} {name}".encode(), digest_size=8) for name in names]
        shape = [-1 if other == dim else 1 for other in dims]
        result ^= np.frombuffer(b"".join(d.digest() for d in digests), "<u8").reshape(shape)
    return result
