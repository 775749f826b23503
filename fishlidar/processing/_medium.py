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
from fishlidar.processing._grid import LONGEST_SCHOOL_M
from fishlidar.processing._receiver import Receiver

# How far a surface is followed after it has stepped up from the sea.
_FOLLOWED_M = 1500.0
LOOK_BACK_M = _FOLLOWED_M + LONGEST_SCHOOL_M
# A very bright school just under the surface can draw it down by up to this much, in air.
_DRAWN_DOWN_M = 6.0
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
_MANY_PHOTONS = 300.0
# Turbid water reaches 0.55. With another sign of land, less will do.
_DEPOLARISED, _LAND_DEPOLARISATION = 0.7, 0.4
# Waves and a jittering trigger move the surface by less than this; a deck or a cloud by more.
_STEP_M, _STEP_ROUGHNESS = 3.0, 5.0
_LEVEL_M = 2.4
# In e-folds, within which each bin shows the same water across a change of delay.
_SAME, _COMPARED_BINS = 0.15, 8
# A fall ends at the sea if it is this many times the height that would be left.
_LANDED = 1.0
# Clear air returns 0.01 of the water's light.
_AIR_ECHO, _AIR_ECHO_DEVIATIONS = 0.05, 6.0
# A cloud's return grows by this factor in each of its first widths.
_GROWTH, _GROWING_BINS = 1.1, 5
# The sea behind a cloud: its least share of the peak, and how much brighter than the gap it is.
_BEHIND_SHARE, _BEHIND_DEVIATIONS, _GAP_DARKNESS = 0.01, 20.0, 6.0
_LAND_SHARE, _CLOUD_SHARE = 0.3, 0.45


class Medium(NamedTuple):
    land: Mask
    cloud: Mask


def classify_medium(
    pulses: Gated, gain: Floats, receiver: Receiver, spacing_m: float, pulse_gates: int
) -> Medium:
    """`gain` is on (pulse, channel). Ships and surf count as land: they too are hard targets."""
    shape = np.divide(pulses.shape, gain[:, :, None], dtype=np.float32)
    echo = shape[:, receiver.timing_channel]
    first = np.fmax(echo[:, 0], echo[:, 1])
    noise = _local_median(np.nan_to_num(pulses.dark_noise)) + 1.5 * np.nan_to_num(pulses.resolution)
    clipped = pulses.first_clipped_depth < 1
    short, bare = _short(echo, first, clipped)
    steps = np.abs(np.diff(pulses.surface_range, prepend=np.nan))
    # Glint rules the first two bins of a co-polarised channel, and noise the last ones.
    body = shape[:, :, 2:_COMPARED_BINS].reshape(len(shape), -1)
    raised, from_land = _raised(
        running_median(pulses.surface_range, 1, 1),
        running_median(steps, 2 * _STEADY_PULSES, 0),
        np.ascontiguousarray(np.maximum(body, np.float32(0.01) * first[:, None])),
        short,
        round(_FOLLOWED_M / spacing_m),
        round(LONGEST_SCHOOL_M / spacing_m),
    )
    unsteadiness = _unsteadiness(first)
    erratic, depolarisation = unsteadiness > _ERRATIC, _depolarisation(shape, receiver)
    depolarised = depolarisation > np.where(erratic | raised, _LAND_DEPOLARISATION, _DEPOLARISED)
    # A canopy differs at every depth from pulse to pulse, and not for lack of photons.
    canopy = np.minimum(unsteadiness, _unsteadiness(echo[:, 2] + echo[:, 3])) > 2 * _ERRATIC
    timing = receiver.timing_channel
    canopy &= _local_median(first * gain[:, timing]) > _MANY_PHOTONS * noise[:, timing]
    hard = bare | canopy | (short & (erratic | raised | depolarised | clipped))
    hard |= (depolarised & (erratic | raised)) | (raised & from_land)
    land = _widened(hard | (_share(hard) > _LAND_SHARE))

    grows = echo[:, 2 : _GROWING_BINS + 1] > _GROWTH * echo[:, 1:_GROWING_BINS]
    growing = _share(grows.min(axis=1)) > _CLOUD_SHARE
    behind = _surface_behind(pulses.gates[:, timing], noise[:, timing], pulse_gates)
    cloudy = raised | growing | _air_echo(pulses, noise) | (_share(behind) > _CLOUD_SHARE)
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


def _unsteadiness(level: Floats) -> Floats:
    """The typical change of the level's log from one pulse to the next."""
    log = np.log(np.where(level > 0, level, np.nan))
    return _local_median(np.abs(np.diff(log, prepend=np.nan)))


def _depolarisation(shape: Floats, receiver: Receiver) -> Floats:
    """Of the first echo; NaN where it cannot be known."""
    co, cross = receiver.polarised("co"), receiver.polarised("cross")
    # The channels of a linear signal need not share a unit.
    if co is None or cross is None or receiver.linear:
        return np.full(len(shape), np.nan)
    first = shape[:, :, :2].sum(axis=2)
    # Much more than all the light means that the co-polarised tube is off.
    return first[:, cross] / np.where(
        3 * first[:, co] > np.abs(first[:, cross]), first[:, co], np.nan
    )


def _air_echo(pulses: Gated, noise: Floats) -> Mask:
    """Pulses with a return from the air, in any channel. An insect is in one pulse alone."""
    first = np.fmax(pulses.shape[:, :, 0], pulses.shape[:, :, 1])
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
def _surface_behind(gates: Floats, noise: Floats, width: int) -> Mask:
    """Pulses whose return ends abruptly and, after a dark gap, begins again and lasts. Nothing
    lies under a sea floor, so what ended was a cloud. `width` is the pulse's length in gates."""
    found = np.zeros(len(gates), np.bool_)
    bins = gates.shape[1] // width
    level = np.empty(bins)
    for pulse in range(len(gates)):
        peak, has_ended = 0.0, False
        for index in range(bins):
            level[index] = 0.0
            for gate in range(index * width, (index + 1) * width):
                level[index] += gates[pulse, gate] / width
            peak = level[index] if level[index] > peak else peak
        least = max(_BEHIND_SHARE * peak, _BEHIND_DEVIATIONS * noise[pulse])
        for index in range(2, bins - 6):
            has_ended |= (
                level[index - 2] > least and level[index] < level[index - 2] / _GAP_DARKNESS
            )
            gap = _GAP_DARKNESS * max(level[index], level[index + 1])
            lasting = min(level[index + 4], level[index + 5], level[index + 6])
            found[pulse] |= has_ended and lasting > max(least, gap, level[index + 3] / 4)
    return found


@kernel
def _is_level(surface: Floats, start: int) -> bool:
    if start < 0 or start + _STEADY_PULSES > len(surface):
        return False
    for pulse in range(start, start + _STEADY_PULSES):
        if not abs(surface[pulse] - surface[start]) < _LEVEL_M:
            return False
    return True


@kernel
def _difference(body: Floats, one: int, other: int) -> float:
    """The greatest log ratio in any bin between the few pulses from `one` and from `other`."""
    most = 0.0
    for index in range(body.shape[1]):
        here = there = 0.0
        for pulse in range(_STEADY_PULSES):
            here, there = here + body[one + pulse, index], there + body[other + pulse, index]
        most = max(most, abs(np.log(here / there)))
    return most


@kernel
def _comes_back(surface: Floats, edge: int, step: float, longest: int) -> bool:
    """Whether the step up at `edge` only undoes a small step down of at most `longest` before."""
    rise = surface[edge - 1] - surface[min(edge + 2, len(surface) - 1)]
    for pulse in range(edge - 1, max(edge - longest, 3) if rise < _DRAWN_DOWN_M else edge, -1):
        if abs(surface[pulse] - surface[pulse - 3] - rise) < step / 2:
            return True
    return False


@kernel
def _raised(
    surface: Floats, roughness: Floats, body: Floats, short: Mask, reach: int, longest: int
) -> tuple[Mask, Mask]:
    """Pulses whose surface has stepped up from a level one; and whether that one was land."""
    raised, from_land = np.zeros(len(surface), np.bool_), np.zeros(len(surface), np.bool_)
    for edge in range(_STEADY_PULSES, len(surface)):
        before, sea = edge - _STEADY_PULSES, surface[edge - 1]
        step = max(_STEP_M, _STEP_ROUGHNESS * roughness[edge - 1])
        # The step may take a few pulses, some with no surface at all.
        if surface[edge] > sea - step / 2 or not _is_level(surface, before):
            continue
        if _comes_back(surface, edge, step, longest):
            continue
        on_land, has_risen, at_sea = short[edge - 1] and short[edge - 2], False, 0
        last = sea
        for pulse in range(edge, min(edge + reach, len(surface))):
            here = surface[pulse]
            if np.isnan(here):
                continue
            jump, last = here - last, here
            # The aircraft may have descended meanwhile, so the sea need not be where it was.
            if here > sea - step / 2 or (jump > step and jump > _LANDED * (sea - here)):
                at_sea, sea = at_sea + 1, here if has_risen and _is_level(surface, pulse) else sea
                if at_sea > 2 * _STEADY_PULSES or not has_risen:
                    break
                continue
            at_sea = 0
            # The record's delay may have been changed.
            if (
                jump < -step
                and _is_level(surface, pulse)
                and _difference(body, before, pulse) < _SAME
            ):
                break
            has_risen |= here < sea - step
            if has_risen:
                raised[pulse] = True
                from_land[pulse] |= on_land
            elif pulse > edge + _STEADY_PULSES:
                break
    return raised, from_land
