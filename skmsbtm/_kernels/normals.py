"""Standard normals that are a function of a key, and of nothing else."""

import math

import numpy as np

from .._utils.typing import Array
from .jit import helper, inline

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROOT_HALF = int(np.float32(0.5**0.5).view(np.int32))
# −2·log m = Σ cₖ·s²ᵏ⁺¹ with s = (m − 1)/(m + 1), and the Taylor series of sin(πx/2) and cos(πx/2).
_LOG = tuple(np.float32(-4 / k) for k in (1, 3, 5, 7))
_SINE, _COSINE = (
    tuple(np.float32((-1) ** (k // 2) * (np.pi / 2) ** k / math.factorial(k)) for k in powers)
    for powers in ((1, 3, 5, 7, 9, 11), (0, 2, 4, 6, 8, 10))
)


@inline
def _mix(x: np.uint64) -> np.uint64:
    """Scramble 64 bits, with the finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inline
def derive(key: np.uint64, label: np.uint64) -> np.uint64:
    """Return another key for each label."""
    return _mix(key ^ _mix(label + _GOLDEN))


@helper
def polar(key: np.uint64, out: Array) -> None:
    """Fill `out` by Marsaglia's polar method."""
    i = 0
    while i < len(out):
        key += _GOLDEN
        bits = _mix(key)
        x = (np.int64(bits >> np.uint64(32)) + 0.5) * 2.0**-31 - 1.0
        y = (np.int64(bits & np.uint64(0xFFFFFFFF)) + 0.5) * 2.0**-31 - 1.0
        square = x * x + y * y
        if square < 1.0:
            stretch = math.sqrt(-2.0 * math.log(square) / square)
            out[min(i + 1, len(out) - 1)] = y * stretch
            out[i] = x * stretch
            i += 2


@helper
def box_muller(key: np.uint64, words: Array, out: Array) -> None:
    """Fill `out` by the method of Box and Muller (1958), in single precision.

    It has an even length, as have the int32 `words`, which are scratch. The loops have neither
    branches nor calls, so they vectorise. A radius takes 31 bits, and reaches 6.6.
    """
    half = len(out) >> 1
    for i in range(half):
        key += _GOLDEN
        bits = _mix(key)
        words[i], words[np.uint64(half + i)] = bits >> np.uint64(32), bits
    for i in range(half):
        word, other = words[i], np.uint64(half + i)
        u = np.float32(np.float32(np.int32(word & 0x7FFFFFFF)) + np.float32(0.5))
        # u = 2ᵉ·m, with m within a factor √2 of 1
        shifted = np.int32(u.view(np.int32) - _ROOT_HALF)
        m = np.int32((shifted & 0x7FFFFF) + _ROOT_HALF).view(np.float32)
        s = (m - np.float32(1)) / (m + np.float32(1))
        q = s * s
        square = np.float32(np.int32(31 - (shifted >> 23))) * np.float32(2 * math.log(2))
        radius = np.sqrt(square + s * (_LOG[0] + q * (_LOG[1] + q * (_LOG[2] + q * _LOG[3]))))
        # The angle covers half a circle, and the word's sign chooses which.
        radius = -radius if word < 0 else radius
        x = np.float32(words[other]) * np.float32(2.0**-31)
        q, a, b = x * x, _SINE, _COSINE
        sine = x * (a[0] + q * (a[1] + q * (a[2] + q * (a[3] + q * (a[4] + q * a[5])))))
        cosine = b[0] + q * (b[1] + q * (b[2] + q * (b[3] + q * (b[4] + q * b[5]))))
        out[i], out[other] = radius * cosine, radius * sine
