"""The downscaled change between two runs, beside the climate model's own."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._adjustment.adjustment import interpolated
from .._cf.space.levels import at_level
from .._cf.time.clock import Clock, Dates, month_names
from .._cf.time.fields import during, with_time
from .._cf.time.times import Period
from .._cf.values.matching import Found, candidates
from .._cf.values.units import is_rain
from .._cf.variables import Variables, field_variables
from .._data.adaptation import bring_to
from .._data.alignment import Located, align, dates_of
from .._data.reader import Reader
from .._data.variable import Variable
from .._downscaling.downscaling import Downscaling
from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .evaluation import season_in, span_of
from .intervals import LEAST_YEARS, Error, half_width, relative_half_width
from .likeness import Side, left_out, same_seasons
from .sequences import tiles_of
from .statistics import Draws, Statistics, drawn_statistics, level_caveat, shared_averages

_RUNS = "the past", "the future"
_COVERED = 0.99  # of the days that were drawn, for the model's own variable to stand beside them


class Run(NamedTuple):
    """A climate model's run: the predictors, all its variables, and the period to use."""

    coarse: Fields
    variables: Variables
    period: Period


class Change(NamedTuple):
    """One target's climates, each as past and future."""

    target: Variable
    spans: list[str]
    downscaled: list[Statistics]
    simulated: list[Statistics] | None  # of the model's variable, interpolated but unadjusted
    caveats: list[str] = []  # noqa: RUF012  (what was left out; no one changes the list)
    same_days: bool = True  # whether the model's variable has the days that were drawn
    season: str = ""  # the months, where the periods would suggest whole years

    def is_relative(self, key: str) -> bool:
        """Tell whether an index changes in percent, as amounts of rain do."""
        amounts = ("mean", "std", "p98", "Rx1day", "SDII")
        return is_rain(self.target.name or "", self.target.attrs) and key in amounts

    def maps(self, key: str, averaged: bool = False) -> dict[str, Array]:
        """Return an index's change in each cell, or that of its average over cells."""
        found = {}
        for name, both in {"downscaled": self.downscaled, "model": self.simulated}.items():
            if both is not None and all(key in run.indices for run in both):
                past, future = (run.indices[key].values for run in both)
                if averaged:
                    past, future = map(np.array, shared_averages(past, future))
                with np.errstate(divide="ignore", invalid="ignore"):
                    found[name] = (
                        100 * (future / past - 1) if self.is_relative(key) else future - past
                    )
        return found

    def interval(self, key: str) -> float:
        """Return half the interval of the downscaled change in an index's average, or NaN."""
        errors = [run.errors.get(key, Error(np.nan, 0)) for run in self.downscaled]
        if not self.is_relative(key):
            return half_width(*errors)
        means = shared_averages(*(run.indices[key].values for run in self.downscaled))
        return relative_half_width(means, *errors)

    def interval_caveat(self) -> str:
        """Say why the change of the mean has no interval, or nothing if it has one."""
        if np.isfinite(self.interval("mean")):
            return ""
        if all("mean" in run.errors and run.errors["mean"].dof for run in self.downscaled):
            return "The past has no rain, so a change in percent has no interval."
        return (
            f"An interval needs at least {LEAST_YEARS} years of each run, so this change is "
            "uncertain by an unknown amount."
        )

    def return_levels(self) -> dict[int, dict[str, Any]]:
        """Return each period's levels averaged over cells, and their change with its interval."""
        rows, relative = {}, self.is_relative("Rx1day")

        def change(means: tuple[float, float]) -> float:
            return 100 * (means[1] / (means[0] or np.nan) - 1) if relative else means[1] - means[0]

        for period in sorted(self.downscaled[0].levels.keys() & self.downscaled[1].levels.keys()):
            past, future = (run.levels[period] for run in self.downscaled)
            means, errors = shared_averages(past.values, future.values), (past.error, future.error)
            rows[period] = row = {
                "past": means[0],
                "past_interval": past.interval(means[0]),
                "future": means[1],
                "future_interval": future.interval(means[1]),
                "units": self.target.units,
                "downscaled_change": change(means),
                "interval": relative_half_width(means, *errors)
                if relative
                else half_width(*errors),
                "change_units": "%" if relative else self.target.units,
            }
            if self.simulated and all(period in run.levels for run in self.simulated):
                own = (run.levels[period].values for run in self.simulated)
                row["model_change"] = change(shared_averages(*own))
        return rows

    def departures(self) -> list[str]:
        """Return the main indices whose change is not the model's, to within its interval."""
        rows = self.figures()["indices"]
        return [
            key
            for key in ("mean", "p98")
            if self.same_days
            if abs(rows[key]["downscaled_change"] - rows[key].get("model_change", np.nan))
            > rows[key]["interval"]
        ]

    def figures(self) -> dict[str, Any]:
        """Return each index's average over cells, and the change of that."""
        rows = {}
        for key, (past, units) in self.downscaled[0].indices.items():
            if changes := {
                f"{name}_change": float(value) for name, value in self.maps(key, True).items()
            }:
                means = shared_averages(past, self.downscaled[1].indices[key].values)
                rows[key] = {"past": means[0], "future": means[1], "units": units, **changes}
                rows[key]["interval"] = self.interval(key)
                rows[key]["change_units"] = "%" if self.is_relative(key) else units
        return {
            "past": self.spans[0],
            "future": self.spans[1],
            "indices": rows,
            "interval_note": self.interval_caveat(),
            "return_levels": self.return_levels(),
            "return_levels_note": level_caveat(self.downscaled),
            "caveats": self.caveats,
        }


def compare_runs(
    state: Downscaling, runs: list[Run], draws: Draws, match: Mapping[str, str]
) -> list[Change]:
    """Describe the past and the future, in the seasons that both runs and the fit have."""
    readers = [state.labelled.open(run.coarse, lenient=True, period=run.period) for run in runs]
    readers, caveats = _in_same_seasons(state, readers)
    for caveat in caveats:
        warn(caveat)
    _share_noise(readers[0], readers[1], dated=state.labelled.clock is not None)
    dates, changes = [dates_of(reader.labels) for reader in readers], []
    caveats = caveats or _untrained_months(runs, dates)
    drawn, spans = [drawn_statistics(state, r, draws) for r in readers], list(map(span_of, dates))
    for i, target in enumerate(state.schema.targets):
        simulated, short = _simulated(target, match, runs, dates)
        for caveat in short:
            warn(caveat)
        downscaled = [run[i] for run in drawn]
        change = Change(target, spans, downscaled, simulated, caveats + short, not short)
        changes.append(change._replace(season=season_in(dates[1])))
    return changes


def _in_same_seasons(state: Downscaling, readers: list[Reader]) -> tuple[list[Reader], list[str]]:
    """Give the seasons the same weight in both runs, and say what that leaves out."""
    past, future = sides = [Side.of(dates_of(reader.labels), len(reader)) for reader in readers]
    if past.dates is None or future.dates is None or past.dates.periodic() == 12:
        return readers, []
    climate, months = state.schema.predictors[0].climate, np.arange(12)
    shared = np.intersect1d(past.dates.months, future.dates.months)
    if climate and climate.is_monthly and np.isin(shared, climate.periods[:, 1]).any():
        months = climate.periods[:, 1]  # The others are extrapolated.
    trained = (np.isin(dates.months, months) for dates in (past.dates, future.dates))
    kept = [mask[:, 0] for mask in same_seasons(past, future, *(x[:, None] for x in trained))]
    if not all(mask.any() for mask in kept):
        raise ValueError("The two runs have no month of the year in common, or no week of one.")
    reason = "Both runs are compared in the same seasons, among those that the model was fitted to."
    parts = [reader.part(np.flatnonzero(x)) for reader, x in zip(readers, kept, strict=True)]
    return parts, left_out(reason, sides, kept, _RUNS)


def _untrained_months(runs: list[Run], used: list[Dates | None]) -> list[str]:
    """Name the months that were dropped on opening both runs, with a warning of their own."""
    first = next(iter(field_variables(runs[0].coarse, "coarse").values()))
    array, time = with_time(during(first, runs[0].period), ())
    if time is None or used[0] is None or used[0].periodic() == 12:
        return []
    lacking = month_names(np.setdiff1d(Dates.of(array, time).months, used[0].months))
    return [f"The change leaves out {lacking}."] if lacking else []


def _share_noise(past: Reader, future: Reader, dated: bool) -> None:
    """Give both runs the same random numbers, or the draws' own scatter would pass for change."""
    for reader in past, future:
        reader.timeline.steps = reader.timeline.steps - reader.timeline.steps.min()
        if not dated:  # The map keys its noise by each field's date.
            reader.keys = np.arange(1, reader.keys.size + 1, dtype="u8").reshape(reader.keys.shape)
    if dated and past.width == future.width:
        future.keys = np.resize(past.keys, future.keys.shape)


class _Own(NamedTuple):
    """The climate model's own version of a target, in one run."""

    side: Side
    values: Array  # (steps, members, the model's cells)
    weights: sparse.csr_array  # onto the target's cells
    units: list[float]

    def describe(self, kept: Array, target: Variable) -> Statistics:
        """Interpolate the steps that a mask has kept, and describe them."""
        rows = np.flatnonzero(kept)

        def tile(cells: slice) -> Array:
            near = np.unique(self.weights[cells].indices)
            values = self.values[..., near][rows].reshape(-1, len(near))
            found = interpolated(self.weights[cells][:, near], self.units, values)
            return found.reshape(len(rows), self.values.shape[1], -1)

        tiles = map(tile, tiles_of(len(rows) * self.values.shape[1], len(target.columns)))
        return Statistics.of(tiles, self.side.dates and self.side.dates.take(rows), target)


def _simulated(
    target: Variable, match: Mapping[str, str], runs: list[Run], dates: list[Dates | None]
) -> tuple[list[Statistics] | None, list[str]]:
    """Describe the model's own version of a target in both runs, and say if it lacks days."""
    both = [own for x in zip(runs, dates, strict=True) if (own := _own(target, match, *x))]
    if len(both) < 2:
        return None, []
    sides = [own.side for own in both]
    seen = [np.reshape(np.isfinite(own.values).any(axis=(1, 2)), (-1, 1)) for own in both]
    kept = [mask[:, 0] for mask in same_seasons(sides[0], sides[1], *seen)]
    name = f"The climate model's own {target.label}"
    if not all(mask.any() for mask in kept):
        return None, [f"{name} covers no season in both periods, so its change is left out."]
    simulated = [own.describe(mask, target) for own, mask in zip(both, kept, strict=True)]
    counts = [(x.sum(), len(d.stamps if d else x)) for x, d in zip(kept, dates, strict=True)]
    if all(count >= _COVERED * drawn for count, drawn in counts):
        return simulated, []
    spans = [span_of(s.dates and s.dates.take(x)) for s, x in zip(sides, kept, strict=True)]
    return simulated, [
        f"{name} is missing in part of the periods, so its change is for the seasons that both "
        f"runs have: {spans[1]} against {spans[0]}. The downscaled change covers more, and may "
        "differ for that reason."
    ]


def _own(target: Variable, match: Mapping[str, str], run: Run, dates: Dates | None) -> _Own | None:
    """Read the model's own version of a target, on the days that were drawn."""
    named = [Found.named(match[target.label])] if target.label in match else []
    if len(found := named or candidates(target, None, run.variables)) != 1:
        return None
    located = Located.of(at_level(run.variables[found[0].name], found[0].level))
    if target.attrs.get("units") and not located.array.attrs.get("units"):
        warn(f"{found[0].name!r} has no units, so the climate model's own change is left out.")
        return None
    clock = dates and Clock.of(dates, dates)
    variable, weights, units = bring_to(target, located, clock)
    _, starts, (source,) = align({found[0].name: located}, clock)
    rows = np.arange(len(source.rows))
    if clock and dates and starts:
        rows = np.flatnonzero(np.isin(starts.stamps, clock.floor(dates).stamps))
    source.keep(variable.columns, len(located.horizontal.dims))
    values = source.read(rows).reshape(len(rows), source.width, len(variable.columns))
    return _Own(Side.of(starts and starts.take(rows), len(rows)), values, weights, units)
