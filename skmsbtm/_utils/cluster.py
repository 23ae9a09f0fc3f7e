"""Work that goes to Dask's workers under joblib's Dask backend, and otherwise to threads."""

import copy
import itertools
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from joblib.parallel import get_active_backend

from .parallel import ahead, n_threads, single_blas, thread_map

R = TypeVar("R")


class Team:
    """Applies functions to items. It may be used from any thread, or from a task on the cluster."""

    def __init__(self, n_jobs: int | None, *, remote: bool = True) -> None:
        self._backend, self.threads = get_active_backend()[0], n_threads(n_jobs)
        self._client = getattr(self._backend, "client", None) if remote else None
        self._workers = self._client.nthreads() if self._client is not None else {}
        self.size = sum(self._workers.values()) or self.threads

    @property
    def is_remote(self) -> bool:
        """Whether it is a cluster."""
        return self._client is not None

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Team, remote=False), (self.threads,)

    def sees(self, path: Path) -> bool:
        """Tell whether all of it can read a path."""
        return self._client is None or all(self._client.run(os.path.exists, str(path)).values())

    def map(self, function: Callable[[Any], R], items: Sequence[Any]) -> list[R]:
        """Return the function of each item. On a cluster, each goes to whichever worker is free."""
        if self._client is None:
            return thread_map(function, items, self.threads)
        futures = self._submit(partial(_apply, function), [_Bundle([x]) for x in items])
        return [result for (result,) in self._gather(futures)]

    def stream(self, function: Callable[[Any], R], items: Sequence[Any]) -> Iterator[R]:
        """Yield those results in order, and hold only a few. A worker gets the function once."""
        if self._client is None or not items:
            yield from ahead(single_blas(function), items, self.threads)
            return
        shared, pending = self._send([function]), deque[Any]()
        for item in items:
            pending += self._submit(_apply_shared, [shared], [_Bundle([item])])
            if len(pending) > 3 * self.size:
                yield self._gather([pending.popleft()])[0][0]
        while pending:
            yield self._gather([pending.popleft()])[0][0]

    def holding(self, items: Sequence[Any]) -> Callable[[Callable[[Any], Any]], list[Any]]:
        """Return a `map` over items that the workers keep, where joblib would send them anew."""
        if self._client is None or not self._workers:
            return partial(self.map, items=items)
        slots = [[worker] * count for worker, count in self._workers.items()]
        turns = [w for turn in itertools.zip_longest(*slots) for w in turn if w][: len(items)]
        # Left to its estimates of their duration, Dask may queue two on one worker.
        places = [{"workers": [worker], "allow_other_workers": True} for worker in turns]
        sent = [self._send(items[i :: len(places)], **where) for i, where in enumerate(places)]

        def apply(function: Callable[[Any], R]) -> list[R]:
            futures = []
            for bundle, where in zip(sent, places, strict=True):
                futures += self._submit(partial(_apply, function), [bundle], **where)
            bundles = self._gather(futures)
            return [bundles[i % len(sent)][i // len(sent)] for i in range(len(items))]

        return apply

    def _send(self, items: Sequence[Any], **where: Any) -> Any:
        """Put items on the cluster. Scattered ones would be lost with a worker that dies."""
        return self._submit(copy.copy, [_Bundle(items)], **where)[0]

    def _submit(self, task: Callable[..., Any], *arguments: list[Any], **where: Any) -> list[Any]:
        assert self._client is not None
        warnings.filterwarnings("ignore", "Sending large graph", UserWarning, "distributed")
        return self._client.map(task, *arguments, pure=False, key="skmsbtm", **where)

    def _gather(self, futures: list[Any]) -> list[list[Any]]:
        assert self._client is not None
        with self._backend.retrieval_context():  # A task that waits gives up its worker's thread.
            return self._client.gather(futures)


class _Bundle:
    """Some items, which Dask does not look into."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items


@single_blas
def _apply(function: Callable[[Any], R], bundle: _Bundle) -> list[R]:
    return [function(item) for item in bundle.items]


def _apply_shared(function: _Bundle, bundle: _Bundle) -> list[Any]:
    return _apply(function.items[0], bundle)
