"""Train on fields with holes, and downscale a coarse field that has one too."""

import numpy as np

from skmsbtm import MultiScaleTransportMap, metrics
from skmsbtm.datasets import coarsen, make_nr900

fine, fine_xy = make_nr900(20, random_state=0)
coarse, coarse_xy = coarsen(fine, fine_xy, 3)
X = np.hstack([coarse.reshape(20, -1), fine.reshape(20, -1)])
X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan

model = MultiScaleTransportMap([coarse_xy.reshape(-1, 2), fine_xy.reshape(-1, 2)]).fit(X[:15])
draws = model.sample_conditional(X[15:, :100], 20, random_state=0)
print(f"Missing values in the draws: {np.isnan(draws).sum()}")
print(f"CRPS on the observed cells: {metrics.crps(X[15:, 100:], draws):.2f}")
