"""Reports as one HTML file that needs no network."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from .._data.variable import Variable
from .._evaluation.change import Change
from .._evaluation.evaluation import Evaluation
from .._utils.optional import require
from .maps import Atlas, Picture
from .methods import methods, references
from .outlines import CREDIT, is_installed
from .provenance import Provenance
from .sections import Block, change_blocks, evaluation_blocks
from .wording import change_verdict, verdict

_DPI = 170  # A map is then sharp at half a laptop's width.
_IN_SAMPLE = (
    "The model was fitted to these observations, so its past is a check, not an independent test."
)


class Section(NamedTuple):
    """What is shown of one target."""

    title: str
    blocks: list[Block]


def _image(picture: Picture) -> dict[str, Any]:
    """Draw a picture as a PNG with a palette, which takes a third of the bytes."""
    figure, buffer = picture(), io.BytesIO()
    figure.set_dpi(_DPI)
    canvas = require("matplotlib.backends.backend_agg", "climate").FigureCanvasAgg(figure)
    with warnings.catch_warnings(action="ignore"):  # The font may lack a name's letters.
        canvas.draw()
    pillow = require("PIL.Image", "climate")
    image = pillow.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(method=pillow.Quantize.MAXCOVERAGE).save(buffer, "png")
    alt, data = figure.get_label(), base64.b64encode(buffer.getvalue()).decode()
    figure.clear()  # Figures hold cycles, so a large grid's would pile up.
    return {"data": data, "alt": alt, "width": image.width, "height": image.height}


def _rows(pictures: Sequence[Picture], most: int) -> list[Sequence[Picture]]:
    """Deal pictures into rows that each fill the page. The first rows have the larger ones."""
    count = -(-len(pictures) // most)
    ends = np.cumsum([0, *((len(pictures) + i) // count for i in range(count))])
    return [pictures[ends[i] : ends[i + 1]] for i in range(count)]


def _render(
    kind: str,
    verdicts: list[str],
    results: Sequence[Evaluation | Change],
    sections: list[Section],
    provenance: Provenance,
) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    environment = require("jinja2", "climate").Environment(autoescape=True, trim_blocks=True)
    template = environment.from_string(source, globals={"image": _image, "rows": _rows})
    caveats = dict.fromkeys(caveat for result in results for caveat in result.caveats)
    on_earth = any(result.target.metric == "sphere" for result in results)
    page = template.render(
        title=f"Downscaling: {kind}",
        dates=provenance.periods,
        source=provenance.source,
        verdicts=verdicts,
        caveats=[caveat for caveat in caveats if not any(caveat in line for line in verdicts)],
        sections=sections,
        methods=(text := methods(provenance.state)),
        references=references(text),
        provenance=provenance.rows(),
        credit=CREDIT if on_earth and is_installed() else "",
    )
    return page.encode(errors="backslashreplace").decode()  # A path may not be valid UTF-8.


def _heading(target: Variable) -> str:
    units = target.attrs.get("units")
    return (target.name or "Field") + (f" ({units})" if units else "")


def evaluation_page(results: list[Evaluation], provenance: Provenance) -> str:
    """Return the report of an evaluation."""
    sections = [
        Section(_heading(r.target), [*evaluation_blocks(r, Atlas(r.target), provenance.seconds)])
        for r in results
    ]
    kind = "climate" if results[0].scores is None else "evaluation"
    return _render(kind, [*map(verdict, results)], results, sections, provenance)


def change_page(changes: list[Change], provenance: Provenance) -> str:
    """Return the report of a change."""
    sections = [Section(_heading(c.target), [*change_blocks(c, Atlas(c.target))]) for c in changes]
    return _render("change", [*map(change_verdict, changes)], changes, sections, provenance)


def projection_page(past: list[Evaluation], changes: list[Change], provenance: Provenance) -> str:
    """Return the report of a projection: its change, and its past against the observations."""
    sections = []
    for result, change in zip(past, changes, strict=True):
        atlas, name = Atlas(change.target), _heading(change.target)
        blocks = [*evaluation_blocks(result, atlas, provenance.seconds)]
        sections.append(Section(f"{name}: the change", [*change_blocks(change, atlas)]))
        sections.append(Section(f"{name}: the past against the observations", blocks))
    verdicts = [
        *map(change_verdict, changes),
        *(verdict(r).replace(": ", " in the past: ", 1) for r in past),
        _IN_SAMPLE,
    ]
    return _render("projection", verdicts, [*changes, *past], sections, provenance)
