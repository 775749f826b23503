"""Where each pulse met the sea and how well that is known, and the track's length and turns."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core import courses
from fishlidar.core.arrays import Floats, Ints, Mask, Places, Times
from fishlidar.core.courses import MAX_ACCELERATION_M_S2, MAX_SPEED_M_S, between, moved
from fishlidar.core.jit import kernel
from fishlidar.core.navigation_settings import NavigationSettings
from fishlidar.core.profile import InstrumentProfile
from fishlidar.core.variables import UNKNOWN_COUNT, Quality
from fishlidar.processing._clock import NANOSECONDS, STAMP_PULSES, steady_clock

# Before the first fix and after the last, the track is carried on for about one fix interval.
_EXTRAPOLATE_S = 1.25
_COURSE_S = 1.5
# FLOE polls a 1 Hz receiver every 1.1 s, so every tenth step is doubled. A speed over 11 s is
# free of that beat. Windows lie mostly behind, so that live results do not wait for them.
_SPEED_BACK_S = 9.5
_JUDGE_BACK_S = 15.0
_JUDGE_AHEAD_S = 2.25
# A fix without a stamp may be this much older than the pulse that first shows it.
_UNSTAMPED_S = 1.2
# The fixes' noise alone can give this rate of turn.
_WOBBLE_RAD_S = 0.01
# Standard errors: of a receiver; of a stamped fix's time; of roll and pitch; of the nose's
# direction, in a crosswind of a tenth of the speed; and of the acceleration between fixes.
_RECEIVER_M = 4.0
_TIMING_S = 0.1
_ATTITUDE_RAD = 0.02
_CRAB_RAD = 0.1
_ACCELERATION_M_S2 = 2.0
_GRAVITY_M_S2 = 9.81

_judge_fixes = kernel(courses.judge_fixes)
# A record for each pulse, of what was noted about its time and place.
Housekeeping = NDArray[Any]
_NUMBERS = ("latitude", "longitude", "fix_error", "fix_time_error", "fix_speed", "given_spacing")
_NOTED = {"time": "M8[ns]", "fix_time": "M8[ns]", "missed_before": "i4"}


def housekeeping_of(waveforms: xr.Dataset) -> Housekeeping:
    pulses = np.empty(waveforms.sizes["pulse"], [*_NOTED.items(), *((n, "f8") for n in _NUMBERS)])
    for name in (*_NOTED, *_NUMBERS):
        unknown = UNKNOWN_COUNT if name == "missed_before" else np.nan
        pulses[name] = waveforms.variables.get(name, unknown)
    return pulses


def reach(settings: NavigationSettings, period: int) -> tuple[int, int]:
    """How many pulses behind and ahead of a pulse its results can depend on."""
    back_s = 3 * settings.max_fix_gap_s + 2 * _COURSE_S + _JUDGE_BACK_S + _SPEED_BACK_S
    ahead_s = settings.max_fix_gap_s + _TIMING_S + _JUDGE_AHEAD_S + _COURSE_S
    return _pulses(back_s, period) + STAMP_PULSES + 6, _pulses(ahead_s, period) + STAMP_PULSES + 1


def navigate(
    pulses: Housekeeping,
    range_m: Floats,
    period: int,
    profile: InstrumentProfile,
    settings: NavigationSettings,
) -> tuple[Places, Floats, Floats, Ints]:
    """Place, error, spacing and flags. `range_m` is the beam's, and `period` in nanoseconds."""
    time, steps, bad_time = steady_clock(pulses["time"], period, pulses["missed_before"])
    usual = np.nan_to_num(pulses["fix_speed"], nan=settings.ground_speed_m_s)
    aircraft = _aircraft(pulses, time, steps, usual, period, settings.max_fix_gap_s)
    place, error_m, velocity, wild = aircraft

    def mean(values: Floats, back_s: float, ahead_s: float) -> Floats:
        # Whole numbers sum exactly, wherever the block begins.
        known, every = np.isfinite(values), np.arange(len(values))
        sums = np.cumsum([np.where(known, values * steps, 0).astype(int), known * steps], axis=1)
        sums, ahead = np.pad(sums, ((0, 0), (1, 0))), round(ahead_s * NANOSECONDS / period)
        stop, start = every + ahead + 1, every - round(back_s * NANOSECONDS / period)
        total, span = sums[:, np.minimum(stop, len(every))] - sums[:, np.maximum(start, 0)]
        return np.asarray(total / np.where(span > 0, span, np.nan))

    into, out_of, course = (
        mean(velocity.real, *window) + 1j * mean(velocity.imag, *window)
        for window in ((_COURSE_S, 0), (0, _COURSE_S), (2 * _COURSE_S, _COURSE_S))
    )
    flying = np.minimum(np.abs(into), np.abs(out_of)) > courses.FLYING_M_S
    turn_rate = np.where(flying, np.abs(np.angle(out_of * into.conj())), 0) / _COURSE_S
    # Only the part along the course, since noise across it would always add.
    speed = mean(np.abs((velocity * np.exp(-1j * np.angle(into))).real), _SPEED_BACK_S, _COURSE_S)
    speed = np.where(np.isnan(speed) | np.isnan(place) & (pulses["fix_speed"] > 0), usual, speed)

    tilt, range_m = np.radians(profile.tilt_deg), np.nan_to_num(range_m, nan=profile.slant_range_m)
    aimed = (np.abs(course) > courses.FLYING_M_S) & (profile.beam_azimuth_deg is not None)
    bearing = np.angle(course) + np.radians(profile.beam_azimuth_deg or 0)
    place = moved(place, np.where(aimed, range_m * np.sin(tilt) * np.exp(1j * bearing), 0))
    # The bank of a turn swings the beam, by an angle that the turn's rate only hints at.
    bank = speed * np.maximum(turn_rate - _WOBBLE_RAD_S, 0) / _GRAVITY_M_S2
    swing = np.hypot(np.sin(tilt) * np.where(aimed, _CRAB_RAD, 1), np.hypot(_ATTITUDE_RAD, bank))

    given = pulses["given_spacing"]
    spacing = np.where(np.isnan(given), speed * steps / NANOSECONDS, given)
    # Pulses whose spacing is given need no time.
    quality = (bad_time & (np.isnan(given) | ~np.isnat(time))) * Quality.BAD_TIME
    quality += (np.degrees(turn_rate) > settings.turn_rate_deg_s) * Quality.TURN
    quality += np.isnan(place) * Quality.NO_POSITION + wild * Quality.BAD_FIX
    return place, np.hypot(error_m, range_m * swing), spacing, quality.astype(np.int32)


def _pulses(seconds: float, period: int) -> int:
    return max(1, round(seconds * NANOSECONDS / period))


def _aircraft(
    pulses: Housekeeping, time: Times, steps: Ints, speed: Floats, period: int, max_gap_s: float
) -> tuple[Places, Floats, Places, Mask]:
    """At each pulse: the aircraft's place, its error, its velocity, and whether the fix is wild."""
    clock, age = np.cumsum(steps), (time - pulses["fix_time"]) / np.timedelta64(1, "ns")
    carried = courses.wrapped(pulses["latitude"] + 1j * pulses["longitude"])
    valid, every = (np.abs(carried.real) <= 90) & (np.abs(carried) > 0), np.arange(len(clock))
    # A fix is dated by its own stamp if the two clocks agree, else by when it first shows.
    stamped = np.abs(age) <= max_gap_s * NANOSECONDS
    differs = valid & np.append(True, carried[1:] != carried[:-1])
    is_fix = differs & (np.append(False, valid[:-1]) | stamped)
    shows, slack_s = np.flatnonzero(is_fix), _UNSTAMPED_S * ~stamped
    taken = clock - np.where(stamped, age, 0).astype(np.int64)
    wild, fix_m = _judged(shows, taken[shows], carried[shows], slack_s[shows], period)
    noted_m = np.hypot(pulses["fix_error"], pulses["fix_time_error"] * speed)
    fix_m = np.hypot(fix_m, np.nan_to_num(noted_m[shows]))[~wild]
    wild, shows = valid & np.append(False, wild)[np.cumsum(is_fix)], shows[~wild]
    valid &= ~wild

    # A lone fix, as in a recording of a few pulses, is held for as long as a track is carried on.
    held = clock - taken[np.maximum.accumulate(differs * every)] <= _EXTRAPOLATE_S * NANOSECONDS
    place = np.where(valid & held, carried, complex(np.nan, np.nan))
    error_m = np.append(0, fix_m)[np.searchsorted(shows, every, side="right")]
    error_m = np.where(valid & held, error_m + speed * _EXTRAPOLATE_S, np.nan)
    velocity = np.full(len(clock), complex(np.nan, np.nan))

    fix, taken, slack_s = carried[shows], np.maximum.accumulate(taken[shows]), slack_s[shows[1:]]
    span = np.where(np.diff(taken) > 0, np.diff(taken) / NANOSECONDS, np.nan)
    move = between(fix[:-1], fix[1:]) * (1 / span)
    move[(span > max_gap_s) | (np.abs(move) > MAX_SPEED_M_S)] = np.nan
    before = np.append(np.nan, move[:-1])
    allowed_m = courses.JOLT_M + MAX_ACCELERATION_M_S2 * span**2 + 2 * slack_s * np.abs(move)
    # An error that only one of two fixes has, as when it was frozen, would pass for a move.
    is_jolt = (np.abs(move - before) * span > allowed_m) | (np.abs(np.diff(fix_m)) > allowed_m)
    smooth = np.where(is_jolt, complex(np.nan, np.nan), move)
    link_m = np.hypot(np.maximum(fix_m[:-1], fix_m[1:]), _RECEIVER_M)
    link_m = np.hypot(link_m, np.abs(move) * np.maximum(_TIMING_S, slack_s / 2))
    around = np.searchsorted(taken, clock, side="right") - 1
    # The link around a pulse comes last, and so prevails over those that are carried on.
    for offset in (1, -1, 0) if len(span) else ():
        link = np.clip(around + offset, 0, len(span) - 1)
        since = (clock - taken[link]) / NANOSECONDS
        outside = np.maximum(-since, since - span[link])
        use = (outside <= _EXTRAPOLATE_S * valid) & np.isfinite(move[link])
        use &= shows[link + 1] - every <= _pulses(max_gap_s + _TIMING_S, period)
        link, since = link[use], since[use]
        place[use] = fix[link] + since / span[link] * courses.wrapped(np.diff(fix))[link]
        bend_m = _ACCELERATION_M_S2 / 2 * since * (span[link] - since)
        error_m[use], velocity[use] = np.hypot(link_m[link], bend_m), smooth[link]
    return place, error_m, velocity, wild


def _judged(
    shows: Ints, taken: Ints, fix: Places, slack_s: Floats, period: int
) -> tuple[Mask, Floats]:
    """Each fix near a change of course, by its neighbours alone, wherever the block begins."""
    course = _judge_fixes(taken / NANOSECONDS, fix, slack_s)[3]
    jumps = np.append(0, np.cumsum(np.diff(course, prepend=0) != 0))
    first = np.searchsorted(shows, shows - _pulses(_JUDGE_BACK_S, period))
    stop = np.searchsorted(shows, shows + _pulses(_JUDGE_AHEAD_S, period), side="right")
    wild, error_m = np.zeros(len(fix), bool), np.zeros(len(fix))
    for one in np.flatnonzero(jumps[stop] > jumps[first]):
        near = slice(first[one], stop[one])
        verdicts = _judge_fixes((taken[near] - taken[one]) / NANOSECONDS, fix[near], slack_s[near])
        wild[one], error_m[one] = (each[one - first[one]] for each in verdicts[:2])
    return wild, error_m
