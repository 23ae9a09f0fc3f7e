"""From the `Downscaler`'s `marginal` to the values that each variable can take."""

import copy
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._cf.values.quantities import is_signed, recognize
from .._data.schema import Schema
from .._data.variable import Variable
from .._estimator.base import MultiScaleEstimator
from .._gaussian.support import Bounds, Support, is_bounds
from .._model.tiles import Tiles, TilesInMemory
from .._transport.estimator import MultiScaleTransportMap
from .._transport.training import Marginals, many_zeros, marginals
from .._utils.fitted import state_of
from .._utils.typing import Array
from .._utils.validation import warn
from .near_zero import EVIDENCE, advise_bound, is_near_zero

Marginal: TypeAlias = Marginals | Mapping[str, str | Bounds] | None


class _Finding(NamedTuple):
    """Why a variable is bounded, and how."""

    reason: str  # with a place for {where}
    marginal: str | Bounds


# Unlike "nonnegative", these bounds do not make an error of a negative value in later data.
_NEAR_ZERO = _Finding(
    f"A quantity {{where}} is of no known kind, but {EVIDENCE}, so it", (0.0, np.inf)
)


def _is_auto(setting: Marginal) -> bool:
    return isinstance(setting, Mapping) or (isinstance(setting, str) and setting == "auto")


def _both(setting: Any, n_predictors: int) -> list[Any]:
    """Return the coarse and the fine side's marginal."""
    marginals(setting, 2)
    if not (isinstance(setting, str) or is_bounds(setting)):
        return list(setting)
    # One pair of bounds cannot be meant for several predictors, such as rain and wind.
    return ["auto" if n_predictors > 1 and Support.of(setting).is_bounded else setting, setting]


def choose(
    setting: Marginal, inner: Marginals, schema: Schema, coarse: list[Array], fine: list[Tiles]
) -> list[list[Any]]:
    """Return each predictor's and each target's marginal. `inner` is the estimator's setting."""
    by_name = dict(setting) if isinstance(setting, Mapping) else {}
    labels = dict.fromkeys(variable.label for variable in (*schema.targets, *schema.predictors))
    if unknown := by_name.keys() - labels.keys():
        names = ", ".join(labels)
        raise ValueError(f"marginal names {sorted(unknown)}, but the variables are {names}.")
    auto = _is_auto(setting)
    defaults = _both(inner if auto or setting is None else setting, len(coarse))
    chosen, findings = dict[str, list[Any]](), dict[_Finding, dict[str, list[str]]]()
    predictors: list[Tiles] = [*map(TilesInMemory, coarse)]
    sides = (
        ("fine", schema.targets, fine),
        ("coarse", schema.predictors, predictors),
    )
    for (role, variables, data), default in zip(sides, defaults[::-1], strict=True):
        chosen[role], usual = [], "auto" if auto else default
        default = "continuous" if _is_auto(default) else default
        unbounded = not Support.of(default).is_bounded
        # A predictor is never drawn. Its values bound it only to give it its target's scale.
        amounts = findings.get(_NEAR_ZERO, {}).get("fine", [])
        for variable, matrix in zip(variables, data, strict=True):
            if _is_auto(kind := by_name.get(variable.label, usual)):
                kind, paired = default, bool(amounts) if schema.joint else variable.label in amounts
                if unbounded and schema.is_labelled:
                    if found := _find(variable, matrix, by_values=role == "fine" or paired):
                        kind = found.marginal
                        findings.setdefault(found, {}).setdefault(role, []).append(variable.label)
                elif unbounded and role == "fine" and is_near_zero(matrix):
                    advise_bound(["continuous", "nonnegative"])
            chosen[role].append(kind)
    for found, roles in findings.items():
        _tell(found, roles, setting)
    return [chosen["coarse"], chosen["fine"]]


def _tell(found: _Finding, roles: dict[str, list[str]], setting: Marginal) -> None:
    """Say what is bounded, and how to undo that while every other target keeps its bounds."""
    names = list(dict.fromkeys(name for role in sorted(roles) for name in roles[role]))
    where = f"on the {' and the '.join(sorted(roles))} side ({', '.join(names)})"
    if _is_auto(setting):
        given = dict(setting) if isinstance(setting, Mapping) else {}
        flags = " ".join(f"--bounds {shlex.quote(name)} none none" for name in names)
        advice = f"{given | dict.fromkeys(names, 'continuous')} (skmsbtm fit {flags})"
    else:  # The user has bounded the targets, so these are predictors.
        advice = str(["continuous", setting])
    warn(
        f"{found.reason.format(where=where)} is fitted as {Support.of(found.marginal)}. To "
        f"overrule that, set marginal={advice}, but values may then leave those bounds."
    )


def _find(side: Variable, record: Tiles, *, by_values: bool) -> _Finding | None:
    """Return a variable's bounds, by its labels or, failing those, perhaps `by_values`."""
    values = record.summary.extremes
    if not (found := recognize(side.name or "", side.attrs, np.fmax.reduce(values, None))):
        return _NEAR_ZERO if by_values and _needs_bound(side, record) else None
    if Support.of(found[1]).outside(values).any():
        low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        warn(
            f"{side.name!r} looks like a quantity that is {Support.of(found[1])}, but has values "
            f"from {low:.4g} to {high:.4g}, so it is fitted as continuous."
        )
        return None
    return _Finding(f"{found[0]} was recognised {{where}}, by its name or units, and", found[1])


def _needs_bound(side: Variable, values: Tiles) -> bool:
    return is_near_zero(values) and not is_signed(side.name or "", side.attrs)


def set_marginal(
    model: MultiScaleEstimator, setting: Marginal, schema: Schema, X: Array, y: Array
) -> None:
    """Pass the setting on to an estimator of both scales."""
    if not _is_auto(setting):
        if setting is not None:
            model.set_params(marginal=copy.copy(setting))
    elif schema.is_labelled and isinstance(model, MultiScaleTransportMap):
        (coarse,), (fine,) = choose(setting, model.marginal, schema, [X], [TilesInMemory(y)])
        if marginals([coarse, fine], 2) != marginals(model.marginal, 2):
            model.marginal = [coarse, fine]
    elif isinstance(setting, Mapping):
        raise ValueError("A marginal by variable needs labelled fields, and the transport map.")


def warn_if_unbounded(
    model: MultiScaleEstimator, setting: Marginal, schema: Schema, y: Array
) -> None:
    """Warn of negative draws from a fitted estimator that `set_marginal` could not bound."""
    if not _is_auto(setting):
        return
    if not isinstance(model, MultiScaleTransportMap):
        if _needs_bound(target := schema.targets[0], TilesInMemory(y)):
            warn(
                f"{target.label} is {EVIDENCE}, but {type(model).__name__} knows no bounds, so "
                "some draws may be negative. MultiScaleTransportMap can bound it, and "
                "marginal=None silences this."
            )
    elif not schema.is_labelled:
        sizes = state_of(model).sizes
        drawn = np.cumsum(sizes) > sum(sizes) - y.shape[1]
        bounded = any(support.is_bounded for support in marginals(model.marginal, len(sizes)))
        # Of many zeros the map has warned already.
        if not bounded and is_near_zero(TilesInMemory(y)) and not many_zeros(y.T):
            advise_bound(["nonnegative" if fine else "continuous" for fine in drawn])
