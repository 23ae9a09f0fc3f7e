import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm._geometry.layout import arrange, sample_rows
from tests import naive
from tests.fields import grid

rng = np.random.default_rng(0)
CASES = {
    "scattered": [rng.random((n, 2)) for n in (7, 40, 300)],
    "grids": [grid(4), grid(17, 13)],
    "nested": [grid(3), grid(9), grid(18)],
    "line": [np.arange(5.0)[:, None] * 32, np.arange(129.0)[:, None]],
    "five dimensions": [rng.random((n, 5)) for n in (10, 150)],
    "lattice with twins": [rng.integers(0, 5, (n, 3)).astype(float) for n in (12, 200)],
    "clusters": [(rng.random((6, 1, 2)) + 1e-3 * rng.random((6, 30, 2))).reshape(-1, 2)],
    "many twins": [grid(2), np.vstack([np.zeros((150, 2)), grid(4)])],
}


@pytest.mark.parametrize("scales", CASES.values(), ids=CASES)
def test_ordering_and_neighbours_match_brute_force(scales):
    layouts = arrange(scales, "euclidean")
    coarse = scales[0][:0]
    for layout, order, points in zip(layouts, naive.maximin(scales)[0], scales, strict=True):
        assert_array_equal(layout.order, order)
        own = points[order]
        for i, row in enumerate(layout.index(np.arange(len(own)), (9, 5), n_jobs=2)):
            same = naive.nearest(own[:i], own[i], 9)
            assert_array_equal(row[:9], np.where(same < 0, -1, same + len(coarse)))
            assert_array_equal(row[9:], [*naive.nearest(coarse, own[i], 5), len(coarse) + i])
        coarse = own


def test_lengthscales_are_distances_to_all_earlier_scales():
    scales = [grid(3), grid(4), grid(7, 10)]
    expected = naive.maximin(scales)[1]
    expected[0][0] = expected[0][1] ** 2 / expected[0][5]
    for layout, ell in zip(arrange(scales, "euclidean"), expected, strict=True):
        assert_allclose(layout.lengthscales, ell / expected[0][0])


def test_coincident_locations_get_half_the_spacing():
    coarse, fine = arrange([grid(3), grid(9)], "euclidean")
    unit = coarse.lengthscales[1] / np.hypot(1 / 3, 1 / 3)
    assert_allclose(fine.lengthscales[-9:], unit / 18)
    assert_allclose(fine.lengthscales[-10], unit / 9)


def test_sphere_orders_by_the_chord():
    degrees = np.random.default_rng(1).uniform([-90, -180], [90, 180], (120, 2))
    lat, lon = np.radians(degrees).T
    xyz = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    assert_array_equal(arrange([degrees], "sphere")[0].order, naive.maximin([xyz])[0][0])


@pytest.mark.parametrize("size", [10, 257, 300, 100_000])
def test_sampled_rows_stand_for_all_rows(size):
    rows, weights = sample_rows(np.arange(size), 256)
    assert len(rows) == min(size, 256)
    assert (np.diff(rows) > 0).all()
    assert_array_equal(rows[:10], np.arange(10))
    assert weights.sum() == size
    assert_allclose(weights @ np.sqrt(rows), np.sqrt(np.arange(size)).sum(), rtol=1e-3)
