"""How kernels are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_FINGERPRINT = hashlib.sha256(_SOURCES).hexdigest()[:8]


def kernel(function: F) -> F:
    """Compile a function that Python calls, with a disk cache wherever one can be written."""
    # numba keys its cache on the function's own file, and would miss a change in a helper.
    function.__qualname__ += f"_{_FINGERPRINT}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(**_OPTIONS)(function)


def helper(function: F) -> F:
    """Compile a function that only kernels call, and that allocates nothing."""
    # Without numba's runtime, passing an array costs no atomic reference count.
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def allocator(function: F) -> F:
    """Let kernels call a function that allocates. Python runs it as it is."""
    # Compiled as a kernel, it would be compiled anew for each constant that it is given.
    return register_jitable(**_OPTIONS)(function)


def inline(function: F) -> F:
    """Compile a helper that is always inlined, so that its vectors stay in registers."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function)


class _CompileNotice(event.Listener):
    """Explain the pause, once, when a kernel is not in the cache."""

    warned = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if not self.warned and str(module).startswith(__package__):
            self.warned = True
            logging.getLogger("skmsbtm").warning(
                "skmsbtm: compiling for this processor. This takes up to a minute, and is "
                "done once if numba can write to a cache folder."
            )

    def on_end(self, ended: event.Event) -> None:
        """Stay silent: results follow."""


event.register("numba:compile", _CompileNotice())
