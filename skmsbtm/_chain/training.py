"""What one target is learnt from."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from .._gaussian.support import Support
from .._geometry.neighbors import neighborhood
from .._model.disk import Scratch
from .._model.tiles import ALL, Index, Store, Tiles, TilesInMemory
from .._utils.cluster import Team
from .._utils.parallel import Progress, chunks, spread_over
from .._utils.typing import Array
from .config import ChainConfig
from .mean.predictors import Table

R = TypeVar("R")


@dataclass
class TrainingSet:
    """The standardised predictors, a target's values, their places in space and time.

    It also says where the work is done. A copy on a cluster's worker works on that worker alone.
    """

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
    team: Team = field(default_factory=partial(Team, 1, remote=False))
    scratch: Scratch = field(default_factory=Scratch)
    progress: Progress = field(default_factory=Progress)  # in cells that a pass has finished

    @property
    def counts(self) -> Array:
        """Each cell's number of values."""
        return self.fine.summary.counts

    @cached_property
    def neighborhood(self) -> sparse.csr_array:
        """The matrix that averages each cell's neighbours."""
        return neighborhood(self.points, self.counts, self.config.neighbors)

    @cached_property
    def tiles(self) -> list[Array]:
        """Compact sets of cells, each small enough to work on in all fields."""
        order, size = cKDTree(self.points).indices, self.config.tile_values // len(self.steps)
        return [np.sort(order[part]) for part in chunks(len(order), min(max(size, 16), 4096))]

    @cached_property
    def seasonal_table(self) -> Table:
        """The table, without the harmonics that the record is too short for."""
        return self.table.with_harmonics(self.harmonics())

    def each(
        self, function: Callable[[Array], R], tiles: list[Array] | None = None
    ) -> Iterator[tuple[Array, R]]:
        """Yield each tile's cells and the function of them, which reads its own data."""
        tiles = self.tiles if tiles is None else tiles
        for cells, result in zip(tiles, self.team.stream(function, tiles), strict=True):
            yield cells, result
            self.progress.advance(len(cells))

    def gathered(self, function: Callable[[Array], Array]) -> Array:
        """Return the tiles' results side by side. Their last axis is the cells."""
        whole = None
        for cells, result in self.each(function):
            if whole is None:
                whole = np.empty((*result.shape[:-1], len(self.points)), result.dtype)
            whole[..., cells] = result
        assert whole is not None
        return whole

    def store(self) -> Store:
        """Return room for a value in each field and cell."""
        return self.scratch.store(*self.fine.shape)

    def take(self, rows: Index, cells: Index = ALL) -> Self:
        """Select fields, and cells."""
        return replace(
            self,
            table=self.table if rows is ALL else self.table.take(rows),
            steps=self.steps[rows],
            series=self.series[rows],
            fine=self.fine.take(rows, cells),
            points=self.points[cells],
        )

    def sample(self, rows: Index, cells: Array) -> Self:
        """Read a small selection, to work on in this thread alone."""
        fine, alone = TilesInMemory(self.fine.read(cells, rows)), Team(1, remote=False)
        return replace(self.take(rows, cells), fine=fine, team=alone, progress=Progress())

    def spells(self) -> int:
        """Count the spells of a few days that have a field. Each has about one weather."""
        length = max(self.config.spell_days / self.days, 1)
        return len(np.unique(np.c_[self.series.astype(float), self.steps // length], axis=0))

    @cached_property
    def folds(self) -> list[slice]:
        """The blocks that later links see held out: an eighth, and at most a year.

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
