"""The commands' arguments. Nothing heavy is imported here."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import takewhile

from .._version import __version__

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
_EXAMPLES = """examples:
  skmsbtm project observations.nc --historical 'historical/*.nc' --scenario 'ssp585/*.nc' \\
      -o projection.nc --report projection.html
  skmsbtm fit reanalysis.nc observations.nc --end 1999 -o all.model
  skmsbtm fit coarse.nc fine.nc --variable tas --end 1999 -o tas.model
  skmsbtm sample tas.model 'coarse_*.nc' --n-samples 20 -o ensemble.nc
  skmsbtm evaluate tas.model coarse.nc fine.nc --start 2000 --report report.html
  skmsbtm transfer all.model terrain.tif -o gridded.model
  skmsbtm adapt all.model 'historical/*.nc' -o gcm.model
  skmsbtm change gcm.model 'historical/*.nc' 'ssp585/*.nc' --report change.html"""


def _table(group: "argparse._ActionsContainer") -> None:
    group.add_argument(
        "--table", action="append", metavar="NAME=UNITS", help="what a CSV of stations holds"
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
        help="their error's standard deviation, for all targets or for one; default: 0",
    )
    _table(group)


def _inputs(command: argparse.ArgumentParser, paired: bool, name: str = "COARSE") -> None:
    if paired:
        command.add_argument("files", nargs="*", metavar="COARSE FINE", help=f"each {_FILES}")
    else:
        command.add_argument("coarse", nargs="+", metavar=name, help=_FILES)
    group = command.add_argument_group("reading")
    group.add_argument("--variable", metavar="NAME", help="use this one alone, on each side")
    for side in ("coarse", "fine") if paired else ():
        group.add_argument(
            f"--{side}-variable", metavar="NAME", help=f"the name on the {side} side"
        )
        group.add_argument(
            f"--{side}", nargs="+", metavar="FILE", help=f"files in place of {side.upper()}"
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
        group.add_argument("--seed", type=int, help=f"default: {seed}")
    group.add_argument("--n-jobs", type=int, default=-1, metavar="N", help="default: all cores")
    if cluster:
        group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    group.add_argument("--overwrite", action="store_true", help="replace an existing output")
    group.add_argument("-q", "--quiet", action="store_true", help="show no progress bars")


def _match(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--match",
        action="append",
        metavar="NAME=NAME",
        help="the climate model's variable for one of yours, as in ta850=ta:850",
    )


def _output(command: argparse.ArgumentParser) -> None:
    kinds = "NetCDF, unless it ends in .zarr, .csv or .tsv"
    command.add_argument("-o", "--output", required=True, metavar="OUT", help=kinds)
    command.add_argument("--float32", action="store_true", help="write in single precision")
    command.add_argument("--compress", action="store_true", help="compress the output")


def _reports(command: argparse.ArgumentParser) -> None:
    command.add_argument("--report", metavar="FILE.html", help="write a page that needs no network")
    command.add_argument("--json", metavar="FILE", help="write the same figures for scripts")


def _project(command: argparse.ArgumentParser) -> None:
    command.add_argument("observations", nargs="+", metavar="OBSERVATIONS", help=_FILES)
    for name, text in {
        "historical": "the climate model's run for about the years of the observations",
        "scenario": "its later run, which is downscaled",
        "reanalysis": "predictors for the observed days, if you have any",
    }.items():
        needed = name != "reanalysis"
        command.add_argument(f"--{name}", nargs="+", required=needed, metavar="FILE", help=text)
    _output(command)
    command.add_argument("-n", "--n-samples", type=int, default=4, metavar="N", help="default: 4")
    command.add_argument(
        "--start", metavar="DATE", help="first date to write, like 2071 or 2071-07"
    )
    command.add_argument("--end", metavar="DATE", help="last date, included")
    command.add_argument("--model", dest="saved", metavar="FILE", help="also save the model")
    _reports(command)
    for flag, default in ("--past", "the observed years"), ("--future", "the last 30 written"):
        text = f"the report's period; default: {default}"
        command.add_argument(flag, nargs=2, metavar=("START", "END"), help=text)
    group = command.add_argument_group("reading")
    group.add_argument("--targets", nargs="+", metavar="NAME", help="default: all observed ones")
    group.add_argument(
        "--predictors",
        nargs="+",
        metavar="NAME",
        help="of the reanalysis; default: those of the runs",
    )
    _table(group)
    _interval(group)
    _match(command)
    _running(command, cluster=True, seed="random, and recorded in the output")


def parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    top = argparse.ArgumentParser(
        prog="skmsbtm",
        description="Probabilistic downscaling from few examples.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"skmsbtm {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, summary: str, model: bool = True) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if model:
            command.add_argument("model", metavar="MODEL", help="a file that fit wrote")
        return command

    _project(add("project", "from observations and a climate model to a projection", model=False))
    fit = add("fit", "learn from paired coarse and fine fields", model=False)
    _inputs(fit, paired=True)
    fit.add_argument("-o", "--output", required=True, metavar="MODEL", help="the file to write")
    fit.add_argument(
        "--prior",
        choices=["matern", "zero"],
        default="matern",
        help="zero is the paper's; default: matern",
    )
    fit.add_argument(
        "--marginal",
        choices=["auto", "continuous", "nonnegative"],
        default="auto",
        help="nonnegative is for rainfall; default: decided by the variable's name and units",
    )
    fit.add_argument(
        "--bounds",
        nargs=3,
        action="append",
        metavar=("NAME", "LOW", "HIGH"),
        help="a variable's bounds, such as: hurs 0 100; none for no bound",
    )
    fit.add_argument(
        "--aggregation", choices=["mean", "area_mean"], help="make draws reproduce the coarse field"
    )
    fit.add_argument(
        "--conserve",
        action="store_true",
        help="make each target's draws reproduce the predictor of the same quantity, on any grids",
    )
    fit.add_argument(
        "--unpaired",
        action="store_true",
        help="COARSE is a climate model's historical run, which shares no weather with FINE",
    )
    _match(fit)
    chain = fit.add_argument_group(
        "the chain",
        "It knows many predictors, the days either side, the seasons and persistence.",
    )
    chain.add_argument(
        "--guess",
        choices=["auto", "yes", "no"],
        default="auto",
        help="whether to use it; default: for several variables, or for --predictors or --targets "
        "with 100 fields or more",
    )
    chain.add_argument(
        "--predictors", nargs="+", metavar="NAME", help="default: all coarse variables"
    )
    chain.add_argument("--targets", nargs="+", metavar="NAME", help="default: all fine variables")
    chain.add_argument(
        "--lags", nargs="+", type=int, metavar="STEP", help="default: -1 0 1 for daily data"
    )
    _running(fit, cluster=True, seed="fixed; it serves to fill gaps and dry values")

    sample = add("sample", "draw fine fields for each coarse one")
    predict = add("predict", "write the mean fine field for each coarse one, or quantiles")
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

    evaluate = add("evaluate", "score a model on held-out pairs, beside simple baselines")
    _inputs(evaluate, paired=True)
    evaluate.add_argument("--plot", metavar="FIGURE", help="draw a summary, such as summary.png")
    _running(evaluate, cluster=False, seed="0")
    for command, default in ((sample, 1), (evaluate, 20)):
        command.add_argument(
            "-n",
            "--n-samples",
            type=int,
            default=default,
            metavar="N",
            help=f"draws per field; default: {default}",
        )

    evaluate.add_argument(
        "--climate",
        action="store_true",
        help="compare climates only, for runs that share no weather",
    )

    adapt = add("adapt", "make a model take a climate model's runs, given its historical one")
    _inputs(adapt, paired=False, name="HISTORICAL")
    adapt.add_argument("-o", "--output", required=True, metavar="MODEL", help="the file to write")
    adapt.add_argument(
        "--scenario", nargs="+", metavar="FILE", help="a later run, whose change draws are to keep"
    )
    _match(adapt)
    _running(adapt, cluster=False)

    transfer = add("transfer", "make a model draw at other sites, or on a terrain model")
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

    change = add("change", "set the downscaled change beside the climate model's own")
    for name, flag in ("historical", "--past"), ("scenario", "--future"):
        change.add_argument(name, nargs=1, metavar=name.upper(), help=_FILES)
        change.add_argument(
            flag, nargs=2, metavar=("START", "END"), help=f"default: all of the {name} run"
        )
    change.add_argument("-n", "--n-samples", type=int, default=4, metavar="N", help="default: 4")
    _interval(change)
    _running(change, cluster=False, seed="0")
    _reports(evaluate)
    _reports(change)

    add("info", "describe a saved model")
    demo = add("demo", "downscale sample data, from files to a report", model=False)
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
