import os
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from skmsbtm import Downscaler, metrics, save
from skmsbtm._cli.main import main
from skmsbtm._downscaling import batches
from tests.arrays import COARSE, FINE, labelled


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, downscaler):
    monkeypatch.chdir(tmp_path)
    COARSE.to_netcdf("coarse.nc")
    FINE.to_netcdf("fine.nc")
    save(downscaler, "tas.model")


def run(line):
    return main(line.split())


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_files_to_files_matches_python(downscaler, output, monkeypatch):
    COARSE[:10].rename("t2m").to_netcdf("part_b.nc")
    COARSE[10:].rename("t2m").to_netcdf("part_a.nc")
    xr.Dataset({"tas": FINE, "other": -FINE}).to_zarr("fine.zarr")
    assert run("fit part_*.nc --fine-variable tas fine.zarr --end 2001-01-16 -o new.model") == 0
    monkeypatch.setattr(batches, "_BATCH_VALUES", 1)
    for _ in range(2):
        assert (
            run(f"sample new.model part_a.nc part_b.nc -n 20 --seed 3 -o {output} --overwrite") == 0
        )
    assert_completes(xr.load_dataarray(output), downscaler.sample(COARSE, 20, 3))
    assert run("predict new.model coarse.nc --start 2001-01-20 -o mean.nc") == 0
    assert_completes(xr.load_dataarray("mean.nc"), downscaler.predict(COARSE[19:]))


def assert_completes(written, computed):
    """A file has all that Python gives, and the attributes that CF asks for besides."""
    xr.testing.assert_equal(written, computed)
    assert written.name == computed.name
    assert written.attrs.items() >= computed.attrs.items()
    for name, coord in computed.coords.items():
        assert written[name].attrs.items() >= coord.attrs.items()


def test_output_keeps_the_mapping_the_calendar_and_the_seed():
    pole = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 39.25}
    time = xr.date_range("2001-02-20", periods=24, calendar="360_day")
    for name, array in {"coarse.nc": COARSE, "fine.nc": FINE}.items():
        axes = {"rlat": ("rlat", array.lat.values - 40), "rlon": ("rlon", array.lon.values)}
        array = array.rename(lat="rlat", lon="rlon").assign_coords(**axes, time=time)
        crs = (), 0, pole | {"grid_north_pole_longitude": -162.0}
        xr.Dataset({"tas": array.assign_attrs(grid_mapping="pole"), "pole": crs}).to_netcdf(name)
    assert (
        run("fit coarse.nc fine.nc -o new.model") == run("sample new.model coarse.nc -o a.nc") == 0
    )
    out = xr.load_dataset("a.nc")
    assert out[out.tas.grid_mapping].attrs.items() > pole.items()
    assert out.time.encoding["calendar"] == "360_day"
    assert_array_equal(out.time, time)
    run(f"sample new.model coarse.nc --seed {out.skmsbtm_seed} -o b.nc")
    xr.testing.assert_identical(xr.load_dataset("b.nc").assign_attrs(history=out.history), out)


def test_evaluate_prints_true_scores_and_warns_of_training_fields(downscaler, capsys):
    assert run("evaluate tas.model coarse.nc fine.nc --start 2001-01-17 --plot report.png -q") == 0
    out, err = capsys.readouterr()
    crps = {line[:26].strip(): float(line[26:].split()[0]) for line in out.splitlines()[2:6]}
    expected = metrics.crps(FINE[16:], downscaler.sample(COARSE[16:], 20, 0))
    assert crps["model"] == pytest.approx(expected, rel=1e-3)
    expected = metrics.crps(FINE[16:].values, np.broadcast_to(FINE[:16], (8, 16, 6, 6)))
    assert crps["climatology"] == pytest.approx(expected, rel=1e-3)
    assert crps["interpolation + mean bias"] < crps["climatology"]
    assert "training set" not in err
    assert Path("report.png").read_bytes().startswith(b"\x89PNG")
    run("evaluate tas.model coarse.nc fine.nc")
    assert "16 of the 24 fields were in the training set" in capsys.readouterr().err


def test_another_variable_than_at_fit_time_warns(capsys):
    COARSE.rename("tasmax").to_netcdf("max.nc")
    assert run("predict tas.model max.nc -o out.nc") == 0
    assert "holds 'tasmax'" in capsys.readouterr().err


def test_info(capsys):
    assert run("info tas.model") == 0
    assert "fine: tas in degC, lat 6 x lon 6" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sample tas.model two.nc -o out", "several variables. Choose one with --variable: t, pr"),
        ("fit coarse.nc fine.nc --variable pr -o out", "no variable 'pr'"),
        ("fit coarse.nc missing*.nc -o out", "No such file"),
        ("fit tas.model fine.nc -o out", "Cannot read tas.model"),
        ("fit coarse.nc fine.nc --start 2030 -o out", "covers 2001-01-01 to 2001-01-24"),
        ("fit coarse.nc fine.nc --start 01/02/2001 -o out", "Cannot read the date"),
        ("fit --coarse coarse.nc kelvin.nc --fine fine.nc -o out", "other units"),
        ("fit coarse.nc fine.nc -o tas.model", "--overwrite"),
        ("fit coarse.nc fine.nc -o link.nc --overwrite", "would overwrite the input"),
        ("fit coarse.nc fine.nc -o nowhere/out", "folder does not exist"),
        ("sample tas.model coarse.nc -o tas.model --overwrite", "would overwrite the input"),
        ("sample tas.model metres.nc -o out", "'m', but were 'degC'"),
        ("sample tas.model cut.nc -o out", "truncated"),
        ("evaluate tas.model coarse.nc fine.nc --plot out.foo", "--plot writes"),
        ("sample tas.model fine.nc -o out", "not the one at fit time"),
        ("sample coarse.nc coarse.nc -o out", "not a skmsbtm model"),
        ("sample tas.model coarse.nc -n 0 -o out", "--n-samples"),
    ],
)
def test_mistakes_get_one_message_and_touch_nothing(line, message, capsys):
    xr.Dataset({"t": COARSE, "pr": COARSE}).to_netcdf("two.nc")
    COARSE.assign_attrs(units="K").to_netcdf("kelvin.nc")
    COARSE.assign_attrs(units="m").to_netcdf("metres.nc")
    COARSE.to_netcdf("cut.nc", format="NETCDF3_CLASSIC", unlimited_dims=["time"])
    os.truncate("cut.nc", 1500)
    os.link("fine.nc", "link.nc")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run(line) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("fault", ["killed", "full disk"])
def test_an_old_output_survives(fault):
    resource = pytest.importorskip("resource")
    Path("out.nc").write_text("old")
    line = ["sample", "tas.model", "coarse.nc", "-n", "500", "-o", "out.nc", "--overwrite", "-q"]
    prelude = "import os, sys; from skmsbtm._cli import streaming, main; "
    if fault == "killed":
        prelude += "streaming.Progress.advance = lambda *_: os.kill(os.getpid(), 9); "

    def limit():
        if fault == "full disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20))

    code = prelude + f"sys.exit(main.main({line}))"
    result = subprocess.run(
        [sys.executable, "-c", code], preexec_fn=limit, capture_output=True, text=True
    )
    assert result.returncode == (-signal.SIGKILL if fault == "killed" else 1)
    assert "Traceback" not in result.stderr
    assert Path("out.nc").read_text() == "old"


def test_sample_streams(monkeypatch):
    monkeypatch.setattr(batches, "_BATCH_VALUES", 2**16)
    peaks = []
    for days in (2, 20, 200):
        labelled(np.resize(COARSE.values, (days, 9)), 3).to_netcdf(f"{days}.nc")
        tracemalloc.start()
        assert run(f"sample tas.model {days}.nc -n 200 -o out.nc --overwrite -q") == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_a_model_of_plain_arrays_is_explained(downscaler, capsys):
    save(Downscaler(downscaler.estimator_).fit(np.eye(9) + 1, np.eye(9, 35) + 1), "plain.model")
    assert run("sample plain.model coarse.nc -o out.nc") == 1
    assert "fitted on plain arrays" in capsys.readouterr().err


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "skmsbtm", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "evaluate" in result.stdout
    assert not any(name in result.stderr for name in ("sklearn", "numba", "numpy"))
