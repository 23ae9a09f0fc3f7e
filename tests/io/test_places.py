"""Places from files, and the heights that a fit finds in its own."""

import sys

import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm._io.places import open_places
from skmsbtm._io.reading import Files
from tests.sites import FOOT, NETWORK, SITES, TERRAIN, is_on_slope, observed, origins, read, slope

TABLE = SITES.to_dataframe().reset_index()
LONG = NETWORK.to_dataframe().reset_index().rename(columns={"tas": "tas (degC)"})


def wide(data):
    rows = [["time", *data.station.values], ["lat", *data.lat.values], ["lon", *data.lon.values]]
    rows.append(["Elevation (ft)", *data.elevation.values / FOOT])
    rows += [[str(day.time.values)[:10], *day.values] for day in data.tas]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def with_units_row(table):
    header, rest = table.to_csv(index=False).split("\n", 1)
    return f"{header}\n,ft,deg,deg\n{rest}"


TEXTS = {
    "plain": TABLE.to_csv(index=False),
    "with row numbers": TABLE.to_csv(),
    "European": "Our sites\n\n" + TABLE.to_csv(index=False, sep=";", decimal=","),
    "a row of units": with_units_row(TABLE.assign(elevation=TABLE.elevation / FOOT)),
    "notes": TABLE.assign(note=["a", "1,5", *"bcdefg"], since="2001-01-01").to_csv(index=False),
    "like a longitude": TABLE.assign(long_name="a site", long_term=3.5).to_csv(index=False),
    "with a datum": TABLE.rename(columns={"lat": "lat_wgs84", "lon": "lon_wgs84"}).to_csv(),
    "long": observed(SITES).to_dataframe().to_csv(),
    "wide": wide(observed(SITES)),
}


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_sites(text, tmp_path):
    (tmp_path / "sites.csv").write_text(text, "utf-8")
    is_on_slope(found := read(open_places(tmp_path / "sites.csv")), 8)
    assert_array_equal(found.target.coords["station"][1], SITES.station)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,lat,lon,elev\nA,46.1,-1.0,850\nB,46.2,-1.1,1.250\n", "line 3: .* thousands"),
        ("name,lat,lon,elev\nA,46°66',-1.0,850\n", "line 2: .* is no latitude"),
        ("name,lat,lon,elev\nA,46.1,-1.0,850\nB,,-1.1,900\n", "the place 'B'"),
        ("name,elev\nA,850\n", "'lat' and 'lon'"),
    ],
)
def test_bad_sites(text, cause, tmp_path):
    (tmp_path / "sites.csv").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=cause):
        read(open_places(tmp_path / "sites.csv"))


def geotiff(path, crs, pack=lambda heights: [heights], turn=0, **tags):
    """Write 5 × 4 cells of the slope, of which the first is nodata."""
    to_grid = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    (west, east), (north, south) = to_grid.transform([-1.5, -0.5], [46.5, 45.5])
    affine = rasterio.Affine((east - west) / 4, turn, west, turn, (south - north) / 5, north)
    columns, rows = np.meshgrid(np.arange(4) + 0.5, np.arange(5) + 0.5)
    x, y = np.reshape(affine[:6], (2, 3)) @ [columns.ravel(), rows.ravel(), np.ones(20)]
    lon, lat = to_grid.transform(x, y, direction="INVERSE")
    values = np.round(pack(slope(lat, lon).reshape(5, 4))).astype("i2")
    values[:, 0, 0] = 7
    with rasterio.open(path, "w", "GTiff", 4, 5, len(values), crs, affine, "int16", 7) as file:
        file.write(values)
        for key, value in tags.items():
            setattr(file, key, value)
    return path


RASTERS = {
    "geographic": {"crs": "EPSG:4326"},
    "UTM": {"crs": "EPSG:32630"},
    "northing first": {"crs": "EPSG:3035"},
    "turned": {"crs": "EPSG:32630", "turn": 3000},
    "a CRS in feet": {"crs": "+proj=tmerc +lon_0=-1 +lat_0=46 +datum=WGS84 +units=us-ft"},
    "a vertical CRS": {"crs": "EPSG:32630+6360", "pack": lambda h: [h / FOOT]},
    "packed feet": {"crs": "EPSG:4326", "pack": lambda h: [(h / FOOT - 100) * 2]}
    | {"scales": [0.5], "offsets": [100], "units": ["ft"]},
    "bands": {"crs": "EPSG:4326", "pack": lambda h: [0 * h, 10 * h], "scales": [1, 0.1]}
    | {"descriptions": ["Slope", "Elevation"], "units": ["degree", "m"]},
}


@pytest.mark.parametrize("options", RASTERS.values(), ids=RASTERS)
def test_geotiff(options, tmp_path):
    is_on_slope(read(open_places(geotiff(tmp_path / "dem.tif", **options))), 19)


@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # rioxarray's own use of affine
@pytest.mark.parametrize("how", [{}, {"masked": True}, {"mask_and_scale": True}])
@pytest.mark.parametrize("as_dataset", [False, True])
def test_what_rioxarray_opens(how, as_dataset, tmp_path):
    path = geotiff(tmp_path / "dem.tif", **RASTERS["packed feet"])
    with rioxarray.open_rasterio(path, band_as_variable=as_dataset, **how) as raster:
        is_on_slope(read(raster), 19)
        is_on_slope(read(raster.squeeze()), 19)


def test_bad_geotiffs(tmp_path, monkeypatch):
    path = geotiff(tmp_path / "dem.tif", "EPSG:4326", lambda heights: [heights] * 3)
    with pytest.raises(ValueError, match="band_1, band_2, band_3, and none"):
        read(open_places(path))
    with pytest.raises(ValueError, match="GeoTIFF serves only as places"):
        Files([path])
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(ValueError, match="truncated or damaged"):
        open_places(path)
    monkeypatch.setitem(sys.modules, "rioxarray", None)
    with pytest.raises(ImportError, match=r'pip install ".\[geotiff\]"'):
        open_places(path)


FEET = LONG.assign(elevation_ft=LONG.elevation / FOOT).drop(columns="elevation")
TABLES = {
    "long": [LONG.to_csv(index=False)],
    "feet": [FEET.to_csv(index=False)],
    "wide": [wide(NETWORK)],
    "two tables": [LONG[:40].to_csv(index=False), FEET[40:].to_csv(index=False)],
}


@pytest.mark.parametrize("texts", TABLES.values(), ids=TABLES)
def test_a_table_of_readings_has_heights(texts, tmp_path):
    for i, text in enumerate(texts):
        (tmp_path / f"{i}.csv").write_text(text)
    y = Files(sorted(tmp_path.iterdir()), {"tas": "degC"}).several()
    assert list(y) == ["tas"]
    assert_allclose(read(SITES, y).old[:, 0], NETWORK.elevation)


def test_a_static_column_is_a_covariate_and_no_target(tmp_path):
    LONG.assign(**{"coast (km)": LONG.lon + 2}).to_csv(tmp_path / "a.csv", index=False)
    y = Files([tmp_path / "a.csv"]).several()
    found = read(TABLE.assign(coast_m=500.0), y)
    assert (list(y), found.names) == (["tas"], ["height", "coast"])
    assert_allclose(found.new[:, 1], 0.5)
    assert_allclose(found.old[:, 1], NETWORK.lon + 2)


def test_heights_in_a_file_of_their_own(tmp_path):
    paths = [tmp_path / "tas.nc", tmp_path / "orog.nc", tmp_path / "flipped.nc"]
    TERRAIN.rename("tas").expand_dims(time=NETWORK.time).to_netcdf(paths[0])
    TERRAIN.rename("orog").to_netcdf(paths[1])
    TERRAIN.rename("orog")[::-1].to_netcdf(paths[2])
    files = Files(paths[:2])
    assert files.names == ["tas"]
    assert_allclose(read(SITES, files.one(None)).old[:, 0], TERRAIN.values.ravel())
    with pytest.warns(UserWarning, match="flipped.nc are on another grid"):
        assert not origins(Files(paths[::2]).one(None))[0].covariates
