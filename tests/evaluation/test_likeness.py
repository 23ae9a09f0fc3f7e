"""Every year has the same weather, so any bias or change comes of comparing unlike things."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from skmsbtm._cf.time.times import ALWAYS
from skmsbtm._chain.chain import Chain
from skmsbtm._evaluation import sequences
from skmsbtm._evaluation.change import Run, compare_runs
from skmsbtm._evaluation.evaluation import evaluate, evaluate_climate
from skmsbtm._evaluation.statistics import Draws
from skmsbtm._utils.fitted import state_of
from tests.samples import pair
from tests.weather import fit

DRAWS = Draws(2, 0, 0)
YEAR = pair(365, size=4)[1]
YEAR = YEAR.copy(data=YEAR - 10 * np.cos(2 * np.pi * np.arange(365) / 365)[:, None, None])
ZERO = pytest.approx(0, abs=0.05)


def fine(start, end):
    time = pd.date_range(start, end)
    days = time.day_of_year - 1 - (time.is_leap_year & (time.month > 2))
    return YEAR.isel(time=days).assign_coords(time=time)


def coarse(start, end):
    return fine(start, end).coarsen(lat=2, lon=2).mean(keep_attrs=True)


@pytest.fixture(scope="module")
def seasonal():
    with warnings.catch_warnings(action="ignore"):
        return fit(coarse("2001", "2001-12-31"), YEAR, guess=True, lags=[0])


@pytest.fixture
def state(seasonal, monkeypatch):
    """A model whose draws are the true fields of their day of the year."""
    means = YEAR.mean(["lat", "lon"]).values

    def draw(_, batch, n, seed):
        days = np.abs(batch.coarse(0).mean(axis=1)[:, None] - means).argmin(axis=1)
        return [YEAR.values.reshape(365, 1, -1)[days].repeat(n, axis=1)]

    monkeypatch.setattr(Chain, "draw", draw)
    monkeypatch.setattr(sequences, "_TILE_VALUES", 2**14)
    return state_of(seasonal)


def change(state, past, future, own=None):
    runs = (
        Run(past, {"tas": past}, ALWAYS),
        Run(future, {"tas": future if own is None else own}, ALWAYS),
    )
    return compare_runs(state, list(runs), DRAWS, {})[0]


def climate(state, run, observed):
    return evaluate_climate(state, run, observed, ALWAYS, DRAWS)[0]


@pytest.mark.parametrize(
    ("past", "future"),
    [
        (("2001-10", "2003-03-31"), ("2081-04", "2082-09-30")),
        (("2001", "2003-12-31"), ("2081", "2082-04-10")),
        (("2001-03", "2001-04-30"), ("2081-03", "2081-04-07")),
    ],
)
def test_unequal_seasons_are_no_change(state, past, future):
    with pytest.warns(UserWarning, match="same seasons.*leaves out") as said:
        found = change(state, coarse(*past), coarse(*future))
    row = found.figures()["indices"]["mean"]
    assert (row["downscaled_change"], row["model_change"]) == (ZERO, ZERO)
    assert found.caveats == [str(said[0].message)]


@pytest.mark.parametrize("padded", [False, True])
def test_the_models_own_variable_may_end_early(state, padded):
    future = coarse("2081", "2081-12-31")
    own = future.where(future.time.dt.month < 5, drop=not padded)
    with pytest.warns(UserWarning, match="own .* is missing.*2081-04-30"):
        found = change(state, coarse("2001", "2001-12-31"), future, own)
    assert found.figures()["indices"]["mean"]["model_change"] == ZERO
    assert not found.same_days


@pytest.mark.parametrize("years", [("2001", "2002-12-31"), ("2005", "2007-12-31")])
def test_stations_that_are_blank_in_winter_or_closed_have_no_bias(state, years):
    observed = fine("2001", "2002-12-31").copy()
    observed[observed.time.dt.season == "DJF", 0, 0] = np.nan
    observed[455:, 1, 2] = np.nan
    observed[:, 3, 3] = np.nan
    with pytest.warns(UserWarning, match="missing.*3 of the 16 locations"):
        found = climate(state, coarse(*years), observed)
    bias = found.drawn.indices["mean"].values - found.observed.indices["mean"].values
    assert np.abs(bias[:15]).max() < 0.2
    assert np.isnan(bias[15])
    assert found.scorecard()["perkins_skill_score"] > 0.97


def test_a_run_that_outlasts_the_observations_is_cut(state):
    run = xr.concat([coarse("2001", "2001-12-31"), coarse("2081", "2081-06-30") + 1], "time")
    with pytest.warns(UserWarning, match="period that both cover.*181 of the 546 days.*2081"):
        found = climate(state, run, YEAR)
    assert (found.averages("mean")["bias"], found.n_fields) == (ZERO, 365)


def test_clean_input_raises_no_alarm(state):
    run, observed = coarse("2001", "2004-12-31"), fine("2001", "2004-12-31")
    assert not climate(state, run.convert_calendar("noleap"), observed).caveats
    other = run.convert_calendar("360_day", align_on="date")
    assert not climate(state, other, observed).caveats
    assert not change(state, other, coarse("2081", "2082-12-31")).caveats
    (sentence,) = climate(state, coarse("2006", "2010-12-31"), observed).caveats
    assert "different years" in sentence


def test_a_few_gappy_cells_are_mentioned_without_a_warning(state, monkeypatch):
    monkeypatch.setattr("skmsbtm._evaluation.likeness._MANY", 0.1)
    observed = YEAR.copy()
    observed[:100, 0, 0] = np.nan
    (sentence,) = climate(state, coarse("2001", "2001-12-31"), observed).caveats
    assert "1 of the 16 locations" in sentence


def test_distant_years_and_no_common_season_are_said(state):
    with pytest.warns(UserWarning, match="different years"):
        climate(state, coarse("2081", "2081-12-31"), YEAR)
    with pytest.raises(ValueError, match="no month of the year in common"):
        climate(state, coarse("2003-06", "2003-07-31"), YEAR[:60])
    with pytest.raises(ValueError, match="missing in all seasons"):
        climate(state, coarse("2001", "2001-12-31"), YEAR.where(YEAR < 0))


@pytest.fixture(scope="module")
def map_state():
    return state_of(fit(*pair()))


def test_the_same_weather_later_is_no_change_for_the_map(map_state):
    runs = (pair(time=pd.date_range(start, periods=20), seed=1)[0] for start in ("2003", "2081"))
    rows = change(map_state, *runs).figures()["indices"]
    assert {row["downscaled_change"] for row in rows.values()} == {0}


def test_a_closed_station_brings_no_warning_of_numpys(map_state):
    X, y = pair(time=pd.date_range("2003", periods=20), seed=1)
    y[2:, 1, 1] = y[5] = np.nan
    figures = evaluate(map_state, X, y, ALWAYS, DRAWS)[0].figures()
    assert "1 of the 64 locations" in figures["caveats"][0]
