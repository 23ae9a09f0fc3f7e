"""One fine variable's links."""

import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._model.anomalies import anomalies
from .._transport.estimator import MultiScaleTransportMap
from .._utils.cluster import Team
from .._utils.parallel import Progress, chunks, single_blas, spread_over
from .._utils.parts import Part, stored
from .._utils.typing import Array
from .baselines import Climatology, Ridge, RidgeProblem
from .link import Conditions, Margin, SpatialModel, Values
from .margins.choice import fit_margin
from .mean.model import MeanModel
from .mean.predictors import Table
from .skill import Skill
from .spatial.transport import TransportLink, informative_fields
from .stacking import Stacking
from .temporal.dependence import LEVELS, References
from .temporal.steps import Trial
from .training import TrainingSet

_BATCH_VALUES = 2**21
_BATCH_FIELDS = 1024


@dataclass
class Target(Part, name="target"):
    """A mean model, a margin and a spatial model, with the baselines that they have to beat."""

    name: str = stored("text")
    mean_model: MeanModel = stored("mean_model")
    margin: Margin = stored("normal_margin|censored_margin")
    spatial: SpatialModel = stored("transport_link")
    cells: Array = stored("int[cells]")  # among those of all targets
    climatology: Climatology = stored("climatology")
    ridge: Ridge = stored("ridge")
    explained: float = stored("float")  # of the anomalies' variance, by the held-out guess
    stacking: Stacking | None = stored("stacking?", None)
    skill: Skill | None = stored("skill?", None)

    def conditions(self, table: Table, n_jobs: int | None = 1) -> Conditions:
        """Guess new fields."""
        centre, seasonal, widening = self.mean_model.conditions(table, n_jobs)
        if self.stacking is not None:
            shares, widening = self.stacking.on(table.season)
            if shares.any():
                centre += shares[:, None] * (self.ridge.centre(table) - centre)
        if table.excess is not None:
            centre += (self.mean_model.spill @ table.excess.T).T
        return Conditions(centre, seasonal, widening)

    def forward(self, y: Array, given: Conditions) -> tuple[Values, Array]:
        """Map fine fields to the map's reference values."""
        x, total = Values(y, np.zeros(y.shape, np.int8)), np.zeros(y.shape)
        for link in (self.mean_model, self.margin, self.spatial):
            x, log_jacobian = link.forward(x, given)
            total += log_jacobian
        return x, total

    def inverse(self, values: Array, given: Conditions) -> Array:
        """Map reference values, as (fields, members, cells), to fine fields."""
        for link in (self.spatial, self.margin, self.mean_model):
            values = link.inverse(values, given)
        return values

    def quantiles(self, scores: Array, given: Conditions) -> Array:
        """Return each cell's quantiles at some normal scores, as (fields, scores, cells)."""
        values = np.broadcast_to(scores[:, None], (len(given.centre), len(scores), len(self.cells)))
        return self.mean_model.inverse(self.margin.inverse(values, given), given)


class Task(NamedTuple):
    """A target that is yet to be fitted."""

    name: str
    training: TrainingSet
    cells: Array
    estimator: MultiScaleTransportMap  # unfitted, with the cells' locations


@single_blas
def fit_target(
    task: Task, order: Array, regressor: BaseEstimator | None, team: Team, progress: Progress
) -> tuple[Target, References, Trial | None]:
    """Fit one target's links, each to what the one before leaves."""
    name, training, cells, estimator = task
    n, config = len(training.steps), training.config
    if len(present := np.flatnonzero(~np.isnan(training.fine.read()).all(axis=1))) < n:
        training = training.take(present)
    mean_model, given = MeanModel.fit(training, regressor, team, progress)
    problem, stacking = RidgeProblem(training), None
    if regressor is None:  # A user's regressor is taken as it is.
        stacking = Stacking.fit(training, problem, given.centre, mean_model.std)
    y, ranks = training.fine.read(), np.flatnonzero(np.isin(order, cells))
    ordered = np.searchsorted(cells, order[ranks])
    bare = replace(mean_model, model=cast(Any, None))  # Later links have no use for its weights.
    steps = [
        partial(_fit_later_links, training, bare, given, estimator, ordered, progress),
        partial(problem.fit, estimator.n_jobs),
        partial(Skill.fit, training, bare.std, given, problem),
    ]
    (margin, spatial), ridge, skill = team.map(operator.call, steps)
    climatology = Climatology.fit(y, training.table.season, training.support.values(bare.mean))
    explained = _explained(bare, y, given.centre, training.table.season)
    target = Target(
        name, mean_model, margin, spatial, cells, climatology, ridge, explained, stacking, skill
    )
    values, signal = np.full((2, n, min(3**LEVELS - 1, len(order))), np.nan, np.float32)
    if len(ranks := ranks[ranks < values.shape[1]]):
        # The last fields are enough, if a large grid would make all of them slow.
        rows = np.arange(len(y))[
            -max(config.reference_values // len(cells), config.reference_fields) :
        ]
        where = np.ix_(present[rows], ranks)
        values[where], signal[where] = _references(
            target, training, given, rows, ordered[: len(ranks)], team
        )
    return target, References(values, signal), Trial.of(training, given)


def _fit_later_links(
    training: TrainingSet,
    mean_model: MeanModel,
    given: Conditions,
    template: MultiScaleTransportMap,
    order: Array,
    progress: Progress,
) -> tuple[Margin, SpatialModel]:
    margin, y = fit_margin(training, mean_model.std, given), training.fine.read()
    rows = spread_over(len(y), 2000)
    seen = (~np.isnan(y[rows])).mean(axis=1)
    parts = chunks(len(rows), _BATCH_VALUES // y.shape[1])
    information = np.concatenate([margin.information(given.take(rows[part])) for part in parts])
    rows = rows[informative_fields(seen * information, y.shape[1], training.config)]
    scores = _scores(mean_model, margin, y[rows], given.take(rows))
    estimator = clone(template).set_params(verbose=0)
    spatial = TransportLink.fit(estimator, scores, order, training.config, progress)
    estimator.verbose = template.verbose
    return margin, spatial


def _explained(mean_model: MeanModel, y: Array, centre: Array, season: Array) -> float:
    cells = spread_over(y.shape[1], 200)
    values, std = mean_model.support.root(y[:, cells]), mean_model.std[cells]
    total = ((anomalies(values, season) / std) ** 2).sum()
    errors = anomalies(values - centre[:, cells], season) / std
    return float(1 - (errors**2).sum() / total) if total > 1e-9 else 1.0


def _references(
    target: Target, training: TrainingSet, given: Conditions, rows: Array, cells: Array, team: Team
) -> References:
    """Map some training fields' first `cells` through the links."""
    y, parts = training.fine.read(), []
    for part in chunks(len(rows), _BATCH_VALUES // y.shape[1]):
        conditions = given.take(rows[part])
        values, censored = _scores(target.mean_model, target.margin, y[rows[part]], conditions)
        parts.append((values[:, cells], censored[:, cells], target.margin.information(conditions)))
    values, censored, information = map(np.concatenate, zip(*parts, strict=True))

    def completed(turn: int, fields: Array) -> Array:
        steps = [
            partial(target.spatial.references, Values(values[at], censored[at]), [turn, at[0]])
            for at in (fields[part] for part in chunks(len(fields), _BATCH_FIELDS))
        ]
        return np.concatenate(team.map(operator.call, steps))

    first, signal = completed(0, np.arange(len(values))), np.ones(values.shape)
    first[np.isnan(values)] = np.nan
    if censored.any():
        # What two completions share comes from the data. It is more on days that promise rain.
        again = spread_over(len(values), training.config.reference_fields)
        once, twice, weight = first[again], completed(1, again), np.sqrt(information)
        level = np.log(np.arange(len(cells)) + 1.5) // np.log(3)
        for these in level == np.unique(level)[:, None]:
            seen = these & ~np.isnan(once)
            shared = np.corrcoef(once[seen], twice[seen])[0, 1]
            signal[:, these] = np.clip(shared * weight / (weight.mean() or 1), 0, 1)[:, None]
    return References(first, signal)


def _scores(mean_model: MeanModel, margin: Margin, y: Array, given: Conditions) -> Values:
    departures = mean_model.forward(Values(y, np.zeros(y.shape, np.int8)), given)[0]
    return margin.forward(departures, given)[0]
