"""From a box that passed the threshold to the target's own outline and look."""

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.jit import kernel
from fishlidar.detection import _look
from fishlidar.detection._bank import MIN_SCHOOL_COLUMNS
from fishlidar.detection._boxes import (
    END,
    FIRST,
    PAD_END,
    PAD_FIRST,
    PAD_STOP,
    PAD_TOP,
    STOP,
    TOP,
    mean_of_known,
    mean_profile,
    sum_known,
)
from fishlidar.detection._scan import BAND, LEFT, LOCAL, RIGHT, START
from fishlidar.processing import CELL

# Where the excess falls to this share of its mean, the target ends.
_EDGE_SHARE = 0.45
_ROUNDS = 3
_GROWTH_M, _SINGLE_GROWTH_M = 10.0, 2.0


@kernel
def outline_all(
    columns: Floats,
    co_columns: Floats,
    proposals: Floats,
    shape: tuple[int, int, int, int],
    bands: tuple[Ints, Ints],
    level: Floats,
    scatter: Floats,
    loss: Floats,
    gate_m: float,
    pulse_gates: int,
) -> tuple[Ints, Floats, Floats]:
    """Outline, look and background (by gate) of each proposal.

    `level`, `scatter` (of one column) and `loss` are on (cell, gate). `co_columns` may be empty.
    """
    unit, box, guard, block = shape
    gates, flank, around = columns.shape[1], unit * block, round(_look.AROUND_M / gate_m)
    growth = round((_GROWTH_M if box * unit >= MIN_SCHOOL_COLUMNS else _SINGLE_GROWTH_M) / gate_m)
    outlines = np.zeros((len(proposals), 8), np.int64)
    looks = np.full((len(proposals), _look.FIELDS), np.nan)
    backgrounds = np.empty((len(proposals), gates), np.float32)
    for index in range(len(proposals)):
        proposal, outline = proposals[index], outlines[index]
        start, band = int(proposal[START]), int(proposal[BAND])
        reach = max(start - unit * guard, 0), min(start + unit * (box + guard), len(columns))
        cell = reach[0] // CELL
        flanks = int(proposal[LEFT]), int(proposal[RIGHT])
        left = mean_profile(columns, flanks[0], flanks[0] + flank)
        right = mean_profile(columns, flanks[1], flanks[1] + flank)
        background = backgrounds[index]
        for gate in range(gates):
            near = mean_of_known(left[gate], right[gate])
            water = level[cell, gate]
            # A single block of flank is noisy, so it is trusted less than the scan's six.
            background[gate] = (
                water if np.isnan(near) else water + proposal[LOCAL] ** 2 * (near - water)
            )
        outline[FIRST], outline[END] = start, min(start + unit * box, len(columns))
        outline[TOP], outline[STOP] = bands[0][band], bands[1][band]
        depths = max(outline[TOP] - growth, 0), min(outline[STOP] + growth, gates)
        _fit(columns, background, scatter[cell], loss[cell], reach, depths, outline)
        inside = mean_profile(columns, outline[FIRST], outline[END])
        _pad(inside, background, scatter[cell], reach, pulse_gates, outline)
        look = looks[index]
        _look.look_along_depth(
            inside,
            background,
            (left, right),
            flank,
            scatter[cell],
            loss[cell],
            around,
            outline,
            look,
        )
        look[_look.SHARPNESS] = _look.sharpness(columns, background, outline)
        if len(co_columns):
            co = _look.co_contrast(co_columns, flanks, flank, gate_m, outline)
            look[_look.CO_CONTRAST], look[_look.CO_ERROR] = co
    return outlines, looks, backgrounds


@kernel
def _best_run(gain: Floats, first: int, end: int) -> tuple[int, int]:
    """The run of the greatest total gain that overlaps [first, end): a box's likeliest extent."""
    best, most, start, total = (first, end), 0.0, 0, 0.0
    for index in range(len(gain)):
        if total <= 0:
            if index >= end:
                break
            start, total = index, 0.0
        total += 0.0 if np.isnan(gain[index]) else gain[index]
        if index >= first and total > most:
            best, most = (start, index + 1), total
    return best


@kernel
def _fit(
    columns: Floats,
    background: Floats,
    scatter: Floats,
    loss: Floats,
    reach: tuple[int, int],
    depths: tuple[int, int],
    outline: Ints,
) -> None:
    """Move the outline's edges to where the excess has fallen to half."""
    along, down = np.empty(reach[1] - reach[0]), np.empty(depths[1] - depths[0])
    gain = np.empty(len(along))
    for _ in range(_ROUNDS):
        water = sum_known(background, outline[TOP], outline[STOP])
        for column in range(len(along)):
            along[column] = -water
            for gate in range(outline[TOP], outline[STOP]):
                along[column] += columns[reach[0] + column, gate]
        first, end = outline[FIRST] - reach[0], outline[END] - reach[0]
        mean = sum_known(along, first, end) / (end - first)
        noise = sum_known(scatter, outline[TOP], outline[STOP])
        for column in range(len(along)):
            gain[column] = along[column] - _EDGE_SHARE * mean
            # Clearly empty water parts two bright targets, however close.
            if mean > 8 * noise and along[column] < 0.05 * mean:
                gain[column] = -len(along) * mean
        first, end = _best_run(gain, first, end)
        outline[FIRST], outline[END] = reach[0] + first, reach[0] + end

        inside = mean_profile(columns, outline[FIRST], outline[END])
        top, stop = outline[TOP] - depths[0], outline[STOP] - depths[0]
        for index in range(len(down)):
            gate = depths[0] + index
            down[index] = (inside[gate] - background[gate]) * loss[gate] / loss[outline[TOP]]
        mean = sum_known(down, top, stop) / (stop - top)
        for index in range(len(down)):
            gate = depths[0] + index
            deviation = scatter[gate] * loss[gate] / loss[outline[TOP]]
            # Gates count by their precision, as far as it is noise that limits it.
            weight = 1 / (deviation**2 / (end - first) + (0.2 * mean) ** 2)
            down[index] = weight * (down[index] - _EDGE_SHARE * mean)
        top, stop = _best_run(down, top, stop)
        outline[TOP], outline[STOP] = depths[0] + top, depths[0] + stop


@kernel
def _pad(
    inside: Floats,
    background: Floats,
    scatter: Floats,
    reach: tuple[int, int],
    pulse_gates: int,
    outline: Ints,
) -> None:
    outline[PAD_FIRST] = max(outline[FIRST] - 1, reach[0])
    outline[PAD_END] = min(outline[END] + 1, reach[1])
    outline[PAD_TOP] = max(outline[TOP] - (pulse_gates + 1) // 2, 0)
    stop = min(outline[STOP] + (pulse_gates + 1) // 2, len(inside))
    # A dense school dims its own lower part, which still holds fish.
    root = np.sqrt(outline[END] - outline[FIRST])
    while stop < len(inside):
        clear = 3 * scatter[stop] / root + 0.3 * abs(background[stop])
        if not inside[stop] - background[stop] > clear:
            break
        stop += 1
    outline[PAD_STOP] = stop
