"""The public scores of a whole climate, for which the two sides need share no weather."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._cf.space.positions import horizontal_dims
from .._cf.values.units import Conversion
from .._cf.values.values import as_matrix, valid_range
from .._cf.variables import data_names, is_dataset, is_labelled, variable
from .._utils.typing import Array, Fields
from .._utils.validation import as_float_array, check_integer
from .scorecard import BINS, LEAST_SIDE, Histograms, Parts, radial_power, spectral_distance
from .sequences import parts_of
from .verification import conversion_of, on_cells


def log_spectral_distance(observed: Fields, simulated: Fields) -> Any:
    """Return the radially averaged log spectral distance (RALSD) between two sets of grids.

    It tells whether simulated fields have as much detail as observed ones, at each scale. As in
    CORDEX-ML-Bench, it is the mean of ``(10 log₁₀(P_observed / P_simulated))²`` over rings of
    wavenumbers, where P is the mean power of all fields. A missing cell takes its field's mean.

    Parameters
    ----------
    observed : array-like of shape (fields, rows, columns), DataArray or Dataset
    simulated : array-like of shape (..., rows, columns), DataArray or Dataset
        It may have other dates, and several draws. Cells that either side never has are left out.

    Returns
    -------
    float, or a dict of them by variable
        In dB², and 0 at best. It is NaN if a side has no power at some scale.

    Examples
    --------
    Twice the amplitude is 6.02 dB more power at every scale.

    >>> import numpy as np
    >>> from skmsbtm.metrics import log_spectral_distance
    >>> observed = np.random.default_rng(0).normal(size=(10, 16, 16))
    >>> round(log_spectral_distance(observed, 2 * observed) ** 0.5, 2)
    6.02
    """

    def score(*sides: Parts) -> float:
        if len(shape := next(iter(sides[0]())).shape[1:]) != 2 or min(shape) < LEAST_SIDE:
            raise ValueError(
                f"A spectrum needs a grid of at least {LEAST_SIDE} by {LEAST_SIDE} cells, but each "
                f"field has the shape {shape}. For stations, use variogram_score."
            )
        return spectral_distance(*(radial_power(side()) for side in sides))

    return _scored(score, observed, simulated)


def perkins_skill_score(observed: Fields, simulated: Fields, *, bins: int = BINS) -> Any:
    """Return the share that two distributions have in common (Perkins et al., 2007).

    It is the sum over bins of the lesser of the two relative frequencies, with all cells and
    fields pooled. Unlike the other scores, higher is better.

    Parameters
    ----------
    observed : array-like of shape (fields, ...), DataArray or Dataset
    simulated : array-like, DataArray or Dataset
        With the same cells last. It may have other dates, and several draws. Cells that either
        side never has are left out.
    bins : int, default=100
        The number of equal bins, from the least value of both sides to the greatest.

    Returns
    -------
    float, or a dict of them by variable
        From 0 for no overlap, to 1 for equal histograms.

    Examples
    --------
    >>> from skmsbtm.metrics import perkins_skill_score
    >>> perkins_skill_score([0, 1, 2, 3], [2, 3, 4, 5])
    0.5
    """
    check_integer("bins", bins, 2)
    return _scored(lambda a, b: Histograms.of(a, b, bins).overlap(), observed, simulated)


def log_histogram_distance(observed: Fields, simulated: Fields, *, bins: int = BINS) -> Any:
    """Return the logarithmic histogram distance (LHD), in which rare values weigh as common ones.

    As in CORDEX-ML-Bench, it is the root mean square of ``10 log₁₀(p / q)``, where p and q are
    the two relative frequencies, over the bins that hold more than 10 values on each side. All
    cells and fields are pooled. It suits rainfall, whose heavy falls are rare.

    Parameters
    ----------
    observed : array-like of shape (fields, ...), DataArray or Dataset
    simulated : array-like, DataArray or Dataset
        With the same cells last. It may have other dates, and several draws. Cells that either
        side never has are left out.
    bins : int, default=100
        The number of equal bins, from the least value of both sides to the greatest.

    Returns
    -------
    float, or a dict of them by variable
        In dB, and 0 at best. It is NaN if no bin has enough values.

    Examples
    --------
    One value is half as frequent as observed, and the other twice. Each is off by 3.01 dB.

    >>> from skmsbtm.metrics import log_histogram_distance
    >>> round(log_histogram_distance([0] * 40 + [5] * 20, [0] * 20 + [5] * 40), 2)
    3.01
    """
    check_integer("bins", bins, 2)
    return _scored(lambda a, b: Histograms.of(a, b, bins).log_distance(), observed, simulated)


def shared_variables(first: Fields, second: Fields) -> dict[str, tuple[Fields, Fields]]:
    """Return each variable that two Datasets both have."""
    if not (is_dataset(first) and is_dataset(second)):
        raise ValueError("Only one side is a Dataset. Select a variable from it.")
    if not (names := [name for name in data_names(second) if name in first]):
        raise ValueError("The two Datasets have no variable in common.")
    return {name: (variable(first, name), variable(second, name)) for name in names}


def _scored(score: Callable[[Parts, Parts], float], observed: Fields, simulated: Fields) -> Any:
    """Score two sides in the same units, on the cells that both have."""
    if is_dataset(observed) or is_dataset(simulated):
        pairs = shared_variables(observed, simulated)
        return {name: _scored(score, *both) for name, both in pairs.items()}
    labelled = is_labelled(observed) and is_labelled(simulated)
    sides = (_labelled if labelled else _plain)(observed, simulated)
    shared = np.logical_and(*map(_ever_seen, sides))
    if not shared.any():
        raise ValueError("observed and simulated have no cell with values on both sides.")
    return score(*(partial(_masked, side, shared) for side in sides))


def _ever_seen(side: Parts) -> Array:
    seen = np.array(False)
    for part in side():
        seen = seen | np.isfinite(part).any(axis=0)
    return seen


def _masked(side: Parts, shared: Array) -> Iterator[Array]:
    return (np.where(shared, part, np.nan) for part in side())


def _plain(observed: Fields, simulated: Fields) -> list[Parts]:
    first, second = as_float_array(observed, "observed"), as_float_array(simulated, "simulated")
    cells = first.shape[1:]
    if not (first.ndim and first.size) or second.shape[second.ndim - len(cells) :] != cells:
        raise ValueError(
            f"observed has shape {first.shape} and simulated {second.shape}, but both must have "
            "their fields first, and the same cells last."
        )
    return [lambda: [first], lambda: [second.reshape(-1, *cells)]]


def _labelled(observed: Fields, simulated: Fields) -> list[Parts]:
    observed, simulated = variable(observed), variable(simulated)
    cells = [dim for dim in observed.dims[1:] if dim in simulated.dims]
    with suppress(ValueError):  # Scores need no positions.
        cells = horizontal_dims(simulated)
    convert = conversion_of(observed, simulated, ("observed", "simulated"))
    valid = valid_range(observed), valid_range(simulated)
    arrays = on_cells(observed, simulated, tuple(cells)), simulated

    def read(side: int, convert: Conversion) -> Iterator[Array]:
        values = arrays[side].variable.transpose(..., *cells)
        shape = values.shape[values.ndim - len(cells) :]
        for part in parts_of(len(values), values[0].size) if values.ndim > len(cells) else [...]:
            yield convert(as_matrix(values[part].values, 1, valid[side])).reshape(-1, *shape)

    return [partial(read, 0, convert), partial(read, 1, Conversion())]
