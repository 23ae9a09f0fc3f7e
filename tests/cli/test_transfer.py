"""From a table of readings to draws at sites and on terrain, through files."""

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm import load
from skmsbtm._cli.arguments import parse
from skmsbtm.datasets import make_terrain, make_weather
from tests.samples import ok, refused
from tests.sites import FOOT

COARSE, FINE = make_weather(120, fine_shape=(10, 10), random_state=0)
TERRAIN = make_terrain((10, 10))
CELLS = FINE[["tasmax"]].assign(elevation=TERRAIN).stack(cell=["lat", "lon"]).reset_index("cell")
SITES = CELLS.isel(cell=[1, 34, 77])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("transfer")
    COARSE.to_netcdf(folder / "coarse.nc")
    table = CELLS.isel(cell=slice(0, None, 3)).to_dataframe().droplevel("cell")
    table.rename(columns={"tasmax": "tasmax (degC)"}).to_csv(folder / "readings.csv")
    ok("fit", folder / "coarse.nc", folder / "readings.csv", "-o", folder / "fitted.model")
    return folder


def transfer(folder, places, *options):
    return ok(
        "transfer", folder / "fitted.model", places, *options, "-o", places.parent / "new.model"
    )


def test_sites_in_feet(folder, tmp_path):
    sites = SITES.drop_dims("time").to_dataframe().assign(station=["007", "08", "9"])
    sites.assign(elevation=sites.elevation / FOOT).to_csv(tmp_path / "sites.csv", index=False)
    printed = transfer(folder, tmp_path / "sites.csv", "--height-units", "ft").stdout
    assert "tasmax: at left-out stations" in printed
    assert "draws at 3 places" in printed
    ok("predict", tmp_path / "new.model", folder / "coarse.nc", "-o", tmp_path / "mean.csv")
    mean = pd.read_csv(tmp_path / "mean.csv", dtype={"station": str})
    assert list(mean.station[:3]) == ["007", "08", "9"]
    assert_allclose(mean["elevation (ft)"][:3] * FOOT, sites.elevation, rtol=1e-6)
    errors = mean["tasmax (degC)"].to_numpy().reshape(-1, 3) - SITES.tasmax.values
    assert np.abs(errors.mean(axis=0)).max() < 1


@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # rioxarray's own use of affine
def test_a_band_of_a_geotiff(folder, tmp_path):
    terrain = TERRAIN.where(TERRAIN.lon > 1).drop_attrs()
    raster = xr.concat([0 * terrain, terrain], "band").rename(lat="y", lon="x").rename(None)
    raster.rio.write_crs(4326).rio.to_raster(tmp_path / "dem.tif")
    refused(lambda: transfer(folder, tmp_path / "dem.tif"), "band_1, band_2.*--variable")
    transfer(folder, tmp_path / "dem.tif", "--variable", "band_2")
    ok("predict", tmp_path / "new.model", folder / "coarse.nc", "-o", tmp_path / "mean.nc")
    mean = xr.load_dataset(tmp_path / "mean.nc", decode_coords="all").tasmax
    assert mean.rio.crs == "EPSG:4326"
    assert_array_equal(mean[0].isnull(), terrain.isnull())
    in_python = load(folder / "fitted.model").transfer(terrain).predict(COARSE)
    assert_allclose(mean, in_python, atol=1e-6)


@pytest.mark.parametrize(
    ("words", "coarse", "given"),
    [
        ("m c d --given a b -o o", ["c", "d"], ["a", "b"]),
        ("m --given a c -o o", ["c"], ["a"]),
        ("--given a m c -o o", ["c"], ["a"]),
        ("--given a b -o o m c --given d", ["c"], ["a", "b", "d"]),
    ],
)
def test_given_leaves_the_positionals(words, coarse, given):
    arguments = parse(["sample", *words.split()])
    assert (arguments.model, arguments.coarse, arguments.given) == ("m", coarse, given)


def test_given_before_several_files_is_ambiguous(capsys):
    with pytest.raises(SystemExit):
        parse(["sample", "-o", "o", "m", "--given", "a", "b", "c"])
    assert "before --given" in capsys.readouterr().err
