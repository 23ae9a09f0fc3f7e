"""What a fit remembers of its data, to read new data in the same way and to label the output."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._cf.time.clock import Clock, Dates, month_names
from .._cf.time.fields import positions
from .._model.batch import Batch
from .._model.requests import Request
from .._model.tiles import Tiles
from .._utils.parts import Part, stored
from .._utils.typing import Array, Fields
from .given import Offer
from .reader import Reader
from .rechunking import Staging
from .variable import Variable

_UNSEEN_GAP, _UNSEEN_DEPTH = 1 / 3, 1 / 12  # in years


@dataclass(kw_only=True)
class Schema(Part, ABC):
    """Both sides as they were at fit time. A predictor is one level of one variable."""

    predictors: list[Variable] = stored("list of variable")
    targets: list[Variable] = stored("list of variable")
    form: str = stored("text")  # of y: "vector", "matrix", "DataArray" or "Dataset"
    # Whether both sides make one field, as for the two-scale map. It knows no time, so its fields
    # are paired, ordered and given their noise by their labels.
    joint: bool = stored("bool")
    clock: Clock | None = stored("clock?")
    lags: Sequence[int] = stored("list of int", (0,))
    stride: int = stored("int", 1)  # the clock's steps between those of the coarse record
    unseen: Array | None = stored("float[gaps, 2]?", None)  # parts of the year far from training

    @classmethod
    @abstractmethod
    def fit(
        cls, X: Fields, y: Fields, lags: list[int] | None, joint: bool, staging: Staging
    ) -> tuple[Self, Batch, list[Tiles]]:
        """Describe and read the training fields, in the order of time. `None` chooses the lags.

        The targets' values come apart from the batch, as they may be kept on disk.
        """

    @abstractmethod
    def open(
        self, X: Fields, y: Fields = None, *, lenient: bool = False, given: Offer | None = None
    ) -> Reader:
        """Check new fields against the fit, and pair them with any fine ones.

        If `lenient`, seasons far from the training ones are not refused. What is `given`
        comes along with each batch.
        """

    @abstractmethod
    def output(self, reader: Reader, values: list[Array], request: Request) -> Fields:
        """Give the targets' values, on their grids, the type that y had."""

    @property
    def is_labelled(self) -> bool:
        """Whether it takes xarray's objects."""
        return self.form in ("DataArray", "Dataset")

    @property
    def days(self) -> float:
        """The length of a step, which is infinite without dates."""
        return np.inf if self.clock is None else self.clock.days

    def set_lags(self, lags: list[int] | None, dates: Dates | None) -> None:
        """Settle the lags, given the dates of the coarse record's steps."""
        steps = self.clock.steps(dates) if self.clock and dates else np.arange(2)
        self.stride = int(np.gcd.reduce(np.diff(steps))) or 1
        close = np.isin(steps + self.stride, steps).mean() >= 0.5
        self.lags = lags or ([-1, 0, 1] if self.stride * self.days <= 1 and close else [0])

    def set_seasons(self, dates: Dates | None) -> None:
        """Find the inner parts of the long stretches of the year that have no training field."""
        if self.clock and dates and self.clock.months < 12:
            starts = np.unique(self.clock.phase(dates))
            gaps = np.column_stack([starts, np.r_[starts[1:], starts[0] + 1]])
            self.unseen = gaps[np.diff(gaps)[:, 0] >= _UNSEEN_GAP] + [_UNSEEN_DEPTH, -_UNSEEN_DEPTH]

    def out_of_season(self, dates: Dates | None) -> tuple[Array, str]:
        """Return the dates that lie far from the seasons of the fit, and a sentence on them."""
        if self.clock is None or self.unseen is None or dates is None:
            return np.empty(0, int), ""
        since = (self.clock.phase(dates)[:, None] - self.unseen[:, 0]) % 1
        far = np.flatnonzero((since < np.diff(self.unseen)[:, 0]).any(axis=1))
        months = month_names(dates.months[far])
        problem = f"{len(far):,} steps lie in {months}, far from the seasons of the fit."
        return far, problem if len(far) else ""

    def timeline(self, n: int, dates: Dates | None) -> Batch:
        """Return the lags and seasons of n steps. Without dates, they follow one another."""
        rows = np.arange(n)
        if self.clock is None or dates is None:
            return Batch.of_rows([rows], self.lags)
        steps = self.clock.steps(dates)
        lagged = positions(steps, steps[:, None] + self.stride * np.array(self.lags))
        series = np.zeros(n, np.uint64)
        return Batch(
            [], dates.times(self.clock), rows, lagged, self.clock.season(dates), steps, series
        )
