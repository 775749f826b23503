"""Simulated flights written straight to disk."""

from pathlib import Path

from fishlidar.core.errors import OutputError
from fishlidar.formats import RawWriter, write_table
from fishlidar.hil_sim._scene import Scene
from fishlidar.hil_sim._simulator import Simulator

_SAMPLES_AT_A_TIME = 2**20


def write_truth(simulator: Simulator, path: str | Path, pulses: int | None = None) -> Path:
    """Write what the first `pulses` meet as CSV; by default, the scene's pulses."""
    write_table(path, simulator.truth(pulses))
    return Path(path)


def record_scene(scene: Scene, folder: str | Path) -> list[Path]:
    """Write raw files and `truth.csv` into `folder`, and return the raw files' paths."""
    truth = Path(folder) / "truth.csv"
    if truth.exists():
        raise OutputError(f"{folder}: already holds a simulated flight; choose another folder")
    simulator = Simulator(scene)
    step = max(_SAMPLES_AT_A_TIME // scene.record.samples, 1)
    with RawWriter(Path(folder), profile_assumed=False) as writer:
        for first in range(0, scene.pulses, step):
            writer.append(simulator.waveforms(first, min(step, scene.pulses - first)))
    write_truth(simulator, truth)
    return list(writer.paths)
