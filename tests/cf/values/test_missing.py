"""Declared fill values are gaps, undeclared ones are refused, and true values are neither."""

import numpy as np
import pytest
import xarray as xr

from skmsbtm._cf.values.values import as_matrix, valid_range
from tests.samples import packed, pair, refused, same, spoilt

FINE = pair()[1]

pytestmark = pytest.mark.filterwarnings("ignore:.*outside (its|their) valid_range")


def read(array):
    return as_matrix(array.values, 64, valid_range(array)).reshape(array.shape)


def opened(stored):
    return xr.decode_cf(stored.to_dataset()).tas


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("fill", [-99, -99.9, 999, 999.9, 32767, 65535, -3276.8, -1e10, 1e20])
def test_undeclared_fill(fill, dtype):
    refused(lambda: read(spoilt(FINE, fill).astype(dtype)), "'tas' holds .* fill value.*table")


@pytest.mark.parametrize("other", [-8888, -9998, 999])
def test_two_undeclared_fills(other):
    refused(lambda: read(spoilt(FINE, -9999).where(FINE.lat > 40, other)), "-9999")


def test_undeclared_fill_in_heavy_rain():
    refused(lambda: read(spoilt(np.maximum(FINE - 285, 0) ** 3, -99.9)), "-99.9")


@pytest.mark.parametrize(
    "array",
    [
        spoilt(FINE + 740, 999),
        spoilt(10 * (FINE - 285), -99).clip(-99),
        spoilt(FINE - 270, 99.9),
        (1000 * (FINE - 277)).clip(0, 9999),
    ],
    ids=["pressure", "flux", "cloud cover", "visibility"],
)
def test_true_values_that_look_like_fills(array):
    same(read(array), array)


RAIN = np.maximum(FINE - 285, 0)


def labelled(array, name, units):
    return array.rename(name).drop_attrs().assign_attrs({"units": units} if units else {})


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    ("array", "name", "units", "code"),
    [
        (RAIN / 5, "PRCP", "inch", 99.99),
        (RAIN / 5, "field", "", 99.99),
        (RAIN * 40, "pr", "mm/day", 999.9),
        (RAIN * 40, "pr", "mm", -9.9),
        (RAIN, "rr", "mm", -1),
        (FINE - 260, "tmax", "degC", 99.9),
        (FINE - 260, "tmax", "", 99),
        (10 * (FINE - 260), "tx", "0.1 degC", 999),
        (FINE, "tas", "K", 99.9),
        (RAIN, "wspd", "m/s", 99.9),
        (FINE - 220, "hurs", "%", -9),
    ],
    ids=lambda value: "" if hasattr(value, "dims") else None,
)
def test_codes_that_the_quantity_cannot_have(array, name, units, code, dtype):
    array = labelled(spoilt(array, code), name, units).astype(dtype)
    refused(lambda: read(array), f"holds {code}, which looks like a fill")


@pytest.mark.parametrize(
    ("array", "name", "units", "value"),
    [
        (RAIN, "pr", "mm", 99.9),
        (RAIN, "pr", "mm/day", 99.99),
        (RAIN, "pr", "mm/h", 99.9),
        (10 * RAIN, "rr", "0.1 mm", 999),
        (FINE - 200, "pr", "inch", 99.99),
        (FINE + 700, "psl", "hPa", 999.9),
        (FINE - 220, "tmax", "degF", 99.9),
        ((FINE - 285) / 2, "tas", "K", -9.9),
        (RAIN, "clt", "%", 99.99),
        (RAIN, "pr_anomaly", "mm", -9.9),
    ],
    ids=lambda value: "" if hasattr(value, "dims") else None,
)
def test_readings_that_the_quantity_can_have(array, name, units, value):
    array = labelled(spoilt(array, value), name, units)
    same(read(array), array)


def test_a_file_is_checked_before_its_units_are_converted():
    array = labelled(spoilt(FINE - 230, 9999.9), "tas", "degF")
    refused(lambda: valid_range(array).mask(array.values), "9999.9")


@pytest.mark.parametrize(
    "stored",
    [
        spoilt(FINE, -99.9).assign_attrs(missing_value="-99.9"),
        spoilt(FINE, -99.9).astype("f4").assign_attrs(missing_value=np.float64(-99.9)),
        spoilt(FINE, -99.9).assign_attrs(missing_value=np.float32(-99.9)),
        spoilt(FINE, 500).assign_attrs(valid_range="200, 350"),
        spoilt(FINE, 500).assign_attrs(valid_max="350.f"),
        spoilt(packed(FINE, 0.01, 285.0, missing_value="-9999"), -9999),
        packed(spoilt(FINE, 500), 0.01, 285.0, valid_range=np.int32([150, 350])),
        packed(spoilt(FINE, 500), 0.01, 0.0, "uint16", valid_range=np.float32([15e3, 35e3])),
    ],
)
def test_declared_in_another_type(stored):
    same(read(opened(stored)), spoilt(FINE, np.nan))


def test_declared_and_never_decoded():
    same(read(spoilt(FINE, -99.9).assign_attrs(_FillValue=-99.9)), spoilt(FINE, np.nan))


def test_range_that_masks_most_cells():
    land = FINE.lat > 41.3
    stored = packed(FINE.where(land, 600), 0.01, 285.0, valid_range=np.int16([-9000, 9000]))
    same(read(opened(stored)), FINE.where(land))
