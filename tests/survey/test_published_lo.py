"""Values printed in Lo, Hunter and Churnside (1999). docs/published-values.md lists the rest."""

import math

import numpy as np
import pytest
from pytest import approx

from fishlidar import survey
from fishlidar.planning._encounter import ANCHOVY_COUNTS, ANCHOVY_DIAMETERS_M, COAST_M, OFFSHORE_M
from fishlidar.planning._plans import plan_observer
from fishlidar.survey import LO_STOCKS, LaserBudget, SchoolGroups, Stock

SWATHS = np.array([5, 10, 15, 20, 25])
# Table 5. Diameter in m, schools and swath in m: the chance of a meeting with each of SWATHS.
TABLE_5 = {
    (30, 300, 1): (0.137, 0.255, 0.357, 0.446, 0.522),
    (30, 300, 10): (0.183, 0.333, 0.456, 0.556, 0.637),
    (30, 300, 50): (0.349, 0.577, 0.725, 0.821, 0.883),
    (30, 300, 100): (0.478, 0.728, 0.858, 0.926, 0.961),
    (30, 300, 200): (0.702, 0.911, 0.973, 0.992, 0.997),
    (30, 300, 500): (0.938, 0.996, 0.999, 0.999, 0.999),
    (30, 300, 900): (0.994, 0.999, 1.0, 1.0, 1.0),
    (30, 300, 1600): (0.999, 1.0, 1.0, 1.0, 1.0),
    (30, 1000, 1): (0.415, 0.658, 0.8, 0.883, 0.931),
    (30, 1000, 10): (0.496, 0.746, 0.872, 0.935, 0.967),
    (30, 1000, 50): (0.761, 0.942, 0.986, 0.996, 0.999),
    (30, 1000, 100): (0.896, 0.989, 0.998, 0.999, 0.999),
    (30, 1000, 200): (0.981, 0.999, 0.999, 1.0, 1.0),
    (30, 1000, 500): (0.999, 1.0, 1.0, 1.0, 1.0),
    (30, 1000, 900): (1.0, 1.0, 1.0, 1.0, 1.0),
    (150, 300, 1): (0.533, 0.782, 0.898, 0.952, 0.977),
    (150, 300, 10): (0.556, 0.803, 0.912, 0.961, 0.982),
    (150, 300, 50): (0.644, 0.873, 0.955, 0.984, 0.994),
    (150, 300, 100): (0.729, 0.926, 0.98, 0.99, 0.998),
    (150, 300, 200): (0.838, 0.973, 0.995, 0.999, 0.999),
    (150, 300, 500): (0.965, 0.998, 0.999, 0.999, 1.0),
    (150, 300, 900): (0.995, 0.999, 1.0, 1.0, 1.0),
    (150, 300, 1600): (0.999, 1.0, 1.0, 1.0, 1.0),
    (150, 1000, 1): (0.926, 0.994, 0.999, 0.999, 0.999),
    (150, 1000, 10): (0.939, 0.996, 0.999, 0.999, 0.999),
    (150, 1000, 50): (0.97, 0.999, 0.999, 0.999, 1.0),
    (150, 1000, 100): (0.987, 0.999, 0.999, 1.0, 1.0),
    (150, 1000, 200): (0.997, 0.999, 1.0, 1.0, 1.0),
    (150, 1000, 500): (0.999, 1.0, 1.0, 1.0, 1.0),
    (150, 1000, 900): (1.0, 1.0, 1.0, 1.0, 1.0),
}


def table_5_row(case, coast_m):
    return survey.any_swath_probability(survey.encounter_probability(*case, coast_m), SWATHS)


def test_table_5_near_saturation_with_the_stated_coast():
    published = np.array(list(TABLE_5.values()))
    ours = np.array([table_5_row(case, 333_000) for case in TABLE_5])
    saturated = ours >= 0.995
    assert (abs(ours - published) <= 0.002).sum() >= 75
    assert ours[saturated] == approx(published[saturated], abs=0.002)
    assert (published - ours).max() == approx(0.064, abs=0.001)


def test_table_5_with_a_coast_of_180_statute_miles():
    for case, published in TABLE_5.items():
        assert table_5_row(case, 289_682) == approx(published, abs=0.035)


def test_table_5_follows_from_its_first_column_by_equation_3():
    for published in TABLE_5.values():
        assert survey.any_swath_probability(published[0], SWATHS / 5) == approx(
            published, abs=0.005
        )


@pytest.mark.parametrize(("schools", "swaths", "tolerance"), [(300, 25, 0.5), (1000, 7.5, 2.5)])
def test_swaths_for_an_even_chance_in_the_text(schools, swaths, tolerance):
    one = survey.encounter_probability(30, schools, 1)
    assert survey.swaths_needed(one, 0.5, whole=False) == approx(swaths, abs=tolerance)


def test_table_1_and_the_region():
    assert ANCHOVY_COUNTS.sum() == 22_834
    assert np.average(ANCHOVY_DIAMETERS_M, weights=ANCHOVY_COUNTS) == approx(29.1, abs=0.05)
    area_km2 = COAST_M * OFFSHORE_M / 1e6
    assert area_km2 == approx(46_204, abs=0.5)


@pytest.mark.parametrize(
    ("multipliers", "per_group", "groups"),
    [
        ((0.5, 0.5), 71.18, (224.79, 449.58, 1123.94)),
        ((0.5, 1), 608.77, (26.28, 52.56, 131.41)),
        ((0.5, 1.5), 5914.65, (2.71, 5.41, 13.53)),
        ((1, 0.5), 1201.33, (13.32, 26.64, 66.59)),
        ((1, 1), 10274.66, (1.56, 3.11, 7.79)),
        ((1, 1.5), 99826.39, (0.16, 0.32, 0.80)),
        ((1.5, 0.5), 28429.65, (0.56, 1.13, 2.81)),
        ((1.5, 1), 243150.98, (0.07, 0.13, 0.33)),
        ((1.5, 1.5), 2362398.24, (0.01, 0.01, 0.03)),
    ],
)
def test_table_2(multipliers, per_group, groups):
    ours = SchoolGroups(*multipliers).schools_per_group
    assert ours == approx(per_group, rel=1e-5, abs=0.01)
    assert np.array([16_000, 32_000, 80_000]) / ours == approx(groups, abs=0.01)


def test_group_sizes_in_the_text():
    assert SchoolGroups().mean_diameter_nmi == approx(14.25, abs=0.01)
    assert SchoolGroups().mean_schools_per_nmi2 == approx(64.39, abs=0.01)
    assert math.pi / 4 * SchoolGroups(0.5, 1).mean_diameter_nmi ** 2 == approx(9.45, abs=0.01)
    assert SchoolGroups(1, 1.5).mean_schools_per_nmi2 == approx(625.62, abs=0.01)


@pytest.mark.parametrize(
    ("name", "snr0", "depth_m", "snr", "tolerance"),
    [
        ("anchovy-day", 11480, 30, 28.5, 0.05),
        ("sardine-day", 9802, 30, 24.3, 0.05),
        ("herring20-day", 2000, 30, 4.96, 0.005),
        ("herring34-day", 2971, 30, 7.36, 0.005),
        ("anchovy-night", 53, 20, 0.97, 0.005),
        ("sardine-night", 676, 20, 12.38, 0.005),
    ],
)
def test_signal_to_noise_in_the_text(name, snr0, depth_m, snr, tolerance):
    assert LO_STOCKS[name].snr0 == approx(snr0, abs=0.5)
    assert survey.snr_at_depth(LO_STOCKS[name].snr0, 0.1, depth_m) == approx(snr, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "depth_m", "published", "tolerance"),
    [
        ("anchovy-day", 30, 0.97, 0.01),
        ("herring20-day", 30, 0.46, 0.01),
        ("herring34-day", 30, 0.51, 0.01),
        ("anchovy-night", 20, 0.13, 0.01),
        ("sardine-night", 20, 0.77, 0.01),
        ("anchovy-night", 30, 0.005, 0.005),
        ("sardine-night", 30, 0.14, 0.01),
        ("sardine-night", 25, 0.40, 0.04),
    ],
)
def test_detectable_fractions_in_the_text(name, depth_m, published, tolerance):
    assert LO_STOCKS[name].detectable_fraction(depth_m, 0.1) == approx(published, abs=tolerance)


@pytest.mark.parametrize(
    ("mean", "cv", "mu"), [(4, 1.55, 0.78), (58, 1.55, 3.44), (5, 1.55, 1.0), (0.53, 0.48, -0.74)]
)
def test_table_4_log_means(mean, cv, mu):
    assert Stock.from_mean(13, mean, 12, cv).mu == approx(mu, abs=0.01)


def test_table_4_log_deviation_and_packing_densities():
    assert Stock.from_mean(13, 4, 12, 1.55).sigma == approx(1.11, abs=0.005)
    assert survey.packing_from_sv([-43.5, -32], 13) == approx([4, 58], abs=0.5)


@pytest.mark.parametrize(
    ("name", "q", "pq", "ratio", "q_visual", "pq_visual"),
    [
        ("anchovy-night", 0.65, 0.27, 1.92, 0.28, 0.14),
        ("anchovy-day", 0.63, 0.26, 5.41, 0.095, 0.048),
        ("sardine-night", 0.85, 0.35, 2.45, 0.28, 0.14),
        ("sardine-day", 0.60, 0.25, 5.21, 0.095, 0.048),
        ("herring20-day", 0.52, 0.22, 4.58, 0.095, 0.048),
        ("herring34-day", 0.53, 0.22, 4.58, 0.095, 0.048),
    ],
)
def test_table_6(name, q, pq, ratio, q_visual, pq_visual):
    row = plan_observer({name: LO_STOCKS[name]}, 0.1).table.iloc[0]
    assert row["q_lidar"] == approx(q, abs=0.015)
    assert row["pq_lidar"] == approx(pq, abs=0.01)
    assert row["ratio"] == approx(ratio, abs=0.2)
    assert (row["q_visual"], row["pq_visual"]) == approx((q_visual, pq_visual), abs=0.005)


@pytest.mark.parametrize(
    ("name", "q"), [("anchovy-night", 0.84), ("anchovy-day", 0.85), ("sardine-night", 0.96)]
)
def test_table_6_in_clear_water(name, q):
    assert LO_STOCKS[name].q(0.05) == approx(q, abs=0.02)


def test_depths_of_schools_in_the_text():
    assert 1 - survey.fraction_above(30, 39) == approx(0.46, abs=0.005)
    assert survey.fraction_above(20, 12) == approx(0.82, abs=0.01)
    assert survey.fraction_above(30, 12) == approx(0.90, abs=0.02)


def test_threshold_in_the_text():
    assert survey.false_alarm_probability(3) == approx(0.001, abs=0.0005)
    assert survey.max_depth(6760, 0.1) - survey.max_depth(676, 0.1) == approx(10, abs=2)


@pytest.mark.parametrize(
    ("energy_j", "depth_m", "tolerance"), [(0.067, 45, 0.5), (0.001, 35, 1), (100, 62.5, 2.5)]
)
def test_penetration_in_the_text(energy_j, depth_m, tolerance):
    assert survey.scaled_penetration(energy_j) == approx(depth_m, abs=tolerance)
    assert LaserBudget().penetration(energy_j, 0.21) == approx(depth_m, abs=tolerance)


def test_the_pulse_has_its_stated_width_and_energy():
    time = np.linspace(0, 200e-9, 200_001)
    power = survey.pulse_power(time, 0.067, 15e-9)
    width = np.ptp(time[power > power.max() / 2])
    assert time[power.argmax()] / width == approx(0.408, abs=0.001)
    assert width == approx(15e-9, rel=0.003)
    assert np.trapezoid(power, time) == approx(0.067)
