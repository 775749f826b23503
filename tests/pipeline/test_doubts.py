"""A dense school that is taken for something else is named in the summary."""

import numpy as np
import pytest

import fishlidar
from fishlidar.hil_sim import Simulator
from fishlidar.pipeline import summarise
from tests.cases.bottom import SEA

DOUBTS = {"Shallow", "Bright clutter", "Lone floor", "Lone land"}


def flown_over(**school):
    scene = SEA.changed(duration_s=20, schools=[{"start_m": 600, "thickness_m": 4} | school])
    settings = fishlidar.Settings(profile=scene.true_profile)
    return fishlidar.process_waveforms(Simulator(scene).waveforms(), settings)


@pytest.mark.parametrize(
    ("top_m", "length_m", "strength", "expected"),
    [
        (1, 60, {"packing_per_m3": 115}, {"Shallow"}),
        (0.5, 60, {"packing_per_m3": 115, "thickness_m": 1}, {"Bright clutter"}),
        # This one comes out as two pieces of clutter, which are one place.
        (0, 60, {"contrast": 100}, {"Bright clutter", "Lone land"}),
        (8, 250, {"packing_per_m3": 400}, {"Lone floor"}),
        (0, 60, {"packing_per_m3": 10}, set()),
        (8, 250, {"packing_per_m3": 115}, set()),
    ],
)
def test_the_doubt_and_its_place_are_named(top_m, length_m, strength, expected):
    lines = summarise(flown_over(top_m=top_m, length_m=length_m, **strength))
    assert DOUBTS & set(lines) == expected
    assert all(lines[label].startswith("at 0.6 km: ") for label in expected)


def test_a_school_taken_for_land_is_named_with_the_clutter_at_its_two_ends():
    lines = summarise(flown_over(top_m=1.5, length_m=60, contrast=100))
    places = {label: lines[label].split(": ")[0] for label in DOUBTS & set(lines)}
    assert places == {"Lone land": "at 0.6 km", "Bright clutter": "at 0.6, 0.7 km"}


def test_a_school_timed_as_the_surface_lies_no_deeper_than_is_said():
    result = flown_over(top_m=1.25, length_m=60, packing_per_m3=200)
    top = result["detection_top"].values[result["detection_kind"].values == fishlidar.Kind.SCHOOL]
    said = float(summarise(result)["Shallow"].split()[-3])
    assert 0.5 < 1.25 - np.min(top) <= said


def test_the_real_shelf_raises_no_doubt_of_its_floor_or_its_clutter(floe_detections):
    with fishlidar.open_detections(floe_detections) as flight:
        assert not (DOUBTS - {"Shallow"}) & set(summarise(flight))
