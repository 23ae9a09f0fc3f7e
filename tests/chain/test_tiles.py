"""Fits by tiles: their size, the disk, the source's chunks, and what a failure leaves."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from skmsbtm import load, save
from skmsbtm._chain.config import ChainConfig
from skmsbtm._chain.training import TrainingSet
from skmsbtm._cli.main import main
from skmsbtm._data.rechunking import Staging
from skmsbtm._data.source import PairedTiles, Source
from skmsbtm._io.atomic import atomic
from skmsbtm._model.disk import Scratch, TilesOnDisk
from skmsbtm._model.tiles import TilesInMemory
from skmsbtm.datasets import make_weather
from tests.weather import fit

COARSE, FINE = make_weather(150, coarse_shape=(2, 2), fine_shape=(16, 16), random_state=0)
COARSE, FINE = COARSE[["tas", "pr"]], FINE[["tasmax", "pr"]]
FINE["tasmax"][:40, 3, 3:9] = FINE["tasmax"][:, 0, 0] = FINE["pr"][77] = np.nan
FINE["tasmax"][90, 8, 8] = 95.0


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """Send every record to disk, in a folder of this test's own."""
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr("skmsbtm._data.labelled._SINGLE_ABOVE", 0)
    return folder


@pytest.fixture(scope="module")
def model():
    with pytest.warns(UserWarning, match="1 reading of 'tasmax' as faulty: 95 "):
        return fit(COARSE, FINE)


def test_small_tiles_on_disk_give_the_same_draws(model, temporary, monkeypatch):
    config, read, cells = ChainConfig(tile_values=150 * 37), TilesOnDisk.read, []
    monkeypatch.setattr(
        "skmsbtm._downscaling.chained.TrainingSet", partial(TrainingSet, config=config)
    )
    monkeypatch.setattr(TilesOnDisk, "read", lambda *a, **k: cells.append(1) or read(*a, **k))
    with pytest.warns(UserWarning, match="1 reading of 'tasmax' as faulty: 95 "):
        tiled = fit(COARSE, FINE.chunk(time=40, lat=5))
    assert len(cells) > 100
    assert all(x is not None for x in tiled._state.model.targets[0].mean_model.model.loadings)
    assert_array_equal(tiled._state.schema.seen, model._state.schema.seen)
    xr.testing.assert_allclose(tiled.sample(COARSE, 2, 0), model.sample(COARSE, 2, 0), atol=2e-3)
    assert not list(temporary.iterdir())


def test_low_rank_parts_are_saved(model, tmp_path):
    save(model, tmp_path / "m")
    assert_array_equal(load(tmp_path / "m").sample(COARSE, 1, 0).pr, model.sample(COARSE, 1, 0).pr)


@pytest.mark.parametrize("chunks", [(1, 12, 10), (60, 4, 5), (7, 12, 3), (60, 12, 10)])
def test_any_chunks_are_read_a_few_times_at_most(chunks, temporary, monkeypatch):
    for name, size in {"READ_VALUES": 1200, "_LARGEST_PIECE": 4800}.items():
        monkeypatch.setattr(f"skmsbtm._data.rechunking.{name}", size)
    values, reads = np.random.default_rng(0).random((60, 12, 10), np.float32), []
    lazy = dask.array.from_array(values, chunks)
    lazy = lazy.map_blocks(lambda x: reads.append(x.size) or x, meta=values[:0])
    source = Source.of(xr.DataArray(lazy, dims=["time", "y", "x"]), ["time"])
    fields = np.r_[3:50, -1, 52:60][:, None]
    expected = np.where(fields < 0, np.nan, values.reshape(60, -1)[fields[:, 0]])
    with Scratch() as scratch:
        (tiles,) = Staging(scratch, 0).read([PairedTiles(source, fields, np.float32)], 2)
        assert isinstance(tiles, TilesOnDisk)
        assert_array_equal(tiles.read(), expected)
        cells, rows = np.array([7, 8, 9, 119, 0]), np.array([47, 2])
        assert_array_equal(tiles.read(cells, rows), expected[np.ix_(rows, cells)])
    assert sum(reads) <= 2 * values.size


def test_selections_and_gaps_compose_as_arrays_do():
    values, rows, cells = np.arange(42.0).reshape(6, 7), np.array([5, 1, 2]), np.array([0, 4, 6])
    tiles = TilesInMemory(values).without(np.array([1, 2, 3]), np.array([4, 4, 6]))
    expected = values.copy()
    expected[[1, 2, 3], [4, 4, 6]] = np.nan
    assert_array_equal(tiles.take(rows, cells).read(np.s_[1:]), expected[np.ix_(rows, cells[1:])])
    assert_array_equal(tiles.take(rows).summary.counts, [3, 3, 3, 3, 1, 3, 3])
    assert not np.isnan(values).any()


def test_a_small_disk_is_refused_before_any_work_unless_memory_suffices(temporary, monkeypatch):
    usage = shutil.disk_usage(temporary)._replace(free=10**5)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    source = Source.of(FINE.pr, ["time"])
    record = PairedTiles(source, np.arange(150)[:, None], np.float32)
    with Scratch() as scratch:
        assert_array_equal(Staging(scratch, 0).read([record], 2)[0].read(), record.read())
        assert scratch.folder is None
    monkeypatch.setattr("skmsbtm._model.disk.memory_limit", lambda: 10**5)
    with pytest.raises(OSError, match=r"for temporary files, but .* free.*TMPDIR"):
        fit(COARSE, FINE)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_disk_that_fills_leaves_the_earlier_model_and_no_files(temporary, monkeypatch, capsys):
    monkeypatch.chdir(temporary.parent)
    COARSE.to_netcdf("c.nc")
    FINE.to_netcdf("f.nc")
    Path("m").write_text("earlier")
    opening = Path.open

    def full(path, mode="r", *args, **kwargs):
        if path.name == "3.bin" and "+" in mode:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return opening(path, mode, *args, **kwargs)

    monkeypatch.setattr(Path, "open", full)
    assert main(["fit", "c.nc", "f.nc", "-o", "m", "--overwrite", "-q"]) != 0
    assert "No space left on device). Make room" in capsys.readouterr().err
    assert Path("m").read_text() == "earlier"
    assert not list(temporary.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="It has no SIGKILL.")
def test_the_next_run_clears_up_after_a_killed_one_but_not_after_a_live_one(temporary):
    (output := temporary.parent / "m").write_text("earlier")
    code = f"""
import time
from skmsbtm._io.atomic import atomic
from skmsbtm._model.disk import Scratch
with Scratch() as scratch, atomic({str(output)!r}) as path:
    scratch.reserve(1)
    store = scratch.store(1, 1)
    path.write_text("half")
    print(flush=True)
    time.sleep(600)
"""

    def left_after_a_run():
        with Scratch(), atomic(temporary.parent / "other") as path:
            path.touch()
        return len([*temporary.iterdir(), *temporary.parent.glob(".*")])

    environment = os.environ | {"TMPDIR": str(temporary)}
    with subprocess.Popen([sys.executable, "-c", code], stdout=-1, env=environment) as process:
        try:
            process.stdout.readline()
            assert left_after_a_run() == 2
        finally:
            process.send_signal(signal.SIGKILL)
    assert output.read_text() == "earlier"
    assert left_after_a_run() == 0
