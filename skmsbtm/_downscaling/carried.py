"""A model that draws at the training locations, and carries each field to other places."""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from .._estimator.base import MultiScaleEstimator
from .._gaussian.observations import Observations, seed_words
from .._gaussian.support import Support
from .._model.batch import Batch, Known, Readings
from .._model.contracts import Baselines, Model
from .._model.requests import Mean, Sample
from .._transfer.carrier import Carrier
from .._transfer.noise import Conditioning, ErrorNoise
from .._utils.memory import require_memory
from .._utils.notes import gathering
from .._utils.parallel import Progress, chunks, single_blas, thread_map
from .._utils.parts import stored
from .._utils.typing import Array
from .downscaling import Downscaling

_SOURCE_VALUES, _PART_VALUES = 2**24, 2**21  # drawn at the stations, and carried, at a time
_MEAN_DRAWS = 32, 256  # for a large grid, and for a small one


@dataclass
class Carried(Model, name="carried"):
    """The `source` is a whole fit, so its steps after the draw act at the training locations."""

    source: Downscaling = stored("downscaling")
    carriers: list[Carrier] = stored("list of carrier")
    noise: ErrorNoise = stored("error_noise")
    covariates: list[str] = stored("list of text")
    first_member: int = 0

    @classmethod
    def from_entries(cls, **entries: Any) -> Self:
        model = cls(**entries)
        for carrier, target in zip(model.carriers, model.source.schema.targets, strict=True):
            carrier.check(len(target.columns))
        return model

    @property
    def estimator(self) -> Any:
        """That of the source."""
        return self.source.estimator

    @estimator.setter
    def estimator(self, value: Any) -> None:
        self.source = copy.copy(self.source)
        self.source.estimator = value

    @property
    def reach(self) -> int:
        return self.source.model.reach

    def estimators(self) -> list[MultiScaleEstimator]:
        return self.source.model.estimators()

    def supports(self) -> list[Support]:
        return self.source.model.supports()

    def importances(self) -> Array | None:
        return self.source.model.importances()

    def running(self, n_jobs: int | None, verbose: int) -> Self:
        return replace(self, source=self.source.running(n_jobs, verbose))

    def from_member(self, first: int) -> Self | None:
        if (model := self.source.model.from_member(first)) is None:
            return None
        return replace(self, source=replace(self.source, model=model), first_member=first)

    def skill(self) -> dict[str, dict[str, float]]:
        return {carrier.name: asdict(carrier.skill) for carrier in self.carriers}

    def left_out(self) -> list[str]:
        """Return a line on each target's skill."""
        return [carrier.skill.line(carrier.name) for carrier in self.carriers]

    def describe(self, lags: Sequence[int], step: str) -> Iterator[str]:
        yield from self.source.model.describe(lags, step)
        by = ", ".join(["position", *self.covariates])
        yield f"transferred from those locations to {len(self.carriers[0].rank):,} places, by {by}"
        yield from self.left_out()

    def log_density(self, batch: Batch) -> Array:
        raise ValueError(
            "A transferred model has no density. Score its draws with skmsbtm.metrics instead."
        )

    def baselines(self, same_units: bool) -> Baselines:
        """Carry those of the source, with the same kind of error."""
        inner, rng = self.source.model.baselines(same_units), np.random.default_rng(0)

        def carry(carrier: Carrier, values: Array, season: Array) -> Array:
            centre, scale = carrier.margins(values, season)
            errors = scale * carrier.deviation * rng.standard_normal(centre.shape)
            return carrier.finished(centre + errors, values)

        def ensembles(batch: Batch) -> list[dict[str, Array]]:
            pairs = zip(self.carriers, inner(replace(batch, fine=[])), strict=True)
            return [{k: carry(c, x, batch.season) for k, x in each.items()} for c, each in pairs]

        return ensembles

    def draw(self, batch: Batch, n_samples: int, seed: int) -> list[Array]:
        results, conditioning = self._room(len(batch), n_samples), self._conditioning(batch)
        for fields, part, source in self._parts(batch, n_samples):
            draws = source.run(self._at_origins(part), Sample(n_samples, seed))
            self._fill([x[fields] for x in results], part, draws, seed, conditioning)
        return results

    def _fill(
        self,
        results: list[Array],
        batch: Batch,
        draws: list[Array],
        seed: int,
        conditioning: Conditioning | None,
    ) -> None:
        """Carry the stations' draws, on threads."""

        def work(part: tuple[slice, slice]) -> None:
            (fields, members), first = part, self.first_member
            members = slice(first + members.start, first + members.stop)
            task = batch.take(fields), [x[part] for x in draws], members, seed, conditioning
            for out, values in zip(results, self._carry(*task), strict=True):
                out[part] = values

        # The first step of a sequence costs as much as ten others, so parts are long in time.
        length = min(len(batch), self._rows, 512)
        parts = chunks(len(batch), length), chunks(draws[0].shape[1], self._rows // length)
        with single_blas:
            thread_map(work, [*itertools.product(*parts)], self.source.n_jobs)
        self._note_far(batch, draws)

    def _carry(
        self,
        batch: Batch,
        draws: list[Array],
        members: slice,
        seed: int,
        conditioning: Conditioning | None,
        antithetic: bool = False,
    ) -> Iterator[Array]:
        """Yield each target's draws at the places. If `antithetic`, each has an opposite."""
        noise, copies = self.noise.draw(self.carriers, batch, members, seed), 1 + antithetic
        if antithetic:
            noise = noise.repeat(2, axis=2)
            noise[:, :, 1::2] *= -1
        if conditioning is not None and batch.known:
            seen = [
                conditioning.observations(v, c, _apart(c, batch.known.of(v)), x, batch.season)
                for v, (c, x) in enumerate(zip(self.carriers, draws, strict=True))
            ]
            numbers = np.arange(members.start, members.stop).repeat(copies)
            keys = seed_words(seed, batch.series, batch.steps, numbers, 1)
            conditioning.apply(noise, Observations.joined(seen), keys)
        for carrier, values, normal in zip(self.carriers, draws, noise, strict=True):
            values = values.repeat(copies, axis=1) if antithetic else values
            centre, scale = carrier.margins(values, batch.season)
            centre += scale * carrier.color(normal)
            yield carrier.finished(centre, values)

    def mean(self, batch: Batch) -> list[Array]:
        """Carry the source's mean. Where that is not linear, average over a few draws about it."""
        results, conditioning = self._room(len(batch)), self._conditioning(batch)
        drawn = [support.is_bounded or conditioning is not None for support in self.supports()]
        count = int(np.clip(self._rows, *_MEAN_DRAWS))
        for fields, part, source in self._parts(batch, count if any(drawn) else 1):
            means = source.run(there := self._at_origins(part), Mean())
            values = [x[:, None] for x in means]
            if any(drawn):
                with gathering(tell=False):  # The mean has given the same notes.
                    draws = source.run(there, Sample(count, 0))
                each = zip(draws, values, self.supports(), drawn, strict=True)
                values = [_about(x, mean, s) if wanted else mean for x, mean, s, wanted in each]
            self._average([x[fields] for x in results], part, values, conditioning)
            for carrier, out, mean in zip(self.carriers, results, means, strict=True):
                out[fields, carrier.twins[0]] = mean[:, carrier.twins[1]]
        return results

    def _average(
        self,
        results: list[Array],
        batch: Batch,
        draws: list[Array],
        conditioning: Conditioning | None,
    ) -> None:
        """Fill in the mean at the places, over some draws at the stations."""
        # How the members are cut depends on the grid alone, so that no batch changes a sum.
        groups = chunks(max(x.shape[1] for x in draws), self._rows // 2)

        def work(fields: slice) -> None:
            part, sums = batch.take(fields), np.zeros((len(results), *results[0][fields].shape))
            for members in groups:
                some = [x[fields, members] for x in draws]
                if conditioning is None:
                    found = map(Carrier.expected, self.carriers, some, [part.season] * len(some))
                    sums += [x.sum(axis=1) for x in found]
                else:
                    pairs = self._carry(part, some, members, 0, conditioning, antithetic=True)
                    sums += [x.sum(axis=1) / 2 for x in pairs]
            for out, total, x, support in zip(results, sums, draws, self.supports(), strict=True):
                out[fields] = (total / x.shape[1]).clip(support.low, support.high)

        with single_blas:
            parts = chunks(len(batch), self._rows // (2 * groups[0].stop))
            thread_map(work, parts, self.source.n_jobs)
        self._note_far(batch, draws)

    @property
    def _rows(self) -> int:
        """The number of fields, times members, that a thread takes at a time."""
        return max(_PART_VALUES // max(len(self.carriers[0].rank), self._origins), 2)

    @property
    def _origins(self) -> int:
        return sum(len(target.columns) for target in self.source.schema.targets)

    def _room(self, *shape: int) -> list[Array]:
        shape = (*map(int, shape), len(self.carriers[0].rank))
        remedy = "Lower n_samples, or pass fewer fields at a time."
        require_memory(len(self.carriers) * math.prod(shape), "This output", remedy)
        return [np.empty(shape) for _ in self.carriers]

    def _parts(self, batch: Batch, members: int) -> Iterator[tuple[slice, Batch, Downscaling]]:
        """Yield as many fields as the source can draw at once, even if it is a large grid."""
        source, verbose = self.source.running(self.source.n_jobs, 0), self.source.verbose
        with gathering(), Progress(verbose, "Downscaling", "fields", len(batch)) as progress:
            for fields in chunks(len(batch), _SOURCE_VALUES // (members * self._origins)):
                yield fields, batch.take(fields).trimmed(), source
                progress.advance(fields.stop - fields.start)

    def _at_origins(self, batch: Batch) -> Batch:
        """Return the batch as the source takes it. A twin's reading is its station's."""
        if (known := batch.known) is None:
            return batch
        readings = [*map(_with_twins, self.carriers, known.readings, _origins_of(known))]
        if not any(len(x.cells) for x in readings):
            return replace(batch, known=None)
        return replace(
            batch, known=Known(known.around, known.own, readings, name=known.origin_name)
        )

    def _conditioning(self, batch: Batch) -> Conditioning | None:
        """Prepare for any readings at places that are not stations."""
        if batch.known is None:
            return None
        cells = [x.cells for x in map(_apart, self.carriers, batch.known.readings)]
        if not any(map(len, cells)):
            return None
        return Conditioning.of(self.carriers, cells, self.noise.ties)

    def _note_far(self, batch: Batch, draws: list[Array]) -> None:
        if batch.known is not None:
            for v, (carrier, values) in enumerate(zip(self.carriers, draws, strict=True)):
                batch.known.note_far(v, carrier.far(batch.known.of(v), values, batch.season))


def _origins_of(known: Known) -> list[Readings]:
    return known.origins or known.without(range(len(known.readings))).readings


def _apart(carrier: Carrier, readings: Readings) -> Readings:
    """Return the readings at places that are not stations."""
    kept = carrier.deviation[readings.cells] > 0
    return readings._replace(cells=readings.cells[kept], values=readings.values[:, kept])


def _with_twins(carrier: Carrier, new: Readings, old: Readings) -> Readings:
    """Add to the stations' readings those at their twins, where they have none."""
    _, at, twin = np.intersect1d(new.cells, carrier.twins[0], return_indices=True)
    if not len(at):
        return old
    cells = np.union1d(old.cells, stations := carrier.twins[1, twin])
    values = np.full((len(new.values), len(cells)), np.nan)
    values[:, np.searchsorted(cells, stations)] = new.values[:, at]
    own = np.searchsorted(cells, old.cells)
    values[:, own] = np.where(np.isnan(old.values), values[:, own], old.values)
    return Readings(cells, values, new.error)


def _about(draws: Array, mean: Array, support: Support) -> Array:
    """Give draws a known mean, which takes most of the chance out of an average over them."""
    found = draws.mean(axis=1, keepdims=True)
    if not support.is_amount:
        return (draws + mean - found).clip(support.low, support.high)
    excess, total = draws - support.low, found - support.low
    shares = np.divide(excess, total, out=np.ones_like(draws), where=total > 0)
    return support.low + shares * (mean - support.low)
