"""Which of an array's values are missing."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable
from contextlib import suppress
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._utils.notes import note
from ..._utils.typing import Array
from ..._utils.validation import NETCDF_FILL, warn
from .quantities import Range, plausible_range
from .sentinels import refuse_implausible, refuse_sentinels

if TYPE_CHECKING:
    from xarray import DataArray

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Valid(NamedTuple):
    """What CF counts as missing, and xarray does not: values out of range, and some fill values."""

    name: str  # the variable's, for messages
    low: float = -np.inf
    high: float = np.inf
    fills: tuple[tuple[float, float], ...] = ()  # each with its tolerance
    plausible: Range = (-np.inf, np.inf)  # Beyond these, 99.9 and the like are codes.

    def mask(self, values: Array) -> Array:
        """Put NaN in the place of such values, and refuse the quantity's undeclared codes.

        This comes before any change of units, after which a code no longer looks like one.
        """
        refuse_implausible(self._blanked(values), self.name, self.plausible)
        return values

    def _blanked(self, values: Array) -> Array:
        values[values == NETCDF_FILL] = np.nan
        for fill, tolerance in np.array(self.fills):
            values[(fill - tolerance <= values) & (values <= fill + tolerance)] = np.nan
        if (self.low, self.high) == (-np.inf, np.inf):
            return values
        outside = (values < self.low) | (values > self.high)
        note(
            f"{{count}} [value lies outside its|values lie outside their] valid_range, "
            f"{self.low:.6g} to {self.high:.6g}, and [counts|count] as missing. If you have "
            "changed the values, delete that attribute.",
            int(outside.sum()),
        )
        values[outside] = np.nan
        return values


class _Packing(NamedTuple):
    """How a variable was stored, as packed data (CF 8.1)."""

    scale: float
    offset: float
    dtype: np.dtype[Any]
    unsigned: bool

    @classmethod
    def of(cls, encoding: dict[Any, Any]) -> _Packing:
        scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
        unsigned = str(encoding.get("_Unsigned")).lower() == "true"
        return cls(scale, offset, np.dtype(encoding.get("dtype", float)), unsigned)

    def unpack(self, value: float) -> float:
        wrapped = self.unsigned and -np.inf < value < 0
        return self.offset + self.scale * (value + wrapped * 256.0**self.dtype.itemsize)


def valid_range(array: DataArray) -> Valid:
    """Read an array's marks of missing data (CF 2.5.1) and its packing (CF 8.1)."""
    packing = _Packing.of(array.encoding)
    low, high = _range(array, packing) or (-np.inf, np.inf)
    name = repr(array.name) if array.name else "The data"
    labels = {key: value for key, value in array.attrs.items() if isinstance(value, str)}
    limits = low - 1e-6 * abs(low), high + 1e-6 * abs(high)
    plausible = plausible_range(str(array.name or ""), labels)
    return Valid(name, *limits, _fills(array, packing), plausible)


def _numbers(attribute: Any) -> list[Any]:
    """Return an attribute's numbers, also if they are written as text."""
    found: list[Any] = []
    for item in np.ravel(attribute).tolist():
        if isinstance(item, str | bytes):
            found += map(float, re.findall(_NUMBER, str(item)))
        elif isinstance(item, Real) and item == item:
            found.append(item)
    return found


def _fills(array: DataArray, packing: _Packing) -> tuple[tuple[float, float], ...]:
    """Return the fill values that may be left. xarray masks only those of the stored type."""
    stored, half_step = packing.dtype, abs(packing.scale) / 2
    keys, integers = ("_FillValue", "missing_value"), stored.kind in "iu"
    plain = [fill for key in keys for fill in _numbers(array.attrs.get(key))]
    declared = [array.encoding[key] for key in keys if array.encoding.get(key) is not None]
    packed = []
    for attribute in declared:
        text = np.asarray(attribute).dtype.kind in "SU"
        for fill in filter(np.isfinite, _numbers(attribute)):
            if integers and fill % 1:  # It cannot have been stored, and so is an unpacked value.
                plain.append(fill)
            elif text or (not integers and (fill % 1 or abs(fill) > 2**24)):  # Precisions differ.
                packed.append(fill)
    if integers and stored.itemsize in (2, 4) and not (declared or packing.unsigned):
        limits = np.iinfo(stored)
        packed.append(limits.min + 1 if stored.kind == "i" else limits.max)  # netCDF's default
    fills = [(fill, 1e-6 * abs(fill)) for fill in plain if np.isfinite(fill)]
    for fill in map(packing.unpack, packed):
        fills.append((fill, half_step if integers else 1e-6 * abs(fill)))
    return tuple(fills)


def _range(array: DataArray, packing: _Packing) -> list[float] | None:
    """Return the valid range. Integers are packed values, unless the data says otherwise."""
    attrs, ends = array.attrs, _numbers(array.attrs.get("valid_range"))
    if len(ends) != 2:
        lowest, highest = (_numbers(attrs.get(key)) for key in ("valid_min", "valid_max"))
        ends = [*(lowest[:1] or [-np.inf]), *(highest[:1] or [np.inf])]
    if not (given := [end for end in ends if np.isfinite(end)]):
        return None
    packed = all(isinstance(end, Integral) for end in given)
    readings = sorted(map(float, ends)), sorted(map(packing.unpack, ends))
    usual, other = readings[::-1] if packed else readings
    if "dtype" not in array.encoding and array.size:
        # Arithmetic drops the packing but keeps the attributes, which may then be in other units.
        if (packed and array.dtype.kind == "f") or not _fits(_sample(array), usual):
            warn(
                f"The valid_range of {array.name!r} is ignored, as it may be in other units than "
                "the values."
            )
            return None
    elif usual != other and array.size:
        some = np.unique(_sample(array))  # A fill value may cover most cells, but counts once.
        if len(some) > 4 and _fits(some, other) and not _fits(some, usual):
            return other
    return usual


def _sample(array: DataArray) -> Array:
    """Return some finite values from all over an array."""
    with suppress(Exception):  # A damaged file is reported, by name, when it is read in earnest.
        some = np.asarray(array[tuple(slice(None, None, -(-n // 16)) for n in array.shape)], float)
        return some[np.isfinite(some)]
    return np.empty(0)


def _fits(values: Array, limits: list[float]) -> bool:
    return bool(2 * ((values < limits[0]) | (values > limits[1])).sum() <= len(values))


def as_matrix(values: ArrayLike, n_cells: int, valid: Valid) -> Array:
    """Return (fields, cells) in float64, with NaN for invalid values and netCDF's own fill."""
    matrix = np.array(values, dtype=np.float64).reshape(-1, n_cells)
    refuse_sentinels(valid.mask(matrix), valid.name, valid.plausible)
    return matrix


def fingerprints(matrices: Iterable[Array]) -> Array:
    """Return a checksum of each row of some matrices side by side, to recognise fields later."""
    sums: list[int] = []
    for matrix in matrices:
        clean = np.add(matrix, np.float32(0), dtype=np.float32, order="C")
        clean = clean if np.isfinite(clean).all() else np.nan_to_num(clean, nan=-1e30)
        sums = list(map(zlib.crc32, clean, sums or [0] * len(clean)))
    return np.array(sums, dtype=np.int64)


def level_of(matrix: Array) -> list[float]:
    """Return the mean and the deviation of all values."""
    finite = matrix[np.abs(matrix) < 1e100]
    return [float(finite.mean()), float(finite.std())]
