"""A total or a mean counts for the step that it covers, wherever its provider stamps it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm import Downscaler
from skmsbtm._cf.time.clock import Clock
from skmsbtm._cf.time.time_axes import END, START
from skmsbtm._cf.values.steps import step_conversion
from skmsbtm._cf.variables import variable
from skmsbtm._data.alignment import Located, align
from skmsbtm._io.reading import Files
from tests.samples import (
    measured,
    notices,
    ok,
    pair,
    predicted_from_files,
    rain_pair,
    refused,
    same,
    saved,
    with_bounds,
    write,
)

HOUR, DAY = pd.Timedelta("1h"), pd.Timedelta("1D")
HOURS = pd.date_range("2001-01-30", periods=96, freq="h")
MONTHS = pd.date_range("2003-01", periods=24, freq="MS")
ERA5 = {"units": "m", "long_name": "Total precipitation", "GRIB_stepType": "accum"}
OLD_ERA5 = {"units": "m", "long_name": "Total precipitation"}


def amounts(starts, attrs=ERA5, name="tp"):
    """Return each step's own rain, stamped at its start."""
    rain = np.maximum(pair(time=starts)[0] - 285, 0) / 1000
    return measured(rain, "m", name).assign_attrs(attrs)


def ending(array, step=HOUR):
    return array.assign_coords(time=array.indexes["time"] + step)


def summed(array, every):
    """Return totals that start again after so many steps."""
    sums = array.values.reshape(-1, every, *array.shape[1:]).cumsum(axis=1)
    return array.copy(data=sums.reshape(array.shape))


def settled(data, name=None):
    with notices() as said:
        result = variable(data, name)
        assert variable(result).identical(result)
    return result, " ".join(said)


def assert_steps(found, truth, step=HOUR):
    assert_allclose(found.transpose(*truth.dims), truth, atol=1e-12)
    assert_array_equal(found[START], truth.time)
    assert_array_equal(found[END], truth.indexes["time"] + step)
    assert ((found[START] <= found.time) & (found.time < found[END])).all()


@pytest.mark.parametrize(
    ("name", "attrs", "method"),
    [
        ("tp", ERA5, "sum"),
        ("tp", OLD_ERA5, "sum"),
        ("avg_tprate", {"units": "kg m**-2 s**-1", "GRIB_stepType": "avg"}, "mean"),
        ("mtpr", {"units": "kg m**-2 s**-1", "long_name": "Mean total precipitation rate"}, "mean"),
    ],
)
def test_era5_stamps_end_their_hour(name, attrs, method):
    truth = amounts(HOURS, attrs, name)
    found, said = settled(ending(truth))
    assert_steps(found, truth)
    assert found.cell_methods == f"time: {method}"
    assert f"--interval {name}=starting" in said


def test_a_single_hour_ends_at_its_stamp_too():
    truth = amounts(HOURS)[5:6]
    assert_steps(settled(ending(truth))[0], truth)


@pytest.mark.parametrize("attrs", [{}, ERA5 | {"skmsbtm_interval": "starting"}])
def test_other_totals_stay_as_they_are(attrs):
    found, said = settled(truth := amounts(HOURS, attrs))
    assert found.equals(truth)
    assert not said


def test_hourly_sunshine_is_no_running_total():
    truth = amounts(HOURS, ERA5 | {"units": "J m**-2", "long_name": "Radiation"}, "ssrd")
    truth[:] = np.maximum(-np.cos(2 * np.pi * HOURS.hour.values / 24), 0)[:, None, None]
    assert_steps(settled(ending(truth))[0], truth)


@pytest.mark.parametrize("every", [24, 12, 6])
@pytest.mark.parametrize("form", ["plain", "chunked", "time last", "reversed"])
def test_running_totals_are_split(every, form):
    truth = amounts(HOURS)
    totals = ending(summed(truth, every))
    totals = {
        "chunked": totals.chunk(time=10),
        "time last": totals.transpose(..., "time"),
        "reversed": totals[::-1],
    }.get(form, totals)
    found, said = settled(totals)
    assert (found.chunks is not None) == (form == "chunked")
    assert_steps(pickle.loads(pickle.dumps(found)), truth)
    assert_allclose(found.isel(time=30, lat=[0, 3]), truth.isel(time=30, lat=[0, 3]), atol=1e-12)
    assert "running totals" in said


def test_running_totals_in_a_dry_year_and_in_local_time():
    truth = amounts(hours := pd.date_range("2001-01-01 08:00", periods=24 * 365, freq="h"))
    truth *= np.isin(np.arange(len(hours)) // 24, [70, 230])[:, None, None]
    assert_steps(settled(ending(summed(truth, 24)))[0], truth)


def test_running_sunshine_is_told_from_a_morning_by_its_nights():
    attrs = ERA5 | {"units": "J m**-2", "long_name": "Surface solar radiation downwards"}
    truth = amounts(HOURS, attrs, "ssrd")
    truth[:] = np.maximum(-np.cos(2 * np.pi * HOURS.hour.values / 24), 0)[:, None, None]
    assert_steps(settled(ending(summed(truth, 24)))[0], truth)
    mornings = truth[(HOURS.hour > 6) & (HOURS.hour < 12)]
    found, said = settled(ending(mornings))
    assert_steps(found, mornings)
    assert "ssrd=running" in said


def test_totals_that_may_not_cover_their_step_are_doubted():
    picked = ending(amounts(HOURS))[5::6]
    assert "download them all" in settled(picked)[1]
    ends = picked.indexes["time"]
    bounded = Located.of(settled(with_bounds(picked, ends - HOUR, ends), "tp")[0])
    with notices() as said:
        align({"tp": bounded}, Clock(0, 86_400))
    assert "only 17% of each day" in " ".join(said)
    daily = amounts(days := pd.date_range("2001", periods=4))
    forecast = daily.assign_coords(valid_time=("time", days + 2 * DAY))
    assert "running totals of all 48 hours" in settled(forecast)[1]


def test_weeks_that_end_at_their_stamps():
    truth = amounts(pd.date_range("2001", periods=5, freq="7D"), {"skmsbtm_interval": "ending"})
    assert_steps(found := settled(ending(truth, 7 * DAY))[0], truth, 7 * DAY)
    assert_array_equal(found.time, truth.time)


@pytest.mark.parametrize(
    ("factor", "attrs", "method"),
    [
        (1, OLD_ERA5 | {"cell_methods": "time: mean"}, "mean (interval: 1 day)"),
        (1000, OLD_ERA5 | {"units": "mm"}, "mean (interval: 1 day)"),
        (30, OLD_ERA5, "sum"),
        (30_000, ERA5 | {"units": "mm", "GRIB_stepType": "avgad"}, "sum"),
        (1, OLD_ERA5 | {"skmsbtm_interval": "starting"}, "sum"),
    ],
)
def test_era5_months_as_users_change_them(factor, attrs, method):
    rain = (factor * (amounts(MONTHS) + 0.001)).drop_attrs(deep=False).assign_attrs(attrs)
    assert settled(rain)[0].cell_methods == f"time: {method}"


def test_running_totals_of_both_signs():
    truth = amounts(HOURS, ERA5 | {"units": "J m**-2", "long_name": "Heat flux"}, "sshf")
    truth += -0.002 + 0.006 * np.cos(2 * np.pi * HOURS.hour.values / 24)[:, None, None] - 0.002
    assert_steps(settled(ending(summed(truth, 24)))[0], truth)


def test_running_totals_go_on_from_one_file_to_the_next(tmp_path):
    """ERA5-Land's files start at 00 UTC, which is the last hour of the file before."""
    truth = amounts(HOURS)
    totals = ending(summed(truth, 24))[23:]
    paths = [write(part, tmp_path / f"{i}.nc") for i, part in enumerate([totals[:24], totals[24:]])]
    with notices():
        assert_steps(Files(paths).one("tp"), truth[24:])


def test_a_running_total_after_a_gap_is_left_out():
    truth = amounts(HOURS)
    found, said = settled(ending(summed(truth, 24)).drop_isel(time=30))
    assert_steps(found, truth.drop_isel(time=[30, 31]))
    assert "lack the one before" in said


def test_wrf_totals_run_from_the_start_in_any_calendar():
    days = xr.date_range("2001-02-20", periods=30, calendar="360_day")
    attrs = {"units": "mm", "description": "ACCUMULATED TOTAL GRID SCALE PRECIPITATION"}
    truth = amounts(days, attrs, "RAINNC")
    assert_steps(settled(ending(summed(truth, 30), DAY))[0], truth[1:], DAY)


def test_bounds_with_one_start_say_that_totals_run():
    truth = amounts(days := pd.date_range("2001", periods=4), {})
    totals = with_bounds(ending(summed(truth, 4), DAY), days[[0] * 4], days + DAY)
    assert_steps(settled(totals, "tp")[0], truth, DAY)


@pytest.mark.parametrize("runs", [True, False], ids=["running", "each step's own"])
def test_forecasts_as_cfgrib_opens_them(runs):
    truth = amounts(HOURS[:24])
    values = (summed(truth, 12) if runs else truth).values.reshape(2, 12, 4, 4)
    made = xr.Variable("time", HOURS[[0, 12]], {"standard_name": "forecast_reference_time"})
    lead = xr.Variable("step", (HOURS[1:13] - HOURS[0]), {"standard_name": "forecast_period"})
    coords = {"time": made, "step": lead, "lat": truth.lat, "lon": truth.lon}
    forecast = xr.DataArray(values, coords, list(coords), "tp", ERA5)
    assert_steps(settled(forecast.assign_coords(valid_time=made + lead))[0], truth)


def test_what_a_file_cannot_tell_is_asked():
    truth = amounts(pd.date_range("2001", periods=20))
    found, said = settled(late := ending(truth, DAY))
    assert_array_equal(found.time, late.time)
    assert "--interval tp=ending" in said
    assert_steps(settled(late.assign_attrs(skmsbtm_interval="ending"))[0], truth, DAY)
    totals = measured(summed(late, 20), "mm", "pr")
    assert "--interval pr=running" in settled(totals)[1]
    assert_steps(settled(totals.assign_attrs(skmsbtm_interval="running"))[0], truth[1:], DAY)
    refused(lambda: variable(totals.assign_attrs(skmsbtm_interval="late")), "starting")


def test_the_flag_says_it_too(tmp_path):
    coarse, fine = (measured(side, "mm", "pr") for side in rain_pair())
    model, late = saved(tmp_path, coarse, fine), ending(coarse, DAY)
    result = predicted_from_files(tmp_path, model, late, "--interval", "pr=ending")
    assert_array_equal(result.time.dt.floor("D"), coarse.time)
    both = write(late, tmp_path / "coarse.nc"), write(fine, tmp_path / "fine.nc")
    for flag, cause in ("pr=ending", "coarse:pr=ending"), ("tp=ending", "'tp'"), ("pr", "kinds"):
        refused(lambda: ok("fit", *both, "--interval", flag, "-o", tmp_path / "m"), cause)  # noqa: B023


@pytest.mark.parametrize("step", [DAY, 6 * HOUR])
@pytest.mark.parametrize("initial", [0 * HOUR, HOUR / 2], ids=["CAM", "CLM"])
def test_cesm_initial_record_is_left_out(step, initial):
    truth = pair(time=pd.date_range("2001", periods=8, freq=step))[0]
    starts = truth.indexes["time"]
    ends = starts[:1].append(starts + step)
    history = xr.concat([truth[:1] + 9, truth], "time").assign_coords(time=ends)
    history = with_bounds(history, (starts[:1] - initial).append(starts), ends)
    assert_steps(settled(history, "tas")[0], truth, step)
    history.tas.attrs["cell_methods"] = "time: point"
    assert_array_equal(settled(history, "tas")[0].time, ends)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("mm/month", "mm", [1, 1]),
        ("mm mon-1", "mm/day", [1 / 31, 1 / 28]),
        ("kg m-2 s-1", "mm", [31 * 86_400, 28 * 86_400]),
        ("m", "mm month-1", [1000, 1000]),
    ],
)
def test_each_month_has_its_own_length(old, new, expected):
    sides = (("pr", {"units": units}) for units in (old, new))
    assert_allclose(step_conversion(*sides, 86_400 * np.array([31, 28]))(np.ones(2)), expected)


@pytest.mark.filterwarnings("ignore:.*(converted|training set|recognised)")
@pytest.mark.parametrize(
    ("guess", "attrs"), [(False, {}), (False, OLD_ERA5), (True, ERA5 | {"GRIB_stepType": "avgad"})]
)
def test_a_flux_becomes_what_a_monthly_model_learnt(guess, attrs):
    """That is the month's total, but a day's in ERA5's monthly means."""
    rate, fine = (measured(np.maximum(x - 281, 0.1), "mm/day", "tp") for x in pair(time=MONTHS))
    days = 1 if attrs else rate.time.dt.days_in_month
    coarse = measured(rate * days / 1000, "m", "tp").assign_attrs(attrs)
    model, flux = Downscaler(guess=guess).fit(coarse, fine), measured(rate / 86_400, "mm/s", "tp")
    same(model.predict(flux), expected := model.predict(coarse), 1e-6)
    same(model.predict(flux[1]), expected[1], 1e-6)
    same(model.predict(coarse[1]), expected[1], 1e-6)
    same(model.predict(flux.chunk(time=5)), expected, 1e-6)


@pytest.mark.filterwarnings("ignore:.*(converted|shorter|summed|recognised)")
@pytest.mark.parametrize(
    ("learnt", "units", "factor"), [("mm/day", "mm", 1 / 4), ("mm", "mm/h", 1 / 24)]
)
def test_short_steps_of_rain_become_the_day_that_was_learnt(learnt, units, factor):
    coarse, fine = rain_pair()
    model = Downscaler(guess=True, lags=[0]).fit(measured(coarse, learnt, "pr"), fine)
    hours = pd.date_range("2001", periods=96, freq="6h")
    short = measured(coarse[np.arange(96) // 4] * factor, units, "pr").assign_coords(time=hours)
    same(model.predict(short), model.predict(measured(coarse, learnt, "pr")), 1e-6)


@pytest.mark.filterwarnings("ignore:.*shorter")
@pytest.mark.parametrize("given", ["six-hourly", "no bounds", "monthly"])
def test_output_is_bounded_by_its_steps(given, tmp_path):
    starts = MONTHS if given == "monthly" else pd.date_range("2001", periods=24)
    ends = starts + (pd.offsets.MonthBegin() if given == "monthly" else DAY)
    coarse, fine = pair(time=starts + 12 * HOUR)
    if given == "six-hourly":
        hours = pd.date_range("2001", periods=96, freq="6h")
        coarse = coarse[np.arange(96) // 4].assign_coords(time=hours)
        coarse = with_bounds(coarse, hours, hours + 6 * HOUR)
    fine = with_bounds(fine, starts, ends)
    model = Downscaler(guess=given == "six-hourly").fit(coarse, fine)
    with xr.open_dataset(write(model.predict(coarse), tmp_path / "mean.nc")) as mean:
        assert_array_equal(mean[mean.time.attrs["bounds"]], np.column_stack([starts, ends]))
