"""Nakken's (1975) calibration, against his Table 1 and worked example."""

import json
import math

import numpy as np
import pytest
from pytest import approx

from fishlidar import SettingsError
from fishlidar.calibration import (
    acoustic_fish_factor,
    acoustic_instrument_factor,
    fit_echo_calibration,
    fit_length_law,
)
from fishlidar.calibration._echo_integration import is_measured

# Table 1, as length in cm:r. A star marks what he extrapolated.
TABLE_1 = {
    "cod saithe pollack": """7:526.3 8:384.6 9:270.3 10:208.3 11:161.3 12:128.2 14:82 16:58.8
        20:41.7 25:26.7 30:17.2 35:12.2 40:8.9 45:6.8 50:5.3 60:3.4 70:2.3 80:1.7* 90:1.3*
        100:1*""",
    "haddock blue-whiting": """7:526.3* 8:384.6* 9:270.3* 10:208.3* 11:161.3* 12:128.2* 14:100*
        16:71.4* 20:50 25:34.5 30:24.1 35:17.9 40:12.5 45:8.3 50:7.1""",
    "herring sprat": """7:625 8:416.7 9:303 10:277.8 11:204.1 12:175.4 14:147.1 16:133.3 20:116.3
        25:84.7 30:53.2 35:35.7* 40:25*""",
    "mackerel": "25:200 30:149.3 35:111.1 40:80*",
    "prawn": "8:1250 9:833.3 10:625",
}


@pytest.mark.parametrize("group", TABLE_1)
def test_table_1(group):
    for species in group.split():
        for entry in TABLE_1[group].split():
            length, r = map(float, entry.rstrip("*").split(":"))
            assert acoustic_fish_factor(species, length) == approx(r, rel=1e-12)
            assert is_measured(species, length) != entry.endswith("*")


def test_the_worked_example():
    instrument = acoustic_instrument_factor(6.4e6, "cod", 60)
    assert instrument == approx(6.4e6 / 3.4)
    assert instrument * acoustic_fish_factor("cod", 60) == approx(6.4e6, abs=1)
    assert acoustic_fish_factor("cod", 100) == 1


def test_the_table_is_interpolated_in_logarithms_and_not_extended():
    assert acoustic_fish_factor("Blue Whiting", math.sqrt(20 * 25)) == approx(math.sqrt(50 * 34.5))
    with pytest.raises(SettingsError, match="at least 25 and at most 40"):
        acoustic_fish_factor("mackerel", 20)
    with pytest.raises(SettingsError, match="no 'sardine'; it has cod"):
        acoustic_fish_factor("sardine", 20)


def test_the_fits_errors_cover_the_truth_as_often_as_they_should():
    rng, echo = np.random.default_rng(1), np.linspace(20, 200, 40)
    fits = [fit_echo_calibration(echo, rng.normal(60 * echo + 300, 150)) for _ in range(300)]
    assert np.mean([abs(fit.c - 60) < fit.c_error for fit in fits]) == approx(0.68, abs=0.08)
    assert np.mean([abs(fit.d - 300) < fit.d_error for fit in fits]) == approx(0.68, abs=0.08)


def test_the_length_law_is_recovered():
    lengths = np.array([10.0, 20, 45])
    law = fit_length_law(lengths, 4e4 * lengths**-2.3)
    assert (law.coefficient, law.b, law.c(30)) == approx((4e4, 2.3, 4e4 * 30**-2.3))


def test_echo_fit_and_length_commands(cli, tmp_path):
    table, plot = tmp_path / "table.csv", tmp_path / "fit.png"
    table.write_text("Trawl 1\nEcho;Density;Length (cm);C\n0,5;60;10;100\n1;90;20;25\n2;150;50;4\n")
    fit = json.loads(cli("calibrate", "echo-fit", table, "--json", "--plot", plot).stdout)
    assert (fit["c"], fit["d"]) == approx((60, 30))
    assert plot.read_bytes().startswith(b"\x89PNG")
    law = json.loads(cli("calibrate", "echo-length", table, "--length-cm", 25, "--json").stdout)
    assert (law["b"], law["c"]) == approx((2, 16))
    densities = json.loads(
        cli("calibrate", "echo-density", 2, "--c", 60, "--d", 30, "--json").stdout
    )
    assert densities["table"] == [{"echo": 2, "density": 150}]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,5\n2,9\n", "at least 3 points"),
        ("1,5\n1,9\n1,7\n", "more than one value of echo"),
        ("1,9\n2,7\n3,5\n", "does not rise"),
    ],
)
def test_pairs_that_cannot_be_fitted(cli, tmp_path, rows, cause):
    (tmp_path / "pairs.csv").write_text("echo,density\n" + rows)
    run = cli("calibrate", "echo-fit", tmp_path / "pairs.csv")
    assert run.returncode == 1
    assert "pairs.csv" in run.stderr
    assert cause in run.stderr


def test_a_transfer_says_that_it_is_acoustic_and_what_is_extrapolated(cli):
    known = "--c 6.4e6 --species cod --length-cm 60 --to-species herring --to-length-cm 35 --json"
    answer = json.loads(cli("calibrate", "echo-transfer", *known.split()).stdout)
    assert answer["c"] == approx(6.4e6 * 35.7 / 3.4)
    assert "not for lidar" in answer["remark"]
    assert "herring of 35 cm is extrapolated" in answer["remark"]


def test_the_lidars_fish_factor_is_that_of_a_matt_reflector(cli):
    run = cli("calibrate", "echo-lidar", "--length-cm", 20, "--reflectivity", 0.5, "--json")
    c = {row["polarisation"]: row["c"] for row in json.loads(run.stdout)["table"]}
    assert c["none"] == approx(1e6 * math.pi / (0.004 * 0.5))
    assert 1 / c["co"] + 1 / c["cross"] == approx(1 / c["none"], rel=1e-9, abs=0)


def test_the_constant_from_counted_single_fish(cli, tmp_path):
    # A beam of 90° is twice as wide as it is deep: here 0.1 and 0.05 nmi.
    rows = "10,70,1,92.6\n20,130,2,46.3\n40,375,3,46.3"
    (path := tmp_path / "counts.csv").write_text(f"echo,count,sailed_nmi,depth_m\n{rows}")
    fit = json.loads(cli("calibrate", "echo-fit", path, "--beam-width-deg", 90, "--json").stdout)
    assert (fit["c"], fit["d"]) == approx((60, 100))
    assert "need --beam-width-deg" in cli("calibrate", "echo-fit", path).stderr
