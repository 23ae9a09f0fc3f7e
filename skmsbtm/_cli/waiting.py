"""A sign of life on a terminal, for the waits that have no progress bar."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

_PATIENCE, _TICK = 2.0, 0.5  # seconds


class _Clock:
    """A line that counts the seconds, and makes way for any other output."""

    def __init__(self, terminal: TextIO) -> None:
        self._terminal, self._lock = terminal, threading.RLock()
        self._start = self._last = time.monotonic()
        self._shown, self._line_is_free = "", True

    def tick(self) -> None:
        """Show the time, if nothing has been written for a while."""
        with self._lock:
            if self._line_is_free and (now := time.monotonic()) - self._last >= _PATIENCE:
                self._shown = f"skmsbtm: working, {now - self._start:.0f} s"
                print(f"\r{self._shown}", end="", file=self._terminal, flush=True)

    def write(self, stream: TextIO, text: str) -> int:
        """Wipe the line, and write in its place."""
        with self._lock:
            if self._shown:
                print(f"\r{' ' * len(self._shown)}\r", end="", file=self._terminal, flush=True)
            self._shown, self._last = "", time.monotonic()
            self._line_is_free = text.endswith("\n") if text else self._line_is_free
            return stream.write(text)


class _Watched:
    """A stream whose writing the clock knows of."""

    def __init__(self, stream: TextIO, clock: _Clock) -> None:
        self._stream, self._clock = stream, clock

    def write(self, text: str) -> int:
        return self._clock.write(self._stream, text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def signs_of_life(shown: bool) -> Iterator[None]:
    """Count the seconds on standard error whenever a command is silent."""
    if not shown:
        yield
        return
    clock, done = _Clock(sys.stderr), threading.Event()

    def count() -> None:
        while not done.wait(_TICK):
            clock.tick()

    out, error = (cast(TextIO, _Watched(stream, clock)) for stream in (sys.stdout, sys.stderr))
    (thread := threading.Thread(target=count, daemon=True)).start()
    try:
        with redirect_stdout(out if out.isatty() else sys.stdout), redirect_stderr(error):
            yield
    finally:
        done.set()
        thread.join()
        error.write("")
