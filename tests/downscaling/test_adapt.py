"""A climate model's runs, as they are published, become the predictors of the fit."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from skmsbtm import Downscaler, load, save
from skmsbtm._cli.main import main
from skmsbtm._data.runs import check_runs
from skmsbtm._geometry.regridding import regridding
from skmsbtm.datasets import make_weather
from tests.weather import PREDICTORS, TARGETS, fit

pytestmark = pytest.mark.filterwarnings("ignore:.*(shares under 10 years|is taken from)")


def as_model(data, warming=0):
    """The same weather, biased, in other units and names, on a larger grid from 0° to 360°."""
    run = xr.Dataset(
        {
            "t2m": (data.tas - 273.15 - 2 + warming).assign_attrs(data.tas.attrs, units="degC"),
            "precip": (1.6 * data.pr / 86400).assign_attrs(units="kg m-2 s-1"),
            "pressure": (data.psl / 100 + data.time.dt.month).assign_attrs(
                data.psl.attrs, units="hPa"
            ),
        }
    )
    axes = {"lat": np.r_[-40, data.lat, 70], "lon": np.r_[data.lon, 100, 200, 350]}
    return run.reindex(axes, method="nearest")


def test_biases_go_and_the_change_stays(chain, tmp_path):
    adapted, expected = chain.adapt(as_model(PREDICTORS)), chain.predict(PREDICTORS)
    past = adapted.predict(as_model(PREDICTORS))
    assert abs(past.tasmax - expected.tasmax).mean() < 0.02
    assert past.pr.mean().item() == pytest.approx(expected.pr.mean().item(), rel=0.02)
    future = as_model(PREDICTORS, warming=3)
    assert (adapted.predict(future) - past).tasmax.mean().item() == pytest.approx(3, rel=0.1)
    xr.testing.assert_identical(chain.predict(PREDICTORS), expected)
    save(adapted, tmp_path / "m")
    lazy = load(tmp_path / "m").sample(future.isel(time=slice(20, 50)).chunk(time=7), 2, 0)
    whole = adapted.sample(future, 2, 0)
    xr.testing.assert_identical(
        lazy.isel(time=slice(1, -1)).compute(), whole.isel(time=slice(21, 49))
    )


@pytest.mark.parametrize("guess", [True, False])
def test_the_wrong_grid_gets_advice_on_adapting(guess):
    model, run = fit(PREDICTORS.tas, TARGETS.tasmax[:30], guess=guess), as_model(PREDICTORS)
    with pytest.raises(ValueError, match="For a climate model's run, use adapt"):
        model.predict(run.t2m.rename("tas").isel(lon=[0, 1]))
    with pytest.raises(ValueError, match="use the model from before adapt"):
        model.adapt(run).predict(run.isel(lon=[0, 1]))


def test_the_map_alone_adapts_to_its_whole_coarse_record():
    model, run = fit(PREDICTORS.tas, TARGETS.tasmax[:30]), as_model(PREDICTORS)
    days = {"time": slice(20, 40)}
    assert_allclose(
        model.adapt(run).predict(run[days]), model.predict(PREDICTORS.tas[days]), atol=1e-3
    )


def test_cmip_files_with_levels_and_another_calendar(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    height = 5500 + (PREDICTORS.psl.astype(float) - 101_500) / 10
    geopotential = (9.80665 * height).assign_attrs(units="m2 s-2", standard_name="geopotential")
    X = xr.Dataset({"ta850": PREDICTORS.tas, "z500": geopotential}).isel(time=slice(120))
    save(model := fit(X, TARGETS[["tasmax"]]), "fit.model")
    plev = xr.DataArray([85000.0, 50000.0], dims="plev", attrs={"units": "Pa"})
    ta, zg = xr.concat([X.ta850 + 1, 0 * X.ta850], plev), xr.concat([0 * height, height + 30], plev)
    run = xr.Dataset({"ta": ta.assign_attrs(units="K"), "zg": zg[:, :120].assign_attrs(units="m")})
    run = run.reindex(lon=np.r_[X.lon, 12, 200, 358], method="nearest").transpose("time", ...)
    run = run.assign_coords(plev=plev).convert_calendar("noleap").copy(deep=True)
    run.ta[:, 0, :, 3] = np.nan  # below the ground
    for name, array in run.items():
        array[:50].to_netcdf(f"{name}_1.nc")
        array[50:].to_netcdf(f"{name}_2.nc")
    assert main(["adapt", "fit.model", "*_?.nc", "-o", "gcm.model"]) == 0
    assert main(["predict", "gcm.model", "*_?.nc", "-o", "out.nc", "-q"]) == 0
    assert_allclose(xr.load_dataset("out.nc").tasmax, model.predict(X).tasmax, atol=1e-3)


def test_what_cannot_be_matched_is_named(chain):
    run = as_model(PREDICTORS)
    nameless = run.assign(pressure=run.pressure.drop_attrs(deep=False).assign_attrs(units="hPa"))
    with pytest.raises(ValueError, match="psl is missing"):
        chain.adapt(nameless)
    chain.adapt(nameless, match={"psl": "pressure"})
    with pytest.raises(ValueError, match="could be pressure or twin"):
        chain.adapt(run.assign(twin=run.pressure))
    with pytest.raises(ValueError, match="cannot be converted"):
        chain.adapt(run, match={"psl": "t2m"})
    with pytest.raises(ValueError, match="does not cover"):
        chain.adapt(PREDICTORS.assign_coords(lon=PREDICTORS.lon + 12))
    with pytest.raises(ValueError, match="Fit it again"):
        load(Path(__file__).parents[1] / "data" / "version_1" / "labelled.model").adapt(run)


@pytest.mark.parametrize("guess", [False, True])
def test_training_on_other_weather_warns(guess):
    other = make_weather(150, coarse_shape=(3, 3), random_state=1)[0]
    with pytest.warns(UserWarning, match="may not share their weather.*adapt"):
        Downscaler(guess=guess).fit(other.tas, TARGETS.tasmax[:100, 1:3, 1:3])


def test_only_an_adapted_model_gives_all_members_one_climate(chain):
    def lasting(model):
        steps, series = np.array([0, 10**5]), np.zeros(2, np.uint64)
        first, later = model._state.model.dependence.draw(0, series, steps, slice(0, 8000), 24)[0]
        assert first.var() == pytest.approx(1, abs=0.02)
        return np.mean(first * later)

    assert lasting(chain) > 0.008
    assert lasting(chain.adapt(PREDICTORS)) == pytest.approx(0, abs=0.006)


def test_regridding_is_bilinear_across_the_seam():
    lat, lon = np.meshgrid(np.arange(-80, 81, 10.0), np.arange(0, 360, 10.0), indexing="ij")
    cells, points = np.c_[lat.ravel(), lon.ravel()], np.array([[42, -7.0], [45, 3], [83, 355]])
    columns, weights, far = regridding(cells, points, "sphere")
    plane = (2 * cells[:, 0] + (cells[:, 1] + 180) % 360 - 180)[columns]
    assert_allclose(weights @ plane, [77, 93, 155], atol=1e-5)
    assert not far.any()


def _as(array, name, units, level):
    values = (level + 20 * (array - array.mean()) / array.std()).clip(0, 100)
    return values.drop_attrs(deep=False).rename(name).assign_attrs(units=units)


@pytest.mark.filterwarnings("ignore:.*(recognised|far outside|exactly zero)")
@pytest.mark.parametrize(("name", "units"), [("snw", "kg m-2"), ("siconc", "%")])
def test_a_run_with_far_too_little_gets_no_runaway_and_none_stays_none(name, units):
    coarse, fine = make_weather(90, coarse_shape=(3, 3), fine_shape=(4, 4), random_state=0)
    model = Downscaler().fit(_as(coarse.tas, name, units, 20), _as(fine.tasmax, name, units, 20))
    history = _as(coarse.tas, name, units, -10)
    adapted = model.adapt(history)
    assert adapted.sample(history + 1, 2, random_state=0).max() < 1000
    none = history.copy(data=np.zeros(history.shape))
    assert_allclose(adapted.predict(none), model.predict(none))


@pytest.mark.filterwarnings("ignore:.*recognised")
def test_the_map_tells_of_another_step_and_refuses_another_level():
    coarse, fine = make_weather(90, coarse_shape=(3, 3), fine_shape=(4, 4), random_state=0)
    model = Downscaler().fit(coarse.tas, fine.tasmax)
    with pytest.warns(UserWarning, match="time step"):
        model.adapt(coarse.tas.resample(time="MS").mean(keep_attrs=True))
    aloft = coarse.tas.rename("ta").assign_coords(plev=((), 50000.0, {"units": "Pa"}))
    with pytest.raises(ValueError, match="tas is missing"):
        model.adapt(aloft)


@pytest.mark.filterwarnings("ignore:.*guess=True")
def test_the_map_tells_of_months_that_it_never_saw():
    winter = PREDICTORS.tas[:59]
    model = Downscaler().fit(winter, TARGETS.tasmax[:59]).adapt(PREDICTORS.tas[:90])
    with pytest.warns(UserWarning, match="The run has March, which the training record lacks"):
        model.sample(PREDICTORS.tas[57:61], 1, 0)


def test_a_run_at_another_level_is_refused_or_on_the_users_word_told():
    aloft = PREDICTORS.tas[:30].rename("ta850")
    model, run = fit(aloft, TARGETS.tasmax[:30]), aloft.rename("ta500")
    with pytest.raises(ValueError, match=r"850 hPa \(ta500 is at 500 hPa\)"):
        model.adapt(run)
    with pytest.warns(UserWarning, match="fitted at the level 850 hPa, but .* 500 hPa"):
        model.adapt(run, match={"ta850": "ta500"})


def test_a_followed_variable_of_the_wrong_size_or_level_in_the_scenario(chain):
    schema, past = chain._state.schema, PREDICTORS.assign(tasmax=PREDICTORS.tas)
    later = past.assign_coords(time=past.time + np.timedelta64(29_220, "D"))
    with pytest.raises(ValueError, match=r"scenario's 'tasmax'.*kelvin"):
        check_runs(schema, [past, later.assign(tasmax=later.tas.copy(data=later.tas - 273))], {})
    runs = [
        dict(run.items()) | {"high": run.tas.assign_coords(plev=level)}
        for run, level in ((past, 850), (later, 500))
    ]
    with pytest.raises(ValueError, match="needs the level 850 hPa, but 'high' is at 500 hPa"):
        check_runs(schema, runs, {"tas": "high"})
