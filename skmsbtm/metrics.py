"""Scores of an ensemble, statistics of a climate, and scorers for cross-validation.

A score of an ensemble takes the truth as (fields, ...) and the draws as (fields, draws, ...),
as the estimators return them. Missing or masked truth is left out. Lower scores are better.
Labelled truth is paired with the draws as in a fit, and converted to their units.

They also take Datasets. The energy and variogram scores then judge all variables together, each
divided by the standard deviation of its true values. The others return a dict by variable.

The scores that take `observed` and `simulated` compare two climates, and pair no dates.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import check_cv

from ._cf.time.clock import Dates
from ._cf.time.fields import time_dim
from ._cf.variables import data_names, field_variables, is_dataset, is_labelled
from ._data.selection import paired_steps
from ._evaluation.annual import interannual_variability, return_level_change, return_levels
from ._evaluation.climates import log_histogram_distance, log_spectral_distance, perkins_skill_score
from ._evaluation.indices import GENERAL, indices
from ._evaluation.scorers import Scorer
from ._evaluation.scores import (
    crps,
    energy_score,
    rank_histogram,
    spread_skill_ratio,
    variogram_score,
)
from ._evaluation.sequences import Sequences, parts_of
from ._utils.optional import require
from ._utils.random import as_seed
from ._utils.typing import Array, Fields, Seed
from ._utils.validation import check_integer

if TYPE_CHECKING:
    from xarray import Dataset

__all__ = [
    "climate_statistics",
    "cross_validate",
    "crps",
    "crps_scorer",
    "energy_score",
    "energy_scorer",
    "interannual_variability",
    "log_histogram_distance",
    "log_spectral_distance",
    "make_scorer",
    "perkins_skill_score",
    "rank_histogram",
    "return_level_change",
    "return_levels",
    "spread_skill_ratio",
    "variogram_score",
    "variogram_scorer",
]


def climate_statistics(fields: Fields) -> Dataset:
    """Return climate indices for each cell, and for each sample or member.

    Every variable gets "mean", "std", "p02" and "p98", and the "lag1_correlation" of its anomalies
    from two harmonics of the year. Daily fields also get the ETCCDI's indices, averaged over years:

    - a maximum temperature "TXx", and "summer_days" above 25 °C;
    - a minimum temperature "TNn", and "frost_days" below 0 °C;
    - rainfall "Rx1day", "SDII", "CDD", "CWD", and the "wet_share" of days with at least 1 mm.

    The ETCCDI's rules apply, as RClimDex and climdex.pcic have them. A calendar year that lacks
    over 15 days, or over 3 days of any month, is left out, and a cell with no other year gets NaN.
    A spell counts whole in the year in which it ends, and a missing day ends it.

    If the dates skip the same month or more in every year, as in a record of winters, each season
    stands for a year, and its spells end with it. A season of up to three months may lack 6 days.

    Parameters
    ----------
    fields : DataArray or Dataset
        With dates. For a Dataset, the names that every variable gets are like "tasmax_p98".

    Returns
    -------
    Dataset
        One variable for each index, without the dimension of time.

    Examples
    --------
    >>> from skmsbtm.metrics import climate_statistics
    >>> import xarray as xr
    >>> time = xr.date_range("2001", "2002-12-31")
    >>> rain = xr.DataArray(8.0 * (time.day == 1), {"time": time}, name="pr")
    >>> found = climate_statistics(rain.assign_attrs(units="mm/day"))
    >>> float(found.Rx1day), float(found.CDD)
    (8.0, 30.0)
    """
    if not is_labelled(fields):
        raise ValueError("climate_statistics needs a DataArray or a Dataset, with dates.")
    several, results = is_dataset(fields), {}
    for name, array in (
        {n: fields[n] for n in data_names(fields)} if several else {fields.name: fields}
    ).items():
        if (time := time_dim(array, array.dims)) is None:
            continue
        array = array.transpose(time, ...)
        like = array.isel({time: 0}, drop=True)
        kept, dates = Sequences(len(array), 1, like.size, float), Dates.of(array, time)
        for steps in parts_of(len(array), like.size):
            kept.write(steps, array.variable[steps].values.reshape(-1, like.size))
        tiles = [indices(tile, dates, str(name), array.attrs) for tile in kept]
        for key, (_, units) in tiles[0].items():
            values = np.hstack([tile[key].values for tile in tiles]).reshape(like.shape)
            title = f"{name}_{key}" if several and (key in GENERAL or key in results) else key
            results[title] = like.copy(data=values).drop_attrs(deep=False).assign_attrs(units=units)
    if not results:
        raise ValueError("climate_statistics needs a dimension of dates, and found none.")
    return require("xarray", "climate").Dataset(results)


def cross_validate(
    downscaler: BaseEstimator,
    X: Fields,
    y: Fields,
    cv: Any = 5,
    *,
    n_samples: int = 20,
    random_state: Seed = 0,
    groups: ArrayLike | None = None,
) -> Dataset:
    """Score a `Downscaler` on steps of `y` that are held out in turn, for each target.

    `X` stays whole, so that no field is cut off from its neighbours in time. For scikit-learn's
    own functions, see `model_selection.by_step`.

    Parameters
    ----------
    downscaler : Downscaler, or a Pipeline that ends in one
        It is cloned.
    X, y : Dataset or DataArray
    cv : int, splitter or iterable of (train, test), default=5
        A number of contiguous blocks, or anything that scikit-learn takes as `cv`. It splits the
        steps that both sides have, in the order of time, or else the first dimension of fields.
    n_samples : int, default=20
    random_state : int, Generator, RandomState or None, default=0
    groups : array-like of shape (n_steps,), default=None
        For a splitter that needs them, such as each step's year for `LeaveOneGroupOut`.

    Returns
    -------
    Dataset
        "crps", "rmse" and "spread_skill_ratio", each by "fold" and "target".

    Examples
    --------
    >>> from skmsbtm.metrics import cross_validate
    >>> from skmsbtm import Downscaler
    >>> from skmsbtm.datasets import make_weather
    >>> fine = make_weather(30, fine_shape=(4, 4), random_state=0)[1].tasmax
    >>> coarse = fine.coarsen(lat=2, lon=2).mean()
    >>> cross_validate(Downscaler(), coarse, fine, cv=2, n_samples=4).crps.shape
    (2, 1)
    """
    scorer = cast(Scorer, make_scorer(crps, n_samples=n_samples, random_state=random_state))
    X, y, (_, dim), _ = paired = paired_steps(X, y)
    if hasattr(X, "data_vars"):  # scikit-learn's own transformers fail on a bare Dataset.
        from ._data.views import as_views

        X = as_views(*paired)[0]
    steps, table = np.arange(y.sizes[dim]), []
    if not (hasattr(cv, "get_n_splits") or np.iterable(cv)) or isinstance(cv, str):
        check_integer("cv", cv, 2)
        if len(steps) < max(int(cv), 4):
            raise ValueError(f"{len(steps)} paired steps are too few for {cv} blocks.")
    for train, test in check_cv(cv).split(steps, steps, groups):
        model = clone(downscaler).fit(X, y.isel({dim: train}))
        table.append(
            [_summary(*both) for both in scorer.drawn(model, X, y.isel({dim: test}), True)]
        )
    names, targets = ("crps", "rmse", "spread_skill_ratio"), list(field_variables(y, "fine"))
    scores = {name: (("fold", "target"), np.array(table)[..., i]) for i, name in enumerate(names)}
    return require("xarray", "climate").Dataset(scores, {"target": targets})


def _summary(truth: Array, draws: Array) -> list[float]:
    if np.isnan(truth).all():
        return [np.nan] * 3
    rmse = np.sqrt(np.nanmean((draws.mean(axis=1) - truth) ** 2))
    return [crps(truth, draws), rmse, spread_skill_ratio(truth, draws)]


def make_scorer(
    metric: Callable[[Array, Array], float], *, n_samples: int = 50, random_state: Seed = 0
) -> Callable[..., float]:
    """Turn a score of this module into a `scoring` argument for scikit-learn.

    The scorer draws the finest scale given the others, and returns minus the score, so that higher
    is better. With several targets it is their mean. Draws are taken back through the transformers
    of a `Pipeline` or a `TransformedTargetRegressor`, so the score is in the data's units.

    Parameters
    ----------
    metric : callable
        It takes the truth and the draws, and lower is better.
    n_samples : int, default=50
    random_state : int, Generator, RandomState or None, default=0

    Returns
    -------
    callable

    Examples
    --------
    >>> from skmsbtm.metrics import crps, make_scorer
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skmsbtm import Downscaler
    >>> scorer = make_scorer(crps, n_samples=10)
    >>> search = GridSearchCV(Downscaler(), {"lags": [(0,), (-1, 0, 1)]}, scoring=scorer)
    """
    if not callable(metric) or metric in (spread_skill_ratio, rank_histogram, perkins_skill_score):
        raise ValueError("metric must be a function for which lower is better, such as crps.")
    if metric is log_spectral_distance:
        raise ValueError("A scorer sees cells without their grid. Use variogram_score for texture.")
    check_integer("n_samples", n_samples, 2)
    return Scorer(metric, n_samples, as_seed(random_state))


#: Minus the CRPS, as a scorer.
crps_scorer = make_scorer(crps)
#: Minus the energy score, as a scorer.
energy_scorer = make_scorer(energy_score)
#: Minus the variogram score, as a scorer.
variogram_scorer = make_scorer(variogram_score)
