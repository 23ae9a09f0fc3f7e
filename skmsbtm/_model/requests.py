"""What can be asked for each field: its mean, draws or quantiles.

A request's `shape` is that of the axes which its result has between the fields and the cells.
"""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._utils.typing import Array
from .._utils.validation import as_float_array


@dataclass(frozen=True)
class Mean:
    """The conditional mean."""

    @property
    def shape(self) -> tuple[int, ...]:
        return ()


@dataclass(frozen=True)
class Sample:
    """Draws."""

    n_samples: int
    seed: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (int(self.n_samples),)


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Each cell's quantiles."""

    levels: Array  # A scalar gives the result no axis, as in NumPy.

    @classmethod
    def of(cls, quantiles: ArrayLike, name: str) -> Self:
        """Check a user's levels, which came as the argument `name`."""
        levels = as_float_array(quantiles, name).copy()  # A lazy result outlives the call.
        if levels.ndim > 1 or not levels.size:
            raise ValueError(
                f"{name} must be a number or a flat list of at least one; got {quantiles!r}."
            )
        if len(bad := levels[~((levels > 0) & (levels < 1))]):
            percent = bad[(bad > 1) & (bad < 100)]
            hint = f" For {percent[0]:g}%, write {percent[0] / 100:g}." if len(percent) else ""
            found = ", ".join(f"{level:g}" for level in bad[:5])
            raise ValueError(f"{name} must lie strictly between 0 and 1; got {found}.{hint}")
        distinct, counts = np.unique(levels, return_counts=True)
        if counts.max() > 1:
            raise ValueError(f"{name} must differ, but {distinct[counts.argmax()]:g} is repeated.")
        return cls(levels)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.levels.shape


Request: TypeAlias = Mean | Sample | Quantiles
