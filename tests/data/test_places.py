"""Places in any form give their positions and heights, or a message."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm._data.places import read_places
from tests.sites import FOOT, NETWORK, SITES, TERRAIN, is_on_slope, observed, origins, read, slope

TABLE = SITES.to_dataframe().reset_index()
BARE = TERRAIN.drop_attrs()
ROWS = observed(SITES).to_dataframe().reset_index()


def in_units(array, factor, units=None, **attrs):
    return (array / factor).drop_attrs().assign_attrs(attrs | ({"units": units} if units else {}))


STATIONS = {
    "Dataset": SITES,
    "coordinates alone": SITES.set_coords("elevation"),
    "the heights": SITES.elevation,
    "a coordinate": SITES.set_coords("elevation").elevation,
    "observations": observed(SITES),
    "one of their variables": observed(SITES).set_coords("elevation").tas,
    "one day of them": observed(SITES).isel(time=[0]),
    "all as variables": SITES.reset_coords(),
    "by standard name": SITES.rename(elevation="h").assign(
        h=SITES.elevation.assign_attrs(standard_name="height_above_mean_sea_level")
    ),
    "beside a sensor's": SITES.rename(elevation="z").assign_coords(height=2.0),
    "0 to 360": SITES.assign_coords(lon=SITES.lon % 360),
    "table": TABLE,
    "indexed table": TABLE.set_index("station"),
    "bare index": TABLE.set_index("station").rename_axis(None),
    "headings": TABLE.assign(elevation=TABLE.elevation / FOOT).rename(
        columns={"lat": "Latitude (°N)", "lon": "LNG", "elevation": "Elevation (ft)"}
    ),
    "suffix": TABLE.assign(elevation_ft=TABLE.elevation / FOOT).drop(columns="elevation"),
    "above the sea": TABLE.rename(columns={"elevation": "Altitude [m a.s.l.]"}),
    "nullable types": TABLE.convert_dtypes(),
    "table of readings": ROWS,
    "rows of readings": ROWS.to_xarray(),
    "repeated by date": ROWS.set_index(["time", "station"]).to_xarray().sel(station=SITES.station),
}


@pytest.mark.parametrize("places", STATIONS.values(), ids=STATIONS)
def test_stations(places):
    is_on_slope(found := read(places), 8)
    output = found.target.wrap(np.zeros(8), [], {})
    assert (output.name, output.units) == ("tas", "degC")
    assert_array_equal(output.station, SITES.station)
    assert "time" not in output.coords
    assert_array_equal(found.old[:, 0], NETWORK.elevation)


def test_one_site():
    is_on_slope(read(SITES.sel(station="Pau")), 1)
    is_on_slope(read(TABLE[:1]), 1)


GRIDS = {
    "named": TERRAIN,
    "nameless": BARE.rename(None),
    "transposed": TERRAIN.T,
    "feet": in_units(TERRAIN, FOOT, "feet"),
    "km": in_units(TERRAIN, 1000, "km").rename("orog"),
    "ERA5": in_units(TERRAIN, 1 / 9.80665, "m**2 s**-2")
    .rename("z")
    .expand_dims(time=xr.date_range("2001-01-01", periods=2))
    .to_dataset(),
    "undecoded": (2 * (TERRAIN - 100)).assign_attrs(scale_factor=0.5, add_offset=100),
    "dict": {"dem": TERRAIN},
    "curvilinear": xr.Dataset(
        {k: (("j", "i"), v.broadcast_like(TERRAIN).values) for k, v in TERRAIN.coords.items()}
        | {"HGT": (("j", "i"), TERRAIN.values)}
    ),
}


@pytest.mark.parametrize("places", GRIDS.values(), ids=GRIDS)
def test_grids(places):
    is_on_slope(found := read(places), 99)
    assert found.target.shape == [11, 9]


@pytest.mark.parametrize(
    ("crs", "names"),
    [
        ("EPSG:32630", ("y", "x")),
        ("+proj=tmerc +lon_0=-1 +lat_0=46 +units=us-ft", ("y", "x")),
        ("EPSG:3857", ("y", "x")),
        ("+proj=ob_tran +o_proj=longlat +o_lat_p=40 +o_lon_p=0 +lon_0=10", ("rlat", "rlon")),
    ],
)
def test_mapped_grids(crs, names):
    crs = pyproj.CRS(crs)
    to_grid = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    x, y = (np.linspace(*ends, 4) for ends in to_grid.transform([-1.5, -0.5], [45.5, 46.5]))
    lon, lat = to_grid.transform(*np.meshgrid(x, y), direction="INVERSE")
    coords = dict(zip(names, (y, x), strict=True)) | {"crs": ((), 0, crs.to_cf())}
    is_on_slope(found := read(xr.DataArray(slope(lat, lon), coords, names)), 16)
    output = found.target.wrap(np.zeros((4, 4)), [], {})
    assert output[output.encoding["grid_mapping"]].attrs == crs.to_cf()
    assert_array_equal(output[names[1]], x)
    assert_allclose(output.elevation, slope(lat, lon))


@pytest.mark.parametrize("fill", [np.nan, -9999, -999.9, -32768, 65535, -3.4e38, 1e20, 0])
def test_the_sea_stays_missing(fill):
    land = TERRAIN.lon > -1.9
    places = TERRAIN.where(land, fill).assign_attrs({} if fill else {"nodata": 0})
    is_on_slope(found := read(places), 88)
    output = found.target.wrap(found.target.expand(np.ones(88)), [], {})
    assert_array_equal(output.notnull(), land.broadcast_like(TERRAIN))
    assert_array_equal(output.elevation.notnull(), output.notnull())


def test_a_station_without_a_height_is_named():
    table = TABLE.assign(elevation=[TABLE.elevation[0], np.nan, -999.9, *TABLE.elevation[3:]])
    with pytest.warns(UserWarning, match="No height 'elevation' .* places 'Évian', '1e3'. The"):
        is_on_slope(found := read(table), 6)
    assert_array_equal(found.target.columns, [0, 3, 4, 5, 6, 7])


def test_a_true_height_that_looks_like_a_fill_value():
    feet = in_units(TERRAIN, FOOT, "ft")
    feet[0, :2] = [9999, 9990]
    assert read(feet).new[0, 0] == pytest.approx(9999 * FOOT)


def test_the_sea_floor():
    with pytest.warns(UserWarning, match="sea floor"):
        is_on_slope(read(TERRAIN.where(TERRAIN.lon > -1.9, -TERRAIN - 500)), 88)


TRAINING = {
    "coordinate": NETWORK.set_coords("elevation").tas,
    "variable in feet": NETWORK.assign(elevation=in_units(NETWORK.elevation, FOOT, "ft")),
    "dict": dict(NETWORK.data_vars),
    "rows": NETWORK.to_dataframe().reset_index().to_xarray().set_coords(["time", "station"]),
}


@pytest.mark.parametrize("y", TRAINING.values(), ids=TRAINING)
def test_training_heights(y):
    found = read_places(SITES, origins(y)[-1:])[0]
    assert_allclose(found.old[:, 0], NETWORK.elevation)


def test_each_target_has_its_own_stations():
    y = NETWORK.assign(pr=NETWORK.tas.where(NETWORK.lat > 46).assign_attrs(units="mm"))
    tas, pr = read_places(SITES, origins(y))
    assert (tas.target.units, pr.target.units, pr.target.label) == ("degC", "mm", "pr")
    assert_array_equal(pr.old[:, 0], NETWORK.elevation[NETWORK.lat > 46])
    assert "elevation" not in origins(y)[0].wrap(np.zeros(30), [], {}).coords


def test_other_covariates():
    def more(data, **columns):
        ids = "station", np.arange(data.sizes["station"])
        return data.assign(wmo_id=ids, easting=ids, mast=0 * data.elevation + 2, **columns)

    coast = {"Coast": ("station", 1000 * (NETWORK.lon.values + 2), {"units": "m"})}
    found = read(more(SITES, coast_km=SITES.lon + 2, slope=SITES.lat), more(NETWORK, **coast))
    assert found.names == ["height", "coast"]
    assert_allclose(found.new[:, 1], 1000 * (SITES.lon + 2))
    with pytest.raises(ValueError, match="'Coast' is in 'K' at the places, but in 'm'"):
        read(SITES.assign(Coast=SITES.lon.assign_attrs(units="K")), NETWORK.assign(coast))


@pytest.mark.parametrize(
    ("places", "y", "lacking"),
    [
        (SITES.drop_vars("elevation").assign_coords(height=2.0), NETWORK, "places"),
        (TABLE.drop(columns="elevation").assign(height=2), NETWORK, "places"),
        ((TERRAIN > 0).astype(int).rename("land").drop_attrs(), NETWORK, "places"),
        (TERRAIN.rename("skin").assign_attrs(units="K"), NETWORK, "places"),
        (SITES, NETWORK.tas.assign_coords(height=2.0), "training locations"),
    ],
)
def test_heights_on_one_side(places, y, lacking):
    with pytest.warns(UserWarning, match=f"but the {lacking} have none"):
        found = read(places, y)
    assert (found.names, found.new.shape[1], found.old.shape) == ([], 0, (30, 0))


def test_guesses_are_told():
    with pytest.warns(UserWarning, match="'srtm' is taken for the places' heights"):
        is_on_slope(read(TERRAIN.rename("srtm")), 99)
    with pytest.warns(UserWarning, match="places may be in feet. They have no units"):
        read(TABLE[:2].assign(elevation=TABLE.elevation / FOOT))
    with pytest.warns(UserWarning, match="places may be in feet. Check their units"):
        read(NETWORK.assign(elevation=in_units(NETWORK.elevation, FOOT, "m")))


def planar(data):
    return data.rename(lat="y", lon="x")


REFUSED = [
    (TABLE.assign(lat=TABLE.lat.where(TABLE.station != "Pau")), "position .* place 'Pau'"),
    (TABLE.assign(elevation="high"), "'elevation' must hold plain numbers"),
    (TABLE[:0], "no places"),
    (TERRAIN * np.nan, "only missing values"),
    (BARE / FOOT, "3.. times .* places may be in feet"),
    (BARE / 1000, "places may be in kilometres"),
    (TERRAIN * 10, "above any mountain"),
    (TERRAIN.assign_attrs(units="hPa"), "'hPa', which is no length"),
    (TABLE.rename(columns={"lat": "lon", "lon": "lat"}), "swapped"),
    (TABLE.assign(lon=TABLE.lon + 20), "outside the domain"),
    (planar(TERRAIN), "only x and y, but the model has latitudes"),
    (TABLE.drop(columns="lon"), "no horizontal coordinates"),
]


@pytest.mark.parametrize(("places", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refused(places, cause):
    with pytest.raises(ValueError, match=cause):
        read(places)


def test_the_training_side_in_unlabelled_feet():
    with pytest.raises(ValueError, match=r"training locations may be in feet.*fit again"):
        read(TERRAIN, NETWORK.assign(elevation=in_units(NETWORK.elevation, FOOT)))


def test_a_fit_with_only_x_and_y():
    is_on_slope(read(planar(TERRAIN), planar(NETWORK)), 99)
    is_on_slope(read(TABLE.assign(x=TABLE.lon, y=TABLE.lat, lat=0, lon=0), planar(NETWORK)), 8)
    with pytest.raises(ValueError, match="the model only x and y"):
        read(SITES, planar(NETWORK))


def test_plain_arrays_are_no_places():
    with pytest.raises(TypeError, match="got ndarray"):
        read(TABLE.to_numpy())
