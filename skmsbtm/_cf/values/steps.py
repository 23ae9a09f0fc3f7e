"""Converting between rates and totals, where steps differ in length as months do."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._utils.typing import Array
from ..time.habits import units_over
from .units import Conversion, conversion, is_rain

Described = tuple[str, Mapping[str, Any]]  # a variable's name and attributes


class StepConversion(NamedTuple):
    """A conversion for the first step, and a further factor for each if they differ."""

    first: Conversion = Conversion()
    factors: Array | None = None

    @property
    def changes(self) -> bool:
        """Whether any value changes."""
        return self.first != Conversion() or self.factors is not None

    def take(self, steps: Array) -> StepConversion:
        """Select steps."""
        return self if self.factors is None else self._replace(factors=self.factors[steps])

    def __call__(self, values: Array) -> Array:
        """Convert (steps, …)."""
        if self.factors is None:
            return self.first(values)
        return self.first(values) * self.factors.reshape(-1, *[1] * (values.ndim - 1))


def step_conversion(
    old: Described, new: Described, seconds: Array | float
) -> StepConversion | None:
    """Return how to convert steps of so many `seconds`, if that is possible."""
    lengths, which = np.unique(seconds, return_inverse=True)
    rain, found = is_rain(new[0], dict(new[1])), []
    for length in lengths.tolist():
        units = (units_over(*side, length) for side in (old, new))
        if (each := conversion(*units, rain=rain, seconds=length)) is None:
            return None
        found.append(each)
    scales = np.array([each.scale for each in found])
    factors = scales[which] / scales[0] if np.ptp(scales) else None
    return StepConversion(found[0], factors)
