"""From a `Downscaler`'s settings and its data to its state. All checks come before the fit."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._adjustment.adjustment import Adjustment
from .._cf.values.matching import Found
from .._cf.variables import field_variables, is_labelled
from .._data.adaptation import adjusted_variables
from .._data.domains import check_domains
from .._data.labelled import LabelledSchema
from .._data.plain import PlainSchema
from .._data.rechunking import Staging
from .._data.runs import check_runs
from .._data.schema import Schema
from .._data.variable import Variable
from .._estimator.base import MultiScaleEstimator, check_settings
from .._model.disk import Scratch
from .._postprocess.constraint import BlockConstraint, in_order
from .._transport.estimator import MultiScaleTransportMap
from .._utils.fitted import set_state, unchanged_on_failure
from .._utils.parts import Part
from .._utils.typing import Array, Fields
from .._utils.validation import check_flag
from .chained import fit_chain
from .choice import advise_on_seasons, check_lags, check_template, wants_chain
from .conserving import conservation, conserve, same_quantities
from .downscaling import Downscaling
from .inputs import checked, with_locations
from .patterns import match_patterns, observed_normals
from .scenario import keep_change
from .transferring import untransferred, with_source
from .two_scale import TwoScale
from .unpaired import coarsened

D = TypeVar("D", bound=BaseEstimator)


def fit_checked(
    downscaler: D,
    X: Fields,
    y: Fields,
    runs: Sequence[Fields] = (),
    match: Mapping[str, str] | None = None,
) -> D:
    """Fit a `Downscaler`, and adapt it to any historical run and scenario.

    With runs, X may be None: the coarse side is then y's means over the model's cells.
    """
    template = (
        MultiScaleTransportMap(n_jobs=-1) if downscaler.estimator is None else downscaler.estimator
    )
    if not isinstance(template, MultiScaleEstimator):
        raise ValueError(f"estimator must be one of this package's; got {template!r}.")
    if y is None:
        raise ValueError("Downscaler requires y to be passed, but the target y is None.")
    check_settings(downscaler)
    check_flag("conserve", downscaler.conserve)
    given = {name: getattr(downscaler, name) for name in ("n_jobs", "random_state")}
    given = {
        k: v for k, v in (given | {"verbose": downscaler.verbose or None}).items() if v is not None
    }
    model = clone(template).set_params(**copy.deepcopy(given))
    with unchanged_on_failure(downscaler):
        for name in ("feature_names_in_", "importances_", "skill_"):
            vars(downscaler).pop(name, None)
        with Scratch() as scratch:
            state = _fit(downscaler, model, X, y, runs, match or {}, scratch)
        for fitted in state.model.estimators():  # So that a later `set_params` can undo them.
            fitted.set_params(**{name: copy.deepcopy(getattr(template, name)) for name in given})
        set_state(downscaler, state)
    return downscaler


def _fit(
    downscaler: BaseEstimator,
    model: MultiScaleEstimator,
    X: Fields,
    y: Fields,
    runs: Sequence[Fields],
    match: Mapping[str, str],
    scratch: Scratch,
) -> Downscaling:
    areas, guess, lags = None, downscaler.guess, check_lags(downscaler.lags)
    if unpaired := bool(runs) and X is None:
        X, y, areas, match = coarsened(runs[0], y, match)
    X, y = checked(downscaler, X, y, reset=True)
    conserving = unpaired or downscaler.conserve
    joint = not wants_chain(True if conserving and _is_auto(guess) else guess, X, y, lags)
    if joint and lags not in (None, [0]):
        raise ValueError("Only the chain takes lags. Set guess=True (--guess yes).")
    template = None if joint else check_template(model)
    staging = Staging(scratch, model.verbose)
    schema: Schema
    if is_labelled(X):
        schema, batch, fine = LabelledSchema.fit(X, y, lags, joint, staging)
        for predictor in () if unpaired else _one_of_each_grid(schema.predictors):
            check_domains(predictor, schema.targets[0])
    else:
        sides = with_locations(model, X, y, joint)
        schema, batch, fine = PlainSchema.fit(*sides, lags, joint, staging)
    if areas:  # Blocks that never had a value are no part of the predictor.
        areas = {p.label: (p.label, areas[p.label][1][p.columns]) for p in schema.predictors}
    constraints = (
        conservation(schema, batch, fine, areas or same_quantities(schema, X)) if conserving else []
    )
    if runs:
        check_runs(schema, runs, match)
    if template is not None:
        regressor = guess if hasattr(guess, "fit") else None
        state = fit_chain(template, schema, batch, fine, downscaler.marginal, regressor, scratch)
    else:
        if _is_auto(guess) and schema.is_labelled:
            advise_on_seasons(model, y)
        batch.fine = [fine[0].read()]
        state = Downscaling(schema, TwoScale.fit(model, schema, batch, downscaler.marginal), [])
    for i, support in enumerate(state.model.supports()):
        if support.is_amount:
            conserved = any(constraint.target == i for constraint in constraints)
            schema.targets[i].normals = observed_normals(schema, batch, fine[i], conserved)
    if constraints:
        conserve(state, constraints, X)
    return adapted(state, runs, match, model.n_jobs, model.verbose) if runs else state


def _is_auto(guess: object) -> bool:
    return isinstance(guess, str) and guess == "auto"


def _one_of_each_grid(variables: list[Variable]) -> list[Variable]:
    return list({variable.points.tobytes(): variable for variable in variables}.values())


def copied(state: Downscaling) -> Downscaling:
    """Return a deep copy that shares its arrays, as nothing changes them after a fit."""

    def arrays(value: object) -> Iterator[Array]:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, Part | MultiScaleEstimator):
            yield from arrays(list(vars(value).values()))
        elif isinstance(value, list | tuple):
            for item in value:
                yield from arrays(item)

    return copy.deepcopy(state, {id(array): array for array in arrays(state)})


def adapted(
    state: Downscaling,
    runs: Sequence[Fields],
    match: Mapping[str, str],
    n_jobs: int | None,
    verbose: int,
) -> Downscaling:
    """Adapt a state, in place, to a historical run and any scenario. It forgets earlier ones."""
    if (source := untransferred(state)) is not state:
        return with_source(state, adapted(source, runs, match, n_jobs, verbose))
    schema, state.model = state.labelled, state.model.with_training_climate()
    conserved = [
        replace(step, adapted=True, pattern=None, change=None, below=None)
        for step in state.postprocessors
        if isinstance(step, BlockConstraint) and step.predictor is not None
    ]
    state.postprocessors = in_order(state.postprocessors, conserved)
    state.detrending = schema.windows = None
    names, targets = field_variables(runs[0], "coarse"), {t.label for t in schema.targets}
    # `fit_unpaired` may have been told a name, which need not be told again.
    earlier = [schema.run[cast(int, step.predictor)] for step in conserved if schema.run]
    match = {v.label: str(Found(v.name, v.level)) for v in earlier if v.name in names} | dict(match)
    labels = {predictor.label for predictor in schema.predictors}
    if len(runs) > 1:
        check_runs(schema, runs, match)
    named = {k: v for k, v in match.items() if k in labels or not (runs[1:] and k in targets)}
    schema.run = adjusted_variables(schema.predictors, schema.clock, runs[0], named)
    for variable in schema.run:
        cast(Adjustment, variable.adjustment).smooth = len(runs) > 1
    conserved = [step for step in state.postprocessors if isinstance(step, BlockConstraint)]
    match_patterns(state.running(n_jobs, 0), conserved, runs[0], verbose)
    if len(runs) > 1:
        found = keep_change(state.running(n_jobs, 0), runs[0], runs[1], match, verbose)
        state.detrending, state.postprocessors, schema.windows = found
    return state
