"""The files that are kept beside a recording's raw files: its flight log and its GPS feed."""

import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import numpy as np

from fishlidar.acquisition._timeline import Timeline
from fishlidar.acquisition._track import FEED_HEADER
from fishlidar.acquisition._utc import UtcClock
from fishlidar.formats import LOG_HEADER, Event, LogLine, as_csv

_Writer = Callable[[], bytes]
_CLOSING_S = 5.0


class Journal:
    """Any thread may write, and none waits for the disk.

    The files are made when the first pulse is stored, as only then is its clock known.
    """

    def __init__(self, notify: Callable[[str], None]) -> None:
        # The attributes by which a raw file names them.
        self.names: dict[str, str] = {}
        self._notify = notify
        self._clocks: tuple[Timeline, UtcClock] | None = None
        self._waiting: queue.SimpleQueue[tuple[str, _Writer] | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None

    def open(self, folder: Path, timeline: Timeline, clock: UtcClock, with_feed: bool) -> None:
        self._clocks = timeline, clock
        now = f"{datetime.now(UTC):%Y%m%dT%H%M%S}Z"
        stems = (f"{now}-{number}" if number > 1 else now for number in count(1))
        stem = next(each for each in stems if not (folder / f"{each}-log.csv").exists())
        self.names = {"flight_log": f"{stem}-log.csv"}
        self.names |= {"gps_feed": f"{stem}-gps.nmea"} if with_feed else {}
        self._thread = threading.Thread(target=self._write, args=(folder,), daemon=True)
        self._thread.start()

    def log(self, event: Event, text: str, at_s: float) -> None:
        """`at_s` is the `time.perf_counter()` of the event."""

        def line() -> bytes:
            assert self._clocks is not None
            timeline, clock = self._clocks
            offset_ns = clock.offset_ns
            time = np.datetime64(timeline.stamp_at(at_s) + offset_ns, "ns")
            entry = LogLine(time, round(offset_ns / 1e9, 3), event, text)
            return as_csv([entry]).encode("utf-8", "replace")

        self._waiting.put(("flight_log", line))

    def feed(self, content: bytes) -> None:
        self._waiting.put(("gps_feed", lambda: content))

    def close(self) -> None:
        if self._thread is not None:
            self._waiting.put(None)
            self._thread.join(_CLOSING_S)

    def _write(self, folder: Path) -> None:
        unwritten = {"flight_log": f"{LOG_HEADER}\n".encode(), "gps_feed": FEED_HEADER}
        has_failed = False
        while item := self._waiting.get():
            kind, make = item
            unwritten[kind] += make()
            try:
                with (folder / self.names[kind]).open("ab") as file:
                    file.write(unwritten[kind])
                    if kind == "flight_log":
                        file.flush()
                        with suppress(OSError):
                            os.fsync(file.fileno())
                unwritten[kind] = b""
            except OSError as error:  # A spreadsheet may hold the file; the next entry tries again.
                if not has_failed:
                    self._notify(f"WARN Log: {self.names[kind]}: {error.strerror or error}")
                has_failed = True
