"""Ways in which real instruments are known or feared to differ from the ideal one."""

import json
import select
import socket
import struct
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from fishlidar import InstrumentError
from fishlidar.acquisition import acquire, bench_test
from fishlidar.acquisition._batch_size import BatchLength
from fishlidar.hil_sim import InstrumentServer, load_scene
from tests.acquisition.rig import (
    every_dialect,
    levels,
    noise,
    pulse_numbers,
    read_all,
    settings,
    volts,
)
from tests.acquisition.test_link import listening

SCENE = load_scene("demo")


def record(folder, source, dialect, faults, chosen=None, server=None, **options):
    notices, server = [], {"unpaced": True} if server is None else server
    with InstrumentServer(source, dialect=dialect, faults=faults, **server) as instrument:
        options |= {"detections": False, "on_notice": notices.append}
        recording = acquire(instrument.resource, folder, chosen or settings(), **options)
    return recording, "\n".join(notices)


@every_dialect
def test_settings_that_somebody_left_are_undone(tmp_path, dialect):
    clean, left = (
        read_all(record(tmp_path / str(len(faults)), SCENE, dialect, faults, pulses=4)[0].paths)
        for faults in ([], ["left-over"])
    )
    assert (volts(left) == volts(clean)).all() and not left["missed_before"].any()


@every_dialect
def test_a_channel_that_carries_the_trigger_is_set_up_too(tmp_path, dialect):
    chosen, options = settings(trigger_input=4), {"pulses": 4}
    recording, _ = record(tmp_path, SCENE, dialect, ["left-over"], chosen, duration_s=20, **options)
    stored = read_all(recording.paths)
    assert stored["codes"].shape[:2] == (4, 2)
    assert {"input 4 impedance", "input 4 scale"} < set(json.loads(stored.instrument_read_back))


@pytest.mark.parametrize("dialect", ["lecroy", "keysight"])
def test_another_models_steps_are_corrected_and_pass_the_bench_test(tmp_path, dialect):
    chosen = settings(max_batch_pulses=4)
    recording, notices = record(tmp_path, SCENE, dialect, ["other-model"], chosen, pulses=12)
    first, last = (read_all([recording.paths[index]])["code_step"] for index in (0, -1))
    asked = SCENE.profile.channels[0].digitizer.step_v
    assert first[0] > 1.25 * asked and last[0] == pytest.approx(asked, rel=0.01)
    assert ("no setting for a fixed sample rate" in notices) == (dialect == "lecroy")
    with InstrumentServer(SCENE, dialect=dialect, faults=["other-model"], unpaced=True) as server:
        checks = bench_test(server.resource, chosen, duration_s=1)
    assert next(check for check in checks if check.name == "Read-back").passed


@pytest.mark.parametrize(
    ("fault", "advice"),
    [("no-auxiliary", "acquisition.trigger_input"), ("prompt", "Protocol to None")],
)
def test_a_tektronix_that_cannot_start_says_what_to_do(tmp_path, fault, advice):
    with pytest.raises(InstrumentError, match=advice):
        record(tmp_path, noise(9), "tektronix", [fault], pulses=4)


def test_a_slow_setting_is_waited_for(tmp_path):
    server = {"unpaced": True, "fault_s": 1.5}
    chosen = settings(timeout_s=1)
    assert (
        record(tmp_path, noise(9), "lecroy", ["slow-setting"], chosen, server, pulses=4)[0].pulses
        == 4
    )


def test_an_instrument_that_stops_after_a_waveform_gets_single_queries(tmp_path):
    fired, chosen = noise(200), settings(timeout_s=0.4, max_batch_pulses=5)
    recording, notices = record(tmp_path, fired, "tektronix", ["one-query"], chosen, pulses=10)
    assert (np.diff(pulse_numbers(read_all(recording.paths), fired)) == 1).all()
    assert "one query a message" in notices and "no reply in time, after :DATa" in notices


@every_dialect
def test_a_batch_that_comes_again_is_stored_once(tmp_path, dialect):
    fired, server = noise(900), {"fault_every": 1, "readout_ms": 0}
    recording, notices = record(tmp_path, fired, dialect, ["repeat-batch"], None, server, pulses=45)
    assert (np.diff(pulse_numbers(read_all(recording.paths), fired)) > 0).all()
    assert "sent old pulses again" in notices


def test_single_queries_go_one_message_a_write(tmp_path, monkeypatch):
    writes, send = [], socket.socket.send

    def spy(connection, content, *more):
        if isinstance(content, bytes):
            writes.append(content)
        return send(connection, content, *more)

    monkeypatch.setattr(socket.socket, "send", spy)
    fired = noise(4)
    recording, _ = record(
        tmp_path, fired, "tektronix", [], settings(combine_queries=False), pulses=4
    )
    assert (levels(read_all(recording.paths)) == fired["codes"].values).all()
    assert len(writes) > 100
    assert all(each.count(b"\n") == 1 and b";" not in each and each.isascii() for each in writes)


@pytest.mark.parametrize(
    ("readout_s", "batch_s"), [(0.025, 0.5), (0.145, 2.755), (0.33, 6.27), (2, 10)]
)
def test_the_batch_follows_the_read_out_unless_it_is_given(readout_s, batch_s):
    chosen, given = BatchLength(None), BatchLength(0.7)
    for measured_s in (readout_s, readout_s, 5, readout_s):
        chosen.learn(measured_s, 1 / 30)
        given.learn(measured_s, 1 / 30)
    assert (chosen.seconds, given.seconds) == (pytest.approx(batch_s), 0.7)


def test_a_slow_read_out_gets_long_batches_and_a_lost_trigger_is_still_told_soon(tmp_path):
    fired, stop, heard = noise(110), threading.Event(), {}

    def hear(notice):
        heard[notice] = time.perf_counter()
        if notice.startswith("ALARM Trigger"):
            stop.set()

    with InstrumentServer(fired, dialect="tektronix", readout_ms=500) as server:
        options = {"duration_s": 60, "detections": False, "stop": stop, "on_notice": hear}
        recording = acquire(server.resource, tmp_path, settings(), **options)
    assert any("A crash would lose that much" in notice for notice in heard)
    stored = read_all(recording.paths)
    assert stop.is_set() and stored.sizes["pulse"] + stored["missed_before"].sum() == 110
    # The last batch was to last ten seconds. Had it been waited out, the log would end later.
    start, *_, end = (
        np.datetime64(line[:23]) for line in recording.log.read_text("utf-8").splitlines()[1:]
    )
    assert end - start < np.timedelta64(11, "s")


@pytest.mark.parametrize("ending", ["duration", "stop", "stop while setting up"])
def test_a_link_that_hangs_cannot_outlast_the_end(tmp_path, monkeypatch, ending):
    monkeypatch.setattr("fishlidar.acquisition._recorder._GRACE_S", 0.2)
    stop, release = threading.Event(), threading.Event()

    def relay(near):
        # End with a reset. After a plain close, the abandoned reader would spin for its 200 s.
        near.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        with socket.create_connection(("127.0.0.1", int(server.resource.split("::")[2]))) as far:
            while server.fired < 20 and "setting up" not in ending:
                ready = select.select([near, far], [], [])[0][0]
                if not (content := ready.recv(2**20)):
                    return
                (far if ready is near else near).sendall(content)
            if ending != "duration":
                stop.set()
            release.wait(300)

    with (
        InstrumentServer(noise(900), dialect="tektronix", readout_ms=0) as server,
        listening(relay) as port,
    ):
        options = {"duration_s": 1.5 if ending == "duration" else None, "stop": stop}
        began = time.perf_counter()
        with suppress(InstrumentError):
            acquire(
                f"TCPIP::127.0.0.1::{port}::SOCKET",
                tmp_path,
                settings(timeout_s=200),
                detections=False,
                **options,
            )
        release.set()
    assert time.perf_counter() - began < 100
    assert bool(list(tmp_path.glob("*.nc"))) == ("setting up" not in ending)


@pytest.mark.parametrize(
    ("fault", "lamp"), [("surface-outside", "Surface"), ("overload", "Saturation")]
)
def test_the_signal_is_watched_without_live_detection(tmp_path, fault, lamp):
    stop = threading.Event()

    def hear(notice):
        if notice.startswith(f"ALARM {lamp}"):
            stop.set()

    with InstrumentServer(SCENE, faults=[fault], cycle=7) as server:
        options = {"duration_s": 30, "detections": False, "stop": stop, "on_notice": hear}
        recording = acquire(server.resource, tmp_path, settings(), **options)
    assert f",alarm,{lamp}" in recording.log.read_text("utf-8").replace('"', "")


def test_a_driver_from_another_package_records(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "instruments.md").read_text("utf-8")
    (tmp_path / "acme_driver.py").write_text(page.split("```python\n")[1].split("```")[0])
    (about := tmp_path / "acme-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Name: acme\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(
        "[fishlidar.drivers]\nbroken = no_such_module:X\nacme = acme_driver:Acme\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    sent = noise(6, samples=1000)["codes"].values

    def converse(client):
        state = {b"ERROR": b"0", b"DONE": b"1", b"*IDN": b"ACME,X1,0,1"}
        state[b"DATA"] = b"#512000" + sent.tobytes()
        state[b"TIMES"] = b"#248" + (np.arange(6, dtype="<i8") * 33_333_333).tobytes()
        for line in client.makefile("rb"):
            commands = line.strip().split(b";")
            state |= dict(each.split() for each in commands if b" " in each)
            if replies := [state[each[:-1]] for each in commands if each.endswith(b"?")]:
                client.sendall(b";".join(replies) + b"\n")

    with listening(converse) as port:
        resource = f"TCPIP::127.0.0.1::{port}::SOCKET"
        recording = acquire(resource, tmp_path / "raw", settings(), pulses=6, detections=False)
    assert (read_all(recording.paths)["codes"] == sent).all()
