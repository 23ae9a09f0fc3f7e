"""Proper scores of an ensemble against the truth, and measures of its calibration."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial, wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._cf.variables import is_dataset
from .._utils.optional import require
from .._utils.random import as_seed
from .._utils.typing import Array, Fields, Seed
from .._utils.validation import as_float_array, check_integer, check_number
from .verification import aligned, by_name, side_by_side

T = TypeVar("T")
_FEW_PAIRS = 2**16  # of values, which are not worth the seconds that numba takes to compile


def _by_variable(metric: Callable[[Fields, Fields], T]) -> Callable[[Fields, Fields], Any]:
    @wraps(metric)
    def each(y_true: Fields, draws: Fields) -> T | dict[str, T]:
        if is_dataset(draws):
            return {name: metric(*both) for name, both in by_name(y_true, draws).items()}
        return metric(y_true, draws)

    return each


def _fields(y_true: ArrayLike, draws: ArrayLike) -> Iterator[tuple[Array, Array]]:
    """Yield each field's observed values, and its (draws, values) there."""
    parts: Iterable[tuple[ArrayLike, ArrayLike]] = [(y_true, draws)]
    if is_dataset(draws):
        parts = [side_by_side(y_true, draws)]
    elif hasattr(y_true, "dims") and "sample" in getattr(draws, "dims", ()):
        parts = aligned(y_true, draws)
    observed = False
    for part in parts:
        for both in _observed(*part):
            observed = True
            yield both
    if not observed:
        raise ValueError("y_true has no observed value.")


def _observed(y_true: ArrayLike, draws: ArrayLike) -> Iterator[tuple[Array, Array]]:
    truth, ensemble = as_float_array(y_true, "y_true"), as_float_array(draws, "draws")
    if ensemble.ndim < 2 or ensemble.shape[:1] + ensemble.shape[2:] != truth.shape:
        raise ValueError(
            f"y_true has shape {truth.shape} and draws {ensemble.shape}, but they must be "
            "(fields, ...) and (fields, draws, ...)."
        )
    if ensemble.shape[1] < 2:
        raise ValueError("At least 2 draws of each field are needed.")
    if np.isnan(truth).all():
        return
    for field, members in zip(truth.reshape(len(truth), -1), ensemble, strict=True):
        seen = ~np.isnan(field)
        values = np.ascontiguousarray(members.reshape(len(members), -1)[:, seen])
        if not (np.isfinite(values).all() and np.isfinite(field[seen]).all()):
            raise ValueError(
                "y_true is infinite, or draws are missing or infinite where it is observed. Mask "
                "those cells in y_true."
            )
        if seen.any():
            yield field[seen], values


def _scoring_rule(name: str, *arrays: Array, numba: bool, **options: Any) -> Array:
    """Call a function of scoringrules, with or without numba, whatever the user has chosen."""
    rules = require("scoringrules", "climate")
    if not hasattr(rules, "config_context"):  # before version 0.12, which deprecates `backend`
        return getattr(rules, name)(*arrays, **options, backend="numba" if numba else "numpy")
    with rules.config_context(numba=numba):
        return getattr(rules, name)(*arrays, **options)


@_by_variable
def crps(y_true: ArrayLike, draws: ArrayLike) -> float:
    """Return the continuous ranked probability score per value, in the units of the data.

    This is the fair estimator, which does not favour large ensembles.

    Examples
    --------
    >>> from skmsbtm.metrics import crps
    >>> round(crps([[0.0]], [[[1.0], [2.0], [3.0]]]), 2)  # one value, and three draws of it
    1.33
    """
    total, count = np.sum(list(crps_totals(y_true, draws)), axis=0)
    return float(total / count)


def crps_totals(y_true: ArrayLike, draws: ArrayLike) -> Iterator[tuple[float, int]]:
    """Yield the summed CRPS of each field that has observed values, and their number."""
    score = partial(_scoring_rule, "crps_ensemble", m_axis=0, estimator="pwm", numba=False)
    return ((score(field, members).sum(), len(field)) for field, members in _fields(y_true, draws))


def energy_score(y_true: ArrayLike, draws: ArrayLike) -> float:
    """Return the fair energy score per field: the CRPS of whole fields, in the Euclidean norm.

    Examples
    --------
    >>> from skmsbtm.metrics import energy_score
    >>> energy_score([[0, 0]], [[[3, 4], [6, 8]]])  # one field of two cells, and two draws
    5.0
    """
    # Without numba, the differences of all pairs of draws are in memory at once.
    score = partial(_scoring_rule, "es_ensemble", estimator="fair")
    fields = _fields(y_true, draws)
    return float(np.mean([score(y, x, numba=len(x) * x.size > _FEW_PAIRS) for y, x in fields]))


def variogram_score(
    y_true: ArrayLike,
    draws: ArrayLike,
    *,
    p: float = 0.5,
    n_pairs: int = 20_000,
    random_state: Seed = 0,
) -> float:
    """Return the variogram score per pair of locations, which judges the dependence between them.

    A pair scores ``(|yᵢ − yⱼ|ᵖ − E|xᵢ − xⱼ|ᵖ)²``. Where there are more than `n_pairs` pairs,
    that many are drawn at random.

    Examples
    --------
    >>> from skmsbtm.metrics import variogram_score
    >>> variogram_score([[0, 4]], [[[1, 1], [3, 3]]])  # The cells differ, but not in the draws.
    4.0
    """
    check_number("p", p, zero=False)
    check_integer("n_pairs", n_pairs, 1)
    rng, total, count = np.random.default_rng(as_seed(random_state)), 0.0, 0
    for field, members in _fields(y_true, draws):
        size = len(field)
        if size * (size - 1) // 2 <= n_pairs:
            i, j = np.triu_indices(size, 1)
        else:
            i = rng.integers(size, size=n_pairs)
            j = (i + rng.integers(1, size, size=n_pairs)) % size
        expected = (np.abs(members[:, i] - members[:, j]) ** p).mean(axis=0)
        total += ((np.abs(field[i] - field[j]) ** p - expected) ** 2).sum()
        count += len(i)
    if not count:
        raise ValueError("The variogram score needs a field with at least 2 observed locations.")
    return float(total / count)


@_by_variable
def spread_skill_ratio(y_true: ArrayLike, draws: ArrayLike) -> float:
    """Return the ensemble's spread over the error of its mean, corrected for the ensemble's size.

    It is 1 for a calibrated ensemble, and below 1 for an overconfident one.

    Examples
    --------
    >>> from skmsbtm.metrics import spread_skill_ratio
    >>> import numpy as np
    >>> values = np.random.default_rng(0).normal(size=(20, 11, 500))
    >>> round(spread_skill_ratio(values[:, 0], values[:, 1:]), 1)
    1.0
    """
    spread = error = np.float64(0)
    for field, members in _fields(y_true, draws):
        spread += members.var(axis=0, ddof=1).sum() * (1 + 1 / len(members))
        error += ((members.mean(axis=0) - field) ** 2).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(spread / error))


@_by_variable
def rank_histogram(y_true: ArrayLike, draws: ArrayLike) -> Array:
    """Return how often the truth has each rank among the m draws, as m + 1 counts.

    It is flat for a calibrated ensemble. A tie, such as a dry cell's, is shared among its ranks.

    Examples
    --------
    >>> from skmsbtm.metrics import rank_histogram
    >>> rank_histogram([[0, 9]], [[[1, 1], [2, 2], [3, 3]]])  # below all draws, and above all
    array([1., 0., 0., 1.])
    """
    steps = np.zeros(1)
    for field, members in _fields(y_true, draws):
        low, high = (members < field).sum(axis=0), (members <= field).sum(axis=0) + 1
        share, bins = 1 / (high - low), len(members) + 2
        steps = steps + np.bincount(low, share, bins) - np.bincount(high, share, bins)
    return np.maximum(np.cumsum(steps)[:-1], 0)
