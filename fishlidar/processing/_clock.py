"""Pulse times as recorded, and a steady clock made from them."""

import numpy as np

from fishlidar.core.arrays import Ints, Mask, Times

NANOSECONDS = 1_000_000_000
# The pulse period of a run is taken from this many of its first pulses.
PERIOD_PULSES = 33


def intervals(time: Times) -> tuple[Ints, Mask]:
    """Nanoseconds since the pulse before, and where that is known."""
    known = np.zeros(len(time), bool)
    known[1:] = ~np.isnat(time[1:]) & ~np.isnat(time[:-1])
    return np.where(known, np.diff(time.view(np.int64), prepend=0), 0), known


def pulse_period(time: Times, usual_rate_hz: float) -> int:
    """Nanoseconds between pulses, from the first of `time`."""
    steps, known = intervals(time[:PERIOD_PULSES])
    typical = np.median(steps[known]) if known.any() else 0
    return int(typical) if typical > 0 else round(NANOSECONDS / usual_rate_hz)


def steady_intervals(time: Times, period: int) -> tuple[Ints, Mask]:
    """Intervals with the usual period in place of doubtful ones, and where a stamp is at fault."""
    steps, known = intervals(time)
    bad = np.isnat(time) | (known & (steps <= 0))
    # The step after a repeated or early stamp makes up for it, so it is as doubtful.
    doubtful = ~known | bad | np.roll(bad, 1)
    return np.where(doubtful, period, steps), bad
