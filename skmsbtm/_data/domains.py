"""Whether the coarse cells cover the fine ones."""

from __future__ import annotations

import numpy as np

from .._geometry.metric import embed
from .._geometry.neighbors import nearest_distance
from .._geometry.ordering import spacing
from .._utils.validation import warn
from .variable import Variable


def check_domains(coarse: Variable, fine: Variable) -> None:
    """Refuse domains that do not overlap, and warn of those that look swapped or barely do."""
    if coarse.metric != fine.metric:
        raise ValueError(
            "One side has latitudes and longitudes, and the other only x and y. Give that one a "
            "grid mapping, or latitudes and longitudes."
        )
    points = embed([coarse.points, fine.points], coarse.metric)
    steps, distance = [spacing(side) for side in points], nearest_distance(points[0], points[1])
    if distance.min() > 1.5 * np.fmax.reduce(steps):
        boxes = [
            f"{side.points.min(0).round(2)} to {side.points.max(0).round(2)}"
            for side in (coarse, fine)
        ]
        raise ValueError(
            f"The domains do not overlap: the coarse cells span {boxes[0]}, and the fine ones "
            f"{boxes[1]}. Check the files and their coordinates."
        )
    if steps[0] < 0.9 * steps[1]:
        warn(
            "The coarse side is denser than the fine one. That is valid, and usual for stations, "
            "but the two may be swapped."
        )
    elif len(coarse.dims) > 1 and (far := np.mean(distance > 3 * steps[0])) > 0.1:
        warn(f"{far:.0%} of the fine cells lie outside the coarse domain, and will gain little.")
