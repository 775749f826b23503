import json

import pandas as pd
import pytest
from PIL import Image
from pytest import approx

SARDINE = "--length-cm 13 --density 4 --alpha 0.1 --mean-depth 12"


def answer(cli, command, *more):
    run = cli("plan", *command.split(), "--json", *more)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (f"depth {SARDINE}", {"snr0": 676, "z_max_m": 27.09, "q": 0.85}),
        # With one packing density, q is the fraction of schools above z_max.
        (f"depth {SARDINE} --cv 0 --tnr 5", {"z_max_m": 24.53, "q": 0.8705}),
        (
            "depth --stock sardine-day --alpha 0.1 --water-depth 30",
            {"q": 0.994},
        ),
        ("depth --stock anchovy-night --alpha 0.1", {"q": 0.650}),
        (f"depth {SARDINE} --profile lo-1999", {"snr0": 676, "q": 0.85}),
        # 100 mJ from 310.6 m, of which the cross channel has 0.3, refracted to 11.22°.
        (f"depth {SARDINE} --profile floe-2011", {"snr0": 31.38, "z_max_m": 11.51}),
        ("encounter --schools 300 --diameter-m 30 --swath-m 1 --target 0.5", {"swaths_needed": 25}),
        ("encounter --schools 100 --coast-km 100", {"p_one_swath": 0.0355}),
        ("swaths --probability 0.5 --target 0.75", {"swaths_needed": 2}),
        ("groups --runs 2 --schools 16000", {"groups": 1.557}),
        ("energy", {"alpha_jerlov_III": 0.213, "responsivity_times_backscatter": 17_530}),
        ("attenuation --kd 0.11 --scattering 0", {"alpha_per_m": 0.11}),
        ("packing --sv-db -32 --length-cm 13", {"fish_per_m3": 57.82}),
        ("density --amount 37 --track-km 100 --q 0.5 --diameter-m 30", {"per_km2": 20}),
    ],
)
def test_answers(cli, command, expected):
    found = answer(cli, command)
    assert {name: found[name] for name in expected} == approx(expected, rel=0.003)
    assert "_" not in cli("plan", *command.split()).stdout


@pytest.mark.parametrize(
    ("command", "column", "row", "value"),
    [
        ("false-alarms --snr 3", "p_snr_3", 3, 0.464),
        (f"observer {SARDINE}", "ratio", 0, 2.47),
        # Ten times the swath costs ln(10)/2α of the 27.09 m.
        (
            "swath-depth --stock sardine-night --swath-m 70 --swath-m 7 --runs 2",
            "z_max_m",
            1,
            15.58,
        ),
        ("energy --alpha 0.21", "water_1", 2, 45),
    ],
)
def test_the_table_is_printed_saved_and_drawn(cli, tmp_path, command, column, row, value):
    found = answer(cli, command, "-o", tmp_path / "t.csv", "--plot", tmp_path / "p.png")
    assert found["table"][row][column] == approx(value, rel=0.003)
    assert pd.read_csv(tmp_path / "t.csv")[column][row] == approx(value, rel=0.003)
    assert len(Image.open(tmp_path / "p.png").getcolors(10**6)) > 50
    assert "_" not in cli("plan", *command.split()).stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"depth {SARDINE} --alpha 0", "α is 0, but must be"),
        (f"depth {SARDINE} --density nan", "packing density is nan"),
        (f"depth {SARDINE} --mean-depth -3", "mean depth is -3"),
        (f"depth {SARDINE} --plot chart.txt", "must end in .png"),
        ("depth --stock sardine-day", "one of --flight, --scene and --alpha"),
        ("depth --stock sardine-day --scene lake --tnr 5", "go with --alpha"),
        (f"depth {SARDINE} --diameter-m 60", "go with --flight"),
        ("swaths --probability 0", "encounter probability is 0"),
        ("groups --schools 1000000000", "at most 5e+06"),
        ("energy --alpha 0.1 --scattering 0.3", "not both"),
        ("attenuation --kd 0.05 --scattering 9", "more than K_D"),
        ("observer --length-cm 13", "give all of"),
    ],
)
def test_mistakes_get_a_message(cli, command, message):
    run = cli("plan", *command.split())
    assert run.returncode == 1
    assert message in run.stderr


def test_los_figures_are_redrawn(cli, tmp_path):
    assert cli("plan", "figures", "-o", tmp_path, "--runs", 2).returncode == 0
    pictures = {path.read_bytes() for path in tmp_path.glob("*.png")}
    assert len(pictures) == 13


def test_depth_prints_plain_names_and_explains_los_night_anchovy(cli):
    options = "--length-cm 10 --density 0.53 --alpha 0.1 --mean-depth 12"
    printed = cli("plan", "depth", *options.split()).stdout
    assert "Depth of 50% detection (m)" in printed
    assert "--stock anchovy-night" in printed
    assert "leaves out the water's patchiness" in printed
    assert answer(cli, f"observer {options}")["table"][0]["q_lidar"] == approx(0.57, abs=0.005)
