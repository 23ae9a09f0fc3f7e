"""The guess against finite differences, dense formulas and refits."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmsbtm._chain.config import ChainConfig
from skmsbtm._chain.mean import process
from skmsbtm._chain.mean.anchors import interpolation, place
from skmsbtm._chain.mean.features import Term
from skmsbtm._chain.mean.importances import importances
from skmsbtm._chain.mean.predictors import Predictor, tabulate
from skmsbtm._chain.mean.process import LocalProcesses
from skmsbtm._chain.mean.ridge import regress
from skmsbtm._chain.mean.tuning import averaged, inverse, tuning_set
from skmsbtm._chain.training import TrainingSet
from skmsbtm._gaussian.support import Support
from skmsbtm._model.batch import Batch
from skmsbtm._model.tiles import TilesInMemory
from skmsbtm._utils.parallel import Progress, chunks
from skmsbtm.datasets import make_weather
from tests import naive
from tests.fields import grid
from tests.weather import fit


def training_set(points, n=30):
    rng = np.random.default_rng(0)
    grids, record = [grid(3), grid(2)], [rng.normal(size=(n, 9)), rng.normal(size=(n, 4))]
    inputs = replace(Batch.of_rows(record, (-1, 0)), season=rng.normal(size=(n, 4)))
    predictors = [
        Predictor.fit("X", g, False, x, inputs.months) for g, x in zip(grids, record, strict=True)
    ]
    y = record[0][:, :5] + np.sin(record[1][:, :1]) + 0.3 * rng.normal(size=(n, 5))
    return TrainingSet(
        tabulate(predictors, inputs),
        grids,
        [p.std for p in predictors],
        (-1, 0),
        inputs.steps,
        inputs.series,
        1.0,
        TilesInMemory(y),
        points,
        Support(),
        ChainConfig(harmonic_years=(0, 0)),
    ), y


@pytest.mark.parametrize("panel", [64, 11])
def test_gradient_matches_finite_differences(panel, monkeypatch):
    monkeypatch.setattr("skmsbtm._chain.mean.tuning._PANEL", panel)
    given, y = training_set(grid(5, 1))
    y[[3, 9], [0, 2]] = np.nan
    anchors = place(given.grids, given.points, given.config)
    objective = tuning_set(given, anchors, lambda cells, rows: y[:, cells][rows])
    assert 1 < len(np.unique(objective.blocks)) < 30
    x = 0.3 * np.random.default_rng(1).normal(size=len(objective.each("penalty")))
    differences = [objective(x + h)[0] - objective(x - h)[0] for h in 1e-5 * np.eye(len(x))]
    assert_allclose(objective(x)[1], np.divide(differences, 2e-5), atol=1e-5)


def test_prediction_is_the_dense_gaussian_process(monkeypatch):
    given, y = training_set(points := 0.5 + 0.01 * grid(5, 1), 40)
    train, kernels = given.take(np.arange(30)), []
    monkeypatch.setattr(process, "averaged", lambda *a: kernels.append(averaged(*a)) or kernels[0])
    model, _ = LocalProcesses.fit(
        train, lambda c, r=np.s_[:]: y[:30, c][r], [Progress(), Progress()]
    )
    (kernel,), (anchor,) = kernels, model.anchors
    inputs = given.table.near(anchor.columns), given.table.season, anchor.distances
    linear, curved = kernel.linear.features(*inputs), kernel.nonlinear.features(*inputs)
    K = linear @ linear.T + kernel.amplitude * naive.matern32(curved, curved, 1) + 100
    weights = interpolation(anchor, given.grids, points)
    pooled = np.einsum("nvlk,vkc,vl->nc", inputs[0], weights, kernel.loadings)
    expected = pooled + K[:, :30] @ np.linalg.solve(K[:30, :30] + np.eye(30), (y - pooled)[:30])
    plain = np.einsum("nvlk,vkc,vl->nc", inputs[0], weights, kernel.plain_loadings)
    plain += (y - plain)[:30].mean(axis=0)
    assert 0.1 < kernel.plain_share < 0.5
    expected += kernel.plain_share * (plain - expected)
    assert_allclose(model.predict(given.table), expected, atol=1e-4)


@pytest.mark.parametrize("width", [3, 30, 60])
def test_held_out_guesses_are_those_of_refits(width):
    rng = np.random.default_rng(width)
    basis, y, folds = rng.normal(size=(40, width)), rng.normal(size=(40, 3)), chunks(40, 10)
    y[:20, 2] = np.nan

    def ridge(rows, cell):
        x = basis[rows]
        return np.linalg.solve(x.T @ x + np.eye(width), x.T @ y[rows, cell])

    weights, held_out = regress(basis, y, folds)
    assert_allclose(weights[:, 2], ridge(np.arange(20, 40), 2))
    assert_allclose(held_out[20:25, 2], basis[20:25] @ ridge(np.arange(25, 40), 2))
    for fold in folds:
        assert_allclose(held_out[fold, 0], basis[fold] @ ridge(np.delete(np.arange(40), fold), 0))


def test_a_few_gaps_count_for_nothing():
    rng = np.random.default_rng(0)
    basis, y = rng.normal(size=(200, 5)), rng.normal(size=(200, 2))
    y[::10, 0], x = np.nan, np.delete(basis, np.s_[::10], axis=0)
    expected = np.linalg.solve(x.T @ x + np.eye(5), x.T @ np.delete(y[:, 0], np.s_[::10]))
    assert_allclose(regress(basis, y, chunks(200, 25))[0][:, 0], expected, atol=1e-4)


@pytest.mark.parametrize(("side", "most"), [(8, 2048), (60, 12)])
def test_anchors_blend_without_seams(side, most):
    points = np.column_stack([np.linspace(0, 1, 4000), 0.5 + 0.4 * np.sin(np.linspace(0, 9, 4000))])
    anchors = place([grid(side)], points, ChainConfig(most_anchors=most))
    weights = np.zeros((len(anchors), 4000))
    for row, anchor in zip(weights, anchors, strict=True):
        row[anchor.cells] = anchor.blend
    assert len(anchors) > 8
    assert_allclose(weights.sum(axis=0), 1)
    assert np.abs(np.diff(weights)).max() < 0.02


def test_single_precision_changes_a_long_fit_by_far_less_than_its_error(monkeypatch):
    coarse, fine = make_weather(2600, coarse_shape=(3, 3), fine_shape=(3, 3), random_state=0)
    # This predictor wakes up in one year alone, which makes that year's fold nearly singular.
    coarse["woken"] = (coarse.psl - 101_500) * (coarse.time.dt.year == 2003)
    coarse["woken"].attrs = {}
    days, results = {"time": slice(700, 800)}, []
    for least in (2500, 10**6):
        monkeypatch.setattr("skmsbtm._chain.mean.ridge._SINGLE_FIELDS", least)
        model = fit(coarse, fine[["tasmax"]])
        results.append((model.predict(coarse[days]), model.log_density(coarse[days], fine[days])))
    (single, first), (double, second) = results
    assert 0 < abs(single - double).tasmax.max() < 0.02 * (double - fine).tasmax.std()
    assert first.mean().item() == pytest.approx(second.mean().item(), abs=0.02)


def test_a_lone_station_is_not_overfitted(monkeypatch):
    X, y = make_weather(360, coarse_shape=(3, 3), fine_shape=(4, 4), n_predictors=8, random_state=0)
    y = y.tasmax.stack(station=["lat", "lon"]).reset_index("station")

    def error():
        stations = (y[:, [i]] for i in range(0, 16, 3))
        return sum(((fit(X, own[::3]).predict(X) - own)[1::3] ** 2).mean() for own in stations)

    cautious = error()
    bold = partial(TrainingSet, config=ChainConfig(enough_cells=1))
    monkeypatch.setattr("skmsbtm._downscaling.chained.TrainingSet", bold)
    assert cautious < 0.9 * error()


def test_a_basis_that_swamps_the_noise_can_be_solved():
    x = np.random.default_rng(0).normal(size=(500, 3))
    basis = 1e8 * x @ np.random.default_rng(1).normal(size=(3, 40))
    assert_allclose(regress(basis, x, chunks(500, 100))[1], x, atol=1e-6)


def test_features_have_the_products_of_means_and_patterns():
    rng = np.random.default_rng(0)
    near, season, distances = (
        rng.normal(size=(9, 2, 3, 4)),
        rng.normal(size=(9, 2)),
        rng.random((2, 4)),
    )
    term = Term(rng.random((2, 2, 3)), 1.3, 0.7)
    weights = (
        np.exp(-1.3 * distances)[:, None] / np.exp(-1.3 * distances).sum(axis=1)[:, None, None]
    )
    mean = (weights * near).sum(axis=3)
    pattern = np.sqrt(weights) * (near - mean[..., None]) * term.relevance[1, ..., None]
    x = np.hstack(
        [part.reshape(9, -1) for part in (mean * term.relevance[0], pattern, 0.7 * season)]
    )
    features = term.features(near, season, distances)
    assert_allclose(features @ features.T, x @ x.T)


def test_the_inverse_by_panels_reads_one_triangle():
    x = np.random.default_rng(0).normal(size=(150, 40))
    matrix = x @ x.T + np.eye(150)
    assert_allclose(inverse(np.tril(matrix)), np.linalg.inv(matrix), atol=1e-9)


@pytest.mark.parametrize("shape", [(5, 1), (12, 12)])
def test_importances_are_those_of_whole_predictions(shape):
    given, _ = training_set(grid(5, 1), 140)
    points = grid(*shape) / shape[1]
    y = given.table.values[:, :13] @ np.random.default_rng(0).normal(size=(13, len(points)))
    given = replace(given, points=points, fine=TilesInMemory(y := np.tanh(y, dtype=float)))
    model, _ = LocalProcesses.fit(given, lambda c, r=np.s_[:]: y[:, c][r], [Progress(), Progress()])
    assert any(x is not None for x in model.loadings) == (len(points) > 5)
    expected = importances(SimpleNamespace(predict=model.predict), given.table)
    assert_allclose(importances(model, given.table), expected, rtol=1e-6)
