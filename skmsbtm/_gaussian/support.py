"""The values that a quantity can take."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Self, TypeAlias

import numpy as np

from .._utils.notes import note
from .._utils.parts import Part, stored
from .._utils.typing import Array
from .._utils.validation import reject

Bounds: TypeAlias = Sequence[float | None]
NEGLIGIBLE = 1e-3  # Models write negative rain of up to this share of the largest value.
_OVERSHOOT = 0.1  # Beyond a stated bound, as in 101% humidity, this share of the range is ordinary.


def is_bounds(setting: object) -> bool:
    """Tell a pair of bounds from a list of marginals."""
    items = list(setting) if isinstance(setting, list | tuple | np.ndarray) else []
    return len(items) == 2 and all(item is None or isinstance(item, Real) for item in items)


@dataclass
class Support(Part, name="support"):
    """An interval, whose finite ends may be point masses."""

    low: float = stored("float", -np.inf)
    high: float = stored("float", np.inf)
    strict: bool = stored("bool", False)  # whether all but negligible overshoots are refused

    @classmethod
    def of(cls, marginal: str | Bounds) -> Self:
        """Read one marginal."""
        if isinstance(marginal, str) and marginal in ("continuous", "nonnegative"):
            return cls() if marginal == "continuous" else cls(0.0, np.inf, True)
        if is_bounds(marginal):
            low = -np.inf if marginal[0] is None else float(marginal[0])
            high = np.inf if marginal[1] is None else float(marginal[1])
            if low < high:
                return cls(low, high)
        raise ValueError(
            "marginal must be one of 'continuous', 'nonnegative', or a lower and a greater upper "
            f"bound such as (0, 100); got {marginal!r}."
        )

    @property
    def is_bounded(self) -> bool:
        """Whether it has any finite end."""
        return bool(np.isfinite([self.low, self.high]).any())

    def outside(self, values: Array, largest: float = 0.0) -> Array:
        """Mask the values that lie truly beyond a bound. The `largest` seen before sets a scale."""
        size = self.high - self.low
        if np.isinf(size):
            end = self.low if np.isfinite(self.low) else self.high
            if self.is_amount:
                extent = np.fmax.reduce(values, None) - end
            else:
                extent = end - np.fmin.reduce(values, None)
            size = max(largest, extent, 0) / 2
        slack = 2 * NEGLIGIBLE * size if self.strict else _OVERSHOOT * size
        return (values < self.low - slack) | (values > self.high + slack)

    def check(self, values: Array, where: str, largest: float | None = None) -> None:
        """Refuse (fields, cells) beyond the bounds. After the fit, most supports only warn."""
        if not (self.is_bounded and (bad := self.outside(values, largest or 0.0)).any()):
            return
        if self.strict:
            remedy = "Mask fill values, or use marginal='continuous' for it."
            what = f"negative values {where}, which has marginal='nonnegative'"
            reject(bad, what, remedy, "The input")
        if largest is None:
            remedy = (
                "Mask them, or give each side its own, as in marginal=['continuous', (0, 100)]."
            )
            reject(bad, f"values {where} that are not {self}", remedy, "The input")
        note(
            f"{{count}} [field has|fields have] values {where} that are not {self}. They count "
            "as at the bound.",
            bad.any(axis=1).sum(),
        )

    @property
    def is_amount(self) -> bool:
        """Whether it is bounded below alone, like rainfall."""
        return bool(np.isfinite(self.low) and np.isinf(self.high))

    def __str__(self) -> str:
        if self.is_amount:
            return "nonnegative" if self.low == 0 else f"at least {self.low:g}"
        return "continuous" if not self.is_bounded else f"from {self.low:g} to {self.high:g}"

    def root(self, values: Array) -> Array:
        """Return values on the scale on which they are guessed: for amounts, the square root."""
        values = np.clip(values, self.low, self.high, dtype=np.float64)
        return np.sqrt(values - self.low) if self.is_amount else values

    def log_slope(self, root: Array) -> Array | float:
        """Return log(d root / d value), where the value is not at a bound."""
        return -np.log(2 * np.where(root > 0, root, 1)) if self.is_amount else 0.0

    def values(self, root: Array) -> Array:
        """Invert `root`. All that lies beyond a bound is that bound."""
        if self.is_amount:
            values = np.maximum(root, 0.0)
            values *= values
            values += self.low
            return values
        return np.clip(root, self.low, self.high)

    def censored(self, values: Array) -> Array:
        """Return −1 at the lower bound, +1 at the upper one, and otherwise 0."""
        return (values >= self.high).astype(np.int8) - (values <= self.low)
