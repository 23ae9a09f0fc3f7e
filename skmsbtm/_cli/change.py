"""``skmsbtm change``."""

from argparse import Namespace
from typing import cast

from .._cf.time.times import ALWAYS, Period
from .._cf.values.matching import Found
from .._evaluation.change import Run, compare_runs
from .._report.page import change_page
from .._report.provenance import Provenance
from .._report.wording import TITLES
from .._utils.validation import warn
from .common import draws_of, fitted_variables, load_model, open_sides, write_reports
from .reporting import command_of, paths_of, print_changes


def run(arguments: Namespace) -> None:
    """Print the downscaled change beside the climate model's own, and write its report."""
    draws, state = draws_of(arguments, 1), load_model(arguments)
    files, runs = open_sides(arguments, arguments.report, arguments.json), []
    if not state.labelled.run:
        warn("The model is not adapted, so the runs' biases pass through. Use skmsbtm adapt first.")
    for side, period in ("historical", arguments.past), ("scenario", arguments.future):
        coarse = fitted_variables(arguments, side, files[side], state.labelled.inputs)
        runs.append(Run(coarse, files[side].several(), cast(Period, tuple(period or ALWAYS))))
    names = {v.label: str(Found(str(v.name), v.level)) for v in state.labelled.run}
    changes = compare_runs(state, runs, draws, names)
    print_changes(changes)
    for change in changes if state.labelled.windows is None else ():
        if keys := change.departures():
            warn(
                f"The downscaled change in the {' and the '.join(TITLES[k].lower() for k in keys)} "
                f"of {change.target.name} departs from the climate model's own by more than its "
                "interval. A fit to weather does not know climate change. To keep the model's, "
                "adapt with the scenario (skmsbtm adapt --scenario, or skmsbtm project)."
            )
    dates = dict(zip(("past", "future"), changes[0].spans, strict=True))
    paths = paths_of(arguments.model, files)
    provenance = Provenance(state, command_of(arguments), paths, dates, draws)
    figures = {
        "targets": {str(change.target.name): change.figures() for change in changes},
        "provenance": provenance.figures(),
    }
    write_reports(arguments, lambda: change_page(changes, provenance), figures)
