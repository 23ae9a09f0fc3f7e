"""One target's training locations: their climate, and how to krige from them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._gaussian.support import Support
from .._geometry.neighbors import closest, inverse_square
from .._utils.parallel import chunks, spread_over
from .._utils.typing import Array
from .covariance import Covariance, Pairs, Sites
from .examples import Examples

NEIGHBORS = 24
_SEASON_PENALTY = 3.0  # in fields
_LARGEST_FACTOR = 3.0


class Kriged(NamedTuple):
    """How some places follow from the stations."""

    weights: Array  # (places, neighbours), of a field's roots
    # (places, terms): what the place's own climate adds. For amounts it is one factor.
    offsets: Array
    deviation: Array  # of the error, in units of no meaning


@dataclass
class Stations:
    """The weather and the climate each have a covariance, as they vary on different scales."""

    sites: Sites
    support: Support
    climate: Array  # (stations, terms)
    trend: Array  # (covariates, terms): the climate's slopes
    of_weather: Covariance
    of_climate: Covariance

    @classmethod
    def fit(cls, sites: Sites, examples: Examples, support: Support, slopes: Array) -> Self:
        """Learn from stations at distinct sites. The mean is expected to have some `slopes`."""
        roots, basis = examples.roots, examples.basis
        climate = examples.mean[:, None] if support.is_amount else _cycles(examples)
        trend = _trend(sites, climate, slopes)
        if support.is_amount:
            weather = roots / (climate[:, 0] + 1e-30).astype(roots.dtype)
        else:
            weather = roots - basis.astype(roots.dtype) @ climate.T.astype(roots.dtype)
        rest = climate[:, 0] - sites.covariates @ trend[:, 0]
        layered = not support.is_amount
        covariances = (Covariance.fit(sites, x, layered) for x in (weather, rest[None]))
        return cls(sites, support, climate, trend, *covariances)

    def neighbors(self, places: Sites, own: bool = False) -> tuple[Array, Array]:
        """Return the places' nearest stations, and their tapers.

        Those are zero where one station takes over from another, so a map has no seams. Places
        that are stations themselves leave their `own` out.
        """
        old, new = self.of_weather.stretched(self.sites), self.of_weather.stretched(places)
        index = closest(old, new, NEIGHBORS + 1 + own)[:, int(own) :]
        if index.shape[1] <= NEIGHBORS:
            return index, np.ones(index.shape)
        distances = np.linalg.norm(old[index] - new[:, None], axis=2)
        distances -= distances[:, :1]
        shares = distances[:, :-1] / np.maximum(distances[:, -1:], 1e-9)
        return index[:, :-1], 1 - shares.clip(0, 1) ** 4

    def krige(self, places: Sites, index: Array, tapers: Array) -> Kriged:
        """Weigh the neighbours. A station without a value in the field has the taper 0."""
        near = self.sites.take(index)
        both = (np.concatenate([a, b[:, None]], 1) for a, b in zip(near, places, strict=True))
        pairs = Pairs.of(Sites(*both))
        weights, deviation = self.of_weather.krige(pairs, tapers)
        climate = self.climate[index]
        moved = climate + (places.covariates[:, None] - near.covariates) @ self.trend
        own = np.einsum("pn,pnt->pt", self.of_climate.krige(pairs, tapers)[0], moved)
        if not self.support.is_amount:
            offsets = own - np.einsum("pn,pnt->pt", weights, climate)
            return Kriged(weights, offsets, deviation)
        trace = 0.05 * self.climate.mean() + 1e-30
        factors = (own + trace) / (np.einsum("pn,pnt->pt", weights, climate).clip(0) + trace)
        return Kriged(weights, factors.clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR), deviation)

    def by_distance(self, places: Sites, index: Array, roots: Array) -> Array:
        """Return the usual guess: inverse squared distances, along the climate's mean slopes."""
        near = self.sites.take(index)
        weights = inverse_square(((near.points - places.points[:, None]) ** 2).sum(axis=2))
        weights = np.where(np.isnan(roots), 0, weights)
        if not self.support.is_amount:
            roots = roots + (places.covariates[:, None] - near.covariates) @ self.trend[:, 0]
        return np.nansum(weights * roots, axis=1) / weights.sum(axis=1)


def _cycles(examples: Examples) -> Array:
    """Return each station's mean and cycles, less those of the weather that all share.

    Comparing with each field's mean keeps gaps from shifting a station's climate.
    """
    roots, basis, mean = examples.roots, examples.basis, examples.mean
    penalties = np.r_[0.1, np.full(basis.shape[1] - 1, _SEASON_PENALTY)]
    products, prior = basis[:, :, None] * basis[:, None], mean - mean.mean()

    def solve(stations: Array | slice, usual: Array) -> Array:
        rest = roots[:, stations] - usual[:, None] - prior[stations]
        gram = np.tensordot(~np.isnan(rest.T), products, 1) + np.diag(penalties)
        found = np.linalg.solve(gram, (np.nan_to_num(rest.T) @ basis)[..., None])[..., 0]
        found[:, 0] += prior[stations]
        return found

    some = spread_over(len(mean), 2000)
    own = prior[some]
    for _ in range(3):
        usual = np.ma.masked_invalid(roots[:, some] - own).mean(axis=1).filled(np.nan)
        own = basis @ solve(some, usual).T
    return np.concatenate([solve(part, usual) for part in chunks(len(mean), 2**14)])


def _trend(sites: Sites, climate: Array, slopes: Array) -> Array:
    """Regress differences between neighbours, which a gradient across the domain hardly touches."""
    some, expected = spread_over(len(climate), 4000), np.zeros((len(slopes), climate.shape[1]))
    near = closest(sites.points, sites.points[some], 9)
    expected[:, 0] = slopes
    x, y = (v[some] - v[near].mean(axis=1) for v in (sites.covariates, climate))
    # The expected slopes count as much as one station that stands 200 m above its neighbours.
    gram = x.T @ x + 0.2**2 * np.eye(len(slopes))
    return expected + np.linalg.solve(gram, x.T @ (y - x @ expected))
