"""The `floe-like` scene beside real FLOE files, in figures and as a picture.

python -m benchmarks.sim_likeness FILE... [--picture OUT.png]
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from fishlidar.calibration import to_current
from fishlidar.formats.recordings._floe import read_floe
from fishlidar.hil_sim import Simulator, load_scene
from tests.cases.sim_likeness import (
    CHANNELS,
    DEPTH_M,
    align,
    likeness,
)


def draw(flights, path):
    figure = Figure((7 * len(flights), 9), layout="constrained")
    columns = figure.subplots(3, len(flights), sharex=True, sharey="row").T
    for axes, (name, waveforms) in zip(columns, flights.items(), strict=True):
        for index, channel in enumerate(CHANNELS):
            codes = waveforms["codes"].values[:, index].T
            axes[index].imshow(codes, "viridis_r", vmin=60, vmax=255, aspect="auto")
            axes[index].set(title=f"{name}: {channel} codes", ylabel="sample")
        cross = align(to_current(waveforms)["current"].values)[1][:, 1].T
        extent = 0, cross.shape[1], DEPTH_M[-1], 0
        axes[2].imshow(cross, norm="log", vmin=3e-10, vmax=5e-7, aspect="auto", extent=extent)
        axes[2].set(title="cross current, 0.3 to 500 nA", xlabel="pulse", ylabel="depth (m)")
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--picture", type=Path)
    options = parser.parse_args()
    flights = {path.stem: read_floe(path) for path in options.files}
    flights |= {
        name: Simulator(load_scene(name)).waveforms() for name in ("floe-like", "floe-shelf")
    }
    table = pd.DataFrame({name: likeness(waveforms) for name, waveforms in flights.items()})
    print(table.to_string(float_format="{:.4g}".format))
    if options.picture:
        draw(flights, options.picture)


if __name__ == "__main__":
    main()
