"""Telling by its values alone that a variable is bounded below by zero."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from .._model.tiles import Tiles
from .._utils.parallel import spread_over
from .._utils.validation import warn

_MATERIAL = 0.01  # the share of negative draws that calls for a bound
_FIELDS, _CELLS = 1000, 2000  # are enough to estimate it
EVIDENCE = "never negative in training and often near zero"


def is_near_zero(values: Tiles) -> bool:
    """Tell whether (fields, cells) are never negative, though a continuous fit's draws would be.

    A draw is taken to miss its value y by a normal error with the cell's deviation σ. It is then
    negative with the probability Φ(−y/σ). Unlike the cell's mean, that sees a dry season in a wet
    climate.
    """
    if not np.fmin.reduce(values.summary.extremes, None) >= 0:
        return False
    y = values.read(spread_over(values.shape[1], _CELLS), spread_over(values.shape[0], _FIELDS))
    y = y[:, (~np.isnan(y)).sum(axis=0) > 1].astype(float)
    if not (std := np.nanstd(y, axis=0, ddof=1)).any():
        return False
    # A fit lends a constant cell some of the others' spread.
    std = np.maximum(std, 1e-6 * std.max())
    return bool(np.nanmean(ndtr(-y / std)) >= _MATERIAL)


def advise_bound(sides: Sequence[str]) -> None:
    """Tell the user of plain arrays that y needs the marginal `sides`."""
    warn(
        f"y is {EVIDENCE}, but plain arrays are fitted as continuous, so some draws may be "
        f"negative. To bound it, set marginal={list(sides)}. marginal='continuous' silences this."
    )
