"""Figures of fields, of calibration and of a fitted map. They need the ``climate`` extra.

Names and units from files are drawn as plain text, and colours are safe for colour-blind readers.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from . import metrics
from ._report.drawing import BLUE, ORANGE, draw_ranks, new_figure, plot_fields
from ._report.frame import Frame, Places
from ._transport.distribution import TransportMap
from ._transport.estimator import MultiScaleTransportMap
from ._transport.linear import LinearMap
from ._utils.fitted import state_of
from ._utils.optional import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["plot_calibration", "plot_fields", "plot_ordering", "plot_relevances"]


def plot_calibration(y_true: ArrayLike, draws: ArrayLike) -> Figure:
    """Draw the rank histogram (Hamill, 2001). A U means too little spread, and a dome too much.

    Parameters
    ----------
    y_true, draws : array-like or DataArray
        The observations and an ensemble for them, as for `skmsbtm.metrics.rank_histogram`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    These draws have half the spread that they need, so the histogram is a U.

    >>> import numpy as np
    >>> from skmsbtm.plotting import plot_calibration
    >>> rng = np.random.default_rng(0)
    >>> truth, draws = rng.normal(size=(200, 30)), 0.5 * rng.normal(size=(200, 9, 30))
    >>> figure = plot_calibration(truth, draws)
    >>> figure.axes[0].get_title()
    'Spread over skill: 0.52'
    """
    counts, figure = metrics.rank_histogram(y_true, draws), new_figure(5.5, 3.6)
    draw_ranks(counts, figure.subplots())
    figure.axes[0].set_title(f"Spread over skill: {metrics.spread_skill_ratio(y_true, draws):.2f}")
    return figure


def _fitted_map(model: BaseEstimator) -> TransportMap | LinearMap:
    check_is_fitted(model)
    model = getattr(model, "estimator_", model)
    if isinstance(model, dict):
        raise ValueError(
            f"The chain has a map for each target. Pass estimator_[{next(iter(model))!r}]."
        )
    if not isinstance(model, MultiScaleTransportMap):
        raise ValueError(f"This figure needs a MultiScaleTransportMap; got {type(model).__name__}.")
    return state_of(model)


def plot_ordering(model: BaseEstimator) -> Figure:
    """Draw each scale's locations by their place in the ordering, and number the first ten.

    Parameters
    ----------
    model : MultiScaleTransportMap or Downscaler
        A fitted map, or a Downscaler around one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np
    >>> from skmsbtm import MultiScaleTransportMap
    >>> from skmsbtm.plotting import plot_ordering
    >>> rng = np.random.default_rng(0)
    >>> locations = [rng.random((4, 2)), rng.random((16, 2))]
    >>> fields = np.sin(np.vstack(locations) @ rng.normal(0, 3, (2, 20))).T
    >>> figure = plot_ordering(MultiScaleTransportMap(locations).fit(fields))
    >>> [ax.get_title() for ax in figure.axes[:2]]
    ['Scale 1', 'Scale 2']
    """
    model = _fitted_map(model)
    figure = new_figure(4.6 * len(model.scales), 3.8, "compressed")
    norm = require("matplotlib.colors", "climate").LogNorm
    for r, ax in enumerate(figure.subplots(1, len(model.scales), squeeze=False)[0]):
        points = model.locations[r][model.scales[r].standardization.order]
        x, y = points[:, 0], points[:, 1] if points.shape[1] > 1 else 0 * points[:, 0]
        places = Places(y, x, "sphere") if model.metric == "sphere" else Places(x, y, "euclidean")
        frame = Frame([places])
        x, y = frame.project(places.x, places.y)
        rank = np.arange(len(x), 0, -1)
        size = np.clip(8000 / len(x), 1, 60)
        dots = ax.scatter(x[::-1], y[::-1], size, rank, norm=norm(1, len(x) + 1), cmap="viridis")
        for i in range(min(10, len(x))):
            ax.annotate(str(i + 1), (x[i], y[i]), xytext=(3, 3), textcoords="offset points")
        frame.draw(ax)
        ax.set_title(f"Scale {r + 1}")
        figure.colorbar(dots, ax=ax, label="Place in the ordering")
    return figure


def plot_relevances(model: BaseEstimator) -> Figure:
    """Draw how much each neighbour matters in the fitted regressions.

    Parameters
    ----------
    model : MultiScaleTransportMap or Downscaler
        A fitted map, or a Downscaler around one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np
    >>> from skmsbtm import MultiScaleTransportMap
    >>> from skmsbtm.plotting import plot_relevances
    >>> rng = np.random.default_rng(0)
    >>> locations = [rng.random((4, 2)), rng.random((16, 2))]
    >>> fields = np.sin(np.vstack(locations) @ rng.normal(0, 3, (2, 20))).T
    >>> figure = plot_relevances(MultiScaleTransportMap(locations).fit(fields))
    >>> [ax.get_title() for ax in figure.axes]
    ['Scale 1', 'Scale 2']
    """
    model = _fitted_map(model)
    figure = new_figure(4.6 * len(model.scales), 3.6)
    axes = figure.subplots(1, len(model.scales), sharey=True, squeeze=False)[0]
    for r, ax in enumerate(axes):
        terms, n_same = model.relevance(r)
        for term, values, style in zip(("linear", "nonlinear"), terms, ("o-", "s--"), strict=False):
            groups = np.split(values, [n_same])
            for name, part, color in zip(("same", "coarser"), groups, (BLUE, ORANGE), strict=True):
                if len(part):
                    ranks, label = np.arange(len(part)) + 1, f"{term}, {name} scale"
                    ax.semilogy(ranks, part, style, color=color, ms=4, label=label)
        ax.set(title=f"Scale {r + 1}", xlabel="Neighbour, nearest first")
        ax.locator_params(axis="x", integer=True)
    axes[0].set_ylabel("Relevance")
    if axes[-1].lines:
        axes[-1].legend()
    return figure
