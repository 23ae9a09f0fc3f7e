"""``skmsbtm project``."""

from __future__ import annotations

import shlex
import warnings
from argparse import Namespace
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from .._adjustment.detrending import Detrending
from .._cf.time.clock import month_names
from .._cf.time.fields import during
from .._cf.time.times import ALWAYS, Period
from .._cf.values.matching import candidates
from .._cf.variables import Variables
from .._data.reader import Reader
from .._data.training import split_levels
from .._downscaling.downscaler import Downscaler
from .._downscaling.downscaling import Downscaling
from .._downscaling.fitting import fit_checked
from .._evaluation.change import Run, compare_runs
from .._evaluation.evaluation import evaluate_climate
from .._io.atomic import atomic
from .._io.reading import Files
from .._model.batch import month_of
from .._model.requests import Sample
from .._report.page import projection_page
from .._report.provenance import Provenance
from .._report.wording import return_level_table, scorecard_table, verdict
from .._store.archive import save
from .._utils.fitted import state_of
from .._utils.random import as_seed
from .._utils.validation import warn
from .common import choose_variables, cluster, draws_of, matches, open_sides, write_reports
from .reporting import (
    command_of,
    paths_of,
    print_caveats,
    print_changes,
    print_tables,
    source_of,
    tested_dates,
)
from .streaming import storage_of, write_results

_NORMAL_YEARS = 30
_UNPAIRED = (
    "There is no reanalysis, so the fit is from the observations' own means over the climate "
    "model's cells. The model's quantiles are mapped to theirs, and each draw conserves the result."
)
_PAIRED = (
    "A reanalysis is given, so the fit is from its {predictors} to the observations of the same "
    "days. The climate model's variables are adjusted to the reanalysis."
)
_FOLLOWED = (
    "The predictors are detrended, and the draws' means over the model's cells follow the model's "
    "own change in {targets}, for each quantile and season."
)


def run(arguments: Namespace) -> None:
    """Fit, adapt, draw, check and report."""
    draws = draws_of(arguments, 1)._replace(seed=as_seed(arguments.seed))
    period = arguments.start, arguments.end
    outputs = arguments.output, arguments.report, arguments.json, arguments.saved
    files, storage = open_sides(arguments, *outputs), storage_of(arguments)
    observations = choose_variables(files["observations"], arguments.targets)
    runs = [files[side].several() for side in ("historical", "scenario")]
    match, reanalysis = matches(arguments), _predictors(arguments, files.get("reanalysis"), runs)
    _check(arguments, observations, runs, match)
    route = _UNPAIRED if reanalysis is None else _PAIRED.format(predictors=", ".join(reanalysis))
    print(route, flush=True)
    model = Downscaler(n_jobs=arguments.n_jobs, verbose=int(draws.verbose), guess=True)
    with cluster(arguments.scheduler):
        fit_checked(model, reanalysis, observations, runs, match).set_params(verbose=0)
    if arguments.saved:
        with atomic(arguments.saved, overwrite=arguments.overwrite) as scratch:
            save(model, scratch)
        print(f"Wrote {arguments.saved}, which takes both runs")
    state = state_of(model).running(arguments.n_jobs, 0)
    targets = [state.schema.targets[i].label for i in cast(Detrending, state.detrending).targets]
    print(following := _FOLLOWED.format(targets=", ".join(targets)), flush=True)
    method, reader = (
        f"{route} {following}",
        state.labelled.open(runs[1], lenient=True, period=period),
    )
    record = {"history": command_of(arguments), "skmsbtm_method": method}
    for side, opened in files.items():
        record[f"skmsbtm_{side}"] = shlex.join(map(str, opened.paths))
    reader = _observed_months(state, reader)
    write_results(arguments, state, reader, Sample(draws.n_samples, draws.seed), storage, record)
    if arguments.report or arguments.json:
        paths, source = paths_of(arguments.saved, files), source_of(observations)
        provenance = Provenance(state, record["history"], paths, {}, draws, source)
        _report(arguments, provenance, observations, runs, method)


def _predictors(
    arguments: Namespace, files: Files | None, runs: list[Variables]
) -> Variables | None:
    """Open the reanalysis's variables: those that are named, or those that the runs have too."""
    if files is None:
        if arguments.predictors:
            raise ValueError(
                "--predictors chooses among the variables of --reanalysis. Give that too."
            )
        return None
    variables = choose_variables(files, arguments.predictors)
    if arguments.predictors:
        return variables
    usable, match = {}, matches(arguments)
    for label, (array, level) in split_levels(variables).items():
        described = SimpleNamespace(name=array.name, attrs=array.attrs)
        if label in match or all(candidates(described, level, run) for run in runs):
            usable[label] = array
        else:
            warn(f"The reanalysis's {label} is left out, as the runs lack it.")
    if not usable:
        raise ValueError(
            f"The runs have none of the reanalysis's variables, {', '.join(variables)}. If they "
            "have other names, use --match."
        )
    return usable


def _check(
    arguments: Namespace, observations: Variables, runs: list[Variables], match: dict[str, str]
) -> None:
    """Check what the fit does not: the periods, and the targets that were asked for by name."""
    for name in arguments.targets or () if not arguments.reanalysis else ():
        described = SimpleNamespace(name=name, attrs=observations[name].attrs)
        if name not in match and not candidates(described, None, runs[0]):
            raise ValueError(f"The historical run lacks {name}. It has {', '.join(runs[0])}.")
    periods = (0, arguments.past), (1, arguments.future), (1, (arguments.start, arguments.end))
    for side, period in periods:
        for array in runs[side].values() if period else ():
            during(array, cast(Period, tuple(period)))


def _observed_months(state: Downscaling, reader: Reader) -> Reader:
    """Leave out the months that the training record lacks."""
    if not (climate := state.labelled.climate).is_monthly:
        return reader
    known = np.isin(month_of(reader.times), climate.periods[:, 1])
    if not known.any():
        raise ValueError("That period of the scenario has none of the months of the observations.")
    if lacking := month_names(month_of(reader.times[~known])):
        warn(f"The output leaves out {lacking}, which the observations lack.")
    return reader.part(np.flatnonzero(known))


def _report(
    arguments: Namespace,
    provenance: Provenance,
    observations: Variables,
    runs: list[Variables],
    method: str,
) -> None:
    """Set the past against the observations, and the change beside the climate model's own."""
    state, draws = provenance.state, provenance.draws
    climate, schema = state.labelled.climate, state.labelled
    with warnings.catch_warnings(action="ignore"):  # They have been given.
        historical = schema.open(runs[0], lenient=True).times.astype(int)
        last = schema.open(
            runs[1], lenient=True, period=(arguments.start, arguments.end)
        ).times.max()
    compared = climate.compared_years(historical)[-_NORMAL_YEARS:]
    past: Any = tuple(arguments.past or (f"{compared[0]:04d}", f"{compared[-1]:04d}"))
    future: Any = tuple(
        arguments.future or (f"{max(int(last) + 1 - _NORMAL_YEARS, 0):04d}", f"{int(last):04d}")
    )
    shared = climate.shared_years(compared) is not None and not arguments.past
    evaluations = evaluate_climate(
        state, runs[0], observations, past, draws, past if shared else ALWAYS
    )
    both = [
        Run(variables, variables, period)
        for variables, period in zip(runs, (past, future), strict=True)
    ]
    changes = compare_runs(state, both, draws, matches(arguments))
    for result in evaluations:
        print("\nThe past against the observations", verdict(result), sep="\n")
        print_tables(scorecard_table(result), return_level_table(result))
    print_caveats(evaluations)
    print_changes(changes)
    dates = dict(zip(("past", "future"), changes[0].spans, strict=True))
    provenance = provenance._replace(dates={"testing": tested_dates(evaluations), **dates})
    figures = {
        "method": method,
        "past": {str(result.target.name): result.figures() for result in evaluations},
        "targets": {str(change.target.name): change.figures() for change in changes},
        "provenance": provenance.figures(),
    }
    write_reports(arguments, lambda: projection_page(evaluations, changes, provenance), figures)
