"""Whether a target is only a stretch of a layer, which goes on beyond it at another depth.

A ridge's height is its brightness over that of the water above and below it. A layer keeps that as
internal waves raise and lower it, whatever the attenuation.
"""

from typing import Any

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel
from fishlidar.detection._outline import flank_block, mean_known, mean_of_two, mean_profile
from fishlidar.detection._water import Water

# The water that a ridge is compared with lies this far above and below it.
_APART_M = 3.0
# The steepest slope of an internal wave.
_STEEPEST = 0.16
# A ridge is followed for this many steps, each a sixth of the target's length if that is enough.
_STEPS = 3
_LEAST_STEP = 3
# Water is compared only where it stands this many errors high.
_LIT_ERRORS = 4.0
# Patchy water has ridges of this height everywhere.
_PATCHY = 0.1
# A ridge at another depth has moved only if it has lost this share of its height beside the target.
_VACATED = 0.2
# One at the target's own depth may be the layer that a school lies in, and counts by this share.
_LEVEL_SHARE = 0.6


@kernel
def _heights(profile: Floats, loss: Floats, apart: int) -> Floats:
    """At each gate, the logarithm of the ridge's height. Gates beyond `loss` are dark."""
    corrected, means = np.empty(len(loss), np.float32), np.empty(len(profile) + apart)
    for gate in range(len(loss)):
        corrected[gate] = profile[gate] * loss[gate]
    for gate in range(len(means)):
        means[gate] = mean_known(corrected, gate - 1, gate + 2) if gate <= len(loss) else np.nan
    heights = np.full(len(profile), -np.inf)
    for gate in range(min(len(loss) + 1, len(profile))):
        height = means[gate] / mean_of_two(means[max(gate - apart, 1)], means[gate + apart])
        if height > 0:
            heights[gate] = np.log(height)
    return heights


@kernel
def goes_on(row: Any, behind: Floats, water: Water) -> Floats:
    """The shares of a candidate's own height that are left before and after it; 0 in the dark."""
    first, end, top, stop, columns = row.first, row.end, row.top, row.stop, water.columns
    step = max((end - first) // (2 * _STEPS), _LEAST_STEP)
    step = min(step, flank_block(water.column_m, end - first))
    climb = int(np.ceil(_STEEPEST * step * water.column_m / water.gate_m))
    apart = max(round(_APART_M / water.gate_m), 1)
    loss, lit = np.full(len(behind), np.nan, np.float32), 0
    for gate in range(len(loss)):
        if behind[gate] > _LIT_ERRORS * water.scatter[row.cell, gate] / np.sqrt(3 * step):
            loss[gate], lit = water.loss[row.cell, gate], gate + 1
    loss = loss[:lit]
    own = mean_profile(columns, first, end)
    inside = _heights(own, loss, apart)
    crest = top + inside[top:stop].argmax()
    usual = max(_heights(behind, loss, apart)[crest], _PATCHY)
    shares = np.zeros(2)
    for side, (start, stride) in enumerate(((first, -step), (end - step, step))):
        # At each gate, the lowest height along the best path that leads there.
        path = _heights(mean_profile(columns, start, start + step), loss, apart)
        path[:top] = path[stop:] = -np.inf
        for taken in range(1, _STEPS + 1):
            place = start + taken * stride
            beyond = mean_profile(columns, place, place + step)
            heights = _heights(beyond, loss, apart)
            for gate in range(min(lit + 1, len(path))):
                reached = path[max(gate - climb, 0) : gate + climb + 1].max()
                heights[gate] = min(heights[gate], reached)
            path = heights
        for gate in range(len(path) if inside[crest] > usual else 0):
            share = (path[gate] - usual) / (inside[crest] - usual)
            # Compared with the water on its far side, which the target shades or leaves alike.
            far = min(gate + apart, len(path) - 1) if gate >= stop else max(gate - apart, 1)
            lost = np.log(beyond[gate] / beyond[far] * own[far] / own[gate])
            if top <= gate < stop:
                share *= _LEVEL_SHARE
            elif lost < _VACATED * max(path[gate], 0):
                continue
            shares[side] = max(shares[side], share if np.isfinite(share) else 0)
    return shares
