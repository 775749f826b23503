"""The tubes' voltages: kept across a restart, measured, watched, and corrected afterwards."""

import csv
import shutil
import threading

import numpy as np
import pytest
import xarray as xr

import fishlidar
from fishlidar import InputError, Kind, open_waveforms
from fishlidar.acquisition import acquire
from fishlidar.acquisition._kept import KEPT_FILE
from fishlidar.formats import RawWriter, marked_effort, read_log_file
from fishlidar.hil_sim import InstrumentServer, Simulator, load_scene
from fishlidar.pipeline import summarise
from fishlidar.pipeline._flight_records import is_flight_record
from tests.acquisition.rig import noise, read_all, settings, typed, wait_for

SCENE = load_scene("demo")
USUAL_V, LOWER_V = [2.049, 2.301], [1.9466, 2.186]
LOWERED = '2024-06-01T12:00:05.500Z,0.0,pmt_voltage,"co 1.9466 V, cross 2.186 V"'


def record(folder, *lines, chosen=None, source=SCENE, pulses=4, faults=(), **options):
    notices = []
    with InstrumentServer(source, unpaced=True, faults=faults) as server:
        options |= {"detections": False, "on_notice": notices.append, "commands": typed(*lines)}
        recording = acquire(server.resource, folder, chosen or settings(), pulses=pulses, **options)
    return recording, "\n".join(notices)


def knobs(recording):
    stored = read_all(recording.paths)[["pmt_voltage", "record_delay"]].fillna(0)
    (volts,), (delay,) = (np.unique(stored[n], axis=0) for n in stored)
    return [*volts, round(delay * 1e6, 3)]


def test_restarts_keep_what_was_entered_unless_the_settings_have_changed(tmp_path):
    assert knobs(record(tmp_path, "voltage 1.95 2.19", "delay 1.7")[0]) == [1.95, 2.19, 1.7]
    for _ in range(2):
        recording, said = record(tmp_path)
        assert knobs(recording) == [1.95, 2.19, 1.7]
        assert "the voltages co 1.95 V, cross 2.19 V" in said and "the delay 1.7 µs" in said
    recording, said = record(tmp_path, chosen=settings(pmt_voltage_v=[2, 2.2]))
    assert knobs(recording) == [2, 2.2, 1.7] and "replace what was entered: the voltages" in said
    (tmp_path / KEPT_FILE).write_text("{")
    assert "cannot be read; check the voltages" in record(tmp_path)[1]


def test_an_entry_outlasts_a_run_without_pulses_and_the_loss_of_a_disk(tmp_path):
    first, mirror = tmp_path / "first", tmp_path / "mirror"
    idle = {"faults": ["laser-off"], "pulses": None, "duration_s": 0.1, "mirror": mirror}
    assert not record(first, "voltage 1.95 2.19", **idle)[0].pulses
    shutil.rmtree(first)
    assert knobs(record(first, mirror=mirror)[0])[:2] == [1.95, 2.19]


def test_a_delay_that_loses_the_surface_is_questioned_and_a_change_can_be_undone(tmp_path):
    recording, said = record(tmp_path / "slip", "undo", "delay 16", "voltage 2 2.2", "undo")
    assert knobs(recording) == [*USUAL_V, 1.527] and "no change of delay or voltage" in said
    assert "Not done: from 300 m, the surface is in the record only with a delay of 1.07" in said
    assert knobs(record(tmp_path / "meant", "delay 16", "delay 16")[0])[2] == 16
    assert knobs(record(tmp_path / "undone", "delay 16", "delay 16", "undo")[0])[2] == 1.527
    assert knobs(record(tmp_path / "meant", "undo")[0])[2] == 1.527


def test_a_transect_typed_during_the_set_up_counts(tmp_path):
    recording, _ = record(tmp_path, "transect A", "off", pulses=20)
    log = recording.log.read_text("utf-8")
    assert log.index(",transect,") < log.index(",start,")
    transect, off = marked_effort(xr.load_dataset(fishlidar.process(tmp_path, tmp_path / ".o.nc")))
    assert (transect == "A").all() and off.all()


def test_a_voltmeter_gives_each_pulse_its_voltages_and_its_last_reading_outlasts_it(tmp_path):
    step = {"start_m": 80, "length_m": 1, "voltage_factor": 0.95}
    scene, stop, notices = SCENE.changed(gain_changes=[step]), threading.Event(), []

    def hear(notice):
        notices.append(notice)
        if notice.startswith("ALARM Voltage"):
            wait_for(lambda then=server.fired: server.fired > then + 20)
            stop.set()

    with InstrumentServer(scene) as server:
        readings, real = [], Simulator.pmt_voltage

        def until_a_wire_comes_off(simulator, first, count):
            readings.append(first)
            return real(simulator, first, count) * (sum(each >= 40 for each in readings) < 15)

        own = {"voltmeter_interval_s": 0.02, "voltmeter_joules_per_volt": 0.05, "batch_s": 0.3}
        chosen = settings(voltmeter=server.voltmeter, **own)
        options = {"detections": False, "stop": stop, "on_notice": hear, "duration_s": 60}
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Simulator, "pmt_voltage", until_a_wire_comes_off)
            recording = acquire(server.resource, tmp_path, chosen, **options)
    stored, said = read_all(recording.paths), "\n".join(notices)
    fired = np.cumsum(stored["missed_before"].values + 1) - 1
    assert np.allclose(stored["pmt_voltage"][fired < 15], USUAL_V, atol=0.005)
    assert np.allclose(stored["pmt_voltage"][fired > 45], LOWER_V, atol=0.005)
    assert stored["voltage_measured"][[5, -1]].values.tolist() == [1, 0]
    assert stored["laser_energy"][5] == pytest.approx(0.05) and stored["laser_energy"][-1].isnull()
    assert "0 V is far from the profile's" in said and "WARN Laser: 50 mJ, but" in said
    # The log overrules only what was not measured.
    lines = recording.log.read_text("utf-8").splitlines()
    early = LOWERED.replace("05.5", "00.0")
    recording.log.write_text("\n".join([*lines, early]), "utf-8")
    assert np.allclose(read_all(recording.paths)["pmt_voltage"][5], USUAL_V, atol=0.005)


def test_measured_voltages_are_kept_for_a_restart_without_the_meter(tmp_path):
    record(tmp_path, "voltage 2 2.25")
    with InstrumentServer(SCENE, unpaced=True) as server, pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Simulator, "pmt_voltage", lambda _, first, count: np.tile(LOWER_V, (count, 1))
        )
        chosen = settings(voltmeter=server.voltmeter)
        acquire(server.resource, tmp_path, chosen, pulses=4, detections=False)
    recording, said = record(tmp_path)
    assert knobs(recording)[:2] == pytest.approx(LOWER_V, abs=0.005) and "Kept as" in said


def test_a_glitch_of_the_meter_is_bridged_but_a_turn_of_the_knob_is_not(tmp_path):
    true = np.tile(USUAL_V, (200, 1)) * np.interp(np.arange(200), [120, 130], [1, 0.95])[:, None]
    waveforms = noise(200).assign(voltage_measured=("pulse", np.ones(200, "i1")))
    waveforms["pmt_voltage"][:] = true
    waveforms["pmt_voltage"][50:65, 1] = 1.1
    (tmp_path / "log.csv").touch()
    with RawWriter(tmp_path) as writer:
        writer.append(waveforms.assign_attrs(flight_log="log.csv"))
    assert (open_waveforms(*writer.paths)["pmt_voltage"] == true).all()


def test_a_correction_goes_on_past_restarts_until_the_voltages_are_entered_again(tmp_path, caplog):
    folder = tmp_path / "raw"
    typing = [["voltage 1.5 2.2"], [], [], ["voltage 1.8 2.2"], []]
    fired = noise(20)
    runs = [
        record(folder, *lines, source=fired.isel(pulse=slice(4 * n, 4 * n + 4)))[0]
        for n, lines in enumerate(typing)
    ]

    def edit(run, old, new):
        runs[run].log.write_text(runs[run].log.read_text("utf-8").replace(old, new), "utf-8")
        return [read_all(one.paths)["pmt_voltage"][-1, 0].item() for one in runs]

    def said():
        flight = xr.load_dataset(fishlidar.process(folder, tmp_path / "o.nc", workers=1))
        return summarise(flight)["Voltages"]

    assert edit(0, "co 1.5 V", "co 2 V") == [2, 2, 2, 1.8, 1.8]
    assert "at 12 pulses; 8 of those follow a restart" in said() and not caplog.text
    assert edit(1, "co 1.5 V", "co 1.75 V") == [2, 1.75, 1.75, 1.8, 1.8]
    assert edit(0, "pmt_voltage", "note") == [USUAL_V[0], 1.75, 1.75, 1.8, 1.8]
    # What cannot be carried over is not passed over in silence.
    edit(1, "co 1.75 V", "co 1.5 V")
    (folder / "moved").mkdir()
    for path in (*runs[0].paths, runs[0].log):
        path.rename(folder / "moved" / path.name)
    assert "not the same at the start of" in said() and "not the same" in caplog.text


@pytest.fixture(scope="module")
def turned(tmp_path_factory):
    """Two like schools. Between them the knobs are turned down by 5%, and nothing is entered."""
    school = {"length_m": 40, "top_m": 6, "thickness_m": 4, "packing_per_m3": 25}
    scene = SCENE.changed(
        **{name: [] for name in ("layers", "singles", "bottom")},
        schools=[school | {"start_m": 150}, school | {"start_m": 800}],
        gain_changes=[{"start_m": 400, "length_m": 80, "voltage_factor": 0.95}],
    )
    folder = tmp_path_factory.mktemp("turned")
    record(folder, source=scene, pulses=420, chosen=settings(file_pulses=250))
    return folder


def edited(folder, to, edit, encoding="utf-8"):
    shutil.copytree(folder, to)
    (log,) = to.glob("*-log.csv")
    log.write_text("\n".join(edit(log.read_text("utf-8").splitlines())) + "\n", encoding)
    return sorted(to.glob("*.nc"))


@pytest.mark.parametrize("corrected", ["a", "b"])
def test_a_correction_in_only_one_of_two_copies_is_not_ignored(turned, tmp_path, corrected):
    for name in "ab":
        edited(turned, tmp_path / name, lambda lines, n=name: lines + [LOWERED] * (n == corrected))
    with pytest.raises(InputError, match="different voltages; copy the corrected log over"):
        fishlidar.process([tmp_path / "a", tmp_path / "b"], tmp_path / "o.nc")


def test_a_brief_correction_near_the_start_of_a_file_counts(turned, tmp_path):
    brief = [
        LOWERED.replace("05.5", "00.6"),
        '2024-06-01T12:00:01.600Z,0.0,pmt_voltage,"co 2.049 V, cross 2.301 V"',
    ]
    stored = read_all(edited(turned, tmp_path / "raw", lambda lines: lines + brief))
    assert (stored["pmt_voltage"][:, 0] < 2).sum() == pytest.approx(30, abs=1)


def test_a_line_in_the_log_mends_the_echoes_and_leaves_the_raw_files(turned, tmp_path):
    paths = edited(turned, tmp_path / "raw", lambda lines: [*lines, LOWERED], "utf-16")
    flown, mended = (
        xr.load_dataset(fishlidar.process(folder, tmp_path / f"{name}.nc"))
        for name, folder in (("flown", turned), ("mended", tmp_path / "raw"))
    )
    ratios = [
        np.divide(*each["detection_echo"].values[each["detection_kind"] == Kind.SCHOOL])
        for each in (flown, mended)
    ]
    assert ratios[0] > 1.8 and ratios[1] == pytest.approx(1, abs=0.15)
    assert summarise(mended)["Voltages"] == "corrected by the flight log at 255 pulses"
    assert "Voltages" not in summarise(flown) and not mended.attrs["skipped_inputs"]
    assert all(path.read_bytes() == (turned / path.name).read_bytes() for path in paths)
    assert (open_waveforms(paths[0], pulses=slice(164, 166))["pmt_voltage"][1] == LOWER_V).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("style", ["semicolons", "tabs", "one cell", "zone"])
def test_a_log_that_a_spreadsheet_has_saved_is_read(turned, tmp_path, style):
    def save(lines):
        rows = [*csv.reader([*lines, LOWERED]), [""] * 4]
        if style == "one cell":
            return ['"' + line.replace('"', '""') + '";;' for line in [*lines, LOWERED]]
        if style == "zone":
            return [*lines, LOWERED.replace("T12", "T14").replace("Z", "+02:00")]
        if style == "tabs":
            return ["\t".join(row) for row in rows]
        return ["sep=;", *(";".join(row).replace(".", ",") for row in rows)]

    paths = edited(turned, tmp_path / "raw", save, "utf-16" if style == "tabs" else "cp1252")
    (log,) = (tmp_path / "raw").glob("*-log.csv")
    assert is_flight_record(log) and not read_log_file(log)[1]
    assert (open_waveforms(paths[0])["pmt_voltage"][164:166, 0] == LOWER_V[0]).values.tolist() == [
        0,
        1,
    ]


def test_a_log_of_which_nothing_can_be_read_is_refused(turned, tmp_path):
    paths = edited(turned, tmp_path / "raw", lambda lines: [f"6/1/{one}" for one in lines[1:]])
    with pytest.raises(InputError, match="this line cannot be read"):
        open_waveforms(paths[0])


def test_an_interrupted_run_starts_again_if_the_log_has_changed(turned, tmp_path, monkeypatch):
    monkeypatch.setattr("fishlidar.pipeline._checkpoints.shutil.rmtree", lambda *_, **__: None)
    edited(turned, tmp_path / "raw", lambda lines: lines)
    before = xr.load_dataset(fishlidar.process(tmp_path / "raw", tmp_path / "o.nc"))
    with next((tmp_path / "raw").glob("*-log.csv")).open("a") as log:
        log.write(LOWERED)
    after = xr.load_dataset(fishlidar.process(tmp_path / "raw", tmp_path / "o.nc"))
    assert after["detection_echo"][-1] > 1.8 * before["detection_echo"][-1]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"', "", "this line cannot be read"),
        ("cross", "x", "A change of voltage is written as"),
        ("1.9466", "1,94,66", "A change of voltage is written as"),
        ("2.186", "21.86", "far from the profile's"),
        ("T12", "T14", "outside the recording"),
        ("T12", "T05", "outside the recording"),
    ],
)
def test_a_correction_that_makes_no_sense_is_refused(turned, tmp_path, old, new, complaint):
    edited(turned, tmp_path / "raw", lambda lines: [*lines, LOWERED.replace(old, new)])
    with pytest.raises(InputError, match=rf"(?s)log\.csv.*{complaint}"):
        fishlidar.process(tmp_path / "raw", tmp_path / "o.nc")


def test_a_wrong_entry_can_be_changed_or_deleted_but_a_log_cut_short_is_not_believed(
    tmp_path, caplog
):
    flown = tmp_path / "flown"
    record(flown, "voltage 1.5 2.2", source=noise(90), pulses=90)

    def last_volts(name, edit):
        return open_waveforms(*edited(flown, tmp_path / name, edit))["pmt_voltage"][-1].values

    changed = last_volts("changed", lambda lines: [one.replace("1.5 V", "2 V") for one in lines])
    deleted = last_volts("deleted", lambda lines: [one for one in lines if "pmt_v" not in one])
    cut = last_volts("cut", lambda lines: [one for one in lines if ",start," in one])
    assert np.array([changed, deleted, cut]).tolist() == [[2, 2.2], USUAL_V, [1.5, 2.2]]
    fishlidar.process(tmp_path / "cut", tmp_path / "o.nc")
    assert "after the end of a flight log that says otherwise" in caplog.text
    with pytest.raises(InputError, match="copies of one log, but differ"):
        (path,) = (tmp_path / "changed").glob("*.nc")
        path.write_bytes(path.read_bytes()[:-3000])
        other = open_waveforms(path).sizes["pulse"]
        xr.load_dataset(flown / path.name).isel(pulse=slice(other, None)).to_netcdf(flown / "b.nc")
        fishlidar.process([path, flown / "b.nc"], tmp_path / "both.nc")
