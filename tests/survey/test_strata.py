import json
import math

import numpy as np
import pytest
from pytest import approx

from fishlidar import InputError
from tests.survey.flights import PULSES, flight_with, survey_of

# The flight runs from 0.41°N to 0.59°N along 0.5°E, and crosses 0.5°N at its middle.
HEADER = "stratum,latitude,longitude\n"
SOUTH = "S,0.4,0\nS,0.4,1\nS,0.5,1\nS,0.5,0\n"
NORTH = "N,0.5,0\nN,0.5,1\nN,0.55,1\nN,0.55,0\n"
KM2_PER_DEG2 = 110.574 * 111.320


def test_each_square_is_raised_by_its_own_effort():
    result = survey_of(flight_with(50, 100, 150, 300), min_coverage=0)
    squares = result.strata.set_index("stratum")
    assert list(squares.index) == ["0N 0E", "0.5N 0E"]
    assert list(squares["area_km2"]) == approx([KM2_PER_DEG2 / 2] * 2, rel=1e-3)
    assert squares["biomass_echo_t"].iloc[0] == approx(
        3 * squares["biomass_echo_t"].iloc[1], rel=0.02
    )
    assert squares["biomass_echo_t"].sum() == approx(result.total["biomass_echo_t"])


def test_a_square_that_was_only_clipped_is_not_raised():
    result = survey_of(flight_with(50, 390), square_deg=(0.58, 1), min_coverage=0)
    assert list(result.strata["raised"]) == [1, 0]
    assert result.total["schools_seen"] == 1
    assert "for want of track or an area: 0.58N 0E" in " ".join(result.cautions)


def test_a_square_needs_enough_coverage_and_a_named_region_is_warned_of():
    flight = flight_with(50, 100, 150, 300)
    thin = survey_of(flight)
    assert math.isnan(thin.total["biomass_echo_t"])
    assert thin.total["biomass_echo_t_per_km2"] > 0
    assert "coverage (track over √area) is 0.13" in thin.withheld["biomass_echo_t"]
    # A square of 0.02° has 2.2 km of track, which is a coverage of 1.
    small = {"square_deg": (0.02, 0.02), "min_square_effort_km": 0}
    assert survey_of(flight, min_coverage=0.9, **small).total["schools"] > 0
    assert "too little track" in " ".join(survey_of(flight, area_km2=26).warnings)
    assert "too little track" not in " ".join(survey_of(flight, area_km2=24).warnings)


def test_polygons_weigh_by_area_and_leave_out_the_rest(tmp_path):
    (tmp_path / "s.csv").write_text(HEADER + SOUTH + NORTH + "far,9,9\nfar,9,8\nfar,8,8\n")
    result = survey_of(flight_with(50, 250, 390), strata=tmp_path / "s.csv")
    assert result.total["area_km2"] == approx(0.15 * KM2_PER_DEG2, rel=1e-3)
    assert result.left_out_km == approx({"outside the strata": 4.4}, abs=0.06)
    # Half the area with half the track gives as much.
    south, north, far = result.strata["biomass_echo_t"]
    assert north == approx(south * 10 / 5.6 / 2, rel=0.02)
    assert math.isnan(far)


def test_geojson_with_a_hole_across_the_date_line(tmp_path):
    outline = [[179, 0], [-179, 0], [-179, 1], [179, 1], [179, 0]]
    hole = [[179.5, 0.5], [-179.5, 0.5], [-179.5, 0.75], [179.5, 0.75]]
    geometry = {"type": "Polygon", "coordinates": [outline, hole]}
    (tmp_path / "s.geojson").write_text(json.dumps({"type": "Feature", "geometry": geometry}))
    flight = flight_with(50, 300, longitude=np.linspace(179.9, 180.1, PULSES) % 360 - 360)
    total = survey_of(flight, strata=tmp_path / "s.geojson").total
    assert total["area_km2"] == approx(1.75 * KM2_PER_DEG2, rel=1e-3)
    assert (total["effort_km"], total["schools_seen"]) == approx((10, 1), abs=0.06)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "S,0.4,0\nS,0.4,1\n", "at least three corners"),
        (HEADER + "S,0.4,0\nS,0.5,1\nS,0.4,1\nS,0.5,0\n", "crosses itself"),
        (HEADER + SOUTH + SOUTH.replace("S", "T"), "'S' and 'T' overlap"),
        (HEADER + SOUTH + NORTH + SOUTH, "both named 'S'"),
        (HEADER + "S,120,30\n", "latitude is 120"),
        ('{"type": "Point", "coordinates": [0, 0]}', "is a Point"),
        ('{"type": "Polygon", "coordinates": [[[5e5, 4e6], [6e5, 4e6], [6e5, 5e6]]]}', "degrees"),
    ],
)
def test_bad_polygons_are_refused(tmp_path, text, message):
    (tmp_path / "strata.txt").write_text(text)
    with pytest.raises(InputError, match=f"strata.txt.*{message}"):
        survey_of(flight_with(50), strata=tmp_path / "strata.txt")
