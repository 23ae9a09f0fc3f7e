"""The figures of reports. Names and units from files are drawn as plain text."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from .._data.variable import Variable
from .._evaluation.evaluation import Evaluation, Example, Scores
from .._geometry.metric import wrap_longitude
from .._utils.optional import require
from .._utils.typing import Array
from .drawing import BLUE, ORANGE, cells_of, draw_map, draw_ranks, plot_fields
from .frame import Frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase
    from xarray import DataArray

_LARGE_MAP = 2**15  # cells


def summary_figure(results: list[Evaluation]) -> Figure:
    """Draw, for each target, one field with its draws, the scores and the rank histogram."""
    size, count = (13, 6.5 * len(results)), 2 * len(results)
    figure = _figure(*size)
    rows = figure.subfigures(count, 1, squeeze=False, height_ratios=[5, 4] * len(results))[:, 0]
    for result, top, bottom in zip(results, rows[::2], rows[1::2], strict=True):
        assert result.scores is not None
        scores = result.scores.table["all"]
        draw_example(result.scores.example, top)
        left, right = bottom.subplots(1, 2)
        bars = left.barh(list(scores), [row[0] for row in scores.values()], color="0.6")
        bars[0].set_color(BLUE)
        left.bar_label(bars, fmt="%.3g", padding=3)
        left.set_xlabel(f"CRPS ({result.target.units}), lower is better", parse_math=False)
        left.margins(x=0.12)
        left.invert_yaxis()
        draw_ranks(result.scores.ranks, right)
    return figure


def _figure(width: float, height: float) -> Figure:
    library = require("matplotlib.figure", "climate")
    return library.Figure(figsize=(width, height), layout="constrained")


def draw_example(example: Example, figure: FigureBase) -> None:
    """Draw a coarse field, the truth and two draws."""
    fields = {"Coarse input": example.coarse, **example.fine}
    plot_fields(fields, cmap="RdBu_r" if example.anomalies else "viridis", figure=figure)
    panels = cast("Figure", figure).axes[: len(fields)]
    for ax in panels if example.anomalies else ():
        (image,) = ax.collections
        reach = np.abs(image.get_clim()).max()
        image.set_clim(-reach, reach)
        ax.set_facecolor("0.85")
    figure.suptitle(example.date + ", as anomalies" * example.anomalies, parse_math=False)


def example_figures(example: Example) -> list[Figure]:
    """Draw the same, a field to a figure, so that a narrow page can stack them."""
    coarse, fine, signed = example.coarse, example.fine, example.anomalies
    first = _map(f"Coarse input: {coarse.name}", coarse, [coarse], signed)
    return [first, *(_map(title, field, [*fine.values()], signed) for title, field in fine.items())]


def maps(side: Variable, fields: dict[str, Array], units: str) -> Iterator[Figure]:
    """Draw differences on the target's cells, with one colour scale around zero."""
    arrays = {
        title: side.wrap(side.expand(values), [], {}).assign_attrs(units=units)
        for title, values in fields.items()
    }
    for title, array in arrays.items():
        if array.size > _LARGE_MAP:  # Figures hold cycles, so the earlier ones would pile up.
            gc.collect()
        yield _map(title, array, [*arrays.values()], True)


def _map(title: str, field: DataArray, peers: list[DataArray], signed: bool) -> Figure:
    values = np.concatenate([np.ravel(peer) for peer in peers])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = np.quantile(values, [0.005, 0.995])
    low, high = (-max(-low, high, 1e-9), max(-low, high, 1e-9)) if signed else (low, high)
    figure = _figure(3.7, 2.8)
    ax = figure.subplots()
    places, values = cells_of(title, field)
    style = {"cmap": "RdBu_r" if signed else "viridis", "vmin": low, "vmax": high}
    image = draw_map(ax, Frame([places]), places, values, 2.5, **style)
    ax.set_title(title, parse_math=False, fontsize=11)
    ax.set_facecolor("0.85")
    units = field.attrs.get("units", "")
    figure.colorbar(image, ax=ax).set_label("" if units == "1" else units, parse_math=False)
    return figure


def _chart(title: str, x: str = "", y: str = "", width: float = 3.7) -> tuple[Figure, Axes]:
    figure = _figure(width, 2.9)
    ax = figure.subplots()
    ax.set_title(title, parse_math=False, fontsize=11)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    return figure, ax


def rank_figure(counts: Array) -> Figure:
    """Draw the rank histogram."""
    figure, ax = _chart("Rank histogram")
    draw_ranks(counts, ax)
    return figure


def quantile_figure(result: Evaluation) -> Figure:
    """Draw the draws' quantiles against the observed ones."""
    units, observed = result.target.units, result.observed.quantiles
    figure, ax = _chart("Quantiles, 0.1% to 99.9%", f"Observed ({units})", f"Drawn ({units})")
    ax.plot(observed, observed, color="black", linestyle="--", linewidth=1)
    ax.plot(observed, result.drawn.quantiles, ".", color=BLUE)
    return figure


def variogram_figure(result: Evaluation) -> Figure:
    """Draw how the anomalies of two cells differ with their distance."""
    units = "km" if result.target.metric == "sphere" else "thousands"
    figure, ax = _chart("Variogram of anomalies", f"Distance ({units})", "Semivariance")
    ax.plot(*result.observed.variogram, "o-", color="black", ms=3, label="observed")
    ax.plot(*result.drawn.variogram, "s-", color=BLUE, ms=3, label="drawn")
    ax.set(xscale="log", ylim=(0, None))
    distances = result.drawn.variogram[0]
    ticks = [float(f"{x:.2g}") for x in np.geomspace(distances[0], distances[-1], 4)]
    ax.set_xticks(ticks, [f"{x:g}" for x in ticks])
    ax.set_xticks([], minor=True)
    ax.legend()
    return figure


def sequence_figure(side: Variable, scores: Scores) -> Figure:
    """Draw one cell's truth in the ensemble's band."""
    truth, draws = scores.sequence[:, 0], scores.sequence[:, 1:]
    first, second = side.points[scores.cell]
    place = f"{first:.5g}, {second:.5g}"
    if side.metric == "sphere":
        place = f"{first:.5g}°N, {wrap_longitude(second):.5g}°E"
    start = scores.first_date or "the first field"
    figure, ax = _chart(f"At {place}", f"Steps from {start}", side.units, 7.4)
    steps, band = np.arange(len(truth)), np.quantile(draws, [0.05, 0.95], axis=1)
    ax.fill_between(steps, *band, color=BLUE, alpha=0.25, lw=0, label="5% to 95%")
    ax.plot(steps, draws[:, 0], color=ORANGE, linewidth=0.8, label="one draw")
    ax.plot(steps, truth, ".-", color="black", linewidth=1, ms=2, label="observed")
    ax.margins(x=0, y=0.03)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    ax.legend(ncols=3, loc="upper center", frameon=False)
    return figure


def importance_figure(importances: DataArray) -> Figure:
    """Draw each predictor's share, split by lag."""
    shares = importances.sortby(importances.sum("lag"))[-12:]
    figure, ax = _chart("Importances", "Share")
    rows = np.arange(len(shares))
    for i, lag in enumerate(shares.lag.values):
        ax.barh(rows, shares[:, i], left=shares[:, :i].sum("lag"), label=f"lag {lag}")
    ax.set_yticks(rows, shares.predictor.values, parse_math=False)
    ax.legend(loc="lower right")
    return figure
