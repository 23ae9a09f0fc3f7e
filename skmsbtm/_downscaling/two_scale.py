"""One coarse variable to one fine one, through an estimator of their joint distribution."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self, cast

import numpy as np
from scipy import sparse

from .._data.schema import Schema
from .._data.variable import Variable
from .._estimator.base import AutoregressiveEstimator, MultiScaleEstimator, sampler
from .._estimator.inputs import first_scales
from .._estimator.sampling import Sampler
from .._gaussian.support import Support
from .._model.batch import LEEWAY, Batch, Known
from .._model.contracts import Baselines, Model
from .._transport.distribution import TransportMap
from .._transport.known import KnownValues
from .._transport.linear import LinearMap
from .._utils.fitted import state_of
from .._utils.notes import gathering
from .._utils.parts import stored
from .._utils.typing import Array
from .baselines import scale_supports, two_scale_baselines
from .marginals import Marginal, set_marginal, warn_if_unbounded


@dataclass
class TwoScale(Model, name="two_scale"):
    """A fitted estimator, whose first columns are given."""

    estimator: MultiScaleEstimator = stored("estimator")
    predictor: str | None = stored("text?")  # its name, for notices
    # The baselines of an evaluation need the training fields. The nonlinear map holds them.
    fields: Array | None = stored("float[fields, columns]?")
    draws_per_mean: ClassVar[int] = 128

    @classmethod
    def fit(
        cls, model: MultiScaleEstimator, schema: Schema, batch: Batch, marginal: Marginal
    ) -> Self:
        """Fit an estimator, which for plain arrays has its locations."""
        (coarse,), (fine,), X = schema.predictors, schema.targets, batch.coarse(0)
        if schema.is_labelled:
            _place(model, coarse, fine)
        set_marginal(model, marginal, schema, X, batch.fine[0])
        fields = np.hstack([X, batch.fine.pop()])
        if X.shape[1] not in np.cumsum(sizes := state_of(model.fit(fields)).sizes):
            raise ValueError(
                f"X has {X.shape[1]} columns, but the estimator's scales have {sizes} "
                "locations. X must hold the first scales, and y the others."
            )
        warn_if_unbounded(model, marginal, schema, fields[:, X.shape[1] :])
        if not schema.is_labelled:
            return cls(model, None, None)
        kept = None if isinstance(state_of(model), TransportMap) else fields.astype("f4")
        return cls(model, coarse.name, kept)

    def estimators(self) -> list[MultiScaleEstimator]:
        return [self.estimator]

    def supports(self) -> list[Support]:
        return scale_supports(self.estimator)[-1:]

    def running(self, n_jobs: int | None, verbose: int) -> Self:
        estimator = copy.copy(self.estimator)
        estimator.n_jobs, estimator.verbose = n_jobs, verbose
        return replace(self, estimator=estimator)

    def baselines(self, same_units: bool) -> Baselines:
        fields = state_of(self.estimator).training_fields() if self.fields is None else self.fields
        return two_scale_baselines(self.estimator, fields.astype(float), same_units)

    def describe(self, lags: Sequence[int], step: str) -> Iterator[str]:
        return describe_estimator(self.estimator)

    def mean(self, batch: Batch) -> list[Array]:
        if batch.known:
            return [
                self._given(batch, batch.known, lambda s, X: s.moments(X, self.draws_per_mean)[0])
            ]
        with gathering(self.predictor):
            return [cast(Array, self.estimator.predict_conditional(batch.coarse(0)))]

    def draw(self, batch: Batch, n_samples: int, seed: int) -> list[Array]:
        keys = batch.series if batch.series.any() else None  # Else their position gives the noise.
        if batch.known:
            return [
                self._given(batch, batch.known, lambda s, X: s.sample(X, n_samples, seed, keys))
            ]
        with gathering(self.predictor):
            if keys is None:
                return [self.estimator.sample_conditional(batch.coarse(0), n_samples, seed)]
            X = first_scales(self.estimator, batch.coarse(0))
        return [sampler(self.estimator).sample(X, n_samples, seed, keys)]

    def _given(self, batch: Batch, known: Known, run: Callable[[Sampler, Array], Array]) -> Array:
        """Run a sampler whose draws pass through the known values."""
        if not isinstance(model := state_of(self.estimator), TransportMap | LinearMap):
            raise ValueError(
                f"{type(self.estimator).__name__} cannot use known values. Fit the Downscaler "
                "with MultiScaleTransportMap, or leave out given."
            )
        with gathering(self.predictor):
            X = first_scales(self.estimator, batch.coarse(0))
        readings = known.of(0)
        values = KnownValues(model, len(model.split(X)), *readings, LEEWAY * readings.error)
        result = run(replace(sampler(self.estimator), conditioned=values.draw), X)
        known.note_far(0, values.far)
        return result

    def log_density(self, batch: Batch) -> Array:
        if not isinstance(self.estimator, AutoregressiveEstimator):
            raise ValueError(
                f"{type(self.estimator).__name__} has no conditional density. Score its draws "
                "with skmsbtm.metrics instead."
            )
        given = len(state_of(self.estimator).split(X := batch.coarse(0)))
        return self.estimator.score_scales(np.hstack([X, *batch.fine]))[:, given:].sum(axis=1)


def describe_estimator(estimator: MultiScaleEstimator) -> Iterator[str]:
    """Yield a few lines for a reader."""
    sizes = " + ".join(f"{n:,}" for n in state_of(estimator).sizes)
    yield f"{type(estimator).__name__} on {sizes} locations"
    for key in ("metric", "prior", "marginal", "aggregation"):
        if (value := getattr(estimator, key, None)) is not None:
            given = key == "aggregation" and not isinstance(value, str)
            yield f"{key}: {'given matrices' if given else value}"


def _place(model: MultiScaleEstimator, coarse: Variable, fine: Variable) -> None:
    """Give an estimator the cells that have data. The user's operator covers the whole grids."""
    model.set_params(locations=[coarse.points, fine.points], metric=fine.metric)
    operator = getattr(model, "aggregation", None)
    if isinstance(operator, list | tuple) and len(operator) == 1:
        operator = operator[0]
    if getattr(operator, "shape", None) == (len(coarse.locations), len(fine.locations)):
        model.set_params(aggregation=[sparse.csr_array(operator)[coarse.columns][:, fine.columns]])
