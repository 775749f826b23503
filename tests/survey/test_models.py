"""The planning models and the chord corrections, against closed forms and simulation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad
from scipy.stats import norm

from fishlidar import SettingsError, survey
from fishlidar.survey import LO_STOCKS, LaserBudget, SchoolGroups, Stock
from fishlidar.survey.schools._depths import sun_elevation_deg
from fishlidar.survey.schools._line_transect import diameter_power, diameter_power_per_width
from fishlidar.survey.schools._shading import OPAQUE, optical_thickness, shadow_factor

alphas = st.floats(0.05, 0.6)


@given(st.floats(4, 1e6), alphas, st.floats(1, 4))
def test_half_are_detected_at_the_maximum_depth(snr0, alpha, tnr):
    snr = survey.snr_at_depth(snr0, alpha, survey.max_depth(snr0, alpha, tnr))
    assert survey.detection_probability(snr, tnr) == approx(0.5)


def test_fewer_false_alarms_cost_depth():
    depths = survey.max_depth(676, 0.1, survey.tnr_for([0.01, 0.001]))
    assert np.diff(depths) == approx(-1.42, abs=0.005)


@given(st.floats(5, 60), st.floats(0.01, 200), st.floats(2, 100), st.floats(0.1, 3), alphas)
def test_q_has_a_closed_form(length_cm, packing, mean_depth, cv, alpha):
    """A school's own z_max is normal among schools, and q is the mean of 1 − exp(−z_max/λ)."""
    stock = Stock.from_mean(length_cm, packing, mean_depth, cv)
    mean = (math.log(length_cm**2 / 3) + stock.mu) / (2 * alpha)
    sd = stock.sigma / (2 * alpha)
    missed = -mean / mean_depth + (sd / mean_depth) ** 2 / 2
    missed += norm.logcdf(mean / sd - sd / mean_depth)
    assert stock.q(alpha) == approx(norm.cdf(mean / sd) - math.exp(missed), abs=1e-4)


def test_equations_22_and_26_against_simulated_schools():
    rng, stock = np.random.default_rng(0), LO_STOCKS["sardine-night"]
    snr = 169 * rng.lognormal(0.78, 1.11, 400_000) * math.exp(-0.2 * 30)
    assert stock.detectable_fraction(30, 0.1) == approx(np.mean(snr > 3), abs=0.002)
    noisy = np.mean(rng.normal(snr) > 3)
    assert stock.detectable_fraction(30, 0.1, equation=26) == approx(noisy, abs=0.002)


@given(st.floats(1e-6, 0.999), st.floats(0.01, 0.999))
def test_the_swaths_needed_are_just_enough(one, target):
    swaths = survey.swaths_needed(one, target)
    assert survey.any_swath_probability(one, swaths) >= target - 1e-8
    assert survey.any_swath_probability(one, swaths - 1) < target


@given(st.integers(0, 1000), st.floats(0, 50))
def test_the_gap_formula_against_laying_swaths_one_by_one(seed, swath):
    rng = np.random.default_rng(seed)
    along, diameter = rng.uniform(100, 900, 12), rng.uniform(1, 80, 12)
    # Equation 2 gives the two outermost schools no margin on their outer sides.
    tracks = np.arange(0.05, 1000, 0.1)[:, None]
    met = (abs(tracks - along) < (diameter + swath) / 2).any(axis=1).mean() - swath / 1000
    assert survey.covered_fraction(along, diameter, swath, 1000) == approx(met, abs=0.002)


@pytest.mark.parametrize(
    ("multipliers", "last_group", "expected"),
    [((0.5, 1), "truncate", (0.529, 0.658)), ((1.5, 1), "shrink", (0.178, 0.183))],
)
def test_groups_against_an_independent_simulation(multipliers, last_group, expected):
    """Lo's own figures cannot be met. These are means of 500 runs of another program."""
    runs = survey.simulate_group_encounters(
        SchoolGroups(*multipliers), 32_000, [7, 1600], runs=100, last_group=last_group
    )
    assert runs.mean(axis=0) == approx(expected, abs=0.025)


def test_attenuation_lies_between_diffuse_and_beam():
    absorption = 0.11 - 0.0183 * 0.3
    assert survey.lidar_attenuation(0.11, 0.3, 1e-6) == approx(absorption + 0.3, rel=0.005)
    assert survey.lidar_attenuation(0.11, 0.3, 500) == approx(0.11)
    lost = math.exp(-0.8 * (absorption + 0.3) * 2.5)
    assert survey.lidar_attenuation(0.11, 0.3) == approx(0.11 + 0.3 * 0.77 * lost, abs=0.001)


def test_a_short_pulse_gives_equation_14():
    budget = LaserBudget(pulse_width_s=3e-9, reference_alpha=0.01)
    speed = 299_792_458 / (2 * 1.33)
    signal = math.pi * 0.2**2 * math.exp(-0.02 * 45) / (4 * (45 + 133) ** 2)
    volts = budget.responsivity_times_backscatter * 0.067 * speed * signal
    assert volts == approx(3 * 140e-6, rel=0.04)


def test_both_counting_rules_give_the_true_density():
    rng = np.random.default_rng(0)
    offset, diameter = rng.uniform(-100, 100, 2_000_000), rng.choice([10, 30, 150], 2_000_000)
    seen = rng.random(len(offset)) < 0.6
    true = len(offset) / (200 * 1e5)
    centres = (seen & (abs(offset) < 3.5)).sum()
    assert survey.line_transect_density(centres, 1e5, 7, 0.6) == approx(true, rel=0.02)
    touched = diameter[seen & (abs(offset) < 3.5 + diameter / 2)]
    assert survey.touched_school_density(touched, 1e5, 7, 0.6) == approx(true, rel=0.02)


def test_transects_are_pooled_by_their_area():
    assert survey.line_transect_density([4, 9], [100, 300], 5, [0.5, 0.9]) == approx(18 / 2000)
    with pytest.raises(SettingsError, match="once for every transect"):
        survey.line_transect_density([4, 9], [1, 2, 3], 5, 1)


@given(st.floats(2, 400), st.floats(1, 20), st.sampled_from([0, 1, 2, 2.658]))
def test_chord_and_size_bias_are_undone_for_any_one_school(diameter, swath, power):
    def chord(offset):
        return np.array(math.sqrt(diameter**2 - 4 * offset**2))

    def share(offset):
        return float(diameter_power_per_width(chord(offset), power, swath))

    every_track = swath * share(0) + 2 * quad(share, 0, diameter / 2, epsrel=1e-5)[0]
    assert every_track == approx(diameter**power, rel=1e-3)
    mean = quad(lambda offset: diameter_power(chord(offset), power), 0, diameter / 2)[0]
    assert mean / (diameter / 2) == approx(diameter**power, rel=1e-4)


@given(st.floats(0.01, 1.2), st.floats(3, 100))
def test_the_shadow_factor_undoes_beers_law(thickness, contrast):
    """Water of backscatter 1, in a school of two-way optical `thickness`."""
    apparent = quad(lambda z: (contrast + 1) * math.exp(-thickness * z) - 1, 0, 1)[0]
    dimming, seen = np.array([thickness * apparent / contrast]), np.array([apparent])
    # A shadow that is unknown, negative or too faint is a failed measurement.
    for shadow in (np.nan, -0.4, -0.3 * math.expm1(-thickness) - 0.12):
        found = optical_thickness(dimming, seen, np.array([shadow]), seen)
        assert shadow_factor(found, seen) == approx(contrast / apparent, rel=0.005)
    # A deeper shadow than the echo implies is believed, with an allowance for the pulse's tail.
    found = optical_thickness(dimming / 3, seen, -np.expm1([-thickness]), seen)
    assert thickness - 1e-9 <= found[0] <= -math.log(math.exp(-thickness) - 0.12)


def test_shading_in_dark_water_and_its_limit():
    dark = np.full(3, np.nan)
    assert shadow_factor(np.array([1.0, 2, 3]), dark) == approx([1.582, 2.313, 3.157], abs=5e-4)
    found = optical_thickness(np.array([0, 0.99, 7]), dark, dark, dark)
    assert found == approx([0, OPAQUE, OPAQUE])


@pytest.mark.parametrize(
    ("time", "latitude", "longitude", "elevation"),
    [
        ("2024-06-20T12:02", 51.5, 0, 90 - 51.5 + 23.44),
        ("2024-06-21T00:02", 80, 0, 23.44 - 10),
        ("2024-12-21T11:58", -23.44, 180, 2 * 23.44 - 90),
        ("2024-03-20T12:07", 0, -90, 0),
    ],
)
def test_the_sun_at_solstices_and_an_equinox(time, latitude, longitude, elevation):
    found = sun_elevation_deg(np.datetime64(time), latitude, longitude)
    assert found == approx(elevation, abs=0.3)
