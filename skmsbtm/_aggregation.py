"""The operators A with coarse = A·fine, and the fine cells that they determine."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ._geometry.metric import coordinate_rank, embed
from ._geometry.neighbors import nearest
from ._typing import Array
from ._validation import as_float_array, check_choice


@dataclass
class Aggregation:
    """One operator, in the user's columns. A row with no entries constrains nothing."""

    matrix: sparse.csr_array
    rows: Array  # those with entries
    determined: Array  # for each of them, the cell that follows from the others

    @property
    def free(self) -> Array:
        """A mask of the fine cells that are not determined."""
        mask = np.ones(self.matrix.shape[1], dtype=bool)
        mask[self.determined] = False
        return mask


def aggregations(setting: Any, locations: list[Array], metric: str) -> list[Aggregation]:
    """Return one operator for each pair of consecutive scales, from the estimator's parameter."""
    pairs = len(locations) - 1
    ranks = [coordinate_rank(scale, metric) for scale in locations]
    if isinstance(setting, str):
        check_choice("aggregation", setting, ("mean", "area_mean"))
        if setting == "area_mean" and metric != "sphere":
            raise ValueError("aggregation='area_mean' needs latitudes: set metric='sphere'.")
        points = embed(locations, metric)
        matrices = []
        for r in range(pairs):
            latitude = locations[r + 1][:, 0] * (setting == "area_mean")
            weights = np.maximum(np.cos(np.radians(latitude)), 1e-9)
            matrices.append(_nearest_means(points[r], ranks[r], points[r + 1], weights))
    else:
        given = [setting] if getattr(setting, "ndim", 0) == 2 else setting
        if not isinstance(given, list | tuple) or len(given) != pairs:
            raise ValueError(
                f"aggregation must be 'mean', 'area_mean' or a list of {pairs} matrices A with "
                "coarse = A @ fine, one for each pair of consecutive scales."
            )
        matrices = [
            _check_operator(matrix, r, (len(locations[r]), len(locations[r + 1])))
            for r, matrix in enumerate(given)
        ]
    return [_with_determined(matrix, ranks[r + 1]) for r, matrix in enumerate(matrices)]


def _nearest_means(coarse: Array, rank: Array, fine: Array, weights: Array) -> sparse.csr_array:
    by_rank = np.argsort(rank)
    owner = by_rank[nearest(coarse[by_rank], fine, 1)[:, 0]]
    entries = weights / np.bincount(owner, weights)[owner]
    return sparse.csr_array((entries, (owner, np.arange(len(fine)))), (len(coarse), len(fine)))


def _check_operator(given: Any, r: int, shape: tuple[int, int]) -> sparse.csr_array:
    name = f"aggregation[{r}]"
    values = given if sparse.issparse(given) else as_float_array(given, name)
    if values.shape != shape:
        raise ValueError(
            f"{name} has shape {values.shape}, but coarse = A @ fine needs the shape {shape}."
        )
    matrix = sparse.csr_array(values, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (np.isfinite(matrix.data) & (matrix.data > 0)).all():
        raise ValueError(f"{name} must hold finite weights that are not negative.")
    return matrix


def _with_determined(matrix: sparse.csr_array, rank: Array) -> Aggregation:
    """In each row, pick the first cell by coordinates among the weighty ones that no other uses."""
    entries = matrix.tocoo()
    shared = np.bincount(entries.col, minlength=matrix.shape[1])[entries.col] > 1
    slight = entries.data < 0.1 * matrix.max(axis=1).toarray().ravel()[entries.row]
    by_merit = np.lexsort((rank[entries.col], slight, shared, entries.row))
    rows, first = np.unique(entries.row[by_merit], return_index=True)
    if shared[by_merit[first]].any():
        raise ValueError(
            f"Row {rows[shared[by_merit[first]]][0]} of an aggregation operator shares all its "
            "fine cells with other rows. Each coarse value needs at least one cell of its own."
        )
    return Aggregation(matrix, rows, entries.col[by_merit[first]])
