"""Files that a release wrote open whole. They must never be rewritten.

Those of version 0.1 are in `v1`, and those of version 0.2 in `v0.2`.
"""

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
V02 = Path(__file__).with_name("v0.2")
MICROSECOND = np.timedelta64(1, "us")


def holds(model, written):
    """Whether every value that was written is in the model that was read."""
    if isinstance(written, dict):
        return all(holds(getattr(model, key), value) for key, value in written.items())
    if isinstance(written, list):
        return len(model) == len(written) and all(map(holds, model, written))
    return model == written


@pytest.mark.parametrize(
    ("path", "load", "references"),
    [
        (V02 / "settings.toml", lambda path: fishlidar.load_settings(path), set()),
        (V1 / "settings.toml", lambda path: fishlidar.load_settings(path), {"profile"}),
        (V1 / "profile.toml", lambda path: fishlidar.calibration.load_profile(path), set()),
        (V1 / "scene.toml", lambda path: fishlidar.hil_sim.load_scene(path), {"base"}),
        (V1 / "survey.toml", lambda path: fishlidar.survey.load_survey_settings(path), set()),
    ],
)
def test_toml_files_keep_every_value(path, load, references):
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    kept = written.keys() - references - {"format_version"}
    assert holds(load(path), {key: written[key] for key in kept})


def test_a_raw_file_gives_every_pulse_and_its_school(tmp_path):
    waveforms = fishlidar.open_waveforms(V1 / "raw.nc")
    with xr.open_dataset(V1 / "raw.nc", mask_and_scale=False) as stored:
        for name in ("codes", "time", "latitude", "longitude", "pmt_voltage", "record_delay"):
            np.testing.assert_array_equal(waveforms[name], stored[name])
    with fishlidar.open_detections(fishlidar.process(V1 / "raw.nc", tmp_path / "out.nc")) as found:
        score = fishlidar.detection.score(found, fishlidar.formats.read_labels(V1 / "truth.csv"))
    assert score.kinds[Kind.SCHOOL].found == 1


@pytest.mark.parametrize("folder", [V1, V02])
def test_a_detections_file_keeps_every_variable(folder):
    with (
        netCDF4.Dataset(folder / "detections.nc") as stored,
        fishlidar.open_detections(folder / "detections.nc") as opened,
    ):
        for name, variable in stored.variables.items():
            values = variable[:]
            if opened[name].dtype.kind in "fi":
                np.testing.assert_allclose(opened[name], np.ma.filled(values * 1.0, np.nan), 1e-6)
            else:
                assert opened[name].shape == values.shape
        assert abs(opened["time"].values[30] - np.datetime64("2024-06-01T12:00:01")) <= MICROSECOND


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


def test_a_raw_folder_gives_its_schools_its_log_and_its_track(tmp_path):
    [feed] = (V02 / "raw").glob("*.nmea")
    then = fishlidar.open_detections(V02 / "detections.nc")
    for gps in (None, feed):
        now = fishlidar.open_detections(
            fishlidar.process(V02 / "raw", tmp_path / f"{bool(gps)}.nc", gps=gps)
        )
        score = fishlidar.review.score(now, fishlidar.formats.read_labels(V02 / "truth.csv"))
        assert score.kinds[Kind.SCHOOL].found == 5
        assert fishlidar.formats.flight_log(now) == fishlidar.formats.flight_log(then)
        np.testing.assert_allclose(now["longitude"], then["longitude"], atol=1e-4)
    transect, off_effort = fishlidar.formats.marked_effort(then)
    assert (transect[100], transect[330], off_effort[100], off_effort[220]) == ("A1", "", 0, 1)


def test_a_review_with_every_kind_of_edit_does_what_it_did():
    with fishlidar.open_detections(V02 / "detections.nc") as found:
        reviewed = fishlidar.review.apply_review(found, V02 / "detections.review.json")
    then, now = (
        pd.read_csv(V02 / "reviewed.csv", na_filter=False),
        fishlidar.detections_table(reviewed),
    )
    said = ["detection", "kind", "first_pulse", "last_pulse", "review", "note", "species"]
    assert now[said].values.tolist() == then[said].values.tolist()
    np.testing.assert_allclose(now[["top_m", "bottom_m"]], then[["top_m", "bottom_m"]])
    ratio = now["echo"][:5] / then["echo"][:5].astype(float)
    # What was drawn is measured again, and gains the water that these schools shade.
    np.testing.assert_allclose(ratio, [1, 1, 1.4, 1.4, 1.4], rtol=0.1)
    np.testing.assert_allclose(ratio[:2], 1, rtol=1e-4)
    np.testing.assert_allclose(
        reviewed["bottom_depth"][[22, 27, 120, 145]], [19, np.nan, 18.03, np.nan], rtol=1e-6
    )
    assert np.flatnonzero(reviewed["bad_data"]).tolist() == list(range(300, 320))
    assert np.flatnonzero(reviewed["off_effort"]).tolist() == [*range(5, 25), *range(300, 320)]


def test_a_layout_reads_its_file(tmp_path):
    path = fishlidar.process(V02 / "own.h5", tmp_path / "out.nc", layout=V02 / "layout.toml")
    with fishlidar.open_detections(path) as found:
        assert found["time"].values[30] == np.datetime64("2024-06-01T12:00:01")
        assert found["longitude"].values[0] == pytest.approx(-88.5, abs=1e-4)
        assert found["detection_kind"].values.tolist() == [Kind.SCHOOL]
        assert found["detection_first_pulse"].item() == pytest.approx(28, abs=1)
