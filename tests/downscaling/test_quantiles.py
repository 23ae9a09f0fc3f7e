"""`predict_quantiles`, against the share of other draws that fall below them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm import Downscaler, MultiScaleTransportMap, save
from skmsbtm._cli.main import main
from skmsbtm._downscaling import batches, order_statistics
from tests.arrays import COARSE, FINE
from tests.fields import LOCATIONS, TEST, TRAIN
from tests.weather import LATE, PREDICTORS, TARGETS, fit

LEVELS = [0.05, 0.5, 0.9]
DAYS = PREDICTORS.isel(time=slice(430, 434))


def misses(quantiles, draws):
    """Return how far each level lies from the share of draws below it. A tie counts either way."""
    under, up_to = (draws < quantiles).mean("sample"), (draws <= quantiles).mean("sample")
    level = quantiles["quantile"]
    return ((under - level).clip(0) + (level - up_to).clip(0)).where(quantiles.notnull())


def test_the_chain_has_the_quantiles_of_its_draws(chain):
    quantiles = chain.predict_quantiles(DAYS, LEVELS)
    assert quantiles.pr.dims == ("time", "quantile", "lat", "lon")
    assert quantiles.pr.min() == 0
    errors = misses(quantiles, chain.sample(DAYS, 1000, 7)).to_dataarray()
    assert errors.mean(["time", "lat", "lon"]).max() < 0.025
    assert errors.max() < 0.08
    # The mean is the integral of the quantiles, closer than draws would come.
    dense = chain.predict_quantiles(DAYS, (np.arange(1000) + 0.5) / 1000).tasmax
    assert_allclose(dense.mean("quantile"), chain.predict(DAYS).tasmax, atol=2e-3)


def test_the_chain_covers_later_weather(chain):
    low, high = (chain.predict_quantiles(PREDICTORS[LATE], level) for level in (0.1, 0.9))
    truth = TARGETS[LATE]
    inside = ((low <= truth) & (truth <= high)).where(truth.notnull()).mean()
    assert_allclose([inside.tasmax, inside.tasmin], 0.8, atol=0.06)
    assert (truth.pr > high.pr).where(truth.pr.notnull()).mean() == pytest.approx(0.1, abs=0.03)


def test_quantiles_keep_an_order_that_the_margins_break():
    fine = TARGETS[["tasmax"]].isel(time=slice(40), lat=slice(2, 4), lon=slice(2, 4))
    gap = np.random.default_rng(0).uniform(0, 2, fine.tasmax.shape) ** 4
    fine["tasmin"] = fine.tasmax.copy(data=fine.tasmax - gap).drop_attrs(deep=False)
    fine.tasmin.attrs["units"] = "degC"
    X = PREDICTORS[["tas"]].isel(time=slice(40), lat=[1], lon=[1])
    quantiles = fit(X, fine).predict_quantiles(X, [0.5, 0.999])
    assert (quantiles.tasmin <= quantiles.tasmax).all()


def test_conserving_narrows_the_quantiles_as_it_does_the_draws():
    fine = FINE[:, 2:, 2:]
    coarse = fine.coarsen(lat=2, lon=2).mean()
    model = fit(coarse, fine, conserve=True, lags=[0], guess=True)
    quantiles = model.predict_quantiles(coarse[:2], LEVELS)
    errors = misses(quantiles, model.sample(coarse[:2], 2000, 7))
    assert errors.mean(["time", "lat", "lon"]).max() < 0.02
    assert_array_equal(quantiles[:, 1], model.sample(coarse[:2], 999, 0).median("sample"))


def test_the_map_has_the_quantiles_of_its_draws_however_few_are_held(downscaler, monkeypatch):
    X = COARSE[16:17]
    draws, whole = downscaler.sample(X, 2000, 7), downscaler.predict_quantiles(X, LEVELS)
    monkeypatch.setattr(order_statistics, "_DRAWN_VALUES", 35 * 500)
    in_rounds = downscaler.predict_quantiles(X, LEVELS)
    for quantiles in whole, in_rounds:
        assert misses(quantiles, draws).mean(["time", "lat", "lon"]).max() < 0.02
    monkeypatch.setattr(order_statistics, "_KEPT_VALUES", 999 * 20)
    xr.testing.assert_identical(downscaler.predict_quantiles(X, LEVELS), in_rounds)
    with pytest.warns(UserWarning, match="In 1 field, 'tas' lies far outside") as caught:
        downscaler.predict_quantiles(X.copy(data=X.values + 12), 0.5)
    assert len(caught) == 1


def test_levels_beyond_the_draws_bring_a_notice(downscaler):
    with pytest.warns(UserWarning, match="beyond 0.001 and 0.999 are too mild"):
        beyond = downscaler.predict_quantiles(COARSE[16], [1e-5, 1 - 1e-5])
    assert_array_equal(beyond, downscaler.predict_quantiles(COARSE[16], [0.001, 0.999]))


@pytest.mark.parametrize(("name", "levels"), [("chain", [0.9, 0.05]), ("downscaler", 0.5)])
def test_chunks_and_the_other_levels_change_nothing(name, levels, request):
    model, X = request.getfixturevalue(name), DAYS if name == "chain" else COARSE[16:18]
    expected = model.predict_quantiles(X, LEVELS)
    lazy = model.predict_quantiles(X.chunk(time=len(X.time) // 2), levels)
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), expected.sel(quantile=levels))


def test_plain_rows_get_the_same_quantiles_wherever_they_stand():
    model = Downscaler(MultiScaleTransportMap(LOCATIONS)).fit(TRAIN[:, :9], TRAIN[:, 9:])
    quantiles = model.predict_quantiles(TEST[:2, :9], LEVELS)
    assert quantiles.shape == (2, 3, 36)
    alone = model.set_params(n_jobs=2).predict_quantiles(TEST[1:2, :9], 0.9)
    assert_array_equal(alone, quantiles[1:, 2], strict=True)


@pytest.mark.parametrize(
    ("quantiles", "message"),
    [
        ([0, 0.5, 1], "strictly between 0 and 1; got 0, 1"),
        (np.nan, "got nan"),
        ([0.5, 90], "For 90%, write 0.9"),
        ([0.1, 0.5, 0.1], "0.1 is repeated"),
        ([], "at least one"),
        ([[0.1, 0.9]], "flat list"),
        ("median", "array of numbers"),
    ],
)
def test_bad_quantiles_are_refused(downscaler, quantiles, message):
    with pytest.raises(ValueError, match=message):
        downscaler.predict_quantiles(COARSE, quantiles)


def test_a_dimension_of_the_same_name_is_refused(downscaler):
    with pytest.raises(ValueError, match="needs the dimension name 'quantile'"):
        downscaler.predict_quantiles(COARSE[:1].expand_dims(quantile=[0.1, 0.9], axis=1), 0.5)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_command_writes_each_format_in_batches(chain, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DAYS.to_netcdf("coarse.nc")
    save(chain, "m")
    expected = chain.predict_quantiles(DAYS, LEVELS)
    monkeypatch.setattr(batches, "_BATCH_VALUES", 100)
    command = ["predict", "m", "coarse.nc", "--quantiles", "0.9", "0.05", "0.5"]
    for output in "out.nc", "out.zarr":
        assert main([*command, "-o", output]) == 0
        written = xr.load_dataset(output)
        xr.testing.assert_equal(written, expected)
        assert written["quantile"].units == "1"
        assert written.pr.units == TARGETS.pr.units
    assert main([*command, "-o", "out.csv"]) == 0
    table = pd.read_csv("out.csv", index_col=["time", "quantile", "lat", "lon"])
    assert_allclose(table["tasmax (degC)"].to_xarray(), expected.tasmax)
    assert main([*command, "10", "-o", "bad.nc"]) == 1
    assert "--quantiles must lie strictly between 0 and 1" in capsys.readouterr().err
