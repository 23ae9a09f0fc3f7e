"""The weather in a record: its departures from the seasonal cycle."""

import numpy as np

from .._utils.typing import Array
from .._utils.validation import warn


def anomalies(values: Array, season: Array) -> Array:
    """Return each column less its mean and its seasonal cycle, with 0 in its gaps."""
    seen, basis = ~np.isnan(values), np.column_stack([np.ones(len(values)), season])
    values = np.where(seen, values - np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1), 0)
    return seen * (values - basis @ np.linalg.lstsq(basis, values, rcond=1e-3)[0])


def redundancy(errors: Array) -> float:
    """Return how many of some (fields, cells) say as much of their size as one independent value.

    In time, AR(1) series with the correlation ρ give the factor (1 + ρ²)/(1 − ρ²). In space it is
    the sum of a cell's squared correlations, less what chance would give.
    """
    seen = ~np.isnan(errors)
    errors = np.nan_to_num(errors - np.nansum(errors, axis=0) / np.maximum(seen.sum(axis=0), 1))
    errors /= np.linalg.norm(errors, axis=0) + 1e-300
    persistence = min(np.mean((errors[1:] * errors[:-1]).sum(axis=0)) ** 2, 0.99)
    width = errors.shape[1]
    shared = ((errors.T @ errors) ** 2).sum() / width - (width - 1) / len(errors)
    return float((1 + persistence) / (1 - persistence) * max(shared, 1))


def warn_if_unrelated(explained: float) -> None:
    """Guard against training on a free-running model, given the explained share of anomalies."""
    if explained < 0.03:
        warn(
            "The coarse side explains next to nothing of the fine side's anomalies, so the two may "
            "not share their weather. A free-running climate model does not: use fit_unpaired "
            "(skmsbtm project, or fit --unpaired). Or fit on a reanalysis, and then use adapt "
            "(skmsbtm adapt) to take the model's runs."
        )
