"""The climate indices against xclim's, and against cases worked out by hand."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm import metrics
from skmsbtm._cf.time.clock import Dates
from skmsbtm._data.variable import Variable
from skmsbtm._evaluation.indices import annual_indices
from skmsbtm._evaluation.statistics import Statistics
from skmsbtm.datasets import make_weather

FINE = make_weather(1095, fine_shape=(2, 3), random_state=0)[1].astype(float)
UNITS = {"pr": "mm/day", "tasmax": "degC", "tasmin": "degC"}


def record(name, value, start="2001-01-01", end="2003-12-31", calendar="standard", cells=1):
    time = xr.date_range(start, end, calendar=calendar)
    values = np.full((len(time), cells), float(value))
    return xr.DataArray(values, {"time": time}, ("time", "cell"), name, {"units": UNITS[name]})


def by_year(array):
    found = annual_indices(array.values, Dates.of(array, "time"), array.name, array.attrs)
    return {key: index.values for key, index in found.items()}


def by_xclim(array):
    """Return each year's indices from xclim, set to the ETCCDI's rules."""
    from xclim import indices
    from xclim.core.missing import missing_pct, missing_wmo
    from xclim.indices.run_length import rle

    def longest(condition):  # xclim's own indices give a spell to the year of its first day.
        return rle(condition, index="last").astype(float).resample(time="YS").max()

    if array.name == "pr":
        found = {
            "Rx1day": indices.max_1day_precipitation_amount(array),
            "SDII": indices.daily_pr_intensity(array),
            "CDD": longest(array < 1),
            "CWD": longest(array >= 1),
        }
    elif array.name == "tasmax":
        found = {
            "TXx": indices.tx_max(array),
            "summer_days": indices.tx_days_above(array, "25 degC"),
        }
    else:
        found = {"TNn": indices.tn_min(array), "frost_days": indices.frost_days(array)}
    lacking = missing_wmo(array, "YS", src_timestep="D", nm=4, nc=4)
    lacking |= missing_pct(array, "YS", src_timestep="D", tolerance=15.5 / 365)
    return {key: values.where(~lacking).transpose("time", ...) for key, values in found.items()}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "calendar"), [("pr", "standard"), ("tasmax", "360_day"), ("tasmin", "noleap")]
)
def test_random_records_with_gaps_agree_with_xclim(name, calendar):
    rng, array = np.random.default_rng(0), record(name, 0, "1999-01-03", "2004-08-09", calendar, 40)
    wet = np.cumsum(rng.random(array.shape) < 0.03, axis=0) % 2  # in spells of about a month
    values = (
        wet * (0.9 + rng.gamma(2, 3, wet.shape)) if name == "pr" else rng.normal(12, 9, wet.shape)
    )
    lost = rng.random(array.shape) < np.linspace(0, 0.05, 40)
    array = array.copy(data=np.where(lost, np.nan, values.round(1)))
    found, means = by_year(array), metrics.climate_statistics(array)
    for key, expected in by_xclim(array).items():
        assert 0.3 < expected.isnull().mean() < 0.7
        assert_allclose(found[key], expected, rtol=1e-12, err_msg=key)
        assert_allclose(means[key], expected.mean("time"), rtol=1e-12, err_msg=key)


def test_statistics_of_all_days():
    found = metrics.climate_statistics(FINE)
    assert_allclose(found.wet_share, (FINE.pr >= 1).mean("time"))
    assert_allclose(found.tasmax_p98, FINE.tasmax.quantile(0.98, "time"))
    angle = 2 * np.pi * (np.arange(1095) + 0.5) / 365
    cycle = np.column_stack([f(k * angle) for k in (0, 1, 2) for f in (np.cos, np.sin)])
    x = FINE.tasmin.values[:, 0, 0]
    x = x - cycle @ np.linalg.lstsq(cycle, x)[0]
    assert_allclose(
        found.tasmin_lag1_correlation[0, 0], np.corrcoef(x[1:], x[:-1])[0, 1], atol=1e-4
    )


def test_other_units_give_the_same_days():
    other = FINE.assign(
        tasmax=(FINE.tasmax + 273.15).assign_attrs(units="K"),
        pr=(FINE.pr / 86400).assign_attrs(units="kg m-2 s-1"),
    )
    found, expected = map(metrics.climate_statistics, (other, FINE))
    for name in "summer_days", "CDD", "Rx1day":
        assert_allclose(found[name], expected[name])


def test_each_winter_is_a_year_and_no_spell_crosses_a_hole():
    winters = FINE.pr.sel(time=slice("2001-12", "2003-02"))
    winters = winters[winters.time.dt.season == "DJF"]
    assert (metrics.climate_statistics(winters.copy(data=0 * winters)).CDD == 90).all()
    expected = (winters[:90].max("time") + winters[90:].max("time")) / 2
    assert_allclose(metrics.climate_statistics(winters).Rx1day, expected)


def test_a_spell_counts_once_and_whole_where_it_ends():
    rain = record("pr", 5, end="2005-12-31", cells=3)
    rain.loc["2001-11-17":"2002-01-15", :2] = 0
    rain.loc["2001-12-01", 1] = np.nan
    rain.loc["2002-12-30":"2004-01-02", 2] = 0
    expected = [[0, 60, 0, 0, 0], [14, 45, 0, 0, 0], [0, 0, np.nan, 369, 0]]
    assert_array_equal(by_year(rain)["CDD"].T, expected)
    assert_array_equal(by_year(rain[:, :1].drop_sel(time="2001-12-01"))["CDD"].T, expected[1:2])
    # The first year has no value, but its days still count towards the spell.
    assert_array_equal(by_year(rain.loc["2001-11-01":])["CDD"][:2, 0], [np.nan, 60])


def test_a_year_without_rain_has_no_intensity():
    found = metrics.climate_statistics(record("pr", 0, end="2001-12-31"))
    assert [found[key].item() for key in ("SDII", "CDD", "CWD")] == [0, 365, 0]


@pytest.mark.parametrize(
    ("calendar", "year", "days"),
    [
        ("standard", 2000, 366),
        ("proleptic_gregorian", 2100, 365),
        ("julian", 2100, 366),
        ("noleap", 2000, 365),
        ("all_leap", 2001, 366),
        ("360_day", 2000, 360),
    ],
)
def test_a_year_may_lack_15_days_and_a_month_3(calendar, year, days):
    cold = record("tasmin", -5, f"{year}-01-01", f"{year + 1}-01-01", calendar)[:-1]
    fifteen = (cold.time.dt.month <= 5) & (cold.time.dt.day <= 3)
    february = (cold.time.dt.month == 2) & (cold.time.dt.day <= 4)
    sixteen = fifteen | (cold.time == cold.time[-1])
    for lost, expected in (fifteen, days - 15), (sixteen, np.nan), (february, np.nan):
        for gappy in cold.where(~lost), cold[~lost]:
            assert_array_equal(metrics.climate_statistics(gappy).frost_days, [expected])


@pytest.mark.parametrize(
    ("start", "end", "months", "expected"),
    [
        ("2001-07-01", "2003-06-30", range(1, 13), [np.nan, 365, np.nan]),
        ("2001-01-01", "2004-12-31", [12, 1, 2], [np.nan, 90, 90, 91, np.nan]),
        ("2001-12-01", "2002-02-28", range(1, 13), [90]),
        ("2001-01-01", "2002-12-31", [6, 7, 8], [92, 92]),
        ("2001-01-01", "2002-12-31", [3, 4, 5, 9, 10, 11], [183, 183]),
        ("2001-10-01", "2003-04-30", [10, 11, 12, 1, 2, 3, 4], [212, 212]),
        ("2001-01-15", "2001-02-23", range(1, 13), [40]),
    ],
)
def test_what_stands_for_a_year(start, end, months, expected):
    cold = record("tasmin", -5, start, end)
    assert_array_equal(by_year(cold[cold.time.dt.month.isin(months)])["frost_days"][:, 0], expected)


def test_a_season_may_lack_6_days():
    cold = record("tasmin", -5, "2001-12-01", "2002-02-28", cells=2)
    cold[cold.time.dt.day.isin([10, 20])] = np.nan
    cold[0, 1] = np.nan
    assert_array_equal(metrics.climate_statistics(cold).frost_days, [84, np.nan])


def test_a_day_that_comes_twice_is_refused():
    rain = record("pr", 5)
    with pytest.raises(ValueError, match="2002-01-01 comes more than once"):
        metrics.climate_statistics(xr.concat([rain[:366], rain[365:]], "time"))


def test_the_order_of_days_and_the_other_cells_do_not_matter():
    rain = FINE.pr.stack(cell=FINE.pr.dims[1:]).drop_vars(["cell", *FINE.pr.dims[1:]])
    rain[:400, 0], rain[:, 1] = np.nan, np.nan
    with warnings.catch_warnings(action="error"), np.errstate(all="raise"):
        whole = metrics.climate_statistics(rain)
        shuffled = rain[np.random.default_rng(0).permutation(len(rain))]
        parts = [metrics.climate_statistics(shuffled[:, [i]]) for i in range(6)]
    xr.testing.assert_allclose(xr.concat(parts, "cell"), whole)
    assert whole.isel(cell=1).to_dataarray().isnull().all()


def test_standard_errors_come_from_whole_years_and_whole_spells():
    rain, lengths = record("pr", 5, "2000-07-01", "2005-06-30"), np.array([20, 50, 30, 70])
    for year, length in enumerate(lengths, 2001):
        rain.loc[xr.date_range(end=f"{year}-01-10", periods=length)] = 0
    target = Variable.plain("pr", np.zeros((1, 2)))
    found = Statistics.of([rain.values[:, None]], Dates.of(rain, "time"), target)
    assert_allclose(found.indices["CDD"].values, lengths.mean())
    assert_allclose(found.errors["CDD"], [lengths.std(ddof=1) / 2, 3])
