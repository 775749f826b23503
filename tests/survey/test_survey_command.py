import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image
from pytest import approx

import fishlidar
from fishlidar import SettingsError
from fishlidar.display import save_survey_map
from fishlidar.formats import write_survey
from fishlidar.survey import estimate_survey, load_survey_settings
from tests.survey.flights import PULSES, flight_with, survey_of


def test_the_real_flight_with_default_options(cli, floe_detections, tmp_path):
    run = cli("survey", floe_detections, "-o", tmp_path)
    assert (run.returncode, run.stderr) == (0, "")
    printed, report = run.stdout, " ".join((tmp_path / "report.txt").read_text("utf-8").split())
    for assumed in ("Backscatter is relative", "Misund", "Lo's 39 m", "no review"):
        assert assumed in report and assumed not in printed
    total = pd.read_csv(tmp_path / "total.csv").iloc[0]
    with fishlidar.open_detections(floe_detections) as flight:
        assert 0.9 < total["effort_km"] * 1e3 / flight["spacing"].sum() < 1
    assert total["echo"] > 0
    assert total[["schools", "biomass_area_t", "biomass_echo_t"]].isna().all()
    assert len(printed.splitlines()) <= 30
    assert printed.index("Index of") < printed.index("Unreviewed") < printed.index("one transect")
    assert "Tonnes from area " not in printed


def test_a_folder_gives_its_detections_files(tmp_path, floe_detections):
    with pytest.raises(fishlidar.InputError, match="holds no detections file"):
        estimate_survey(tmp_path)
    shutil.copy(floe_detections, tmp_path / "flight.NC")
    whole = estimate_survey(floe_detections)
    write_survey(whole, tmp_path)
    found = estimate_survey(tmp_path)
    assert found.index == whole.index
    assert "survey.nc" in found.cautions[-1]


def test_options_displace_the_settings_file(cli, floe_detections, tmp_path):
    config = tmp_path / "survey.toml"
    config.write_text('depths = "night"\nstrata = "absent.csv"\n[fish]\nc = 1e12\n', "utf-16")
    assert str(tmp_path / "absent.csv") in cli("survey", floe_detections, "--config", config).stderr
    options = "--mean-depth 5 --area-km2 10 --length-cm 20 --json"
    answer = json.loads(cli("survey", floe_detections, "--config", config, *options.split()).stdout)
    assert answer["total"]["biomass_echo_t"] == approx(answer["total"]["echo"] * 1e12 * 64e-6 * 10)
    assert "mean of 5 m" in " ".join(answer["assumptions"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mean_depht_m = 5", "did you mean 'mean_depth_m'"),
        ("[fish]\nreflectivity = 13", "fish.reflectivity = 13"),
        ('depths = "day"\nmean_depth_m = 5', "not both"),
        ('exclude = ["turns"]', "no flag is called 'turns'"),
    ],
)
def test_bad_settings_name_the_file_and_the_key(tmp_path, text, message):
    (tmp_path / "survey.toml").write_text(text)
    with pytest.raises(SettingsError, match=f"survey.toml.*{message}"):
        load_survey_settings(tmp_path / "survey.toml")


@pytest.mark.parametrize("schools", [(), (50, 60, 300)])
def test_the_netcdf_and_the_tables_agree(tmp_path, schools):
    result = survey_of(flight_with(*schools), area_km2=9)
    write_survey(result, tmp_path)
    strata = pd.read_csv(tmp_path / "strata.csv")
    assert len(pd.read_csv(tmp_path / "schools.csv")) == len(schools)
    with xr.open_dataset(tmp_path / "survey.nc") as stored:
        assert stored["total_biomass_echo_t"] == result.total["biomass_echo_t"]
        assert stored["stratum_biomass_area_t"].values == approx(strata["biomass_area_t"])
        assert stored["cell_school_echo"].attrs["units"] == "m-1 sr-1 m"
        assert stored.attrs["assumptions"] in (tmp_path / "assumptions.txt").read_text("utf-8")


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "strata.csv").write_text(text := "stratum,lat,lon\nA,0,0\nA,0,2\nA,2,0\n")
    result = survey_of(flight_with(50), strata=tmp_path / "strata.csv")
    with pytest.raises(fishlidar.OutputError, match="would overwrite an input"):
        write_survey(result, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


@pytest.mark.parametrize(("latitude", "colour"), [(0.45, (194, 16, 60)), (np.nan, (31, 95, 168))])
def test_the_map_shows_schools_with_or_without_positions(tmp_path, latitude, colour):
    def pixels(*schools):
        result = survey_of(flight_with(*schools, latitude=np.full(PULSES, latitude)))
        picture = Image.open(save_survey_map(result, tmp_path / "map.png")).convert("RGB")
        return (np.asarray(picture) == colour).all(axis=-1).sum()

    assert pixels() == 0 < pixels(50)
