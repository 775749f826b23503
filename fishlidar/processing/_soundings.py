"""Soundings: at each depth of a profile, the odds that the sea floor lies there.

At a floor the return has a peak or a knee, falls steeply until it is lost, and stays darker than
the water would have been. Fitted weights judge this from the profile's shape around that depth.
"""

from dataclasses import dataclass

import numpy as np

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.jit import kernel
from fishlidar.processing._channels import Channel, Channels
from fishlidar.processing._grid import CELL, group_means
from fishlidar.processing._network import Features

# Every instrument's profiles are sounded in gates of this height.
GATE_M = 0.5
# Columns from one sounding to the next, and in the mean that shows a faint floor.
STEP = 2
MEAN_COLUMNS = 8
# Gates above and below a depth at which the profile is looked at: of one sounding, and of a mean.
_NEAR = (-6, -3, -2, -1, 1, 2, 3, 5, 8)
_FAR = (-20, -12, -7, -4, -2, 2, 4, 6, 9, 13, 20)
_PAD = max(_FAR)
# The fall under a floor is measured over this many gates, within the last of `_NEAR`.
_FALL_GATES = 3
# A return is followed down to this share of its peak, since water may show amid the ringing.
_FAINTEST = 1e-4


@dataclass(frozen=True)
class Soundings:
    # On (sounding, gate), the e-folds by which the return stands above where it is lost.
    profiles: Floats
    has_data: Mask
    # The sounding and gate of each place that is worth judging, and what is measured there.
    places: tuple[Ints, Ints]
    features: Features
    pulse_length_m: float

    @classmethod
    def of(cls, channels: Channels, min_fall_per_m: float) -> "Soundings":
        searched, beam = channels.used[0], channels.beam
        # A median of three keeps the echo of a steep slope, and loses a fish or a spike.
        near = _in_gates(_medians_of_three(searched.columns), channels.gate_m)
        is_known, number = np.isfinite(near), np.arange(1, near.shape[1] + 1, dtype=np.int16)
        recorded = (is_known * number).max(axis=1)
        near = _heights(near, searched, STEP)
        far = [
            _heights(_in_gates(group_means(one.columns, MEAN_COLUMNS), channels.gate_m), one)
            for one in channels.used
        ]
        mean_of = np.arange(len(near)) // (MEAN_COLUMNS // STEP)
        least_fall = min_fall_per_m * _FALL_GATES * GATE_M
        peak = far[0].max(axis=1)
        ringing = np.maximum(peak + np.log(max(searched.profile.ringing, _FAINTEST)), 0)
        falls = _falls(near, ringing[mean_of], least_fall)
        falls |= _falls(far[0], ringing, least_fall)[mean_of]
        falls &= is_known & (number * GATE_M > beam.pulse_length_m)
        row, gate = np.divmod(np.flatnonzero(falls), len(number))
        mean_row = mean_of[row]
        own = _around(near, row, gate, _NEAR)
        mean = _around(far[0], mean_row, gate, _FAR)
        co = _around(far[-1], mean_row, gate, _FAR[1::2])
        inner, top = near[:, _PAD:-_PAD], far[0][:, _PAD:-_PAD][:, :_PAD]
        below = np.maximum.accumulate(far[0][:, ::-1], axis=1)[:, ::-1]
        features = {f"near {lag}": one for lag, one in own.items()}
        features |= {f"far {lag}": one for lag, one in mean.items()}
        features |= {f"co {lag}": one * (len(far) > 1) for lag, one in co.items()}
        features |= {
            "peak": peak[mean_row],
            "ringing": ringing[mean_row],
            "brightest below": below[mean_row, gate + _PAD + _NEAR[-1]],
            "unsteady": np.abs(inner[:, :_PAD] - top[mean_of]).mean(axis=1)[row],
            "depth": np.log(gate + 1),
            "record below": np.minimum(recorded[row] - gate, _PAD),
            "pulse": np.full(len(row), beam.pulse_length_m),
            "tail": np.full(len(row), min(1 / beam.steepest_alpha, _NEAR[-1])),
        }
        inner = np.ascontiguousarray(inner)
        return cls(inner, recorded > 0, (row, gate), features, beam.pulse_length_m)


def _in_gates(table: Floats, gate_m: float) -> Floats:
    """Means of finer gates, or the values of coarser ones interpolated."""
    if gate_m == GATE_M:
        return table
    merged = max(round(GATE_M / gate_m), 1)
    whole = table[:, : table.shape[1] // merged * merged].reshape(len(table), -1, merged)
    means, size = whole.mean(axis=2), merged * gate_m / GATE_M
    place = np.clip((np.arange(int(means.shape[1] * size)) + 0.5) / size - 0.5, 0, None)
    upper, share = np.minimum(place.astype(int), means.shape[1] - 2), (place % 1).astype("f4")
    above, below = means[:, upper], means[:, upper + 1]
    with np.errstate(invalid="ignore"):
        decaying = above ** (1 - share) * below**share
    return np.where((above > 0) & (below > 0), decaying, np.minimum(above, below))


def _heights(profiles: Floats, channel: Channel, columns: int = MEAN_COLUMNS) -> Floats:
    """The e-folds above the noise, with each end held for `_PAD` gates more."""
    lost = np.fmax(channel.dark_noise * np.sqrt(2 * STEP / columns), 2 * channel.resolution)
    lost = np.repeat(lost, CELL // columns)[: len(profiles)]
    faintest = _FAINTEST * np.fmax.reduce(profiles, axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = profiles / np.fmax(lost, faintest)[:, None].astype(np.float32)
        return _held(np.log(np.maximum(ratio, 1), dtype=np.float32, order="C"))


@kernel
def _held(heights: Floats) -> Floats:
    rows, gates = heights.shape
    padded = np.zeros((rows, gates + 2 * _PAD), np.float32)
    for row in range(rows):
        last, is_first = np.float32(0), True
        for gate in range(gates + _PAD):
            if gate < gates and np.isfinite(heights[row, gate]):
                last = heights[row, gate]
                if is_first:
                    padded[row, : _PAD + gate], is_first = last, False
            padded[row, _PAD + gate] = last
    return padded


@kernel
def _falls(padded: Floats, ringing: Floats, least: float) -> Mask:
    """The lit gates a little under which the return falls by `least`, or until it is lost."""
    found = np.zeros((len(padded), padded.shape[1] - 2 * _PAD), np.bool_)
    for row in range(len(padded)):
        heights, until = padded[row, _PAD:], found.shape[1] + _PAD
        for gate in range(found.shape[1] - 1, -1, -1):
            if heights[gate] > ringing[row] + 0.5:
                after = heights[gate + _FALL_GATES]
                until = gate if after <= ringing[row] or heights[gate] - after > least else until
                found[row, gate] = until - gate <= _NEAR[-1] - _FALL_GATES
    return found


def _around(padded: Floats, row: Ints, gate: Ints, lags: tuple[int, ...]) -> dict[int, Floats]:
    """The height at each place, and by how much it differs these many gates below."""
    flat, at = padded.ravel(), row * padded.shape[1] + gate + _PAD
    here = flat.take(at)
    return {0: here} | {lag: flat.take(at + lag) - here for lag in lags}


@kernel
def _medians_of_three(columns: Floats) -> Floats:
    """For every `STEP`-th column and its neighbours."""
    medians = np.empty(((len(columns) + STEP - 1) // STEP, columns.shape[1]), np.float32)
    for row in range(len(medians)):
        at = row * STEP
        before, after = columns[max(at - 1, 0)], columns[min(at + 1, len(columns) - 1)]
        for gate, here in enumerate(columns[at]):
            low, high = np.fmin(before[gate], here), np.fmax(before[gate], here)
            medians[row, gate] = np.fmax(low, np.fmin(high, after[gate]))
    return medians
