"""The small optimisers against scipy's, and against a known optimum."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize

from skmsbtm._utils.optimize import descend, least_squares


def test_least_squares_finds_scipys_optimum():
    t, start = np.linspace(0, 3, 20), np.array([0.5, 3.0])

    def misfits(x):
        fall = 10 * np.exp(-x[1] * t)
        return x[0] * fall - 20 * np.exp(-t / 2), np.column_stack([fall, -t * x[0] * fall])

    expected = optimize.least_squares(lambda x: np.r_[misfits(x)[0], x - start], start).x
    assert_allclose(least_squares(misfits, start, 40), expected, atol=1e-4)


def test_descent_by_turns_nears_the_optimum_of_their_sum_within_the_bounds():
    sizes, goal = np.array([1e-2, 1, 1e3, 1]), np.array([1.5, -2, 0.5, 9])

    def turn(shift):
        return lambda x: (sizes @ (x - goal - shift) ** 2, 2 * sizes * (x - goal - shift))

    found = descend(
        [turn(0.2), turn(-0.2)] * 30, np.full(4, 0.4), np.full(4, 1e-3), np.full(4, 3.0)
    )
    assert_allclose(found, goal.clip(max=3), atol=0.05)
