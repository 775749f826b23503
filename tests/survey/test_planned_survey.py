"""`survey --plan`, and the q that `plan depth` takes from a flight."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import shapely
from pytest import approx

from fishlidar import InputError
from fishlidar.formats import write_survey
from fishlidar.hil_sim import Scene, Simulator
from fishlidar.planning import LineSettings, Stock, plan_depth_from, plan_lines, write_lines
from fishlidar.survey import FlightLines, transect_rate
from tests.cases.flight_lines import sea, write_shapes
from tests.cases.survey_coverage import FISH_BACKSCATTER
from tests.cases.survey_end_to_end import detect
from tests.survey.flights import PULSES, flight_with, survey_of

ON = sea(180, 10)


def planned(folder, shapes, **settings):
    strata = write_shapes(folder / "s.json", shapes, ON)
    plan = plan_lines(LineSettings(strata=strata, seed=2, bearing=0, **settings))
    write_lines(plan, folder, "")
    return plan, folder / "lines.geojson"


def over(corners, *schools):
    """A flight through places in km, as complex numbers."""
    flown = np.append(0, np.cumsum(abs(np.diff(corners))))
    km = np.linspace(0, flown[-1], PULSES)
    places = np.interp(km, flown, corners)
    east, north = ON(places.real, places.imag, inverse=True)
    track = {"longitude": east, "latitude": north, "distance": km * 1e3, "spacing": km[1] * 1e3}
    return flight_with(*schools, **track)


def eastings(plan):
    lines = plan.lines.sort_values("transect", key=lambda names: names.astype(int))
    return ON(lines["start_longitude"], lines["start_latitude"])[0]


def test_a_sortie_flown_in_the_simulator_comes_back_with_its_names(cli, tmp_path):
    radius_km, box = 0.12 / math.radians(6), shapely.box(-3.4, 0, 3.4, 3)
    aircraft = {"speed_m_s": 120, "turn_deg_s": 6, "run_in_km": 0.5}
    plan, path = planned(tmp_path, {"bay": box}, spacing_km=2 * radius_km, **aircraft)
    first, line = plan.waypoints.iloc[0], plan.lines.iloc[0]
    northward = line["end_latitude"] > line["start_latitude"]
    lap_m = 4000 + math.pi * radius_km * 1e3
    turns = [
        {
            "start_m": 4000 + n * lap_m,
            "angle_deg": 180 * (-1) ** (n + 1 + northward),
            "rate_deg_s": 6,
        }
        for n in range(len(plan.lines) - 1)
    ]
    flight = {"latitude": first["latitude"], "longitude": first["longitude"], "speed_m_s": 120}
    scene = Scene().changed(
        flight=flight | {"course_deg": 0 if northward else 180},
        turns=turns,
        duration_s=(len(turns) * lap_m + 4000) / 120,
    )
    detect(Simulator(scene), tmp_path / "flight.nc")
    answer = json.loads(cli("survey", tmp_path / "flight.nc", "--plan", path, "--json").stdout)
    found = pd.DataFrame(answer["transects"])
    assert list(found["transect"]) == list(plan.lines["transect"]) == ["1", "2", "3"]
    assert list(found["effort_km"]) == approx(list(plan.lines["length_km"]), rel=0.02)
    assert [line["flown_share"] for line in answer["lines"]] == approx([1] * 3, abs=0.02)
    assert answer["total"]["area_km2"] == approx(box.area, rel=1e-3)


def test_the_variance_follows_the_lines_across_the_stratum_not_the_order_of_flying(tmp_path):
    plan, path = planned(tmp_path, {"a": shapely.box(0, 0, 18, 10)}, spacing_km=3)
    x, counts = eastings(plan), np.array([1, 2, 4, 5, 7, 9])
    flights = [
        over([x[n] + 0.2 - 1j, x[n] + 0.2 + 11j], *range(100, 100 + 10 * counts[n], 10))
        for n in (3, 0, 5, 1, 4, 2)
    ]
    for given, design in (({}, "systematic"), ({"design": "random"}, "random")):
        result = survey_of(flights, plan=path, **given)
        expected = transect_rate(counts, [10] * 6, design).se
        assert result.index["schools_per_km_se"] == approx(expected, rel=0.01)
    write_survey(result, tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/lines-flown.csv")["flown_share"].min() > 0.99


def test_shares_flown_with_transits_repeats_and_lines_left_out(tmp_path):
    plan, path = planned(tmp_path, {"a": shapely.box(0, 0, 12, 10)}, spacing_km=4)
    x = eastings(plan)
    twice = over([x[0], x[0] + 5j, x[0], x[1], x[1] + 10j])
    slanting, elsewhere = over([x[2] - 1, x[2] + 1 + 10j]), over([x[2] + 1.5, x[2] + 1.5 + 9j])
    result = survey_of([twice, slanting, elsewhere], plan=path)
    lines = result.lines
    assert list(lines["flown_share"]) == approx([0.5, 1, 0], abs=0.02)
    assert list(lines["effort_km"]) == approx([10, 10, 0], abs=0.3)
    assert result.left_out_km["off the planned lines"] == approx(4 + 10.2 + 9, abs=0.5)
    assert "with 1 of 3 lines whole" in result.accounts[0]
    assert "No pulse of flight 2" in result.warnings[0] and "3 (0%)" in " ".join(result.warnings)
    assert survey_of(elsewhere, plan=path, corridor_km=2).total["effort_km"] == approx(9, abs=0.1)


def test_a_line_keeps_its_stratum_where_the_aircraft_strays_over_the_edge(tmp_path):
    south = shapely.Polygon([(0, 0), (12, 0), (12, 10), (0, 22)])
    shapes = {"south": south, "north": shapely.box(0, 0, 12, 30).difference(south)}
    plan, path = planned(tmp_path, shapes, spacing_km=4)
    x = eastings(plan)[0] + 0.5
    result = survey_of(over([x, x + (22.5 - x) * 1j]), plan=path)
    assert result.transects.set_index("transect")["stratum"]["1"] == "south"


def test_the_distance_off_the_line_has_the_pilots_left_and_right(tmp_path):
    plan, path = planned(tmp_path, {"a": shapely.box(-6, 0, 6, 10)}, spacing_km=4)

    def said(east_km, north_km, came_from_km):
        x = eastings(plan)[1] + east_km
        here, before = (ON(x, y, inverse=True) for y in (north_km, came_from_km))
        return FlightLines(path).guidance(here, before)

    assert said(0.12, 5, 4) == "120 m right of line 2"
    assert said(0.12, 5, 6) == "120 m left of line 2"
    assert said(-1.5, -3, -4) == "1.5 km left of line 2, 3.0 km from its end"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("transect,stratum\n1,a\n", "not GeoJSON lines"),
        ('{"features": []}', "holds no lines"),
        ('{"format_version": 9}', "plan format version 9"),
        (
            '{"features": [{"properties": {}, "geometry": {"type": "Point", "coordinates": []}}]}',
            "feature 1 is a Point",
        ),
    ],
)
def test_a_bad_plan_is_named_before_anything_is_recorded(cli, tmp_path, text, message):
    (path := tmp_path / "p.geojson").write_text(text)
    with pytest.raises(InputError, match=f"p.geojson: {message}"):
        survey_of(flight_with(), plan=path)
    assert message in cli("acquire", "no-instrument", "-o", tmp_path, "--plan", path).stderr


def test_a_flights_limit_gives_the_q_of_its_closed_form():
    def q(flight, packing_per_m3, **more):
        stock = Stock.from_mean(13, packing_per_m3, 12, cv=0)
        return plan_depth_from(flight, "f", stock, 120 / math.pi, 0.13, **more).values["q"]

    flight = flight_with(penetration_depth=60)
    assert q(flight, 4) == approx(1 - math.exp(-20 / 12))
    assert q(flight, 4, water_depth_m=35) == approx(-math.expm1(-20 / 12) / -math.expm1(-30 / 12))
    shelf = flight.copy(deep=True)
    shelf["detection_limit"][::2, 10:] = np.nan
    assert q(shelf, 4) == approx(q(flight, 4))
    shelf["detection_limit"][:, 20:] = np.nan
    remark = plan_depth_from(shelf, "f", Stock.from_mean(13, 4, 12, cv=0), 30, 0.13).remark
    assert "No top below 17 m was searched" in remark
    # Patchy water hides a faint school at any depth, and shading caps a dense one's brightness.
    flight["detection_limit"][:] = 10 * FISH_BACKSCATTER
    assert q(flight, 2) < 0.001 and q(flight, 30) > 0.98
    flight["detection_limit"][:] = 200 * FISH_BACKSCATTER
    assert q(flight, 1000) < 0.001
    with pytest.raises(InputError, match="f: its detection limit is relative"):
        q(flight.assign_attrs(backscatter_calibration="relative"), 4)


def test_a_patchy_scene_promises_far_less_than_los_model(cli):
    def q(*source):
        run = cli("plan", "depth", "--stock", "sardine-night", *source, "--json")
        return json.loads(run.stdout)["q"]

    assert 0.05 < q("--scene", "floe-like") < q("--alpha", 0.155, "--profile", "floe-2011") / 2
