"""A reader's batches and tiles, against the arrays that they come from."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from skmsbtm import Downscaler, load, save
from skmsbtm._utils.fitted import state_of
from tests.arrays import COARSE, FINE
from tests.weather import PREDICTORS, TARGETS


def test_a_pickled_reader_gives_lags_and_tiles(chain):
    schema, fine = state_of(chain).schema, TARGETS.isel(time=[9, 0, 30])
    reader = pickle.loads(pickle.dumps(schema.open(PREDICTORS, fine)))
    batch, tas = reader.part(slice(2)).batch(), PREDICTORS.tas.values.reshape(520, -1)
    assert [variable.label for variable in schema.predictors] == ["pr", "psl", "tas"]
    assert batch.lagged[0, 0] == -1
    assert_array_equal(batch.record[2][batch.lagged[1]], tas[8:11])
    expected = TARGETS.tasmax.values.reshape(520, -1)[[0, 9, 30]][:, schema.targets[0].columns]
    assert_array_equal(batch.fine[0], expected[:2])
    assert_array_equal(reader.tiles[0].read(np.array([5, 2])), expected[:, [5, 2]])


def at(level, offset=0.0):
    attrs = {"units": "Pa", "standard_name": "air_pressure"}
    values = (COARSE + offset).assign_attrs(COARSE.attrs).rename("ta")
    return values.assign_coords(plev=((), 100.0 * level, attrs))


@pytest.mark.filterwarnings("ignore:The historical run shares")
def test_the_map_knows_the_level_of_its_predictor(tmp_path):
    save(Downscaler().fit(at(850), FINE), tmp_path / "saved.model")
    model = load(tmp_path / "saved.model")
    with pytest.raises(ValueError, match=r"needs the level 850 of 'ta', which has \[500"):
        model.predict(at(500))
    run = xr.concat([at(500).copy(data=COARSE.values[::-1]), at(850)], "plev")
    xr.testing.assert_identical(model.predict(run), model.predict(at(850)))
    xr.testing.assert_allclose(model.adapt(run).predict(run), model.predict(at(850)))


@pytest.mark.filterwarnings("ignore:(The historical run shares|t2m is taken from)")
def test_a_surface_variable_with_a_stray_level_still_finds_its_counterpart():
    model = Downscaler().fit(at(850).rename("t2m"), FINE)
    xr.testing.assert_allclose(model.adapt(COARSE).predict(COARSE), model.predict(at(850)))


def test_predict_refuses_another_height_and_another_level_by_name(tmp_path):
    wind = COARSE.rename("ua").assign_coords(height=100.0)
    save(Downscaler().fit(wind, FINE), tmp_path / "saved.model")
    for other in wind.assign_coords(height=10.0), at(100).rename("ua"), COARSE.rename("ua850"):
        with pytest.raises(ValueError, match="needs the level 100 m"):
            load(tmp_path / "saved.model").predict(other)
