"""Simulated flights written straight to disk."""

from pathlib import Path

from fishlidar.core.errors import OutputError
from fishlidar.formats import RawWriter, write_table
from fishlidar.hil_sim._scene import Scene
from fishlidar.hil_sim._simulator import Simulator

_SAMPLES_AT_A_TIME = 2**20


def write_truth(simulator: Simulator, path: str | Path, pulses: int | None = None) -> Path:
    """Write what the beam meets as CSV, which `fishlidar score` takes as labels.

    Parameters
    ----------
    simulator : Simulator
        The simulated flight.
    path : str or Path
        The file to write.
    pulses : int, optional
        How far to look. By default, to the end of the scene.

    Returns
    -------
    Path
    """
    write_table(path, simulator.truth(pulses))
    return Path(path)


def record_scene(scene: Scene, folder: str | Path) -> list[Path]:
    """Write a simulated flight as raw files and `truth.csv`.

    Parameters
    ----------
    scene : Scene
        The flight.
    folder : str or Path
        It must not hold a simulated flight already.

    Returns
    -------
    list of Path
        The raw files.
    """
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
