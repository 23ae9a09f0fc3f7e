"""Drawing each field's censored observations, given that field's others.

Gibbs sweeps over a whole grid mix slowly if little of it is seen. So where observations are few,
the sweeps run on their own distribution, with all other cells integrated out.
"""

import numpy as np
from scipy import sparse

from .._kernels.triangular import WIDTH
from .._utils.parallel import chunks, thread_map
from .._utils.typing import Array
from .factor import Factor
from .observations import SAMPLER, Observations, generator
from .stacked import Stacked

_FEW = 256  # on any grid
_LEAST_SWEEPS, _SWEEPS, _MOST_SWEEPS, _UPDATES = 10, 30, 200, 2**21


def few(model: Stacked) -> int:
    """Return the most observations that are sampled without the other cells."""
    return max(_FEW, model.few)


def complete(model: Stacked, seen: Observations, keys: Array, n_jobs: int | None) -> Array:
    """Return (fields, members, rows), for (fields, members, words) of seeds."""
    out, members = seen.values[:, None].repeat(keys.shape[1], axis=1), np.arange(keys.shape[1])
    (variable, rank), whole = np.divmod(seen.rows, len(model.levels)), [*map(Factor, model.factors)]

    def fill(used: Array, fields: list[int], threads: int | None) -> None:
        field, member = np.repeat(fields, len(members)), np.tile(members, len(fields))
        factor, cells = whole[variable[used[0]]], rank[used]
        # The less of a grid is unknown, the sooner the sweeps forget their start.
        least = np.clip(2 * _SWEEPS * (1 - len(used) / len(factor.rank)), _LEAST_SWEEPS, _SWEEPS)
        if len(used) <= few(model):
            whitener = model.whitener(seen.rows[used], seen.variances[fields[0], used])
            factor, cells = Factor(sparse.csr_array(whitener)), np.arange(len(used))
        sweeps = int(np.clip(_UPDATES // factor.matrix.nnz, least, _MOST_SWEEPS))

        def block(part: slice) -> None:
            i, j = field[part], member[part]
            values = np.full((len(i), len(factor.rank)), np.nan, np.float32)
            censored = np.zeros(values.shape, np.int8)
            values[:, cells], censored[:, cells] = (
                seen.values[i][:, used],
                seen.censored[i][:, used],
            )
            rngs = [generator(key, SAMPLER) for key in keys[i, j]]
            drawn = factor.complete(values, censored, rngs, sweeps)
            lane, k = np.nonzero(censored[:, cells])
            out[i[lane], j[lane], used[k]] = drawn[cells[k], lane]

        thread_map(block, chunks(len(field), WIDTH), threads)

    groups = _groups(model, seen, variable)
    inner, outer = (n_jobs, 1) if len(groups) < 4 else (1, n_jobs)
    thread_map(lambda group: fill(*group, inner), groups, outer)
    return out


def _groups(model: Stacked, seen: Observations, variable: Array) -> list[tuple[Array, list[int]]]:
    """Return sets of observations that are sampled together, each with the fields that have it.

    A field's observations make one set if they are few, and otherwise one for each variable. Sweeps
    over a whole grid take the readings to have no error.
    """
    groups = dict[bytes, tuple[Array, list[int]]]()
    for i in np.flatnonzero(seen.censored.any(axis=1)).tolist():
        present = ~np.isnan(seen.values[i])
        apart = [present & (variable == v) for v in np.unique(variable[seen.censored[i] != 0])]
        for used in map(np.flatnonzero, [present] if present.sum() <= few(model) else apart):
            errors = seen.variances[i, used].tobytes() * (len(used) <= few(model))
            groups.setdefault(used.tobytes() + errors, (used, []))[1].append(i)
    return [*groups.values()]
