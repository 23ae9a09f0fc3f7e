"""Setting the draws' block means: to the coarse field, or to follow a climate model's change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._adjustment.mapping import QuantileMap
from .._gaussian.support import Support
from .._model.batch import Batch
from .._model.contracts import Postprocessor
from .._utils.parts import stored
from .._utils.typing import Array
from .blocks import Blocks
from .order import OrderConstraint


@dataclass
class BlockConstraint(Postprocessor, name="block_constraint"):
    """It sets one target's large scale, and leaves the local detail to the model.

    To conserve, the block means are those of a predictor. To follow, they get the change that the
    climate model has at their quantile. It may do both.
    """

    target: int = stored("int")
    blocks: Blocks = stored("blocks")
    support: Support = stored("support")
    trace: float = stored("float")  # an amount that counts as next to none
    predictor: int | None = stored("int?", None)  # that is conserved
    units: Sequence[float] = stored("list of float", (1.0, 0.0))  # its scale and offset
    # The rest is for a climate model.
    adapted: bool = stored("bool", False)
    pattern: QuantileMap | None = stored("quantile_map?", None)  # of each cell's mean
    change: QuantileMap | None = stored("quantile_map?", None)
    # A conditional mean has neither the draws' dry days nor their extremes.
    mean_change: QuantileMap | None = stored("quantile_map?", None)
    below: OrderConstraint | None = stored("order_constraint?", None)  # with a higher target

    def on_blocks(self, values: Array) -> Array:
        """Turn the conserved predictor's fields into (fields, blocks), in the target's units."""
        return self.units[0] * values[:, self.blocks.columns] + self.units[1]

    def apply(self, draws: list[Array], batch: Batch) -> None:
        self._apply(draws, batch, self.change)

    def apply_to_mean(self, means: list[Array], batch: Batch) -> None:
        self._apply(means, batch, self.mean_change or self.change)

    def _apply(self, draws: list[Array], batch: Batch, change: QuantileMap | None) -> None:
        values, times = draws[self.target], batch.times[batch.rows]
        if self.pattern:
            values[:] = self.pattern(values, times)
        if self.predictor is None:
            means = self.blocks.means(values)
        else:
            means = self.on_blocks(batch.coarse(self.predictor))[:, None]
        means = change(means, times) if change else means
        if self.adapted:  # Only true means agree so well with their neighbours' that slivers can.
            means[..., : self.blocks.slivers] = np.nan
        ceilings = self.below.ceilings(draws) if self.below else None
        impose = partial(self.blocks.impose, values, means, self.support, self.trace, ceilings)
        if not batch.known or batch.known.readings[self.target].error:
            values[:] = impose()
        if batch.known:  # The other cells make up for what the readings lack of the means.
            batch.known.restore(self.target, values)
            values[:] = impose(batch.known.mask(self.target, values.shape[2])[:, None])


def in_order(steps: list[Postprocessor], constraints: list[BlockConstraint]) -> list[Postprocessor]:
    """Replace the block constraints among some `steps`, such that any orders hold too.

    Sorting afterwards would spoil the block means. So after a first sort the highest target is set,
    and is the ceiling of the next. A last sort settles whatever cannot be reconciled.
    """
    orders = [*{(*s.targets,): s for s in steps if isinstance(s, OrderConstraint)}.values()]
    rest, chained = {constraint.target: constraint for constraint in constraints}, []
    for order in orders:
        higher = None
        for i in reversed(range(len(order.targets))):
            if constraint := rest.pop(order.targets[i], None):
                chained.append(
                    replace(constraint, below=None if higher is None else order.pair(i, higher))
                )
                higher = i
    others = [s for s in steps if not isinstance(s, OrderConstraint | BlockConstraint)]
    return [*others, *orders, *chained, *rest.values(), *(orders if constraints else ())]
