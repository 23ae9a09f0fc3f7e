"""What a `Downscaler` has learnt."""

import copy
from dataclasses import dataclass, replace
from typing import Any, Self, cast

from .._adjustment.detrending import Detrending
from .._data.labelled import LabelledSchema
from .._data.schema import Schema
from .._model.batch import Batch
from .._model.contracts import Model, Postprocessor
from .._utils.fitted import State
from .._utils.optional import require
from .._utils.parallel import chunks, thread_map
from .._utils.parts import stored
from .._utils.typing import Array

_STEP_VALUES = 2**19  # of a target, which the steps after the draw take at a time


@dataclass
class Downscaling(State, name="downscaling"):
    """How to read the data, a model of its matrices, and the steps after the draw, in order."""

    schema: Schema = stored("labelled_schema|plain_schema")
    model: Model = stored("two_scale|chain")
    postprocessors: list[Postprocessor] = stored("list of order_constraint|block_constraint")
    detrending: Detrending | None = stored("detrending?", None)
    n_jobs: int | None = None  # for the steps after the draw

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
        return replace(self, model=self.model.running(n_jobs, verbose), n_jobs=n_jobs)

    def run(self, batch: Batch, n_samples: int | None, seed: int) -> list[Array]:
        """Return each target's (fields, members, cells), or without `n_samples` its mean."""

        def draw(batch: Batch) -> list[Array]:
            if n_samples is None:
                return [mean[:, None] for mean in self.model.mean(batch)]
            return self.model.draw(batch, n_samples, seed)

        given = self.detrending(batch) if self.detrending else batch
        results = draw(given)
        if self.detrending and len(followed := self.detrending.targets) < len(results):
            # The others keep the trend in their predictors. The same noise keeps their ties.
            results = [results[i] if i in followed else x for i, x in enumerate(draw(batch))]

        def finish(fields: slice) -> None:
            part = [values[fields] for values in results], given.take(fields)
            for step in self.postprocessors:
                (step.apply if n_samples else step.apply_to_mean)(*part)

        if self.postprocessors:
            thread_map(finish, chunks(len(batch), _STEP_VALUES // results[0][0].size), self.n_jobs)
        return results if n_samples else [mean[:, 0] for mean in results]

    def on_grids(self, results: list[Array], shape: tuple[int, ...]) -> list[Array]:
        """Give the results of `run` the `shape` of their fields, and the targets' grids."""
        pairs = zip(self.schema.targets, results, strict=True)
        return [target.expand(x.reshape(*shape, *x.shape[1:])) for target, x in pairs]
