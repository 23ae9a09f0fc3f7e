"""From one target's fields at the stations to its fields at the new places."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._chain.link import seasonal
from .._gaussian.support import Support
from .._geometry.metric import embed
from .._geometry.neighbors import nearest_earlier
from .._kernels import vecchia
from .._model.batch import Readings
from .._utils.parallel import Progress, chunks, thread_map
from .._utils.parts import Part, stored
from .._utils.typing import Array
from .covariance import Covariance, Pairs, Sites
from .errors import ErrorModel, LeftOut, TransferSkill, root_bounds
from .examples import Examples
from .network import Network
from .stations import NEIGHBORS, Stations

_EARLIER = 12  # neighbours of a place's error
_FAR = 6.0  # deviations, beyond which a reading is named
_BLOCK, _PART = 128, 2**14  # places that stay in the cache, and that a thread takes


@dataclass
class Carrier(Part, name="carrier"):
    """A place's value is kriged from the stations, plus an error that vanishes at them."""

    name: str = stored("text")
    harmonics: Array = stored("int[harmonics]")  # the season's terms that are used
    index: Array = stored("int[places, neighbors]")  # of the stations
    weights: Array = stored("float[places, neighbors]")
    offsets: Array = stored("float[offsets, places]")  # of the climate, or an amount's factor
    deviation: Array = stored("float[places]")  # of kriging, which is 0 for twins
    twins: Array = stored("int[2, twins]")  # places that are stations, and those stations
    # The errors' sparse inverse Cholesky factor, in maximin order, as `_kernels.vecchia` takes it
    rank: Array = stored("int[places]")
    earlier: Array = stored("int[places, entries]")
    factor: Array = stored("float[places, entries]")
    errors: ErrorModel = stored("error_model")
    skill: TransferSkill = stored("transfer_skill")
    surprise: float = stored("float")  # a deviation of the stations' roots about the model's mean

    @property
    def support(self) -> Support:
        """The values that the target can take."""
        return self.errors.support

    def check(self, n_stations: int) -> None:
        """Refuse indices that lead nowhere, as the kernels check none."""
        size, own = len(self.rank), self.earlier[:, -1]
        inside = self.index.max() < n_stations and self.earlier.max() < size
        if not (inside and np.array_equal(own, np.arange(size))):
            raise ValueError("a transfer's neighbours do not exist")

    def basis(self, season: Array) -> Array:
        """Return the (fields, terms) of the climate."""
        return np.column_stack([np.ones(len(season)), season[:, self.harmonics]])

    def margins(
        self, values: Array, season: Array, places: Array | slice = np.s_[:]
    ) -> tuple[Array, Array]:
        """Return the centre of the places' roots, and the factor on kriging's errors.

        They and the stations' `values` are (fields, members, locations).
        """
        roots, basis = self.support.root(values).reshape(-1, values.shape[2]), self.basis(season)
        guess = vecchia.residuals(self.index[places], self.weights[places], roots.T.copy())
        guess = guess.T.reshape(*values.shape[:2], len(guess)).copy()
        if self.support.is_amount:
            guess *= self.offsets[:, places]
        else:
            guess += seasonal(basis, self.offsets[:, places])[:, None]
        guess.clip(*root_bounds(self.support), out=guess)
        return self.errors(guess, self.deviation[places], basis)

    def expected(self, values: Array, season: Array) -> Array:
        """Return the places' means, given the stations' values."""
        centre, scale = self.margins(values, season)
        return self.errors.mean(centre, scale * self.deviation)

    def far(self, readings: Readings, values: Array, season: Array) -> Array:
        """Mask the readings that are far from every member. A twin's is its station's matter."""
        centre, scale = self.margins(values, season, readings.cells)
        centre, deviation = centre.clip(*root_bounds(self.support)), self.deviation[readings.cells]
        misses = np.abs(self.support.root(readings.values)[:, None] - centre) - 3 * readings.error
        limit = _FAR * np.hypot(scale * deviation, self.surprise)
        return (misses > limit).all(axis=1) & (deviation > 0)

    def color(self, noise: Array) -> Array:
        """Turn (fields, members, ranks) of noise into kriging's errors at the places."""
        errors = np.array(noise.reshape(-1, noise.shape[2]).T, float, order="C")
        vecchia.color(self.earlier, self.factor, errors)
        return errors.take(self.rank, axis=0).T.reshape(noise.shape)

    def finished(self, roots: Array, values: Array) -> Array:
        """Return the places' values. Twins get those of their stations."""
        result = self.support.values(roots)
        result[..., self.twins[0]] = values[..., self.twins[1]]
        return result

    @classmethod
    def fit(
        cls,
        name: str,
        network: Network,
        examples: Examples,
        support: Support,
        slopes: Array,
        order: Array,
        n_jobs: int | None,
        progress: Progress,
    ) -> Self:
        """Weigh the stations for all places. The mean is expected to have some `slopes`."""
        places, used, examples = network.places, network.used, examples.take(network.used)
        stations = Stations.fit(network.stations, examples, support, slopes)
        left = LeftOut.of(stations, examples)
        if not len(left.truth):
            raise ValueError(
                f"No two neighbouring stations have {name!r} in the same training fields, so "
                "transfer cannot learn how it varies between them."
            )
        errors, size = ErrorModel.fit(left, stations.support), len(order)
        shape = size, min(NEIGHBORS, len(used))
        index = np.empty(shape, np.min_scalar_type(used.max()))
        weights, deviation = np.empty(shape, np.float32), np.empty(size, np.float32)
        offsets = np.empty((stations.climate.shape[1], size), np.float32)

        def weigh(part: slice) -> None:
            near, tapers = stations.neighbors(some := places.take(part))
            index[part] = used[near]
            for k in chunks(len(near), _BLOCK):
                found = stations.krige(some.take(k), near[k], tapers[k])
                weights[part][k], deviation[part][k] = found.weights, found.deviation
                offsets[:, part][:, k] = found.offsets.T
            progress.advance(len(near))

        thread_map(weigh, chunks(size, _PART), n_jobs)
        deviation[network.twins[0]] = 0
        sides = stations.sites, places.take(order)
        factor = _factor(stations.of_weather, *sides, deviation[order] > 0, n_jobs)
        progress.advance(size)
        rank, skill = np.argsort(order).astype(np.int32), TransferSkill.of(left, errors)
        kriging = examples.harmonics, index, weights, offsets, deviation, network.twins
        return cls(name, *kriging, rank, *factor, errors, skill, examples.surprise)


def _factor(
    covariance: Covariance, stations: Sites, places: Sites, free: Array, n_jobs: int | None
) -> tuple[Array, Array]:
    """Condition each ordered place that is `free` on the nearest stations and earlier places.

    The stations' errors are nil, so they leave no entries. The other places get rows of I.
    """
    rows, count = np.flatnonzero(free), len(stations.points)
    sites, ranks = stations.then(places.take(rows)), np.r_[np.full(count, -1), rows, -1]
    index = np.full((len(free), _EARLIER + 1), -1, np.int32)
    factor = np.zeros(index.shape, np.float32)
    index[:, -1], factor[:, -1] = np.arange(len(free)), 1
    own = count + np.arange(len(rows))
    (points,) = embed([covariance.stretched(sites)], "euclidean")
    near = nearest_earlier(points, own, _EARLIER, n_jobs)

    def weigh(part: slice) -> None:
        groups = sites.take(np.column_stack([near[part], own[part]]))
        weights, deviation = covariance.krige(Pairs.of(groups), 1.0 * (near[part] >= 0))
        index[rows[part], :-1] = ranks[near[part]]
        factor[rows[part]] = np.column_stack([-weights, np.ones(len(weights))]) / deviation[:, None]

    thread_map(weigh, chunks(len(rows), 4 * _BLOCK), n_jobs)
    return index, factor
