"""The first surface in each record, which is usually the sea's."""

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel

# Constant-fraction timing does not move with the return's strength. It uses only the first pulse
# length of the return, so a school or a bottom below that cannot draw the surface towards itself.
_FRACTION = 0.25
_DELAY_WIDTHS = 0.8
# From that timing to the half-rise of the water's return: 0.36 for Lo's pulse, 0.33 for a Gaussian.
_HALF_RISE_WIDTHS = 0.35
_ONSET_DEVIATIONS = 8.0
_ONSET_OF_PEAK = 2e-3
# Insects and spray return a blip one pulse long; water goes on returning.
_BLOCKS_OF_WATER = 5
_MIN_BLOCKS_OF_AIR = 3
_FAINT_SHARE = 0.15
_PASSED_SHARE = 0.25
# A rise to this share of the peak within this many blocks leaves too little air to learn from.
_EARLY_SHARE = 0.04
_EARLY_BLOCKS = 8
# A blip with no water after it is the ground, if it stands this many deviations above the air.
_GROUND_DEVIATIONS = 40.0


@kernel
def mean_between(running_sum: Floats, start: int, stop: int) -> float:
    return (running_sum[stop] - running_sum[start]) / (stop - start)


@kernel
def find_surfaces(sums: Floats, timing_channel: int, pulse_width: float, surface: Floats) -> None:
    """Fill the NaN in `surface` with the fractional sample at which the return is half risen.

    `sums[pulse, channel, i]` is the sum of the current over the first i samples, and `pulse_width`
    is in samples. NaN stays where no channel has such an edge.
    """
    pulses, channels, ends = sums.shape
    block = max(2, round(0.6 * pulse_width))
    levels = np.empty((ends - 1) // block)
    for pulse in range(pulses):
        for offset in range(channels if len(levels) > 2 else 0):
            if not np.isnan(surface[pulse]):
                break
            running = sums[pulse, (timing_channel + offset) % channels]
            brightest, peak = 0, -np.inf
            for index in range(len(levels)):
                levels[index] = mean_between(running, index * block, (index + 1) * block)
                if levels[index] > peak:
                    brightest, peak = index, levels[index]
            onset, air = _early_onset(levels, peak, running[1])
            if onset < 0:
                onset, air = _onset(levels, brightest)
            if onset < 0:
                onset, air = _brief_onset(levels, peak, running, block)
            if onset >= 0:
                surface[pulse] = _half_rise(running, onset * block, block, air, pulse_width)


@kernel
def _lasts(levels: Floats, index: int, clear: float) -> bool:
    """Whether the return stays above `clear`. Blocks go in pairs, as photons may be sparse."""
    if levels[index] <= clear or index + 2 >= len(levels):
        return False
    for later in range(index + 1, min(index + _BLOCKS_OF_WATER, len(levels) - 1)):
        if levels[later] + levels[later + 1] <= 2 * clear:
            return False
    return True


@kernel
def _passes(levels: Floats, index: int, air: float, peak: float) -> bool:
    """Whether a faint return soon dies away again, as a wisp's or a few photons' does."""
    early = late = 0.0
    if index + 3 * _BLOCKS_OF_WATER > len(levels):
        return False
    for block in range(index, index + _BLOCKS_OF_WATER):
        early += levels[block] - air
        late += levels[block + _BLOCKS_OF_WATER] + levels[block + 2 * _BLOCKS_OF_WATER] - 2 * air
    return early < _FAINT_SHARE * _BLOCKS_OF_WATER * (peak - air) and late < _PASSED_SHARE * early


@kernel
def _early_onset(levels: Floats, peak: float, first_sample: float) -> tuple[int, float]:
    """The onset and the air's level in a record with hardly any air; -1 in any other."""
    air, roughness = min(levels[0], first_sample), 0.0
    # The water's return is smooth, and noise alone is not.
    ends = min(len(levels), 4 * _EARLY_BLOCKS) - 1
    for index in range(1, ends):
        roughness += abs(levels[index - 1] - 2 * levels[index] + levels[index + 1]) / ends
    for index in range(min(_EARLY_BLOCKS, len(levels))):
        clear = air + _EARLY_SHARE * (peak - air)
        if _lasts(levels, index, clear) and not _passes(levels, index, air, peak):
            fades = levels[-1] - air < 0.7 * (levels[index + 2] - air) or levels[-1] < peak / 2
            if fades and peak - air > _ONSET_DEVIATIONS * roughness:
                return index, levels[0] if index > 1 else air
            break
    return -1, 0.0


@kernel
def _onset(levels: Floats, brightest: int) -> tuple[int, float]:
    """The first block of samples that stands clear of the air's level, and that level."""
    peak = levels[brightest]
    # The air's level and noise are learnt on the way down, from the blocks passed so far.
    total, steps, air, noise = 0.0, 0.0, 0.0, np.inf
    for index in range(1, brightest + 1):
        step = abs(levels[index] - levels[index - 1])
        if index >= 2:
            total += levels[index - 2]
        if index >= _MIN_BLOCKS_OF_AIR:
            air = total / (index - 1)
            # A few blocks give a poor noise estimate, so an early onset must be the clearer.
            noise = 0.886 * steps / (index - 1) * (1 + 100 / index**2)
            least = max(_ONSET_OF_PEAK, 1 / index**2) * (peak - air)
            clear = air + max(_ONSET_DEVIATIONS * noise, least)
            if _lasts(levels, index, clear) and not _passes(levels, index, air, peak):
                return index, air
            # A blip, or the first of the rise, must not count as noise.
            step = min(step, max(3 * noise, least) + 1e-6 * abs(air))
        steps += step
    if brightest > _EARLY_BLOCKS and peak - air > _GROUND_DEVIATIONS * noise:
        return brightest - 1, air
    return -1, 0.0


@kernel
def _brief_onset(levels: Floats, peak: float, running: Floats, block: int) -> tuple[int, float]:
    """The same for ground or glint after hardly any air, by the samples at the record's ends."""
    air, first, last = min(levels[0], running[1]), 0.0, 0.0
    for at in range(2 * block):
        first += abs(running[at + 2] - 2 * running[at + 1] + running[at])
        last += abs(running[-at - 1] - 2 * running[-at - 2] + running[-at - 3])
    # A block's mean scatters by about half of the mean step between its samples.
    is_clear = peak - air > _GROUND_DEVIATIONS * min(first, last) / (4 * block)
    for index in range(min(_EARLY_BLOCKS, len(levels)) if is_clear else 0):
        if levels[index] > air + _FAINT_SHARE * (peak - air):
            return index, air
    return -1, 0.0


@kernel
def _half_rise(running_sum: Floats, onset: int, block: int, air: float, width: float) -> float:
    delay, half = max(1, round(_DELAY_WIDTHS * width)), round(0.1 * width)

    def balance(at: int) -> float:
        now = mean_between(running_sum, max(at - half, 0), at + half + 1)
        later = mean_between(running_sum, at + delay - half, at + delay + half + 1)
        return (now - air) - _FRACTION * (later - air)

    first = max(onset - 3 * block, 0)
    last = min(onset + 4 * block, len(running_sum) - delay - half - 3)
    at = onset + block // 2
    if at >= last:
        return np.nan
    while at < last and balance(at + 1) <= 0:
        at += 1
    while at > first and balance(at) > 0:
        at -= 1
    before, after = balance(at), balance(at + 1)
    if not before <= 0 < after:
        return np.nan
    return at + before / (before - after) + _HALF_RISE_WIDTHS * width
