import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skmsbtm import MultiScaleVAE
from skmsbtm._competitors.raster import rasterize
from skmsbtm._utils.fitted import state_of
from tests.fields import LOCATIONS, TEST, TRAIN, grid, simulate

torch = pytest.importorskip("torch")


def test_score_is_at_least_the_lower_bound():
    model = MultiScaleVAE(LOCATIONS, latent_dim=3, random_state=0).fit(TRAIN)
    network, fields = (
        state_of(model).network(),
        state_of(model).tensors(state_of(model).split(TEST.repeat(500, axis=0))),
    )
    normal = torch.tensor(np.random.default_rng(1).standard_normal((4000, 9)))
    errors, divergence = network.bound(fields, normal)
    bound = network.log_likelihood(errors, network.weights["log_variance"]) - divergence
    jacobian = sum(np.log(margin.std).sum() for margin in state_of(model).standardizations)
    assert (model.score_samples(TEST) > bound.numpy().reshape(8, 500).mean(axis=1) - jacobian).all()


def test_score_matches_quadrature_over_one_latent_variable():
    X = simulate([grid(3)], 64)
    model = MultiScaleVAE(grid(3), latent_dim=1, n_importance_samples=50_000, random_state=0)
    margin, z = state_of(model.fit(X[:60])).standardizations[0], np.linspace(-8, 8, 4001)
    means = margin.decode(state_of(model).network().decode(torch.tensor(z[:, None]))[0].numpy().T)
    std = margin.restore(margin.std[:, None]) * np.exp(state_of(model).weights["log_variance"] / 2)
    joint = stats.norm.logpdf(X[60:, None], means, std).sum(axis=2) + stats.norm.logpdf(z)
    assert_allclose(
        model.score_samples(X[60:]), special.logsumexp(joint, 1, z[1] - z[0]), atol=0.05
    )


def test_grids_with_cells_left_out():
    keep = np.random.default_rng(0).random(36) < 0.6
    cells = np.argwhere(np.ones((6, 6)))[keep]
    assert_array_equal(rasterize(LOCATIONS[1][keep], "euclidean", 1), cells - cells.min(axis=0))
    columns = np.r_[np.ones(9, dtype=bool), keep]
    model = MultiScaleVAE([LOCATIONS[0], LOCATIONS[1][keep]], random_state=0).fit(TRAIN[:, columns])
    assert np.isfinite(model.score(TEST[:, columns]))


def test_scattered_points_are_refused():
    with pytest.raises(ValueError, match=r"regular grid.*locations\[0\]"):
        MultiScaleVAE(np.random.default_rng(0).random((45, 2))).fit(TRAIN)
