"""A longer record needs no more memory for each fine cell, and tiles change no figure."""

import tracemalloc
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmsbtm import metrics
from skmsbtm._cf.time.times import ALWAYS
from skmsbtm._chain.chain import Chain
from skmsbtm._downscaling import batches, patterns, scenario
from skmsbtm._evaluation import evaluation, sequences, statistics
from skmsbtm._evaluation.change import Run, compare_runs
from skmsbtm._evaluation.evaluation import evaluate, evaluate_climate
from skmsbtm._evaluation.statistics import Draws
from skmsbtm._utils.fitted import state_of
from tests.samples import pair
from tests.weather import LATE, PREDICTORS, TARGETS, fit

SIZE, DRAWS = 32, Draws(2, 0, 0)


def record(n, start="2001"):
    fine = pair(time=pd.date_range(start, periods=n), size=SIZE)[1]
    return fine.coarsen(lat=16, lon=16).mean(keep_attrs=True), fine


@pytest.fixture(scope="module")
def model():
    with warnings.catch_warnings(action="ignore"):
        return fit(*(side[::8] for side in record(240)), guess=True, lags=[0])


def in_small_tiles(monkeypatch, values):
    monkeypatch.setattr(sequences, "_TILE_VALUES", values)
    monkeypatch.setattr(sequences, "_HELD_VALUES", 0)


PATHS = {
    "evaluate": lambda m, X, y, _: evaluate(state_of(m), X, y, ALWAYS, DRAWS),
    "climate": lambda m, X, y, _: evaluate_climate(state_of(m), X, y, ALWAYS, DRAWS),
    "change": lambda m, X, _, later: compare_runs(
        state_of(m), [Run(x, {"tas": x}, ALWAYS) for x in (X, later)], DRAWS, {}
    ),
    "adapt": lambda m, X, _, later: m.adapt(X, scenario=later),
    "indices": lambda m, X, y, _: metrics.climate_statistics(y),
    "scores": lambda m, X, y, _: metrics.rank_histogram(y, y.expand_dims({"sample": 2}, 1)),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_the_peak_does_not_grow_with_the_record(model, path, monkeypatch):
    """Holding the fine fields once, in single precision, would take 4 bytes for each value."""
    in_small_tiles(monkeypatch, 2**13)
    monkeypatch.setattr(batches, "batch_fields", lambda *_: 20)
    monkeypatch.setattr(Chain, "draw", lambda _, b, n, seed: [np.ones((len(b), n, SIZE**2))])
    for name, value in {"_POOLED_VALUES": 1000, "_VARIOGRAM_STEPS": 10, "_ERROR_CELLS": 5}.items():
        monkeypatch.setattr(statistics, name, value)
    monkeypatch.setattr(evaluation, "_CONTRAST_CELLS", 5)
    for module in patterns, scenario:
        monkeypatch.setattr(module, "_TRIAL_FIELDS", 1)
    peaks = []
    for n in 20, 60, 240:  # The first run imports and compiles.
        data = *record(n), record(n, "2081")[0]
        if n > 20:
            tracemalloc.start()
        try:
            path(model, *data)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / (180 * SIZE**2) < 2


def test_tiles_in_a_file_change_no_figure(chain, monkeypatch):
    targets = TARGETS[LATE].copy(deep=True)
    targets.pr[5:9, 2, 3] = np.nan
    whole = evaluate(state_of(chain), PREDICTORS, targets, ALWAYS, DRAWS)
    in_small_tiles(monkeypatch, 2000)
    tiled = evaluate(state_of(chain), PREDICTORS, targets, ALWAYS, DRAWS)
    for one, other in zip(whole, tiled, strict=True):
        assert_allclose(*(x.scores.table["all"]["model"] for x in (one, other)))
        for title, field in one.scores.example.fine.items():
            assert_allclose(other.scores.example.fine[title], field, atol=1e-9)
        for first, second in (one.observed, other.observed), (one.drawn, other.drawn):
            assert_allclose(first.quantiles, second.quantiles)
            assert_allclose(first.variogram, second.variogram)
            for key, index in first.indices.items():
                assert_allclose(second.indices[key].values, index.values, atol=1e-9)


def test_too_little_room_for_the_file_is_said_at_once(monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10**9))
    with pytest.raises(OSError, match=r"3\.8 GB.*1\.0 GB.*TMPDIR"):
        sequences.Sequences(3652, 1, 512**2)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_adapted_model_shares_arrays_but_no_settings(model):
    adapted = model.adapt(record(60)[0])
    old, new = (state_of(x).model.targets[0] for x in (model, adapted))
    assert new.ridge.weights is old.ridge.weights
    assert adapted.estimator_["tas"] is not model.estimator_["tas"]
    assert not state_of(model).labelled.run
