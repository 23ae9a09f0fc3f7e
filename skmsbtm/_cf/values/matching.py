"""Finding a variable in a climate model's run, where it may have another name."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..._utils.typing import Fields
from ..space.levels import Described, contradicts, fitted_level, levels, own_levels
from ..variables import Variables
from .names import Level, Name
from .units import is_rain

_SAME = {
    "geopotential_height": "geopotential",
    "air_pressure_at_sea_level": "air_pressure_at_mean_sea_level",
}


class Found(NamedTuple):
    """A variable of a run, and the level to take."""

    name: str
    level: float | None

    @classmethod
    def named(cls, text: str) -> "Found":
        """Read a name with any level, such as "ta:850"."""
        given = re.fullmatch(r"(.*?)(?::(\d+\.?\d*))?", str(text))
        assert given is not None
        return cls(given[1], float(given[2]) if given[2] else None)

    def __str__(self) -> str:
        return self.name if self.level is None else f"{self.name}:{self.level:g}"


def extreme_of(name: str, attrs: Mapping[str, Any]) -> str:
    """Return "min" or "max" for a step's minimum or maximum, and otherwise nothing.

    Its cell methods (CF 7.3) go before its name.
    """
    methods = re.findall(r"time: *(min|max)", str(attrs.get("cell_methods", "")))
    return next(iter(methods or re.findall("min|max", Name.of(name, {}).quantity)), "")


def _meaning(name: str, attrs: Mapping[str, Any]) -> tuple[str, ...] | None:
    standard = str(attrs.get("standard_name", "unknown"))
    partial = re.search("snow|convective|stratiform|large_scale", standard)
    if is_rain(name, dict(attrs)) and not partial:
        return ("rain",)
    if standard == "unknown":
        return None
    return _SAME.get(standard, standard), extreme_of(name, attrs)


def _may_be(first: Level | None, second: Level | None) -> bool:
    """Tell whether one level is not given, and the other is one that often goes without saying."""
    return not (first and second) and all(x.is_near_surface for x in (first, second) if x)


def _is_mislabelled(array: Fields, level: float | None, run: Variables) -> bool:
    """Tell whether a coordinate gives another level than the fit's, and no variable owns it."""
    if not contradicts(array, level):
        return False
    given = Level(levels(array)[1][0])
    return not any(given.matches(x) for key in run for x in own_levels(run[key], key))


def candidates(side: Described, level: float | None, run: Variables) -> list[Found]:
    """Return what could be a fitted variable: by name, by name and level, or by standard name."""
    name, wanted = side.name or "", fitted_level(side, level)
    quantity, meaning = Name.of(name, side.attrs).quantity, _meaning(name, side.attrs)
    ranks: list[list[Found]] = [[], [], [], [], []]
    for key, array in run.items():
        has, (dim, values) = own_levels(array, key), levels(array)
        same = [i for i, other in enumerate(has) if other.matches(wanted)]
        if (len(has) > 1 and not same) or (key == name and _is_mislabelled(array, level, run)):
            continue
        found = Found(key, float(values[same[0]]) if same and dim is not None else None)
        exact, lone = bool(same) or not (has or wanted), has[0] if has else None
        related = Name.of(key, array.attrs).quantity == quantity
        alike = meaning is not None and _meaning(key, array.attrs) == meaning
        reasons = (
            key == name and related and (exact or not (has and wanted)),
            related and exact,
            alike and exact,
            alike and _may_be(wanted, lone),
            related and not has and not Name.of(name, side.attrs).level,
        )
        for rank, holds in zip(ranks, reasons, strict=True):
            rank += [found] * holds
    return next(filter(None, ranks), [])


def _missing(label: str, side: Described, level: float | None, run: Variables) -> str:
    """Say that a predictor is missing, and at which other levels the run has its quantity."""
    quantity, wanted = Name.of(side.name or "", side.attrs).quantity, fitted_level(side, level)
    others = [
        f"{key} is at {', '.join(map(str, has))}"
        for key, array in run.items()
        if Name.of(key, array.attrs).quantity == quantity and (has := own_levels(array, key))
    ]
    if not (wanted and others):
        return f"{label} is missing"
    return f"{label} is missing at its level, {wanted} ({' and '.join(others)})"


def match_all(
    labels: list[str],
    sides: Sequence[Described],
    wanted: list[float | None],
    run: Variables,
    match: Mapping[str, str],
) -> list[Found]:
    """Find every predictor, or name those that cannot be found. `match` has the user's word."""
    if unknown := match.keys() - set(labels):
        raise ValueError(
            f"match names {sorted(unknown)}, but the predictors are {', '.join(labels)}."
        )
    results, problems = [], []
    for label, side, level in zip(labels, sides, wanted, strict=True):
        if label in match:
            found = [named] if (named := Found.named(match[label])).name in run else []
        else:
            found = candidates(side, level, run)
            if not found and len(run) == len(sides) == 1 and not side.name:
                found = [Found(key, None) for key in run]
        results += found[:1]
        if not found:
            problems.append(_missing(label, side, level, run))
        elif len(found) > 1:
            problems.append(f"{label} could be {' or '.join(f.name for f in found)}")
    if problems:
        raise ValueError(
            f"Cannot match the predictors in the run: {'; '.join(problems)}. It has "
            f"{', '.join(run)}. Name them: match={{'ta850': 'ta:850'}} (--match ta850=ta:850)."
        )
    return results
