"""The line that the log return follows where the water is even, whose slope is then exactly α."""

from typing import NamedTuple

import numpy as np

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.jit import kernel
from fishlidar.processing._background import Level
from fishlidar.processing._channels import Channels
from fishlidar.processing._inversion import LEAST_ALPHA, Decay

_SURFACE_PULSE_LENGTHS = 1.5
# While a pulse's tail is still entering the water, the log of the return falls short by about
# this multiple of its slope, which dies away over this many pulse lengths.
_RISE_PER_SLOPE_M = 1.6
_RISE_PULSE_LENGTHS = 0.9
_MIN_STRETCH_M = 2.5
# No gate is known better than this: the receiver's law is not exactly known.
_LEAST_LOG_ERROR = 0.002
# Water cannot be brighter than the water above it, once attenuation is removed. A line that is,
# follows the underside of a layer or the receiver's recovery from the bottom.
_MAX_OVERSHOOT = 0.2
_MAX_BEND = 0.005
_MIN_BUMP = 0.2
# In e-folds: the return lies on the line within the first. A bump above the line's stretch that
# lies between the middle two of the rest is no layer, but α growing with depth.
_ON_LINE = 0.05
_GENTLE_BUMP = (0.04, 0.1, 0.25, 0.4)
# Beyond its stretch the line may be too steep, or too flat, by this share; above it, by half.
_SLOPE_SHARE = 0.04
# The last of a profile is too noisy to judge by.
_END_SHARE = 0.85
# A line whose misfit is this share of its slope, with much profile below it, may be a front.
_FRONT_MISFIT = 0.03


class Line(NamedTuple):
    """For each cell; NaN where the water has no exponential stretch."""

    alpha: Floats
    misfit: Floats
    # The gates between which the return lies on it, or under a layer that stands on it.
    top: Ints
    stop: Ints
    # On (cell, gate): the share of its slope that the fall to each gate gives.
    shares: Floats


def fit_lines(water: Level, offset: Floats, stop: Ints, channels: Channels) -> Line:
    """`offset` is the likely error of each cell's background, and `stop` the end of its profile."""
    depth, gate_m, beam = channels.depth, channels.gate_m, channels.beam
    shortest = max(4, round(_MIN_STRETCH_M / gate_m))
    start = np.maximum(
        _SURFACE_PULSE_LENGTHS * beam.pulse_length_m, channels.clipped_depth + gate_m
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        # A wrong background moves all the gates of a stretch together.
        variance = water.error**2 + shortest * offset[:, None] ** 2
        weight = 1 / (variance / water.level**2 + _LEAST_LOG_ERROR**2)
        log_level = np.log(water.level, dtype=float)
    start = np.maximum(np.searchsorted(depth, start), np.isnan(water.level).argmin(axis=1))
    path = depth / beam.depth_per_path
    rise = _RISE_PER_SLOPE_M * np.exp(-depth / (_RISE_PULSE_LENGTHS * beam.pulse_length_m))
    found = _fit_cells(path, rise, log_level, weight, start, stop, shortest)
    (top, end), gates = found[2:].astype(int), np.arange(len(depth))
    weight = np.where((gates >= top[:, None]) & (gates < end[:, None]), weight, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        middle = (weight * gates).sum(axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
        moments = weight * (middle - gates)
        shares = (np.cumsum(moments, axis=1) - moments) * (weight > 0)
        shares = np.nan_to_num(shares / shares.sum(axis=1, keepdims=True))
    return Line(-found[0] / 2, found[1] / 2, top, end, shares)


def evenness(line: Line, decay: Decay) -> tuple[Floats, Floats]:
    """For each cell, how surely the return lies on its line at the surface; and at its end too."""
    fall, cells = 2 * line.alpha[:, None], np.arange(len(line.alpha))
    departure = np.cumsum(fall - np.clip(fall, decay.least, decay.most), axis=1) * decay.step_m
    end = np.maximum(line.stop - 1, decay.stop * _END_SHARE).astype(int)
    chance = 4 * decay.variance[cells, end] + (_SLOPE_SHARE * fall[:, 0] * (end - line.stop)) ** 2
    chance *= decay.step_m**2
    below = (departure[cells, end] - departure[cells, line.stop - 1]) ** 2 / (_ON_LINE**2 + chance)
    slack = _SLOPE_SHARE / 2 * fall[:, 0] * line.top * decay.step_m
    doubt = departure[cells, line.top] ** 2 / (_ON_LINE**2 + slack**2)
    doubt += (line.misfit / line.alpha / _FRONT_MISFIT * (1 - line.stop / (decay.stop + 1))) ** 2
    bump = np.maximum.accumulate(departure, axis=1)[cells, line.top]
    at_top = np.nan_to_num(np.exp(-(doubt**2)) * np.interp(bump, _GENTLE_BUMP, [1, 0, 0, 1]))
    return at_top, np.nan_to_num(at_top * np.exp(-(below**2)))


@kernel
def _fit_cells(
    path: Floats,
    rise: Floats,
    log_level: Floats,
    weight: Floats,
    start: Ints,
    stop: Ints,
    shortest: int,
) -> Floats:
    found = np.empty((4, len(start)))
    for cell in range(len(start)):
        profile = path, rise, log_level[cell], weight[cell]
        along = _best_stretch(*profile, start[cell], stop[cell], shortest)
        across = _across_layer(*profile, start[cell], stop[cell], shortest)
        slope, misfit, top, bottom = across if across[1] < along[1] else along
        found[0, cell], found[1, cell], found[2, cell], found[3, cell] = slope, misfit, top, bottom
    return found


@kernel
def _best_stretch(
    path: Floats,
    rise: Floats,
    log_level: Floats,
    weight: Floats,
    start: int,
    stop: int,
    shortest: int,
) -> tuple[float, float, int, int]:
    """The slope of the line with the least error, the error due to its misfit, and its gates.

    Noise averages out along a stretch and misfit does not, so a stretch grows until it meets a
    layer, the surface's tail, the bottom or the noise floor. `rise`, times the slope, is how far
    the pulse's rise may move each gate's log.
    """
    best, least = (np.nan, np.nan, 0, 0), np.inf
    for top in range(start, stop - shortest + 1):
        w = wx = wy = wxx = wxy = wyy = wr = wxr = 0.0
        for gate in range(top, stop):
            x, y = path[gate] - path[top], log_level[gate] - log_level[top]
            w += weight[gate]
            wx += weight[gate] * x
            wy += weight[gate] * y
            wxx += weight[gate] * x * x
            wxy += weight[gate] * x * y
            wyy += weight[gate] * y * y
            wr += weight[gate] * rise[gate]
            wxr += weight[gate] * x * rise[gate]
            count = gate - top + 1
            if count < shortest:
                continue
            leverage, covariance = wxx - wx * wx / w, wxy - wx * wy / w
            slope = covariance / leverage
            chi_square = (wyy - wy * wy / w - slope * covariance) / (count - 2)
            misfit = 2 * count * max(0.0, chi_square - 1 - np.sqrt(2 / count)) / leverage
            misfit += (slope * (wxr - wx * wr / w) / leverage) ** 2
            variance = (1 + count * chi_square / 4) / leverage + misfit
            if chi_square > 1e4:
                break
            if variance >= least or slope > -2 * LEAST_ALPHA:
                continue
            at_top = log_level[top] + (wy - slope * wx) / w
            overshoot = 0.0
            for above in range(start, top):
                line = at_top + slope * (path[above] - path[top])
                overshoot = max(overshoot, line - log_level[above])
            if overshoot > _MAX_OVERSHOOT:
                continue
            # The top of a layer is straight for a while too, with steeper decay on both sides.
            bends = 0
            for beyond, sign in ((top - shortest + 1, 1), (gate + shortest - 1, -1)):
                beyond = min(max(beyond, start), stop - 1)
                departure = log_level[beyond] - at_top - slope * (path[beyond] - path[top])
                bends += sign * departure > _MAX_BEND + 3 / np.sqrt(weight[beyond])
            if bends < 2:
                best, least = (slope, np.sqrt(misfit), top, gate + 1), variance
    return best


@kernel
def _across_layer(
    path: Floats,
    rise: Floats,
    log_level: Floats,
    weight: Floats,
    start: int,
    stop: int,
    shortest: int,
) -> tuple[float, float, int, int]:
    """The same for the line that touches the profile from below on both sides of a layer.

    In turbid water one layer can leave too little on either side for a stretch of its own.
    """
    best = np.nan, np.inf, 0, 0
    for below in range(start + 3 * shortest, stop):
        # The flattest line that ends here has all the gates between above it.
        above, slope = start, -np.inf
        for gate in range(start + shortest // 2, below - 2 * shortest):
            trial = (log_level[below] - log_level[gate]) / (path[below] - path[gate])
            if trial > slope:
                above, slope = gate, trial
        middle, before = (above + below) // 2, below - shortest + 1
        bump = log_level[middle] - log_level[above] - slope * (path[middle] - path[above])
        remnant = log_level[before] - log_level[above] - slope * (path[before] - path[above])
        if bump < _MIN_BUMP or abs(remnant) > bump / 5:
            continue
        variance = 1 / weight[below] + remnant**2 + (slope * rise[above]) ** 2
        error = np.sqrt(variance + (bump / 10) ** 2) / (path[below] - path[above])
        if error < best[1]:
            best = slope, error, above, below + 1
    return best
