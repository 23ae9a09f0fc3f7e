"""The chain's density: its total, a Gaussian's formula, and agreement with the draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from skmsbtm import Downscaler, MultiScaleTransportMap
from skmsbtm._chain.config import ChainConfig
from skmsbtm._chain.margins.logistic import CensoredLikelihood, Coefficients, Sample
from skmsbtm._gaussian.support import Support
from skmsbtm._transport.student import from_normal_quickly
from tests.fields import grid


def fitted(n_cells, n, marginal="continuous"):
    rng = np.random.default_rng(0)
    X, points = rng.normal(size=(n + 200, 4)), grid(n_cells, 1)
    C, mean = 0.5 * np.exp(-2 * cdist(points, points)), X @ rng.normal(size=(4, n_cells)) / 2
    y = mean + rng.multivariate_normal(np.zeros(n_cells), C, len(X))
    y = y if marginal == "continuous" else np.maximum(y, 0) ** 2
    template = MultiScaleTransportMap([grid(2), points])
    model = Downscaler(template, marginal=["continuous", marginal], guess=True).fit(X[:n], y[:n])
    return model, X[n:], y[n:], mean[n:], C


def test_density_integrates_to_one_and_is_that_of_the_draws():
    model, X, *_ = fitted(2, 60)
    axis = np.linspace(-7, 7, 141)
    y = model.predict(X[:1]) + np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    mass = np.exp(model.log_density(X[:1].repeat(len(y), axis=0), y)) * 0.1**2
    draws = model.sample(X[:1], 20_000, 0)[0]
    assert mass.sum() == pytest.approx(1, abs=1e-3)
    assert_allclose(np.cov(draws.T), np.cov(y.T, aweights=mass, ddof=0), atol=0.025)


def test_rain_has_a_point_mass_and_a_density_that_sum_to_one():
    model, X, *_ = fitted(1, 400, "nonnegative")
    root = np.linspace(0, 8, 8001)[1::2]
    for x in X[:3, None]:
        y = np.r_[0, root**2][:, None]
        mass = np.exp(model.log_density(x.repeat(len(y), axis=0), y)) * np.r_[1, 2 * root * 0.002]
        draws = model.sample(x, 40_000, 0)
        assert mass.sum() == pytest.approx(1, abs=2e-3)
        assert (draws == 0).mean() == pytest.approx(mass[0], abs=0.01)
        assert draws.mean() == pytest.approx(mass @ y[:, 0], rel=0.04, abs=2e-3)
        assert model.predict(x)[0, 0] == pytest.approx(draws.mean(), rel=0.04, abs=5e-3)


def test_gaussian_fields_get_the_dense_density():
    model, X, y, mean, C = fitted(6, 3000)
    found, expected = model.log_density(X, y), stats.multivariate_normal(cov=C).logpdf(y - mean)
    assert abs(np.mean(found - expected)) < 0.15  # nats in a field of six values
    assert np.corrcoef(found, expected)[0, 1] > 0.97


def test_censored_gradient_matches_finite_differences():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30, 4)).clip(-0.5, 1)
    values[3, 1], censored = np.nan, Support(-0.5, 1).censored(values)
    sample = Sample(values, censored, rng.normal(size=(30, 4)), rng.normal(size=(30, 2)))
    sample = sample._replace(log_scale=0.2 * sample.guess, design=rng.normal(size=(120, 10)) / 3)
    loss = CensoredLikelihood(sample, np.array([-1.0, 0.2, 1.0]), ChainConfig())
    at = Coefficients(*(0.3 * rng.normal(size=shape) for shape in [(2, 3), (2, 2), (2, 4), (2, 5)]))
    for part, gradient in zip(at, loss(at)[1], strict=True):
        for index in np.ndindex(part.shape):
            part[index] += 1e-6
            above = loss(at)[0]
            part[index] -= 2e-6
            assert gradient[index] == pytest.approx((above - loss(at)[0]) / 2e-6, abs=1e-4)
            part[index] += 1e-6


@pytest.mark.parametrize("dof", [6, 130])
def test_tabulated_quantiles_match_scipy(dof):
    z = np.linspace(-6, 6, 1001)
    expected = np.sign(z) * stats.t.isf(stats.norm.sf(np.abs(z)), dof)
    assert_allclose(from_normal_quickly(z, dof), expected, rtol=2e-6, atol=1e-9)


def test_each_cells_offsets_are_its_own_optimum():
    rng = np.random.default_rng(0)
    guess = rng.normal(size=(300, 7))
    values = np.maximum(guess + rng.normal(size=(300, 7)) * [1, 1, 1, 0, 30, 0.1, 1], 0)
    values[:, 2], values[5:, 6] = 0, np.nan
    season, censored = rng.normal(size=(300, 2)), Support(0, np.inf).censored(values)

    def likelihood(cells):
        sample = Sample(values[:, cells], censored[:, cells], guess[:, cells], season)
        return CensoredLikelihood(sample, np.array([-1.0, 0.2, 1.0]), ChainConfig())

    shared = likelihood([0, 1]).maximize(None)
    together = likelihood(np.arange(7)).maximize(shared).offsets

    def loss(offsets, cell):
        curves = (np.interp(guess[:, cell], [-1, 0.2, 1], curve) for curve in shared.curves)
        shift, log_scale = np.array([*curves]) + (season @ shared.season + offsets).T
        law, y = stats.logistic(guess[:, cell] + shift, np.exp(log_scale)), values[:, cell]
        penalty = ChainConfig().cell_penalty * ((offsets / [shared.spread, 1]) ** 2).sum()
        return penalty - np.nansum(np.where(y == 0, law.logcdf(y), law.logpdf(y)))

    for cell, offsets in enumerate(together.T):
        assert (likelihood([cell]).maximize(shared).offsets[:, 0] == offsets).all()
        assert loss(offsets, cell) < optimize.minimize(loss, offsets, cell).fun + 0.05
