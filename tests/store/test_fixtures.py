"""Models that earlier releases saved open, and give the results that they gave then."""

import inspect
import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from skmsbtm import load, save
from skmsbtm._gaussian.kriging import Likelihood
from skmsbtm._utils.parts import PARTS
from tests.samples import notices
from tests.store import cases, jobs

DATA = Path(__file__).parents[1] / "data"


def assert_as_recorded(name, model, folder):
    with np.load(DATA / folder / "results.npz") as recorded:
        for key, found in cases.results(name, model, recorded[f"{name}/input"]).items():
            assert_allclose(found, recorded[f"{name}/{key}"], rtol=1e-6, atol=1e-6, err_msg=key)


@pytest.mark.parametrize("name", cases.NAMES)
def test_version_1_gives_its_results(name):
    assert_as_recorded(name, load(DATA / "version_1" / f"{name}.model"), "version_1")


@pytest.mark.parametrize("name", cases.NAMES_2)
def test_version_2_gives_its_results(name):
    assert_as_recorded(name, load(DATA / "version_2" / f"{name}.model"), "version_2")


@pytest.mark.parametrize("name", cases.NAMES_2)
def test_version_3_gives_its_results(name):
    assert_as_recorded(name, load(DATA / "version_3" / f"{name}.model"), "version_3")


@pytest.mark.parametrize("name", jobs.JOBS)
def test_version_3_gives_the_results_of_whole_jobs(name, monkeypatch):
    model = load(DATA / "version_3" / f"{name}.model")
    coarse = xr.load_dataset(DATA / "version_3" / f"{name}.nc")
    with np.load(DATA / "version_3" / "results.npz") as recorded, notices():
        for key, found in jobs.results(model, coarse).items():
            assert_allclose(found, recorded[f"{name}/{key}"], rtol=1e-4, atol=1e-4, err_msg=key)
        shift_constants(monkeypatch)
        draws = load(DATA / "version_3" / f"{name}.model").sample(coarse, 3, 0).to_dataarray()
        assert_allclose(draws, recorded[f"{name}/draws"], rtol=1e-4, atol=1e-4)


def test_version_3_has_every_part():
    trees = ""
    for path in (DATA / "version_3").glob("*.model"):
        with zipfile.ZipFile(path) as archive:
            trees += archive.read("manifest.json").decode()
    assert [name for name in PARTS if f'{{"{name}":' not in trees] == []


@pytest.mark.parametrize(
    ("folder", "name"),
    [*(("version_1", name) for name in cases.NAMES), *(("version_2", n) for n in cases.NAMES_2)],
)
def test_an_upgraded_model_can_be_saved_again(folder, name, tmp_path):
    save(load(DATA / folder / f"{name}.model"), tmp_path / "new.model")
    assert_as_recorded(name, load(tmp_path / "new.model"), folder)


@pytest.mark.parametrize("name", [*cases.RECORDS, "three-matern", cases.COMBINATIONS[-1]])
def test_version_2_does_not_depend_on_todays_defaults(name, monkeypatch):
    shift_constants(monkeypatch)
    monkeypatch.setattr(Likelihood, "maximize", None)
    assert_as_recorded(name, load(DATA / "version_2" / f"{name}.model"), "version_2")


def test_version_1_keeps_its_settings():
    model = load(DATA / "version_1" / "options.model")
    assert model.note == "a user's own"
    assert (
        list(model.transform(pd.DataFrame(np.ones((1, 45)), None, cases.COLUMNS))) == cases.COLUMNS
    )


def shift_constants(patch):
    """Change every number that a module above the kernels names, and every stored default."""
    for name, module in list(sys.modules.items()):
        if re.match(r"skmsbtm\._(?!kernels|io|cli|utils|cf|data|store)", name):
            for key, value in vars(module).items():
                own = re.search(rf"^{key} = ", inspect.getsource(module), re.MULTILINE)
                if own and key.isupper() and isinstance(value, int | float):
                    patch.setattr(module, key, 2 * value)
    for part in PARTS.values():
        init = part.__init__
        defaults = [2 * v if type(v) in (int, float) else v for v in init.__defaults__ or ()]
        patch.setattr(init, "__defaults__", tuple(defaults))
        for key, _ in part.declared().values():
            if type(value := (init.__kwdefaults__ or {}).get(key)) in (int, float):
                patch.setitem(init.__kwdefaults__, key, 2 * value)


@pytest.mark.parametrize("name", [cases.COMBINATIONS[-1], *cases.MATRICES])
def test_a_saved_model_does_not_depend_on_todays_defaults(name, tmp_path, monkeypatch):
    save(load(DATA / "version_1" / f"{name}.model"), tmp_path / "new.model")
    shift_constants(monkeypatch)
    monkeypatch.setattr(Likelihood, "maximize", None)  # Nothing is fitted again.
    assert_as_recorded(name, load(tmp_path / "new.model"), "version_1")
