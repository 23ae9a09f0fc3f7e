"""Maps against known geography, and their colours."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from matplotlib.figure import Figure

from skmsbtm._report import outlines
from skmsbtm._report.colours import difference_scale, quantity_of, rainfall_scale, value_scale
from skmsbtm._report.drawing import cells_of
from skmsbtm._report.frame import Frame
from skmsbtm.plotting import plot_fields

EARTH = pyproj.Geod(ellps="WGS84")


def regular(lat, lon):
    return xr.DataArray(np.add.outer(lat, 0.0 * lon), {"lat": lat, "lon": lon})


def projected(crs, x, y):
    field = xr.DataArray(np.add.outer(y, x), {"y": y, "x": x})
    return field.assign_coords(crs=((), 0, crs.to_cf()))


def drawn(field):
    figure = plot_fields({"Field": field}, figure=Figure((6, 5)))
    figure.draw_without_rendering()
    return figure.axes[0]


ROTATED = pyproj.CRS.from_cf(
    {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
)
POLAR = np.linspace(-3e6, 3e6, 12)
# A field, its middle, a cape, and a place far out at sea or inland
DOMAINS = {
    "greenwich": (
        regular(np.arange(36, 45), np.r_[0:5, 350:360]),
        (-3, 40),
        (-8.99, 37.02),
        (-3, 39),
    ),
    "date line": (
        regular(np.arange(60, 72), np.r_[170:180, -180:-160]),
        (-175, 65.5),
        (-168.1, 65.6),
        (180, 67),  # The data cut Asia here.
    ),
    "rotated": (
        projected(ROTATED, np.linspace(-28, 18, 12), np.linspace(-23, 21, 12)),
        (10, 48),
        (-8.99, 37.02),
        (-17, 47),
    ),
    "arctic": (projected(pyproj.CRS(3413), POLAR, POLAR), (0, 88), (-33.4, 83.6), (0, 89)),
    "antarctic": (
        regular(np.arange(-90, -59, 5), np.arange(0, 360, 10)),
        (0, -88),
        (-57.3, -63.2),
        (0, -80),  # They cut Antarctica here.
    ),
}


@pytest.mark.parametrize(("field", "middle", "cape", "open_"), DOMAINS.values(), ids=DOMAINS)
def test_coasts_lie_right_and_distances_are_true(field, middle, cape, open_):
    ax, frame = drawn(field), Frame([cells_of("", field)[0]])

    def pixels(lon, lat):
        return ax.transData.transform(np.ravel(frame.project(np.array([lon]), np.array([lat]))))

    north, east = (
        np.linalg.norm(pixels(*EARTH.fwd(*middle, bearing, 50e3)[:2]) - pixels(*middle)) / 50
        for bearing in (0, 90)
    )
    assert north == pytest.approx(east, rel=0.03)
    coast = ax.transData.transform(ax.lines[-2].get_xydata())
    coast = np.vstack([coast, (coast[1:] + coast[:-1]) / 2])
    near, far = (np.nanmin(np.hypot(*(coast - pixels(*x)).T)) / north for x in (cape, open_))
    assert near < 30
    assert far > 60
    assert ax.bbox.contains(*pixels(*cape))
    assert np.nanmax(np.abs(np.diff(ax.lines[-2].get_xdata()))) < 5  # No line crosses the map.


def test_no_lines_on_a_plane_or_without_the_data(monkeypatch):
    plane = xr.DataArray(np.eye(9), {"y": np.arange(36, 45), "x": np.arange(-9, 0)})
    assert not drawn(plane).lines
    monkeypatch.setattr(outlines, "_folder", lambda: None)
    assert not any(line.get_xydata().size for line in drawn(DOMAINS["greenwich"][0]).lines)


def test_names_beat_identifiers_stay_text_and_do_not_overlap():
    names = [r"$\oops{$", "Évora"] + [f"Neighbour {i}" for i in range(8)]
    coords = {
        "id": ("station", np.arange(10), {"cf_role": "timeseries_id"}),
        "station_name": ("station", [name.encode() for name in names]),
        "lat": ("station", [38, 42, *np.linspace(40, 40.1, 8)]),
        "lon": ("station", [-8, 0, *np.linspace(-4, -4.1, 8)]),
    }
    texts = drawn(xr.DataArray(np.arange(10.0), coords, "station")).texts
    assert [text.get_text() for text in texts[:2]] == names[:2]
    boxes = [text.get_window_extent() for text in texts]
    assert 2 < len(boxes) < 10
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def colour(scale, value):
    style = scale.style()
    return style["cmap"](style["norm"](value))[:3]


def test_a_warming_has_no_blue_and_a_hue_tells_the_sign():
    warming = difference_scale([np.linspace(2, 4, 50)], "temperature")
    assert warming.levels[0] > 1
    assert (warming.colours[:, 0] > warming.colours[:, 2]).all()
    mixed = [np.linspace(-1, 3, 50)]
    for value in -0.9, -0.01, 0.01, 2.9:
        red, _, blue = colour(difference_scale(mixed, "temperature"), value)
        assert (red > blue) == (value > 0)
    for index, is_wetter in ("mean", True), ("CDD", False):
        red, green, _ = colour(difference_scale(mixed, "rain", index), 2.5)
        assert (green > red) == is_wetter


def test_rain_has_its_own_colours():
    rain = xr.DataArray(np.r_[-1e-9, np.zeros(9), 0.5, 3, 40], name="pr", attrs={"units": "mm"})
    assert quantity_of(rain) == "rain"
    assert quantity_of(rain.rename("t").assign_attrs(units="degF")) == "temperature"
    scale = rainfall_scale([rain.values])
    assert (scale.levels[0], scale.extend, colour(scale, 0)) == (0, "neither", (1, 1, 1))
    assert len({colour(scale, value) for value in (0, 1.5, 3, 40)}) == 4


@pytest.mark.parametrize("value", [0.0, 280.0, -2e-6, np.nan, np.inf])
def test_a_constant_field_has_a_scale(value):
    fields = [np.full(4, value)]
    for scale in (
        rainfall_scale(fields),
        value_scale(fields, "other"),
        difference_scale(fields, "rain"),
    ):
        assert (np.diff(scale.levels) > 0).all()
        assert np.isfinite(scale.colours).all()
