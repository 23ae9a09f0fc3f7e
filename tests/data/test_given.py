"""What reaches a model of the values that are given. Expectations are built by label."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm import Downscaler, MultiScaleTransportMap, save
from skmsbtm._cf.space.positions import locate
from skmsbtm._chain.chain import Chain
from skmsbtm._cli.main import main
from skmsbtm._data.placement import find_sites
from skmsbtm._data.variable import Variable
from skmsbtm._downscaling import batches
from skmsbtm._downscaling.downscaler import opened
from skmsbtm._downscaling.giving import offer_of
from skmsbtm._utils.fitted import state_of
from tests.arrays import COARSE, FINE
from tests.fields import LOCATIONS, TEST, TRAIN
from tests.weather import EARLY, PREDICTORS, TARGETS, fit

X, Y = (side.isel(time=slice(400, 412)).astype(float) for side in (PREDICTORS, TARGETS))
NOTHING = xr.full_like(Y, np.nan)
SOME = Y.where(np.random.default_rng(0).random(Y.pr.shape) < 0.3)
LAT, LON, STEP = Y.lat.values, Y.lon.values, float(Y.lat[1] - Y.lat[0])


def at_stations(fields, rows, columns, names):
    chosen = {"lat": rows, "lon": columns}
    stations = fields.isel({dim: xr.DataArray(i, dims="station") for dim, i in chosen.items()})
    return stations.assign_coords(station=list(names))


def moved(stations, lat, lon=0.0):
    shifts = {"lat": lat, "lon": lon}
    return stations.assign_coords({k: stations[k] + np.array(x) for k, x in shifts.items()})


def network(fields):
    """Six stations off any round coordinate, of which the last two share a position."""
    stations = at_stations(fields, [1, 1, 2, 3, 4, 4], [1, 3, 2, 4, 0, 1], "ABCDEF")
    stations = stations.assign_coords(lon=("station", stations.lon.values[[0, 1, 2, 3, 4, 4]]))
    return moved(stations, 0.01234, 0.04321)


STATIONS = network(Y)


@pytest.fixture(scope="module")
def gauged():
    with pytest.warns(UserWarning, match="usual for stations"):
        return fit(PREDICTORS, network(TARGETS)[["tasmax", "pr"]].isel(time=slice(340, 400)))


def known(model, given, coarse=X, error=None):
    return opened(model, coarse, given=given, error=error)[1].batch().known


def spread_out(variables, readings):
    grids = {}
    for variable, (cells, values, _) in zip(variables, readings, strict=True):
        assert (np.diff(cells) > 0).all()
        assert (~np.isnan(values)).any(axis=0).all()
        full = np.full((len(values), len(variable.columns)), np.nan)
        full[:, cells] = values
        grids[variable.label] = variable.expand(full)
    return grids


def check(model, given, expected, coarse=X):
    found, targets = known(model, given, coarse), state_of(model).schema.targets
    for name, values in spread_out(targets, map(found.of, range(len(targets)))).items():
        wanted = expected[name].values if name in expected else np.nan * values
        assert_allclose(values, wanted.reshape(values.shape), rtol=1e-9, atol=1e-9)


def only(part, whole=Y):
    return part.reindex_like(whole)


@pytest.mark.parametrize(
    "choice",
    [
        {},
        {"time": [7, 2, 3]},
        {"time": 4},
        {"lat": slice(1, 4), "lon": slice(2, 4)},
        {"lat": slice(None, None, -2), "lon": [4, 0, 2]},
        {"lat": [2], "lon": [3]},
        {"lat": 2},
        {"lat": 2, "lon": 3},
        {"lat": 2, "lon": 3, "time": 5},
    ],
)
def test_any_part_of_the_grid_and_the_days(chain, choice):
    kept = {dim: [i] if isinstance(i, int) else i for dim, i in choice.items()}
    given = Y[["pr", "tasmin"]].isel(choice).transpose(*sorted(Y.isel(choice).dims))
    check(chain, given.assign(other=given.pr), only(Y[["pr", "tasmin"]].isel(kept)))
    check(chain, given.pr, only(Y[["pr"]].isel(kept)))


def test_ordinary_variants_are_read_alike(chain):
    check(chain, TARGETS, Y)
    check(chain, dict(SOME), SOME)
    with pytest.warns(UserWarning, match="longer than the fit's, but each counts for one day"):
        known(chain, TARGETS.pr.resample(time="MS").mean(), PREDICTORS)
    check(chain, SOME.assign_coords(time=SOME.time.dt.floor("D") + np.timedelta64(9, "h")), SOME)
    check(chain, SOME.convert_calendar("noleap"), SOME)
    check(chain, SOME.assign_coords(lon=(SOME.lon + 360).astype("f4")), SOME)
    check(chain, SOME.reindex(lon=np.r_[LON, 2 * LON[-1] - LON[-2]], fill_value=1.0), SOME)
    check(chain, SOME.pr.fillna(-999).assign_attrs(missing_value=-999), SOME[["pr"]])
    with pytest.raises(ValueError, match="looks like a fill value"):
        known(chain, SOME.tasmax.fillna(-999))


def test_units_are_converted_with_the_error(chain):
    given = xr.Dataset({"pr": SOME.pr / 86_400, "tasmax": SOME.tasmax * 1.8 + 32})
    given.pr.attrs["units"], given.tasmax.attrs["units"] = "kg m-2 s-1", "degF"
    with pytest.warns(UserWarning, match="are converted from"):  # noqa: PT031
        check(chain, given, SOME[["pr", "tasmax"]])
        found = known(chain, given, error={"pr": 1e-5, "tasmax": 0.9})
    assert_allclose([readings.error for readings in found.readings], [0.5, 0, 0.864])


def test_other_units_are_noticed_without_an_attribute(chain):
    check(chain, SOME.drop_attrs(), SOME)
    with pytest.raises(ValueError, match="kelvin"):
        known(chain, (SOME.tasmax + 273.15).drop_attrs())
    for factor in 1 / 86_400, 86_400:
        with pytest.raises(ValueError, match=r"'pr' is about .* in the units of the fit"):
            known(chain, (SOME.pr * factor).drop_attrs())
    with pytest.warns(UserWarning, match="in the units of the fit"):
        known(chain, (Y.pr / 1000).drop_attrs())


def test_members_share_what_is_given_without_them(chain):
    coarse = X.expand_dims(member=[3, 5], axis=1)
    check(chain, SOME, SOME.expand_dims(member=2, axis=1), coarse)
    each = xr.concat([SOME, Y], pd.Index([3, 5], name="member")).transpose("time", ...)
    check(chain, each.isel(member=[1, 0]).transpose("member", ...), each, coarse)
    check(chain, each.isel(member=[1]), each.where(each.member == 5), coarse)
    with pytest.raises(ValueError, match="has 'member' too"):
        known(chain, each)


def test_the_two_scale_map_takes_any_name_and_single_fields(downscaler):
    name = state_of(downscaler).schema.targets[0].label
    given = FINE[[18, 17]].copy()
    given.name = None
    check(downscaler, given, {name: only(given, FINE[16:])}, COARSE[16:])
    check(downscaler, given, {name: FINE[17]}, COARSE[17])
    assert_array_equal(downscaler.predict(COARSE[17], given=FINE[17]), FINE[17])
    with pytest.raises(ValueError, match="no common"):
        known(downscaler, FINE[:3], COARSE[16:])


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (
            TARGETS.isel(EARLY),
            None,
            "has 2002-02-05 to 2002-02-16, and .* 2001-01-01 to 2002-02-04",
        ),
        (Y.isel(time=[0, 0]), None, "several fields for one day"),
        (Y.isel(time=0, drop=True), None, "has dates, but the given 'tasmax' has none"),
        (Y.rename(tasmax="a", tasmin="b", pr="c"), None, "only a, b, c, but the targets are"),
        (Y.pr.rename(None), None, "has no name"),
        (Y.pr.values, None, "form that y had"),
        (moved(Y, STEP / 2), None, "another grid"),
        (Y.reindex(lat=np.linspace(LAT[0], LAT[-1], 9), method="nearest"), None, "another grid"),
        (
            moved(STATIONS, 30),
            None,
            "No given station .* outside the grid or with no position: station A; ",
        ),
        (None, 1.0, "needs given"),
        (Y, {"tas": 1.0}, r"names \['tas'\]"),
        *((Y, bad, "finite and not negative") for bad in (-1, np.nan, np.inf, "1", [1, 2])),
    ],
)
def test_what_cannot_be_meant_is_refused(chain, given, error, message):
    with pytest.raises(ValueError, match=message):
        known(chain, given, error=error)


def test_values_that_cannot_be_are_named(chain):
    given = STATIONS.copy(deep=True).isel(station=slice(4))
    given.pr[3] = [0, -1e-4, 0, 0]
    assert known(chain, given).readings[2].values[3].tolist() == [0, 0, 0, 0]
    given.tasmin[2, :2] = given.tasmax[2, :2] + 1
    with pytest.warns(UserWarning, match="tasmin lies above the given tasmax in 2 cases"):
        known(chain, given)
    given.pr[3, 1] = -0.5
    with pytest.raises(ValueError, match=r"pr at station B on 2002-02-08 is -0.5, but .* nonneg"):
        known(chain, given)
    with pytest.raises(ValueError, match=r"tasmax at lat \S+, lon \S+ on 2002-02-05 is inf, "):
        known(chain, Y.tasmax.where(Y.lat < LAT[-1], np.inf))


def test_stations_count_for_their_cells(chain):
    stations = at_stations(Y.tasmax, [2, 2, 4, 4, 0, 0], [3, 3, 4, 0, 0, 0], "ABCDEF")
    stations = moved(stations, STEP * np.array([0.45, -0.45, 0.45, 0.55, 0, 0])).copy()
    stations[:, 1] += 2
    stations[0, 0], stations[:, 4] = np.nan, 1.0
    expected = NOTHING.tasmax.copy()
    expected[:, 4, 4], expected[:, 2, 3] = stations[:, 2], stations[:, :2].mean("station")
    with pytest.warns(UserWarning, match="left out") as caught:
        check(chain, stations, {"tasmax": expected})
    assert [str(warning.message).split(".")[0] for warning in caught] == [
        "'tasmax' is given outside the grid or with no position: station D",
        "'tasmax' is given where the model has no data: station E",
    ]
    found = pickle.loads(pickle.dumps(known(chain, stations[:, :3])))
    name = found.name(0, 1, found.readings[0].cells[0])
    assert name == "tasmax at station A and station B on 2002-02-06"
    with pytest.warns(UserWarning, match=f"{int(Y.pr.isnull().sum())} given values of 'pr' lie in"):
        check(chain, Y.pr.fillna(1), Y[["pr"]])


@pytest.mark.parametrize(
    ("crs", "step"),
    [("+proj=ob_tran +o_proj=longlat +o_lat_p=39 +lon_0=178 +R=6371000", 0.44), ("EPSG:3413", 5e4)],
)
def test_stations_on_rotated_and_projected_grids(crs, step):
    unproject = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform

    def array(dims, rows, columns):
        lon, lat = unproject(step * columns, step * rows)
        return xr.DataArray(0 * lat, {"lat": (dims, lat), "lon": (dims, lon)}, dims)

    grid = array(("j", "i"), *np.indices((5, 7)) - 2.0)
    index = np.random.default_rng(0).integers(-2, 9, (2, 300))
    offsets = np.random.default_rng(1).uniform(-0.49, 0.49, index.shape)
    target = Variable.of(grid, locate(grid), np.arange(35), "y")
    found = find_sites(target, locate(array("station", *(index + offsets - 2))), {})
    inside = (index >= 0).all(axis=0) & (index[0] < 5) & (index[1] < 7)
    assert_array_equal(found, np.where(inside, 7 * index[0] + index[1], -1))


def test_stations_are_matched_by_position_or_by_name(gauged):
    some = STATIONS.isel(station=[5, 2, 0])
    rounded = some.assign_coords(lat=some.lat.round(2), lon=some.lon.round(2))
    for given in some, rounded, some.drop_vars(["lat", "lon"]):
        check(gauged, given, only(some, STATIONS))
    for given in rounded.drop_vars("station"), rounded.assign_coords(station=["x", "y", "z"]):
        check(gauged, given.isel(station=[1, 2]), only(some.isel(station=[1, 2]), STATIONS))
        with pytest.raises(ValueError, match=r"either of two \(station E; station F\)"):
            known(gauged, given)
    for given in some.sel(station="F"), some.sel(station="F").drop_vars(["lat", "lon"]):
        check(gauged, given, only(some.sel(station=["F"]), STATIONS))
    check(gauged, STATIONS.drop_vars("station"), STATIONS)
    strange = moved(some, [0, 0, 0.02]).assign_coords(station=["F", "C", "new"])
    with pytest.warns(UserWarning, match="does not know: station new"):
        check(gauged, strange, only(some.isel(station=[0, 1]), STATIONS))
    with pytest.raises(ValueError, match="on a grid, but the model draws at stations"):
        known(gauged, Y)


def test_after_a_transfer_training_stations_are_origins(chain, gauged):
    state = state_of(gauged)
    origins, stations = state.schema.targets, STATIONS.tasmax

    def read(places, given):
        columns = np.arange(places[0].size)
        targets = [
            Variable.of(places.rename(t.name), locate(places), columns, t.label) for t in origins
        ]
        schema = replace(state.schema, targets=targets, origins=origins)
        found = schema.open(X, given=offer_of(state, given, None)).batch().known
        sides = spread_out(targets, found.readings), spread_out(origins, found.origins)
        return [side["tasmax"] for side in sides]

    new = moved(at_stations(Y.tasmax, [2], [2], "N"), 0.011, 0.04)  # a short walk from C
    given = xr.concat([stations[:, [0, 3]], new], "station")
    here, there = read(Y.tasmax[:, :3], given)  # D is outside this grid.
    assert_array_equal(there, only(given, stations))
    assert_array_equal(here, only(Y.tasmax[:, [2], [2]], Y.tasmax[:, :3]))
    for labels in given, given.drop_vars("station"):
        here, there = read(given[:, 1:], labels)
        assert_array_equal(there, only(given, stations))
        assert_array_equal(here, given[:, 1:])
    assert known(gauged, stations).origins == []


def test_plain_rows_are_paired_by_date_or_by_position():
    model = Downscaler(MultiScaleTransportMap(LOCATIONS)).fit(TRAIN[:, :9], TRAIN[:, 9:])
    coarse, fine = TEST[:, :9], np.where(TEST[:, 9:] > 0, TEST[:, 9:], np.nan)
    check(model, fine, {"y": pd.DataFrame(fine)}, coarse)
    check(model, fine[2], {"y": pd.DataFrame(fine[2:3])}, coarse[2:3])
    dates = pd.date_range("2001-01-01", periods=len(fine))
    table, given = pd.DataFrame(coarse, dates), pd.DataFrame(fine, dates).iloc[[5, 1]]
    check(model, given.shift(12, "h"), {"y": given.reindex(dates)}, table)
    assert known(model, fine, coarse).name(0, 3, 7) == "y at column 7 in field 3"
    for bad, message in [
        (given.shift(99, "D"), "no common times"),
        (fine[:3], "X has 8 fields, but given has 3"),
        (fine[:, :3], "3 columns, but y had 36"),
        (fine + 273.15, "kelvin"),
    ]:
        with pytest.raises(ValueError, match=message):
            known(model, bad, table)


def test_nothing_known_changes_nothing(chain):
    free = chain.sample(X, 2, 0)
    for given in NOTHING, Y.isel(time=slice(0)), xr.Dataset(), STATIONS.where(False):
        assert known(chain, given) is None
        xr.testing.assert_identical(chain.sample(X, 2, 0, given=given), free)


@pytest.fixture
def echo(monkeypatch):
    """Make the chain's mean a sum over all that a field is told of its neighbours."""

    def mean(self, batch):
        total = np.zeros(len(batch))
        if known := batch.known:
            around = known.around
            assert around.known is None
            assert_array_equal(around.coarse(0)[known.own], batch.coarse(0))
            lags = np.where(around.lagged < 0, 0, around.record[0][around.lagged, 0]).sum(axis=1)
            values = np.nansum(known.readings[0].values.round(), axis=1) * lags.round()
            near = np.abs(batch.steps[:, None] - around.steps) <= 2
            total = (near & (batch.series[:, None] == around.series)) @ values
        return [np.outer(total, np.ones(int(Y.pr[0].count())))] * 3

    monkeypatch.setattr(Chain, "reach", 2)
    monkeypatch.setattr(Chain, "mean", mean)


@pytest.mark.usefixtures("echo")
def test_chunks_and_periods_see_the_same_neighbours(chain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    coarse = xr.concat([X, X + 1], pd.Index([0, 1], name="member")).isel(time=np.r_[11:5:-1, 0:5])
    given = SOME.tasmax[[0, 4, 10], 1:]
    whole = chain.predict(coarse, given=given)
    informed = whole.tasmax.isel(lat=0, lon=-1, member=0).sortby("time") != 0
    assert informed.values.tolist() == [True] * 6 + [False] + [True] * 4
    coarse.to_netcdf("coarse.nc")
    given.to_netcdf("given.nc")
    with xr.open_dataarray("given.nc") as stored:
        for values in given, given.chunk(time=2), stored:
            lazy = chain.predict(coarse.chunk(time=1), given=values)
            xr.testing.assert_identical(lazy.compute(), whole)
    save(chain, "a.model")
    monkeypatch.setattr(batches, "_BATCH_VALUES", 1)
    line = "predict a.model coarse.nc --start 2002-02-06 --end 2002-02-14 -o o.nc --given given.nc"
    assert main(line.split()) == 0
    written = xr.load_dataset("o.nc")
    xr.testing.assert_equal(written, whole.sel(time=written.time))


def test_neighbours_are_not_counted_in_warnings(chain, monkeypatch):
    monkeypatch.setattr(Chain, "reach", 3)
    given = Y[["tasmax", "tasmin"]].isel(lat=3, lon=3).copy(deep=True)
    given.tasmin[4] = given.tasmax[4] + 1
    given.tasmax[5], given.tasmax.attrs["valid_max"] = 80.0, 60.0
    coarse = X.assign(psl=X.psl.where(X.time != X.time[6]))
    reader = opened(chain, coarse, given=given)[1]
    with warnings.catch_warnings(record=True, action="always") as caught:
        for step in range(len(reader)):
            reader.part(slice(step, step + 1)).batch()
    assert len(caught) == 3


def test_the_commands_take_a_table_and_leave_nothing_if_it_is_bad(
    chain, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    save(chain, "a.model")
    X.to_netcdf("coarse.nc")
    given = STATIONS[["tasmax", "pr"]].isel(station=slice(4)).round(1)
    given.to_dataframe().to_csv("given.csv")
    table = f"--table tasmax=degC --table pr={Y.pr.units.replace(' ', '.')}"
    line = f"sample a.model coarse.nc -n 2 --seed 1 {table} --given given.csv -o"
    assert main(f"{line} out.nc --given-error 0.5 --given-error pr=0".split()) == 0
    expected = chain.sample(X, 2, 1, given=given, given_error={"tasmax": 0.5})
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected)
    assert (expected.pr[:, 0, 1, 1] == given.pr[:, 0]).all()
    given.pr[-1, 0] = -3
    given.to_dataframe().to_csv("given.csv")
    monkeypatch.setattr(Chain, "draw", None)
    for rest, message in [
        ("bad.nc", "pr at station A on 2002-02-16 is -3"),
        ("given.csv --overwrite", "would overwrite the input"),
        ("bad.nc --given-error pr", "takes SD or NAME=SD"),
        ("bad.nc --given-error rain=1", "names ['rain']"),
    ]:
        assert main(f"{line} {rest}".split()) != 0
        assert message in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 4


def test_a_station_far_below_its_cell_is_named():
    heights = TARGETS.tasmax[0].drop_vars("time").fillna(0) * 0 + 2000
    fine = TARGETS[["tasmax"]].assign(
        elevation=heights.assign_attrs(units="m", standard_name="surface_altitude")
    )
    model = fit(PREDICTORS[["tas"]], fine.isel(time=slice(380, 400)), guess=True)
    given = at_stations(Y[["tasmax"]], [1, 3], [2, 3], "AB")
    given = given.assign_coords(altitude=("station", [6500.0, 1000.0], {"units": "ft"}))
    with pytest.warns(UserWarning, match="up to 1,695 m above or below their cells: station B[.]"):
        opened(model, X, given=given)


def test_block_means_and_misnamed_targets_are_not_taken_silently(downscaler, chain):
    with pytest.warns(UserWarning, match="coarser grid"):
        opened(downscaler, COARSE, given=FINE.coarsen(lat=3, lon=3).mean())
    with pytest.warns(UserWarning, match="given tmax is left out. If it is tasmax, rename it"):
        opened(chain, X, given=Y.rename(tasmax="tmax"))


def test_a_table_may_name_the_trained_stations_without_positions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stations = network(TARGETS[["tasmax"]]).isel(time=slice(380, 400), station=slice(4))
    save(fit(PREDICTORS[["tas"]], stations, guess=True), "model")
    X.to_netcdf("x.nc")
    tables = {
        "long.csv": "time,station,tasmax (degC)\n2002-02-06,C,7.5\n2002-02-07,A,6.25\n",
        "wide.csv": "date,C,A\n2002-02-06,7.5,\n2002-02-07,,6.25\n",
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
        words = f"predict model x.nc --given {name} --table tasmax=degC -o {name}.nc -q"
        assert main(words.split()) == 0
        found = xr.load_dataarray(f"{name}.nc")
        assert [found.sel(station="C")[1], found.sel(station="A")[2]] == [7.5, 6.25]
