"""Messages and exit codes. Nothing heavy is imported until a command runs."""

import io
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any

from .arguments import parse
from .waiting import signs_of_life


def _show_warning(shown: set[str], message: Warning | str, *details: Any, **more: Any) -> None:
    if str(message) not in shown:  # Each of many files may give the same.
        shown.add(str(message))
        print(f"skmsbtm: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Trouble with the input gives one message and the exit code 1."""
    for stream in sys.stdout, sys.stderr:  # A console may lack the letters of a name or a unit.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = parse(argv)
    if "quiet" in arguments:
        arguments.quiet |= not sys.stderr.isatty()  # Bars would litter a log.
    try:
        with signs_of_life(sys.stderr.isatty() and not vars(arguments).get("quiet")):
            command = import_module(f".{arguments.command}", __package__)
            with arguments.cleanup, warnings.catch_warnings():
                warnings.simplefilter("default", UserWarning)
                warnings.showwarning = partial(_show_warning, set())
                command.run(arguments)
    except (ValueError, OSError, MemoryError, ImportError) as error:
        print(f"skmsbtm: error: {str(error) or 'Out of memory.'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("skmsbtm: interrupted", file=sys.stderr)
        return 130
    return 0
