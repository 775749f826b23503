"""The search for single fish: echoes one laser pulse thick, in one or two columns.

The water is taken from the columns on either side. Each column's own error of gain and of timing is
then fitted and removed, and what is left is filtered with the shape of an echo.
"""

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.detection_settings import DetectionSettings
from fishlidar.core.jit import kernel
from fishlidar.core.robust import pooled_variance, running_median
from fishlidar.core.variables import Kind
from fishlidar.detection._candidates import CANDIDATE, Candidates
from fishlidar.detection._features import Shape
from fishlidar.processing import CELL, WaterColumn

_WATER_M, _LEAST_WATER_COLUMNS = 11.0, 3
# In pulse lengths: an echo's width at half height, and that of the surroundings that it must
# stand above.
_ECHO_WIDTH, _SURROUND_WIDTH = 1.1, 2.5
_SD_PER_WIDTH = 0.4247
# The water's return counts in full where it is this many times the noise of the dark.
_LIT = 25.0
# A fish must not be fitted away as an error of gain: larger residuals count for less.
_OUTLYING = 0.04
# Candidates are kept down to this share of the threshold, as links of a string or as rejected.
_NEAR_MISS = 0.65
# The filter's deviation in noiseless water, as a share of the water's return.
_LEAST_DEVIATION = 0.005
# Values beyond this multiple of their mean size are left out of the variance, which for Gaussian
# noise is then too low by this factor.
_CLIP_MEAN_SIZES, _CLIPPED_VARIANCE = 2.8, 1.12
# An echo goes on into the next column if it has this share of its strength there.
_SAME_ECHO = 0.45


def find_singles(
    water: WaterColumn, cells: range, photon: Floats, settings: DetectionSettings
) -> tuple[Candidates, list[Shape]]:
    """The singles in `cells`. `photon` is the size of a spike in each cell."""
    grid, pulse = water.grid, water.beam.pulse_length_m / water.gate_m
    first = max(cells.start - grid.noise_cells - 1, 0) * CELL
    columns = water.columns[first : (cells.stop + grid.background_cells + 1) * CELL]
    reach = max(round(_WATER_M / grid.column_m), _LEAST_WATER_COLUMNS)
    behind = running_median(columns, reach, reach)
    dark = water.dark_noise[first // CELL :]
    scale, filtered = _filtered(columns, behind, _LIT * dark, _echo_filter(pulse))
    variance = pooled_variance(_cell_spread(filtered), grid.noise_cells, grid.background_cells)[0]
    deviation = np.sqrt(np.maximum(variance, np.float32(_LEAST_DEVIATION**2)))
    threshold = settings.rules.min_single_snr
    peaks = _peaks(
        filtered,
        deviation,
        _NEAR_MISS * threshold,
        (cells.start * CELL - first, min(cells.stop * CELL - first, len(columns))),
        int(np.searchsorted(water.depth, settings.min_depth_m)),
        max(round(pulse), 1),
    )
    column, gate, start, end = peaks.T
    found = np.zeros(len(peaks), CANDIDATE)
    half = max(round(_ECHO_WIDTH * pulse), 1) // 2
    found["first"], found["end"], found["cell"] = (
        start + first,
        end + first,
        (column + first) // CELL,
    )
    found["top"] = np.maximum(gate - half, 0)
    found["stop"] = np.minimum(gate + half + 1, columns.shape[1])
    found["kind"], found["threshold"], found["pulses"] = Kind.SINGLE, threshold, end - start
    found["excess"] = excess = filtered[column, gate] * scale[column, gate]
    # In a shadow, shot noise and the dark's noise do not fall as far as the water's return does.
    usual = np.fmax(water.background.level[found["cell"], gate], scale[column, gate])
    found["white"] = deviation[column // CELL, gate] ** 2 * scale[column, gate] * usual
    found["white"] = np.fmax(found["white"], water.dark_noise[found["cell"]] ** 2)
    found["white"] += excess * photon[found["cell"]] + water.resolution[found["cell"]] ** 2 / 12
    found["snr"] = excess / np.sqrt(found["white"])
    with np.errstate(invalid="ignore", divide="ignore"):
        level = behind[column, gate]
        is_lit = level > 2 * np.sqrt(found["white"])
        found["contrast"] = np.where(is_lit, excess / level, np.nan)
    above = np.arange(columns.shape[1]) < (gate - 2 * pulse)[:, None]
    brighter = np.where(
        above & (columns[column] > 1.3 * behind[column]), columns[column] - behind[column], 0
    )
    found["outshone"] = brighter.max(axis=1, initial=0) / excess
    found["shadow"] = found["co_contrast"] = found["co_error"] = np.nan
    if water.co_columns is not None:
        _add_co_contrast(found, water.co_columns, column + first, gate, reach)
    shapes = [
        Shape(
            row["first"],
            np.tile([row["top"], row["stop"]], (row["end"] - row["first"], 1)),
            behind[at],
        )
        for row, at in zip(found, column, strict=True)
    ]
    return found, shapes


def _add_co_contrast(found: Candidates, co: Floats, column: Ints, gate: Ints, reach: int) -> None:
    beside = np.clip(column[:, None] + np.arange(-reach, reach + 1), 0, len(co) - 1)
    values = co[beside, gate[:, None]]
    level = np.median(values, axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        error = 1.5 * np.median(np.abs(values - level[:, None]), axis=1) / level
        known = (error >= 0) & (error < 0.2)
        found["co_contrast"] = np.where(known, co[column, gate] / level - 1, np.nan)
    found["co_error"] = np.where(known, error, np.nan)


def _echo_filter(pulse_gates: float) -> Floats:
    """Weights on (2, gate): an echo's shape, and the window in which its height is fitted."""
    reach = max(round(0.8 * _SURROUND_WIDTH * pulse_gates), 2)
    widths = np.array([[_ECHO_WIDTH], [_SURROUND_WIDTH]]) * pulse_gates * _SD_PER_WIDTH
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / np.maximum(widths, [[0.4], [1.2]])) ** 2)


@kernel
def _filtered(
    columns: Floats, behind: Floats, dark: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """A scale near the water's return, and the height of an echo at each gate in that unit."""
    rows, gates = columns.shape
    scale = np.full((rows, gates), np.nan, np.float32)
    height = np.full((rows, gates), np.nan, np.float32)
    reach = weights.shape[1] // 2
    residual, gain, timing = np.zeros(gates), np.zeros(gates), np.zeros(gates)
    # The filter for each number of gates cut off above and below: the least-squares height of the
    # echo over a level, so that it ignores what is even in depth.
    taps = np.zeros((reach + 1, reach + 1, 2 * reach + 1))
    for above in range(reach + 1):
        for below in range(reach + 1):
            total = mean = power = 0.0
            for tap in range(reach - above, reach + below + 1):
                total, mean = total + weights[1, tap], mean + weights[1, tap] * weights[0, tap]
            for tap in range(reach - above, reach + below + 1):
                power += weights[1, tap] * (weights[0, tap] - mean / total) ** 2
            for tap in range(reach - above, reach + below + 1):
                taps[above, below, tap] = weights[1, tap] * (weights[0, tap] - mean / total) / power
    for row in range(rows):
        water, start = behind[row], 0
        while start < gates and np.isnan(columns[row, start]):
            start += 1
        stop = start
        while stop < gates and not np.isnan(columns[row, stop] - water[stop]):
            stop += 1
        if stop - start < 4:
            continue
        floor = dark[row // CELL]
        for gate in range(start, stop):
            scale[row, gate] = unit = np.sqrt(np.float64(water[gate]) ** 2 + floor**2)
            up, down = max(gate - 1, start), min(gate + 1, stop - 1)
            residual[gate], gain[gate] = (
                (columns[row, gate] - water[gate]) / unit,
                water[gate] / unit,
            )
            timing[gate] = (water[down] - water[up]) / ((down - up) * unit)
        of_gain = of_timing = 0.0
        for attempt in range(3):
            gg = gt = tt = gr = tr = 0.0
            for gate in range(start, stop):
                if gain[gate] < 0.3:
                    continue
                left = (
                    residual[gate] - of_gain * gain[gate] - of_timing * timing[gate]
                ) / _OUTLYING
                weight = 1 / (1 + left * left) if attempt else 1.0
                gg, gt = gg + weight * gain[gate] ** 2, gt + weight * gain[gate] * timing[gate]
                tt += weight * timing[gate] ** 2
                gr += weight * gain[gate] * residual[gate]
                tr += weight * timing[gate] * residual[gate]
            gg, tt = gg + 1e-3, tt + 1e-3
            of_gain = (gr * tt - tr * gt) / (gg * tt - gt * gt)
            of_timing = (tr * gg - gr * gt) / (gg * tt - gt * gt)
        for gate in range(start, stop):
            residual[gate] -= of_gain * gain[gate] + of_timing * timing[gate]
        for gate in range(start + 1, stop - 1):
            above, below = min(gate - start, reach), min(stop - 1 - gate, reach)
            tap_row, total = taps[above, below], 0.0
            for tap in range(reach - above, reach + below + 1):
                total += tap_row[tap] * residual[gate + tap - reach]
            height[row, gate] = total
    return scale, height


@kernel
def _cell_spread(filtered: Floats) -> Floats:
    """The variance in each cell, without the echoes and their side lobes."""
    rows, gates = filtered.shape
    cells = (rows + CELL - 1) // CELL
    total, count = np.zeros((cells, gates), np.float32), np.zeros((cells, gates), np.float32)
    for row in range(rows):
        for gate in range(gates):
            known = not np.isnan(filtered[row, gate])
            total[row // CELL, gate] += abs(filtered[row, gate]) if known else np.float32(0)
            count[row // CELL, gate] += np.float32(known)
    limit = total / count * np.float32(_CLIP_MEAN_SIZES)
    total[:], count[:] = 0, 0
    for row in range(rows):
        for gate in range(gates):
            value = filtered[row, gate]
            within = abs(value) <= limit[row // CELL, gate]
            total[row // CELL, gate] += value * value if within else np.float32(0)
            count[row // CELL, gate] += np.float32(within)
    for cell in range(cells):
        for gate in range(gates):
            enough = 2 * count[cell, gate] >= CELL
            total[cell, gate] *= _CLIPPED_VARIANCE / count[cell, gate] if enough else np.nan
    return total


@kernel
def _peaks(
    filtered: Floats, deviation: Floats, least: float, rows: tuple[int, int], top: int, apart: int
) -> Ints:
    """Column and gate of each echo that none beside it exceeds, and its first and end columns."""
    found, count = np.empty((64, 4), np.int64), 0
    for row in range(rows[0], rows[1]):
        for gate in range(top, filtered.shape[1]):
            height = filtered[row, gate]
            if not height > least * deviation[row // CELL, gate]:
                continue
            beside = np.zeros(3)
            is_peak = True
            for other in range(max(row - 1, 0), min(row + 2, len(filtered))):
                near = apart if other == row else 0
                for depth in range(max(gate - near, 0), min(gate + near + 1, filtered.shape[1])):
                    value = filtered[other, depth]
                    is_peak &= not (
                        value > height or (value == height and (other, depth) < (row, gate))
                    )
                    if value > beside[other - row + 1]:
                        beside[other - row + 1] = value
            if not is_peak:
                continue
            if count == len(found):
                found = np.concatenate((found, found))
            goes_on = max(_SAME_ECHO * height, 3 * deviation[row // CELL, gate])
            found[count, 0], found[count, 1] = row, gate
            found[count, 2] = row - (beside[0] > goes_on and beside[0] > beside[2])
            found[count, 3] = row + 1 + (beside[2] > goes_on and beside[2] >= beside[0])
            count += 1
    return found[:count]
