"""GRIB's messages give the fields of their NetCDF twin, or a message."""

import eccodes
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skmsbtm._cf.time.time_axes import END, START
from skmsbtm._io.reading import Files
from tests.samples import pair, rain_pair, refused, same

pytestmark = pytest.mark.filterwarnings("ignore:.*end of its time bounds")
TAS, RAIN, HOUR = pair(6)[0], rain_pair(6)[0], pd.Timedelta("1h")
DAYS = TAS.indexes["time"]


def message(field, made=None, edition=2, **more):
    made = pd.Timestamp(field.time.item()) if made is None else made
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    keys = {"dataDate": int(f"{made:%Y%m%d}"), "dataTime": 100 * made.hour, "shortName": "2t"}
    keys |= {"Ni": 4, "Nj": 4, "bitsPerValue": 24}
    keys["jScansPositively"] = int(field.lat[1] > field.lat[0])
    for axis, values, letter in ("latitude", field.lat, "j"), ("longitude", field.lon, "i"):
        keys[f"{axis}OfFirstGridPointInDegrees"] = values.item(0)
        keys[f"{axis}OfLastGridPointInDegrees"] = values.item(3)
        keys[f"{letter}DirectionIncrementInDegrees"] = 0.5
    for key, value in (keys | more).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, field.values.ravel())
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def total(field, made, start, end, **more):
    return message(
        field, made, 1, shortName="tp", stepType="accum", stepRange=f"{start}-{end}", **more
    )


@pytest.fixture
def read(tmp_path):
    def read(*files, name=None):
        paths = [tmp_path / f"{i}.grb" for i in range(len(files))]
        for path, messages in zip(paths, files, strict=True):
            path.write_bytes(b"".join(messages))
        return Files(paths).one(name)

    return read


@pytest.mark.parametrize("edition", [1, 2])
def test_a_mean_has_the_date_and_bounds_of_its_interval(read, edition):
    found = read([message(own, None, edition, stepType="avg", stepRange="0-24") for own in TAS])
    same(found, TAS)
    assert (found.time.dt.floor("D") == DAYS).all()
    assert (found[START] == DAYS).all()
    assert (found[END] == DAYS + 24 * HOUR).all()


@pytest.mark.parametrize("split", [False, True], ids=["one file", "a file per step"])
def test_running_totals_give_each_step_its_amount(read, split):
    sums = RAIN.cumsum("time")
    steps = [total(own, DAYS[0], 0, 24 * i, bitsPerValue=16) for i, own in enumerate(sums, 1)]
    with pytest.warns(UserWarning, match="each step's amount"):
        found = read(*([own] for own in steps)) if split else read(steps)
    same(found, RAIN)
    assert (found.time.dt.floor("D") == DAYS).all()
    assert ((found.values == 0) == (RAIN.values == 0)).all()


def test_hourly_totals_from_two_runs_a_day_have_no_blanks(read):
    def hourly(hour):
        step = (hour - 7) % 12 + 1
        return total(RAIN[0] + hour, DAYS[0] + (hour - step) * HOUR, step - 1, step)

    found = read(map(hourly, range(24)), map(hourly, range(24, 48)))
    same(found, [RAIN[0] + hour for hour in range(48)])
    assert (found[END] == pd.date_range(DAYS[0], periods=48, freq="h")).all()


def test_scanning_order_padding_and_exact_repeats_do_not_matter(read):
    messages = [
        message(TAS[0]) + bytes(100),
        message(TAS[1, ::-1]),
        message(TAS[2].T, jPointsAreConsecutive=1),
        *map(message, TAS[2:]),
    ]
    found = read(messages)
    same(found, TAS)
    same(found[[4, 1], 2, [0, 3]], TAS[[4, 1], 2, [0, 3]])


def test_members_and_levels_keep_their_fields(read):
    keys = {"productDefinitionTemplateNumber": 1, "typeOfLevel": "isobaricInhPa"}
    found = read(
        message(own + number + level, **keys, number=number, level=level)
        for own in TAS[:2]
        for number in (0, 1)
        for level in (850, 500)
    )
    same(found.sel(number=1, isobaricInhPa=850), TAS[:2] + 851)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (lambda: [message(TAS[1].assign_coords(lat=TAS.lat + 5))], "grid changes at 2001-01-02"),
        (lambda: [message(TAS[0] + 5)], "second, different field for 2001-01-01"),
        (lambda: [message(TAS[1], DAYS[0] - 24 * HOUR, step=24)], "one lead time"),
        (lambda: [bytes(len(message(TAS[1])))], r"0\.grb.*damaged"),
        (lambda: [bytes(len(message(TAS[1]))), message(TAS[2])], r"0\.grb.*damaged"),
    ],
    ids=["grid", "repeat", "forecasts", "zeroed end", "zeroed middle"],
)
def test_unclear_messages_are_explained(read, more, cause):
    refused(lambda: read([message(TAS[0]), *more()]), cause)


def test_unclear_intervals_are_explained_if_their_variable_is_used(read):
    means = [message(TAS[0], stepType="avg", stepRange=f"0-{end}") for end in (24, 48)]
    refused(lambda: read(means), "overlap")
    uneven = [total(RAIN[0], DAYS[0], 0, 6), total(RAIN[0], DAYS[0], 6, 24), *map(message, TAS)]
    refused(lambda: read(uneven, name="tp"), "6 to 18 hours")
    np.testing.assert_allclose(read(uneven, name="t2m"), TAS, atol=0.01)


@pytest.mark.filterwarnings("ignore:.*each step's amount")
@pytest.mark.parametrize("runs", [True, False], ids=["running", "each step's own"])
@pytest.mark.parametrize("edition", [1, 2])
def test_totals_that_are_marked_as_instants(read, runs, edition):
    keys = [
        {"shortName": "tp", "timeRangeIndicator": 0},
        {"centre": 7, "typeOfFirstFixedSurface": 1, "parameterCategory": 1, "parameterNumber": 8},
    ][edition - 1]
    totals = enumerate([0 * RAIN[0], *(RAIN.cumsum("time") if runs else RAIN)])
    found = read([message(own, DAYS[0], edition, **keys, step=24 * i) for i, own in totals])
    same(found, RAIN)
    assert (found[START] == DAYS).all()


def test_a_seasonal_mean_is_for_its_verifying_month(read):
    keys = {"setLocalDefinition": 1, "localDefinitionNumber": 16, "stream": "msmm"}
    keys |= {"type": "fcmean", "timeRangeIndicator": 10}
    found = read(
        message(TAS[i], DAYS[0], 1, **keys, step=24 * days, verifyingMonth=200101 + i)
        for i, days in enumerate([31, 59])
    )
    assert_array_equal(found[START], pd.date_range("2001-01", periods=2, freq="MS"))
    assert_array_equal(found.time.dt.month, [1, 2])
