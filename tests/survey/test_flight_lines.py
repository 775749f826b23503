"""`plan lines`. Values marked dssd were reproduced with that R package, on a plane."""

import json
import math
import re
from itertools import pairwise, product
from types import SimpleNamespace

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from pytest import approx

from fishlidar import FishlidarError
from fishlidar.formats import write_survey
from fishlidar.planning import LineSettings, plan_lines
from fishlidar.planning.lines._light import moon_lit
from fishlidar.planning.lines._path import Pose, turn_between
from fishlidar.planning.lines._sorties import skipping
from fishlidar.survey import SurveySettings, estimate_survey_from_tables
from tests.cases.flight_lines import ENDS, SHAPES, coverage, in_km, realised_cv, sea, write_shapes

LO = shapely.box(-166.5, -69.375, 166.5, 69.375)
BOX = shapely.box(-30, -10, 30, 10)
PILOT = {"pilot_km": 31.9, "pilot_schools": 8}
NO_TURNS = {"turn_deg_s": 1e6, "run_in_km": 0}


@pytest.fixture
def plan(tmp_path):
    def make(shapes, on=None, seed=1, no_fly=None, **settings):
        shapes = shapes if isinstance(shapes, dict) else {"a": shapes}
        strata = write_shapes(tmp_path / "s.json", shapes, on)
        zones = no_fly and write_shapes(tmp_path / "z.json", {"zone": no_fly})
        return plan_lines(LineSettings(strata=strata, seed=seed, no_fly=zones, **settings))

    return make


@pytest.mark.parametrize("on", [sea(), sea(180, -17), sea(10, 70)])
def test_los_region_has_dssds_lines_anywhere_on_earth(plan, on):
    found = plan(LO, on, km=2775, **NO_TURNS)
    [stratum], values = found.strata.to_dict("records"), found.values
    assert (stratum["area_km2"], stratum["spacing_km"]) == approx((46_203.75, 16.65), rel=0.002)
    assert (values["lines"], values["effort_km"]) == approx((20, 2775), rel=0.002)
    assert values["effort_km"] + values["off_effort_km"] == approx(3091.35, rel=0.002)
    for amount in ({"spacing_km": 16.65}, {"km": 2794.91}):
        zigzag = plan(LO, on, design="zigzag", **amount)
        assert zigzag.values["effort_km"] == approx(2794.91, rel=0.002)
    assert zigzag.values["turn_radius_m"] == approx(1528, abs=0.5)


@pytest.mark.parametrize(
    ("asked", "km"),
    [
        ({"cv": 0.2}, 299.06),
        ({"cv": 0.1}, 1196.25),
        ({"cv": 0.2, "q_cv": 0.15}, 683.6),
        ({"cv": 0.2, "q_cv": 0.09, "calibration_cv": 0.12}, 683.6),
        ({"cv": 0.2, "dispersion": 1}, 99.69),
    ],
)
def test_the_track_that_a_pilot_asks_for(plan, asked, km):
    values = plan(BOX, **asked, **PILOT).values
    assert values["needed_km"] == approx(km, abs=0.05)
    assert values["effort_km"] == approx(km, abs=20)
    assert values["expected_cv"] == approx(asked["cv"], rel=0.03)
    assert values["expected_schools"] == approx(values["effort_km"] * 8 / 31.9)


def test_the_chance_of_meeting_any_school(plan):
    found = plan(BOX, km=200, pilot_km=600, pilot_schools=3)
    assert found.values["p_any_school"] == approx(1 - math.exp(-1), rel=1e-3)
    assert "only 3 schools" in found.warnings[-1] and "±100%" in found.warnings[-1]


def test_an_earlier_survey_shares_the_track_by_area_and_deviation(plan, tmp_path):
    counts = [10, 40, 10, 40, 10, 20, 10, 20]
    effort = {"transect": range(8), "length_km": 10, "stratum": list("aaaabbbb")}
    pd.DataFrame(effort | {"area_km2": [2000] * 4 + [6000] * 4}).to_csv(tmp_path / "e.csv")
    seen = pd.DataFrame({"transect": np.repeat(range(8), counts), "kind": "school"})
    seen.assign(echo=1).to_csv(tmp_path / "t.csv")
    paths, settings = (tmp_path / "t.csv", tmp_path / "e.csv"), SurveySettings(swath_m=5, q_cv=0.05)
    write_survey(earlier := estimate_survey_from_tables(*paths, settings), tmp_path / "earlier")
    strata = {"A": shapely.box(0, 0, 100, 20), "b": shapely.box(0, -20, 300, 0)}
    cv = earlier.index["schools_per_km_se"] / earlier.index["schools_per_km"]
    for of in ("schools", "echo"):
        found = plan(strata, cv=cv / 4, earlier=tmp_path / "earlier", q_cv=0, cv_of=of)
        assert list(found.strata["effort_km"]) == approx([16 * 40] * 2, rel=0.002)
    by_area = plan(strata, km=800).strata["effort_km"]
    assert list(by_area) == approx([200, 600], rel=0.002)
    other = plan({"c": BOX}, km=100, earlier=tmp_path / "earlier")
    assert "no figures for c" in other.accounts[-1] and other.values["q_cv"] == approx(0.05)


@pytest.mark.parametrize("design", ["parallel", "zigzag"])
@pytest.mark.parametrize("name", SHAPES)
def test_lines_cover_a_shape_evenly(tmp_path, name, design):
    """Evenly spread draws stand for many seeds. benchmarks.flight_lines uses 2,000 real ones."""
    draws = [
        SimpleNamespace(uniform=lambda low=0, high=1, at=at: low + at * (high - low))
        for at in (np.arange(100) + 0.5) / 100
    ]
    assert coverage(tmp_path, SHAPES[name], design, draws) == approx(1, abs=0.03)


def test_surveys_have_the_cv_that_was_planned(tmp_path):
    assert realised_cv(tmp_path, 0.2, "parallel", 150) == approx((0.2, 0.2), rel=0.2)


@pytest.mark.parametrize("design", ["parallel", "random", "zigzag"])
def test_no_line_enters_a_hole_and_its_pieces_share_a_name(plan, design):
    ring, on = SHAPES["ring"], sea(180, 52)
    for seed in range(4):
        lines = plan(ring, on, seed, design=design, spacing_km=4, bearing=40 * seed).lines
        drawn = in_km(lines[ENDS].to_numpy(), on)
        assert not shapely.intersects(drawn, shapely.Polygon(ring.interiors[0])).any()
        assert shapely.within(drawn, ring.buffer(0.02)).all()
        assert lines["transect"].value_counts().max() == 2


def test_every_stratum_gets_two_lines_and_few_lines_are_warned_of(plan):
    isles = shapely.MultiPolygon([shapely.box(x, 12, x + 1, 13) for x in (0, 20, 40)])
    for seed in range(5):
        found = plan({"a": BOX, "isles": isles}, seed=seed, spacing_km=100)
        assert found.strata["lines"].min() >= 2 and "With only" in found.warnings[-1]
    assert not plan(BOX, spacing_km=6).warnings


def test_turns_have_their_closed_forms():
    def km(place, heading):
        length, path = turn_between(Pose(0, 1j), Pose(place, heading), 1)
        assert abs(np.diff(path)).sum() == approx(length, rel=0.002)
        return length

    assert km(5j, 1j) == approx(5)
    assert km(7, -1j) == km(-7, -1j) == approx(math.pi + 5)
    assert km(0, -1j) == approx(7 * math.pi / 3)
    assert km(2 + 2j, 1j) == approx(math.pi)


def test_lines_closer_than_a_turn_are_skipped_and_flown_later(plan):
    for count, step in product(range(8, 40), (2, 3, 4)):
        order = skipping(count, step)
        assert sorted(order) == list(range(count)) and abs(np.diff(order)).min() >= step
    assert abs(np.diff(plan(BOX, spacing_km=2).lines["transect"].astype(int))).min() == 2


def test_sorties_fit_the_endurance_and_hours_are_kept_to(plan):
    home = sea()(-60, 40, inverse=True)[::-1]
    found = plan(LO, hours=12, airfield=home, endurance_h=4)
    assert 11 < found.values["hours"] <= 12 and found.sorties["hours"].max() <= 4
    assert found.lines["transect"].is_unique and len(found.sorties) in (3, 4)
    for path, hours in zip(found.paths, found.sorties["hours"], strict=True):
        assert path[[0, -1], ::-1] == approx(np.array([home, home]))
        flown = shapely.linestrings(np.column_stack(sea()(*path.T)))
        assert flown.length == approx(hours * 288, rel=0.002)


@pytest.mark.parametrize("seed", range(6))
def test_neither_lines_nor_turns_nor_transits_enter_a_no_fly_zone(plan, seed):
    rng = np.random.default_rng(seed)
    zones = [shapely.Point(rng.uniform(-15, 15, 2)).buffer(5), shapely.box(-60, -8, -50, 8)]
    zones, home = shapely.union_all(zones), sea()(-80, 0, inverse=True)[::-1]
    design = ("parallel", "zigzag")[seed % 2]
    area = shapely.box(-35, -25, 35, 25)
    found = plan(area, seed=seed, no_fly=zones, spacing_km=5, airfield=home, design=design)
    for path in (found.paths[0], found.waypoints[["longitude", "latitude"]].to_numpy()):
        assert not shapely.linestrings(np.column_stack(sea()(*path.T))).intersects(zones)
    assert found.waypoints["name"].is_unique and "No line can reach" in found.warnings[0]


def test_a_no_fly_file_that_does_nothing_is_a_warning(plan):
    far = shapely.box(200, 0, 210, 10)
    assert "No route has to go round" in plan(BOX, spacing_km=6, no_fly=far).warnings[0]


def test_the_moon_at_eclipses():
    lunar, solar = (
        ["2018-07-27T20:22", "2025-03-14T06:59"],
        ["2017-08-21T18:26", "2024-04-08T18:18"],
    )
    assert moon_lit(np.array(lunar + solar, "M8[m]")) == approx([1, 1, 0, 0], abs=0.001)


def test_moonlit_nights_and_daytime_lines_over_deep_water_are_named(plan, tmp_path):
    def warned(date, **more):
        return " ".join(plan(BOX, spacing_km=6, date=date, **more).warnings)

    assert "nearly full" in warned("2025-03-14T08:00") and "nearly full" in warned("2025-03-13")
    assert not warned("2025-03-29T08:00") and not warned("2025-03-29")
    assert "moon" not in warned("2025-03-14T20:00")
    depth = xr.DataArray([[10, 50]] * 2, {"lat": [32, 34], "lon": [-121, -119]}, name="depth")
    depth.to_netcdf(chart := tmp_path / "chart.nc")
    assert warned("2025-03-14T20:00", bathymetry=chart).endswith("night: 6, 7, 8, 9, 10.")
    assert not warned("2025-03-29T08:00", bathymetry=chart)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "give one of --cv"),
        ("--cv 0.2", "--cv needs --earlier"),
        ("--cv 0.15 --q-cv 0.15 --pilot-km 31.9 --pilot-schools 8", "the error of q rules"),
        ("--cv 0.2 --earlier .", "holds no intervals.csv"),
        ("--spacing-km 0.01", "a plan may have 999"),
        ("--hours 0.1", "two lines in each stratum take"),
        ("--km 100 --airfield 30 -120 --endurance-h 1", "more than the endurance"),
        ("--km 100 --airfield -120 30", "a latitude and then a longitude"),
        ("--km 100 --airfield 30 120", "km from the strata"),
        ("--km 100 --date tomorrow", "write it as 2025-06-01"),
        ("--km 100 --design spiral", "'parallel', 'random' or 'zigzag'"),
    ],
)
def test_mistakes_get_a_message(cli, tmp_path, options, message):
    strata = write_shapes(tmp_path / "s.json", {"a": BOX})
    run = cli("plan", "lines", "--strata", strata, "-o", tmp_path / "out", *options.split())
    assert run.returncode == 1 and message in run.stderr and not (tmp_path / "out").exists()


def test_a_stratum_within_a_no_fly_zone_is_refused(plan):
    with pytest.raises(FishlidarError, match="no part of 'a'"):
        plan(BOX, km=100, no_fly=BOX)


def test_gdal_reads_the_files_and_the_seed_gives_them_again(cli, tmp_path):
    strata = write_shapes(tmp_path / "s.json", {"ring": SHAPES["ring"]}, sea(180, -17))
    command = "plan", "lines", "--strata", strata, "--spacing-km", 6, "-o", (out := tmp_path / "o")
    first = json.loads(cli(*command, "--airfield", -17.5, 179, "--endurance-h", 2, "--json").stdout)
    table, layer = pd.read_csv(out / "lines.csv"), geopandas.read_file(out / "lines.geojson")
    assert layer.to_crs(sea(180, -17).crs).length.values == approx(table["length_km"], rel=1e-3)
    routes = sorted(out.glob("*.gpx"))
    assert len(routes) == len(first["sorties"]) > 1
    points = pd.concat(geopandas.read_file(one, layer="route_points") for one in routes)
    assert points["name"].is_unique and all(
        re.fullmatch("[A-Z0-9]{1,5}", n) for n in points["name"]
    )
    legs = [(a, b) for a, b in pairwise(points.itertuples()) if a.desc.startswith("start")]
    ends = [[*a.geometry.coords[0], *b.geometry.coords[0]] for a, b in legs]
    assert np.array(ends) == approx(table[ENDS].to_numpy(), abs=1e-6)

    printed = cli(*command, "--seed", first["seed"]).stdout
    assert f"Seed {first['seed']} " in " ".join(printed.split())
    assert pd.read_csv(out / "lines.csv")["length_km"].sum() == approx(first["effort_km"])
    assert [path.name for path in out.glob("*.gpx")] == ["sortie-1.gpx"]


def test_a_plan_says_when_it_is_not_what_was_asked(plan):
    assert "where 1 were wanted" in plan(BOX, km=1).warnings[0]
    assert "km apart, not 500" in plan(BOX, spacing_km=500).warnings[0]
    assert not plan(BOX, km=400).warnings


@pytest.mark.parametrize(
    ("longitude", "latitude", "share"),
    # The Pacific, Kansas, Lake Superior, and the Namib's straight coast.
    [(-125, 33, 0), (-98, 38, 1), (-87.5, 47.7, 0), (14.5, -23.7, 0.5)],
)
def test_lines_over_land_are_named(plan, longitude, latitude, share):
    found = plan(BOX, sea(longitude, latitude), spacing_km=2, bearing=90)
    said = re.search(r"About (\d+) km of the lines lie over land", " ".join(found.warnings))
    assert (int(said[1]) if said else 0) == approx(share * found.values["effort_km"], rel=0.1)
