"""Each rule has a scene in which it alone stands between the water and a false target."""

from typing import get_args

import numpy as np
import pytest

import fishlidar
from fishlidar import Kind, Settings, open_detections, process_waveforms
from fishlidar.calibration import load_profile
from fishlidar.core.detection_settings import RuleName
from fishlidar.detection import Tracker
from fishlidar.detection._hits import HIT
from fishlidar.formats.recordings._raw_writer import RawWriter
from fishlidar.processing import Beam, Grid
from tests.synthetic import bottom, found, layer, school, water


def moved_layer(pulse, depth):
    return layer(9 - 3 * ((pulse >= 300) & (pulse < 312)), 1)(pulse, depth)


def rock(pulse, depth):
    return bottom(lambda _: 14 - 0.7 * ((pulse >= 300) & (pulse < 303)), 30)(pulse, depth)


SCENES = {
    "floor": ([rock], Kind.SCHOOL),
    "front": (
        [school(300, 12, 4, 8, 0.3), school(312, 999, 4, 8, 0.22), school(0, 300, 4, 8, -0.3)],
        Kind.SCHOOL,
    ),
    "between_shadows": ([school(250, 50, 4, 99, -0.6), school(312, 50, 4, 99, -0.6)], Kind.SCHOOL),
    "whole_column": ([school(300, 12, 0, 99, 0.3)], Kind.SCHOOL),
    "moved_layer": ([moved_layer], Kind.SCHOOL),
    "afterpulse": ([school(300, 12, 2, 4, 10), school(300, 12, 28, 31, 3)], Kind.SCHOOL),
    "few_pulses": ([school(300, 2, 4, 8, 2)], Kind.SCHOOL),
    "separate_fish": ([school(300, 2, 5, 6, 1), school(302, 2, 7, 8, 1)], Kind.SCHOOL),
    "low_contrast": ([school(300, 1, 5, 5.5, 0.3)], Kind.SINGLE),
}


# The last rule needs a learned model, and is tested with those.
@pytest.mark.parametrize("rule", get_args(RuleName)[:-1])
def test_without_the_rule_there_is_a_false_target(rule):
    features, kind = SCENES[rule]
    echogram = fishlidar.processing.range_gate(water(600, *features, shot=0.02))
    on, off = (
        fishlidar.detect(echogram, Settings(detection={"min_length_m": 0, "rules": {"off": off}}))
        for off in ([], [rule])
    )
    assert len(found(off, kind)) > len(found(on, kind))


def test_the_depths_under_a_clearer_patch_are_no_school_but_a_tall_school_is():
    for seed in range(100, 112):
        random = np.random.default_rng(seed)
        alpha, share, pulses, top = random.uniform([0.05, 0.03, 15, 4], [0.12, 0.12, 50, 15])

        def clearer(pulse, depth, less=2 * alpha * share, pulses=pulses):
            return np.expm1(less * depth.clip(0) * np.exp(-(((pulse - 400) / pulses) ** 2)))

        tall = school(700, pulses, top, top + random.uniform(8, 15), 0.3 * 20 ** random.random())
        noise_a = 10 ** random.uniform(-9.5, -8)
        waveforms = water(900, clearer, tall, alpha=alpha, shot=0.02, noise_a=noise_a, seed=seed)
        schools = found(process_waveforms(waveforms), Kind.SCHOOL)
        assert schools.query("first_pulse < 600 and bottom - top > 8").empty
        assert (schools["first_pulse"] >= 600).any()


def test_a_turbid_patch_is_clutter_only_by_its_bound():
    waveforms = water(600, school(300, 20, 0, 2.5, 0.5), shot=0.02)
    assert found(process_waveforms(waveforms))["kind"].tolist() == [Kind.SURFACE_CLUTTER]
    lenient = process_waveforms(waveforms, Settings(detection={"rules": {"max_plume_share": 1}}))
    assert found(lenient)["kind"].tolist() == [Kind.SCHOOL]


def test_rejected_candidates_are_stored_on_request_with_their_reason(tmp_path):
    waveforms = water(900, school(700, 12, 0, 99, 0.3), shot=0.02)
    later = np.where(np.arange(900) >= 300, 60, 0).astype("m8[s]")
    with RawWriter(tmp_path / "raw") as writer:
        writer.append(waveforms.assign_coords(time=waveforms["time"] + later))
    keeping = Settings().with_detection(keep_rejected=True)
    with open_detections(fishlidar.process(tmp_path / "raw", tmp_path / "a.nc", keeping)) as result:
        reasons = result["candidate_reason"].values
        assert set(result["candidate_first_pulse"].values[reasons == "whole_column"]) == {700}
    assert "candidate" not in process_waveforms(waveforms).dims


@pytest.mark.parametrize(("missed", "kind"), [(0, Kind.SINGLE), (4, Kind.SCHOOL)])
def test_two_pulses_are_a_school_if_no_one_fish_could_span_them(missed, kind):
    waveforms = water(600, school(299, 2 + missed, 4, 8, 2), shot=0.02)
    kept = np.delete(np.arange(600), range(300, 300 + missed))
    assert found(process_waveforms(waveforms.isel(pulse=kept)))["kind"].tolist() == [kind]


@pytest.mark.parametrize(("least_m", "kind"), [(12, Kind.SCHOOL), (15, Kind.SINGLE)])
def test_a_school_under_the_least_length_is_a_single(least_m, kind):
    waveforms = water(600, school(300, 5, 4, 8, 2), shot=0.02)
    result = process_waveforms(waveforms, Settings().with_detection(min_length_m=least_m))
    assert found(result)["kind"].tolist() == [kind]


@pytest.mark.parametrize(("buried_columns", "kept"), [(4, 1), (7, 0)])
def test_a_candidate_that_turns_out_to_lie_mostly_in_the_floor_is_dropped(buried_columns, kept):
    hits = np.zeros((10, 4), HIT)
    hits["column"], hits["gate"] = np.arange(3, 13)[:, None], np.arange(20, 24)
    for name in (
        "inside",
        "passed",
        "kind",
        "excess",
        "backscatter",
        "water",
        "backscatter",
        "score",
    ):
        hits[name] = 1
    track = {name: np.zeros(16, int) for name in ("latitude", "longitude", "quality")}
    track |= {"time": np.zeros(16, "M8[ns]"), "spacing": np.full(16, 3)}
    track["bottom_depth"] = np.where(np.arange(16) >= 13 - buried_columns, 10, np.nan)
    tracker = Tracker(Grid(33_333_333, 1, 3.0), Beam.of(load_profile()), Settings())
    targets = tracker.add(track, hits.ravel(), hits[0, :0]) + tracker.finish()
    assert [one["last_pulse"] for one in targets] == [12 - buried_columns] * kept


def test_a_single_needs_water_on_both_sides_of_it():
    fish = [school(pulse, 1, 5, 6, 0.4) for pulse in (199, 230, 396, 433)]
    echogram = fishlidar.processing.range_gate(water(600, *fish, shot=0.02))
    echogram["quality"].values[np.r_[200:230, 400:430]] |= int(fishlidar.Quality.CLOUD)
    assert found(fishlidar.detect(echogram))["first_pulse"].tolist() == [396, 433]
