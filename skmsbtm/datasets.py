"""Fields to try the estimators on.

`make_weather` and `make_terrain` give xarray's objects. The others give grids of shape (fields,
rows, columns), with locations of shape (rows, columns, 2). Flatten both for an estimator.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ._data.weather import simulate_terrain, simulate_weather
from ._geometry.layout import arrange
from ._utils.memory import require_memory
from ._utils.optional import require
from ._utils.random import as_seed
from ._utils.typing import Array, Seed
from ._utils.validation import as_float_array, check_choice, check_integer

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

__all__ = ["coarsen", "load_north_america", "make_nr900", "make_terrain", "make_weather"]


def make_nr900(n_samples: int = 100, *, random_state: Seed = None) -> tuple[Array, Array]:
    """Simulate the paper's non-Gaussian fields on a 30 × 30 grid in the unit square.

    They are a test for methods, and no kind of weather: each value depends on its neighbours in a
    wavy way that no linear method can learn. The cells are drawn in turn, each as far as possible
    from those before it. Each value is normal with the kriging variance and the mean
    bᵀy + 2·sin(4·(b₁y₁ + b₂y₂)). Here y holds the 30 nearest earlier values, and b their kriging
    weights under the covariance exp(−d / 0.3).

    This is the scenario NR900 of Katzfuss and Schäfer (2023).

    Parameters
    ----------
    n_samples : int, default=100
    random_state : int, Generator, RandomState or None

    Returns
    -------
    fields : ndarray of shape (n_samples, 30, 30)
    locations : ndarray of shape (30, 30, 2)

    Examples
    --------
    >>> from skmsbtm.datasets import make_nr900
    >>> fields, locations = make_nr900(5, random_state=0)
    >>> fields.shape, locations.shape
    ((5, 30, 30), (30, 30, 2))
    """
    check_integer("n_samples", n_samples, 1)
    require_memory(1800 * int(n_samples), f"{n_samples:,} fields", "Lower n_samples.")
    locations = _mesh(np.linspace(0, 1, 30), np.linspace(0, 1, 30))
    points = locations.reshape(-1, 2)
    (layout,) = arrange([points], "euclidean")
    covariance = np.exp(-cdist(points, points) / 0.3)
    fields = np.random.default_rng(as_seed(random_state)).standard_normal((n_samples, 900))
    for index in layout.index(np.arange(900), (30, 0))[1:]:
        *neighbors, cell = layout.order[index[index >= 0]]
        b = np.linalg.solve(covariance[np.ix_(neighbors, neighbors)], covariance[neighbors, cell])
        y = fields[:, neighbors]
        fields[:, cell] *= np.sqrt(1 - b @ covariance[neighbors, cell])
        fields[:, cell] += y @ b + 2 * np.sin(4 * y[:, :2] @ b[:2])
    return fields.reshape(n_samples, 30, 30), locations


def make_weather(
    n_days: int = 730,
    *,
    coarse_shape: tuple[int, int] = (4, 4),
    fine_shape: tuple[int, int] = (12, 12),
    n_predictors: int = 3,
    start: str = "2001-01-01",
    calendar: str = "standard",
    random_state: Seed = None,
) -> tuple[Dataset, Dataset]:
    """Simulate a daily record with seasons, persistence and rain. It needs the ``climate`` extra.

    The weather is made up. The fine variables depend on the first three predictors, on their
    values the day before, and on hills that are the same for every seed. What the predictors do
    not explain is smooth in space, persists for some days, and ties the variables together.

    Parameters
    ----------
    n_days : int, default=730
    coarse_shape, fine_shape : pair of int, default=(4, 4) and (12, 12)
        Rows and columns. Both grids cover the same domain, of 10° by 10°.
    n_predictors : int, default=3
        The first are "tas", "pr" and "psl". Further ones are noisy mixtures of those.
    start : str, default="2001-01-01"
    calendar : str, default="standard"
        Any of CF's.
    random_state : int, Generator, RandomState or None

    Returns
    -------
    coarse : Dataset
    fine : Dataset
        With "tasmax", "tasmin" and "pr". Values are in single precision.

    Examples
    --------
    >>> from skmsbtm.datasets import make_weather
    >>> coarse, fine = make_weather(30, random_state=0)
    >>> list(coarse), list(fine)
    (['tas', 'pr', 'psl'], ['tasmax', 'tasmin', 'pr'])
    >>> dict(fine.pr.sizes)
    {'time': 30, 'lat': 12, 'lon': 12}
    """
    check_integer("n_days", n_days, 1)
    check_integer("n_predictors", n_predictors, 1)
    _check_shape("coarse_shape", coarse_shape)
    _check_shape("fine_shape", fine_shape)
    size = n_days * (2 * math.prod(fine_shape) + n_predictors * math.prod(coarse_shape))
    require_memory(size, f"{n_days:,} days", "Lower n_days, or the shapes.")
    time = require("xarray", "climate").date_range(start, periods=n_days, calendar=calendar)
    rng = np.random.default_rng(as_seed(random_state))
    return simulate_weather(time, coarse_shape, fine_shape, n_predictors, rng)


def make_terrain(shape: tuple[int, int] = (12, 12)) -> DataArray:
    """Return the made-up hills under `make_weather`'s fine grid. It needs the ``climate`` extra.

    Parameters
    ----------
    shape : pair of int, default=(12, 12)
        Rows and columns. Every shape shows the same hills.

    Returns
    -------
    DataArray
        "elevation", in metres.

    Examples
    --------
    >>> from skmsbtm.datasets import make_terrain
    >>> terrain = make_terrain((20, 30))
    >>> terrain.name, dict(terrain.sizes)
    ('elevation', {'lat': 20, 'lon': 30})
    """
    _check_shape("shape", shape)
    require_memory(3 * math.prod(shape), "This terrain", "Lower the shape.")
    return simulate_terrain(shape)


def _check_shape(name: str, shape: tuple[int, int]) -> None:
    if np.shape(shape) != (2,):
        raise ValueError(f"{name} must be a pair, of rows and columns; got {shape!r}.")
    for length in shape:
        check_integer(name, length, 1)


def coarsen(
    fields: ArrayLike,
    locations: ArrayLike,
    factor: int | tuple[int, int],
    reduction: Callable[..., Array] = np.mean,
) -> tuple[Array, Array]:
    """Reduce each block of grid cells to one value, located at the block's centre.

    Parameters
    ----------
    fields : array-like of shape (..., rows, columns)
        Masked values count as NaN.
    locations : array-like of shape (rows, columns, d)
        The last coordinate may be a longitude that wraps around.
    factor : int or pair of int
        The size of a block. It must divide the grid.
    reduction : callable, default=numpy.mean
        Called as ``reduction(values, axis=-1)``, like `numpy.min` or `numpy.nanmedian`.

    Returns
    -------
    fields : ndarray of shape (..., rows / factor, columns / factor)
    locations : ndarray of shape (rows / factor, columns / factor, d)

    Examples
    --------
    >>> import numpy as np
    >>> from skmsbtm.datasets import coarsen
    >>> field = [[1, 3, 10, 10], [1, 3, 20, 20]]
    >>> locations = np.stack(np.meshgrid([50, 51], [0, 1, 2, 3], indexing="ij"), axis=-1)
    >>> means, centres = coarsen(field, locations, 2)
    >>> means.tolist(), centres.tolist()
    ([[2.0, 15.0]], [[[50.5, 0.5], [50.5, 2.5]]])
    """
    values, points = as_float_array(fields, "fields"), as_float_array(locations, "locations")
    if points.ndim != 3 or values.shape[-2:] != points.shape[:2]:
        raise ValueError(
            f"fields has shape {values.shape} and locations {points.shape}, but they must be "
            "(..., rows, columns) and (rows, columns, d)."
        )
    if not callable(reduction):
        raise ValueError(f"reduction must be a function such as numpy.min; got {reduction!r}.")
    height, width = factor if isinstance(factor, tuple | list) else (factor, factor)
    for size, length in zip((height, width), points.shape, strict=False):
        check_integer("factor", size, 1)
        if length % size:
            raise ValueError(
                f"Blocks of {height} × {width} do not divide a grid of {points.shape[0]} × "
                f"{points.shape[1]}. Trim the grid, or choose another factor."
            )

    def blocks(grid: Array) -> Array:
        shape = (*grid.shape[:-2], grid.shape[-2] // height, grid.shape[-1] // width)
        split = grid.reshape(*shape[:-1], height, shape[-1], width)
        return split.swapaxes(-3, -2).reshape(*shape, height * width)

    cells = blocks(np.moveaxis(points, -1, 0))
    # Among steps of a few degrees, one of nearly 360 is the seam of the longitudes.
    steps = np.abs(np.concatenate([np.diff(points[..., -1], axis=axis).ravel() for axis in (0, 1)]))
    if ((steps < 60) | (np.abs(steps - 360) < 60)).all():
        cells = np.concatenate([cells[:-1], np.unwrap(cells[-1:], period=360)])
    centres = cells.mean(axis=-1)
    return reduction(blocks(values), axis=-1), np.moveaxis(centres, 0, -1)


def load_north_america(*, scenario: str = "A1B") -> tuple[Array, Array]:
    """Load annual mean air temperatures over North America, 1860 to 2099, in kelvin.

    They are output of the Met Office Unified Model, from the iris-sample-data package (British
    Crown copyright, Open Government Licence). The last row and column are left out, so that
    blocks of 2, 3, 4 or 6 cells divide the grid.

    Parameters
    ----------
    scenario : {"A1B", "E1"}, default="A1B"
        The emissions scenario.

    Returns
    -------
    fields : ndarray of shape (240, 36, 48)
    locations : ndarray of shape (36, 48, 2)
        Latitude and longitude, for ``metric="sphere"``.

    Examples
    --------
    The warming from the first 30 years to the last 30, in kelvin:

    >>> from skmsbtm.datasets import load_north_america
    >>> fields, locations = load_north_america()
    >>> round(fields[-30:].mean() - fields[:30].mean())
    5
    """
    check_choice("scenario", scenario, ("A1B", "E1"))
    path = Path(require("iris_sample_data", "demo").path) / f"{scenario}_north_america.nc"
    with require("netCDF4", "demo").Dataset(path) as file:
        fields = as_float_array(file["air_temperature"][:, :36, :48], "air_temperature")
        return fields, _mesh(file["latitude"][:36], file["longitude"][:48])


def _mesh(rows: ArrayLike, columns: ArrayLike) -> Array:
    axes = as_float_array(rows, "rows"), as_float_array(columns, "columns")
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
