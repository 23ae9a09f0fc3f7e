"""What a location with few values borrows from its neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import polygamma

from ..._model.tiles import Tiles
from ..._utils.parallel import spread_over
from ..._utils.parts import Part, stored
from ..._utils.typing import Array
from ..training import TrainingSet


def shared_variances(variance: Array, counts: Array, around: sparse.csr_array) -> Array:
    """Move the variances of cells with gaps towards their neighbours', by the share they lack.

    None moves further than sampling noise could have moved it, so a brook stays small beside a
    river.
    """
    varying = variance > 0
    logs, total = np.log(np.where(varying, variance, 1)), around @ varying
    usual = np.divide(around @ logs, total, out=logs.copy(), where=total > 0)
    limit = 2.5 * np.sqrt(
        polygamma(1, np.maximum(counts / 2 - 1, 0.5) / 2)
    )  # Half are independent.
    return variance * np.exp(np.clip((1 - counts / counts.max()) * (usual - logs), -limit, limit))


@dataclass
class Sharing(Part, name="sharing"):
    """It mixes each cell's standardised guess with its neighbours'.

    All guesses are linear in their coefficients, so this shrinks those towards the neighbours'.
    The neighbours' share is k/(k + n) for a cell with n values, and held-out errors choose k.
    """

    weights: sparse.csr_array = stored("sparse")
    offset: Array = stored("float[cells]")

    @classmethod
    def fit(
        cls, training: TrainingSet, standard: Callable[..., Array], guesses: Tiles
    ) -> tuple[Self | None, Tiles]:
        """Learn from held-out `guesses`, and return them mixed. None says that it does not help."""
        config, counts, around = training.config, training.counts, training.neighborhood
        cells = spread_over(len(counts), config.sharing_values // guesses.shape[0] + 16)

        def borrowed(cells: Array) -> tuple[Array, Array]:
            """Return the neighbours' guesses at each cell's own level, and that level."""
            used = np.unique(around[cells].indices)
            guess = (around[cells][:, used] @ guesses.read(used).T).T
            rest = standard(cells) - guess
            level = np.nanmean(rest, axis=0)
            # No value may vouch for itself.
            return guess + level - np.nan_to_num(rest - level) / (counts[cells] - 1), level

        alone = guesses.read(cells)
        errors, step = standard(cells) - alone, borrowed(cells)[0] - alone
        trials = np.r_[0, np.geomspace(1, counts.max(), 12)]
        shares = trials[:, None] / (trials[:, None] + counts[cells])
        terms = [np.nansum(x, axis=0) for x in (errors**2, errors * step, step**2 + 0 * errors)]
        losses = (terms[0] - 2 * shares * terms[1] + shares**2 * terms[2]).sum(axis=1)
        if losses.min() >= (1 - config.least_gain) * losses[0]:
            return None, guesses
        share = (k := trials[np.argmin(losses)]) / (k + counts)

        def mix(cells: Array) -> tuple[Array, Array]:
            alone, (guess, level) = guesses.read(cells), borrowed(cells)
            return (alone + share[cells] * (guess - alone)).astype(np.float32), share[cells] * level

        mixed, offset = training.store(), np.empty(len(counts))
        for cells, (values, offset[cells]) in training.each(mix):
            mixed.write(cells, values)
        weights = sparse.diags_array(1 - share) + sparse.diags_array(share) @ around
        return cls(sparse.csr_array(weights, dtype=np.float32), offset), mixed

    def __call__(self, guesses: Array) -> Array:
        """Mix (fields, cells)."""
        return (self.weights @ guesses.T).T + self.offset
