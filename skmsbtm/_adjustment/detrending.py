"""Taking a run's slow change out of the predictors."""

from dataclasses import dataclass, replace

from .._model.batch import Batch
from .._utils.parts import Part, stored
from .mapping import QuantileMap


@dataclass
class Detrending(Part, name="detrending"):
    """It shows a model the future's weather in the climate that it was trained on.

    A regression learnt from weather does not know climate change. The change is put back after the
    draw, so this must serve only the targets for which that is done.
    """

    maps: list[QuantileMap] = stored("list of quantile_map")  # of each predictor
    targets: list[int] = stored("list of int")

    def __call__(self, batch: Batch) -> Batch:
        pairs = zip(self.maps, batch.record, strict=True)
        record = [detrend(values, batch.times) for detrend, values in pairs]
        known = batch.known and replace(batch.known, around=self(batch.known.around))
        return replace(batch, record=record, known=known)
