import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

import fishlidar
from fishlidar.core.variables import Kind, Quality
from fishlidar.display import _overview, _style, plot_echogram, save_quicklook
from tests.display.flights import TARGETS, make_flight, save

SNR_PANEL = np.s_[535:805, 84:1386]


def columns_with(picture, colour):
    pixels = np.asarray(Image.open(picture).convert("RGB"))[SNR_PANEL] / 255
    return np.flatnonzero((abs(pixels - to_rgb(colour)).max(axis=2) < 0.04).any(axis=0))


@pytest.fixture
def axes():
    return Figure((10, 4)).add_subplot()


@given(st.lists(st.floats(-9, 9) | st.just(np.nan), min_size=1, max_size=30), st.integers(1, 7))
def test_pooling_agrees_with_xarray(values, size):
    groups = xr.DataArray(values).coarsen(dim_0=size, boundary="pad")
    np.testing.assert_array_equal(_overview.pool_maximum(np.array(values), size), groups.max())
    np.testing.assert_allclose(
        _overview.pool_mean(np.array(values), size), groups.mean(), atol=1e-9
    )


def test_a_long_flight_is_pooled_slice_by_slice():
    snr = make_flight(20_001, gates=4)["preview_snr"]
    expected = snr.coarsen(pulse=70, boundary="pad").max()
    np.testing.assert_array_equal(_overview.read_pooled(snr, 70), expected)


def test_the_quicklook_needs_no_more_memory_for_a_longer_flight(tmp_path):
    peaks = []
    for pulses in (100, 26_000, 260_000):
        path = save(make_flight(pulses, [], gates=8), tmp_path / "flight.nc")
        tracemalloc.start()
        save_quicklook(path, tmp_path / "look.png")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_the_quicklook_draws_each_value_in_its_colour_at_its_depth(tmp_path):
    flight = make_flight(targets=[])
    flight["preview_snr"][:] = flight["depth"] / 3
    picture = np.asarray(Image.open(save_quicklook(flight, tmp_path / "look.png")))
    depth = (np.arange(282) + 0.5) * 30 / 282
    expected = colormaps["magma"]((depth // 0.5 + 0.5) * 0.5 / 30, bytes=True)[:, :3]
    np.testing.assert_allclose(picture[530:808, 300, :3], expected[2:-2].astype(int), atol=10)


def test_every_bright_pulse_of_a_long_flight_shows_in_the_quicklook(tmp_path):
    flight, bright = make_flight(50_000, []), np.arange(1001, 49_000, 997)
    flight["preview_snr"][bright, 20:23] = 30
    picture = save_quicklook(flight, tmp_path / "look.png")
    found = columns_with(picture, colormaps["magma"](1.0)[:3])
    found = found[np.diff(found, prepend=-9) > 1]
    np.testing.assert_allclose(found, bright / 50_000 * 1305, atol=2)


def test_the_quicklook_marks_detections_the_bottom_and_gaps(tmp_path):
    flight = make_flight(targets=[(Kind.SCHOOL, 100, 119, 4, 8, 3)], names=("a", "b"))
    picture = save_quicklook(save(flight, tmp_path / "flight.nc"), tmp_path / "look.png")
    for colour, pulses in (
        (_style.KIND_COLOURS[Kind.SCHOOL], (98, 122)),
        (_style.BOTTOM_COLOUR, (450, 600)),
        ("white", (300, 300)),
    ):
        found = columns_with(picture, colour) / 1305 * 600
        assert (found.min(), found.max()) == pytest.approx(pulses, abs=3)


def test_the_quicklook_shows_land_cloud_and_what_is_under_the_floor(tmp_path):
    flight = make_flight(targets=[])
    flight["quality"][50:100], flight["quality"][200:260] = Quality.LAND, Quality.CLOUD
    picture = save_quicklook(flight, tmp_path / "look.png")
    colours = [*_style.COVER_COLOURS.values(), _style.FLOOR_COLOUR]
    for colour, pulses in zip(colours, [(50, 100), (200, 260), (450, 600)], strict=True):
        found = columns_with(picture, colour) / 1305 * 600
        assert (found.min(), found.max()) == pytest.approx(pulses, abs=3)


def test_many_gaps_and_detections_leave_the_quicklook_legible(tmp_path):
    singles = [(Kind.SINGLE, n, n, 4, 8, 1) for n in range(300)]
    flight = make_flight(targets=[*singles, TARGETS[0]], names=[str(n) for n in range(60)])
    picture = save_quicklook(flight, tmp_path / "look.png")
    assert not columns_with(picture, "white").size
    assert not columns_with(picture, _style.KIND_COLOURS[Kind.SINGLE]).size
    assert columns_with(picture, _style.KIND_COLOURS[Kind.SCHOOL]).size


@pytest.mark.filterwarnings("error")
def test_a_flight_of_one_useless_pulse_has_a_quicklook(tmp_path):
    flight = make_flight(1, [])
    for name in ("preview_signal", "preview_snr", "alpha", "penetration_depth", "distance", "time"):
        flight[name] = flight[name].where(False)
    picture = save_quicklook(flight, tmp_path / "look.png")
    assert len(columns_with(picture, _style.NO_DATA_COLOUR)) > 1290


def test_a_floe_file_is_plotted_in_one_call_with_its_school_where_noaa_saw_it(floe, axes):
    waveforms = xr.open_dataset(floe / "FL11267194303.png")
    (image,) = plot_echogram(waveforms, pulses=slice(940, 1000), ax=axes).images
    left, _, deepest, top = image.get_extent()
    values = image.get_array().filled(np.nan)
    excess = values[:30] - np.nanmedian(values[:30], axis=1, keepdims=True)
    row, column = np.unravel_index(np.nanargmax(excess), excess.shape)
    assert 962 <= left + column + 0.5 <= 969
    assert 1 < top + (row + 0.5) * (deepest - top) / len(values) < 7
    assert (axes.get_title("left"), axes.get_ylabel()) == ("cross channel", "Depth (m)")
    assert axes.yaxis_inverted()


def test_detections_are_plotted_with_the_outlines_in_view(axes):
    flight = make_flight()
    plot_echogram(flight, quantity="snr", pulses=slice(50, 250), ax=axes)
    np.testing.assert_array_equal(axes.images[0].get_array(), flight["preview_snr"][50:250].T)
    assert set(axes.get_legend_handles_labels()[1]) == {"school (1)", "single (1)"}


def test_any_channel_of_a_stored_echogram_is_plotted(floe, axes):
    waveforms = fishlidar.open_waveforms(floe / "FL11267194303.png").isel(pulse=slice(300))
    flight = fishlidar.process_waveforms(waveforms)
    (image,) = plot_echogram(flight, channel="co", ax=axes).images
    np.testing.assert_allclose(10 ** image.get_array()[4], flight["signal"][:, 0, 4], rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": "co"}, "channel 'cross' only; process with --echogram"),
        ({"quantity": "Sv"}, "'signal' or 'snr'"),
        ({"pulses": slice(700, 800)}, "of the 600 pulses"),
    ],
)
def test_what_cannot_be_plotted_is_refused(options, message):
    with pytest.raises(fishlidar.InputError, match=message):
        plot_echogram(make_flight(), **options)
