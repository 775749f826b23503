"""The part of a digitizer that no dialect changes: it arms, takes triggers, and stops."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fishlidar.hil_sim.instruments._faults import Fault
from fishlidar.hil_sim.instruments._options import ServerOptions
from fishlidar.hil_sim.instruments._sources import FrontEnd, Indices, Levels, Source

_SLICE_SAMPLES = 128_000
# The laser's first pulse comes this long after the first arming.
_FIRST_PULSE_S = 0.02
# A real instrument would wait for ever, or until a device clear.
_LONGEST_WAIT_S = 60.0
_LATE_TAG_NS = 500_000_000


@dataclass
class Acquisition:
    """`indices` are the pulses that the batch takes if nobody stops it."""

    front_end: FrontEnd
    segments: int
    indices: Indices
    stopped_at: int | None = None
    was_read: bool = False
    is_repeat: bool = False
    has_late_tag: bool = False
    made: list[Levels] = field(default_factory=list)

    @property
    def made_count(self) -> int:
        return sum(map(len, self.made))


class Digitizer:
    """`now` is the instrument's own idea of `time.perf_counter()`, which the server advances.

    Computing pulses does not advance it, since that would take a real instrument no time.
    """

    def __init__(self, source: Source, options: ServerOptions) -> None:
        self.source, self.options = source, options
        self.now = 0.0
        self.started_at: float | None = None
        self.acquisition: Acquisition | None = None
        self.batches_read = 0
        self.on_read: Callable[[float], None] = lambda seconds: None
        self._pulses = min(source.pulses, options.pulses or source.pulses)
        self._next_unpaced = 0
        self._blind = (-math.inf, -math.inf)

    def lose_trigger(self, after_s: float, for_s: float) -> None:
        """The laser fires on, but its triggers do not arrive. Call it before arming."""
        self._blind = (self.now + after_s, self.now + after_s + for_s)

    def arm(
        self, front_end: FrontEnd, segments: int, *, triggered: bool, hold_off_s: float
    ) -> None:
        old = self.acquisition
        if old and old.was_read and not old.is_repeat and self._strikes(Fault.REPEAT_BATCH):
            old.is_repeat = True
            return
        every = max(self.source.first_after(hold_off_s), 1)
        if self.started_at is None:
            self.started_at = self.now + _FIRST_PULSE_S
        if self.options.unpaced:
            indices = self._next_unpaced + every * np.arange(segments)
        else:
            first, blind_first, blind_stop = (
                self.source.first_after(max(moment, self.now) - self.started_at)
                for moment in (self.now, *self._blind)
            )
            indices = first + every * np.arange(segments)
            indices[indices >= blind_first] += blind_stop - blind_first
        last = self._pulses if triggered else 0
        self.acquisition = Acquisition(
            self.source.adopt(front_end), segments, indices[indices < last]
        )
        self.acquisition.has_late_tag = self._strikes(Fault.LATE_TAG)

    def _strikes(self, fault: Fault) -> bool:
        read, options = self.batches_read, self.options
        return fault in options.faults and read > 0 and read % options.fault_every == 0

    def fired(self, now: float) -> int:
        if self.started_at is None or self.options.unpaced:
            return self._next_unpaced
        return min(self.source.first_after(now - self.started_at), self._pulses)

    def stop(self) -> None:
        if self.acquisition is not None:
            self.acquisition.stopped_at = self.taken

    def wait(self, at_most_s: float = _LONGEST_WAIT_S) -> None:
        """Let the clock run until the batch is full."""
        if self.acquisition is None or self.started_at is None or not self.is_running:
            return
        batch, full_at = self.acquisition, math.inf
        while self.options.unpaced and self.work_ahead():
            pass
        if len(batch.indices) == batch.segments:
            last_at = self.started_at + self.source.seconds(batch.indices[-1:]).item()
            full_at = self._blind[1] if self.options.unpaced else last_at
        self.now = max(self.now, min(full_at, self.now + at_most_s))

    @property
    def taken(self) -> int:
        if (batch := self.acquisition) is None or self.started_at is None:
            return 0
        if batch.stopped_at is not None:
            return batch.stopped_at
        if self.options.unpaced:
            return 0 if self.now < self._blind[1] else batch.made_count
        fired_at = self.started_at + self.source.seconds(batch.indices)
        return int(np.searchsorted(fired_at, self.now, side="right"))

    @property
    def is_running(self) -> bool:
        batch = self.acquisition
        return batch is not None and batch.stopped_at is None and self.taken < batch.segments

    def work_ahead(self) -> bool:
        """Compute a few of the batch's pulses; False if none is left."""
        batch = self.acquisition
        if batch is None:
            return False
        size = max(_SLICE_SAMPLES // batch.front_end.samples, 1)
        todo = batch.indices[: batch.stopped_at][batch.made_count :][:size]
        if not len(todo):
            return False
        count = np.count_nonzero(todo - todo[0] == np.arange(len(todo)))
        levels = self.source.levels(int(todo[0]), int(count), batch.front_end)
        batch.made.append(_spoiled(levels, self.options.faults))
        return True

    def read(self, channel: int) -> Levels:
        """The segments taken, on (segment, sample), of a channel counted from 0."""
        batch, taken = self.acquisition, self.taken
        assert batch is not None
        while batch.made_count < taken:
            self.work_ahead()
        if not batch.was_read:
            batch.was_read, batch.stopped_at = True, taken
            self.batches_read += 1
            self._next_unpaced = int(batch.indices[taken - 1]) + 1
            self.now += self.options.readout_s
            self.on_read(self.source.seconds(batch.indices[taken - 1 : taken]).item())
        if len(batch.made) > 1:
            batch.made = [np.concatenate(batch.made)]
        levels = batch.made[0][:taken]
        if channel < levels.shape[1]:
            return levels[:, channel]
        return np.full_like(levels[:, 0], np.iinfo(levels.dtype).max // 2 + 1)

    def time_ns(self) -> Indices:
        assert self.acquisition is not None
        time_ns = self.source.time_ns(self.acquisition.indices[: self.taken])
        time_ns[-1:] += _LATE_TAG_NS * self.acquisition.has_late_tag
        return time_ns


def _spoiled(levels: Levels, faults: frozenset[Fault]) -> Levels:
    top = np.iinfo(levels.dtype).max
    if Fault.OVERLOAD in faults:
        levels = np.clip((levels - top * 0.75) * 4 + top * 0.75, 0, top).astype(levels.dtype)
    if Fault.SURFACE_OUTSIDE in faults:
        # Only air is left: the record's first tenth, over and over.
        tenth = max(levels.shape[2] // 10, 2)
        levels = np.pad(levels[..., :tenth], [(0, 0), (0, 0), (0, levels.shape[2] - tenth)], "wrap")
    if Fault.LINEFEEDS in faults:
        # These two levels are 0x0A as unsigned and as signed bytes.
        levels[..., [0, 1, -2, -1]] = np.array([0x0A, 0x8A, 0x0A, 0x8A]) * (top // 255)
    return levels


def encode(levels: Levels, width: int, *, signed: bool, big_endian: bool) -> bytes:
    """Levels as `width` bytes each. Eight bits sent as words are multiples of 256."""
    if width > levels.itemsize:
        levels = levels.astype(np.uint16) * np.uint16(256)
    elif width < levels.itemsize:
        levels = (levels >> 8).astype("u1")
    if signed:
        levels = levels ^ levels.dtype.type(1 << (8 * width - 1))
    return levels.astype(f"{'>' if big_endian else '<'}u{width}", copy=False).tobytes()
