"""Estimates against known populations. The benchmarks that these run have the larger trials."""

import numpy as np
import pytest
from pytest import approx

from fishlidar import detect
from fishlidar.hil_sim import Scene
from fishlidar.survey.schools._shading import optical_thickness
from tests.cases import survey_coverage, survey_end_to_end, survey_shading
from tests.cases.flights import simulate


def test_limits_cover_the_truth_with_q_fitted():
    scenario = survey_coverage.Scenario(75, transects=8, transect_km=6)
    found = survey_coverage.run(scenario, 100).drop("schools")
    assert found["covered"].between(0.88, 0.99).all(), found
    assert found["mean_over_truth"].to_numpy() == approx(1, abs=0.15)


def test_biomass_from_waveforms(tmp_path):
    # Schools more alike than Lo's, so that one short flight has little luck in it.
    schools = {"schools_per_km2": 25, "diameters_m": [30, 60], "mean_depth_m": 8, "packing_cv": 0.4}
    scene = survey_end_to_end.SCENES["Lo's lidar, sardine by night"].changed(populations=[schools])
    flight = survey_end_to_end.fly(scene, 300, 0, tmp_path / "flight.nc")
    assert flight["biomass_echo_t"] == approx(flight["echo_under_track"], rel=0.1)
    assert flight["biomass_area_t"] == approx(flight["area_under_track"], rel=0.15)
    assert flight["biomass_echo_t_low"] < flight["echo_under_track"] < flight["biomass_echo_t_high"]


def test_the_echo_of_dense_schools_on_independent_waveforms():
    stock = survey_shading.POPULATIONS["sardine by day"]
    found = survey_shading.compare(*survey_shading.fly(stock, 64, 0, cv=0), stock)
    assert found["uncorrected"] < 0.7
    assert found["corrected"] == approx(1, abs=0.15)


@pytest.mark.parametrize("packing", [60, 100, 150])
def test_a_shadow_gives_the_optical_thickness_though_the_pulses_tail_fills_it_in(packing):
    fish = {"start_m": 600, "length_m": 60, "top_m": 5, "thickness_m": 3, "packing_per_m3": packing}
    seen = detect(simulate(Scene(duration_s=15).changed(schools=[fish]))[0])
    measured = (seen[f"detection_{name}"].values for name in ("contrast", "shadow"))
    # Down and up through fish of 0.00169 m² each, along a beam 11° from the vertical.
    true = 2 * packing * 0.00169 * 3 / 0.981
    assert optical_thickness(np.zeros(1), *measured, np.full(1, np.nan)) == pytest.approx(
        true, rel=0.07
    )
