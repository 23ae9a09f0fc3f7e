"""The simple methods that an evaluation sets a two-scale model beside."""

from typing import cast

import numpy as np

from .._chain.baselines import RidgeProblem
from .._chain.mean.predictors import Predictor, tabulate
from .._chain.training import TrainingSet
from .._estimator.base import MultiScaleEstimator
from .._gaussian.excess import spreading
from .._gaussian.support import Support
from .._geometry.metric import embed
from .._model.batch import Batch
from .._model.contracts import RIDGE, Baselines
from .._model.tiles import TilesInMemory
from .._utils.cluster import Team
from .._utils.fitted import state_of
from .._utils.typing import Array

_MEMBERS = 50  # the most training fields in a baseline's ensemble


def scale_supports(estimator: MultiScaleEstimator) -> list[Support]:
    """Return the values that each of two scales can take. Only the map knows bounds."""
    scales = getattr(state_of(estimator), "scales", ())
    return [s.warp.support if s.warp else Support() for s in scales] or [Support()] * 2


def two_scale_baselines(
    estimator: MultiScaleEstimator, training: Array, same_units: bool
) -> Baselines:
    """Fit them to the estimator's training fields.

    They are climatology, a ridge regression, and interpolation plus each training residual, whose
    mean is the mean bias.
    """
    grid, points = embed(cast(list[Array], estimator.locations), estimator.metric)
    coarse, fine = scale_supports(estimator)
    X, y = np.hsplit(training, [len(grid)])
    known, rng = Batch.of_rows([X]), np.random.default_rng(0)
    predictors = [Predictor.fit("X", grid, coarse.is_amount, X, known.months).unclipped()]
    inputs = (
        tabulate(predictors, known),
        [grid],
        [predictors[0].std],
        (0,),
        known.steps,
        known.series,
        np.inf,
    )
    tiles = TilesInMemory(np.nan_to_num(y))
    team = Team(estimator.n_jobs, remote=False)
    ridge = RidgeProblem(TrainingSet(*inputs, tiles, points, fine, team=team)).fit()
    normal, weights = np.ma.masked_invalid(training).mean(axis=0).filled(0), spreading(grid, points)
    X, y = np.hsplit(np.where(np.isnan(training), normal, training), [len(grid)])

    def interpolate(X: Array) -> Array:
        return (weights @ np.where(np.isnan(X), normal[: len(grid)], X).T).T

    if not same_units:  # Such as a flux on one side, and millimetres on the other.
        weights *= y.std(axis=0).mean() / (interpolate(X).std(axis=0).mean() or 1)
    members, residuals = np.random.default_rng(0).permutation(len(y))[:_MEMBERS], y - interpolate(X)
    fields, residuals = (
        y[members],
        residuals[members] + residuals.mean(0) - residuals[members].mean(0),
    )

    def ensembles(batch: Batch) -> list[dict[str, Array]]:
        interpolated = (interpolate(batch.coarse(0))[:, None] + residuals).clip(fine.low, fine.high)
        found = {"interpolation + mean bias": interpolated}
        found["climatology"] = np.broadcast_to(fields, interpolated.shape)
        return [found | {RIDGE: ridge.ensemble(tabulate(predictors, batch), rng)}]

    return ensembles
