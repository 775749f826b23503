"""Kill `acquire` at random moments: every file must open, and at most the last second be gone.

Two trials in three run at 30 Hz, where the loss is counted against the pulses fired. The third is
unpaced, so that the recorder is more often caught writing. Files roll often in both. The
read-out is quick, so batches last half a second; with longer ones, a longer time is lost.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr

from benchmarks._serving import DIALECTS, FISHLIDAR
from fishlidar.formats.recordings._raw import read_raw
from fishlidar.hil_sim import InstrumentServer, load_scene

RATE_HZ = 30


def trial(folder: Path, dialect: str, unpaced: bool, delay_s: float) -> tuple[int, float]:
    """The number of files, and the seconds lost."""
    config, raw = folder / "settings.toml", folder / "raw"
    config.write_text(f"[acquisition]\nfile_pulses = {700 if unpaced else 20}\n", encoding="utf-8")
    with InstrumentServer(
        load_scene(), dialect=dialect, unpaced=unpaced, cycle=101, readout_ms=0
    ) as server:
        options = ["-o", str(raw), "--config", str(config), "--no-detect"]
        command = [*FISHLIDAR, "acquire", server.resource, *options]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as recorder:
            while not server.fired and recorder.poll() is None:
                time.sleep(0.01)
            time.sleep(delay_s)
            assert recorder.poll() is None, "the recorder ended by itself"
            recorder.kill()
            fired = server.fired
    paths, accounted = sorted(raw.glob("*.nc")), 0
    for path in paths:
        ours = read_raw(path)
        with xr.open_dataset(path) as theirs:
            assert (theirs["codes"].values == ours["codes"].values).all()
        assert (ours["codes"].std("sample") > 0).all(), f"{path} has an unwritten record"
        accounted += ours.sizes["pulse"] + int(ours["missed_before"].sum())
    return len(paths), 0.0 if unpaced else (fired - accounted) / RATE_HZ


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    chance, files, losses = random.Random(0), 0, []
    for number in range(parser.parse_args().trials):
        unpaced = number // 3 % 3 == 2
        with tempfile.TemporaryDirectory() as folder:
            delay_s = chance.uniform(0, 0.5 if unpaced else 3)
            count, lost_s = trial(Path(folder), DIALECTS[number % 3], unpaced, delay_s)
        files += count
        losses.append(lost_s)
    print(f"{len(losses)} kills: all {files} files open; at most {max(losses):.2f} s was lost")
    return int(max(losses) > 1)


if __name__ == "__main__":
    sys.exit(main())
