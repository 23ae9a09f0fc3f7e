import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm._cf.time.clock import Clock, Dates, season_name


def dates(freq, periods, calendar="standard", start="1895-01-01"):
    time = xr.date_range(start, periods=periods, freq=freq, calendar=calendar)
    return Dates.of(xr.DataArray(np.arange(periods), {"time": time}), "time"), time


@pytest.mark.parametrize("calendar", ["standard", "noleap", "all_leap", "360_day", "julian"])
def test_steps_and_phases_follow_the_calendar(calendar):
    days, time = dates("D", 4000, calendar)
    clock, index = Clock.of(days, days), xr.DataArray(time).dt
    assert_array_equal(np.diff(clock.steps(days)), 1)
    assert_allclose(clock.phase(days), (index.dayofyear - 0.5) / index.days_in_year)


@pytest.mark.parametrize(
    ("freq", "name", "terms"),
    [
        ("h", "hour", 8),
        ("6h", "360-minute period", 8),
        ("4D", "day", 4),
        ("ME", "month", 4),
        ("YS", "year", 0),
    ],
)
def test_the_step_is_found(freq, name, terms):
    record = dates(freq, 50)[0]
    clock = Clock.of(record, record)
    assert (str(clock), clock.season(record).shape) == (name, (50, terms))


def test_scattered_days_are_not_months():
    record = dates("D", 900)[0]
    assert str(Clock.of(record, record.take(np.array([3, 45, 130, 200, 410])))) == "day"


@pytest.mark.parametrize(
    ("months", "name"),
    [([0, 1, 11, 0], "December to February"), ([0, 6], "January, July"), (range(12), "")],
)
def test_a_season_is_named_by_its_ends(months, name):
    assert season_name(np.array(months)) == name
