"""The charts of reports, and the figure of ``--plot``.

Names and units from files are drawn as plain text. Each chart's label says in words what it shows.
"""

from __future__ import annotations

import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._evaluation.evaluation import Evaluation, Scores
from .._utils.optional import require
from .._utils.typing import Array
from .drawing import BLUE, ORANGE, draw_ranks
from .frame import degrees_east, degrees_north
from .maps import Atlas, Map
from .provenance import Provenance
from .wording import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure
    from xarray import DataArray

_MAP_INCHES, _CHART_INCHES = 3.0, 2.9  # in the summary: a map's width and a chart's height


def save_summary(results: list[Evaluation], provenance: Provenance, path: Path, kind: str) -> None:
    """Write the summary as a file of some `kind`, such as "png"."""
    with warnings.catch_warnings(action="ignore"):  # The font may lack a name's letters.
        summary_figure(results, provenance).savefig(path, dpi=120, format=kind)


def summary_figure(results: list[Evaluation], provenance: Provenance) -> Figure:
    """Draw, for each target, one field with its draws, the scores, the ranks and the quantiles."""
    scored = [(result, result.scores) for result in results if result.scores is not None]
    seconds = provenance.seconds
    rows = [Atlas(result.target).example(scores.example, seconds) for result, scores in scored]
    heights = [h for maps in rows for h in (_MAP_INCHES * maps[0].frame.shape + 1.5, _CHART_INCHES)]
    figure = _figure(4 * _MAP_INCHES + 1, sum(heights) + 0.3)
    parts = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    for (result, scores), maps, top, bottom in zip(
        scored, rows, parts[::2], parts[1::2], strict=True
    ):
        _draw_example(maps, top)
        title = f"{result.target.name or 'Field'}, {scores.example.date}"
        title += ", as anomalies" * scores.example.anomalies
        top.suptitle(title, parse_math=False, fontweight="bold")
        left, middle, right = bottom.subplots(1, 3)
        _draw_scores(scores, result.target.units, left)
        draw_ranks(scores.ranks, middle)
        _draw_quantiles(result, right)
    figure.supxlabel(provenance.in_short(), parse_math=False, fontsize="small", color="0.35")
    return figure


def _draw_example(maps: list[Map], figure: SubFigure) -> None:
    axes = figure.subplots(1, len(maps))
    images = [field.draw(ax, _MAP_INCHES) for field, ax in zip(maps, axes, strict=True)]
    for ax in axes:
        ax.label_outer()
    own = int(maps[0].scale is not maps[1].scale)
    if own:
        maps[0].draw_bar(images[0], ax=axes[0], location="bottom", aspect=20, pad=0.02)
    maps[1].draw_bar(images[1], ax=axes[own:], location="bottom", aspect=45, shrink=0.6, pad=0.02)


def _draw_scores(scores: Scores, units: str, ax: Axes) -> None:
    table = scores.table["all"]
    bars = ax.barh(list(table), [row[0] for row in table.values()], color="0.6")
    bars[0].set_color(BLUE)
    ax.bar_label(bars, fmt="%.3g", padding=3)
    ax.set_xlabel(f"CRPS ({units}), lower is better", parse_math=False)
    ax.margins(x=0.2)
    ax.invert_yaxis()


def _figure(width: float, height: float) -> Figure:
    library = require("matplotlib.figure", "climate")
    return library.Figure(figsize=(width, height), layout="constrained")


def _chart(title: str, words: str, x: str = "", y: str = "", width: float = 5.2) -> Axes:
    figure = _figure(width, 3.3)
    figure.set_label(f"{title}. {words}")
    ax = figure.subplots()
    ax.set_title(textwrap.fill(title, int(10 * width)), parse_math=False, fontsize=11)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _finished(ax: Axes, legend: Any = "best", **style: Any) -> Figure:
    ax.legend(loc=legend, frameon=False, **style)
    return cast("Figure", ax.figure)


def rank_figure(counts: Array) -> Figure:
    """Draw the rank histogram."""
    words = (
        f"The truth lies outside the draws in {(counts[0] + counts[-1]) / counts.sum():.0%} of "
        f"cases. With calibrated draws, that would be {2 / len(counts):.0%}."
    )
    draw_ranks(counts, ax := _chart("Rank histogram", words))
    return _finished(ax, "upper center")


def _draw_quantiles(result: Evaluation, ax: Axes) -> None:
    units, observed = result.target.units, result.observed.quantiles
    ax.plot(observed, observed, color="black", linestyle="--", linewidth=1, label="equal")
    ax.plot(observed, result.drawn.quantiles, ".", color=BLUE)
    ax.set_xlabel(f"Observed quantiles ({units})", parse_math=False)
    ax.set_ylabel(f"Drawn ({units})", parse_math=False)


def quantile_figure(result: Evaluation) -> Figure:
    """Draw the draws' quantiles against the observed ones."""
    observed, drawn = (
        f"{number(side.quantiles[0])} to {number(side.quantiles[-1])}"
        for side in (result.observed, result.drawn)
    )
    words = f"Observed: {observed}. Drawn: {drawn}."
    _draw_quantiles(result, ax := _chart("Quantiles, 0.1% to 99.9%", words))
    return _finished(ax)


def _curves(title: str, x: str, y: str, observed: Array, drawn: Array) -> Axes:
    """Draw two curves against a length, on a logarithmic axis."""
    lengths, first = drawn[0], drawn[0].argmin()
    words = (
        f"At the smallest scale it is {number(drawn[1, first])} in the draws, and "
        f"{number(observed[1, first])} in the observations."
    )
    ax, size = _chart(title, words, x, y), 3 * (len(lengths) < 40)
    ax.plot(*observed, "o-", color="black", ms=size, label="observed")
    ax.plot(*drawn, "s-", color=BLUE, ms=size, label="drawn")
    ax.set_xscale("log")
    ticks = [float(f"{x:.2g}") for x in np.geomspace(lengths.min(), lengths.max(), 4)]
    ax.set_xticks(ticks, [f"{x:g}" for x in ticks])
    ax.set_xticks([], minor=True)
    return ax


def _length_units(result: Evaluation) -> str:
    return "km" if result.target.metric == "sphere" else "thousands"


def variogram_figure(result: Evaluation) -> Figure:
    """Draw how the anomalies of two cells differ with their distance."""
    labels = "Variogram of anomalies", f"Distance ({_length_units(result)})", "Semivariance"
    ax = _curves(*labels, result.observed.variogram, result.drawn.variogram)
    ax.set_ylim(0, None)
    return _finished(ax, "lower right")


def spectrum_figure(result: Evaluation) -> Figure:
    """Draw the radially averaged power spectra, with the small scales at the right."""
    labels = "Power spectrum", f"Wavelength ({_length_units(result)})", "Power"
    ax = _curves(*labels, result.observed.spectrum, result.drawn.spectrum)
    if (result.drawn.spectrum[1] > 0).any():
        ax.set_yscale("log")
    ax.invert_xaxis()
    return _finished(ax, "upper right")


def place_of(atlas: Atlas, cell: int) -> str:
    """Write a cell's position, after its name if it has one."""
    y, x = atlas.target.points[cell]
    place = f"x = {x:.6g}, y = {y:.6g}"
    if atlas.frame.is_geographic:
        place = f"{degrees_north(y, 2)}, {degrees_east(x, 2)}"
    return f"{atlas.names[cell]} ({place})" if atlas.names else place


def sequence_figure(atlas: Atlas, scores: Scores, width: float) -> Figure:
    """Draw one cell's truth in the ensemble's band."""
    truth, draws = scores.sequence[:, 0], scores.sequence[:, 1:]
    steps, band = np.arange(len(truth)), np.quantile(draws, [0.05, 0.95], axis=1)
    inside = ((band[0] <= truth) & (truth <= band[1])).sum()
    words = f"Of {np.isfinite(truth).sum()} observed values, {inside} lie in the draws' band."
    title, start = f"At {place_of(atlas, scores.cell)}", scores.first_date or "the first field"
    ax = _chart(title, words, f"Steps from {start}", atlas.target.units, width)
    ax.fill_between(steps, *band, color=BLUE, alpha=0.25, lw=0, label="5% to 95%")
    ax.plot(steps, draws[:, 0], color=ORANGE, linewidth=0.8, label="one draw")
    ax.plot(steps, truth, ".-", color="black", linewidth=1, ms=2, label="observed")
    ax.margins(x=0, y=0.03)
    ax.locator_params(axis="x", integer=True)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    return _finished(ax, "upper center", ncols=3, columnspacing=1, handlelength=1.2)


def importance_figure(importances: DataArray) -> Figure:
    """Draw each predictor's share, split by lag."""
    shares = importances.sortby(importances.sum("lag"))[-12:]
    totals = zip(shares.predictor.values[::-1], shares.sum("lag").values[::-1], strict=True)
    words = ", ".join(f"{name} {share:.0%}" for name, share in totals)
    ax, rows = _chart("Importances of the predictors", f"{words}.", "Share"), np.arange(len(shares))
    for i, lag in enumerate(shares.lag.values):
        ax.barh(rows, shares[:, i], left=shares[:, :i].sum("lag"), label=f"lag {lag}")
    ax.set_yticks(rows, shares.predictor.values, parse_math=False)
    return _finished(ax, "lower right")
