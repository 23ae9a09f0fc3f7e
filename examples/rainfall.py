"""Downscale showery fields, in which most cells are exactly zero."""

import numpy as np

from skmsbtm import MultiScaleTransportMap
from skmsbtm.datasets import coarsen, make_nr900

latent, fine_xy = make_nr900(20, random_state=0)
fine = np.maximum(latent - 1, 0) ** 2
coarse, coarse_xy = coarsen(fine, fine_xy, 3)
X = np.hstack([coarse.reshape(20, -1), fine.reshape(20, -1)])

locations = [coarse_xy.reshape(-1, 2), fine_xy.reshape(-1, 2)]
model = MultiScaleTransportMap(locations, marginal="nonnegative").fit(X[:15])
draws = model.sample_conditional(X[15:, :100], 20, random_state=0)
print(f"Dry cells: {np.mean(draws == 0):.0%} drawn, {np.mean(fine[15:] == 0):.0%} observed")
