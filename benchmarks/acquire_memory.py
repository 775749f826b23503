"""Twenty minutes at 1 kHz: live detection must keep up, and memory must stay flat.

The simulator repeats 5003 pulses of its scene, so that it leaves the processor to the others. The
link runs at 100 MB/s. The recording takes 2.5 GB in the temporary folder.
"""

import argparse
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import psutil

from benchmarks._serving import serving
from fishlidar import Settings
from fishlidar.acquisition._status import Status
from fishlidar.calibration import load_profile
from fishlidar.live._acquire import record
from fishlidar.live._detection import Job
from fishlidar.live._reporter import Reporter

RATE_HZ = 1000
MOST_GROWTH = 1.1
MOST_LAG_S = 5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=1200, help="seconds")
    duration_s = parser.parse_args().duration
    profile = load_profile().model_copy(update={"pulse_rate_hz": RATE_HZ})
    own, rows = psutil.Process(), []

    def sample(status: Status) -> None:
        assert status.findings is not None
        lag_s = (status.pulses - status.findings.pulses) / RATE_HZ
        detector = [each for each in own.children() if "_follower" in " ".join(each.cmdline())]
        if detector:
            memory = [each.memory_info().rss / 1e6 for each in (own, *detector)]
            rows.append((status.elapsed_s, lag_s, *memory))

    options = ("--rate", RATE_HZ, "--cycle", 5003, "--link-mb-s", 100, "--readout-ms", 0)
    with tempfile.TemporaryDirectory() as folder, serving(*options) as (resource, gps):
        recording = record(
            resource,
            Path(folder),
            Settings(profile=profile),
            Reporter(None, sample),
            threading.Event(),
            duration_s=duration_s,
            gps=gps,
            job=Job(),
        )
    print(recording.summary().partition(";")[0])
    print("until s   most lag s   recorder MB   detector MB")
    peaks = [part.max(axis=0) for part in np.array_split(np.array(rows), 4)]
    for until_s, lag_s, recorder_mb, detector_mb in peaks:
        print(f"{until_s:7.0f} {lag_s:12.1f} {recorder_mb:13.0f} {detector_mb:13.0f}")
    # The first quarter holds the start, when modules and kernels are loaded.
    growth = (peaks[-1][2:] / peaks[1][2:]).max()
    lag_s = max(peak[1] for peak in peaks[1:])
    print(f"From the second quarter to the last, memory grew by {growth - 1:.1%}.")
    return int(recording.detections is None or growth > MOST_GROWTH or lag_s > MOST_LAG_S)


if __name__ == "__main__":
    sys.exit(main())
