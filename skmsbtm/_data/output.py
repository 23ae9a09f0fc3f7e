"""Labelling fine fields."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._cf.time.fields import field_coords
from .._cf.time.time_axes import with_time_bounds
from .._model.requests import Quantiles, Request, Sample
from .._utils.optional import require
from .._utils.typing import Array
from .._version import __version__
from .variable import Variable

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# CF has no standard name for it.
_QUANTILE = {"long_name": "probability of not exceeding the value", "units": "1"}


def labelled(
    frame: DataArray, targets: list[Variable], values: list[Array], request: Request
) -> list[DataArray]:
    """Label each target's values, and note how to repeat them."""
    dims, coords = list(map(str, frame.dims)), field_coords(frame, frame.dims)
    attrs: dict[str, str | int] = {"skmsbtm_version": __version__}
    match request:
        case Sample(n_samples, seed):
            dims.append("sample")
            members = np.arange(n_samples, dtype=np.int32)
            coords["sample"] = "sample", members, {"standard_name": "realization"}
            attrs["skmsbtm_seed"] = seed if seed < 2**63 else str(seed)
        case Quantiles(levels):
            if "quantile" in (*dims, *targets[0].dims):
                raise ValueError("The output needs the dimension name 'quantile'. Rename yours.")
            dims += ["quantile"] * levels.ndim
            coords["quantile"] = ["quantile"] * levels.ndim, levels, _QUANTILE
    arrays = [target.wrap(x, dims, coords) for target, x in zip(targets, values, strict=True)]
    for array in arrays:
        array.attrs.update(attrs)
    return arrays


def as_dataset(arrays: list[DataArray]) -> Dataset:
    """Gather the result of `labelled`."""
    attrs = {key: value for key, value in arrays[0].attrs.items() if key.startswith("skmsbtm")}
    dataset = require("xarray", "climate").Dataset(
        {a.name or "field": a for a in arrays}, attrs=attrs
    )
    return with_time_bounds(dataset)
