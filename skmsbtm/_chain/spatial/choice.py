"""Which fields a target's map learns from, and whether it is the linear one."""

import numpy as np
from scipy.spatial.distance import cdist

from ..._gaussian.roughness import Roughness
from ..._geometry.layout import sample_rows
from ..._transport.estimator import MultiScaleTransportMap, fit_to_scores, linear_setting
from ..._transport.linear import LinearScale
from ..._utils.parallel import Progress, spread_over
from ..._utils.typing import Array
from ..config import ChainConfig
from ..link import SpatialModel, Values
from .linear import LinearLink
from .transport import TransportLink

_KURTOSIS_VALUES = 2**20
_PROCESSES = (0.35, 0.5), (0.7, 0.2), (1.4, 0.1)  # each one's range, and its signal over its noise


def informative_fields(information: Array, n_cells: int, config: ChainConfig) -> Array:
    """Choose the fields to learn from, by the share of each that should escape censoring.

    On a dry day the completed scores are the sampler's own noise, and would make draws grainy.
    Choosing by the outcome would bias them, so the guess chooses.
    """
    n = len(information)
    enough = np.sort(information)[-min(max(n // 4, config.least_map_fields), n)]
    rows = np.flatnonzero(information >= min(enough, 0.9))
    most = int(np.clip(config.linear_values // n_cells, *config.linear_fields))
    return rows[spread_over(len(rows), most)]


def fit_spatial(
    estimator: MultiScaleTransportMap,
    scores: Values,
    order: Array,
    config: ChainConfig,
    progress: Progress,
) -> SpatialModel:
    """Fit an estimator that has its locations, with its cells in the given order."""
    most = int(np.clip(config.map_values // len(order), *config.map_fields))
    linear = linear_setting(estimator)
    if linear or (linear is None and estimator.prior != "zero"):
        scale, values = fit_to_scores(estimator, *scores, order, progress)
        if linear or not is_nonlinear(scale, values, most, config):
            kurtosis = _kurtosis(scale, values, scores, order)
            return LinearLink(estimator.set_params(linear=True), kurtosis=kurtosis)
        del scale, values
    few = spread_over(len(scores.values), most)
    scores = Values(scores.values[few].astype(float), scores.censored[few])
    return TransportLink.fit(estimator, scores, order, config, progress)


def _kurtosis(scale: LinearScale, values: Array, scores: Values, order: Array) -> float:
    """Measure `Roughness` in some of the completed, ordered `values`."""
    fields = spread_over(values.shape[1], max(_KURTOSIS_VALUES // len(order), 8))
    rows = spread_over(len(scores.values), values.shape[1])[fields]
    seen = np.isfinite(scores.values[rows]) & (scores.censored[rows] == 0)
    seen &= np.fmax.reduce(scores.values[rows]) > np.fmin.reduce(scores.values[rows])
    return Roughness(scale.factor.matrix).kurtosis(values[:, fields], seen.T[order])


def is_nonlinear(scale: LinearScale, values: Array, most: int, config: ChainConfig) -> bool:
    """Tell whether the nearest neighbours foretell the linear map's residuals in held-out fields.

    A Gaussian process stands in for the nonlinear term, at a sample of the ordered `values`, and on
    the `most` fields that the nonlinear map would take. It is judged by squared errors, which
    heavy tails or a varying spread cannot lower.
    """
    rows = sample_rows(np.arange(1, len(values)), config.checked_rows)[0]
    fields = spread_over(values.shape[1], most)
    if len(fields) < config.least_map_fields or not len(rows):
        return False
    gains = np.array([_gains(scale, values, fields, row) for row in rows])
    best = gains[:, gains.mean(axis=(0, 2)).argmax()]
    noise = best.mean(axis=0).std() / np.sqrt(len(fields))
    return bool(best.mean() > max(config.nonlinear_gain, 3 * noise))


def _gains(scale: LinearScale, values: Array, fields: Array, row: int) -> list[Array]:
    """Return the share of a row's squared error that each process saves, in each field left out."""
    index = scale.index[row]
    near = values[np.ix_(index[index >= 0], fields)].astype(float)
    residuals = scale.weights[row, index >= 0] @ near
    residuals -= residuals.mean()
    residuals /= residuals.std() or 1
    distances, gains = cdist(*[near[:-1][:2].T] * 2, "sqeuclidean"), []
    for length, signal in _PROCESSES:
        covariance = signal * np.exp(-distances / (2 * length**2)) + np.eye(len(fields))
        inverse = np.linalg.inv(covariance)
        gains.append(residuals**2 - (inverse @ residuals / inverse.diagonal()) ** 2)
    return gains
