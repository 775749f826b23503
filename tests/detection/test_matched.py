import numpy as np
import pytest

import fishlidar
from fishlidar import Kind, Settings, process_waveforms
from fishlidar.calibration import load_profile
from fishlidar.detection import score
from fishlidar.formats import read_labels
from fishlidar.hil_sim import Scene, load_scene
from tests.cases import detection as benchmark
from tests.cases.flights import add_schools, overlaps, real_echogram, simulate
from tests.synthetic import SPACING_M, bottom, found, layer, school, water


def test_the_real_flights_labels(floe, floe_detections):
    with fishlidar.open_detections(floe_detections) as flight:
        result = score(
            flight, read_labels([floe / f"{n}.csv" for n in ("layers", "schools", "singles")])
        )
    schools, singles, layers = (result.kinds[kind] for kind in list(Kind)[:3])
    assert schools.found >= 4 and schools.unlabelled <= 9
    assert singles.found == 4 and singles.unlabelled <= 40
    assert layers.found >= 3


@pytest.mark.parametrize("channels", [("cross",), ("co", "cross")])
def test_faint_schools_added_to_the_real_flight(floe, channels):
    echogram, boxes = add_schools(real_echogram(floe), 99, channels)
    # In the first file they would lie under the floor.
    boxes = boxes[boxes["first_pulse"] >= 2000]
    assert overlaps(fishlidar.detect(echogram), boxes).any(axis=1).mean() >= 0.8


def test_schools_7_m_below_the_single_pulse_limit():
    echogram, truth = benchmark.planted(30, [7] * 30)
    hit = overlaps(fishlidar.detect(echogram), truth)
    assert hit.any(axis=1).mean() >= 0.5
    assert hit.any(axis=0).all()


@pytest.mark.parametrize("name", benchmark.EMPTY_SEAS)
def test_no_schools_in_an_empty_sea(name):
    echogram, _ = simulate(benchmark.EMPTY_SEAS[name].changed(seed=5, duration_s=60))
    assert found(fishlidar.detect(echogram), Kind.SCHOOL).empty


def test_false_alarms_come_at_about_the_rate_asked_for():
    settings = Settings().with_detection(false_alarms_per_km=2)
    result = process_waveforms(water(5625, noise_a=2e-10, alpha=0.3), settings)
    assert 0.2 * 30 <= len(found(result, Kind.SCHOOL)) <= 1.5 * 30


@pytest.mark.parametrize("pulses", [4, 12, 40, 150])
@pytest.mark.parametrize("contrast", [0.6, 5])
def test_sizes_from_10_to_400_m(pulses, contrast):
    result = process_waveforms(water(900, school(371, pulses, 8, 12, contrast), shot=0.05))
    [one] = found(result).itertuples()
    assert (one.kind, one.first_pulse, one.last_pulse) == (Kind.SCHOOL, 371, 370 + pulses)
    assert (one.top, one.bottom) == pytest.approx((8, 12), abs=0.3)
    assert one.contrast == pytest.approx(contrast, rel=0.2)


def test_every_class_in_one_scene():
    scene = Scene(duration_s=45).changed(
        schools=[{"start_m": 500, "length_m": 40, "top_m": 5, "thickness_m": 4, "contrast": 2}],
        singles=[{"distance_m": 1000, "depth_m": 6, "contrast": 2}],
        foam=[{"start_m": 1400, "length_m": 30}],
        turbid_patches=[{"start_m": 1800, "length_m": 50}],
        layers=[{"start_m": 2000, "length_m": 1200, "depth_m": 14, "contrast": 2}],
    )
    echogram, simulator = simulate(scene)
    table, truth = found(fishlidar.detect(echogram)), simulator.truth()
    assert [Kind(kind).name.lower() for kind in table["kind"]] == truth["kind"].tolist()
    assert table["length"][0] == pytest.approx(40, abs=3)
    assert table["length"][1] < 4
    assert table["shadow"][0] > 0.1 and table["depolarisation"][0] > 1.3


def test_a_school_that_shades_a_bright_layer_is_kept():
    fish = {"start_m": 900, "length_m": 30, "top_m": 3, "thickness_m": 3, "packing_per_m3": 40}
    scene = load_scene("floe-like").changed(duration_s=25, populations=[], schools=[fish])
    [one] = found(fishlidar.detect(simulate(scene)[0]), Kind.SCHOOL).itertuples()
    assert one.first_pulse == pytest.approx(900 / SPACING_M, abs=2)
    assert one.bottom < 7


def test_a_slanting_string_of_fish_is_one_school():
    fish = [school(300 + step, 1, 9 - 1.2 * step, 9.5 - 1.2 * step, 2) for step in range(5)]
    [one] = found(process_waveforms(water(600, *fish, shot=0.05))).itertuples()
    assert (one.kind, one.first_pulse, one.last_pulse) == (Kind.SCHOOL, 300, 304)


def test_a_school_is_found_above_the_bottom_and_a_reef_is_none():
    def floor(pulse):
        return 14 - 2 * np.exp(-(((pulse - 200) / 12) ** 2))

    result = process_waveforms(water(700, bottom(floor), school(450, 12, 8, 11, 1), shot=0.05))
    assert found(result)["first_pulse"].tolist() == [450]


def test_a_layer_does_not_hide_a_school_in_it():
    table = found(process_waveforms(water(700, layer(9), school(350, 12, 8, 11, 4), shot=0.05)))
    assert table["kind"].tolist() == [Kind.LAYER, Kind.SCHOOL]


def test_an_edge_of_the_data_is_noted():
    features = school(0, 10, 5, 9, 1), school(200, 10, 5, 9, 1), school(390, 10, 5, 9, 1)
    assert found(process_waveforms(water(400, *features, shot=0.05)))["edge"].tolist() == [1, 0, 1]


def test_one_unpolarised_channel():
    profile = load_profile()
    only = profile.channels[1].model_copy(update={"polarisation": "none"})
    settings = Settings(profile=profile.model_copy(update={"channels": (only,)}))
    result = process_waveforms(water(500, school(250, 9, 6, 9, 1)).isel(channel=[1]), settings)
    assert found(result)["first_pulse"].tolist() == [250]
    assert result["alpha"].median() == pytest.approx(0.1, rel=0.01)


def test_a_fast_laser_gives_the_same_school():
    waveforms = water(5000, school(2500, 110, 8, 12, 1), shot=0.1, rate_hz=300)
    [one] = found(process_waveforms(waveforms)).itertuples()
    assert one.length == pytest.approx(110 * 80 / 300, abs=3)


def test_a_school_at_the_stored_detection_limit_is_found_about_half_of_the_time():
    sea = benchmark.LOS_SEA
    limit = fishlidar.detect(simulate(sea.changed(duration_s=40))[0])["detection_limit"]
    # Three tenths of a fish's backscatter are cross-polarised.
    strength = limit.sel(depth=32.25).median().item() / 0.3
    shares = []
    for factor in (0.7, 1, 1.4):
        schools = [
            {"start_m": 400 * step + step % 7, "length_m": 30, "top_m": 29.75, "thickness_m": 5}
            | {"backscatter_per_m_sr": factor * strength, "shadow": False}
            for step in range(1, 21)
        ]
        echogram, simulator = simulate(sea.changed(duration_s=105, schools=schools))
        shares.append(overlaps(fishlidar.detect(echogram), simulator.truth()).any(axis=1).mean())
    assert shares[0] < 0.35 and 0.25 <= shares[1] <= 0.8 and shares[2] > 0.8


def test_a_patch_with_water_on_one_side_only_is_less_sure():
    def snr(first):
        patchy = school(first, 12, 4, 8, 0.8), lambda pulse, _: 0.04 * np.sin(pulse / 5)
        return found(fishlidar.process_waveforms(water(600, *patchy, shot=0.01)))["snr"].item()

    assert 0.5 < snr(588) / snr(300) < 0.7
