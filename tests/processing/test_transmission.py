"""Echoes in layered water, against the lidar equation, a Monte Carlo and the real flight."""

import numpy as np
import pandas as pd
import pytest

import fishlidar
from fishlidar import InputError, Settings
from fishlidar.hil_sim import Scene, Simulator
from fishlidar.processing import estimate_attenuation, range_gate
from fishlidar.survey import SurveySettings, estimate_survey
from tests.cases import layered, real_water
from tests.cases.attenuation import ROUGH
from tests.cases.seas import canvas_of
from tests.synthetic import school, water

FISH = {"length_m": 50, "top_m": 11, "thickness_m": 3, "backscatter_per_m_sr": 0.01}
WATERS = {"even": (0.09, 0.09, 4), "plume": (0.25, 0.09, 6), "murky below": (0.09, 0.25, 8)}


def flown(name, **changes):
    """Two waters whose attenuation goes with their backscatter, and three equal schools."""
    *alphas, edge_m = WATERS[name]
    upper, lower = ({"alpha_per_m": a, "backscatter_per_m_sr": (a - 0.04) / 60} for a in alphas)
    schools = [FISH | {"start_m": start, "shadow": False} for start in (400, 900, 1400)]
    scene = Scene(duration_s=23, water=upper, water_masses=[lower | {"depth_m": edge_m}])
    simulator = Simulator(scene.changed(**{"schools": schools} | changes))
    return simulator, Settings(profile=scene.true_profile)


def processed(name, single_alpha=False, **changes):
    simulator, settings = flown(name, **changes)
    settings = Settings(profile=settings.profile, water={"single_alpha": single_alpha})
    return fishlidar.process_waveforms(simulator.waveforms(), settings)


def schools(flight):
    return fishlidar.detections_table(flight).query("kind == 'school'")


def misses(flight):
    return np.log(schools(flight)["echo"].to_numpy() / (0.3 * 0.01 * 50 * 3))


@pytest.mark.parametrize("name", WATERS)
@pytest.mark.parametrize("sea", [{}, ROUGH])
def test_a_school_is_weighed_within_its_error(name, sea):
    flight = processed(name, **sea)
    assert len(schools(flight)) == 3
    assert (np.abs(misses(flight)) < np.log(1.08 if name == "even" else 2)).all()
    assert (np.abs(misses(flight)) < 2 * schools(flight)["echo_error"]).all()


def test_one_alpha_is_kept_on_request_and_is_far_out_under_a_plume():
    flight = processed("plume", single_alpha=True)
    path_m = flight["depth"][20].item() / 0.981
    passed = np.exp(-2 * flight["alpha"][320].item() * path_m)
    assert flight["transmission"][20, 20] == pytest.approx(passed, rel=0.002)
    assert (np.abs(misses(flight)) > 0.8).all()


@pytest.mark.parametrize("name", WATERS)
def test_the_error_of_alpha_covers_the_other_water(name):
    (upper, lower, edge_m), flight = WATERS[name], processed(name, schools=[])
    mean = (upper * edge_m + lower * (12 - edge_m)) / 12
    alpha, error = (flight[one].median().item() for one in ("alpha", "alpha_error"))
    assert error < 0.003 if name == "even" else abs(alpha - mean) < 2.5 * error


def test_the_waters_backscatter_shows_both_waters():
    profile = processed("murky below")["water_backscatter"].median("cell")
    expected = [0.1 * (alpha - 0.04) / 60 for alpha in WATERS["murky below"][:2]]
    assert profile.sel(depth=[4.25, 12.25]).values == pytest.approx(expected, rel=0.3)
    assert profile.sel(depth=[0.25, 50.25]).isnull().all()


def test_a_long_dense_school_does_not_move_the_transmission():
    dense = {"start_m": 800, "length_m": 200, "top_m": 3, "thickness_m": 5, "packing_per_m3": 100}
    with_it, without = (processed("plume", schools=some) for some in ([dense], []))
    ratio = (with_it["transmission"] / without["transmission"]).sel(depth=slice(0, 12))
    assert ratio.values == pytest.approx(1, abs=0.08)


def test_the_limits_of_a_survey_hold_the_shared_error_of_the_water():
    flight, settings = processed("plume"), SurveySettings(area_km2=1, mean_depth_m=12)
    exact = flight.assign(
        {
            f"detection_{name}_error": 0 * flight["detection_echo"]
            for name in ("echo", "transmission")
        }
    )
    own = exact.assign(detection_echo_error=flight["detection_echo_error"])
    exact, own, shared = (
        estimate_survey(x, settings).total["echo_cv"] for x in (exact, own, flight)
    )
    error = flight["detection_transmission_error"].mean().item()
    assert np.sqrt(shared**2 - exact**2) == pytest.approx(error, rel=0.15)
    assert np.sqrt(own**2 - exact**2) == pytest.approx(error / np.sqrt(3), rel=0.15)


@pytest.fixture(scope="module")
def measured():
    return estimate_attenuation(range_gate(water(400, school(200, 12, 9, 11, 1), shot=0.02)))


def echo(echogram):
    return fishlidar.detect(echogram)["detection_echo"].item()


def test_a_transmission_that_is_given_is_obeyed(measured):
    halved = measured.assign(transmission=measured["transmission"] / 2)
    assert echo(halved) == pytest.approx(2 * echo(measured), rel=0.001)
    profile = np.exp(-2 * 0.1 * measured["depth"] / 0.981) / 3
    assert echo(measured.assign(transmission=profile)) == pytest.approx(
        3 * echo(measured), rel=0.02
    )


def test_cutting_an_echogram_does_not_make_its_alpha_the_users():
    simulator, settings = flown("plume")
    whole = estimate_attenuation(range_gate(simulator.waveforms(), settings), settings)
    for echogram in (whole, fishlidar.detect(whole)):
        assert (np.abs(misses(fishlidar.detect(echogram.isel(pulse=slice(37, 600))))) < 0.6).all()


@pytest.mark.parametrize("wrong", [0, -0.5, 50, "clear"])
def test_an_impossible_transmission_is_refused(measured, wrong):
    with pytest.raises(InputError, match="the echogram's transmission must be"):
        fishlidar.detect(measured.assign(transmission=wrong))


def test_random_monte_carlo_waters(optics):
    seeds = range(layered.FIRST_SEED, layered.FIRST_SEED + 12)
    table = pd.concat(layered.schools_weighed(layered.layered_flight_of(n, 5000)) for n in seeds)
    miss = table["miss"].abs()
    assert len(table) > 42 and miss.notna().all()
    assert miss.median() < np.log(1.25) and (miss < np.log(2)).mean() > 0.88
    assert (miss < 2 * table["error"]).mean() > 0.85 and table["error"].median() < 0.35


def test_even_water_that_scatters_many_times(optics):
    stored = np.load(optics / "ocean_profiles.npz")
    table = pd.concat(layered.schools_weighed(stored, case) for case in (0, 1))
    assert len(table) == 8 and table["miss"].abs().mean() < 0.1


def test_the_real_transmission_and_alpha_are_steady(floe_detections):
    with fishlidar.open_detections(floe_detections) as flight:
        known, step, alpha_step = real_water.steadiness(flight)
    assert known > 0.95 and step < 1.3 and alpha_step < 1.5


def test_the_water_in_a_schools_shadow_is_taken_off_at_its_own_strength(floe):
    canvas = canvas_of("FL11267194730")
    clean = fishlidar.process_waveforms(canvas.waveforms, echogram=False)
    table = pd.concat(real_water.shaded_echoes(canvas, seed, clean) for seed in range(4))
    ratio = np.exp(table.groupby(table["optical"] > 0.3)["miss"].median())
    assert ratio.tolist() == pytest.approx([1, 0.95], abs=0.09)
    assert (table["miss"].abs() < 2 * table["error"]).mean() > 0.8
