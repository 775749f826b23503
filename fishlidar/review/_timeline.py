"""Between a flight's pulses and the times by which a review names them."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Ints, Times
from fishlidar.core.variables import Quality
from fishlidar.formats import Stretch, Stretches

# Times are rounded when they are stored.
_TOLERANCE_US = 20


class Timeline:
    def __init__(self, flight: xr.Dataset) -> None:
        self.stretch = Stretches(flight)
        time, quality = flight["time"].values, flight["quality"].values.astype(int)
        self.pulses, self._after_gap = len(time), quality & Quality.AFTER_GAP != 0
        self._timed = ~np.isnat(time)
        self._microseconds = microseconds(time)
        good = self._timed & (quality & Quality.BAD_TIME == 0)
        self.is_dated = good if good.any() else self._timed
        self._good = np.flatnonzero(self.is_dated)
        self._by_time = self._good[np.argsort(self._microseconds[self._good], kind="stable")]
        self._sorted = self._microseconds[self._by_time]
        file, self._file_pulse = flight["source_file"].values, flight["source_pulse"].values
        names = flight["file_name"].values
        self._of_file: dict[str, list[Ints]] = {}
        for run in np.split(np.arange(self.pulses), np.flatnonzero(np.diff(file)) + 1):
            for name in names[file[run[:1]]]:
                self._of_file.setdefault(str(name), []).append(run)

    def locate(self, stretch: Stretch) -> tuple[int, int] | None:
        """The first and last pulse, or None if this flight does not hold them."""
        if (first := self._first(stretch)) is not None:
            return first, min(first + stretch.pulses, self.pulses) - 1
        if (span := _span(stretch)) is None:
            return None
        low, high = np.searchsorted(self._sorted, np.add(span, [-_TOLERANCE_US, _TOLERANCE_US]))
        pulses = self._by_time[low:high]
        # A clock that stepped back gives the same times in two places: better none than a guess.
        if not pulses.size or np.ptp(pulses) >= 2 * pulses.size:
            return None
        return int(pulses.min()), int(pulses.max())

    def spread(self, stretch: Stretch, *lines: Sequence[float | None]) -> list[NDArray[Any]] | None:
        """The stretch's pulses that this flight holds, and each line's value at them."""
        if (found := self.locate(stretch)) is None:
            return None
        pulses, span = np.arange(found[0], found[1] + 1), _span(stretch)
        share = (pulses - pulses[0]) / max(stretch.pulses - 1, 1)
        if span and len(pulses) != stretch.pulses and self._first(stretch) is None:
            share = (self.clock[pulses] - span[0]) / max(span[1] - span[0], 1)
        # Rounded, so that a pulse at a point takes nothing from an empty point beside it.
        return [pulses] + [
            np.interp(
                np.round(share * (len(line) - 1), 6), np.arange(len(line)), np.array(line, float)
            )
            for line in lines
        ]

    @cached_property
    def clock(self) -> Floats:
        """Each pulse's time in microseconds; where it is bad, that of its place among the good."""
        if not len(self._good):
            return np.full(self.pulses, np.nan)
        return np.interp(
            np.arange(self.pulses), self._good, self._microseconds[self._good], np.nan, np.nan
        )

    def pieces(self, pulses: Ints, longest: int | None = None) -> Iterator[slice]:
        """The parts of `pulses` that follow on with no gap in the recording."""
        begins = np.diff(pulses, prepend=-2) != 1
        for start, stop in pairwise([*np.flatnonzero(begins | self._after_gap[pulses]), None]):
            stop = len(pulses) if stop is None else stop
            step = longest or len(pulses)
            yield from (slice(at, min(at + step, stop)) for at in range(start or 0, stop, step))

    def _first(self, stretch: Stretch) -> int | None:
        """The pulse that the stretch names by its file, if the times bear that out."""
        runs, span = self._of_file.get(stretch.file or "", []), _span(stretch)
        named = [int(n) for run in runs for n in run[self._file_pulse[run] == stretch.file_pulse]]
        if span is None:
            untimed = [first for first in named if not self._timed[first]]
            return untimed[0] if len(untimed) == 1 else None
        for first in named:
            own = _span(self.stretch(first, min(first + stretch.pulses, self.pulses) - 1))
            if own and span[0] - _TOLERANCE_US <= own[0] and own[1] <= span[1] + _TOLERANCE_US:
                return first
        return None


def microseconds(time: Times) -> Ints:
    return time.astype("M8[us]").astype(np.int64)


def _span(stretch: Stretch) -> tuple[int, int] | None:
    if stretch.start_time is None or stretch.end_time is None:
        return None
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    start, end = (
        (one - epoch) // datetime.resolution for one in (stretch.start_time, stretch.end_time)
    )
    return start, end
