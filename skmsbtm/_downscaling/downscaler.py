"""The regressor that takes coarse and fine fields as two arguments, labelled or not."""

import copy
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils import Tags

from .._cf.time.time_axes import END, START
from .._cf.variables import is_labelled
from .._data.reader import Reader
from .._data.selection import is_selection
from .._estimator.base import MultiScaleEstimator, seed_of
from .._model.requests import Mean, Quantiles, Sample
from .._transport.estimator import MultiScaleTransportMap
from .._utils.fitted import Fitted, assignable, set_state, state_of
from .._utils.typing import Fields, Seed
from .._utils.validation import check_integer, warn
from .batches import downscale
from .downscaling import Downscaling
from .fitting import adapted, copied, fit_checked
from .giving import GivenError, check_units, offer_of
from .inputs import checked
from .marginals import Marginal
from .transferring import transferred


class Downscaler(Fitted[Downscaling], MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Learn how fine fields go with coarse ones, and draw fine fields for new coarse ones.

    A field is one variable at all locations, at one time. Many fine fields are possible under the
    same coarse one, so `sample` draws an ensemble of them, and `predict` gives their mean.

    Give xarray's Datasets or DataArrays, on any grid or at stations, or give matrices. Each coarse
    variable is a predictor, as is each of its levels, and each fine variable is a target. The two
    sides are paired by their dates, and by the labels of any other dimension that is not spatial.
    A DataFrame's index of dates counts as dates. Results have the type of the fine side, and are
    lazy if the coarse side is chunked with Dask.

    There are two models inside. *The map*, `MultiScaleTransportMap`, learns spatial patterns from
    as few as five fields, and knows nothing of time. *The chain* is for long records, such as daily
    ones. It first makes a guess by regression on the predictors and the season. It then models what
    the guess misses: its distribution in each cell, its pattern in space, which is the map's job,
    and its persistence from day to day.

    For scikit-learn's searches on Datasets, see `model_selection.by_step`.

    Parameters
    ----------
    estimator : estimator of this package, default=None
        The model of spatial patterns. `None` is the map with its defaults, on all cores. Plain
        arrays have no coordinates, so with them it must hold the locations. The chain fits one
        copy for each target.
    marginal : "auto", None, str, pair of bounds, list or dict, default="auto"
        The values that a variable can take: "continuous" for any, "nonnegative" for rain and other
        amounts, or bounds such as (0, 100). Give one for all, a list of one for each side, or a
        dict by variable. With several predictors, a single bounded one is for the targets alone.

        "auto" recognises rainfall and the usual bounded quantities by their CF name or units. It
        also bounds by zero any other target that was never negative, is often near zero, and is
        not evidently signed. For plain arrays it only warns of that. `None` leaves the estimator's
        setting alone.
    guess : "auto", bool or regressor, default="auto"
        `True` takes the chain, and `False` the map alone. "auto" takes the chain if either side is
        a Dataset, unless there are one predictor, one target and fewer than 100 fields, and no
        `lags` are given. A scikit-learn regressor makes the chain's guess in place of the built-in
        regression. Its columns are the standardised predictors, their lags and the season.
    lags : "auto" or sequence of int, default="auto"
        The time steps of the predictors that the chain sees: with daily data, 0 is the same day and
        -1 the day before. Neighbouring days help because an observer's day is seldom the model's.
        "auto" is (-1, 0, 1) for daily or finer data that has those neighbours, and otherwise (0,).
    n_jobs : int, default=None
        The number of threads, with -1 for all cores. No result depends on it.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the fit, which uses it to fill gaps and dry values, and any `sample` without a seed.
    verbose : int, default=0
        Whether to show progress bars, and print `skill_`. This and the two before overrule the
        estimator's setting, unless they are at their default.
    conserve : bool, default=False
        Whether each draw's mean over a coarse cell must equal the predictor of the same quantity.
        Use it if the coarse fields are averages of the fine ones. The grids need not nest. With it,
        ``guess="auto"`` always takes the chain. `log_density` ignores it.

    Attributes
    ----------
    importances_ : DataArray or ndarray of shape (n_targets, n_predictors, n_lags)
        With the chain only. How much the guess relies on each predictor and lag, as a share. It is
        measured by swapping in another field's values for one of them at a time. Predictors that
        say the same split their share.
    skill_ : dict
        With the chain only. Each target's scores on stretches of the record that were held out of
        the fit. "crps" is the continuous ranked probability score, an ensemble's error in the
        target's units, and "ridge_crps" is that of a linear regression, to compare with. "spread"
        is the draws' standard deviation over the error of their mean, and should be near 1. A
        target that never varies has none.

        After `transfer`, any model has its scores at left-out stations instead, given the others'
        readings. The baseline is then "inverse_distance_crps".
    n_features_in_ : int
        The number of coarse columns.
    feature_names_in_ : ndarray
        Only after a fit on a DataFrame with string column names.

    Examples
    --------
    >>> from skmsbtm import Downscaler
    >>> from skmsbtm.datasets import make_weather
    >>> coarse, fine = make_weather(25, coarse_shape=(2, 2), fine_shape=(4, 4), random_state=0)
    >>> model = Downscaler().fit(coarse.tas[:20], fine.tasmax[:20])
    >>> draws = model.sample(coarse.tas[20:], 10, random_state=0)
    >>> dict(draws.sizes)
    {'time': 5, 'sample': 10, 'lat': 4, 'lon': 4}
    """

    # A subclass that was written before these existed may not set them.
    n_jobs: int | None = None
    random_state: Seed = None
    verbose: int = 0
    conserve: bool = False

    estimator_ = assignable(
        "estimator",
        """The fitted clone, whose columns are the cells with data, coarse ones first.

        With the chain, a dict of the fitted maps by target.
        """,
    )

    def __init__(
        self,
        estimator: MultiScaleEstimator | None = None,
        *,
        marginal: Marginal = "auto",
        guess: str | bool | BaseEstimator = "auto",
        lags: str | Sequence[int] = "auto",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
        conserve: bool = False,
    ) -> None:
        self.estimator = estimator
        self.marginal = marginal
        self.guess = guess
        self.lags = lags
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.conserve = conserve

    def fit(self, X: Fields, y: Fields) -> Self:
        """Learn from coarse fields `X` and fine fields `y` of the same weather.

        The coarse side may be a reanalysis, a forecast, or the run that drove a regional model. A
        free-running climate model has weather of its own, so use `fit_unpaired` for that.

        Parameters
        ----------
        X : Dataset, DataArray, or array-like of shape (n_fields, N_coarse)
        y : Dataset, DataArray, or array-like of shape (n_fields, N_fine)

        Returns
        -------
        self
            If the fit fails or is interrupted, the estimator stays as it was.
        """
        return fit_checked(self, X, y)

    def fit_unpaired(
        self, historical: Fields, observations: Fields, *, match: Mapping[str, str] | None = None
    ) -> Self:
        """Learn from observations and a climate model alone. The result takes the model's runs.

        The two share no weather, so the fit is from the observations' own means over the model's
        cells. The model's bias against those means is removed by quantile mapping, for each cell
        and season. Every draw then averages to the corrected coarse field. To keep a scenario's
        change, go on with `adapt`.

        Parameters
        ----------
        historical : Dataset or DataArray
            The model's run for about the years of the observations, on a grid that covers them.
        observations : Dataset or DataArray
            On a grid or at stations. The targets are the variables that the run has too.
        match : dict, default=None
            For targets that cannot be found, the model's variable, as in ``{"rain": "pr"}``.

        Returns
        -------
        self
            If the fit fails or is interrupted, the estimator stays as it was.
        """
        return fit_checked(self, None, observations, [historical], match)

    def predict(self, X: Fields, *, given: Fields = None, given_error: GivenError = None) -> Fields:
        """Return the mean of the fine fields that could go with each coarse one.

        It is the best single estimate, but smoother than any real field. For extremes, spells or an
        impact model, use `sample`.

        Parameters
        ----------
        X : Dataset, DataArray, or array-like of shape (n_fields, N_coarse)
        given, given_error : default=None
            Known fine values and their error, as for `sample`.

        Returns
        -------
        Dataset or DataArray on the fine grid, or ndarray of shape (n_fields, N_fine)
        """
        return downscale(*opened(self, X, given=given, error=given_error), Mean())

    def predict_quantiles(
        self,
        X: Fields,
        quantiles: ArrayLike,
        *,
        given: Fields = None,
        given_error: GivenError = None,
    ) -> Fields:
        """Return the quantiles of each cell's fine value, given the coarse fields.

        The chain computes them without drawing, and keeps known orders such as tasmin <= tasmax.
        The map alone, its competitors, and any model that conserves or follows a scenario take them
        from 999 draws with a fixed seed. That costs as much as those draws, rounds each level to a
        thousandth, and misses it by a standard error of 0.016 at the median and 0.007 at 0.05 or
        0.95. Either way, no result depends on chunks or threads.

        A field of quantiles is no possible weather. For sums over cells or days, use `sample`.

        Parameters
        ----------
        X : Dataset, DataArray, or array-like of shape (n_fields, N_coarse)
        quantiles : float or array-like of shape (n_quantiles,)
            Distinct probabilities, strictly between 0 and 1, in any order.
        given, given_error : default=None
            Known fine values and their error, as for `sample`. The chain then takes each normal
            score to have the mean and the deviation of 256 fixed draws.

        Returns
        -------
        Dataset, DataArray, or ndarray of shape (n_fields, n_quantiles, N_fine)
            The dimension "quantile" comes after those of the fields, and before the grid's. A
            single float gives no such dimension, and so the shape that `predict` has.
        """
        request = Quantiles.of(quantiles, "quantiles")
        return downscale(*opened(self, X, given=given, error=given_error), request)

    def sample(
        self,
        X: Fields,
        n_samples: int = 1,
        random_state: Seed = None,
        *,
        given: Fields = None,
        given_error: GivenError = None,
    ) -> Fields:
        """Draw an ensemble of fine fields for each coarse one.

        Parameters
        ----------
        X : Dataset, DataArray, or array-like of shape (n_fields, N_coarse)
        n_samples : int, default=1
            The number of members.
        random_state : int, Generator, RandomState or None
            A labelled field's draws depend on this and on its own labels and values alone, and in
            the chain on the coarse values of its neighbours in time.
        given : Dataset, DataArray, or array-like of shape (n_fields, N_fine), default=None
            Fine values that are known, in the form of `y`, with NaN where they are not. The draws
            are conditional on them. Labelled ones may cover any of the targets, dates and cells, in
            any units. On a grid, stations count for the cell that they lie in. In the chain, they
            also inform the other targets and the neighbouring steps of `X`.
        given_error : float or dict, default=None
            The standard deviation of the given values' errors, in their units: one for all
            targets, or a dict by target. Values without an error come back exactly.

        Returns
        -------
        Dataset, DataArray, or ndarray of shape (n_fields, n_samples, N_fine)
            The dimension "sample" comes after those of the fields, and before the grid's.
        """
        state, reader = opened(self, X, given=given, error=given_error)
        check_integer("n_samples", n_samples, 1)
        random_state = self.random_state if random_state is None else random_state
        seed = seed_of(state.model.estimators()[0], random_state)
        return downscale(state, reader, Sample(n_samples, seed))

    def adapt(
        self, historical: Fields, *, match: Mapping[str, str] | None = None, scenario: Fields = None
    ) -> Self:
        """Return a new Downscaler that takes a climate model's runs. This one stays as it is.

        A free-running model shares no weather with the observations, so it cannot be trained on.
        Instead its variables are converted, interpolated to the predictors' cells, and given the
        monthly climate of the coarse training record. Every run gets the same adjustment.

        Parameters
        ----------
        historical : Dataset or DataArray
            The model's run for the years of the training record, on any grid that covers it.
        match : dict, default=None
            For predictors or targets that cannot be found, the model's variable and any level in
            hPa, as in ``{"ta850": "ta:850"}``.
        scenario : Dataset or DataArray, default=None
            A later run, whose change the draws are to keep. Both runs must then hold the model's
            own versions of the targets, too. The predictors are detrended, and the draws' means
            over the model's cells get the change that the model has at each quantile, in each
            season and in moving windows of 30 years. The result takes both runs, and refuses other
            years.
        """
        if not _state_for(self, historical).schema.is_labelled:
            raise ValueError("adapt needs a Downscaler that was fitted on DataArrays or Datasets.")
        runs = [historical] if scenario is None else [historical, scenario]
        if not all(map(is_labelled, runs)):
            raise ValueError("The scenario must be a DataArray or a Dataset.")
        runs = [checked(self, run, None, reset=False)[0] for run in runs]
        result, state = copy.copy(self), copied(self._state)
        set_state(result, adapted(state, runs, match or {}, *_running(self)))
        return result

    def transfer(self, places: Fields) -> Self:
        """Return a new Downscaler that draws at other places. This one stays as it is.

        Each drawn field is interpolated from the training locations by kriging, and gets a random
        error of the size that such interpolation has. The result's `skill_` says how well that does
        at training locations that were left out.

        Parameters
        ----------
        places : Dataset, DataArray or DataFrame
            A grid or stations, with coordinates, and with the static covariates that the training
            locations have too. Heights are found by their CF names, as a variable or a coordinate,
            and are converted from their units. With no covariate, position alone counts.
        """
        state = state_of(self).running(*_running(self))
        if not state.schema.is_labelled:
            raise ValueError(
                "transfer needs a Downscaler that was fitted on DataArrays or Datasets."
            )
        result = copy.copy(self)
        set_state(result, transferred(copied(state), places))
        return result

    def score(self, X: Fields, y: Fields, sample_weight: ArrayLike | None = None) -> float:
        """Return R² of the conditional mean: each cell's, over its observed values, averaged.

        Parameters
        ----------
        X, y : Datasets, DataArrays or arrays, as for `fit`
        sample_weight : array-like of shape (n_fields,), default=None
        """
        state, reader = opened(self, X, y, lenient=is_selection(X))
        y = np.hstack((batch := reader.batch()).fine)
        error = np.hstack(state.run(batch, Mean())) - y
        seen = ~np.isnan(error)
        cells = seen.sum(axis=0) > 1
        if not cells.any():
            warn("R² needs at least two observed fields. Use log_density for one.")
            return np.nan
        weights = seen * np.reshape(1.0 if sample_weight is None else sample_weight, (-1, 1))
        weights, y, error = (np.nan_to_num(values[:, cells]) for values in (weights, y, error))
        total = (weights * (y - np.average(y, axis=0, weights=weights)) ** 2).sum(axis=0)
        left = (weights * error**2).sum(axis=0)
        return float(1 - np.divide(left, total, out=np.sign(left), where=total > 0).mean())

    def log_density(self, X: Fields, y: Fields) -> Fields:
        """Return the log density of each fine field given its coarse one, in the data's units.

        It says how likely the model finds what was observed, and higher is better.

        Parameters
        ----------
        X, y : Datasets, DataArrays or arrays, as for `fit`

        Returns
        -------
        DataArray over the paired fields, or ndarray of shape (n_fields,)
        """
        state, reader = opened(self, X, y)
        values = state.model.log_density(reader.batch())
        if reader.frame is None:
            return values
        frame = reader.frame.drop_vars([START, END], errors="ignore")
        return frame.copy(data=values.reshape(frame.shape)).rename("log_density")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.estimator is None or isinstance(
            self.estimator, MultiScaleTransportMap
        )
        return tags


def _state_for(downscaler: Downscaler, X: Fields) -> Downscaling:
    """Return the fitted state with the present settings. Refuse input unlike the fit's."""
    state = state_of(downscaler)
    if is_labelled(X) != state.schema.is_labelled:
        kind = "DataArrays or Datasets" if state.schema.is_labelled else "plain arrays"
        raise ValueError(f"This Downscaler was fitted on {kind}, and needs them here as well.")
    return state.running(*_running(downscaler))


def _running(downscaler: Downscaler) -> tuple[int | None, int]:
    """Return the `n_jobs` and the `verbose` that count."""
    inner = state_of(downscaler).model.estimators()[0]
    n_jobs = inner.n_jobs if downscaler.n_jobs is None else downscaler.n_jobs
    return n_jobs, downscaler.verbose or inner.verbose


def opened(
    downscaler: Downscaler,
    X: Fields,
    y: Fields = None,
    *,
    lenient: bool = False,
    given: Fields = None,
    error: GivenError = None,
) -> tuple[Downscaling, Reader]:
    """Return what runs a fitted `Downscaler`, and a reader of new fields."""
    state = _state_for(downscaler, X)
    sides, offer = checked(downscaler, X, y, reset=False), offer_of(state, given, error)
    reader = state.schema.open(*sides, lenient=lenient, given=offer)
    check_units(state, reader)
    return state, reader
