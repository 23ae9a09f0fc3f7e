"""Draws given known fine values, against what free draws say of the same distribution."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skmsbtm import Downscaler, HierarchicalKriging, MultiScaleTransportMap, metrics
from skmsbtm.datasets import make_weather
from tests.arrays import COARSE, FINE
from tests.weather import EARLY, LATE, PREDICTORS, TARGETS, fit

X, Y = PREDICTORS[LATE], TARGETS[LATE].astype(float)
SOME = Y.where(np.random.default_rng(0).random(Y.pr.shape) < 0.2)
DAY = {"time": [7]}


def matrix(draws):
    """One field's (members, cells)."""
    flat = draws.values.reshape(draws.sizes["sample"], -1)
    return flat[:, ~np.isnan(flat[0])]


def only(field, cells, values):
    """Give values at some of the cells that have data."""
    given = xr.full_like(field, np.nan, float)
    given.values.flat[np.flatnonzero(field.notnull())[cells]] = values
    return given


def assert_kept(results, given):
    xr.testing.assert_equal(results.where(given.notnull()), given.broadcast_like(results))


@pytest.fixture(scope="module")
def models(chain, downscaler):
    """Each kind of model, with one coarse field and its fine one."""
    linear, nonlinear = (MultiScaleTransportMap(linear=x) for x in (True, False))
    early = TARGETS[EARLY][["tasmax"]]
    return {
        "chain": (chain, X[DAY], Y.tasmax[DAY]),
        "nonlinear chain": (fit(PREDICTORS, early, estimator=nonlinear), X[DAY], Y.tasmax[DAY]),
        "nonlinear": (downscaler, COARSE[16:17], FINE[16:17]),
        "linear": (Downscaler(linear).fit(COARSE[:16], FINE[:16]), COARSE[16:17], FINE[16:17]),
    }


@pytest.mark.parametrize("error", [0, 0.7])
@pytest.mark.parametrize("kind", ["chain", "nonlinear chain", "linear", "nonlinear"])
def test_draws_have_the_dense_formulas_mean_and_covariance(models, kind, error):
    model, coarse, fine = models[kind]

    def draws(count, **known):
        drawn = model.sample(coarse, count, len(known), **known)
        return matrix(drawn.tasmax if isinstance(drawn, xr.Dataset) else drawn)

    free, cells = draws(6000), [2, 9, 17]
    mean, covariance, std = free.mean(axis=0), np.cov(free.T), free.std(axis=0)
    values, error = (mean + std * np.resize([1.5, -1], len(mean)))[cells], error * std.mean()
    noisy = covariance[np.ix_(cells, cells)] + error**2 * np.eye(3)
    weights = np.linalg.solve(noisy, covariance[cells])
    found = draws(3000, given=only(fine, cells, values), given_error=error)
    # That map is not Gaussian, and its covariance changes with the coarse field.
    atol = 0.25 if kind == "nonlinear" else 0.12
    assert_allclose(
        (found.mean(axis=0) - mean) / std, (values - mean[cells]) @ weights / std, atol=atol
    )
    left = covariance - covariance[:, cells] @ weights
    assert_allclose(np.cov(found.T) / np.outer(std, std), left / np.outer(std, std), atol=atol)


@pytest.mark.parametrize("days", [60, 300], ids=["two-scale map", "chain"])
def test_dry_gauges_agree_with_rejection_sampling(days):
    coarse, fine = make_weather(360, coarse_shape=(3, 3), fine_shape=(30, 30), random_state=0)
    coarse, fine = coarse[["pr"]], fine[["pr"]].isel(lat=slice(12, 16), lon=slice(12, 17))
    model = fit(coarse, fine.isel(time=slice(days)))
    wet = (model.sample(coarse.isel(time=slice(300, None)), 30, 0).pr > 0).mean(
        ["sample", "lat", "lon"]
    )
    day, cells = {"time": [300 + int(np.abs(wet.values - 0.6).argmin())]}, [3, 11, 19]
    free = matrix(model.sample(coarse[day], 12_000, 0).pr)
    kept, given = free[(free[:, cells] == 0).all(axis=1)], only(fine.pr[day], cells, 0)
    found = matrix(model.sample(coarse[day], 1500, 1, given=given).pr)
    assert (kept > 0).mean() < (free > 0).mean() - 0.25
    assert_allclose((found > 0).mean(axis=0), (kept > 0).mean(axis=0), atol=0.06)
    assert_allclose(np.sqrt(found).mean(axis=0), np.sqrt(kept).mean(axis=0), atol=0.05)


def test_known_values_come_back_exactly(chain):
    coarse, given = (side.isel(time=slice(6)) for side in (X, SOME))
    assert_kept(chain.sample(coarse, 3, 0, given=given), given)
    assert_kept(chain.predict(coarse, given=given), given)
    assert_kept(chain.predict_quantiles(coarse, [0.1, 0.9], given=given), given)


@pytest.mark.filterwarnings("ignore:.*far outside")
def test_a_low_known_maximum_caps_the_minimum(chain):
    given = Y.tasmin[DAY].rename("tasmax") - 1
    draws = chain.sample(X[DAY], 20, 0, given=given)
    assert_kept(draws.tasmax, given)
    assert not (draws.tasmin > draws.tasmax).any()


def test_days_out_of_reach_have_their_free_results(chain):
    given, far = SOME[DAY], {"time": slice(40, None)}
    for run in chain.predict, lambda x, **known: chain.sample(x, 2, 0, **known):
        xr.testing.assert_equal(run(X, given=given)[far], run(X)[far])


def test_the_mean_and_the_quantiles_are_those_of_the_draws(chain):
    day = {"time": [int(SOME.pr.mean(["lat", "lon"]).argmax("time"))]}
    draws = chain.sample(X[day], 2000, 0, given=SOME[day])
    found = (
        chain.predict(X[day], given=SOME[day]),
        chain.predict_quantiles(X[day], 0.8, given=SOME[day]),
    )
    expected = draws.mean("sample"), draws.fillna(0).quantile(0.8, "sample")
    for ours, theirs in zip(found, expected, strict=True):
        error = abs(ours - theirs) / (draws.fillna(0).std("sample") + 0.01)
        assert error.to_dataarray().max() < 0.3


def test_a_known_maximum_informs_the_minimum(chain):
    truth = Y.tasmin.fillna(0).values.reshape(len(Y.time), -1)
    both = (chain.sample(X, 20, 0, given=given).tasmin for given in (None, Y[["tasmax"]]))
    free, informed = (metrics.crps(truth, x.fillna(0).values.reshape(120, 20, -1)) for x in both)
    assert informed < 0.95 * free


def test_a_filled_week_joins_its_ends(chain):
    week = Y.time.copy(data=np.arange(120) // 7 % 3 == 1)
    draws = chain.sample(X, 10, 0, given=Y.tasmax.where(~week)).tasmax - chain.predict(X).tasmax
    steps, ends = draws.diff("time") ** 2, (week != week.shift(time=1))[1:]
    at_ends, within = (float(steps.where(at).mean()) for at in (ends, week[1:] & ~ends))
    assert at_ends == pytest.approx(within, rel=0.25)
    assert at_ends < 0.6 * 2 * draws.where(week).var()  # that of independent days


@pytest.mark.parametrize("error", [None, 0.3])
def test_no_draw_depends_on_chunks_or_the_number_of_members(chain, error):
    coarse, known = X.isel(time=slice(50)), {"given": SOME, "given_error": error}
    whole = chain.sample(coarse, 3, 0, **known)
    xr.testing.assert_equal(
        chain.sample(coarse.chunk(time=21), 2, 0, **known), whole.isel(sample=[0, 1])
    )


def test_a_reading_far_from_the_guess_is_named_and_spoils_no_other_cell(chain):
    given = only(Y.tasmax[DAY], [9], 99.9)
    with pytest.warns(UserWarning, match="1 known value is far outside.*tasmax.*2002-02-12"):
        draws = chain.sample(X[DAY], 5, 0, given=given).tasmax
    assert_kept(draws, given)
    assert abs(draws - Y.tasmax[DAY]).where(given.isnull()).max() < 15


def test_a_reading_that_its_neighbours_contradict_counts_for_little(chain):
    mean, std = chain.predict(X[DAY]).tasmax, chain.sample(X[DAY], 200, 0).tasmax.std("sample")
    cells, shifts = [8, 9, 10, 14], []
    centre, unit = (x.values[np.isfinite(x.values)][cells] for x in (mean, std))
    for size in 2, 5.5:
        given = only(Y.tasmax[DAY], cells, centre + unit * [0, size, 0, 0])
        found = chain.predict(X[DAY], given=given).tasmax
        assert_kept(found, given)
        shifts.append(abs(found - mean).where(given.isnull()).max() / size)
    assert shifts[1] < 0.5 * shifts[0]


def test_readings_of_a_warmer_future_are_not_warmed_again():
    """The runs have no rain, so only tasmax follows them."""

    def run(warming, start):
        mean = TARGETS.tasmax.isel(lat=slice(2, 5), lon=slice(2, 5)).values
        tasmax = PREDICTORS.tas.copy(data=mean).assign_attrs(TARGETS.tasmax.attrs)
        fields = PREDICTORS[["tas"]].assign(tasmax=tasmax) + warming
        return fields.assign_coords(time=xr.date_range(start, periods=520))

    past, future = run(0, "2001"), run(4, "2071")
    with warnings.catch_warnings(action="ignore"):
        model = fit(past, TARGETS[["tasmax", "pr"]][EARLY]).adapt(past, scenario=future)
    days, known = future.isel(time=slice(100, 130)), SOME.tasmax[0].notnull().drop_vars("time")
    truth = model.sample(days, 1, 5).tasmax.isel(sample=0, drop=True)
    free = model.sample(days, 4, 0).tasmax - truth
    for error in 0, 1e-6:
        misses = (
            model.sample(days, 4, 0, given=truth.where(known), given_error=error).tasmax - truth
        )
        assert abs(misses.where(known)).max() < 1e-5
        assert (misses**2).where(~known).mean() < (free**2).where(~known).mean()


def test_conserved_block_means_hold_beside_known_values():
    fine = TARGETS[["tasmax", "pr"]].isel(lat=slice(1, 5), lon=slice(1, 5)).astype(float)
    coarse = fine.coarsen(lat=2, lon=2).mean()
    model = fit(coarse.isel(time=slice(150)), fine, conserve=True)
    coarse, given = (
        coarse.isel(time=slice(150, 160)),
        fine.isel(time=slice(150, 160), lat=[0], lon=[1]),
    )
    free, draws = (model.sample(coarse, 2, 0, given=known) for known in (None, given))
    assert_kept(draws.isel(lat=[0], lon=[1]), given)
    means = ((x * np.cos(np.radians(x.lat))).coarsen(lat=2, lon=2).mean() for x in (free, draws))
    xr.testing.assert_allclose(*means, atol=1e-5)
    near = model.sample(coarse, 2, 0, given=given, given_error=1e-6)
    assert abs(near - given).to_dataarray().max() < 1e-5


class TestTwoScaleMap:
    coarse, fine = COARSE[16:], FINE[16:]
    given = fine.where(np.random.default_rng(0).random(fine.shape) < 0.3)

    def test_known_cells_inform_the_others(self):
        model, given = (
            fit(PREDICTORS.tas[::10], TARGETS.tasmax[EARLY], guess=False),
            SOME.tasmax[:30],
        )
        means = [model.predict(X.tas[:30], given=known) for known in (None, given)]
        free, informed = (((x - Y.tasmax).where(given.isnull()) ** 2).mean() for x in means)
        assert informed < 0.8 * free
        assert_kept(model.sample(X.tas[:30], 2, 0, given=given), given)

    def test_a_field_with_nothing_known_has_its_free_draws(self, downscaler):
        draws = downscaler.sample(self.coarse, 2, 0, given=self.given[:1])
        assert_array_equal(draws[1:], downscaler.sample(self.coarse, 2, 0)[1:])

    def test_a_far_reading_is_named(self, downscaler):
        with pytest.warns(UserWarning, match="1 known value is far outside"):
            downscaler.sample(
                self.coarse, 2, 0, given=only(self.fine[:1], [3], self.fine.max() + 50)
            )

    def test_an_aggregation_holds_beside_known_values(self):
        fine = TARGETS.tasmax.isel(lat=slice(1, 5), lon=slice(1, 5))[:30].astype(float)
        coarse, given = fine.coarsen(lat=2, lon=2).mean(), fine[20:, [0], [1]]
        model = fit(coarse[:20], fine, estimator=MultiScaleTransportMap(aggregation="mean"))
        draws = model.sample(coarse[20:], 2, 0, given=given)
        assert_kept(draws.isel(lat=[0], lon=[1]), given)
        assert abs(draws.coarsen(lat=2, lon=2).mean() - coarse).max() < 1e-6

    def test_a_competitor_refuses(self):
        model = Downscaler(HierarchicalKriging()).fit(COARSE[:6], FINE[:6])
        with pytest.raises(ValueError, match="HierarchicalKriging cannot use known values"):
            model.sample(self.coarse, given=self.given)
