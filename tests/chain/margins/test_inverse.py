"""The censored margin's quantiles and mean, against their formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmsbtm._chain.link import Conditions, Values
from skmsbtm._chain.margins.censored import CensoredMargin
from skmsbtm._chain.mean.predictors import Table
from skmsbtm._gaussian.support import Support

TABLE = Table(np.zeros((1, 1)), np.zeros((3, 1, 1), int), np.zeros((3, 0)))
GIVEN = Conditions(np.array([[-0.5, 0.0], [0.4, 1.0], [2.0, 5.0]]), TABLE, np.ones(3))


def margin(support, exponent):
    """One that is logistic around the guess, with a scale of 0.6."""
    curves, season = np.outer([0, np.log(0.6)], [1, 1]), np.zeros((0, 2))
    unwarped, offsets = np.empty((2, 0)), np.zeros((2, 2))
    knots = np.array([0.0, 1.0])
    return CensoredMargin(support, np.ones(2), exponent, knots, curves, season, offsets, *unwarped)


def roots(link, z):
    return link.inverse(np.broadcast_to(z[:, None], (3, len(z), 2)), GIVEN) + GIVEN.centre[:, None]


def test_quantiles_are_logistic_after_the_power():
    z = np.linspace(-3, 3, 101)
    found, centre = roots(margin(Support(0.0), 1.14), z), GIVEN.centre[:, None]
    expected = stats.logistic(np.sign(centre) * abs(centre) ** 1.14, 0.6)
    powers = np.sign(found) * abs(found) ** 1.14
    assert_allclose(powers, expected.ppf(stats.norm.cdf(z[:, None])), atol=1e-8)


def test_forward_undoes_it_through_the_warp_and_the_tails():
    link, z = margin(Support(0.0), 1.14), np.linspace(-7, 7, 29)
    link.bends, link.log_slopes = np.array([0, 0.5, 3]), np.array([0.4, -0.2, 0.1])
    for score, root in zip(z, roots(link, z).swapaxes(0, 1), strict=True):
        x = Values(root - GIVEN.centre, np.zeros(root.shape, np.int8))
        assert_allclose(link.forward(x, GIVEN)[0].values, score, atol=1e-8)


@pytest.mark.parametrize("support", [Support(0.0), Support(0.0, 3.0), Support(high=1.0)])
def test_the_mean_is_that_of_the_quantiles(support):
    link, z = margin(support, 1.14 if support.is_amount else 1.0), np.linspace(-8, 8, 16001)
    expected = stats.norm.pdf(z) / 1000 @ support.values(roots(link, z))
    assert_allclose(link.mean(GIVEN), expected, rtol=2e-3)
