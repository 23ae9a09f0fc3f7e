"""From xarray's Datasets and DataArrays to matrices, and back."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np

from .._adjustment.adjustment import Climate
from .._adjustment.windows import Windows
from .._cf.space.levels import at_fitted_level, check_level, fitted_level
from .._cf.space.scalars import scalar_coords
from .._cf.time.clock import Clock, Dates, month_names
from .._cf.time.fields import during, is_daily, noise_keys, positions, with_time
from .._cf.time.habits import method_of
from .._cf.time.stamping import with_step_bounds
from .._cf.time.time_axes import END, START
from .._cf.time.times import ALWAYS, DATES, Period, within
from .._cf.values.units import canonical, is_amount
from .._cf.values.values import fingerprints, level_of
from .._cf.variables import field_variables, find, is_dataset
from .._model.batch import Batch, month_of
from .._model.requests import Request
from .._model.tiles import Tiles
from .._utils.memory import require_memory
from .._utils.parallel import as_slice
from .._utils.parts import stored
from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .adaptation import climate_of
from .alignment import Located, align, dates_of, locate_sides, paired
from .given import Offer, labelled_feeds
from .given_fields import field_stamps
from .output import as_dataset, labelled
from .reader import Reader
from .rechunking import Staging
from .schema import Schema
from .selection import POSITION, chosen_steps, in_time_order
from .source import PairedTiles, Source
from .training import (
    check_steps,
    check_weather,
    lone_predictor,
    split_levels,
    target_variable,
    usable,
    worth_reading,
)
from .variable import Variable

if TYPE_CHECKING:
    from xarray import DataArray

_SINGLE_ABOVE = 2**25  # values of the targets. A fit keeps so many on disk.


@dataclass(kw_only=True)
class LabelledSchema(Schema, name="labelled_schema"):
    """The variables, grids and times of labelled training fields."""

    daily: bool = stored("bool")  # whether joint fields are days, whatever their hour
    months: int = stored("int", 0)  # or whether they are months or years, and so 1 or 12
    seen: Array = stored("int[fields]")  # the training fields' fingerprints
    trained: Sequence[int] = stored("list of int", ())  # their first and last stamp, if known
    # After `adapt`, the climate model's variable for each predictor.
    run: Sequence[Variable] = stored("list of variable", ())
    windows: Windows | None = stored("windows?", None)  # that a scenario's corrections cover
    # After `transfer`, the targets as they were trained, in the same order.
    origins: Sequence[Variable] = stored("list of variable", ())

    @classmethod
    def fit(
        cls, X: Fields, y: Fields, lags: list[int] | None, joint: bool, staging: Staging
    ) -> tuple[Self, Batch, list[Tiles]]:
        given = lone_predictor(X) if joint else split_levels(X)
        arrays = [array for array, _ in given.values()], [*field_variables(y, "fine").values()]
        if joint and len(given) + len(arrays[1]) > 2:
            raise ValueError(
                "With guess=False (--guess no) each side must be one variable, but there are "
                f"{len(given)} predictors and {len(arrays[1])} targets."
            )
        located, fine = locate_sides(*arrays, joint=joint, dated=not joint)
        coarse, first = dict(zip(given, located, strict=True)), located[0]
        clock = first.dates and fine[0].dates and Clock.of(first.dates, fine[0].dates)
        self = cls(
            predictors=[],
            targets=[],
            form="Dataset" if is_dataset(y) else "DataArray",
            joint=joint,
            clock=clock,
            daily=joint and is_daily(first.array, first.dims),
            seen=np.empty(0, int),
        )
        if self.daily:
            self.months = Dates.of(first.array, first.dims[0]).periodic()
        frame, dates, sources = align(coarse, clock)
        if clock and dates and fine[0].dates:
            check_steps(dates, clock.floor(fine[0].dates), clock)
        self.set_lags(lags, dates)
        read = [worth_reading(side.horizontal, fine[0].horizontal, joint) for side in located]
        for source, cells, side in zip(sources, read, located, strict=True):
            source.keep(cells, len(side.horizontal.dims))
        reader = in_time_order(self._reader(frame, dates, sources))
        reader = self._paired(reader, fine, [Source.of(t.array, t.dims) for t in fine])
        reader = chosen_steps(reader, frame, fine, in_order=False)
        if joint:
            size = math.prod(reader.tiles[0].shape)
            require_memory(3 * size, "Reading these fields", "Select a shorter period.")
        tiles = staging.read(reader.tiles, len(fine[0].horizontal.dims))
        batch, rows = usable(replace(reader, tiles=[]).batch(), tiles, [*given], joint)
        for i, target in enumerate(fine):
            counts = (values := tiles[i].take(rows)).summary.counts
            self.targets.append(target_variable(target, counts, fine[0].horizontal, joint))
            tiles[i] = values.take(cells=self.targets[i].columns)
        for i, (label, side) in enumerate(coarse.items()):
            used = ~np.isnan(batch.coarse(i)).all(axis=0)
            batch.record[i] = batch.record[i][:, used]
            variable = Variable.of(side.array, side.horizontal, read[i][used], label)
            variable.level, variable.terms = given[label][1], sources[i].terms
            variable.scalars = scalar_coords(given[label][0]) or None
            variable.usual = level_of(batch.coarse(i))
            # Only `adapt` needs the map's unpaired fields, so a flaw in them must not stop the fit.
            with suppress(*[ValueError] * joint), warnings.catch_warnings(action="ignore"):
                variable.climate = climate_of(Located.of(given[label][0]), variable, clock)
            self.predictors.append(variable)
        if dates := reader.dates or dates_of(reader.labels):
            self.set_seasons(dates := dates.take(rows // reader.width))
            batch.stamps = dates.stamps
            self.trained = [int(dates.stamps.min()), int(dates.stamps.max())]
            if joint:
                check_weather(self.predictors[0], self.targets[0], batch, tiles[0], dates)
        self.seen = self._fingerprints(batch, (y.read(part) for y in tiles for part in y.parts()))
        return self, batch, tiles

    @property
    def inputs(self) -> Sequence[Variable]:
        """The variables that new fields come as: the predictors, or a climate model's."""
        return self.run or self.predictors

    @property
    def step(self) -> Clock | None:
        """How long a field lasts, if that is known."""
        joint = Clock(self.months, 0 if self.months else 86_400) if self.daily else None
        return self.clock or joint

    @property
    def climate(self) -> Climate:
        """That of a predictor, which says what years and months the training record has."""
        known = [predictor.climate for predictor in self.predictors if predictor.climate]
        return max(known, key=lambda climate: climate.whole is not None)

    def open(
        self,
        X: Fields,
        y: Fields = None,
        *,
        lenient: bool = False,
        period: Period = ALWAYS,
        given: Offer | None = None,
    ) -> Reader:
        arrays = self._find(X), [] if y is None else find(y, _names(self.targets), "target")
        if self.clock is None:
            arrays = [during(a, period) for a in arrays[0]], [during(a, period) for a in arrays[1]]
        coarse, fine = locate_sides(*arrays, joint=self.joint, dated=self.clock is not None)
        labels = [variable.label for variable in self.predictors]
        frame, dates, sources = align(dict(zip(labels, coarse, strict=True)), self.clock)
        if clash := [dim for dim in frame.dims if dim in ("sample", *self.targets[0].dims)]:
            raise ValueError(f"The output needs the dimension names {clash}. Rename yours.")
        if self.step and dates_of(frame):
            spans = all(method_of(target.attrs) not in ("", "point") for target in self.targets)
            frame = with_step_bounds(frame, self.step, always=spans)
        for variable, located, source in zip(self.inputs, coarse, sources, strict=True):
            self._attach(source, variable, located, "coarse")
        reader = self._reader(frame, dates, sources)
        if self.clock is None and self.run:
            self._set_times(reader)
        if given:  # Steps that are not chosen below still inform their neighbours.
            reader = self._with_given(reader, given)
        if self.clock is not None:
            reader = reader.part(within(Dates.of(frame, frame.dims[0]).stamps, period))
        if fine:
            targets = [Source.of(target.array, target.dims) for target in fine]
            for variable, located, source in zip(self.targets, fine, targets, strict=True):
                self._attach(source, variable, located, "fine")
            reader = self._paired(in_time_order(reader), fine, targets)
        reader = chosen_steps(reader, frame, fine, in_order=True)
        reader = self._within_reach(reader, lenient)
        if not fine and all(located.single for located in coarse):
            return replace(reader, frame=reader.labels[0], keys=reader.keys[0], divisible=False)
        return reader

    def output(self, reader: Reader, values: list[Array], request: Request) -> Fields:
        arrays = labelled(reader.labels, self.targets, values, request)
        if self.form == "Dataset":
            return as_dataset(arrays)
        return arrays[0].drop_vars([START, END], errors="ignore")

    def known(self, batch: Batch) -> int:
        """Count the fields that were in the training set. A uniform fine one could be any."""
        varied = np.fmax.reduce(batch.fine[0], axis=1) > np.fmin.reduce(batch.fine[0], axis=1)
        found = np.isin(self._fingerprints(batch, batch.fine), self.seen)
        return int((found & (varied | self.joint)).sum())

    def _fingerprints(self, batch: Batch, fine: Iterable[Array]) -> Array:
        return fingerprints(itertools.chain([batch.coarse(0)] if self.joint else [], fine))

    def _find(self, X: Fields) -> list[DataArray]:
        """Return each predictor's variable, at its level."""
        names = _names(self.inputs)
        arrays = find(X, names, "coarse variable" if self.joint else "predictor")
        return [
            check_level(array, fitted_level(variable, None))  # Any levels count as fields.
            if self.joint and variable.level is None
            else at_fitted_level(array, variable, variable.level, names.count(variable.name) > 1)
            for variable, array in zip(self.inputs, arrays, strict=True)
        ]

    def _attach(self, source: Source, variable: Variable, located: Located, side: str) -> None:
        """Make a source give a variable's cells and units."""
        role = side if self.joint else repr(variable.label)
        columns = variable.match(located.horizontal, role)
        source.keep(columns, len(located.horizontal.dims))
        dated, time = with_time(located.array, located.horizontal.dims)  # Joint ones have no dates.
        dates = None if time is None else Dates.of(dated, time)
        steps = located._replace(dates=dates and dates.take(source.rows[:, 0]))
        source.convert = variable.convert(located.array, role, steps.seconds(self.step))
        # Models that kept no cell method have learnt the mean of a total such as evaporation.
        units = (canonical(str(side.attrs.get("units", ""))) for side in (variable, located.array))
        if len(set(units)) == 1 and not is_amount(variable.label, variable.attrs):
            source.summed = False
        if side == "coarse":
            source.finish = partial(variable.screened, role, bool(located.array.attrs.get("units")))
        if variable.terms and source.terms not in (0, variable.terms):
            warn(
                f"{role} is an amount, of which {variable.terms} steps were summed at fit time, "
                f"and now {source.terms}. Check that each is the total since the one before."
            )

    def _reader(self, frame: DataArray, dates: Dates | None, sources: list[Source]) -> Reader:
        timeline = self.timeline(len(sources[0].rows), dates)
        labels = frame.drop_vars(POSITION, errors="ignore")
        if self.clock is None:  # Each field is a sequence of its own.
            timeline.steps = 0 * timeline.steps
        else:
            labels = labels[0].drop_vars(DATES, errors="ignore")
        keys = np.broadcast_to(noise_keys(labels, labels.dims, self.daily), frame.shape)
        return Reader(sources, timeline, keys, frame, dates, divisible=bool(frame.ndim))

    def _with_given(self, reader: Reader, offer: Offer) -> Reader:
        """Add known values to the reader of a whole record."""
        feeds = labelled_feeds(offer, reader, self.targets, self.origins, self.clock, self.step)
        usable = self.windows.covers(reader.times) if self.windows else np.ones(len(reader), bool)
        usable[self.out_of_season(reader.dates)[0]] = False
        offer = offer if self.clock else offer._replace(reach=0)
        stamps = field_stamps(reader)
        return offer.attached(reader, feeds, stamps, usable=usable, transferred=bool(self.origins))

    def _set_times(self, reader: Reader) -> None:
        """Give a run's fields the times of their adjustment. The map itself knows none."""
        (dated, time), climate = with_time(reader.labels, ()), self.predictors[0].climate
        if time is None:
            return
        reader.timeline.times = reader.timeline.times + Dates.of(dated, time).times()
        known = climate.periods[:, 1] if climate and climate.is_monthly else np.arange(12)
        if len(lacking := np.setdiff1d(reader.timeline.months, known)):
            warn(
                f"The run has {month_names(lacking)}, which the training record lacks. Leave those "
                "months out, as their draws are extrapolated."
            )

    def _within_reach(self, reader: Reader, lenient: bool) -> Reader:
        """Refuse seasons that the fit has not seen, and times that a scenario has not."""
        far, problem = self.out_of_season(reader.dates)
        if len(far):
            if not (lenient and len(far) < len(reader)):
                raise ValueError(f"{problem} Leave them out, or fit on the whole year.")
            warn(f"{problem} They are left out.")
            reader = reader.part(np.delete(np.arange(len(reader)), far))
        if self.windows and not (covered := self.windows.covers(reader.times)).all():
            times, spans = reader.times[~covered], self.windows.spans.astype(int)
            years = " and ".join(f"{first} to {last}" for first, last in spans)
            when = f"in {month_names(month_of(times))}, {int(times.min())} to {int(times.max())},"
            raise ValueError(
                f"{len(times):,} steps {when if times.any() else 'without dates'} lie far outside "
                f"the years or the seasons of the runs that adapt saw, {years}. Leave them out, or "
                "adapt to runs that cover them."
            )
        return reader

    def _paired(self, reader: Reader, fine: list[Located], sources: list[Source]) -> Reader:
        """Keep the fields that any target has, and add the targets' tiles."""
        frame = reader.labels
        shape, same = frame.shape or (1,), (np.arange(frame.size),) * 2  # Joint ones are paired.
        pairs = [same if self.joint else paired(frame, reader.dates, t, self.clock) for t in fine]
        flat = np.concatenate([left for left, _ in pairs])
        kept = [np.unique(axis) for axis in np.unravel_index(flat, shape)]
        wanted = np.ravel_multi_index(np.ix_(*kept), shape).reshape(len(kept[0]), -1)
        size = wanted.size * sum(len(source.columns) for source in sources)
        single = size > _SINGLE_ABOVE and not self.joint
        tiles = []
        for source, (left, right) in zip(sources, pairs, strict=True):
            fields = np.r_[right, -1][positions(left, wanted)]
            tiles.append(PairedTiles(source, fields, np.float32 if single else np.float64))
        frame = frame.isel(dict(zip(frame.dims, map(as_slice, kept), strict=False)))
        keys, members = reader.keys.ravel()[wanted].reshape(frame.shape), wanted[0] % reader.width
        return replace(reader.part(kept[0]), frame=frame, keys=keys, members=members, tiles=tiles)


def _names(variables: Sequence[Variable]) -> list[str | None]:
    return [variable.name for variable in variables]
