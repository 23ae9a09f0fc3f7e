"""Figures of fields, of calibration and of a fitted map. They need the ``climate`` extra.

Names and units from files are drawn as plain text, and colours are safe for colour-blind readers.
"""

import textwrap
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from . import metrics
from ._downscaling.boundary import is_labelled
from ._downscaling.coordinates import locate, with_positions
from ._downscaling.units import canonical
from ._optional import require
from ._typing import Array
from ._validation import as_float_array

__all__ = ["plot_calibration", "plot_fields", "plot_ordering", "plot_relevances"]

_BLUE, _ORANGE = "#0072B2", "#D55E00"
_AXES = {"sphere": ("Longitude (°E)", "Latitude (°N)"), "euclidean": ("x", "y")}


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.pyplot", "climate").figure(
        figsize=(width, height), layout="constrained"
    )


def _near(longitude: Array, reference: Array) -> Array:
    """Shift longitudes by whole turns, so that the reference's domain is in one piece."""
    distinct = np.unique(np.round(reference[~np.isnan(reference)] % 360, 6))
    west = distinct[np.round(np.diff(distinct, prepend=distinct[-1] - 360), 3).argmax()] - 1e-3
    west -= 360 * (west >= 180)
    if ((distinct - west) % 360).max() > 240:  # Most of the globe.
        west = -180.001
    return (longitude - west) % 360 + west


def _cells(title: str, field: Any) -> tuple[Array, Array, Array, str]:
    """Return one field's x, y and values, all of one shape, and the metric."""
    if is_labelled(field):
        field = with_positions(field)
        dims, locations, metric = locate(field)
        values = as_float_array(field.transpose(..., *dims), title)
        if values.size == len(locations):
            shape = values.shape[values.ndim - len(dims) :]
            return (
                locations[:, 1].reshape(shape),
                locations[:, 0].reshape(shape),
                values.reshape(shape),
                metric,
            )
    elif (values := as_float_array(field, title)).ndim == 2:
        y, x = np.meshgrid(*((np.arange(n) + 0.5) / n for n in values.shape), indexing="ij")
        return x, y, values, "euclidean"
    raise ValueError(f"{title!r} has shape {values.shape}, but must be one field. Select one.")


def _draw_field(ax: Any, x: Array, y: Array, values: Array, **style: Any) -> Any:
    if values.ndim == 2 and min(values.shape) > 1 and np.isfinite(x + y).all():
        order = np.argsort(x[0]) if (x == x[0]).all() else np.s_[:]
        x, y, values = x[:, order], y[:, order], values[:, order]
        if (
            max(np.abs(np.diff(x, axis=axis)).max() for axis in (0, 1)) < 0.6 * np.ptp(x)
            or len(x[0]) < 4
        ):
            with warnings.catch_warnings(action="ignore"):  # Curved grids are not monotonic.
                return ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **style)
    return ax.scatter(x, y, np.clip(20_000 / values.size, 1, 60), values, **style)


def plot_fields(fields: Mapping[str, Any], *, cmap: str = "viridis", figure: Any = None) -> Any:
    """Draw fields side by side. Those in the same units share one colour scale.

    Parameters
    ----------
    fields : dict from title to DataArray or 2-D array
        One field each, on any grid or at stations.
    cmap : str, default="viridis"
    figure : matplotlib figure or subfigure, default=None

    Returns
    -------
    The figure.
    """
    if not (isinstance(fields, Mapping) and fields):
        raise ValueError("fields must be a dict from titles to fields, such as {'Truth': field}.")
    panels = [_cells(title, field) for title, field in fields.items()]
    figure = figure or _figure(3.2 * len(panels) + 1, 3.4)
    axes = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    attrs = [getattr(field, "attrs", {}) for field in fields.values()]
    units = np.array([canonical(str(entry.get("units", ""))) for entry in attrs])
    longitudes = np.concatenate([panel[0].ravel() for panel in panels])
    for unit in dict.fromkeys(units):
        members = np.flatnonzero(units == unit)
        shown = np.ma.masked_invalid(np.concatenate([panels[i][2].ravel() for i in members]))
        limits = {"vmin": shown.min(), "vmax": shown.max()} if shown.count() else {}
        for i in members:
            x, y, values, metric = panels[i]
            x = _near(x, longitudes) if metric == "sphere" else x
            image = _draw_field(axes[i], x, y, values, cmap=cmap, **limits)
            axes[i].set_title(str(list(fields)[i]), parse_math=False)
            axes[i].locator_params(axis="x", nbins=4)
            axes[i].set_xlabel(_AXES[metric][0])
        name = (
            attrs[i].get("long_name") or getattr(list(fields.values())[i], "name", None) or "Value"
        )
        label = textwrap.fill(str(name), 36) + (f" ({attrs[i]['units']})" if unit else "")
        figure.colorbar(image, ax=axes[members]).set_label(label, parse_math=False)
    axes[0].set_ylabel(_AXES[panels[0][3]][1])
    return figure


def _draw_ranks(counts: Array, ax: Any) -> None:
    ax.bar(np.arange(len(counts)), counts / counts.sum(), width=0.9, color=_BLUE)
    ax.axhline(1 / len(counts), color="black", linestyle="--", label="calibrated")
    ax.set(xlabel="Rank of the truth among the draws", ylabel="Share of values")
    ax.locator_params(axis="x", integer=True)
    ax.margins(y=0.2)
    ax.legend(loc="upper center")


def plot_calibration(y_true: ArrayLike, draws: ArrayLike) -> Any:
    """Draw the rank histogram. A U means too little spread, and a dome too much.

    The arguments are those of `skmsbtm.metrics.rank_histogram`. Returns the figure.
    """
    counts, figure = metrics.rank_histogram(y_true, draws), _figure(5.5, 3.6)
    _draw_ranks(counts, figure.subplots())
    figure.axes[0].set_title(f"Spread over skill: {metrics.spread_skill_ratio(y_true, draws):.2f}")
    return figure


def _fitted_map(model: Any) -> Any:
    check_is_fitted(model)
    model = getattr(model, "estimator_", model)
    if not hasattr(model, "order_"):
        raise ValueError(f"This figure needs a MultiScaleTransportMap; got {type(model).__name__}.")
    return model


def plot_ordering(model: Any) -> Any:
    """Draw each scale's locations by their place in the ordering, and number the first ten.

    `model` is a fitted map, or a Downscaler around one. Returns the figure.
    """
    model = _fitted_map(model)
    figure = _figure(4.6 * len(model.order_), 3.8)
    norm = require("matplotlib.colors", "climate").LogNorm
    for r, ax in enumerate(figure.subplots(1, len(model.order_), squeeze=False)[0]):
        points = model._coordinates[r][model.order_[r]]
        x, y = points[:, 0], points[:, 1] if points.shape[1] > 1 else 0 * points[:, 0]
        if model._metric == "sphere":
            x, y = _near(y, y), x
        rank = np.arange(len(x), 0, -1)
        size = np.clip(8000 / len(x), 1, 60)
        dots = ax.scatter(x[::-1], y[::-1], size, rank, norm=norm(1, len(x) + 1), cmap="viridis")
        for i in range(min(10, len(x))):
            ax.annotate(str(i + 1), (x[i], y[i]), xytext=(3, 3), textcoords="offset points")
        ax.set(
            title=f"Scale {r + 1}", xlabel=_AXES[model._metric][0], ylabel=_AXES[model._metric][1]
        )
        figure.colorbar(dots, ax=ax, label="Place in the ordering")
    return figure


def plot_relevances(model: Any) -> Any:
    """Draw how much each neighbour matters in the fitted regressions.

    `model` is a fitted map, or a Downscaler around one. Returns the figure.
    """
    model = _fitted_map(model)
    figure = _figure(4.6 * len(model.theta_), 3.6)
    axes = figure.subplots(1, len(model.theta_), sharey=True, squeeze=False)[0]
    for r, ax in enumerate(axes):
        terms = model._scales[r].conditional.relevance(model.theta_[r])
        for term, values, style in zip(("linear", "nonlinear"), terms, ("o-", "s--"), strict=True):
            groups = np.split(values, [model.neighbors_[r].shape[1]])
            for name, part, color in zip(
                ("same", "coarser"), groups, (_BLUE, _ORANGE), strict=True
            ):
                if len(part):
                    label = f"{term}, {name} scale"
                    ax.semilogy(
                        np.arange(len(part)) + 1, part, style, color=color, ms=4, label=label
                    )
        ax.set(title=f"Scale {r + 1}", xlabel="Neighbour, nearest first")
        ax.locator_params(axis="x", integer=True)
    axes[0].set_ylabel("Relevance")
    if axes[-1].lines:
        axes[-1].legend()
    return figure
