"""Rainfall, gaps and conservation on real data.

python benchmarks/rainfall.py DATA_FOLDER [rainfall] [gaps] [conservation]
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import tasks
from scipy import sparse
from scipy.spatial.distance import cdist

from skmsbtm import MultiScaleTransportMap, metrics


def draw(task, n_draws=48, **settings):
    """Fit a task, and return the fine test fields with draws of them."""
    model = MultiScaleTransportMap(task.locations, metric=task.metric, n_jobs=-1, **settings)
    coarse, truth = np.hsplit(task.test, [task.n_coarse])
    return truth, model.fit(task.train).sample_conditional(coarse, n_draws, random_state=0)


def describe(name, truth, draws):
    """Print the CRPS and the distribution of rainfall."""
    crps = metrics.crps(truth, draws) if draws.ndim > 2 else np.nan
    print(
        f"{name:20s} CRPS {crps:.3f}  mean {draws.mean():.2f}  at least 1 mm "
        f"{np.mean(draws >= 1):.3f}  zero {np.mean(draws == 0):.3f}  "
        f"99th percentile {np.quantile(draws, 0.99):.1f}  largest {draws.max():.0f}",
        flush=True,
    )


def rainfall(folder):
    """Compare with climatology and with the 5 nearest analogues."""
    for n in (40, 180):
        task = tasks.iberia(folder, n, "pr")
        truth, draws = draw(task, marginal="nonnegative")
        roots = [np.sqrt(X[:, : task.n_coarse].clip(0)) for X in (task.test, task.train)]
        fine = task.train[:, task.n_coarse :]
        describe(f"n = {n}, test days", truth, truth)
        describe("  climatology", truth, np.broadcast_to(fine, (len(truth), *fine.shape)))
        describe("  analogues", truth, fine[cdist(*roots).argsort(axis=1)[:, :5]])
        describe("  map", truth, draws)


def gaps(folder):
    """Remove training values from the Iberia temperatures."""
    task, rng = tasks.iberia(folder, 40), np.random.default_rng(0)
    points, fine = np.vstack(task.locations), task.locations[1]
    patches = np.zeros(task.train.shape, dtype=bool)
    for field in range(0, 40, 3):
        distance = np.linalg.norm(points - rng.choice(fine), axis=1)
        patches[field] = distance <= np.quantile(distance[task.n_coarse :], 0.2)
    masks = {
        "complete": False,
        "10% at random": rng.random(patches.shape) < 0.1,
        "patches": patches,
    }
    for name, mask in masks.items():
        crps = metrics.crps(*draw(replace(task, train=np.where(mask, np.nan, task.train))))
        print(f"{name:20s} CRPS {crps:.4f}", flush=True)


def rainfall_blocks(folder):
    """The Iberia rainfall under 4 × 4 block means of its land cells, and their operator."""
    task = tasks.iberia(folder, 40, "pr")
    fine = task.locations[1]
    corners, block = np.unique(np.floor(fine), axis=0, return_inverse=True)
    A = sparse.csr_array((1 / np.bincount(block)[block], (block, np.arange(len(fine)))))
    train, test = (X[:, task.n_coarse :] for X in (task.train, task.test))
    values = (np.hstack([X @ A.T, X]) for X in (train, test))
    return tasks.Task([corners + 0.5, fine], *values, "sphere"), A


def conservation(folder):
    """Compare constrained draws with free ones."""
    rows = np.kron(np.eye(9), np.full(4, 0.25)), np.kron(np.eye(12), np.full(4, 0.25))
    cases = {
        "North America": (tasks.north_america(40), sparse.csr_array(np.kron(*rows)), "continuous"),
        "Iberia rainfall": (*rainfall_blocks(folder), "nonnegative"),
    }
    for name, (task, A, marginal) in cases.items():
        free = metrics.crps(*draw(task, 24, marginal=marginal))
        truth, draws = draw(task, 24, marginal=marginal, aggregation=[A])
        coarse = task.test[:, : task.n_coarse]
        error = np.abs(draws @ A.toarray().T - coarse[:, None]).max() / np.abs(coarse).max()
        print(
            f"{name:20s} CRPS {metrics.crps(truth, draws):.4f}, free {free:.4f}  relative error "
            f"{error:.1e}  least value {draws.min():.3g}",
            flush=True,
        )


if __name__ == "__main__":
    for part in (rainfall, gaps, conservation):
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part(Path(sys.argv[1]))
