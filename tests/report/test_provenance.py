"""A report says what it was made from, and its methods are those of its model."""

import html
import json
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from skmsbtm import Downscaler, __version__, save
from skmsbtm._cli.main import main
from skmsbtm._evaluation.evaluation import Example
from skmsbtm._evaluation.statistics import Draws
from skmsbtm._report.maps import Atlas
from skmsbtm._report.methods import methods, references
from skmsbtm._report.provenance import Provenance
from skmsbtm._utils.fitted import state_of
from tests.arrays import COARSE, FINE
from tests.weather import fit

NAMES = ["<i>Alder</i> $^$", "Birch & $\\x$", "Cedar", "東京"]


def test_the_page_and_the_json_name_files_dates_and_stations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fine = FINE.stack(station=["lat", "lon"]).reset_index("station")[:, [7, 10, 25, 28]]
    fine = fine.assign_coords(station=NAMES)
    with warnings.catch_warnings(action="ignore"):  # The stations are sparser than the grid.
        save(fit(COARSE[:16], fine), "R&D.model")
    COARSE[16:].to_netcdf("my coarse.nc")
    fine.to_netcdf("fine.nc")
    options = "-n 3 --seed 7 --report p.html --json p.json --plot p.svg"
    assert main(["evaluate", "R&D.model", "my coarse.nc", "fine.nc", *options.split()]) == 0
    found = json.loads(Path("p.json").read_text())["provenance"]
    files = {"model": ["R&D.model"], "coarse": ["my coarse.nc"], "fine": ["fine.nc"]}
    dates = {"training": "2001-01-01 to 2001-01-16", "testing": "2001-01-17 to 2001-01-24"}
    command = f"skmsbtm evaluate 'R&D.model' 'my coarse.nc' fine.nc {options}"
    expected = {
        "version": __version__,
        "command": command,
        "files": files,
        "dates": dates,
        "seed": 7,
    }
    assert {key: found[key] for key in expected} == expected
    assert found["variables"]["targets"] == [{"name": "tas", "units": "degC", "locations": 4}]
    page = re.sub(r'base64,[^"]*', "", Path("p.html").read_text("utf-8"))
    assert not re.search("<i>|R&D", page)
    wanted = [command, *dates.values(), *NAMES, found["methods"], *found["references"], "LGPL"]
    assert [text for text in wanted if text not in html.unescape(page)] == []
    alts = [html.unescape(alt) for alt in re.findall(r'<img alt="([^"]*)"', page)]
    assert len(set(alts)) == page.count("<img")
    means = fine[16:].mean("time")
    (observed,) = (alt for alt in alts if "Observed mean" in alt)
    assert f"to {float(means.max()):#.3g} at {NAMES[int(means.values.argmax())]}" in observed


def test_an_older_model_has_no_dates_of_training(downscaler):
    state = state_of(downscaler)
    state = replace(state, schema=replace(state.schema, trained=()))
    provenance = Provenance(state, "", {}, {}, Draws(2, 0, 0))
    assert provenance.figures()["dates"] == {"training": None}
    assert "not recorded" in provenance.rows()["Training dates"][0]
    assert "2001" not in methods(state)


def test_a_coarse_field_in_kelvin_shares_the_scale(downscaler):
    atlas = Atlas(state_of(downscaler).schema.targets[0])
    kelvin = (COARSE[0] + 273.15).assign_attrs(units="K")
    coarse, truth = atlas.example(Example("", kelvin, {"Truth": FINE[0]}, False), 86_400)
    assert coarse.scale is truth.scale
    np.testing.assert_allclose(coarse.values, COARSE[0], atol=1e-9)
    pressure = COARSE[0].rename("psl").assign_attrs(units="hPa", standard_name="air_pressure")
    coarse, truth = atlas.example(Example("", pressure, {"Truth": FINE[0]}, False), 86_400)
    assert (coarse.units, coarse.scale is truth.scale) == ("hPa", False)


STEPS = {
    "map": "joint distribution",
    "chain": "held-out predictions",
    "ridge": "(Ridge)",
    "censored": "censored logistic",
    "ordered": "≤",
    "unpaired": "observations alone",
    "prognosis": "perfect-prognosis",
    "adjusted": "its bias",
    "conserved": "means over the coarse cells",
    "followed": "quantile delta mapping",
    "transferred": "kriged",
}


def steps(model):
    text = methods(state_of(model))
    cited = set(re.findall(r"([\w-]+)(?: et al\.| and \w+), (\d{4})", text))
    assert cited == {re.match(r"([\w-]+).*?\((\d{4})\)", x).groups() for x in references(text)}
    return {step for step, words in STEPS.items() if words in text}


@pytest.mark.filterwarnings("ignore::UserWarning")  # The records are short.
def test_the_methods_name_only_the_steps_that_a_model_takes(downscaler, chain):
    later = (COARSE + 2).assign_coords(time=COARSE.time + np.timedelta64(29220, "D"))
    later.attrs = COARSE.attrs
    assert steps(downscaler) == {"map"}
    assert steps(chain) == {"chain", "censored", "ordered"}
    assert steps(downscaler.adapt(COARSE)) == {"map", "prognosis", "adjusted"}
    assert steps(downscaler.transfer(FINE[0, 1:3, 1:3])) == {"map", "transferred"}
    assert steps(fit(COARSE, FINE, guess=Ridge(), conserve=True)) == {"chain", "ridge", "conserved"}
    projecting = Downscaler(guess=True).fit_unpaired(COARSE, FINE).adapt(COARSE, scenario=later)
    assert steps(projecting) == {"chain", "unpaired", "adjusted", "conserved", "followed"}
