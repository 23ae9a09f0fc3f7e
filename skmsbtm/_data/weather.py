"""A made-up daily record, for `datasets.make_weather`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import signal

from .._utils.optional import require
from .._utils.parallel import chunks
from .._utils.typing import Array

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_CHUNK_VALUES = 2**22
_SOURCE = {"source": "made-up weather from skmsbtm.datasets.make_weather, not observations"}
_CELSIUS = {"standard_name": "air_temperature", "units": "degC"}
_ATTRS = {
    "tas": {"standard_name": "air_temperature", "units": "K"},
    "pr": {"standard_name": "lwe_precipitation_rate", "units": "mm day-1"},
    "psl": {"standard_name": "air_pressure_at_mean_sea_level", "units": "Pa"},
    "tasmax": _CELSIUS | {"cell_methods": "time: maximum"},
    "tasmin": _CELSIUS | {"cell_methods": "time: minimum"},
}


def _centres(size: int) -> Array:
    return (np.arange(size) + 0.5) / size


def _smoother(size: int, knots: int, width: float) -> Array:
    """Return (size, knots) weights that turn white noise into a smooth line of unit variance."""
    distances = _centres(size)[:, None] - np.linspace(-0.2, 1.2, knots)
    weights = np.exp(-0.5 * (distances / width) ** 2)
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)


class _Process:
    """A Gaussian field of unit variance that follows an autoregression in time."""

    def __init__(self, rng: np.random.Generator, n: int, width: float, persistence: float) -> None:
        self._knots, self._width = math.ceil(1.4 / width) + 1, width
        noise = rng.standard_normal((n + 1, self._knots, self._knots), dtype=np.float32)
        noise[1:] *= np.sqrt(1 - persistence**2)
        self._weights = signal.lfilter([1], [1, -persistence], noise, axis=0)

    def on(self, shape: tuple[int, int], days: slice, lag: int = 0) -> Array:
        """Return the field on a grid, or that of the day before."""
        rows, columns = (_smoother(size, self._knots, self._width) for size in shape)
        return rows @ self._weights[days.start + 1 - lag : days.stop + 1 - lag] @ columns.T


def _hills(shape: tuple[int, int]) -> Array:
    return np.abs(_Process(np.random.default_rng(0), 1, 0.08, 0).on(shape, slice(0, 1))[0])


def simulate_terrain(shape: tuple[int, int]) -> DataArray:
    """Return the hills in metres, so that the air cools by 6 K in a kilometre."""
    attrs = {"standard_name": "surface_altitude", "units": "m"} | _SOURCE
    heights = (500 * _hills(shape)).astype(np.float32)
    return require("xarray", "climate").DataArray(
        heights, _grid(*shape), ("lat", "lon"), "elevation", attrs
    )


def simulate_weather(
    time: Any,
    coarse: tuple[int, int],
    fine: tuple[int, int],
    n_predictors: int,
    rng: np.random.Generator,
) -> tuple[Dataset, Dataset]:
    """Return the predictors and the targets, on grids of the given shapes."""
    n, everything = len(time), slice(0, len(time))
    warmth, moisture, pressure = (_Process(rng, n, 0.25, memory) for memory in (0.75, 0.4, 0.7))
    local, cloud = _Process(rng, n, 0.15, 0.6), _Process(rng, n, 0.12, 0.3)
    showers = _Process(rng, n, 0.06, 0.1)
    day = require("xarray", "climate").DataArray(time).dt.dayofyear.values
    summer = -np.cos(2 * np.pi * (day - 20) / 365.25)[:, None, None]
    large = [process.on(coarse, everything) for process in (warmth, moisture, pressure)]
    wetness = 0.8 * large[1] - 0.6 * large[2] - 0.3 * summer
    predictors = {
        "tas": 286 + 8 * summer + 3 * large[0] - 4 * _centres(coarse[0])[:, None],
        "pr": 4 * np.maximum(wetness + 0.2, 0) ** 2,
        "psl": 101_500 + 700 * large[2],
    }
    for k in range(3, n_predictors):
        mixture = np.tensordot(np.random.default_rng(k).normal(size=3), large, 1)
        predictors[f"x{k + 1}"] = mixture + _Process(rng, n, 0.2, 0.5).on(coarse, everything)
    hills = _hills(fine)
    targets = {name: np.empty((n, *fine), np.float32) for name in ("tasmax", "tasmin", "pr")}
    for days in chunks(n, _CHUNK_VALUES // math.prod(fine)):
        high, cloudy = pressure.on(fine, days), cloud.on(fine, days)
        wet = 0.8 * moisture.on(fine, days) - 0.6 * high - 0.3 * summer[days]
        air = 3 * (0.75 * warmth.on(fine, days) + 0.25 * warmth.on(fine, days, lag=1))
        air += 13 + (8 + hills) * summer[days] - 4 * _centres(fine[0])[:, None] - 3 * hills
        grain = rng.standard_normal((3, *air.shape), dtype=np.float32)
        air += (1 - 0.2 * summer[days]) * local.on(fine, days) + 0.2 * grain[0]
        log_range = 0.1 * summer[days] - 0.2 * np.tanh(wet) - 0.15 * cloudy + 0.03 * grain[1]
        half_range = 4.5 * np.exp(log_range)
        inversion = 0.8 * np.maximum(high, 0) * np.exp(-2 * hills)  # Cold air pools in the valleys.
        shower = showers.on(fine, days)
        rain = wet + 0.25 * hills - 0.35 + 0.3 * cloudy + 0.3 * shower + 0.08 * grain[2]
        targets["tasmax"][days] = air + half_range
        targets["tasmin"][days] = air - half_range - inversion
        targets["pr"][days] = 6 * np.maximum(rain, 0) ** 1.8
    return _dataset(dict(list(predictors.items())[:n_predictors]), time), _dataset(targets, time)


def _grid(rows: int, columns: int) -> dict[str, Any]:
    return {
        "lat": ("lat", 40 + 10 * _centres(rows), {"units": "degrees_north"}),
        "lon": ("lon", 10 * _centres(columns), {"units": "degrees_east"}),
    }


def _dataset(variables: dict[str, Array], time: Any) -> Dataset:
    coords, data = {"time": time, **_grid(*next(iter(variables.values())).shape[1:])}, {}
    for name, values in variables.items():
        attrs = _ATTRS.get(name, {"units": "1"}) | _SOURCE
        data[name] = [*coords], values.astype(np.float32, copy=False), attrs
    return require("xarray", "climate").Dataset(data, coords, _SOURCE)
