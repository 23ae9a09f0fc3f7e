"""Labelling fine fields."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._cf.space.bounds import with_cell_bounds
from .._cf.time.fields import field_coords
from .._cf.time.time_axes import START, with_time_bounds
from .._model.requests import Quantiles, Request, Sample
from .._utils.optional import require
from .._utils.typing import Array
from .._version import __version__
from .variable import Variable

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_SAMPLE = {"standard_name": "realization", "units": "1"}
# CF has no standard name for it.
_QUANTILE = {"long_name": "probability of not exceeding the value", "units": "1"}


class Output(list["DataArray"]):
    """Each target's array, and the bounds of their cells, which a DataArray cannot hold."""

    bounds: dict[str, Array]


def labelled(
    frame: DataArray, targets: list[Variable], values: list[Array], request: Request
) -> Output:
    """Label each target's values, and note how to repeat them."""
    dims, coords = list(map(str, frame.dims)), field_coords(frame, frame.dims)
    attrs: dict[str, str | int] = {"skmsbtm_version": __version__}
    match request:
        case Sample(n_samples, seed):
            dims.append("sample")
            members = np.arange(n_samples, dtype=np.int32)
            coords["sample"] = "sample", members, _SAMPLE
            attrs["skmsbtm_seed"] = seed if seed < 2**63 else str(seed)
        case Quantiles(levels):
            if "quantile" in (*dims, *targets[0].dims):
                raise ValueError("The output needs the dimension name 'quantile'. Rename yours.")
            dims += ["quantile"] * levels.ndim
            coords["quantile"] = ["quantile"] * levels.ndim, levels, _QUANTILE
    scalars, arrays = _scalars(targets, {*dims, *map(str, coords)}), Output()
    for target, x, own in zip(targets, values, scalars, strict=True):
        arrays.append(target.wrap(x, dims, coords | own))
        arrays[-1].attrs.update(attrs)
    shared = (entry for target in targets for entry in (target.bounds or {}).items())
    arrays.bounds = {name: bounds for name, bounds in shared if name in arrays[0].coords}
    return arrays


def _scalars(targets: list[Variable], taken: set[str]) -> list[dict[Any, Any]]:
    """Return each target's scalar coordinates. One whose name is in other use gets the target's."""
    taken = taken.union(*([t.name or "", *t.dims, *t.coords] for t in targets))
    first: dict[str, Array] = {}
    found: list[dict[Any, Any]] = [{} for _ in targets]
    for target, own in zip(targets, found, strict=True):
        for name, (dims, value, attrs) in (target.scalars or {}).items():
            free = name not in taken and np.array_equal(first.setdefault(name, value), value)
            own[name if free else f"{name}_{target.label}"] = dims, value, attrs
    return found


def all_coords(arrays: list[DataArray]) -> Dataset:
    """Return the coordinates of the targets, which differ only in scalars."""
    frame = arrays[0].coords.to_dataset()
    others = {k: c.variable for a in arrays for k, c in a.coords.items() if not c.ndim}
    return frame.assign_coords({k: v for k, v in others.items() if k not in frame.variables})


def as_dataset(arrays: Output) -> Dataset:
    """Gather the result of `labelled`."""
    attrs = {key: value for key, value in arrays[0].attrs.items() if key.startswith("skmsbtm")}
    dataset = require("xarray", "climate").Dataset(
        {a.name or "field": a for a in arrays}, attrs=attrs
    )
    derived = START in dataset.coords and dataset[START].attrs
    dataset = with_cell_bounds(with_time_bounds(dataset), arrays.bounds)
    for variable in dataset.variables.values() if derived else ():
        # The link goes where decode_coords="all" puts it, so that the times equal the input's.
        if "bounds" in variable.attrs and variable.dtype.kind in "MO":
            variable.encoding["bounds"] = variable.attrs.pop("bounds")
    if any(array.coords.keys() != arrays[0].coords.keys() for array in arrays):
        # A Dataset shares its scalars among all variables. A file of it will say whose they are.
        for name, array in zip(dataset.data_vars, arrays, strict=True):
            unlisted = *array.dims, array.encoding.get("grid_mapping")
            listed = [k for k in array.coords if k in dataset.coords and k not in unlisted]
            dataset.variables[name].encoding["coordinates"] = " ".join(map(str, listed)) or None
    return dataset
