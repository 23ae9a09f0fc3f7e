"""Intervals of a change, against SciPy and against many pairs of one climate."""

import numpy as np
import pytest
from scipy import signal, stats

from skmsbtm._cf.time.clock import Dates
from skmsbtm._data.variable import Variable
from skmsbtm._evaluation.change import Change
from skmsbtm._evaluation.intervals import Error, gain, half_width, year_batches
from skmsbtm._evaluation.statistics import Statistics
from tests.runs import run


def test_few_batches_give_welchs_interval():
    a, b = np.random.default_rng(0).normal(size=(2, 4)) * [[1], [3]]
    low, high = stats.ttest_ind(a, b[:3], equal_var=False).confidence_interval()
    assert half_width(Error.of(a), Error.of(b[:3])) == pytest.approx((high - low) / 2)
    assert np.isnan(half_width(Error.of(a), Error.of(b[:2])))


def test_batches_are_whole_winters():
    times = 1990 + (np.arange(11 * 30, 360 * 5) + 0.5) / 360
    times = times[(times + 1 / 12) % 1 < 0.25]
    assert [len(batch) for batch in year_batches(times)] == [90] * 4


@pytest.mark.parametrize("name", ["tasmax", "pr"])
def test_intervals_cover_no_change_as_often_as_they_claim(name):
    dates, rng, hits = (
        Dates.of(run(1991, 2010), "time").take(np.s_[: 8 * 365]),
        np.random.default_rng(0),
        [],
    )
    target = Variable.plain(name, np.zeros((1, 2)))
    target.attrs = {"units": "mm/day" if name == "pr" else "degC"}

    def climate():
        noise = rng.normal(size=(2, len(dates.stamps), 1, 1))
        x = signal.lfilter([0.7], [1, -0.7], noise[0], axis=0) + signal.lfilter(
            [0.05], [1, -0.99], noise[1], axis=0
        )
        x += np.cos(2 * np.pi * dates.times())[:, None, None]
        return Statistics.of([3 * x.clip(0) ** 2 if name == "pr" else 20 + 4 * x], dates, target)

    for _ in range(120):
        rows = Change(target, ["", ""], [climate(), climate()], None).figures()["indices"]
        hits.append([abs(row["downscaled_change"]) <= row["interval"] for row in rows.values()])
    assert np.min(np.mean(hits, axis=0)) > 0.87
    assert 0.92 < np.mean(hits) < 0.985


@pytest.mark.parametrize(("n", "persistence"), [(20, 0.3), (120, 0.7), (1000, 0.9)])
def test_the_interval_of_a_gain_covers_although_weather_persists(n, persistence):
    noise = np.random.default_rng(0).normal(size=(3, 1000, n + 50))
    weather = signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise)[..., 50:]
    shared, own, other = np.exp(0.4 * weather)
    found = np.array([*map(gain, 0.8 * shared * own, shared * other)])
    assert 0.92 < np.mean(np.abs(found[:, 0] - 0.2) <= found[:, 1]) < 0.975
    assert np.isnan(gain(own[0, :19], other[0, :19])[1])
