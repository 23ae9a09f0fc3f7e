"""Timing the authors' code from a checkout of katzfuss-group/batram, branch mf.

Its cost is linear in the number of locations, so it is scaled from the first 3,072 fine ones.
"""

import sys
import timeit

import numpy as np

PART, CHUNK = 3072, 1024


def seconds(checkout, model, task):
    """Return the times of a pass, a draw and a score, on the neighbours of a fitted `model`."""
    sys.path.insert(0, str(checkout / "src"))
    import torch
    from batram.data import MultiFidelityData
    from batram.mf import MultiFidelityTM

    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(2)
    offset, width = task.n_coarse, model.neighbors_[1].shape[1]
    columns = np.r_[model.order_[0], offset + model.order_[1][:PART]]
    same = model.neighbors_[1][:PART]
    neighbors = np.block(
        [
            [model.neighbors_[0], np.full((offset, width), -1)],
            [np.where(same < 0, -1, same + offset), model.cross_neighbors_[1][:PART]],
        ]
    )
    values = (np.vstack([task.train, task.test]) - task.train.mean(0)) / task.train.std(0, ddof=1)
    train, field = (
        torch.tensor(values[: len(task.train), columns]),
        torch.tensor(values[-1, columns]),
    )
    points = torch.tensor(np.vstack(task.locations)[columns])
    sets, sizes = torch.tensor(neighbors, dtype=torch.long), torch.tensor([offset, PART])
    theirs = MultiFidelityTM(MultiFidelityData.new(points, train, sets, sizes))
    theirs.augment_data._cached_key = None  # At commit 6818dd2 this is read before it is set.
    assert theirs.kernel._determine_m(width, 1, True) == width, "the neighbour counts must agree"

    def one_pass():
        for rows in torch.arange(offset, offset + PART).split(CHUNK):
            theirs(1, rows).backward()

    def score():
        with torch.no_grad():
            theirs.score(field, 1)

    works = {"pass": one_pass, "draw": lambda: theirs.cond_sample(field, 1), "score": score}
    scale = len(task.locations[1]) / PART
    return {
        name: scale * min(timeit.repeat(work, number=1, repeat=2)) for name, work in works.items()
    }
