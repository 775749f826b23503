"""Figures by which a simulated flight is held against a real one."""

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.stats import median_abs_deviation

from fishlidar.calibration import to_current

CHANNELS = ("co", "cross")
METRES_A_SAMPLE = 0.1105
DEPTH_M = np.arange(300) * METRES_A_SAMPLE
EDGE_A = 3e-8


def align(current):
    """Where the cross channel rises through `EDGE_A`, and the current from there on."""
    pulses, samples = np.arange(len(current)), np.arange(current.shape[2])
    after = (current[:, 1] > EDGE_A).argmax(axis=1)
    low, high = np.log(current[pulses, 1, after - 1]), np.log(current[pulses, 1, after])
    edge = after - (high - np.log(EDGE_A)) / (high - low)
    aligned = [
        [np.interp(start + np.arange(len(DEPTH_M)), samples, trace) for trace in pulse]
        for start, pulse in zip(edge, current, strict=True)
    ]
    return edge, np.array(aligned)


def likeness(waveforms):
    """Figures by which one flight can be told from another, by (name, channel)."""
    current = to_current(waveforms)["current"].values
    edge, aligned = align(current)
    typical, logged = np.median(aligned, axis=0), np.log(aligned)
    figures = {
        "surface peak (nA)": 1e9 * typical.max(axis=1),
        "return at 5 m (nA)": 1e9 * typical[:, round(5 / METRES_A_SAMPLE)],
        "depth at 10 nA (m)": (typical > 1e-8).sum(axis=1) * METRES_A_SAMPLE,
        "flicker of the peak (%)": _percent(np.diff(logged[..., :25].max(axis=2), axis=0) / 2**0.5),
    }
    flicker = _percent(np.diff(logged, axis=0) / 2**0.5)
    patches = _percent(uniform_filter1d(logged, 15, 0) - uniform_filter1d(logged, 151, 0))
    for name, spread in (("pulse-to-pulse noise", flicker), ("patchiness", patches)):
        for top, bottom in ((4, 10), (10, 20), (20, 30)):
            inside = (top <= DEPTH_M) & (bottom > DEPTH_M)
            figures[f"{name}, {top} to {bottom} m (%)"] = spread[:, inside].mean(axis=1)
    for name, samples in (("before", slice(20, 120)), ("after", slice(880, 990))):
        noise = np.diff(waveforms["codes"].values[..., samples].astype(float), axis=0) / 2**0.5
        variance = noise.var(axis=(0, 2))
        memory = (noise[..., 4:] * noise[..., :-4]).mean(axis=(0, 2)) / variance
        figures[f"background {name} (nA)"] = 1e9 * current[..., samples].mean(axis=(0, 2))
        figures[f"noise {name} (codes)"] = np.sqrt(variance)
        figures[f"noise correlation at 4 ns, {name}"] = memory
    table = pd.DataFrame(figures, index=CHANNELS).T.stack()
    table["step of the surface (ns)", "cross"] = np.diff(edge).std()
    return table


def _percent(log_changes):
    return 100 * median_abs_deviation(log_changes, axis=0, scale="normal")
