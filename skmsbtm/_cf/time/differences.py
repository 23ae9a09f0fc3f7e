"""Running totals as each step's own amount, read only when needed. It needs xarray."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._utils.optional import require
from ..._utils.parallel import as_slice
from ..._utils.typing import Array
from ..values.units import is_rain
from ..values.values import Valid, valid_range

if TYPE_CHECKING:
    from xarray import DataArray

xarray = require("xarray", "climate")
indexing = require("xarray.core.indexing", "climate")


def _amounts(total: Array, before: Array, continues: Array, valid: Valid, rain: bool) -> Array:
    """Subtract the total before. Rain that falls far has restarted, and a little is packing."""
    dtype = np.result_type(total, np.float32)
    total, before = (valid.mask(np.array(values, dtype, ndmin=1)) for values in (total, before))
    before = np.where(continues, before, 0)
    if not rain:
        return total - before
    return np.where(total < before / 2, total, np.maximum(total - before, 0))


class _Differences(xarray.backends.BackendArray):  # type: ignore[name-defined]
    """Some `rows` of a variable, less the `earlier` ones where those are not −1."""

    def __init__(self, totals: Any, rows: Array, earlier: Array, amounts: Any) -> None:
        self._totals, self._rows, self._earlier, self._amounts = totals, rows, earlier, amounts
        self.shape = (len(rows), *totals.shape[1:])
        self.dtype = np.result_type(totals.dtype, np.float32)

    def __getitem__(self, key: Any) -> Array:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        rows, earlier = np.atleast_1d(self._rows[key[0]], self._earlier[key[0]])
        used = np.union1d(rows, earlier[earlier >= 0])
        values = self._totals[as_slice(used) if len(used) else slice(0), *key[1:]].values
        total, before = (values[np.searchsorted(used, some)] for some in (rows, earlier))
        result = self._amounts(total, before, (earlier >= 0).reshape(-1, *[1] * (total.ndim - 1)))
        return result if np.ndim(self._rows[key[0]]) else result[0]


def differenced(array: DataArray, rows: Array, earlier: Array) -> DataArray:
    """Return some `rows` along the first dimension, less the `earlier` ones that are not −1."""
    totals, time = array.variable, array.dims[0]
    rain = is_rain(str(array.name), array.attrs)
    amounts = partial(_amounts, valid=valid_range(array), rain=rain)
    if array.chunks:
        total, before = totals[as_slice(rows)], totals[np.where(earlier < 0, rows, earlier)]
        data = xarray.apply_ufunc(
            amounts,
            total,
            before.chunk(total.chunksizes),
            xarray.Variable(time, earlier >= 0),
            dask="parallelized",
            output_dtypes=[np.result_type(array.dtype, np.float32)],
        )
    else:
        lazy = indexing.LazilyIndexedArray(_Differences(totals, rows, earlier, amounts))
        data = xarray.Variable(array.dims, lazy)
    attrs = {key: value for key, value in array.attrs.items() if not key.startswith("valid_")}
    result = xarray.DataArray(data, array[as_slice(rows)].coords, name=array.name, attrs=attrs)
    kept = array.encoding.keys() & {"grid_mapping", "preferred_chunks"}
    result.encoding = {key: array.encoding[key] for key in kept}
    return result
