"""Each pulse's position, and the track's length and turns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Ints, Mask, Times
from fishlidar.core.navigation_settings import NavigationSettings
from fishlidar.core.variables import UNKNOWN_COUNT, Quality
from fishlidar.core.waveforms import given_spacing
from fishlidar.processing._clock import NANOSECONDS, STAMP_PULSES, mended_times, steady_intervals
from fishlidar.processing._wild_fixes import (
    MAX_SPEED_M_S,
    VOTE_AHEAD_S,
    VOTE_BACK_S,
    length,
    wild_fixes,
)

# Of WGS 84.
_EQUATOR_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# Before the first fix and after the last, the track is carried on for about one fix interval.
_EXTRAPOLATE_S = 1.25
_COURSE_S = 1.5
# FLOE polls a 1 Hz receiver every 1.1 s, so every tenth step is doubled. A speed over 11 s is
# free of that beat. The window lies mostly behind, so that live results do not wait for it.
_SPEED_BACK_S = 9.5
# The fix after a pulse shows within the longest gap and this.
_LATE_S = 0.1
_MIN_COURSE_M = 15.0


@dataclass(frozen=True)
class Navigation:
    latitude: Floats
    longitude: Floats
    spacing: Floats
    missed_before: Ints
    # The flags that concern time and place.
    quality: Ints


# A record for each pulse, of what was noted about its time and place.
Housekeeping = NDArray[Any]


def housekeeping_of(waveforms: xr.Dataset) -> Housekeeping:
    missed = waveforms["missed_before"].values if "missed_before" in waveforms else UNKNOWN_COUNT
    columns = {
        "missed_before": np.full(waveforms.sizes["pulse"], missed, np.int32),
        "time": waveforms["time"].values.astype("M8[ns]"),
        "latitude": waveforms["latitude"].values.astype(float),
        "longitude": waveforms["longitude"].values.astype(float),
        "fix_time": waveforms["fix_time"].values.astype("M8[ns]"),
        "given_spacing": given_spacing(waveforms),
    }
    layout = [(name, column.dtype) for name, column in columns.items()]
    return np.asarray(np.rec.fromarrays(list(columns.values()), layout))


def reach(settings: NavigationSettings, period: int) -> tuple[int, int]:
    """How many pulses behind and ahead of a pulse its results can depend on."""
    back_s = _fix_reach_s(settings) + VOTE_BACK_S + _SPEED_BACK_S
    ahead_s = settings.max_fix_gap_s + _LATE_S + VOTE_AHEAD_S + _COURSE_S
    return _pulses(back_s, period) + STAMP_PULSES + 6, _pulses(ahead_s, period) + STAMP_PULSES


def navigate(pulses: Housekeeping, period: int, settings: NavigationSettings) -> Navigation:
    """`period` is the usual time between pulses, in nanoseconds."""
    time = mended_times(pulses["time"], period, pulses["missed_before"])
    steps, bad_time = steady_intervals(pulses["time"], time, period)
    fixes = _Fixes(pulses, time, np.cumsum(steps), period, settings)
    latitude, longitude, moving = _positions(fixes, period, settings)
    course_pulses = _pulses(_COURSE_S, period)
    path = _in_space(np.where(moving, latitude, np.nan), longitude)
    speed = _speed(path, steps, _pulses(_SPEED_BACK_S, period), course_pulses)
    speed = np.where(np.isnan(speed) | np.isnan(latitude), settings.ground_speed_m_s, speed)
    turning = _course_change(path, course_pulses) > settings.turn_rate_deg_s * _COURSE_S
    given = pulses["given_spacing"]
    spacing = np.where(np.isnan(given), speed * steps / NANOSECONDS, given)
    # Pulses whose spacing is given need no time.
    bad_time &= np.isnan(given) | ~np.isnat(time)
    quality = bad_time * Quality.BAD_TIME + turning * Quality.TURN
    quality += np.isnan(latitude) * Quality.NO_POSITION
    quality += fixes.dropped * Quality.BAD_FIX
    return Navigation(
        latitude, longitude, spacing, pulses["missed_before"].copy(), quality.astype(np.int32)
    )


def _pulses(seconds: float, period: int) -> int:
    return max(1, round(seconds * NANOSECONDS / period))


def _fix_reach_s(settings: NavigationSettings) -> float:
    return settings.max_fix_gap_s + _EXTRAPOLATE_S


def _wrap(degrees: Floats) -> Floats:
    return np.where(np.abs(degrees) > 180, (degrees + 180) % 360 - 180, degrees)


class _Fixes:
    """The fixes that pulses carry, each from the pulse at which it `shows` until the next."""

    def __init__(
        self,
        pulses: Housekeeping,
        time: Times,
        clock: Ints,
        period: int,
        settings: NavigationSettings,
    ) -> None:
        latitude, longitude = pulses["latitude"], _wrap(pulses["longitude"])
        valid = (np.abs(latitude) <= 90) & np.isfinite(longitude)
        valid &= (latitude != 0) | (longitude != 0)
        age = (time - pulses["fix_time"]) / np.timedelta64(1, "ns")
        # A fix is dated by its own stamp if the two clocks agree, else by when it first shows.
        stamped = np.abs(age) <= settings.max_fix_gap_s * NANOSECONDS
        differs = np.ones(len(clock), bool)
        differs[1:] = (latitude[1:] != latitude[:-1]) | (longitude[1:] != longitude[:-1])
        differs[1:] |= stamped[1:] & (pulses["fix_time"][1:] != pulses["fix_time"][:-1])
        is_fix = valid & differs
        is_fix[:1] &= stamped[:1]
        shows = np.flatnonzero(is_fix)
        taken = clock[shows] - np.where(stamped[shows], age[shows], 0).astype(np.int64)
        wild = wild_fixes(
            _in_space(latitude[shows], longitude[shows]), shows * period, taken, stamped[shows]
        )
        self.dropped = valid & np.append(False, wild)[np.cumsum(is_fix)]
        self.latitude, self.longitude, self.clock = latitude, longitude, clock
        self.valid, self.differs = valid & ~self.dropped, differs
        self.shows, self.taken = shows[~wild], taken[~wild]


def _positions(
    fixes: _Fixes, period: int, settings: NavigationSettings
) -> tuple[Floats, Floats, Mask]:
    """Latitude, longitude, and where they come from two fixes rather than one that is held."""
    latitude, longitude, clock = fixes.latitude, fixes.longitude, fixes.clock
    valid, shows, taken = fixes.valid, fixes.shows, fixes.taken
    max_gap, margin = settings.max_fix_gap_s * NANOSECONDS, _EXTRAPOLATE_S * NANOSECONDS
    every = np.arange(len(clock))
    found = np.full((2, len(clock)), np.nan)
    if len(shows) > 1:
        span = np.diff(taken)
        north, east = np.diff(latitude[shows]), _wrap(np.diff(longitude[shows]))
        metres = length(np.diff(_in_space(latitude[shows], longitude[shows])))
        joined = (span > 0) & (span <= max_gap) & (metres * NANOSECONDS <= MAX_SPEED_M_S * span)
        newest = np.searchsorted(shows, every, side="right") - 1
        back = _pulses(_fix_reach_s(settings), period)
        ahead = _pulses(settings.max_fix_gap_s + _LATE_S, period)
        # A stamped fix shows late, so the pair around a pulse may be one or two further on.
        for slack in (0, margin):
            for offset in (0, 1, 2, -1):
                pair = np.clip(newest + offset, 0, len(span) - 1)
                since = clock - taken[pair]
                use = np.isnan(found[0]) & joined[pair] & (pair == newest + offset)
                use &= (since >= -slack) & (since <= span[pair] + slack) & (valid | (slack == 0))
                use &= (every - shows[pair] <= back) & (shows[pair + 1] - every <= ahead)
                pair, share = pair[use], since[use] / span[pair[use]]
                found[0, use] = latitude[shows[pair]] + share * north[pair]
                found[1, use] = _wrap(longitude[shows[pair]] + share * east[pair])
    moving = ~np.isnan(found[0])
    # A lone fix, as in a recording of a few pulses, is held for as long as a track is carried on.
    first_seen = np.maximum.accumulate(np.where(valid & fixes.differs, every, 0))
    held = ~moving & valid & (clock - clock[first_seen] <= margin)
    found[:, held] = latitude[held], longitude[held]
    return found[0], found[1], moving


def _in_space(latitude: Floats, longitude: Floats) -> Floats:
    """Metres from the earth's centre, on (axis, point). Over a few km, a chord is the arc."""
    north, east = np.radians(latitude), np.radians(longitude)
    sine, cosine = np.sin(north), np.cos(north)
    radius = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    polar = (1 - _ECCENTRICITY_SQUARED) * sine
    return radius * np.stack([cosine * np.cos(east), cosine * np.sin(east), polar])


def _speed(path: Floats, steps: Ints, back: int, ahead: int) -> Floats:
    metres = np.concatenate([[np.nan], length(np.diff(path))])
    known = np.isfinite(metres) & (metres <= MAX_SPEED_M_S * steps / NANOSECONDS)
    every = np.arange(len(steps))

    def windowed(values: Ints) -> Ints:
        # Whole numbers sum exactly, wherever the block begins.
        total = np.concatenate([[0], np.cumsum(values)])
        return total[np.minimum(every + ahead + 1, len(steps))] - total[np.maximum(every - back, 0)]

    nanometres = windowed(np.where(known, metres * 1e9, 0).astype(np.int64))
    nanoseconds = windowed(np.where(known, steps, 0))
    return nanometres / np.where(nanoseconds > 0, nanoseconds, np.nan)


def _course_change(path: Floats, lag: int) -> Floats:
    """Degrees between the course into each pulse and the course out of it."""
    change = np.zeros(path.shape[1])
    if len(change) > 2 * lag:
        chord = path[:, lag:] - path[:, :-lag]
        metres = length(chord)
        course = chord / np.where(metres > _MIN_COURSE_M, metres, np.nan)
        turned = np.minimum(length(course[:, lag:] - course[:, :-lag]) / 2, 1)
        change[lag:-lag] = np.degrees(2 * np.arcsin(turned))
    return change
