"""The vectorised functions, against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import PPoly

from skmsbtm._kernels.curves import interpolate, odd_polynomial, piecewise, signed_power

X = np.random.default_rng(0).normal(0, 3, (3, 37, 29))
X[0, 0, :3] = np.nan, 0, -1
KNOTS, VALUES = np.array([-1, -0.999, 0.5, 4]), np.array([2, -1, 0.3, 7])


@pytest.mark.parametrize("x", [X, X.T, X[:, ::2].swapaxes(0, 1), X.astype("f4"), X[1, 1, 1], X[:0]])
def test_interpolation_is_numpys_in_any_layout(x):
    assert_allclose(interpolate(x, KNOTS, VALUES), np.interp(x, KNOTS, VALUES), atol=1e-12)


def test_quadratic_pieces_are_the_integral_of_their_slope():
    knots, slopes = np.r_[-99, KNOTS, 99], np.r_[2, VALUES, 7]
    curvatures = np.diff(slopes) / np.diff(knots)
    integral = PPoly(np.array([curvatures, slopes[:-1]]), knots).antiderivative()
    found = piecewise(X, KNOTS, integral(-1), slopes[:-1], curvatures)
    assert_allclose(found, integral(X), rtol=1e-12)


def test_an_odd_polynomial_goes_on_straight():
    inner = X.clip(-2, 2)
    expected = inner * np.polyval([0.1, 0, 3, -2, 1], inner**2) + 5 * (X - inner)
    assert_allclose(odd_polynomial(X, np.array([1, -2, 3, 0, 0.1]), 2, 5), expected, rtol=1e-12)


@pytest.mark.parametrize("exponent", [0.5, 1 / 1.14, 1.14, 2])
def test_powers_are_numpys(exponent):
    x = np.r_[X.ravel(), np.geomspace(1e-100, 1e100, 999), np.inf, -np.inf]
    assert_allclose(found := signed_power(x, exponent), np.sign(x) * abs(x) ** exponent, rtol=1e-12)
    assert_array_equal([signed_power(value, exponent) for value in x[:50]], found[:50])
