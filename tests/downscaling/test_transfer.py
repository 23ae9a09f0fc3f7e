"""A transferred model, at stations whose truth the fit never saw."""

import pickle
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from skmsbtm import Downscaler, load, metrics, save
from skmsbtm._downscaling import batches, carried
from skmsbtm._model.requests import Sample
from skmsbtm._utils.fitted import state_of
from tests import runs, weather


def network(size=60, days=360):
    """Return a coarse record, and stations that each have a climate and weather of their own."""
    rng, time = np.random.default_rng(0), xr.date_range("2001-01-01", periods=days)
    points, height = rng.uniform((45, 10), (46, 11), (size, 2)), rng.uniform(200, 1800, size)
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / 0.5))
    large = rng.normal(size=(2, days, 1))
    local = rng.normal(size=(3, days, size)) @ root.T
    for day in range(1, days):
        local[0, day] = 0.7 * local[0, day - 1] + 0.71 * local[0, day]
    high = 20 + 4 * large[0] - 0.005 * height + local[0] + root @ rng.normal(size=size)
    low = high - np.abs(2 + local[1])
    rain = (1.5 * large[1] + local[2]).clip(0) ** 2
    values = {"tasmax": (high, "degC"), "tasmin": (low, "degC"), "pr": (rain, "mm/day")}
    coords = {"lat": points[:, 0], "lon": points[:, 1], "elevation": height}
    fine = xr.Dataset(
        {name: (("time", "station"), x, {"units": units}) for name, (x, units) in values.items()},
        {"time": time} | {name: ("station", x) for name, x in coords.items()},
    )
    fine.elevation.attrs["units"] = "m"
    grid = large[..., None] + 0.05 * rng.normal(size=(2, days, 2, 2))
    axes = {"time": time, "lat": [45.25, 45.75], "lon": [10.25, 10.75]}
    return xr.Dataset({f"x{i}": ([*axes], x) for i, x in enumerate(grid)}, axes), fine


COARSE, FINE = network()
OLD, NEW = FINE.isel(station=slice(40)), FINE.isel(station=slice(40, None))
LATE, WEEK = COARSE.isel(time=slice(260, None)), COARSE.isel(time=slice(260, 267))


def sites(fine):
    return xr.Dataset(coords=fine.drop_vars("time").coords)


def quietly(action, *arguments):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return action(*arguments)


@cache
def fitted():
    gaps = np.random.default_rng(1).random((260, 40)) < 0.1
    return weather.fit(COARSE, OLD.isel(time=slice(260)).where(~gaps))


@cache
def moved():
    return fitted().transfer(sites(FINE))


@cache
def ensemble():
    return moved().sample(LATE, 20, 0)


@cache
def gauged():
    """Draws at the new places, given the stations, so that only the transfer is at work."""
    return moved().sample(LATE, 10, 0, given=OLD).isel(station=slice(40, None))


def test_training_stations_get_their_own_draws_and_means():
    own = ensemble().isel(station=slice(40))
    xr.testing.assert_equal(own, fitted().sample(LATE, 20, 0))
    xr.testing.assert_equal(moved().predict(WEEK).isel(station=slice(40)), fitted().predict(WEEK))


@pytest.mark.parametrize("name", ["tasmax", "pr"])
def test_draws_at_new_places_are_calibrated(name):
    draws, truth = ensemble()[name].values[..., 40:], NEW[name].values[260:]
    error = np.sqrt(np.mean((draws.mean(axis=1) - truth) ** 2))
    assert 0.8 < np.sqrt(draws.var(axis=1, ddof=1).mean()) / error < 1.25
    trained = metrics.crps(OLD[name].values[260:], ensemble()[name].values[..., :40])
    assert metrics.crps(truth, draws) < 1.35 * trained
    skill = moved().skill_[name]
    assert skill["crps"] < skill["inverse_distance_crps"]
    assert 0.8 < skill["spread"] < 1.25


def test_bounds_orders_and_dry_days_hold():
    draws = gauged()
    assert (draws.tasmin <= draws.tasmax).all()
    assert draws.pr.min() == 0
    assert abs((draws.pr == 0).mean() - (NEW.pr[260:] == 0).mean()) < 0.05


def test_predict_is_the_mean_of_the_draws():
    draws, mean = moved().sample(WEEK, 1500, 0).mean("sample"), moved().predict(WEEK)
    assert_allclose(mean.tasmax, draws.tasmax, atol=0.2)
    assert_allclose(mean.pr, draws.pr, rtol=0.12, atol=0.06)


def test_errors_persist_and_a_member_keeps_its_climate():
    x = gauged().tasmax.values
    errors = x - x.mean(axis=1, keepdims=True)
    kept = errors.mean(axis=0)
    assert 0.3 < kept.var() / errors.var() < 0.8  # The simulation's climate has half.
    errors -= kept
    assert 0.4 < (errors[1:] * errors[:-1]).mean() / errors.var() < 0.85


def test_no_result_depends_on_how_work_is_cut(monkeypatch):
    given = FINE.isel(station=[0, 1, 45, 50])
    whole, mean = moved().sample(WEEK, 5, 0, given=given), moved().predict(WEEK)
    xr.testing.assert_allclose(moved().predict(WEEK.chunk(time=3)).compute(), mean, rtol=1e-12)
    monkeypatch.setattr(carried, "_PART_VALUES", 1)
    monkeypatch.setattr(carried, "_SOURCE_VALUES", 2000)
    threaded = pickle.loads(pickle.dumps(moved())).set_params(n_jobs=2)
    lazy = threaded.sample(WEEK.chunk(time=4), 5, 0, given=given)
    xr.testing.assert_allclose(lazy.compute(), whole, atol=1e-9)
    monkeypatch.setattr(batches, "_LARGE_BATCH_VALUES", 2200)
    state = state_of(moved())
    reader = state.schema.open(WEEK)
    groups = batches.member_groups(state, reader, Sample(5, 0))
    assert len(groups) > 1
    parts = [part.run(reader.batch(), request)[2] for _, part, request in groups]
    assert_array_equal(np.concatenate(parts, axis=1), state.run(reader.batch(), Sample(5, 0))[2])


def test_it_saves_and_transfers_again(tmp_path):
    save(moved(), tmp_path / "moved.model")
    loaded = load(tmp_path / "moved.model")
    assert loaded.skill_ == moved().skill_
    xr.testing.assert_identical(loaded.sample(LATE, 20, 0), ensemble())
    with pytest.raises(ValueError, match="no density"):
        loaded.log_density(WEEK, FINE)
    state_of(loaded).model.carriers[0].index = np.full((60, 24), 40)
    save(loaded, tmp_path / "damaged.model")
    with pytest.raises(ValueError, match="neighbours do not exist"):
        load(tmp_path / "damaged.model")
    again = loaded.transfer(sites(NEW)).predict(WEEK)
    xr.testing.assert_allclose(again, moved().predict(WEEK).isel(station=slice(40, None)))


def test_a_reading_at_a_new_place_informs_its_neighbours():
    pair = sites(NEW).isel(station=[0, 0])
    model = fitted().transfer(pair.assign_coords(lat=pair.lat + np.array([0, 0.002])))
    given = NEW.isel(station=[0])
    free, known = model.sample(WEEK, 20, 0), model.sample(WEEK, 20, 0, given=given)
    mean = model.predict(WEEK, given=given)
    for name, truth in given.isel(station=0).sel(time=WEEK.time).items():
        assert (known[name][..., 0] == truth).all()
        before = abs(free[name][..., 1] - truth).mean()
        assert abs(known[name][..., 1] - truth).mean() < 0.4 * before
        assert abs(mean[name][..., 1] - truth).mean() < 0.3 * before


def test_a_grid_passes_through_the_stations_at_their_height():
    axes = {"lat": np.linspace(45, 46, 21), "lon": np.linspace(10, 11, 21)}
    terrain = xr.DataArray(np.full((21, 21), 1000.0), axes, name="elevation", attrs={"units": "m"})
    draws = fitted().transfer(terrain).sample(WEEK, 10, 0, given=OLD).tasmax
    held = draws.sel(lat=OLD.lat, lon=OLD.lon, method="nearest")
    misses = (held.reset_coords(drop=True) - OLD.tasmax.reset_coords(drop=True)).values
    level = abs(OLD.elevation.values - 1000) <= 100
    assert level.sum() > 2
    assert (misses[..., level] == 0).all(axis=(0, 1)).mean() > 0.7  # Some share a cell.
    slope = np.polyfit(OLD.elevation, misses.mean(axis=(0, 1)), 1)[0]
    assert_allclose(slope, 0.005, rtol=0.15)
    assert held.std("sample").mean() < 0.8 * draws.std("sample").mean()


def test_places_beyond_the_stations_are_named():
    places = sites(NEW).isel(station=[0, 1, 2]).copy(deep=True)
    places.lat.values[0], places.elevation.values[1] = 46.7, 2600
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        fitted().transfer(places)
    far, high = (str(warning.message) for warning in caught)
    assert "far from all training locations: 1 of 3" in far
    assert "highest of the training locations: 1 of 3 exceed it by over 300 m" in high
    assert f"by up to {2600 - OLD.elevation.max():.4g} m" in high


def test_few_level_stations_get_the_usual_lapse_rate():
    few = OLD.tasmax.isel(time=slice(30), station=[0, 1, 2, 2])
    few = few.assign_coords(elevation=few.elevation.copy(data=np.full(4, 500.0)))
    places = sites(few).isel(station=[0, 0])
    heights = places.elevation.copy(data=[500.0, 900.0])
    places = places.assign_coords(lat=places.lat + 0.1, elevation=heights)
    with pytest.warns(UserWarning, match="few training locations|far above"):
        model = quietly(Downscaler().fit, COARSE.x0, few).transfer(places)
    assert_allclose(model.predict(COARSE.x0[:30]).diff("station").mean(), -2.6, atol=0.5)
    with pytest.raises(ValueError, match="two or more positions"):
        quietly(Downscaler().fit, COARSE.x0, few[:, 2:]).transfer(places)


def test_a_transfer_keeps_a_scenarios_change():
    coarse, fine = runs.observed()
    historical, scenario = runs.run(2001, 2001), runs.run(2081, 2081, 2)
    model = weather.fit(coarse, fine[["tasmax"]].isel(time=slice(400)))
    places = sites(fine).assign_coords(lon=fine.lon + 0.1)
    first = quietly(lambda: model.transfer(places).adapt(historical, scenario=scenario))
    before, after = (quietly(first.sample, run, 2, 0).tasmax for run in (historical, scenario))
    change = scenario.tasmax.mean() - historical.tasmax.mean()
    assert_allclose(after.mean() - before.mean(), change, atol=0.4)
    again = quietly(first.transfer, places)  # It starts from the adapted source.
    xr.testing.assert_identical(quietly(again.sample, scenario, 2, 0).tasmax, after)


@pytest.mark.parametrize("name", ["version_1/labelled-rain-gaps-stations", "version_2/chain"])
def test_a_model_that_a_release_saved_transfers(name):
    model = load(Path(__file__).parents[1] / "data" / f"{name}.model")
    target = state_of(model).schema.targets[0]
    lat, lon = (target.points[:-1] + target.points[1:]).T / 2
    places = xr.Dataset(coords={"lat": ("site", lat), "lon": ("site", lon)})
    for skill in quietly(model.transfer, places).skill_.values():
        assert 0 < skill["crps"] < 1.1 * skill["inverse_distance_crps"]
