"""The maps of reports. Each figure's label says in words what it shows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._cf.values.steps import step_conversion
from .._data.variable import Variable
from .._evaluation.evaluation import Example
from .._utils.optional import require
from .._utils.typing import Array
from .colours import Scale, difference_scale, quantity_of, rainfall_scale, value_scale
from .drawing import cells_of, draw_map
from .frame import Frame, Places
from .wording import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray

Picture = Callable[[], "Figure"]  # It is drawn in its turn, as the maps of a large grid are big.
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 5.2, 0.6, 0.15, 0.32, 0.85  # inches


class Map(NamedTuple):
    """One field, and how it is to be drawn."""

    title: str
    units: str
    frame: Frame
    places: Places
    values: Array
    scale: Scale

    def draw(self, ax: Axes, inches: float) -> Any:
        """Draw on axes that are some `inches` wide, and return what a colour bar needs."""
        ax.set_facecolor("0.82" if self.places.is_grid else "0.96")
        ax.set_title(self.title, parse_math=False, fontsize=11)
        values = np.where(np.isfinite(self.values), self.values, np.nan)
        return draw_map(ax, self.frame, self.places, values, inches, **self.scale.style())

    def draw_bar(self, image: Any, **where: Any) -> None:
        """Draw the colour bar."""
        levels = self.scale.levels
        longest = max(len(f"{level:g}") for level in levels.round(12))
        stride = 1 + ((longest + 1) * len(levels) > 56)
        ticks = levels[np.abs(levels).argmin() % stride :: stride]  # Zero keeps its label.
        bar = image.axes.figure.colorbar(image, extend=self.scale.extend, ticks=ticks, **where)
        bar.set_ticklabels([f"{tick + 0:g}".replace("-", "−") for tick in ticks.round(12)])
        bar.set_label("" if self.units == "1" else self.units, parse_math=False, labelpad=1)
        bar.ax.tick_params(labelsize="small", length=2)

    def figure(self) -> Figure:
        """Draw it in a figure of its own. All maps of one frame come out the same size."""
        width, bottom = _WIDTH - _LEFT - _RIGHT, _BOTTOM + 0.2 * (not self.frame.is_geographic)
        height = width * self.frame.shape
        size = np.array([_WIDTH, _TOP + height + bottom] * 2)
        figure = require("matplotlib.figure", "climate").Figure(size[:2], layout="none")
        image = self.draw(figure.add_axes([_LEFT, bottom, width, height] / size), width)
        bar = figure.add_axes([_LEFT + 0.15, 0.43, width - 0.3, 0.13] / size)
        self.draw_bar(image, cax=bar, orientation="horizontal")
        figure.set_label(self.in_words())
        return figure

    def in_words(self) -> str:
        """Say what the map shows, for a reader who cannot see it."""
        values = np.ma.masked_invalid(self.values.ravel())
        if not values.count():
            return f"Map. {self.title}: no values."
        low, high = (
            number(values[i]) + (f" at {self.places.names[i]}" if self.places.names else "")
            for i in (int(values.argmin()), int(values.argmax()))
        )
        units = f" ({self.units})" * (self.units not in ("", "1"))
        return (
            f"Map. {self.title}{units}: from {low} to {high}, {number(values.mean())} on average."
        )


class Atlas:
    """The maps of one target, which all have the same frame."""

    def __init__(self, target: Variable) -> None:
        blank = target.wrap(np.zeros(target.shape), [], {})
        self.target, self.quantity = target, quantity_of(blank)
        self.places = cells_of(str(target.name), blank)[0]
        self.frame = Frame([self.places])

    @property
    def names(self) -> list[str]:
        """The names of the stations that have data, if they have names."""
        return [self.places.names[i] for i in self.target.columns] if self.places.names else []

    def _pictures(self, fields: dict[str, Array], units: str, scale: Scale) -> list[Picture]:
        def figure(title: str, values: Array) -> Figure:
            values = self.target.expand(values).reshape(self.places.x.shape)
            return Map(title, units, self.frame, self.places, values, scale).figure()

        return [partial(figure, *field) for field in fields.items()]

    def values(self, fields: dict[str, Array], units: str) -> list[Picture]:
        """Draw values in the target's cells, by their titles, on one scale."""
        return self._pictures(fields, units, value_scale(fields.values(), self.quantity))

    def differences(self, fields: dict[str, Array], units: str, index: str) -> list[Picture]:
        """Draw biases or changes of an index, by their titles, on one scale."""
        scale = difference_scale(fields.values(), self.quantity, index)
        return self._pictures(fields, units, scale)

    def example(self, example: Example, seconds: float) -> list[Map]:
        """Return a coarse field, the truth and its draws. A step lasts so many `seconds`."""
        places, coarse = cells_of("coarse", example.coarse)
        frame = self.frame if places.is_grid else Frame([self.places, places])
        fine = {k: x.values.reshape(self.places.x.shape) for k, x in example.fine.items()}
        converted = self._converted(example, coarse, seconds)

        def scale_of(fields: list[Array], quantity: str) -> Scale:
            if example.anomalies:
                return difference_scale(fields, quantity)
            return rainfall_scale(fields) if quantity == "rain" else value_scale(fields, quantity)

        units, title = self.target.attrs.get("units", ""), f"Coarse input: {example.coarse.name}"
        if converted is None:
            scale = scale_of([*fine.values()], self.quantity)
            own = scale_of([coarse], quantity_of(example.coarse))
            first = Map(title, example.coarse.attrs.get("units", ""), frame, places, coarse, own)
        else:
            shown = converted[frame.holds(places)]
            scale = scale_of([*fine.values(), shown], self.quantity)
            first = Map(title, units, frame, places, converted, scale)
        return [first, *(Map(k, units, frame, self.places, x, scale) for k, x in fine.items())]

    def _converted(self, example: Example, values: Array, seconds: float) -> Array | None:
        """Return the coarse values in the target's units, if they are the same quantity."""
        coarse: DataArray = example.coarse
        sides = (str(coarse.name), coarse.attrs), (self.target.name or "", self.target.attrs)
        alike = quantity_of(coarse) == self.quantity != "other" or coarse.name == self.target.name
        if not alike or (found := step_conversion(*sides, seconds)) is None:
            return None
        converted = found.first.scale * values if example.anomalies else found(values)
        # A temperature aloft would stretch the scale.
        truth = next(iter(example.fine.values())).values
        both = [np.ma.masked_invalid(x) for x in (converted, truth)]
        overlaps = both[0].min() <= both[1].max() and both[1].min() <= both[0].max()
        return converted if overlaps or coarse.name == self.target.name else None
