"""How far 1,000 draws stray from the training mean, in ordinary and in hostile settings.

    python benchmarks/stability.py DATA_FOLDER

Each figure is the furthest value, over the larger of the training anomalies' range and the shift.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import tasks

from skmsbtm import MultiScaleTransportMap


def excursion(model, train, task, shift):
    """Return the figure for coarse fields moved by `shift` standard deviations."""
    n_coarse, mean = task.n_coarse, train.mean(axis=0)
    offset = shift * train[:, :n_coarse].std(axis=0, ddof=1)
    furthest = []
    for seed in range(5):
        if n_coarse:
            draws = model.sample_conditional(task.test[[seed], :n_coarse] + offset, 200, seed)
        else:
            draws = model.sample(200, seed)
        furthest.append(np.abs(draws - mean[n_coarse:]).max())
    unit = np.ptp((train - mean)[:, n_coarse:])
    return np.max(furthest) / np.abs(offset).max(initial=unit)


def main(folder):
    loaders = {
        "iberia": partial(tasks.iberia, folder, 40),
        "rainfall": partial(tasks.iberia, folder, 40, "pr"),
        "america": partial(tasks.north_america, 40),
        "warming": partial(tasks.north_america, 40, warming=True),
        "means": partial(tasks.blocks, folder, 50, "mean"),
        "minima": partial(tasks.blocks, folder, 50, "min"),
        "gcm": partial(tasks.gcm, folder, 40),
        "france": partial(tasks.france, folder),
    }
    print(f"{'task':9s} {'n':>3s} {'as given':>9s} {'+10 sd':>9s} {'-10 sd':>9s}")
    for name, load in loaders.items():
        task = load()
        for train in (task.train[:3], task.train):
            model = MultiScaleTransportMap(task.locations, metric=task.metric, n_jobs=-1).fit(train)
            shifts = (0, 10, -10) if task.n_coarse else (0,)
            cells = (f"{excursion(model, train, task, shift):9.2f}" for shift in shifts)
            print(f"{name:9s} {len(train):3d}", *cells, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
