"""The operator's commands, the flight log and the GPS feed, from `acquire` to `survey`."""

import queue
import threading

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fishlidar
from fishlidar import InputError, SettingsError
from fishlidar.acquisition import acquire, parse_command
from fishlidar.acquisition._glance import glance
from fishlidar.acquisition.drivers._driver import Batch
from fishlidar.core.waveforms import profile_of
from fishlidar.formats.recordings._flight_log import (
    Event,
    LogLine,
    as_csv,
    flight_log,
    marked_effort,
    read_log_file,
)
from fishlidar.hil_sim import InstrumentServer, load_scene
from fishlidar.live._keys import Keyboard
from fishlidar.pipeline import summarise
from fishlidar.pipeline._flight_records import place_pulses
from fishlidar.processing import range_gate
from tests.acquisition.rig import noise, read_all, sentence, settings, wait_for
from tests.acquisition.test_track import DEGREE_M, T0, sentences

SCENE = load_scene("demo")
USUAL_V = [channel.pmt_voltage_v for channel in SCENE.profile.channels]
NEW_V = [round(0.99 * each, 3) for each in USUAL_V]
# The pulse at which each is typed.
SCRIPT = {
    20: "transect",
    50: 'note =whales, "two" <b>é',
    80: "end",
    90: "delay 1.6",
    100: "voltage 5e6",
    110: f"voltage {NEW_V[0]} {NEW_V[1]}",
    130: "t north leg",
    160: "off cloud",
    190: "on",
}


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    folder, commands, typed_at, notices = tmp_path_factory.mktemp("flight"), queue.Queue(), [], []
    with InstrumentServer(SCENE, dialect="tektronix", readout_ms=70, cycle=100) as server:

        def operate():
            for pulse, line in SCRIPT.items():
                wait_for(lambda pulse=pulse: server.fired >= pulse)
                heard, before = len(notices), server.fired
                commands.put(line)
                wait_for(lambda heard=heard: commands.empty() and len(notices) > heard)
                typed_at.append((before, server.fired))
            wait_for(lambda: server.fired >= 230)
            stop.set()

        stop = threading.Event()
        threading.Thread(target=operate, daemon=True).start()
        options = {"gps": server.gps, "detections": False, "commands": commands, "stop": stop}
        recording = acquire(
            server.resource, folder, settings(), duration_s=100, on_notice=notices.append, **options
        )
    path = fishlidar.process(folder, folder / "out" / "flight.nc")
    return recording, path, dict(zip(SCRIPT, typed_at, strict=True)), notices


def fired_numbers(detections):
    return np.cumsum(detections["missed_before"].values + 1) - 1


def test_marks_fall_on_the_pulses_at_which_they_were_typed(flight):
    recording, path, typed_at, _ = flight
    detections = xr.load_dataset(path)
    fired, log = fired_numbers(detections), flight_log(detections)
    marks = [entry for entry in log if "transect" in entry.event or "effort" in entry.event]
    assert [entry.text for entry in marks] == ["1", "1", "north leg", "cloud", ""]
    for entry, typed in zip(marks, (20, 80, 130, 160, 190), strict=True):
        assert fired[entry.pulse] >= typed_at[typed][0] - 2
        assert fired[entry.pulse - 1] <= typed_at[typed][1] + 6
    transect, off_effort = marked_effort(detections)
    assert list(dict.fromkeys(transect)) == ["", "1", "north leg"] and transect[-1] == "north leg"
    assert np.flatnonzero(off_effort).tolist() == list(range(marks[3].pulse, marks[4].pulse))
    assert [entry.text for entry in log if entry.event == "note"] == ['=whales, "two" <b>é']
    assert detections["missed_before"].sum() == sum(recording.missed.values()) > 0
    summary = summarise(detections)
    assert summary["Missed"].startswith(f"{sum(recording.missed.values())} pulses")
    assert "transects 1, north leg" in summary["Effort"] and "notes 1" in summary["Log"]
    assert not detections.attrs["skipped_inputs"]


def test_a_new_delay_and_voltage_are_stored_with_the_pulses(flight):
    recording, path, _, notices = flight
    stored = read_all(recording.paths)
    entered = next(e.pulse for e in flight_log(xr.load_dataset(path)) if e.event == "pmt_voltage")
    assert stored["pmt_voltage"][: entered - 1].isnull().all()
    assert (stored["pmt_voltage"][entered + 1 :] == NEW_V).all()
    delays = stored["record_delay"].values
    assert len(set(delays)) == 2 and delays[-1] == pytest.approx(1.6e-6)
    assert "Not done: give one voltage for each of co, cross" in notices


def test_the_marked_transects_reach_the_survey_with_no_table(flight, cli, tmp_path):
    run = cli("survey", flight[1], "-o", tmp_path)
    assert run.returncode == 0, run.stderr
    table = pd.read_csv(tmp_path / "transects.csv", dtype={"transect": str})
    assert table["transect"].tolist() == ["1", "north leg"]
    detections = xr.load_dataset(flight[1])
    transect, off_effort = marked_effort(detections)
    # Each recorded pulse searches 80 m/s over 30 Hz; the missed ones search nothing.
    searched_km = [
        ((transect == name) & ~off_effort).sum() * 80 / 30e3 for name in table["transect"]
    ]
    assert table["effort_km"].tolist() == pytest.approx(searched_km, rel=0.1)


def test_the_stored_feed_or_another_log_places_the_pulses_again(flight, tmp_path):
    recording, path, _, _ = flight
    for each in recording.log.parent.glob("*.*"):
        (tmp_path / each.name).write_bytes(each.read_bytes())
        if each.suffix == ".nc":
            with netCDF4.Dataset(tmp_path / each.name, "a") as file:
                file["latitude"][:] = np.nan
    before, again = (
        xr.load_dataset(each) for each in (path, fishlidar.process(tmp_path, tmp_path / ".a.nc"))
    )
    np.testing.assert_allclose(again["latitude"][30:-30], before["latitude"][30:-30], atol=1e-7)

    start = before["time"].values[0].astype("M8[s]")
    times = [(start + np.timedelta64(second, "s")).item() for second in range(-2, 100)]
    bodies = [
        f"GPRMC,{t:%H%M%S},A,10{n * 0.04:07.4f},S,02000.000,E,,,{t:%d%m%y},,"
        for n, t in enumerate(times)
    ]
    (tmp_path / "other.log").write_bytes(b"".join(map(sentence, bodies)))
    other = xr.load_dataset(
        fishlidar.process(tmp_path, tmp_path / ".b.nc", gps=tmp_path / "other.log")
    )
    assert (other["longitude"] == 20).all() and (np.diff(other["latitude"]) < 0).all()
    assert "other.log" in summarise(other)["Positions"]
    with pytest.raises(InputError, match="the header lacks latitude"):
        fishlidar.process(tmp_path, tmp_path / ".c.nc", gps=recording.log)


def test_a_log_is_not_matched_against_a_clock_that_nobody_set(tmp_path):
    log = tmp_path / "other.nmea"
    log.write_bytes(b"".join(line + b"\n" for t in range(-60, 60) for line in sentences(t)))
    slow = np.datetime64(T0 - 20, "s") + np.arange(3) * np.timedelta64(1, "s")
    waveforms = noise(3).assign_coords(time=("pulse", slow.astype("M8[ns]")))
    waveforms.attrs |= {"time_source": "instrument", "ahead_of_computer_s": -20.0}
    placed = place_pulses(waveforms, log)
    assert (placed["latitude"].values - 33) * DEGREE_M == pytest.approx([0, 80, 160], abs=1)
    assert (placed["fix_time"] == placed["time"]).all()


@pytest.mark.parametrize(
    "line", ["fly", "o", "note", "delay", "delay 1 2", "delay nan", "voltage -1", "voltage x"]
)
def test_a_wrong_command_is_refused(line):
    with pytest.raises(SettingsError):
        parse_command(line)


def test_typing_with_corrections_and_arrow_keys():
    lines = []
    keyboard = Keyboard(lines.append, lambda: None)
    for key in "delay 1,6\x7f5\x1b[A\r\nno":
        keyboard.press(key)
    assert [parse_command(line).numbers for line in lines] == [(1.5,)] and keyboard.typed == "no"


@given(st.text(), st.binary(max_size=80))
def test_any_note_comes_back_whatever_else_is_in_the_log(tmp_path_factory, text, junk):
    path, time = tmp_path_factory.getbasetemp() / "log.csv", np.datetime64("2024-06-01", "ms")
    line = as_csv([LogLine(time, 0.5, Event.NOTE, text)]).encode()
    path.write_bytes(line[:30] + junk + b"\n" + line)
    assert read_log_file(path)[0][-1] == (
        time,
        0.5,
        "note",
        " ".join(text.replace("\0", " ").split()),
    )


def test_the_quick_look_finds_the_surface_of_real_records(floe):
    for path in sorted(floe.glob("*.png")):
        real = fishlidar.open_waveforms(path).isel(pulse=slice(500, 530))
        scaling = real["code_step"].values, real["code_zero"].values
        batch = Batch(
            real["codes"].values, np.arange(30), False, 1e-9, np.zeros(30), *scaling, (0, 255)
        )
        seen = glance(batch, profile_of(real))
        assert seen.surface_sample == pytest.approx(
            range_gate(real)["surface_sample"].median(), abs=15
        )
        assert seen.no_surface_share < 0.2
        air = Batch(batch.codes[..., :300], *list(vars(batch).values())[1:])
        assert glance(air, profile_of(real)).no_surface_share > 0.8
