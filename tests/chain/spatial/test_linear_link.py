"""The linear map in the chain, and the choice between the two maps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist

from skmsbtm import MultiScaleTransportMap, datasets, load, save
from skmsbtm._chain.config import ChainConfig
from skmsbtm._chain.link import Values, log_normal
from skmsbtm._chain.spatial.choice import fit_spatial, informative_fields
from skmsbtm._chain.spatial.linear import LinearLink
from skmsbtm._chain.spatial.transport import TransportLink
from skmsbtm._geometry.layout import arrange
from skmsbtm._transport import linear_fitting
from skmsbtm._utils.parallel import Progress
from tests.fields import grid
from tests.weather import LATE, PREDICTORS

POINTS = grid(7)
C = 0.98 * np.exp(-3 * cdist(POINTS, POINTS)) + 0.02 * np.eye(49)
SCORES = np.random.default_rng(0).multivariate_normal(np.zeros(49), C, 600, method="cholesky")


def as_values(x, bound=-np.inf):
    return Values(np.maximum(x, bound), -(x <= bound).astype(np.int8))


def fitted(scores, points=POINTS, **settings):
    order = arrange([points], "euclidean")[0].order
    estimator = MultiScaleTransportMap(points, **settings)
    return fit_spatial(estimator, scores, order, ChainConfig(), Progress())


def covariance(link):
    root = link.inverse(np.eye(49)[None], None)[0]
    return root.T @ root


@pytest.fixture(scope="module")
def link():
    return fitted(as_values(SCORES))


def test_density_and_draws_are_those_of_a_dense_gaussian_with_unit_variances(link):
    found, (z, log_slopes) = covariance(link), link.forward(as_values(SCORES[:9]), None)
    assert_allclose(found.diagonal(), 1, atol=1e-6)
    assert_allclose(found, C, atol=0.15)
    expected = stats.multivariate_normal(cov=found).logpdf(SCORES[:9])
    assert_allclose((log_normal(z.values) + log_slopes).sum(axis=1), expected)
    assert_allclose(link.inverse(z.values[:, None], None)[:, 0], SCORES[:9], atol=1e-12)
    assert_allclose(link.estimator.score_samples(SCORES[:9]), expected)


def test_a_large_grids_variances_are_nearly_one(monkeypatch):
    monkeypatch.setattr(linear_fitting, "_EXACT_CELLS", 0)
    found = covariance(fitted(as_values(SCORES[:40] * np.linspace(0.7, 1.4, 49))))
    assert_allclose(found.diagonal(), 1, atol=0.03)


def test_a_draw_depends_on_neither_its_batch_nor_its_precision(link):
    z = np.random.default_rng(1).normal(size=(11, 7, 49))
    draws, single = link.inverse(z, None), link.inverse(z.astype(np.float32), None)
    assert_array_equal(link.inverse(z[5:6, 3:5], None), draws[5:6, 3:5])
    assert single.dtype == np.float32
    assert_allclose(single, draws, atol=2e-6)


@pytest.mark.parametrize(("bound", "missing"), [(0.3, 0), (-np.inf, 0.4), (0, 0.2)])
def test_gaps_and_dry_values_are_completed(bound, missing):
    gaps = np.random.default_rng(1).random(SCORES.shape) < missing
    scores = as_values(np.where(gaps, np.nan, SCORES), bound)
    link = fitted(scores)
    found, order = covariance(link), link.estimator.order_[0]
    assert (1 - found.diagonal(7)).mean() == pytest.approx((1 - C.diagonal(7)).mean(), rel=0.08)
    assert found.mean() == pytest.approx(C.mean(), rel=0.1)
    z = link.forward(scores, None)[0].values
    assert_array_equal(np.isnan(z), gaps)
    assert_array_equal(link.forward(Values(*(a[21:22] for a in scores)), None)[0].values, z[21:22])
    references = link.references(Values(*(a[:, order[:26]] for a in scores)), [0])
    assert_allclose(np.cov(references.T), np.eye(26), atol=0.2)


def test_a_cell_that_was_never_seen_follows_its_neighbours():
    found = covariance(fitted(as_values(np.where(np.arange(49) == 17, np.nan, SCORES[:100]))))
    assert found[17, 18] == pytest.approx(C[17, 18], abs=0.15)


def test_references_are_the_first_reference_values(link):
    first, z = link.estimator.order_[0][:8], link.forward(as_values(SCORES), None)[0].values
    assert_allclose(link.references(as_values(SCORES[:, first]), [0]), z[:, first])


def test_heavy_tails_do_not_win_the_nonlinear_map(link):
    size = np.sqrt(np.random.default_rng(1).chisquare(4, (600, 1)) / 2)
    assert isinstance(link, LinearLink)
    assert isinstance(fitted(as_values(SCORES / size)), LinearLink)


def test_the_papers_simulation_gets_the_nonlinear_map_unless_told():
    fields, points = datasets.make_nr900(100, random_state=0)
    first = arrange([points.reshape(-1, 2)], "euclidean")[0].order[:150]
    scores = as_values(stats.zscore(fields.reshape(100, -1)[:, first]))
    points = points.reshape(-1, 2)[first]
    assert isinstance(fitted(scores, points), TransportLink)
    assert isinstance(fitted(scores, points, linear=True), LinearLink)


@pytest.mark.parametrize("settings", [{"linear": False}, {"prior": "zero"}])
def test_a_template_can_ask_for_the_nonlinear_map(settings):
    assert isinstance(fitted(as_values(SCORES[:20]), **settings), TransportLink)


def test_all_informative_fields_count_within_a_budget():
    sizes = [len(informative_fields(np.ones(2000), n, ChainConfig())) for n in (289, 2**14, 2**20)]
    assert sizes == [2000, 1024, 128]


def test_a_chain_with_linear_maps_is_saved(chain, tmp_path):
    assert all(estimator.linear is True for estimator in chain.estimator_.values())
    save(chain, tmp_path / "model")
    X = PREDICTORS[LATE]
    assert load(tmp_path / "model").sample(X, 2, 0).equals(chain.sample(X, 2, 0))
