"""Agreement with numbers from the authors' code, and with the dense formulas."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm import MultiScaleTransportMap
from tests import naive
from tests.fields import LOCATIONS, TEST, TRAIN

SCALES = json.loads((Path(__file__).parents[1] / "data" / "parity.json").read_text())["scales"]


def stacked(key):
    return np.hstack([scale[key] for scale in SCALES])


@pytest.fixture
def model():
    locations = [np.array(scale["locations"]) for scale in SCALES]
    model = MultiScaleTransportMap(locations, prior="zero", standardize=False, epsilon=0)
    return model.fit(stacked("train"))


def test_geometry_matches_the_authors(model):
    for r, scale in enumerate(SCALES):
        assert_array_equal(model.order_[r], scale["order"])
        assert_array_equal(model.neighbors_[r][:, : scale["m"]], scale["neighbors"])
        assert_array_equal(
            model.cross_neighbors_[r][:, : scale["m_cross"]], scale["cross_neighbors"]
        )
    for r in range(2):  # The authors' third scale overlooks the first.
        assert_allclose(model.lengthscales_[r], SCALES[r]["lengthscales"], rtol=1e-9)


def test_evidence_gradient_and_densities_match_the_authors(model):
    model.set_params(epsilon=0.01).fit(stacked("train"))
    model.lengthscales_[2][:] = SCALES[2]["lengthscales"]
    model.theta_ = [scale["theta"] for scale in SCALES]
    evidence, gradients = model.log_marginal_likelihood(eval_gradient=True)
    assert_allclose(evidence, sum(scale["log_evidence"] for scale in SCALES), rtol=0, atol=1e-9)
    densities = np.split(model.score_locations(stacked("test")), [8, 28], axis=1)
    for scale, gradient, density in zip(SCALES, gradients, densities, strict=True):
        assert gradient == pytest.approx(scale["gradient"], abs=1e-9)
        assert_allclose(density[:, scale["order"]], scale["test_log_density"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("standardize", [False, True])
def test_fitted_model_matches_the_dense_formulas(standardize):
    model = MultiScaleTransportMap(LOCATIONS, prior="zero", standardize=standardize).fit(TRAIN)
    evidence, density = naive.paper_model(model, TRAIN, TEST)
    assert_allclose(model.log_marginal_likelihood(), evidence, rtol=1e-10)
    assert_allclose(model.score_locations(TEST), density, atol=1e-8)
    assert_allclose(model.score_scales(TEST)[:, 1], density[:, 9:].sum(axis=1))
    assert_allclose(model.score(TEST), density.sum(axis=1).mean())
