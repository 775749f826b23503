"""Land, cloud and reefs painted into a real file."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import fishlidar
from fishlidar import Quality
from fishlidar.hil_sim import Simulator, load_scene
from fishlidar.processing import range_gate
from tests.cases import real_water
from tests.synthetic import found, school, water

NOT_WATER = Quality.LAND | Quality.CLOUD


@pytest.mark.parametrize(
    ("name", "least_known"),
    [
        *[(name, 0.97) for name in ("bare land", "dark land", "land with trees")],
        *[(name, 0.97) for name in ("cloud", "thin cloud", "thick, flat cloud")],
        ("broken wisps", 0.4),
        *[(name, 0.9) for name in ("a 250 m reef", "a floor in the last 250 m")],
    ],
)
def test_it_is_known_gives_no_school_and_hides_none_beyond(canvas, name, least_known):
    known, new_schools, beyond = real_water.under_cover(canvas[0], name, 1, canvas[1])
    assert known >= least_known and new_schools == 0 and beyond


def test_a_recording_that_begins_in_cloud(canvas):
    painted, random = canvas[0], np.random.default_rng(0)
    waveforms = painted.showing(painted.cloud(slice(0, 400), random), random)
    cloud = range_gate(waveforms)["quality"].values & Quality.CLOUD != 0
    assert cloud[:400].mean() > 0.95 and not cloud[420:].any()


def test_land_has_no_alpha_no_floor_and_no_search(canvas):
    painted, random = canvas[0], np.random.default_rng(0)
    waveforms = painted.showing(painted.land(slice(700, 900), random), random)
    land = fishlidar.process_waveforms(waveforms).isel(pulse=slice(702, 898))
    for name in ("alpha", "bottom_depth", "penetration_depth", "peak_snr"):
        assert land[name].isnull().all()


def test_none_of_the_real_flight_is_land_or_cloud(floe_detections):
    with fishlidar.open_detections(floe_detections) as flight:
        assert not (flight["quality"] & NOT_WATER).any()


@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.2, 0.3])
@pytest.mark.parametrize("later", [250, 380, 450, 600])
def test_a_change_of_the_records_delay_is_no_cloud(alpha, later):
    waveforms = water(300, alpha=alpha, surface=np.repeat([500, later], 150), shot=0.05)
    assert not (range_gate(waveforms)["quality"] & NOT_WATER).any()


@pytest.mark.parametrize("features", [(), (school(80, 30, 0, 3, 30),)])
def test_neither_very_turbid_water_nor_a_bright_school_at_the_surface_is_land(features):
    # One channel, since the two are alike here, as only land's are.
    waveforms = water(200, *features, alpha=0.2 if features else 0.6, shot=0.05).isel(channel=[1])
    echogram = range_gate(waveforms)
    assert not (echogram["quality"] & NOT_WATER).any()


def test_a_step_in_gain_that_was_not_announced_is_flagged_and_gives_no_school():
    step = {"start_m": 1000, "length_m": 40, "voltage_factor": 0.9}
    scene = load_scene("floe-like").changed(
        duration_s=25, layers=[], populations=[], gain_changes=[step]
    )
    waveforms = Simulator(scene).waveforms()
    waveforms["pmt_voltage"][:] = np.nan
    result = fishlidar.process_waveforms(waveforms)
    flagged = np.flatnonzero(result["quality"].values & Quality.GAIN_CHANGE)
    assert set(range(378, 388)) <= set(flagged) <= set(range(360, 405))
    assert found(result, fishlidar.Kind.SCHOOL).empty


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("first", "full_scale"), [(15, None), (200, 0.01)])
def test_bare_ground_is_land_with_hardly_any_air_before_it_or_clipped_hard(seed, first, full_scale):
    random = np.random.default_rng(seed)
    width, since = random.uniform(6, 14), np.arange(500) - first - random.normal(0, 0.5, (200, 1))
    echo = random.lognormal(0, 0.3, (200, 1)) * np.exp(-0.5 * (2.355 * since / width) ** 2)
    waveforms = fishlidar.waveforms_from_array(
        (echo + random.normal(1e-3, 1e-4, echo.shape)).clip(None, full_scale),
        sample_interval_s=1e-9,
        pulse_width_ns=width,
        spacing_m=2.5,
        full_scale=full_scale,
    )
    assert np.mean(range_gate(waveforms)["quality"].values & Quality.LAND != 0) > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_a_short_record_of_glinting_water_has_a_surface(seed):
    random = np.random.default_rng(seed)
    first, samples, width = random.uniform([22, 60, 10], [40, 120, 15])
    since = np.arange(int(samples)) - round(first)
    light = (since > 0) * np.exp(-0.05 * since) + (since == 0) * random.uniform(50, 150, (200, 1))
    counts = random.normal(200 + 40 * gaussian_filter1d(light, width / 2.355), 1.5).round()
    waveforms = fishlidar.waveforms_from_array(
        counts, sample_interval_s=1e-9, pulse_width_ns=width, spacing_m=2.5
    )
    assert np.mean(abs(range_gate(waveforms)["surface_sample"].values - first) < width) > 0.95
