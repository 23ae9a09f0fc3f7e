"""What a fitted estimator is: a joint distribution of fields on several scales."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._utils.fitted import State
from .._utils.parts import stored
from .._utils.random import Noise
from .._utils.typing import Array

# Moves a scale's draws to known values, given its number, those draws, and their centre.
Condition: TypeAlias = Callable[[int, Array, Array], Array]


@dataclass(kw_only=True)
class Distribution(State, ABC):
    """Its methods see clean float64 arrays of shape (fields, N_r), one for each scale."""

    sizes: list[int] = stored("list of int")
    n_iter: Array = stored("int[fits]")
    group: int = stored("int", 16)  # Draws of one field share a generator in groups of this many.
    converged: Sequence[bool] = ()

    @abstractmethod
    def draw(self, given: list[Array], noise: Noise, n_jobs: int) -> list[Array]:
        """Draw the scales that follow those `given`, which hold one row for each draw."""

    @abstractmethod
    def note_far(self, given: list[Array]) -> None:
        """Warn if the last of the `given` scales lies far outside the training fields."""

    def attributes(self) -> dict[str, Any]:
        return {"n_features_in_": sum(self.sizes), "n_iter_": self.n_iter}

    def split(self, values: Array) -> list[Array]:
        """Cut columns into as many scales as they cover."""
        stops = np.cumsum(self.sizes)
        return np.hsplit(values, stops[stops <= values.shape[1]])[:-1]


class Autoregressive(Distribution):
    """A distribution whose density is a product of one conditional for each scale."""

    @abstractmethod
    def log_conditionals(self, fields: list[Array], n_jobs: int | None) -> Array:
        """Return log p(y_r | y_<r), with shape (fields, scales)."""
