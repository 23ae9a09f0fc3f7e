"""A fitted Downscaler against observations: its scores beside the baselines', and its climate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from .._cf.time.clock import Dates, season_name
from .._cf.time.fields import during
from .._cf.time.times import Period, describe, span
from .._cf.values.units import canonical, is_rain
from .._cf.variables import find
from .._data.alignment import dates_of, locate_sides
from .._data.source import Source
from .._data.variable import Variable
from .._downscaling.batches import in_batches
from .._downscaling.downscaling import Downscaling
from .._model.anomalies import anomalies
from .._model.batch import Batch
from .._model.contracts import Baselines
from .._model.requests import Sample
from .._utils.parallel import Progress, spread_over
from .._utils.typing import Array, Fields
from .._utils.validation import warn
from .likeness import Side, gap_caveat, match_run
from .scorecard import Histograms, Parts, spectral_distance
from .sequences import Sequences, among_tile, parts_of
from .statistics import (
    QUANTILE_LEVELS,
    Draws,
    Statistics,
    average,
    drawn_sequences,
    level_caveat,
    members_to_keep,
    season_of,
    shared_averages,
)
from .tally import SEASONS, Gain, Tally

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray

_SHOWN_STEPS, _CONTRAST_CELLS = 120, 300
_BASELINE_MEMBERS = 30  # that a batch leaves room for


class Example(NamedTuple):
    """One field, to be looked at."""

    date: str
    coarse: DataArray
    fine: dict[str, DataArray]  # its truth, and draws of it
    anomalies: bool  # whether the climatology was taken out, because it would hide the weather


class Scores(NamedTuple):
    """What only shared weather can tell."""

    table: dict[str, dict[str, tuple[float, float, float]]]  # CRPS, RMSE, spread over skill
    ranks: Array
    example: Example
    cell: int
    sequence: Array  # (steps, 1 + members) at that cell, with the truth first
    first_date: str
    caveats: list[str]  # why the scores may mislead
    gain: Gain


class Evaluation(NamedTuple):
    """All that is reported of one target."""

    target: Variable
    n_fields: int
    span: str
    observed: Statistics
    drawn: Statistics
    scores: Scores | None
    importances: DataArray | None
    histograms: Histograms  # of the observations, and of the first member
    caveats: list[str]  # what was compared, and what was left out
    season: str = ""  # the months, where the period would suggest whole years

    def figures(self) -> dict[str, Any]:
        """Return the figures, for scripts."""
        keys = [key for key in self.observed.indices if key in self.drawn.indices]
        result: dict[str, Any] = {
            "units": self.target.units,
            "fields": self.n_fields,
            "period": self.span,
            "indices": {key: self.averages(key) for key in keys},
            "quantiles": {"levels": QUANTILE_LEVELS},
            "variogram": {"km": self.drawn.variogram[0]},
            "spectrum": {"km": self.drawn.spectrum[0]},
            "scorecard": self.scorecard(),
            "return_levels": self.return_levels(),
            "return_levels_note": level_caveat([self.observed, self.drawn]),
            "caveats": self.caveats,
        }
        for name, climate in ("observed", self.observed), ("drawn", self.drawn):
            result["quantiles"][name] = climate.quantiles
            result["variogram"][name] = climate.variogram[1]
            result["spectrum"][name] = climate.spectrum[1]
        if self.scores is not None:
            result["gain"] = self.scores.gain._asdict()
            result["rank_histogram"] = self.scores.ranks
            result["scores"] = {
                season: {
                    name: dict(zip(("crps", "rmse", "spread_skill_ratio"), row, strict=True))
                    for name, row in rows.items()
                }
                for season, rows in self.scores.table.items()
            }
        if self.importances is not None:
            result["importances"] = cast("DataFrame", self.importances.to_pandas()).to_dict("index")
        return result

    def averages(self, key: str) -> dict[str, Any]:
        """Return an index averaged over cells, and the root mean square of its bias."""
        observed, units = self.observed.indices[key]
        bias = self.drawn.indices[key].values - observed
        means = {"observed": average(observed + 0 * bias), "drawn": average(observed + bias)}
        return means | {"bias": average(bias), "rms_bias": average(bias**2) ** 0.5, "units": units}

    def scorecard(self) -> dict[str, Any]:
        """Return the scores of CORDEX-ML-Bench, with NaN for those that the data cannot give."""
        observed, drawn = self.observed.variability, self.drawn.variability
        means = dict(zip(("observed", "drawn"), shared_averages(observed, drawn), strict=True))
        return {
            "log_spectral_distance": spectral_distance(self.observed.power, self.drawn.power),
            "perkins_skill_score": self.histograms.overlap(),
            "log_histogram_distance": self.histograms.log_distance(),
            "interannual_variability": means | {"absolute_bias": average(np.abs(drawn - observed))},
        }

    def return_levels(self) -> dict[int, dict[str, Any]]:
        """Return each period's levels averaged over cells, and the ends of their intervals."""
        rows = {}
        for period in sorted(self.observed.levels.keys() & self.drawn.levels.keys()):
            observed, drawn = self.observed.levels[period], self.drawn.levels[period]
            means = shared_averages(observed.values, drawn.values)
            rows[period] = {
                "observed": means[0],
                "observed_interval": observed.interval(means[0]),
                "drawn": means[1],
                "drawn_interval": drawn.interval(means[1]),
                "bias": means[1] - means[0],
            }
        return rows


def evaluate(
    state: Downscaling, X: Fields, y: Fields, period: Period, draws: Draws
) -> list[Evaluation]:
    """Score labelled pairs, a batch at a time."""
    schema, reader = state.labelled, state.labelled.open(X, y, lenient=True, period=period)
    n, dates, importances = reader.keys.size, dates_of(reader.labels), state.model.importances()
    seasons = np.full(n, "all")
    if dates is not None and dates.periodic() < 12:
        seasons = SEASONS[(dates.months + 1) % 12 // 3].repeat(reader.width)
    tallies = [Tally(reader, i, t, draws.n_samples) for i, t in enumerate(schema.targets)]
    # Each target is shown beside the predictor that says most about it.
    shown = [0] if importances is None else importances.sum(axis=2).argmax(axis=1).tolist()
    coarse, known = {i: list[Array]() for i in shown}, 0
    units = {canonical(v.attrs.get("units", "")) for v in (*schema.predictors, *schema.targets)}
    baselines = state.model.baselines(len(units) == 1)
    with Progress(draws.verbose, "Evaluating", "fields", n) as progress:
        request = Sample(draws.n_samples, draws.seed)
        batches = in_batches(
            state, replace(reader, tiles=[]), request, progress, spare=_BASELINE_MEMBERS
        )
        for steps, batch, results in batches:
            batch.fine = [tiles.read() for tiles in reader.part(steps).tiles]
            known += schema.known(batch)
            for i, tally in enumerate(tallies):
                tally.keep(steps, batch.fine[i], results[i])
            _score(tallies, batch, steps.start * reader.width, seasons, results, baselines)
            del results[:], batch.fine[:]  # They are freed before the next batch is drawn.
            for i, fields in coarse.items():
                fields.append(batch.coarse(i)[:: reader.width])
    caveats = []
    if schema.run:
        caveats.append(
            "The model is adapted. A free-running climate model shares no weather with the fine "
            "side, so these day-by-day scores mean nothing for it. Use --climate."
        )
    if known:
        caveats.append(
            f"{known:,} of the {n:,} fields were in the training set, so scores flatter."
        )
    for caveat in caveats:
        warn(caveat)
    evaluations = []
    for i, (target, tally) in enumerate(zip(schema.targets, tallies, strict=True)):
        if not tally.sums["all"]:
            raise ValueError(f"{target.name!r} has only missing values in the paired fields.")
        predictor = schema.predictors[shown[i]], np.concatenate(coarse[shown[i]])
        example = _example(predictor, target, tally, dates)
        sequence = np.concatenate(tally.sequence)[:: reader.width]
        sequence, start = sequence[: _unbroken(dates)], describe(dates.stamps[0]) if dates else ""
        scores = Scores(
            tally.table(), tally.ranks, example, tally.cell, sequence, start, caveats, tally.gain()
        )
        sides = [partial(tally.kept.fields, member) for member in (0, 1)]
        observed, drawn, histograms = _compared(tally.climates(dates, target), sides, target)
        rest = scores, _importances(state, i), histograms, gap_caveat(tally.lacking, target)
        result = Evaluation(target, n, span_of(dates), observed, drawn, *rest)
        evaluations.append(result._replace(season=season_in(dates)))
    return evaluations


def _score(
    tallies: list[Tally],
    batch: Batch,
    first: int,
    seasons: Array,
    results: list[Array],
    baselines: Baselines,
) -> None:
    """Score a batch's draws and the baselines' ensembles. It begins at the field `first`."""
    _, members, cells = results[0].shape
    for fields in parts_of(len(batch), (members + _BASELINE_MEMBERS) * cells):
        part, at = batch.take(fields), first + np.arange(fields.start, fields.stop)
        for i, others in enumerate(baselines(part)):
            steps = at // tallies[i].width
            tallies[i].score(part.fine[i], steps, seasons[at], results[i][fields], others)


def evaluate_climate(
    state: Downscaling,
    X: Fields,
    y: Fields,
    period: Period,
    draws: Draws,
    years: Period | None = None,
) -> list[Evaluation]:
    """Compare a run's downscaled climate with the observed one, over what both have.

    The observations are those of the `period` too, unless they have other `years`.
    """
    reader, targets = state.labelled.open(X, lenient=True, period=period), state.schema.targets
    arrays = [
        during(array, years or period) for array in find(y, [t.name for t in targets], "target")
    ]
    fine, run = locate_sides([], arrays, joint=False, dated=True)[1], dates_of(reader.labels)
    matches = [
        match_run(Side.of(run, len(reader)), Side.of(x.dates, len(x.array) if x.dims else 1), years)
        for x in fine
    ]
    used = np.any([match.run for match in matches], axis=0)
    reader, chosen = reader.part(np.flatnonzero(used)), [match.run[used] for match in matches]
    count = members_to_keep(draws.n_samples, reader.keys.size * len(targets[0].columns))
    observed, drawn = [], []
    for target, located, match in zip(targets, fine, matches, strict=True):
        source, role = Source.of(located.array, located.dims), repr(target.name)
        source.columns = target.match(located.horizontal, role)
        source.convert = target.convert(located.array, role, located.seconds(state.labelled.step))
        rows, cells = np.flatnonzero(match.observed), len(target.columns)
        shapes = (len(rows), source.width), (int(match.run.sum()), reader.width * count)
        observed.append(Sequences(*shapes[0], cells, beside=math.prod(shapes[1])))
        drawn.append(Sequences(*shapes[1], cells, beside=math.prod(shapes[0])))
        for part in parts_of(len(rows), source.width * cells):
            observed[-1].write(part, source.read(rows[part], np.float32))
    drawn_sequences(state, reader, draws._replace(n_samples=count), chosen, drawn)
    evaluations, said = [], set[str]()
    for i, (target, match) in enumerate(zip(targets, matches, strict=True)):
        both = observed[i], drawn[i]
        match = match.blank_unlike(*both, target)
        for caveat in [text for text in match.warnings if text not in said]:
            said.add(caveat)
            warn(caveat)
        dates = match.dates()
        climates = list(map(partial(Statistics.of, target=target), both, dates))
        truth, ensemble, histograms = _compared(climates, [x.fields for x in both], target)
        n, covered = int(match.run.sum()) * reader.width, span_of(dates[1])
        shares, caveats = _importances(state, i), match.warnings + match.remarks
        result = Evaluation(target, n, covered, truth, ensemble, None, shares, histograms, caveats)
        evaluations.append(result._replace(season=season_in(dates[1])))
    return evaluations


def _compared(
    climates: Sequence[Statistics], fields: Sequence[Parts], target: Variable
) -> tuple[Statistics, Statistics, Histograms]:
    """Give the observed and the drawn climate their spectra, and count their values."""
    observed, drawn = (x.with_spectrum(f(), target) for x, f in zip(climates, fields, strict=True))
    return observed, drawn, Histograms.of(fields[0], fields[1])


def span_of(dates: Dates | None) -> str:
    """Write the period of some dates."""
    return "fields without dates" if dates is None else span(dates.stamps)


def season_in(dates: Dates | None) -> str:
    """Name the months of dates that span a year or more, but lack some."""
    if dates is None or dates.periodic() == 12 or np.ptp(dates.days()) < 360:
        return ""
    return season_name(dates.months)


def _importances(state: Downscaling, target: int) -> DataArray | None:
    table = state.attributes().get("importances_")
    return None if table is None else table[target]


def _unbroken(dates: Dates | None) -> int:
    """Return how many of the first steps to show: those before the first long break."""
    if dates is None or len(gaps := dates.gaps()[:_SHOWN_STEPS]) == 0:
        return _SHOWN_STEPS
    return int(np.argmax(np.r_[gaps > 10 * np.median(gaps), True])) + 1


def _example(
    coarse: tuple[Variable, Array], target: Variable, tally: Tally, dates: Dates | None
) -> Example:
    """Choose a field with much contrast in its weather: the first could be a dry day."""
    n, cells = len(coarse[1]), spread_over(len(target.columns), _CONTRAST_CELLS)
    season, parts, start = season_of(dates, n), [], 0
    for tile in tally.tiles():
        parts.append(among_tile(cells, start, tile[:, 0, 0]))
        start += tile.shape[3]
    weather = anomalies(truth := np.hstack(parts, dtype=float), season)
    contrast = np.sqrt((weather**2).mean(axis=1)) if len(cells) < 3 else weather.std(axis=1)
    best = int(np.argsort(contrast, kind="stable")[int(0.95 * (n - 1) + 0.5)])
    rain = is_rain(target.name or "", target.attrs)
    seen = truth[best][np.isfinite(truth[best])]
    hidden = not rain and n > 9 and len(seen) and seen.std() > 1.3 * weather[best].std()

    def shown(record: Array, values: Array) -> Array:
        normal = record[best] - anomalies(record.astype(float), season)[best] if hidden else 0.0
        return values.astype(float) - normal

    fields = np.hstack([shown(x[:, 0, 0], x[best, 0, :3]) for x in tally.tiles()])
    fine = [target.wrap(target.expand(values), [], {}) for values in fields]
    predictor, record = coarse
    given = predictor.wrap(predictor.expand(shown(record, record[best])), [], {})
    date = f"field {best + 1}" if dates is None else describe(dates.stamps[best])
    titles = "Truth", "Draw 1", "Draw 2"
    return Example(date, given, dict(zip(titles, fine, strict=True)), bool(hidden))
