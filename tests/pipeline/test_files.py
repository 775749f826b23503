import hashlib
import json
import shutil
import subprocess
import sys
from functools import cache

import netCDF4
import numpy as np
import pytest
import xarray as xr
from PIL import Image

import fishlidar
from fishlidar import InputError, Kind, open_detections
from fishlidar.formats.recordings._raw_writer import RawWriter
from fishlidar.hil_sim import Scene, Simulator
from tests.cases.floe_files import write_floe
from tests.synthetic import found, school, water


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Two FLOE files, with a school across their boundary."""
    folder = tmp_path_factory.mktemp("originals")
    waveforms = water(600, school(294, 12, 5, 9, 1), shot=0.05)
    write_floe(waveforms.isel(pulse=slice(300)), folder / "z first.PNG")
    write_floe(waveforms.isel(pulse=slice(300, None)), folder / "à second.dat")
    return folder


@pytest.fixture
def folder(originals, tmp_path):
    return shutil.copytree(originals, tmp_path / "vol à 300 m")


def spans(path):
    with open_detections(path) as result:
        return found(result)[["first_pulse", "last_pulse"]].values.tolist()


def test_files_are_known_by_content_and_ordered_by_time(folder, cli):
    output = folder.parent / "résultat 1.nc"
    run = cli("process", folder, "-o", output)
    assert run.returncode == 0 and "skipped" not in run.stderr
    assert "600 in 2 files" in run.stdout and "schools 1" in run.stdout
    assert spans(output) == [[294, 305]]
    assert Image.open(output.with_suffix(".quicklook.png")).width > 1000
    with xr.open_dataset(output) as result:
        assert result["file_name"].values.tolist() == ["z first.PNG", "à second.dat"]
        assert result["source_file"].values.tolist() == [0] * 300 + [1] * 300
        assert result["source_pulse"].values.tolist() == [*range(300)] * 2
        digest = hashlib.sha256((folder / "z first.PNG").read_bytes()).hexdigest()
        assert result["file_sha256"][0] == digest
        assert json.loads(result.attrs["settings"])["detection"]["method"] == "matched"
        assert "signal" not in result


def test_bad_files_are_named_skipped_and_recorded(folder, cli):
    content = (folder / "z first.PNG").read_bytes()
    bad = {"empty.png": b"", "cut.png": content[:5000], "notes.txt": b"fish", "copy.png": content}
    for name, written in bad.items():
        (folder / name).write_bytes(written)
    Image.new("RGB", (9, 9)).save(folder / "photo.png")
    run = cli("process", folder, folder / "à second.dat", "-o", folder / "out.nc")
    assert run.returncode == 0 and spans(folder / "out.nc") == [[294, 305]]
    with open_detections(folder / "out.nc") as result:
        assert result.sizes["pulse"] == 600
        for name in [*bad, "photo.png"]:
            assert name in run.stderr and name in result.attrs["skipped_inputs"]


def test_files_that_overlap_give_each_pulse_once(tmp_path):
    waveforms = water(300)
    write_floe(waveforms.isel(pulse=slice(200)), tmp_path / "a.png")
    write_floe(waveforms.isel(pulse=slice(150, None)), tmp_path / "b.png")
    with open_detections(fishlidar.process(tmp_path, tmp_path / "out.nc")) as result:
        assert result["source_pulse"].values.tolist() == [*range(200), *range(50, 150)]


def test_record_length_sample_rate_and_gain_change_within_a_flight(tmp_path):
    fish = {"length_m": 40, "top_m": 10, "thickness_m": 4, "contrast": 2, "shadow": False}
    scene = Scene().changed(schools=[fish | {"start_m": start} for start in (500, 1700)])
    other = scene.changed(
        record={"samples": 400, "sample_interval_ns": 2, "surface_ns": 300},
        receiver={"channels": {"cross": {"pmt_voltage_v": 2.2}}},
    )
    with RawWriter(tmp_path / "raw") as writer:
        writer.append(Simulator(scene).waveforms(0, 400))
        writer.append(Simulator(other).waveforms(400, 400))
    output = fishlidar.process(tmp_path / "raw", tmp_path / "out.nc", echogram=True)
    with open_detections(output) as result:
        table, signal = found(result), result["signal"].values[:, 1, 10]
    assert table["top"].tolist() == pytest.approx([10, 10], abs=0.4)
    assert signal[400:].mean() == pytest.approx(signal[:400].mean(), rel=0.03)


@pytest.mark.parametrize("pulses", [1, 3, 40])
@pytest.mark.parametrize("method", ["matched", "threshold"])
def test_a_flight_of_a_few_pulses(tmp_path, cli, pulses, method):
    image = write_floe(water(pulses), tmp_path / "a.png")
    run = cli("process", image, "-o", tmp_path / "out.nc", "--method", method, "--echogram")
    assert (run.returncode, run.stderr) == (0, "")
    assert spans(tmp_path / "out.nc") == []


def test_a_flight_of_blank_pulses(tmp_path, cli):
    waveforms = water(100)
    waveforms["codes"][:] = 0
    run = cli("process", write_floe(waveforms, tmp_path / "a.png"), "-o", tmp_path / "out.nc")
    assert run.returncode == 0 and "0 of them searched" in run.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["z first.PNG", "-o", "z first.PNG"], "would overwrite an input"),
        (["z first.PNG", "-o", "à second.dat"], "would overwrite a recording"),
        (["z first.PNG", "-o", "."], "is a folder"),
        (["z first.PNG", "-o", "z first.PNG/out.nc"], "cannot be written"),
        (["nowhere", "-o", "out.nc"], "nowhere: no such file"),
        ([__file__, "-o", "out.nc"], "none of the inputs"),
        ([".", "-o", "out.nc", "--tnr", "-1"], "tnr = -1"),
        ([".", "-o", "out.nc", "--config", "none.toml"], "none.toml"),
    ],
)
def test_mistakes_change_nothing_and_say_why(folder, cli, monkeypatch, arguments, cause):
    monkeypatch.chdir(folder)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    run = cli("process", *arguments)
    assert run.returncode == 1 and cause in run.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_gives_a_message_and_keeps_the_earlier_output(folder):
    import resource

    output = fishlidar.process(folder, folder.parent / "out.nc")
    run = subprocess.run(
        [sys.executable, "-m", "fishlidar", "process", folder, "-o", output, "--echogram"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1_500_000, 1_500_000)),
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1 and "out.nc: cannot be written" in run.stderr
    assert "Traceback" not in run.stderr
    assert spans(output) == [[294, 305]]


def check_cf(output):
    from compliance_checker.cf import util
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    CheckSuite.load_all_available_checkers()
    report = output.with_suffix(".txt")
    with pytest.MonkeyPatch.context() as patch:
        # The checker works these out again, for the same file, a thousand times.
        for name in (
            "coordinate_dimension_matrix",
            "get_auxiliary_coordinate_variables",
            "get_time_variable",
            "guess_feature_type",
            "is_geophysical",
        ):
            patch.setattr(util, name, cache(getattr(util, name)))
        passed, failed = ComplianceChecker.run_checker(
            str(output), ["cf:1.11"], 0, "normal", output_filename=str(report)
        )
    assert passed and not failed, report.read_text()


@pytest.mark.parametrize("origin", ["memory", "file", "nanoseconds", "no times"])
def test_a_result_saved_by_xarray_follows_cf_too(tmp_path, origin):
    waveforms = water(200, school(94, 12, 5, 9, 1))
    shift = {"nanoseconds": 7, "no times": "NaT"}.get(origin, 0)
    waveforms["time"] = waveforms["time"] + np.timedelta64(shift, "ns")
    result = fishlidar.process_waveforms(waveforms)
    if origin == "file":
        image = write_floe(waveforms, tmp_path / "a.png")
        result = open_detections(fishlidar.process(image, tmp_path / "a.nc", echogram=True))
    result.to_netcdf(tmp_path / "saved.nc")
    check_cf(tmp_path / "saved.nc")
    with open_detections(tmp_path / "saved.nc") as saved:
        np.testing.assert_array_equal(saved["time"], result["time"])
        np.testing.assert_array_equal(saved["signal"].sel(channel="cross"), result["signal"][:, 1])


@pytest.mark.parametrize(("pulses", "echogram"), [(600, True), (600, False), (3, False)])
def test_the_output_follows_cf_1_11(tmp_path, pulses, echogram):
    image = write_floe(water(pulses, school(294, 12, 5, 9, 1)), tmp_path / "a.png")
    output = fishlidar.process(image, tmp_path / "out.nc", echogram=echogram)
    check_cf(output)
    with netCDF4.Dataset(output) as file:
        kinds = file["detection_kind"]
        meanings = dict(zip(kinds.flag_meanings.split(), kinds.flag_values, strict=True))
    assert (meanings["school"], meanings["layer"]) == (Kind.SCHOOL, Kind.LAYER)


def test_other_files_and_later_formats_are_not_opened_as_detections(folder):
    output = fishlidar.process(folder, folder.parent / "out.nc")
    with netCDF4.Dataset(output, "a") as file:
        file.format_version = np.int64(2)
    with pytest.raises(InputError, match=r"out.nc.*version 2.*upgrade"):
        open_detections(output)
    with pytest.raises(InputError, match="not a detections file"):
        open_detections(folder / "z first.PNG")
