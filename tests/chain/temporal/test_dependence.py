"""Persistence and ties: the noise, its density, and what a fit recovers."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from skmsbtm import Downscaler, metrics
from skmsbtm._chain.config import ChainConfig
from skmsbtm._chain.link import Values
from skmsbtm._chain.temporal.components import Component
from skmsbtm._chain.temporal.dependence import Dependence, References
from skmsbtm._kernels.noise import add_noise
from tests.weather import LATE, PREDICTORS, TARGETS, fit


def noise(steps, tau, dtype, cells=4000):
    out = np.zeros((1, len(steps), 1, cells), dtype)
    add_noise(
        np.uint64(1), np.zeros(len(steps), np.uint64), steps, 0, tau, np.ones((1, 1, cells)), out
    )
    return out[0, :, 0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("tau", [0.0, 1.5, 10.0])
def test_noise_is_the_stationary_process_across_every_boundary(tau, dtype):
    steps = np.arange(-70, 200)
    values = noise(steps, tau, dtype)
    expected = np.exp(-np.abs(steps[:, None] - steps) / max(tau, 1e-9))
    assert np.abs(values @ values.T / 4000 - expected).max() < 0.09  # four deviations of a variance
    assert stats.kstest(values[::60].ravel(), "norm").pvalue > 0.001
    some = np.random.default_rng(0).permutation(270)[:40]
    assert_array_equal(noise(steps[some], tau, dtype), values[some])


def test_the_normals_are_normal_far_into_both_tails():
    edges, counts = np.r_[-np.inf, np.arange(-5, 5.1, 0.5), np.inf], 0
    for steps in np.arange(1000).reshape(10, -1):
        counts += np.histogram(noise(steps, 0.0, np.float32, 40_000), edges)[0]
    assert stats.chisquare(counts, 4e7 * np.diff(stats.norm.cdf(edges))).pvalue > 0.001
    assert counts.min() > 3


def test_no_two_cells_are_tied_nor_are_their_squares():
    values = noise(np.arange(4000), 0.0, np.float32, 1100)
    for x in values, values**2:
        assert np.abs(np.corrcoef(x.T) - np.eye(1100)).max() < 6.5 / np.sqrt(4000)


def test_draws_have_each_levels_covariance_however_they_are_cut():
    roots = np.random.default_rng(0).normal(size=(3, 2, 2, 3)) / 3
    link = Dependence(np.array([0, 700, np.inf]), roots, np.array([0, 2, 600]), np.array([2, 1, 1]))
    series, steps = np.array([7, 7, 7, 2**63], np.uint64), np.array([1000, 1001, 1300, 1000])
    draws = link.draw(0, series, steps, slice(0, 1500), 1301)
    decays = [Component(0, 2), Component(700), Component(np.inf)]
    decays = np.array([c.correlation(steps - 1000) for c in decays]) * (series == 7)
    for level, cells in enumerate(np.split(draws, [2, 600], axis=3)):
        found = np.einsum("vmc,wfmc->fvw", cells[:, 0], cells, dtype=float) / cells[0, 0].size
        expected = np.einsum("jf,jvi,jwi->fvw", decays, roots[..., level], roots[..., level])
        assert_allclose(found, expected, atol=0.01 if level else 0.08)
    some = link.draw(0, series[:0:-1], steps[:0:-1], slice(4, 9), 1301)
    assert_array_equal(some, draws[:, :0:-1, 4:9])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("tau", "width"), [(0.0, 2), (4.0, 3), (np.inf, 1)])
def test_a_component_has_the_correlation_of_its_moving_average(tau, width, dtype):
    steps, component = np.arange(12), Component(tau, width)
    out = np.zeros((1, 12, 1, 20_000), dtype)
    component.add(np.uint64(1), np.zeros(12, np.uint64), steps, 0, np.ones((1, 1, 20_000)), out)
    longer = np.arange(11 + width)
    average = (longer >= steps[:, None]) & (longer < steps[:, None] + width)
    dense = average @ np.exp(-np.abs(longer[:, None] - longer) / max(tau, 1e-9)) @ average.T
    assert_allclose(np.cov(out[0, :, 0]), dense / dense[0, 0], atol=0.04)
    assert_allclose(component.correlation(steps), dense[0] / dense[0, 0])


def test_joint_density_is_the_dense_normal():
    roots = np.random.default_rng(0).normal(size=(2, 3, 3, 1))
    C, values = (
        np.einsum("jvil,jwil->vw", roots, roots),
        np.array([[0.3, np.nan], [1, 2], [-1, -1]]),
    )
    x = Values(values[:, None], np.array([[0, 0], [0, 0], [0, -1]], np.int8)[:, None])
    link = Dependence(np.array([0, 2.0]), roots, np.array([0]), np.ones(2, int))
    (z, _), log_slopes = link.forward(x, np.array([False, False, True]))
    terms = stats.norm.logpdf(z) + log_slopes
    assert terms[:, 0, 0].sum() == pytest.approx(
        stats.multivariate_normal(cov=C).logpdf(values[:, 0])
    )
    slope = C[2, 1] / C[1, 1]
    expected = stats.norm(2 * slope, np.sqrt(C[2, 2] - slope * C[2, 1])).cdf(-1)
    assert stats.norm.cdf(z[2, 0, 1]) == pytest.approx(expected)


def record(persistence, tie, n=1500):
    """Two targets that follow one predictor, with smooth errors of a known dependence."""
    rng, time = np.random.default_rng(0), xr.date_range("2001-01-01", periods=n)
    axis = np.arange(4.0)
    smooth = np.linalg.cholesky(np.exp(-np.abs(axis[:, None] - axis) / 2))
    white = smooth @ rng.normal(size=(2, n, 4, 4)) @ smooth.T
    errors = signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], white, axis=1)
    errors[1] = tie * errors[0] + np.sqrt(1 - tie**2) * errors[1]
    X = xr.DataArray(
        rng.normal(size=(n, 1, 1)), {"time": time, "lat": [1.5], "lon": [1.5]}, name="x"
    )
    a, b = (xr.DataArray(X.values + e, {"time": time, "lat": axis, "lon": axis}) for e in errors)
    return X, xr.Dataset({"a": a, "b": b})


@pytest.mark.parametrize(("persistence", "tie"), [(0.6, -0.5), (0, 0)])
def test_known_persistence_and_ties_are_recovered(persistence, tie):
    X, y = record(persistence, tie)
    model = fit(X, y, lags=(0,))
    errors = model.sample(X, 6, 0) - model.predict(X)
    assert xr.corr(errors.a, errors.a.shift(time=1)).item() == pytest.approx(persistence, abs=0.04)
    assert xr.corr(errors.b, errors.b.shift(time=3)).item() == pytest.approx(
        persistence**3, abs=0.05
    )
    assert xr.corr(errors.a, errors.b).item() == pytest.approx(tie, abs=0.04)
    flipped = y.assign(b=2 * X.values - y.b)
    gain = (model.log_density(X, y) - model.log_density(X, flipped)).mean() / 16
    assert gain.item() == pytest.approx(2 * tie**2 / (1 - tie**2), abs=0.08)


def test_dry_days_do_not_dilute_a_tie():
    X, y = record(0.6, -0.5)
    y["b"] = np.maximum(y.b - 0.5, 0) ** 1.75
    model = fit(X, y, lags=(0,), marginal={"b": "nonnegative"})
    truth, drawn = (data - model.predict(X) for data in (y, model.sample(X, 6, 0)))
    for pair in lambda e: (e.a, e.b), lambda e: (e.b, e.b.shift(time=1)):
        assert_allclose(xr.corr(*pair(drawn)), xr.corr(*pair(truth)), atol=0.05)


@pytest.mark.filterwarnings("ignore:The predictors are 1 days apart")
def test_scattered_days_fall_back_on_a_default():
    X, y = record(0.6, -0.5)
    with pytest.warns(UserWarning, match="Too few training fields are consecutive"):
        model = fit(X, y.isel(time=slice(None, None, 9)), lags=(0,))
    errors = model.sample(X, 2, 0) - model.predict(X)
    assert 0.2 < xr.corr(errors.a, errors.a.shift(time=1)) < 0.6
    assert xr.corr(errors.a, errors.b).item() == pytest.approx(-0.5, abs=0.1)


@pytest.mark.parametrize(
    ("names", "methods"),
    [(("tasmin", "tas", "tasmax"), False), (("TN", "TG", "TX"), False), (("c", "a", "b"), True)],
)
def test_an_order_is_kept_though_training_values_cross(names, methods):
    X, y = record(0.3, 0, n=60)
    values = y.a, (y.a + y.b) / 2 + 1.2, y.b + 2.4 + 273.15
    y = xr.Dataset(dict(zip(names, values, strict=True)))
    for name, method, units in zip(
        names, ("minimum", "mean", "maximum"), ("degC", "degC", "K"), strict=True
    ):
        y[name].attrs = {"units": units, "cell_methods": f"time: {method}" * methods}
    y[names[1]][:, 0, 0] = np.nan
    assert (y[names[0]] > y[names[2]] - 273.15).any()
    with pytest.warns(UserWarning, match=" <= ".join(names)):
        model = Downscaler().fit(X, y)
    low, middle, high = model.sample(X, 20, 0).values()
    assert (low <= high - 273.15 + 1e-9).all()
    assert not ((low > middle) | (middle > high - 273.15 + 1e-9)).any()


def test_multivariate_scores_see_broken_ties(chain):
    truth, draws = TARGETS[LATE][["tasmax", "tasmin"]], chain.sample(PREDICTORS[LATE], 20, 0)
    draws = draws[list(truth)]
    scaled = [
        (data / truth.std()).to_dataarray().transpose(..., "variable") for data in (truth, draws)
    ]
    expected = metrics.energy_score(*(array.values for array in scaled))
    assert metrics.energy_score(truth, draws) == pytest.approx(expected, rel=1e-5)
    # The record's own ties are too weak to show in so few days, so these are made perfect.
    tied_truth, tied = (x.assign(tasmin=x.tasmax) for x in (truth, draws))
    broken = tied.assign(tasmin=tied.tasmin.roll(sample=1))
    scores = [metrics.variogram_score(tied_truth, x) for x in (tied, broken)]
    assert scores[0] < 0.99 * scores[1]
    assert metrics.crps(truth, draws)["tasmin"] == metrics.crps(truth.tasmin, draws.tasmin)


def test_the_fits_jacobian_matches_finite_differences(monkeypatch):
    def check(misfits, start, _):
        x = start + 0.1 * np.random.default_rng(1).normal(size=len(start))
        differences = [misfits(x + h)[0] - misfits(x - h)[0] for h in 1e-6 * np.eye(len(x))]
        assert_allclose(misfits(x)[1].T, np.divide(differences, 2e-6), atol=1e-6)
        checked.append(x)
        return x

    checked, steps = [], np.arange(200)
    monkeypatch.setattr("skmsbtm._chain.temporal.dependence.least_squares", check)
    values = np.random.default_rng(0).normal(size=(3, 200, 2))
    references = [References(x, np.ones(x.shape)) for x in values]
    Dependence.fitter(references, steps, 0 * steps, 1.0, ChainConfig())(np.ones(3))
    assert checked


def test_a_factor_lengthens_the_steps_even_if_the_allowance_for_censoring_overshoots():
    steps = np.arange(4000)
    values = np.convolve(np.random.default_rng(0).normal(size=4011), np.ones(12), "valid")[:, None]
    references = [
        References(values, np.full(values.shape, 0.88))
    ]  # for a first correlation of 1.04
    fit, sizes = Dependence.fitter(references, steps, 0 * steps, 1 / 24, ChainConfig()), []
    for factor in 1.0, 6.0:
        noise = fit(np.array([factor])).draw(0, np.zeros(4000, np.uint64), steps, slice(0, 4), 1)
        sizes.append(np.abs(np.diff(noise, axis=1)).mean())
    assert sizes[1] > 1.1 * sizes[0]
