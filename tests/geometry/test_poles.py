"""A domain at a pole, or across the date line, is like any other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmsbtm._data.domains import check_domains
from skmsbtm._data.variable import Variable
from skmsbtm._geometry.reach import cell_size
from skmsbtm._geometry.regridding import regridding


def regular(lat, lon):
    return np.stack(np.meshgrid(lat, lon, indexing="ij"), axis=-1).reshape(-1, 2).astype(float)


def azimuthal(km, n, pole=1):
    y, x = regular(*[km * (np.arange(n) - (n - 1) / 2)] * 2).T
    return np.c_[pole * (90 - np.hypot(x, y) / 111.2), np.degrees(np.arctan2(y, x))]


def side(points):
    variable = Variable.plain("tas", points)
    variable.metric, variable.dims = "sphere", ["y", "x"]
    return variable


RING, FINE_RING = np.arange(0, 360, 2.5), np.arange(-180, 180, 0.5)
PAIRS = {
    "a row on the pole": (regular([85, 87.5, 90], RING), azimuthal(25, 9)),
    "half a row short": (regular([-88.75, -86.25], RING), azimuthal(25, 9, -1)),
    "both regular": (regular([86.25, 88.75], RING), regular([89, 89.5, 90], FINE_RING)),
    "regular within projected": (azimuthal(100, 6), regular([89, 89.25, 89.5, 90], FINE_RING)),
    "a sector": (regular([86, 88], [0, 2, 4, 6]), regular([88, 89, 89.5, 90], [1, 1.5, 2, 2.5])),
    "a station": (regular([-88.75, -86.25], RING), np.array([[-90.0, 0]])),
    "the date line": (regular([60, 62], [178, 180, 182]), regular([60, 61], [179, -180, -179])),
    "long cells": (regular([0, 1, 2], [0, 10, 20]), regular([0, 0.5, 1], [4, 4.5, 5, 5.5])),
}


@pytest.mark.parametrize(("coarse", "fine"), PAIRS.values(), ids=PAIRS)
def test_covered_domains_get_no_message(coarse, fine):
    check_domains(side(coarse), side(fine))
    assert not regridding(coarse, fine, "sphere")[2].any()


def test_real_faults_near_a_pole_are_still_told():
    cap = azimuthal(25, 9)
    assert regridding(regular([75, 77.5, 80], RING), cap, "sphere")[2].all()
    assert regridding(regular([78, 80], [0, 2, 4]), regular([79], [30, 31]), "sphere")[2].all()
    with pytest.raises(ValueError, match="do not overlap"):
        check_domains(side(regular([-90, -87.5], RING)), side(cap))
    with pytest.warns(UserWarning, match="may be swapped"):
        check_domains(side(cap), side(regular([87.5, 90], RING)))


def test_a_sliver_is_as_large_as_its_longer_side():
    assert cell_size(regular([88, 89, 90], RING), "sphere") == pytest.approx(111.2, rel=1e-3)


def test_a_ring_is_interpolated_without_a_seam():
    cells, points = regular([80, 85], np.arange(0, 360, 10)), regular([82], np.arange(3, 360, 10))
    values = np.random.default_rng(0).normal(size=36)
    columns, weights, _ = regridding(cells, points, "sphere")
    expected = np.interp(points[:, 1], cells[:36, 1], values, period=360)
    assert_allclose(weights @ np.tile(values, 2)[columns], expected, atol=1e-6)
