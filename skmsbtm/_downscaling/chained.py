"""Fitting the chain to a schema's training fields."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._chain.chain import Chain
from .._chain.faults import find_faults
from .._chain.fitting import Task
from .._chain.mean.predictors import Predictor, tabulate
from .._chain.training import TrainingSet
from .._data.schema import Schema
from .._estimator.inputs import check_values
from .._gaussian.support import Support
from .._geometry.layout import arrange
from .._geometry.metric import embed
from .._model.anomalies import warn_if_unrelated
from .._model.batch import Batch
from .._model.disk import Scratch
from .._model.tiles import Tiles
from .._transport.estimator import MultiScaleTransportMap
from .._utils.cluster import Team
from .._utils.parallel import Progress, chunks
from .._utils.typing import Array
from .._utils.validation import warn
from .downscaling import Downscaling
from .faults import warn_of_faults
from .marginals import Marginal, choose
from .orders import find_orders

_CHECKED_VALUES = 2**25


def fit_chain(
    template: MultiScaleTransportMap,
    schema: Schema,
    batch: Batch,
    fine: list[Tiles],
    marginal: Marginal,
    regressor: BaseEstimator | None,
    scratch: Scratch,
) -> Downscaling:
    """Learn from a batch, whose record is used up, and its `fine` values."""
    for values in batch.record:
        check_values(values)
    for target, y in zip(schema.targets, fine, strict=True):
        _check(y, partial(check_values, subject=f"The target {target.label!r}"))
    chosen = choose(marginal, template.marginal, schema, batch.record, fine)
    roots, supports = (list(map(Support.of, side)) for side in chosen)
    metric, locations = schema.targets[0].metric or template.metric, schema.targets[0].locations
    cells = reduce(np.union1d, [target.columns for target in schema.targets])
    *grids, points = embed([*(p.points for p in schema.predictors), locations[cells]], metric)
    predictors, months = [], batch.months[batch.rows]
    for i, (variable, support) in enumerate(zip(schema.predictors, roots, strict=True)):
        if root := support.is_amount and support.low >= 0:
            support.check(batch.coarse(i), f"in the predictor {variable.label!r}")
        predictors.append(Predictor.fit(variable.label, grids[i], root, batch.coarse(i), months))
    steps = batch.steps if schema.clock else np.arange(len(batch))
    coarse = tabulate(predictors, batch), grids, [p.std for p in predictors], schema.lags
    batch.record.clear()
    timing, tasks, team = (steps, batch.series, schema.days), [], _team(template.n_jobs, scratch)
    for target, support, y in zip(schema.targets, supports, fine, strict=True):
        _check(y, partial(support.check, where=f"in {target.label!r}"))
        estimator = clone(template).set_params(
            locations=target.points, metric=metric, marginal="continuous"
        )
        at = np.searchsorted(cells, target.columns)
        training = TrainingSet(*coarse, *timing, y, points[at], support, team=team, scratch=scratch)
        shown = template.verbose and scratch.folder is not None
        with Progress(shown, f"Checking {target.label}", total=len(at)) as progress:
            rows, columns = find_faults(replace(training, progress=progress))
        if len(rows):
            warn_of_faults(target, y, batch.stamps, rows, columns)
            training = replace(training, fine=y.without(rows, columns))
        tasks.append(Task(target.label, training, at, estimator))
    order = arrange([locations[cells]], metric, template.n_jobs)[0].order
    constraints = find_orders(schema.targets, fine, [task.cells for task in tasks])
    chain = Chain.fit(predictors, tasks, order, regressor)
    if template.verbose and (lines := chain.held_out()):
        print(*lines, sep="\n")
    if schema.clock is not None and len(batch) >= 60:
        warn_if_unrelated(max(target.explained for target in chain.targets))
    return Downscaling(schema, chain, [*constraints])


def _check(record: Tiles, check: Callable[[Array], None]) -> None:
    """Apply a check of the values' range. Only a refusal needs more than their extremes."""
    try:
        return check(record.summary.extremes)
    except ValueError:
        pass
    # The refusal says where the first bad value is, so it gets whole fields.
    for rows in chunks(record.shape[0], _CHECKED_VALUES // record.shape[1]):
        try:
            check(record.read(rows=rows))
        except ValueError as error:
            whole = rows == slice(0, record.shape[0])
            where = f"Among fields {rows.start:,} to {rows.stop - 1:,}: " * (not whole)
            raise ValueError(f"{where}{error}") from None


def _team(n_jobs: int | None, scratch: Scratch) -> Team:
    """Return any cluster, unless its workers cannot read the temporary files."""
    team = Team(n_jobs)
    if scratch.folder is None or team.sees(scratch.folder):
        return team
    warn(
        f"The cluster's workers cannot read {scratch.folder.parent}, so this machine does the fit. "
        "Set the environment variable TMPDIR to a folder that they share."
    )
    return Team(n_jobs, remote=False)
