"""Drawing fields and rank histograms, for `plotting` and for reports."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._cf.space.positions import locate, with_positions
from .._cf.values.units import canonical
from .._cf.variables import is_labelled
from .._utils.optional import require
from .._utils.typing import Array, Fields
from .._utils.validation import as_float_array
from .frame import Frame, Places

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase
    from xarray import DataArray

BLUE, ORANGE = "#0072B2", "#D55E00"
_MOST_NAMED, _NAME_POINTS, _NAME_LETTERS = 80, 7, 22
_PANEL_INCHES = 4.0


def new_figure(width: float, height: float, layout: str = "constrained") -> Figure:
    pyplot = require("matplotlib.pyplot", "climate")
    return pyplot.figure(figsize=(width, height), layout=layout)


def station_names(field: DataArray, dims: list[Any]) -> list[str]:
    """Return the stations' names, or else their identifiers, or nothing."""
    found = {}
    for key, coordinate in field.coords.items() if len(dims) < 2 else ():
        is_id = coordinate.attrs.get("cf_role") == "timeseries_id"
        is_name = "name" in f"{key} {coordinate.attrs.get('standard_name')}".lower()
        values = coordinate.values.ravel().tolist()
        is_text = all(isinstance(value, str | bytes) for value in values)
        if list(coordinate.dims) == dims and (is_id or (is_text and (dims or is_name))):
            texts = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in values]
            rank = is_name, is_id, key in dims, len(set(texts))
            found[rank] = [" ".join(str(text).split()) for text in texts]
    return found[max(found)] if found else []


def cells_of(title: str, field: Fields) -> tuple[Places, Array]:
    """Return one field's places, and its values in their shape."""
    if is_labelled(field):
        field = with_positions(field)
        dims, locations, metric = locate(field)
        values = as_float_array(field.transpose(..., *dims), title)
        if values.size == len(locations):
            shape = values.shape[values.ndim - len(dims) :] or (1,)
            y, x = locations.T.reshape(2, *shape)
            return Places(x, y, metric, station_names(field, list(dims))), values.reshape(shape)
    elif (values := as_float_array(field, title)).ndim == 2:
        y, x = np.meshgrid(*((np.arange(n) + 0.5) / n for n in values.shape), indexing="ij")
        return Places(x, y, "euclidean"), values
    raise ValueError(f"{title!r} has shape {values.shape}, but must be one field. Select one.")


def draw_map(
    ax: Axes, frame: Frame, places: Places, values: Array, inches: float, **style: Any
) -> Any:
    """Draw one field on axes that are some `inches` wide, and return what a colour bar needs."""
    x, y = frame.project(places.x, places.y)
    image = _draw_mesh(ax, x, y, values, **style) if places.is_grid else None
    if image is None:
        few = values.size < 500
        size = np.clip((500 if few else 5000) * inches**2 * frame.shape / values.size, 1, 90)
        style |= {"edgecolors": "0.2", "linewidths": 0.5 * few, "zorder": 3 if few else 1}
        image = ax.scatter(x, y, size, values, rasterized=not few, **style)
        if few and (missing := np.isnan(values)).any():
            ax.plot(x[missing], y[missing], "x", color="0.5", markersize=4)
        if 0 < len(places.names) <= _MOST_NAMED:
            _name_stations(ax, frame, np.column_stack([x, y]), places, inches, size**0.5 / 2)
    frame.draw(ax)
    return image


def _draw_mesh(ax: Axes, x: Array, y: Array, values: Array, **style: Any) -> Any:
    """Draw a grid's cells, unless the map's edge cuts through a curved grid."""
    if (x == x[:, :1]).all():
        x, y, values = x.T, y.T, values.T
    order = np.argsort(x[0]) if (x == x[0]).all() else np.s_[:]
    x, y, values = x[:, order], y[:, order], values[:, order]
    jump = max(np.abs(np.diff(x, axis=axis)).max() for axis in (0, 1))
    if jump >= 0.6 * np.ptp(x) and len(x[0]) > 3:
        return None
    with warnings.catch_warnings(action="ignore"):  # Curved grids are not monotonic.
        return ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **style)


def _name_stations(
    ax: Axes, frame: Frame, xy: Array, places: Places, inches: float, radius: float
) -> None:
    """Write each name on the first side of its station where it covers nothing else."""
    size = 72 * inches * np.array([1, frame.shape])  # All lengths are in points.
    centres = (xy - frame.limits[:, 0]) / np.ptp(frame.limits, axis=1) * size
    taken = [(centre, np.full(2, radius)) for centre in centres]  # boxes: centres and half sizes
    halo = [require("matplotlib.patheffects", "climate").withStroke(linewidth=2, foreground="w")]
    for name, point, centre in zip(places.names, xy, centres, strict=True):
        name = name if len(name) <= _NAME_LETTERS else name[: _NAME_LETTERS - 1] + "…"
        half = _NAME_POINTS * np.array([len(name) * (0.34 if name.isupper() else 0.31), 0.55])
        others, halves = map(np.array, zip(*taken, strict=True))
        for offset in (half + radius + 1) * [(0, 1), (0, -1), (1, 0), (-1, 0)]:
            middle = centre + offset
            covers = (np.abs(others - middle) < halves + half).all(axis=1).any()
            if not covers and (middle > half).all() and (middle < size - half).all():
                taken.append((middle, half))
                style: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
                text = ax.annotate(name, point, offset, textcoords="offset points", **style)
                text.set(size=_NAME_POINTS, path_effects=halo, in_layout=False)
                break


def plot_fields(
    fields: Mapping[str, Fields], *, cmap: str = "viridis", figure: FigureBase | None = None
) -> FigureBase:
    """Draw fields as maps, side by side. Those in the same units share one colour scale.

    Fields that have latitudes and longitudes get coastlines and borders, and stations get their
    names where there is room. Polar domains and large curved grids are drawn in an equal-area
    projection. On all other maps, the axes are longitude and latitude, or x and y.

    Parameters
    ----------
    fields : dict from title to DataArray or 2-D array
        One field each, on any grid or at stations.
    cmap : str, default="viridis"
        The name of one of matplotlib's colour maps, such as "YlGnBu" for rain.
    figure : matplotlib figure or subfigure, default=None
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Its first axes are the maps, in order.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from skmsbtm.plotting import plot_fields
    >>> lat, lon = np.arange(36, 44, 0.25), np.arange(-10, 4, 0.25)
    >>> values = 30 - 0.4 * lat[:, None] + np.sin(lon)
    >>> fine = xr.DataArray(values, {"lat": lat, "lon": lon}, name="tas", attrs={"units": "degC"})
    >>> coarse = fine.coarsen(lat=8, lon=8).mean(keep_attrs=True)
    >>> figure = plot_fields({"Coarse": coarse, "Fine": fine}, cmap="YlOrRd")
    >>> [ax.get_title() for ax in figure.axes[:2]]
    ['Coarse', 'Fine']
    """
    if not (isinstance(fields, Mapping) and fields):
        raise ValueError("fields must be a dict from titles to fields, such as {'Truth': field}.")
    panels = [cells_of(title, field) for title, field in fields.items()]
    frames = {
        metric: Frame([places for places, _ in panels if places.metric == metric])
        for metric in {places.metric for places, _ in panels}
    }
    attrs = [getattr(field, "attrs", {}) for field in fields.values()]
    units = np.array([canonical(str(entry.get("units", ""))) for entry in attrs])
    bars = 1.1 * len(set(units))  # inches
    if figure is None:
        height = _PANEL_INCHES * max(frame.shape for frame in frames.values()) + 0.9
        figure = new_figure((_PANEL_INCHES + 0.2) * len(panels) + bars + 0.4, height, "compressed")
    inches = (cast("Figure", figure).bbox.width / cast("Figure", figure).dpi - bars - 0.4) / len(
        panels
    ) - 0.2
    shared = len(frames) == 1
    axes = figure.subplots(1, len(panels), sharex=shared, sharey=shared, squeeze=False)[0]
    for unit in dict.fromkeys(units):
        members = np.flatnonzero(units == unit)
        shown = np.ma.masked_invalid(np.concatenate([panels[i][1].ravel() for i in members]))
        limits = {"vmin": shown.min(), "vmax": shown.max()} if shown.count() else {}
        for i in members:
            frame = frames[panels[i][0].metric]
            image = draw_map(axes[i], frame, *panels[i], inches, cmap=cmap, **limits)
            axes[i].set_title(str(list(fields)[i]), parse_math=False)
            if shared:
                axes[i].label_outer()
        field = list(fields.values())[i]
        name = attrs[i].get("long_name") or getattr(field, "name", None) or "Value"
        label = textwrap.fill(str(name), 30) + (f" ({attrs[i]['units']})" if unit else "")
        figure.colorbar(image, ax=axes[members]).set_label(label, parse_math=False)
    return figure


def draw_ranks(counts: Array, ax: Axes) -> None:
    """Draw a rank histogram (Anderson, 1996; Hamill, 2001), and the level of a flat one."""
    ax.bar(np.arange(len(counts)), counts / counts.sum(), width=0.9, color=BLUE)
    ax.axhline(1 / len(counts), color="black", linestyle="--", label="calibrated")
    ax.set(xlabel="Rank of the truth among the draws", ylabel="Share of values")
    ax.locator_params(axis="x", integer=True)
    ax.margins(y=0.2)
    ax.legend(loc="upper center", frameon=False)
