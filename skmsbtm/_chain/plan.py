"""How the time of a target's fit divides among its stages, so that a bar can show what is left."""

from typing import NamedTuple

from .training import TrainingSet


class Plan(NamedTuple):
    """Rough costs, in milliseconds of one core. Only their ratios matter."""

    tuning: int
    anchors: int
    tiles: int  # all passes over the record
    map: int

    @classmethod
    def of(cls, training: TrainingSet) -> "Plan":
        """Estimate them."""
        (n, cells), config, bounded = (
            training.fine.shape,
            training.config,
            training.support.is_bounded,
        )
        inputs = len(training.grids) * len(training.lags) * config.near_cells
        width = inputs + min(n, config.inducing_fields * (1 + training.support.is_amount))
        anchors = min(max(map(len, training.grids)) // 2 + 1, cells, config.most_anchors)
        costs = (
            700 + 2 * inputs,
            anchors * n * width * min(n, width) * 5e-8,
            500 + n * cells * 2e-4,
            100 + cells * (0.5 if bounded else 0.1),
        )
        return cls(*(int(cost) + 1 for cost in costs))
