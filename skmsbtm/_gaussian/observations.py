"""Observations of a Gaussian field: exact, with an error, or only as lying beyond a bound."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from .._kernels.triangular import WIDTH
from .._utils.parallel import chunks, thread_map
from .._utils.typing import Array
from .factor import Factor
from .support import Support

# Up to so many observations get a dense covariance: always, and if they are an eighth of the rows.
_FEW, _MOST = 256, 4096
_SWEEPS, _MOST_SWEEPS, _UPDATES = 30, 200, 2**21
_JITTER = 1e-6
_ERROR, _SAMPLER = range(2)  # streams of random numbers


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
        fields: Array | slice,
        values: Array,
        error: float,
        support: Support,
        transform: Callable[[Array], Array],
    ) -> None:
        """Fill in some fields, from values that a monotone `transform` makes Gaussian.

        The deviation of their `error` is scaled by its mean slope within that distance.
        """
        gaps = np.isnan(values)
        values = np.where(gaps, np.clip(0, support.low, support.high), values)
        self.values[fields] = np.where(gaps, np.nan, transform(values))
        self.censored[fields] = support.censored(values) * ~gaps
        if error:
            low, high = ((values + x).clip(support.low, support.high) for x in (-error, error))
            slope = (transform(high) - transform(low)) / np.maximum(high - low, 1e-300)
            self.variances[fields] = (slope * error) ** 2 * ~gaps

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
                out[i, j, noisy[i]] = std * _generator(key, _ERROR).standard_normal(len(std))
        if antithetic:
            out[:, 1::2] = -out[:, ::2]
        return out


@dataclass
class Sampler:
    """It draws the censored observations of each field, given that field's others.

    Gibbs sweeps over a whole grid mix slowly if little of it is seen. So where observations are
    few, the sweeps run on their own distribution, with all other cells integrated out.
    """

    factors: Sequence[sparse.csr_array]  # of each variable
    ties: Array  # (ranks, variables, variables): the covariance of U·x

    def complete(self, seen: Observations, keys: Array, n_jobs: int | None) -> Array:
        """Return (fields, members, rows), for (fields, members, words) of seeds."""
        out = seen.values[:, None].repeat(keys.shape[1], axis=1)
        variable, present = seen.rows // len(self.ties), ~np.isnan(seen.values)
        # Fields share the work if they have the same observations, with the same errors.
        groups, members = dict[bytes, tuple[Array, list[int]]](), np.arange(keys.shape[1])
        for i in np.flatnonzero(seen.censored.any(axis=1)):
            for used in self._used(variable, present[i], seen.censored[i] != 0):
                errors = seen.variances[i, used].tobytes() * self._are_few(len(used))
                groups.setdefault(used.tobytes() + errors, (used, []))[1].append(int(i))
        # Gauges come and go, but mostly the same ones, so their covariance is found once.
        few = groups and self._are_few(len(variable) // 2)
        shared = self._covariance(seen.rows) if few else None

        def fill(used: Array, fields: list[int], threads: int | None) -> None:
            field, member = np.repeat(fields, keys.shape[1]), np.tile(members, len(fields))
            if self._are_few(len(used)):
                among = np.ix_(used, used)
                covariance = self._covariance(seen.rows[used]) if shared is None else shared[among]
                factor = _factor(covariance, seen.variances[fields[0], used])
                cells = np.arange(len(used))
            else:
                factor = self._whole[variable[used[0]]]
                cells = seen.rows[used] % len(self.ties)
            sweeps = int(np.clip(_UPDATES // factor.matrix.nnz, _SWEEPS, _MOST_SWEEPS))

            def block(part: slice) -> None:
                i, j = field[part], member[part]
                values = np.full((len(i), len(factor.rank)), np.nan, np.float32)
                censored = np.zeros(values.shape, np.int8)
                values[:, cells], censored[:, cells] = (x[i][:, used] for x in seen[1:3])
                rngs = [_generator(key, _SAMPLER) for key in keys[i, j]]
                drawn = factor.complete(values, censored, rngs, sweeps)
                lane, k = np.nonzero(censored[:, cells])
                out[i[lane], j[lane], used[k]] = drawn[cells[k], lane]

            thread_map(block, chunks(len(field), WIDTH), threads)

        inner, outer = (n_jobs, 1) if len(groups) < 4 else (1, n_jobs)
        thread_map(lambda group: fill(*group, inner), [*groups.values()], outer)
        return out

    def _are_few(self, count: int) -> bool:
        return bool(count <= np.clip(len(self.ties) // 8, _FEW, _MOST))

    def _used(self, variable: Array, present: Array, censored: Array) -> list[Array]:
        """Return the sets of a field's observations that are sampled together: all, if few."""
        if self._are_few(present.sum()):
            return [np.flatnonzero(present)]
        return [np.flatnonzero(present & (variable == v)) for v in np.unique(variable[censored])]

    @cached_property
    def _whole(self) -> list[Factor]:
        return [Factor(matrix) for matrix in self.factors]

    def _covariance(self, rows: Array) -> Array:
        """Return that of some sorted, stacked rows."""
        (variable, rank), out = np.divmod(rows, len(self.ties)), np.empty((len(rows), len(rows)))
        for v, factor in enumerate(self._whole):
            columns = np.flatnonzero(variable == v)
            for part in chunks(len(columns), WIDTH):
                loadings = factor.loadings(rank[columns[part]])
                for w in np.unique(variable):
                    found = self._whole[w].color(loadings * self.ties[:, v, w])
                    out[np.ix_(columns[part], variable == w)] = found[:, rank[variable == w]]
        return out


def _factor(covariance: Array, variances: Array) -> Factor:
    root = np.linalg.cholesky(covariance + np.diag(variances + _JITTER))
    return Factor(sparse.csr_array(linalg.solve_triangular(root, np.eye(len(root)), lower=True)))


def _generator(key: Array, stream: int) -> np.random.Generator:
    return np.random.default_rng([*key, stream])
