"""Layers: ridges in the water's own long-run profile, which no school is long enough to shape."""

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel
from fishlidar.core.variables import Kind
from fishlidar.detection._hits import HIT, OPEN_AFTER, OPEN_BEFORE, Hits
from fishlidar.processing import Sea

# A ridge goes on while it is this much brighter than the water above and below it, and a layer
# must be this much brighter somewhere.
_FAINTEST_CONTRAST, _LAYER_CONTRAST = 0.06, 0.25
MIN_LAYER_M = 300.0
_MIN_LEVEL_ERRORS = 8.0
# Fainter than this share of the surface's return, a ridge may be the receiver's ringing.
_MIN_OF_SURFACE = 0.003
_REACH_M = 10.0
_BOTTOM_CLEARANCE_M = 1.5


def layer_hits(sea: Sea, cells: range, min_depth_m: float) -> Hits:
    """Hits whose `column` is a cell."""
    part, water = slice(cells.start, cells.stop), sea.water
    level, error = water.level[part], water.error[part]
    bottom = sea.cell_bottom[part]
    lit = level > np.maximum(_MIN_LEVEL_ERRORS * error, _MIN_OF_SURFACE * level[:, 1:2])
    lit &= np.arange(len(sea.depth)) < sea.clear_of_bottom(bottom - _BOTTOM_CLEARANCE_M)[:, None]
    lit &= ~np.isnan(water.cell_mean[part])
    first = int(np.searchsorted(sea.depth, max(min_depth_m, sea.beam.pulse_length_m)))
    flattened = np.where(lit, level * sea.rough_loss[part], np.nan).astype(np.float32)
    base, contrast = _ridges(flattened, error / level, first, round(_REACH_M / sea.gate_m))

    row, gate = np.nonzero(base > 0)
    cell = row + cells.start
    hits = np.zeros(len(row), HIT)
    hits["column"], hits["gate"], hits["inside"], hits["kind"] = cell, gate, True, Kind.LAYER
    hits["water"] = base[row, gate] / sea.rough_loss[cell, gate]
    hits["excess"] = level[row, gate] - hits["water"]
    hits["backscatter"] = hits["excess"] * sea.to_backscatter[cell, gate]
    hits["levelled"] = hits["excess"] * sea.rough_loss[cell, gate]
    hits["snr"] = hits["significance"] = hits["excess"] / water.noise[cell, gate]
    # The root keeps bright layers below strong schools in the order of review.
    hits["score"] = (contrast[row, gate] / _LAYER_CONTRAST) ** 0.25
    hits["depolarisation"] = hits["shadow"] = np.nan
    known = np.concatenate([[False], ~np.isnan(water.cell_mean[:, 0]), [False]])
    hits["open_sides"] = OPEN_BEFORE * ~known[cell] + OPEN_AFTER * ~known[cell + 2]
    return hits


@kernel
def _ridges(
    profile: Floats, relative_error: Floats, first: int, reach: int
) -> tuple[Floats, Floats]:
    """In the upper half of each ridge: the level that it stands on, and its peak's contrast."""
    cells, gates = profile.shape
    base, contrast = np.zeros((cells, gates), np.float32), np.zeros((cells, gates), np.float32)
    for cell in range(cells):
        row = profile[cell]
        for peak in range(first + 1, gates - 1):
            if not row[peak - 1] < row[peak] >= row[peak + 1]:
                continue
            above = _valley(row, peak, -1, max(first, peak - reach))
            below = _valley(row, peak, 1, min(gates - 1, peak + reach))
            foot = max(row[above], row[below])
            height = row[peak] / foot - 1
            if height < max(_FAINTEST_CONTRAST, 4 * relative_error[cell, below]):
                continue
            half = (row[peak] + foot) / 2
            top = stop = peak
            while row[top - 1] > half:
                top -= 1
            while stop < below and row[stop] > half:
                stop += 1
            for gate in range(top, stop):
                if height > contrast[cell, gate]:
                    base[cell, gate], contrast[cell, gate] = foot, height
    return base, contrast


@kernel
def _valley(row: Floats, peak: int, step: int, last: int) -> int:
    """The lowest gate on one side of a peak, before a higher one or the end of the data."""
    lowest = gate = peak
    while gate != last and row[gate + step] <= row[peak]:
        gate += step
        if row[gate] < row[lowest]:
            lowest = gate
    return lowest
