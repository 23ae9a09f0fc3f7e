"""The links, joined: a mean model, a margin and a map for each target, and their dependence."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from joblib import Parallel, delayed
from scipy.special import log_ndtr, ndtri
from sklearn.base import BaseEstimator

from .._estimator.base import MultiScaleEstimator
from .._estimator.inputs import check_values
from .._gaussian.conditioning import Gaussian
from .._gaussian.support import Support
from .._model.batch import Batch, Known
from .._model.contracts import RIDGE, Baselines, Model
from .._utils.memory import require_memory
from .._utils.notes import gathering
from .._utils.parallel import Progress, chunks, n_threads, single_blas, thread_map
from .._utils.parts import stored
from .._utils.typing import Array
from .fitting import Task, fit_target
from .known import KnownScores, joint_gaussian, window_length
from .link import Conditions, Values, log_normal
from .mean.predictors import Predictor, Table, tabulate
from .plan import Plan
from .target import Target
from .temporal.dependence import Dependence
from .temporal.steps import Trial, match_steps

_LARGE_TARGET = 2**24
_PART_VALUES, _LEAST_ROWS = 2**20, 16  # of a target, that a thread takes at a time
_TRIAL_VALUES = 2**16
_MEAN_MEMBERS, _QUANTILE_MEMBERS = 32, 256  # that give the moments of scores, given known values
GUESSED_FIELDS = 128  # at least, at a time: each anchor costs as much again before its first field
_GUESSED_VALUES = 2**23  # of a target. A large grid gets fewer fields.


@dataclass
class Chain(Model, name="chain"):
    """All targets, given all predictors.

    Its targets are the predictands of statistical downscaling, and training them on a reanalysis
    is perfect prognosis (Maraun et al., 2010). With a linear map it would be a Gaussian copula.
    """

    predictors: list[Predictor] = stored("list of predictor")
    targets: list[Target] = stored("list of target")
    order: Array = stored("int[cells]")  # of all targets' cells, which each map follows
    dependence: Dependence = stored("dependence")
    n_jobs: int | None = None
    verbose: int = 0
    first_member: int = 0  # of the draws, which lets a large ensemble come in parts

    @classmethod
    def fit(
        cls,
        predictors: list[Predictor],
        tasks: list[Task],
        order: Array,
        regressor: BaseEstimator | None,
    ) -> Self:
        """Fit the targets side by side. Their heavy steps go to a cluster, if there is one.

        It empties `tasks`.
        """
        template, first = tasks[0].estimator, tasks[0].training
        timing, team = (first.steps, first.series, first.days, first.config), first.team
        # A large target keeps all threads busy by itself, and its held-out guesses take memory.
        together = 1 if len(first.steps) * len(first.points) > _LARGE_TARGET else team.threads
        # Bounded targets take longest, so they start first.
        turns = np.argsort([not task.training.support.is_bounded for task in tasks], kind="stable")
        tasks[:] = [tasks[v] for v in turns]
        del first
        total = sum(sum(Plan.of(task.training)) for task in tasks)
        with Progress(template.verbose, "Fitting", total=total) as progress:
            fits = Parallel(len(turns) if team.is_remote else together, backend="threading")(
                delayed(fit_target)(tasks.pop(0), order, regressor, progress) for _ in turns
            )
        targets, references, trials = map(
            list, zip(*(fits[i] for i in turns.argsort()), strict=True)
        )
        rank = np.argsort(order)

        def draw(v: int, trial: Trial, dependence: Dependence | None) -> Array:
            target, members = targets[v], slice(0, -(-_TRIAL_VALUES // trial.fine.size))
            scores = np.zeros((len(trial.fine), 1, len(trial.cells)))
            if dependence is not None:
                noise = dependence.draw(0, trial.series, trial.steps, members, len(rank))
                noise = noise[v][..., rank[target.cells]]
                scores = target.spatial.inverse(noise, trial.given)[..., trial.cells]
            departures = target.margin.take(trial.cells).inverse(scores, trial.given)
            return target.mean_model.inverse(departures, trial.given)

        with single_blas:
            dependence = match_steps(Dependence.fitter(references, *timing), trials, draw)
        return cls(predictors, targets, order, dependence)

    @property
    def estimator(self) -> dict[str, MultiScaleEstimator]:
        """The map of each target."""
        return {target.name: target.spatial.estimator for target in self.targets}

    def estimators(self) -> list[MultiScaleEstimator]:
        return list(self.estimator.values())

    def supports(self) -> list[Support]:
        return [target.mean_model.support for target in self.targets]

    def running(self, n_jobs: int | None, verbose: int) -> Self:
        return replace(self, n_jobs=n_jobs, verbose=verbose)

    def from_member(self, first: int) -> Self:
        return replace(self, first_member=first)

    def with_training_climate(self) -> Self:
        return replace(self, dependence=self.dependence.without_constant())

    @property
    def reach(self) -> int:
        return window_length(len(self.order) * len(self.targets)) - 1

    def importances(self) -> Array:
        return np.array([target.mean_model.importances for target in self.targets])

    def baselines(self, same_units: bool) -> Baselines:
        rng, predictors = np.random.default_rng(0), [p.unclipped() for p in self.predictors]

        def ensembles(batch: Batch) -> list[dict[str, Array]]:
            table = tabulate(predictors, batch)
            return [
                {RIDGE: t.ridge.ensemble(table, rng), "climatology": t.climatology.ensemble(table)}
                for t in self.targets
            ]

        return ensembles

    def describe(self, lags: Sequence[int], step: str) -> Iterator[str]:
        yield f"A chain around MultiScaleTransportMap, with the lags {lags}"
        yield f"step: {step}"
        for target, shares in zip(self.targets, self.importances().sum(axis=2), strict=True):
            ranked = (f"{self.predictors[i].name} {shares[i]:.0%}" for i in np.argsort(-shares))
            cells = f"{len(target.cells):,} locations, {target.mean_model.support}"
            yield f"{target.name}: {cells}; importances: {', '.join(ranked)}"
        yield from self.held_out()

    def skill(self) -> dict[str, dict[str, float]]:
        return {target.name: asdict(target.skill) for target in self.targets if target.skill}

    def held_out(self) -> list[str]:
        """Return two lines on each target's skill."""
        return [line for t in self.targets if t.skill for line in t.skill.lines(t.name)]

    @property
    def _rows(self) -> int:
        """The number of fields, times members, that a thread takes at a time."""
        return max(_PART_VALUES // len(self.order), _LEAST_ROWS)

    def _each(
        self,
        batch: Batch,
        work: Callable[[slice, list[Conditions], list[Array]], None],
        width: int,
        from_known: Callable[[KnownScores], list[Array]] | None = None,
    ) -> None:
        """Call `work` on threads, with some fields and their conditions. Each has `width` rows.

        If any values are known, it also gets those fields of what `from_known` returns.
        """
        for values in batch.record:
            check_values(values)
        workers, table = n_threads(self.n_jobs), tabulate(self.predictors, batch)
        most = int(np.clip(self._rows // width, 1, 2048))
        length = max(most * workers, min(GUESSED_FIELDS, _GUESSED_VALUES // len(self.order)))
        if batch.known:  # Each run of fields has its neighbours in time to condition too.
            length = max(length, 8 * self.reach)

        def run(first: int, conditions: list[Conditions], scores: list[Array], part: slice) -> None:
            given = [c.take(part) for c in conditions]
            given = [c._replace(centre=np.ascontiguousarray(c.centre)) for c in given]
            work(slice(first + part.start, first + part.stop), given, [x[part] for x in scores])
            progress.advance(part.stop - part.start)

        with single_blas, Progress(self.verbose, "Downscaling", "fields", len(batch)) as progress:
            for rows in chunks(len(batch), length):
                if batch.known and from_known:
                    known = self._known_scores(batch.known.take(rows))
                    conditions, scores = known.conditions, from_known(known)
                    del known
                else:
                    conditions, scores = self._guess(table.take(rows)), []
                count = rows.stop - rows.start
                parts = chunks(count, -(-count // (workers * -(-count // (most * workers)))))
                thread_map(partial(run, rows.start, conditions, scores), parts, self.n_jobs)
                del conditions, scores

    def _guess(self, table: Table) -> list[Conditions]:
        return [target.conditions(table, n_threads(self.n_jobs)) for target in self.targets]

    def _begin(self, batch: Batch, *members: int) -> list[Array]:
        """Warn of fields far outside the training ones, and return room for the results."""
        with gathering():
            for predictor, values in zip(self.predictors, batch.record, strict=True):
                predictor.note_far(values[batch.rows])
        size = len(batch) * math.prod(members) * sum(len(target.cells) for target in self.targets)
        require_memory(size, "This output", "Lower n_samples, or pass fewer fields at a time.")
        return [np.empty((len(batch), *members, len(target.cells))) for target in self.targets]

    def mean(self, batch: Batch) -> list[Array]:
        results = self._begin(batch)

        def work(part: slice, conditions: list[Conditions], moments: list[Array]) -> None:
            for v, (target, given) in enumerate(zip(self.targets, conditions, strict=True)):
                results[v][part] = target.margin.mean(given)
                if moments:
                    mean, std = moments[v].swapaxes(0, 1)
                    moved = target.mean_at(mean, std, given)
                    np.copyto(results[v][part], moved, where=(mean != 0) | (std != 1))

        self._each(batch, work, 4, lambda known: known.moments(_MEAN_MEMBERS))
        return results

    def quantiles(self, batch: Batch, levels: Array) -> list[Array]:
        """Return (fields, levels, cells). With nothing known, the map has no part in them."""
        results, scores = self._begin(batch, len(levels)), ndtri(levels)

        def work(part: slice, conditions: list[Conditions], moments: list[Array]) -> None:
            for v, (target, given) in enumerate(zip(self.targets, conditions, strict=True)):
                if moments:
                    mean, std = np.split(moments[v], 2, axis=1)
                    results[v][part] = target.from_scores(mean + std * scores[:, None], given)
                else:
                    results[v][part] = target.quantiles(scores, given)

        self._each(batch, work, len(levels), lambda known: known.moments(_QUANTILE_MEMBERS))
        return results

    def draw(self, batch: Batch, n_samples: int, seed: int) -> list[Array]:
        results = self._begin(batch, count := int(n_samples))
        if not batch.known:
            self._noise(batch, seed, results)

        def work(part: slice, conditions: list[Conditions], scores: list[Array]) -> None:
            for v, (target, given) in enumerate(zip(self.targets, conditions, strict=True)):
                out = results[v][part]
                for members in chunks(count, self._rows):
                    x = scores[v][:, members] if scores else target.spatial.color(out[:, members])
                    out[:, members] = target.from_scores(x, given)

        self._each(batch, work, count, lambda known: known.draw(seed, self.first_member, count))
        return results

    def _known_scores(self, known: Known) -> KnownScores:
        def guess(fields: Batch) -> list[Conditions]:
            return self._guess(tabulate(self.predictors, fields))

        parts = self.targets, self._ranks(), self.dependence, self._gaussian
        return KnownScores.of(known, *parts, guess, self.n_jobs)

    @cached_property
    def _gaussian(self) -> Gaussian:
        """All targets' scores. A run's batches share it, and what it has learnt of the gauges."""
        return joint_gaussian(self.targets, self._ranks(), self.dependence)

    def _ranks(self) -> list[Array]:
        """Return where each target's cells are in the order."""
        rank = np.empty(len(self.order), np.intp)
        rank[self.order] = np.arange(len(rank))
        return [rank[target.cells] for target in self.targets]

    def _noise(self, batch: Batch, seed: int, results: list[Array]) -> None:
        """Fill each target's (fields, members, cells) with reference values."""
        ranks, first = self._ranks(), self.first_member

        def fill(part: tuple[slice, slice]) -> None:
            fields, members = part
            members = slice(first + members.start, first + members.stop)
            when = batch.series[fields], batch.steps[fields]
            noise = self.dependence.draw(seed, *when, members, len(self.order))
            for values, cells, out in zip(noise, ranks, results, strict=True):
                out[part] = values.take(cells, axis=2, mode="wrap")

        # The first step of a sequence costs as much as ten others, so parts are long in time.
        length = min(len(batch), self._rows, 512) or 1
        parts = chunks(len(batch), length), chunks(results[0].shape[1], self._rows // length)
        thread_map(fill, [*itertools.product(*parts)], self.n_jobs)

    def log_density(self, batch: Batch) -> Array:
        """Return each field's joint log density. A value at a bound counts by its probability."""
        for target, y in zip(self.targets, batch.fine, strict=True):
            target.mean_model.support.check(y, f"in {target.name!r}", 0.0)
        result, ranks = np.zeros(len(batch)), self._ranks()
        bounded = np.array([support.is_bounded for support in self.supports()])

        def work(part: slice, conditions: list[Conditions], _: list[Array]) -> None:
            shape = len(self.targets), part.stop - part.start, len(self.order)
            x = Values(np.full(shape, np.nan), np.zeros(shape, np.int8))
            log_jacobian = np.zeros(shape)
            for v, (target, given) in enumerate(zip(self.targets, conditions, strict=True)):
                cells = ranks[v]
                normal, log_jacobian[v][:, cells] = target.forward(batch.fine[v][part], given)
                x.values[v][:, cells], x.censored[v][:, cells] = normal
            (z, censored), log_slopes = self.dependence.forward(x, bounded)
            densities = log_normal(z) + log_jacobian + log_slopes
            terms = np.where(censored, log_ndtr(-censored * z), densities)
            result[part] = np.nansum(terms, axis=2).sum(axis=0)

        self._each(batch, work, 2 * len(self.targets) ** 2 + 2)
        return result
