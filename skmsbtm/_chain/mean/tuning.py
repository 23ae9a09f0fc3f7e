"""Choosing the mean model's relevances, by block cross-validation.

One length scale for each input is automatic relevance determination (Rasmussen and Williams, 2006).
The evidence would be the usual objective, but rainfall's many zeros make it collapse. With A = K⁻¹
and B its diagonal blocks, the held-out errors are H = B⁻¹AY. For E = ‖H‖² and U = B⁻¹H,

    ∂E/∂Y = 2·AU        ∂E/∂K = 2·A·(blocks of UHᵀ − UYᵀ)·A.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import expit

from ..._utils.cluster import Team
from ..._utils.optimize import descend
from ..._utils.parallel import Progress, chunks, spread_over
from ..._utils.typing import Array
from ..config import ChainConfig
from ..training import TrainingSet
from .anchors import Anchor, interpolation
from .features import INTERCEPT, Kernel, Term, similarity

# Where a predictor gives a target exactly, the relevances grow until the noise's variance is lost
# in round-off. This share of the diagonal keeps the matrices positive definite.
ROUND_OFF = 1e-12
_PANEL = 64  # rows of a triangular product
_STEP_FIELDS = 600  # of all the anchors that give one gradient
_MOST_TURNS = 6
_PLAIN_PENALTY = 6.0
_MANY_SPELLS = 70  # about a year of them


class Level(NamedTuple):
    """A group of log hyperparameters: their default, and the penalty and bound on leaving it."""

    default: Array
    penalty: float
    bound: float
    rate: float = 0.4  # the length of the first steps


def hierarchy(n_predictors: int, lags: Sequence[int], n: int, amount: bool) -> dict[str, Level]:
    """Return the levels. A log relevance is the sum of the first five, for (term, part).

    Without the penalty, a second predictor would make a fit to ten fields worse.
    """
    shape = (2, 2, n_predictors, len(lags))
    shared = np.array([[0.0, 0.0], [-1.5, -1.5]]) - np.log(n_predictors * len(lags)) / 2
    lag = -0.5 * np.minimum(np.abs(lags), 2) * np.ones((2, 2, 1, 1))
    return {
        "shared": Level(shared[..., None, None], 0.3, 5),
        # Given enough fields this penalty is weak, so that a useless predictor can be dropped.
        "use": Level(np.zeros((n_predictors, 1)), min(45 / n, 2 if amount else 0.3), 6),
        "predictor": Level(np.zeros((*shape[:3], 1)), 1, 3),
        "lag": Level(lag, 1, 1.5),
        "each": Level(np.zeros(shape), 4, 1.5),
        "decay": Level(np.zeros(2), 1, 2),
        "season": Level(np.array([0.0, -1.0]), 0.5, 5),
        "amplitude": Level(np.array(0.5), 0.3, 8),
        "loadings": Level(
            np.zeros(shape[2:]), 2 if amount else 12, 5, 0.25 / np.sqrt(n_predictors * len(lags))
        ),
    }


class Problem(NamedTuple):
    """One anchor's share of the objective."""

    near: Array
    distances: Array
    interpolated: Array  # (fields, cells, predictors, lags)
    y: Array
    seen: Array


@dataclass
class Objective:
    """n·log E plus the penalty, as a function of all departures from the defaults."""

    levels: dict[str, Level]
    problems: list[Problem]
    season: Array
    blocks: Array  # the fields of one block are held out together

    @cached_property
    def _groups(self) -> list[Array]:
        """The blocks' rows, as one (blocks, size) array for each size."""
        blocks = [np.flatnonzero(self.blocks == label) for label in np.unique(self.blocks)]
        return [np.array([b for b in blocks if len(b) == size]) for size in {*map(len, blocks)}]

    def each(self, name: str) -> Array:
        """Return the penalty, the bound or the rate of every parameter."""
        levels = self.levels.values()
        return np.concatenate([np.full(lv.default.size, getattr(lv, name)) for lv in levels])

    def kernel(self, x: Array) -> Kernel:
        """Return the hyperparameters."""
        h, start = {}, 0
        for name, (default, *_) in self.levels.items():
            h[name] = default + x[start : start + default.size].reshape(default.shape)
            start += default.size
        relevance = np.exp(h["shared"] + h["use"] + h["predictor"] + h["lag"] + h["each"])
        terms = map(Term, relevance, np.exp(h["decay"]), np.exp(h["season"]))
        return Kernel(next(terms), next(terms), float(np.exp(h["amplitude"])), h["loadings"])

    def __call__(
        self, x: Array, apply: Callable[..., list[Array]] | None = None
    ) -> tuple[float, Array]:
        """Return the value and its gradient. `apply` maps a function over the problems."""
        errors = partial(Objective._error, replace(self, problems=[]), self.kernel(x))
        total = np.sum(apply(errors) if apply else [*map(errors, self.problems)], axis=0)
        n, error, penalty = len(self.blocks), total[0] + 1e-12, self.each("penalty")
        return n * np.log(error) + penalty @ x**2, n * total[1:] / error + 2 * penalty * x

    def error(self, kernel: Kernel) -> float:
        """Return E."""
        total = 1e-12
        for problem in self.problems:
            H = self._held_out(self._precision(kernel, problem)[0], kernel, problem)[2]
            total += (H**2 * problem.seen).sum()
        return total

    def _precision(self, kernel: Kernel, problem: Problem) -> tuple[Array, list[tuple[Array, ...]]]:
        """Return A, and the result of `similarity` for each panel of the lower triangle."""
        inputs, n = (problem.near, self.season, problem.distances), len(self.blocks)
        linear, curved = kernel.linear.features(*inputs), kernel.nonlinear.features(*inputs)
        K, panels = np.zeros((n, n)), list[tuple[Array, ...]]()
        for rows in chunks(n, _PANEL):
            a, b = curved[rows], curved[: rows.stop]
            panels.append(similarity(a @ b.T, a, b))
            panel = linear[rows] @ linear[: rows.stop].T
            panel += kernel.amplitude * panels[-1][0]
            np.add(panel, INTERCEPT**2, out=K[rows, : rows.stop])
        np.fill_diagonal(K, K.diagonal() + 1)
        return inverse(K), panels

    def _held_out(
        self, A: Array, kernel: Kernel, problem: Problem
    ) -> tuple[list[Array], Array, Array]:
        """Return B⁻¹, AY and H."""
        blocks = [np.linalg.inv(A[rows[:, :, None], rows[:, None]]) for rows in self._groups]
        pooled = problem.interpolated.reshape(problem.y.size, -1) @ kernel.loadings.ravel()
        weights = A @ (problem.y - pooled.reshape(problem.y.shape))
        return blocks, weights, self._blockwise(blocks, weights)

    def _blockwise(self, blocks: list[Array], x: Array) -> Array:
        """Multiply by a block diagonal matrix, whose blocks are arranged like `_groups`."""
        out = np.empty(x.shape)
        for rows, block in zip(self._groups, blocks, strict=True):
            out[rows] = block @ x[rows]
        return out

    def _error(self, kernel: Kernel, problem: Problem) -> Array:
        """Return E, followed by its gradient."""
        A, panels = self._precision(kernel, problem)
        unblock, weights, H = self._held_out(A, kernel, problem)
        U = self._blockwise(unblock, H * problem.seen)
        blocks = [U[rows] @ H[rows].swapaxes(1, 2) for rows in self._groups]
        AU, through = A @ U, self._blockwise([b + b.swapaxes(1, 2) for b in blocks], A)
        left, right = np.hstack([AU, weights]), np.hstack([weights, AU])
        # For each term, ∂E by its features' inner products, times the inputs x. That derivative is
        # symmetric, so it is folded onto its lower triangle.
        x = np.hstack([problem.near.reshape(len(A), -1), self.season])
        by_x, sums, by_amplitude = np.empty((2, *x.shape)), np.zeros(len(A)), 0.0
        for rows, (rho, slope) in zip(chunks(len(A), _PANEL), panels, strict=True):
            by_kernel = A[rows] @ through[:, : rows.stop]
            by_kernel -= left[rows] @ right[: rows.stop].T
            by_kernel[:, : rows.start] *= 2
            by_amplitude += kernel.amplitude * np.vdot(by_kernel, rho)
            slope *= 3 * kernel.amplitude * by_kernel
            sums[: rows.stop] += slope.sum(axis=0)
            sums[rows] += slope.sum(axis=1)
            for out, by in zip(by_x, (by_kernel, slope), strict=True):
                np.matmul(by, x[: rows.stop], out=out[rows])
        x *= sums[:, None] / 2
        by_x[1] -= x  # A squared distance also holds both fields' norms.
        by_terms = [
            term.gradient(by, problem.near, self.season, problem.distances)
            for term, by in zip((kernel.linear, kernel.nonlinear), by_x, strict=True)
        ]
        relevance, decay, season = map(np.array, zip(*by_terms, strict=True))
        parts = [
            (H**2 * problem.seen).sum(),
            *(relevance.sum(axis=axes) for axes in ((2, 3), (0, 1, 3), 3, 2, ())),
            *(decay, season, by_amplitude),
            -2 * (AU.ravel() @ problem.interpolated.reshape(AU.size, -1)),
        ]
        return np.concatenate([np.ravel(part) for part in parts])


def inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix, of which only the lower triangle is read."""
    np.fill_diagonal(matrix, matrix.diagonal() * (1 + ROUND_OFF))
    root = np.zeros(matrix.shape)  # L⁻¹, which grows by a panel at a time
    for rows in chunks(len(matrix), _PANEL):
        before = np.s_[: rows.start]
        left = matrix[rows, before] @ root[before, before].T
        corner = np.linalg.cholesky(matrix[rows, rows] - left @ left.T)
        root[rows, rows] = dtrtri(corner.T, overwrite_c=1)[0].T
        root[rows, before] = -root[rows, rows] @ left @ root[before, before]
    return root.T @ root


def _tuning_cells(anchors: list[Anchor], config: ChainConfig) -> list[Array]:
    """Return some cells of each of the first anchors. Where each has few, it takes more anchors."""
    (least, most), chosen = config.tuning_anchors, list[Array]()
    for anchor in anchors[:most]:
        if len(chosen) >= least and sum(map(len, chosen)) >= least * config.tuning_cells / 2:
            break
        cells = anchor.cells[anchor.blend >= anchor.blend.max() / 3]
        chosen.append(cells[spread_over(len(cells), config.tuning_cells)])
    return chosen


def tuning_set(
    training: TrainingSet, anchors: list[Anchor], standard: Callable[..., Array]
) -> Objective:
    """Return the objective on some fields, anchors and cells, all spread over the whole."""
    points, config = training.points, training.config
    chosen = _tuning_cells(anchors, config)
    # The cost is about quadratic in the fields, so many anchors get fewer. A single cell gets more.
    factor = min(1 + (len(points) == 1), np.sqrt(2 * config.tuning_anchors[0] / len(chosen)))
    rows = spread_over(len(training.table), int(factor * config.tuning_fields))
    table, steps, problems = training.seasonal_table.take(rows), training.steps[rows], []
    for anchor, cells in zip(anchors, chosen, strict=False):
        near, y = table.near(anchor.columns), standard(cells, rows)
        weights = interpolation(anchor, training.grids, points[cells])
        interpolated = np.einsum("nvlk,vkc->ncvl", near, weights, order="C")
        problems.append(Problem(near, anchor.distances, interpolated, prefilled(y), ~np.isnan(y)))
    # Neighbouring days share their weather, and would vouch for one another.
    length = int(max(min(np.ptp(steps) // 8, config.spell_days / training.days), 1))
    close = np.median(np.diff(np.sort(steps))) < 0.6 * length
    blocks = steps // length if close and length > 1 else np.arange(len(rows))
    levels = hierarchy(len(training.grids), training.lags, len(rows), training.support.is_amount)
    caution = max(config.enough_cells / len(points), 1)
    levels = {name: lv._replace(penalty=caution * lv.penalty) for name, lv in levels.items()}
    # All cells share each spell's weather, so a few spells are soon fitted by many loadings.
    loadings = levels["loadings"]
    shortness = min(config.loading_spells / training.spells(), 1) ** 3
    crowding = 1 + (loadings.default.size - 1) * shortness / 2
    levels["loadings"] = loadings._replace(penalty=crowding * loadings.penalty)
    return Objective(levels, problems, table.season, blocks)


def tune(objective: Objective, iterations: int, team: Team, progress: Progress) -> Kernel:
    """Minimise the objective. Stopping early does no harm, so there is no test of convergence.

    The anchors mostly agree on the way down, so they take turns to give the gradient.
    """
    problems, n = objective.problems, len(objective.blocks)
    count = max(min(round(len(problems) * n / _STEP_FIELDS), len(problems) // 2, _MOST_TURNS), 1)

    def loss(apply: Callable[..., list[Array]], x: Array) -> tuple[float, Array]:
        progress.advance()
        value, gradient = objective(x, apply)
        return value / n, gradient / n

    turns = [partial(loss, team.holding(problems[first::count])) for first in range(count)]
    if count == 1 and 2 * n > _STEP_FIELDS:  # A lone cell's many fields make each step dear.
        iterations = -(-2 * iterations // 3)
    losses = [turns[step % count] for step in range(iterations)]
    rate, penalty, bound = map(objective.each, ("rate", "penalty", "bound"))
    return objective.kernel(descend(losses, rate, 2 * penalty / n, bound))


def averaged(objective: Objective, kernel: Kernel, spells: int) -> Kernel:
    """Give the pooled regression alone a share, in a record of so many spells of weather.

    A few spells cannot show that the local terms hold in other weather, even if they lower the
    held-out error. So the two models are averaged, by how far their errors differ.
    """
    if spells > _MANY_SPELLS:
        return kernel
    rows = []
    for problem in objective.problems:
        both = np.dstack([problem.interpolated.reshape(*problem.y.shape, -1), problem.y])
        seen = problem.seen[..., None]
        rows.append((both - (both * seen).sum(0) / np.maximum(seen.sum(0), 1))[problem.seen])
    x, y = np.hsplit(np.vstack(rows), [-1])
    tuned, penalty = objective.error(kernel), _PLAIN_PENALTY
    ridge = penalty * tuned / len(objective.blocks) + ROUND_OFF * (1 + (x**2).sum())
    loadings = np.linalg.solve(x.T @ x + ridge * np.eye(x.shape[1]), x.T @ y)
    nothing = Term(0 * kernel.linear.relevance, 1.0, 0.0)
    plain = Kernel(nothing, nothing, 0.0, loadings.reshape(kernel.loadings.shape))
    tuned *= 1 + 6 / (len(objective.blocks) + 3)  # Tuning has flattered it.
    share = expit(-spells / 8 * np.log(objective.error(plain) / tuned))
    share = min(share, 0.4) * min(2 - 2 * spells / _MANY_SPELLS, 1)
    return replace(kernel, plain_loadings=plain.loadings, plain_share=share)


def prefilled(y: Array) -> Array:
    """Fill the gaps in standardised (fields, cells) with their field's mean."""
    gaps = np.isnan(y)
    if not gaps.any():
        return y
    level = np.nansum(y, axis=1) / np.maximum((~gaps).sum(axis=1), 1)
    return np.where(gaps, level[:, None], y)
