"""Whether a variable's values are of the size that it had before, whatever its units claim.

Weather and a climate model's biases must pass: a dry month, a storm, or five times too much snow.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._adjustment.adjustment import Climate
from .._adjustment.distribution import Record
from .._cf.values.units import canonical, ratio
from .._model.batch import month_of
from .._utils.notes import note
from .._utils.typing import Array
from .._utils.validation import warn

_LONG = 20  # days. Fewer may be one spell of weather.
_FACTOR = 6.0  # Less may be bias, and geopotential for its height is 9.8.
_AMOUNT_FACTOR = 15.0  # for rain and the like, whose smallest slip is an hour for a day
_KELVIN = 25.0  # No climate model is so much too warm or too cold.
_CAUSES = (
    "Check the values against their units attribute. Usual slips are metres for millimetres, a "
    "fraction for per cent, hPa for Pa, and geopotential for its height."
)


def check_magnitude(
    values: Array,
    usual: Sequence[float],
    units: str,
    role: str,
    verified: bool,
    climate: Climate | None = None,
    times: Array | None = None,
) -> None:
    """Refuse fields that betray other units, or warn if their units attribute is `verified`.

    `usual` is the mean and deviation to expect. The `climate` and the `times` tell a dry season.
    """
    (mean, std), finite = usual, values[np.isfinite(values)]
    if not (len(finite) and std):
        return
    # Rain in kg m-2 s-1 for mm a day is no further off than a dry day, but never so small.
    tiny = not verified and 0 < np.abs(finite).max() < 2e-4 * std
    if tiny or abs(finite.mean() - mean) > 15 * std:
        message = (
            f"The {role} values average {finite.mean():.4g}, against {mean:.4g} ± {std:.2g} at fit "
            "time. Check that they are in the same units."
        )
        temperature = canonical(units) in map(canonical, ("K", "degC"))
        if temperature and abs(abs(finite.mean() - mean) - 273) < 40:
            raise ValueError(f"{message} One is in kelvin and the other is not.")
        if not verified:
            raise ValueError(f"{message} If so, give both the same units attribute.")
    if ratio(units, "K") is not None or not finite.any():  # A temperature's zero is arbitrary.
        return
    days = len(values)
    if times is not None and times.any():
        days = len(np.unique(np.floor(365 * times)))
    lasting = days >= _LONG and _is_in_season(mean, climate, times)
    if _is_rescaled(finite, mean, std, lasting, canonical(units) == canonical("%")):
        factor = np.sqrt(np.mean(finite**2)) / np.hypot(mean, std)
        size = _times(10.0 ** np.round(np.log10(factor)))
        note(
            f"In {{count}} [field|fields], the {role} values are far outside their usual size: of "
            f"the order of {size}. {_CAUSES}",
            len(values),
        )


def _is_rescaled(values: Array, mean: float, std: float, lasting: bool, per_cent: bool) -> bool:
    """Tell values in other units from weather. Most quantities need a `lasting` record for that."""
    largest, level = np.abs(values).max(), np.sqrt(np.mean(values**2))
    factor = level / np.hypot(mean, std)
    if mean > 2 * std:  # Pressure or humidity is never next to none, nor many times its mean.
        small = largest < mean / (_FACTOR if mean > 10 * std or lasting else 40)
        return bool(small or factor > _FACTOR)
    if not lasting:
        return bool(factor > 200)
    # A dry spell's few traces vary far more about their mean than scaled rain does.
    alike = abs(values.mean()) / level > 0.5 * abs(mean) / np.hypot(mean, std)
    return bool(factor > _AMOUNT_FACTOR or (factor < (0.02 if per_cent else 0.005) and alike))


def _is_in_season(mean: float, climate: Climate | None, times: Array | None) -> bool:
    """Tell whether these months usually have a fair part of the mean. Undated ones could be any."""
    if climate is None or not climate.is_monthly:
        return True
    normals = _normals(climate)
    dated = times is not None and times.any()
    normals = normals[month_of(times)] if times is not None and dated else normals
    normals = np.abs(normals[~np.isnan(normals)])
    return bool(len(normals)) and (normals.mean() if dated else normals.min()) >= 0.2 * abs(mean)


def _normals(climate: Climate) -> Array:
    """Return each month's mean over all cells, or NaN."""
    return np.ma.masked_invalid(climate.monthly(None)).mean(axis=1).filled(np.nan)


def _times(factor: float) -> str:
    """Write a factor in words."""
    rounded = float(f"{max(factor, 1 / factor):.2g}")
    return f"{rounded:,g} times too {'large' if factor > 1 else 'small'}"


def check_run(run: Record, usual: Sequence[float], climate: Climate, units: str, name: str) -> None:
    """Warn if a historical run, on a predictor's cells and in its units, is off by more than bias.

    The adjustment would hide that, or correct only a part of it.
    """
    normals = _normals(climate)[run.months]
    shared = ~np.isnan(normals)
    values, (mean, std) = run.values[shared], usual
    if not (finite := values[np.isfinite(values)]).any() or not std:
        return
    found, normal = finite.mean(), normals[shared].mean()
    if (kelvin := ratio(units, "K")) is not None:
        problem = "of another size" * bool(abs(found - normal) > max(_KELVIN / kelvin, 3 * std))
    else:
        if climate.support.is_bounded and mean > 0:
            # Near its bound, as in a dry season, a quantity's ratio says little.
            fair = len(values) >= _LONG and normal > 0.2 * mean and found > 0
            factor, limit = found / normal if fair else 1.0, _AMOUNT_FACTOR
        else:
            factor, limit = np.sqrt(np.mean(finite**2)) / np.hypot(mean, std), _FACTOR
        problem = f"about {_times(factor)}" * (not 1 / limit < factor < limit)
    if problem:
        warn(
            f"The historical run's {name!r} is {problem}: it averages {found:.3g}, against "
            f"{normal:.3g} {units or 'in the same units'} in the training record. {_CAUSES}"
        )
