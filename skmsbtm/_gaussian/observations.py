"""Observations of a Gaussian field: exact, with an error, or only as lying beyond a bound."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from .._utils.typing import Array
from .support import Support

_ERROR, SAMPLER = range(2)  # streams of random numbers


class Observations(NamedTuple):
    """Values as (fields, rows), with NaN where there is none."""

    rows: Array  # sorted, among the stacked ones
    values: Array
    censored: Array  # −1 where the true value lies at or below this one, +1 at or above
    variances: Array  # of their errors

    @classmethod
    def none(cls, rows: Array, n_fields: int) -> Self:
        """Return room for observations."""
        shape = n_fields, len(rows)
        return cls(rows, np.full(shape, np.nan), np.zeros(shape, np.int8), np.zeros(shape))

    def put(
        self,
        values: Array,
        error: float,
        support: Support,
        transform: Callable[[Array], Array],
    ) -> None:
        """Fill it in, from values that a monotone `transform` makes Gaussian.

        The deviation of their `error` is scaled by its mean slope within that distance.
        """
        gaps = np.isnan(values)
        values = np.where(gaps, np.clip(0, support.low, support.high), values)
        self.values[:] = np.where(gaps, np.nan, transform(values))
        self.censored[:] = support.censored(values) * ~gaps
        if error:
            low, high = ((values + x).clip(support.low, support.high) for x in (-error, error))
            slope = (transform(high) - transform(low)) / np.maximum(high - low, 1e-300)
            self.variances[:] = (slope * error) ** 2 * ~gaps

    def beyond(self, deviations: float, std: Array | float = 1.0) -> Array:
        """Mask those that surely lie so many deviations from zero, of the field and their error."""
        far = self.values**2 > deviations**2 * (std**2 + self.variances)
        return far & (self.censored * self.values >= 0)

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> Self:
        """Join those of different rows, which come in any order."""
        rows, *tables = (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
        order = np.argsort(rows)
        return cls(rows[order], *(table[:, order] for table in tables))

    def take(self, fields: Array | int) -> Self:
        """Select fields."""
        return type(self)(self.rows, *(table[fields] for table in self[1:]))

    def errors(self, keys: Array, antithetic: bool) -> Array | float:
        """Draw their errors, as (fields, members, rows), from (fields, members, words) of seeds."""
        if not (noisy := (self.variances > 0) & ~np.isnan(self.values)).any():
            return 0.0
        out = np.zeros((*keys.shape[:2], len(self.rows)))
        for i in np.flatnonzero(noisy.any(axis=1)):
            std = np.sqrt(self.variances[i, noisy[i]])
            for j, key in enumerate(keys[i]):
                out[i, j, noisy[i]] = std * generator(key, _ERROR).standard_normal(len(std))
        if antithetic:
            out[:, 1::2] = -out[:, ::2]
        return out


def seed_words(seed: int, series: Array, steps: Array, members: Array, *stream: int) -> Array:
    """Return the keys of some fields' members, as (fields, members, words)."""
    words = seed % 2**64, series[:, None], steps[:, None], members, *stream
    return np.stack(np.broadcast_arrays(*(np.array(x).astype(np.uint64) for x in words)), -1)


def generator(key: Array, stream: int) -> np.random.Generator:
    """Return the random numbers of one field and member."""
    return np.random.default_rng([*key, stream])
