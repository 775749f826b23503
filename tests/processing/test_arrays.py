"""Anyone's array of linear signal, and echograms under ordinary xarray use."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

import fishlidar
from fishlidar import FishlidarError, InputError, Quality, process_waveforms, waveforms_from_array
from fishlidar.calibration import to_current
from fishlidar.processing import estimate_attenuation, range_gate
from tests.cases.figures import FIGURES, figure
from tests.synthetic import found, school, water

ALPHA = 0.15


def records(pulses=300, samples=600, surface=200, interval_s=1.25e-9, background=0.01):
    """A lidar at nadir with an 8 ns pulse, and a school 5 to 8 m down in pulses 150 to 161."""
    depth = (np.arange(samples + 100) - 100 - surface) * interval_s * 299792458 / 2.66
    fish = np.zeros((pulses, 1))
    fish[150:162] = 1
    light = (
        (depth > 0) * (1 + fish * ((depth > 5) & (depth < 8))) * np.exp(-2 * ALPHA * depth.clip(0))
    )
    light = gaussian_filter1d(light / (1 + depth / 399) ** 2, 8e-9 / 2.355 / interval_s)[:, 100:]
    return light + background + np.random.default_rng(0).normal(0, 1e-3, light.shape)


def processed(signal, interval_s=1.25e-9, **options):
    options = {"pulse_width_ns": 8, "tilt_deg": 0, "spacing_m": 2.5} | options
    return process_waveforms(waveforms_from_array(signal, sample_interval_s=interval_s, **options))


def assert_right(result):
    assert result["alpha"].median() == pytest.approx(ALPHA, rel=0.03)
    [one] = found(result).itertuples()
    assert (one.first_pulse, one.last_pulse) == (150, 161)
    assert (one.top, one.bottom, one.length) == pytest.approx((5, 8, 30), abs=0.5)


@pytest.mark.parametrize("interval_s", [0.2e-9, 1.25e-9, 4e-9])
def test_any_sample_rate(interval_s):
    samples = round(750e-9 / interval_s)
    assert_right(processed(records(300, samples, samples // 3, interval_s), interval_s))


@pytest.mark.parametrize(
    "stored",
    [
        lambda x: 1e-12 * x,
        lambda x: (1e9 * x - 3e8).astype(">f4"),
        lambda x: (1e4 * x).round().astype("i2"),
        lambda x: (1e8 * x).round().astype("u8"),
        lambda x: x.tolist(),
        lambda x: xr.DataArray(x[:, None]),
    ],
)
def test_any_unit_and_type(stored):
    assert_right(processed(stored(records())))


def test_missing_samples_and_pulses():
    signal = np.where(np.random.default_rng(1).random((300, 600)) < 0.01, np.nan, records())
    signal[:, 560:] = signal[:, :20] = signal[40] = np.nan
    for given_signal in (signal, np.ma.masked_invalid(signal)):
        result = processed(given_signal)
        assert_right(result)
        assert np.flatnonzero(result["quality"] & Quality.BLANK).tolist() == [40]


def test_a_record_with_hardly_any_air():
    assert_right(processed(records(samples=400, surface=9)))


def test_without_air_the_background_comes_from_the_dark_end_or_is_flagged():
    long = processed(records(samples=500, surface=0), surface_sample=0)
    short = processed(records(samples=100, surface=0, background=0), surface_sample=np.zeros(300))
    assert_right(long)
    assert_right(short)
    assert not (long["quality"] & Quality.NO_BACKGROUND).any()
    assert (short["quality"] & Quality.NO_BACKGROUND).all()
    assert (short["quality"] & Quality.PENETRATION_LOWER_BOUND).all()


def test_clipping_is_flagged():
    result = processed(records().clip(None, 0.5), full_scale=0.5)
    assert (result["quality"] & Quality.SATURATED).all()
    assert result["alpha"].median() == pytest.approx(ALPHA, rel=0.03)


def test_currents_give_what_their_codes_give():
    coded = water(400, school(200, 12, 5, 9, 1), shot=0.05)
    linear = waveforms_from_array(
        to_current(coded)["current"],
        sample_interval_s=1e-9,
        profile="floe-2011",
        **{name: coded[name] for name in ("time", "latitude", "longitude")},
    )
    one, other = process_waveforms(linear), process_waveforms(coded)
    for name in ("alpha", "distance", "detection_top", "detection_echo", "detection_longitude"):
        np.testing.assert_allclose(one[name], other[name], 1e-3)
    assert linear.attrs["assumptions"] == ""


def test_what_was_assumed_is_stated():
    waveforms = waveforms_from_array(records(5), sample_interval_s=1e-9, tilt_deg=3)
    assert (
        "10 ns" in waveforms.attrs["assumptions"] and "nadir" not in waveforms.attrs["assumptions"]
    )


def test_the_crossed_channel_is_searched():
    signal = np.stack([records()[::-1], records()], axis=1)
    assert_right(processed(signal, channels=["copol", "crosspol"]))


@pytest.mark.parametrize(
    ("signal", "options", "cause"),
    [
        (np.zeros(100), {}, r"shape \(100,\)"),
        (np.zeros((5, 600, 2)), {}, "pulse, channel, sample"),
        (np.zeros((5, 100), complex), {}, "real numbers"),
        ([[1, 2, 3, 4], [1]], {}, "differ in length"),
        (np.zeros((5, 100)), {"sample_interval_s": 1.25}, "sample_interval_s is 1.25"),
        (np.zeros((5, 100)), {"spacing_m": [1, 2]}, "one for each pulse"),
        (np.zeros((5, 100)), {"time": np.arange(5.0)}, "no date"),
        (np.zeros((5, 100)), {"latitude": 30}, "both latitude and longitude"),
        (np.zeros((5, 100)), {"latitude": -110, "longitude": 44}, "swapped"),
        (np.zeros((5, 100)), {"surface_sample": 100}, "surface_sample is 100"),
        (np.zeros((5, 100)), {"profile": "floe-2011"}, "say which"),
        (np.zeros((5, 100)), {"polarisations": ["crossed"]}, "'co', 'cross' or 'none'"),
    ],
)
def test_bad_arguments_are_named(signal, options, cause):
    with pytest.raises(FishlidarError, match=cause):
        waveforms_from_array(signal, **{"sample_interval_s": 1e-9} | options)


@settings(max_examples=40)
@given(st.integers(1, 70), st.integers(4, 120), st.integers(0, 99), st.floats(0.2, 40))
def test_no_array_crashes_the_pipeline(pulses, samples, seed, width_ns):
    random = np.random.default_rng(seed)
    signal = random.choice(
        [0, 1, -1, 50, np.nan, np.inf], (pulses, samples), p=[0.5, 0.3, 0.1, 0.06, 0.03, 0.01]
    )
    surface = [None, 0, samples - 1][seed % 3]
    result = processed(signal, pulse_width_ns=width_ns, surface_sample=surface)
    assert result.sizes["pulse"] == pulses


@pytest.mark.parametrize("name", FIGURES)
def test_real_records_of_other_days_and_lidars_have_a_surface(figures, name):
    quality = process_waveforms(figure(figures, name))["quality"].values
    assert (quality & (Quality.NO_SURFACE | Quality.LAND | Quality.CLOUD) == 0).mean() > 0.97


@pytest.fixture(scope="module")
def echogram():
    return range_gate(water(400, school(0, 10, 5, 9, 1), school(390, 10, 5, 9, 1), shot=0.05))


@pytest.mark.parametrize("later", [np.timedelta64(10, "m"), np.timedelta64("NaT")])
def test_joined_echograms_keep_their_schools_apart(echogram, later):
    one = echogram.assign_coords(time=echogram["time"] + 0 * later)
    joined = xr.concat([one, one.assign_coords(time=one["time"] + later)], "pulse")
    assert found(fishlidar.detect(joined))["first_pulse"].tolist() == [0, 390, 400, 790]


@pytest.mark.parametrize(
    "chosen",
    [
        lambda one: one.sel(depth=slice(0, 20)),
        lambda one: one.sel(depth=slice(2, 20)),
        lambda one: one.sel(channel="cross"),
        lambda one: one.sel(channel=["cross", "co"]),
        lambda one: one.transpose("depth", ...),
        lambda one: one.drop_vars(["given_spacing", "missed_before", "resolution"]),
    ],
)
def test_a_selection_gives_the_same_schools_and_alpha(echogram, chosen):
    table = found(fishlidar.detect(chosen(echogram)))
    assert table["first_pulse"].tolist() == [0, 390]
    assert table["top"].values == pytest.approx(5, abs=0.3)
    assert estimate_attenuation(chosen(echogram))["alpha"].median() == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        (lambda one: one.sel(depth=5.25), "8 or more even gates"),
        (lambda one: one.isel(depth=slice(0, None, 2)), "thinned out"),
        (lambda one: one.isel(pulse=3), "no pulses"),
        (lambda one: one[["signal"]], "lacks quality"),
        (lambda one: one.drop_attrs(), "its attributes"),
    ],
)
def test_a_selection_that_cannot_be_used_is_refused_in_words(echogram, chosen, cause):
    with pytest.raises(InputError, match=cause):
        fishlidar.detect(chosen(echogram))


@pytest.mark.parametrize("wrong_s", [3600, -3600])
def test_one_wrong_time_stamp_splits_no_school(wrong_s):
    waveforms = water(400, school(190, 20, 5, 9, 1), shot=0.05)
    wrong = np.where(np.arange(400) == 200, wrong_s, 0).astype("m8[s]")
    waveforms = waveforms.assign_coords(time=waveforms["time"] + wrong)
    stream = fishlidar.Stream()
    pieces = [
        *stream.feed(waveforms.isel(pulse=slice(201))),
        *stream.feed(waveforms.isel(pulse=slice(201, None))),
    ]
    tables = [found(piece) for piece in (*pieces, *stream.finish())]
    assert [
        row for one in tables for row in one[["first_pulse", "last_pulse"]].values.tolist()
    ] == [[190, 209]]


def test_a_linear_signal_is_not_said_to_be_in_amperes():
    units = {name: one.attrs.get("units") for name, one in processed(records()).items()}
    assert (units["signal"], units["detection_echo"], units["alpha"]) == ("1", "1 m2", "m-1")


@pytest.mark.parametrize("offset", [-0.9, 50])
def test_an_offset_does_not_change_which_echo_is_the_surface(offset):
    # A faint wisp, which is passed over; and in the second half a bright one, which is not.
    signal = records()
    signal[:, 90:112] += np.where(np.arange(300) < 150, 0.05, 0.5)[:, None]
    surfaces = [processed(signal + one)["surface_sample"].values for one in (0, offset)]
    assert surfaces[0][[50, 250]] == pytest.approx([200, 90], abs=3)
    np.testing.assert_allclose(*surfaces, atol=0.01)


def test_the_error_of_a_clipped_school_covers_what_is_lost():
    signal = records()
    signal[60:80, 212:245] *= 6
    whole, cut = (
        processed(signal.clip(None, most), full_scale=most).isel(detection=0) for most in (99, 1.1)
    )
    lost = np.log(whole["detection_echo"] / cut["detection_echo"])
    assert 0.5 < lost < 2 * cut["detection_echo_error"] and whole["detection_echo_error"] < 0.25


def test_unsteady_glint_does_not_end_the_light_at_the_surface():
    signal, glint = records(), np.exp(-0.5 * ((np.arange(600) - 200) / 2.7) ** 2)
    sparkling = signal + 20 * np.random.default_rng(0).lognormal(0, 1, (300, 1)) * glint
    # The glint's ringing ends it.
    assert processed(sparkling)["penetration_depth"].median() > 10


@pytest.mark.parametrize("seed", range(4))
def test_a_floor_whose_echo_is_spread_is_found(seed):
    depth_m, spread_m, height = np.random.default_rng(seed).uniform([6, 0.6, 5], [16, 1.2, 60])
    below = (np.arange(600) - 200) * 0.141 - depth_m
    echo = height * np.exp(-2 * ALPHA * depth_m - 0.5 * (below / spread_m) ** 2)
    signal = records() - (records(background=0).mean(axis=0) * (below > 0)) + echo
    assert processed(signal)["bottom_depth"].median() == pytest.approx(depth_m, abs=0.7)
