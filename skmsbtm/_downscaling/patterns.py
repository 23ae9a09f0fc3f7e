"""Making each cell's amounts average, in a climate model's historical run, what was observed there.

An adjusted run has the training record's means or quantiles, but not its fields: they are rougher,
say, or their variables are tied otherwise. Rain responds to that far from linearly. So each cell
and month gets a factor, as in linear scaling, from trial draws.
"""

import warnings

import numpy as np

from .._adjustment.distribution import Record, WindowedClimate, moving_mean, trace_of
from .._adjustment.mapping import QuantileMap
from .._adjustment.windows import Windows
from .._data.schema import Schema
from .._gaussian.support import Support
from .._model.batch import Batch
from .._model.requests import Sample
from .._model.tiles import Tiles
from .._postprocess.constraint import BlockConstraint
from .._utils.notes import gathering
from .._utils.parallel import Progress
from .._utils.typing import Fields
from .batches import in_batches
from .downscaling import Downscaling

_LEAST_YEARS = 10  # Fewer say less of a cell's climate than the fit does.
_TRIAL_YEARS, _TRIAL_FIELDS = 30, 8000
_LARGEST_FACTOR = 2.0  # A few storms in a short record could ask for any.


def observed_normals(
    schema: Schema, batch: Batch, fine: Tiles, conserved: bool
) -> WindowedClimate | None:
    """Return a target's seasonal means, if it is conserved or its record is long."""
    times = batch.times[batch.rows]
    windows, years = Windows.fixed(times), len(np.unique(times.astype(int)))
    long = schema.is_labelled and years >= _LEAST_YEARS and len(times) * schema.days >= 80 * years
    if not (long or conserved):
        return None
    parts = (Record(fine.read(cells), times) for cells in fine.parts())
    mean = np.hstack([moving_mean(part, windows, Support()) for part in parts])
    return WindowedClimate(windows, Support(), mean, np.empty((*mean.shape, 0)))


def match_patterns(
    state: Downscaling, constraints: list[BlockConstraint], historical: Fields, verbose: int
) -> None:
    """Set the `pattern` of the constraints whose targets have their observed normals."""
    steps = [
        (c, normals) for c in constraints if (normals := state.schema.targets[c.target].normals)
    ]
    if not steps:
        return
    with warnings.catch_warnings(action="ignore"):  # `adapt` gives them, or the draws will.
        reader = state.labelled.open(historical, lenient=True)
    years = reader.times.astype(int)
    compared = state.labelled.climate.compared_years(years)[-_TRIAL_YEARS:]
    reader, windows = reader.part(np.flatnonzero(np.isin(years, compared))), steps[0][1].windows
    n = reader.keys.size
    # Each field gets noise of its own, as a member's slow swings would not average out.
    reader.keys = np.arange(1, n + 1, dtype=np.uint64).reshape(reader.keys.shape)
    sums, gram = [np.zeros(normals.mean.shape) for _, normals in steps], np.zeros((12, 12))
    members = int(np.clip(_TRIAL_FIELDS // n, 1, 16))
    with gathering(tell=False), Progress(verbose, "Trial draws", "fields", n) as progress:
        for _, batch, draws in in_batches(state, reader, Sample(members, 0), progress):
            basis = windows.basis(batch.times[batch.rows])
            gram += basis.T @ basis
            each = basis[np.arange(len(batch)).repeat(members)].T / members
            for total, (step, _) in zip(sums, steps, strict=True):
                total += each @ draws[step.target].reshape(len(batch) * members, -1)
            draws.clear()  # They are freed before the next batch is drawn.
    for total, (step, normals) in zip(sums, steps, strict=True):
        low = step.support.low
        drawn, observed = (
            x / (gram.sum(axis=1)[:, None] + 1e-300) - low for x in (total, gram @ normals.mean)
        )
        trace = trace_of(normals.mean, step.support)
        factors = np.clip(
            (observed + trace) / (drawn + trace), 1 / _LARGEST_FACTOR, _LARGEST_FACTOR
        )
        old, new = ((low + x[..., None]).astype(np.float32) for x in (1 + 0 * factors, factors))
        step.pattern = QuantileMap(windows, step.support, old, new, np.full(1, 0.5))
