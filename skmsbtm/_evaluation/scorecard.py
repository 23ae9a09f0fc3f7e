"""The scores of a climate that CORDEX-ML-Bench uses: of its spectrum, and of its histogram.

The definitions are those of the benchmark's package `ml-evaluation`, in its `diagnostics.py`.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import fft

from .._utils.typing import Array

Parts: TypeAlias = Callable[[], Iterable[Array]]  # yields some fields at a time, anew at each call
BINS, LEAST_COUNT = 100, 10
LEAST_SIDE = 4  # cells, of a grid that has a spectrum


def ring_means(values: Array) -> Array:
    """Average a 2-D Fourier transform over rings, one wavenumber wide, around its middle."""
    rows, columns = (np.arange(n) - (n - 1) / 2 for n in values.shape)
    ring = np.hypot(rows[:, None], columns).astype(int).ravel()
    return np.bincount(ring, fft.fftshift(values).ravel()) / np.bincount(ring)


def radial_power(parts: Iterable[Array]) -> Array:
    """Return the mean power in each ring, of (fields, rows, columns).

    A missing cell takes its field's mean. The benchmark puts 0 there, but a coast would then be a
    cliff of 280 K, whose power hides the weather's.
    """
    total, count = np.zeros((1, 1)), 0
    for part in parts:
        for field in part:
            if (seen := np.isfinite(field)).any():
                filled = np.where(seen, field, field[seen].mean(dtype=float)).astype(float)
                total, count = total + np.abs(fft.fft2(filled)) ** 2 / field.size, count + 1
    return ring_means(total / count) if count else np.empty(0)


def wavelengths(shape: Iterable[int], spacings: Iterable[float]) -> Array:
    """Return the wavelength of each ring but the first, which holds the field's mean."""
    rows, columns = map(fft.fftfreq, shape, spacings)
    return 1 / ring_means(np.hypot(rows[:, None], columns))[1:]


def spectral_distance(observed: Array, simulated: Array) -> float:
    """Return the mean squared ratio of two spectra in dB², or NaN if a ring has no power."""
    if not all(len(power) and power.min() > 0 for power in (observed, simulated)):
        return np.nan
    return float(np.mean((10 * np.log10(observed / simulated)) ** 2))


class Histograms(NamedTuple):
    """The counts of two samples in the same bins."""

    observed: Array
    simulated: Array

    @classmethod
    def of(cls, observed: Parts, simulated: Parts, bins: int = BINS) -> Self:
        """Count the finite values, in equal bins from the least of both samples to the greatest."""
        low, high = np.inf, -np.inf
        for side in observed, simulated:
            for values in map(_finite, side()):
                low, high = values.min(initial=low), values.max(initial=high)
        edges = np.linspace(low, high, bins + 1) if low <= high else np.zeros(bins + 1)
        counts = np.zeros((2, bins))
        for row, side in zip(counts, (observed, simulated), strict=True):
            for values in map(_finite, side()):
                row += np.histogram(values, edges)[0]
        return cls(*counts)

    def overlap(self) -> float:
        """Return Perkins's skill score: the share that both distributions have in common."""
        if not (self.observed.any() and self.simulated.any()):
            return np.nan
        return float(np.minimum(*(counts / counts.sum() for counts in self)).sum())

    def log_distance(self) -> float:
        """Return the root mean square ratio of the frequencies in dB, over the well-filled bins."""
        if not (filled := np.minimum(*self) > LEAST_COUNT).any():
            return np.nan
        observed, simulated = (counts[filled] / counts.sum() for counts in self)
        return float(np.sqrt(np.mean((10 * np.log10(observed / simulated)) ** 2)))


def _finite(values: Array) -> Array:
    return values[np.isfinite(values)].astype(float)
