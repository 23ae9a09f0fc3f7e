"""What is remembered of a variable and its grid, to read and to write fields on it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._adjustment.adjustment import Adjustment, Climate
from .._adjustment.distribution import WindowedClimate
from .._cf.space.bounds import VERTEX, cell_bounds
from .._cf.space.covariates import BESIDE
from .._cf.space.positions import Horizontal, grid_mapping, horizontal_dims
from .._cf.space.scalars import FOREIGN, LEVEL, scalar_coords
from .._cf.time.fields import without
from .._cf.time.habits import units_over
from .._cf.values.steps import StepConversion, step_conversion
from .._geometry.metric import embed
from .._geometry.neighbors import nearest, nearest_distance
from .._geometry.ordering import spacing
from .._geometry.overlap import Cells
from .._utils.notes import note
from .._utils.optional import require
from .._utils.parts import Part, stored
from .._utils.typing import Array, Dims
from .._utils.validation import warn
from .magnitudes import check_magnitude

if TYPE_CHECKING:
    from xarray import DataArray

_KEPT_ATTRIBUTES = ("standard_name", "long_name", "units", "cell_methods")


@dataclass
class Variable(Part, name="variable"):
    """A variable and its grid, as they were at fit time."""

    name: str | None = stored("text?")
    attrs: dict[str, str] = stored("dict of text")
    dims: list[str] = stored("list of text")
    shape: list[int] = stored("list of int")
    coords: dict[str, list[Any]] = stored("dict of value")  # dimensions, values and attributes
    mapping: str | None = stored("text?")
    metric: str = stored("text")
    locations: Array = stored("float[cells, axes]")
    columns: Array = stored("int[columns]")  # the flattened cells that have data
    label: str = stored("text")  # its name in the output and in messages, such as "ta850"
    normals: WindowedClimate | None = stored("windowed_climate?", None)  # of a target's amounts
    # A target's static variables that were no coordinates, in the form of `coords`
    covariates: dict[str, list[Any]] | None = stored("value", None)
    # The vertices of a target's cells by coordinate; either side's scalar ones, such as a height
    bounds: dict[str, Array] | None = stored("value", None)
    scalars: dict[str, list[Any]] | None = stored("value", None)
    # The rest describes predictors alone.
    level: float | None = stored("float?", None)  # Pressures are in hPa.
    usual: Sequence[float] = stored("list of float", ())  # the mean and deviation of all values
    terms: int = stored("int", 0)  # how many of its steps were summed into one, or 0
    climate: Climate | None = stored("climate?", None)  # of its whole record
    adjustment: Adjustment | None = stored("adjustment?", None)  # if it is a climate model's

    @classmethod
    def plain(cls, label: str, locations: Array) -> Variable:
        """Describe columns of a matrix."""
        size = len(locations)
        return cls(label, {}, [], [size], {}, None, "", locations, np.arange(size), label)

    @classmethod
    def of(cls, array: DataArray, horizontal: Horizontal, columns: Array, label: str) -> Variable:
        """Describe an array of which some cells are used."""
        dims, locations, metric = horizontal
        if not len(columns):
            raise ValueError(f"The {label!r} side has only missing values in the paired fields.")
        if np.isnan(locations[columns]).any():
            raise ValueError(f"Some {label!r} cells have data but no valid coordinates. Mask them.")
        mapping = grid_mapping(array)
        coords = {
            str(name): [list(value.dims), value.values, without(value.attrs, "bounds")]
            for name, value in array.coords.items()
            if set(value.dims) <= set(dims) and (value.dims or not dims) and value.dtype.kind != "M"
            if not ({BESIDE, VERTEX, FOREIGN} & value.attrs.keys() or str(name).startswith(LEVEL))
        }
        if mapping is not None:
            coords[mapping] = [[], np.int32(0), dict(array[mapping].attrs)]
        attrs = {key: str(array.attrs[key]) for key in _KEPT_ATTRIBUTES if key in array.attrs}
        name, shape = str(array.name) if array.name else None, [array.sizes[dim] for dim in dims]
        names = list(map(str, dims))
        return cls(name, attrs, names, shape, coords, mapping, metric, locations, columns, label)

    def as_target(self, array: DataArray) -> Variable:
        """Add what only a target keeps of its array: covariates, bounds and scalar coordinates."""
        scalars = {k: v for k, v in scalar_coords(array).items() if k not in self.coords}
        return replace(
            self,
            covariates=static_coords(array) or None,
            bounds=cell_bounds(array) or None,
            scalars=scalars or None,
        )

    @property
    def points(self) -> Array:
        """The locations of the cells that have data."""
        return self.locations[self.columns]

    @property
    def statics(self) -> dict[str, list[Any]]:
        """The coordinates and the covariates."""
        return self.coords | (self.covariates or {})

    @property
    def cells(self) -> Cells:
        """The whole grid."""
        return Cells(self.locations, self.shape)

    @property
    def located(self) -> Array:
        """The cells that have coordinates."""
        return np.flatnonzero(np.isfinite(self.locations).all(axis=1))

    @property
    def units(self) -> str:
        """The units, in words for a reader."""
        return self.attrs.get("units", "the data's units")

    def convert(self, array: DataArray, role: str, seconds: Array | float = 0) -> StepConversion:
        """Return how to bring an array into this variable's units. Steps last some `seconds`."""
        old, new = self.attrs.get("units"), str(array.attrs.get("units", ""))
        if not (old and new):
            return StepConversion()
        sides = (str(array.name), array.attrs), (self.name or "", self.attrs)
        found = step_conversion(*sides, seconds)
        if found is None:
            raise ValueError(
                f"The {role} units are {new!r}, but were {old!r} at fit time. Convert the data, "
                "and set its units attribute."
            )
        if found.changes:
            # A monthly mean of daily totals shows as the rate that it is taken for.
            new, old = (units_over(name, attrs, np.max(seconds)) for name, attrs in sides)
            warn(f"The {role} values are converted from {new} to {old}.")
        return found

    def screened(
        self, role: str, has_units: bool, values: Array, times: Array, rows: Array
    ) -> Array:
        """Check a predictor's new values, of which some `rows` are fields, and adjust a run's."""
        units = self.attrs.get("units", "")
        verified = has_units and bool(units)
        check_magnitude(values[rows], self.usual, units, role, verified, self.climate, times[rows])
        note(
            f"{{count}} {role} [field is|fields are] wholly missing. Climatology stands in, so "
            "trust the output there less.",
            np.isnan(values[rows]).all(axis=1).sum(),
        )
        return self.adjustment(values, times) if self.adjustment else values

    def match(self, horizontal: Horizontal, role: str) -> Array:
        """Return where this variable's cells are among others, which may be more."""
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
            lacking = int((np.linalg.norm(given[found] - wanted, axis=1) > 0.05 * step).sum())
            # A denser grid can hold the old points too, but its values mean something else.
            between = np.abs(nearest_distance(grid, given) / step - 0.3) < 0.25
            if not lacking and not (len(self.dims) > 1 and between.sum() > 0.5 * len(grid)):
                return known[found]
        cause = (
            f"{lacking:,} of its {len(self.columns):,} cells are absent"
            if lacking
            else "this is denser"
        )
        if self.adjustment:
            raise ValueError(
                f"The {role} grid is not the one that the model was adapted to: {cause}. For the "
                "training record, use the model from before adapt. For another climate model, "
                "adapt again."
            )
        advice = "For a climate model's run, use adapt. Or regrid" if self.usual else "Regrid"
        raise ValueError(
            f"The {role} grid is not the one at fit time: {cause}. {advice} the data, or fit again."
        )

    def expand(self, values: Array) -> Array:
        """Turn (..., columns) into (..., *shape), with NaN in the cells that have no data."""
        full = values
        if len(self.columns) < len(self.locations):
            source = np.full(len(self.locations), -1)
            source[self.columns] = np.arange(len(self.columns))
            full = values.astype(float, copy=False).take(source, axis=-1, mode="clip")
            np.copyto(full, np.nan, where=source < 0)
        return full.reshape((*values.shape[:-1], *self.shape))

    def wrap(self, values: ArrayLike, dims: Dims, coords: dict[Hashable, Any]) -> DataArray:
        """Label values whose leading `dims` have the `coords`, and whose others are this grid."""
        grid: dict[Hashable, Any] = {name: tuple(entry) for name, entry in self.coords.items()}
        array = require("xarray", "climate").DataArray(
            values, coords | grid, [*dims, *self.dims], self.name, dict(self.attrs)
        )
        if self.mapping is not None:
            array.encoding["grid_mapping"] = self.mapping
        return array


def static_coords(array: DataArray) -> dict[str, list[Any]]:
    """Read the variables that stood beside an array, in the form of `Variable.covariates`."""
    found, cells = {}, horizontal_dims(array)
    for name, value in array.coords.variables.items():
        if BESIDE in value.attrs and value.dtype.kind in "fiu":
            if repeats := [dim for dim in value.dims if dim not in cells]:
                value = value.max(repeats, keep_attrs=True)
            found[str(name)] = [list(value.dims), value.values, without(value.attrs, BESIDE)]
    return found
