"""What is measured of an outlined target. `_candidates.py` says what each feature means."""

from typing import Any

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel
from fishlidar.detection._candidates import Candidates
from fishlidar.detection._outline import (
    excess_along,
    flank_block,
    flanks,
    mean_known,
    mean_profile,
    water_behind,
)
from fishlidar.detection._ridge import goes_on
from fishlidar.detection._water import Water

# The scale of what is looked at above and below a target.
_AROUND_M = 4.0
# Glint rules the co-polarised channel down to this many pulse lengths.
_GLINT_PULSE_LENGTHS = 1.5
# A ratio is given only where what it is divided by is known this many times better than itself.
_KNOWN = 5.0
# In multiples of `_AROUND_M`: a faint target this tall is the whole column.
_TALLEST = 4
# A column counts as part of the target if it holds this share of the mean excess.
_FAIR_SHARE = 0.35


@kernel
def measure(found: Candidates, water: Water) -> Floats:
    """Fill in the candidates' features, and give the water behind each, on (candidate, gate)."""
    behind = np.empty((len(found), water.columns.shape[1]), np.float32)
    for index in range(len(found)):
        _measure(found[index], water, behind[index])
    return behind


@kernel
def _measure(row: Any, water: Water, behind: Floats) -> None:
    first, end, top, stop = row.first, row.end, row.top, row.stop
    columns, scatter, level = water.columns, water.scatter[row.cell], water.level[row.cell]
    block, pulse = flank_block(water.column_m, end - first), water.pulse
    sides = flanks(columns, first, end, block, scatter)
    for gate, value in enumerate(water_behind(sides, block, level, scatter)):
        behind[gate] = value
    inside = mean_profile(columns, first, end)
    error = scatter * np.float32(np.sqrt(1 / (end - first) + 1 / (4 * block)))
    around, loss = round(_AROUND_M / water.gate_m), water.loss[row.cell]
    row.above_water = mean_known(inside - level, top, stop) / mean_known(inside - behind, top, stop)
    row.contrast, row.shadow, row.column_share, row.outshone, row.surface_share = _in_depth(
        inside, behind, error, top, stop, around, pulse
    )
    row.displaced = min(
        _displaced(inside, sides[0], error, loss, top, stop, around),
        _displaced(inside, sides[1], error, loss, top, stop, around),
    )
    along = excess_along(columns, behind, first - 4, end + 4, top, stop)
    drops, shares = _drops(along), goes_on(row, behind, water)
    for side in range(2):
        row.drops[side], row.goes_on[side] = drops[side], shares[side]
    row.sharpness = mean_known(drops, 0, 2)
    rim = min(max((end - first) // 3, 3), block)
    wide = excess_along(columns, behind, first - rim, end + rim, top, stop)
    noise = mean_known(scatter, top, stop) * np.sqrt(min(pulse / (stop - top), 1))
    row.least_drop = _least_drop(wide, rim, noise)
    row.pulses, row.span_m = _held(along[4:-4], water.steps_m[first:end])
    row.height = (stop - top) / pulse
    row.core = _core(columns, behind, scatter, first, end, top, stop)
    row.co_contrast = row.co_error = np.nan
    if len(water.co_columns):
        below_glint = max(top, round(_GLINT_PULSE_LENGTHS * pulse))
        row.co_contrast, row.co_error = _co_contrast(
            water.co_columns, first, end, below_glint, stop, block
        )


@kernel
def _held(along: Floats, steps_m: Floats) -> tuple[int, float]:
    """The columns that hold a fair share of the excess, and the distance from first to last."""
    fair = _FAIR_SHARE * mean_known(along, 0, len(along))
    count, passed_m, span_m = 0, 0.0, 0.0
    for column in range(len(steps_m)):
        passed_m += steps_m[column] if count else 0.0
        if along[column] > fair:
            count, span_m = count + 1, passed_m
    return count, span_m


@kernel
def _in_depth(
    inside: Floats, behind: Floats, error: Floats, top: int, stop: int, around: int, pulse: float
) -> tuple[float, float, float, float, float]:
    """Contrast, shadow, column share, outshone and surface share, from the mean profiles."""
    excess = inside - behind
    own, water = mean_known(excess, top, stop), mean_known(behind, top, stop)
    is_lit = water > _KNOWN * mean_known(error, top, stop) / np.sqrt(4 * (stop - top))
    contrast = own / water if is_lit else np.nan

    below = stop + around // 2, stop + around + around // 2
    unshaded, shadow = mean_known(behind, below[0], below[1]), np.nan
    if unshaded > 2 * _KNOWN * mean_known(error, below[0], below[1]) / np.sqrt(around):
        shadow = -mean_known(excess, below[0], below[1]) / unshaded

    # A change of gain, or a gap in thin cloud, brightens all the lit water alike. A shift of the
    # baseline adds the same to all the dark.
    ratios, shifts, count, dark = np.empty(len(inside)), 0.0, 0, 0
    brightest = 0.0
    for gate in range(len(inside)):
        if np.isnan(excess[gate]):
            continue
        if gate < top - pulse and excess[gate] > 0.3 * behind[gate]:
            brightest = max(brightest, excess[gate])
        if behind[gate] > 4 * _KNOWN * error[gate]:
            if pulse < gate < top - pulse or gate >= stop + pulse:
                ratios[count], count = excess[gate] / behind[gate], count + 1
        elif around < abs(gate - (top + stop) / 2) - (stop - top) / 2 < 3 * around:
            shifts, dark = shifts + excess[gate], dark + 1
    share = 0.0
    if count >= pulse and water > own / 2:
        # The lower quartile, since a tall school may go on beyond its outline.
        for _ in range(count // 4):
            ratios[ratios[:count].argmin()] = np.inf
        share = ratios[:count].min() * water / own
    elif stop - top > _TALLEST * around and water > own:
        share = 1.0
    elif dark and shifts / dark > 3.5 * mean_known(error, top, stop) / np.sqrt(dark / 2):
        share = 1.5 * shifts / dark / own
    # Under clearer water the contrast grows with depth, but the excess has no top.
    if stop - top > _TALLEST * around / 2 and top > around:
        share = max(share, mean_known(excess, top - around, top - around // 2) / own)

    shallow = deep = 0.0
    for gate in range(stop + round(pulse) if top < pulse else 0):
        if gate < len(inside) and behind[gate] > 0 and excess[gate] > 0:
            part = min(max(pulse - gate, 0.0), 1.0)
            shallow += part * excess[gate] / behind[gate]
            deep += (1 - part) * excess[gate] / behind[gate]
    return contrast, shadow, share, brightest / own, shallow / (shallow + deep + 1e-30)


@kernel
def _displaced(
    inside: Floats, flank: Floats, error: Floats, loss: Floats, top: int, stop: int, around: int
) -> float:
    """A shadow goes all the way down, so only what the deepest lit water makes up is missing."""
    passed = unshaded = count = 0.0
    for gate in range(min(stop + 3 * around, len(inside)) - 1, stop - 1, -1):
        if flank[gate] > _KNOWN * error[gate] and not np.isnan(inside[gate]) and count < around / 2:
            passed += inside[gate] * loss[gate]
            unshaded += flank[gate] * loss[gate]
            count += 1
    transmission = min(passed / unshaded, 1.0) if count else 0.0
    excess = missing = 0.0
    far = around + around // 2
    for gate in range(max(top - far, 0), min(stop + far, len(inside))):
        difference = inside[gate] - flank[gate] * (transmission if gate >= stop else 1.0)
        if top <= gate < stop:
            excess += 0.0 if np.isnan(difference) else difference * loss[gate]
        elif -difference > 2.5 * error[gate] and flank[gate] > _KNOWN * error[gate]:
            missing -= difference * loss[gate]
    return missing / excess if excess > 0 else 0.0


@kernel
def _core(
    columns: Floats, behind: Floats, scatter: Floats, first: int, end: int, top: int, stop: int
) -> float:
    """Separate fish fill no gate in three columns running. NaN for a shorter target."""
    most = np.nan
    for column in range(first + 1, end - 1):
        common = np.full(stop - top, np.nan)
        for gate in range(top, stop):
            least = min(columns[column - 1, gate], columns[column, gate], columns[column + 1, gate])
            # The least of three lies 0.85 deviations low by chance.
            common[gate - top] = least + 0.85 * scatter[gate] - behind[gate]
        here = mean_known(common, 0, len(common))
        most = most if most > here or np.isnan(here) else here
    return most / mean_known(excess_along(columns, behind, first, end, top, stop), 0, end - first)


@kernel
def _drops(along: Floats) -> Floats:
    """`along` is the excess in the target's columns and in four more on either side."""
    end, rim = len(along) - 4, min(3, len(along) - 8)
    drops = np.empty(2)
    drops[0] = mean_known(along, 4, 4 + rim) - mean_known(along, 0, 3)
    drops[1] = mean_known(along, end - rim, end) - mean_known(along, end + 1, end + 4)
    return drops / mean_known(along, 4, end)


@kernel
def _least_drop(along: Floats, rim: int, noise: float) -> float:
    """`along` has `rim` more columns on either side than the target; `noise` is one column's."""
    end, half = len(along) - rim, (len(along) - 2 * rim + 1) // 2
    rise = mean_known(along, rim, rim + half) - mean_known(along, 0, rim)
    fall = mean_known(along, end - half, end) - mean_known(along, end, end + rim)
    least = fall if np.isnan(rise) or fall < rise else rise
    return (least + noise * np.sqrt(1 / rim + 1 / half)) / mean_known(along, rim, end)


@kernel
def _co_contrast(
    co_columns: Floats, first: int, end: int, top: int, stop: int, block: int
) -> tuple[float, float]:
    """The contrast between two gates and its error."""
    nothing = np.zeros(co_columns.shape[1], np.float32)
    sides = flanks(co_columns, first, end, block, nothing + np.float32(np.nan))
    levels = np.array([mean_known(sides[0], top, stop), mean_known(sides[1], top, stop)])
    water = mean_known(levels, 0, 2)
    along = excess_along(co_columns, nothing, first - 4, end + 4, top, stop)
    steps = np.abs(along[1:] - along[:-1])
    # A Gaussian's deviation is 0.886 of its mean step.
    error = 0.886 * mean_known(steps, 0, len(steps)) * np.sqrt(1 / (end - first) + 0.25 / block)
    if not water > _KNOWN * error:
        return np.nan, np.nan
    return mean_known(along, 4, len(along) - 4) / water - 1, error / water
