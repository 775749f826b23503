"""Fitted depths, mixtures of fish, and the warnings that rule an answer."""

import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm, weibull_min

from fishlidar.calibration import load_profile
from fishlidar.survey import FishSettings, SurveySettings, survey_report
from tests.cases.survey_coverage import FISH_BACKSCATTER, FISH_T
from tests.survey.flights import SEEN_TO_M, TRACK_M, flight_with, survey_of


def at_depths(tops):
    return flight_with(*((3 * n, {"top": z, "bottom": z + 4}) for n, z in enumerate(tops)))


def warned(result):
    return " ".join(result.warnings)


def test_the_mean_depth_is_fitted_and_its_error_widens_the_limits():
    q = 1 - math.exp(-SEEN_TO_M / 15)
    flight = at_depths(-15 * np.log1p(-q * (np.arange(130) + 0.5) / 130))
    fitted, given = survey_of(flight, depths="fit"), survey_of(flight, mean_depth_m=15)
    assert fitted.depth_fits["mean_depth_m"][0] == approx(15, rel=0.03)
    assert fitted.total["q"] == approx(q, rel=0.02)
    assert fitted.total["echo_cv"] == approx(
        math.hypot(given.total["echo_cv"], fitted.total["q_cv"]), rel=0.01
    )
    assert fitted.total["q_cv"] > 0.1
    assert "cannot tell how deep" in warned(survey_of(at_depths(range(1, 20)), depths="fit"))


def test_an_echo_sounder_and_the_lidar_fill_each_others_blind_zones(tmp_path):
    (tmp_path / "s.csv").write_text("top_m,bottom_m,schools\n10,20,15\n20,60,15\n")
    total = survey_of(at_depths([5] * 40 + [15] * 30), sounder_table=tmp_path / "s.csv").total
    assert total["q"] == approx(0.7, abs=1e-4)
    # By the delta method: 1/q = 1 + (15/15)·(30/70).
    assert total["q_cv"] == approx(0.3 * math.sqrt(2 / 15 + 1 / 30 - 1 / 70), rel=0.2)


def test_the_chart_gives_the_floor_where_the_lidar_does_not():
    total = survey_of(flight_with(50, water_depth=34), depths="night", water_depth_m=500).total
    assert total["q"] == approx(math.expm1(-20 / 12) / math.expm1(-30 / 12), rel=1e-4)


def test_a_mixture_weighs_more_than_its_mean_length(tmp_path):
    (tmp_path / "h.csv").write_text("species,length_cm,count\nsprat,10,50\nherring,20,50\n")
    mixed = survey_of(flight_with(50), hauls=tmp_path / "h.csv", area_km2=1)
    even = survey_of(flight_with(50), fish={"length_cm": 15}, area_km2=1)
    assert mixed.total["biomass_echo_t"] == approx(1.2 * even.total["biomass_echo_t"])
    assert list(mixed.species["echo_share"]) == approx([0.8, 0.2])
    assert list(mixed.species["biomass_echo_t"] / mixed.total["biomass_echo_t"]) == approx(
        [8 / 9, 1 / 9]
    )
    (tmp_path / "h.csv").write_text(
        "haul,species,length_cm,count\n1,sprat,10,9\n2,herring,20,900\n"
    )
    apart = survey_of(flight_with(50), hauls=tmp_path / "h.csv", area_km2=1).total
    assert apart["biomass_echo_t"] == approx(mixed.total["biomass_echo_t"])
    assert apart["biomass_echo_t_cv"] > mixed.total["biomass_echo_t_cv"]


def test_a_mixture_for_nakkens_echo_sounder(cli, tmp_path):
    (tmp_path / "h.csv").write_text("species,length_cm,share\nherring,20,70\nHerring,30,30\n")
    options = "--c 6.4e6 --species cod --length-cm 60 --json"
    answer = json.loads(
        cli("calibrate", "echo-mixture", tmp_path / "h.csv", *options.split()).stdout
    )
    assert (answer["fish_factor"], answer["c"]) == approx((85.778, 1.6146e8), rel=5e-5)
    assert answer["table"][0]["echo_share"] == approx(0.5163, abs=5e-5)


def test_the_measured_mackerel_has_its_published_target_strengths():
    fish = SurveySettings().changed({"species": "mackerel"}).fish
    strengths = 10 * np.log10([fish.backscatter_m2_sr(name) for name in ("co", "cross")])
    assert strengths == approx([-42.66, -44.86], abs=0.35)
    assert FishSettings(species="mackerel", length_cm=25).length_cm == 25
    assert "Tenningen" in " ".join(survey_of(flight_with(50), fish=fish.model_dump()).assumptions)


def test_the_provisional_constant_is_warned_of():
    profile = load_profile("floe-2011-provisional")
    assert profile.channel("cross").system_constant_a_m3_sr == approx(
        (1.33 * 310.6) ** 2 / 100, abs=1
    )
    flight = flight_with(50).assign_attrs(instrument_profile=profile.model_dump_json())
    assert "provisional" in warned(survey_of(flight))
    assert "provisional" not in warned(survey_of(flight_with(50)))


def test_an_opaque_school_makes_a_lower_bound():
    def survey(per_m3):
        flight = flight_with((50, {"backscatter": per_m3 * FISH_BACKSCATTER}))
        return survey_of(flight, fish={"correct_shadow": True})

    # A school of these fish 4 m thick can seem to hold no more than 72 to the cubic metre.
    assert [survey(n).total["lower_bound"] for n in (50, 72)] == [0, 1]
    assert "at least" in survey_report(survey(72))
    assert "solid sheet" in warned(survey(200))
    assert "solid sheet" not in warned(survey(72))


def test_an_echo_in_great_doubt_does_not_pass_for_an_opaque_school():
    flight = flight_with((50, {"backscatter": 200 * FISH_BACKSCATTER}))
    flight["detection_transmission_error"][:] = 3
    assert not survey_of(flight, fish={"correct_shadow": True}).total["lower_bound"]


def test_what_rules_the_answer_comes_first():
    result = survey_of(flight_with(50, 90, (200, {"length": 300})), area_km2=1)
    order = ["Unreviewed schools, 3 of 3", "One school, detection 2", "only one transect"]
    assert sorted(order, key=warned(result).index) == order
    # Misund's own regression gives no figure that is printed.
    assert "from area" not in warned(result) and "disagree" not in warned(result)
    assert "two methods disagree" in " ".join(result.cautions)
    assert result.cautions[: len(result.warnings)] == result.warnings
    assert result.headline == "biomass_echo_t"
    assert (
        survey_of(flight_with(50).assign_attrs(backscatter_calibration="relative")).headline is None
    )


@pytest.mark.parametrize("mean_thickness", [1, 4])
def test_the_densest_schools_follow_the_rest_or_else_are_a_lower_bound(mean_thickness):
    """Packing follows Weibull's law here, which is none of those that are fitted."""
    thickness = weibull_min.ppf((np.arange(130) + 0.5) / 130, 0.8)
    thickness *= mean_thickness / thickness.mean()
    per_m3 = thickness / (2 * 0.1 * 0.13**2 * 4 / 0.981)
    apparent = 0.9 * per_m3 * -np.expm1(-thickness) / thickness * FISH_BACKSCATTER
    flight = flight_with(*((3 * n, {"backscatter": one}) for n, one in enumerate(apparent)))
    result = survey_of(flight, fish={"correct_shadow": True})
    truth = per_m3.sum() * 30 * 4 * FISH_T / TRACK_M * 1e6
    found = result.total["biomass_echo_t_per_km2"] / truth
    assert "lower bound" in warned(result)
    assert result.total["lower_bound"] == (mean_thickness == 4)
    assert found < 1 if result.total["lower_bound"] else found == approx(1, abs=0.15)


def test_area_biomass_that_one_giant_rules_is_given_only_for_a_named_region():
    flight = flight_with(50, 90, (200, {"length": 300}))
    result = survey_of(flight)
    assert math.isnan(result.total["biomass_area_t_per_km2"])
    assert result.strata["biomass_area_t_per_km2"].isna().all()
    assert "larger than any" in result.withheld["biomass_area_t"]
    assert survey_of(flight, area_km2=1).total["biomass_area_t"] > 0


def test_a_school_of_unknown_backscatter_gets_its_q_from_its_score():
    total = survey_of(flight_with((50, {"backscatter": np.nan})), depths="night").total
    assert total["q"] == approx(1 - math.exp(-SEEN_TO_M / 12), rel=1e-4)


def test_a_law_of_packing_is_not_trusted_for_most_of_the_biomass():
    """Only a sixth of the schools are dense, but the law would give them over a third of it."""
    thickness = np.exp(1.3 * norm.ppf((np.arange(130) + 0.5) / 130) - 0.5)
    apparent = 0.9 * -np.expm1(-thickness) / (2 * 0.1 * 0.13**2 * 4 / 0.981) * FISH_BACKSCATTER
    flight = flight_with(*((3 * n, {"backscatter": one}) for n, one in enumerate(apparent)))
    result = survey_of(flight, fish={"correct_shadow": True})
    assert result.total["lower_bound"] and result.schools["shadow_factor"].max() < 3
