"""The chain's normal scores, given known fine values.

Scores are Gaussian over cells, targets and steps, so a known value informs all three.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse

from .._gaussian.conditioning import Gaussian, Window, windows_in_time
from .._gaussian.observations import Observations, seed_words
from .._gaussian.stacked import WINDOW
from .._model.batch import Batch, Known
from .._utils.parallel import as_slice, chunks, thread_map
from .._utils.typing import Array
from .link import Conditions
from .target import Target
from .temporal.dependence import Dependence

_WINDOW_VALUES = 2**21  # Steps of a large grid are kriged in shorter windows.
_SMALL_GRID = 4096  # On a larger one, windows overlap less, which saves a third of the time.
_SCORE_VALUES, _PART_VALUES = 2**24, 2**20  # at a time, and for a thread
_FAR = 6.0  # a normal score


def window_length(n_values: int) -> int:
    """Return how many steps are kriged together, if each has so many values."""
    return int(np.clip(2 ** np.floor(np.log2(_WINDOW_VALUES / n_values)), 8, WINDOW))


def joint_gaussian(targets: Sequence[Target], ranks: list[Array], ties: Dependence) -> Gaussian:
    """Describe all targets' scores, whose cells have some `ranks` in the common order.

    Where a target lacks a cell it gets a row that nothing depends on, and that is never seen.
    """
    size, factors = max(map(np.max, ranks)) + 1, []
    for target, own in zip(targets, map(np.sort, ranks), strict=True):
        matrix, absent = target.spatial.factor.matrix.tocoo(), np.setdiff1d(np.arange(size), own)
        at = (np.r_[own[index], absent] for index in matrix.coords)
        factors.append(sparse.csr_array((np.r_[matrix.data, np.ones(len(absent))], (*at,))))
    kurtosis = [target.spatial.kurtosis for target in targets]
    return Gaussian(factors, *ties.covariances(np.arange(WINDOW), size), kurtosis)


@dataclass
class KnownScores:
    """What a batch's scores have to pass through."""

    targets: Sequence[Target]
    ranks: list[Array]
    dependence: Dependence
    gaussian: Gaussian
    n_jobs: int | None
    fields: Batch  # the batch's own, and the neighbours that inform them
    own: Array
    windows: list[Window]
    seen: Observations
    conditions: list[Conditions]  # of each target, in the batch's own fields

    @classmethod
    def of(
        cls,
        known: Known,
        targets: Sequence[Target],
        ranks: list[Array],
        dependence: Dependence,
        gaussian: Gaussian,
        guess: Callable[[Batch], list[Conditions]],
        n_jobs: int | None,
    ) -> Self:
        """Turn the values into scores, and name those that are far from the guess."""
        around, size = known.around, len(gaussian.levels)
        present = ~np.isnan(np.hstack([readings.values for readings in known.readings]))
        length = window_length(size * len(targets))
        overlap = length // (2 if size <= _SMALL_GRID else 4)
        windows = windows_in_time(around.series, around.steps, present, known.own, length, overlap)
        used = np.unique(np.concatenate([known.own, *(window.fields for window in windows)]))
        windows = [w._replace(fields=np.searchsorted(used, w.fields)) for w in windows]
        fields, own = around.take(used), np.searchsorted(used, known.own)
        conditions = guess(fields.trimmed())

        def observe(v: int) -> Observations:
            (cells, values, error), target = known.readings[v], targets[v]
            seen = Observations.none(v * size + ranks[v][cells], len(used))
            if len(cells):
                scores = partial(target.scores, cells, conditions[v].take(np.s_[:], cells))
                seen.put(values[used], error, target.mean_model.support, scores)
            return seen

        parts = thread_map(observe, range(len(targets)), n_jobs)
        for v, part in enumerate(parts):
            known.note_far(v, part.beyond(_FAR)[own])
            # A fault must not take the whole field with it.
            limit = _FAR * np.sqrt(1 + part.variances)
            part.values.clip(-limit, limit, out=part.values)
        gaussian.discount_outliers(seen := Observations.joined(parts), n_jobs)
        model = targets, ranks, dependence, gaussian
        return cls(*model, n_jobs, fields, own, windows, seen, [c.take(own) for c in conditions])

    def draw(self, seed: int, first: int, count: int) -> list[Array]:
        """Return each target's scores, as (fields, members, cells). Members count from `first`."""
        results = [np.empty((len(self.own), count, len(ranks))) for ranks in self.ranks]
        for members in self._groups(count):
            numbers = slice(first + members.start, first + members.stop)
            scores = self._free(seed, numbers)
            self._condition(scores, seed, numbers, False)
            for out, values in zip(results, self._by_target(scores), strict=True):
                out[:, members] = values
        return results

    def moments(self, members: int) -> list[Array]:
        """Return each target's mean and deviation of the scores, as (fields, 2, cells).

        They come from fixed, antithetic draws. The deviation is taken relative to that of the same
        draws when free, so that both are exact wherever nothing known has any effect.
        """
        sums = np.zeros((3, len(self.fields), len(self.targets) * len(self.gaussian.levels)))
        for pairs in self._groups(members // 2, 2):
            scores = self._free(0, pairs).repeat(2, axis=1)
            scores[:, 1::2] *= -1
            sums[0] += np.einsum("fmr,fmr->fr", scores, scores)
            self._condition(scores, 0, slice(2 * pairs.start, 2 * pairs.stop), True)
            sums[1] += scores.sum(axis=1)
            sums[2] += np.einsum("fmr,fmr->fr", scores, scores)
        free, mean, squares = sums / members
        std = np.sqrt(np.maximum(squares - mean**2, 0) / np.where(free > 0, free, 1))
        return self._by_target(np.stack([mean, std], axis=1))

    def _groups(self, count: int, width: int = 1) -> list[slice]:
        each = width * len(self.fields) * len(self.targets) * len(self.gaussian.levels)
        return chunks(count, -(-count // -(-count // max(_SCORE_VALUES // each, 2 // width))))

    def _free(self, seed: int, members: slice) -> Array:
        """Return the scores that free draws have, as (fields, members, stacked rows)."""
        size, count = len(self.gaussian.levels), members.stop - members.start
        out = np.zeros((len(self.fields), count, len(self.targets), size))

        def fill(part: slice) -> None:
            when = self.fields.series[part], self.fields.steps[part]
            noise = self.dependence.draw(seed, *when, members, size)
            for v, (target, ranks) in enumerate(zip(self.targets, self.ranks, strict=True)):
                normal = noise[v].take(ranks, axis=2).astype(float)
                out[part, :, v][..., ranks] = target.spatial.color(normal)

        thread_map(fill, chunks(len(out), max(_PART_VALUES // (count * size), 16)), self.n_jobs)
        return out.reshape(*out.shape[:2], -1)

    def _condition(self, scores: Array, seed: int, members: slice, antithetic: bool) -> None:
        fields, numbers = self.fields, np.arange(members.start, members.stop)
        keys = seed_words(seed, fields.series, fields.steps, numbers)
        self.gaussian.condition(
            scores,
            self.seen,
            keys,
            windows=self.windows,
            wanted=self.own,
            antithetic=antithetic,
            n_jobs=self.n_jobs,
        )

    def _by_target(self, stacked: Array) -> list[Array]:
        """Return the batch's own fields, with each target's cells."""
        own, size = stacked[as_slice(self.own)], len(self.gaussian.levels)
        return [own.take(v * size + ranks, axis=-1) for v, ranks in enumerate(self.ranks)]
