"""Land, cloud, mud and sparse photons against closed forms, and through the pipeline."""

import numpy as np
import pytest
from scipy.constants import elementary_charge

import fishlidar
from fishlidar import Kind, Quality
from fishlidar.calibration import to_current
from fishlidar.hil_sim import Scene, Simulator, load_scene
from tests.cases.flights import overlaps
from tests.synthetic import found

STRETCH = {"start_m": -500, "length_m": 1000}
AIR_SAMPLE_M = 0.149896


def light(scene=None, pulses=1, **changes):
    return Simulator((scene or Scene()).changed(**changes)).current(0, pulses)


@pytest.mark.parametrize("base_m", [20, 150])
def test_cloud_dims_the_sea_by_twice_its_optical_depth(base_m):
    cloud = STRETCH | {"base_m": base_m, "optical_depth": 0.7}
    ratio = light(clouds=[cloud])[0, :, 560:700] / light()[0, :, 560:700]
    assert ratio == pytest.approx(np.exp(-1.4), rel=1e-3)


def test_a_thick_cloud_returns_as_much_as_its_lidar_ratio_says():
    # The integral of β·exp(−2τ) through it is 1/(2·18), and a matt deck gives reflectivity/π.
    cloud = STRETCH | {"base_m": 4, "thickness_m": 4, "optical_depth": 2, "depolarisation": 0.4}
    deck = light(ships=[STRETCH | {"reflectivity": 0.5}], pulses=150).sum(axis=2).mean(axis=0)
    returned = light(clouds=[cloud | {"optical_depth": 8}])[0].sum(axis=1)
    assert returned / deck == pytest.approx(np.pi / 0.5 / 36, rel=0.1)


def test_a_deck_comes_earlier_by_its_height_and_hides_the_sea():
    low, high = (light(ships=[STRETCH | {"height_m": height}])[0, 1] for height in (0, 9))
    earlier = low.argmax() - high.argmax()
    assert earlier == pytest.approx(9 / np.cos(np.radians(15)) / AIR_SAMPLE_M, abs=1)
    assert high[640:].max() < 1e-6 * high.max()


def test_the_light_falls_under_mud_as_under_the_real_floor():
    log = np.log(
        light(bottom=[{"depth_m": 8, "mud_m": 3}], water={"alpha_per_m": 0.15})[0, 1, 680:720]
    )
    assert -np.diff(log).mean() / 0.1105 == pytest.approx(0.8, abs=0.1)


def test_a_receivers_tail_sets_the_fall_after_a_hard_echo():
    log = np.log(light(ships=[STRETCH], receiver={"tail_ns": 20})[0, 1, 620:680])
    assert -1 / np.diff(log).mean() == pytest.approx(20, rel=0.02)


def test_counted_photons_have_the_lights_mean_and_poissons_variance():
    scene = load_scene("lake").changed(laser={"trigger_jitter_ns": 0}, record={"bits": 12})
    part = np.s_[:, 0, 290:400]
    charge = to_current(Simulator(scene).waveforms(0, 300))["current"].values[part].sum(axis=1)
    electrons = charge * 1.25e-9 / elementary_charge
    assert charge.mean() == pytest.approx(light(scene)[part].sum(), rel=0.03)
    assert electrons.var() / electrons.mean() == pytest.approx(1.3, rel=0.25)


def test_the_coast_gives_its_five_schools_and_no_other():
    simulator = Simulator(load_scene("coast"))
    result, truth = fishlidar.process_waveforms(simulator.waveforms()), simulator.truth()
    hit = overlaps(result, truth[truth["kind"] == "school"])
    assert hit.shape == (5, 5) and hit.any(axis=1).all() and len(found(result, Kind.SINGLE)) <= 2
    quality = result["quality"].values
    for flag, (start_m, end_m) in [
        (Quality.LAND, (500, 540)),
        (Quality.LAND, (1200, 2600)),
        (Quality.CLOUD, (3200, 3900)),
    ]:
        assert (quality[start_m * 3 // 8 + 1 : end_m * 3 // 8] & flag != 0).mean() > 0.95


@pytest.mark.parametrize(("name", "tolerance_m"), [("lake", 0.5), ("floe-shelf", 2)])
def test_the_floor_is_found_and_is_no_school(name, tolerance_m):
    simulator = Simulator(load_scene(name).changed(duration_s=20, populations=[]))
    result = fishlidar.process_waveforms(simulator.waveforms())
    truth = simulator.bottom_depth(0, result.sizes["pulse"])
    near = np.abs(result["bottom_depth"].values - truth) < tolerance_m
    assert near[truth < 12].mean() > 0.85 and found(result, Kind.SCHOOL).empty
