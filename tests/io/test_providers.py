"""Providers' files, written as their documents describe them, give the weather that they hold."""

import numpy as np
import pandas as pd
import pytest

from skmsbtm._io.places import open_places
from skmsbtm._io.reading import Files
from tests.samples import refused, same

NAN = np.nan


@pytest.fixture
def files(tmp_path):
    def files(*texts, suffix=".csv", **given):
        paths = [tmp_path / f"{i}{suffix}" for i in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, "utf-8")
        return Files(paths, given)

    return files


def holds(found, name, values, units):
    array = found.one(name)
    same(array.values.ravel(), values, 1e-9)
    assert array.units == units
    return array


GSOD = """\
"STATION","DATE","LATITUDE","LONGITUDE","ELEVATION","NAME","TEMP","TEMP_ATTRIBUTES","SLP",\
"SLP_ATTRIBUTES","STP","STP_ATTRIBUTES","GUST","MAX","MAX_ATTRIBUTES","PRCP","PRCP_ATTRIBUTES",\
"SNDP","FRSHTT"
"01234099999","2001-01-01","60.5","5.25","12.0","A, NO","  41.0","24"," 999.9","24","999.9","24",\
"999.9","  99.9","*"," 0.25","G","999.9","010000"
"01234099999","2001-01-02","60.5","5.25","12.0","A, NO","9999.9"," 0","9999.9"," 0","999.9"," 0",\
" 21.0","9999.9"," ","99.99"," ","999.9","000000"
"01234099999","2001-01-03","60.5","5.25","12.0","A, NO","  -4.0"," 8","1011.6"," 8","010.2"," 8",\
"999.9","  10.4"," "," 0.00","I","999.9","000000"
"""


def test_gsod(files):
    found = files(GSOD)
    assert found.names == ["TEMP", "SLP", "STP", "GUST", "MAX", "PRCP"]
    holds(found, "TEMP", [41, NAN, -4], "degF")
    holds(found, "MAX", [99.9, NAN, 10.4], "degF")
    holds(found, "SLP", [999.9, NAN, 1011.6], "hPa")
    holds(found, "STP", [999.9, NAN, 1010.2], "hPa")
    holds(found, "GUST", [NAN, 21, NAN], "knot")
    rain = holds(found, "PRCP", [0.25, NAN, 0], "inch")
    assert (rain.station.item(), rain.lat.item(), rain.elevation.item()) == (
        "01234099999",
        60.5,
        12,
    )


def test_some_columns_of_gsod_and_a_station_that_was_surveyed_again(files):
    head = "STATION,DATE,LATITUDE,LONGITUDE,PRCP\n1234099999,"
    found = files(f"{head}2001-12-31,60.5,5.25,99.99\n", f"{head}2002-01-01,60.501,5.25,0.1\n")
    holds(found, "PRCP", [NAN, 0.1], "inch")


def ghcn(rain, tmax, order="STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME"):
    table = pd.DataFrame({"DATE": pd.date_range("2001-01-01", periods=3)}).assign(
        STATION="USC00012345", NAME="A, AL US", LATITUDE=33.5, LONGITUDE=-86.5, ELEVATION=180
    )
    table = table[order.split(",")].assign(PRCP=rain, PRCP_ATTRIBUTES=["T,,7,0700", ",,7,", ",,7,"])
    table = table.assign(TMAX=tmax, TMAX_ATTRIBUTES=[",,7", ",I,7", "H,,S"], WT01=[1, None, None])
    return table.to_csv(index=False)


ONLINE = "STATION,NAME,LATITUDE,LONGITUDE,ELEVATION,DATE"
TENTHS = ghcn([0, 254, 999], [-5, 40, 21])


@pytest.mark.parametrize(
    ("text", "rain", "tmax", "units"),
    [
        (TENTHS, [0, 25.4, 99.9], [-0.5, NAN, 2.1], ("mm", "degC")),
        (ghcn([0, 3, 5], [250, 0, 311], ONLINE), [0, 0.3, 0.5], [25, NAN, 31.1], ("mm", "degC")),
        (ghcn([0, 2.5, 1], [6.1, 0, 5], ONLINE), [0, 2.5, 1], [6.1, NAN, 5], ("mm", "degC")),
        (ghcn([0, 0.25, 1], [43, 0, 41], ONLINE), [0, 0.25, 1], [43, NAN, 41], ("inch", "degF")),
    ],
    ids=["access", "tenths", "metric", "standard"],
)
def test_ghcn_daily(files, text, rain, tmax, units):
    found = files(text)
    assert found.names == ["PRCP", "TMAX"]
    holds(found, "PRCP", rain, units[0])
    holds(found, "TMAX", tmax, units[1])


@pytest.mark.parametrize(
    "text",
    [
        TENTHS.replace("_ATTRIBUTES", " Attributes"),
        TENTHS.replace("WT01", "WT01\n,,-,-,-,,-,,-,,-"),
        ghcn([0, 254, 999], [-5, 400, 210], "NAME,DATE,STATION,LONGITUDE,LATITUDE"),
    ],
    ids=["words", "row of no units", "order"],
)
def test_a_providers_file_that_was_saved_again(files, text):
    assert holds(files(text), "PRCP", [0, 25.4, 99.9], "mm").station.item() == "USC00012345"


def test_units_that_the_numbers_leave_open_are_asked_for(files):
    text = ghcn([0, 0.5, 1], [43, 0, 41], ONLINE)
    with pytest.warns(UserWarning, match="unknown units. Say --table"):
        files(text)
    holds(files(text, TMAX="degF"), None, [43, NAN, 41], "degF")


def test_the_flag_may_give_the_units_with_or_without_the_tenths(files):
    holds(files(TENTHS, prcp="mm/day"), None, [0, 25.4, 99.9], "mm/day")
    holds(files(TENTHS, TMAX="0.1 degC"), None, [-5, NAN, 21], "0.1 degC")
    with pytest.warns(UserWarning, match="in 0.1 degC, but --table says degF"):
        holds(files(TENTHS, TMAX="degF"), None, [-5, NAN, 21], "degF")


def test_ones_own_table_with_a_providers_identifiers_is_taken_as_written(files):
    text = "station,date,lat,lon,tmax\nUSC00012345,2001-01-01,33.5,-86.5,25\n"
    holds(files(text, tmax="degC"), None, [25], "degC")


def month(element, cells):
    return f"USC00012345200102{element}" + "".join([*cells, *["-9999   "] * 31][:31]) + "\n"


DLY = month("TMAX", ["  -55  7", "  400 X7", "  123H S"]) + month("PRCP", ["    0T 7", "  254  7"])
STATIONS = """\
USC00012344 -33.0000  151.0000 -999.9    ELSEWHERE                      GSN     94768
USC00012345  33.5000  -86.5000  180.0 AL A, B
"""


def test_ghcn_by_month(files, tmp_path):
    found = files(DLY, STATIONS, suffix=".dly")
    tmax = holds(found, "TMAX", [-5.5, NAN, 12.3] + [NAN] * 25, "degC")
    holds(found, "PRCP", [0, 25.4] + [NAN] * 26, "mm")
    assert (tmax.time == pd.date_range("2001-02-01", "2001-02-28")).all()
    assert (tmax.lat.item(), tmax.lon.item(), tmax.elevation.item()) == (33.5, -86.5, 180)
    assert open_places(tmp_path / "1.dly").lon.values.tolist() == [151, -86.5]
    refused(lambda: files(DLY[:-50], STATIONS), "line 2 is not a month")
    refused(lambda: files(DLY), "no positions for 'USC00012345'.*no list of stations")


@pytest.mark.parametrize("head", ["", "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"])
def test_ghcn_by_day(files, head):
    rows = "20010201,TMAX,-55,,,7,0700", "20010201,PRCP,3,,,7,", "20010202,TMAX,400,,X,7,"
    text = head + "".join(f"USC00012345,{row}\n" for row in rows)
    for saved in text, "Daily\r\n" + text.replace(",", ";").replace("\n", "\r\n"):
        holds(files(STATIONS, saved), "TMAX", [-5.5, NAN], "degC")


PREAMBLE = "Daily series, made up\n\nFILE FORMAT (MISSING VALUE CODE IS -9999):\n\n"
ECAD = f"""{PREAMBLE}01-06 STAID: Station identifier
30-34 Q_TX : (0='valid'; 1='suspect'; 9='missing')

STAID, SOUID,    DATE,   TX, Q_TX
    12,   100,20010101,  -15,    0
    12,   100,20010102,-9999,    9
    12,   101,20010103,  480,    1
    12,   101,20010104,   99,    0
"""
ECAD_STATIONS = f"""{PREAMBLE}STAID,STANAME      ,CN,      LAT,       LON,HGHT

   11,NORTH        ,SE,+56:52:00,+014:48:00,  166
   12,WEST         ,GB,+51:28:30,-000:27:00,   25
"""


def test_ecad(files, tmp_path):
    tx = holds(files(ECAD, ECAD_STATIONS, suffix=".txt"), None, [-1.5, NAN, NAN, 9.9], "degC")
    same([tx.lat.item(), tx.lon.item(), tx.hght.item()], [51.475, -0.45, 25], 1e-9)
    same(open_places(tmp_path / "1.txt").lon, [14.8, -0.45], 1e-9)


def test_a_series_of_ecad_that_is_not_blended(files):
    sources = "STAID, SOUID,SOUNAME,LAT,LON\n100,7,A,+1:00:00,+2:00:00\n7,100,B,+3:00:00,+4:00:00\n"
    found = files(" SOUID,    DATE,   RR, Q_RR\n   100,20010101,   31,    0\n", sources)
    assert holds(found, "RR", [3.1], "mm").lat.item() == 3


CPT = "xmlns:cpt=http://iri.columbia.edu/CPT/v10/\ncpt:nfields=1\n"
GAUGES = f"""{CPT}cpt:T\t2000-12/2001-02\t2001-12/2002-02
cpt:field=prcp, cpt:nrow=2, cpt:ncol=2, cpt:row=T, cpt:col=station, cpt:units=mm, cpt:missing=-1.
\tA\t007
cpt:X\t10.5\t-11
cpt:Y\t40\t41.25
cpt:elev\t100\t200
2000-12/2001-02\t  12.5  \t-1.00000
2001-12/2002-02\t0\t99.9
"""
GRID = f"""{CPT}cpt:field=t2m, cpt:T=2001-06/09, cpt:nrow=2, cpt:ncol=3, cpt:row=Y, cpt:col=X, \
cpt:units=Celsius_scale, cpt:missing=-999
\t10\t11\t12
41\t1\t2\t3
40\t4\t5\t-999.0
cpt:T=2002-06/09
10\t11\t12\t
41\t7\t8\t9
40\t10\t11\t12
"""


@pytest.mark.parametrize("delimiter", ["\t", "  ", ";", ","])
def test_cpt_stations(files, tmp_path, delimiter):
    found = files(GAUGES.replace("\t", delimiter), suffix=".cpt")
    rain = holds(found, "prcp", [12.5, NAN, 0, 99.9], "mm")
    assert rain.station.values.tolist() == ["A", "007"]
    same([rain.lat, rain.lon, rain.elevation], [[40, 41.25], [10.5, -11], [100, 200]], 0)
    places = open_places(tmp_path / "0.cpt")
    assert places.time_bnds[0].dt.strftime("%F").values.tolist() == ["2000-12-01", "2001-03-01"]


def test_cpt_grids(files):
    second = GRID.removeprefix(CPT).replace("t2m", "sst").replace("\t12\n41", "\t13\n41")
    found = files(GRID + second.replace("12\t\n", "13\n"))
    t2m = holds(found, "t2m", [1, 2, 3, 4, 5, NAN, 7, 8, 9, 10, 11, 12], "Celsius")
    assert t2m.sel(lat=40, lon=11).values.tolist() == [5, 11]
    assert t2m.time.dt.year.values.tolist() == [2001, 2002]
    assert found.one("sst").lon.values.tolist() == [10, 11, 13]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GAUGES.replace("nrow=2", "nrow=3"), "promises 3 rows.*truncated"),
        (GAUGES.replace("\t99.9", ""), "line 10 lacks the 2 values"),
        (GAUGES.replace("=station", "=index"), "needs cpt:row=T"),
        (GRID.replace("2002", "2001"), "several fields of 't2m' for one date"),
        (GRID.replace("41\t7", "42\t7"), "line 7 starts another grid"),
        (GRID.replace("cpt:nrow", "cpt:C=1, cpt:nrow"), "probabilities"),
    ],
    ids=lambda value: value[-12:],
)
def test_cpt_files_that_cannot_serve(files, text, cause):
    refused(lambda: files(text), cause)
