"""A climate model's two runs: finding the targets in them, and checking them before any work."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._cf.space.levels import at_level, check_level, own_levels
from .._cf.time.clock import month_names
from .._cf.values.matching import Found, candidates, extreme_of, match_all
from .._cf.values.units import Conversion, conversion
from .._cf.values.values import level_of
from .._cf.variables import Variables, field_variables
from .._model.batch import month_of
from .._utils.parallel import spread_over
from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .adaptation import bring_to
from .alignment import Located, align
from .magnitudes import check_magnitude
from .schema import Schema
from .variable import Variable

_NAMES = "historical run", "scenario"
_SAMPLED = 30  # steps of each run


def counterpart(target: Variable, run: Variables, match: Mapping[str, str]) -> Found | None:
    """Return the run's own version of a target, if it has one. `match` has the user's word."""
    if target.label in match:
        if (named := Found.named(match[target.label])).name not in run:
            raise ValueError(f"match names {named.name!r}, but the run has {', '.join(run)}.")
        return named
    if len(found := candidates(target, None, run)) > 1:
        raise ValueError(
            f"{target.label} could be {' or '.join(f.name for f in found)} in the run. Name it "
            f"with match (--match {target.label}={found[0].name})."
        )
    return found[0] if found else None


def _in_each(runs: Sequence[Variables], found: Found) -> list[Fields]:
    """Return a variable of each run, all at the first one's level."""
    arrays = [at_level(run[found.name], found.level) for run in runs]
    level = next(iter(own_levels(arrays[0])), None)
    return [check_level(array, level) for array in arrays]


def followed_variables(
    targets: list[Variable], runs: Sequence[Fields], match: Mapping[str, str]
) -> dict[int, list[Located]]:
    """Return the variable in each run whose change a target is to follow."""
    variables, followed = [field_variables(run, "coarse") for run in runs], {}
    for i, target in enumerate(targets):
        found = counterpart(target, variables[0], match)
        temperature = conversion(target.attrs.get("units", "K"), "K") is not None
        if not found and temperature and extreme_of(target.label, target.attrs):
            attrs = {"standard_name": "air_temperature"}
            found = counterpart(replace(target, name="tas", attrs=attrs), variables[0], {})
            if found:
                warn(f"The runs lack {target.label}, so it follows the change in {found.name}.")
        if not found and len(targets) == len(variables[0]) == 1 and not target.name:
            found = Found(next(iter(variables[0])), None)
        if found and found.name not in variables[1]:
            raise ValueError(
                f"The scenario lacks {found.name!r}, whose change {target.label} is to follow. It "
                f"has {', '.join(variables[1])}."
            )
        if found:
            past, later = _in_each(variables, found)
            if not (past.attrs.get("units") and later.attrs.get("units")):  # As for predictors.
                later = later.assign_attrs(units=past.attrs.get("units", ""))
            followed[i] = [Located.of(past), Located.of(later)]
    if lacking := ", ".join(t.label for i, t in enumerate(targets) if i not in followed):
        problem = f"The runs lack {lacking}, and have only {', '.join(variables[0])}"
        advice = "Add it to both runs, or name it with match (--match)."
        if not followed:
            raise ValueError(f"{problem}, so there is no change to keep. {advice}")
        warn(
            f"{problem}. Its change is left to the regression, which may miss much of it. {advice}"
        )
    return followed


def beyond(past: Array, later: Array) -> Array:
    """Mask the scenario's times that the historical run does not span."""
    outside = (later < past.min()) | (later > past.max())
    if not outside.any():
        raise ValueError(
            "The scenario has no dates beyond those of the historical run. A day's correction goes "
            "by its date, so give the scenario its own."
        )
    return outside


def check_runs(schema: Schema, runs: Sequence[Fields], match: Mapping[str, str]) -> None:
    """Refuse a historical run, and any scenario, that a fit could not take. It reads few values."""
    labels, wanted = zip(*((p.label, p.level) for p in schema.predictors), strict=True)
    variables = [field_variables(run, "coarse") for run in runs]
    named = {label: name for label, name in match.items() if label in labels}
    matched = match_all([*labels], schema.predictors, [*wanted], variables[0], named)
    needed = []
    for predictor, found in zip(schema.predictors, matched, strict=True):
        if found.name not in variables[-1]:
            raise ValueError(
                f"The scenario lacks {found.name!r}. It has {', '.join(variables[-1])}."
            )
        needed.append((predictor, [*map(Located.of, _in_each(variables, found))]))
    with warnings.catch_warnings(action="ignore"):  # The work itself gives them.
        if len(runs) > 1:
            followed = followed_variables(schema.targets, runs, match)
            needed += [(schema.targets[i], both) for i, both in followed.items()]
        samples = [_check_variable(schema, variable, both) for variable, both in needed]
    # The predictors' sizes are checked as they are read, but a followed change would pass unseen.
    for (target, both), sample in [*zip(needed, samples, strict=True)][len(matched) :]:
        if (name := both[0].array.name) not in [found.name for found in matched]:
            units = target.attrs.get("units", "")
            check_magnitude(sample[1], level_of(sample[0]), units, f"scenario's {name!r}", True)


def _check_variable(schema: Schema, fitted: Variable, both: list[Located]) -> list[Array]:
    """Check one variable of each run, and return some of its fields, in the fitted units."""
    climate, times, samples = schema.predictors[0].climate, [], []
    first = bring_to(fitted, both[0], schema.clock)[0]
    for name, located in zip(_NAMES, both, strict=False):
        where = f"{first.name!r} in the {name}"
        convert = Conversion(*bring_to(fitted, located, schema.clock)[2])
        _, starts, (source,) = align({str(first.name): located}, schema.clock)
        source.keep(first.match(located.horizontal, f"{name}'s {first.name!r}"), len(first.dims))
        samples.append(convert(source.read(spread_over(len(source.rows), _SAMPLED))))
        if np.isnan(samples[-1]).all():
            raise ValueError(f"{where} has only missing values where {fitted.label!r} is needed.")
        if (dates := starts or located.dates) is None:
            if len(both) > 1:
                raise ValueError(f"{where} has no dates, which a change over time needs.")
            continue
        times.append(dates.times(schema.clock))
        if (
            climate
            and climate.is_monthly
            and not np.isin(dates.months, climate.periods[:, 1]).any()
        ):
            has, needs = (month_names(m) for m in (dates.months, climate.periods[:, 1]))
            raise ValueError(
                f"The {name} shares no season with the training record: it has {has}, and that "
                f"has {needs}."
            )
    if len(both) > 1:
        later = times[1][beyond(*times)]
        if not np.isin(month_of(later), month_of(times[0])).any():
            raise ValueError("The two runs have no month of the year in common.")
    return samples
