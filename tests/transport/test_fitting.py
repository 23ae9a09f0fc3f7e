import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skmsbtm import MultiScaleTransportMap
from skmsbtm._transport import solvers
from tests.fields import LOCATIONS, TEST, TRAIN, grid, simulate

PRIORS = ["matern", "zero"]
LARGER = [grid(5), grid(30)]


@pytest.mark.parametrize("prior", PRIORS)
def test_adam_and_a_sample_of_locations_come_close_to_the_full_optimum(prior, monkeypatch):
    X = simulate(LARGER, 12)

    def evidence(**settings):
        model = MultiScaleTransportMap(LARGER, prior=prior, random_state=0, **settings)
        return model.fit(X).log_marginal_likelihood() / X.size

    best = evidence()
    assert evidence(solver="adam") == pytest.approx(best, abs=0.005)
    monkeypatch.setattr(solvers, "_SAMPLED_VALUES", 12 * 400)
    assert 0 < abs(evidence() - best) < 0.005


def test_default_learning_rate_is_proportional_to_the_batch():
    def theta(**settings):
        model = MultiScaleTransportMap(LOCATIONS, solver="adam", random_state=0, **settings)
        return model.fit(TRAIN).theta_

    assert theta(batch_size=32) == theta(batch_size=32, learning_rate=0.0125)
    assert theta(batch_size=32) != theta(batch_size=32, learning_rate=0.05)


@pytest.mark.parametrize("solver", ["lbfgs", "adam"])
def test_too_few_iterations_warn(solver):
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        model = MultiScaleTransportMap(LOCATIONS, solver=solver, max_iter=2).fit(TRAIN)
    assert caught[0].filename == __file__
    assert_array_equal(model.n_iter_, [2, 2])


def test_neighbour_counts_follow_epsilon_and_the_cap():
    model = MultiScaleTransportMap(LOCATIONS, prior="zero", epsilon=0.1).fit(TRAIN)
    theta = model.theta_[1]
    kept = np.exp((theta["q0"] - theta["q1"] * np.arange(1, 31)) / 2) >= 0.1
    assert model.neighbors_[1].shape == (36, kept.sum())
    assert theta["q0_cross"] >= -4
    assert theta["q1_cross"] <= 1
    assert sum(map(len, model.theta_)) == 9 * 2 - 2
    model.set_params(epsilon=0, max_neighbors=(7, 3)).fit(TRAIN)
    assert (model.neighbors_[1].shape, model.cross_neighbors_[1].shape) == ((36, 7), (36, 3))


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("solver", ["lbfgs", "adam"])
def test_same_numbers_for_any_n_jobs_and_column_order(prior, solver):
    X, rng = simulate(LARGER, 29), np.random.default_rng(0)
    coarse, fine = rng.permutation(25), rng.permutation(900)
    columns = np.r_[coarse, 25 + fine]
    settings = {"prior": prior, "solver": solver, "random_state": 0, "tol": 1e-4}
    one = MultiScaleTransportMap(LARGER, **settings).fit(X[:26])
    two = MultiScaleTransportMap([LARGER[0][coarse], LARGER[1][fine]], n_jobs=2, **settings)
    two.fit(np.asfortranarray(X[:26, columns]))
    assert one.theta_ == two.theta_
    assert_array_equal(one.score_scales(X[26:]), two.score_scales(X[26:, columns]))
    assert_array_equal(one.sample(40, 1)[:, columns], two.sample(40, 1))
    assert_array_equal(
        one.predict_conditional(X[26:, :25])[:, fine], two.predict_conditional(X[26:, coarse])
    )


@pytest.mark.parametrize("factor", [1e-8, 1e5])
def test_units_do_not_matter_without_standardizing(factor):
    model = MultiScaleTransportMap(LOCATIONS, prior="zero", standardize=False)
    expected = model.fit(TRAIN).score(TEST) - 45 * np.log(factor)
    assert_allclose(model.fit(factor * TRAIN).score(factor * TEST), expected, atol=1e-7)


@pytest.mark.parametrize("prior", PRIORS)
def test_constant_cells_leave_the_others_sharp(prior):
    X = simulate(LARGER, 30)
    land = np.r_[np.zeros(25, dtype=bool), LARGER[1][:, 0] < 0.4]
    model = MultiScaleTransportMap(LARGER, prior=prior)
    expected = model.fit(X[:20]).score_locations(X[20:])[:, ~land].mean()
    X[:, land] = np.float32(271.35)
    assert model.fit(X[:20]).score_locations(X[20:])[:, ~land].mean() > expected - 0.05
    mean, std = model.predict_conditional(X[20:, :25], return_std=True)
    assert (np.abs(mean - 271.35) < 0.1 * std)[:, land[25:]].all()


@pytest.mark.parametrize("prior", PRIORS)
def test_exact_block_means_stay_finite(prior):
    fine = simulate([grid(4)], 40)
    X = np.hstack([fine.reshape(40, 2, 2, 2, 2).mean(axis=(2, 4)).reshape(40, 4), fine])
    model = MultiScaleTransportMap([grid(2), grid(4)], prior=prior).fit(X[:35])
    assert np.isfinite(model.score(X[35:]))
    assert np.abs(model.sample(200, 0)).max() < 30


def test_verbose_shows_progress(capsys):
    MultiScaleTransportMap(LOCATIONS, verbose=1).fit(TRAIN).sample(3)
    shown = capsys.readouterr().err
    assert "Fitting" in shown
    assert "3/3" in shown


@pytest.mark.parametrize(
    "setting",
    [
        {"prior": "flat"},
        {"solver": "sgd"},
        {"epsilon": -1},
        {"marginal": "rain"},
        {"marginal": ["nonnegative"]},
        {"aggregation": "sum"},
        {"aggregation": "area_mean"},
        {"aggregation": [np.ones((9, 35))]},
        {"max_exact_fields": "all"},
        {"max_neighbors": (1, 2, 3)},
        {"max_neighbors": -1},
        {"batch_size": 0},
        {"learning_rate": 0},
        {"tol": np.nan},
        {"standardize": "no"},
    ],
    ids=str,
)
def test_bad_parameters_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        MultiScaleTransportMap(LOCATIONS, **setting).fit(TRAIN)


def test_bad_theta_lists_the_keys():
    model = MultiScaleTransportMap(LOCATIONS, prior="zero").fit(TRAIN)
    with pytest.raises(ValueError, match="q0_cross"):
        model.log_marginal_likelihood([model.theta_[0]] * 2)


def test_uncentred_data_without_standardizing_warns():
    with pytest.warns(UserWarning, match="expects centred data"):
        MultiScaleTransportMap(LOCATIONS, prior="zero", standardize=False).fit(TRAIN + 280)
