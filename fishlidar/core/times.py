"""Spans of time in words, by which a user can see that a file is in local time."""

import numpy as np

from fishlidar.core.arrays import Times


def span_of(time: Times) -> str:
    """Empty if no time is known."""
    if not len(known := time[~np.isnat(time)]):
        return ""
    first, last = np.datetime_as_string(np.array([known.min(), known.max()]), "s")
    return f"from {first} to {last} UTC".replace("T", " ", 2)


def when_flown(time: Times) -> str:
    return f"The pulses {f'run {span}' if (span := span_of(time)) else 'have no times'}."
