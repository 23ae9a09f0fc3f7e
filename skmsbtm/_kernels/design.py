"""Gathering each location's regression problem into lanes."""

import numpy as np

from .._typing import Array
from .jit import kernel
from .lanes import LANES


@kernel
def gather(values: Array, index: Array) -> Array:
    """Return `values[index]` with shape (blocks, columns, fields, LANES).

    `values` is (locations, fields) and `index` is (blocks · LANES, columns). An index of −1 gives
    zeros.
    """
    n = values.shape[1]
    out = np.zeros((len(index) // LANES, index.shape[1], n, LANES))
    for i in range(len(index)):
        block, lane = i // LANES, i % LANES
        for k in range(index.shape[1]):
            source = index[i, k]
            if source >= 0:
                for j in range(n):
                    out[block, k, j, lane] = values[source, j]
    return out
