"""Values in other units than they claim are noticed, and weather and biases are not."""

import numpy as np
import pytest

from skmsbtm._adjustment.adjustment import Climate
from skmsbtm._adjustment.distribution import Record
from skmsbtm._data.magnitudes import check_magnitude, check_run
from skmsbtm._gaussian.support import Support
from tests.samples import fit, measured, notices, rain_pair

RNG, SHAPE = np.random.default_rng(0), (365, 9)
TIMES = 2001 + (np.arange(365) + 0.5) / 365
RECORDS = {
    "mm/day": RNG.gamma(0.3, 8, SHAPE),
    "%": 100 * RNG.beta(7, 3, SHAPE),
    "Pa": RNG.normal(85_000, 9000, SHAPE),
    "m": RNG.normal(5500, 100, SHAPE),
    "m s-1": RNG.normal(1, 5, SHAPE),
    "degC": RNG.normal(20, 4, SHAPE),
}
RAIN = RECORDS["mm/day"]


def said(units, new, old=None, adapting=False):
    old = RECORDS[units] if old is None else old
    support = Support.of("nonnegative") if units in ("mm/day", "%") else Support()
    climate, usual = Climate.of(Record(old, TIMES), support, rain=False), [old.mean(), old.std()]
    with notices() as texts:
        if adapting:
            check_run(Record(new, TIMES[: len(new)]), usual, climate, units, "x")
        else:
            check_magnitude(new, usual, units, "'x'", True, climate, TIMES[: len(new)])
    return " ".join(texts)


@pytest.mark.parametrize("adapting", [False, True])
@pytest.mark.parametrize(
    ("units", "factor", "days"),
    [
        ("mm/day", 1e-3, 24),
        ("mm/day", 1e3, 24),
        ("mm/day", 1 / 86_400, 365),
        ("mm/day", 30, 365),
        ("%", 0.01, 30),
        ("Pa", 0.01, 1),
        ("m", 9.81, 1),
        ("m", 1 / 9.81, 1),
    ],
)
def test_a_wrong_size_is_noticed(units, factor, days, adapting):
    text = said(units, factor * RECORDS[units][:days], adapting=adapting)
    assert f"times too {'large' if factor > 1 else 'small'}" in text


@pytest.mark.parametrize("adapting", [False, True])
@pytest.mark.parametrize(
    ("units", "new"),
    [
        ("mm/day", 1e-4 * RAIN[:7]),
        ("mm/day", 0 * RAIN[:60]),
        ("mm/day", 80 + RAIN[:1]),
        ("mm/day", RAIN / 5),
        ("mm/day", RAIN * 5),
        ("%", RECORDS["%"][:1] / 8),
        ("Pa", RECORDS["Pa"] + 12_000),
        ("m s-1", RECORDS["m s-1"] - 4),
        ("degC", RECORDS["degC"] - 12),
        ("degC", np.full((1, 9), 0.3)),
    ],
)
def test_weather_and_bias_pass(units, new, adapting):
    assert not said(units, new, adapting=adapting)


@pytest.mark.parametrize("adapting", [False, True])
def test_a_dry_season_passes(adapting):
    monsoon = RAIN * np.where(TIMES < 2001.4, 1e-3, 1)[:, None]
    assert not said("mm/day", monsoon[:90], monsoon, adapting)
    assert said("mm/day", monsoon / 1000, monsoon, adapting)


def test_a_run_in_kelvin_that_claims_degrees():
    assert "averages 293" in said("degC", RECORDS["degC"] + 273.15, adapting=True)


@pytest.mark.filterwarnings("ignore:The historical run shares")
def test_adapt_and_predict_tell_of_rain_in_metres():
    coarse, fine = rain_pair()
    model, flux = fit(coarse, fine), measured(coarse / 86_400, "kg m-2 s-1", "pr")
    with pytest.warns(UserWarning, match="'pr' is about 1,000 times too small"):
        model.adapt(flux.copy(data=flux / 1000))
    with pytest.warns(UserWarning, match="1,000 times too small"):
        model.adapt(flux).predict(flux.copy(data=flux / 1000))
