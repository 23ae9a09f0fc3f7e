"""Functions of one variable, for whole arrays. Their loops have no calls, so they vectorise."""

import math
from collections.abc import Callable

import numpy as np

from .._utils.typing import Array
from .jit import kernel

_BLOCK = 1024  # values, which stay in the cache
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_ROUND = 1.5 * 2.0**52  # Adding it rounds to an integer, which is left in the low bits.
_ROUND_BITS = int(np.float64(_ROUND).view(np.int64))
# Highest first: log₂ m = Σ cₖ·s²ᵏ⁺¹ with s = (m − 1)/(m + 1), and the Taylor series of 2ˣ.
_LOG = tuple(2 / (k * math.log(2)) for k in range(15, 0, -2))
_EXP = tuple(math.log(2) ** k / math.factorial(k) for k in range(11, -1, -1))


def _apply(function: Callable[..., None], x: Array, *arguments: Array | float) -> Array:
    """Return what a kernel makes of any array, in its layout."""
    x = np.asarray(x, float)
    x = x if x.flags.writeable and x.flags.forc else x.copy()
    out = np.empty_like(x)
    function(x.ravel("K"), *arguments, out.ravel("K"))
    return out


@kernel
def _pieces(x: Array, level: float, table: Array, out: Array) -> None:
    for start in range(0, len(x), _BLOCK):
        block, total = x[start : start + _BLOCK], out[start : start + _BLOCK]
        for i in range(len(block)):
            total[i] = level
        for k in range(len(table)):
            origin, low, high = table[k, 0], table[k, 1], table[k, 2]
            linear, square = table[k, 3], table[k, 4]
            for i in range(len(block)):
                step = low if block[i] < low else block[i]
                step = (high if step > high else step) - origin
                total[i] += step * (linear + square * step)


def piecewise(
    x: Array, knots: Array, level: float, slopes: Array, curvatures: Array | float = 0.0
) -> Array:
    """Evaluate a continuous function of quadratic pieces, with the `level` at its first knot.

    The first piece ends there, and each other one starts at its knot, with its one of the `slopes`.
    """
    table = np.empty((len(knots) + 1, 5))
    table[1:, 0] = table[1:, 1] = table[:-1, 2] = knots
    table[0, :2], table[-1, 2] = (knots[0], -np.inf), np.inf
    table[:, 3], table[:, 4] = slopes, curvatures / 2
    return _apply(_pieces, x, float(level), table)


def interpolate(x: Array, knots: Array, values: Array) -> Array:
    """Do as `np.interp` does, for a few distinct knots."""
    table = np.zeros((len(knots) - 1, 5))
    table[:, 0], table[:, 1], table[:, 2] = knots[:-1], knots[:-1], knots[1:]
    table[:, 3] = (values[1:] - values[:-1]) / (knots[1:] - knots[:-1])
    return _apply(_pieces, x, float(values[0]), table)


@kernel
def _odd(x: Array, edge: float, slope: float, coefficients: Array, out: Array) -> None:
    for start in range(0, len(x), _BLOCK):
        block, total = x[start : start + _BLOCK], out[start : start + _BLOCK]
        for i in range(len(block)):
            total[i] = 0.0
        for k in range(0, len(coefficients), 4):
            a, b = coefficients[k], coefficients[k + 1]
            c, d = coefficients[k + 2], coefficients[k + 3]
            for i in range(len(block)):
                q = block[i] * block[i]
                q = edge * edge if q > edge * edge else q
                total[i] = (total[i] * (q * q) + (a * q + b)) * (q * q) + (c * q + d)
        for i in range(len(block)):
            inner = -edge if block[i] < -edge else block[i]
            inner = edge if inner > edge else inner
            total[i] = inner * total[i] + slope * (block[i] - inner)


def odd_polynomial(x: Array, coefficients: Array, edge: float, slope: float) -> Array:
    """Return Σ cₖ·x²ᵏ⁺¹ within ±`edge`, and beyond that go on straight with the `slope`."""
    highest_first = np.zeros(len(coefficients) + -len(coefficients) % 4)
    highest_first[::-1][: len(coefficients)] = coefficients
    return _apply(_odd, x, float(edge), float(slope), highest_first)


@kernel
def _power(x: Array, exponent: float, out: Array) -> None:
    a, b = _LOG, _EXP
    for start in range(0, len(x), _BLOCK):
        block, total = x[start : start + _BLOCK], out[start : start + _BLOCK]
        for i in range(len(block)):
            # |x| = 2ᵉ·m, with m within a factor √2 of 1
            shifted = np.float64(abs(block[i])).view(np.int64) - _ROOT_HALF
            m = np.int64((shifted & (2**52 - 1)) + _ROOT_HALF).view(np.float64)
            e = np.int64((shifted >> 52) + _ROUND_BITS).view(np.float64) - _ROUND
            s = float((m - 1) / (m + 1))
            q = s * s
            high = (a[0] * q + a[1]) * (q * q) + (a[2] * q + a[3])
            low = (a[4] * q + a[5]) * (q * q) + (a[6] * q + a[7])
            total[i] = exponent * (e + s * (high * ((q * q) * (q * q)) + low))
        for i in range(len(block)):
            log = -1000.0 if total[i] < -1000 else total[i]
            log = 1000.0 if log > 1000 else log
            rounded = log + _ROUND
            r = log - (rounded - _ROUND)
            q = r * r
            upper = (b[0] * r + b[1]) * q + (b[2] * r + b[3])
            middle = (b[4] * r + b[5]) * q + (b[6] * r + b[7])
            lower = (b[8] * r + b[9]) * q + (b[10] * r + b[11])
            scale = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
            size = scale * ((upper * (q * q) + middle) * (q * q) + lower)
            ordinary = (abs(block[i]) > 0) & (abs(block[i]) < np.inf)
            total[i] = math.copysign(size, block[i]) if ordinary else block[i]


def signed_power(x: Array, exponent: float) -> Array:
    """Return |x| to a positive power, with the sign of x. It is good to 13 digits."""
    return _apply(_power, x, float(exponent))
