"""The mean model's Gaussian process regression, with one factorisation for each anchor."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..._model.tiles import Tiles
from ..._utils.parallel import Progress, ahead, single_blas, spread_over
from ..._utils.parts import Part, stored
from ..._utils.typing import Array
from ..training import TrainingSet
from .anchors import Anchor, interpolation, place
from .features import INTERCEPT, Term, similarity
from .low_rank import Components, defining_cells, principal_components
from .predictors import Table
from .ridge import precision, rowwise_product
from .solution import Problem, solve
from .tuning import averaged, tune, tuning_set

_SKETCHED_CELLS = 512


@dataclass
class LocalProcesses(Part, name="local_processes"):
    """Each anchor's weights: on its inputs, the inducing fields, and a constant.

    They give its cells, or if it has loadings, its components.
    """

    anchors: list[Anchor] = stored("list of anchor")
    weights: list[Array] = stored("list of float[...]")
    nonlinear: Term = stored("term")
    inducing: Table = stored("table")
    n_cells: int = stored("int")
    loadings: list[Array | None] = stored("list of float[...]?")  # each (rank, cells)
    single: bool = stored("bool")  # whether it guesses in single precision, as it was fitted

    def entries(self) -> dict[str, Any]:
        with np.errstate(over="ignore"):
            half = self.inducing.values.astype(np.float16)
        exact = np.array_equal(half, self.inducing.values)
        return super().entries() | (
            {"inducing": replace(self.inducing, values=half)} if exact else {}
        )

    @classmethod
    def from_entries(cls, **entries: Any) -> Self:
        model = cls(**entries)
        model.inducing.values = model.inducing.values.astype(np.float32, copy=False)
        return model

    @classmethod
    def fit(
        cls, training: TrainingSet, standard: Callable[..., Array], stages: list[Progress]
    ) -> tuple[Self, Tiles]:
        """Learn the values that `standard(cells)` gives. Also return their held-out guesses.

        The two `stages` show the tuning, and the anchors.
        """
        table, points, config = training.seasonal_table, training.points, training.config
        anchors = place(training.grids, points, config)
        with stages[0] as progress:
            objective = tuning_set(training, anchors, standard)
            kernel = tune(objective, config.iterations, training.team, progress)
            kernel = averaged(objective, kernel, training.spells())
        del objective
        # Rain is far from linear in the predictors, so a long record earns it twice as many.
        more = training.support.is_amount * min(len(table) // 10, config.inducing_fields)
        inducing = table.take(spread_over(len(table), config.inducing_fields + more))
        single = precision(len(table), len(inducing)) is np.float32
        if single:  # Any points near the fields will do, and these take half the room in a file.
            inducing.values = inducing.values.astype(np.float16).astype(np.float32)
        grids, folds, counts = training.grids, training.folds, training.counts

        def fit(anchor: Anchor) -> tuple[Array, Array | Components]:
            sample = defining_cells(anchor, counts, config)
            cells = anchor.cells if sample is None else anchor.cells[sample]
            y, pooled = standard(cells), interpolation(anchor, grids, points[cells])
            if sample is not None:
                y, blend = y.astype(np.float32 if single else float), anchor.blend[sample]
                making, y, noise = principal_components(y, blend, config.rank - 1)
                pooled = pooled @ making
            local, known = (whole.of_columns(anchor.columns) for whole in (table, inducing))
            problem = Problem(local, known, anchor.distances, pooled, y)
            weights, guesses = solve(kernel, folds, problem)
            if sample is None:
                return weights, guesses.astype(np.float32)
            constant = INTERCEPT * (np.arange(len(weights)) == len(weights) - 1)
            weights = np.column_stack([weights, constant]).astype(np.float32)
            return weights, Components.of(y, guesses, noise, folds)

        weights, held_out = [], []
        with stages[1] as progress:
            for solution, guesses in training.team.stream(fit, anchors):
                # Arrays left among the threads' scratch would pin its memory.
                weights.append(solution.copy())
                held_out.append(copy.deepcopy(guesses))
                progress.advance(1 / len(anchors))
        loadings, blended = _blend(training, anchors, held_out, standard)
        parts = anchors, weights, kernel.nonlinear, inducing, len(points), loadings, single
        return cls(*parts), blended

    def predict(self, table: Table, n_jobs: int | None = 1) -> Array:
        """Return the standardised guess, as (fields, cells)."""

        dtype = np.float32 if self.single else np.float64

        @single_blas
        def share(number: int) -> Array:
            anchor, weights = self.anchors[number], self.weights[number].astype(dtype, copy=False)
            near, inducing = (x.near(anchor.columns, dtype) for x in (table, self.inducing))
            known = self.nonlinear.features(inducing, self.inducing.season, anchor.distances)
            curved = self.nonlinear.features(near, table.season, anchor.distances)
            rho = similarity(rowwise_product(curved, known.T), curved, known)[0]
            basis = [near.reshape(len(near), -1), table.season, rho, np.ones((len(near), 1))]
            values = rowwise_product(np.hstack(basis, dtype=dtype), weights)
            if (loadings := self.loadings[number]) is not None:
                values = rowwise_product(values, loadings.astype(dtype, copy=False))
            return np.multiply(values.T, anchor.blend[:, None], order="C")

        out = np.zeros((self.n_cells, len(table)))
        for number, values in enumerate(ahead(share, range(len(self.anchors)), n_jobs)):
            out[self.anchors[number].cells] += values
        return out.T

    def sketch(self) -> Self:
        """Return a few anchors and some of their cells, which are enough to say what matters."""
        anchors, loadings = self.anchors[:8], self.loadings[:8]
        for i, (anchor, whole) in enumerate(zip(anchors, loadings, strict=True)):
            if whole is not None:
                kept = spread_over(len(anchor.cells), _SKETCHED_CELLS)
                anchors[i] = replace(anchor, cells=anchor.cells[kept], blend=anchor.blend[kept])
                loadings[i] = whole[:, kept]
        cells = np.unique(np.concatenate([anchor.cells for anchor in anchors]))
        anchors = [replace(a, cells=np.searchsorted(cells, a.cells)) for a in anchors]
        return replace(self, anchors=anchors, loadings=loadings, n_cells=len(cells))


def _blend(
    training: TrainingSet,
    anchors: list[Anchor],
    held_out: list[Array | Components],
    standard: Callable[..., Array],
) -> tuple[list[Array | None], Tiles]:
    """Return each anchor's loadings, and the cells' held-out guesses from all their anchors."""
    folds, store = training.folds, training.store()
    sizes = [len(anchor.cells) for anchor in anchors]
    entries = np.concatenate([a.cells for a in anchors]), np.repeat(range(len(sizes)), sizes)
    owners = sparse.csr_array((np.ones(sum(sizes), bool), entries))

    def blend(cells: Array) -> tuple[Array, list[tuple[int, Array, Array]]]:
        y, found = np.asfortranarray(standard(cells)), []
        total = np.zeros(y.shape, order="F")
        for number in np.unique(owners[cells].indices):
            anchor, guesses = anchors[number], held_out[number]
            _, here, there = np.intersect1d(cells, anchor.cells, True, return_indices=True)
            if isinstance(guesses, Components):
                fitted, guesses = guesses.regress(y[:, here], folds)
                found.append((number, there, fitted))
            else:
                guesses = guesses[:, there]
            total[:, here] += guesses * anchor.blend[there]
        return total.astype(np.float32), found

    loadings: list[Any] = [
        np.empty((training.config.rank, size), np.float32) if isinstance(x, Components) else None
        for x, size in zip(held_out, sizes, strict=True)
    ]
    for cells, (guesses, found) in training.each(blend):
        store.write(cells, guesses)
        for number, there, fitted in found:
            loadings[number][:, there] = fitted
    return loadings, store
