"""The climate of some fields, whatever their weather: indices, quantiles, texture and extremes."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._cf.time.clock import Clock, Dates
from .._data.alignment import dates_of
from .._data.reader import Reader
from .._data.variable import Variable
from .._downscaling.batches import in_batches
from .._downscaling.downscaling import Downscaling
from .._geometry.metric import EARTH_RADIUS, unit_vectors
from .._geometry.neighbors import nearest
from .._model.anomalies import anomalies
from .._model.requests import Sample
from .._utils.parallel import Progress, as_slice, spread_over
from .._utils.typing import Array
from .extremes import (
    LEAST_MAXIMA,
    PERIODS,
    ReturnLevel,
    errors_of_average,
    gev_levels,
    long_enough,
)
from .indices import Index, annual_indices, indices, tail_of, variability, yearly
from .intervals import Error, batched, year_batches
from .scorecard import LEAST_SIDE, radial_power, wavelengths
from .sequences import Sequences, among_tile

QUANTILE_LEVELS = np.r_[0.001, 0.005, np.linspace(0.01, 0.99, 99), 0.995, 0.999]
_KEPT_VALUES = 2**27  # of each target's draws
_LONGEST = 2  # return period in a report, as a multiple of the record's length
_ERROR_CELLS = 100  # are enough to tell how an average over cells varies
_POOLED_VALUES, _VARIOGRAM_STEPS = 2**22, 1000


class Draws(NamedTuple):
    """How to draw for a report."""

    n_samples: int
    seed: int
    verbose: int


class Statistics(NamedTuple):
    """Each index is by cell, averaged over members."""

    indices: dict[str, Index]
    quantiles: Array  # of all values, at the `QUANTILE_LEVELS`
    variogram: Array  # distances, and half the mean squared difference of anomalies
    errors: dict[str, Error]  # of each index's average over cells
    variability: Array  # the standard deviation of the annual means, by cell
    years: int  # the most whole years that a cell has
    levels: dict[int, ReturnLevel]  # by return period, for those that the years suffice for
    spectrum: Array = np.empty((2, 0))  # wavelengths in km, and the power at each, on a grid
    power: Array = np.empty(0)  # the same, after that of the fields' means

    @classmethod
    def of(cls, tiles: Iterable[Array], dates: Dates | None, target: Variable) -> Statistics:
        """Describe (steps, members, cells), which come a tile of cells at a time."""
        count, start, pairs = len(target.columns), 0, _pairs(target)
        paired, few = np.unique(pairs.cells), spread_over(count, _ERROR_CELLS)
        parts, pooled, sampled, ends, annual = [], [], [], [], []
        sign = tail_of(target.name or "", target.attrs)
        with warnings.catch_warnings(action="ignore"):  # A cell without data gives NaN.
            for tile in tiles:
                found = indices(tile, dates, target.name or "", target.attrs)
                parts.append({key: np.nanmean(x, axis=0) for key, (x, _) in found.items()})
                annual.append(_of_years(tile, dates, sign))
                many = spread_over(count, _POOLED_VALUES // tile[..., 0].size + 1)
                rows = spread_over(len(tile), _VARIOGRAM_STEPS)
                pooled.append(among_tile(many, start, tile))
                sampled.append(among_tile(few, start, tile))
                ends.append(among_tile(paired, start, tile[rows, 0]))
                start += tile.shape[2]
            first, second = np.hstack(ends).T[np.searchsorted(paired, pairs.cells)]
            years, deviations, *levels = np.hstack(annual)
            return cls(
                {k: Index(np.hstack([p[k] for p in parts]), x.units) for k, x in found.items()},
                np.nanquantile(np.dstack(pooled), QUANTILE_LEVELS),
                _variogram((first - second).T, pairs.distance, season_of(dates, len(tile))[rows]),
                _errors(np.dstack(sampled), dates, target),
                deviations,
                int(years.max()),
                _levels(levels, years.max(), np.dstack(sampled), dates, sign),
            )

    def with_spectrum(self, fields: Iterable[Array], target: Variable) -> Statistics:
        """Add the spectrum of (fields, cells), which come a few at a time, if they are a grid."""
        if len(target.shape) != 2 or min(target.shape) < LEAST_SIDE:
            return self
        if not len(power := radial_power(target.expand(x)[None] for part in fields for x in part)):
            return self
        grid = _in_km(target, target.locations).reshape(*target.shape, -1)
        spacings = [average(np.linalg.norm(np.diff(grid, axis=i), axis=2)) for i in (0, 1)]
        spectrum = np.array([wavelengths(target.shape, spacings), power[1:]])
        return self._replace(spectrum=spectrum, power=power)


def _of_years(tile: Array, dates: Dates | None, sign: int) -> Array:
    """Return each cell's number of whole years, its variability and its return levels, as rows."""
    if dates is None:
        return np.outer([0, np.nan, *[np.nan] * len(PERIODS)], np.ones(tile.shape[2]))
    means, maxima = yearly(tile, dates, sign)
    levels = sign * np.nanmean(gev_levels(long_enough(maxima), PERIODS), axis=1)
    years = np.isfinite(maxima).sum(axis=0).max(axis=0)
    return np.vstack([years, np.nanmean(variability(means), axis=0), levels])


def _levels(
    levels: list[Array], years: int, sampled: Array, dates: Dates | None, sign: int
) -> dict[int, ReturnLevel]:
    if dates is None or dates.periodic() or np.isnan(levels).all():
        return {}  # The greatest of a few monthly means is no extreme.
    errors = errors_of_average(yearly(sampled, dates, sign)[1], PERIODS)
    found = (ReturnLevel(*x, sign) for x in zip(levels, errors, PERIODS, strict=True))
    return {level.period: level for level in found if level.period <= _LONGEST * years}


def _errors(values: Array, dates: Dates | None, target: Variable) -> dict[str, Error]:
    if dates is None:
        return {}
    averages, name = defaultdict(list), target.name or ""
    for steps in year_batches(dates.times()):
        found = indices(values[steps], dates.take(steps), name, target.attrs, annual=False)
        for key, index in found.items():
            averages[key].append(average(index.values))
    # A cut in the record would split spells, so the ETCCDI's indices are batched by their years.
    for key, (each, _) in annual_indices(values, dates, name, target.attrs).items():
        years = np.flatnonzero(np.isfinite(each).any(axis=(1, 2)))
        averages[key] = [average(np.nanmean(each[batch], axis=0)) for batch in batched(years)]
    return {key: Error.of(np.array(batches)) for key, batches in averages.items()}


def season_of(dates: Dates | None, n: int) -> Array:
    """Return the harmonics that anomalies are taken from, if the fields are enough to fit them."""
    return Clock.of(dates, dates).season(dates) if dates and n >= 60 else np.empty((n, 0))


class _Pairs(NamedTuple):
    """The cells that a variogram compares."""

    cells: Array  # (2, pairs)
    distance: Array


def _in_km(target: Variable, points: Array) -> Array:
    return EARTH_RADIUS * unit_vectors(points) if target.metric == "sphere" else points / 1000


def _pairs(target: Variable) -> _Pairs:
    count, rng = len(target.columns), np.random.default_rng(0)
    if count < 3:
        return _Pairs(np.empty((2, 0), int), np.empty(0))
    points = _in_km(target, target.points)
    first = rng.integers(count, size=2000)
    # Near pairs are rare among random ones, and say most about texture.
    near = nearest(points, points[first[:1000]], min(count, 9))
    second = np.r_[
        near[np.arange(1000), rng.integers(1, near.shape[1], 1000)], rng.integers(count, size=1000)
    ]
    distance = np.linalg.norm(points[first] - points[second], axis=1)
    return _Pairs(np.array([first, second])[:, distance > 0], distance[distance > 0])


def _variogram(differences: Array, distance: Array, season: Array) -> Array:
    if not len(distance):
        return np.empty((2, 0))
    counts = np.isfinite(differences).sum(axis=0)
    halves = (anomalies(differences, season) ** 2).sum(axis=0) / (2 * counts)
    distance, halves = distance[np.isfinite(halves)], halves[np.isfinite(halves)]
    bins = np.unique(np.floor(4 * np.log(distance)), return_inverse=True)[1]
    return np.array([np.bincount(bins, x) / np.bincount(bins) for x in (distance, halves)])


def members_to_keep(n_samples: int, n_values: int) -> int:
    """Return how many members' sequences to describe, of so many values each."""
    return int(np.clip(_KEPT_VALUES // n_values, 1, n_samples))


def drawn_sequences(
    state: Downscaling,
    reader: Reader,
    draws: Draws,
    chosen: Sequence[Array],
    kept: Sequence[Sequences],
) -> None:
    """Draw for a run, and keep the steps that each target's mask has `chosen`."""
    request = Sample(draws.n_samples, draws.seed)
    with Progress(draws.verbose, "Drawing", "fields", reader.keys.size) as progress:
        for steps, _, results in in_batches(state, reader, request, progress):
            for out, mask in zip(kept, chosen, strict=True):  # Each is freed before the next batch.
                start, rows = int(mask[: steps.start].sum()), np.flatnonzero(mask[steps])
                values = results.pop(0)
                values = values.reshape(len(mask[steps]), -1, values.shape[-1])[as_slice(rows)]
                out.write(slice(start, start + len(rows)), values)
                del values


def drawn_statistics(state: Downscaling, reader: Reader, draws: Draws) -> list[Statistics]:
    """Draw for a run, and describe each target."""
    targets, dates = state.schema.targets, dates_of(reader.labels)
    count = members_to_keep(draws.n_samples, reader.keys.size * len(targets[0].columns))
    kept = [Sequences(len(reader), reader.width * count, len(t.columns)) for t in targets]
    chosen = [np.ones(len(reader), bool)] * len(targets)
    drawn_sequences(state, reader, draws._replace(n_samples=count), chosen, kept)
    return [Statistics.of(x, dates, target) for x, target in zip(kept, targets, strict=True)]


def average(values: Array) -> float:
    """Return the mean of the finite values, or NaN."""
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if finite.size else np.nan


def shared_averages(first: Array, second: Array) -> tuple[float, float]:
    """Average two maps over the cells that both have."""
    known = np.isfinite(first) & np.isfinite(second)
    return average(first[known]), average(second[known])


def level_caveat(sides: Sequence[Statistics]) -> str:
    """Say why two climates have no return levels to compare, or nothing if they have."""
    if all(side.levels for side in sides):
        return ""
    if (years := min(side.years for side in sides)) >= LEAST_MAXIMA:
        return "Return levels need daily or shorter steps, so none are given."
    return (
        f"Return levels need at least {LEAST_MAXIMA} whole years on each side, and the shorter "
        f"has {years}, so none are given."
    )
