"""What one target is learnt from."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from .._gaussian.support import Support
from .._geometry.neighbors import neighborhood
from .._model.batch import Tiles, TilesInMemory
from .._utils.parallel import chunks, spread_over
from .._utils.typing import Array
from .config import ChainConfig
from .mean.predictors import Table


@dataclass
class TrainingSet:
    """The standardised predictors, a target's values, and their places in space and time."""

    table: Table
    grids: list[Array]  # each predictor's points
    stds: list[Array]  # that standardised each predictor
    lags: Sequence[int]
    steps: Array
    series: Array
    days: float  # in a step; infinite without dates
    fine: Tiles
    points: Array  # of the target's cells
    support: Support
    config: ChainConfig = field(default_factory=ChainConfig)

    @cached_property
    def counts(self) -> Array:
        """Each cell's number of values."""
        parts = chunks(len(self.points), 256)
        return np.concatenate([(~np.isnan(self.fine.read(part))).sum(axis=0) for part in parts])

    @cached_property
    def neighborhood(self) -> sparse.csr_array:
        """The matrix that averages each cell's neighbours."""
        return neighborhood(self.points, self.counts, self.config.neighbors)

    def take(self, rows: Array, cells: Array | slice = np.s_[:]) -> Self:
        """Select fields, and cells."""
        return replace(
            self,
            table=self.table.take(rows),
            steps=self.steps[rows],
            series=self.series[rows],
            fine=TilesInMemory(self.fine.read(cells)[rows]),
            points=self.points[cells],
        )

    def without(self, rows: Array, cells: Array) -> Self:
        """Turn some values into gaps. The caller's own array stays as it is."""
        values = self.fine.read().copy()
        values[rows, cells] = np.nan
        return replace(self, fine=TilesInMemory(values))

    def spells(self) -> int:
        """Count the spells of a few days that have a field. Each has about one weather."""
        length = max(self.config.spell_days / self.days, 1)
        return len(np.unique(np.c_[self.series.astype(float), self.steps // length], axis=0))

    def folds(self) -> list[slice]:
        """Return the blocks that later links see held out: an eighth, and at most a year.

        With short blocks the slow part of the error is invisible, and monthly means come out
        far too certain.
        """
        n = len(self.steps)
        count = max(8, math.ceil(len(np.unique(self.steps)) * min(self.days, 30) / 366))
        edges = np.linspace(0, n, count + 1).round().astype(int)
        if self.support.is_amount:
            # A few storms can hold all that is known of rain, and no block may take most of them.
            roots = self.support.root(self.fine.read(spread_over(len(self.points), 64)))
            wetness = np.r_[0, np.cumsum(np.nansum(roots, axis=1))]
            if np.diff(wetness[edges]).max() > 2 * wetness[-1] / count:
                edges = np.r_[
                    edges, np.searchsorted(wetness, wetness[-1] * np.arange(count) / count)
                ]
        edges = np.unique(edges)
        return [slice(*pair) for pair in itertools.pairwise(edges.tolist())]

    def harmonics(self) -> Array:
        """Return which seasonal terms the record is long enough for, as ones and zeros.

        In a few months a wave of the year is only a trend, which would be extrapolated.
        """
        kept = np.ones(self.table.season.shape[1])
        if len(kept):
            years = (np.ptp(self.steps) + 1) * self.days / 365.25
            kept[:4] = np.repeat(years >= np.array(self.config.harmonic_years), 2)
        return kept
