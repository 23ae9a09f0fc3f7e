"""Draws keep a quantity's bounds and its size, also where cells were quiet in training."""

from functools import partial

import numpy as np
import pytest

from skmsbtm import Downscaler
from skmsbtm.metrics import crps
from tests.samples import measured, pair

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(was recognised|far outside|exactly zero|not converge)"
)

SIZE = 16
ROW, COLUMN = np.indices((SIZE, SIZE))


def weather(n, seed):
    """Return n smooth fields with a mean near 0 and a deviation near 1."""
    return (pair(n, size=SIZE, seed=seed)[1] - 285) / 3


def quantity(fine, name, standard_name, units):
    """Return 2x2 block means and the fine fields, as the named quantity."""
    fine = measured(fine, units, name).assign_attrs(standard_name=standard_name)
    return fine.coarsen(lat=2, lon=2).mean(keep_attrs=True), fine


def ice(n, seed, edge):
    """Return open water, then an edge about four rows wide around row `edge`, then full cover."""
    fine = (50 + 25 * (weather(n, seed) + ROW - edge)).clip(0, 100)
    return quantity(fine, "siconc", "sea_ice_area_fraction", "%")


def rain(fine):
    return quantity(fine, "pr", "lwe_precipitation_rate", "mm day-1")


@pytest.fixture(params=[False, True], ids=["map", "chain"])
def fit(request):
    return lambda coarse, fine, **more: Downscaler(guess=request.param, **more).fit(coarse, fine)


def drawn(fit, training, coarse):
    return fit(*training).sample(coarse, 32, random_state=0)


def within(values, low, high):
    least, most = np.min(values.values), np.max(values.values)
    assert low <= least <= most <= high, f"{least:.4g} to {most:.4g}, not {low:.4g} to {high:.4g}"


def skilful(draws, coarse, fine):
    """Assert a CRPS near that of copying each coarse value, or below. Clipped wild draws fail."""
    copying = np.abs(coarse.values.repeat(2, axis=1).repeat(2, axis=2) - fine.values).mean()
    score = crps(fine, draws)
    assert score <= 1.5 * copying, f"The CRPS is {score:.4g}, and that of copying {copying:.4g}."


def as_often(draws, fine, value):
    """Assert that draws are exactly `value` about as often as the true fields are."""
    share, true = (draws == value).mean().item(), (fine == value).mean().item()
    assert abs(share - true) <= true / 3, f"{share:.1%} of draws are {value}, and truly {true:.1%}."


def test_ice_has_open_water_and_full_cover(fit):
    """A user downscales sea ice in %; draws lie in [0, 100], and are often exactly 0 or 100."""
    model, (coarse, fine) = fit(*ice(24, 0, edge=8)), ice(8, 1, edge=8)
    draws = model.sample(coarse, 32, random_state=0)
    within(draws, 0, 100)
    within(model.predict(coarse), 0, 100)
    as_often(draws, fine, 0)
    as_often(draws, fine, 100)
    skilful(draws, coarse, fine)


def test_ice_edge_moves_into_open_water(fit):
    """Ice covers cells that were open water in training; draws follow it, within [0, 100]."""
    coarse, fine = ice(8, 1, edge=6)
    draws = drawn(fit, ice(24, 0, edge=9), coarse)
    skilful(draws, coarse, fine)
    within(draws, 0, 100)


def test_ice_edge_moves_without_names_or_units(fit):
    """The same ice has no name and no units; draws are finite, and within a few times its range."""
    new = measured(ice(8, 1, edge=6)[0], None, None)
    for seed in (0, 100):  # The second invites NaN in the cells that never varied.
        training = [measured(side, None, None) for side in ice(24, seed, edge=9)]
        # A bound at zero would hide draws that run away downwards.
        within(drawn(partial(fit, marginal="continuous"), training, new), -200, 300)


@pytest.mark.parametrize(
    ("name", "standard_name", "units", "full", "usual"),
    [
        ("hurs", "relative_humidity", "%", 100, 0.85),
        ("snc", "surface_snow_area_fraction", "1", 1, 0.5),
    ],
    ids=["humidity in %", "fraction in 1"],
)
def test_share_stays_between_none_and_all(fit, name, standard_name, units, full, usual):
    """A user downscales a share that often reaches its limit; no draw or mean goes beyond it."""
    training, (coarse, fine) = (
        quantity(full * (usual + (1 - usual) * w).clip(0, 1), name, standard_name, units)
        for w in (weather(24, 2), weather(8, 3))
    )
    model = fit(*training)
    draws = model.sample(coarse, 32, random_state=0)
    within(draws, 0, full)
    within(model.predict(coarse), 0, full)
    skilful(draws, coarse, fine)


def test_wind_speed_is_not_negative(fit):
    """A user downscales light winds, never quite calm; draws are not negative, and seldom zero."""
    training, (coarse, fine) = (
        quantity(3 * np.hypot(u, v), "sfcWind", "wind_speed", "m s-1")
        for u, v in [(weather(24, 4), weather(24, 5)), (weather(8, 6) / 2, weather(8, 7) / 2)]
    )
    draws = drawn(fit, training, coarse)
    within(draws, 0, 2 * training[1].max().item())
    assert (draws == 0).mean() <= 0.02
    skilful(draws, coarse, fine)


def test_rain_reaches_cells_that_were_always_dry(fit):
    """Rain falls on coarse cells that were dry in all training fields; draws are of its size."""
    training, (coarse, fine) = (
        rain(6 * np.maximum(w + np.minimum(0.8 * (front - COLUMN), 1), 0) ** 2)
        for w, front in [(weather(24, 0), 6), (weather(8, 1), 14)]
    )
    draws = drawn(fit, training, coarse)
    within(draws, 0, 3 * fine.max().item())
    skilful(draws, coarse, fine)


def test_rain_in_a_much_wetter_season(fit):
    """A model of the dry season, with drizzle inland, is given the monsoon; draws have its size."""
    dry = 5 * np.exp(0.6 * weather(24, 8) + np.minimum(4 - COLUMN, 0))
    coarse, fine = rain(30 * np.exp(0.6 * weather(8, 9)))
    draws = drawn(fit, rain(dry.where(dry > 1e-4, 0)), coarse)
    within(draws, 0, 3 * fine.max().item())
    skilful(draws, coarse, fine)


def test_discharge_of_a_river_among_streams(fit):
    """Small streams flood beside a large river; the river and the streams each keep their size."""
    river = COLUMN == 7
    size = np.where(river, 20 + 2.5 * ROW, np.random.default_rng(7).lognormal(-2, 1, river.shape))

    def discharge(w):
        steady, floods = np.exp(0.3 * w), np.maximum(w - 1.5, 0) ** 2
        fine = steady.where(river, 0.01 * steady + floods) * size
        return quantity(fine, "dis", "water_volume_transport_in_river_channel", "m3 s-1")

    training, (coarse, fine) = discharge(weather(24, 0) - 0.5), discharge(weather(12, 1) + 0.5)
    draws = drawn(fit, training, coarse)
    within(abs(draws), 0, 3 * fine.max().item())
    climate = np.broadcast_to(training[1], (len(fine), *training[1].shape))
    assert crps(fine, draws) <= crps(fine.values, climate)
    away = abs(COLUMN[0] - 7) > 1
    within(abs(draws[..., away]), 0, 5 * fine[..., away].max().item())
