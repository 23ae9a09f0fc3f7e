"""The part of the world that a map shows: its projection, limits, axes and land lines."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._geometry.metric import western_edge
from .._utils.optional import require
from .._utils.typing import Array
from .outlines import BORDERS, COASTS, outlines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLATTEST, _TALLEST = 0.4, 1.25  # a map's height over its width
# How much a degree of longitude may vary in length over a map that is drawn without projection
_STRETCH, _CURVED_STRETCH = 6, 2


class Places(NamedTuple):
    """The centres of a grid's cells as matrices, or stations as vectors."""

    x: Array
    y: Array
    metric: str
    names: Sequence[str] = ()

    @property
    def is_grid(self) -> bool:
        """Whether the places can be drawn as a mesh."""
        return self.x.ndim == 2 and min(self.x.shape) > 1 and np.isfinite(self.x + self.y).all()

    @property
    def is_curved(self) -> bool:
        """Whether the grid's lines are not those of x and y."""
        return self.is_grid and not any((x == x[0]).all() for x in (self.x, self.x.T))


def degrees_east(longitude: float, digits: int = 6) -> str:
    """Write a longitude, such as 3.5°W."""
    longitude = round((longitude + 180) % 360 - 180, digits)
    return f"{abs(longitude):g}°" + "EW"[int(longitude < 0)] * (abs(longitude) not in (0, 180))


def degrees_north(latitude: float, digits: int = 6) -> str:
    """Write a latitude, such as 40°N."""
    latitude = round(latitude, digits)
    return f"{abs(latitude):g}°" + "NS"[int(latitude < 0)] * bool(latitude)


class Frame:
    """A view that holds some places, with equal distances across and up at its centre.

    Its axes are longitude and latitude, unless those would distort it much, as near a pole.
    """

    def __init__(self, places: Sequence[Places]) -> None:
        self.is_geographic = all(part.metric == "sphere" for part in places)
        self.projection, self.aspect, self.west = None, 1.0, -180.001
        if self.is_geographic:
            points = np.hstack([[part.x.ravel(), part.y.ravel()] for part in places])
            longitude, latitude = points[:, np.isfinite(points).all(axis=0)]
            west = western_edge(longitude)
            span = ((longitude - west + 1e-3) % 360).max()
            if span <= 240:  # The world is cut opposite the domain.
                self.west = west + span / 2 - 180
            self.projection = _projection(places, longitude, latitude, span > 240)
            if self.projection is None:
                self.aspect = 1 / np.cos(np.radians(min(abs(_middle(latitude)), 85)))
        self.limits = self._limits(places)

    def project(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Turn longitudes and latitudes into the axes' coordinates."""
        if self.projection is not None:
            return self.projection(x, y)
        return ((x - self.west) % 360 + self.west if self.is_geographic else x), y

    def _limits(self, places: Sequence[Places]) -> Array:
        """Return [[left, right], [bottom, top]], around whole cells, with room around stations."""
        corners, scale = [], np.array([1, self.aspect])
        for part in places:
            points = np.array(self.project(part.x, part.y)).reshape(2, -1)
            low, high = np.nanmin(points, axis=1), np.nanmax(points, axis=1)
            room = (0.1 * ((high - low) * scale).max() or 1.0) / scale
            if part.is_grid and (part.is_curved or self.projection is not None):
                room = (high - low) / (2 * min(part.x.shape) - 2)
            elif part.is_grid:
                room = (high - low) / [2 * len(np.unique(axis)) - 2 or 1 for axis in part[:2]]
            corners += [low - room, high + room]
        low, high = np.min(corners, axis=0), np.max(corners, axis=0)
        width, height = (high - low) * scale
        half = np.array([max(width, height / _TALLEST), max(height, width * _FLATTEST)]) / scale / 2
        limits = (low + high)[:, None] / 2 + np.outer(half, [-1, 1])
        if self.is_geographic and self.projection is None:
            limits[1] = limits[1].clip(-90, 90)
        return limits

    @property
    def shape(self) -> float:
        """The map's height over its width."""
        width, height = np.ptp(self.limits, axis=1)
        return self.aspect * height / width

    def holds(self, places: Places) -> Array:
        """Mask the places that lie within the limits."""
        x, y = self.project(places.x, places.y)
        (left, right), (bottom, top) = self.limits
        return (left <= x) & (x <= right) & (bottom <= y) & (y <= top)

    def _inside(self, points: Array) -> Array:
        """Project a broken line, and keep only the pieces that may show."""
        points = np.column_stack(self.project(*points.T))
        size = np.ptp(self.limits, axis=1)
        near = (np.abs(points - self.limits.mean(axis=1)) < size).all(axis=1)
        points[~near] = np.nan
        points = points[near | np.roll(near, 1)]
        if self.projection is None:
            jumps = np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180) + 1
            points = np.insert(points, jumps, np.nan, axis=0)
        return points

    @cached_property
    def _land(self) -> list[Array]:
        degrees = np.ptp(self.limits[1]) / min(self.shape, 1)
        return [self._inside(outlines(kind, degrees)) for kind in (COASTS, BORDERS)]

    @cached_property
    def _graticule(self) -> list[dict[str, Array]]:
        """The meridians and the parallels, by their labels."""
        step = 20 if np.ptp(self.limits, axis=1).max() > 70 else 10
        polar = np.hypot(*self.project(np.zeros(2), np.array([-90, 90]))).min() < 20
        along = np.linspace(-1, 1, 721)
        meridians = {
            degrees_east(x): self._inside(np.column_stack([x + 0 * along, 80 * along]))
            for x in range(-180, 180, 30 if polar else 20)
        }
        parallels = {
            degrees_north(y): self._inside(np.column_stack([180 * along, y + 0 * along]))
            for y in range(-80, 81, step)
        }
        return [meridians, parallels]

    def draw(self, ax: Axes) -> None:
        """Set the limits and the ticks, and draw the land lines over what is there."""
        if self.projection is not None:
            self._draw_graticule(ax)
        else:
            ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
        if not self.is_geographic:
            ax.set(xlabel="x", ylabel="y")
        else:
            for line, color, width in zip(self._land, ("0.1", "0.3"), (0.7, 0.45), strict=True):
                ax.plot(*line.T, color=color, linewidth=width, zorder=2)
            if self.projection is None:
                ax.xaxis.set_major_formatter(lambda x, _: degrees_east(x))
                ax.yaxis.set_major_formatter(lambda y, _: degrees_north(y))
        ax.set(xlim=self.limits[0], ylim=self.limits[1], aspect=self.aspect)
        ax.tick_params(labelsize="small", length=2)

    def _draw_graticule(self, ax: Axes) -> None:
        """Label the meridians where they cross the bottom, and the parallels at the left."""
        for i, (axis, lines) in enumerate(zip((ax.xaxis, ax.yaxis), self._graticule, strict=True)):
            ticks: dict[float, str] = {}
            for label, line in lines.items():
                ax.plot(*line.T, color="0.4", linewidth=0.4, linestyle=":", zorder=2)
                beyond = line[:, 1 - i] - self.limits[1 - i, 0]
                ticks |= dict.fromkeys(line[:-1, i][beyond[:-1] * beyond[1:] < 0], label)
            axis.set_ticks(list(ticks), list(ticks.values()))


def _middle(values: Array) -> float:
    return (values.min() + values.max()) / 2


def _projection(places: Sequence[Places], longitude: Array, latitude: Array, ring: bool) -> Any:
    """Return Lambert's azimuthal equal-area projection, in degrees of arc, where it is needed."""
    curved = [part for part in places if part.is_curved]
    lengths = np.cos(np.radians(latitude))
    if lengths.max() <= (_CURVED_STRETCH if curved else _STRETCH) * lengths.min():
        return None
    if latitude.min() < -20 and latitude.max() > 20 and (ring or not curved):
        return None
    east = np.angle((lengths * np.exp(1j * np.radians(longitude))).sum(), deg=True)
    north = _middle(latitude)
    if ring:  # A curved grid stands upright if the middle of an edge is below the pole.
        north = np.copysign(90, north)
        east = curved[0].x[0, curved[0].x.shape[1] // 2] if curved else 0
    pyproj = require("pyproj", "climate")
    return pyproj.Proj(proj="laea", lat_0=north, lon_0=east, R=180 / np.pi)
