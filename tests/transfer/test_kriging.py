"""Kriging and its errors, against dense formulas."""

from functools import cache

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

from skmsbtm._gaussian.support import Support
from skmsbtm._model.batch import Batch, Readings
from skmsbtm._transfer.carrier import Carrier
from skmsbtm._transfer.covariance import Covariance, Pairs, Sites
from skmsbtm._transfer.errors import ErrorModel
from skmsbtm._transfer.examples import Examples
from skmsbtm._transfer.network import Network
from skmsbtm._transfer.noise import Conditioning, ErrorNoise
from skmsbtm._transfer.stations import Stations
from skmsbtm._utils.parallel import Progress

RNG = np.random.default_rng(0)
POINTS, HEIGHTS = RNG.uniform(0, 50, (80, 2)), RNG.uniform(0, 1500, (80, 1))
FIELDS = RNG.multivariate_normal(np.zeros(80), np.exp(-cdist(POINTS, POINTS) / 30), 30)


def dense(covariance, sites):
    """Return the sites' covariances, without their common level."""
    x, z = sites
    wide, narrow = (
        np.exp(-cdist(*[np.hstack([x / r[0], z / r[1:]])] * 2)) for r in covariance.ranges
    )
    rest = z * covariance.slopes @ z.T + covariance.nugget * np.eye(len(x))
    return wide + covariance.narrow * narrow + rest


def ordinary(k, n):
    """Return the weights of ordinary kriging from the first n sites, and the errors' covariance."""
    system = np.block([[k[:n, :n], np.ones((n, 1))], [np.ones(n), 0]])
    weights = np.linalg.solve(system, np.vstack([k[:n, n:], np.ones(len(k) - n)]))[:n]
    contrast = np.vstack([-weights, np.eye(len(k) - n)])
    return weights, contrast.T @ k @ contrast


@cache
def carried(n, m):
    """Carry from n stations to m places. Also return the covariance of all those sites."""
    sides = POINTS[:n], POINTS[n : n + m], HEIGHTS[:n], HEIGHTS[n : n + m]
    network = Network.of("x", *sides, True, np.full(n, -1))
    learnt = Examples.of_fields(FIELDS[:, :n], Support()), Support(), np.zeros(1)
    carrier = Carrier.fit("x", network, *learnt, np.arange(m)[::-1], 1, Progress())
    covariance = Stations.fit(network.stations, *learnt).of_weather
    return carrier, dense(covariance, network.stations.then(network.places))


def test_the_likelihood_has_its_gradient():
    pairs = Pairs.of(Sites(POINTS / 10, HEIGHTS / 1000).take(np.arange(40).reshape(2, 20)), float)
    values, x = np.where(FIELDS[:2, :20] > 1, np.nan, FIELDS[:2, :20]), np.linspace(1, -1, 7)
    numeric = approx_fprime(x, lambda x: Covariance.of(x).likelihood(pairs, values)[0], 1e-4)
    assert_allclose(Covariance.of(x).likelihood(pairs, values)[1], numeric, atol=2e-3)


def test_few_sites_get_the_dense_weights_and_errors():
    carrier, k = carried(8, 5)
    weights, errors = ordinary(k, 8)
    found = np.zeros((5, 8))
    np.put_along_axis(found, carrier.index.astype(int), carrier.weights, axis=1)
    assert_allclose(found.T, weights, atol=1e-3)
    root = carrier.color(np.eye(5)[None])[0]
    assert_allclose(root.T @ root, errors, atol=2e-3)
    assert_allclose(carrier.deviation**2, errors.diagonal(), atol=2e-3)


def test_nearest_neighbours_come_close_to_the_dense_errors():
    carrier, k = carried(40, 40)
    errors, root = ordinary(k, 40)[1], carrier.color(np.eye(40)[None])[0]
    std = np.sqrt(errors.diagonal())
    assert_allclose(np.linalg.norm(root, axis=0), std, rtol=0.1)
    found = root.T @ root
    assert np.linalg.norm(found - errors) < np.linalg.norm(np.diag(std**2) - errors) / 2


def test_a_transect_has_no_jump_where_neighbours_change():
    sites, line = Sites(POINTS / 3, np.empty((80, 0))), np.linspace([3, 8.1], [14, 8.2], 2000)
    examples, places = Examples.of_fields(FIELDS, Support()), Sites(line, np.empty((2000, 0)))
    stations = Stations.fit(sites, examples, Support(), np.zeros(0))
    index, tapers = stations.neighbors(places)
    weights = np.zeros((2000, 80))
    np.put_along_axis(weights, index, stations.krige(places, index, tapers).weights, axis=1)
    entering = (weights[:-1] == 0) & (weights[1:] != 0)
    assert entering.sum() > 20
    assert np.abs(weights[1:][entering]).max() < 1e-4


def test_readings_condition_the_errors_as_the_dense_formula_does():
    carrier, members = carried(40, 40)[0], 2000
    batch, cells, values = (
        Batch.of_rows([np.zeros((1, 1))]),
        np.array([30, 37]),
        np.array([[1, -1]]),
    )
    noise = ErrorNoise.of(None, False).draw([carrier], batch, slice(0, members), 0)
    draws, free = np.zeros((1, members, 40)), carrier.color(noise[0])[0]
    conditioning = Conditioning.of([carrier], [cells], np.eye(1))
    assert len(conditioning.ranks) < 40
    seen = conditioning.observations(0, carrier, Readings(cells, values), draws, batch.season)
    conditioning.apply(noise, seen, np.zeros((1, members, 1), np.uint64))
    root = carrier.color(np.eye(40)[None])[0]
    k = root.T @ root
    assert_allclose(free.std(axis=0), k.diagonal() ** 0.5, rtol=0.07)
    centre, scale = carrier.margins(draws, batch.season)
    misfits = ((values - centre[..., cells]) / scale)[0] - free[:, cells]
    expected = free + misfits @ np.linalg.solve(k[np.ix_(cells, cells)], k[cells])
    assert_allclose(carrier.color(noise[0])[0], expected, atol=5e-3)


def test_the_mean_is_that_of_censored_draws():
    z, centre = np.random.default_rng(0).standard_normal((200_000, 1)), np.array([-1, 0.3, 1.8])
    for support in Support(), Support(2.0), Support(0.0, 2.0), Support(high=1.0):
        model = ErrorModel(support, *[np.zeros(1)] * 5, 1.0)
        expected = support.values(centre + 0.8 * z).mean(axis=0)
        assert_allclose(model.mean(centre, np.full(3, 0.8)), expected, atol=0.02)
