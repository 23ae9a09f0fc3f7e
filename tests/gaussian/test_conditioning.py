"""Conditioning by kriging, against dense formulas and rejection sampling."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from scipy.spatial.distance import cdist

from skmsbtm._gaussian import censoring
from skmsbtm._gaussian.conditioning import Gaussian, Window, windows_in_time
from skmsbtm._gaussian.observations import Observations
from skmsbtm._gaussian.roughness import Roughness
from skmsbtm._gaussian.stacked import WINDOW

SIZE = 12


def factor(reach, size=SIZE):
    points = np.random.default_rng(0).random((size, 2))
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / reach))
    return sparse.csr_array(np.tril(np.linalg.inv(root)))


@pytest.fixture(scope="module")
def gaussian():
    """Two variables, whose large scales are more closely tied, and persist for longer."""
    ties = np.array([[[1, 0.7], [0.7, 1]], [[1, -0.3], [-0.3, 1]]])
    decays = np.array([[0.8], [0.4]]) ** np.arange(WINDOW)
    covariances = ties[..., None] * decays[:, None, None]
    return Gaussian([factor(0.8), factor(0.4)], 1 * (np.arange(SIZE) > 3), covariances)


def dense(gaussian, steps=1):
    """The covariance of (step, variable, rank)."""
    lags = np.abs(np.arange(steps)[:, None] - np.arange(steps))
    white = np.einsum(
        "rvwst,rq->svrtwq", gaussian.covariances[gaussian.levels][..., lags], np.eye(SIZE)
    )
    root = np.linalg.inv(linalg.block_diag(*[u.toarray() for u in gaussian.factors] * steps))
    return root @ white.reshape(root.shape) @ root.T


def observed(values, censored=0, variances=0.0):
    tables = (np.broadcast_to(x, values.shape).copy() for x in (np.int8(censored), variances))
    return Observations(np.arange(values.shape[1]), values, *tables)


def keys(fields, members):
    return np.moveaxis(np.indices((fields, members), np.uint64), 0, -1)


def kriged(covariance, values, variances=0.0):
    known = ~np.isnan(values)
    weights = np.linalg.solve(
        covariance[np.ix_(known, known)] + variances * np.eye(known.sum()), covariance[known]
    )
    return values[known] @ weights, covariance - covariance[:, known] @ weights


def free(gaussian, count):
    root = np.linalg.cholesky(dense(gaussian))
    return np.random.default_rng(1).standard_normal((1, count, 2 * SIZE)) @ root.T


def gappy(shape, share):
    rng = np.random.default_rng(2)
    return np.where(rng.random(shape) < share, rng.standard_normal(shape), np.nan)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_each_field_is_kriged_from_its_own_cells_of_both_variables(gaussian, share):
    values, draws = gappy((40, 2 * SIZE), share), np.zeros((40, 1, 2 * SIZE))
    gaussian.condition(draws, observed(values), keys(40, 1))
    assert_allclose(draws[:, 0], [kriged(dense(gaussian), row)[0] for row in values], atol=5e-3)


@pytest.mark.parametrize("variance", [0.0, 0.3])
def test_draws_have_the_dense_mean_and_covariance(gaussian, variance):
    values, draws = gappy((1, 2 * SIZE), 0.3), free(gaussian, 6000)
    gaussian.condition(draws, observed(values, 0, variance), keys(1, 6000))
    mean, covariance = kriged(dense(gaussian), values[0], variance)
    assert_allclose(draws[0].mean(axis=0), mean, atol=0.04)
    assert_allclose(np.cov(draws[0].T), covariance, atol=0.05)


@pytest.mark.parametrize("variance", [0.0, 0.3])
@pytest.mark.parametrize("few", [0, 100], ids=["precision", "covariance"])
def test_a_window_is_kriged_in_space_and_time(gaussian, monkeypatch, few, variance):
    monkeypatch.setattr(Gaussian, "few", few)
    values, draws = gappy((WINDOW, 2 * SIZE), 0.4), np.zeros((WINDOW, 2, 2 * SIZE))
    values[10:17] = np.nan
    windows = [Window(np.arange(WINDOW), np.arange(WINDOW), np.ones(WINDOW))]
    seen = observed(values, 0, variance)
    gaussian.condition(draws, seen, keys(WINDOW, 2), windows=windows, antithetic=True)
    expected = kriged(dense(gaussian, WINDOW), values.ravel(), variance)[0]
    assert_allclose(draws.mean(axis=1).ravel(), expected, atol=0.01)


@pytest.mark.parametrize("start", [-40, -8, 3])
def test_fading_windows_fill_a_week_as_the_whole_record_would(gaussian, start):
    covariance, rows = dense(gaussian, WINDOW), np.arange(WINDOW)
    truth = np.linalg.cholesky(covariance) @ np.random.default_rng(3).standard_normal(
        len(covariance)
    )
    values, draws = truth.reshape(WINDOW, -1), np.zeros((WINDOW, 1, 2 * SIZE))
    values[12:19, [0, 5, 20]] = np.nan
    windows = windows_in_time(0 * rows, start + rows, np.isfinite(values), rows, WINDOW, 16)
    gaussian.condition(draws, observed(values), keys(WINDOW, 1), windows=windows)
    assert_allclose(draws.ravel(), kriged(covariance, values.ravel())[0], atol=0.03)


@pytest.mark.parametrize("overlap", [2, 8, 16])
def test_every_wanted_field_gets_weights_that_sum_to_one(overlap):
    steps, wanted, total = np.arange(-70, 90), np.arange(40, 103), np.zeros(160)
    for window in windows_in_time(0 * steps, steps, steps[:, None] % 2, wanted, WINDOW, overlap):
        total[window.fields] += window.weights
    assert_array_equal(total[wanted], 1)


def test_windows_keep_sequences_apart_and_skip_those_that_never_change():
    series, steps = np.divmod(np.arange(200), 100)
    known = np.ones((200, 2), bool)
    known[150, 0] = False
    windows = windows_in_time(series, steps, known, np.arange(200), WINDOW, 16)
    assert [(w.fields[0], w.fields[-1]) for w in windows] == [(132, 163), (148, 179)]
    assert_array_equal(windows[0].weights[16:] + windows[1].weights[:16], 1)


@pytest.mark.parametrize(("few", "variance"), [(256, 0.0), (256, 0.2), (0, 0.0)])
def test_censored_values_agree_with_rejection_sampling(gaussian, monkeypatch, few, variance):
    monkeypatch.setattr(censoring, "_FEW", few)
    values, censored = np.full((1, 2 * SIZE), np.nan), np.zeros(2 * SIZE, np.int8)
    at, censored[[1, 4, 7, 9]] = [1, 4, 7, 9, 11], [-1, -1, -1, 1]
    values[0, at] = [-0.3, 0.2, -0.5, -1.0, -0.2]
    if few:  # Then the other variable informs them too.
        values[0, SIZE + 1] = 1.0
    draws = free(gaussian, 3000)
    gaussian.condition(draws, observed(values, censored, variance), keys(1, 3000))
    moments = kriged(dense(gaussian), np.where(censored, np.nan, values[0]), variance)
    rng = np.random.default_rng(4)
    trials = rng.multivariate_normal(*moments, 200_000, method="eigh", check_valid="ignore")
    readings = trials + np.sqrt(variance) * rng.standard_normal(trials.shape)
    kept = trials[(censored * (readings - np.nan_to_num(values)) >= 0).all(axis=1)]
    assert len(kept) > 3000
    assert_allclose(draws[0].mean(axis=0), kept.mean(axis=0), atol=0.06)
    assert_allclose(np.cov(draws[0].T), np.cov(kept.T), atol=0.08)


def test_a_draw_depends_on_no_other_field_or_member(gaussian):
    values = gappy((9, 2 * SIZE), 0.5)
    seen, start = observed(values, -(values < 0).astype(int)), free(gaussian, 63).reshape(9, 7, -1)
    whole, part = start.copy(), start[4:6, 2:5].copy()
    gaussian.condition(whole, seen, keys(9, 7), n_jobs=2)
    gaussian.condition(part, seen.take([4, 5]), keys(9, 7)[4:6, 2:5])
    assert_array_equal(part, whole[4:6, 2:5])


def test_known_neighbors_tell_a_rough_field_from_a_smooth_one():
    matrix, rng = factor(0.5, 80), np.random.default_rng(5)
    root, roughness, known = (
        np.linalg.inv(matrix.toarray()),
        Roughness(matrix),
        np.arange(80) % 8 > 0,
    )
    normal, seen = root @ rng.standard_normal((80, 4000)), np.ones((80, 4000), bool)
    assert roughness.kurtosis(normal, seen) < 0.1
    # Variances of 1/4 and 7/4, half each, have the kurtosis 3·(1 + 9/16).
    kurtosis = roughness.kurtosis(normal * np.sqrt(np.tile([0.25, 1.75], 2000)), seen)
    assert kurtosis == pytest.approx(27 / 16, abs=0.15)
    model, ratios = Gaussian.of(matrix), []
    for size in 0.5, 2:
        values = np.where(known, size * normal[:, 0], np.nan)[None]
        plain, adapted = np.array([normal.T[None, :500]] * 2)
        model.condition(plain, observed(values), keys(1, 500))
        replace(model, kurtosis=[kurtosis]).condition(adapted, observed(values), keys(1, 500))
        assert_allclose(adapted[0][:, known], np.tile(values[:, known], (500, 1)), atol=1e-6)
        ratios.append(np.mean(adapted[0].std(axis=0)[~known] / plain[0].std(axis=0)[~known]))
    assert ratios[0] < 0.9
    assert ratios[1] == pytest.approx(2, rel=0.15)
