"""One variable, lazy or not, and how to make a matrix of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._cf.values.steps import StepConversion
from .._cf.values.values import Valid, as_matrix, valid_range
from .._model.tiles import ALL, READ_VALUES, Index, Tiles
from .._utils.parallel import as_slice, chunks
from .._utils.typing import Array, Dims

if TYPE_CHECKING:
    from xarray import DataArray


@dataclass
class Source:
    """It selects cells, masks values, averages or sums rows into steps, and converts those."""

    data: Any  # (rows, *other fields, *cells)
    n_cells: int
    rows: Array  # (steps, most): the rows that make up each step, padded with −1
    columns: Array  # where the fitted cells are among the array's
    valid: Valid | None = None  # Plain matrices are taken as they are.
    summed: bool = False  # whether a step is the sum of its rows, or their mean
    convert: StepConversion = StepConversion()  # noqa: RUF009  (It is immutable.)
    # Called with the values that were read, their times, and the rows that are fields.
    finish: Callable[[Array, Array, Array], Array] | None = None

    @classmethod
    def of(cls, array: DataArray, dims: Dims) -> Self:
        """Describe an array that has its fields' `dims` first, with one row to a step."""
        data = array.variable if dims else array.variable.set_dims(["field", *array.dims])
        rows, n_cells = np.arange(len(data))[:, None], math.prod(array.shape[len(dims) :])
        return cls(data, n_cells, rows, np.arange(n_cells), valid_range(array))

    @property
    def width(self) -> int:
        """The number of fields in a step, such as an ensemble's members."""
        return math.prod(self.data.shape[1:]) // self.n_cells

    @property
    def terms(self) -> int:
        """How many rows are summed into a step, or 0 if it is their mean."""
        return self.summed * int((self.rows[0] >= 0).sum()) if self.rows.shape[1] < 25 else 0

    def keep(self, columns: Array, n_dims: int) -> None:
        """Use some cells of the last `n_dims` dimensions, and read only their rows and columns."""
        self.columns, shape = columns, self.data.shape[self.data.ndim - n_dims :]
        if n_dims and 4 * len(columns) < self.n_cells:
            kept = [
                np.unique(axis, return_inverse=True) for axis in np.unravel_index(columns, shape)
            ]
            self.data = self.data[(..., *(as_slice(used) for used, _ in kept))]
            shape = [len(used) for used, _ in kept]
            self.n_cells = math.prod(shape)
            self.columns = np.ravel_multi_index([i for _, i in kept], shape)

    def detached(self, steps: Array, rows: Array) -> Self:
        """Return some steps without the data. They will be made of those `rows` of other data."""
        return replace(self, data=None, rows=rows, convert=self.convert.take(steps))

    def read(self, steps: Array, dtype: type = np.float64) -> Array:
        """Return (steps · width, columns)."""
        out: Array = np.empty((len(steps), self.width, len(self.columns)), dtype)
        most = READ_VALUES // (self.width * self.n_cells * self.rows.shape[1])
        columns = as_slice(self.columns)
        for part in chunks(len(steps), most):
            rows = self.rows[steps[part]]
            used = np.unique(rows[rows >= 0])
            values = self.data[as_slice(used)]
            values = values if self.valid is None else as_matrix(values, self.n_cells, self.valid)
            values = values[:, columns].reshape(len(used), self.width, -1)
            if rows.shape[1] == 1:
                values = values[as_slice(np.searchsorted(used, rows[:, 0]))]
            else:
                present = (rows >= 0)[..., None, None]
                count = 1 if self.summed else present.sum(1)[:, None]
                values = np.where(present, values[np.searchsorted(used, rows)], 0) / count
                values = values.sum(axis=1)
            out[part] = self.convert.take(steps[part])(values)
        return out.reshape(-1, len(self.columns))


@dataclass
class PairedTiles(Tiles):
    """A target's values in the fields that it is paired with. One that it lacks is a gap."""

    source: Source
    fields: Array  # (steps, members): flat positions in the source, or −1
    dtype: type = np.float64

    @property
    def shape(self) -> tuple[int, int]:
        return self.fields.size, len(self.source.columns)

    def read(self, cells: Index = ALL, rows: Index = ALL) -> Array:
        source = replace(self.source, columns=self.source.columns[cells])
        fields = self.fields.ravel()[rows]
        step, member = np.divmod(np.maximum(fields, 0), source.width)
        steps, step = np.unique(step, return_inverse=True)
        values = source.read(steps, self.dtype)[as_slice(step * source.width + member)]
        values[fields < 0] = np.nan
        return values
