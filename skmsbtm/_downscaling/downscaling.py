"""What a `Downscaler` has learnt."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from .._adjustment.detrending import Detrending
from .._data.labelled import LabelledSchema
from .._data.schema import Schema
from .._gaussian.support import Support
from .._model.batch import Batch, Known
from .._model.contracts import HasQuantiles, Model, Postprocessor
from .._model.requests import Mean, Quantiles, Request, Sample
from .._postprocess.order import OrderConstraint
from .._utils.fitted import State
from .._utils.notes import gathering
from .._utils.optional import require
from .._utils.parallel import Progress, chunks, thread_map
from .._utils.parts import stored
from .._utils.typing import Array
from .order_statistics import N_DRAWS, drawn_quantiles

_MOST_RATIO = 3.0  # Means that are nearly dry could give any.
_STEP_VALUES = 2**19  # of a target, which the steps after the draw take at a time


@dataclass
class Downscaling(State, name="downscaling"):
    """How to read the data, a model of its matrices, and the steps after the draw, in order."""

    schema: Schema = stored("labelled_schema|plain_schema")
    model: Model = stored("two_scale|chain|carried")
    postprocessors: list[Postprocessor] = stored("list of order_constraint|block_constraint")
    detrending: Detrending | None = stored("detrending?", None)
    n_jobs: int | None = None  # for the steps after the draw
    verbose: int = 0

    @property
    def labelled(self) -> LabelledSchema:
        """The schema of a fit to labelled fields."""
        return cast(LabelledSchema, self.schema)

    @property
    def estimator(self) -> Any:
        """The model's estimator. Assigning one leaves copies of this object as they are."""
        return self.model.estimator

    @estimator.setter
    def estimator(self, value: Any) -> None:
        self.model = copy.copy(self.model)
        self.model.estimator = value

    def attributes(self) -> dict[str, Any]:
        schema, table = self.schema, self.model.importances()
        found: dict[str, Any] = {
            "n_features_in_": sum(len(variable.columns) for variable in schema.predictors)
        }
        if skill := self.model.skill():
            found["skill_"] = skill
        if table is not None and schema.is_labelled:
            labels = [
                [variable.label for variable in side]
                for side in (schema.targets, schema.predictors)
            ]
            coords = {"target": labels[0], "predictor": labels[1], "lag": list(schema.lags)}
            table = require("xarray", "climate").DataArray(table, coords, [*coords], "importance")
        return found if table is None else {**found, "importances_": table}

    def running(self, n_jobs: int | None, verbose: int) -> Self:
        """Return a shallow copy that runs with these settings."""
        model = self.model.running(n_jobs, verbose)
        return replace(self, model=model, n_jobs=n_jobs, verbose=verbose)

    def cost(self, request: Request) -> int:
        """Return the work for one field, in draws."""
        if isinstance(request, Mean):
            return self.model.draws_per_mean
        drawn = isinstance(request, Quantiles) and self._exact() is None
        return N_DRAWS if drawn else math.prod(request.shape)

    def run(self, batch: Batch, request: Request) -> list[Array]:
        """Return each target's (fields, *request.shape, cells)."""
        match request:
            case Mean():
                results = self._mean(batch)
            case Sample():
                results = self._sample(batch, request)
            case Quantiles():
                results = self._quantiles(batch, request.levels.ravel())
        return [x.reshape(len(x), *request.shape, x.shape[-1]) for x in results]

    def _mean(self, batch: Batch) -> list[Array]:
        steps = [step.apply_to_mean for step in self.postprocessors]
        return self._finished(batch, lambda b: [x[:, None] for x in self.model.mean(b)], steps)

    def _sample(self, batch: Batch, request: Sample) -> list[Array]:
        steps = [step.apply for step in self.postprocessors]
        return self._finished(
            batch, lambda b: self.model.draw(b, request.n_samples, request.seed), steps
        )

    def _exact(self) -> HasQuantiles | None:
        """Return the model, if its own quantiles can stand for those of the finished draws."""
        kept = all(step.takes_quantiles for step in self.postprocessors)
        return self.model if kept and isinstance(self.model, HasQuantiles) else None

    def _quantiles(self, batch: Batch, levels: Array) -> list[Array]:
        if (model := self._exact()) is not None:
            steps = [step.apply for step in self.postprocessors]
            return self._finished(batch, lambda b: model.quantiles(b, levels), steps)
        if not self.schema.is_labelled:  # One key for all, or a row's position would set its noise.
            batch = replace(batch, series=np.ones_like(batch.series))
        quiet, sizes = self.running(self.n_jobs, 0), [len(t.columns) for t in self.schema.targets]
        with Progress(self.verbose, "Downscaling", "fields", len(batch)) as progress:
            return drawn_quantiles(quiet.run, batch, levels, sizes, progress)

    def _finished(
        self,
        batch: Batch,
        make: Callable[[Batch], list[Array]],
        steps: Sequence[Callable[[list[Array], Batch], None]],
    ) -> list[Array]:
        """Make each target's (fields, members, cells), between any detrending and the steps."""
        given = self.detrending(batch) if self.detrending else batch
        followed = self.detrending.targets if self.detrending else []
        results = make(self._before_change(given) if followed and batch.known else given)
        if 0 < len(followed) < len(results):
            # The others keep the trend in their predictors. The same noise keeps their ties.
            rest = make(replace(batch, known=batch.known and batch.known.without(followed)))
            results = [results[i] if i in followed else x for i, x in enumerate(rest)]

        def finish(fields: slice) -> None:
            part = [values[fields] for values in results], given.take(fields)
            for step in steps:
                step(*part)

        if batch.known:  # An order may then cap what is drawn, but the readings have the last word.
            orders = [s.apply for s in self.postprocessors if isinstance(s, OrderConstraint)]
            steps = [*steps, _restore, *orders, *[_restore] * bool(orders)]
        if steps:
            thread_map(finish, chunks(len(batch), _STEP_VALUES // results[0][0].size), self.n_jobs)
        return results

    def _before_change(self, batch: Batch) -> Batch:
        """Take out of the readings what the steps after the draw do to the mean of their cells.

        The model draws in the climate of its training, and a scenario's change comes afterwards.
        """
        known, followed = cast(Known, batch.known), cast(Detrending, self.detrending).targets
        known = known.without([i for i in range(len(known.readings)) if i not in followed])
        with gathering(tell=False):
            before = self.model.running(self.n_jobs, 0).mean(known.around)
        after = [mean[:, None].copy() for mean in before]
        for step in self.postprocessors:
            step.apply_to_mean(after, known.around)
        sides = zip(known.readings, before, after, self.model.supports(), strict=True)
        readings = [
            x._replace(values=_moved(x.values, new[:, 0, x.cells], old[:, x.cells], support))
            for x, old, new, support in sides
        ]
        return replace(batch, known=replace(known, readings=readings))

    def on_grids(self, results: list[Array], shape: tuple[int, ...]) -> list[Array]:
        """Give the results of `run` the `shape` of their fields, and the targets' grids."""
        pairs = zip(self.schema.targets, results, strict=True)
        return [target.expand(x.reshape(*shape, *x.shape[1:])) for target, x in pairs]


def _moved(values: Array, start: Array, end: Array, support: Support) -> Array:
    """Shift values as from one mean to another, or scale amounts. Those at a bound stay there."""
    if support.is_amount:
        start, end = start - support.low, end - support.low
        ratio = np.divide(end, start, out=np.ones(start.shape), where=start > 0)
        return support.low + (values - support.low) * ratio.clip(1 / _MOST_RATIO, _MOST_RATIO)
    moved = (values + end - start).clip(support.low, support.high)
    return np.where(support.censored(values), values, moved)


def _restore(results: list[Array], batch: Batch) -> None:
    for target, values in enumerate(results):
        cast(Known, batch.known).restore(target, values)
