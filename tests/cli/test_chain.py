import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from skmsbtm import load, metrics, save
from skmsbtm._chain.chain import Chain
from skmsbtm._cli.main import main
from skmsbtm._downscaling import batches
from tests.weather import LATE, PREDICTORS, TARGETS


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, chain):
    monkeypatch.chdir(tmp_path)
    PREDICTORS.to_netcdf("coarse.nc")
    TARGETS.to_netcdf("fine.nc")
    save(chain, "all.model")


def run(line):
    return main(line.split())


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_split_files_and_periods_give_what_python_does(chain, monkeypatch, capsys):
    for name, array in PREDICTORS.items():
        array[:410].to_netcdf(f"part_{name}_b.nc")
        array[410:].to_netcdf(f"part_{name}_a.nc")
    assert run("fit part_*.nc fine.nc --end 2002-02-04 -o new.model -q") == 0
    assert "Using as predictors: pr, psl, tas." in capsys.readouterr().out
    monkeypatch.setattr(batches, "_BATCH_VALUES", 200)
    expected = chain.sample(PREDICTORS, 2, 1).sel(time=slice("2002-02-10", "2002-03"))
    for output in "out.nc", "out.zarr":
        period = "--start 2002-02-10 --end 2002-03"
        assert run(f"sample new.model part_*.nc {period} -n 2 --seed 1 -o {output}") == 0
        xr.testing.assert_equal(xr.load_dataset(output), expected)
    assert run("predict all.model coarse.nc --float32 --compress -o mean.nc") == 0
    mean = xr.load_dataset("mean.nc")
    xr.testing.assert_equal(mean, chain.predict(PREDICTORS).astype("f4"))
    assert mean.pr.encoding["zlib"]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("extra", [{}, {"run": [1, 2]}])
def test_an_ensemble_that_overfills_a_batch_is_written_in_groups(chain, monkeypatch, extra):
    coarse = PREDICTORS[LATE].isel(time=slice(9)).expand_dims(extra, [1] * len(extra))
    coarse.to_netcdf("days.nc")
    expected, sizes, draw = chain.sample(coarse, 5, 1), [], Chain.draw
    monkeypatch.setattr(batches, "_LARGE_BATCH_VALUES", 12 * TARGETS.to_dataarray()[:, 0].size)
    monkeypatch.setattr(Chain, "draw", lambda *task: sizes.append(task[2]) or draw(*task))
    for output in "out.nc", "out.zarr", "out.csv":
        assert run(f"sample all.model days.nc -n 5 --seed 1 -o {output}") == 0
    assert set(sizes) == {1, 2}
    for output in "out.nc", "out.zarr":
        xr.testing.assert_equal(xr.load_dataset(output), expected)
    table = pd.read_csv("out.csv", index_col=[*expected.tasmax.dims])
    assert_allclose(table["tasmax (degC)"].to_xarray(), expected.tasmax)


def test_flags_choose_and_unseen_seasons_are_left_out(capsys):
    assert (
        run("fit coarse.nc fine.nc --predictors tas psl --targets tasmax --end 2001-02 -o m") == 0
    )
    assert load("m").importances_.shape == (1, 2, 3)
    assert run("predict m coarse.nc --end 2001 -o mean.nc -q") == 0
    assert "far from the seasons of the fit. They are left out" in capsys.readouterr().err
    assert set(xr.load_dataset("mean.nc").time.dt.month.values) == {12, 1, 2, 3}


@pytest.mark.parametrize(("flags", "chained"), [("", 0), ("--guess yes", 1), ("--guess no", 0)])
def test_the_chain_can_be_forced_on_few_fields(flags, chained, capsys):
    TARGETS.tasmax[::13].to_netcdf("few.nc")
    assert run(f"fit coarse.nc few.nc --predictors tas {flags} -o m") == 0
    assert hasattr(load("m"), "importances_") == chained
    assert ("--guess yes" in capsys.readouterr().err) == (not flags)


def test_info_and_evaluate(chain, capsys):
    assert run("info all.model") == 0
    assert "pr: 24 locations, nonnegative; importances: pr" in capsys.readouterr().out
    assert run("evaluate all.model coarse.nc fine.nc --start 2002-02-05 --plot a.png -q") == 0
    out, err = capsys.readouterr()
    draws = chain.sample(PREDICTORS, 20, 0)[LATE]
    found = [float(line.split()[1]) for line in out.splitlines() if line.startswith("model")]
    expected = [metrics.crps(TARGETS[name][LATE], draws[name]) for name in draws]
    assert found == pytest.approx(expected, rel=1e-3)
    assert not err


def test_a_missing_predictor_is_named(capsys):
    PREDICTORS.drop_vars("psl").to_netcdf("two.nc")
    assert run("sample all.model two.nc -o out.nc") == 1
    assert "needs 'psl'" in capsys.readouterr().err
