"""Fitting the chain to a schema's training fields."""

from functools import reduce

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._chain.chain import Chain
from .._chain.faults import find_faults
from .._chain.mean.predictors import Predictor, tabulate
from .._chain.target import Task
from .._chain.training import TrainingSet
from .._data.schema import Schema
from .._estimator.inputs import check_values
from .._gaussian.support import Support
from .._geometry.layout import arrange
from .._geometry.metric import embed
from .._model.anomalies import warn_if_unrelated
from .._model.batch import Batch, TilesInMemory
from .._transport.estimator import MultiScaleTransportMap
from .downscaling import Downscaling
from .faults import warn_of_faults
from .marginals import Marginal, choose
from .orders import find_orders


def fit_chain(
    template: MultiScaleTransportMap,
    schema: Schema,
    batch: Batch,
    marginal: Marginal,
    regressor: BaseEstimator | None,
) -> Downscaling:
    """Learn from a batch, whose fine values are used up."""
    for values in (*batch.record, *batch.fine):
        check_values(values)
    chosen = choose(marginal, template.marginal, schema, batch.record, batch.fine)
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
    timing, tasks = (steps, batch.series, schema.days), []
    for i, (target, support) in enumerate(zip(schema.targets, supports, strict=True)):
        support.check(batch.fine[i], f"in {target.label!r}")
        estimator = clone(template).set_params(
            locations=target.points, metric=metric, marginal="continuous"
        )
        at = np.searchsorted(cells, target.columns)
        training = TrainingSet(*coarse, *timing, TilesInMemory(batch.fine[i]), points[at], support)
        rows, columns = find_faults(training)
        if len(rows):
            warn_of_faults(target, batch.fine[i], batch.stamps, rows, columns)
            training = training.without(rows, columns)
        tasks.append(Task(target.label, training, at, estimator))
    order = arrange([locations[cells]], metric, template.n_jobs)[0].order
    constraints = find_orders(schema.targets, batch.fine, [task.cells for task in tasks])
    del values, training, batch.fine[:]  # Only the tasks hold them now.
    chain = Chain.fit(predictors, tasks, order, regressor)
    if template.verbose and (lines := chain.held_out()):
        print(*lines, sep="\n")
    if schema.clock is not None and len(batch) >= 60:
        warn_if_unrelated(max(target.explained for target in chain.targets))
    return Downscaling(schema, chain, [*constraints])
