"""`demo`, `sim serve` and `bench-test`."""

import subprocess
import sys

import xarray as xr
from PIL import Image

from fishlidar.hil_sim import InstrumentServer, load_scene


def verdicts(run):
    lines = [line for line in run.stdout.splitlines() if line.startswith(("PASS", "FAIL"))]
    return {line[6:].split("  ")[0]: line[:4] for line in lines}


def test_the_demo_finds_what_was_planted(tmp_path, cli):
    run = cli("demo", "--unpaced", "-o", tmp_path)
    assert run.returncode == 0
    assert "Found 5 of 5 planted schools, and 0 not planted" in run.stdout
    assert Image.open(tmp_path / "quicklook.png").width > 1000
    with xr.open_dataset(next((tmp_path / "raw").glob("*.nc"))) as raw:
        assert raw["codes"].shape == (720, 2, 1000)


def test_a_served_instrument_passes_the_bench_test(cli, tmp_path):
    (tmp_path / "patient.toml").write_text("[acquisition]\ntimeout_s = 20")
    command = [sys.executable, "-m", "fishlidar", "sim", "serve", "--port", "0", "--unpaced"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            resource = server.stdout.readline().strip()
            run = cli(
                "bench-test",
                resource,
                "-o",
                tmp_path,
                "--duration",
                2,
                "--config",
                tmp_path / "patient.toml",
            )
        finally:
            server.kill()
    found = verdicts(run)
    # Throughput depends on the machine's load.
    del found["Throughput"]
    assert len(found) >= 10 and set(found.values()) == {"PASS"}, run.stdout
    (saved,) = tmp_path.glob("*Z.txt")
    assert run.stdout.partition("Saved")[0] in saved.read_text("utf-8")
    assert Image.open(saved.with_suffix(".png")).width > 800


def test_an_overloaded_instrument_at_the_wrong_rate_fails_it(cli, tmp_path):
    scene = load_scene("floe-like").changed(profile={"pulse_rate_hz": 40})
    with InstrumentServer(scene, unpaced=True, faults=["overload"]) as server:
        run = cli("bench-test", server.resource, "--duration", 2, "-o", tmp_path)
    assert run.returncode == 1
    assert verdicts(run)["Trigger rate"] == verdicts(run)["Clipping, cross"] == "FAIL"
