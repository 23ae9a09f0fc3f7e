"""Colour scales that suit a quantity and its range. All are safe for colour-blind readers."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._cf.values.units import is_rain, ratio
from .._utils.optional import require
from .._utils.typing import Array, Fields

_TAIL = 0.005  # the share of values at each end that may lie beyond the scale
_FOR_VALUES = {"rain": "YlGnBu", "temperature": "RdYlBu_r", "other": "viridis"}
_FOR_DIFFERENCES = {"rain": "BrBG", "temperature": "RdBu_r", "other": "PuOr_r"}
_REVERSED = ("CDD", "frost_days")  # More of these is drier, or colder.


class Scale(NamedTuple):
    """Classes of values, and a colour for each."""

    levels: Array
    colours: Array
    extend: str  # at which ends values lie beyond the levels, in matplotlib's words

    def style(self) -> dict[str, Any]:
        """Return the arguments that draw with it."""
        library = require("matplotlib.colors", "climate")
        norm = library.BoundaryNorm(self.levels, len(self.colours))
        return {"cmap": library.ListedColormap(self.colours), "norm": norm}


def quantity_of(field: Fields) -> str:
    """Tell whether a variable is "rain", a "temperature" or some "other"."""
    if is_rain(str(field.name or ""), field.attrs):
        return "rain"
    return "temperature" if ratio(str(field.attrs.get("units", "")), "K") else "other"


def value_scale(fields: Iterable[Array], quantity: str) -> Scale:
    """Return even classes over the values of all fields."""
    values = _pooled(fields)
    levels = _levels(*np.quantile(values, [_TAIL, 1 - _TAIL]))
    return _scale(values, levels, _FOR_VALUES[quantity], np.linspace(0.03, 0.97, len(levels) - 1))


def rainfall_scale(fields: Iterable[Array]) -> Scale:
    """Return classes that widen as 1, 2, 5, 10, so that drizzle shows beside a storm."""
    values = _pooled(fields).clip(0)  # Packed files hold zeros that are slightly negative.
    top = np.quantile(values, 1 - _TAIL) or values.max()
    if not top > 0 or np.quantile(values, _TAIL) > top / 10:
        return value_scale([values], "rain")
    steps = np.outer(10 ** (np.floor(np.log10(top)) + np.arange(-3, 2)), [1, 2, 3, 5]).ravel()
    levels = np.r_[0, steps[: np.searchsorted(steps, top) + 1][-9:]]
    scale = _scale(values, levels, _FOR_VALUES["rain"], np.linspace(0, 0.9, len(levels) - 1))
    scale.colours[0] = 1  # Dry is white.
    return scale


def difference_scale(fields: Iterable[Array], quantity: str, index: str = "") -> Scale:
    """Return classes whose hue tells the sign. Values of one sign get only that half."""
    values = _pooled(fields)
    levels = _levels(*np.quantile(values, [_TAIL, 1 - _TAIL]))
    middles = (levels[1:] + levels[:-1]) / 2
    strength = np.abs(middles) / np.abs(middles).max()
    if levels[0] * levels[-1] > 0:  # Far from zero, the pattern needs the whole half.
        strength = np.interp(strength, [strength.min(), 1], [0.15, 1])
    signs = np.sign(middles) * (-1 if index in _REVERSED else 1)
    neutral = index == "lag1_correlation" or (index == "std" and quantity != "rain")
    name = _FOR_DIFFERENCES["other" if neutral else quantity]
    return _scale(values, levels, name, 0.5 + 0.45 * signs * strength)


def _pooled(fields: Iterable[Array]) -> Array:
    values = np.concatenate([np.ravel(field) for field in fields])
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


def _levels(low: float, high: float) -> Array:
    """Return about a dozen round levels, of which zero is one if it lies between them."""
    room = max(1e-3 * abs(high), 1e-6 * (high == 0)) * (high - low <= 1e-4 * abs(high))
    locator = require("matplotlib.ticker", "climate").MaxNLocator(14, steps=[1, 2, 2.5, 5, 10])
    return locator.tick_values(low - room, high + room)


def _scale(values: Array, levels: Array, name: str, positions: Array) -> Scale:
    beyond = (values.min() < levels[0]) + 2 * (values.max() > levels[-1])
    colours = require("matplotlib", "climate").colormaps[name](positions)
    return Scale(levels, colours, ("neither", "min", "max", "both")[beyond])
