"""Running sums of the day-by-day scores, which come a batch of fields at a time."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._cf.time.clock import Dates
from .._data.reader import Reader
from .._data.variable import Variable
from .._geometry.metric import embed
from .._utils.parallel import as_slice
from .._utils.typing import Array
from .intervals import gain
from .scores import crps_totals, rank_histogram
from .sequences import Sequences, parts_of
from .statistics import Statistics, members_to_keep

SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])


class Gain(NamedTuple):
    """The share by which the model's CRPS is below that of the strongest baseline."""

    baseline: str
    value: float
    interval: float  # half its width, or NaN


class Tally:
    """One target's running sums, and the draws that its statistics need."""

    def __init__(self, reader: Reader, i: int, target: Variable, n_samples: int) -> None:
        self.ranks, self.width = np.zeros(n_samples + 1), reader.width
        self.sums: dict[str, dict[str, Array]] = {"all": {}}
        self.by_step = defaultdict[str, Array](lambda: np.zeros(len(reader)))  # each method's CRPS
        self.scored = np.zeros(len(reader), bool)
        n, cells = reader.keys.size, len(target.columns)
        self.count = max(members_to_keep(n_samples, n * cells), 2)
        self.kept = Sequences(len(reader), self.width * (1 + self.count), cells)
        counts = np.zeros(cells, int)
        for steps in parts_of(len(reader), self.width * cells):
            counts += np.isfinite(reader.part(steps).tiles[i].read()).sum(axis=0)
        best = np.flatnonzero(counts == counts.max())
        self.lacking = 1 - counts / n
        (points,) = embed([target.points], target.metric)
        off_centre = ((points[best] - points.mean(axis=0)) ** 2).sum(axis=1)
        self.cell, self.sequence = int(best[off_centre.argmin()]), list[Array]()

    def keep(self, steps: slice, truth: Array, draws: Array) -> None:
        """Keep each field's truth, followed by its first draws."""
        truth[np.isnan(draws[:, 0])] = np.nan
        both = np.concatenate([truth[:, None], draws[:, : self.count]], 1, dtype=np.float32)
        np.copyto(both, np.nan, where=np.isnan(truth)[:, None])
        self.kept.write(steps, both)
        self.sequence.append(np.column_stack([truth[:, self.cell], draws[..., self.cell]]))

    def tiles(self) -> Iterator[Array]:
        """Yield (steps, fields of a step, the truth and its draws, cells)."""
        return (x.reshape(len(x), self.width, 1 + self.count, -1) for x in self.kept)

    def climates(self, dates: Dates | None, target: Variable) -> tuple[Statistics, Statistics]:
        """Describe the truth, and the draws where that has values."""
        drawn = (x[:, :, 1:].reshape(len(x), -1, x.shape[3]) for x in self.tiles())
        return (
            Statistics.of((x[:, :, 0] for x in self.tiles()), dates, target),
            Statistics.of(drawn, dates, target),
        )

    def gain(self) -> Gain:
        """Measure the model against the baseline with the lowest CRPS."""
        totals = {name: x[self.scored] for name, x in self.by_step.items()}
        model = totals.pop("model")
        best = min(totals, key=lambda name: totals[name].sum())
        return Gain(best, *gain(model, totals[best]))

    def score(
        self, truth: Array, steps: Array, seasons: Array, draws: Array, others: dict[str, Array]
    ) -> None:
        """Add the scores of some fields, each of which has its step and its season."""
        for season in np.unique(seasons).tolist():
            rows = as_slice(np.flatnonzero(seasons == season))
            if not (count := (seen := ~np.isnan(y := truth[rows])).sum()):
                continue
            self.ranks += rank_histogram(y, draws[rows])
            self.scored[at := steps[rows][seen.any(axis=1)]] = True
            for name, ensemble in ({"model": draws} | others).items():
                x = ensemble[rows]
                error = ((x.mean(axis=1) - y)[seen] ** 2).sum()
                spread = x.var(axis=1, ddof=1)[seen].sum() * (1 + 1 / x.shape[1])
                np.add.at(self.by_step[name], at, crps := [total for total, _ in crps_totals(y, x)])
                totals = np.array([count, sum(crps), error, spread])
                for sums in (self.sums.setdefault(key, {}) for key in {"all", season}):
                    sums[name] = sums.get(name, 0) + totals

    def table(self) -> dict[str, dict[str, tuple[float, float, float]]]:
        return {
            season: {
                name: (total / count, np.sqrt(error / count), np.sqrt(spread / (error or np.nan)))
                for name, (count, total, error, spread) in self.sums[season].items()
            }
            for season in ["all", *SEASONS.tolist()]
            if self.sums.get(season)
        }
