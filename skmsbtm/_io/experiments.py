"""Which climate model, member and experiment a file is from, so that no two get mixed."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from xarray import Dataset

# Global attributes, from the data specifications of CMIP5, CMIP6, CORDEX and CORDEX-CMIP6.
_ATTRIBUTES = {
    "model": ("source_id", "model_id"),
    "driving model": ("driving_source_id", "driving_model_id"),
    "member": ("driving_variant_label", "driving_model_ensemble_member", "variant_label"),
    "experiment": ("driving_experiment_id", "experiment_id", "driving_experiment_name"),
    "parent member": ("parent_variant_label", "parent_experiment_rip"),
    "parent experiment": ("parent_experiment_id",),
}
_CMIP5_MEMBER = {"r": "realization", "i": "initialization_method", "p": "physics_version"}
# The same specifications' file names, which outlast the attributes when a region is cut out.
_FILE_NAMES = {
    "member": r"_(r\d+i\d+p\d+(?:f\d+)?)[_.]",
    "experiment": r"_(historical|ssp\d{3}(?:-over)?|rcp\d\d)_r\d+i\d+p\d+",
}
_HISTORICAL = r"(esm)?hist(orical)?(ext)?"

Origin = dict[str, str]


def origin_of(path: str, dataset: Dataset) -> Origin:
    """Return what a file says of its run."""
    attrs, found = dataset.attrs, {}
    for kind, pattern in _FILE_NAMES.items():
        if named := re.search(pattern, Path(path).name):
            found[kind] = named[1]
    if {*_CMIP5_MEMBER.values()} <= attrs.keys():
        found["member"] = "".join(f"{key}{attrs[name]}" for key, name in _CMIP5_MEMBER.items())
    for kind, names in _ATTRIBUTES.items():
        if given := [str(attrs[name]) for name in names if name in attrs]:
            found[kind] = given[0]
    return found


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def is_historical(origin: Origin) -> bool:
    """Tell whether a file is from a run of the past, which scenarios continue."""
    return bool(re.fullmatch(_HISTORICAL, _plain(origin.get("experiment", ""))))


def continues(later: Origin, earlier: Origin) -> bool:
    """Tell whether one experiment branches off another, as a scenario does off the historical."""
    if "experiment" not in later.keys() & earlier.keys() or is_historical(later):
        return False
    parent = _plain(later.get("parent experiment", ""))
    return is_historical(earlier) or parent == _plain(earlier["experiment"])


def check_one_run(origins: Mapping[str, Origin]) -> None:
    """Refuse files from several models, members or scenarios."""
    distinct = {tuple(origin.items()): path for path, origin in reversed([*origins.items()])}
    paths = [*distinct.values()][::-1]
    for i, path in enumerate(paths):
        for other in paths[:i]:
            first, second = origins[other], origins[path]
            if kind := _difference(first, second):
                raise ValueError(
                    f"The files are from different {kind}s: {other} is from {first[kind]}, and "
                    f"{path} from {second[kind]}. Give one run at a time, with a narrower glob."
                )


def _difference(first: Origin, second: Origin) -> str | None:
    """Return the first respect in which two files are not of one run."""
    if continues(first, second):
        first, second = second, first
    branched = continues(second, first)
    allowed = {
        "model": False,
        "driving model": False,
        "member": branched and second.get("parent member") == first.get("member"),
        "member label": False,
        "experiment": branched or (is_historical(first) and is_historical(second)),
    }
    for kind, excused in allowed.items():
        said = {_plain(origin[kind]) for origin in (first, second) if kind in origin}
        if len(said) > 1 and not excused:
            return kind
    return None
