"""Training sets for the tests of single links."""

import numpy as np

from skmsbtm._chain.held_out import HeldOut
from skmsbtm._chain.mean.predictors import Predictor, tabulate
from skmsbtm._chain.training import TrainingSet
from skmsbtm._gaussian.support import Support
from skmsbtm._model.batch import Batch
from skmsbtm._model.tiles import TilesInMemory
from tests.fields import grid


def training_of(x, y, days=1.0, marginal="continuous"):
    """Consecutive fields on a line, with one predictor and no season."""
    batch, coarse = Batch.of_rows([x]), grid(x.shape[1], 1)
    predictor = Predictor.fit("x", coarse, False, x, batch.months)
    inputs = tabulate([predictor], batch), [coarse], [predictor.std], (0,)
    fine = TilesInMemory(y), grid(y.shape[1], 1), Support.of(marginal)
    return TrainingSet(*inputs, batch.steps, batch.series, days, *fine)


def held_out(training, centre):
    """Guesses of values whose mean is 0 and whose deviation is 1."""
    size = centre.shape[1]
    return HeldOut(TilesInMemory(centre), np.zeros(size), np.ones(size), training.table)
