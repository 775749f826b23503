"""Each pulse's position, and the track's length and turns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pyproj import Geod

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.navigation_settings import NavigationSettings
from fishlidar.core.variables import UNKNOWN_COUNT, Quality
from fishlidar.core.waveforms import given_spacing
from fishlidar.processing._clock import NANOSECONDS, steady_intervals

_EARTH = Geod(ellps="WGS84")
# Before the first fix and after the last, the track is carried on for about one fix interval.
_EXTRAPOLATE_S = 1.25
_COURSE_S = 1.5
# FLOE polls a 1 Hz receiver every 1.1 s, so every tenth step is doubled. A speed over 11 s is
# free of that beat. The window lies mostly behind, so that live results do not wait for it.
_SPEED_BACK_S = 9.5
_MAX_SPEED_M_S = 400.0
_MIN_COURSE_M = 15.0


@dataclass(frozen=True)
class Track:
    latitude: Floats
    longitude: Floats
    spacing: Floats
    missed_before: Ints
    # The flags that concern time and place.
    quality: Ints


# A record for each pulse, of what was noted about its time and place.
Housekeeping = NDArray[Any]


def housekeeping_of(waveforms: xr.Dataset) -> Housekeeping:
    columns = {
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
    fixes = _pulses(_fix_reach_s(settings), period) + 1
    return fixes + _pulses(_SPEED_BACK_S, period) + 2, fixes + _pulses(_COURSE_S, period)


def navigate(pulses: Housekeeping, period: int, settings: NavigationSettings) -> Track:
    """`period` is the usual time between pulses, in nanoseconds."""
    steps, bad_time = steady_intervals(pulses["time"], period)
    latitude, longitude, moving = _positions(pulses, np.cumsum(steps), period, settings)
    course_pulses = _pulses(_COURSE_S, period)
    path = np.where(moving, latitude, np.nan), longitude
    speed = _speed(*path, steps, _pulses(_SPEED_BACK_S, period), course_pulses)
    speed = np.where(np.isnan(speed) | np.isnan(latitude), settings.ground_speed_m_s, speed)
    turning = _course_change(*path, course_pulses) > settings.turn_rate_deg_s * _COURSE_S
    given = pulses["given_spacing"]
    spacing = np.where(np.isnan(given), speed * steps / NANOSECONDS, given)
    quality = bad_time * Quality.BAD_TIME + turning * Quality.TURN
    quality += np.isnan(latitude) * Quality.NO_POSITION
    missed = np.full(len(steps), UNKNOWN_COUNT, np.int32)
    return Track(latitude, longitude, spacing, missed, quality.astype(np.int16))


def _pulses(seconds: float, period: int) -> int:
    return max(1, round(seconds * NANOSECONDS / period))


def _fix_reach_s(settings: NavigationSettings) -> float:
    return settings.max_fix_gap_s + _EXTRAPOLATE_S


def _wrap(degrees: Floats) -> Floats:
    return np.where(np.abs(degrees) > 180, (degrees + 180) % 360 - 180, degrees)


def _positions(
    pulses: Housekeeping, clock: Ints, period: int, settings: NavigationSettings
) -> tuple[Floats, Floats, Mask]:
    """Latitude, longitude, and where they come from two fixes rather than one that is held."""
    latitude, longitude = pulses["latitude"], _wrap(pulses["longitude"])
    valid = (np.abs(latitude) <= 90) & np.isfinite(longitude) & ((latitude != 0) | (longitude != 0))
    max_gap, margin = settings.max_fix_gap_s * NANOSECONDS, _EXTRAPOLATE_S * NANOSECONDS
    age = (pulses["time"] - pulses["fix_time"]) / np.timedelta64(1, "ns")
    # A fix is dated by its own stamp if the two clocks agree, else by when it first shows.
    stamped = np.abs(age) <= max_gap
    differs = np.ones(len(clock), bool)
    differs[1:] = (latitude[1:] != latitude[:-1]) | (longitude[1:] != longitude[:-1])
    differs[1:] |= stamped[1:] & (pulses["fix_time"][1:] != pulses["fix_time"][:-1])
    is_fix = valid & differs
    is_fix[:1] &= stamped[:1]
    shows = np.flatnonzero(is_fix)
    taken = clock[shows] - np.where(stamped[shows], age[shows], 0).astype(np.int64)

    every = np.arange(len(clock))
    found = np.full((2, len(clock)), np.nan)
    if len(shows) > 1:
        span = np.diff(taken)
        north, east = np.diff(latitude[shows]), _wrap(np.diff(longitude[shows]))
        metres = _distance(latitude[shows], longitude[shows], 1)[1]
        joined = (span > 0) & (span <= max_gap) & (metres * NANOSECONDS <= _MAX_SPEED_M_S * span)
        newest = np.cumsum(is_fix) - 1
        limit = _pulses(_fix_reach_s(settings), period)
        # A stamped fix shows late, so the pair around a pulse may be one or two further on.
        for slack in (0, margin):
            for offset in (0, 1, 2, -1):
                pair = np.clip(newest + offset, 0, len(span) - 1)
                since = clock - taken[pair]
                use = np.isnan(found[0]) & joined[pair] & (pair == newest + offset)
                use &= (since >= -slack) & (since <= span[pair] + slack) & (valid | (slack == 0))
                use &= (every - shows[pair] <= limit) & (shows[pair + 1] - every <= limit)
                pair, share = pair[use], since[use] / span[pair[use]]
                found[0, use] = latitude[shows[pair]] + share * north[pair]
                found[1, use] = _wrap(longitude[shows[pair]] + share * east[pair])
    moving = ~np.isnan(found[0])
    # A lone fix, as in a recording of a few pulses, is held for as long as a track is carried on.
    first_seen = np.maximum.accumulate(np.where(valid & differs, every, 0))
    held = ~moving & valid & (clock - clock[first_seen] <= margin)
    found[:, held] = latitude[held], longitude[held]
    return found[0], found[1], moving


def _distance(latitude: Floats, longitude: Floats, lag: int) -> tuple[Floats, Floats]:
    """Course and metres from each point to the one `lag` later."""
    course, _, metres = _EARTH.inv(
        longitude[:-lag], latitude[:-lag], longitude[lag:], latitude[lag:]
    )
    return np.asarray(course), np.asarray(metres)


def _speed(latitude: Floats, longitude: Floats, steps: Ints, back: int, ahead: int) -> Floats:
    metres = np.concatenate([[np.nan], _distance(latitude, longitude, 1)[1]])
    known = np.isfinite(metres) & (metres <= _MAX_SPEED_M_S * steps / NANOSECONDS)
    every = np.arange(len(steps))

    def windowed(values: Ints) -> Ints:
        # Whole numbers sum exactly, wherever the block begins.
        total = np.concatenate([[0], np.cumsum(values)])
        return total[np.minimum(every + ahead + 1, len(steps))] - total[np.maximum(every - back, 0)]

    nanometres = windowed(np.where(known, metres * 1e9, 0).astype(np.int64))
    nanoseconds = windowed(np.where(known, steps, 0))
    return nanometres / np.where(nanoseconds > 0, nanoseconds, np.nan)


def _course_change(latitude: Floats, longitude: Floats, lag: int) -> Floats:
    """Degrees between the course into each pulse and the course out of it."""
    change = np.zeros(len(latitude))
    if len(latitude) > 2 * lag:
        course, metres = _distance(latitude, longitude, lag)
        course = np.where(metres > _MIN_COURSE_M, course, np.nan)
        change[lag:-lag] = np.abs(_wrap(course[lag:] - course[:-lag]))
    return change
