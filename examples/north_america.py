"""Downscale North American temperatures from 20 training years, score the result and draw it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skmsbtm import MultiScaleTransportMap, metrics
from skmsbtm.datasets import coarsen, load_north_america

fine, fine_xy = load_north_america()
coarse, coarse_xy = coarsen(fine, fine_xy, 4)
X = np.hstack([coarse.reshape(240, -1), fine.reshape(240, -1)])
years = np.random.default_rng(0).permutation(140)
train, test, n_coarse = years[:20], years[100:], coarse[0].size

locations = [coarse_xy.reshape(-1, 2), fine_xy.reshape(-1, 2)]
model = MultiScaleTransportMap(locations, metric="sphere", n_jobs=-1, verbose=1).fit(X[train])
draws = model.sample_conditional(X[test, :n_coarse], 50, random_state=0)

truth = X[test, n_coarse:]
climatology = np.broadcast_to(X[train, n_coarse:], (len(test), len(train), truth.shape[1]))
print(f"Scores on {len(test)} held-out years, in K; lower is better")
for name, ensemble in {"transport map": draws, "climatology": climatology}.items():
    crps = metrics.crps(truth, ensemble)
    rmse = np.sqrt(np.mean((ensemble.mean(axis=1) - truth) ** 2))
    print(f"  {name:14s} CRPS {crps:.3f}   RMSE {rmse:.3f}")

normal = fine[train].mean(axis=0)
panels = {
    "Coarse input": (coarse_xy, coarse[test[0]] - coarse[train].mean(axis=0)),
    "Held-out fine field": (fine_xy, fine[test[0]] - normal),
    "Draw 1": (fine_xy, draws[0, 0].reshape(normal.shape) - normal),
    "Draw 2": (fine_xy, draws[0, 1].reshape(normal.shape) - normal),
}
limit = max(np.abs(anomaly).max() for _, anomaly in panels.values())
figure, axes = plt.subplots(1, 4, figsize=(13, 3), sharey=True, layout="constrained")
for ax, (title, (xy, anomaly)) in zip(axes, panels.items(), strict=True):
    mesh = ax.pcolormesh(xy[..., 1], xy[..., 0], anomaly, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.set(title=title, xlabel="Longitude (°E)")
axes[0].set_ylabel("Latitude (°N)")
figure.colorbar(mesh, ax=axes, label="Temperature anomaly (K)")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/north_america.png", dpi=110)
print("Wrote output/north_america.png")
