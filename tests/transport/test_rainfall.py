import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm import MultiScaleTransportMap, load, metrics, save
from tests.fields import LOCATIONS, grid, rain, simulate

X = rain(simulate(LOCATIONS, 260))
X[0] = X[:, 20] = 0  # a dry day, and a cell that is always dry
TRAIN, TEST = X[:60], X[60:]


@pytest.fixture(scope="module", params=["matern", "zero"])
def model(request):
    return MultiScaleTransportMap(LOCATIONS, prior=request.param, marginal="nonnegative").fit(TRAIN)


def test_draws_look_like_the_data_and_beat_climatology(model):
    draws, truth = model.sample_conditional(TEST[:, :9], 20, 0), TEST[:, 9:]
    assert draws.min() == 0
    assert np.mean(draws == 0) == pytest.approx(np.mean(truth == 0), abs=0.05)
    if model.prior == "matern":  # The paper's prior pulls extremes further towards climatology.
        assert np.quantile(draws, 0.99) == pytest.approx(np.quantile(truth, 0.99), rel=0.25)
    assert np.mean(draws[..., 11] == 0) > 0.95
    assert np.mean(model.sample_conditional(np.zeros((1, 9)), 200, 0) == 0) > 0.85
    climatology = np.broadcast_to(TRAIN[:, 9:], (200, 60, 36))
    assert metrics.crps(truth, draws) < 0.75 * metrics.crps(truth, climatology)


def test_it_does_not_rain_too_often_under_a_dry_coarse_field():
    locations = [grid(4), grid(8)]
    values = simulate(locations, 2060)
    fields = rain(values - np.repeat([0.5, 0], [16, 64]))  # The coarse scale misses light rain.
    model = MultiScaleTransportMap(locations, marginal="nonnegative").fit(fields[:60])
    truth = fields[~fields[:, :16].any(axis=1), 16:]
    draws = model.sample_conditional(np.zeros((1, 16)), 1000, 0)
    assert np.mean(draws > 0) == pytest.approx(np.mean(truth > 0), abs=0.025)


def test_draws_follow_the_density_under_dry_coarse_cells():
    model = MultiScaleTransportMap([grid(3), grid(1)], marginal="nonnegative")
    model.fit(X[:60, [*range(9), 23]])
    coarse = np.r_[np.zeros(8), 1.0]
    dry = np.exp(model.score_locations([[*coarse, 0]])[0, -1])
    assert_allclose(np.mean(model.sample_conditional([coarse], 20_000, 0) == 0), dry, atol=0.01)


def test_a_saved_model_sees_dry_coarse_cells_as_before(model, tmp_path):
    save(model, tmp_path / "rain.model")
    draws = [
        m.sample_conditional(TEST[:5, :9], 3, 0) for m in (model, load(tmp_path / "rain.model"))
    ]
    assert_array_equal(*draws)


def test_zeros_survive_the_round_trip(model):
    assert_allclose(model.inverse_transform(model.transform(TEST[:20])), TEST[:20], atol=1e-8)


def test_mass_at_zero_and_density_add_up_to_one():
    model = MultiScaleTransportMap(grid(1), marginal="nonnegative").fit(X[:, :1])
    roots = np.linspace(0, 10, 20_001)[1:] - 0.00025
    wet = (np.exp(model.score_samples(roots[:, None] ** 2)) * 2 * roots).sum() * 0.0005
    assert_allclose(np.exp(model.score([[0]])) + wet, 1, atol=1e-3)
    assert_allclose(np.mean(model.sample(20_000, 0) > 0), wet, atol=0.01)


def test_units_and_tiny_negative_values_do_not_matter(model):
    flux = np.where(X == 0, -1e-12, X / 86400)
    other = MultiScaleTransportMap(**model.get_params()).fit(flux[:60])
    expected = model.sample_conditional(TEST[:3, :9], 5, 0)
    assert_allclose(86400 * other.sample_conditional(flux[60:63, :9], 5, 0), expected, atol=1e-6)


def test_negative_data_is_refused(model):
    with pytest.raises(ValueError, match=r"negative values on scale 1.*marginal='continuous'"):
        model.predict_conditional(TEST[:, :9] - 1)
    signed = np.hstack([TRAIN[:, :9] - 1, TRAIN[:, 9:]])
    with pytest.raises(ValueError, match="negative values on scale 1"):
        MultiScaleTransportMap(LOCATIONS, marginal="nonnegative").fit(signed)
    mixed = MultiScaleTransportMap(LOCATIONS, marginal=["continuous", "nonnegative"]).fit(signed)
    assert_array_equal(
        np.sign([part.min() for part in np.hsplit(mixed.sample(50, 0), [9])]), [-1, 0]
    )


def test_rain_fitted_as_continuous_warns():
    with pytest.warns(UserWarning, match="marginal='nonnegative'"):
        MultiScaleTransportMap(LOCATIONS).fit(TRAIN[:10])
