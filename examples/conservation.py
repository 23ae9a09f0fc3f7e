"""Draw fine fields whose block means are exactly the coarse field."""

import numpy as np

from skmsbtm import MultiScaleTransportMap
from skmsbtm.datasets import coarsen, make_nr900

fine, fine_xy = make_nr900(20, random_state=0)
coarse, coarse_xy = coarsen(fine, fine_xy, 3)
X = np.hstack([coarse.reshape(20, -1), fine.reshape(20, -1)])

locations = [coarse_xy.reshape(-1, 2), fine_xy.reshape(-1, 2)]
model = MultiScaleTransportMap(locations, aggregation="mean").fit(X[:15])
draws = model.sample_conditional(X[15:16, :100], 20, random_state=0).reshape(20, 30, 30)
print(
    f"Largest error of a block mean: {np.abs(coarsen(draws, fine_xy, 3)[0] - coarse[15]).max():.0e}"
)
