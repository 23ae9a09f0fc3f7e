"""One fine variable's links."""

from dataclasses import dataclass

import numpy as np

from .._utils.parts import Part, stored
from .._utils.typing import Array
from .baselines import Climatology, Ridge
from .link import Conditions, Margin, SpatialModel, Values, log_normal
from .mean.model import MeanModel
from .mean.predictors import Table
from .skill import Skill
from .stacking import Stacking

_NODES = np.linspace(-4.5, 4.5, 31)  # Even steps cope with the kink at a bound.


@dataclass
class Target(Part, name="target"):
    """A mean model, a margin and a spatial model, with the baselines that they have to beat."""

    name: str = stored("text")
    mean_model: MeanModel = stored("mean_model")
    margin: Margin = stored("normal_margin|censored_margin")
    spatial: SpatialModel = stored("transport_link|linear_link")
    cells: Array = stored("int[cells]")  # among those of all targets
    climatology: Climatology = stored("climatology")
    ridge: Ridge = stored("ridge")
    explained: float = stored("float")  # of the anomalies' variance, by the held-out guess
    stacking: Stacking | None = stored("stacking?", None)
    skill: Skill | None = stored("skill?", None)

    def conditions(self, table: Table, n_jobs: int | None = 1) -> Conditions:
        """Guess new fields."""
        centre, seasonal, widening = self.mean_model.conditions(table, n_jobs)
        if self.stacking is not None:
            shares, widening = self.stacking.on(table.season)
            if shares.any():
                centre += shares[:, None] * (self.ridge.centre(table) - centre)
        if table.excess is not None:
            centre += (self.mean_model.spill @ table.excess.T).T
        return Conditions(centre, seasonal, widening)

    def forward(self, y: Array, given: Conditions) -> tuple[Values, Array]:
        """Map fine fields to the map's reference values."""
        x, total = Values(y, np.zeros(y.shape, np.int8)), np.zeros(y.shape)
        for link in (self.mean_model, self.margin, self.spatial):
            x, log_jacobian = link.forward(x, given)
            total += log_jacobian
        return x, total

    def scores(self, cells: Array, given: Conditions, y: Array) -> Array:
        """Return the normal scores of some cells, whose conditions and values are given."""
        departures = self.mean_model.forward(Values(y, np.zeros(y.shape, np.int8)), given)[0]
        return self.margin.take(cells).forward(departures, given)[0].values

    def from_scores(self, scores: Array, given: Conditions) -> Array:
        """Map normal scores, as (fields, members, cells), to fine fields."""
        return self.mean_model.inverse(self.margin.inverse(scores, given), given)

    def quantiles(self, scores: Array, given: Conditions) -> Array:
        """Return each cell's quantiles at some normal scores, as (fields, scores, cells)."""
        shape = len(given.centre), len(scores), len(self.cells)
        return self.from_scores(np.broadcast_to(scores[:, None], shape), given)

    def mean_at(self, mean: Array, std: Array, given: Conditions) -> Array:
        """Return the mean of the fine values, for normal scores with other moments than 0 and 1."""
        total, weights = np.zeros(mean.shape), np.exp(log_normal(_NODES))
        for node, weight in zip(_NODES, weights / weights.sum(), strict=True):
            total += weight * self.from_scores((mean + std * node)[:, None], given)[:, 0]
        return total.clip(self.mean_model.support.low, self.mean_model.support.high)
