"""Ten minutes at 30 Hz over a link of 2 ms and 10 MB/s, with GPS and live detection.

LeCroy's read-out fits between two pulses, so none may be missed, and each school must be
announced within 10 s of its last pulse. Missed pulses are counted twice: by the recorder, and from
the GPS-set times against the laser's rate.
"""

import argparse
import sys
import tempfile
import time

import numpy as np

from benchmarks._serving import serving
from fishlidar import open_detections
from fishlidar.acquisition import acquire
from fishlidar.core.variables import Kind
from fishlidar.formats.recordings._raw import read_raw_track
from fishlidar.live._follower import describe_school

RATE_HZ = 30
LATEST_S = 10


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=600, help="seconds")
    options = parser.parse_args()
    heard: dict[str, float] = {}
    link = ("--latency-ms", 2, "--link-mb-s", 10)
    with tempfile.TemporaryDirectory() as folder, serving(*link) as (resource, gps):
        recording = acquire(
            resource,
            folder,
            duration_s=options.duration,
            gps=gps,
            on_notice=lambda notice: heard.setdefault(notice, time.perf_counter()),
        )
        times = np.concatenate([read_raw_track(path)["time"].values for path in recording.paths])
        seconds = (times - times[0]) / np.timedelta64(1, "s")
        # The laser starts just after this notice, so the delays are if anything too long.
        started = next(at for notice, at in heard.items() if notice.startswith("Recording from"))
        with open_detections(recording.detections) as found:
            delays = [
                heard[f"School at {describe_school(found, index)}"]
                - started
                - seconds[found["detection_last_pulse"].values[index]]
                for index in np.flatnonzero(found["detection_kind"].values == Kind.SCHOOL)
            ]
    fired, missed = round(seconds[-1] * RATE_HZ) + 1, sum(recording.missed.values())
    print(f"fired {fired}, recorded {recording.pulses}, missed {missed}")
    if delays:
        print(
            f"{len(delays)} schools, announced after {np.median(delays):.1f} s in the median and"
            f" {max(delays):.1f} s at the latest"
        )
    return int(missed > 0 or fired != recording.pulses or max(delays, default=0) > LATEST_S)


if __name__ == "__main__":
    sys.exit(main())
