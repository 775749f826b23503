"""Forty seconds at 30 Hz with each dialect's published read-out, and no settings.

At most 8% of the pulses may be missed, and the detections file must count them rightly. The truth
comes from the samples: each pulse that is served carries its own number.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks._serving import DIALECTS, serving
from fishlidar import open_detections, open_waveforms, process
from fishlidar.acquisition import acquire
from fishlidar.formats import RawWriter
from fishlidar.hil_sim import Simulator, load_scene

MOST_MISSED = 0.08


def write_numbered(folder: Path, pulses: int) -> None:
    waveforms = Simulator(load_scene("floe-like")).waveforms(0, pulses)
    waveforms["codes"].values[:, 0, :2] = np.column_stack(np.divmod(np.arange(pulses), 256))
    with RawWriter(folder) as writer:
        writer.append(waveforms)


def numbers(path: Path) -> np.ndarray:
    codes = open_waveforms(path)["codes"].values[:, 0, :2]
    return (codes.astype(int) - np.iinfo(codes.dtype).min) @ [256, 1]


def tell_batch(notice: str) -> None:
    if notice.startswith("A read-out"):
        print(notice)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=40, help="seconds")
    parser.add_argument("--dialect", choices=DIALECTS, action="append")
    options, failed = parser.parse_args(), False
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_numbered(folder / "fired", round(30 * options.duration) + 150)
        for index, dialect in enumerate(options.dialect or DIALECTS):
            raw = folder / str(index)
            with serving("--dialect", dialect, "--replay", folder / "fired") as (resource, _):
                recording = acquire(
                    resource,
                    raw,
                    duration_s=options.duration,
                    detections=False,
                    on_notice=tell_batch,
                )
            true = np.diff(np.concatenate([numbers(path) for path in recording.paths])) - 1
            with open_detections(process(raw, raw.with_suffix(".nc"))) as detections:
                counted = detections["missed_before"].values[1:]
            share = true.sum() / (true.sum() + recording.pulses)
            print(
                f"{dialect}: missed {true.sum()} ({share:.1%}); the detections file counts"
                f" {counted.sum()}, and is wrong at {np.count_nonzero(counted != true)} gaps"
            )
            failed |= share > MOST_MISSED or counted.sum() != true.sum()
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
