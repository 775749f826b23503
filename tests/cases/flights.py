"""Simulated and real flights as echograms, and schools added to the real one."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import fishlidar
from fishlidar.hil_sim import Simulator

FLOE = Path(os.environ.get("FISHLIDAR_SHARED", Path(__file__).parents[3] / "shared")) / "floe"


def simulate(scene):
    """The scene's echogram, made with a perfect calibration, and its simulator."""
    simulator = Simulator(scene)
    settings = fishlidar.Settings(profile=scene.true_profile)
    return fishlidar.processing.range_gate(simulator.waveforms(), settings), simulator


def real_echogram(folder=FLOE):
    files = [fishlidar.open_waveforms(path) for path in sorted(folder.glob("*.png"))]
    return fishlidar.processing.range_gate(xr.concat(files, "pulse", data_vars="minimal"))


def add_schools(echogram, seed, channels=("cross",), blurred=False, contrast=0.3):
    """Brighten a box from 3 to 6 m deep and 6 to 24 pulses long in every 140 pulses.

    Gives the new echogram and the boxes. `blurred` spreads them by the footprint and the pulse.
    """
    random, depth = np.random.default_rng(seed), echogram["depth"].values
    cover, boxes = np.zeros((echogram.sizes["pulse"], len(depth))), []
    has_echo = ~np.isnan(echogram["signal"].values[:, 0, 0])
    for first in range(random.integers(140), len(cover) - 24, 140):
        last = first + random.integers(6, 25) - 1
        if has_echo[first] and has_echo[last]:
            cover[first : last + 1] = (depth > 3) & (depth < 6)
            boxes.append((first, last, 3.0, 6.0))
    if blurred:
        cover = gaussian_filter(cover, (0.7, 1.1))
    signal = echogram["signal"].copy()
    for channel in channels:
        signal.loc[{"channel": channel}] *= 1 + contrast * cover
    columns = ["first_pulse", "last_pulse", "top_m", "bottom_m"]
    return echogram.assign(signal=signal), pd.DataFrame(boxes, columns=columns)


def overlaps(detections, targets, kind=fishlidar.Kind.SCHOOL):
    """Whether each of `targets` (rows) overlaps each detection of that kind, within 1.5 m."""
    found = detections.isel(detection=detections["detection_kind"].values == kind)
    first, last, top, bottom = (
        targets[name].to_numpy(float)[:, None]
        for name in ("first_pulse", "last_pulse", "top_m", "bottom_m")
    )
    return (
        (found["detection_first_pulse"].values <= last)
        & (found["detection_last_pulse"].values >= first)
        & (found["detection_top"].values <= bottom + 1.5)
        & (found["detection_bottom"].values >= top - 1.5)
    )
