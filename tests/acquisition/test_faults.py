"""Under every fault, each stored pulse is exact and stored once, and the rest are counted."""

import json
import threading

import numpy as np
import pytest

from fishlidar.acquisition import acquire
from fishlidar.hil_sim import InstrumentServer, load_scene
from fishlidar.hil_sim.instruments._faults import EVENTS
from tests.acquisition.rig import every_dialect, levels, noise, pulse_numbers, read_all, settings

LASTING = [
    "no-terminator",
    "indefinite-block",
    "split-blocks",
    "one-block",
    "stale-replies",
    "repeat-segment",
    "linefeeds",
]


@every_dialect
@pytest.mark.parametrize(
    ("fault", "combined"),
    [(fault, True) for fault in LASTING] + [("no-terminator", False), ("stale-replies", False)],
)
def test_an_odd_reply_loses_nothing(tmp_path, dialect, fault, combined):
    fired = noise(40)
    chosen = settings(max_batch_pulses=15, combine_queries=combined)
    with InstrumentServer(fired, dialect=dialect, unpaced=True, faults=[fault]) as server:
        recording = acquire(server.resource, tmp_path, chosen, pulses=40, detections=False)
    expected = fired["codes"].values.copy()
    if fault == "linefeeds":
        expected[..., [0, 1, -2, -1]] = 0x0A, 0x8A, 0x0A, 0x8A
    assert (levels(read_all(recording.paths)) == expected).all()
    assert (recording.reconnections, sum(recording.missed.values())) == (0, 0)


def fly(folder, dialect, rate_hz, pulses, acquisition, **server):
    """The recording, and for each stored pulse its true number and the one that it is given."""
    fired = noise(3000, rate_hz)
    with InstrumentServer(fired, dialect=dialect, **server) as instrument:
        chosen = settings(rate_hz, **acquisition)
        recording = acquire(instrument.resource, folder, chosen, pulses=pulses, detections=False)
    stored = read_all(recording.paths)
    true = pulse_numbers(stored, fired)
    assert len(true) == recording.pulses == pulses and (np.diff(true) > 0).all()
    assert sum(recording.missed.values()) == stored["missed_before"].sum()
    counted = true[0] + np.arange(pulses) + stored["missed_before"].values.cumsum()
    seconds = (stored["time"] - stored["time"][0]).values / np.timedelta64(1, "s")
    assert np.allclose(seconds * rate_hz, counted - true[0], atol=0.01)
    return recording, true, counted


@every_dialect
def test_outages_are_survived_and_counted(tmp_path, dialect):
    # A Keysight has no clock, so its gaps are timed by the computer's. That needs slow pulses, and
    # another try if the machine stalls at the wrong moment.
    rate_hz, batch_s, pulses = (15, 0.2, 24) if dialect == "keysight" else (60, 0.1, 66)
    own = {"batch_s": batch_s, "timeout_s": 0.3}
    faults = {
        "faults": EVENTS,
        "readout_ms": 0,
        "fault_every": 2,
        "fault_s": 0.8 if dialect == "lecroy" else 0.45,
    }
    for attempt in range(3 if dialect == "keysight" else 1):
        recording, true, counted = fly(
            tmp_path / str(attempt), dialect, rate_hz, pulses, own, **faults
        )
        if (counted == true).all():
            break
    assert (counted == true).all()
    assert recording.reconnections >= 4 and recording.missed["link"] > 0


@pytest.mark.parametrize("dialect", ["lecroy", "tektronix"])
def test_pulses_fired_during_read_out_are_counted(tmp_path, dialect):
    recording, true, counted = fly(tmp_path, dialect, 200, 60, {"batch_s": 0.1}, readout_ms=50)
    assert (counted == true).all()
    assert recording.missed["read_out"] == true[-1] + 1 - 60 >= 2 * 9


@every_dialect
def test_a_lost_trigger_is_told_and_waited_for(tmp_path, dialect, monkeypatch):
    monkeypatch.setattr("fishlidar.acquisition._status._NO_TRIGGER_S", 0.1)
    monkeypatch.setattr("fishlidar.live._reporter._STATUS_S", 0.02)
    stop, notices = threading.Event(), []

    def hear(notice):
        notices.append(notice)
        if notice.startswith("ok Trigger") and server.fired > 18 + 27:
            stop.set()

    faults = {"faults": ["no-trigger"], "fault_every": 3, "fault_s": 0.9, "readout_ms": 0}
    with InstrumentServer(noise(3000), dialect=dialect, **faults) as server:
        options = {"duration_s": 60, "detections": False, "stop": stop, "on_notice": hear}
        recording = acquire(server.resource, tmp_path, settings(batch_s=0.2), **options)
    assert stop.is_set() and any(each.startswith("ALARM Trigger: no trigger") for each in notices)
    assert recording.reconnections == 0 and recording.missed["no_trigger"] >= 20


@every_dialect
def test_a_restarted_instrument_is_set_up_again(tmp_path, dialect):
    faults = {"faults": ["restart"], "fault_every": 2, "fault_s": 0}
    with InstrumentServer(load_scene("demo"), dialect=dialect, unpaced=True, **faults) as server:
        chosen = settings(max_batch_pulses=5, timeout_s=0.4)
        recording = acquire(server.resource, tmp_path, chosen, pulses=15, detections=False)
    # Other settings would have started another file, or given no trigger.
    assert recording.reconnections >= 1 and len(recording.paths) == 1


@every_dialect
def test_a_rounded_setting_is_stored_and_told(tmp_path, dialect):
    notices = []
    with InstrumentServer(
        load_scene("demo"), dialect=dialect, unpaced=True, faults=["round-settings"]
    ) as server:
        options = {"pulses": 4, "detections": False, "on_notice": notices.append}
        stored = read_all(acquire(server.resource, tmp_path, settings(), **options).paths)
    assert stored["sample_interval"] == 0.8e-9
    assert json.loads(stored.attrs["instrument_read_back"])["sample_rate_hz"] == 1.25e9
    assert "The instrument changed sample_rate_hz: asked for 1e+09, got 1.25e+09." in notices
