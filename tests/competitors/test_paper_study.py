import json
from importlib import import_module
from pathlib import Path

import pytest


def test_quick_study_writes_everything_and_resumes(tmp_path, monkeypatch, capsys):
    pytest.importorskip("torch")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    study, arguments = import_module("paper_study"), ["unused", "--quick", "-o", str(tmp_path)]
    study.main(arguments)
    assert len(list(tmp_path.glob("quick/*.png"))) == 5
    path = tmp_path / "quick" / "scores.json"
    scores = json.loads(path.read_text())
    means = {name: by_size["10"] for name, by_size in scores["block means"].items()}
    assert len(means) == 6
    assert means["map"] < means["map, paper's prior"] < means["VAE"]

    complete = path.read_text()
    del scores["block minima"]["kriging"]["10"]
    path.write_text(json.dumps(scores))
    monkeypatch.setattr(study.paper_figures, "draw_all", lambda *args: None)
    capsys.readouterr()
    study.main(arguments)
    assert capsys.readouterr().out.count(", n = ") == 1
    assert path.read_text() == complete
