"""Pulses divided into runs: stretches with no gap in time and no change in the records' layout."""

from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from fishlidar.core.arrays import Floats, Times
from fishlidar.core.settings import Settings
from fishlidar.processing._clock import PERIOD_PULSES, pulse_period
from fishlidar.processing._grid import Grid

# A jump in time is a gap only if the clock does not come back within this many pulses.
_WRONG_STAMPS = 4
_FAR_OUT = np.timedelta64(60, "s")
_NO_TIME = np.datetime64("NaT", "ns")


class Pulses(Protocol):
    """Consecutive pulses in any form: a part of a file, gated records or an echogram."""

    @property
    def time(self) -> Times: ...

    @property
    def given_spacing(self) -> Floats:
        """Metres between pulses where the input states them, else NaN."""

    def __len__(self) -> int: ...

    def __getitem__(self, pulses: slice) -> Self: ...


P = TypeVar("P", bound=Pulses)


class Stretch(NamedTuple, Generic[P]):
    pulses: P
    grid: Grid
    begins_run: bool


class RunSplitter(Generic[P]):
    """Takes pulses a batch at a time. Its answers do not depend on where the batches end."""

    def __init__(self, settings: Settings, usual_rate_hz: float) -> None:
        self._settings, self._usual_rate_hz = settings, usual_rate_hz
        self._held: list[P] = []
        self._layout: object = None
        # Of the pulses already given out; no grid before a run's first.
        self._last_time: np.datetime64 = _NO_TIME
        self._grid: Grid | None = None

    def add(self, pulses: P, layout: object) -> Iterator[Stretch[P]]:
        """The pulses whose run is now known. A `layout` unlike the last one begins a run."""
        if layout != self._layout:
            yield from self.finish()
        self._layout = layout
        self._held.append(pulses)
        yield from self._release(final=False)

    def finish(self) -> Iterator[Stretch[P]]:
        """The pulses that were still held."""
        yield from self._release(final=True)
        self._last_time, self._grid = _NO_TIME, None

    def _release(self, final: bool) -> Iterator[Stretch[P]]:
        while sum(map(len, self._held)):
            time = np.concatenate([part.time for part in self._held])
            stop, is_gap, last_time = self._next_gap(time, final)
            begins = self._grid is None
            if self._grid is None:
                if stop < PERIOD_PULSES and not (is_gap or final):
                    return
                spacing = np.concatenate([part.given_spacing for part in self._held])
                period = pulse_period(time[:stop], self._usual_rate_hz)
                self._grid = Grid.of(period, self._settings, spacing[:stop][:PERIOD_PULSES])
            for part in self._take(stop):
                yield Stretch(part, self._grid, begins)
                begins = False
            self._last_time = last_time
            if not is_gap:
                return
            self._last_time, self._grid = _NO_TIME, None

    def _next_gap(self, time: Times, final: bool) -> tuple[int, bool, np.datetime64]:
        """How many pulses surely go on with the run, whether a gap follows, and their last time."""
        known = np.flatnonzero(~np.isnat(time))
        stamps = np.concatenate([[self._last_time], time[known]])
        longest = np.timedelta64(round(self._settings.navigation.max_pulse_gap_s * 1e9), "ns")
        back_at = -1
        for jump in np.flatnonzero(np.abs(np.diff(stamps)) > longest):
            if (pulse := int(known[jump])) <= back_at:
                continue
            later = time[pulse : pulse + _WRONG_STAMPS + 1]
            back = np.abs(later - stamps[jump]) <= longest
            # A clock cannot come back at a run's ends. There a few stamps far out are wrong too.
            is_end = (self._grid is None and pulse <= _WRONG_STAMPS) or (
                final and len(later) <= _WRONG_STAMPS
            )
            if is_end and not back.any() and abs(later[0] - stamps[jump]) > _FAR_OUT:
                continue
            if not back.any():
                return pulse, final or len(later) > _WRONG_STAMPS, stamps[jump]
            back_at = pulse + int(back.argmax())
        return len(time), False, stamps[-1]

    def _take(self, count: int) -> Iterator[P]:
        while count:
            part = self._held.pop(0)
            if len(part) > count:
                self._held.insert(0, part[count:])
                part = part[:count]
            count -= len(part)
            if len(part):
                yield part


def split_runs(
    batches: Iterable[tuple[P, object]], settings: Settings, usual_rate_hz: float
) -> list[tuple[list[P], Grid]]:
    """Every run of pulses that are all at hand, as batches with their layouts."""
    splitter: RunSplitter[P] = RunSplitter(settings, usual_rate_hz)
    stretches = [one for batch in batches for one in splitter.add(*batch)]
    runs: list[tuple[list[P], Grid]] = []
    for pulses, grid, begins_run in (*stretches, *splitter.finish()):
        if begins_run:
            runs.append(([], grid))
        runs[-1][0].append(pulses)
    return runs
