"""Random mixtures of awkward cells give finite draws, within bounds and of the data's size."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmsbtm import Downscaler, MultiScaleTransportMap
from skmsbtm._chain.link import log_normal
from skmsbtm._gaussian.support import Support
from tests.fields import LOCATIONS, TEST, TRAIN, block_operator, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*(far outside|exactly zero|not converge|faulty)")
A = block_operator(3, 2)


def mixture(seed):
    """Return training fields, new coarse ones in which quiet cells wake up, and a marginal."""
    rng = np.random.default_rng(seed)
    n, marginal = rng.choice([3, 8, 20, 40]), ["continuous", "nonnegative", (0, 100)][seed % 3]
    normal = simulate(LOCATIONS[1:], n + 4, seed, skew=0)
    kinds = np.array(
        [
            1 + 0 * normal,
            1 + 1e-7 * normal,
            np.exp(2 * normal),
            np.maximum(normal - 1, 0),
            np.abs(3 + normal),
        ]
    )
    # Cells are of a kind singly, or a block at a time.
    owner = A.argmax(axis=0) if rng.random() < 0.5 else np.arange(36)
    size = 10 ** rng.uniform(-3, 3, 36)[owner] if rng.random() < 0.7 else 1
    fine = np.choose(rng.choice(5, 36, p=rng.dirichlet(np.ones(5)))[owner], kinds)
    fine[n + 2 :] = np.choose(rng.choice(5, 36)[owner], kinds)[n + 2 :]
    fine = fine * size if marginal != (0, 100) else np.minimum(fine * size, 100)
    return fine[:n] @ A.T, fine[:n], fine[n:] @ A.T, marginal


# SKMSBTM_SEEDS=1000 tries more. The named seeds need the limits on the scale and the warp.
@pytest.mark.parametrize(
    "seed", sorted({*range(int(os.environ.get("SKMSBTM_SEEDS", "6"))), 34, 81, 610, 703})
)
@pytest.mark.parametrize("guess", [False, True], ids=["map", "chain"])
def test_draws_are_finite_bounded_and_of_the_size_of_the_data(seed, guess):
    X, y, new, marginal = mixture(seed)
    model = Downscaler(MultiScaleTransportMap(LOCATIONS), marginal=marginal, guess=guess).fit(X, y)
    draws, data, support = (
        model.sample(new, 16, 0),
        np.r_[y.ravel(), new.ravel()],
        Support.of(marginal),
    )
    assert support.low <= draws.min() <= draws.max() <= support.high
    assert (
        data.min() - 10 * np.ptp(data)
        <= draws.min()
        <= draws.max()
        <= data.max() + 10 * np.ptp(data)
    )


def test_the_transform_and_the_density_agree_with_draws_beyond_the_limits():
    model = MultiScaleTransportMap(LOCATIONS).fit(TRAIN)
    coarse = TEST[:1, :9] + 30 * (np.arange(9) == 4)
    fields = np.hstack([coarse.repeat(2000, axis=0), model.sample_conditional(coarse, 2000, 0)[0]])
    normal = model.transform(fields)
    assert_allclose(normal[:, 9:].std(axis=0), 1, atol=0.07)
    assert_allclose(normal[:, 9:].mean(axis=0), 0, atol=0.09)
    steps = fields[:1] + 1e-5 * np.eye(45)[9:]
    slopes = ((model.transform(steps) - normal[0]) / 1e-5)[:, 9:].diagonal()
    expected = np.sum(np.log(slopes) + log_normal(normal[0, 9:]))
    assert model.score_scales(fields[:1])[0, 1] == pytest.approx(expected, abs=1e-2)


@pytest.mark.parametrize("guess", [False, True], ids=["map", "chain"])
def test_point_masses_at_both_bounds_and_the_density_between_sum_to_one(guess):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 1))
    template = MultiScaleTransportMap([np.zeros((1, 1)), np.ones((1, 1))])
    model = Downscaler(template, marginal=["continuous", (0, 1)], guess=guess)
    model.fit(X, np.clip(0.5 + 0.3 * X + 0.4 * rng.normal(size=X.shape), 0, 1))
    y = np.r_[0, np.linspace(0, 1, 201)[1::2], 1]
    mass = np.exp(model.log_density(np.zeros((102, 1)), y)) * np.r_[1, np.full(100, 0.01), 1]
    draws = model.sample([[0.0]], 20_000, 0)
    assert mass.sum() == pytest.approx(1, abs=1e-3)
    assert_allclose([(draws == 0).mean(), (draws == 1).mean()], mass[[0, -1]], atol=0.01)


def test_bounded_draws_conserve_their_block_means():
    fine = np.clip(50 + 60 * simulate(LOCATIONS[1:], 24), 0, 100)
    model = MultiScaleTransportMap(LOCATIONS, marginal=(0, 100), aggregation="mean")
    draws = model.fit(np.hstack([fine @ A.T, fine])[:20]).sample_conditional(fine[20:] @ A.T, 5, 0)
    assert (draws.min(), draws.max()) == (0, 100)
    assert_allclose(draws @ A.T, (fine[20:] @ A.T)[:, None].repeat(5, axis=1), atol=1e-8)
