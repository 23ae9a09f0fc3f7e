"""Short, gappy, faulty, hourly and dry records."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from skmsbtm import Downscaler, metrics
from skmsbtm._chain.baselines import RidgeProblem
from skmsbtm._chain.faults import find_faults
from skmsbtm._chain.mean.sharing import Sharing, shared_variances
from skmsbtm._chain.stacking import Stacking
from skmsbtm._model.anomalies import redundancy
from skmsbtm._model.tiles import TilesInMemory
from tests.chain.sets import held_out, training_of
from tests.weather import LATE, PREDICTORS, TARGETS, fit


def weather(n, cells, seed=0, noise=0.5):
    """Return one predictor, and cells that follow it."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 1))
    return x, x + noise * rng.normal(size=(n, cells))


def stations(x, y, freq="D", start="2001-01-01"):
    time, n = xr.date_range(start, periods=len(x), freq=freq), y.shape[1]
    X = xr.DataArray(x[..., None], {"time": time, "lat": [45.0], "lon": [7.0]}, name="x")
    places = {"lat": ("station", 45 + np.arange(n) / 99), "lon": ("station", np.full(n, 7.0))}
    coords = {"time": time, "station": [f"S{i}" for i in range(n)], **places}
    return X, xr.DataArray(y, coords, ["time", "station"], name="y")


def test_a_faulty_reading_is_named_and_counts_as_a_gap():
    X, y = stations(*weather(60, 6))
    y[20, 3] = np.nan
    clean = fit(X, y, guess=True)
    y[20, 3] = 40
    with pytest.warns(
        UserWarning, match="1 reading of 'y' as faulty: 40 at station S3 on 2001-01-21"
    ):
        model = Downscaler(guess=True).fit(X, y)
    assert_array_equal(model.sample(X, 2, 0), clean.sample(X, 2, 0))
    assert y[20, 3] == 40


@pytest.mark.parametrize("cells", [1, 12])
def test_faults_are_told_from_weather(cells):
    x, y = weather(400, cells)
    y[[10, 11, 200], 0] = 25, 30, -20
    x[50], y[50] = 15, 15  # The predictor has this heat wave.
    if cells > 1:
        y[90] += 20  # The neighbours have this one.
    rows, columns = find_faults(training_of(x, y))
    assert sorted(rows) == [10, 11, 200]
    assert not columns.any()


def test_runs_of_faults_are_found_at_two_stations_and_beside_a_loud_one():
    x, y = weather(60, 8)
    y[10:17, :2], y[:, 3] = 40, 100 * y[:, 3]
    y[2:, 5], y[1, 5] = np.nan, 50  # Of two values, neither can be called wrong.
    rows, cells = find_faults(training_of(x, y))
    assert sorted(zip(cells, rows, strict=True)) == [(c, r) for c in (0, 1) for r in range(10, 17)]


def test_many_zeros_do_not_blow_up_a_continuous_margin():
    x, y = weather(300, 8)
    X, y = stations(x, np.maximum(y - 0.8, 0) ** 2 * (x > 0))
    draws = fit(X, y, guess=True, marginal="continuous").sample(X, 10, 0)
    assert abs(draws).max() < 2 * y.max()
    assert draws.std().item() == pytest.approx(y.std().item(), rel=0.2)


def test_the_reported_spread_sees_errors_that_change_in_size():
    x, y = weather(160, 8)
    loud = (np.arange(160) // 20 % 2)[:, None]
    assert fit(*stations(x, y + 3 * loud * (y - x)), guess=True).skill_["y"]["spread"] < 0.5
    assert 0.75 < fit(*stations(x[:24], y[:24]), guess=True).skill_["y"]["spread"] < 1.25


def test_long_tails_are_no_faults_but_a_code_for_missing_rain_is():
    rng = np.random.default_rng(0)
    x, rain = (
        rng.normal(size=(3000, 1)),
        rng.weibull(0.6, (3000, 20)) * (rng.random((3000, 20)) < 0.2),
    )
    assert not len(find_faults(training_of(x, 4 * rain, marginal="nonnegative"))[0])
    rain[7, 2] = 9999 / 4
    assert_array_equal(find_faults(training_of(x, 4 * rain, marginal="nonnegative")), [[7], [2]])
    assert len(find_faults(training_of(x, rng.standard_t(4, rain.shape)))[0]) < 2e-4 * rain.size


def test_a_cell_with_few_values_borrows_most_and_keeps_its_level():
    x, y = weather(60, 30)
    y[:, 4] += 3
    y[6:, 4], rng = np.nan, np.random.default_rng(1)
    counts = (~np.isnan(y)).sum(axis=0)
    guesses = x + (np.arange(30) == 4) * 3 + 3 * rng.normal(size=y.shape) / np.sqrt(counts)
    before, training = guesses.copy(), training_of(x, y)
    sharing, mixed = Sharing.fit(training, lambda cells: y[:, cells], TilesInMemory(guesses))
    own = sharing.weights.diagonal()
    assert own[4] < own[5] / 2
    assert np.std((sharing(before) - x)[:, 4]) < 0.3 * np.std((before - x)[:, 4])
    assert np.mean((sharing(before) - x)[:, 4]) == pytest.approx(3, abs=0.5)
    assert_allclose(mixed.read()[6:, 4], sharing(before)[6:, 4], atol=1e-5)


def test_cells_that_differ_borrow_nothing():
    x, y = weather(200, 10, noise=0.1)
    signs = (-1) ** np.arange(10)
    guesses = TilesInMemory(x * signs)
    assert Sharing.fit(training_of(x, y), lambda cells: (y * signs)[:, cells], guesses)[0] is None


def test_only_a_cell_with_gaps_takes_its_neighbours_variance():
    x, y = weather(400, 9)
    y[4:, 2] = y[200:, 6] = np.nan
    training, variance = training_of(x, y), np.array([1, 1, 9, 1, 4, 1, 1e-4, 1, 1])
    shared = shared_variances(variance, training.counts, training.neighborhood)
    assert shared[2] < 1.5
    assert shared[4] == 4
    assert shared[6] < 2e-4  # Two hundred values leave no doubt that it is small.


@pytest.mark.parametrize(("error", "least", "most"), [(0, 0, 0), (1, 0.95, 1)])
def test_a_guess_that_loses_gives_way_to_the_ridge_regression(error, least, most):
    x, y = weather(300, 10)
    training, centre = training_of(x, y), x + error * weather(300, 10, seed=1)[1]
    problem, given = RidgeProblem(training), held_out(training, centre)
    stacking, share = Stacking.fit(training, given, problem.held_out(np.arange(10)))
    assert stacking.shares == [share]
    centre = problem.fit_and_mix(given, share)[1].centre()
    assert least <= share <= most
    assert (y - centre).std() == pytest.approx(0.5, rel=0.03)


def test_a_few_weeks_trend_is_not_extrapolated_and_the_spread_grows_beyond_them():
    x, y = weather(70, 6, noise=0.3)
    y[:42] += np.linspace(-1, 1, 42)[:, None] ** 3  # a spell of cold, and one of warmth
    X, y = stations(x, y)
    model = fit(X, y[:42], guess=True, lags=(0,))
    assert abs((model.predict(X) - y)[56:].mean()) < 0.15
    calm = 0 * X
    width = model.predict_quantiles(calm, [0.1, 0.9]).diff("quantile").mean(["quantile", "station"])
    assert_allclose(width[:42], width[0])
    assert (width[69] / width[0]).item() == pytest.approx(np.hypot(1, 27 / 30), rel=0.03)


def test_held_out_skill_foretells_new_days(chain):
    draws, truth = chain.sample(PREDICTORS[LATE], 30, 0), TARGETS[LATE]
    for name in ("tasmax", "tasmin"):
        skill = chain.skill_[name]
        assert skill["crps"] == pytest.approx(metrics.crps(truth[name], draws[name]), rel=0.25)
        assert skill["crps"] < skill["ridge_crps"]
        assert 0.85 < skill["spread"] < 1.2


def test_a_verbose_fit_says_its_skill_in_two_lines(capsys):
    model = fit(*stations(*weather(200, 4)), guess=True, verbose=1)
    first, second = capsys.readouterr().out.splitlines()
    assert model.skill_["y"]["crps"] == pytest.approx(0.5 / np.sqrt(np.pi), rel=0.1)
    assert first.startswith(f"y: held-out CRPS {model.skill_['y']['crps']:.3g}, ")
    assert "ridge regression" in first
    assert second.endswith("about right")


def test_hourly_draws_are_as_smooth_as_the_record_in_any_period():
    x, white = weather(2400, 1, noise=30)
    x, errors = (signal.lfilter([0.1], np.poly([0.75, 0.75]), v, axis=0) for v in (x, white / 30))
    X, y = stations(x, x + errors, "h")
    model = fit(X, y, guess=True)
    draws = model.sample(X, 4, 0)
    assert abs(draws.diff("time")).mean() / abs(y.diff("time")).mean() == pytest.approx(1, abs=0.12)
    assert_array_equal(model.sample(X[99:131], 4, 0)[1:-1], draws[100:130])


def test_each_member_keeps_the_error_of_a_short_records_mean():
    """The mean of n values with the correlation ρ has (1 + ρ)/(1 − ρ)/n of their variance."""
    x, y = weather(50, 12)
    errors = signal.lfilter([0.8], [1, -0.6], y - x, axis=0)
    dependence = fit(*stations(x, x + errors), guess=True)._state.model.dependence
    steps, series = np.array([0, 10**5]), np.zeros(2, np.uint64)
    first, later = dependence.draw(0, series, steps, slice(0, 2000), 12)[0]
    assert 0.5 < np.mean(first * later) / (4 / 50) < 2


@pytest.mark.parametrize(
    ("persistence", "shared", "expected"), [(0, 0, 1), (0.8, 0, 41 / 9), (0, 0.5, 3.25)]
)
def test_redundancy_is_that_of_the_formula(persistence, shared, expected):
    x, y = weather(20_000, 10, noise=1)
    errors = signal.lfilter(
        [1], [1, -persistence], shared**0.5 * x + (1 - shared) ** 0.5 * (y - x), axis=0
    )
    assert redundancy(errors) == pytest.approx(expected, rel=0.05)


def test_no_held_out_block_takes_most_of_the_rain():
    x, y = weather(160, 5)
    rain = np.maximum(y, 0) * (np.arange(160) >= 140)[:, None]
    folds = training_of(x, rain, marginal="nonnegative").folds
    assert_array_equal(np.concatenate([np.arange(160)[fold] for fold in folds]), np.arange(160))
    assert max(np.sqrt(rain[fold]).sum() for fold in folds) < 0.3 * np.sqrt(rain).sum()
