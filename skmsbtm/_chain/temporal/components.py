"""The processes in time whose sum is a reference value. Each has variance 1."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._kernels.noise import add_noise
from ..._utils.parallel import spread_over
from ..._utils.typing import Array
from ..config import ChainConfig


@dataclass
class Component:
    """An AR(1) process, averaged over `width` steps, which makes it smooth.

    A time constant of 0 gives white noise, and an infinite one a constant for each member.
    """

    time_constant: float  # in steps
    width: int = 1

    @classmethod
    def usable(cls, span: int, days: float, config: ChainConfig) -> tuple[list[Self], Array]:
        """Return those that suit a record of `span` steps of so many `days`, and their shares."""
        found, width = [], max(round(config.smooth_days / days), 2)
        for tau, share in zip(config.time_constants, config.shares, strict=True):
            if tau == 0 or days <= tau <= max(100, span * days):
                smooth = 0 < tau < 1 if days <= config.smooth_days else tau == 0 and days <= 1
                widths = [1, width] if smooth else [1]
                found += [(cls(tau / days, w), share / len(widths)) for w in widths]
        components, shares = zip(*found, strict=True)
        return list(components), np.divide(shares, sum(shares))

    def _covariance(self, lags: Array) -> Array:
        """Return that of sums over `width` steps."""
        shifts, tau = np.arange(1 - self.width, self.width), max(self.time_constant, 1e-9)
        return np.exp(-np.abs(lags[..., None] + shifts) / tau) @ (self.width - np.abs(shifts))

    def correlation(self, lags: Array) -> Array:
        """Return the correlation at some lags."""
        return self._covariance(lags) / self._covariance(np.zeros(()))

    def in_mean(self, steps: Array, series: Array) -> float:
        """Return the share of its variance that goes with the mean over a record."""
        rows = spread_over(len(steps), 1000)
        pairs = (series[rows, None] == series[rows]) & ~np.eye(len(rows), dtype=bool)
        lags, counts = np.unique(np.abs(steps[rows, None] - steps[rows])[pairs], return_counts=True)
        return float(counts @ self.correlation(lags) / len(rows) ** 2 + 1 / len(steps))

    def add(
        self, key: np.uint64, series: Array, steps: Array, first: int, roots: Array, out: Array
    ) -> None:
        """Do as `add_noise` does."""
        if np.isinf(self.time_constant):
            return add_noise(key, series, 0 * steps, first, 0.0, roots, out)
        if self.width > 1:
            steps = steps + np.arange(self.width)[:, None]
            roots = roots / np.sqrt(self._covariance(np.zeros(())))
        add_noise(key, series, steps, first, self.time_constant, roots, out)
