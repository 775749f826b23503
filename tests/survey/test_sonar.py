"""Misund's (1993) method, against his Table 4 and text."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fishlidar import InputError
from fishlidar.calibration import AreaRegression
from fishlidar.survey import estimate_sonar_survey, searched_area_nmi2

# Table 4. S is the Skagerrak and N the North Sea; n schools of `mean` tonnes raise to `total`.
TABLE_4 = pd.read_csv(
    io.StringIO("""\
region,square,sailed_nmi,searched,factor,herring_n,herring_mean,herring_total,\
mackerel_n,mackerel_mean,mackerel_total
S,0916,28,9.07,50,2,21,2107,7,0.3,99
S,0917,80,25.92,34.23,15,7.4,3797,0,0,0
S,0914,48,15.55,57.88,53,3.5,10860,0,0,0
S,0910,20,6.48,138.89,0,0,0,0,0,0
S,0913,52,16.851,53.41,14,11,8237,19,0.3,275
S,0909,67,21.712,41.46,18,7.1,5314,0,0,0
N,0802,33,10.69,42.1,1,0.2,10,111,1.7,8166
N,0801,50,16.2,55.56,0,0,0,119,3.5,23214
N,0817,20,6.48,48.23,0,0,0,0,0,0
N,0925,13,4.21,213.76,0,0,0,40,1.6,13470
N,4177,32,10.34,87.04,0,0,0,0,0,0
N,4167,14,4.54,198.24,0,0,0,0,0,0
N,4176,37,11.99,75.06,0,0,0,3,0.9,219
N,4175,27,8.75,102.86,0,0,0,0,0,0
N,0807,22,7.13,126.23,6,14.9,11296,18,3,6881
N,0806,30,9.72,92.59,10,5.6,5190,5,17.7,8215
N,0805,30,9.72,92.59,0,0,0,29,17.6,47277
N,0809,30,9.72,92.59,19,12.5,22055,75,12.9,89569
N,0852,30,9.72,92.59,0,0,0,31,15.1,43226
N,0851,35,11.34,79.37,0,0,0,0,0,0
N,4173,35,11.34,79.37,0,0,0,5,15.3,6080
N,4174,15,4.86,185.19,0,0,0,0,0,0
N,0810,35,11.34,79.37,0,0,0,188,9.4,139867
N,0812,25,8.1,111.11,0,0,0,53,1,5798
N,0811,30,9.72,92.59,4,0.4,174,39,2.5,8834
N,0859,30,9.72,92.59,14,1.9,1969,13,0.1,149
N,0854,30,9.72,92.59,18,15.2,25455,0,0,0
N,0813,12,3.89,231.36,0,0,0,0,0,0
N,0803,33,10.69,84.19,0,0,0,56,1.2,5763
N,0804,30,9.72,92.59,1,0.2,16,121,2.2,25194
"""),
    dtype={"square": str},
    index_col="square",
)
SPECIES = ("herring", "mackerel")


def write(folder, name, text):
    (folder / name).write_text(text, "utf-8")
    return folder / name


def raised(folder, mean_of):
    """Table 4 as a user's two files, with each school given the area of its square's mean."""
    law = AreaRegression()
    rows = [
        (square, name, (mean_of(row, name) * 1e3 / 10**law.intercept) ** (1 / law.slope))
        for square, row in TABLE_4.iterrows()
        for name in SPECIES
        for _ in range(row[f"{name}_n"])
    ]
    schools = pd.DataFrame(rows, columns=["square", "species", "area_m2"])
    effort = TABLE_4.assign(area_nmi2=TABLE_4["factor"] * searched_area_nmi2(TABLE_4["sailed_nmi"]))
    files = write(folder, "s.csv", schools.to_csv()), write(folder, "e.csv", effort.to_csv())
    return estimate_sonar_survey(*files).squares.set_index(["species", "square"])


def test_searched_areas():
    assert searched_area_nmi2(TABLE_4["sailed_nmi"]) == approx(TABLE_4["searched"], abs=0.03)


def test_each_squares_total_to_the_last_printed_digit_of_its_mean(tmp_path):
    squares = raised(tmp_path, lambda row, name: row[f"{name}_mean"])
    for name in SPECIES:
        error = abs(squares.loc[name, "total_t"] - TABLE_4[f"{name}_total"])
        wrong = error > 0.1 * TABLE_4[f"{name}_n"] * TABLE_4["factor"]
        # That square's printed mean contradicts its own total.
        assert list(TABLE_4.index[wrong]) == (["0859"] if name == "herring" else [])


def test_regional_totals_and_mean_schools(tmp_path):
    squares = raised(tmp_path, lambda row, n: row[f"{n}_total"] / row["factor"] / row[f"{n}_n"])
    regions = squares.join(TABLE_4["region"]).groupby(["species", "region"]).sum()
    assert list(regions["schools"]) == [73, 102, 906, 26]
    assert list(regions["total_t"]) == approx([66_165, 30_315, 431_922, 374], abs=1)
    species = squares.groupby("species").sum()
    assert species.loc["mackerel", "total_t"] == approx(430_000, abs=5000)
    assert list(species["seen_t"] / species["schools"]) == approx([7.5, 5.5], abs=0.1)


SCHOOLS = "square,species,reading,range_m,beams\n0916,Sild,20,200,2\n0916,Sild,1,350,2\n"
EFFORT = "square,sailed_nmi\n0916,28\n0917,80\n"


def test_readings_to_tonnes_with_what_was_assumed(cli, tmp_path):
    schools, effort = write(tmp_path, "s.csv", SCHOOLS), write(tmp_path, "e.csv", EFFORT)
    run = cli("sonar", schools, "--effort", effort, "--scale-m2", 100, "-o", tmp_path, "--json")
    answer = json.loads(run.stdout)
    tonnes = 10**0.428 * 1517.27**1.329 / 1e3
    assert answer["schools"] == 1
    assert answer["total_t"] == approx(tonnes * 900 / (28 * 600 / 1852), rel=1e-4)
    for words in ("smearing: 1", "100 to 300 m: 1", "900 nmi²: 2", "tenfold"):
        assert words in answer["remark"]
    written = pd.read_csv(tmp_path / "sonar-schools.csv")
    assert written["biomass_t"].to_numpy() == approx([tonnes, np.nan], rel=1e-4, nan_ok=True)


def test_names_as_spreadsheets_and_other_systems_store_them(tmp_path):
    text = "square;species;Area (m²)\n916;Blå\u00a0hvilling;1000\n0916;bla\u030a hvilling.;1000\n"
    result = estimate_sonar_survey(write(tmp_path, "s.csv", text), write(tmp_path, "e.csv", EFFORT))
    assert list(result.squares["species"]) == ["blå hvilling"] * 2
    assert list(result.squares["schools"]) == [2, 0]


@pytest.mark.parametrize(
    ("schools", "effort", "scale", "message"),
    [
        (SCHOOLS, EFFORT, None, "s.csv: readings need"),
        (SCHOOLS.replace(",20,", ",120,"), EFFORT, 1, "s.csv, line 2: reading is 120"),
        (SCHOOLS.replace("0916", "0800"), EFFORT, 1, "line 2: square '0800' is not in"),
        (SCHOOLS, EFFORT + "916,5\n", 1, "e.csv, line 4: square '916' is listed twice"),
    ],
)
def test_bad_tables_are_refused(tmp_path, schools, effort, scale, message):
    files = write(tmp_path, "s.csv", schools), write(tmp_path, "e.csv", effort)
    with pytest.raises(InputError, match=message):
        estimate_sonar_survey(*files, scale_m2=scale)


def test_extents_give_an_ellipse_and_an_echo_sounders_total_is_added(cli, tmp_path):
    # At 200 m a beam of 6° is 20.963 m wide, and half a pulse of 5 ms is 3.75 m.
    files = {
        "s.csv": "square,species,crosswise_m,lengthwise_m,range_m\n01,herring,60.963,23.75,200\n"
        "01,herring,20,30,200",
        "e.csv": "square,sailed_nmi\n01,100\n02,100",
        "d.csv": "square,species,biomass_t\n1,Herring,500\n2,sprat,70",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    schools, effort, deep = (tmp_path / name for name in files)
    alone = estimate_sonar_survey(schools, effort)
    assert list(alone.schools["area_m2"]) == approx([np.pi * 20 * 10, np.nan], 1e-4, nan_ok=True)
    both = json.loads(cli("sonar", schools, "--effort", effort, "--sounder", deep, "--json").stdout)
    assert both["total_t_herring"] == approx(alone.squares["total_t"].sum() + 500)
    assert both["total_t_sprat"] == 70 and "adds 570 t" in both["remark"]
