"""Lo's detector: each gate of each pulse against a threshold of TNR noise deviations."""

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.jit import kernel
from fishlidar.core.settings import DetectionSettings
from fishlidar.core.variables import Kind
from fishlidar.detection._hits import Hits, make_hits
from fishlidar.processing import CELL, Sea, group_means


def pulse_snr(sea: Sea, pulses: slice) -> Floats:
    """Excess over the water's return in noise deviations, on (pulse, gate)."""
    water = sea.water
    return _snr(
        sea.signal, water.level, water.noise, sea.grid.cell_pulses, pulses.start, pulses.stop
    )


def threshold_hits(sea: Sea, snr: Floats, cells: range, settings: DetectionSettings) -> Hits:
    """The hits in `cells`, whose pulses' `snr` is given. In a stack, half the pulses must agree."""
    above = (snr > settings.threshold) & (sea.depth >= settings.min_depth_m)
    if sea.grid.stack > 1:
        above = group_means(above.astype(np.float32), sea.grid.stack) >= 0.5
    column, gate = np.nonzero(above)
    column = column + cells.start * CELL
    cell = column // CELL
    hits = make_hits(sea, column, gate, cell, sea.water.level[cell, gate])
    hits["kind"], hits["significance"] = Kind.SCHOOL, hits["snr"]
    hits["score"] = hits["snr"] / settings.threshold
    return hits


def threshold_limit(sea: Sea, settings: DetectionSettings) -> Floats:
    """The backscatter that reaches the threshold, on (cell, gate)."""
    return np.float32(settings.threshold) * sea.water.noise * sea.to_backscatter


@kernel
def _snr(signal: Floats, level: Floats, noise: Floats, size: int, first: int, stop: int) -> Floats:
    snr = np.empty((stop - first, signal.shape[1]), np.float32)
    for pulse in range(first, stop):
        water, deviation = level[pulse // size], noise[pulse // size]
        for gate in range(signal.shape[1]):
            snr[pulse - first, gate] = (signal[pulse, gate] - water[gate]) / deviation[gate]
    return snr


@kernel
def summarise_pulses(snr: Floats, top: int, stop: Ints, tnr: float) -> tuple[Floats, Ints]:
    """Each pulse's highest snr and number of hits, in the gates from `top` up to its `stop`."""
    peak, count = np.full(len(snr), np.nan, np.float32), np.zeros(len(snr), np.int16)
    for pulse in range(len(snr)):
        highest, hits = -np.inf, 0
        for gate in range(top, stop[pulse]):
            value = snr[pulse, gate]
            hits += value > tnr
            if value > highest:
                highest = value
        count[pulse] = hits
        if highest > -np.inf:
            peak[pulse] = highest
    return peak, count
