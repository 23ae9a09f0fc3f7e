"""Threads, chunks and progress bars. No result depends on how work is shared out."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ContextDecorator, nullcontext
from functools import cache, partial
from typing import Any, Self, TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed, effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from .typing import Array

T = TypeVar("T")
R = TypeVar("R")


def chunks(total: int, size: int) -> list[slice]:
    """Cut `range(total)` into slices of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def spread_over(n: int, most: int) -> Array:
    """Return at most `most` positions, evenly spread over n."""
    return np.unique(np.linspace(0, n - 1, min(n, most)).round().astype(np.intp))


def as_slice(positions: Array) -> Array | slice:
    """Prefer a slice, which copies nothing, and which files read much faster."""
    consecutive = len(positions) and (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if consecutive else positions


def thread_map(function: Callable[[T], R], items: Sequence[T], n_jobs: int | None) -> list[R]:
    """Apply a function that releases the GIL to each item, on threads that share its data."""
    workers = min(n_threads(n_jobs), len(items))
    if workers <= 1:
        return [function(item) for item in items]

    @single_blas
    def run(part: slice) -> list[R]:
        return [function(item) for item in items[part]]

    parts = chunks(len(items), len(items) // (16 * workers))
    results = Parallel(workers, backend="threading")(delayed(run)(part) for part in parts)
    return [result for part in results for result in part]


def ahead(function: Callable[[T], R], items: Sequence[T], n_jobs: int | None) -> Iterator[R]:
    """Yield a function's results in order, while threads work on the next few."""
    workers = n_threads(n_jobs)
    if workers <= 1 or len(items) <= 2:
        yield from map(function, items)
        return
    # joblib's generator would run through all items, however slowly its results are taken.
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def n_threads(n_jobs: int | None) -> int:
    """Return the number of threads that `n_jobs` stands for."""
    if n_jobs is None and hasattr(get_active_backend()[0], "client"):
        return 1  # A cluster's size says nothing about this machine's cores.
    with parallel_config("threading") if n_jobs is not None else nullcontext():
        count = int(effective_n_jobs(n_jobs))
    return count if n_jobs is not None else min(count, cpu_count())


@cache
def _controller() -> ThreadpoolController:
    import pykdtree.kdtree  # noqa: F401  (the controller sees only libraries that are loaded)

    return ThreadpoolController()


def single_openmp() -> Any:
    """Keep OpenMP on one thread: after several, pykdtree hangs in any child that is forked."""
    return _controller().select(user_api="openmp").limit(limits=1)


class _SingleBlas(ContextDecorator):
    """Keep BLAS on one thread during a call, so that `n_jobs` alone decides how many cores work.

    Some libraries have a setting for each thread, so each caller sets its own. Others have one for
    all, which the last of several concurrent calls must restore. threadpoolctl reserves such a
    setting for the thread that changed it, until that ends: so a short-lived thread changes it.
    """

    _lock, _users, _local = threading.Lock(), 0, threading.local()

    def __enter__(self) -> None:
        blas = _controller().select(user_api="blas")
        with self._lock:
            if not self._users:
                self._shared = _in_new_thread(partial(blas.limit, limits=1))
            self._users += 1
            vars(self._local).setdefault("limits", []).append(blas.limit(limits=1).__enter__())

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._local.limits.pop().__exit__(None, None, None)
            self._users -= 1
            if not self._users:
                _in_new_thread(self._shared.restore_original_limits)


def _in_new_thread(work: Callable[[], R]) -> R:
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


single_blas = _SingleBlas()


class Progress:
    """A progress bar that tasks share. Once it is closed, a task that still reports to it ends.

    That stops the threads of an interrupted call. A copy in another process does nothing. Without
    a `unit`, it shows only the share that is done and the time left.
    """

    def __init__(
        self, verbose: int = 0, description: str = "", unit: str = "", total: float | None = None
    ) -> None:
        self._closed = False
        self._bar = None
        if verbose:
            from tqdm.auto import tqdm

            form = None if unit else "{l_bar}{bar}| {elapsed}, about {remaining} left"
            # Stages differ in speed, so the whole run tells the time left better than its end.
            self._bar = tqdm(
                desc=description, unit=f" {unit}", total=total, bar_format=form, smoothing=0
            )

    def advance(self, amount: float = 1) -> None:
        """Report finished work."""
        if self._closed:
            raise CancelledError
        if self._bar is not None:
            self._bar.update(amount)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed = True
        if self._bar is not None:
            self._bar.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Progress, ()


class Stage(Progress):
    """A share of a bar, which about so many steps fill. Its end fills the rest."""

    def __init__(self, whole: Progress, share: int, steps: float) -> None:
        super().__init__()
        self._whole, self._share, self._steps, self._done = whole, share, steps, 0.0
        self._lock = threading.Lock()

    def advance(self, amount: float = 1) -> None:
        with self._lock:
            before, self._done = self._done, min(self._done + amount / self._steps, 1)
            self._whole.advance(int(self._share * self._done) - int(self._share * before))

    def __exit__(self, *exception: object) -> None:
        if exception[0] is None:
            self.advance(2 * self._steps)
