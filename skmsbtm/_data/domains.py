"""Whether the coarse cells cover the fine ones."""

from __future__ import annotations

import numpy as np

from .._geometry.reach import cell_size, within
from .._utils.validation import warn
from .variable import Variable


def check_domains(coarse: Variable, fine: Variable) -> None:
    """Refuse domains that do not overlap, and warn of those that look swapped or barely do."""
    if (metric := coarse.metric) != fine.metric:
        raise ValueError(
            "One side has latitudes and longitudes, and the other only x and y. Give that one a "
            "grid mapping, or latitudes and longitudes."
        )
    cells, points = coarse.points, fine.points
    sizes = cell_size(cells, metric), cell_size(points, metric)
    reach = 1.5 * np.fmax(*sizes)  # Two single locations have no scale to be judged by.
    if not (np.isnan(reach) or within(cells, points, metric, 1.5, reach).any()):
        boxes = [f"{side.min(0).round(2)} to {side.max(0).round(2)}" for side in (cells, points)]
        raise ValueError(
            f"The domains do not overlap: the coarse cells span {boxes[0]}, and the fine ones "
            f"{boxes[1]}. Check the files and their coordinates."
        )
    far = 1 - within(cells, points, metric, 3).mean()
    if sizes[0] < 0.9 * sizes[1]:
        warn(
            "The coarse side is denser than the fine one. That is valid, and usual for stations, "
            "but the two may be swapped."
        )
    elif len(coarse.dims) > 1 and sizes[0] > 0 and far > 0.1:
        warn(f"{far:.0%} of the fine cells lie outside the coarse domain, and will gain little.")
