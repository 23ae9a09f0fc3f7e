"""Keeping a climate model's change, against that of the run itself."""

import copy
from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from skmsbtm import Downscaler, load, save
from skmsbtm._utils.fitted import state_of
from tests.runs import block_means, observed, quietly, run, unpaired
from tests.weather import fit

CENTURY = run(1981, 2100)
HISTORICAL, SCENARIO = CENTURY.sel(time=slice("2010")), CENTURY.sel(time=slice("2011", None))
SHORT = run(1991, 2010).isel(time=slice(3650, 5475)), run(2081, 2100, 2).isel(time=slice(1825))


@cache
def paired():
    coarse, fine = observed()
    return fit(coarse, fine)


@cache
def adapted(route):
    return quietly(
        {"paired": paired, "unpaired": unpaired}[route]().adapt, HISTORICAL, scenario=SCENARIO
    )


def by_period_and_season(x, reduce=np.mean):
    """Return (20 years, seasons), over all cells and members."""
    periods, seasons = (x.time.dt.year.values - 1981) // 20, x.time.dt.month.values % 12 // 3
    return np.array(
        [[reduce(x.values[(periods == p) & (seasons == s)]) for s in range(4)] for p in range(6)]
    )


@pytest.mark.parametrize(
    ("route", "kelvin", "share"), [("unpaired", 0.1, 0.06), ("paired", 0.2, 0.1)]
)
def test_each_twenty_years_and_each_season_get_their_change(route, kelvin, share):
    draws = adapted(route).sample(CENTURY, 1 if route == "unpaired" else 3, 0)
    for name in "tasmax", "tasmin":
        found, truth = (by_period_and_season(x[name]) for x in (draws, CENTURY))
        assert_allclose(found - found[0], truth - truth[0], atol=kelvin)
    found, truth = (by_period_and_season(x.pr) for x in (block_means(draws), CENTURY))
    assert_allclose(found / found[0], truth / truth[0], atol=share)
    first, last = (
        block_means(draws.pr.sel(time=slice(*years)))
        for years in [("1981", "2000"), ("2081", "2100")]
    )
    assert (last >= 1).mean() < 0.85 * (first >= 1).mean()
    assert last.quantile(0.999) > 1.15 * first.quantile(0.999)
    assert draws.pr.min() == 0
    assert (draws.tasmin <= draws.tasmax).all()


@pytest.mark.parametrize("route", ["unpaired", "paired"])
def test_a_run_without_weather_shows_no_step_on_any_day(route):
    angle = 2 * np.pi * CENTURY.time.dt.dayofyear.values / 365
    cycle = np.column_stack([1 + 0 * angle, np.cos(angle), np.sin(angle)])
    smooth = (
        cycle
        @ np.linalg.lstsq(
            cycle, CENTURY.to_dataarray().transpose("time", ...).values.reshape(len(angle), -1)
        )[0]
    )
    steady = CENTURY.copy(
        data=dict(zip(CENTURY, smooth.reshape(-1, 5, 2, 2).swapaxes(0, 1), strict=True))
    )
    steady["pr"] = steady.pr.clip(1 / 86_400)  # A dry day may be made wet.
    steps = abs(quietly(adapted(route).predict, steady).tasmax.diff("time")).max(["lat", "lon"])
    turns = steps.time.dt.day == 1
    # The cycle itself may be steepest on a turn, so each step is set against those beside it.
    jumps = steps - np.fmax(steps.shift(time=1), steps.shift(time=-1))
    assert jumps[turns].max() < jumps[~turns].max()
    assert steps.max() < 1
    assert steps[turns].mean() < 1.1 * steps[~turns].mean()


@pytest.mark.parametrize("route", ["unpaired", "paired"])
def test_a_days_draws_depend_on_no_period_chunk_thread_or_file(route, tmp_path):
    days = SCENARIO.sel(time=slice("2070-12-01", "2071-01-31"))
    whole = adapted(route).sample(days, 3, 7)
    save(adapted(route), tmp_path / "saved.model")
    model = load(tmp_path / "saved.model").set_params(n_jobs=1)
    xr.testing.assert_identical(model.sample(days.chunk(time=9), 3, 7).compute(), whole)
    part = model.sample(days.isel(time=slice(20, 40)), 2, 7).isel(time=slice(1, -1))
    xr.testing.assert_identical(part, whole.isel(time=slice(21, 39), sample=slice(2)))


def test_the_mean_keeps_the_change_too():
    found, truth = (
        by_period_and_season(x.pr).sum(axis=1)
        for x in (adapted("paired").predict(CENTURY), CENTURY)
    )
    assert_allclose(found / found[0], truth / truth[0], atol=0.04)


def test_a_target_follows_tas_or_else_keeps_its_predictors():
    past, future = (x[["tas", "psl"]] for x in SHORT)
    fitted = fit(observed(1)[0][["tas", "psl"]], observed(1)[1][["tasmax", "pr"]])
    with pytest.warns(UserWarning, match="The runs lack") as caught:
        model = quietly(fitted.adapt, past, scenario=future)
    said = " ".join(str(warning.message) for warning in caught)
    assert "lack tasmax, so it follows the change in tas" in said
    assert "lack pr, and have only tas, psl" in said
    plain = copy.deepcopy(model)
    state_of(plain).detrending = None
    xr.testing.assert_identical(model.sample(future, 1, 0).pr, plain.sample(future, 1, 0).pr)
    warming = model.predict(future).tasmax.mean() - model.predict(past).tasmax.mean()
    assert warming == pytest.approx((future.tas.mean() - past.tas.mean()).item(), abs=0.1)


def test_the_map_alone_follows_and_humidity_keeps_its_bounds():
    def humidity(x, shift):
        return (
            (x - x.mean() + 93 + shift)
            .clip(0, 100)
            .drop_attrs(deep=False)
            .assign_attrs(units="%")
            .rename("hurs")
        )

    fine = humidity(observed()[1].tasmax[:31], 0)
    past, future = (
        humidity(x.tasmax[x.time.dt.month == 1], d) for x, d in zip(SHORT, (2, 5), strict=True)
    )
    model = fit(block_means(fine).rename("hurs").assign_attrs(units="%"), fine, guess=False)
    model = quietly(model.adapt, past, scenario=future)
    before, after = (model.sample(x, 8, 0) for x in (past, future))
    odds = [x.mean().item() / (100 - x.mean().item()) for x in (before, after, past, future)]
    assert odds[1] / odds[0] == pytest.approx(odds[3] / odds[2], rel=0.1)
    assert 0 <= after.min() < after.max() == 100


def test_adapting_again_forgets_the_scenario():
    again, plain = (quietly(x.adapt, SHORT[0]) for x in (adapted("unpaired"), unpaired()))
    xr.testing.assert_identical(again.sample(SHORT[1], 1, 0), plain.sample(SHORT[1], 1, 0))


def test_years_between_the_runs_are_refused():
    model = quietly(unpaired().adapt, SHORT[0], scenario=SHORT[1])
    with pytest.raises(ValueError, match=r"2050 to 2050, lie far outside.*2001 to 2005 and 2081"):
        model.sample(SCENARIO.sel(time="2050"))


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (SHORT[0], "no dates beyond"),
        (SHORT[1].drop_vars("pr"), "scenario lacks 'pr'"),
        (SHORT[1].drop_vars("psl"), "scenario lacks 'psl'"),
        (SHORT[1].assign_coords(lon=SHORT[1].lon + 1), "scenario's 'pr' grid"),
        (SHORT[1].drop_vars("time"), "dates"),
        (SHORT[1].tas.values, "must be a DataArray"),
    ],
)
def test_a_scenario_that_will_not_do_is_refused(scenario, message):
    with pytest.raises(ValueError, match=message):
        quietly(paired().adapt, SHORT[0], scenario=scenario)


def test_runs_without_any_target_are_refused():
    coarse, fine = (side.isel(time=slice(40)) for side in observed())
    with pytest.raises(ValueError, match=r"lack pr, and have only psl, so there is no change"):
        quietly(Downscaler(guess=True).fit, coarse[["psl"]], fine.pr).adapt(
            SHORT[0][["psl"]], scenario=SHORT[1][["psl"]]
        )


@pytest.mark.parametrize("flaw", ["follows at once", "no units", "missing cell"])
def test_a_plain_warming_is_kept_in_any_scenario(flaw):
    past = SHORT[0][["tasmax"]]
    later = past.assign_coords(
        time=run(2006, 2010).time if flaw == "follows at once" else SHORT[1].time
    )
    later["tasmax"] = later.tasmax.copy(data=past.tasmax.values + 3)
    if flaw == "no units":
        later.tasmax.attrs = {}
    if flaw == "missing cell":
        later.tasmax[:, 0, 0] = np.nan
    model = quietly(Downscaler().fit_unpaired, past, observed(1)[1][["tasmax"]])
    model = quietly(model.adapt, past, scenario=later)
    before, after = (block_means(model.predict(x).tasmax).mean("time") for x in (past, later))
    assert_allclose(after - before, 3, atol=0.1)
