"""The training fields that a fitted model has kept. A transfer learns from nothing else."""

from typing import NamedTuple, Self

import numpy as np

from .._chain.target import Target
from .._gaussian.support import Support
from .._utils.parallel import as_slice, spread_over
from .._utils.typing import Array

_MOST_FIELDS, _MOST_VALUES = 240, 2**25


class Examples(NamedTuple):
    """Some fields of one target, on the scale of `Support.root`."""

    roots: Array  # (fields, stations), with NaN in gaps
    harmonics: Array  # the season's terms that the record covers
    basis: Array  # (fields, terms): ones, and those
    mean: Array  # of each station's whole record
    surprise: float  # a generous deviation of a station's value about the model's mean

    @classmethod
    def of_chain(cls, target: Target) -> Self:
        """Read a target's climatology, whose gaps show by holding the mean."""
        kept, mean, support = target.climatology, target.mean_model.mean, target.mean_model.support
        rows = _rows(kept.fields)
        fields, roots = kept.fields[rows], np.empty((len(rows), len(mean)), np.float32)
        if kept.extremes is None:
            gaps = fields == support.values(mean).astype(np.float32)
            roots[:] = support.root(fields)
        else:
            low, step = kept.extremes[0], np.diff(kept.extremes, axis=0)[0] / 255
            gaps = fields == np.round((mean - low) / np.where(step > 0, step, 1))
            gaps &= gaps.mean(axis=0) > 0.1  # A packed value may be the mean by chance.
            for out, levels in zip(roots, fields, strict=True):
                out[:] = low + step * levels
        roots[gaps & (target.ridge.std > 1e-9 * np.abs(mean))] = np.nan  # A constant is no gap.
        harmonics = _covered(season := kept.season[rows])
        basis = np.column_stack([np.ones(len(rows)), season[:, harmonics]])
        return cls(roots, harmonics, basis, mean, float(np.median(target.ridge.std)))

    @classmethod
    def of_fields(cls, fields: Array, support: Support) -> Self:
        """Take fields that have no dates."""
        roots = support.root(fields[_rows(fields)])
        mean, surprise = np.nanmean(roots, axis=0), float(np.median(np.nanstd(roots, axis=0)))
        mean = np.where(np.isnan(mean), np.nanmean(mean), mean)
        return cls(roots, np.zeros(0, np.int64), np.ones((len(roots), 1)), mean, surprise)

    def take(self, stations: Array) -> Self:
        """Select stations."""
        return self._replace(roots=self.roots[:, as_slice(stations)], mean=self.mean[stations])


def _rows(fields: Array) -> Array:
    return spread_over(len(fields), np.clip(_MOST_VALUES // fields.shape[1], 8, _MOST_FIELDS))


def _covered(season: Array) -> Array:
    """Return the terms of the year, and of the day, if the fields lie all around that cycle."""
    cycles = np.arange(season.shape[1]).reshape(-1, 4)
    # A full cycle's first cosine and sine have the variance ½ in every direction.
    least = [np.linalg.eigvalsh(np.cov(season[:, terms[:2]].T))[0] for terms in cycles]
    return cycles[np.greater(least, 0.25)].ravel()
