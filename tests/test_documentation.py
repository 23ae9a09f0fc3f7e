"""The demo, every docstring example and every snippet run. The gallery runs in ``make doc``."""

import doctest
import inspect
import os
import re
import shlex
import shutil
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import xarray as xr
from filelock import FileLock

import skmsbtm
from skmsbtm._cli.main import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^\.\. code-block:: (\w+)\n((?:\n|   .*\n)+)", re.MULTILINE)
PAGES = [ROOT / "README.rst", *sorted(ROOT.glob("doc/*.rst"))]


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """Run the demo at most once, for all the pages that begin with it and for all workers."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / "demo"

    def copy():
        with FileLock(folder.with_suffix(".lock")):
            if not (folder / "projection.html").exists():
                assert main(["demo", "-o", str(folder), "--overwrite"]) == 0
        shutil.copytree(folder, "output")

    return copy


def test_demo(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo()
    assert xr.load_dataarray("output/ensemble.nc").shape == (40, 10, 36, 48)
    assert xr.load_dataset("output/simulated_ensemble.nc").pr.shape == (365, 10, 12, 12)
    assert "made-up weather" in Path("output/simulated_report.html").read_text("utf-8")
    assert "Met Office" in Path("output/report.html").read_text("utf-8")
    assert "made-up" in xr.load_dataset("output/simulated_ensemble.nc").pr.long_name
    assert "simulated" not in Path("output/report.html").read_text("utf-8")
    assert xr.load_dataset("output/projection.nc").pr.min() == 0
    page = Path("output/projection.html").read_text("utf-8")
    assert all(text in page for text in ("95% interval", "the past against the observations"))


def test_the_demo_projects_the_warming_of_fields_that_it_never_saw(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo()
    late = {"time": slice("2070", "2099")}
    drawn = xr.load_dataset("output/america/projection.nc").tas.sel(late).mean(["time", "sample"])
    truth = xr.load_dataarray("output/fine.nc").sel(late).mean("time")
    observed = xr.load_dataarray("output/america/observations.nc")
    assert observed.time.dt.year.max() == 1999
    assert (truth - observed.mean("time")).mean() > 4
    assert abs(drawn - truth).mean() < 0.25
    assert "stand in for observations" in observed.source
    assert "Met Office" in Path("output/america/projection.html").read_text("utf-8")


def run_command(words, demo):
    """Run this package's commands. Of the others, check that what they name exists."""
    match words:
        case ["skmsbtm", "demo"]:
            demo()
        case ["skmsbtm", *arguments]:
            assert main(arguments) == 0
        case ["make", "demo"]:
            assert "skmsbtm demo" in (ROOT / "Makefile").read_text()
            demo()
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
        case ["pip", "install", extra]:
            assert f"\n{extra.strip('.[]')} =" in (ROOT / "setup.cfg").read_text()
        case ["python", script, *_]:
            assert (ROOT / script).is_file()
        case _:
            pytest.fail(f"Unknown command: {words}")


@pytest.mark.filterwarnings(
    "ignore:(Consolidated metadata|.* was recognised|.* shares under 10 years)"
)
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_snippets(page, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    namespace = {}
    for language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(textwrap.dedent(block), str(page), "exec"), namespace)
        elif language == "console":
            for line in re.findall(r"\$ (.*)", block):
                run_command(shlex.split(line, comments=True), demo)
    plt.close("all")


def public(module):
    """Yield the public classes and functions, by their full names."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public(value)
        elif inspect.isclass(value) or inspect.isfunction(value):
            yield f"{module.__name__}.{name}", value


PUBLIC = dict(public(skmsbtm))


@pytest.mark.filterwarnings("ignore:MultiScaleVAE did not converge")  # Its example says so.
@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    if name.endswith("VAE"):
        pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    text = inspect.cleandoc(PUBLIC[name].__doc__)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    plt.close("all")
    assert "Examples\n--------" in text
    assert attempted > 0 == failed


def test_the_api_page_has_every_public_name():
    page = (ROOT / "doc" / "api.rst").read_text("utf-8")
    # A bare ":members:" lists them all, and only a function can do without it.
    listed = re.findall(r"auto(?:class|module):: (?:skmsbtm\.)?(\w+)\n   :members:\n", page)
    assert {*listed, *re.findall(r"autofunction:: (\w+)", page)} == set(skmsbtm.__all__)
