"""Land, cloud, floors and schools on random flights that the weights were not fitted to."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import fishlidar
from fishlidar import Quality, SettingsError
from fishlidar.hil_sim import Simulator, random_scene
from tests.cases import real_water, seas
from tests.cases.painting import catalogue
from tests.synthetic import water


@pytest.mark.parametrize(("source", "flights"), [("simulated", 8), ("plain", 16), ("painted", 6)])
def test_what_is_taken_for_what(floe, source, flights):
    each = [seas.taken_for(seas.SOURCES[source](seas.FIRST_SEED + n)) for n in range(flights)]
    counts = Counter()
    for one in each:
        counts.update(one)
    table = seas.table_of(counts)
    # One flight of these few can hold a tenth of all their land, or of their water.
    assert table.loc["land", "land or cloud"] > 0.8 and table.loc["land", "with α"] < 0.1
    assert table.loc["open water", "land or cloud"] < 0.06
    floor = "soft floor" if source == "painted" else "hard floor"
    shares = [one[floor, "within 1.5 m"] / one[floor, "all"] for one in each if one[floor, "all"]]
    # One plain flight has a floor with no echo of its own, under water too turbid to show its end.
    assert table.loc[floor, "within 1.5 m"] > (0.65 if source == "plain" else 0.8)
    assert np.median(shares) > 0.9


@pytest.mark.parametrize(
    ("source", "truth", "least", "most"),
    [("covered", "thick cloud", 0.75, 1), ("blurred", "open water", 0, 0.05)],
)
def test_cloud_with_no_sea_before_it_is_told_from_a_blurred_sea(source, truth, least, most):
    counts = Counter()
    for seed in range(seas.FIRST_SEED, seas.FIRST_SEED + 30):
        counts.update(seas.taken_for(seas.SOURCES[source](seed)))
    assert least <= seas.table_of(counts).loc[truth, "land or cloud"] <= most


def test_bright_and_thin_schools_at_the_real_surface(floe):
    canvases = [seas.canvas_of(name) for name in seas.FLOE_FILES[2:]]
    shapes = real_water.thinned(catalogue(floe)[0])
    bright = pd.concat(real_water.bright_schools_found(c, n) for n, c in enumerate(canvases, 500))
    thin = pd.concat(real_water.schools_found(c, shapes, n) for n, c in enumerate(canvases, 500))
    assert bright["weighed"].mean() > 0.9 and thin["found"].mean() > 0.8
    assert bright["top_error"].abs().median() < 0.25


def test_light_that_outlasts_the_record_has_its_end_as_a_lower_bound():
    settings = fishlidar.Settings(gating={"max_depth_m": 30})
    clear, murky = (
        fishlidar.process_waveforms(water(300, alpha=alpha, noise_a=3e-10), settings)
        for alpha in (0.04, 0.2)
    )
    assert clear["penetration_depth"].values == pytest.approx(30)
    assert (clear["quality"] & Quality.PENETRATION_LOWER_BOUND).all()
    assert not (murky["quality"] & Quality.PENETRATION_LOWER_BOUND).any()


def test_a_random_scene_is_set_by_its_seed_and_its_truth_is_its_own():
    assert random_scene(3) == random_scene(3) != random_scene(4)
    scene = next(one for one in map(random_scene, range(99)) if one.land and one.clouds)
    solid, cloud = Simulator(scene).cover(0, scene.pulses)
    along_m = np.arange(scene.pulses) * scene.pulse_spacing_m
    land = scene.land[0]
    assert (solid[np.abs(along_m - land.start_m - land.length_m / 2) < 30] == 1).all()
    assert cloud.max() > 0 and not (cloud * solid).any()


@pytest.mark.parametrize("seed", [-1, 1.5, "3", None])
def test_a_seed_must_be_a_whole_number(seed):
    with pytest.raises(SettingsError, match="whole number"):
        random_scene(seed)


def test_penetration_stops_where_a_climb_pushes_the_water_off_the_record():
    whole = water(300, alpha=0.04, noise_a=3e-10)
    codes = whole["codes"].values
    # From pulse 150 the surface comes 300 samples later.
    codes[150:] = np.concatenate([codes[150:, :, :300], codes[150:, :, :-300]], axis=2)
    result = fishlidar.process_waveforms(whole)
    left_m = (codes.shape[2] - result["surface_sample"].values[200:]) * 0.1124
    assert (result["penetration_depth"].values[200:] <= left_m).all()
    assert result["penetration_depth"][:100].median() > left_m.max() + 10
