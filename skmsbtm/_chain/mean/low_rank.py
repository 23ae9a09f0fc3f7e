"""Low-rank weights: the cells of one anchor have nearly the same ones.

So the anchor's regression guesses only the leading principal components of its cells, known in the
field as empirical orthogonal functions. A sample of the cells defines them. Every cell then gets
its loadings from a small regression on the components, which needs no other cell.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._utils.lapack import eigh
from ..._utils.parallel import spread_over
from ..._utils.typing import Array
from ..config import ChainConfig
from .anchors import Anchor
from .features import INTERCEPT
from .tuning import prefilled

_FILLING_ROUNDS = 4
_LEAST_NOISE = 1e-6  # in standardised values


def defining_cells(anchor: Anchor, counts: Array, config: ChainConfig) -> Array | None:
    """Return where an anchor's sample is among its cells, or None if it keeps its full rank.

    Few cells gain nothing, and few fields cannot show all the patterns of the predictors.
    """
    counts = counts[anchor.cells]
    usual = np.quantile(counts, 0.75)
    whole = np.flatnonzero(counts >= 0.7 * usual)
    if len(whole) <= 3 * config.rank or usual <= 4 * config.rank:
        return None
    return whole[spread_over(len(whole), config.defining_cells)]


def principal_components(y: Array, blend: Array, rank: int) -> tuple[Array, Array, float]:
    """Return the (cells, rank) weights that make them, their series, and the variance left over.

    Cells count by their `blend`. Gaps are filled from the components (Beckers and Rixen, 2003).
    """
    gaps, size = np.isnan(y), np.sqrt(blend / blend.sum(), dtype=y.dtype)
    x = prefilled(y).astype(y.dtype, copy=False) * size
    for _ in range(_FILLING_ROUNDS if gaps.any() else 1):
        gram = x.T @ x
        variances, vectors = (whole[..., -rank:] for whole in eigh(gram))
        series = x @ vectors
        if gaps.any():
            x = np.where(gaps, series @ vectors.T, x)
    return size[:, None] * vectors, series, max((gram.trace() - variances.sum()) / len(y), 0)


class Components(NamedTuple):
    """An anchor's components, and a constant, in the training fields."""

    observed: Array  # (fields, rank)
    guessed: Array  # held out
    grams: Array  # (folds + 1, rank, rank): penalised, without each fold, and then with all
    inverses: Array

    @classmethod
    def of(cls, observed: Array, guessed: Array, noise: float, folds: list[slice]) -> Self:
        """Prepare the cells' regressions. A loading has the prior variance 1."""
        both = [
            np.c_[x, np.full(len(x), INTERCEPT)].astype(np.float32) for x in (observed, guessed)
        ]
        z = both[0].astype(float)
        grams = _complements(np.array([z[fold].T @ z[fold] for fold in folds]))
        grams += max(noise, _LEAST_NOISE) * np.eye(z.shape[1])
        return cls(both[0], both[1], grams, np.linalg.inv(grams))

    def regress(self, y: Array, folds: list[slice]) -> tuple[Array, Array]:
        """Return some cells' (rank, cells) loadings, and their held-out guesses."""
        z, gaps = self.observed.astype(float), np.isnan(y)
        y = np.where(gaps, 0, y) if len(open_ := np.flatnonzero(gaps.any(axis=0))) else y
        moments = _complements(np.array([z[fold].T @ y[fold] for fold in folds]))
        loadings = self.inverses @ moments
        if len(open_):
            lost = [
                sparse.csr_array(gaps[fold, open_].T, dtype=float)
                @ np.einsum("ni,nj->nij", z[fold], z[fold]).reshape(len(z[fold]), -1)
                for fold in folds
            ]
            shape = len(self.grams), len(open_), *self.grams.shape[1:]
            grams = self.grams[:, None] - _complements(np.array(lost)).reshape(shape)
            right = moments[..., open_].transpose(0, 2, 1)[..., None]
            loadings[..., open_] = np.linalg.solve(grams, right)[..., 0].transpose(0, 2, 1)
        held_out = np.empty(y.shape, order="F")
        for fold, without in zip(folds, loadings, strict=False):
            held_out[fold] = (without.T @ self.guessed[fold].T).T
        return loadings[-1], held_out


def _complements(sums: Array) -> Array:
    """From each fold's sum, return the total without each fold, and then the whole."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total - sums, total])
