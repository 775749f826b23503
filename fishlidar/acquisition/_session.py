"""A digitizer kept recording: armed, watched, read out, and reconnected when its link fails."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from fishlidar.acquisition._request import Request
from fishlidar.acquisition._timeline import Stamps, Timeline, Window
from fishlidar.acquisition._transport import LinkError
from fishlidar.acquisition.drivers._connect import connect
from fishlidar.acquisition.drivers._driver import MIN_SEGMENTS, Batch, Driver
from fishlidar.core.errors import InstrumentError
from fishlidar.formats import GapCause

_POLL_S, _SLOW_POLL_S, _RETRY_S = 0.001, 0.05, 0.25
# A batch that is this late is read as it is, so that no pulse lingers in the instrument.
_OVERDUE_S = 0.25
_AHEAD_S = 0.25
_FAILURES_AT_START = 5


@dataclass(frozen=True)
class Taken:
    batch: Batch
    stamps: Stamps
    # Time to read the batch and rearm; NaN if the instrument also waited for it to fill.
    transfer_s: float


class Session:
    def __init__(
        self, resource: str, request: Request, rate_hz: float, notify: Callable[[str], None]
    ) -> None:
        """Connect and configure. A failure here is final; later ones are retried for ever."""
        self.resource, self.timeline = resource, Timeline(1 / rate_hz)
        self.link_failure: str | None = None
        self.reconnections = 0
        # Whether a driver that can may leave the waiting to its instrument.
        self.reads_ahead = request.settings.combine_queries
        self._request, self._notify = request, notify
        self._filling_hz, self._segments = 0.0, 0
        self._window: Window | None = None
        self._interruption = GapCause.NONE
        try:
            self.driver = _configured(connect(resource, request))
        except InstrumentError as error:
            raise InstrumentError(f"{resource}: {error}") from None

    def close(self) -> None:
        self.driver.close()

    def take(self, stop: threading.Event, wanted: int | None, until: float) -> Taken | None:
        """The next batch, or None if there was none. It ends early at `stop` or `until`."""
        try:
            if self.link_failure is not None:
                if stop.wait(_RETRY_S):
                    return None
                framing = type(self.driver.link.transport)
                self.driver = _configured(connect(self.resource, self._request, framing))
                self.link_failure = None
                self._notify("ok Link: reconnected")
            return self._take(stop, wanted, until)
        except InstrumentError as error:
            self._lose_link(error)
            return None

    def _lose_link(self, error: InstrumentError) -> None:
        self.driver.close()
        if self.link_failure is None:
            self.reconnections += 1
            if self.timeline.last_ns is None and self.reconnections >= _FAILURES_AT_START:
                raise InstrumentError(f"{self.resource}: no batch could be read: {error}") from None
            self._notify(f"ALARM Link: {error}; reconnecting")
        self.link_failure, self._window, self._interruption = str(error), None, GapCause.LINK

    def _take(self, stop: threading.Event, wanted: int | None, until: float) -> Taken | None:
        if self._window is None:
            self._segments = self._next_size(wanted)
            asked = time.perf_counter()
            self.driver.arm(self._segments)
            self._window = Window(asked, time.perf_counter(), asked)
        window, segments = self._window, self._segments
        window.interruption = self._interruption
        found = self._watch(window, stop, wanted, until)
        if found is None:
            self._window, self._interruption = None, self._interruption or GapCause.NO_TRIGGER
            return None
        batch, asked, transfer_s = found
        window.full = len(batch.codes) == segments
        self._window = Window(asked, time.perf_counter(), asked)
        self._interruption = GapCause.NONE
        return Taken(batch, self.timeline.place(batch.time_ns, batch.dated, window), transfer_s)

    def _watch(
        self, window: Window, stop: threading.Event, wanted: int | None, until: float
    ) -> tuple[Batch, float, float] | None:
        """The batch once it is full or must end, when it was asked for, and `transfer_s`."""
        timeline, segments = self.timeline, self._segments
        soonest = window.armed_after + (segments - 1) * timeline.period_s * (not timeline.racing)
        filling_s = max(self._request.settings.batch_s, segments * timeline.period_s)
        deadline = min(window.armed_by + filling_s + _OVERDUE_S, until)
        while True:
            asked = time.perf_counter()
            if self.driver.is_done():
                return self._read(window, segments, wanted)
            window.open_at, now = asked, time.perf_counter()
            if stop.is_set() or now >= deadline:
                count = self.driver.stop()
                if not 0 <= count <= segments:
                    raise LinkError(f"it holds {count} segments of a batch of {segments}")
                return self._read(window, count, wanted) if count else None
            if self.reads_ahead and not timeline.racing and now >= soonest - _AHEAD_S:
                rearm = self._next_size(None if wanted is None else wanted - segments)
                if batch := self.driver.read_when_full(deadline - now, rearm):
                    self._segments, window.over_by = rearm, time.perf_counter()
                    if len(batch.codes) < segments:
                        window.open_at = min(deadline, window.over_by)
                    return batch, window.open_at, math.nan
            time.sleep(min(max(soonest - now, _POLL_S), _SLOW_POLL_S))

    def _read(self, window: Window, count: int, wanted: int | None) -> tuple[Batch, float, float]:
        window.over_by = asked = time.perf_counter()
        # An instrument that fills a batch faster than its stamps say gets larger batches.
        self._filling_hz = (count - 1) / (asked - window.armed_after)
        self._segments = self._next_size(None if wanted is None else wanted - count)
        batch = self.driver.read(count, self._segments)
        return batch, asked, time.perf_counter() - asked

    def _next_size(self, wanted: int | None) -> int:
        rate_hz = max(1 / self.timeline.period_s, self._filling_hz)
        size = round(rate_hz * self._request.settings.batch_s)
        # Resizing takes an instrument time, so small changes are not worth it.
        if abs(size - self._segments) <= 0.1 * size:
            size = self._segments
        if wanted is not None:
            size = min(size, wanted)
        return max(min(size, self.driver.max_segments), MIN_SEGMENTS)


def _configured(driver: Driver) -> Driver:
    try:
        driver.configure()
    except BaseException:
        driver.close()
        raise
    return driver
