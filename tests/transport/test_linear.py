"""The linear map, against dense Gaussian formulas."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist

from skmsbtm import Downscaler, MultiScaleTransportMap, load, plotting, save
from skmsbtm._gaussian.factor import Factor
from skmsbtm._gaussian.stationary import START, Stationary
from skmsbtm._utils.fitted import state_of
from tests.arrays import COARSE, FINE
from tests.fields import LOCATIONS, TEST, TRAIN, grid, simulate


@pytest.fixture(scope="module")
def model():
    return MultiScaleTransportMap(LOCATIONS, linear=True).fit(TRAIN)


def moments(model):
    """The mean and the covariance of the affine map `inverse_transform`."""
    mean = model.inverse_transform(np.zeros((1, model.n_features_in_)))[0]
    root = model.inverse_transform(np.eye(len(mean))) - mean
    return mean, root.T @ root


def test_density_and_draws_are_those_of_one_gaussian(model):
    mean, C = moments(model)
    assert_allclose(model.score_samples(TEST), stats.multivariate_normal(mean, C).logpdf(TEST))
    assert_allclose(model.score_locations(TEST).sum(axis=1), model.score_samples(TEST))
    assert_allclose(model.inverse_transform(model.transform(TEST)), TEST, atol=1e-10)
    assert_allclose(np.cov(model.sample(20_000, 0).T), C, atol=0.06)
    expected = mean[9:] + (TEST - mean)[:, :9] @ np.linalg.solve(C[:9, :9], C[:9, 9:])
    assert_allclose(model.predict_conditional(TEST[:, :9]), expected, atol=1e-9)


def test_all_neighbours_give_the_blend_of_two_covariances_and_its_evidence():
    points, X = grid(3), simulate([grid(3)], 12)
    model = MultiScaleTransportMap(points, linear=True).fit(X)
    theta = {key: np.exp(value) for key, value in model.theta_[0].items()}
    distance = cdist(points, points) / np.linalg.norm(np.ptp(points, axis=0))
    t = distance / theta["smooth_range"]
    K = theta["smooth"] * (1 + t + t * t / 3) * np.exp(-t) + theta["nugget"] * np.eye(9)
    K += theta["rough"] * np.exp(-distance / theta["rough_range"])
    margins = state_of(model).scales[0].standardization
    std = margins.restore(margins.std[:, None])[0]
    K *= np.outer(std, std)
    assert_allclose(moments(model)[1], (11 * np.cov(X.T) + 12 * K) / 23, atol=1e-5)
    # Under the conjugate prior, each value is multivariate t given the earlier ones.
    order, total = model.order_[0], 0.0
    contrasts, K = (np.linalg.svd(np.ones((1, 12)))[2][1:] @ X)[:, order], K[np.ix_(order, order)]
    for i in range(9):
        near, b = contrasts[:, :i], np.linalg.solve(K[:i, :i], K[:i, i])
        shape = np.eye(11) + near @ np.linalg.solve(12 * K[:i, :i], near.T)
        shape *= K[i, i] - b @ K[:i, i]
        total += stats.multivariate_t(near @ b, shape, 12).logpdf(contrasts[:, i])
    assert model.log_marginal_likelihood() == pytest.approx(total, abs=1e-3)


def test_stationary_gradient_matches_finite_differences():
    rng = np.random.default_rng(0)
    index = np.array([[-1, 4, 0, 1, 5], [5, 4, 2, 1, 6]])
    local = Stationary.at(rng.random((7, 2)), index, index >= 0, 2)
    values = rng.normal(size=(2, 5, 9))
    products = local.masked(values @ values.mT / 9, 0.0)
    steps = 1e-6 * np.eye(len(START))
    above, below = ([local.likelihood(x, products)[0] for x in START + s] for s in (steps, -steps))
    assert_allclose(local.likelihood(START, products)[1], np.subtract(above, below) / 2e-6, 1e-5)


def test_the_sampler_draws_gaps_and_censored_values_from_their_distribution():
    C = np.exp(-cdist(grid(2), grid(2)))
    index = np.array([[-1, -1, -1, 0], [0, -1, -1, 1], [0, 1, -1, 2], [0, 1, 2, 3]])
    U = np.linalg.inv(np.linalg.cholesky(C))
    factor = Factor.of(index, np.take_along_axis(U, index, axis=1))
    seen, censored = (
        np.tile([[np.nan, -0.5, 0.3, 1.0]], (6000, 1)),
        np.tile([0, -1, 1, 0], (6000, 1)),
    )
    rng = np.random.default_rng(0)
    drawn = factor.complete(seen, censored, rng, 20).T
    free = rng.multivariate_normal(C[3], C - np.outer(C[3], C[3]), 400_000)
    kept = free[(free[:, 1] <= -0.5) & (free[:, 2] >= 0.3)]
    assert_allclose(drawn.mean(axis=0), kept.mean(axis=0), atol=0.03)
    assert_allclose(np.cov(drawn.T), np.cov(kept.T), atol=0.03)


def test_gaps_masked_cells_and_constant_ones():
    X = simulate(LOCATIONS, 200, skew=0)
    holed = np.where(np.random.default_rng(0).random(X.shape) < 0.3, np.nan, X)
    whole, model = (MultiScaleTransportMap(LOCATIONS, linear=True).fit(x) for x in (X, holed))
    assert_allclose(moments(model)[1], moments(whole)[1], atol=0.3)
    new = simulate(LOCATIONS, 200, seed=1, skew=0)
    assert model.score(new) > whole.score(new) - 0.12 * 45
    terms = model.score_locations(holed)
    assert_array_equal(np.isnan(terms), np.isnan(holed))
    assert_array_equal(model.score_locations(holed[37:38]), terms[37:38])
    assert np.isfinite(model.sample_conditional(holed[:2, :9], 3, 0)).all()
    holed[:, 20], holed[:, 30] = np.nan, 4.0
    with pytest.warns(UserWarning, match="masked"):
        draws = model.fit(holed).sample(50, 0)
    assert_array_equal(np.flatnonzero(np.isnan(draws).any(axis=0)), [20])
    assert_allclose(draws[:, 30], 4, atol=0.05)


def test_it_is_saved_without_its_fields(model, tmp_path):
    save(model, tmp_path / "model")
    for copy in load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        assert_array_equal(copy.sample(3, 0), model.sample(3, 0))
        assert_array_equal(copy.neighbors_[1], model.neighbors_[1])
        assert copy.theta_ == model.theta_
        assert copy.log_marginal_likelihood() == model.log_marginal_likelihood()
    assert (model.neighbors_[1].shape, model.cross_neighbors_[1].shape) == ((36, 16), (36, 8))
    assert state_of(model).scales[1].weights.dtype == np.float32


def test_figures_and_a_downscaler_take_it(model):
    assert len(plotting.plot_relevances(model).axes) == 2
    assert plotting.plot_ordering(model).axes
    downscaler = Downscaler(MultiScaleTransportMap(linear=True)).fit(COARSE[:16], FINE[:16])
    assert state_of(downscaler).model.baselines(True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"linear": "yes"}, "linear must be"),
        ({"prior": "zero"}, "Drop prior='zero'"),
        ({"marginal": "nonnegative"}, "no bounded marginal"),
        ({"aggregation": "mean"}, "no aggregation"),
    ],
)
def test_unsupported_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        MultiScaleTransportMap(LOCATIONS, **{"linear": True} | settings).fit(TRAIN)


def test_what_needs_the_training_fields_is_refused(model):
    with pytest.raises(ValueError, match="keeps no training fields"):
        model.log_marginal_likelihood(eval_gradient=True)
    with pytest.raises(ValueError, match="keeps no training fields"):
        model.theta_ = [theta | {"nugget": 0.0} for theta in model.theta_]
