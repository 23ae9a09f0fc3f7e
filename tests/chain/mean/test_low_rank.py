"""Low-rank weights, baselines and bases, against refits and against their full forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmsbtm._chain.baselines import Climatology, RidgeProblem
from skmsbtm._chain.config import ChainConfig
from skmsbtm._chain.mean.low_rank import Components, principal_components
from skmsbtm._chain.mean.model import MeanModel
from skmsbtm._utils.parallel import Progress, chunks
from tests.chain.sets import training_of


def record(n, cells):
    """Four predictors, whose effects vary smoothly along a line."""
    rng, place = np.random.default_rng(0), np.linspace(0, 1, cells)
    x, patterns = rng.normal(size=(n, 4)), np.cos(np.outer(np.arange(5), 3 * place))
    mean = np.c_[x, np.abs(x[:, 0])] @ patterns
    return x, mean + 0.5 * rng.normal(size=mean.shape), mean


def test_loadings_and_held_out_guesses_are_those_of_refits():
    rng, folds = np.random.default_rng(0), chunks(40, 10)
    observed, guessed, y = rng.normal(size=(3, 40, 3)).astype(np.float32).astype(float)
    y[5:22, 1] = np.nan
    loadings, held_out = Components.of(observed, guessed, 0.3, folds).regress(y, folds)
    z, h = (np.c_[x, np.full(40, 10)] for x in (observed, guessed))

    def refit(cell, fold):
        rows = np.setdiff1d(np.flatnonzero(~np.isnan(y[:, cell])), np.arange(40)[fold])
        return np.linalg.solve(z[rows].T @ z[rows] + 0.3 * np.eye(4), z[rows].T @ y[rows, cell])

    for cell in range(3):
        assert_allclose(loadings[:, cell], refit(cell, np.s_[:0]))
        for fold in folds:
            assert_allclose(held_out[fold, cell], h[fold] @ refit(cell, fold))


def test_components_are_those_of_the_singular_value_decomposition_also_with_gaps():
    y = record(200, 60)[1]
    u, s, _ = np.linalg.svd(y / np.sqrt(60), full_matrices=False)
    weights, series, noise = principal_components(y, np.ones(60), 5)
    assert_allclose(np.abs(series[:, ::-1]), np.abs(u * s)[:, :5], atol=1e-9)
    assert_allclose(y @ weights, series, atol=1e-9)
    assert noise == pytest.approx((s[5:] ** 2).sum() / 200)
    y[np.random.default_rng(1).random(y.shape) < 0.15] = np.nan
    filled = principal_components(y, np.ones(60), 5)[1]
    assert np.linalg.lstsq(filled, series)[1].sum() < 0.002 * (series**2).sum()


def test_reduced_weights_and_bases_guess_as_well_and_their_held_out_errors_are_honest(monkeypatch):
    x, y, _ = record(2000, 400)
    y[:600, 7] = np.nan
    whole, errors = training_of(x, y), []
    for rank, signal in (24, 0.3), (400, 0):
        monkeypatch.setattr("skmsbtm._chain.mean.solution._LEAST_SIGNAL", signal)
        training = replace(whole.take(np.arange(1000)), config=ChainConfig(rank=rank))
        model, given = MeanModel.fit(training, None, [Progress(), Progress()])
        assert (model.model.weights[0].shape[1] == 24) == (rank == 24)
        new = y[1000:] - model.conditions(whole.table.take(np.s_[1000:])).centre
        assert np.nanstd(y[:1000] - given.centre()) == pytest.approx(new.std(), rel=0.006)
        errors.append(np.array([new.std(), new[:, 7].std()]))
    assert (errors[0] < [1.002, 1.02] * errors[1]).all()


def test_a_reduced_ridge_regression_is_nearly_the_whole_one():
    x, y, mean = record(600, 200)
    training = training_of(np.c_[x, x @ np.ones((4, 5))], y)
    ridges = [
        RidgeProblem(replace(training, config=ChainConfig(ridge_rank=rank))).fit()
        for rank in (2, 100)
    ]
    assert ridges[0].weights.shape == (2, 200)
    assert ridges[1].components is None
    reduced, whole = (np.std(ridge.centre(training.table) - mean) for ridge in ridges)
    assert reduced == pytest.approx(whole, rel=0.01)


def test_a_packed_climatology_keeps_dry_days_and_amounts():
    rng = np.random.default_rng(0)
    rain = 20 * np.maximum(rng.normal(size=(30, 5000)), 0) ** 2
    training = training_of(rng.normal(size=(30, 1)), rain, marginal="nonnegative")
    climatology = Climatology.fit(training, np.ones(5000))
    assert climatology.fields.dtype == np.uint8
    found = np.sort(climatology.ensemble(training.table.take(np.s_[:1]))[0], axis=0)
    assert (found[np.sort(rain, axis=0) == 0] == 0).all()
    assert_allclose(np.sqrt(found), np.sqrt(np.sort(rain, axis=0)), atol=np.sqrt(rain.max()) / 500)
