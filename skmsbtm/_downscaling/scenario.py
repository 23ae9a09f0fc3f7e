"""Keeping a climate model's change: detrending the predictors, and following after the draw.

run ─ adjust ─ detrend ─ model ─ conserve ─ follow ─ projection
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from .._adjustment.adjustment import Climate, interpolated
from .._adjustment.detrending import Detrending
from .._adjustment.distribution import Record, WindowedClimate, trace_of
from .._adjustment.mapping import QuantileMap
from .._adjustment.windows import Windows
from .._cf.values.units import Conversion
from .._data.adaptation import bring_to, read_record
from .._data.alignment import Located
from .._data.labelled import LabelledSchema
from .._data.reader import Reader
from .._data.runs import beyond, followed_variables
from .._data.variable import Variable
from .._gaussian.support import Support
from .._geometry.metric import embed
from .._geometry.overlap import overlaps
from .._model.batch import month_of
from .._model.contracts import Postprocessor
from .._model.requests import Sample
from .._postprocess.blocks import Blocks
from .._postprocess.constraint import BlockConstraint, in_order
from .._utils.notes import gathering
from .._utils.parallel import Progress, chunks
from .._utils.typing import Array, Fields
from .batches import in_batches
from .downscaling import Downscaling
from .patterns import match_patterns

_TRIAL_FIELDS = 16_000  # drawn to find the climate of the block means, or one for each step
_MEAN_VALUES = 2**19  # at a time


class _Periods(NamedTuple):
    """The windows of both runs, and the years whose climate stands for that of training."""

    windows: Windows
    reference: Array

    def climates(
        self, record: Record, support: Support, whole: bool = True
    ) -> tuple[WindowedClimate, WindowedClimate]:
        """Return a record's climate in the reference years, and in every window."""
        past = record.take(np.isin(record.years, self.reference))
        fixed = WindowedClimate.of(past, Windows.fixed(past.times), support, whole)
        return fixed.on(self.windows), WindowedClimate.of(record, self.windows, support, whole)


def keep_change(
    state: Downscaling, historical: Fields, scenario: Fields, match: Mapping[str, str], verbose: int
) -> tuple[Detrending, list[Postprocessor], Windows]:
    """Learn what keeps a scenario's change, for a fit that is adapted to the historical run."""
    schema, runs = state.labelled, (historical, scenario)
    conserved = {s.target: s for s in state.postprocessors if isinstance(s, BlockConstraint)}
    followed = followed_variables(schema.targets, runs, match)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*far from the seasons")  # No draws are asked for yet.
        readers = [schema.open(run, lenient=True) for run in runs]
    past, later = (reader.times for reader in readers)
    readers[1] = readers[1].part(np.flatnonzero(beyond(past, later)))
    times = np.concatenate([reader.times.repeat(reader.width) for reader in readers])
    windows = Windows.moving(times, (times < past.min()) | (times > past.max()))
    periods = _Periods(windows, schema.climate.compared_years(past.astype(int)))
    maps = [
        _detrending(Record(_read(readers, i), times), cast(Climate, predictor.climate), periods)
        for i, predictor in enumerate(schema.predictors)
    ]
    constraints, changes = dict(conserved), {}
    for i, both in followed.items():
        if i in conserved:
            changes[i] = _on_predictor(schema, conserved[i], both)
        else:
            blocks, changes[i] = _on_model_cells(schema, schema.targets[i], both)
            constraints[i] = BlockConstraint(i, blocks, state.model.supports()[i], 0.0)
    free = [constraints[i] for i in followed if i not in conserved]
    match_patterns(state, free, historical, verbose)
    drawn = _trial_means(state, maps, readers, free, verbose)
    for i in followed:
        # Conserved block means are known without drawing.
        if (predictor := constraints[i].predictor) is not None:
            with gathering(tell=False):
                drawn[i] = Record(
                    constraints[i].on_blocks(maps[predictor](_read(readers, predictor), times)),
                    times,
                )
        simulated = _joined(changes.pop(i), past, times, windows)
        constraints[i] = _following(constraints[i], drawn.pop(i), simulated, periods)
    steps = in_order(state.postprocessors, list(constraints.values()))
    return Detrending(maps, list(followed)), steps, windows


def _read(readers: list[Reader], predictor: int) -> Array:
    """Return one predictor's adjusted fields in both runs."""
    alone = (replace(reader, sources=[reader.sources[predictor]]) for reader in readers)
    return np.concatenate([reader.batch().coarse(0) for reader in alone])


def _joined(runs: list[Record], past: Array, times: Array, windows: Windows) -> Record:
    """Join a variable's two runs, in the years and the months of the predictors' `times`."""
    first, second = runs[0], runs[1].take(beyond(past, runs[1].times))
    both = Record(*map(np.concatenate, zip(first, second, strict=True)))
    return both.take(windows.covers(both.times) & np.isin(both.months, month_of(times)))


def _detrending(record: Record, climate: Climate, periods: _Periods) -> QuantileMap:
    """Shift a predictor's mean, scale an amount's, or map its quantiles back to the past's."""
    support = climate.whole.support if climate.whole else climate.support
    whole = climate.whole is not None or climate.quantiles is not None
    past, moving = periods.climates(record, support, whole)
    return QuantileMap.fit(record, moving, past) if whole else QuantileMap.between(moving, past)


def _on_predictor(
    schema: LabelledSchema, constraint: BlockConstraint, both: Sequence[Located]
) -> list[Record]:
    """Read the model's variable, unadjusted, on the blocks that are conserved."""
    predictor = schema.predictors[cast(int, constraint.predictor)]
    predictor = replace(predictor, columns=predictor.columns[constraint.blocks.columns])
    grid, weights, _ = bring_to(predictor, both[0], schema.clock)
    # Neighbours must stand in for a missing cell in both runs, or their difference would be change.
    records, known = _records(schema, predictor, grid, both)
    return [
        Record(interpolated(weights, constraint.units, np.where(known, x, np.nan)), t)
        for x, t in records
    ]


def _on_model_cells(
    schema: LabelledSchema, target: Variable, both: Sequence[Located]
) -> tuple[Blocks, list[Record]]:
    """Read the model's variable in its cells that hold the target's, which are the blocks."""
    grid = bring_to(target, both[0], schema.clock)[0]
    areas = overlaps(grid.cells, target.cells, target.columns, target.metric)
    grid.columns = np.flatnonzero(np.diff(areas.indptr))
    records, known = _records(schema, target, grid, both) if areas.nnz else ([], np.zeros(0, bool))
    if not known.any():
        raise ValueError(f"{grid.name!r} has no values in the cells that hold {target.label!r}.")
    blocks = Blocks.of(areas[grid.columns[known]], *embed([target.points], target.metric))
    return blocks, [Record(x[:, known][:, blocks.columns], times) for x, times in records]


def _records(
    schema: LabelledSchema, fitted: Variable, grid: Variable, both: Sequence[Located]
) -> tuple[list[Record], Array]:
    """Read both runs on a `grid`, in the `fitted` units, and mask the cells that both have."""
    records = []
    for located in both:
        columns = grid.match(located.horizontal, f"scenario's {grid.name!r}")
        values, times = read_record(located, columns, schema.clock, True)
        convert = Conversion(*bring_to(fitted, located, schema.clock)[2])
        records.append(Record(convert(values), times))
    return records, np.all([np.isfinite(values).any(axis=0) for values, _ in records], axis=0)


def _trial_means(
    state: Downscaling,
    maps: list[QuantileMap],
    readers: list[Reader],
    constraints: list[BlockConstraint],
    verbose: int,
) -> dict[int, Record]:
    """Return the block means of draws from both runs' detrended predictors."""
    if not constraints:
        return {}
    detrending = Detrending(maps, list(range(len(state.schema.targets))))
    state = replace(state, postprocessors=[], detrending=detrending)
    n, times = sum(reader.keys.size for reader in readers), list[float]()
    members = int(np.clip(_TRIAL_FIELDS // n, 1, 16))
    means = {c.target: np.empty((n, members, len(c.blocks.columns))) for c in constraints}
    with gathering(tell=False), Progress(verbose, "Trial draws", "fields", n) as progress:
        for reader in readers:
            # Each field gets noise of its own, as a member's slow swings would be trend.
            keys = len(times) + np.arange(1, reader.keys.size + 1, dtype=np.uint64)
            timeline = replace(reader.timeline, steps=0 * reader.timeline.steps)
            trial = replace(reader, timeline=timeline, keys=keys.reshape(reader.keys.shape))
            for _, batch, draws in in_batches(state, trial, Sample(members, 0), progress):
                now = batch.times[batch.rows]
                for c in constraints:
                    found = _block_means(c, draws[c.target], now)
                    means[c.target][len(times) : len(times) + len(now)] = found
                times += now.tolist()
                draws.clear()  # They are freed before the next batch is drawn.
    return {
        i: Record(x.reshape(n * members, -1), np.repeat(times, members)) for i, x in means.items()
    }


def _block_means(constraint: BlockConstraint, draws: Array, times: Array) -> Array:
    """Return the draws' block means after any pattern. Both steps copy, so they take few fields."""
    pattern, parts = constraint.pattern, chunks(len(draws), _MEAN_VALUES // draws[0].size)
    fields = (pattern(draws[part], times[part]) if pattern else draws[part] for part in parts)
    return np.concatenate([constraint.blocks.means(values) for values in fields])


def _following(
    constraint: BlockConstraint, drawn: Record, simulated: Record, periods: _Periods
) -> BlockConstraint:
    """Give the drawn block means the change of the model's own variable."""
    support = constraint.support
    base, moving = periods.climates(drawn, support)
    wanted = base.with_change(*periods.climates(simulated, support))
    constraint = replace(constraint, change=QuantileMap.fit(drawn, moving, wanted))
    if constraint.predictor is not None:
        return constraint
    means = (replace(climate, quantiles=climate.mean[..., None]) for climate in (moving, wanted))
    trace = trace_of(drawn.values, support)
    return replace(constraint, trace=trace, mean_change=QuantileMap.between(*means))
