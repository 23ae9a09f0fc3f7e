"""From the user's training fields to each scale's complete, standardised values."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._gaussian.conservation import Conservation
from .._gaussian.imputation import complete
from .._gaussian.predictor import CensoredPredictor
from .._gaussian.standardization import Standardization
from .._gaussian.support import NEGLIGIBLE, Bounds, Support, is_bounds
from .._gaussian.warp import Warp
from .._geometry.aggregation import Operators, mismatch, operators
from .._geometry.layout import Layout
from .._utils.parallel import Progress
from .._utils.typing import Array
from .._utils.validation import warn
from .fitting import Settings

Marginals: TypeAlias = str | Bounds | Sequence[str | Bounds]
_LEAST_VALUES = 2
_MANY_ZEROS = 0.2


def marginals(setting: Marginals, n_scales: int) -> list[Support]:
    """Return each scale's support, from the estimator's parameter."""
    several = isinstance(setting, Sequence) and not (isinstance(setting, str) or is_bounds(setting))
    values: list[Any] = list(setting) if several else [setting] * n_scales
    if len(values) != n_scales:
        raise ValueError(f"marginal must be one value, or one for each of the {n_scales} scales.")
    return list(map(Support.of, values))


def learnable(fields: list[Array]) -> list[Array]:
    """Return each scale's columns that have enough values to learn from, and count the others."""
    columns = [np.flatnonzero((~np.isnan(scale)).sum(axis=0) >= _LEAST_VALUES) for scale in fields]
    for r, (kept, scale) in enumerate(zip(columns, fields, strict=True)):
        if not len(kept):
            raise ValueError(
                f"No location of scale {r + 1} has {_LEAST_VALUES} values that are not NaN or "
                "masked, so there is nothing to learn from. Check the mask and the period."
            )
        if len(kept) < scale.shape[1]:
            warn(
                f"{scale.shape[1] - len(kept):,} of the {scale.shape[1]:,} locations of scale "
                f"{r + 1} have fewer than {_LEAST_VALUES} values. They are masked: NaN in all "
                "output, and left out of scores."
            )
    return columns


def conservations(
    setting: Operators | None,
    locations: list[Array],
    metric: str,
    columns: list[Array],
    fields: list[Array],
) -> list[Conservation | None]:
    """Return each scale's constraint, if the training fields honour it."""
    if setting is None:
        return [None] * len(fields)
    matrices = operators(setting, locations, metric, columns)
    for r, matrix in enumerate(matrices):
        if broken := mismatch(matrix, fields[r], fields[r + 1], r + 1):
            raise ValueError(f"{broken} Check the weights and units, or drop aggregation.")
    return [None, *map(Conservation, matrices)]


def many_zeros(values: Array) -> float:
    """Return the share of zeros in (locations, fields) that look like rainfall, and otherwise 0."""
    largest = np.fmax.reduce(values, axis=1)
    share = (values == 0).sum(axis=1)[largest > 0].sum() / values.size
    return share if share > _MANY_ZEROS and np.nanmin(values) >= -NEGLIGIBLE * largest.max() else 0


def warn_of_zeros(values: Array, r: int) -> None:
    """Warn if the (locations, fields) of scale r look like rainfall."""
    if share := many_zeros(values):
        warn(
            f"{share:.0%} of the values of scale {r + 1} are exactly zero, as in "
            "rainfall, but it is fitted as continuous, so draws will be negative and never zero. "
            "Set marginal='nonnegative'."
        )


def standardize(
    settings: Settings,
    layouts: list[Layout],
    fields: list[Array],
    supports: list[Support],
    seed: int,
    progress: Progress,
) -> tuple[list[Standardization], list[Warp | None], list[CensoredPredictor | None], list[Array]]:
    """Return each scale's standardisation, warp, predictor and stacked values."""
    standardizations, warps, predictors, stacks = [], [], [], []
    before = np.empty((0, len(fields[0])))
    for r, (layout, scale, support) in enumerate(zip(layouts, fields, supports, strict=True)):
        values, warp = scale.T[layout.order], None
        censored, unit = support.censored(values), 1.0
        if support.is_bounded:
            support.check(scale, f"on scale {r + 1}")
            warp = Warp.fit(values, support)
            values = warp.latent(values)
            if len(warp.roots) == 2:  # Only the knots make latent values standard normal.
                unit = float(np.nanstd(values)) or 1e-6 * min(support.high - support.low, 1)
        else:
            warn_of_zeros(values, r)
        if censored.any() or np.isnan(values).any():
            n_jobs = settings.solver.n_jobs
            values = complete(layout, before, values, censored, unit, [seed, r], n_jobs, progress)
        mean, std = settings.standardize_in_place(values)
        standardizations.append(Standardization(layout.order, mean, std, scale.shape[1]))
        warps.append(warp)
        stacks.append(np.concatenate([before, values]))
        before, predictor = values, None
        mixed = censored.any() and not censored.all()
        if warp and mixed and settings.prior == "matern" and layout is not layouts[-1]:
            predictor = CensoredPredictor.fit(layout, values, warp, standardizations[-1])
            before = predictor.values
        predictors.append(predictor)
    return standardizations, warps, predictors, stacks
