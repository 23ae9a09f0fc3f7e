"""Plain matrices, and the dates that a DataFrame may give their rows."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._cf.time.clock import Clock, Dates
from .._cf.time.fields import all_differ, positions
from .._cf.time.times import stamps_of
from .._model.batch import Batch
from .._model.requests import Request
from .._model.tiles import Tiles, TilesInMemory
from .._transport.training import learnable
from .._utils.typing import Array
from .._utils.validation import warn
from .given import Offer, columns_of
from .given_fields import rows_by_date
from .naming import Sites
from .reader import Reader
from .rechunking import Staging
from .schema import Schema
from .selection import in_time_order
from .source import PairedTiles, Source
from .variable import Variable


class Matrix(NamedTuple):
    """One side's checked values."""

    values: Array
    dates: Dates | None
    locations: list[Array] | None = None  # at fit time: of each variable's columns


@dataclass(kw_only=True)
class PlainSchema(Schema, name="plain_schema"):
    """The columns of X, which hold one predictor after another, and those of y."""

    @classmethod
    def fit(
        cls, X: Matrix, y: Matrix, lags: list[int] | None, joint: bool, staging: Staging
    ) -> tuple[Self, Batch, list[Tiles]]:
        assert X.locations is not None
        assert y.locations is not None
        predictors = [Variable.plain(f"X{i}", points) for i, points in enumerate(X.locations)]
        target, form = Variable.plain("y", y.locations[0]), ("vector", "matrix")[y.values.ndim - 1]
        if not joint:  # The map masks columns by itself.
            (target.columns,) = learnable([y.values.reshape(len(y.values), -1)])
        clock = X.dates and Clock.of(X.dates, y.dates or X.dates)
        if joint or not (clock and X.dates and all_differ(clock.floor(X.dates).stamps)):
            clock = None
        self = cls(predictors=predictors, targets=[target], form=form, joint=joint, clock=clock)
        self.set_lags(lags, X.dates)
        reader = in_time_order(self.open(X, y))
        self.set_seasons(reader.dates)
        batch = replace(reader.batch(), stamps=reader.dates and reader.dates.stamps)
        return self, batch, [TilesInMemory(batch.fine.pop())]

    def open(
        self,
        X: Matrix,
        y: Matrix | None = None,
        *,
        lenient: bool = False,
        given: Offer | None = None,
    ) -> Reader:
        """Every row gets a result, so seasons far from the training ones only bring a warning."""
        n, edges = len(X.values), np.cumsum([v.shape[0] for v in self.predictors[:-1]], dtype=int)
        sources = list(map(_source, np.hsplit(X.values, edges), self.predictors))
        dates = self.clock.floor(X.dates) if self.clock and X.dates else None
        dates = dates if dates and all_differ(dates.stamps) else None
        reader = Reader(sources, self.timeline(n, dates), np.zeros(n, np.uint64), None, dates)
        if self.clock and not dates:
            reader.timeline.season = np.zeros((n, self.clock.n_harmonics))
            warn(
                f"The model was fitted with dates, but X lacks one for each {self.clock}. Its rows "
                "are taken to follow one another, in no season. Give it an index of dates."
            )
        if given:
            reader = self._with_given(reader, X, given)
        if y is not None:
            values, (target,) = y.values.reshape(len(y.values), -1), self.targets
            if (width := values.shape[1]) != target.shape[0]:
                raise ValueError(f"y has {width} columns, but had {target.shape[0]} at fit time.")
            left, right = _paired_rows(X, y)
            tiles = PairedTiles(_source(values, target), right[:, None])
            reader = replace(reader.part(left), tiles=[tiles])
        if problem := self.out_of_season(reader.dates)[1]:
            warn(f"{problem} The output there is extrapolated.")
        return reader

    def _with_given(self, reader: Reader, X: Matrix, offer: Offer) -> Reader:
        """Add known values. Their rows are paired by date if both sides have dates."""
        (values, dates, _), (target,), n = offer.values, self.targets, len(X.values)
        (width,) = target.shape
        if values.ndim == 1:  # one column, or the only row
            values = values[None] if n == 1 < width else values[:, None]
        if values.shape[1] != width:
            raise ValueError(f"given has {values.shape[1]} columns, but y had {width} at fit time.")
        if X.dates and dates:
            clock = self.clock or Clock.of(X.dates, X.dates)
            rows = rows_by_date(clock, X.dates, dates, "given")
        elif len(values) == n:
            rows = np.arange(n)
        else:
            raise ValueError(
                f"X has {n} fields, but given has {len(values)}. Give a row for each, with NaN "
                "where nothing is known, or give both an index of dates."
            )
        every = np.arange(width)
        columns = columns_of(target, Sites([], [width], {}), every, every)
        source = replace(_source(values, target), columns=columns.given)
        feed = offer.feed(0, target, source, rows[:, None], columns)
        return offer.attached(reader, {(False, 0): feed}, X.dates and X.dates.stamps)

    def output(self, reader: Reader, values: list[Array], request: Request) -> Array:
        return values[0][:, 0] if self.form == "vector" and not request.shape else values[0]


def index_dates(table: object) -> Dates | None:
    """Return the dates in the index of a DataFrame or a Series, if it has any."""
    index: Any = getattr(table, "index", None)
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    if not hasattr(index, "year") or index.hasnans:
        return None
    if getattr(index, "tz", None) and (
        len(set(index.time)) > 1 or (len(index) == 1 and index.hour[0])
    ):
        index = index.tz_convert(None)  # Days keep their local dates, and shorter steps are in UTC.
    return Dates(stamps_of(index), getattr(index, "calendar", None) or "standard")


def _paired_rows(X: Matrix, y: Matrix) -> tuple[Array, Array]:
    """Pair rows by their dates where both sides have some in common, and else by position."""
    n, rows = len(X.values), np.arange(len(X.values))
    if X.dates and y.dates:
        clock = Clock.of(X.dates, y.dates)
        coarse, fine = clock.floor(X.dates).stamps, clock.floor(y.dates).stamps
        if np.array_equal(coarse, fine):
            return rows, rows
        found = positions(fine, coarse)
        usable = all_differ(coarse) and all_differ(fine) and (found >= 0).any()
        if len(fine) == n:
            how = "by date" if usable else "by position, as the dates repeat or none is shared"
            warn(f"The indexes of X and y hold different dates. Rows are paired {how}.")
        if usable:
            return rows[found >= 0], found[found >= 0]
    if len(y.values) != n:
        raise ValueError(f"X has {n} fields, but y has {len(y.values)}. Give one row to each pair.")
    return rows, rows


def _source(values: Array, variable: Variable) -> Source:
    return Source(values, values.shape[1], np.arange(len(values))[:, None], variable.columns)
