"""Making each target's draws reproduce the predictor of the same quantity."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np
from scipy import sparse

from .._adjustment.distribution import WindowedClimate, trace_of
from .._adjustment.windows import Windows
from .._cf.values.matching import candidates
from .._cf.values.steps import StepConversion, step_conversion
from .._cf.values.units import Conversion
from .._cf.variables import field_variables, is_dataset
from .._data.adaptation import read_record
from .._data.alignment import Located
from .._data.schema import Schema
from .._data.training import split_levels
from .._data.variable import Variable
from .._gaussian.support import Support
from .._geometry.metric import embed
from .._geometry.overlap import overlaps
from .._model.batch import Batch
from .._model.tiles import Tiles
from .._postprocess.blocks import Blocks, main_blocks
from .._postprocess.constraint import BlockConstraint, in_order
from .._utils.parallel import spread_over
from .._utils.typing import Fields
from .._utils.validation import warn
from .downscaling import Downscaling

# By target: its predictor, and the areas that this one's cells share with all the target's.
Overlaps: TypeAlias = Mapping[str, tuple[str, sparse.csr_array]]
_EXACT, _MISFIT = 1e-3, 0.3  # of the block means' deviation


def same_quantities(schema: Schema, X: Fields) -> Overlaps:
    """Find each target's predictor of the same quantity."""
    if not schema.is_labelled:
        raise ValueError(
            "conserve needs DataArrays or Datasets, which say what each variable is. For plain "
            "arrays, give the estimator an aggregation."
        )
    found, coarse = {}, field_variables(X, "coarse")
    for target in schema.targets:
        names = [match.name for match in candidates(target, None, coarse)]
        same = [p for p in schema.predictors if p.label in names]
        if len(same) == 1 or (not is_dataset(X) and len(schema.targets) == 1):
            predictor = (same or schema.predictors)[0]
            areas = overlaps(predictor.cells, target.cells, target.located, target.metric)
            found[target.label] = predictor.label, areas[predictor.columns]
    if lacking := ", ".join(target.label for target in schema.targets if target.label not in found):
        problem = f"No one predictor is the same quantity as {lacking}"
        if not found:
            raise ValueError(f"{problem}, so nothing can be conserved. Give both the same name.")
        warn(f"{problem}, which is therefore not conserved.")
    return found


def conservation(
    schema: Schema, batch: Batch, fine: list[Tiles], found: Overlaps
) -> list[BlockConstraint]:
    """Return the constraints, which yet lack their targets' supports."""
    constraints, labels = [], [predictor.label for predictor in schema.predictors]
    for i, target in enumerate(schema.targets):
        if target.label not in found:
            continue
        label, areas = found[target.label]
        predictor = schema.predictors[labels.index(label)]
        overlap = areas[:, np.searchsorted(target.located, target.columns)]
        if not overlap.nnz:
            raise ValueError(
                f"No cell of {label!r} holds any of {target.label!r}, so it cannot be conserved."
            )
        rows, by_cell = spread_over(len(batch), 500), overlap.T.tocsr()
        units, fields = _units(predictor, target, schema.days), batch.take(rows)
        sums = sum(fine[i].read(c, rows).astype(float) @ by_cell[c] for c in fine[i].parts())
        with np.errstate(invalid="ignore"):
            means = np.ma.masked_invalid(sums / overlap.sum(axis=1))
        errors = (units(fields.coarse(labels.index(label))) - means) ** 2
        errors, main = np.ma.masked_invalid(errors).mean(axis=0), main_blocks(overlap)
        misfit, spread = np.sqrt([errors[main].mean(), means[:, main].var(axis=0).mean()])
        # A sliver is conserved only if the predictor is known to be the mean of just that.
        slivers = np.setdiff1d(
            np.flatnonzero((errors < (_EXACT * spread) ** 2).filled(False)), main
        )
        blocks = Blocks.of(overlap, embed([target.points], target.metric)[0], slivers)
        constraint = BlockConstraint(i, blocks, Support(), 0.0, labels.index(label), [*units])
        if misfit > _MISFIT * spread:
            warn(
                f"In training, {label!r} differs from the block means of {target.label!r} by "
                f"{misfit:.3g} {target.units}. Conserving passes that error on to every draw."
            )
        constraints.append(constraint)
    return constraints


def conserve(state: Downscaling, constraints: list[BlockConstraint], X: Fields) -> None:
    """Add the constraints to a fit.

    A climate model's biases in a conserved predictor would reach the draws in full, so the whole
    climate of each is kept for `adapt` to map to.
    """
    schema, coarse, complete = state.schema, split_levels(X), []
    for constraint in constraints:
        support, (scale, offset) = state.model.supports()[constraint.target], constraint.units
        predictor = schema.predictors[cast(int, constraint.predictor)]
        located = Located.of(coarse[predictor.label][0])
        monthly = predictor.climate is not None and predictor.climate.is_monthly
        record = read_record(located, predictor.columns, schema.clock, monthly)
        bounds = Support((support.low - offset) / scale, (support.high - offset) / scale)
        if predictor.climate is not None:
            whole = WindowedClimate.of(record, Windows.fixed(record.times), bounds)
            predictor.climate = replace(predictor.climate, whole=whole, quantiles=None)
        trace = trace_of(scale * record.values + offset, support)
        complete.append(replace(constraint, support=support, trace=trace))
    state.postprocessors = in_order(state.postprocessors, complete)


def _units(predictor: Variable, target: Variable, days: float) -> Conversion:
    old, new = (variable.attrs.get("units", "") for variable in (predictor, target))
    # The second length shows whether the conversion depends on the month.
    seconds = 86_400 * np.array([days, 31] if 28 < days < 31 else [days if days < np.inf else 0])
    sides = (predictor.label, predictor.attrs), (target.label, target.attrs)
    found = step_conversion(*sides, seconds) if old and new else StepConversion()
    if found is None:
        raise ValueError(
            f"{predictor.label!r} is in {old!r}, which cannot be converted to the {new!r} of its "
            "target, so it cannot be conserved."
        )
    if found.factors is not None:
        warn(
            f"{predictor.label!r} is in {old!r} and its target in {new!r}, so conserving takes "
            "every month for 30.4 days, and errs by up to 9%. Give both as rates or as totals."
        )
    return found.first
