"""Reading variables from the files of one side."""

from __future__ import annotations

import glob
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .._cf.space.covariates import height_rank, with_covariates
from .._cf.space.positions import has_positions, link
from .._cf.time.fields import time_dim
from .._cf.time.intervals import with_intervals
from .._cf.time.stamping import INTERVAL
from .._cf.time.times import DATES, is_time
from .._cf.variables import Variables, data_names, dated_fields, variable
from .._utils.validation import warn
from .experiments import Origin, check_one_run, origin_of
from .formats import in_short, open_datasets
from .problems import REFUSAL

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def expand(patterns: list[str]) -> list[Path]:
    """Return the files that names or glob patterns stand for."""
    paths: list[Path] = []
    for pattern in patterns:
        found = [Path(pattern)] if os.path.exists(pattern) else _matches(Path(pattern))
        if not found:
            raise FileNotFoundError(f"No such file: {pattern}")
        paths += found
    return list(dict.fromkeys(paths))


def _matches(pattern: Path) -> list[Path]:
    """Expand a glob. Brackets are plain letters where a folder or a file has them in its name."""
    folder = next((parent for parent in pattern.parents if os.path.isdir(parent)), Path())
    rest = str(pattern.relative_to(folder))
    for text in rest.replace("[", "[[]"), rest:
        if found := glob.glob(text, root_dir=folder, recursive=True):
            return [folder / name for name in sorted(found)]
    return []


def _candidates(dataset: Dataset) -> list[str]:
    """Return the variables that hold fields."""
    names = data_names(dataset)
    most = max((dataset[name].ndim for name in names), default=0)
    names = [name for name in names if dataset[name].ndim >= min(most, 3)]
    dated = [name for name in names if time_dim(dataset[name], dataset[name].dims) is not None]
    return dated or names


def _is_terrain(dataset: Dataset) -> bool:
    """Tell a file of heights, and perhaps other static variables, from one of fields."""
    arrays = [dataset[name] for name in _candidates(dataset)]
    dated = any(a.ndim > 2 or any(map(is_time, a.coords.values())) for a in arrays)
    return not dated and any(height_rank(a.name, a.attrs) is not None for a in arrays)


def _along_time(dataset: Dataset, name: str) -> Dataset:
    """Give a single date with bounds an axis, so that its bounds are joined along with it."""
    for time in (key for key in DATES if key in dataset.coords and not dataset[key].ndim):
        bounds = link(dataset[time], "bounds") or f"{time}_bnds"
        if bounds in dataset.variables:
            old = {key: dataset.variables[key] for key in (time, name, bounds)}
            return dataset.assign({key: v.set_dims([time, *v.dims]) for key, v in old.items()})
    return dataset


def _release(dataset: Dataset) -> None:
    """Close a file, which opens again when it is read. `Dataset.close` works only once."""
    if (close := getattr(dataset, "_close", None)) is not None:
        close()


class Files:
    """The files of one side. Each variable is joined along time from those that hold it.

    Unless they must be `placed`, stations may have names and no positions.
    """

    def __init__(
        self, paths: list[Path], table: Mapping[str, str] | None = None, placed: bool = True
    ) -> None:
        self._datasets: list[tuple[str, Dataset]] = []
        self.intervals: dict[str, str] = {}  # what the user says of a variable's intervals
        for path, dataset in open_datasets(paths, table or {}, placed):
            self._datasets.append((path, dataset))
            _release(dataset)
        fields = [ds for _, ds in self._datasets if not _is_terrain(ds)]
        fields = fields or [ds for _, ds in self._datasets]
        self.names = list(dict.fromkeys(name for ds in fields for name in _candidates(ds)))
        self.paths, self._where, self._placed = paths, in_short(paths), placed

    def close(self, path: str | None = None) -> None:
        """Close one file, or all. Each opens again when it is read."""
        for source, dataset in self._datasets:
            if path in (None, source):
                _release(dataset)

    def holds(self, name: str) -> bool:
        """Tell whether a file has a variable, even as a single value."""
        return any(name in dataset.data_vars for _, dataset in self._datasets)

    def one(self, name: str | None, usual: str | None = None) -> DataArray:
        """Open one variable lazily. `usual` is taken if there is no `name`."""
        if not name and usual not in self.names and len(self.names) != 1:
            problem = "several variables" if self.names else "no data"
            names = ", ".join(self.names)
            raise ValueError(f"{self._where} has {problem}. Choose one with --variable: {names}")
        if usual and not name and usual not in self.names:
            found = f"{self._where} holds {self.names[0]!r}"
            warn(f"The model was fitted on {usual!r}, but {found}, which is used instead.")
        name = name or (usual if usual in self.names else self.names[0])
        return self.several([str(name)])[str(name)]

    def several(self, names: Sequence[str] | None = None) -> Variables:
        """Open some variables lazily, or all."""
        from .joined import joined

        found, unused = {}, dict.fromkeys(path for path, _ in self._datasets)
        origins = {path: origin_of(path, dataset) for path, dataset in self._datasets}
        runs: dict[str, Origin] = {}
        for name in self.names if names is None else names:
            holders = [(path, ds) for path, ds in self._datasets if name in ds.data_vars]
            if not holders:
                raise ValueError(
                    f"{self._where} has no variable {name!r}, only: {', '.join(self.names)}"
                )
            if len(dict(holders)) < len(holders):
                raise ValueError(
                    f"{self._where} has {name!r} in several groups, or on several kinds of level "
                    "or step. Extract one."
                )
            arrays = {}
            for path, dataset in holders:
                if refusal := dataset[name].encoding.get(REFUSAL):
                    raise ValueError(refusal)
                if dataset[name].dtype.kind not in "fiub":
                    raise ValueError(f"The variable {name!r} of {path} does not hold numbers.")
                dated = _along_time(dataset, name) if holders[1:] else dataset
                arrays[path] = dated_fields(dated, name)
                _release(dataset)
                unused.pop(path, None)
            first, *others = arrays.values()
            by_name = not (self._placed or others or has_positions(first))
            found[name] = first if by_name else joined(arrays, origins, self.close)
            if time_dim(found[name], found[name].dims) is not None:
                # Observations of two variables may well have two sources.
                runs |= {path: origins[path] for path in arrays if "experiment" in origins[path]}
            said = {INTERVAL: self.intervals[name]} if name in self.intervals else {}
            found[name] = with_intervals(found[name].assign_attrs(said))
        check_one_run(runs)
        for path, dataset in self._datasets:
            if path in unused and _is_terrain(dataset):
                statics = {name: variable(dataset, name) for name in _candidates(dataset)}
                found = {name: with_covariates(array, statics) for name, array in found.items()}
                _release(dataset)
                if not any(statics.keys() & array.coords.keys() for array in found.values()):
                    warn(f"The heights in {path} are on another grid, and are left out.")
                del unused[path]
        for path in unused if len(self.names) > 1 else ():
            warn(f"{path} holds none of the variables in use, and is left out.")
        return found
