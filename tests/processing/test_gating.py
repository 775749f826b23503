import numpy as np
import pytest

import fishlidar
from fishlidar import Quality, Settings
from fishlidar.calibration import to_current
from fishlidar.processing import range_gate
from tests.synthetic import DEPTH_PER_SAMPLE, PATH_PER_SAMPLE, SURFACE_A, layer, water


def flagged(echogram, flag):
    return np.flatnonzero(echogram["quality"].values & flag).tolist()


def test_the_surface_is_found_to_a_fraction_of_a_sample():
    surface = 480 + np.linspace(0, 40, 200)
    error = range_gate(water(200, surface=surface))["surface_sample"].values - surface
    assert abs(error.mean()) < 1
    assert error.std() < 0.15


def test_gates_equal_a_plain_average_of_the_current():
    waveforms = water(40, shot=0.05, alpha=0.06)
    echogram, current = range_gate(waveforms), to_current(waveforms)["current"].values
    for pulse in (0, 17):
        surface = echogram["surface_sample"].values[pulse]
        air = int(surface - 18)
        excess = current[pulse, 1] - current[pulse, 1, max(air - 480, 0) : air].mean()
        fine = float(surface) + (np.arange(60 * 2000) + 0.5) * 0.5 / 2000 / DEPTH_PER_SAMPLE
        plain = excess[np.rint(fine).astype(int)].reshape(60, 2000).mean(axis=1)
        path = echogram["depth"].values[:60] * PATH_PER_SAMPLE / DEPTH_PER_SAMPLE
        plain *= (1 + path / (1.33 * 300 / np.cos(np.radians(15)))) ** 2
        assert echogram["signal"].values[pulse, 1, :60] == pytest.approx(plain, rel=2e-3, abs=1e-11)


@pytest.mark.parametrize("gate_m", [0.2, 0.5, 1.0])
def test_a_thin_layer_lies_at_its_vertical_depth(gate_m):
    settings = Settings(gating={"gate_m": gate_m})
    plain, layered = (
        range_gate(water(40, *features), settings)["signal"].sel(channel="cross").mean("pulse")
        for features in ((), (layer(25, 5, 0.2),))
    )
    excess = (layered - plain).sel(depth=slice(20, 30))
    assert (excess * excess["depth"]).sum() / excess.sum() == pytest.approx(25, abs=0.15)


def test_background_and_spreading_are_removed():
    echogram = range_gate(water(100, alpha=0.06))
    signal = echogram["signal"].mean("pulse").sel(depth=slice(3, 40))
    path = signal["depth"] * PATH_PER_SAMPLE / DEPTH_PER_SAMPLE
    assert (signal / (SURFACE_A * np.exp(-0.12 * path))).values == pytest.approx(1, abs=0.04)


def test_a_gain_ramp_and_a_step_leave_the_current_as_it_is():
    factor = np.interp(np.arange(300), [50, 150, 199.4, 199.6], [0.9, 1, 1, 0.92])
    echogram = range_gate(water(300, voltage_factor=factor))
    assert flagged(echogram, Quality.GAIN_CHANGE) == [198, 199, 200, 201, 202]
    at_5_m = echogram["signal"].values[:, 1, 10]
    assert at_5_m == pytest.approx(np.median(at_5_m), rel=0.04)


def test_flags():
    waveforms = water(100)
    codes = waveforms["codes"].values
    codes[10], codes[20], codes[30, 0, 505:508] = 0, codes[19], 0
    codes[40] = np.tile(codes[40, :, :250], 4)
    echogram = range_gate(waveforms)
    expected = {"BLANK": [10], "REPEATED": [20], "SATURATED": [30], "NO_SURFACE": [40]}
    assert {name: flagged(echogram, Quality[name]) for name in expected} == expected
    assert echogram["signal"][[10, 40]].isnull().all()


def test_an_insect_above_the_sea_is_not_the_surface():
    waveforms = water(30, surface=500)
    waveforms["codes"].values[15, :, 300:312] = 100
    assert range_gate(waveforms)["surface_sample"].values == pytest.approx(500, abs=1.5)


def test_signed_and_wide_codes_give_the_same_echogram():
    waveforms = water(40)
    wide = waveforms.assign(
        codes=(waveforms["codes"].astype("i2") - 128) * 256,
        code_step=waveforms["code_step"] / 256,
        code_zero=waveforms["code_zero"] + 128 * waveforms["code_step"],
        clip_low=waveforms["clip_low"] - 32768,
        clip_high=waveforms["clip_low"] + 32512,
    )
    np.testing.assert_allclose(
        range_gate(wide)["signal"], range_gate(waveforms)["signal"], 1e-3, 1e-15
    )


def test_the_real_flights_known_faults_are_flagged(floe_detections):
    with fishlidar.open_detections(floe_detections) as flight:
        assert flagged(flight, Quality.BLANK) == list(range(143))
        assert flagged(flight, Quality.REPEATED) == [2000 + 1878]
        assert flagged(flight, Quality.AFTER_GAP) == [2000, 3879, 7879]
        assert min(flagged(flight, Quality.TURN)) > 7879
        assert len(flagged(flight, Quality.NO_SURFACE)) < 5
        assert np.nanmedian(flight["spacing"]) == pytest.approx(2.7, abs=0.2)
