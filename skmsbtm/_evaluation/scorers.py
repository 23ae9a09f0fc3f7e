"""Scoring an estimator's draws, also through scikit-learn's wrappers, in the data's units."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline

from .._cf.variables import is_labelled
from .._data.selection import is_selection
from .._downscaling.downscaler import Downscaler, opened
from .._estimator.base import sampler
from .._estimator.inputs import all_scales
from .._model.requests import Sample
from .._utils.typing import Array, Fields
from .._utils.validation import as_float_array, warn

Drawn: TypeAlias = list[tuple[Array, Array]]  # each target's truth, and its draws


@dataclass(frozen=True)
class Scorer:
    """Minus a score, averaged over the targets."""

    metric: Callable[[Array, Array], float]
    n_samples: int
    seed: int

    def __call__(self, estimator: BaseEstimator, X: Fields, y: Fields = None) -> float:
        return -float(np.mean([self.metric(*both) for both in self.drawn(estimator, X, y)]))

    def drawn(self, estimator: BaseEstimator, X: Fields, y: Fields, folded: bool = False) -> Drawn:
        """Draw for the fields of y. Cells that the model has masked are missing in the truth too.

        If y is a fold of a record, any seasons that the other folds lack are left out.
        """
        both = self._draw(estimator, X, y, folded or is_selection(X))[1]
        return [(np.where(np.isnan(draws[:, 0]), np.nan, truth), draws) for truth, draws in both]

    def _draw(
        self, estimator: BaseEstimator, X: Fields, y: Fields, folded: bool
    ) -> tuple[bool, Drawn]:
        """Also tell whether the truth is the last columns of X, as for a joint distribution."""
        estimator = getattr(estimator, "best_estimator_", estimator)
        if isinstance(estimator, Pipeline):
            return self._through_pipeline(estimator, X, y, folded)
        if isinstance(estimator, TransformedTargetRegressor):
            transformer, truth = estimator.transformer_, as_float_array(y, "y").reshape(len(y), -1)
            ((_, draws),) = self._draw(
                estimator.regressor_, X, transformer.transform(truth), folded
            )[1]
            return False, [(truth, _inverse(transformer, draws))]
        if isinstance(estimator, Downscaler):
            if y is None:
                raise ValueError("A Downscaler is scored against y, but y is None.")
            state, reader = opened(estimator, X, y, lenient=folded)
            batch = reader.batch()
            if state.schema.joint and not folded:  # Its fields are numbered, whatever their labels.
                batch.series = 0 * batch.series
            both = zip(batch.fine, state.run(batch, Sample(self.n_samples, self.seed)), strict=True)
            if state.schema.is_labelled:
                return False, list(both)
            expand = state.schema.targets[0].expand  # A transformer of y wants all its columns.
            return False, [(expand(truth), expand(draws)) for truth, draws in both]
        *coarse, fine = all_scales(estimator, X)
        given = np.hstack([fine[:, :0], *coarse])
        return True, [(fine, sampler(estimator).sample(given, self.n_samples, self.seed))]

    def _through_pipeline(
        self, pipeline: Pipeline, X: Fields, y: Fields, folded: bool
    ) -> tuple[bool, Drawn]:
        steps = [step for _, step in pipeline.steps[:-1] if step not in (None, "passthrough")]
        stages = [X]
        for step in steps:  # Some transformers work in place.
            stages.append(X := step.transform(X if is_labelled(X) else copy.deepcopy(X)))
        joint, both = self._draw(pipeline[-1], stages[-1], y, folded)
        if not joint:
            return False, both
        ((truth, draws),), after = both, as_float_array(stages.pop(), "X")
        columns = np.arange(after.shape[1])[-truth.shape[1] :]
        for step, stage in zip(reversed(steps), reversed(stages), strict=True):
            try:
                before = as_float_array(stage, "X")
            except ValueError:  # The step builds the matrix.
                break
            if before.shape == after.shape and _undoes(step, before, after):
                whole = after[:, None].repeat(self.n_samples, axis=1)
                whole[..., columns] = draws
                draws = _inverse(step, whole)[..., columns]
            elif (found := _same_columns(before, after, columns)) is not None:
                columns = found
            else:
                name = type(step).__name__
                warn(f"{name} cannot be inverted, so the score is in the units that it gives.")
                break
            truth, after = before[:, columns], before
        last = after.shape[1] - len(columns) + np.arange(len(columns))
        return np.array_equal(columns, last), [(truth, draws)]


def _same_columns(before: Array, after: Array, columns: Array) -> Array | None:
    """Return where some columns were, if a step has only selected them, or filled their gaps."""
    if before.shape == after.shape and not _changed(before, after)[:, columns].any():
        return columns
    if before.ndim != 2 or len(before) != len(after):
        return None
    places = {column.tobytes(): i for i, column in enumerate(before.T)}
    found = np.array([places.get(column.tobytes(), -1) for column in after.T[columns]])
    return found if (found >= 0).all() else None


def _changed(before: Array, after: Array) -> Array:
    return ~np.isclose(after, before, atol=0) & ~np.isnan(before)


def _undoes(transformer: BaseEstimator, before: Array, after: Array) -> bool:
    """Tell whether `inverse_transform` restores most changed values. Some clip the extremes."""
    if not (changed := _changed(before, after)).any() or not hasattr(
        transformer, "inverse_transform"
    ):
        return False
    restored = _inverse(transformer, after[:, None])[:, 0]
    return bool(np.isclose(restored, before, 1e-3, 1e-3 * np.nanstd(before))[changed].mean() > 0.5)


def _inverse(transformer: BaseEstimator, draws: Array) -> Array:
    """Undo a transformer on (fields, members, columns)."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        values = transformer.inverse_transform(draws.reshape(-1, draws.shape[2]))
    return np.reshape(np.asarray(values), (*draws.shape[:2], -1))
