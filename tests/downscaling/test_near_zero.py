"""Targets of no known kind that are never negative. Any unexpected warning is an error."""

import ast
import re
import shlex

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from skmsbtm import Downscaler, HierarchicalKriging, MultiScaleTransportMap, load
from skmsbtm._cf.values.quantities import is_signed
from skmsbtm._cli.main import main
from skmsbtm._downscaling.near_zero import is_near_zero
from skmsbtm._model.tiles import TilesInMemory
from tests.arrays import labelled
from tests.fields import TRAIN, block_operator, grid, rain

NORMAL = TRAIN[:, [9, 10, 15, 16]]
Y = np.exp(NORMAL)
X = Y @ block_operator(1, 2).T
LOCATIONS = [grid(1), grid(2)]
NOTICE = "never negative in training and often near zero"


def sides(name="dust", shift=0, **attrs):
    return [
        labelled(values + shift, side).drop_attrs(deep=False).rename(name).assign_attrs(attrs)
        for values, side in ((X, 1), (Y, 2))
    ]


def advice(notice):
    return ast.literal_eval(re.search(r"set marginal=(\{.*?\}|\[.*?\])", str(notice))[1])


@pytest.mark.parametrize("guess", [False, True])
def test_it_is_bounded_unless_the_advice_is_followed(guess):
    coarse, fine = sides()
    settings = {"guess": guess, "lags": [0]}
    with pytest.warns(UserWarning, match=f"{NOTICE}, so it is fitted as nonnegative") as caught:
        model = Downscaler(**settings).fit(coarse, fine)
    assert model.sample(coarse, 20, 0).min() >= 0
    (notice,) = caught
    free = Downscaler(marginal=advice(notice.message), **settings).fit(coarse, fine)
    assert free.sample(coarse, 20, 0).min() < 0


def test_the_commands_advice_frees_that_variable_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    coarse, fine = sides("fine dust")
    with pytest.warns(UserWarning, match=NOTICE) as caught:
        Downscaler().fit(coarse, fine)
    flags = shlex.split(re.search(r"skmsbtm fit (.*)\)", str(caught[0].message))[1])
    coarse.to_netcdf("coarse.nc")
    wet = labelled(rain(NORMAL), 2).drop_attrs(deep=False)
    xr.Dataset({"fine dust": fine, "pr": wet}).to_netcdf("fine.nc")
    assert main(["fit", "coarse.nc", "fine.nc", "--lags", "0", "-o", "m", *flags]) == 0
    err = capsys.readouterr().err
    assert NOTICE not in err
    assert advice(err) == {"fine dust": [None, None], "pr": "continuous"}
    draws = load("m").sample(coarse, 20, 0)
    assert draws["fine dust"].min() < 0 == draws.pr.min()


@pytest.mark.parametrize("labels", [{"units": "degC"}, {"shift": 1000}, {"shift": -0.5}])
def test_what_is_signed_or_far_from_zero_stays_continuous_and_silent(labels):
    assert Downscaler().fit(*sides(**labels)).estimator_.marginal == "continuous"


@pytest.mark.parametrize("guess", [False, True])
def test_plain_arrays_get_the_notice_alone(guess):
    def draws(marginal):
        model = Downscaler(MultiScaleTransportMap(LOCATIONS), guess=guess, marginal=marginal)
        return model.fit(X - 5, Y).sample(X - 5, 20, 0)

    with pytest.warns(UserWarning, match=NOTICE) as caught:
        found = draws("auto")
    assert_array_equal(found, draws("continuous"))
    assert found.min() < 0 <= draws(advice(caught[0].message)).min()


def test_a_sibling_says_that_it_knows_no_bounds():
    with pytest.warns(UserWarning, match="HierarchicalKriging knows no bounds"):
        Downscaler(HierarchicalKriging()).fit(*sides())
    Downscaler(HierarchicalKriging(), marginal=None).fit(*sides())


def test_a_dry_season_or_region_counts_though_the_mean_is_far_from_zero():
    wet = np.random.default_rng(0).normal(10, 1, (100, 20))
    wet[::7, ::3] = np.nan
    season, region = wet.copy(), wet.copy()
    season[:5], region[:, 0] = 0.01, 0
    records = map(TilesInMemory, [wet, season, region, 0 * wet])
    assert list(map(is_near_zero, records)) == [False, True, True, False]


@pytest.mark.parametrize(
    ("name", "attrs", "signed"),
    [
        ("x", {"units": "deg. F"}, True),
        ("x", {"units": "0.1 degC"}, True),
        ("tmin", {}, True),
        ("dust_anom", {}, True),
        ("u10", {"units": "m s-1"}, True),
        ("x", {"standard_name": "surface_upward_sensible_heat_flux"}, True),
        ("lai", {"standard_name": "leaf_area_index", "units": "1"}, False),
        ("hdd", {"long_name": "Temperature deficit", "units": "K d"}, False),
        ("pm25", {"units": "ug m-3"}, False),
    ],
)
def test_what_is_evidently_signed(name, attrs, signed):
    assert is_signed(name, attrs) == signed
