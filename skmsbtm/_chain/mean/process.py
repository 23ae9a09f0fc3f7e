"""The mean model's Gaussian process regression, with one factorisation for each anchor.

It is solved in weight space, with the nonlinear term on a subset of regressors (Rasmussen and
Williams, 2006).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..._utils.cluster import Team
from ..._utils.parallel import Progress, ahead, chunks, single_blas, spread_over, thread_map
from ..._utils.parts import Part, stored
from ..._utils.typing import Array
from ..training import TrainingSet
from .anchors import Anchor, interpolation, place
from .features import INTERCEPT, Kernel, Term, similarity
from .predictors import Table
from .ridge import regress, rowwise_product
from .tuning import averaged, tune, tuning_set

_JITTER = 1e-6
_BASIS_FIELDS = 512  # at a time, which keeps their features in the cache
# With this many fields, and twice as many as features, single precision halves the time. Its
# round-off is then far below the weights' sampling error.
_SINGLE_FIELDS = 2500


@dataclass
class LocalProcesses(Part, name="local_processes"):
    """Each anchor's weights for its cells: on its inputs, the inducing fields, and a constant."""

    anchors: list[Anchor] = stored("list of anchor")
    weights: list[Array] = stored("list of float[...]")
    nonlinear: Term = stored("term")
    inducing: Table = stored("table")
    n_cells: int = stored("int")

    @classmethod
    def fit(
        cls, training: TrainingSet, standard: Callable[..., Array], team: Team, progress: Progress
    ) -> tuple[Self, Array]:
        """Learn the values that `standard(cells)` gives. Also return their held-out guesses."""
        table, points, config = training.table, training.points, training.config
        anchors = place(training.grids, points, config)
        objective = tuning_set(training, anchors, standard)
        kernel = tune(objective, config.iterations, team, progress)
        kernel = averaged(objective, kernel, training.spells())
        del objective
        # Rain is far from linear in the predictors, so a long record earns it twice as many.
        more = training.support.is_amount * min(len(table) // 10, config.inducing_fields)
        inducing = table.take(spread_over(len(table), config.inducing_fields + more))
        held_out = np.zeros((len(points), len(table)), np.float32)
        # One block for all weights, as arrays left among the threads' scratch would pin its memory.
        width = anchors[0].columns.size * len(training.lags) + table.season.shape[1]
        width += len(inducing) + 1
        ends = width * np.cumsum([len(anchor.cells) for anchor in anchors])
        weights = [
            w.reshape(width, -1) for w in np.split(np.empty(ends[-1], np.float32), ends[:-1])
        ]

        def problem(anchor: Anchor) -> _Problem:
            pooled = interpolation(anchor, training.grids, points[anchor.cells])
            local, known = (whole.of_columns(anchor.columns) for whole in (table, inducing))
            return _Problem(local, known, anchor.distances, pooled, standard(anchor.cells))

        solve = partial(_solve, kernel, training.folds())
        for part in chunks(len(anchors), 2 * team.size):
            results = team.map(solve, thread_map(problem, anchors[part], team.threads))
            for number, (solution, guesses) in enumerate(results, part.start):
                weights[number][:] = solution
                held_out[anchors[number].cells] += (guesses * anchors[number].blend).T
                progress.advance()
        return cls(anchors, weights, kernel.nonlinear, inducing, len(points)), held_out.T

    def predict(self, table: Table, n_jobs: int | None = 1) -> Array:
        """Return the standardised guess, as (fields, cells)."""

        @single_blas
        def share(number: int) -> Array:
            anchor, weights = self.anchors[number], self.weights[number].astype(float)
            near, known = table.near(anchor.columns), _curved(self.nonlinear, self.inducing, anchor)
            curved = self.nonlinear.features(near, table.season, anchor.distances)
            rho = similarity(rowwise_product(curved, known.T), curved, known)[0]
            basis = [near.reshape(len(near), -1), table.season, rho, np.ones((len(near), 1))]
            return (rowwise_product(np.hstack(basis), weights) * anchor.blend).T

        out = np.zeros((self.n_cells, len(table)))
        for number, values in enumerate(ahead(share, range(len(self.anchors)), n_jobs)):
            out[self.anchors[number].cells] += values
        return out.T

    def sketch(self) -> Self:
        """Return a few anchors, which are enough to say what matters."""
        return replace(self, anchors=self.anchors[:8], weights=self.weights[:8])


def _curved(term: Term, table: Table, anchor: Anchor) -> Array:
    return term.features(table.near(anchor.columns), table.season, anchor.distances)


class _Problem(NamedTuple):
    """All that one anchor's regression needs. The tables have its columns alone."""

    table: Table
    inducing: Table
    distances: Array
    pooled: Array
    y: Array


def _solve(kernel: Kernel, folds: list[slice], problem: _Problem) -> tuple[Array, Array]:
    """Return an anchor's weights, and its held-out guesses."""
    table, inducing, distances, kriging, y = problem
    columns = np.arange(distances.size).reshape(distances.shape)
    width = distances.size * table.rows.shape[2] + len(inducing)
    dtype: Any = np.float32 if len(y) >= max(_SINGLE_FIELDS, 2 * width) else np.float64
    pooled = kernel.loadings[..., None, None] * kriging[:, None]
    known = kernel.nonlinear.features(inducing.near(columns), inducing.season, distances)
    rho = similarity(known @ known.T, known, known)[0]
    root = dtrtri(np.linalg.cholesky(rho + _JITTER * np.eye(len(rho))), lower=1)[0].T
    root *= np.sqrt(kernel.amplitude)
    loadings, to_known, to_basis = (
        x.astype(dtype) for x in (pooled.reshape(-1, y.shape[1]), known.T, root)
    )
    base, blocks = np.empty(y.shape, dtype), []
    for rows in chunks(len(y), _BASIS_FIELDS):
        part = table.take(rows)
        near = part.near(columns, dtype)
        base[rows] = near.reshape(len(near), -1) @ loadings
        curved = kernel.nonlinear.features(near, part.season, distances)
        rho = similarity((curved @ to_known).astype(float, copy=False), curved, known)[0]
        linear = kernel.linear.features(near, part.season, distances)
        constant = np.full((len(near), 1), INTERCEPT, dtype)
        blocks.append(np.hstack([linear, rho.astype(dtype) @ to_basis, constant]))
    basis = np.vstack(blocks)
    del blocks
    weights, held_out = regress(basis, np.subtract(y, base, dtype=dtype), folds)
    on_near, on_season = kernel.linear.on_inputs(weights[: -len(root) - 1], distances)
    parts = [(on_near + pooled).reshape(-1, y.shape[1]), on_season]
    parts += [root @ weights[-len(root) - 1 : -1], INTERCEPT * weights[-1:]]
    weights, held_out = np.vstack(parts, dtype=np.float32), base + held_out
    if kernel.plain_loadings is not None:
        plain = (kernel.plain_loadings[..., None, None] * kriging[:, None]).reshape(loadings.shape)
        base, share = table.near(columns).reshape(len(y), -1) @ plain, kernel.plain_share
        level, guesses = regress(np.full((len(y), 1), INTERCEPT), y - base, folds)
        weights *= 1 - share
        weights[: len(plain)] += share * plain
        weights[-1:] += share * INTERCEPT * level
        held_out += share * (base + guesses - held_out)
    return weights, held_out
