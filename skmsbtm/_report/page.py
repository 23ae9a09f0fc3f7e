"""Reports as one HTML file that needs no network."""

from __future__ import annotations

import base64
import io
import itertools
import warnings
from collections.abc import Iterable, Iterator
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._data.variable import Variable
from .._evaluation.change import Change
from .._evaluation.evaluation import Evaluation
from .._utils.optional import require
from .._version import __version__
from .figure import (
    example_figures,
    importance_figure,
    maps,
    quantile_figure,
    rank_figure,
    sequence_figure,
    variogram_figure,
)
from .wording import (
    TITLES,
    Listing,
    change_table,
    change_verdict,
    index_table,
    score_table,
    verdict,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Block(NamedTuple):
    """A heading, and what stands under it."""

    title: str
    text: str
    table: Listing | None = None
    figures: Iterable[
        Figure
    ] = ()  # Maps are drawn in their turn, as those of a large grid are big.


def _image(figure: Figure) -> dict[str, Any]:
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # The font may lack a name's letters.
        figure.savefig(buffer, format="png", dpi=130)
    data = base64.b64encode(buffer.getvalue()).decode()
    return {"data": data, "alt": figure.axes[0].get_title(), "wide": figure.get_figwidth() > 5}


def _render(title: str, period: str, verdicts: list[str], sections: dict[str, list[Block]]) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    environment = require("jinja2", "climate").Environment(autoescape=True)
    template = environment.from_string(source, globals={"image": _image, "version": __version__})
    return template.render(title=title, period=period, verdicts=verdicts, sections=sections)


def evaluation_page(results: list[Evaluation], source: str) -> str:
    """Return the report of an evaluation, against fine fields that may name their `source`."""
    title = "Downscaling: " + ("climate" if results[0].scores is None else "evaluation")
    sections = {_heading(result.target): list(_evaluation(result)) for result in results}
    period = f"{results[0].n_fields:,} fields, {results[0].span}"
    period += f". Source: {source}" if source else ""
    return _render(title, period, [*map(verdict, results)], sections)


def _evaluation(result: Evaluation) -> Iterator[Block]:
    side, scores, charts = result.target, result.scores, [quantile_figure(result)]
    if scores is not None:
        text = (
            "The CRPS (continuous ranked probability score) is an ensemble's absolute error. Lower "
            "CRPS and RMSE are better. Spread over skill should be near 1."
        )
        yield Block("Scores", text, score_table(scores))
        example = scores.example
        text = "Draws should look like the truth, not copy it."
        text += " These are anomalies from the period's climate." * example.anomalies
        yield Block(f"One field: {example.date}", text, None, example_figures(example))
        text = "The truth should mostly lie within the band."
        yield Block("One cell", text, None, [sequence_figure(side, scores)])
        charts.insert(0, rank_figure(scores.ranks))
    charts += [variogram_figure(result)] if result.drawn.variogram.size else []
    text = "Ranks should be flat: a U means too little spread. " * (scores is not None)
    text += "The draws' quantiles and texture should follow the observed ones."
    yield Block("Distribution", text, None, charts)
    biases = []
    for key in result.figures()["indices"] if len(side.columns) > 1 else ():
        drawn, (observed, units) = result.drawn.indices[key].values, result.observed.indices[key]
        if np.nanmax(np.abs(np.r_[drawn - observed, 0])) > 0:
            biases.append(maps(side, {TITLES[key]: drawn - observed}, units))
    text = "Averages over cells and years."
    text += " The maps show the bias: drawn less observed." * bool(biases)
    yield Block("Indices", text, index_table(result), itertools.chain(*biases))
    if result.importances is not None:
        text = "How far the best estimate moves when a predictor is taken from other days."
        yield Block("Predictors", text, None, [importance_figure(result.importances)])


def change_page(changes: list[Change]) -> str:
    """Return the report of a change."""
    sections = {_heading(change.target): list(_change(change)) for change in changes}
    period = f"{changes[0].spans[1]}, against {changes[0].spans[0]}"
    return _render("Downscaling: change", period, [*map(change_verdict, changes)], sections)


def projection_page(past: list[Evaluation], changes: list[Change], method: str) -> str:
    """Return the report of a projection: its change, and its past against the observations."""
    sections = {"Method": [Block("", method)]}
    for result, change in zip(past, changes, strict=True):
        sections[f"{_heading(change.target)}: the change"] = list(_change(change))
        blocks = [Block("", verdict(result)), *_evaluation(result)]
        sections[f"{_heading(change.target)}: the past against the observations"] = blocks
    verdicts = [
        *map(change_verdict, changes),
        *(verdict(r).replace(":", " in the past:", 1) for r in past),
    ]
    period = f"{changes[0].spans[1]}, against {changes[0].spans[0]}"
    return _render("Downscaling: projection", period, verdicts, sections)


def _heading(target: Variable) -> str:
    return f"{target.name or 'Field'} ({target.units})"


def _change(change: Change) -> Iterator[Block]:
    text = (
        "Averages over cells. The interval allows for the chance of a short period and of few "
        "members, so a change within it may be none. It leaves out the climate model's own errors. "
        "The model's own values are interpolated, and not adjusted."
    )
    yield Block("Change", text, change_table(change))
    titles, target = {"downscaled": "Downscaled", "model": "The climate model's own"}, change.target
    for key, row in change.figures()["indices"].items() if len(target.columns) > 1 else ():
        fields = {titles[name]: values for name, values in change.maps(key).items()}
        if np.nanmax(np.abs(np.r_[fields["Downscaled"], 0])) > 0:
            yield Block(TITLES[key], "", None, maps(target, fields, row["change_units"]))
