"""What a prior must tell the kernels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._geometry.layout import Layout
from .._kernels.design import gather, pad_rows
from .._kernels.lanes import LANES
from .._typing import Array, Theta

Counts = tuple[int, int]  # neighbours in the same scale, and in the one before
Features = dict[str, Array | float]


class Design(NamedTuple):
    """The regression problems of a chunk of locations."""

    data: Array  # [block, column, field, lane]
    features: Array  # the logarithm of what e and σ² are powers of, padded to whole blocks
    first: Array  # where a location has no neighbour at all, so that K = 0
    factors: Array = np.empty((0, 0, 0, LANES))  # what whitened the data, if anything did
    limits: Array = np.empty((0, 0, LANES))  # where whitened inputs saturate


@dataclass
class Prior(ABC):
    """One scale's prior. Its e, σ² and relevances are all log-linear in θ."""

    layout: Layout
    values: Array  # the stacked training values, (locations, fields)
    caps: Counts
    intercept: bool
    exact: bool  # or the long-record path

    @abstractmethod
    def search_space(self) -> dict[str, tuple[float, float, float]]:
        """Return each parameter's start, lower bound and upper bound."""

    @abstractmethod
    def counts(self, theta: Theta) -> Counts:
        """Return the numbers of neighbours that θ keeps."""

    @abstractmethod
    def relevance_features(self, counts: Counts) -> list[Features]:
        """Return ∂ log relevance / ∂θ for the linear term, then for the nonlinear one.

        If θ has a range `gamma`, there is one entry, which serves both.
        """

    @abstractmethod
    def shape(self, theta: Theta) -> tuple[float, Features]:
        """Return α and its derivatives."""

    @abstractmethod
    def design(self, index: Array) -> Design:
        """Prepare the regressions of the rows of an index from `Layout.index`."""

    @property
    def unit(self) -> float:
        """The logarithm of the typical squared value, which e and σ² scale with."""
        return 0.0

    @property
    def pivot(self) -> float:
        """The typical entry of `Design.features`."""
        return 0.0

    def log_stretch(self, design: Design) -> Array:
        """Return the logarithm of what each location's value was divided by."""
        return np.zeros(len(design.features))

    def _gather(self, index: Array) -> tuple[Array, Array]:
        """Pad an index to whole blocks, and return it with the training values that it names."""
        index = pad_rows(index)
        return index, gather(self.values, index)
