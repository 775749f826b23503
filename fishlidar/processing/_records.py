"""Records of digitizer codes or of linear signal, in the one form that gating takes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from fishlidar.calibration import anode_current
from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.errors import InputError
from fishlidar.core.jit import kernel
from fishlidar.processing._receiver import Receiver

# Pulses taken at a time: few enough that reordering an image's columns stays in the cache.
_BATCH = 64
_FINGERPRINT_SAMPLES = 64


class Records(NamedTuple):
    """A batch of pulses. Every array but `faintest` has the pulse as its first axis."""

    # The sum of the anode current over the first i samples, on (pulse, channel, i).
    sums: Floats
    # The same for the number of missing samples; empty if there are none.
    missing: Ints
    # The first and last clipped samples and their number, on (pulse, channel, 3).
    clipped: Ints
    # Whether the searched channel never changes.
    constant: Mask
    # A checksum by which a repeated record is known; 0 for one too clean to tell by.
    fingerprint: Ints
    # The least current that each channel can record.
    faintest: Floats


def record_batches(waveforms: xr.Dataset, receiver: Receiver) -> Iterator[tuple[slice, Records]]:
    values = waveforms["codes"].transpose("pulse", "channel", "sample").values
    tables = None if receiver.linear else _lookup_tables(waveforms, receiver)
    for start in range(0, len(values), _BATCH):
        part = slice(start, start + _BATCH)
        if tables is None:
            yield part, _of_signal(values[part], waveforms["clip_high"].values, receiver.searched)
        else:
            yield part, _of_codes(values[part], tables, receiver.searched)


def _of_signal(values: Floats, full_scale: Floats, searched: int) -> Records:
    signal = values.astype(float)
    samples = signal.shape[2]
    is_clipped = signal >= full_scale[:, None]
    clipped = [is_clipped.argmax(2), samples - 1 - is_clipped[..., ::-1].argmax(2)]
    absent = ~np.isfinite(signal)
    missing = np.zeros((0, 0, 0), np.int32)
    if absent.any():
        # A missing sample holds the one before, so that the surface can still be timed.
        held = np.maximum.accumulate(np.where(absent, 0, np.arange(samples)), axis=2)
        held = np.maximum(held, (~absent).argmax(2)[..., None])
        signal = np.take_along_axis(np.where(absent, 0, signal), held, axis=2)
        missing = _running_sum(absent).astype(np.int32)
    record = signal[:, searched]
    noisy = np.diff(record[:, :_FINGERPRINT_SAMPLES]).any(axis=1)
    checksum = (record * np.sqrt(np.arange(1, samples + 1))).sum(axis=1).view(np.int64)
    return Records(
        _running_sum(signal),
        missing,
        np.stack([*clipped, is_clipped.sum(2)], axis=2).astype(np.int64),
        np.ptp(record, axis=1) == 0,
        np.where(noisy, checksum, 0),
        np.full(len(full_scale), -np.inf),
    )


def _running_sum(values: Floats | Mask) -> Floats:
    sums = np.zeros((*values.shape[:2], values.shape[2] + 1))
    np.cumsum(values, axis=2, out=sums[..., 1:])
    return sums


def _of_codes(codes: Ints, tables: Floats, searched: int) -> Records:
    codes = codes.astype(codes.dtype.newbyteorder("="), copy=False).view(f"u{codes.itemsize}")
    if codes.strides[0] == codes.itemsize:
        # An image's columns. Copying the strip first keeps the transposition within the cache.
        strip = codes.transpose(1, 2, 0).copy()
        codes = _transposed(strip.reshape(-1, strip.shape[2])).reshape(codes.shape)
    codes = np.require(codes, requirements=["C", "W"])
    sums, clipped, constant, fingerprint = _accumulate(codes, tables, tables.max(axis=1), searched)
    none = np.zeros((0, 0, 0), np.int32)
    return Records(sums, none, clipped, constant, fingerprint, tables.min(axis=1))


def _lookup_tables(waveforms: xr.Dataset, receiver: Receiver) -> Floats:
    """The anode current on (channel, code). Every code that too much light clips gives the most."""
    dtype = waveforms["codes"].dtype.newbyteorder("=")
    if dtype.kind not in "iu" or dtype.itemsize > 2:
        raise InputError(
            f"codes must be 8- or 16-bit integers, but are {dtype}; for other numbers use"
            " waveforms_from_array"
        )
    every = np.arange(256**dtype.itemsize, dtype=f"u{dtype.itemsize}").view(dtype).astype(float)
    current = []
    for index, name in enumerate(receiver.channels):
        step, zero, low, high = (
            waveforms[key].values[index]
            for key in ("code_step", "code_zero", "clip_low", "clip_high")
        )
        channel = receiver.profile.channel(name)
        with np.errstate(over="ignore"):
            table = anode_current(
                receiver.profile, channel, np.clip(every, low, high) * step + zero
            )
        # Keeps a profile that does not suit the recording from overflowing float32.
        current.append(np.clip(table, -1e6, 1e6))
    return np.array(current)


@kernel
def _transposed(table: Ints) -> Ints:
    rows, columns = table.shape
    result = np.empty((columns, rows), table.dtype)
    for tile in range(0, rows, 64):
        for column in range(columns):
            source, target = table[tile : tile + 64, column], result[column, tile : tile + 64]
            for row in range(len(target)):
                target[row] = source[row]
    return result


@kernel
def _accumulate(
    codes: Ints, tables: Floats, brightest: Floats, searched: int
) -> tuple[Floats, Ints, Mask, Ints]:
    pulses, channels, samples = codes.shape
    sums = np.empty((pulses, channels, samples + 1))
    clipped = np.zeros((pulses, channels, 3), np.int64)
    constant, fingerprint = np.zeros(pulses, np.bool_), np.zeros(pulses, np.int64)
    for pulse in range(pulses):
        for channel in range(channels):
            record, table, running = codes[pulse, channel], tables[channel], sums[pulse, channel]
            total = running[0] = 0.0
            most = brightest[channel]
            for sample in range(samples):
                value = table[record[sample]]
                total += value
                running[sample + 1] = total
                if value >= most:
                    if not clipped[pulse, channel, 2]:
                        clipped[pulse, channel, 0] = sample
                    clipped[pulse, channel, 1] = sample
                    clipped[pulse, channel, 2] += 1
        record, checksum, same = codes[pulse, searched], 0, 1
        for sample in range(samples):
            checksum += np.int64(record[sample]) * (sample * sample * 40503 + 1)  # type: ignore[assignment]
        while same < samples and record[same] == record[0]:
            same += 1
        constant[pulse] = same == samples
        fingerprint[pulse] = checksum if same < min(samples, _FINGERPRINT_SAMPLES) else 0
    return sums, clipped, constant, fingerprint
