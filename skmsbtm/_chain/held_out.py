"""The guesses of the training fields, each made without its own block of them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._model.tiles import ALL, Index, Tiles, TilesInMemory
from .._utils.typing import Array
from .link import Conditions
from .mean.predictors import Table


@dataclass
class HeldOut:
    """What the links after the mean model learn from, beside the values."""

    guesses: Tiles  # standardised, as single precision would lose small departures from a mean
    mean: Array
    std: Array  # of the values
    table: Table

    def centre(self, cells: Index = ALL, rows: Index = ALL) -> Array:
        """Return (fields, cells), on the scale of `Support.root`."""
        return self.guesses.read(cells, rows) * self.std[cells] + self.mean[cells]

    def take(self, rows: Index, cells: Index = ALL) -> Conditions:
        """Read the conditions of some fields and cells."""
        table = Table(self.table.values, self.table.rows[rows], self.table.season[rows])
        return Conditions(self.centre(cells, rows), table, np.ones(len(table)))

    def take_fields(self, rows: Array) -> Self:
        """Select fields, without reading them."""
        return replace(self, guesses=self.guesses.take(rows), table=self.table.take(rows))

    def selected(self, rows: Index, cells: Array) -> Self:
        """Return some of them, in memory."""
        guesses = TilesInMemory(self.guesses.read(cells, rows))
        table = self.table if rows is ALL else self.table.take(rows)
        return type(self)(guesses, self.mean[cells], self.std[cells], table)
