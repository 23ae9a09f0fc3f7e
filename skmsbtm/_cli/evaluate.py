"""``skmsbtm evaluate``."""

from argparse import Namespace
from pathlib import Path

from .._evaluation.evaluation import Evaluation, evaluate, evaluate_climate
from .._io.atomic import atomic
from .._report.figure import save_summary
from .._report.page import evaluation_page
from .._report.provenance import Provenance
from .._report.wording import index_table, return_level_table, scorecard_table, verdict
from .common import draws_of, fitted_variables, load_model, open_sides, write_reports
from .reporting import command_of, paths_of, print_caveats, print_tables, source_of, tested_dates


def run(arguments: Namespace) -> None:
    """Print scores, and draw a report."""
    draws, period = draws_of(arguments, 2), (arguments.start, arguments.end)
    kind = Path(arguments.plot or "").suffix[1:].lower() or "png"
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise ValueError(f"--plot writes png, pdf, svg or jpg files; got {arguments.plot}.")
    state = load_model(arguments)
    if arguments.climate and arguments.plot:
        raise ValueError("--plot shows scores, which --climate has none of. Use --report.")
    files = open_sides(arguments, arguments.plot, arguments.report, arguments.json)
    coarse = fitted_variables(arguments, "coarse", files["coarse"], state.labelled.inputs)
    fine = fitted_variables(arguments, "fine", files["fine"], state.labelled.targets)
    results = (evaluate_climate if arguments.climate else evaluate)(
        state, coarse, fine, period, draws
    )
    for result in results:
        _print(result, len(results) > 1)
    verdicts = [verdict(result) for result in results]
    print("", *verdicts, sep="\n")
    print_caveats(results if arguments.climate else [])  # The verdict on scores has its own.
    paths, dates = paths_of(arguments.model, files), {"testing": tested_dates(results)}
    provenance = Provenance(state, command_of(arguments), paths, dates, draws, source_of(fine))
    if arguments.plot:
        with atomic(arguments.plot, overwrite=arguments.overwrite) as scratch:
            save_summary(results, provenance, scratch, kind)
        print(f"Wrote {arguments.plot}")
    figures = {
        "verdict": verdicts,
        "targets": {str(result.target.name): result.figures() for result in results},
        "provenance": provenance.figures(),
    }
    write_reports(arguments, lambda: evaluation_page(results, provenance), figures)


def _print(result: Evaluation, named: bool) -> None:
    if result.scores is None:
        print(f"\nClimate of {result.target.name}, averaged over cells")
        print(index_table(result).text())
    else:
        which = f" of {result.target.name}" * named
        print(
            "\n" * named + f"Scores{which} on {result.n_fields:,} fields, in "
            f"{result.target.units}. Spread/skill should be near 1."
        )
        print(f"{'':26s}{'CRPS':>11s}{'RMSE':>11s}{'spread/skill':>14s}")
        for name, (crps, rmse, ratio) in result.scores.table["all"].items():
            print(f"{name:26s}{crps:#11.4g}{rmse:#11.4g}{ratio:14.2f}")
    print_tables(scorecard_table(result), return_level_table(result))
