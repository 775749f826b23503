"""The attenuation α, from the stretch of depth over which the water's return is exponential."""

from dataclasses import dataclass

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel
from fishlidar.core.robust import SD_PER_MAD, quantile, running_median
from fishlidar.processing._background import Level
from fishlidar.processing._channels import Channels

_SURFACE_PULSE_LENGTHS = 1.5
# While a pulse's tail is still entering the water, the log of the return falls short by about
# this multiple of its slope, which dies away over this many pulse lengths.
_RISE_PER_SLOPE_M = 1.6
_RISE_PULSE_LENGTHS = 0.9
_MIN_STRETCH_M = 2.5
_MIN_LEVEL_ERRORS = 10.0
# Below this even the clearest sea does not go; a flatter stretch is a layer or a noise floor.
_MIN_ALPHA = 0.02
_MAX_RELATIVE_ERROR = 0.25
# No gate, and no slope, is known better than this: the receiver's law is not exactly known.
_LEAST_LOG_ERROR = 0.002
_LEAST_RELATIVE_ERROR = 0.001
# Water cannot be brighter than the water above it, once attenuation is removed. A line that is,
# follows the underside of a layer or the receiver's recovery from the bottom.
_MAX_OVERSHOOT = 0.2
_MAX_BEND = 0.005
_MIN_BUMP = 0.2
# The variance of a robust mean over that of a plain one, with an allowance for few cells.
_MEDIAN_PENALTY = 1.8
_SLOW_MARGIN = 3.0
# Cells this far apart see different patches.
_PATCH_CELLS = 3
# A fit shows by its misfit where the ringing sets in, so it may go on to this share of it.
_RINGING_SHARE = 0.3


@dataclass(frozen=True)
class Attenuation:
    """Per cell; NaN where the water has no exponential stretch."""

    alpha: Floats
    error: Floats


def estimate_alpha(water: Level, offset: Floats, channels: Channels) -> Attenuation:
    """`offset` is, for each cell, the likely error of the background that was removed."""
    depth, gate_m, beam = channels.depth, channels.gate_m, channels.beam
    ringing, reach = channels.used[0].profile.ringing, channels.grid.background_cells
    start = np.maximum(
        _SURFACE_PULSE_LENGTHS * beam.pulse_length_m, channels.clipped_depth + gate_m
    )
    alpha, error = _fit_cells(
        water.cell_mean,
        np.where(
            water.level > _RINGING_SHARE * _ringing(water, ringing), water.level, np.float32(0)
        ),
        water.error,
        _patchiness(water, round(_MIN_STRETCH_M / gate_m), reach),
        offset,
        depth / beam.depth_per_path,
        _RISE_PER_SLOPE_M * np.exp(-depth / (_RISE_PULSE_LENGTHS * beam.pulse_length_m)),
        np.searchsorted(depth, start),
        max(4, round(_MIN_STRETCH_M / gate_m)),
        reach,
    )
    return Attenuation(alpha, error)


def _patchiness(water: Level, lag: int, reach: int) -> Floats:
    """The variance that passing patches leave in the log of the level, on (cell, gate).

    It is measured by how the profile's curvature changes along the track, which a change of gain or
    of α does not alter. Without it a patch would pass for a layer, and cut the fit short.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        log = np.log(np.where(water.cell_mean > 0, water.cell_mean, np.nan))
        log = np.pad(log, ((_PATCH_CELLS, 0), (lag, lag)), constant_values=np.nan)
        bend = log[:, : -2 * lag] - 2 * log[:, lag:-lag] + log[:, 2 * lag :]
        change = running_median(np.abs(bend[_PATCH_CELLS:] - bend[:-_PATCH_CELLS]), reach, reach)
        # Two bends of three gates each hold 12 times one gate's variance.
        of_cell = (SD_PER_MAD * change) ** 2 / 12 - 2 * (2 * reach + 1) * (
            water.error / water.level
        ) ** 2
    # The gates at either end have no curvature of their own.
    usual = np.fmin.reduce(np.maximum(of_cell[:, 2 * lag : 3 * lag], 0), axis=1, keepdims=True)
    of_cell = np.where(np.isnan(of_cell) | (np.arange(of_cell.shape[1]) < 2 * lag), usual, of_cell)
    return np.nan_to_num(np.maximum(of_cell, 0) * _PATCH_CELLS / reach)


def _ringing(water: Level, share: float) -> Floats:
    return share * np.fmax.accumulate(water.level, axis=1)


def penetration_depth(water: Level, depth: Floats, tnr: float, ringing: float) -> Floats:
    """Per cell, where the water's return falls to `tnr` deviations, or to the receiver's
    ringing; NaN if that is below the record or the floor."""
    margin = water.level - np.maximum(tnr * water.scatter, _ringing(water, ringing))
    gates = np.arange(len(depth))
    below_peak = gates > np.nan_to_num(water.level, nan=-np.inf).argmax(axis=1)[:, None]
    lost = (margin <= 0) & below_peak
    cells, gate = np.arange(len(margin)), lost.argmax(axis=1)
    above, below = margin[cells, gate - 1], margin[cells, gate]
    with np.errstate(invalid="ignore", divide="ignore"):
        crossing = depth[gate] + (depth[1] - depth[0]) * below / (above - below)
    return np.where(lost.any(axis=1) & (above > 0), crossing, np.nan)


@kernel
def _fit_cells(
    cell_mean: Floats,
    level: Floats,
    error: Floats,
    patchiness: Floats,
    offset: Floats,
    path: Floats,
    rise: Floats,
    first: Floats,
    shortest: int,
    reach: int,
) -> tuple[Floats, Floats]:
    cells, gates = level.shape
    alpha, alpha_error = np.full(cells, np.nan), np.full(cells, np.nan)
    log_level, weight, offset_share = np.empty(gates), np.empty(gates), np.empty(gates)
    for cell in range(cells):
        start = stop = int(first[cell])
        while stop < gates and level[cell, stop] > _MIN_LEVEL_ERRORS * error[cell, stop]:
            if np.isnan(cell_mean[cell, stop]):
                break
            log_level[stop] = np.log(level[cell, stop])
            variance = (error[cell, stop] / level[cell, stop]) ** 2 + patchiness[cell, stop]
            weight[stop] = 1 / (variance + _LEAST_LOG_ERROR**2)
            offset_share[stop] = offset[cell] / level[cell, stop]
            stop += 1
        top, bottom, slope, misfit = _best_stretch(
            path, rise, offset_share, log_level, weight, start, stop, shortest
        )
        if bottom == 0:
            continue
        across, across_error = _across_layer(
            path, rise, offset_share, log_level, weight, start, stop, shortest
        )
        if across_error < misfit:
            slope, misfit = across, across_error
        nearby = cell_mean[max(0, cell - reach) : cell + reach + 1]
        scatter = _slope_error(nearby, level[cell], path, weight, top, bottom)
        uncertainty = np.sqrt(scatter**2 + misfit**2 + (_LEAST_RELATIVE_ERROR * slope) ** 2) / 2
        if uncertainty < _MAX_RELATIVE_ERROR * -slope / 2:
            alpha[cell], alpha_error[cell] = -slope / 2, uncertainty
    return alpha, alpha_error


@kernel
def _best_stretch(
    path: Floats,
    rise: Floats,
    offset_share: Floats,
    log_level: Floats,
    weight: Floats,
    start: int,
    stop: int,
    shortest: int,
) -> tuple[int, int, float, float]:
    """The gates whose line has the least error, its slope, and the error due to its misfit.

    Noise averages out along a stretch and misfit does not, so a stretch grows until it meets a
    layer, the surface's tail, the bottom or the noise floor. `rise`, times the slope, and
    `offset_share` are how far the pulse's rise and a wrong background may move each gate's log.
    """
    best, least = (0, 0, np.nan, np.nan), np.inf
    for top in range(start, stop - shortest + 1):
        w = wx = wy = wxx = wxy = wyy = wr = wxr = wd = wxd = 0.0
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
            wd += weight[gate] * offset_share[gate]
            wxd += weight[gate] * x * offset_share[gate]
            count = gate - top + 1
            if count < shortest:
                continue
            leverage, covariance = wxx - wx * wx / w, wxy - wx * wy / w
            slope = covariance / leverage
            chi_square = (wyy - wy * wy / w - slope * covariance) / (count - 2)
            misfit = 2 * count * max(0.0, chi_square - 1 - np.sqrt(2 / count)) / leverage
            misfit += (slope * (wxr - wx * wr / w) / leverage) ** 2
            misfit += ((wxd - wx * wd / w) / leverage) ** 2
            variance = (1 + count * chi_square / 4) / leverage + misfit
            if chi_square > 1e4:
                break
            if variance >= least or slope > -2 * _MIN_ALPHA:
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
                best, least = (top, gate + 1, slope, np.sqrt(misfit)), variance
    return best


@kernel
def _across_layer(
    path: Floats,
    rise: Floats,
    offset_share: Floats,
    log_level: Floats,
    weight: Floats,
    start: int,
    stop: int,
    shortest: int,
) -> tuple[float, float]:
    """Slope and error of the line that touches the profile from below on both sides of a layer.

    In turbid water one layer can leave too little on either side for a stretch of its own.
    """
    best = np.nan, np.inf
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
        variance = (
            1 / weight[below] + remnant**2 + offset_share[below] ** 2 + (slope * rise[above]) ** 2
        )
        error = np.sqrt(variance + (bump / 10) ** 2) / (path[below] - path[above])
        if error < best[1]:
            best = slope, error
    return best


@kernel
def _slope_error(
    cell_mean: Floats, level: Floats, path: Floats, weight: Floats, top: int, bottom: int
) -> float:
    """Standard error of the slope, from how the same fit differs between cells.

    Unlike the fit's own formula, this holds however the gates' errors are correlated.
    """
    total = moment = leverage = 0.0
    for gate in range(top, bottom):
        total += weight[gate]
        moment += weight[gate] * path[gate]
    for gate in range(top, bottom):
        leverage += weight[gate] * (path[gate] - moment / total) ** 2
    offsets, steps = np.zeros(len(cell_mean), np.float32), np.zeros(len(cell_mean), np.float32)
    known, previous = 0, np.nan
    for cell in range(len(cell_mean)):
        offset = 0.0
        for gate in range(top, bottom):
            share = weight[gate] * (path[gate] - moment / total) / leverage
            offset += share * cell_mean[cell, gate] / level[gate]
        offsets[cell], steps[cell], previous = abs(offset), abs(offset - previous), offset
        known += not np.isnan(offset)
    if known < 5:
        return 2 / np.sqrt(leverage)
    variance = (SD_PER_MAD * quantile(offsets, 0.5)) ** 2
    # What changes slowly along the track is the water itself, and does not average out.
    slow = variance - _SLOW_MARGIN * (SD_PER_MAD * quantile(steps, 0.5)) ** 2 / 2
    return float(np.sqrt(_MEDIAN_PENALTY * variance / known + (slow if slow > 0 else 0.0)))
