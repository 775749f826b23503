"""A target's echo and its error. The water among the fish lies in their shade, and is dimmer."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.jit import kernel
from fishlidar.core.variables import Kind
from fishlidar.detection._outline import flank_block, flanks, mean_known, mean_of_two, mean_profile
from fishlidar.detection._water import Water

# Water differs by this share from that beside it, alike over this many pulse lengths of depth.
_PATCHINESS = 0.04
_PATCH_PULSE_LENGTHS = 4.0
# Under a target its own echo dies away over this many pulse lengths.
_TAIL_PULSE_LENGTHS = 0.7
# In the light, one column varies by no more than this share.
_MOST_NOISE = 0.2
# A shadow that cannot be seen is in doubt by this much.
_UNSEEN_SHADE = 0.25
# The share of an echo that the pulse's shape and the outline leave in doubt at best, and the share
# of what lies outside the outline.
_LEAST_ERROR = 0.05
_MARGIN_DOUBT = 0.25
# A school that is still bright where the search ends, as above the floor, may go on this far.
_UNSEARCHED_M = 1.5
# Fish within a pulse length of the surface draw its timing. This share of that echo is in doubt.
_SURFACE_DOUBT = 0.5
# In e-folds, the doubt of an echo that is clipped throughout.
_CLIPPED_DOUBT = 1.2
_ROUNDS = 4
# A drawn outline, which has no score, holds an echo if that stands this many deviations high.
_SEEN = 2.0
# In e-folds. A greater error says no more.
_GREATEST_ERROR = 5.0


class Echo(NamedTuple):
    value: float
    # Standard errors of its logarithm: in all, and for the water's transmission.
    error: float
    transmission_error: float


@kernel
def shade_of(row: Any, water: Water) -> tuple[float, float]:
    """The share of the light that a candidate stops, and its error.

    Stray light can only fill a shadow in, so the channel in which it is deeper is believed.
    """
    shade, error = _missing(row, water.columns, water.dark_noise[0, row.cell], water)
    if len(water.co_columns):
        co_shade, co_error = _missing(row, water.co_columns, water.dark_noise[1, row.cell], water)
        return max(shade, co_shade), min(error, co_error)
    return shade, error


@kernel
def _missing(row: Any, columns: Floats, dark_noise: float, water: Water) -> tuple[float, float]:
    """The share of one channel's light that is missing under a target, and its error."""
    first, end, top, stop = row.first, row.end, row.top, row.stop
    block, pulse = flank_block(water.column_m, end - first), water.pulse
    level, scatter = water.level[row.cell], water.scatter[row.cell]
    inside = mean_profile(columns, first, end)
    sides = flanks(columns, first, end, block, np.full(len(inside), np.nan, np.float32))
    beside = np.array([mean_of_two(sides[0, gate], sides[1, gate]) for gate in range(len(inside))])
    lowest = max(top, stop - round(pulse))
    own = abs(mean_known(inside, lowest, stop) / mean_known(beside, lowest, stop))
    looks, total, weight = pulse * (1 / (end - first) + 1 / (4 * block)), 0.0, _UNSEEN_SHADE**-2
    for gate in range(stop, min(stop + round(2 * _PATCH_PULSE_LENGTHS * pulse), len(inside))):
        tail = own * np.exp((stop - gate) / (_TAIL_PULSE_LENGTHS * pulse))
        noise = scatter[gate] / np.maximum(level[gate], scatter[gate] / _MOST_NOISE + 1e-30)
        variance = looks * ((dark_noise / beside[gate]) ** 2 + noise**2)
        variance += pulse * (_PATCH_PULSE_LENGTHS * _PATCHINESS**2 + tail**2)
        missing = 1 - inside[gate] / beside[gate]
        if beside[gate] > 2 * dark_noise and not np.isnan(missing + variance):
            total, weight = total + missing / variance, weight + 1 / variance
    shade, error = min(max(total / weight, 0.0), 1.0), weight**-0.5
    # One that chance could give counts for less.
    return shade**3 / (shade**2 + error**2), error


@kernel
def _restored(
    excess: Floats, water: Floats, inside: Mask, column: Ints, shade: float
) -> tuple[Floats, Floats]:
    """For each hit: the water that a full shade would hide, and the fish's echo. `column` counts
    from 0."""
    fish, restored = np.empty(len(excess)), np.empty(len(excess))
    is_under = np.zeros(column[-1] + 1, np.bool_)
    for hit in range(len(fish)):
        fish[hit] = np.maximum(excess[hit], 0) * inside[hit]
        is_under[column[hit]] |= inside[hit]
    for _ in range(_ROUNDS):
        # Fish stop light in proportion to the echo that they return.
        per_fish, above = is_under.sum() / np.maximum(fish.sum(), 1e-30), 0.0
        for hit in range(len(fish)):
            above = above if hit and column[hit] == column[hit - 1] else 0.0
            reached = np.minimum((above + fish[hit] / 2) * per_fish, 1 / max(shade, 0.5))
            above, restored[hit] = above + fish[hit], reached * water[hit]
            fish[hit] = np.maximum(excess[hit] + shade * restored[hit], 0) * is_under[column[hit]]
    return restored, fish


def weigh(hits: NDArray[Any], area: Floats, gate_m: float, pulse_m: float) -> Echo:
    """`hits` are in order of column and gate, and `area` is that of each."""
    pulse_gates = pulse_m / gate_m
    inside, starts = hits["inside"], np.diff(hits["column"], prepend=-1) != 0
    excess, water = hits["backscatter"] * area, np.maximum(hits["water_backscatter"], 0) * area
    # In each column, the deepest part of the target has seen all of its shade.
    deepest = hits.compress(inside).compress(np.diff(hits["column"][inside], append=-1) != 0)
    shade, shade_error = deepest["shade"].mean(), deepest["shade_error"].mean()
    restored, fish = _restored(excess, water, inside.copy(), np.cumsum(starts) - 1, float(shade))
    every = excess + shade * restored
    # Noise or a shadow in the margin cannot outweigh the target.
    outlined = np.maximum(every[inside], 0).sum()
    echo = max(every.sum(), outlined / 2)
    # Gates within one pulse length share their noise.
    noise = np.nan_to_num(hits["backscatter_noise"] * area) ** 2 * pulse_gates
    is_seen = every[inside].sum() > _SEEN * np.sqrt(noise[inside].sum())
    if not (echo > 0 and (is_seen or hits["score"].max() > 0)):
        return Echo(np.nan, np.nan, np.nan)
    variance = noise.sum()
    variance += (_PATCHINESS * water.sum()) ** 2 / 2 + (shade_error * restored.sum()) ** 2
    variance += (_LEAST_ERROR * echo) ** 2 + (_MARGIN_DOUBT * (echo - outlined)) ** 2
    variance += (_SURFACE_DOUBT * every[hits["gate"] < pulse_gates].sum()) ** 2
    if hits["kind"][0] != Kind.SINGLE:
        variance += (max(every[np.roll(starts, -1)].sum(), 0) * _UNSEARCHED_M / gate_m) ** 2
    of_water = fish @ hits["loss_error"] / fish.sum() if fish.any() else hits["loss_error"].mean()
    of_water = min(of_water, _GREATEST_ERROR)
    clipped = _CLIPPED_DOUBT * hits["clipped"][inside].mean()
    return Echo(echo, np.sqrt(np.log1p(variance / echo**2) + of_water**2 + clipped**2), of_water)
