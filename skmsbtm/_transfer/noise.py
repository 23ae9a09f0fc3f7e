"""The noise behind all targets' errors: free, or given readings at the new places."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._chain.temporal.dependence import Dependence
from .._gaussian.conditioning import Gaussian
from .._gaussian.factor import Factor
from .._gaussian.observations import Observations
from .._model.batch import Batch, Readings
from .._utils.parts import Part, stored
from .._utils.typing import Array
from .carrier import Carrier


@dataclass
class ErrorNoise(Part, name="error_noise"):
    """The weather's part passes, and a member keeps the climate's for all time."""

    dependence: Dependence = stored("dependence")  # with one level
    sequences: bool = stored("bool")  # If not, each field has a key of its own.

    @classmethod
    def of(cls, dependence: Dependence | None, sequences: bool) -> Self:
        """Take persistence and ties from a chain's finest scale, which kriging misses too."""
        edges = np.zeros(1, np.int64)
        if dependence is None:
            return cls(Dependence(np.zeros(1), np.ones((1, 1, 1, 1)), edges, edges + 1), sequences)
        passing = dependence.without_constant()
        return cls(
            replace(passing, roots=passing.roots[..., -1:], edges=edges, single=True), sequences
        )

    @property
    def ties(self) -> Array:
        """The correlations between the targets."""
        return np.einsum("jvil,jwil->vw", self.dependence.roots, self.dependence.roots)

    def draw(self, carriers: list[Carrier], batch: Batch, members: slice, seed: int) -> Array:
        """Return (targets, fields, members, ranks), of variance 1."""
        size, terms = len(carriers[0].rank), max(len(c.errors.lasting) for c in carriers)
        # The key sets it apart from the noise at the stations, and belongs to the saved format.
        seeds = np.random.SeedSequence([seed, 23]).generate_state(1 + terms).tolist()
        noise = self.dependence.draw(seeds[0], batch.series, batch.steps, members, size)
        loadings = np.zeros((terms, len(carriers), len(batch)), np.float32)
        for v, carrier in enumerate(carriers):
            noise[v] *= carrier.errors.passing
            found = carrier.basis(batch.season) * carrier.errors.lasting
            loadings[: found.shape[1], v] = found.T
        root = np.linalg.cholesky(self.ties + 1e-9 * np.eye(len(carriers)))[None, ..., None]
        lasting = Dependence(np.full(1, np.inf), root, self.dependence.edges, np.ones(1, np.int64))
        keys, kind = np.unique(batch.series * self.sequences, return_inverse=True)
        for key, loading in zip(seeds[1:], loadings, strict=True):
            kept = lasting.draw(key, keys, np.zeros(len(keys), np.int64), members, size)
            noise += loading[..., None, None] * (kept[:, kind] if len(keys) > 1 else kept)
        return noise


class Conditioning(NamedTuple):
    """The errors at the known places, and at those that they are conditioned on, in turn.

    No other place's noise has a bearing on them, so a large grid need not be solved for.
    """

    ranks: Array
    gaussian: Gaussian

    @classmethod
    def of(cls, carriers: list[Carrier], cells: list[Array], ties: Array) -> Self:
        """Prepare for readings in some cells of each target."""
        taken = np.zeros(len(carriers[0].rank), bool)
        rows = np.concatenate([c.rank[some] for c, some in zip(carriers, cells, strict=True)])
        while len(rows):
            taken[rows] = True
            rows = np.unique([c.earlier[rows] for c in carriers])
            rows = rows[(rows >= 0) & ~taken[rows]]
        ranks, position = np.flatnonzero(taken), np.r_[np.cumsum(taken) - 1, -1]
        factors = [Factor.of(position[c.earlier[ranks]], c.factor[ranks]).matrix for c in carriers]
        factors = [sparse.csr_array(factor, dtype=float) for factor in factors]
        return cls(ranks, Gaussian(factors, np.zeros(len(ranks), np.intp), ties[None, ..., None]))

    def observations(
        self, v: int, carrier: Carrier, readings: Readings, draws: Array, season: Array
    ) -> Observations:
        """Turn a target's readings into errors, for each of its draws at the stations."""
        cells, values, error = readings
        centre, scale = carrier.margins(draws, season, cells)
        shape = centre.shape[0] * centre.shape[1], len(cells)
        rows = v * len(self.ranks) + np.searchsorted(self.ranks, carrier.rank[cells])
        seen, values = Observations.none(rows, shape[0]), values.repeat(centre.shape[1], axis=0)
        if not carrier.errors.scales.any():  # No error can lead to the reading.
            return seen

        def errors(y: Array) -> Array:
            roots = carrier.support.root(y).reshape(centre.shape)
            return ((roots - centre) / scale).reshape(shape)

        seen.put(values, error, carrier.support, errors)
        return seen

    def apply(self, noise: Array, seen: Observations, keys: Array) -> None:
        """Change (targets, fields, members, ranks) in place. `keys` are (fields, members, words).

        If `seen` has half as many rows as that has draws, members are pairs of opposite signs.
        """
        factors, shape = self.gaussian.factors, (*noise.shape[1:3], len(self.ranks))
        free = (x[..., self.ranks].reshape(-1, shape[2]).astype(float) for x in noise)
        errors = np.hstack([Factor(u).color(x) for u, x in zip(factors, free, strict=True)])
        errors = errors.reshape(len(seen.values), -1, errors.shape[1])
        keys = keys.reshape(*errors.shape[:2], -1)
        self.gaussian.condition(errors, seen, keys, antithetic=errors.shape[1] > 1)
        each = np.split(errors.reshape(-1, errors.shape[2]), len(factors), axis=1)
        for out, u, x in zip(noise, factors, each, strict=True):
            out[..., self.ranks] = (u @ x.T).T.reshape(shape)
