import errno
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import fishlidar
from fishlidar import Kind, OutputError
from fishlidar.acquisition import acquire
from fishlidar.formats.recordings import _raw_writer
from fishlidar.formats.recordings._raw import count_raw_pulses
from fishlidar.hil_sim import InstrumentServer, Simulator, load_scene
from fishlidar.live import _detection
from tests.acquisition.rig import (
    every_dialect,
    levels,
    noise,
    pulse_numbers,
    read_all,
    settings,
    volts,
    wait_for,
)

HANGS = "import os, sys, time\nwhile not os.path.exists(sys.argv[1]): time.sleep(0.05)"
REAL_FILE = "FL11267194303.png"
FISHLIDAR = [sys.executable, "-m", "fishlidar"]


def schools(detections, kinds=(Kind.SCHOOL,)):
    names = [f"detection_{name}" for name in ("first_pulse", "last_pulse", "top", "bottom")]
    table = np.column_stack([detections[name].values for name in names])
    return table[np.isin(detections["detection_kind"].values, kinds)]


@every_dialect
def test_a_replayed_flight_gives_the_schools_of_its_file(tmp_path, floe, cli, dialect):
    real = fishlidar.open_waveforms(floe / REAL_FILE)
    with InstrumentServer(floe / REAL_FILE, dialect=dialect, unpaced=True) as server:
        options = ("--pulses", real.sizes["pulse"], "--gps", server.gps, "--no-detect")
        result = cli("acquire", server.resource, "-o", tmp_path / "raw", *options)
    assert "missed none" in result.stdout
    stored = read_all(sorted((tmp_path / "raw").glob("*.nc")))
    assert (levels(stored) == real["codes"].values).all()
    assert np.allclose(volts(stored), volts(real), rtol=0, atol=1e-6)
    # A faint target at the surface may fall on either side of the rule between these two.
    kinds = Kind.SCHOOL, Kind.SURFACE_CLUTTER
    direct = schools(fishlidar.process_waveforms(real, echogram=False), kinds)
    with fishlidar.open_detections(fishlidar.process(tmp_path / "raw", tmp_path / "o.nc")) as found:
        assert len(direct) >= 3
        # Only the recording has a measured range, which can move an edge by a pulse.
        np.testing.assert_allclose(schools(found, kinds), direct, rtol=0, atol=1)


def test_with_no_config_the_file_says_what_was_assumed(tmp_path, cli, monkeypatch):
    monkeypatch.delenv("PYVISA_LIBRARY")
    with InstrumentServer(load_scene("demo"), unpaced=True) as server:
        result = cli("acquire", server.resource, "-o", tmp_path, "--pulses", 7, "--no-detect")
    assert result.returncode == 0 and "floe-2011 is assumed" in result.stderr
    with xr.open_dataset(*tmp_path.glob("*.nc")) as plain:
        assert (plain["codes"].shape, plain["sample_interval"]) == ((7, 2, 1000), 1e-9)
        assert plain.attrs["profile_source"] == "assumed"
        assert "floe-2011" in plain.attrs["instrument_profile"]


def test_a_profile_on_the_command_line_is_recorded_with(tmp_path, cli):
    with InstrumentServer(load_scene("lo-1999"), unpaced=True) as server:
        options = ("--pulses", 3, "--no-detect", "--profile", "lo-1999")
        assert cli("acquire", server.resource, "-o", tmp_path, *options).returncode == 0
    stored = read_all(tmp_path.glob("*.nc"))
    assert stored["channel"].values.tolist() == ["unpolarised"]
    assert stored.attrs["profile_source"] == "given"


def test_live_detections_are_those_made_after_the_flight(tmp_path):
    notices, chosen = [], settings(file_pulses=250, max_batch_pulses=15)
    with InstrumentServer(load_scene("demo"), unpaced=True) as server:
        options = {"pulses": 600, "gps": server.gps, "on_notice": notices.append}
        recording = acquire(server.resource, tmp_path / "vol é", chosen, **options)
    assert len(recording.paths) == 3
    later = fishlidar.process(tmp_path / "vol é", tmp_path / "later.nc", chosen)
    with xr.open_dataset(recording.detections) as live, xr.open_dataset(later) as post_flight:
        xr.testing.assert_equal(live, post_flight)
        assert sum(each.startswith("School at") for each in notices) == len(schools(live)) >= 3


def test_a_school_is_known_within_ten_seconds_of_flight():
    """Counted in pulses, with a second left for computing. benchmarks/ has the clock's view."""
    waveforms, stream, delays = Simulator(load_scene("demo")).waveforms(), fishlidar.Stream(), []
    for fed in range(15, 721, 15):
        for piece in stream.feed(waveforms.isel(pulse=slice(fed - 15, fed))):
            delays += list(fed - schools(piece)[:, 1])
    assert len(delays) >= 4 and max(delays) <= 9 * 30


@pytest.mark.parametrize("program", [HANGS, "raise SystemExit(3)"], ids=["hangs", "dies"])
def test_detection_that_hangs_or_dies_costs_no_pulse(tmp_path, monkeypatch, program):
    release = tmp_path / "release"

    def hear(notice):
        notices.append(notice)
        if "still finishing" in notice:
            release.touch()

    monkeypatch.setattr(_detection, "_FOLLOWER", ("-c", program, str(release)))
    monkeypatch.setattr(_detection, "_PATIENCE_S", 0.2)
    fired, notices = noise(3000), []
    with InstrumentServer(fired, unpaced=True) as server:
        recording = acquire(server.resource, tmp_path, settings(), pulses=3000, on_notice=hear)
    assert (levels(read_all(recording.paths)) == fired["codes"].values).all()
    assert recording.detections is None and "the raw files are whole" in notices[-1]


def test_a_stalled_disk_and_terminal_do_not_hold_up_the_instrument(tmp_path, monkeypatch):
    fired, append = noise(60), _raw_writer.RawWriter.append
    with InstrumentServer(fired, unpaced=True) as server:

        def stall(*_):
            wait_for(lambda: server.fired == 60, 30)

        monkeypatch.setattr(_raw_writer.RawWriter, "append", lambda *a: (stall(), append(*a)))
        options = {"pulses": 60, "detections": False, "on_notice": stall}
        recording = acquire(server.resource, tmp_path, settings(max_batch_pulses=5), **options)
    assert (levels(read_all(recording.paths)) == fired["codes"].values).all()


def test_a_full_disk_is_named_and_leaves_readable_files(tmp_path, monkeypatch):
    room, write = [20_000], _raw_writer._GrowingFile._write

    def write_while_there_is_room(file, position, content):
        write(file, position, content[: room[0]] if position > 8 else content)
        room[0] -= len(content) * (position > 8)
        if room[0] < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(_raw_writer._GrowingFile, "_write", write_while_there_is_room)
    fired, chosen = noise(500), settings(max_batch_pulses=10, file_pulses=30)
    with (
        InstrumentServer(fired, unpaced=True) as server,
        pytest.raises(OutputError, match="the disk is full; the 70 pulses recorded so far are"),
    ):
        acquire(server.resource, tmp_path, chosen, pulses=500, detections=False)
    plain = [xr.load_dataset(path) for path in sorted(tmp_path.glob("*.nc"))]
    assert (np.concatenate([levels(each) for each in plain]) == fired["codes"].values[:70]).all()


def start_recorder(server, folder, *options):
    config = folder / "settings.toml"
    config.write_text("[acquisition]\nfile_pulses = 20\ntimeout_s = 20\n", encoding="utf-8")
    command = [*FISHLIDAR, "acquire", server.resource, "-o", folder / "raw", "--config", config]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*command, *options], encoding="utf-8", errors="replace", **pipes)


@pytest.mark.parametrize(("dialect", "delay_s"), [("lecroy", 0.49), ("tektronix", 0.83)])
def test_after_a_kill_every_file_opens(tmp_path, dialect, delay_s):
    fired = noise(9000)
    with (
        InstrumentServer(fired, dialect=dialect) as server,
        start_recorder(server, tmp_path, "--no-detect") as recorder,
    ):
        try:
            wait_for(lambda: list(tmp_path.glob("raw/*.nc")))
            time.sleep(delay_s)
            seen = sum(map(count_raw_pulses, tmp_path.glob("raw/*.nc")))
        finally:
            recorder.kill()
    plain = [xr.load_dataset(path) for path in sorted(tmp_path.glob("raw/*.nc"))]
    numbers = np.concatenate([pulse_numbers(each, fired) for each in plain])
    missed = sum(int(each["missed_before"].sum()) for each in plain)
    assert len(numbers) >= max(seen, 15) and len(numbers) + missed == numbers[-1] + 1


@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C cannot be sent to one process")
def test_ctrl_c_closes_the_recording_with_the_pulses_still_in_the_instrument(tmp_path):
    with (
        InstrumentServer(noise(7), dialect="keysight") as server,
        start_recorder(server, tmp_path, "--no-detect") as recorder,
    ):
        try:
            wait_for(lambda: server.fired == 7)
            recorder.send_signal(signal.SIGINT)
            output, errors = recorder.communicate(timeout=120)
        finally:
            recorder.kill()
    assert recorder.returncode == 0 and "Traceback" not in errors
    assert "Recorded 7 pulses, missed none" in output
    assert read_all(tmp_path.glob("raw/*.nc")).sizes["pulse"] == 7


def test_no_trigger_at_all_is_an_error_and_leaves_no_file(tmp_path, cli):
    config = tmp_path / "settings.toml"
    config.write_text("[acquisition]\ntrigger_level_v = 4\n", encoding="utf-8")
    with InstrumentServer(noise(99)) as server:
        options = ("--config", config, "--duration", 0.2)
        result = cli("acquire", server.resource, "-o", tmp_path / "raw", *options)
    assert result.returncode == 1 and "no trigger came" in result.stderr
    assert not list(tmp_path.glob("raw/*"))


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        ("", ("--pulses", 5, "--duration", 5), "not both"),
        ("", ("--duration", 0), "duration is 0"),
        ("", ("--live", "--no-detect"), "--live does not go"),
        ("sampels = 5", (), "did you mean 'samples'"),
        ("inputs = [1, 2, 3]", (), "has 2 channels"),
        ("trigger_input = 2", (), "must all differ"),
        ("pmt_voltage_v = [2.0]", (), "needs 2 values"),
        ("pmt_voltage_v = [2.0, 23]", (), "23 V is far from the profile's"),
    ],
)
def test_mistakes_are_refused_before_anything_is_opened(tmp_path, cli, text, options, complaint):
    config = tmp_path / "settings.toml"
    config.write_text(f"[acquisition]\n{text}\n", encoding="utf-8")
    result = cli("acquire", "unused", "-o", tmp_path / "raw", "--config", config, *options)
    assert result.returncode == 1 and complaint in result.stderr


def test_live_detections_never_replace_a_file(tmp_path):
    (tmp_path / "old.nc").touch()
    with pytest.raises(OutputError, match=r"old\.nc: exists already"):
        acquire("unused", tmp_path, detections=tmp_path / "old.nc")
