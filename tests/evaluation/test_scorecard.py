"""The scores of a climate, against their formulas, SciPy and xarray."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from skmsbtm import metrics
from skmsbtm._cf.time.clock import Dates
from skmsbtm._cf.time.times import ALWAYS
from skmsbtm._data.variable import Variable
from skmsbtm._evaluation import extremes, sequences
from skmsbtm._evaluation.change import Change
from skmsbtm._evaluation.evaluation import evaluate
from skmsbtm._evaluation.scorecard import wavelengths
from skmsbtm._evaluation.statistics import Draws, Statistics
from skmsbtm._report import wording
from skmsbtm._utils.fitted import state_of
from tests.samples import measured, pair, refused
from tests.weather import LATE, PREDICTORS, TARGETS

OBSERVED, SIMULATED = pair(30)[1], pair(45, seed=1)[1]


def daily(years, cells=2, name="pr", seed=0):
    time = xr.date_range("1981", f"{1980 + years}-12-31")
    values = np.random.default_rng(seed).gamma(2, 4, (len(time), cells))
    return xr.DataArray(values, {"time": time}, ["time", "site"], name, {"units": "mm/day"})


@pytest.mark.parametrize(("rows", "columns"), [(8, 8), (7, 5)])
def test_the_spectral_distance_matches_its_formula(rows, columns):
    def spectrum(fields):
        power = (np.abs(linalg.dft(rows) @ fields @ linalg.dft(columns)) ** 2).mean(axis=0)
        rings = {}
        for i, j in np.ndindex(rows, columns):
            ring = int(np.hypot(i - (rows - 1) / 2, j - (columns - 1) / 2))
            rings.setdefault(ring, []).append(power[i - rows // 2, j - columns // 2])
        return np.array([np.mean(ring) for ring in rings.values()])

    a, b = (x[:, :rows, :columns] for x in (OBSERVED, SIMULATED))
    expected = np.mean((10 * np.log10(spectrum(a.values) / spectrum(b.values))) ** 2)
    assert_allclose(metrics.log_spectral_distance(a.values, b.values), expected)
    assert_allclose(metrics.log_spectral_distance(a[:, ::-1].T, b), expected)


def test_a_coast_hides_no_lack_of_detail_and_stations_have_no_spectrum():
    land = OBSERVED.where(OBSERVED.lon > 10.3)
    assert metrics.log_spectral_distance(land, OBSERVED) == 0
    mean = land.mean(["lat", "lon"])
    assert metrics.log_spectral_distance(land, mean + (land - mean) / 2) > 25  # 36 without the mean
    refused(lambda: metrics.log_spectral_distance(np.ones((9, 5)), np.ones((9, 5))), "grid")
    assert_allclose(wavelengths([65, 65], [10, 10])[19], 650 / 20.5, rtol=0.01)


def test_histogram_scores_match_those_of_the_densities():
    rng = np.random.default_rng(0)
    overlap = metrics.perkins_skill_score(rng.normal(size=10**5), rng.normal(1, size=2 * 10**5))
    assert overlap == pytest.approx(2 * stats.norm.cdf(-0.5), abs=0.01)
    a, b = rng.exponential(size=3000), rng.exponential(1.3, size=5000)
    limits = min(a.min(), b.min()), max(a.max(), b.max())
    p, q = (stats.binned_statistic(x, x, "count", 100, limits).statistic for x in (a, b))
    full = (p > 10) & (q > 10)
    expected = np.sqrt(np.mean((10 * np.log10(p[full] / 3000 / (q[full] / 5000))) ** 2))
    assert_allclose(metrics.log_histogram_distance(a, b), expected)
    assert metrics.perkins_skill_score([0, 0], [0, 0, 0]) == 1


def test_labelled_climates_are_converted_and_share_their_mask():
    celsius = measured(OBSERVED - 273.15, "degC", "tas").where(OBSERVED.lat > 41)
    with pytest.warns(UserWarning, match="observed is converted"):
        found = metrics.perkins_skill_score(celsius.to_dataset(), OBSERVED.to_dataset())
    assert found == {"tas": pytest.approx(1)}


def test_variability_is_that_of_whole_years():
    rain = daily(6)
    expected = rain[365:].groupby("time.year").mean().std("year", ddof=1)
    assert_allclose(metrics.interannual_variability(rain[200:]), expected)
    monthly = rain.resample(time="MS").mean()
    expected = monthly[12:].groupby("time.year").mean().std("year", ddof=1)
    assert_allclose(metrics.interannual_variability(monthly[5:]), expected)
    refused(lambda: metrics.interannual_variability(rain[:800]), "3 whole years")


def level_by_scipy(maxima, period):
    """Find the GEV whose L-moments, by quadrature, are the sample's."""
    mean, scale, skewness = stats.lmoment(maxima, [1, 2, 3])
    u = (np.arange(20_000) + 0.5) / 20_000

    def moments(shape):
        return stats.genextreme.ppf(u, shape) @ np.c_[u**0, 2 * u - 1, 6 * u * (u - 1) + 1] / len(u)

    shape = optimize.brentq(lambda c: moments(c)[2] / moments(c)[1] - skewness, -0.7, 2)
    first, second, _ = moments(shape)
    return mean + scale / second * (stats.genextreme.isf(1 / period, shape) - first)


def test_return_levels_match_scipys():
    rain = daily(25)
    rain[:400, 1] = np.nan
    maxima, found = rain.groupby("time.year").max().values, metrics.return_levels(rain)
    expected = [level_by_scipy(x, 20) for x in (maxima[:, 0], maxima[2:, 1])]
    assert_allclose(found.level.sel(period=20), expected, rtol=2e-3)
    others = [extremes.gev_levels(np.delete(maxima[2:, 1], i), [20]) for i in range(23)]
    width = stats.t.ppf(0.975, 22) * np.sqrt(22 * np.var(others))
    assert_allclose((found.level - found.lower)[1, 1], width)
    cold = metrics.return_levels(measured(-rain, "degC", "tasmin"))
    assert_allclose(cold.lower, -found.upper)
    change = metrics.return_level_change(rain, rain + 2)
    assert_allclose(change.change, 2)
    assert_allclose(change.upper[1, 1] - 2, stats.t.ppf(0.975, 44) * np.sqrt(44 * np.var(others)))
    refused(lambda: metrics.return_levels(daily(9)), "10 whole years")
    refused(lambda: metrics.return_levels(rain, periods=[1]), "above 1")


@pytest.mark.parametrize("shape", [-0.1, 0.2], ids=["rain", "heat"])
def test_the_intervals_of_return_levels_cover(shape):
    law = stats.genextreme(shape)
    time = [np.datetime64(f"{year}-07-0{day}", "ns") for year in range(1991, 2011) for day in "123"]
    values = law.rvs((2, 20, 2000), random_state=1).repeat(3, axis=1)
    past, future = (xr.DataArray(x, {"time": time}, ["time", "site"]) for x in values)
    found, truth = metrics.return_levels(past, periods=[20]), law.isf(1 / 20)
    assert 0.93 < ((found.lower < truth) & (truth < found.upper)).mean() < 0.99
    found = metrics.return_level_change(past, future + 1, periods=[20])
    assert 0.92 < ((found.lower < 1) & (found.upper > 1)).mean() < 0.97


def test_cells_that_share_their_storms_count_as_one():
    maxima = np.random.default_rng(0).gumbel(size=(20, 1, 1))
    one, many = (extremes.errors_of_average(x, [20])[0] for x in (maxima, maxima + np.arange(9)))
    assert_allclose(many, one)


def test_a_report_has_the_levels_that_its_years_allow():
    target = Variable.plain("pr", np.zeros((2, 2)))
    target.attrs = {"units": "mm/day"}

    def change(rain):
        dates = Dates.of(rain, "time")
        both = [Statistics.of([k * rain.values[:, None]], dates, target) for k in (1, 1.2)]
        return Change(target, ["", ""], both, None)

    long, short = change(daily(12)), change(daily(2))
    rows = long.figures()["return_levels"]
    assert list(rows) == [10, 20]
    assert_allclose(rows[20]["past"], metrics.return_levels(daily(12)).level[1].mean())
    assert rows[20]["past_interval"][0] < rows[20]["past"] < rows[20]["past_interval"][1]
    assert_allclose(rows[20]["downscaled_change"], 20)
    assert_allclose(long.downscaled[0].variability, metrics.interannual_variability(daily(12)))
    assert "20-year high" in wording.return_level_change_table(long).text()
    assert wording.return_level_change_table(short) is None
    assert "the shorter has 2" in short.figures()["return_levels_note"]
    assert "at least 3 years" in wording.change_verdict(short)


def test_the_reports_scorecard_is_that_of_the_first_draw(chain, monkeypatch):
    monkeypatch.setattr(sequences, "_TILE_VALUES", 4000)
    results = evaluate(state_of(chain), PREDICTORS, TARGETS[LATE], ALWAYS, Draws(2, 0, 0))
    result = next(x for x in results if x.target.name == "tasmax")
    draws = chain.sample(PREDICTORS, 2, 0).tasmax[LATE]
    figures, truth = result.figures(), TARGETS.tasmax[LATE]
    for name in "log_spectral_distance", "perkins_skill_score", "log_histogram_distance":
        expected = getattr(metrics, name)(truth, draws.isel(sample=0))
        assert_allclose(figures["scorecard"][name], expected, rtol=1e-3)
    scores = {name: row["crps"] for name, row in figures["scores"]["all"].items()}
    assert_allclose(figures["gain"]["value"], 1 - scores.pop("model") / min(scores.values()))
    assert f"{min(scores, key=scores.get)}, the strongest baseline" in wording.verdict(result)
    assert len(wording.scorecard_table(result).rows) == 3
