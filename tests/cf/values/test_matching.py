"""A run's variable stands for a fitted one only at the same level."""

from types import SimpleNamespace

import pytest
import xarray as xr

from skmsbtm._cf.space.levels import at_fitted_level, levels
from skmsbtm._cf.space.scalars import scalar_coords, with_scalars
from skmsbtm._cf.values.matching import candidates
from tests.samples import refused


def field(name, long_name=None, **coords):
    units = {"plev": "Pa", "level": "millibar", "height": "m"}
    array = xr.DataArray(0.0, name=name, attrs={"long_name": long_name} if long_name else {})
    for key, value in coords.items():
        array = array.expand_dims({key: value}) if isinstance(value, list) else array
        array = array.assign_coords({key: value})
        array[key].attrs["units"] = units[key]
    return array


def fitted(array):
    scalars = scalar_coords(with_scalars(array, None))
    side = SimpleNamespace(name=array.name, attrs=array.attrs, scalars=scalars)
    return side, next(iter(levels(array)[1].tolist()), None)


RUN = [
    field("ua", plev=[85000.0, 20000, 10000, 1000]),
    field("ta", plev=[85000.00001, 49999.996]),
    field("ua100m", height=100.0),
    field("uas", height=10.0),
    field("tas", height=1.5),
    field("sfcWind"),
    field("zg500"),
    field("psl", plev=50000.0),  # another variable's
]


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (field("u100"), "ua100m"),
        (field("100u"), "ua100m"),
        (field("u", height=100.0), "ua100m"),
        (field("u100", level=100), "ua:100"),
        (field("ua100"), "ua:100"),
        (field("U200", "Zonal wind at 200 mbar pressure surface"), "ua:200"),
        (field("u200", "200 metre U wind component"), ""),
        (field("U010"), "ua:10"),
        (field("10u"), "uas"),
        (field("u10", plev=85000.0), "uas"),
        (field("U10", "10m wind speed"), "sfcWind"),
        (field("uwnd", "mean Daily u-wind at 10 m"), "uas"),
        (field("uwnd", level=10), "ua:10"),
        (field("ua50m"), ""),
        (field("t2m"), "tas"),
        (field("TREFHT"), "tas"),
        (field("air", "mean Daily Air temperature at 2 m"), "tas"),
        (field("air", level=500), "ta:500"),
        (field("T850"), "ta:850"),
        (field("ta700"), ""),
        (field("z", level=500), "zg500"),
        (field("z", level=700), ""),
        (field("msl", plev=85000.0), "psl"),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_heights_and_pressures_are_kept_apart(array, expected):
    found = candidates(*fitted(array), {other.name: other for other in RUN})
    assert " ".join(map(str, found)) == expected


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (field("ta", plev=85000.0), field("ta", plev=50000.0)),
        (field("ta", plev=85000.0), field("ta", plev=[50000.0])),
        (field("ta", plev=85000.0), field("ta500")),
        (field("ta850", plev=85000.0), field("ta850", plev=50000.0)),
        (field("ta850"), field("ta500")),
        (field("ta850"), field("tas")),
        (field("ua", height=100.0), field("ua", height=10.0)),
        (field("ua", height=[100.0]), field("ua", plev=[10000.0, 85000])),
        (field("ua", plev=10000.0), field("ua", height=[10.0, 100])),
        (field("u100"), field("u100", plev=10000.0)),
    ],
)
def test_another_level_is_neither_matched_nor_taken(old, new):
    side, level = fitted(old)
    assert not candidates(side, level, {new.name: new, "psl": field("psl")})
    refused(lambda: at_fitted_level(new, side, level, False), "needs the level")


def test_a_level_that_a_dataset_lends_to_all_its_variables():
    old, new = field("z500", plev=85000.0), field("z500", plev=50000.0)
    assert at_fitted_level(new, *fitted(old), False) is new
    run = {name: field(name, plev=50000.0) for name in ("tas", "zg")}
    assert candidates(*fitted(field("tas", plev=85000.0)), run) == [("tas", None)]


def test_a_number_in_a_name_need_not_be_a_level():
    for old, new in ("tas_ssp245", "tas_ssp585"), ("run10", "run20"), ("tas", "tas_ssp370"):
        array = field(new)
        assert at_fitted_level(array, *fitted(field(old)), False) is array
