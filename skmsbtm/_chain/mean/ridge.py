"""Ridge regressions of many cells on one basis, with blocks of fields held out.

The work is done in the basis's own precision, apart from the factorisation for all fields.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._utils.lapack import inverse_factor, solve_positive
from ..._utils.parallel import chunks
from ..._utils.typing import Array
from .tuning import ROUND_OFF, inverse, prefilled

_MANY_GAPS = 0.15  # A cell that lacks more of its values gets a regression of its own.
_BLOCK = 64  # fields in a matrix product
_FEW_FIELDS = 128
# With this many fields, and twice as many as features, single precision halves the time. Its
# round-off is then far below the weights' sampling error.
_SINGLE_FIELDS = 2500
_PANEL = 192  # columns of a triangular product


def precision(n: int, width: int) -> Any:
    """Return the type in which to solve for n fields and so many features."""
    return np.float32 if n >= max(_SINGLE_FIELDS, 2 * width) else np.float64


def regress(basis: Array, y: Array, folds: list[slice]) -> tuple[Array, Array]:
    """Return the ridge weights for each column of `y`, and its guesses with each fold held out."""
    gaps = np.isnan(y)
    apart = gaps.mean(axis=0) > _MANY_GAPS
    # With scattered gaps, a factorisation for each cell is affordable only in a short record.
    if len(basis) < basis.shape[1] and (len(basis) <= _FEW_FIELDS or not gaps[:, ~apart].any()):
        return _dual(basis, y, folds)
    if not apart.any():
        return _ridge(basis, y, folds)
    weights, held_out = np.empty((basis.shape[1], y.shape[1])), np.empty(y.shape)
    if not apart.all():
        weights[:, ~apart], held_out[:, ~apart] = _ridge(basis, y[:, ~apart], folds)
    for rows, among_apart in _patterns(gaps[:, apart]):
        cells = np.flatnonzero(apart)[among_apart]
        own = basis[rows], y[np.ix_(rows, cells)], _folds_of(len(rows), len(folds))
        weights[:, cells], guesses = regress(*own)
        held_out[:, cells] = basis @ weights[:, cells]
        held_out[np.ix_(rows, cells)] = guesses
    return weights, held_out


def rowwise_product(a: Array, b: Array) -> Array:
    """Return a @ b. BLAS rounds differently for different shapes, so it always sees the same."""
    padded = np.zeros((len(a) + -len(a) % _BLOCK, a.shape[1]), a.dtype)
    padded[: len(a)] = a
    return (padded.reshape(-1, _BLOCK, a.shape[1]) @ b).reshape(len(padded), -1)[: len(a)]


def _patterns(gaps: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the rows that have values, and the columns, for each pattern of gaps."""
    columns = defaultdict(list)
    for column, pattern in enumerate(np.packbits(gaps.T, axis=1)):
        columns[pattern.tobytes()].append(column)
    for alike in columns.values():
        yield np.flatnonzero(~gaps[:, alike[0]]), np.array(alike)


def _folds_of(n: int, count: int) -> list[slice]:
    edges = np.linspace(0, n, min(count, n) + 1).round().astype(int)
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def _dual(basis: Array, y: Array, folds: list[slice]) -> tuple[Array, Array]:
    """Do as `regress` does, through the fields' Gram matrix, for fewer fields than features."""
    basis = basis.astype(float, copy=False)
    gram, gaps = basis @ basis.T, np.isnan(y)
    coefficients, held_out = np.zeros((2, *y.shape))
    for rows, cells in _patterns(gaps):
        A = inverse(gram[np.ix_(rows, rows)] + np.eye(len(rows)))
        coefficients[np.ix_(rows, cells)] = errors = A @ y[np.ix_(rows, cells)]
        held_out[:, cells] = gram[:, rows] @ errors
        for fold in folds if len(rows) == len(y) else _folds_of(len(rows), len(folds)):
            errors[fold] = np.linalg.solve(A[fold, fold], errors[fold])
        held_out[np.ix_(rows, cells)] = y[np.ix_(rows, cells)] - errors
    return basis.T @ coefficients, held_out


def _ridge(basis: Array, y: Array, folds: list[slice]) -> tuple[Array, Array]:
    """Do as `regress` does, for all cells at once. A few gaps are filled by their own fit."""
    # In single precision, round-off must not make the Gram matrix or a fold's system singular.
    slack, (n, width) = 1e-3 * (basis.dtype == np.float32), basis.shape
    # With few features it is quicker to solve anew without each fold.
    anew = width * len(folds) <= 2 * n
    parts = [basis[fold].T @ basis[fold] for fold in (folds if anew else [np.s_[:]])]
    gram = sum(parts, np.zeros((width, width)))
    np.fill_diagonal(gram, gram.diagonal() * (1 + max(1e-2 * slack, ROUND_OFF)) + 1)
    gaps, y = np.isnan(y), prefilled(y).astype(basis.dtype, copy=False)
    open_ = np.flatnonzero(gaps.any(axis=0))
    if len(open_) or not anew:
        root, white = inverse_factor(gram), np.empty(basis.shape, basis.dtype)
        for part in chunks(width, _PANEL):
            lower = root[part, : part.stop].astype(basis.dtype)
            np.matmul(basis[:, : part.stop], lower.T, out=white[:, part])
    for _ in range(6 if len(open_) else 0):
        y[:, open_] = np.where(gaps[:, open_], white @ (white.T @ y[:, open_]), y[:, open_])
    if anew:
        moments, held_out = [basis[fold].T @ y[fold] for fold in folds], np.empty_like(y)
        total, whole = np.sum(moments, axis=0, dtype=float), gram.astype(basis.dtype)
        for fold, own, moment in zip(folds, parts, moments, strict=True):
            held_out[fold] = basis[fold] @ solve_positive(whole - own, total - moment).astype(
                y.dtype
            )
        return solve_positive(gram, total), held_out
    projected = white.T @ y
    errors = y - white @ projected
    for fold in folds:  # This is the block form of leave-one-out, (I − WWᵀ)⁻¹·errors.
        complement = -(white[fold] @ white[fold].T)
        np.fill_diagonal(complement, complement.diagonal() + 1 + slack)
        errors[fold] = solve_positive(complement, errors[fold])
    return root.T @ projected, y - errors
