"""The sea floor: a thin echo with darkness under it, that goes on for longer than any school."""

import numpy as np

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.jit import kernel
from fishlidar.processing._geometry import Beam
from fishlidar.processing._grid import Grid, group_moments

# Columns averaged into one sounding.
_STEP = 4
_GATE_M = 0.5
# A sounding is the bottom if its chain spans this many. That is 430 m, longer than any school.
_CHAIN = 40
# Soundings that a school's shadow may hide.
_MAX_GAP = 6
_MAX_SLOPE = 0.1
_PEAK_DEVIATIONS = 5.0
# A receiver rings at about a thousandth of the surface's return. A fainter echo is the bottom only
# where it carries on from a clear one.
_MIN_OF_SURFACE, _FAINT_SHARE = 0.003, 0.1
# The bottom's echo dies away as fast as the pulse does; a layer's does not.
_FALL_PULSE_LENGTHS = 2.5
_MAX_REMAINDER, _MAX_KNEE = 0.05, 0.06
# Of the water's return, as it would have gone on.
_MAX_DARKNESS = 0.3


def find_bottom(columns: Floats, depth: Floats, beam: Beam, grid: Grid) -> Floats:
    """Depth of the bottom for each of `columns` (column, gate); NaN where none is seen."""
    # The tests of an echo's shape are for gates of about half a metre.
    merged = max(round(_GATE_M / (depth[1] - depth[0])), 1)
    gate_m = merged * float(depth[1] - depth[0])
    if merged > 1:
        whole = columns[:, : columns.shape[1] // merged * merged]
        columns = whole.reshape(len(columns), -1, merged).mean(axis=2)
    mean, variance = group_moments(columns, _STEP, 2)
    fall = max(2, round(_FALL_PULSE_LENGTHS * beam.pulse_length_m / gate_m))
    gates, clear = _soundings(mean, variance, fall)
    line = _chained((gates + 0.5) * gate_m, clear, _MAX_SLOPE * _STEP * grid.column_m)
    return np.repeat(line, _STEP)[: len(columns)]


@kernel
def _mean(values: Floats, start: int, stop: int) -> float:
    """Of the values that are known."""
    total = count = 0.0
    for index in range(start, min(stop, len(values))):
        if not np.isnan(values[index]):
            total, count = total + values[index], count + 1
    return total / count


@kernel
def _soundings(mean: Floats, variance: Floats, fall: int) -> tuple[Floats, Mask]:
    """Per row, the fractional gate of the deepest echo like a bottom's, and whether it is clear."""
    rows, gates = mean.shape
    found, clear = np.full(rows, np.nan), np.zeros(rows, np.bool_)
    half = (fall + 1) // 2
    for row in range(rows):
        profile = mean[row]
        ringing = _MIN_OF_SURFACE * _mean(profile, 0, half)
        for gate in range(gates - fall - 2, half - 1, -1):
            peak = profile[gate]
            # Either a peak, or for a dark bottom the shoulder from which the return drops.
            if not (
                profile[gate + 1] < 0.75 * peak
                and peak >= max(0.75 * profile[gate - 1], _FAINT_SHARE * ringing)
            ):
                continue
            if peak < profile[gate - 1]:
                gate, peak = gate - 1, profile[gate - 1]
            noise = np.sqrt(_mean(variance[row], gate + half, gate + 2 * fall) / _STEP)
            if not peak > _PEAK_DEVIATIONS * noise:
                continue
            remainder = profile[gate + fall]
            if not remainder < _MAX_REMAINDER * peak + 2 * noise:
                continue
            dark = _mean(profile, gate + fall, gate + 2 * fall)
            above = profile[max(gate - half, 0)]
            higher = profile[max(gate - half - fall, 1)]
            decay = min(above / higher, 1.0) if higher > 0 and above > 0 else 1.0
            water = max(above, 0.0) * decay**1.7
            if not dark < _MAX_DARKNESS * water + 0.015 * peak + noise:
                continue
            is_peak = peak > 2 * above
            # Turbid water falls away too. Without an echo there must be a knee, under clear water.
            is_knee = gate >= half + fall - 2 and max(remainder, noise) < _MAX_KNEE * peak * decay
            if (is_peak or is_knee) and (np.isnan(found[row]) or peak > ringing):
                found[row] = _middle(profile, gate, half) if is_peak else gate + 1.0
                clear[row] = peak > ringing
                if clear[row]:
                    break
    return found, clear


@kernel
def _middle(profile: Floats, gate: int, half: int) -> float:
    """The centre of an echo's upper half."""
    first, stop = max(gate - half, 0), gate + half + 1
    peak = total = moment = 0.0
    for near in range(first, stop):
        peak = max(peak, profile[near])
    for near in range(first, stop):
        weight = max(profile[near] - peak / 2, 0.0)
        total += weight
        moment += weight * near
    return moment / total


@kernel
def _follow(
    soundings: Floats, clear: Mask, start: int, direction: int, rise: float
) -> tuple[int, int, int]:
    """How far the chain through `start` reaches one way, its soundings, and the clear ones."""
    last, links, clear_links, at = start, 0, 0, start + direction
    while 0 <= at < len(soundings) and abs(at - start) <= _CHAIN and abs(at - last) <= _MAX_GAP:
        if abs(soundings[at] - soundings[last]) <= 0.5 + rise * np.sqrt(abs(at - last)):
            last, links, clear_links = at, links + 1, clear_links + clear[at]
        at += direction
    return abs(last - start), links, clear_links


@kernel
def _chained(soundings: Floats, clear: Mask, rise: float) -> Floats:
    """The soundings that belong to a long chain, joined across short gaps."""
    line = np.full(len(soundings), np.nan)
    previous = -_MAX_GAP - 1
    for at in range(len(soundings)):
        if np.isnan(soundings[at]):
            continue
        back, behind, clear_behind = _follow(soundings, clear, at, -1, rise)
        ahead, before, clear_before = _follow(soundings, clear, at, 1, rise)
        if clear_behind + clear_before < _MAX_GAP:
            continue
        if back + ahead < _CHAIN - 1 or behind + before < 0.6 * (back + ahead):
            continue
        line[at] = soundings[at]
        if at - previous <= _MAX_GAP:
            for between in range(previous + 1, at):
                share = (between - previous) / (at - previous)
                line[between] = line[previous] + share * (line[at] - line[previous])
        previous = at
    return line
