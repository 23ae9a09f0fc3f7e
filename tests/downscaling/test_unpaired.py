"""Learning from observations and a climate model alone."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from skmsbtm import Downscaler
from skmsbtm._downscaling.unpaired import coarsened
from tests.runs import block_means, observed, quietly, run, unpaired

HISTORICAL, FINE = run(1991, 2010), observed()[1]


def stations(cells):
    return FINE.stack(station=["lat", "lon"]).reset_index("station").isel(station=cells)


def test_the_past_has_the_observed_climate_and_the_models_weather():
    draws = unpaired().sample(HISTORICAL, 4, 0)
    for name, tolerance in {"tasmax": 0.15, "tasmin": 0.15, "pr": 0.05 * FINE.pr.mean()}.items():
        found, truth = (x[name].groupby("time.season").mean() for x in (draws, FINE))
        assert abs(found.mean("sample") - truth).mean() < tolerance
        assert_allclose(draws[name].std(["time", "sample"]), FINE[name].std("time"), rtol=0.15)
        means = block_means(draws[name])
        assert_allclose(means[:, 0], means[:, 1], atol=1e-5)
        assert xr.corr(means[:, 0], HISTORICAL[name], "time").min() > 0.9
    assert (draws.tasmin <= draws.tasmax).all()
    assert draws.pr.min() == 0


def test_a_gap_does_not_shift_a_cells_mean():
    gauges = stations([0, 1, 15])[["tasmax"]]
    gauges["tasmax"] = gauges.tasmax.copy(data=gauges.tasmax.values[:, [0, 0, 2]] + [0, -10, 0])
    whole = coarsened(HISTORICAL, gauges, {}).X["tasmax"]
    assert_allclose(whole, gauges.tasmax.values[:, [0, 2]] - [5, 0], atol=1e-5)
    gauges.tasmax[100:110, 1] = np.nan
    assert_allclose(coarsened(HISTORICAL, gauges, {}).X["tasmax"], whole, atol=0.5)


@pytest.mark.parametrize("cells", [[5], [0, 1, 15]], ids=["one", "three"])
def test_stations_get_their_climate_and_the_change_of_their_cell(cells):
    gauges, scenario = stations(cells)[["tasmax", "pr"]], run(2081, 2100, 2)
    model = quietly(Downscaler().fit_unpaired, HISTORICAL, gauges)
    model = quietly(model.adapt, HISTORICAL, scenario=scenario)
    past, future = (model.sample(x, 8, 0).isel(station=0) for x in (HISTORICAL, scenario))
    levels, before, after = [0.1, 0.5, 0.9], HISTORICAL.tasmax[:, 0, 0], scenario.tasmax[:, 0, 0]
    for statistic in np.mean, np.std:
        assert statistic(past.tasmax.values) == pytest.approx(
            statistic(gauges.tasmax.values[:, 0]), abs=0.3
        )
    change = future.tasmax.quantile(levels) - past.tasmax.quantile(levels)
    assert_allclose(change, after.quantile(levels) - before.quantile(levels), atol=0.3)
    ratio = scenario.pr[:, 0, 0].mean() / HISTORICAL.pr[:, 0, 0].mean()
    assert (future.pr.mean() / past.pr.mean()).item() == pytest.approx(ratio.item(), abs=0.05)


def test_a_run_in_cmips_form_under_another_name_gives_the_same():
    fine, part = FINE.tasmax[:59].rename("hot"), HISTORICAL.isel(time=HISTORICAL.time.dt.month < 3)
    expected = quietly(Downscaler().fit_unpaired, part, fine.rename("tasmax")).sample(part, 1, 0)
    wide = part.reindex(lon=np.arange(2.5, 360, 5), lat=np.arange(87.5, -90, -5), method="nearest")
    wide = wide[["tasmax", "psl"]].isel(time=slice(None)).astype("f8")
    with pytest.warns(UserWarning, match="hot is taken from tasmax"):
        model = quietly(
            Downscaler().fit_unpaired,
            wide,
            fine.drop_attrs(deep=False).assign_attrs(units="degC"),
            match={"hot": "tasmax"},
        )
    assert_allclose(model.sample(wide, 1, 0), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("historical", "message"),
    [
        (HISTORICAL.assign_coords(lon=HISTORICAL.lon + 40), "does not cover"),
        (HISTORICAL[["psl"]], "has psl, but not tasmax"),
        (HISTORICAL.isel(time=HISTORICAL.time.dt.month == 7), "shares no season.*July.*January"),
        (
            HISTORICAL.assign(tasmax=HISTORICAL.tasmax.assign_attrs(units="Pa")),
            "cannot be converted",
        ),
        (HISTORICAL.where(False), "only missing values"),
        (HISTORICAL.resample(time="MS").mean(), "has a longer one"),
        (HISTORICAL.tasmax.values, "needs DataArrays"),
    ],
)
def test_a_run_that_will_not_do_is_refused_before_the_fit(historical, message, monkeypatch):
    monkeypatch.setattr("skmsbtm._downscaling.fitting.fit_chain", None)
    model = Downscaler()
    with pytest.raises(ValueError, match=message):
        model.fit_unpaired(historical, FINE[["tasmax"]].isel(time=slice(50)))
    with pytest.raises(NotFittedError):
        model.predict(HISTORICAL)


def test_a_target_that_the_run_lacks_is_left_out_with_a_notice():
    with pytest.warns(UserWarning, match="but not tasmin, pr, which is left out"):
        model = quietly(
            Downscaler().fit_unpaired, HISTORICAL[["tasmax"]], FINE.isel(time=slice(50))
        )
    assert list(model.estimator_) == ["tasmax"]
