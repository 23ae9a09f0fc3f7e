"""One side of the boundary: what is remembered of a grid, to read and to write fields on it."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._geometry.metric import embed
from .._geometry.neighbors import nearest, nearest_distance
from .._geometry.ordering import spacing
from .._optional import require
from .._typing import Array
from .._validation import NETCDF_FILL, warn
from .coordinates import Horizontal, grid_mapping
from .labels import DATES, MEMBERS
from .units import canonical

_KEPT_ATTRIBUTES = ("standard_name", "long_name", "units", "cell_methods")
_SENTINELS = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768)


def valid_range(array: Any) -> tuple[float, float]:
    """Return the limits outside which CF counts values as missing, and which xarray ignores."""
    attrs, encoding = array.attrs, array.encoding
    # Arithmetic drops the encoding but keeps the attributes, which may then be in other units.
    if "dtype" not in encoding:
        return -np.inf, np.inf
    given = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    limits = [-np.inf, np.inf]
    for end, value in enumerate(given if np.shape(given) == (2,) else ()):
        if isinstance(value, Real):
            limits[end] = float(value)
            if isinstance(value, Integral):  # In packed units, if the data is packed.
                limits[end] = limits[end] * encoding.get("scale_factor", 1) + encoding.get(
                    "add_offset", 0
                )
    low, high = sorted(limits)
    return low - 1e-6 * abs(low), high + 1e-6 * abs(high)


def as_matrix(values: Any, n_cells: int, valid: tuple[float, float]) -> Array:
    """Return (fields, cells) in float64, with NaN for invalid values and netCDF's own fill."""
    matrix = np.array(values, dtype=np.float64).reshape(-1, n_cells)
    matrix[(matrix == NETCDF_FILL) | (matrix < valid[0]) | (matrix > valid[1])] = np.nan
    least = np.fmin.reduce(matrix, axis=None, initial=0)
    if round(least, 2) in _SENTINELS and not ((least < matrix) & (matrix < least / 2)).any():
        raise ValueError(
            f"The data holds {least:g}, which looks like a fill value but is not declared as one. "
            "Mask it, or set the variable's _FillValue."
        )
    return matrix


@dataclass
class Side:
    """A variable and its grid, as they were at fit time."""

    name: str | None
    attrs: dict[str, Any]
    dims: list[str]
    shape: list[int]
    coords: dict[str, list[Any]]  # dimensions, values and attributes
    mapping: str | None
    metric: str
    locations: Array
    columns: Array  # the flattened cells that have data

    @classmethod
    def of(cls, array: Any, horizontal: Horizontal, role: str) -> tuple["Side", Array]:
        """Describe an array whose horizontal dimensions come last, and return its matrix too."""
        dims, locations, metric = horizontal
        matrix = as_matrix(array.values, len(locations), valid_range(array))
        columns = np.flatnonzero(~np.isnan(matrix).all(axis=0))
        if not len(columns):
            raise ValueError(f"The {role} side has only missing values in the paired fields.")
        if np.isnan(locations[columns]).any():
            raise ValueError(f"Some {role} cells have data but no valid coordinates. Mask them.")
        mapping = grid_mapping(array)
        coords = {
            str(name): [list(value.dims), value.values, _without(value.attrs, "bounds")]
            for name, value in array.coords.items()
            if set(value.dims) <= set(dims) and (value.dims or not dims) and value.dtype.kind != "M"
        }
        if mapping is not None:
            coords[mapping] = [[], np.int32(0), dict(array[mapping].attrs)]
        attrs = {key: str(array.attrs[key]) for key in _KEPT_ATTRIBUTES if key in array.attrs}
        name, shape = array.name and str(array.name), [array.sizes[dim] for dim in dims]
        side = cls(name, attrs, dims, shape, coords, mapping, metric, locations, columns)
        return side, matrix[:, columns]

    @property
    def points(self) -> Array:
        """The locations of the cells that have data."""
        return self.locations[self.columns]

    def match(self, array: Any, horizontal: Horizontal, role: str) -> Array:
        """Return where this side's cells are in another array, which may hold more of them."""
        old, new = self.attrs.get("units"), array.attrs.get("units")
        if old and new and canonical(old) != canonical(str(new)):
            raise ValueError(
                f"The {role} units are {new!r}, but were {old!r} at fit time. Convert the data, "
                "and set its units attribute."
            )
        if np.array_equal(horizontal.locations, self.locations, equal_nan=True):
            return self.columns
        known = np.flatnonzero(~np.isnan(horizontal.locations).any(axis=1))
        lacking = len(self.columns)
        if horizontal.metric == self.metric and len(known):
            grid = self.locations[~np.isnan(self.locations).any(axis=1)]
            wanted, grid, given = embed(
                [self.points, grid, horizontal.locations[known]], self.metric
            )
            step, found = np.nan_to_num(spacing(grid), nan=1e-3), nearest(given, wanted, 1)[:, 0]
            lacking = int((np.linalg.norm(given[found] - wanted, axis=1) > 0.01 * step).sum())
            # A denser grid can hold the old points too, but its values mean something else.
            between = np.abs(nearest_distance(grid, given) / step - 0.3) < 0.25
            if not lacking and not (len(self.dims) > 1 and between.sum() > 0.5 * len(grid)):
                return known[found]
        cause = (
            f"{lacking:,} of its {len(self.columns):,} cells are absent"
            if lacking
            else "this is denser"
        )
        raise ValueError(
            f"The {role} grid is not the one at fit time: {cause}. Regrid the data, or fit again."
        )

    def expand(self, values: Array) -> Array:
        """Turn (..., columns) into (..., *shape), with NaN in the cells that have no data."""
        full = np.full((*values.shape[:-1], len(self.locations)), np.nan)
        full[..., self.columns] = values
        return full.reshape(*values.shape[:-1], *self.shape)

    def wrap(self, values: Any, dims: list[str], coords: dict[str, Any]) -> Any:
        """Label values whose leading `dims` have the `coords`, and whose others are this grid."""
        own = {name: tuple(entry) for name, entry in self.coords.items()}
        array = require("xarray", "climate").DataArray(
            values, coords | own, [*dims, *self.dims], self.name, dict(self.attrs)
        )
        if self.mapping is not None:
            array.encoding["grid_mapping"] = self.mapping
        return array


def _without(attrs: dict[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in attrs.items() if name != key}


def field_coords(array: Any, dims: list[str]) -> dict[str, Any]:
    """Return the coordinates that label an array's fields, with their calendar."""
    coords = {}
    for name, value in array.coords.items():
        if set(value.dims) <= set(dims) and (value.dims or name in DATES + MEMBERS):
            coords[name] = variable = value.variable.to_base_variable().copy(deep=False)
            variable.attrs = _without(value.attrs, "bounds")
            variable.encoding = {k: value.encoding[k] for k in ("calendar",) if k in value.encoding}
    return coords


def check_domains(coarse: Side, fine: Side) -> None:
    """Refuse domains that do not overlap, and warn of those that look swapped or barely do."""
    if coarse.metric != fine.metric:
        raise ValueError(
            "One side has latitudes and longitudes, and the other only x and y. Give that one a "
            "grid mapping, or latitudes and longitudes."
        )
    points = embed([coarse.points, fine.points], coarse.metric)
    steps, distance = [spacing(side) for side in points], nearest_distance(points[0], points[1])
    if distance.min() > 1.5 * np.fmax.reduce(steps):
        boxes = [
            f"{side.points.min(0).round(2)} to {side.points.max(0).round(2)}"
            for side in (coarse, fine)
        ]
        raise ValueError(
            f"The domains do not overlap: the coarse cells span {boxes[0]}, and the fine ones "
            f"{boxes[1]}. Check the files and their coordinates."
        )
    if steps[0] < 0.9 * steps[1]:
        warn(
            "The coarse side is denser than the fine one. That is valid, and usual for stations, "
            "but the two may be swapped."
        )
    elif len(coarse.dims) > 1 and (far := np.mean(distance > 3 * steps[0])) > 0.1:
        warn(f"{far:.0%} of the fine cells lie outside the coarse domain, and will gain little.")
