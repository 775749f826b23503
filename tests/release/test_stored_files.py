"""Files that the first release wrote open whole. They are in `v1`, and must never be rewritten."""

import tomllib
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fishlidar
from fishlidar import Kind

V1 = Path(__file__).with_name("v1")


def holds(model, written):
    """Whether every value that was written is in the model that was read."""
    if isinstance(written, dict):
        return all(holds(getattr(model, key), value) for key, value in written.items())
    if isinstance(written, list):
        return len(model) == len(written) and all(map(holds, model, written))
    return model == written


@pytest.mark.parametrize(
    ("name", "load", "references"),
    [
        ("settings.toml", lambda path: fishlidar.load_settings(path), {"profile"}),
        ("profile.toml", lambda path: fishlidar.calibration.load_profile(path), set()),
        ("scene.toml", lambda path: fishlidar.hil_sim.load_scene(path), {"base"}),
        ("survey.toml", lambda path: fishlidar.survey.load_survey_settings(path), set()),
    ],
)
def test_toml_files_keep_every_value(name, load, references):
    written = tomllib.loads((V1 / name).read_text(encoding="utf-8"))
    kept = written.keys() - references - {"format_version"}
    assert holds(load(V1 / name), {key: written[key] for key in kept})


def test_a_raw_file_gives_every_pulse_and_its_school(tmp_path):
    waveforms = fishlidar.open_waveforms(V1 / "raw.nc")
    with xr.open_dataset(V1 / "raw.nc", mask_and_scale=False) as stored:
        for name in ("codes", "time", "latitude", "longitude", "pmt_voltage", "record_delay"):
            np.testing.assert_array_equal(waveforms[name], stored[name])
    with fishlidar.open_detections(fishlidar.process(V1 / "raw.nc", tmp_path / "out.nc")) as found:
        score = fishlidar.detection.score(found, fishlidar.formats.read_labels(V1 / "truth.csv"))
    assert score.kinds[Kind.SCHOOL].found == 1


def test_a_detections_file_keeps_every_variable():
    with (
        netCDF4.Dataset(V1 / "detections.nc") as stored,
        fishlidar.open_detections(V1 / "detections.nc") as opened,
    ):
        for name, variable in stored.variables.items():
            values = variable[:]
            if opened[name].dtype.kind in "fi":
                np.testing.assert_allclose(opened[name], np.ma.filled(values * 1.0, np.nan), 1e-6)
            else:
                assert opened[name].shape == values.shape
        assert opened["time"].values[30] == np.datetime64("2024-06-01T12:00:01")


def test_verdicts_apply_to_the_stored_detections():
    with fishlidar.open_detections(V1 / "detections.nc") as found:
        reviewed = fishlidar.formats.apply_review(found, V1 / "verdicts.json")
        assert found["detection_kind"].values.tolist() == [Kind.SCHOOL]
        assert reviewed["detection_kind"].values.tolist() == [Kind.SINGLE]


def test_the_stored_detections_are_exported_as_before(cli, tmp_path):
    assert cli("export", V1 / "detections.nc", "-o", tmp_path / "export.csv").returncode == 0
    then = pd.read_csv(V1 / "export.csv").drop(columns="format_version")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "export.csv")[then.columns], then)


@pytest.mark.parametrize(
    ("command", "output", "word"),
    [
        ("report", "a.html", "detections.nc"),
        ("export", "a.evr", "a ray?"),
        ("export", "a.geojson", "a ray?"),
    ],
)
def test_the_stored_detections_are_reported_and_exported(cli, tmp_path, command, output, word):
    review = ("--review", V1 / "verdicts.json")
    run = cli(command, V1 / "detections.nc", "-o", tmp_path / output, *review)
    assert run.returncode == 0, run.stderr
    assert word in (tmp_path / output).read_text(encoding="utf-8")


def test_a_survey_of_the_stored_detections_keeps_every_stored_column(cli, tmp_path):
    run = cli("survey", V1 / "detections.nc", "--config", V1 / "survey.toml", "-o", tmp_path)
    assert run.returncode == 0, run.stderr
    for table in (V1 / "survey").glob("*.csv"):
        assert set(pd.read_csv(table)) <= set(pd.read_csv(tmp_path / table.name))
    then, now = (xr.load_dataset(folder / "survey.nc") for folder in (V1 / "survey", tmp_path))
    assert set(then.variables) <= set(now.variables)
    assert now["total_schools_seen"] == then["total_schools_seen"] == 1


def test_a_survey_allows_for_the_surface_schools_that_the_first_release_lost(cli):
    assert "within 1 m of the surface" in " ".join(
        cli("survey", V1 / "detections.nc").stdout.split()
    )
