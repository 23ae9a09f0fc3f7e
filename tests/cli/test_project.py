"""`skmsbtm project`, and the steps that it stands for."""

import json
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from skmsbtm._cli.main import main
from tests.runs import observed, run

RUNS = ["--historical", "historical_*.nc", "--scenario", "scenario.nc"]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    coarse, fine = observed(1)
    coarse.to_netcdf("reanalysis.nc")
    fine[["tasmax", "pr"]].to_netcdf("observations.nc")
    for name, array in run(1991, 2010).isel(time=slice(1460)).items():
        array.to_netcdf(f"historical_{name}.nc")
    run(2081, 2100, 2).isel(time=slice(1460)).to_netcdf("scenario.nc")


def command(line, *more):
    assert main([*line.split(), *more]) == 0


def means(path):
    with open(path) as file:
        return {
            name: found["indices"]["mean"] for name, found in json.load(file)["targets"].items()
        }


def test_one_command_does_what_three_do(capsys):
    command(
        "project observations.nc -o p.nc --start 2083 -n 2 --seed 3 --model p.model",
        *RUNS,
        "--json",
        "p.json",
    )
    assert "There is no reanalysis" in capsys.readouterr().out
    command("fit historical_*.nc observations.nc --unpaired -o fit.model")
    command("adapt fit.model historical_*.nc --scenario scenario.nc -o adapted.model")
    found = xr.load_dataset("p.nc")
    assert found.sizes == {"time": 730, "sample": 2, "lat": 4, "lon": 4}
    for model in "adapted", "p":
        command(f"sample {model}.model scenario.nc --start 2083 -n 2 --seed 3 -o {model}.zarr")
        assert_array_equal(
            xr.load_dataset(f"{model}.zarr")[[*found]].to_dataarray(), found.to_dataarray()
        )
    assert found.history.startswith("skmsbtm project observations.nc")
    assert (found.skmsbtm_scenario, found.skmsbtm_seed) == ("scenario.nc", 3)
    assert "no reanalysis" in found.skmsbtm_method
    made_from = json.loads(Path("p.json").read_text())["provenance"]
    assert (made_from["seed"], made_from["files"]["model"]) == (3, ["p.model"])
    assert list(made_from["dates"]) == ["training", "testing", "past", "future"]
    warming = means("p.json")["tasmax"]
    assert warming["downscaled_change"] == pytest.approx(warming["model_change"], abs=0.1)
    command("info p.model")
    assert "pr over 4 coarse cells: conserved, follows the change" in capsys.readouterr().out


def test_change_names_the_cure_and_a_reanalysis_takes_it(capsys):
    command("fit reanalysis.nc observations.nc --predictors psl --targets tasmax -o fit.model")
    command("adapt fit.model historical_*.nc -o adapted.model")
    command("change adapted.model historical_*.nc scenario.nc")
    assert "departs from the climate model's own" in capsys.readouterr().err
    line = "project observations.nc --reanalysis reanalysis.nc --predictors psl --targets tasmax"
    command(line, *RUNS, "-o", "p.nc", "--model", "p.model")
    assert "A reanalysis is given" in capsys.readouterr().out
    command("change p.model historical_*.nc scenario.nc --json p.json")
    assert "departs" not in capsys.readouterr().err
    made_from = json.loads(Path("p.json").read_text())["provenance"]
    assert (made_from["seed"], made_from["files"]["model"]) == (0, ["p.model"])
    assert list(made_from["dates"]) == ["training", "past", "future"]
    warming = means("p.json")["tasmax"]
    assert warming["downscaled_change"] == pytest.approx(warming["model_change"], abs=0.15)


def test_the_historical_run_under_later_dates_gives_no_change(capsys):
    later = run(1991, 2010).isel(time=slice(1460))
    later.assign_coords(time=run(2081, 2100, 2).time[:1460]).to_netcdf("scenario.nc")
    command("project observations.nc -o p.nc --json p.json", *RUNS)
    assert capsys.readouterr().out.count("That is within its interval") == 2
    with open("p.json") as file:
        rows = [
            row
            for found in json.load(file)["targets"].values()
            for row in found["indices"].values()
        ]
    assert all(abs(row["downscaled_change"]) <= row["interval"] for row in rows)


def test_one_observed_season_is_all_that_is_written_and_compared(capsys):
    fine = observed(1)[1][["tasmax"]]
    fine.isel(time=slice(59)).to_netcdf("winter.nc")
    command("project winter.nc -o p.nc --json p.json", *RUNS)
    assert "leaves out March" in capsys.readouterr().err
    assert set(xr.load_dataset("p.nc").time.dt.month.values) == {1, 2}
    assert means("p.json")["tasmax"]["past"] == pytest.approx(
        fine.tasmax[:59].mean().item(), abs=0.1
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--scenario historical_tasmax.nc", "scenario lacks 'pr'"),
        ("--scenario historical_*.nc", "no dates beyond"),
        ("--historical historical_tasmax.nc --targets pr tasmax", "historical run lacks pr"),
        ("--historical historical_psl.nc", "has psl, but not tasmax, pr"),
        (
            "--reanalysis reanalysis.nc --historical historical_tasmin.nc",
            "none of the reanalysis's",
        ),
        ("--predictors psl", "--reanalysis"),
        ("--start 2200", "no times in that period"),
        ("--past 1800 1810", "no times in that period"),
        ("-o p.grib", "Cannot write a .grib"),
        ("--model scenario.nc --overwrite", "would overwrite the input"),
        ("--report missing/p.html", "folder does not exist"),
        ("-n 0", "at least 1"),
    ],
)
def test_bad_input_is_refused_before_the_fit(words, message, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("skmsbtm._downscaling.fitting.fit_chain", None)
    before = set(tmp_path.iterdir())
    assert main(["project", "observations.nc", "-o", "p.nc", *RUNS, *words.split()]) == 1
    assert message in capsys.readouterr().err
    assert set(tmp_path.iterdir()) == before
