"""A scale with censored values, as the next scale sees it.

A draw of a dry cell's latent value is mostly noise that says nothing of the finer field. As a
predictor it dilutes the regression, so that it rains too often under dry fields and too seldom
under wet ones. Its expected value, given the rest of the field, keeps what is known: a cell far
from any rain lies deeper than one beside it. This is regression calibration.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._geometry.layout import Layout
from .._utils.parts import Part, stored
from .._utils.typing import Array
from .imputation import GapModel
from .standardization import Standardization
from .warp import Warp


@dataclass
class CensoredPredictor(Part, name="censored_predictor"):
    """A scale as the next one sees it, with expected values in place of censored ones."""

    model: GapModel = stored("gap_model")  # of this scale alone
    bounds: Array = stored("float[2, locations]")  # standardised, as all values here are
    centre: Array = stored("float[locations]")
    values: Array = stored("float[locations, fields]")  # of the training fields
    tolerance: float = stored("float", 1e-9)  # Round-off must not take a value off its bound.

    @classmethod
    def fit(cls, layout: Layout, values: Array, warp: Warp, margins: Standardization) -> Self:
        """Learn from a scale's complete, standardised training values."""
        bounds = margins.standardize(warp.bounds[None]).T
        model = GapModel.fit(_alone(layout), values, guarded=True)
        predictor = cls(model, bounds, np.zeros(layout.size), values)
        expected = predictor.apply(layout, values)
        predictor.centre = expected.mean(axis=1)
        predictor.values = expected - predictor.centre[:, None]
        return predictor

    def apply(self, layout: Layout, values: Array) -> Array:
        """Convert complete (locations, fields). How far a value lies beyond a bound is ignored."""
        low, high = self.bounds[..., None]
        above, below = values >= high - self.tolerance, values <= low + self.tolerance
        values, censored = values.clip(low, high), above.astype(np.int8) - below
        return self.model.expect(_alone(layout), values, censored) - self.centre[:, None]


def _alone(layout: Layout) -> Layout:
    return Layout(layout.order, layout.points[layout.offset :], layout.lengthscales)
