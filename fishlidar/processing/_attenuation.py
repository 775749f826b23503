"""The water's attenuation: its two-way transmission to each depth, and α.

The inversion suits any water. Where the water is even, its line is more exact and takes over.
"""

from typing import NamedTuple

import numpy as np

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.jit import kernel
from fishlidar.core.robust import SD_PER_MAD, quantile, running_mean_within
from fishlidar.processing._background import Level
from fishlidar.processing._channels import Channels
from fishlidar.processing._even_water import evenness, fit_lines
from fishlidar.processing._grid import Grid
from fishlidar.processing._inversion import EVEN_PER_M, LEAST_ALPHA, TYPICAL_ALPHA, Decay, invert

_MIN_LEVEL_ERRORS = 10.0
# The profile may go on to this share of the receiver's ringing.
_RINGING_SHARE = 0.3
# Near the surface the return holds the tail of the pulse's rise, and of glint. These are their
# greatest sizes beside the water's return. More glint is allowed for if a cross-polarised channel,
# which has little of it, can bound it.
_RISE = 0.85
_GLINT = 5.0
_GLINT_BESIDE_CROSS = 20.0
_CROSS_GLINT = 0.8
# α is given where at least this much water was measured, and its noise is under this share of it.
_MIN_MEASURED_M = 2.0
_MAX_RELATIVE_ERROR = 0.25
# No slope is known better than this: the receiver's law is not exactly known.
_LEAST_RELATIVE_ERROR = 0.001
# The variance of a robust mean over that of a plain one, with an allowance for few cells.
_MEDIAN_PENALTY = 1.8
# What no profile shows, such as water that only absorbs, leaves these shares in doubt: of the log
# transmission, of the part of it that is due to layering, and of the part beyond the profile's end.
_DOUBT = (0.06, 0.3, 0.3)


class Attenuation(NamedTuple):
    # For each cell; NaN where too little water is measured.
    alpha: Floats
    error: Floats
    # On (cell, gate): minus the log of the two-way transmission, and its standard error.
    loss: Floats
    loss_error: Floats


def steadying(grid: Grid) -> tuple[int, int]:
    """Cells before and after its own over which a cell's results are averaged."""
    return grid.background_cells // 2 + 1, 1


def measure_attenuation(
    water: Level, searched: Level, offset: Floats, end_m: Floats, channels: Channels
) -> Attenuation:
    """`water` is co-polarised if it can be, and may be the same as `searched`.

    For each cell, `offset` is the likely error of the background that was removed, and `end_m` the
    depth down to which it is all water.
    """
    decay, grid = _decay(water, searched, end_m, channels), channels.grid
    line = fit_lines(water, offset, decay.stop, channels)
    from_the_top, throughout = evenness(line, decay)
    local, spread = invert(decay)
    local += throughout[:, None] * np.nan_to_num(line.alpha[:, None] - local)

    # α is the decay where the water is even.
    is_measured, seen = ~np.isnan(decay.seen), np.nan_to_num(decay.seen)
    with np.errstate(invalid="ignore", divide="ignore"):
        offset_share = np.where(is_measured, offset[:, None] / water.level * seen, 0)
        doubt = decay.variance + offset_share**2 + (decay.most - decay.least) ** 2 + EVEN_PER_M**2
        weight = np.where(is_measured, doubt / (doubt + (2 * local - seen) ** 2) ** 2, 0)
        weight /= weight.sum(axis=1, keepdims=True)
    alpha = (weight * seen).sum(axis=1) / 2
    alpha += from_the_top * np.nan_to_num(line.alpha - alpha)
    weight += from_the_top[:, None] * (line.shares - weight)
    scatter = _decay_error(water.cell_mean, water.level, weight, grid.background_cells)
    error = np.hypot(scatter / decay.step_m, (weight * offset_share).sum(axis=1)) / 2
    is_known = (alpha > LEAST_ALPHA) & (error < _MAX_RELATIVE_ERROR * alpha)
    is_known &= is_measured.sum(axis=1) * channels.gate_m >= _MIN_MEASURED_M
    variance = error**2 + (from_the_top * np.nan_to_num(line.misfit)) ** 2
    # One α stands for the whole profile, though it is measured only where that is even.
    is_within = np.arange(local.shape[1]) < decay.stop[:, None]
    variance += (is_within * (local - alpha[:, None]) ** 2).sum(axis=1) / np.maximum(decay.stop, 1)
    variance += (_LEAST_RELATIVE_ERROR * alpha) ** 2
    alpha = np.where(is_known, alpha, np.nan)[:, None]
    steady, error = _steadied(alpha, variance[:, None], grid)

    def two_way(per_m: Floats) -> Floats:
        return decay.step_m * (2 * np.cumsum(per_m, axis=1) - per_m)

    layering = np.abs(local - np.where(is_known[:, None], alpha, local[:, :1]))
    for share, part in zip(_DOUBT, (local, layering, local * ~is_within), strict=True):
        spread += (share * two_way(part)) ** 2
    return Attenuation(steady[:, 0], error[:, 0], *_steadied(two_way(local), spread, grid))


def _decay(water: Level, searched: Level, end_m: Floats, channels: Channels) -> Decay:
    depth, beam, gates = channels.depth, channels.beam, np.arange(len(channels.depth))
    step_m, clipped_m = channels.gate_m / beam.depth_per_path, channels.clipped_depth[:, None]
    is_lit = (water.level > _MIN_LEVEL_ERRORS * water.error) & ~np.isnan(water.cell_mean)
    is_lit &= depth < end_m[:, None]
    is_lit &= water.level > _RINGING_SHARE * _ringing(water, channels.used[0].profile.ringing)
    hidden = depth < np.maximum(beam.pulse_length_m, clipped_m + 2 * channels.gate_m)
    hidden[:, 1:] |= ~np.maximum.accumulate(~np.isnan(water.level), axis=1)[:, :-1]
    stop = np.pad(is_lit | hidden, ((0, 0), (0, 1))).argmin(axis=1)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        seen, other = (
            -np.diff(np.log(one.level, dtype=float), prepend=np.nan) / step_m
            for one in (water, searched)
        )
        noise = np.nan_to_num(2 * (water.error / water.level / step_m) ** 2, nan=np.inf)
    seen[hidden | (gates >= stop[:, None])] = np.nan
    usual = np.maximum(np.nan_to_num(_medians(seen) / 2, nan=TYPICAL_ALPHA), LEAST_ALPHA)
    # What the receiver's tail adds dies away more slowly where the water's return falls fast.
    rate = 2 * np.maximum(beam.steepest_alpha - usual, beam.steepest_alpha / 4)[:, None]
    left = np.exp(-rate * gates * step_m)
    tail, rise = rate * left, rate * _RISE * left / (1 - _RISE * left)
    # Glint steepens one channel, but a plume steepens both.
    by_both = np.clip(other - _CROSS_GLINT * tail, seen - _GLINT_BESIDE_CROSS * tail, seen)
    least = np.where((other == seen) | np.isnan(other), seen - _GLINT * tail, by_both)
    least = np.nan_to_num(least, nan=-np.inf, neginf=-np.inf)
    most = np.nan_to_num(seen + rise, nan=np.inf, posinf=np.inf)
    return Decay(seen, least, most, noise + rise**2, usual, stop, step_m)


def _steadied(values: Floats, variance: Floats, grid: Grid) -> tuple[Floats, Floats]:
    """The mean of neighbouring cells by their precision; and an error that does not average out."""

    def mean(table: Floats) -> Floats:
        table, everything = table.astype("f4"), np.full(table.shape, np.inf, "f4")
        return running_mean_within(table, -everything, everything, *steadying(grid))[0]

    weight = 1 / np.sqrt(variance) + 0 * values
    total = mean(weight)
    steady = mean(weight * values) / total
    return steady, np.sqrt(mean(weight * (variance + (values - steady) ** 2)) / total)


@kernel
def _medians(table: Floats) -> Floats:
    return np.array([quantile(row, 0.5) for row in table])


@kernel
def _decay_error(cell_mean: Floats, level: Floats, weight: Floats, reach: int) -> Floats:
    """Standard error of the weighted fall per gate, from how it differs between cells.

    Unlike a formula, this holds however the gates' errors are correlated.
    """
    error = np.full(len(level), np.nan)
    for cell in range(len(level)):
        nearby = cell_mean[max(0, cell - reach) : cell + reach + 1]
        offsets = np.zeros(len(nearby))
        for gate in np.flatnonzero(weight[cell] > 0):
            for other in range(len(nearby)):
                above = nearby[other, gate - 1] / level[cell, gate - 1]
                offsets[other] += weight[cell, gate] * (
                    above - nearby[other, gate] / level[cell, gate]
                )
        known = (~np.isnan(offsets)).sum()
        error[cell] = SD_PER_MAD * quantile(np.abs(offsets), 0.5) * np.sqrt(_MEDIAN_PENALTY / known)
    return error


def _ringing(water: Level, share: float) -> Floats:
    return share * np.fmax.accumulate(water.level, axis=1)


def lit_depth(water: Level, depth: Floats, tnr: float, ringing: float) -> tuple[Floats, Mask]:
    """Per cell, where the water's return falls to `tnr` deviations, or to the receiver's ringing;
    and whether the record or the water ends first, in which case it is that end."""
    margin = water.level - np.maximum(tnr * water.scatter, _ringing(water, ringing))
    # Glint is bright but unsteady, so the light is followed from where it is clearest.
    with np.errstate(invalid="ignore", divide="ignore"):
        clearest = np.nan_to_num(water.level / water.scatter, nan=-np.inf).argmax(axis=1)
    peak = np.nan_to_num(water.level, nan=-np.inf).argmax(axis=1)
    is_lit = margin[np.arange(len(margin)), clearest] > 0
    lost = (margin <= 0) & (np.arange(len(depth)) > np.maximum(peak, clearest * is_lit)[:, None])
    cells, gate = np.arange(len(margin)), lost.argmax(axis=1)
    above, below = margin[cells, gate - 1], margin[cells, gate]
    with np.errstate(invalid="ignore", divide="ignore"):
        crossing = depth[gate] + (depth[1] - depth[0]) * below / (above - below)
    end = (np.isfinite(margin) * (depth + depth[0])).max(axis=1)
    return np.where(lost.any(axis=1), np.where(above > 0, crossing, 0), end), ~lost.any(axis=1)
