"""What kriging misses, as learnt at stations that are left out one at a time."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from .._chain.link import log_normal, seasonal
from .._gaussian.support import Support
from .._utils.optimize import maximize
from .._utils.parallel import chunks, spread_over
from .._utils.parts import Part, stored
from .._utils.typing import Array
from .examples import Examples
from .stations import Stations

_LEFT_OUT_VALUES = 2**14
_KNOT_LEVELS = (0.1, 0.3, 0.55, 0.8, 0.97)
_LEVELS = (np.arange(40) + 0.5) / 40
_USUAL_LASTING, _MOST_LASTING = 0.3, 0.98  # the climate's share of the errors' variance
_ROUGHNESS, _SEASON_PENALTY = 5.0, 100.0


def root_bounds(support: Support) -> tuple[float, float]:
    """Return the bounds of `Support.root`."""
    return (0.0, np.inf) if support.is_amount else (support.low, support.high)


class LeftOut(NamedTuple):
    """Some training values as roots, each with guesses from the other stations in its field."""

    truth: Array
    guess: Array
    by_distance: Array
    deviation: Array  # as kriging has it
    basis: Array
    station: Array

    @classmethod
    def of(cls, stations: Stations, examples: Examples) -> Self:
        """Leave out each of some stations, from the climate as well as from the field."""
        roots, support = examples.roots, stations.support
        some = spread_over(roots.shape[1], _LEFT_OUT_VALUES // len(roots))
        index, tapers = stations.neighbors(stations.sites.take(some), own=True)
        near = roots[:, index].astype(float)
        tapers = tapers * ~np.isnan(near)
        field, at = np.nonzero(~np.isnan(roots[:, some]) & (tapers.max(axis=2) > 0.1))
        near, tapers, basis = near[field, at], tapers[field, at], examples.basis[field]
        # Fields that have the same gaps share their weights.
        keys = at << index.shape[1] | (tapers > 0) @ (1 << np.arange(index.shape[1]))
        _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
        parts = [
            stations.krige(stations.sites.take(some[at[k]]), index[at[k]], tapers[k])
            for k in (first[part] for part in chunks(len(first), 256) or [slice(0)])
        ]
        weights, offsets, deviation = (np.concatenate(x)[kind] for x in zip(*parts, strict=True))
        guess = (weights * np.nan_to_num(near)).sum(axis=1)
        guess = guess * offsets[:, 0] if support.is_amount else guess + (offsets * basis).sum(1)
        usual = stations.by_distance(stations.sites.take(some[at]), index[at], near)
        truth = roots[field, some[at]].astype(float)
        return cls(truth, guess.clip(*root_bounds(support)), usual, deviation, basis, at)


@dataclass
class ErrorModel(Part, name="error_model"):
    """A place's root is normal about the kriged one, and censored at the bounds.

    With bounds, its shift and its scale follow the kriged value: among dry stations a place is
    seldom wet, and heavy rain varies more than light rain. Both shrink to nothing at a station.
    """

    support: Support = stored("support")
    knots: Array = stored("float[knots]")  # of the kriged root
    shifts: Array = stored("float[knots]")
    scales: Array = stored("float[knots]")
    season: Array = stored("float[terms]")  # of the log scale
    # The climate's part of a unit error, by term: a member keeps it. The rest is the weather's.
    lasting: Array = stored("float[terms]")
    passing: float = stored("float")

    @classmethod
    def fit(cls, left: LeftOut, support: Support) -> Self:
        """Maximise the censored likelihood (Tobin, 1958)."""
        (low, high), terms = root_bounds(support), left.basis.shape[1]
        errors = (left.truth - left.guess) / left.deviation
        unit, knots = np.sqrt(np.mean(errors**2)), np.zeros(1)
        if unit <= 1e-6 * np.abs(left.truth).max():  # All stations agree, but for round-off.
            return cls(support, knots, knots, knots, np.zeros(terms), np.zeros(terms), 1.0)
        inside = left.guess[(left.guess > low + 0.01 * unit) & (left.guess < high - 0.01 * unit)]
        if support.is_bounded and len(inside):
            ends = [end for end in (low, high) if (left.guess == end).any()]
            knots = np.unique([*ends, *np.quantile(inside, _KNOT_LEVELS)])
        hats = np.column_stack([np.interp(left.guess, knots, row) for row in np.eye(len(knots))])
        design, k = np.hstack([hats, left.basis[:, 1:]]), len(knots)
        side = (left.truth >= high).astype(int) - (left.truth <= low)
        steps = np.diff(np.eye(k), axis=0)
        penalty = np.diag(np.r_[np.ones(k), np.full(k, 0.1), np.full(terms - 1, _SEASON_PENALTY)])
        penalty[k : 2 * k, k : 2 * k] += _ROUGHNESS * steps.T @ steps

        def standard(x: Array) -> tuple[Array, Array]:
            scale = np.exp(design @ x[k:])
            return (errors / unit - hats @ x[:k]) / scale, scale

        def objective(x: Array) -> tuple[float, Array]:
            z, scale = standard(x)
            logs = np.where(side, log_ndtr(-side * z), log_normal(z) - np.log(scale))
            pull = np.where(side, side * np.exp(log_normal(z) - log_ndtr(-side * z)), z)
            gradient = np.r_[pull / scale @ hats, (pull * z - (side == 0)) @ design]
            return (logs.sum() - x @ penalty @ x / 2) / len(z), (gradient - penalty @ x) / len(z)

        limits = np.r_[np.full(k, 10.0 * support.is_bounded), np.full(k + terms - 1, 6.0)]
        x = maximize(objective, 0 * limits, np.column_stack([-limits, limits]), 100, 1e-7).x
        free = (left.guess > knots[k // 3]) | (k == 1)  # Bounds hide most errors below that.
        shares = _lasting(standard(x)[0][free], left.basis[free], left.station[free])
        total = np.mean(left.basis**2, axis=0) @ shares
        lasting = np.sqrt(shares / max(total / _MOST_LASTING, 1))
        passing = float(np.sqrt(1 - min(total, _MOST_LASTING)))
        shifts, scales = unit * x[:k], unit * np.exp(x[k : 2 * k])
        return cls(support, knots, shifts, scales, np.r_[0, x[2 * k :]], lasting, passing)

    def __call__(self, guess: Array, deviation: Array, basis: Array) -> tuple[Array, Array]:
        """Return the centre of (fields, members, places), and the factor on kriging's errors."""
        scale = np.exp(seasonal(basis, self.season[:, None]))[..., None]
        if len(self.knots) == 1:
            return guess + deviation * self.shifts, scale * self.scales
        shift = np.interp(guess, self.knots, self.shifts)
        return guess + deviation * shift, scale * np.interp(guess, self.knots, self.scales)

    def mean(self, centre: Array, deviation: Array) -> Array:
        """Return the mean of the values whose roots are normal, before they are censored."""
        deviation, (low, high) = np.maximum(deviation, 1e-100), root_bounds(self.support)

        def beyond(lead: Array) -> Array:
            z = lead / deviation
            return lead * ndtr(z) + deviation * np.exp(log_normal(z))

        if self.support.is_amount:
            squares = centre * beyond(centre) + deviation**2 * ndtr(centre / deviation)
            return self.support.low + squares.clip(0)
        below = beyond(low - centre) if np.isfinite(low) else 0
        return centre + below - (beyond(centre - high) if np.isfinite(high) else 0)


def _lasting(errors: Array, basis: Array, station: Array) -> Array:
    """Return the variance of each term in the stations' standardised errors, less chance's."""
    excess, total = np.zeros(basis.shape[1]), 0
    for one in np.unique(station):
        x, y = basis[station == one], errors[station == one]
        if len(y) >= 3 * x.shape[1]:
            inverse = np.linalg.pinv(x.T @ x)
            fitted = inverse @ x.T @ y
            chance = ((y - x @ fitted) ** 2).sum() / (len(y) - x.shape[1]) * inverse.diagonal()
            weight = 1 / (inverse[0, 0] + 0.02)
            excess, total = excess + weight * (fitted**2 - chance), total + weight
    return np.maximum(excess / total, 0) if total else _USUAL_LASTING * np.eye(len(excess))[0]


@dataclass
class TransferSkill(Part, name="transfer_skill"):
    """The scores at stations that were left out, given what the others observed."""

    crps: float = stored("float")
    inverse_distance_crps: float = stored("float")
    spread: float = stored("float")

    @classmethod
    def of(cls, left: LeftOut, model: ErrorModel) -> Self:
        """Score the model, and inverse distance weighting with a normal error."""
        support, z = model.support, ndtri(_LEVELS)
        guess, deviation = left.guess[:, None, None], left.deviation[:, None, None]
        centre, scale = model(guess, deviation, left.basis)
        ours = support.values(centre + scale * deviation * z)[:, 0]
        usual = np.sqrt(np.mean((left.truth - left.by_distance) ** 2))
        theirs = support.values(left.by_distance[:, None] + usual * z)
        truth = support.values(left.truth)
        crps, usual_crps = (
            float(2 * np.maximum(_LEVELS * errors, (_LEVELS - 1) * errors).mean())
            for errors in (truth[:, None] - ours, truth[:, None] - theirs)
        )
        variance, error = ours.var(axis=1).mean(), np.mean((ours.mean(axis=1) - truth) ** 2)
        return cls(crps, usual_crps, float(variance / error) ** 0.5 if variance and error else 1.0)

    def line(self, name: str) -> str:
        """Say it."""
        return (
            f"{name}: at left-out stations, given the others' readings: CRPS {self.crps:.3g} "
            f"(inverse distance {self.inverse_distance_crps:.3g}), spread {self.spread:.2f} times "
            "the error"
        )
