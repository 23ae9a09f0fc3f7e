import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from skmsbtm import datasets
from skmsbtm.datasets import make_weather
from tests import naive


def test_nr900_follows_its_recipe():
    fields, locations = datasets.make_nr900(400, random_state=0)
    order = naive.maximin([locations.reshape(-1, 2)])[0][0]
    points, y = locations.reshape(-1, 2)[order], fields.reshape(400, -1)[:, order]
    covariance, residuals = np.exp(-cdist(points, points) / 0.3), []
    for i in range(30, 900, 29):
        near = naive.nearest(points[:i], points[i], 30)
        b = np.linalg.solve(covariance[np.ix_(near, near)], covariance[near, i])
        mean = y[:, near] @ b + 2 * np.sin(4 * (b[0] * y[:, near[0]] + b[1] * y[:, near[1]]))
        residuals.append((y[:, i] - mean) / np.sqrt(1 - b @ covariance[near, i]))
    assert stats.kstest(np.ravel(residuals), "norm").pvalue > 0.01


@pytest.mark.parametrize("reduction", [np.mean, np.min, np.median])
def test_coarsen_reduces_each_block(reduction):
    rng = np.random.default_rng(0)
    fields, locations = rng.random((3, 4, 9)), rng.random((4, 9, 2))
    coarse, centres = datasets.coarsen(fields, locations, (2, 3), reduction)
    assert coarse.shape == (3, 2, 3)
    assert_allclose(coarse[2, 1, 2], reduction(fields[2, 2:, 6:]))
    assert_allclose(centres[1, 2], locations[2:, 6:].mean(axis=(0, 1)))
    with pytest.raises(ValueError, match="do not divide"):
        datasets.coarsen(fields, locations, 2)


def test_north_america_warms():
    fields, locations = datasets.load_north_america()
    assert fields.shape == (240, 36, 48)
    assert_allclose(locations[[0, -1], [0, -1]], [[15, 225], [58.75, 313.125]])
    assert 4 < fields[-20:].mean() - fields[:140].mean() < 6


def test_coarsen_across_the_seam():
    locations = np.array([[[50, 357], [50, 359], [50, 1], [50, 3], [50, 5], [50, 7]]])
    assert_allclose(datasets.coarsen(np.ones((1, 6)), locations, (1, 3))[1], [[[50, 359], [50, 5]]])


def test_weather_has_seasons_persistence_and_rain():
    coarse, fine = make_weather(1080, n_predictors=5, calendar="360_day", random_state=0)
    assert (len(coarse), fine.pr.shape, fine.time.dt.calendar) == (5, (1080, 12, 12), "360_day")
    monthly = fine.tasmax.groupby("time.month")
    anomaly = (monthly - monthly.mean()).values
    assert np.ptp(monthly.mean(...).values) > 10
    assert np.corrcoef(anomaly[1:].ravel(), anomaly[:-1].ravel())[0, 1] > 0.6
    assert 0.4 < (fine.pr == 0).mean() < 0.8
    assert (fine.tasmin < fine.tasmax).all()


def test_the_terrain_is_that_under_the_weather():
    fine, terrain = make_weather(365, random_state=0)[1], datasets.make_terrain()
    climate = fine.tasmax.mean("time") + 0.4 * fine.lat
    slope = stats.linregress(terrain.values.ravel(), climate.values.ravel()).slope
    assert 1000 * slope == pytest.approx(-6, abs=0.5)
