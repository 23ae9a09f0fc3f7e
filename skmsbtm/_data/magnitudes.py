"""Whether a predictor's new values are of the size that it had at fit time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._cf.values.units import canonical
from .._utils.typing import Array


def check_magnitude(
    values: Array, usual: Sequence[float], units: str, role: str, verified: bool
) -> None:
    """Refuse values that are so far from the training ones that they betray other units."""
    (mean, std), finite = usual, values[np.isfinite(values)]
    if not (len(finite) and std):
        return
    # Rain in kg m-2 s-1 for mm a day is no further off than a dry day, but never so small.
    tiny = not verified and 0 < np.abs(finite).max() < 2e-4 * std
    if not (tiny or abs(finite.mean() - mean) > 15 * std):
        return
    message = (
        f"The {role} values average {finite.mean():.4g}, against {mean:.4g} ± {std:.2g} at fit "
        "time. Check that they are in the same units."
    )
    temperature = canonical(units) in map(canonical, ("K", "degC"))
    if temperature and abs(abs(finite.mean() - mean) - 273) < 40:
        raise ValueError(f"{message} One is in kelvin and the other is not.")
    if not verified:
        raise ValueError(f"{message} If so, give both the same units attribute.")
