"""The output describes its cells as CF asks, and other tools accept it."""

import functools
import json
import shutil
import subprocess
import sysconfig

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm import Downscaler, load, save
from skmsbtm._cf.space.bounds import cell_bounds
from skmsbtm._cf.space.scalars import scalar_coords
from skmsbtm._cf.variables import variable
from skmsbtm._data.alignment import Located, frame_of
from skmsbtm._data.output import as_dataset, labelled
from skmsbtm._data.variable import Variable
from skmsbtm._io import writing
from skmsbtm._io.reading import Files
from skmsbtm._model.requests import Mean, Quantiles, Sample
from tests.io.grids import GRIDS, HEIGHT, bare, bounds_of, curvilinear, gauges, regular, rotated
from tests.samples import notices, ok, pair, write

REQUESTS = {"mean": Mean(), "draws": Sample(2, 0), "quantiles": Quantiles(np.array([0.1, 0.9]))}
CHECKER = shutil.which("compliance-checker", path=sysconfig.get_path("scripts")) or shutil.which(
    "compliance-checker"
)


def needs(program):
    return pytest.mark.skipif(not (program and shutil.which(program)), reason="is not installed")


def call(*words):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def labels(fine, request=REQUESTS["mean"], names=("tas",)):
    """Label fine fields as a model of them would label its results, without the cost of a fit."""
    sides = [Located.of(variable(fine, name)) for name in names]
    cells = np.arange(len(sides[0].horizontal.locations))
    targets = [
        Variable.of(side.array, side.horizontal, cells, name).as_target(side.array)
        for name, side in zip(names, sides, strict=True)
    ]
    values = [side.array.values for side in sides]
    if request.shape:
        values = [np.stack([x, x + 1], axis=1) for x in values]
    return labelled(frame_of(sides[0]), targets, values, request)


def written(path, fine, *how):
    whole = labels(fine, *how)
    parts = [(..., [array.values for array in whole])]
    writing.write(path, whole, parts, writing.Storage(path.suffix), {}, whole.bounds)
    return path


def only_rotated():
    return rotated().drop_vars(["lat", "lon", "lat_edges", "lon_edges"])


def with_altitudes():
    """Stations' heights are marked as in CF's examples."""
    fine = gauges()
    fine.elevation.attrs |= {"standard_name": "altitude", "positive": "up", "axis": "Z"}
    return fine.assign_coords(height=((), 2.0, HEIGHT))


FORMS = GRIDS | {"only_rotated": only_rotated, "with_altitudes": with_altitudes}


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """Write each form once, when it is first asked for."""
    folder = tmp_path_factory.mktemp("output")

    @functools.cache
    def path(form, request, poor=False):
        fine = bare(FORMS[form]()) if poor else FORMS[form]()
        return written(folder / f"{form}_{request}_{poor}.nc", fine, REQUESTS[request])

    return path


def assert_bounds(found, fine):
    assert found.keys() == bounds_of(fine).keys()
    for name, bounds in bounds_of(fine).items():
        assert_array_equal(found[name], bounds)


@pytest.mark.parametrize("form", GRIDS)
def test_the_output_keeps_the_cells_and_reads_back(output, form):
    fine, path = GRIDS[form](), output(form, "mean")
    assert_bounds(bounds_of(xr.load_dataset(path)), fine)
    files = Files([path])
    again = variable(files.one(None))
    assert_array_equal(again, fine.tas)
    assert_bounds(cell_bounds(again), fine)
    assert scalar_coords(again).keys() == fine.coords.keys() & {"height"}
    files.close()
    with netCDF4.Dataset(path) as file:
        assert file.dimensions["time"].isunlimited()
        assert [k for k, v in file.variables.items() if "_FillValue" in v.ncattrs()] == ["tas"]
        assert not [k for k, v in file.variables.items() if v.dtype == np.int64]
        assert ("featureType" in file.ncattrs()) == (form == "gauges")


def test_stations_are_selected_by_name(tmp_path):
    names = ["Zürich", "北京", "007", "a b", "x", "y"]
    found = xr.load_dataset(written(tmp_path / "out.nc", gauges().assign_coords(station=names)))
    assert_array_equal(found.tas.sel(station=names[::-1]), gauges().tas[:, ::-1])
    assert (found.featureType, found.station.cf_role) == ("timeSeries", "timeseries_id")


def test_long_station_numbers_raise_the_version(tmp_path):
    numbers = 10**12 + np.arange(6)
    found = xr.load_dataset(written(tmp_path / "out.nc", gauges().assign_coords(station=numbers)))
    assert (found.Conventions, found.station.values.tolist()) == ("CF-1.9", numbers.tolist())


def test_files_models_and_new_places_keep_bounds_and_height(tmp_path):
    coarse, fine, places = write(pair()[0], tmp_path / "coarse.nc"), rotated(), curvilinear()
    write(fine.isel(time=slice(12)), tmp_path / "fine_1.nc")
    write(fine.isel(time=slice(12, None)), tmp_path / "fine_2.nc")
    ok("fit", coarse, tmp_path / "fine_*.nc", "-o", model := tmp_path / "fitted.model")
    ok("sample", model, coarse, "-n", 2, "-o", tmp_path / "draws.zarr")
    found = xr.load_dataset(tmp_path / "draws.zarr", engine="zarr")
    assert_bounds(bounds_of(found), fine)
    assert (found.tas.height, found.history.split()[:2]) == (2, ["skmsbtm", "sample"])
    with notices():
        save(load(model).transfer(places), model)
    ok("predict", model, coarse, "-o", tmp_path / "mean.nc")
    assert_bounds(bounds_of(found := xr.load_dataset(tmp_path / "mean.nc")), places)
    assert found.tas.height.attrs.items() >= HEIGHT.items()


def test_a_dataset_gives_a_dataset_with_bounds():
    coarse, fine = pair()[0], regular()
    found = Downscaler(guess=False).fit(coarse, fine).predict(coarse[:2])
    assert_bounds(bounds_of(found), fine)
    assert ([*found], found.tas.height) == (["tas"], 2)


@pytest.mark.parametrize("form", ["regular", "curvilinear", "mesh"])
def test_a_part_of_an_array_finds_its_bounds_in_its_file(tmp_path, form):
    with xr.open_dataset(write(GRIDS[form](), tmp_path / "fine.nc")) as fine:
        part = fine.isel({fine.tas.dims[-1]: slice(2, 6)})
        assert_bounds(cell_bounds(variable(part.tas)), part)


def test_bounds_follow_what_was_done_to_a_dataset():
    fine, clean = regular(), bounds_of(regular())

    def found(dataset):
        return cell_bounds(variable(dataset, "tas"))

    assert_bounds(found(fine.assign(lat_edges=fine.lat_edges.expand_dims(time=fine.time))), fine)
    assert_bounds(found(fine.transpose()), fine)
    assert_array_equal(found(fine.sortby("lat", ascending=False))["lat"], clean["lat"][::-1, ::-1])
    turned = fine.assign_coords(lon=fine.lon.copy(data=fine.lon - 360))
    assert_array_equal(found(turned)["lon"], clean["lon"] - 360)
    assert [*found(fine.assign_coords(lon=fine.lon.copy(data=fine.lon + 1)))] == ["lat"]
    unlinked = fine.rename(lat_edges="lat_bnds").drop_vars("lon_edges").drop_attrs()
    assert_array_equal(found(unlinked)["lat"], clean["lat"])


@pytest.mark.parametrize("step", [1, -1])
def test_a_rotated_grid_gets_its_true_positions(tmp_path, step):
    fine = only_rotated().drop_vars("rlon_edges").isel(rlat=slice(None, None, step))
    found, true = xr.load_dataset(written(tmp_path / "out.nc", fine)), rotated()
    for name in "lat", "lon":
        assert_allclose(found.tas[name], true[name][::step], atol=1e-9)
        assert_allclose(bounds_of(found)[name], bounds_of(true)[name][::step], atol=1e-9)


def test_each_variable_has_its_own_height(tmp_path):
    tas = regular().tas
    fine = {"tas": tas, "wind": tas.assign_coords(height=((), 10.0, HEIGHT))}
    fine["pr"] = tas.drop_vars("height")
    paths = written(tmp_path / "out.nc", fine, Mean(), [*fine]), tmp_path / "python.nc"
    as_dataset(labels(fine, Mean(), [*fine])).to_netcdf(paths[1])
    for dataset in map(xr.load_dataset, paths):
        found = [scalar_coords(variable(dataset, name)).values() for name in fine]
        assert [[value for _, value, _ in scalars] for scalars in found] == [[2], [10], []]


def test_a_level_is_kept_and_a_member_is_not(tmp_path):
    fine = regular().assign_coords(number=((), 3, {"standard_name": "realization"}))
    fine = fine.drop_vars("height").assign(tas=fine.tas.expand_dims("height"))
    assert [*scalar_coords(labels(fine)[0])] == ["height"]
    table = pd.read_csv(written(tmp_path / "out.csv", fine.drop_vars("number")))
    assert [*table] == ["time", "lat", "lon", "tas (K)"]  # A column would be the ground's height.


@pytest.mark.parametrize(
    ("given", "standard_name", "units"),
    [
        ({"units": "C"}, None, "degC"),
        ({"units": "mb", "standard_name": "Sea level pressure"}, None, "hPa"),
        (
            {"units": "mm/d", "standard_name": "precipitation_flux"},
            "lwe_precipitation_rate",
            "mm/d",
        ),
        ({"units": "cows", "standard_name": "unknown"}, None, "cows"),
    ],
)
def test_units_and_names_mean_to_others_what_they_meant_here(tmp_path, given, standard_name, units):
    fine = regular()
    fine.tas.attrs = given
    found = xr.load_dataset(written(tmp_path / "out.nc", fine)).tas
    assert (found.attrs.get("standard_name"), found.units) == (standard_name, units)


@needs(CHECKER)
def test_the_compliance_checker_finds_no_error(output, tmp_path):
    paths = [output(form, "mean") for form in ("regular", "only_rotated", "gauges")]
    paths += [output(form, "draws") for form in ("rotated", "with_altitudes")]
    paths += [output("on_a_plane", "quantiles", poor=True)]
    report = tmp_path / "report.json"
    call(CHECKER, "--test=cf:1.8", "--criteria=lenient", "-f", "json_new", "-o", report, *paths)
    found = [entry["cf:1.8"]["high_count"] for entry in json.loads(report.read_text()).values()]
    assert found == [0] * len(paths)


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(["cdo", "-s", "mergetime"], marks=needs("cdo")),
        pytest.param(["ncrcat"], marks=needs("ncrcat")),
    ],
    ids=["cdo", "ncrcat"],
)
@pytest.mark.parametrize("form", ["rotated", "with_altitudes"])
def test_periods_are_joined(tmp_path, command, form):
    fine, draws = FORMS[form](), REQUESTS["draws"]
    halves = [
        written(tmp_path / f"{i}.nc", fine.isel(time=slice(i, i + 12)), draws) for i in (0, 12)
    ]
    call(*command, *halves, tmp_path / "joined.nc")
    found = xr.load_dataset(tmp_path / "joined.nc")
    assert_array_equal(found.time, fine.time)
    assert_array_equal(found.tas, labels(fine, draws)[0])


@needs("cdo")
@pytest.mark.parametrize("form", FORMS)
def test_cdo_averages_the_draws(output, tmp_path, form):
    call("cdo", "-s", "timmean", output(form, "draws"), tmp_path / "mean.nc")
    assert_allclose(xr.load_dataset(tmp_path / "mean.nc").tas[0, 0], FORMS[form]().tas.mean("time"))


@needs("cdo")
@pytest.mark.parametrize("form", ["curvilinear", "mesh", "only_rotated"])
def test_cdo_remaps_conservatively(output, tmp_path, form):
    """One cell that covers the whole grid gets its mean, weighted by area."""
    (grid := tmp_path / "grid.txt").write_text(
        "gridtype=lonlat\nxsize=1\nysize=1\nxvals=11\nyvals=41\nxbounds=8 14\nybounds=38 44\n"
    )
    call("cdo", "-s", f"remapcon,{grid}", output(form, "mean"), tmp_path / "mean.nc")
    fine = FORMS[form]().tas
    weights = np.cos(np.radians(fine.rlat if "rlat" in fine.dims else fine.lat))
    expected = fine.weighted(weights).mean(fine.dims[1:])
    assert_allclose(xr.load_dataset(tmp_path / "mean.nc").tas.squeeze(), expected, atol=1e-3)
