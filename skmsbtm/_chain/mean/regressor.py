"""A user's scikit-learn regressor in the place of the mean model's Gaussian processes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags

from ..._utils.parallel import Progress
from ..._utils.typing import Array
from ..training import TrainingSet
from .predictors import Table
from .tuning import prefilled


@dataclass
class Regressor:
    """Its columns are each predictor's cells at each lag, and then the season."""

    model: BaseEstimator
    edges: Array  # between the predictors' columns

    @classmethod
    def fit(
        cls, template: BaseEstimator, training: TrainingSet, y: Array, progress: Progress
    ) -> tuple[Self, Array]:
        """Learn standardised (fields, cells). Also return their held-out guesses."""
        if not get_tags(template).target_tags.multi_output:
            template = MultiOutputRegressor(template)
        fitted = cls(clone(template), np.cumsum([len(grid) for grid in training.grids])[:-1])
        X, y, held_out = fitted._columns(training.seasonal_table), prefilled(y), np.empty(y.shape)
        if y.shape[1] == 1 and not isinstance(template, MultiOutputRegressor):
            y = y[:, 0]
        for fold in training.folds:
            model = clone(template).fit(np.delete(X, fold, axis=0), np.delete(y, fold, axis=0))
            held_out[fold] = model.predict(X[fold]).reshape(held_out[fold].shape)
            progress.advance()
        fitted.model.fit(X, y)
        return fitted, held_out

    def _columns(self, table: Table) -> Array:
        blocks = enumerate(np.hsplit(table.values, self.edges))
        lagged = [block[table.rows[:, v]].reshape(len(table), -1) for v, block in blocks]
        return np.hstack([*lagged, table.season], dtype=float)

    def predict(self, table: Table, n_jobs: int | None = 1) -> Array:
        """Return the standardised guess, as (fields, cells)."""
        return self.model.predict(self._columns(table)).reshape(len(table), -1)

    def sketch(self) -> Self:
        """Return what importances are measured on."""
        return self
