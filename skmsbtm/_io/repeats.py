"""Which file counts for a date that several have."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from .._cf.time.times import DAY, MONTH, span, typical_step
from .._utils.parallel import spread_over
from .._utils.typing import Array
from .._utils.validation import warn
from .experiments import Origin, continues

_COMPARED = 8  # of the steps that two files share, with the first and the last among them


def agree(first: Array, second: Array) -> bool:
    """Tell whether two fields are copies, but for their precision or packing."""
    finite = first[np.isfinite(first)].astype(float)
    tolerance = 1e-3 * np.ptp(finite) if len(finite) else 0
    return np.allclose(first, second, rtol=1e-6, atol=tolerance, equal_nan=True)


def each_date_once(
    name: str,
    dates: Mapping[str, Array],
    origins: Mapping[str, Origin],
    read: Callable[[int], Array],
    hint: str = "",
) -> Array:
    """Mask the steps to keep, of files end to end. `read` returns one of those steps.

    Copies count once. Of steps that differ, a historical run's go before its scenario's, and the
    last of a file goes before the first of the next. Any other difference is refused.
    """
    paths, stamps = [*dates], np.concatenate([*dates.values()])
    starts = np.cumsum([0, *map(len, dates.values())])
    rows = {path: np.arange(starts[i], starts[i + 1]) for i, path in enumerate(paths)}
    ends = {path: (dates[path].min() // MONTH, dates[path].max() // MONTH) for path in paths}
    kept, notices = np.ones(len(stamps), bool), dict[str, list[Array]]()
    for i, path in enumerate(paths):
        if len(np.unique(dates[path])) < len(dates[path]):
            raise ValueError(f"Dates repeat within {path}. Give each once.")
        for other in (p for p in paths[:i] if ends[p][1] >= ends[path][0]):
            first, second = other, path
            if continues(origins[first], origins[second]):
                first, second = second, first
            branched = continues(origins[second], origins[first])
            a, b = (rows[p][kept[rows[p]]] for p in (first, second))
            # Two experiments may stamp the same day, or month, at different times.
            unit = _resolution(dates[first], dates[second]) if branched else 1
            keys = stamps[a] // unit, stamps[b] // unit
            shared, left, right = np.intersect1d(*keys, return_indices=True)
            if not len(shared):
                continue
            a, b = a[left], b[right]
            if all(agree(read(a[k]), read(b[k])) for k in spread_over(len(a), _COMPARED)):
                rule = "Their values agree, and each date counts once."
            elif branched and _goes_on(second, first, dates, origins):
                run = origins[first]["experiment"]
                rule = f"Their values differ, and those of the {run} run are used."
            elif _is_seam(dates[first], dates[second]):
                rule = "A file repeats the last step of the one before, whose values are used."
            else:
                raise ValueError(
                    f"Dates repeat in {first} and {second}, {span(stamps[b])}, with different "
                    f"values of {name!r}{hint}. They may be two members, scenarios or versions. "
                    "Give one."
                )
            kept[b] = False
            notices.setdefault(rule, []).append(stamps[b])
    for rule, repeated in notices.items():
        warn(f"The files of {name!r} overlap in {span(np.concatenate(repeated))}. {rule}")
    return kept


def _goes_on(
    later: str, earlier: str, dates: Mapping[str, Array], origins: Mapping[str, Origin]
) -> bool:
    """Tell whether a file's experiment has dates after the end of another file."""
    same = (p for p in dates if origins[p].get("experiment") == origins[later]["experiment"])
    return max(dates[path].max() for path in same) > dates[earlier].max()


def _is_seam(first: Array, second: Array) -> bool:
    """Tell whether one file begins with the step that another ends with, as after a restart."""
    return min(len(first), len(second)) > 1 and first.max() == second.min()


def _resolution(first: Array, second: Array) -> int:
    step = np.fmin(typical_step(first), typical_step(second))
    return MONTH if step > 27 else DAY if step > 0.9 else 1
