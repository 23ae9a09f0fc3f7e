"""The downscaled change between two runs, beside the climate model's own."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._adjustment.adjustment import interpolated
from .._cf.space.levels import at_level
from .._cf.time.clock import Clock, Dates
from .._cf.time.times import Period
from .._cf.values.matching import Found, candidates
from .._cf.values.units import is_rain
from .._cf.variables import Variables
from .._data.adaptation import bring_to
from .._data.alignment import Located, align, dates_of
from .._data.variable import Variable
from .._downscaling.downscaling import Downscaling
from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .evaluation import span_of
from .intervals import Error, half_width
from .sequences import tiles_of
from .statistics import Draws, Statistics, average, drawn_statistics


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
                    known = np.isfinite(past + future)
                    past, future = (np.array(average(x[known])) for x in (past, future))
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
        past, future = (average(run.indices[key].values) for run in self.downscaled)
        scale = future / (past or np.nan)
        return (
            100
            * half_width(errors[0]._replace(size=scale * errors[0].size), errors[1])
            / (past or np.nan)
        )

    def departures(self) -> list[str]:
        """Return the main indices whose change is not the model's, to within its interval."""
        rows = self.figures()["indices"]
        return [
            key
            for key in ("mean", "p98")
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
                future = self.downscaled[1].indices[key].values
                rows[key] = {
                    "past": average(past),
                    "future": average(future),
                    "units": units,
                    **changes,
                }
                rows[key]["interval"] = self.interval(key)
                rows[key]["change_units"] = "%" if self.is_relative(key) else units
        return {"past": self.spans[0], "future": self.spans[1], "indices": rows}


def compare_runs(
    state: Downscaling, runs: list[Run], draws: Draws, match: Mapping[str, str]
) -> list[Change]:
    """Describe the past and the future, in the months that both runs and the fit have."""
    readers = [state.labelled.open(run.coarse, lenient=True, period=run.period) for run in runs]
    past, future = (dates_of(reader.labels) for reader in readers)
    if past is not None and future is not None and past.periodic() < 12:
        if not len(months := np.intersect1d(past.months, future.months)):
            raise ValueError("The two runs have no month of the year in common.")
        climate = state.schema.predictors[0].climate
        if (
            climate
            and len(trained := np.intersect1d(months, climate.periods[:, 1]))
            and climate.is_monthly
        ):
            months = trained  # The others are extrapolated.
        both = zip(readers, (past, future), strict=True)
        readers = [r.part(np.flatnonzero(np.isin(dates.months, months))) for r, dates in both]
    for reader in readers:  # Both get the same noise, or a member's slow swings would be change.
        reader.timeline.steps = reader.timeline.steps - reader.timeline.steps.min()
    dates, changes = [dates_of(reader.labels) for reader in readers], []
    drawn, spans = [drawn_statistics(state, r, draws) for r in readers], list(map(span_of, dates))
    for i, target in enumerate(state.schema.targets):
        simulated = list(filter(None, map(partial(_simulated, target, match), runs, dates)))
        downscaled = [run[i] for run in drawn]
        changes.append(Change(target, spans, downscaled, simulated if simulated[1:] else None))
    return changes


def _simulated(
    target: Variable, match: Mapping[str, str], run: Run, dates: Dates | None
) -> Statistics | None:
    """Describe the model's own version of a target, on the days that were drawn."""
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
    values = source.read(rows)

    def tile(cells: slice) -> Array:
        near = np.unique(weights[cells].indices)
        found = interpolated(weights[cells][:, near], units, values[:, near])
        return found.reshape(len(rows), source.width, -1)

    tiles = map(tile, tiles_of(len(values), len(target.columns)))
    return Statistics.of(tiles, starts and starts.take(rows), target)
