"""Pulse times as recorded, and a steady clock made from them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fishlidar.core.arrays import Ints, Mask, Times

NANOSECONDS = 1_000_000_000
# The pulse period of a run is taken from this many of its first pulses.
PERIOD_PULSES = 33
# A stamp is judged against this many on either side.
STAMP_PULSES = 4
_WRONG_PERIODS = 1.5


def intervals(time: Times) -> tuple[Ints, Mask]:
    """Nanoseconds since the pulse before, and where that is known."""
    known = np.zeros(len(time), bool)
    known[1:] = ~np.isnat(time[1:]) & ~np.isnat(time[:-1])
    return np.where(known, np.diff(time.view(np.int64), prepend=0), 0), known


def pulse_period(time: Times, usual_rate_hz: float) -> int:
    """Nanoseconds between pulses, from the first of `time`."""
    steps, known = intervals(time[:PERIOD_PULSES])
    typical = np.median(steps[known]) if known.any() else 0
    if np.count_nonzero(steps[known] == 0) > known.sum() / 4:
        # A coarse clock gives several pulses one stamp.
        ticks = np.flatnonzero(known & (steps > 0))
        typical = np.median(steps[ticks[1:]] / np.diff(ticks)) if len(ticks) > 1 else 0
    return int(typical) if typical > 0 else round(NANOSECONDS / usual_rate_hz)


def mended_times(time: Times, period: int, missed_before: Ints) -> Times:
    """The times, with one that its neighbours outvote replaced by what they say of it."""
    fired = np.cumsum(1 + np.maximum(missed_before, 0).astype(np.int64))
    lateness, known = (
        np.where(np.isnat(time), 0, time.view(np.int64) - fired * period),
        ~np.isnat(time),
    )
    width = 2 * STAMP_PULSES + 1
    around = sliding_window_view(np.pad(lateness, STAMP_PULSES), width) - lateness[:, None]
    votes = sliding_window_view(np.pad(known, STAMP_PULSES), width)
    ordered = np.sort(np.where(votes, around, np.iinfo(np.int64).max))
    count, every = votes.sum(axis=1), np.arange(len(time))
    low, high = ordered[every, (count - 1) // 2], ordered[every, count // 2]
    error = np.where(known & (count > 2), np.clip(0, low, high), 0)
    return time + np.where(np.abs(error) > _WRONG_PERIODS * period, error, 0).astype("m8[ns]")


def steady_intervals(time: Times, mended: Times, period: int) -> tuple[Ints, Mask]:
    """Intervals with the usual period in place of doubtful ones, and where a stamp is at fault."""
    steps, known = intervals(mended)
    stalled = np.isnat(time) | (known & (steps <= 0))
    # The step after a repeated or early stamp makes up for it, so it is as doubtful.
    doubtful = ~known | stalled | np.roll(stalled, 1)
    return np.where(doubtful, period, steps), stalled | (time != mended)
