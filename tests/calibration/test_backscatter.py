"""From the bench to volume backscatter, against the simulator's truth."""

import numpy as np
import pytest
import xarray as xr

import fishlidar
from fishlidar.calibration import load_profile, save_profile
from fishlidar.hil_sim import (
    InstrumentServer,
    Scene,
    Simulator,
    load_scene,
    record_bench,
    record_scene,
)
from tests.cases.calibration_recovery import calibrated

# Cross-polarised, in m⁻¹ sr⁻¹: a tenth of the water's 0.003, and three tenths of the fish's 0.002.
WATER, FISH = 3e-4, 6e-4
SCHOOLS = [
    {"start_m": start, "length_m": 40, "top_m": top, "thickness_m": 6}
    | {"backscatter_per_m_sr": 2e-3, "shadow": False}
    for start, top in ((400, 3), (1000, 8))
]
FLIGHT = Scene().changed(schools=SCHOOLS)
DRIFTED = FLIGHT.changed(receiver={"channels": load_scene("bench").receiver.channels})


def assert_true_backscatter(detections):
    assert detections.attrs["backscatter_calibration"] == "absolute"
    schools = detections.isel(detection=detections["detection_kind"] == fishlidar.Kind.SCHOOL)
    np.testing.assert_allclose(schools["detection_echo"], [FISH * 40 * 6] * 2, rtol=0.1)
    # The mean is the echo over the area, and so also carries the error of the outline.
    np.testing.assert_allclose(schools["detection_backscatter"], [FISH] * 2, rtol=0.2)
    assert schools["detection_backscatter"].attrs["units"] == "m-1 sr-1"


def assert_true_echogram(detections):
    backscatter = detections["backscatter"]
    water = backscatter.median("pulse").sel(depth=slice(4, 14))
    np.testing.assert_allclose(water, WATER, rtol=0.03)
    in_school = backscatter.isel(pulse=slice(378, 388)).sel(depth=slice(11.5, 13)).mean()
    assert in_school == pytest.approx(WATER + FISH, rel=0.05)


@pytest.mark.parametrize(
    "changes",
    [
        {"water": {"alpha_per_m": 0.05}},
        {"water": {"alpha_per_m": 0.15}},
        {"flight": {"altitude_m": 200}},
        {"gain_changes": [{"start_m": 0, "length_m": 1, "voltage_factor": 1.1}]},
    ],
)
def test_with_a_system_constant_backscatter_is_the_truth(changes):
    scene = FLIGHT.changed(**changes)
    settings = fishlidar.Settings(profile=scene.true_profile)
    detections = fishlidar.process_waveforms(Simulator(scene).waveforms(), settings)
    assert_true_echogram(detections)
    assert_true_backscatter(detections)


def test_without_one_it_is_said_to_be_relative():
    detections = fishlidar.process_waveforms(Simulator(FLIGHT).waveforms())
    assert detections.attrs["backscatter_calibration"] == "relative"
    assert "backscatter" not in detections
    assert "sr" not in detections["detection_backscatter"].attrs["units"]


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """Settings that name the profile which the bench gave for the drifted instrument."""
    folder = tmp_path_factory.mktemp("calibrated")
    record_bench(DRIFTED, folder)
    save_profile(calibrated(folder, DRIFTED.profile), folder / "new.toml")
    (folder / "settings.toml").write_text('profile = "new.toml"', encoding="utf-8")
    return folder / "settings.toml"


def test_process_uses_the_profile_from_the_bench(cli, config, tmp_path):
    (raw,) = record_scene(DRIFTED, tmp_path)
    options = "--config", config, "--echogram", "--no-quicklook"
    assert cli("process", raw, "-o", tmp_path / "out.nc", *options).returncode == 0
    detections = xr.load_dataset(tmp_path / "out.nc")
    assert_true_echogram(detections)
    assert_true_backscatter(detections)


def test_acquire_stores_the_profile_from_the_bench(config, tmp_path):
    settings = fishlidar.load_settings(config)
    with InstrumentServer(DRIFTED, unpaced=True) as server:
        fishlidar.acquisition.acquire(
            server.resource, tmp_path, settings, pulses=DRIFTED.pulses, detections=False
        )
    detections = xr.load_dataset(fishlidar.process(tmp_path, tmp_path / "out.nc", echogram=True))
    stored = detections.attrs["instrument_profile"]
    assert stored == load_profile(config.with_name("new.toml")).model_dump_json()
    assert_true_echogram(detections)
    assert_true_backscatter(detections)
