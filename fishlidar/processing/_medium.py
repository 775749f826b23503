"""Which pulses met land or cloud instead of water, judged from the shape of their first echo.

Water rises within one pulse width, goes on returning light for several more, lies at a height that
changes only slowly, and looks much the same from one pulse to the next.
"""

from typing import NamedTuple

import numpy as np

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.jit import kernel
from fishlidar.core.robust import running_median
from fishlidar.processing._gating import Gated
from fishlidar.processing._receiver import Receiver

# How far a surface is followed after it has stepped up from the sea.
LOOK_BACK_M = 1500.0
# Pulses on either side that vote on a pulse, that show a surface to be steady, and that are flagged
# beside land or cloud because they may be partly on it.
_VOTE_PULSES, _STEADY_PULSES, _MARGIN_PULSES = 6, 5, 2
MEDIUM_REACH_PULSES = 2 * _VOTE_PULSES + _STEADY_PULSES + _MARGIN_PULSES + 1
# Shares of the first echo. Even 2 m of mud-laden water keeps 0.12 three to four widths down.
_SHORT_REMAINDER, _BARE_REMAINDER = 0.06, 0.08
# Under glint or a dense school the water is faint beside the first echo, but still decays slowly.
_FAINTEST_WATER, _SLOW_DECAY = 0.006, 0.2
# The cross-polarised return of water changes by a few percent from pulse to pulse.
_ERRATIC = 0.12
# Turbid water reaches 0.55.
_DEPOLARISED = 0.7
# Waves and a jittering trigger move the surface by less than this; a deck or a cloud by more.
_STEP_M, _STEP_ROUGHNESS = 3.0, 5.0
_STEADY_M = 1.2
# Factors within which a return is the same water: across a change of delay, and much later.
_SAME, _SIMILAR = 1.25, 3.0
# Clear air returns 0.01 of the water's light.
_AIR_ECHO, _AIR_ECHO_DEVIATIONS = 0.05, 6.0
# A cloud's return grows by this factor in each of its first widths.
_GROWTH, _GROWING_BINS = 1.1, 5
_LAND_SHARE, _CLOUD_SHARE = 0.3, 0.45


class Medium(NamedTuple):
    land: Mask
    cloud: Mask


def classify_medium(pulses: Gated, gain: Floats, receiver: Receiver, spacing_m: float) -> Medium:
    """`gain` is on (pulse, channel). Ships and surf count as land: they too are hard targets."""
    shape = np.divide(pulses.shape, gain[:, :, None], dtype=np.float32)
    echo = shape[:, receiver.timing_channel]
    first = np.fmax(echo[:, 0], echo[:, 1])
    with np.errstate(invalid="ignore", divide="ignore"):
        strength = np.log(np.where(first > 0, first, np.nan))
        decay = np.log(np.maximum(echo[:, 2:6].mean(axis=1) / first, 0.01))
    short, bare = _short(echo, first, pulses.first_clipped_depth < 1)
    raised, from_land = _raised(
        running_median(pulses.surface_range, 1, 1),
        running_median(
            np.abs(np.diff(pulses.surface_range, prepend=np.nan)), 2 * _STEADY_PULSES, 0
        ),
        strength,
        decay,
        short,
        round(LOOK_BACK_M / spacing_m),
    )
    erratic = _local_median(np.abs(np.diff(strength, prepend=np.nan))) > _ERRATIC
    depolarised = _depolarised(shape, receiver)
    hard = bare | (short & (erratic | raised | depolarised | (pulses.first_clipped_depth < 1)))
    hard |= (depolarised & erratic) | (raised & (from_land | depolarised))
    land = _widened(hard | (_share(hard) > _LAND_SHARE))

    grows = echo[:, 2 : _GROWING_BINS + 1] > _GROWTH * echo[:, 1:_GROWING_BINS]
    growing = _share(grows.min(axis=1)) > _CLOUD_SHARE
    cloudy = raised | growing | _air_echo(pulses)
    return Medium(land, _widened(cloudy | (_share(cloudy) > _CLOUD_SHARE)) & ~land)


def _short(echo: Floats, first: Floats, clipped: Mask) -> tuple[Mask, Mask]:
    """Echoes with no water after them; and those of them that no turbid water could give."""
    # Clipping stretches an echo by about a width.
    later = np.where(clipped[:, None], echo[:, 3:-1], echo[:, 2:-2])
    remainder = (later[:, 1] + later[:, 2]) / 2
    lasts = (remainder > _FAINTEST_WATER * first) & (later[:, 4] > _SLOW_DECAY * later[:, 2])
    dark = np.fmax.reduce(later[:, 3:], axis=1) < _SHORT_REMAINDER * first
    short = (remainder < _SHORT_REMAINDER * first) & dark & ~lasts
    return short, short & (later[:, 0] < _BARE_REMAINDER * first)


def _depolarised(shape: Floats, receiver: Receiver) -> Mask:
    co, cross = receiver.polarised("co"), receiver.polarised("cross")
    # The channels of a linear signal need not share a unit.
    if co is None or cross is None or receiver.linear:
        return np.zeros(len(shape), bool)
    first = shape[:, :, :2].sum(axis=2)
    # Much more than all the light means that the co-polarised tube is off.
    return (first[:, cross] > _DEPOLARISED * first[:, co]) & (first[:, cross] < 3 * first[:, co])


def _air_echo(pulses: Gated) -> Mask:
    """Pulses with a return from the air, in any channel. An insect is in one pulse alone."""
    first = np.fmax(pulses.shape[:, :, 0], pulses.shape[:, :, 1])
    noise = _local_median(np.nan_to_num(pulses.dark_noise))
    noise = noise + 1.5 * np.nan_to_num(pulses.resolution)
    loud = pulses.air_echo > _AIR_ECHO * first + _AIR_ECHO_DEVIATIONS * noise
    loud &= first > _AIR_ECHO_DEVIATIONS * noise
    return running_median(loud.max(axis=1).astype(np.float32), 1, 1) > 0.5


def _local_median(values: Floats) -> Floats:
    return running_median(values, _VOTE_PULSES, _VOTE_PULSES)


def _count(flags: Mask, reach: int) -> Floats:
    return np.convolve(flags, np.ones(2 * reach + 1))[reach : reach + len(flags)]


def _share(flags: Mask) -> Floats:
    return _count(flags, _VOTE_PULSES) / (2 * _VOTE_PULSES + 1)


def _widened(flags: Mask) -> Mask:
    """A lone pulse, such as one on a whitecap, gets no margin."""
    return flags | (_count(flags, _MARGIN_PULSES + 1) > 1.5) & (_count(flags, _MARGIN_PULSES) > 0)


@kernel
def _steady(surface: Floats, values: Floats, start: int) -> float:
    """The mean of `values` over a few pulses from `start`; NaN unless the surface is level."""
    if start < 0 or start + _STEADY_PULSES > len(surface):
        return np.nan
    total = 0.0
    for pulse in range(start, start + _STEADY_PULSES):
        if not abs(surface[pulse] - surface[start]) < 2 * _STEADY_M:
            return np.nan
        total += values[pulse]
    return total / _STEADY_PULSES


@kernel
def _raised(
    surface: Floats, roughness: Floats, strength: Floats, decay: Floats, short: Mask, reach: int
) -> tuple[Mask, Mask]:
    """Pulses whose surface has stepped up from a level one and not come down; and whether that
    level one was land."""
    raised, from_land = np.zeros(len(surface), np.bool_), np.zeros(len(surface), np.bool_)
    for edge in range(_STEADY_PULSES, len(surface) - 1):
        before = edge - _STEADY_PULSES
        step = max(_STEP_M, _STEP_ROUGHNESS * roughness[edge - 1])
        sea = _steady(surface, surface, before)
        # The step may take a few pulses, some with no surface at all.
        if np.isnan(sea) or surface[edge] > sea - step / 2:
            continue
        bright, slow = _steady(surface, strength, before), _steady(surface, decay, before)
        on_land, highest, level = short[edge - 1] and short[edge - 2], sea, sea
        for pulse in range(edge, min(edge + reach, len(surface))):
            if surface[pulse] > sea - step / 2:
                break
            if np.isnan(surface[pulse]):
                continue
            if highest > sea - step < surface[pulse] and pulse > edge + _STEADY_PULSES:
                break
            # The aircraft may have descended meanwhile, or the record's delay been changed.
            has_fallen = surface[pulse] > highest + step
            within = np.log(_SIMILAR if has_fallen else _SAME)
            if (
                (has_fallen or surface[pulse] < level - step)
                and abs(_steady(surface, strength, pulse) - bright) < within
                and abs(_steady(surface, decay, pulse) - slow) < within
            ):
                break
            highest, level = min(highest, surface[pulse]), surface[pulse]
            if highest < sea - step:
                raised[pulse] = True
                from_land[pulse] |= on_land
    return raised, from_land
