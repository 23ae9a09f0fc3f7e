"""From the coarse record to one standardised table, without gaps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._gaussian.excess import limits, note_far_fields
from ..._geometry.neighbors import neighbor_weights
from ..._model.batch import Batch
from ..._utils.parts import Part, stored
from ..._utils.typing import Array


@dataclass
class Table(Part, name="table"):
    """Standardised predictors, side by side, and the rows that each field takes from them."""

    values: Array = stored("float[rows, columns]")
    rows: Array = stored("int[fields, predictors, lags]")
    season: Array = stored("float[fields, terms]")
    excess: Array | None = None  # (fields, columns): beyond the limits, in the data's units

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, fields: Array | slice) -> "Table":
        """Select fields, and keep only the rows that they use."""
        used, rows = np.unique(self.rows[fields], return_inverse=True)
        excess = None if self.excess is None else self.excess[fields]
        return Table(
            self.values[used], rows.reshape(self.rows[fields].shape), self.season[fields], excess
        )

    def with_harmonics(self, kept: Array) -> "Table":
        """Set the seasonal terms that are not `kept` to zero."""
        return replace(self, season=self.season * kept)

    def of_columns(self, columns: Array) -> "Table":
        """Keep some columns."""
        return Table(self.values[:, columns.ravel()], self.rows, self.season)

    def near(self, columns: Array, dtype: type = np.float64) -> Array:
        """Return (fields, predictors, lags, k), for each predictor's k `columns`."""
        out = np.empty((*self.rows.shape, columns.shape[1]), dtype)
        for v, near in enumerate(columns):
            out[:, v] = self.values[:, near].take(self.rows[:, v], axis=0)
        return out


@dataclass
class Predictor(Part, name="predictor"):
    """How one coarse variable is standardised."""

    name: str = stored("text")
    points: Array = stored("float[cells, axes]")
    root: bool = stored("bool")  # whether its square root is used, as for rainfall
    mean: Array = stored("float[cells]")
    std: Array = stored("float[cells]")
    normals: Array = stored("float[12, cells]")  # each month's standardised mean
    limits: Array = stored("float[2, cells]")  # within which the guess sees it
    ends: Array = stored("float[2, cells]")  # of the training values
    n_fields: int = stored("int")
    neighbors: int = stored("int", 8)  # from which a gap is filled

    @classmethod
    def fit(cls, name: str, points: Array, root: bool, values: Array, months: Array) -> Self:
        """Learn from (fields, cells). Each variance is shrunk halfway to the mean variance."""
        values = np.ma.masked_invalid(np.sqrt(np.maximum(values, 0)) if root else values, False)
        mean = values.mean(axis=0, dtype=float).filled(values.mean(dtype=float))
        variance = ((values - mean) ** 2).mean(axis=0).filled(0)
        variance[variance <= (1e-13 * mean) ** 2] = 0
        # A quiet cell beside loud ones must still be heard. One that never varied can teach
        # nothing.
        shrunk = np.minimum((variance + variance.mean()) / 2, 16 * variance)
        std = np.where(variance > 0, shrunk, np.inf) ** 0.5
        normals = np.zeros((12, len(mean)))
        for month in np.unique(months):
            normals[month] = ((values[months == month].mean(axis=0) - mean) / std).filled(0)
        filled = np.where(np.ma.getmaskarray(values), mean, values.data).T
        ends = np.array([filled.min(axis=1), filled.max(axis=1)])
        return cls(name, points, root, mean, std, normals, limits(filled), ends, len(values))

    def rooted(self, values: Array) -> Array:
        """Return values on the scale on which they are used."""
        return np.sqrt(np.maximum(values, 0)) if self.root else values

    def note_far(self, values: Array) -> None:
        """Warn of fields far outside the training ones."""
        note_far_fields(self.rooted(values), self.ends, self.n_fields, repr(self.name))

    def unclipped(self) -> Self:
        """Return one for a ridge regression, which gets no excess and so must see all values."""
        return replace(self, limits=np.array([[-np.inf], [np.inf]]))

    def standardize(self, values: Array, months: Array) -> Array:
        """Return standardised values. A gap takes the departures from normal that surround it."""
        values = (self.rooted(values).clip(*self.limits) - self.mean) / self.std
        rows = np.flatnonzero(np.isnan(values).any(axis=1))
        if len(rows):
            normal, seen = self.normals[months[rows]], ~np.isnan(values[rows])
            departure = np.where(seen, values[rows] - normal, 0)
            overall = departure.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
            weights = neighbor_weights(self.points, self.points, self.neighbors + 1, _fading)
            around = (weights @ departure.T + 1e-6 * overall) / (weights @ seen.T + 1e-6)
            values[rows] = np.where(seen, values[rows], normal + around.T)
        return values


def _fading(squared: Array) -> Array:
    """Weigh by inverse squared distance, which counts as at least the nearest neighbour's."""
    return 1 / (np.maximum(squared, squared[:, :2].max(axis=1, keepdims=True)) + 1e-18)


def tabulate(predictors: list[Predictor], batch: Batch) -> Table:
    """Standardise the record. Where a neighbouring step is missing, the step itself stands in."""
    columns, rows, excess = [], [], []
    for predictor, values in zip(predictors, batch.record, strict=True):
        present = np.r_[~np.isnan(values).all(axis=1), False]
        rows.append(np.where(present[batch.lagged], batch.lagged, batch.rows[:, None]))
        columns.append(predictor.standardize(values, batch.months).astype(np.float32))
        now = predictor.rooted(values[batch.rows])
        excess.append(np.nan_to_num(now - now.clip(*predictor.limits)))
    beyond = np.hstack(excess) if any(part.any() for part in excess) else None
    return Table(np.hstack(columns), np.stack(rows, axis=1), batch.season, beyond)
