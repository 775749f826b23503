"""Outlines as rows of numbers, and sums over them that leave out what is unknown."""

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.jit import kernel

# The fields of an outline. The padded one holds the echo that the footprint and pulse spread out.
FIRST, END, TOP, STOP, PAD_FIRST, PAD_END, PAD_TOP, PAD_STOP = range(8)


@kernel
def mean_of_known(one: float, other: float) -> float:
    return other if np.isnan(one) else one if np.isnan(other) else (one + other) / 2


@kernel
def mean_profile(columns: Floats, first: int, end: int) -> Floats:
    """Mean by gate of the usable columns in a range; NaN if there are none."""
    profile, count = np.zeros(columns.shape[1], np.float32), np.float32(0)
    for column in range(max(first, 0), min(end, len(columns))):
        if not np.isnan(columns[column, 0]):
            count += np.float32(1)
            for gate in range(len(profile)):
                profile[gate] += columns[column, gate]
    for gate in range(len(profile)):
        profile[gate] /= count
    return profile


@kernel
def sum_known(values: Floats, first: int, stop: int) -> float:
    total = 0.0
    for index in range(max(first, 0), min(stop, len(values))):
        total += 0.0 if np.isnan(values[index]) else values[index]
    return total
