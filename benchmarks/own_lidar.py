"""A simulated linear lidar at 800 MS/s, saved as floats in the Yellowstone layout.

With no option, α must be within 5% and every planted school found, and ten times the pulses may
take at most 1.25 times the memory. The long file takes 1.6 GB in the temporary folder.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import fishlidar
from tests.cases.archive_files import against_truth, linear_lidar, record_as_yellowstone

PULSES = 2000
# α in 1/m, and metres between pulses.
WATERS = 2 * ((0.15, 1.0), (0.08, 1.0), (0.25, 1.0), (0.15, 0.5), (0.15, 1.85))


def peak_megabytes(path: Path) -> float:
    command = [sys.executable, "-m", "fishlidar", "process", path, "-o", path.with_suffix(".nc")]
    peak = 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, run.memory_info().rss)
            time.sleep(0.005)
    assert run.returncode == 0
    return peak / 1e6


def main() -> int:
    met = True
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flight.h5")
        for seed, (alpha, spacing_m) in enumerate(WATERS):
            scene = linear_lidar(PULSES, seed, alpha, spacing_m)
            output = fishlidar.process(record_as_yellowstone(scene, path), path.with_suffix(".nc"))
            with fishlidar.open_detections(output) as detections:
                error, found, others = against_truth(scene, detections)
            print(
                f"α {alpha}, pulses {spacing_m} m apart: α off by {error:+.1%};"
                f" {found} of {len(scene.schools)} schools, and {others} others"
            )
            met &= abs(error) <= 0.05 and found == len(scene.schools)
        peaks = []
        for copies in (5, 50):
            peaks.append(peak_megabytes(record_as_yellowstone(linear_lidar(PULSES), path, copies)))
            print(f"{copies * PULSES:,} pulses: {peaks[-1]:.0f} MB")
    print(f"ten times the pulses take {peaks[1] / peaks[0]:.2f} times the memory")
    return 0 if met and peaks[1] <= 1.25 * peaks[0] else 1


if __name__ == "__main__":
    sys.exit(main())
