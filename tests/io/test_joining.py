"""The files of one run join despite their small differences, and those of two runs do not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from skmsbtm._io.reading import Files
from tests.samples import pair, refused, same, stations, write

CLEAN = pair(8)[0]
CLEAN = CLEAN.assign_coords(lon=CLEAN.lon.copy(data=CLEAN.lon.values - 10.9), lat=CLEAN.lat + 0.01)
PAST, FUTURE = {"experiment_id": "historical"}, {"experiment_id": "ssp585"}
PLEV = xr.DataArray([85000.0, 70000, 50000], dims="plev", attrs={"units": "Pa"})
ALOFT = xr.concat([CLEAN, CLEAN - 10, CLEAN - 25], "plev").assign_coords(plev=PLEV).rename("ta")
ALOFT = ALOFT.transpose("time", ...)


@pytest.fixture
def read(tmp_path):
    def read(*arrays, attrs=({},) * 3, names="abc"):
        datasets = (a.to_dataset().assign_attrs(b) for a, b in zip(arrays, attrs, strict=False))
        files = Files(
            [write(d, tmp_path / f"{n}.nc") for d, n in zip(datasets, names, strict=False)]
        )
        try:
            return next(iter(files.several().values())).load()
        finally:
            files.close()

    return read


GRIDS = {
    "single precision": lambda x: x.assign_coords(lat=x.lat.astype("f4"), lon=x.lon.astype("f4")),
    "two decimals": lambda x: x.assign_coords(lat=x.lat.round(2)),
    "north to south": lambda x: x.sortby("lat", ascending=False),
    "0 to 360": lambda x: x.assign_coords(lon=x.lon % 360).sortby("lon"),
    "transposed": lambda x: x.transpose("lon", "time", "lat"),
    "other names": lambda x: x.rename(lat="latitude", lon="longitude").transpose(),
}


@pytest.mark.parametrize("change", GRIDS.values(), ids=GRIDS)
def test_one_grid_written_in_two_ways(read, change):
    found = read(CLEAN[:4], change(CLEAN[4:]))
    same(found, CLEAN, 0)
    same(found.lon, CLEAN.lon, 0)


def test_a_row_on_the_pole_and_stations_keep_their_order(read):
    polar = CLEAN.assign_coords(lat=[84.0, 86, 88, 90], lon=[0.0, 90, 180, 270])
    later = polar[4:, ::-1].assign_coords(lon=[0.0, 90, -180, -90]).sortby("lon")
    same(read(polar[:4], later), polar, 0)
    gauges = stations(pair(8)[1])
    same(read(gauges[:4], gauges[4:, ::-1]), gauges, 0)


def test_a_staggered_grid_is_another(read):
    refused(lambda: read(CLEAN[:4], CLEAN[4:].assign_coords(lon=CLEAN.lon + 0.25)), "another grid")


def test_levels_in_another_order_and_other_units(read):
    level = ("level", np.float32([500.0001, 700, 850]), {"units": "millibars"})
    later = ALOFT[4:, ::-1].rename(plev="level").assign_coords(level=level)
    same(read(ALOFT[:4], later), ALOFT, 0)


def test_only_the_common_levels_are_kept(read):
    with pytest.warns(UserWarning, match="are kept: 850 hPa, 500 hPa"):
        same(read(ALOFT[:4], ALOFT[4:, ::2]), ALOFT[:, ::2], 0)
    with pytest.warns(UserWarning, match="are kept: 700 hPa"):
        same(read(ALOFT[:4], ALOFT[4:, 1]), ALOFT[:, 1], 0)
    refused(lambda: read(ALOFT[:4, 0], ALOFT[4:, 1]), "other levels")
    low, high = (CLEAN.rename("ua").assign_coords(height=height) for height in (10.0, 100.0))
    refused(lambda: read(low[:4], high[4:]), "other levels")


def test_copies_count_once(read):
    with pytest.warns(UserWarning, match="overlap in 2001-01-01 to 2001-01-08. Their values agree"):
        same(read(CLEAN, CLEAN.astype("f4"), CLEAN[3:5]), CLEAN, 0)


def test_a_repeated_boundary_step(read):
    with pytest.warns(UserWarning, match="repeats the last step of the one before"):
        same(read(CLEAN[3:] + 1, CLEAN[:4]), np.r_[CLEAN[:4], CLEAN[4:] + 1], 0)


@pytest.mark.parametrize("hours", [0, 12])
def test_the_historical_run_goes_before_its_scenario(read, hours):
    later = (CLEAN[2:] + 1).assign_coords(time=CLEAN.time[2:] + pd.Timedelta(hours=hours))
    with pytest.warns(UserWarning, match="differ, and those of the historical run are used"):
        found = read(later, CLEAN[:5], attrs=[FUTURE, PAST])
    same(found, np.r_[CLEAN[:5], CLEAN[5:] + 1], 0)


def test_other_differences_on_one_date_are_refused(read):
    refused(lambda: read(CLEAN[:5], CLEAN[2:] + 1), "Dates repeat.*different values")
    refused(lambda: read(CLEAN, CLEAN + 1, attrs=[PAST, FUTURE]), "different values")
    diverging = CLEAN.where(CLEAN.time < CLEAN.time[-1], CLEAN + 1)
    refused(lambda: read(CLEAN, diverging), "different values")


@pytest.mark.parametrize(
    ("key", "first", "second", "kind"),
    [
        ("source_id", "MIROC6", "CanESM5", "models"),
        ("driving_model_id", "MPI-M-MPI-ESM-LR", "ICHEC-EC-EARTH", "driving models"),
        ("variant_label", "r1i1p1f1", "r2i1p1f1", "members"),
        ("experiment_id", "ssp245", "ssp585", "experiments"),
    ],
)
def test_two_runs_are_not_mixed(read, key, first, second, kind):
    attrs = [PAST | {key: first}, PAST | {key: second}]
    message = f"different {kind}.*{first}.*{second}"
    refused(lambda: read(CLEAN[:4], CLEAN[4:], attrs=attrs), message)
    refused(lambda: read(CLEAN, CLEAN.rename("psl"), attrs=attrs), message)


def test_members_are_told_by_file_names_and_coordinates_too(read):
    names = ["tas_day_M_historical_r1i1p1f1_gn", "tas_day_M_ssp585_r2i1p1f1_gn"]
    refused(lambda: read(CLEAN[:4], CLEAN[4:], names=names), "different members")
    branch = FUTURE | {"parent_variant_label": "r1i1p1f1"}
    same(read(CLEAN[:4], CLEAN[4:], attrs=[PAST, branch], names=names), CLEAN, 0)
    first, second = CLEAN[:4].assign_coords(member_id="r1"), CLEAN[4:].assign_coords(member_id="r2")
    refused(lambda: read(first, second), "different member")


def test_each_experiment_has_a_copy_of_a_fixed_field(read):
    land = CLEAN[0].drop_vars("time").rename("sftlf")
    same(read(land, land[::-1], attrs=[PAST, FUTURE]), land, 0)
    refused(lambda: read(land, land + 1), "no dates")
