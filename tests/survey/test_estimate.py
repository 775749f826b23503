"""The estimator on flights whose answer can be worked out by hand."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from fishlidar import InputError, Kind, Quality
from fishlidar.formats.reviews._verdicts import describe_targets
from tests.cases.survey_coverage import FISH_BACKSCATTER, FISH_T
from tests.survey.flights import PULSES, SEEN_TO_M, TRACK_M, flight_with, survey_of

# The usual school's section, as fish in a slice 1 m wide.
FISH_PER_M = 1e-4 * 30 * 4 / FISH_BACKSCATTER
NIGHT_Q = 1 - math.exp(-SEEN_TO_M / 12)


def said(result):
    return " ".join(result.assumptions + result.cautions)


def test_tonnes_are_fish_under_the_track_over_q_times_the_area():
    total = survey_of(flight_with(50, 120, 300), depths="night", area_km2=700).total
    assert total["q"] == approx(NIGHT_Q, rel=1e-4)
    tonnes_per_km2 = 3 * FISH_PER_M * FISH_T / TRACK_M / NIGHT_Q * 1e6
    assert total["biomass_echo_t"] == approx(700 * tonnes_per_km2, rel=1e-4)
    assert total["biomass_echo_t_low"] < total["biomass_echo_t"] < total["biomass_echo_t_high"]


def test_los_school_of_12_tonnes():
    """Lo et al. (1999): 30 m across and 10 m thick, with 115 fish of 15 g in each m³."""
    typical_chord = 30 * math.sqrt(2 / 3)
    school = {"length": typical_chord, "bottom": 14.0, "backscatter": 115 * FISH_BACKSCATTER}
    row = survey_of(flight_with((50, school)), fish={"weight_g": 15}).schools.iloc[0]
    assert row["area_m2"] == approx(math.pi * 15**2)
    assert row["biomass_echo_t"] == approx(12, abs=0.5)


def test_q_follows_the_depths_the_sea_floor_and_the_surface(tmp_path):
    def q(flight=None, **options):
        return survey_of(flight or flight_with(50), **options).total["q"]

    assert q(depths="day") == approx(1 - math.exp(-20 / 39), rel=1e-4)
    # The flight starts at midnight on the prime meridian.
    assert q(depths="sun") == q(depths="night")
    assert q(flight_with(50, longitude=np.full(PULSES, 179.5)), depths="sun") == q(depths="day")
    assert q(depths="night", surface_m=1) == approx(NIGHT_Q - 1 + math.exp(-1 / 12), rel=1e-4)
    over_floor = NIGHT_Q / (1 - math.exp(-30 / 12))
    assert q(depths="night", water_depth_m=34) == approx(over_floor, rel=1e-4)
    assert q(flight_with(50, bottom_depth=15), depths="day") == approx(1)
    (tmp_path / "depths.csv").write_text("top_m,bottom_m,schools\n10,50,8\n0,10,2\n")
    assert q(depth_table=tmp_path / "depths.csv") == approx(0.4, rel=1e-4)


def test_q_grows_with_brightness_as_z_max_does():
    flight = flight_with(50, (300, {"backscatter": 1e-3}))
    flight["detection_limit"][:] = 1e-6 * np.exp(0.2 * flight["depth"].values)
    q = survey_of(flight, depths="day", deep_score=1).schools["q"]
    assert np.diff(-39 * np.log1p(-q)) == approx(math.log(10) / 0.2, rel=0.02)


def test_q_does_not_allow_again_for_deep_schools_that_were_accepted():
    flight = flight_with(50, 300, penetration_depth=10)
    flight["detection_limit"][:] = 1e-6 * np.exp(0.2 * flight["depth"].values)

    def q(accepted, **settings):
        judged = flight.assign(detection_accepted=("detection", accepted))
        return survey_of(judged, depths="day", **settings).schools["q"].mean()

    assert q([True, True]) == approx(q([True, False], deep_score=1))
    assert q([True, True]) > 1.1 * q([False, False])


def test_a_partial_review_does_not_count_a_deep_school_twice():
    deep = {"top": 11, "bottom": 14, "score": 1.1}
    flight = flight_with(50, (150, deep), (300, deep), penetration_depth=10)
    flight["detection_limit"][:] = 1e-6 * np.exp(0.2 * flight["depth"].values)

    def q(accepted):
        judged = flight.assign(detection_accepted=("detection", np.array(accepted, bool)))
        return survey_of(judged, depths="day").schools["q"][0]

    none, half, both = q([0, 0, 0]), q([0, 1, 0]), q([0, 1, 1])
    assert both == approx(q([1, 1, 1])) and both > 1.1 * none and q([1, 0, 0]) == approx(none)
    assert half == approx((none + both) / 2)


def test_depths_that_contradict_the_assumed_ones_are_noticed():
    tops = -12 * np.log1p(-NIGHT_Q * (np.arange(60) + 0.5) / 60)
    flight = flight_with(*((5 * n, {"top": z, "bottom": z + 4}) for n, z in enumerate(tops)))
    right = survey_of(flight, depths="night")
    assert right.schools["depth_rank"].to_numpy() == approx((np.arange(60) + 0.5) / 60, abs=1e-3)
    assert "than q expects" not in said(right)
    assert "deeper than q expects" in said(survey_of(flight, mean_depth_m=3))
    shallow = flight.isel(detection=slice(30))
    assert "shallower than q expects" in said(survey_of(shallow, depths="night"))


def test_turns_and_unsearched_pulses_are_off_effort():
    quality = np.zeros(PULSES)
    quality[:80], quality[60:100] = Quality.TURN, Quality.BLANK
    result = survey_of(flight_with(10, (200, {"last_pulse": 201}), quality=quality))
    assert result.left_out_km == approx({"turn": 3, "blank": 2})
    assert (result.total["effort_km"], result.total["schools_seen"]) == approx((15, 1))
    assert survey_of(flight_with(10, quality=quality), exclude=()).total["schools_seen"] == 1
    with pytest.raises(InputError, match="no track is on effort: turn 20 km"):
        survey_of(flight_with(10, quality=np.full(PULSES, Quality.TURN)))


def test_marginal_schools_in_the_dark_are_left_out_and_q_allows_for_them():
    deep = {"top": 12.0, "bottom": 16.0}
    flight = flight_with(
        (50, {"score": 2, "snr": 10}),
        (90, deep | {"score": 1.5}),
        (130, deep),
        penetration_depth=14,
    )
    flight["detection_limit"][:] = 0.5e-4
    result = survey_of(flight, depths="night")
    assert list(result.schools["detection"]) == [0, 2]
    # A school this faint counts only with its bottom above 14 m.
    assert result.schools["q"][0] == approx(1 - math.exp(-10.5 / 12), abs=0.03)
    assert "below the penetration depth" in said(result)
    accepted = flight.assign(detection_accepted=("detection", [False, True, False]))
    assert survey_of(accepted).total["schools_seen"] == 3


@pytest.mark.parametrize(("spacing_m", "counted"), [(2.7, 0), (7.5, 1)])
def test_singles_count_only_where_pulses_are_far_apart(spacing_m, counted):
    flight = flight_with((50, {"kind": Kind.SINGLE}), spacing=spacing_m)
    assert survey_of(flight).total["schools_seen"] == counted


def without_alpha(flight, pulses):
    flight["alpha"][:pulses] = flight["detection_limit"][: pulses // 5] = np.nan
    flight["cell_excess"][: pulses // 5] = np.nan
    for name in ("detection_echo", "detection_backscatter"):
        flight[name][flight["detection_first_pulse"] < pulses] = np.nan
    return flight


def test_track_without_alpha_counts_for_schools_and_not_for_the_echo():
    whole = survey_of(flight_with(50, 300), depths="night", area_km2=1)
    flight = without_alpha(flight_with(50, 300, penetration_depth=SEEN_TO_M), 200)
    half = survey_of(flight, depths="night", area_km2=1)
    for name in ("schools", "biomass_area_t", "biomass_echo_t"):
        assert half.total[name] == approx(whole.total[name], rel=1e-4)
    assert "α could not be measured (50% of the effort)" in said(half)
    none = survey_of(without_alpha(flight, PULSES), depths="night", area_km2=1)
    assert none.total["schools"] == approx(whole.total["schools"], rel=1e-4)
    assert np.isnan(none.total["biomass_echo_t"])


def test_a_relative_echo_gives_tonnes_only_with_the_users_c():
    flight = flight_with(50).assign_attrs(backscatter_calibration="relative")
    relative = survey_of(flight)
    assert np.isnan(relative.total["biomass_echo_t_per_km2"])
    assert "relative" in said(relative)
    total = survey_of(flight, fish={"c": 1e9, "weight_g": 100}).total
    assert total["biomass_echo_t_per_km2"] == approx(total["echo"] * 1e9 * 1e-4)


def test_a_refit_and_a_calibration_error_widen_the_intervals(tmp_path):
    flight = flight_with(*range(5, PULSES, 5))
    (tmp_path / "c.csv").write_text("area_m2,biomass_t\n100,1\n100,3\n1000,20\n1000,60\n")
    plain = survey_of(flight, area_km2=1).total
    wider = survey_of(flight, area_km2=1, catches=tmp_path / "c.csv", fish={"calibration_cv": 0.3})
    total = wider.total
    assert plain["biomass_area_t_low"] > 0.8 * plain["biomass_area_t"]
    assert total["biomass_area_t_low"] < 0.5 * total["biomass_area_t"]
    assert total["biomass_echo_t_low"] / total["biomass_echo_t"] == approx(0.56, abs=0.02)
    assert "your 4 catches" in said(wider)


@settings(max_examples=15)
@given(st.sampled_from([0.1, 0.37, 2, 50]), st.floats(0.5, 30), st.integers(0, 390))
def test_cells_of_any_size_hold_the_whole_echo(interval_km, layer_m, first):
    flight = flight_with(3, (first, {"last_pulse": first + 9, "top": 2.3, "bottom": 17.1}))
    flight["cell_excess"][:] = 2e-6
    result = survey_of(flight, interval_km=interval_km, layer_m=layer_m)
    metres = result.intervals["effort_km"].to_numpy()[result.cells["interval"]] * 1e3
    assert result.cells["school_echo"] @ metres == approx(flight["detection_echo"].values.sum())
    outside = result.cells.query("top_m > 17.2 or bottom_m < 2.2")
    assert not outside["school_echo"].any()
    # The excess is integrated down to the penetration depth, 25 m.
    assert result.intervals["excess_echo"].to_numpy() == approx(2e-6 * 25, rel=1e-5)


def test_no_schools_and_no_positions():
    empty = survey_of(flight_with(), area_km2=1)
    assert empty.total["biomass_area_t"] == 0
    assert np.isnan(empty.total["biomass_area_t_high"])
    assert "no upper limit" in said(empty)
    nowhere = np.full(PULSES, np.nan)
    lost = survey_of(flight_with(50, latitude=nowhere, longitude=nowhere), depths="sun")
    assert lost.total["schools_per_km2"] > 0
    assert np.isnan(lost.total["schools"])
    assert "totals need --area-km2" in lost.withheld["schools"]


def recorded(flight, checksum):
    return flight.drop_dims("file").assign(
        file_name=("file", ["a.nc"]), file_sha256=("file", [checksum])
    )


def test_flights_are_pooled_and_no_recording_counts_twice():
    one, other = recorded(flight_with(50, 90), "1"), recorded(flight_with(), "2")
    alone, pooled = survey_of(one).total, survey_of([one, other, one])
    assert pooled.total["echo"] == approx(alone["echo"] / 2)
    assert "counts once" in said(pooled)
    with pytest.raises(InputError, match="hold the same recording"):
        survey_of([one, recorded(flight_with(50), "1")])
    with pytest.raises(InputError, match="cannot be pooled"):
        survey_of([one, other.assign_attrs(backscatter_calibration="relative")])


def test_reviews_are_honoured(tmp_path):
    flight = flight_with(*((at, {"kind": Kind.SCHOOL}) for at in (50, 100, 150, 200)))
    flight = recorded(flight, "1").assign(
        source_file=("pulse", np.zeros(PULSES, int)), source_pulse=("pulse", np.arange(PULSES))
    )
    flight["detection_kind"][3] = Kind.LAYER
    targets = [target.model_dump(mode="json") for target in describe_targets(flight)]
    files = {
        tmp_path / "first.json": [targets[0] | {"verdict": "reject"}],
        tmp_path / "second.json": [targets[1] | {"kind": "layer"}, targets[3] | {"kind": "school"}],
    }
    for path, verdicts in files.items():
        path.write_text(
            json.dumps({"format": "fishlidar-verdicts", "format_version": 1, "verdicts": verdicts})
        )
    result = survey_of(flight, reviews=files, area_km2=1)
    assert list(result.schools["detection"]) == [2, 3]
    assert result.total["echo"] == approx(survey_of(flight, area_km2=1).total["echo"] * 2 / 3)
    assert "1 rejected" in said(result)
    assert "no review" not in said(result)


def test_a_school_that_is_partly_off_effort_counts_by_the_rest():
    school, quality = (100, {"last_pulse": 103}), np.zeros(PULSES)
    quality[101:104] = Quality.TURN
    whole, part = (survey_of(flight_with(school, quality=q)) for q in (0 * quality, quality))
    for table, key in (("index", "schools_per_km"), ("total", "biomass_echo_t_per_km2")):
        assert getattr(part, table)[key] == approx(getattr(whole, table)[key] / 4 * 400 / 397)
