import numpy as np
import pytest

from fishlidar import Quality, open_detections
from fishlidar.processing import estimate_attenuation, range_gate
from tests.cases.attenuation import ROUGH, measure
from tests.synthetic import DEPTH_PER_SAMPLE, SURFACE_A, bottom, layer, school, water

ALPHAS = [0.05, 0.1, 0.2, 0.3]
OBSTACLES = {
    "layer": [layer(9)],
    "bottom": [bottom(10)],
    "schools": [school(first, 15, 3 + first % 7, 7 + first % 7, 3) for first in range(5, 400, 60)],
    "surface tail": [lambda _, depth: 5 * np.exp(-np.abs(depth) / 0.6)],
}


def measured(*args, settings=None, **kwargs):
    return estimate_attenuation(range_gate(water(*args, **kwargs), settings), settings)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_even_water(alpha):
    assert measured(400, alpha=alpha, shot=0.05)["alpha"].values == pytest.approx(alpha, rel=0.015)


def test_a_background_too_faint_for_the_digitizer_does_not_bias_alpha():
    result = measured(400, alpha=0.3, shot=0.05, background_a=1.2e-9)
    assert result["alpha"].median() == pytest.approx(0.3, rel=0.02)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("obstacle", OBSTACLES)
def test_nothing_in_the_water_biases_alpha(alpha, obstacle):
    result = measured(400, *OBSTACLES[obstacle], alpha=alpha, shot=0.05)
    assert result["alpha"].notnull().mean() > 0.9
    assert result["alpha"].median() == pytest.approx(alpha, rel=0.05)


def test_the_error_covers_the_truth_about_as_often_as_it_claims():
    departures = []
    for seed in range(40):
        result = measured(200, alpha=0.15, shot=0.1, noise_a=3e-10, seed=seed).isel(pulse=100)
        departures.append(abs(result["alpha"] - 0.15) / result["alpha_error"])
    assert 0.5 < np.mean(np.less(departures, 1)) < 0.88
    assert np.mean(np.less(departures, 2)) > 0.85


def test_the_simulators_rough_sea_with_growing_depolarisation():
    ratio, _ = measure(0.12, ROUGH | {"water": {"depolarisation_per_m": 0.005}}, [1], 20)
    assert np.median(ratio) == pytest.approx(1, abs=0.04)


def test_water_without_an_exponential_stretch_has_an_error_to_match():
    result = measured(200, lambda _, depth: 0.9 * np.sin(depth * 2), bottom(12))
    assert not (abs(result["alpha"] - 0.1) > 3 * result["alpha_error"]).any()


def test_water_too_shallow_to_measure_has_no_alpha_and_a_doubtful_transmission():
    result = measured(200, bottom(3.5), alpha=0.25, shot=0.05).isel(pulse=100)
    assert result["quality"] & Quality.NO_ALPHA and result["alpha_error"].isnull()
    at_2_m = result.sel(depth=2.25)
    miss = abs(np.log(at_2_m["transmission"]) + 2 * 0.25 * 2.25 / 0.981)
    assert at_2_m["transmission_error"] > max(miss / 2.5, 0.2)


def test_penetration_is_where_the_water_falls_to_three_deviations():
    gate_noise = 3e-10 / np.sqrt(0.5 / DEPTH_PER_SAMPLE)
    expected = 0.981 * np.log(SURFACE_A / (3 * gate_noise)) / (2 * 0.15)
    found = measured(400, alpha=0.15, noise_a=3e-10)["penetration_depth"].median()
    assert found == pytest.approx(expected, abs=0.7)


def test_the_real_water_clears_from_the_sound_to_the_shelf(floe_detections):
    with open_detections(floe_detections) as flight:
        by_file = flight["alpha"].groupby(flight["source_file"]).median().values
    assert by_file[1] > by_file[2] > by_file[5] > 0.05


@pytest.mark.parametrize("shape", [(7, 2, 1), (8, 2, 1), (8, 3, 1.3)])
def test_in_turbid_water_the_line_goes_under_a_layer_that_leaves_no_stretch(shape):
    result = measured(400, layer(*shape), alpha=0.3, shot=0.05)
    assert result["alpha"].median() == pytest.approx(0.3, rel=0.03)
