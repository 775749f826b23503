"""Surveys from tables, against published examples."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fishlidar import InputError
from fishlidar.display import save_survey_map
from fishlidar.formats import read_labels, read_table, write_survey
from fishlidar.survey import SurveySettings, estimate_survey_from_tables, transect_rate

# The Montrave wrens of R's Distance (Buckland 2006).
WREN_KM = [0.416, 0.802, 0.802, 0.598, 0.700, 0.802, 0.786, 0.810, 0.770, 0.408]
WREN_KM += [0.078, 0.094, 0.408, 0.542, 0.472, 0.378, 0.354, 0.400, 0.040]
WRENS = [10, 11, 12, 11, 14, 12, 13, 11, 6, 3, 1, 4, 9, 12, 9, 2, 7, 6, 3]


def tables(folder, km, counts, kind="school", **effort):
    names = [f"T{number}" for number in range(len(km))]
    paths = folder / "targets.csv", folder / "effort.csv"
    pd.DataFrame({"transect": np.repeat(names, counts), "kind": kind}).to_csv(paths[0], index=False)
    pd.DataFrame({"transect": names, "length_km": km, **effort}).to_csv(paths[1], index=False)
    return paths


def test_the_wrens(tmp_path):
    detection = {"swath_m": 200, "q": 0.685037, "q_cv": 0.08289802, "q_df": 155}
    result = estimate_survey_from_tables(
        *tables(tmp_path, WREN_KM, WRENS), SurveySettings(**detection)
    )
    assert result.index["schools_per_km"] == approx(16.14907, rel=1e-6)
    assert result.index["schools_per_km_se"] == approx(1.226096, rel=1e-6)
    per_ha = [result.total[f"schools_per_km2{end}"] / 100 for end in ("", "_low", "_high")]
    assert per_ha == approx([1.1787, 0.94284, 1.47356], rel=6e-6)
    assert result.total["schools_cv"] == approx(0.1124121, rel=1e-6)
    assert result.total["schools_df"] == approx(74.246, rel=1e-5)
    assert transect_rate(WRENS, WREN_KM, "systematic").se == approx(1.022164, rel=1e-6)


def test_the_command_withholds_what_a_bare_table_cannot_give(cli, tmp_path):
    targets, effort = tables(tmp_path, WREN_KM, WRENS)
    run = cli("survey", "--targets", targets, "--effort", effort, "--json", "-o", tmp_path / "out")
    answer = json.loads(run.stdout)
    assert answer["index"]["schools_per_km_se"] == approx(1.226096, rel=1e-6)
    assert answer["index"]["singles_per_km"] == 0
    assert answer["index"]["echo_per_km"] is answer["total"]["schools_per_km2"] is None
    assert "no lengths" in answer["withheld"]["schools"]


def test_two_strata_and_the_tables_for_r(tmp_path):
    effort = {"stratum": list("AAABBB"), "area_km2": [1000] * 3 + [3000] * 3}
    paths = tables(tmp_path, [10, 20, 30, 40, 40, 20], [20, 100, 90, 40, 0, 40], **effort)
    result = estimate_survey_from_tables(*paths, SurveySettings(swath_m=1000))
    found = [result.total[f"schools{end}"] for end in ("", "_se", "_cv", "_df", "_low", "_high")]
    assert found == approx([5900, 1675.98, 0.28406, 2.9425, 2407.4, 14459.8], rel=5e-5)
    assert list(result.strata["schools_per_km2_se"] ** 2) == approx([0.5625, 0.2496])

    write_survey(result, tmp_path / "out")
    flat = pd.read_csv(tmp_path / "out/r/distance.csv")
    assert flat.query("`Sample.Label` == 'T4'")["distance"].isna().tolist() == [True]
    km = flat.drop_duplicates("Sample.Label").groupby("Region.Label")["Effort"].sum()
    strip = flat["size"] * flat["Area"] / (2 * flat["half_width"] * flat["Region.Label"].map(km))
    assert strip.sum() == approx(5900)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("targets", "transect,kind\nT0,school\nT9,school\n", "line 3: transect 'T9' has no row"),
        ("targets", "transect,kind\nT0,whale\n", "line 2: kind is 'whale'"),
        ("effort", "transect,length_km\nT0,1\nt0,2\n", "line 3: transect 'T0' is listed twice"),
        ("effort", "transect,length_km\nT0,0\n", "line 2: length_km is 0"),
        ("effort", "transect,length_km,stratum\nT0,1,A\nT1,1,\n", "line 3: stratum is empty"),
    ],
)
def test_bad_tables_name_the_line(tmp_path, name, text, message):
    paths = tables(tmp_path, [1, 2], [1, 0])
    (tmp_path / f"{name}.csv").write_text(text)
    with pytest.raises(InputError, match=f"{name}.csv, {message}"):
        estimate_survey_from_tables(*paths)


def test_no_targets_at_all(tmp_path):
    result = estimate_survey_from_tables(*tables(tmp_path, [1, 2], [0, 0]))
    assert result.index["schools_per_km"] == 0
    assert all(path.exists() for path in write_survey(result, tmp_path / "out"))


def test_noaas_table_2_from_the_catalogue(floe, tmp_path):
    """Churnside et al. (2017, Bull. Mar. Sci. 93:591), by day and by night."""
    result = estimate_survey_from_tables(floe / "campaign", settings=SurveySettings(depths="fit"))
    table = result.singles_summary
    assert list(table["singles_seen"]) == [6202, 6775]
    assert list(table["aggregations"]) == [125, 90]
    for column, published, tolerance in (
        ("depth_m", [4.61, 5.27], 0.005),
        ("aggregated_share", [0.73, 0.75], 0.005),
        ("length_km", [3.47, 5.18], 0.015),
        ("length_km_se", [0.35, 0.67], 0.005),
        ("singles_per_km2", [2190, 2030], 15),
        ("singles", [70e3, 182e3], 1e3),
        ("singles_se", [25e3, 78e3], 1e3),
    ):
        assert list(table[column]) == approx(published, abs=tolerance), column
    assert table["depth_m_se"][0] == approx(0.31, abs=0.005)
    # NOAA's own depth is the peak's, which lies between the top and the bottom.
    files = sorted((floe / "campaign").glob("final schools*"))
    peak_m = np.concatenate(
        [read_table(one, ["depth"], ragged=[["depth"]]).numbers("depth") for one in files]
    )
    tops, bottoms = result.schools[["top_m", "bottom_m"]].to_numpy().T
    assert (tops - 1e-3 <= peak_m.clip(0)).all() and (peak_m <= bottoms + 1e-3).all()
    assert (tops < 1).mean() == approx(0.45, abs=0.01)
    assert result.total["schools_seen"] == 228
    assert result.schools["chord_m"].max() < 1000
    assert np.isnan(result.index["singles_per_km"])
    save_survey_map(result, tmp_path / "map.png")
    write_survey(result, tmp_path)
    assert len(pd.read_csv(tmp_path / "aggregations.csv")) == 215


def test_noaas_flights_with_effort_by_day_and_night(floe, tmp_path):
    (tmp_path / "e.csv").write_text("transect,period,length_km\n09-24,day,500\n09-24,night,560\n")
    result = estimate_survey_from_tables(
        floe / "campaign/final single 09-24.csv", tmp_path / "e.csv"
    )
    assert result.index["singles_per_km"] == approx(6.9, abs=0.005)
    assert result.total["singles_per_km2"] == approx(1380, abs=1)
    assert list(result.indices["period"]) == ["day", "night", "all"]


def test_the_catalogue_is_read_as_labels(floe):
    labels = read_labels(sorted((floe / "campaign").glob("layers*.csv")))
    assert len(labels) > 700
    assert (labels["last_pulse"] >= labels["first_pulse"]).all()


def test_a_schools_height_gives_its_bottom_and_its_cross_section(tmp_path):
    targets, effort = tables(tmp_path, [1, 1], [1, 0])
    targets.write_text("transect,kind,depth_m,height_m,length_m\nT0,school,4,3,20\n")
    [school] = estimate_survey_from_tables(targets, effort).schools.to_dict("records")
    assert (school["top_m"], school["bottom_m"], school["section_m2"]) == (4, 7, 60)
