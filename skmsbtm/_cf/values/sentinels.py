"""Noticing fill values that nothing declares."""

import re

import numpy as np

from ..._utils.typing import Array
from .quantities import Range

_NOTORIOUS = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768, 9999, 9999.9, 99999)
_DIGITS = r"99|999+\d?|888+|777+|3276[678]|6553[45]|2147484|4294967"  # also the integers' limits
_SHORT = r"-1|-?(9+|88+|77+)(\.[789]+)?"  # codes that only the quantity tells from readings
_HUGE = 1e19
_MOST_KINDS = 4  # of fill value at one end, as for "missing", "trace" and "not measured"


def refuse_implausible(values: Array, name: str, plausible: Range) -> None:
    """Refuse extremes that look like codes, and that the quantity cannot have.

    The other values must be plausible. If they are not, it is the labels that are wrong.
    """
    low, high = plausible
    for sign, extreme, limit in ((-1, np.fmin, low), (1, np.fmax, high)):
        if not np.isfinite(limit):
            continue
        end, found = float(extreme.reduce(values, None, initial=-sign * np.inf)), list[float]()
        while sign * end > sign * limit and len(found) < _MOST_KINDS and _looks_like_a_code(end):
            found.append(end)
            others = values > end if sign < 0 else values < end
            nearest = float(extreme.reduce(values, None, initial=-sign * np.inf, where=others))
            alone = not others.any() and np.count_nonzero(values == end) > 1
            if alone or (low <= nearest <= high and (sign < 0 or nearest <= 2 / 3 * end)):
                raise _refusal(name, found)
            end = nearest


def refuse_sentinels(matrix: Array, name: str, plausible: Range = (-np.inf, np.inf)) -> None:
    """Refuse extremes that look like fill values, and stand far apart from all other values."""
    for sign, extreme in ((-1, np.fmin), (1, np.fmax)):
        end = float(extreme.reduce(matrix, axis=None, initial=0))
        if 0 < end <= min(plausible[1], 999) and np.isfinite(plausible[1]):  # as 99.99 mm of rain
            continue
        found: list[float] = []
        while len(found) < _MOST_KINDS and _looks_like_a_fill(end):
            found.append(end)
            others = matrix > end if sign < 0 else matrix < end
            nearest = float(extreme.reduce(matrix, None, initial=-sign * np.inf, where=others))
            if _stands_apart(end, nearest, matrix, others):
                raise _refusal(name, found)
            end = nearest if sign * nearest > 0 else 0


def _refusal(name: str, codes: list[float]) -> ValueError:
    return ValueError(
        f"{name} holds {' and '.join(f'{code:g}' for code in codes)}, which looks like a fill "
        "value but is not declared as one. Replace it by NaN, or in a table by an empty cell, or "
        "set the variable's _FillValue."
    )


def _looks_like_a_code(value: float) -> bool:
    return bool(re.fullmatch(_SHORT, f"{value:.6g}")) or _looks_like_a_fill(value)


def _looks_like_a_fill(value: float) -> bool:
    if f"{value:.6g}" == "99.99":
        return True
    if not np.isfinite(value) or -99 < value < 300:  # A percentage is often 99 or 99.9.
        return False
    digits = f"{abs(value):.6e}"[:8].replace(".", "").rstrip("0")
    if digits == "1":
        return abs(value) >= 1e8
    known = round(value, 2) in _NOTORIOUS or bool(re.fullmatch(_DIGITS, digits))
    return known or abs(value) > _HUGE


def _stands_apart(end: float, nearest: float, matrix: Array, others: Array) -> bool:
    """Judge the gap between an extreme and the `nearest` of the `others`."""
    share = nearest / end
    if abs(end) > _HUGE and share <= 1e-6:
        return True
    if round(end, 2) in _NOTORIOUS and share <= (0.5 if end < 0 else 0.1):
        return True
    # The rest can be true values. The gap must be wide beside both them and the others' tail.
    if share > 2 / 3 or others.sum() < 10:
        return False
    tail = abs(nearest - float(np.median(matrix[others], overwrite_input=True)))
    repeated = np.count_nonzero(matrix == end) > 1
    return abs(end - nearest) > (1 if repeated else 10) * tail
