"""A recording that outlives a disk, and that cannot die quietly."""

import errno
import json
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path
from urllib.request import urlopen

import pytest
import xarray as xr

import fishlidar
from fishlidar import OutputError, SettingsError
from fishlidar.acquisition import WriteBehind, _write_behind, acquire
from fishlidar.formats import RawWriter, flight_log
from fishlidar.formats.recordings import _raw_writer
from fishlidar.hil_sim import InstrumentServer, load_scene
from fishlidar.live import operator_terminal
from fishlidar.pipeline import summarise
from tests.acquisition.rig import levels, noise, read_all, settings, typed, wait_for

posix_only = pytest.mark.skipif(os.name == "nt", reason="it moves open files, or needs a pty")


def stored_in(folder):
    return levels(read_all(sorted(folder.glob("*.nc"))))


def pull_out(monkeypatch, folder, after, before=lambda: None):
    """The folder goes once this many pulses are in it."""
    append = RawWriter.append

    def append_unless_gone(writer, waveforms):
        if writer.folder == folder and writer.pulses >= after and folder.exists():
            before()
            folder.rename(folder.with_name("pulled"))
        append(writer, waveforms)

    monkeypatch.setattr(RawWriter, "append", append_unless_gone)


@posix_only
@pytest.mark.parametrize(("lost", "left"), [("first", "mirror"), ("mirror", "first")])
def test_with_either_disk_pulled_out_the_other_holds_everything(tmp_path, monkeypatch, lost, left):
    fired, lost, left = noise(300), tmp_path / lost, tmp_path / left
    pull_out(monkeypatch, lost, 100)
    options = {"mirror": tmp_path / "mirror", "detections": False, "commands": typed("note hello")}
    with InstrumentServer(fired, unpaced=True) as server:
        chosen = settings(max_batch_pulses=10, file_pulses=70)
        recording = acquire(server.resource, tmp_path / "first", chosen, pulses=300, **options)
    assert (stored_in(left) == fired["codes"].values).all() and not lost.exists()
    assert recording.paths[0].parent == recording.log.parent == left
    assert f"Every pulse is in {left}" in recording.summary()
    assert f"INCOMPLETE: {lost}" in recording.summary()
    both = xr.load_dataset(fishlidar.process([tmp_path / "pulled", left], tmp_path / "both.nc"))
    marks = [entry.event for entry in flight_log(both) if entry.event in ("start", "note", "stop")]
    assert both.sizes["pulse"] == 300 and marks == ["note", "start", "stop"]


def test_a_folder_that_lacks_pulses_is_never_passed_off_as_whole(tmp_path, caplog):
    first, mirror, chosen = tmp_path / "first", tmp_path / "mirror", settings(file_pulses=10)

    def record(folder, pulses, seed, **options):
        with InstrumentServer(noise(pulses, seed=seed), unpaced=True) as server:
            options |= {"pulses": pulses, "detections": False}
            return acquire(server.resource, folder, chosen, **options)

    def incomplete(*inputs):
        caplog.clear()
        flight = xr.load_dataset(fishlidar.process(inputs, tmp_path / "o.nc", workers=1))
        said = summarise(flight).get("Incomplete", "")
        assert said in caplog.text
        return said

    whole = record(first, 30, 0, mirror=mirror)
    assert not incomplete(whole.paths[1])
    whole.paths[1].unlink()
    assert re.match("only 20 of the 30 pulses.*give both folders", incomplete(first))
    whole.paths[2].unlink()
    assert "only 10 of the 30 pulses" in incomplete(first)
    whole.log.write_text("".join(whole.log.read_text().splitlines(True)[:-1]))
    alone = record(mirror, 5, 1)
    said = record(first, 5, 2, mirror=mirror).summary()
    assert "Every pulse is in" not in said and f"{first} lacks 25 pulses of earlier" in said
    said = incomplete(first)
    assert (
        f"{whole.log.name} breaks off" in said and f"none of the pulses of {alone.log.name}" in said
    )
    assert not incomplete(first, mirror)


@posix_only
def test_schools_are_still_announced_from_the_mirror(tmp_path, monkeypatch):
    notices, first = [], tmp_path / "first"
    pull_out(monkeypatch, first, 420, lambda: wait_for(lambda: "School at" in str(notices)))
    with InstrumentServer(load_scene("demo"), unpaced=True) as server:
        options = {"mirror": tmp_path / "mirror", "on_notice": notices.append, "pulses": 720}
        recording = acquire(server.resource, first, settings(max_batch_pulses=15), **options)
    assert sum(each.startswith("School at") for each in notices) == 5
    assert recording.detections is None and "without its file" in str(notices)


def test_a_disk_that_is_missing_at_the_start_is_alarmed_but_grounds_nothing(tmp_path):
    (tmp_path / "file").touch()
    stop = threading.Event()

    def end_after_some_pulses():
        wait_for(lambda: any(tmp_path.glob("*.nc")))
        stop.set()

    def hear(notice):
        # The alarm may come before the first pulse.
        if "ALARM Mirror: failed" in notice:
            threading.Thread(target=end_after_some_pulses).start()

    with InstrumentServer(noise(3000)) as server:
        options = {"on_notice": hear, "stop": stop, "detections": False, "duration_s": 60}
        recording = acquire(server.resource, tmp_path, mirror=tmp_path / "file" / "b", **options)
        assert stop.is_set() and recording.pulses
        with pytest.raises(OutputError, match=r"file.a: cannot be written"):
            acquire(server.resource, tmp_path / "file" / "a", **options)
        with pytest.raises(SettingsError, match="the mirror must be another folder"):
            acquire(server.resource, tmp_path, mirror=tmp_path / "x" / "..", **options)


@posix_only
def test_a_disk_that_comes_back_is_used_again(tmp_path, monkeypatch):
    monkeypatch.setattr(_write_behind, "_TRY_AGAIN_S", 0)
    fired, disks = noise(30), WriteBehind(RawWriter(tmp_path / "a"), RawWriter(tmp_path / "b"))
    for first, (old, new) in {0: "bc", 10: "cb", 20: "bb"}.items():
        disks.append(fired.isel(pulse=slice(first, first + 10)))
        wait_for(lambda: not disks.disks[1].waiting_bytes)
        (tmp_path / old).rename(tmp_path / new)
    disks.close()
    assert [disk.status.lacking for disk in disks.disks] == [0, 10]
    last = fishlidar.open_waveforms(disks.disks[1].writer.paths[-1])
    assert (last["codes"].values == fired["codes"].values[20:]).all() and last.pulses_before == 20


@pytest.mark.parametrize("room", [1000, 10**6])
def test_a_disk_that_hangs_holds_up_neither_the_other_nor_the_end(tmp_path, monkeypatch, room):
    monkeypatch.setattr(_write_behind, "_MOST_WAITING_BYTES", room)
    fired, hanging, release = noise(50), RawWriter(tmp_path / "a"), threading.Event()
    hanging.append = lambda waveforms: release.wait(100)
    disks = WriteBehind(hanging, RawWriter(tmp_path / "b"))
    monkeypatch.setattr(_write_behind, "_CLOSING_S", 0.05)
    for first in range(0, 50, 2):
        disks.append(fired.isel(pulse=slice(first, first + 2)))
    assert disks.disks[0].waiting_bytes <= 3 * room
    disks.close()
    assert "does not answer" in disks.disks[0].failure and disks.files[0][0].parent.name == "b"
    release.set()
    assert (stored_in(tmp_path / "b") == fired["codes"].values).all()


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        *((Path, name) for name in ("touch", "write_bytes", "rename")),
        (_raw_writer.io, "FileIO"),
        (_raw_writer._GrowingFile, "_write"),
    ],
)
def test_a_refusal_that_passes_costs_nothing(tmp_path, monkeypatch, owner, name):
    real, calls, fired = getattr(owner, name), [], noise(20)

    def refused_every_other_time(*arguments, **options):
        calls.append(1)
        if len(calls) % 2:
            raise PermissionError(errno.EACCES, "used by another process")
        return real(*arguments, **options)

    with monkeypatch.context() as patch, RawWriter(tmp_path, file_pulses=10) as writer:
        patch.setattr(owner, name, refused_every_other_time)
        writer.append(fired)
    assert (stored_in(tmp_path) == fired["codes"].values).all() and len(calls) >= 4


@posix_only
def test_the_folder_is_synced_and_the_computer_kept_awake(tmp_path, monkeypatch):
    from wakepy import modecount

    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")
    synced, fsync = [], os.fsync

    def spy(handle):
        if os.fstat(handle).st_ino == tmp_path.stat().st_ino:
            synced.append(modecount())
        fsync(handle)

    monkeypatch.setattr(os, "fsync", spy)
    with InstrumentServer(noise(9), unpaced=True) as server:
        acquire(server.resource, tmp_path, settings(file_pulses=3), pulses=9, detections=False)
    assert synced == [1] * 4 and not modecount()


@posix_only
@pytest.mark.parametrize(("death", "cause"), [("disk", "vanished"), ("kill", "killed")])
def test_a_death_reaches_the_page_and_the_terminal_rings_until_a_key(tmp_path, death, cause):
    import pty

    (near, far), shown = pty.openpty(), bytearray()

    def screen():
        while select.select([near], [], [], 0)[0]:
            shown.extend(os.read(near, 2**16))
        return shown.decode(errors="replace")

    def state():
        screen()
        with urlopen(f"{address}state") as reply:
            return json.load(reply)

    with InstrumentServer(noise(9000)) as server:
        command = [sys.executable, "-m", "fishlidar", "acquire", server.resource, "--live"]
        terminal = dict.fromkeys(("stdin", "stdout", "stderr"), far)
        terminal["env"] = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
        with subprocess.Popen([*command, "-o", tmp_path / "raw"], **terminal) as recorder:
            try:
                address = wait_for(lambda: re.search(r"(http://\S+/)\?token=", screen()))[1]
                wait_for(lambda: state()["lamps"] and list(tmp_path.glob("raw/*.nc")))
                if death == "disk":
                    shutil.rmtree(tmp_path / "raw")
                else:
                    recorder.kill()
                assert cause in wait_for(lambda: state()["failure"])
                if death == "disk":
                    wait_for(lambda: screen().count("\a") >= 2)
                    assert recorder.poll() is None
                    os.write(near, b" ")
                    wait_for(lambda: screen() and recorder.poll())
                    assert "DIED" in screen() and "whole" not in screen()
            finally:
                recorder.kill()
                os.close(near)
                os.close(far)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_only_the_operator_ends_a_recording_without_an_alarm(name):
    with operator_terminal() as terminal:
        signal.raise_signal(getattr(signal, name))
        wait_for(terminal.stop.is_set)
    assert ("SIGTERM" in str(terminal.reporter.failure)) == (name == "SIGTERM")
