import numpy as np
import pytest
import scoringrules
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skmsbtm import metrics
from tests.fields import LOCATIONS, TEST, X

rng = np.random.default_rng(0)
TRUTH, DRAWS = rng.normal(size=(3, 30)), rng.normal(size=(3, 7, 30))


def fair(truth, draws):
    return np.linalg.norm(draws - truth, axis=1).mean() - pdist(draws).mean() / 2


def test_scores_match_their_definitions():
    cells = [fair(TRUTH[k, [i]], DRAWS[k][:, [i]]) for k in range(3) for i in range(30)]
    assert_allclose(metrics.crps(TRUTH, DRAWS), np.mean(cells))
    assert_allclose(metrics.energy_score(TRUTH, DRAWS), np.mean([*map(fair, TRUTH, DRAWS)]))
    roots = np.sqrt(
        [[pdist(field[:, None]) for field in fields] for fields in (TRUTH, *DRAWS.swapaxes(0, 1))]
    )
    expected = np.mean((roots[0] - roots[1:].mean(axis=0)) ** 2)
    assert_allclose(metrics.variogram_score(TRUTH, DRAWS), expected)
    assert_allclose(metrics.variogram_score(TRUTH, DRAWS, n_pairs=400), expected, rtol=0.15)


def test_the_settings_of_scoringrules_stay_as_they_were():
    settings = getattr(scoringrules, "get_config", lambda: scoringrules.backends.active)
    before = settings()
    for score in metrics.crps, metrics.energy_score:
        score(TRUTH, DRAWS)
        assert settings() == before


def test_a_calibrated_ensemble_is_recognised_even_with_ties():
    values = np.maximum(np.random.default_rng(1).normal(size=(20, 5, 2000)), 0)
    assert_allclose(metrics.spread_skill_ratio(values[:, 0], values[:, 1:]), 1, atol=0.02)
    assert_allclose(metrics.rank_histogram(values[:, 0], values[:, 1:]), 8000, rtol=0.03)
    assert_allclose(metrics.rank_histogram([[2, 9]], [[[1, 1], [2, 2], [3, 3]]]), [0, 0.5, 0.5, 1])


@pytest.mark.parametrize("name", ["crps", "energy_score", "variogram_score", "rank_histogram"])
def test_masked_truth_is_left_out_and_bad_shapes_are_refused(name):
    metric, masked = getattr(metrics, name), np.ma.masked_array(TRUTH, [np.arange(30) > 19] * 3)
    expected = metric(TRUTH[:, :20], DRAWS[..., :20])
    assert_allclose(metric(masked.reshape(3, 5, 6), DRAWS.reshape(3, 7, 5, 6)), expected)
    with pytest.raises(ValueError, match="fields, draws"):
        metric(TRUTH, DRAWS.swapaxes(0, 1))


def test_scorers_judge_the_finest_scale(make, fitted):
    scores = cross_val_score(make_pipeline(make(LOCATIONS)), X, cv=3, scoring=metrics.crps_scorer)
    draws = fitted.sample_conditional(TEST[:, :9], 50, random_state=0)
    assert_allclose(scores[2], -metrics.crps(TEST[:, 9:], draws))


def test_a_diagnostic_is_not_a_scorer():
    with pytest.raises(ValueError, match="lower is better"):
        metrics.make_scorer(metrics.spread_skill_ratio)


def test_the_energy_score_of_large_fields_matches_too():
    values = np.random.default_rng(2).normal(size=(1, 8, 2000))
    expected = fair(values[0, 0], values[0, 1:])
    assert_allclose(metrics.energy_score(values[:, 0], values[:, 1:]), expected)
