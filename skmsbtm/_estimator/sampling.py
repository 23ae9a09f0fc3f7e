"""Drawing from a distribution in batches of bounded size."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._utils.memory import require_memory
from .._utils.parallel import Progress, chunks, n_threads, single_blas, thread_map
from .._utils.random import Noise
from .._utils.typing import Array
from .._utils.validation import check_integer
from .distribution import Distribution

_BATCH_VALUES = 2**23  # Values that one thread draws at a time, unless one group has more.


@dataclass
class Sampler:
    """A distribution, and how to run it. `given` is (fields, columns of the first scales)."""

    distribution: Distribution
    n_jobs: int | None
    verbose: int
    # It replaces the distribution's `draw`, and first gets each draw's row of `given`.
    conditioned: Callable[[Array, list[Array], Noise, int], list[Array]] | None = None

    def moments(self, given: Array, n_samples: int) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of draws from fixed random numbers."""
        check_integer("n_samples", n_samples, 2)
        shape = (len(given), sum(self.distribution.sizes) - given.shape[1])
        require_memory(2 * shape[0] * shape[1], "This prediction", "Pass fewer fields at a time.")
        mean, squares = np.zeros(shape), np.zeros(shape)

        def accumulate(field: int, first: int, draws: Array) -> None:
            centre = draws.mean(axis=0)
            step, share = centre - mean[field], len(draws) / (first + len(draws))
            mean[field] += share * step
            squares[field] += ((draws - centre) ** 2).sum(axis=0) + first * share * step**2

        self._stream(given, n_samples, accumulate, seed=0, common=True)
        # Antithetic pairs leave the mean almost exact, so it costs no degree of freedom.
        return mean, np.sqrt(squares / n_samples)

    def sample(self, given: Array, n_samples: int, seed: int, keys: Array | None = None) -> Array:
        """Draw for each row of `given`, with noise seeded by its key, or else by its position."""
        check_integer("n_samples", n_samples, 1)
        shape = (len(given), int(n_samples), sum(self.distribution.sizes) - given.shape[1])
        request = f"{shape[0] * shape[1]:,} draws of {shape[2]:,} locations"
        remedy = "Lower n_samples, or pass fewer fields at a time."
        require_memory(shape[0] * shape[1] * shape[2], request, remedy)
        out = np.empty(shape)

        def keep(field: int, first: int, draws: Array) -> None:
            out[field, first : first + len(draws)] = draws

        self._stream(given, n_samples, keep, seed=seed, common=False, keys=keys)
        return out

    @single_blas
    def _stream(
        self,
        given: Array,
        n_samples: int,
        consume: Callable[[int, int, Array], None],
        *,
        seed: int,
        common: bool,
        keys: Array | None = None,
    ) -> None:
        """Draw in batches of bounded size, and hand each group of draws to `consume`, in order."""
        groups = [
            (field, part.start, part.stop - part.start)
            for field in range(len(given))
            for part in chunks(n_samples, self.distribution.group)
        ]
        workers = n_threads(self.n_jobs)
        group_values = min(n_samples, self.distribution.group) * sum(self.distribution.sizes)
        most = max(_BATCH_VALUES // group_values, 1)
        rounds = -(-len(groups) // (most * workers))
        # The last group may be short, so batches are cut by their number of draws.
        starts = np.cumsum([0, *(count for *_, count in groups)])
        middles = (starts[:-1] + starts[1:]) / 2 * (rounds * workers) // starts[-1]
        both = itertools.groupby(zip(middles, groups, strict=True), key=lambda pair: pair[0])
        batches = [[group for _, group in batch] for _, batch in both]
        spare = max(workers // len(batches), 1)  # threads for each batch

        def draw(batch: list[tuple[int, int, int]]) -> Array:
            fields, _, counts = np.transpose(batch)
            if keys is not None:
                batch = [(int(keys[field]), first, count) for field, first, count in batch]
            rows = fields.repeat(counts)
            task = self.distribution.split(given[rows]), Noise(seed, batch, common), spare
            scales = (
                self.conditioned(rows, *task) if self.conditioned else self.distribution.draw(*task)
            )
            return scales[0] if len(scales) == 1 else np.hstack(scales)

        with Progress(self.verbose, "Drawing", "draws", len(given) * n_samples) as progress:
            for part in chunks(len(batches), workers):
                results = thread_map(draw, batches[part], self.n_jobs)
                for batch in batches[part]:
                    draws, row = results.pop(0), 0
                    for field, first, count in batch:
                        consume(field, first, draws[row : row + count])
                        row += count
                    progress.advance(row)
