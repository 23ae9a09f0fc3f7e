"""``skmsbtm change``."""

from argparse import Namespace
from typing import cast

from .._cf.time.times import ALWAYS, Period
from .._cf.values.matching import Found
from .._evaluation.change import Change, Run, compare_runs
from .._report.page import change_page
from .._report.wording import TITLES, change_table, change_verdict
from .._utils.validation import warn
from .common import draws_of, fitted_variables, load_model, open_sides, write_reports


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
    figures = {"targets": {str(c.target.name): c.figures() for c in changes}}
    write_reports(arguments, lambda: change_page(changes), figures)


def print_changes(changes: list[Change]) -> None:
    """Print each target's table, and the verdicts."""
    for change in changes:
        print(f"\nChange in {change.target.name}, {change.spans[1]} against {change.spans[0]}")
        print(change_table(change).text())
    print("", *map(change_verdict, changes), sep="\n")
