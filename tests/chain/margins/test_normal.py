"""The continuous margin, on errors whose distribution is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmsbtm._chain.config import ChainConfig
from skmsbtm._chain.link import Values
from skmsbtm._chain.margins.normal import NormalMargin
from skmsbtm._chain.margins.shape import Shape
from tests.chain.sets import held_out, training_of


def fitted(errors, days=1.0, x=None):
    """Fit to errors around a guess of zero. One predictor covers all cells."""
    training = training_of(np.zeros((len(errors), 1)) if x is None else x, errors, days)
    given = held_out(training, 0 * errors)
    return NormalMargin.fit(training, given), given.take(np.s_[:])


def at_scores(margin, given, z):
    n, cells = given.centre.shape
    return margin.inverse(np.broadcast_to(np.array(z)[:, None], (n, len(z), cells)), given)


@pytest.mark.parametrize(
    ("n", "days", "drifts"),
    [
        (2000, 1 / 24, False),
        (2000, np.inf, False),
        (1500, 1, False),
        (2000, 1, True),
        (240, 30, True),
    ],
)
def test_drift_is_allowed_for_by_the_records_length_in_time(n, days, drifts):
    """The errors' mean steps from −1 to 1 half way. Its square adds 4 to their variance of 2."""
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(n, 50)) + np.repeat([-1, 1], n // 2)[:, None]
    margin, given = fitted(errors, days)
    variance = margin.inverse(rng.normal(size=(n, 4, 50)), given).var()
    assert variance == pytest.approx(6 if drifts else 2, rel=0.08)


def test_the_spread_follows_a_predictor_that_the_mean_ignores():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (1500, 1))
    std = np.exp(-np.abs(x))  # as sunshine is certain at both ends of the cloud cover
    margin, given = fitted(std * rng.normal(size=(1500, 8)), x=x)
    ratio = np.diff(at_scores(margin, given, [-1, 1]), axis=1)[:, 0] / (2 * std)
    assert np.abs(np.log(ratio)).mean() < 0.05  # A constant spread has 0.25.


@pytest.mark.parametrize("truth", [stats.norm(), stats.skewnorm(-6), stats.t(4)])
def test_skew_and_tails_are_those_of_the_errors(truth):
    margin, given = fitted(truth.rvs((1500, 20), random_state=0) - truth.mean())
    z = [-2.5, -1.5, 0, 1.5, 2.5]
    expected = truth.ppf(stats.norm.cdf(z)) - truth.mean()
    found = at_scores(margin, given, z).mean(axis=(0, 2))
    assert_allclose(found, expected, rtol=0.06, atol=0.03)


def test_a_few_values_leave_the_shape_nearly_normal():
    z = stats.t(2).rvs((10, 1), random_state=0)
    shape = Shape.fit(Values(z / z.std(), np.zeros(z.shape, np.int8)), ChainConfig())
    assert_allclose(shape.slopes, 1, atol=0.2)


def test_censored_scores_give_the_shape_beyond_their_bounds():
    rng, truth = np.random.default_rng(0), stats.logistic(scale=0.8)
    z, bound = truth.rvs((4000, 10), random_state=0), rng.uniform(-4, 2, (4000, 10))
    shape = Shape.fit(Values(np.maximum(z, bound), -(z < bound).astype(np.int8)), ChainConfig())
    scores = np.array([-1.5, 0, 1.5, 2.5])
    assert_allclose(shape.from_normal(scores), truth.ppf(stats.norm.cdf(scores)), 0.04, 0.03)


def test_a_shapes_inverse_and_its_derivative():
    shape = Shape(np.array([-2.0, -0.5, 1.0, 2.0]), np.array([3.0, 0.4, 1.0, 2.0]), -2.5)
    z = np.linspace(-6, 6, 241)
    back, log_slope = shape.to_normal(x := shape.from_normal(z))
    assert_allclose(back, z, atol=1e-12)
    differences = (shape.to_normal(x + 1e-7)[0] - shape.to_normal(x - 1e-7)[0]) / 2e-7
    assert_allclose(np.exp(log_slope), differences, rtol=1e-5)


@pytest.mark.parametrize("frozen", [1, 0.7])
def test_cells_that_are_stuck_at_one_value_leave_the_others_alone(frozen):
    rng = np.random.default_rng(0)
    x, errors = rng.normal(size=(800, 1)), rng.normal(size=(800, 40))
    errors[:, :20] = np.abs(errors[:, :20]) * (stats.norm.cdf(x) > frozen)
    margin, given = fitted(errors, x=x)
    z = [-3, -1, 1, 3]
    assert_allclose(at_scores(margin, given, z)[..., 20:].mean(axis=(0, 2)), z, rtol=0.07)
