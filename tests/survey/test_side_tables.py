"""Tables of effort and of transects, matched to strata, targets and flights."""

import json

import pytest
import shapely
from pytest import approx

from fishlidar import InputError
from fishlidar.survey import SurveySettings, estimate_survey_from_tables
from fishlidar.survey.observations import _targets
from tests.survey.flights import flight_with, survey_of

TARGETS = "transect,kind\n" + "A,single\n" * 5 + "B,single\n"


@pytest.fixture
def survey(tmp_path):
    def survey(targets, effort, properties=None, **settings):
        (tmp_path / "t.csv").write_text(targets)
        (tmp_path / "e.csv").write_text(f"transect,length_km,stratum,area_km2\n{effort}")
        if properties:
            shapes = shapely.box(1, 0, 4, 1), shapely.box(0, 0, 1, 1)
            features = [
                {"properties": one, "geometry": shape.__geo_interface__}
                for one, shape in zip(properties, shapes, strict=True)
            ]
            settings["strata"] = tmp_path / "s.json"
            layer = {"type": "FeatureCollection", "features": features}
            settings["strata"].write_text(json.dumps(layer))
        paths = tmp_path / "t.csv", effort and tmp_path / "e.csv"
        return estimate_survey_from_tables(*paths, SurveySettings(**settings))

    return survey


@pytest.mark.parametrize("labels", [("10", "20"), ("010", "020"), ("10.0", "20.0")])
def test_rows_find_their_polygons_by_name_and_not_by_place(survey, labels):
    effort = "A,10,{}\nB,10,{}".format(*labels)
    result = survey(
        TARGETS, effort, [{"zone": 20, "n": 1}, {"zone": 10, "n": 2}], strata_name="zone"
    )
    # In a swath of 5 m, that is 100 for each km² of one square degree and 20 in three.
    assert result.total["singles"] == approx(160 * 110.574 * 111.32, rel=1e-3)
    assert "Strata of s.json: 2, named by 'zone', 49,234 km² in all." in result.assumptions


@pytest.mark.parametrize("properties", [[{}, {}], [{"FID": 1}, {"FID": 2}], [{"a": 1, "b": 2}] * 2])
def test_a_number_that_was_made_up_is_never_matched(survey, properties):
    with pytest.raises(InputError, match=r"e.csv: its strata cannot be matched.*only numbered"):
        survey(TARGETS, "A,10,1\nB,10,2", properties)


def test_strata_with_no_effort_to_raise_are_a_warning(survey):
    assert "s.json is not used" in " ".join(survey(TARGETS, "", [{}, {}]).warnings)


def test_one_name_in_two_strata_is_two_transects(survey):
    effort = "a,10,east,50\nb,10,east,50\nA,20,west,80"
    targets = "transect,kind,stratum\n" + "a,single,West\n" * 3 + "a,single,east\nb,single,\n"
    result = survey(targets, effort)
    seen = result.transects.set_index("transect")["singles_seen"].to_dict()
    assert seen == {"a in east": 1, "b": 1, "a in west": 3} and result.total["transects"] == 3
    assert result.singles["transect"].tolist()[2:] == ["a in west", "a in east", "b"]
    for row, cause in (("a,single,", "is in several strata"), ("b,single,west", "in the stratum")):
        with pytest.raises(InputError, match=f"t.csv, line 7: .*{cause}"):
            survey(targets + row, effort)


def test_too_many_schools_are_refused_against_the_limit(survey, monkeypatch):
    monkeypatch.setattr(_targets, "_MAX_SCHOOLS", 4)
    assert survey(TARGETS, "").total["singles_seen"] == 6
    with pytest.raises(InputError, match=r"t.csv: that makes 6 schools.*at most 4"):
        survey(TARGETS.replace("single", "school"), "")
    with pytest.raises(InputError, match="at most 2,000,000 rows"):
        survey(TARGETS + "A,single\n" * 2_100_000, "")


def test_the_files_that_macos_leaves_among_tables_are_passed_over(tmp_path):
    (tmp_path / "a.csv").write_text(TARGETS)
    (tmp_path / "._a.csv").write_bytes(b"\0\5\x16\7")
    assert estimate_survey_from_tables(tmp_path).total["singles_seen"] == 6


def test_a_row_of_transects_that_matches_no_pulse_is_named(tmp_path):
    flight, path = flight_with(50), tmp_path / "lines.csv"
    start, end = flight["time"].values[[0, -1]].astype("M8[s]")
    local = f"transect,start_time,end_time\nB,{start - 7200},{end - 7200}\n"
    path.write_text(f"{local}A,{start},{end}")
    said = "Rows of lines.csv that match no pulse: 'B' (line 2). The pulses run from"
    assert any(one.startswith(said) for one in survey_of(flight, transects=path).warnings)
    path.write_text(local)
    with pytest.raises(InputError, match=r"no track is on effort.*'B' \(line 2\)"):
        survey_of(flight, transects=path)
