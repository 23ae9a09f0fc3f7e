"""What the commands that report share: their provenance, and their tables on the console."""

import shlex
from argparse import Namespace
from collections.abc import Mapping

from .._cf.variables import field_variables
from .._evaluation.change import Change
from .._evaluation.evaluation import Evaluation
from .._io.reading import Files
from .._report.wording import Listing, change_table, change_verdict, return_level_change_table
from .._utils.typing import Fields


def command_of(arguments: Namespace) -> str:
    """Return the command as a shell would take it."""
    return shlex.join(["skmsbtm", *arguments.argv])


def paths_of(model: str | None, sides: Mapping[str, Files]) -> dict[str, list[str]]:
    """Return the model's file, if it has one, and each side's files."""
    paths = {side: list(map(str, files.paths)) for side, files in sides.items()}
    return {"model": [model], **paths} if model else paths


def source_of(observations: Fields) -> str:
    """Return what the variables say of their origin."""
    arrays = field_variables(observations, "fine").values()
    return "; ".join(dict.fromkeys(str(x.attrs["source"]) for x in arrays if x.attrs.get("source")))


def tested_dates(results: list[Evaluation]) -> str:
    """Write the period that was tested. Targets with other observations may each have their own."""
    if len({result.span for result in results}) == 1:
        return results[0].span
    return "; ".join(f"{result.span} for {result.target.name}" for result in results)


def print_tables(*tables: Listing | None) -> None:
    """Print the tables that there are, each after a blank line."""
    for table in tables:
        if table is not None:
            print(f"\n{table.text()}")


def print_caveats(results: list[Evaluation]) -> None:
    """Print what was compared, and what was left out."""
    for caveat in dict.fromkeys(caveat for result in results for caveat in result.caveats):
        print(caveat)


def print_changes(changes: list[Change]) -> None:
    """Print each target's tables, and the verdicts."""
    for change in changes:
        print(f"\nChange in {change.target.name}, {change.spans[1]} against {change.spans[0]}")
        print(change_table(change).text())
        print_tables(return_level_change_table(change))
    print("", *map(change_verdict, changes), sep="\n")
