"""The map defines one true density, which scores, draws and transforms all follow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from skmsbtm import MultiScaleTransportMap
from skmsbtm._transport import long_records, student
from tests.fields import LOCATIONS, TEST, TRAIN, simulate

SETTINGS = {
    "matern": {},
    "matern, long": {"max_exact_fields": 0},
    "paper, long": {"prior": "zero", "standardize": False, "max_exact_fields": 0},
    "zero": {"prior": "zero"},
    "paper": {"prior": "zero", "standardize": False},
}


@pytest.fixture(scope="module", params=SETTINGS.values(), ids=SETTINGS)
def settings(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long_records, "_INDUCING_FIELDS", 6)
        yield request.param


@pytest.fixture(scope="module")
def model(settings):
    return MultiScaleTransportMap(LOCATIONS, **settings).fit(TRAIN)


def test_density_integrates_to_one(settings):
    locations = [np.array([[0.0]]), np.array([[1.0]])]
    model = MultiScaleTransportMap(locations, **settings).fit(3 * simulate(locations, 15) + 1)
    u = np.linspace(-4.5, 4.5, 601)
    axis, weights = np.sinh(u), np.cosh(u) * (u[1] - u[0])
    density = np.exp(model.score_samples(np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)))
    assert_allclose(weights @ density.reshape(601, 601) @ weights, 1, atol=1e-3)


def test_density_is_that_of_the_map(model):
    steps = 1e-6 * np.eye(45)
    jacobian = (model.transform(TEST[0] + steps) - model.transform(TEST[0] - steps)) / 2e-6
    expected = stats.norm.logpdf(model.transform(TEST[:1])).sum() + np.linalg.slogdet(jacobian)[1]
    assert_allclose(model.score(TEST[:1]), expected, atol=1e-5)


def test_draws_map_to_independent_standard_normals(model):
    Z = model.transform(model.sample(3000, random_state=0))
    assert stats.kstest(Z.ravel(), "norm").pvalue > 0.001
    assert_allclose(np.cov(Z.T), np.eye(45), atol=0.1)


def test_conditional_draws_map_to_standard_normals(model):
    draws = model.sample_conditional(TEST[:3, :9], 500, random_state=0)
    Z = model.transform(np.hstack([TEST[:3, :9].repeat(500, axis=0), draws.reshape(-1, 36)]))
    assert stats.kstest(Z[:, 9:].ravel(), "norm").pvalue > 0.001


@pytest.mark.parametrize("stretch", [1, 30])
def test_inverse_undoes_transform(model, stretch):
    X = stretch * TEST
    assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-8 * stretch)


def test_gradient_matches_finite_differences(model):
    theta = [{key: value + 0.1 for key, value in scale.items()} for scale in model.theta_]
    gradient = model.log_marginal_likelihood(theta, eval_gradient=True)[1]
    for r, scale in enumerate(theta):
        for key, value in scale.items():
            ends = []
            for step in (1e-5, -1e-5, 0):
                scale[key] = value + step
                ends.append(model.log_marginal_likelihood(theta))
            assert_allclose(gradient[r][key], (ends[0] - ends[1]) / 2e-5, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("dof", [3.1, 5.125, 44.125, 5000.0, 1e5])
def test_student_map_is_accurate_far_into_both_tails(dof):
    t = np.array([-1e12, -1e4, -50, -36, -3, -1e-3, 0.5, 8, 40, 1e3, 1e9])
    z = student.to_normal(t, dof)
    for value, normal in zip(np.abs(t), np.abs(z), strict=True):
        peak, width = stats.t.logpdf(value, dof), (dof + value**2) / (dof * (1 + value))

        def relative(u, value=value, peak=peak, width=width):
            return width * np.exp(stats.t.logpdf(value + width * u, dof) - peak)

        tail = peak + np.log(integrate.quad(relative, 0, np.inf)[0])
        assert_allclose(special.log_ndtr(-normal), tail, rtol=1e-8)
    assert (np.sign(z) == np.sign(t)).all()
    assert_allclose(student.from_normal(z, dof), t, rtol=1e-9)
