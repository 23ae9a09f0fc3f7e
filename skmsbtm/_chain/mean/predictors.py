"""From the coarse record to one standardised table, without gaps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._gaussian.excess import limits_around, note_far_fields
from ..._geometry.neighbors import neighbor_weights
from ..._model.batch import Batch
from ..._utils.parallel import as_slice
from ..._utils.parts import Part, stored
from ..._utils.typing import Array


@dataclass
class Table(Part, name="table"):
    """Standardised predictors, side by side, and the rows that each field takes from them."""

    values: Array = stored("float[rows, columns]")
    rows: Array = stored("int[fields, predictors, lags]")
    season: Array = stored("float[fields, terms]")
    excess: Array | None = None  # (fields, columns): beyond the limits, in the data's units

    def __post_init__(self) -> None:
        self.values = np.ascontiguousarray(self.values)  # Otherwise `take` would copy all of it.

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
        return Table(self.values.take(columns.ravel(), axis=1), self.rows, self.season)

    def near(self, columns: Array, dtype: type = np.float64) -> Array:
        """Return (fields, predictors, lags, k), for each predictor's k `columns`."""
        kept: Array = self.of_columns(columns).values.astype(dtype, copy=False)
        places = self.rows * len(columns) + np.arange(len(columns))[:, None]
        return kept.reshape(-1, columns.shape[1]).take(places, axis=0)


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
        values = np.sqrt(np.maximum(values, 0)) if root else values
        seen = np.isfinite(values)
        counts, filled = seen.sum(axis=0), values if seen.all() else np.where(seen, values, 0)
        sums = filled.sum(axis=0, dtype=float)
        mean = np.where(counts, sums / np.maximum(counts, 1), sums.sum() / max(counts.sum(), 1))
        filled = values if seen.all() else np.where(seen, values, mean)
        departures = filled - mean
        squares = np.einsum("nc,nc->c", departures, departures)
        variance = squares / np.maximum(counts, 1)
        variance[variance <= (1e-13 * mean) ** 2] = 0
        # A quiet cell beside loud ones must still be heard. One that never varied can teach
        # nothing.
        shrunk = np.minimum((variance + variance.mean()) / 2, 16 * variance)
        std = np.where(variance > 0, shrunk, np.inf) ** 0.5
        normals = np.zeros((12, len(mean)))
        for month in np.unique(months):
            rows = months == month
            normals[month] = departures[rows].sum(axis=0) / np.maximum(seen[rows].sum(axis=0), 1)
        ends = np.array([filled.min(axis=0), filled.max(axis=0)], dtype=float)
        within = limits_around(mean, np.sqrt(squares / len(values)), ends)
        return cls(name, points, root, mean, std, normals / std, within, ends, len(values))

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
        values = np.maximum(self.rooted(values), self.limits[0])
        np.minimum(values, self.limits[1], out=values)
        values -= self.mean
        values /= self.std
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
    edges, rows, excess = np.cumsum([0, *(len(p.mean) for p in predictors)]), [], None
    table = np.empty((len(batch.months), edges[-1]), np.float32)
    for v, (predictor, values) in enumerate(zip(predictors, batch.record, strict=True)):
        own, present = (
            np.s_[:, edges[v] : edges[v + 1]],
            np.r_[~np.isnan(values).all(axis=1), False],
        )
        rows.append(np.where(present[batch.lagged], batch.lagged, batch.rows[:, None]))
        table[own] = predictor.standardize(values, batch.months)
        now, (low, high) = predictor.rooted(values[as_slice(batch.rows)]), predictor.limits
        if ((now < low) | (now > high)).any():
            excess = np.zeros((len(now), edges[-1])) if excess is None else excess
            excess[own] = np.nan_to_num(now - now.clip(low, high))
    return Table(table, np.stack(rows, axis=1), batch.season, excess)
