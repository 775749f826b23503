"""What a folder of inputs may hold, and the ways in which `process` may be called."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fishlidar
from fishlidar import InputError, OutputError, Quality, Settings, open_detections
from fishlidar.formats import load_layout
from fishlidar.pipeline import list_files, plan_flight
from tests.cases.archive_files import against_truth, linear_lidar, record_as_yellowstone
from tests.cases.floe_files import write_floe
from tests.synthetic import water

RELEASED = Path(__file__).parents[1] / "release" / "v1"
LAYOUT = 'sample_interval_s = 1e-9\nspacing_m = 2.5\n[[channels]]\nvariable = "array"\n'
needs_links = pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")


def plan(*inputs, layout=None):
    """Each run as (file, first, stop), and the messages about what was skipped."""
    messages = []
    flight = plan_flight(list_files(inputs), Settings(), map, messages.append, layout)
    runs = [[(p.recording.path.stem, p.first, p.stop) for p in run.parts] for run in flight.runs]
    return runs, "\n".join(messages)


def linear(pulses, seed=0):
    depth = np.arange(400) - 100
    light = np.where(depth >= 0, np.exp(-0.025 * depth), 0)
    return light + np.random.default_rng(seed).normal(0, 0.003, (pulses, 400))


@pytest.fixture
def layout(tmp_path):
    (tmp_path / "layout.toml").write_text(LAYOUT)
    return tmp_path / "layout.toml"


@needs_links
def test_links_are_followed_once_and_dead_ones_are_named(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    (flight := tmp_path / "flight").mkdir()
    write_floe(water(5), disk / "a.png")
    for name, target in {"day": disk, "again": disk, "loop": flight, "lost": disk / "x"}.items():
        (flight / name).symlink_to(target)
    (flight / "self").symlink_to(flight / "self")
    os.mkfifo(flight / "pipe")
    runs, skipped = plan(flight)
    assert runs == [[("a", 0, 5)]] and len(skipped.splitlines()) == 3
    assert "lost: the link leads nowhere" in skipped and "pipe: not an ordinary" in skipped


def test_an_excerpt_is_known_however_many_files_lie_between(tmp_path):
    waveforms = water(130)
    write_floe(waveforms, tmp_path / "whole.png")
    for first in range(5, 125, 10):
        other = water(130, seed=first).isel(pulse=slice(first, first + 1))
        write_floe(other, tmp_path / f"other{first}.png")
    write_floe(waveforms.isel(pulse=slice(120, None)), tmp_path / "excerpt.png")
    runs, skipped = plan(tmp_path)
    assert sum(stop - first for run in runs for _, first, stop in run) == 130 + 12
    assert "excerpt.png: the same pulses as" in skipped


def test_files_without_times_are_runs_in_natural_order_with_each_pulse_once(tmp_path, layout):
    (folder := tmp_path / "in").mkdir()
    for number in (10, 2, 1):
        np.save(folder / f"line{number}.npy", linear(20 + number, number))
    np.save(folder / "a part.npy", linear(30, 10)[5:15].astype("f4"))
    runs, skipped = plan(folder, layout=load_layout(layout))
    assert runs == [[("line1", 0, 21)], [("line2", 0, 22)], [("line10", 0, 30)]]
    assert "a part.npy: the same pulses as" in skipped


def test_our_own_outputs_are_passed_over_and_foreign_files_are_named_together(tmp_path):
    write_floe(water(5), tmp_path / "a.png")
    for number in range(9):
        (tmp_path / f"notes {number}.csv").write_text("time,lat\n")
    own = [*RELEASED.glob("[dev]*.*"), RELEASED / "truth.csv", RELEASED / "survey"]
    _, skipped = plan(tmp_path, *own)
    assert skipped.startswith("9 files") and "notes 8.csv" in skipped and "\n" not in skipped
    with pytest.raises(InputError, match=r"detections\.nc: an output of fishlidar"):
        plan(RELEASED / "detections.nc")


def test_a_second_run_in_the_same_folder_says_nothing_of_the_first(tmp_path, cli):
    write_floe(water(40), tmp_path / "a.png")
    assert cli("process", tmp_path, "-o", tmp_path / "one.nc").returncode == 0
    assert cli("report", tmp_path / "one.nc", "-o", tmp_path / "one.html").returncode == 0
    run = cli("process", tmp_path, "-o", tmp_path / "two.nc", "--no-quicklook")
    assert run.returncode == 0 and "skipped" not in run.stderr


def test_no_output_replaces_a_file_that_the_run_reads(tmp_path, layout):
    np.save(data := tmp_path / "a.npy", linear(9))
    (chart := tmp_path / "chart.nc").write_text("depths")
    settings = Settings(water={"bathymetry": chart})
    for inputs, output, options in (
        (tmp_path, data, {}),
        (data, layout, {"layout": layout}),
        (data, chart, {"gps": chart}),
        (data, chart, {"settings": settings}),
    ):
        with pytest.raises(OutputError, match="would overwrite"):
            fishlidar.process(inputs, output, **options)


def test_portions_of_a_file_give_what_its_array_gives_in_memory(tmp_path, layout, monkeypatch):
    monkeypatch.setattr("fishlidar.pipeline._repeats._READ_SAMPLES", 400 * 70)
    np.save(tmp_path / "a.npy", signal := linear(300))
    output = fishlidar.process(tmp_path, tmp_path / "out.nc", layout=layout)
    waveforms = fishlidar.waveforms_from_array(signal, sample_interval_s=1e-9, spacing_m=2.5)
    fishlidar.process_waveforms(waveforms).to_netcdf(tmp_path / "saved.nc")
    with open_detections(output) as read, open_detections(tmp_path / "saved.nc") as saved:
        for name in ("alpha", "quality", "distance", "source_pulse", "surface_sample"):
            np.testing.assert_array_equal(read[name], saved[name])
        assert np.isfinite(read["alpha"]).all() and read.attrs["skipped_inputs"] == ""
        assert "10 ns" in read.attrs["assumptions"]
        assert read.attrs["assumptions"] == saved.attrs["assumptions"]


def test_a_stream_begins_a_run_with_each_source_that_has_no_times():
    stream, pieces = fishlidar.Stream(), []
    for seed, source in enumerate("aab"):
        given = {"sample_interval_s": 1e-9, "spacing_m": 2.5, "source": source}
        pieces += stream.feed(fishlidar.waveforms_from_array(linear(50, seed), **given))
    quality = np.concatenate([piece["quality"] for piece in (*pieces, *stream.finish())])
    assert np.flatnonzero(quality & Quality.AFTER_GAP).tolist() == [100]


def test_threads_write_and_read_at_once(tmp_path):
    image = write_floe(water(40), tmp_path / "a.png")

    def run(number):
        with open_detections(fishlidar.process(image, tmp_path / f"{number}.nc")) as result:
            return result.load()

    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(run, range(8))
    for other in others:
        xr.testing.assert_equal(other, first)


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    (tmp_path / "script.py").write_text(
        "from fishlidar.pipeline._workers import open_workers\n"
        "with open_workers(2, None) as pool:\n"
        "    pool.executor.submit(abs, 1).result()\n"
    )
    run = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert 'if __name__ == "__main__":' in run.stderr.splitlines()[-1]


PLUG_IN = """
import numpy as np
import fishlidar

class Text(fishlidar.formats.Reader):
    @classmethod
    def recognises(cls, path, head):
        return head.startswith(b"# my lidar")

    def read(self, profile, pulses=slice(None)):
        signal = np.loadtxt(self.path)[pulses]
        return fishlidar.waveforms_from_array(signal, sample_interval_s=1e-9, profile=profile)
"""


def test_a_reader_is_added_by_an_entry_point(tmp_path, monkeypatch, caplog, request):
    from fishlidar.formats.recordings._known import _readers

    (tmp_path / "my_reader.py").write_text(PLUG_IN)
    (package := tmp_path / "my_reader-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: my-reader\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[fishlidar.readers]\ntext = my_reader:Text\nbroken = my_reader:Absent\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    _readers.cache_clear()
    request.addfinalizer(_readers.cache_clear)
    np.savetxt(tmp_path / "a.txt", linear(60), header="my lidar")
    with open_detections(fishlidar.process(tmp_path / "a.txt", tmp_path / "out.nc")) as result:
        assert result["surface_sample"].values == pytest.approx(100, abs=5)
    assert "the reader 'broken'" in caplog.text


def test_a_simulated_linear_lidar_in_the_yellowstone_layout_needs_no_option(tmp_path, cli):
    # Even water: over so short a track, patches would tilt the profile.
    scene = linear_lidar(900).changed(water={"patchiness": 0})
    path = record_as_yellowstone(scene, tmp_path / "lake.h5")
    run = cli("process", path, "-o", tmp_path / "out.nc", "--no-quicklook")
    assert run.returncode == 0 and "Yellowstone layout" in run.stdout
    with open_detections(tmp_path / "out.nc") as result:
        assert against_truth(scene, result) == (pytest.approx(0, abs=0.05), 2, 0)
