"""Station tables, however they are laid out and divided, give the values of their twin."""

import pandas as pd
import pytest

from skmsbtm._io.reading import Files
from skmsbtm._io.table import text
from skmsbtm._io.writing import Storage, write
from skmsbtm._utils import memory
from tests.samples import pair, refused, same, stations

CLEAN = stations(pair(5)[1]).round(3)
LONG = CLEAN.to_dataframe().reset_index()[["time", "station", "lat", "lon", "tas"]]
KELVIN = {"tas": "K"}


@pytest.fixture
def read(tmp_path):
    def read(tables, given=KELVIN, **options):
        tables = tables if isinstance(tables, dict) else {"a.csv": tables}
        for name, table in tables.items():
            if isinstance(table, str):
                (tmp_path / name).write_text(table, "utf-8")
            else:
                table.to_csv(tmp_path / name, index=False, **options)
        return Files([tmp_path / name for name in tables], given).several()

    return read


def is_clean(found):
    assert list(found) == ["tas"]
    same(found["tas"], CLEAN, 1e-9)
    assert found["tas"].units == "K"
    for key in CLEAN.coords:
        assert (found["tas"][key].values == CLEAN[key].values).all()


def wide(array):
    rows = ["lat", "lon", *array.time.dt.strftime("%F").values]
    table = pd.DataFrame([array.lat.values, array.lon.values, *array.values], rows)
    return table.set_axis(array.station.values, axis=1).reset_index(names="time")


def by_headings(form):
    table = pd.DataFrame(CLEAN.values.T, columns=CLEAN.time.dt.strftime(form).values)
    return pd.concat([LIST, table], axis=1)


def in_parts(table):
    time = pd.to_datetime(table.time, format="ISO8601", errors="coerce")
    parts = {key: getattr(time.dt, key).astype("Int64").astype(object) for key in PARTS}
    parts["year"] = parts["year"].where(time.notna(), table.time)
    return pd.concat([pd.DataFrame(parts), table.drop(columns="time")], axis=1)


PARTS = "year", "month", "day"
LIST, READINGS = LONG[["station", "lat", "lon"]][:6], LONG.drop(columns=["lat", "lon"])
FORMS = {
    "dates as headings": by_headings("%F"),
    "headings from R": by_headings("X%Y.%m.%d").iloc[:, ::-1],
    "headings in words": by_headings("%d %b %Y"),
    "wide with the date in parts": in_parts(wide(CLEAN)),
    "list last": {"a.csv": READINGS, "b.csv": LIST[::-1]},
    "list first": {"a.csv": LIST.assign(station=LIST.station.str.upper()), "b.csv": READINGS},
    "two lists": {"a.csv": LIST[:4], "b.csv": READINGS, "c.csv": LIST[3:]},
    "list by name": {
        "a.csv": READINGS,
        "b.csv": LIST.rename(columns={"station": "name"}).assign(id=range(6)).iloc[:, ::-1],
    },
    "list and wide": {"a.csv": wide(CLEAN)[2:], "b.csv": LIST},
    "list and headings": {"a.csv": by_headings("%F").drop(columns=["lat", "lon"]), "b.csv": LIST},
    "date in parts": LONG.assign(year=2001, month=1, day=LONG.time.dt.day).drop(columns="time"),
    "date and clock": LONG.rename(columns={"time": "date"}).assign(time="00:00"),
    "date and hour": LONG.assign(hour=0),
    "date and its parts": LONG.assign(year=2001, month=1),
    "digits": LONG.assign(time=LONG.time.dt.strftime("%Y%m%d%H")),
    "short zone": LONG.assign(time=LONG.time.dt.strftime("%F 00:00:00+10")),
    "day's end": LONG.assign(time=LONG.time.dt.strftime("%F 24:00")),
    "own hours": LONG.assign(
        time=LONG.time.dt.strftime("%FT0") + (LONG.index % 6).astype(str) + ":00+10:00"
    ),
    "one with seconds": LONG.assign(
        time=LONG.time.dt.strftime("%FT00:00+01:00").mask(
            LONG.index == 0, "2001-01-01T00:00:00+01:00"
        )
    ),
    "value": LONG.rename(columns={"tas": "value"}),
    "positions": LONG.rename(columns={"lat": "station_lat", "lon": "lng"}),
    "dates last": wide(CLEAN)[[*CLEAN.station.values, "time"]],
    "gzip": {"a.csv.gz": LONG},
    "per station": {f"{name}.csv": rows for name, rows in LONG.groupby("station")},
    "in any parts": {"a.csv": LONG[:8], "b.csv": LONG[7:20], "c.csv": wide(CLEAN[3:])},
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    is_clean(read(FORMS[form]))


def test_months_or_days_as_headings(read):
    months = "station,lat,lon,year,Jan,February,Annual\nA,1,2,2001,3,4,7\nA,1,2,2002,5,,5\n"
    tas = read(months)["tas"].dropna("time")
    assert tas.time.dt.strftime("%Y-%m").values.tolist() == ["2001-01", "2001-02", "2002-01"]
    assert tas.values.ravel().tolist() == [3, 4, 5]
    days = "station,lat,lon,year,month,D28,D29\nA,1,2,2001,2,3,-99\nA,1,2,2001,3,4,5\n"
    tas = read(days)["tas"]
    assert tas.time.dt.strftime("%m-%d").values.tolist() == ["02-28", "03-28", "03-29"]
    assert tas.values.ravel().tolist() == [3, 4, 5]


def test_a_list_gives_heights_to_identifiers_that_lost_their_zeros(read):
    listed = "id,name,lat,lon,elevation (ft)\n7,A,1,2,30\n8,B,,,\n70,C,3,4,50\n"
    readings = "time,station,tas\n2001-01-01,070,1\n2001-01-01,007,2\n"
    tas = read({"a.csv": listed, "b.csv": readings})["tas"]
    assert tas.station.values.tolist() == ["070", "007"]
    same([tas.lat, tas.elevation], [[3, 1], [50, 30]], 0)
    assert tas.elevation.units == "ft"


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"a.csv": READINGS, "b.csv": LIST[1:]},
            r"no positions for '\w+', which are not in .*b.csv",
        ),
        ({"a.csv": READINGS, "b.csv": LIST, "c.csv": LIST.assign(lat=0)}, "several positions"),
        (LIST, "lists stations, but has no column 'time'"),
        (READINGS, "no list of stations"),
        (by_headings("%d/%m/%Y"), "day or its month first"),
        (by_headings("%d-%b"), "is not a date"),
        (LONG.assign(lat="40:75:00"), "line 2: '40:75:00' is no latitude"),
        (LONG.assign(lat="10°E"), "is no latitude"),
        (LONG.assign(lon="-10°W"), "is no longitude"),
        (LONG.assign(lon="10.5-"), "is no longitude"),
        (LONG.assign(time=[None, *LONG.time[1:]]), "line 2: '' is not a date"),
        (LONG.assign(tas=["T", *LONG.tas[1:]]), "'T' is not a plain number"),
    ],
)
def test_what_cannot_be_placed_or_dated_is_explained(read, tables, cause):
    refused(lambda: read(tables), cause)


@pytest.mark.parametrize(
    "columns",
    [
        {"lat": "-0:30:36", "lon": "-003:15:00"},
        {"lat": "0°30'36\"S", "lon": "3° 15′ W"},
        {"lat": "S 0 30.6", "lon": "W3.25"},
        {"lat": "0d30m36s S", "lon": "-3d15m00s"},
        {"lat": "003036S", "lon": "00315W"},
        {"lat (°S)": 0.51, "lon (degrees west)": 3.25},
        {"lat": 0.51, "N/S": "S", "lon": 3.25, "lon_dir": "W"},
        {"lat_deg": "-0", "lat_min": 30, "lat_sec": 36, "lon_deg": -3, "lon_min": 15},
    ],
)
def test_positions_in_other_forms(read, columns):
    tas = read(READINGS[::6].assign(**columns))["tas"]
    same([tas.lat.item(), tas.lon.item()], [-0.51, -3.25], 1e-12)


def test_a_trace_is_no_rain_and_no_gap(read):
    table = LONG[::6].drop(columns="tas").assign(pr=["T", "tr", "<0.1", "M", "1.5"])
    same(read(table, {"pr": "mm"})["pr"].values.ravel(), [0, 0, 0, float("nan"), 1.5], 0)


def test_a_code_is_refused_before_its_units_are_converted(read):
    first = LONG[:12].rename(columns={"tas": "tas (K)"})
    second = LONG[12:].drop(columns="tas").assign(**{"tas (degF)": [999.9] + [50] * 17})
    refused(lambda: read({"a.csv": first, "b.csv": second}, {}), r"b\.csv holds 999\.9")


def test_a_row_of_units_and_three_decimals_after_a_comma(read):
    is_clean(read(LONG.to_csv(index=False).replace("tas", "tas\nUTC,,degrees,degrees,K"), {}))
    is_clean(read(LONG, sep=";", decimal=",", float_format="%.3f"))


@pytest.mark.parametrize("given", [KELVIN, {}], ids=["named", "by heading"])
def test_other_columns_are_no_variables(read, given):
    table = LONG.assign(X=LONG.index + 1, wmo=10_000 + LONG.index % 6, address="12 Main St")
    table = table.assign(tas_attributes=",,7,0700", qflag=LONG.index % 4)
    with pytest.warns(UserWarning, match="X, wmo, address, tas_attributes, qflag are left out"):
        is_clean(read(table.rename(columns={"tas": "tas (K)"}), given))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["200101", "200102"], ["2001-01", "2001-02"]),
        (["2001-01-01 23:00", "2001-01-01 24:00"], ["2001-01-01T23", "2001-01-02T00"]),
        (["2001-01-02T01:00+10", "2001-01-02T02:00+10"], ["2001-01-01T15", "2001-01-01T16"]),
    ],
)
def test_months_and_hours(read, written, meant):
    assert (read(LONG[:12:6].assign(time=written))["tas"].time == pd.to_datetime(meant)).all()


@pytest.mark.parametrize("long", [True, False], ids=["long", "wide"])
def test_a_table_for_each_variable(read, long):
    tables = {
        f"{name}_2001.csv": LONG.assign(tas=LONG.tas + i).rename(columns={"tas": name})
        if long
        else wide(CLEAN + i)
        for i, name in enumerate(["tas", "tasmax"])
    }
    found = read(tables, {"tasmax": "K", "tas": "K"})
    same(found.pop("tasmax"), CLEAN + 1, 1e-9)
    is_clean(found)


def test_tables_in_other_units_are_converted(read):
    celsius = LONG.assign(tas=LONG.tas - 273.15).rename(columns={"tas": "tas (degC)"})
    tables = {"a.csv": LONG[:12].rename(columns={"tas": "tas (K)"}), "b.csv": celsius[12:]}
    with pytest.warns(UserWarning, match="converted from degC to K"):
        is_clean(read(tables, {}))


@pytest.mark.parametrize("change", [-1, 1])
def test_tables_that_disagree_are_refused(read, change):
    refused(lambda: read({"a.csv": LONG, "b.csv": wide(CLEAN + change)}), r"two values.*b\.csv")


def test_a_cut_number_is_told_of(read):
    whole = LONG.to_csv(index=False, float_format="%.3f").rstrip()
    is_clean(read(whole))
    with pytest.warns(UserWarning, match="may be truncated"):
        read(whole[:-5])


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz"])
def test_a_table_too_large_is_refused_before_it_is_parsed(read, monkeypatch, name):
    monkeypatch.setattr(text, "_decode", None)
    monkeypatch.setattr(memory, "memory_limit", lambda: 30 * len(LONG.to_csv(index=False)))
    with pytest.raises(MemoryError, match="The table"):
        read({name: LONG})


def test_the_output_is_what_its_name_says(tmp_path):
    write(path := tmp_path / "out.tsv", [CLEAN], [(..., [CLEAN.values])], Storage(".tsv"))
    assert len(pd.read_csv(path, sep="\t").columns) == 5
    is_clean(Files([path]).several())
    refused(lambda: write(tmp_path / "out.grib", [CLEAN], [], Storage(".grib")), "Cannot write")
