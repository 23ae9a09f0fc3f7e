"""The commands' arguments. Nothing heavy is imported here."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import takewhile

from .._version import __version__
from .descriptions import COMMANDS, DESCRIPTION, EXAMPLES

_FILES = "a NetCDF, GRIB or CSV file, a Zarr store, or a quoted glob of them"
_PATHS: tuple[str, ...] = (
    "coarse",
    "fine",
    "historical",
    "scenario",
    "model",
    "output",
    "plot",
    "report",
    "json",
)
_PATHS += ("observations", "reanalysis", "saved", "given", "places")


def _table(group: "argparse._ActionsContainer") -> None:
    group.add_argument(
        "--table",
        action="append",
        metavar="NAME=UNITS",
        help="the variable and the units of a station table whose headings do not say, as in pr=mm",
    )


def _interval(group: "argparse._ActionsContainer") -> None:
    group.add_argument(
        "--interval",
        action="append",
        metavar="[SIDE:]NAME=KIND",
        help="where a file does not say which time a total or a mean covers: the step 'starting' "
        "or 'ending' at its stamp, or a total 'running' from an earlier start, as in tp=ending",
    )


def _given(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("known values")
    group.add_argument(
        "--given",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="fine values that the result passes through, such as the day's readings",
    )
    group.add_argument(
        "--given-error",
        action="append",
        metavar="[NAME=]SD",
        help="the standard deviation of their errors, for all variables or for one; default: 0",
    )
    _table(group)


def _inputs(command: argparse.ArgumentParser, paired: bool, name: str = "COARSE") -> None:
    if paired:
        command.add_argument("files", nargs="*", metavar="COARSE FINE", help=f"each {_FILES}")
    else:
        command.add_argument("coarse", nargs="+", metavar=name, help=_FILES)
    group = command.add_argument_group("reading")
    group.add_argument("--variable", metavar="NAME", help="use only this variable of the files")
    for side in ("coarse", "fine") if paired else ():
        group.add_argument(
            f"--{side}-variable", metavar="NAME", help=f"the variable to use in the {side} files"
        )
        group.add_argument(
            f"--{side}",
            nargs="+",
            metavar="FILE",
            help=f"several files, in place of {side.upper()}",
        )
    if paired:
        _table(group)
    _interval(group)
    group.add_argument(
        "--start", metavar="DATE", help="first date, like 1995, 1995-07 or 1995-07-14"
    )
    group.add_argument("--end", metavar="DATE", help="last date, included")


def _running(command: argparse.ArgumentParser, *, cluster: bool, seed: str = "") -> None:
    group = command.add_argument_group("running")
    if seed:
        group.add_argument("--seed", type=int, help=f"of the random numbers; default: {seed}")
    group.add_argument(
        "--n-jobs", type=int, default=-1, metavar="N", help="cores to use; default: all"
    )
    if cluster:
        group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    group.add_argument("--overwrite", action="store_true", help="replace an existing output")
    group.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def _match(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--match",
        action="append",
        metavar="NAME=NAME",
        help="which of the climate model's variables stands for one of yours, if it is not found "
        "by itself, as in tmax=tasmax or, with a level in hPa, t850=ta:850",
    )


def _members(command: argparse.ArgumentParser, default: int) -> None:
    text = f"members of the ensemble; default: {default}"
    command.add_argument("-n", "--n-samples", type=int, default=default, metavar="N", help=text)


def _output(command: argparse.ArgumentParser) -> None:
    kinds = "NetCDF, unless it ends in .zarr, .csv or .tsv"
    command.add_argument("-o", "--output", required=True, metavar="OUT", help=kinds)
    command.add_argument("--float32", action="store_true", help="write in single precision")
    command.add_argument("--compress", action="store_true", help="compress the output")


def _reports(command: argparse.ArgumentParser) -> None:
    command.add_argument("--report", metavar="FILE.html", help="write a report, as one HTML file")
    command.add_argument("--json", metavar="FILE", help="write the report's numbers, for scripts")


def _project(command: argparse.ArgumentParser) -> None:
    command.add_argument("observations", nargs="+", metavar="OBSERVATIONS", help=_FILES)
    for name, text in {
        "historical": "the climate model's run for about the years of the observations",
        "scenario": "its run for the future, which is downscaled",
        "reanalysis": "coarse predictors for the observed days, if you have any, such as ERA5",
    }.items():
        needed = name != "reanalysis"
        command.add_argument(f"--{name}", nargs="+", required=needed, metavar="FILE", help=text)
    _output(command)
    _members(command, 4)
    command.add_argument(
        "--start", metavar="DATE", help="first date to write, like 2071 or 2071-07"
    )
    command.add_argument("--end", metavar="DATE", help="last date, included")
    command.add_argument("--model", dest="saved", metavar="FILE", help="also save the model")
    _reports(command)
    for flag, default in ("--past", "the observed years"), ("--future", "the last 30 written"):
        text = f"the report's {flag[2:]} period; default: {default}"
        command.add_argument(flag, nargs=2, metavar=("START", "END"), help=text)
    group = command.add_argument_group("reading")
    group.add_argument(
        "--targets",
        nargs="+",
        metavar="NAME",
        help="the observed variables to downscale; default: all",
    )
    group.add_argument(
        "--predictors",
        nargs="+",
        metavar="NAME",
        help="the reanalysis's variables to use; default: those that the runs have too",
    )
    _table(group)
    _interval(group)
    _match(command)
    _running(command, cluster=True, seed="random, and recorded in the output")


def parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    top = argparse.ArgumentParser(
        prog="skmsbtm",
        description=DESCRIPTION,
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"skmsbtm {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, model: bool = True) -> argparse.ArgumentParser:
        summary, description = COMMANDS[name]
        command = commands.add_parser(name, help=summary, description=description)
        if model:
            command.add_argument("model", metavar="MODEL", help="a saved model, as fit writes it")
        return command

    _project(add("project", model=False))
    fit = add("fit", model=False)
    _inputs(fit, paired=True)
    fit.add_argument("-o", "--output", required=True, metavar="MODEL", help="the file to write")
    fit.add_argument(
        "--prior",
        choices=["matern", "zero"],
        default="matern",
        help="what is assumed before any data: matern, smooth fields that follow the coarse one, "
        "which suits few examples; or zero, as in the paper; default: matern",
    )
    fit.add_argument(
        "--marginal",
        choices=["auto", "continuous", "nonnegative"],
        default="auto",
        help="the values that all variables can take: any (continuous), or zero and above, as for "
        "rain; default: by each one's name and units. For one variable, use --bounds",
    )
    fit.add_argument(
        "--bounds",
        nargs=3,
        action="append",
        metavar=("NAME", "LOW", "HIGH"),
        help="a variable's bounds, such as: hurs 0 100; none for no bound",
    )
    fit.add_argument(
        "--aggregation",
        choices=["mean", "area_mean"],
        help="if the coarse cells are means of the fine ones, keep them in every member",
    )
    fit.add_argument(
        "--conserve",
        action="store_true",
        help="make every member average to the coarse variable of the same quantity, on any grids",
    )
    fit.add_argument(
        "--unpaired",
        action="store_true",
        help="COARSE is a climate model's historical run, which shares no weather with FINE",
    )
    _match(fit)
    chain = fit.add_argument_group(
        "long records and several variables",
        "The chain wraps the transport map in a regression on many predictors, and learns the "
        "seasons and how weather persists from day to day.",
    )
    chain.add_argument(
        "--guess",
        choices=["auto", "yes", "no"],
        default="auto",
        help="whether to use the chain; default: for several variables, or for --predictors "
        "or --targets with 100 fields or more",
    )
    chain.add_argument(
        "--predictors", nargs="+", metavar="NAME", help="the coarse variables to use; default: all"
    )
    chain.add_argument(
        "--targets", nargs="+", metavar="NAME", help="the fine variables to learn; default: all"
    )
    chain.add_argument(
        "--lags",
        nargs="+",
        type=int,
        metavar="STEP",
        help="coarse steps to use, from the fine one; default: -1 0 1 for daily data",
    )
    _running(fit, cluster=True, seed="fixed; it serves to fill gaps and dry values")

    sample = add("sample")
    predict = add("predict")
    predict.add_argument(
        "--quantiles",
        nargs="+",
        type=float,
        metavar="Q",
        help="write each cell's quantiles in place of its mean, such as: 0.1 0.5 0.9",
    )
    for command in (sample, predict):
        _inputs(command, paired=False)
        _given(command)
        _output(command)
        _running(
            command, cluster=True, seed="random, and recorded in the output" * (command is sample)
        )

    evaluate = add("evaluate")
    _inputs(evaluate, paired=True)
    evaluate.add_argument("--plot", metavar="FIGURE", help="draw a summary, such as summary.png")
    _running(evaluate, cluster=False, seed="0")
    _members(sample, 1)
    _members(evaluate, 20)

    evaluate.add_argument(
        "--climate",
        action="store_true",
        help="compare statistics only, as a climate model's days are not the observed ones",
    )

    adapt = add("adapt")
    _inputs(adapt, paired=False, name="HISTORICAL")
    adapt.add_argument("-o", "--output", required=True, metavar="MODEL", help="the file to write")
    adapt.add_argument(
        "--scenario",
        nargs="+",
        metavar="FILE",
        help="the run for the future, whose change is to be kept",
    )
    _match(adapt)
    _running(adapt, cluster=False)

    transfer = add("transfer")
    transfer.add_argument(
        "places", metavar="PLACES", help="a NetCDF file, a Zarr store, a CSV of sites or a GeoTIFF"
    )
    transfer.add_argument(
        "-o", "--output", required=True, metavar="MODEL", help="the file to write"
    )
    group = transfer.add_argument_group("reading")
    group.add_argument("--variable", metavar="NAME", help="the heights; default: found by name")
    group.add_argument("--height-units", metavar="UNITS", help="such as ft; default: the file's")
    _running(transfer, cluster=False)

    change = add("change")
    for name, flag in ("historical", "--past"), ("scenario", "--future"):
        change.add_argument(name, nargs=1, metavar=name.upper(), help=_FILES)
        change.add_argument(
            flag, nargs=2, metavar=("START", "END"), help=f"default: all of the {name} run"
        )
    _members(change, 4)
    _interval(change)
    _running(change, cluster=False, seed="0")
    _reports(evaluate)
    _reports(change)

    add("info")
    demo = add("demo", model=False)
    demo.add_argument("-o", "--output", default="output", metavar="FOLDER", help="default: output")
    _running(demo, cluster=False)
    return top


def _sparing_positionals(top: argparse.ArgumentParser, argv: list[str]) -> list[str]:
    """Keep --given from taking MODEL and COARSE, where they follow its one file."""
    words, further = list(argv), 0
    for i in reversed([i for i, word in enumerate(argv) if word == "--given"]):
        if files := list(takewhile(lambda word: not word.startswith("-"), argv[i + 1 :])):
            words[i : i + 2] = [f"--given={files[0]}"]  # In this form it takes no other.
            further += len(files) - 1
    if not further or argv[0] not in ("sample", "predict"):
        return argv
    arguments, rest = top.parse_known_args(words)
    others = len(arguments.coarse + rest) - 1  # than MODEL and one coarse file
    if 0 < others < further:
        top.error("put MODEL and COARSE before --given, to tell their files from its own")
    return words if others < further else argv


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse arguments, with options allowed between the files, and settle each side's files."""
    top, argv = parser(), list(sys.argv[1:] if argv is None else argv)
    arguments, rest = top.parse_known_args(_sparing_positionals(top, argv))
    files: list[str] | None = getattr(arguments, "files", getattr(arguments, "coarse", None))
    files = getattr(arguments, "observations", files)
    if rest and (files is None or any(word.startswith("-") for word in rest)):
        top.error(f"unrecognized arguments: {' '.join(rest)}")
    files = [] if files is None else files
    files += rest
    if hasattr(arguments, "files"):
        lacking = [side for side in ("coarse", "fine") if not getattr(arguments, side)]
        if len(files) != len(lacking):
            top.error(
                "give COARSE and FINE; for several files, quote a glob or use --coarse and --fine"
            )
        for side, name in zip(lacking, files, strict=True):
            setattr(arguments, side, [name])
    for key in _PATHS:  # A quoted glob keeps the shell from expanding "~", and Windows never does.
        if value := getattr(arguments, key, None):
            home = os.path.expanduser
            setattr(arguments, key, home(value) if isinstance(value, str) else [*map(home, value)])
    arguments.argv = argv
    arguments.cleanup = ExitStack()  # closes the inputs when the command ends
    return arguments
