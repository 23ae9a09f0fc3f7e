"""Fitting one target's links, each to what the one before leaves.

No step holds the record. What all cells share is learnt from a sample of them, and the rest in
passes over tiles.
"""

import operator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._model.anomalies import anomalies
from .._model.tiles import ALL, Index
from .._transport.estimator import MultiScaleTransportMap
from .._utils.parallel import Progress, Stage, chunks, single_blas, spread_over
from .._utils.typing import Array
from .baselines import Climatology, Ridge, RidgeProblem
from .held_out import HeldOut
from .link import Margin, SpatialModel, Values
from .margins.choice import fit_margin
from .mean.model import MeanModel
from .plan import Plan
from .skill import Skill
from .spatial.choice import fit_spatial, informative_fields
from .stacking import Stacking
from .target import Target
from .temporal.dependence import LEVELS, References
from .temporal.steps import Trial
from .training import TrainingSet

_BATCH_FIELDS = 1024
_PASSES = 5  # over all tiles, about


class Task(NamedTuple):
    """A target that is yet to be fitted."""

    name: str
    training: TrainingSet
    cells: Array
    estimator: MultiScaleTransportMap  # unfitted, with the cells' locations


@single_blas
def fit_target(
    task: Task, order: Array, regressor: BaseEstimator | None, progress: Progress
) -> tuple[Target, References, Trial | None]:
    """Return the target, and what the dependence between targets and steps is learnt from."""
    name, training, cells, estimator = task
    n, config, plan = len(training.steps), training.config, Plan.of(training)
    if len(present := np.flatnonzero(training.fine.summary.present)) < n:
        training = training.take(present)
    ranks = np.flatnonzero(np.isin(order, cells))
    ordered = np.searchsorted(cells, order[ranks])
    with Stage(progress, plan.tiles, _PASSES * len(cells)) as passes:
        training = replace(training, progress=passes)
        stages = (
            Stage(progress, plan.tuning, config.iterations + 2),
            Stage(progress, plan.anchors, 1),
        )
        mean_model, given = MeanModel.fit(training, regressor, [*stages])
        # A user's regressor is taken as it is.
        ridge, stacking, given, score = _fit_ridge(training, given, stack=regressor is None)
        margin = fit_margin(training, given)
        information = _information(training, given, margin)
        scores = _map_scores(training, given, margin, information)
    with Stage(progress, plan.map, 1):
        clean, quiet = clone(estimator).set_params(verbose=0), Stage(progress, 0, 1)
        steps = [partial(fit_spatial, clean, scores, ordered, config, quiet), score]
        spatial, skill = training.team.map(operator.call, steps)
        spatial.estimator.verbose = estimator.verbose
        del scores, steps
        values, signal = np.full((2, n, min(3**LEVELS - 1, len(order))), np.nan, np.float32)
        if len(ranks := ranks[ranks < values.shape[1]]):
            # The last fields are enough for a large grid, whose fit has much else to do.
            count = max(config.reference_values // len(cells), config.reference_fields)
            rows, head = np.arange(len(present))[-count:], ordered[: len(ranks)]
            first = _scores(training, given, margin, rows, head)
            where = np.ix_(present[rows], ranks)
            values[where], signal[where] = _references(training, spatial, first, information[rows])
    rest = (
        Climatology.fit(training, given.mean),
        ridge,
        _explained(training, given),
        stacking,
        skill,
    )
    target = Target(name, mean_model, margin, spatial, cells, *rest)
    return target, References(values, signal), Trial.of(training, given)


def _fit_ridge(
    training: TrainingSet, given: HeldOut, stack: bool
) -> tuple[Ridge, Stacking | None, HeldOut, partial[Skill | None]]:
    """Return the baseline, its share in the guess, the mixed guesses, and a call to score them."""
    cells = spread_over(len(training.points), training.config.checked_cells)
    problem, checked = RidgeProblem(training), training.sample(ALL, cells)
    theirs, stacking, share = problem.held_out(cells), None, 0.0
    if stack:
        stacking, share = Stacking.fit(checked, given.selected(ALL, cells), theirs)
    ridge, given = problem.fit_and_mix(given, share)
    return ridge, stacking, given, partial(Skill.fit, checked, given.selected(ALL, cells), theirs)


def _information(training: TrainingSet, given: HeldOut, margin: Margin) -> Array:
    """Return the share of each field that should escape censoring, judged by some cells."""
    cells = spread_over(len(training.points), training.config.checked_cells)
    return margin.take(cells).information(given.take(ALL, cells))


def _map_scores(
    training: TrainingSet, given: HeldOut, margin: Margin, information: Array
) -> Values:
    """Return all cells' scores, in the fields that the map learns from."""
    size, config = len(training.points), training.config
    seen = (~np.isnan(training.fine.read(spread_over(size, config.margin_cells)))).mean(axis=1)
    rows = informative_fields(seen * information, size, config)
    scores = Values(*(np.empty((len(rows), size), dtype) for dtype in (np.float32, np.int8)))
    some = training.take(rows), given.take_fields(rows)
    for cells, found in training.each(partial(_scores, *some, margin, ALL)):
        scores.values[:, cells], scores.censored[:, cells] = found
    return scores


def _scores(
    training: TrainingSet, given: HeldOut, margin: Margin, rows: Index, cells: Array
) -> Values:
    y, support, conditions = (
        training.fine.read(cells, rows),
        training.support,
        given.take(rows, cells),
    )
    departures = Values(support.root(y) - conditions.centre, support.censored(y))
    return margin.take(cells).forward(departures, conditions)[0]


def _explained(training: TrainingSet, given: HeldOut) -> float:
    cells, season = spread_over(len(training.points), 200), training.table.season
    values, std = training.support.root(training.fine.read(cells)), given.std[cells]
    total = ((anomalies(values, season) / std) ** 2).sum()
    errors = anomalies(values - given.centre(cells), season) / std
    return float(1 - (errors**2).sum() / total) if total > 1e-9 else 1.0


def _references(
    training: TrainingSet, spatial: SpatialModel, scores: Values, information: Array
) -> References:
    """Map the scores of the first cells in the order to their reference values."""
    values, censored = scores

    def completed(turn: int, fields: Array) -> Array:
        def complete(part: slice) -> Array:
            at = fields[part]
            return spatial.references(Values(values[at], censored[at]), [turn, at[0]])

        return np.concatenate([*training.team.stream(complete, chunks(len(fields), _BATCH_FIELDS))])

    first, signal = completed(0, np.arange(len(values))), np.ones(values.shape)
    first[np.isnan(values)] = np.nan
    if censored.any():
        # What two completions share comes from the data. It is more on days that promise rain.
        again = spread_over(len(values), training.config.reference_fields)
        once, twice, weight = first[again], completed(1, again), np.sqrt(information)
        level = np.log(np.arange(values.shape[1]) + 1.5) // np.log(3)
        for these in level == np.unique(level)[:, None]:
            seen = these & ~np.isnan(once)
            shared = np.corrcoef(once[seen], twice[seen])[0, 1]
            signal[:, these] = np.clip(shared * weight / (weight.mean() or 1), 0, 1)[:, None]
    return References(first, signal)
