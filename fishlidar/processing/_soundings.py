"""Soundings: the depth in one profile at which the return ends as it does at a sea floor.

At a floor the return has a peak or a knee, falls steeply until it is lost, and stays darker than
the water would have been. Under a layer the water goes on.
"""

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel

# How sure one sounding is. A weak one has the shape of a floor, but falls a little slowly or lies
# where water would be too faint to tell it from a layer. A hard one also falls about as fast as
# the receiver can.
NONE, WEAK, SOFT, HARD = range(4)
# The fields of a sounding. `TOP` is where the floor's echo begins, and the water ends.
DEPTH, TOP, GRADE = range(3)

# Slopes are in e-folds of the return for each metre of depth. A knee is where the slope passes one
# of these: the first suits soft floors under clear water, the last black ones under turbid water.
_KNEE_SLOPES = (0.5, 0.9, 1.5)
_MIN_BEND, _SHOULDER_SLOPE = 0.3, 0.35
# In pulse lengths. With less water above it, only the receiver's own fall shows a floor.
_SHALLOW = 4.0
# A sure floor falls this many times as fast as the water above it. A layer's underside does not.
_STEEPER = 2.1
_WEAK_SLOPE_SHARE, _HARD_SHARE_OF_LIMIT = 0.85, 0.8
# In e-folds: the fall that is followed, and the least that must be seen.
_FULL_DROP, _MIN_SOFT_DROP, _MIN_HARD_DROP = 4.0, 1.8, 1.0
# In e-folds: how much darker than the water it must be below.
_MIN_DEFICIT, _HARD_DEFICIT = 0.7, 1.5
# Nothing below a floor is brighter than this share of it. A receiver rings that much when clipped.
_MAX_ECHO_BELOW = 0.04
# How far below a knee the dark is looked for; and above it, the slope, the band and plain water.
_BELOW_M, _ABOVE_M, _MAX_BAND_M, _VALLEY_M = 12.0, 3.0, 3.5, 9.0
# Water goes on where the return falls more slowly than this over this depth.
_WATER_SLOPE, _WATER_M, _LEAST_FALL = 0.4, 3.5, 0.1
# In pulse lengths: the widest echo that is surely no layer's.
_THIN_ECHO = 1.75
_SAME_FALL_M = 5.0
# The widest that clipping or a slope makes a bright floor's echo.
_CLIPPED_ECHO_M = 3.0
# The water ends where the floor's echo adds this many e-folds to it.
_BAND_EDGE = 0.25
_PEAK_TILT, _BLACK_OFFSET = 0.3, 0.5


@kernel
def sound(
    profiles: Floats,
    floor: Floats,
    ringing: float,
    gate_m: float,
    pulse_m: float,
    min_slope: float,
    limit_slope: float,
) -> Floats:
    """A sounding for each of `profiles` (row, gate), whose return is lost below `floor` (row)."""
    rows, gates = profiles.shape
    found = np.full((rows, 3), np.nan)
    found[:, GRADE] = NONE
    log = np.empty(gates)
    for row in range(rows):
        profile, peak, start, last = profiles[row], 0.0, 0, 0
        while start < gates and np.isnan(profile[start]):
            start += 1
        stop, first = start, start + max(1, round(0.75 * pulse_m / gate_m))
        while stop < gates and not np.isnan(profile[stop]):
            peak, stop = max(peak, profile[stop]), stop + 1
        lost = max(floor[row], ringing * peak)
        if not peak > lost > 0:
            continue
        for gate in range(stop):
            log[gate] = np.log(profile[gate] / lost) if profile[gate] > lost else 0.0
            last = gate if log[gate] > _MIN_HARD_DROP else last
        for gate in range(first, min(last + 1, stop - 2)):
            above, below = log[gate - 1] - log[gate], log[gate] - log[gate + 1]
            is_knee = False
            for slope in _KNEE_SLOPES:
                is_knee |= above < slope * gate_m <= below
            if not is_knee or log[gate] < _MIN_HARD_DROP:
                continue
            grade = _grade(log[:stop], gate, first, gate_m, pulse_m, min_slope, limit_slope)
            if grade > found[row, GRADE]:
                depth, top = _placed(log[:stop], gate, first, gate_m, pulse_m)
                # A surer knee on the way down from a soft floor confirms that floor.
                if grade == HARD or not depth - found[row, DEPTH] < _SAME_FALL_M:
                    found[row, DEPTH], found[row, TOP] = depth, top
                found[row, GRADE] = grade
                if grade > WEAK:
                    break
    return found


@kernel
def _water_line(log: Floats, knee: int, first: int, gate_m: float) -> tuple[int, float]:
    """The last gate of plain water above a knee, and the water's fall for each gate down to it."""
    if knee - first < 2:
        return first, 0.0
    chord, valley = (log[first] - log[knee]) / (knee - first), knee
    for gate in range(max(first + 1, knee - round(_VALLEY_M / gate_m)), knee):
        if log[gate] + chord * gate < log[valley] + chord * valley:
            valley = gate
    return valley, max((log[first] - log[valley]) / (valley - first), 0.0)


@kernel
def _grade(
    log: Floats,
    knee: int,
    first: int,
    gate_m: float,
    pulse_m: float,
    min_slope: float,
    limit_slope: float,
) -> int:
    """`log` is the return in e-folds above the level at which it is lost, and 0 below that."""
    gates, end = len(log), knee + 1
    while end < gates - 1 and log[end] > max(log[knee] - _FULL_DROP, 0):
        end += 1
    drop, start = log[knee] - log[end], min(knee + 1, end - 1)
    if end - knee <= 3:
        start = knee
    middle = (start + end) // 2
    # The last step is cut short where the return is lost.
    span = (end - start - 0.5 * (log[end] == 0)) * gate_m
    slope = (log[start] - log[end]) / span
    late_slope = (log[middle] - log[end]) / (span - (middle - start) * gate_m)
    if min(slope, late_slope) < _WEAK_SLOPE_SHARE * min_slope:
        return NONE

    # A shoulder on the way down is a deeper knee's.
    for gate in range(knee + 2, end - 2):
        if log[gate] - log[gate + 2] < _SHOULDER_SLOPE * 2 * gate_m and log[gate] > _MIN_SOFT_DROP:
            return NONE

    valley, decay = _water_line(log, knee, first, gate_m)
    reach = max(2, round(_WATER_M / gate_m))
    water_fall = max(_WATER_SLOPE, decay / gate_m) * (reach // 2) * gate_m
    deficit = brightest = -np.inf
    for gate in range(min(gates, knee + round(_BELOW_M / gate_m)) - 1, knee, -1):
        # A spike from one photon fills one gate.
        brightest = max(brightest, min(log[gate], log[gate - 1]) if gate > end else log[gate])
        deficit = max(deficit, log[valley] - decay * (gate - valley) - brightest)
        if gate == end + 1 and brightest > max(log[knee] + np.log(_MAX_ECHO_BELOW), 0.7):
            return NONE
        if end <= gate < gates - reach and log[gate + reach] > 0.5:
            upper = log[gate] - log[gate + reach // 2]
            lower = log[gate + reach - reach // 2] - log[gate + reach]
            # Water decays steadily. A tail that settles on a wrong baseline does not.
            if max(upper, lower) < water_fall and lower > max(upper / 2, _LEAST_FALL):
                return NONE

    before = max(knee - round(_ABOVE_M / gate_m), first - 1)
    peak = before + log[before : knee + 1].argmax()
    rise = peak
    while rise > 0 and log[rise] > log[peak] - np.log(2):
        rise -= 1
    fall = knee
    while fall < end and log[fall] > log[peak] - np.log(2):
        fall += 1
    width_m = (fall - rise - 1) * gate_m
    is_thin = rise > 0 and width_m <= _THIN_ECHO * pulse_m
    is_bright = peak > valley and log[peak] - log[valley] > 1.5 and width_m <= _CLIPPED_ECHO_M
    is_steep = max(slope, late_slope) > min(_HARD_SHARE_OF_LIMIT * limit_slope, 2 * min_slope)
    # Where the water below would be too dark to show a deficit, the echo itself must do.
    ends = deficit > min(_HARD_DEFICIT, log[valley] - decay * (end - valley) - _BAND_EDGE)
    is_echo = ends and (deficit > _HARD_DEFICIT or is_thin or log[peak] > _FULL_DROP)
    is_last = is_bright and end >= gates - reach
    if is_steep and (is_thin or is_bright) and drop >= _MIN_HARD_DROP and (is_echo or is_last):
        return HARD
    bend = slope - (log[before] - log[knee]) / max((knee - before) * gate_m, gate_m)
    if drop < _MIN_SOFT_DROP or bend < _MIN_BEND or (knee + 0.5) * gate_m < 1.5 * pulse_m:
        return NONE
    if (knee + 0.5) * gate_m < _SHALLOW * pulse_m and max(slope, late_slope) < limit_slope:
        return NONE
    steepest_water = max(min_slope, _STEEPER * decay / gate_m)
    return SOFT if deficit > _MIN_DEFICIT and min(slope, late_slope) > steepest_water else WEAK


@kernel
def _placed(
    log: Floats, knee: int, first: int, gate_m: float, pulse_m: float
) -> tuple[float, float]:
    """The floor's depth, and the depth at which its echo begins."""
    valley, decay = _water_line(log, knee, first, gate_m)
    highest = max(knee - round(_MAX_BAND_M / gate_m), 0)
    top = knee
    while (
        top > max(highest, valley) and log[top] - log[valley] + decay * (top - valley) > _BAND_EDGE
    ):
        top -= 1
    # The band's peak once a little attenuation is undone; with no peak, that is the knee.
    tilted = log[: knee + 2] + _PEAK_TILT * gate_m * np.arange(knee + 2)
    peak = max(top + int(tilted[top : knee + 1].argmax()), 1)
    bend = 2 * tilted[peak] - tilted[peak - 1] - tilted[peak + 1]
    shift = (tilted[peak + 1] - tilted[peak - 1]) / (2 * bend) if bend > 0 else 0.0
    # A black floor is a little further down, where the water's return has half gone.
    blackness = 1 - min(max(log[peak] - log[top], 0.0), 1.0)
    depth = (peak + 0.5 + min(max(shift, -0.5), 0.5)) * gate_m + _BLACK_OFFSET * blackness * pulse_m
    return depth, min((top + 1) * gate_m, depth - pulse_m)
