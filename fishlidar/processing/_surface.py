"""The sea surface in one record."""

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel

# Constant-fraction timing does not move with the return's strength. It uses only the first pulse
# length of the return, so a school or the bottom cannot draw the surface towards itself.
_FRACTION = 0.25
_DELAY_WIDTHS = 0.8
# From that timing to the half-rise of the water's return: 0.36 for Lo's pulse, 0.33 for a Gaussian.
_HALF_RISE_WIDTHS = 0.35
_ONSET_DEVIATIONS = 8.0
_ONSET_OF_PEAK = 3e-4
# Insects and spray return a blip one pulse long; water goes on returning.
_BLOCKS_OF_WATER = 5
_MIN_BLOCKS_OF_AIR = 3


@kernel
def mean_between(running_sum: Floats, start: int, stop: int) -> float:
    return (running_sum[stop] - running_sum[start]) / (stop - start)


@kernel
def _onset(running_sum: Floats, block: int) -> tuple[int, float]:
    """The first block of samples that stands clear of the air's level, and that level."""
    blocks = (len(running_sum) - 1) // block
    peak, brightest = -np.inf, 0
    for index in range(blocks):
        level = mean_between(running_sum, index * block, (index + 1) * block)
        if level > peak:
            peak, brightest = level, index
    if brightest <= _MIN_BLOCKS_OF_AIR:
        return -1, 0.0

    # The air's level and noise are learnt on the way down, from the blocks passed so far.
    previous, steps = mean_between(running_sum, 0, block), 0.0
    for index in range(1, brightest + 1):
        level = mean_between(running_sum, index * block, (index + 1) * block)
        air = mean_between(running_sum, 0, max(index - 1, 1) * block)
        if index >= _MIN_BLOCKS_OF_AIR:
            # A few blocks give a poor noise estimate, so an early onset must be the clearer.
            noise = 0.886 * steps / (index - 1) * (1 + 100 / index**2)
            least = max(_ONSET_OF_PEAK, 1 / index**2) * (peak - air)
            clear = air + max(_ONSET_DEVIATIONS * noise, least)
            end = index
            while end < min(index + _BLOCKS_OF_WATER, blocks):
                if mean_between(running_sum, end * block, (end + 1) * block) <= clear:
                    break
                end += 1
            if end == index + _BLOCKS_OF_WATER:
                return index, air
            # A blip, or the first of the rise, must not count as noise.
            steps += min(abs(level - previous), 3 * noise + 1e-6 * abs(air))
        else:
            steps += abs(level - previous)
        previous = level
    return -1, 0.0


@kernel
def find_surface(running_sum: Floats, pulse_width: float) -> float:
    """Fractional sample at which the water's return is half risen; NaN if there is no such edge.

    `running_sum[i]` is the sum of the current over the first i samples, and `pulse_width` is in
    samples.
    """
    block = max(2, round(0.6 * pulse_width))
    onset, air = _onset(running_sum, block)
    if onset < 0:
        return np.nan
    delay = max(1, round(_DELAY_WIDTHS * pulse_width))
    half = round(0.1 * pulse_width)

    def balance(at: int) -> float:
        now = mean_between(running_sum, at - half, at + half + 1)
        later = mean_between(running_sum, at + delay - half, at + delay + half + 1)
        return (now - air) - _FRACTION * (later - air)

    first = max((onset - 3) * block, half)
    last = min((onset + 4) * block, len(running_sum) - delay - half - 3)
    at = onset * block + block // 2
    if at >= last:
        return np.nan
    while at < last and balance(at + 1) <= 0:
        at += 1
    while at > first and balance(at) > 0:
        at -= 1
    before, after = balance(at), balance(at + 1)
    if not before <= 0 < after:
        return np.nan
    return at + before / (before - after) + _HALF_RISE_WIDTHS * pulse_width
