import os
import signal
from functools import partial

import joblib
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

from skmsbtm import Downscaler, MultiScaleTransportMap, load
from skmsbtm._chain.config import ChainConfig
from skmsbtm._chain.training import TrainingSet
from skmsbtm._cli.main import main
from skmsbtm._utils.cluster import Team
from skmsbtm._utils.parallel import Stage
from tests.arrays import COARSE, FINE
from tests.fields import grid, simulate
from tests.weather import EARLY, LATE, PREDICTORS, TARGETS, fit


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("chunks", [{"time": 5}, {"time": 24, "lat": 2}])
def test_lazy_draws_do_not_depend_on_chunks_or_backend(downscaler, client, chunks):
    lazy, expected = downscaler.sample(COARSE.chunk(chunks), 3, 0), downscaler.sample(COARSE, 3, 0)
    assert lazy.chunks is not None
    xr.testing.assert_identical(lazy.compute(scheduler="threads"), expected)
    xr.testing.assert_identical(lazy.compute(scheduler=client), expected)
    xr.testing.assert_identical(
        downscaler.predict(COARSE.chunk(chunks)).compute(), downscaler.predict(COARSE)
    )


def test_workers_get_the_known_values_of_neighbouring_days(chain, client):
    X, given = PREDICTORS.isel(time=slice(400, 406)), TARGETS.tasmax[401:403, 2:, 2]
    lazy = chain.sample(X.chunk(time=3), 2, 0, given=given.chunk(time=1))
    xr.testing.assert_allclose(lazy.compute(scheduler=client), chain.sample(X, 2, 0, given=given))


def test_a_small_fit_sends_one_task_for_each_scale(downscaler, client):
    with (
        client.as_current(),
        get_task_stream(client) as stream,
        joblib.parallel_config("dask", client=client),
    ):
        model = Downscaler().fit(COARSE[:16], FINE[:16])
    assert len(stream.data) == 2
    xr.testing.assert_identical(model.predict(COARSE), downscaler.predict(COARSE))


def test_command_line_on_a_scheduler(downscaler, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    COARSE.to_netcdf("c.nc")
    FINE[:16].to_netcdf("f.nc")
    cluster = ["--scheduler", client.scheduler.address]
    assert main(["fit", "c.nc", "f.nc", "-o", "m", *cluster]) == 0
    assert main(["sample", "m", "c.nc", "-n", "3", "--seed", "0", "-o", "out.nc", *cluster]) == 0
    np.testing.assert_array_equal(xr.load_dataarray("out.nc"), downscaler.sample(COARSE, 3, 0))
    assert load("m").estimator_.theta_ == downscaler.estimator_.theta_


def test_the_chain_on_a_cluster(chain, client):
    with (
        client.as_current(),
        get_task_stream(client) as stream,
        joblib.parallel_config("dask", client=client),
    ):
        model = fit(PREDICTORS, TARGETS[EARLY])
    assert sum("skmsbtm" in task["key"] for task in stream.data) >= 6  # anchors of three targets
    lazy = model.sample(PREDICTORS[LATE].chunk(time=50), 2, 0)
    xr.testing.assert_identical(
        lazy.compute(scheduler=client), chain.sample(PREDICTORS[LATE], 2, 0)
    )


def test_a_long_fit_spreads_its_locations_over_both_workers(client):
    locations = [grid(3), grid(24)]
    fields, model = simulate(locations, 70), MultiScaleTransportMap(locations, tol=1e-3)
    expected = model.fit(fields).theta_
    with (
        client.as_current(),
        get_task_stream(client) as stream,
        joblib.parallel_config("dask", client=client),
    ):
        assert model.fit(fields).theta_ == expected
    assert len({task["worker"] for task in stream.data if "skmsbtm" in task["key"]}) == 2


def test_tiles_on_disk_give_the_same_fit_on_workers_even_if_one_dies(client, monkeypatch):
    monkeypatch.setattr("skmsbtm._data.labelled._SINGLE_ABOVE", 0)
    small = partial(TrainingSet, config=ChainConfig(tile_values=2000))
    monkeypatch.setattr("skmsbtm._downscaling.chained.TrainingSet", small)
    fine, steps, advance = TARGETS[["tasmax"]][EARLY], [], Stage.advance
    expected = fit(PREDICTORS, fine).sample(PREDICTORS[LATE], 2, 0)

    def advance_or_kill(stage, amount=1):
        steps.append(amount)
        if len(steps) == 8:  # during the tuning, whose problems the workers keep
            os.kill(min(client.run(os.getpid).values()), signal.SIGTERM)
        advance(stage, amount)

    monkeypatch.setattr(Stage, "advance", advance_or_kill)
    before = set(client.nthreads())
    with client.as_current(), joblib.parallel_config("dask", client=client):
        model = fit(PREDICTORS, fine)
    assert before - set(client.nthreads())
    xr.testing.assert_identical(model.sample(PREDICTORS[LATE], 2, 0), expected)
    client.wait_for_workers(2)


def test_workers_that_cannot_read_the_temporary_files_leave_the_fit_here(client, monkeypatch):
    monkeypatch.setattr("skmsbtm._data.labelled._SINGLE_ABOVE", 0)
    sees = Team.sees
    monkeypatch.setattr(Team, "sees", lambda team, path: sees(team, path / "elsewhere"))
    with (
        client.as_current(),
        get_task_stream(client) as stream,
        joblib.parallel_config("dask", client=client),
        pytest.warns(UserWarning, match="workers cannot read .*TMPDIR"),
    ):
        Downscaler().fit(PREDICTORS[["tas", "psl"]], TARGETS[["tasmax"]].isel(time=slice(60)))
    assert not stream.data
