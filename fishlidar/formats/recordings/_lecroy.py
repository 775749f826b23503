"""LeCroy waveforms, as `WF? ALL` sends them and .trc files hold them."""

import math
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.errors import InputError
from fishlidar.core.profile import InstrumentProfile, load_profile
from fishlidar.core.waveforms import MAX_SAMPLES, make_waveforms

DESCRIPTOR_BYTES = 346
MAX_WAVEFORM_BYTES = 2**30
_MAX_TRIGGER_SPAN_S = 1e7
_START = re.compile(rb"(?:[ -~]{0,24}#\d{1,10})?(?=WAVEDESC)")


@dataclass(frozen=True)
class Descriptor:
    """Volts are `code * gain_v - offset_v`. Byte positions count from `WAVEDESC`."""

    instrument: str
    channel: int
    code_type: np.dtype
    byte_order: str
    segments: int
    samples: int
    gain_v: float
    offset_v: float
    interval_s: float
    delay_s: float
    first_trigger: np.datetime64
    triggers_begin: int
    trigger_bytes: int
    codes_begin: int
    total_bytes: int

    @property
    def clip_codes(self) -> tuple[int, int]:
        # Eight-bit data sent as words stop at 127 × 256.
        return (-128, 127) if self.code_type.itemsize == 1 else (-32768, 32512)


@dataclass(frozen=True)
class Trace:
    """One channel's `codes` (segment, sample), with each segment's time and own delay."""

    descriptor: Descriptor
    codes: NDArray[np.integer]
    time: NDArray[np.datetime64]
    delay_s: NDArray[np.float64]


def parse_descriptor(content: bytes | memoryview) -> Descriptor:
    """Parse content that starts with `WAVEDESC`. Raises ValueError."""
    if len(content) < DESCRIPTOR_BYTES or content[:8] != b"WAVEDESC":
        raise ValueError("the waveform descriptor is missing or cut short")
    order = "<" if content[34] else ">"

    def field(offset: int, layout: str) -> tuple[Any, ...]:
        return struct.unpack_from(order + layout, content, offset)

    words, _, own, text, _, triggers, interleaved, _, codes, second_array = field(32, "2h8I")
    (points,), (segments,) = field(116, "I"), field(144, "I")
    gain, offset = field(156, "2f")
    interval, delay = field(176, "fd")
    codes_begin = own + text + triggers + interleaved
    if (total := codes_begin + codes + second_array) > MAX_WAVEFORM_BYTES:
        raise ValueError(f"the descriptor claims {total} bytes; the limit is {MAX_WAVEFORM_BYTES}")
    if words not in (0, 1) or own < DESCRIPTOR_BYTES or codes != points << words:
        raise ValueError("the descriptor's lengths do not agree")
    # A sequence that was stopped early keeps room for the segments that it never took.
    room = triggers // 16 or 1
    if not 0 < segments <= room or points % room or not 0 < points // room <= MAX_SAMPLES:
        raise ValueError(
            f"the descriptor claims {points} samples in {segments} segments with {triggers // 16}"
            f" trigger times; a segment may hold from 1 to {MAX_SAMPLES}"
        )
    if not (math.isfinite(gain + offset + interval + delay) and gain and interval > 0):
        raise ValueError("the descriptor's scaling is impossible")
    return Descriptor(
        instrument=bytes(content[76:92]).split(b"\0")[0].decode("ascii", "replace"),
        channel=field(344, "h")[0] + 1,
        code_type=np.dtype(f"{order}i{words + 1}"),
        byte_order=order,
        segments=segments,
        samples=points // room,
        gain_v=gain,
        offset_v=offset,
        # The shortest decimal that gives this float32: 1 ns, not 0.99999997 ns.
        interval_s=float(str(np.float32(interval))),
        delay_s=delay,
        first_trigger=_date(*field(296, "d4Bh")),
        triggers_begin=own + text,
        trigger_bytes=triggers,
        codes_begin=codes_begin,
        total_bytes=total,
    )


def _date(second: float, minute: int, hour: int, day: int, month: int, year: int) -> np.datetime64:
    try:
        start = np.datetime64(datetime(year, month, day, hour, minute), "ns")
    except ValueError:
        return np.datetime64("NaT", "ns")
    if not (1970 <= year <= 2200 and 0 <= second < 61):
        return np.datetime64("NaT", "ns")
    return start + np.timedelta64(round(second * 1e9), "ns")


def decode_trace(content: bytes | memoryview) -> Trace:
    """Decode content that starts with `WAVEDESC`. Raises ValueError."""
    found = parse_descriptor(content)
    if len(content) < found.total_bytes:
        raise ValueError(f"cut short: {len(content)} of the {found.total_bytes} bytes announced")
    triggers = np.array([[0.0, found.delay_s]])
    if found.trigger_bytes >= 16:
        kind = f"{found.byte_order}f8"
        triggers = np.frombuffer(content, kind, 2 * found.segments, found.triggers_begin)
        triggers = triggers.reshape(-1, 2).astype(float)
    if not (np.abs(triggers) < _MAX_TRIGGER_SPAN_S).all():
        raise ValueError("the trigger times are impossible")
    count = found.segments * found.samples
    codes = np.frombuffer(content, found.code_type, count, found.codes_begin)
    return Trace(
        found,
        codes.astype(found.code_type.newbyteorder("="), copy=False).reshape(found.segments, -1),
        found.first_trigger + np.rint(triggers[:, 0] * 1e9).astype("m8[ns]"),
        triggers[:, 1],
    )


def is_trc(head: bytes) -> bool:
    """Whether a file's first 64 bytes are those of a LeCroy waveform."""
    return _START.match(head) is not None


def read_trc_descriptor(path: Path) -> Descriptor:
    """The channels of one acquisition share `first_trigger` and differ in `channel`."""
    try:
        return parse_descriptor(_content(path, 64 + DESCRIPTOR_BYTES))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def read_trc(paths: Sequence[Path], profile: InstrumentProfile | None = None) -> xr.Dataset:
    """Read one acquisition: a file for each channel, in the order of the profile's channels."""
    profile = profile or load_profile()
    if len(paths) > len(profile.channels):
        raise InputError(
            f"{paths[0]}: one of {len(paths)} channels, but profile '{profile.name}' has"
            f" {len(profile.channels)}"
        )
    traces = [_read_trace(path) for path in paths]
    first = traces[0]
    for path, trace in zip(paths, traces, strict=True):
        if not same_acquisition(first, trace):
            raise InputError(f"{path}: its triggers or samples are not those of {paths[0]}")
    waveforms = make_waveforms(
        np.stack([trace.codes for trace in traces], axis=1),
        first.time,
        profile,
        sample_interval_s=first.descriptor.interval_s,
        code_step_v=[trace.descriptor.gain_v for trace in traces],
        code_zero_v=[-trace.descriptor.offset_v for trace in traces],
        clip_low=first.descriptor.clip_codes[0],
        clip_high=first.descriptor.clip_codes[1],
        record_delay_s=first.delay_s,
        source=str(paths[0]),
    )
    return waveforms.assign_attrs(instrument=first.descriptor.instrument)


def same_acquisition(one: Trace, other: Trace) -> bool:
    return (
        (one.codes.shape, one.codes.dtype) == (other.codes.shape, other.codes.dtype)
        and one.descriptor.interval_s == other.descriptor.interval_s
        and np.array_equal(one.time, other.time, equal_nan=True)
    )


def _read_trace(path: Path) -> Trace:
    total = read_trc_descriptor(path).total_bytes
    try:
        return decode_trace(_content(path, 64 + total))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _content(path: Path, limit: int) -> memoryview:
    try:
        with path.open("rb") as file:
            content = file.read(min(limit, path.stat().st_size))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if (start := _START.match(content)) is None:
        raise InputError(f"{path}: not a LeCroy waveform file")
    return memoryview(content)[start.end() :]
