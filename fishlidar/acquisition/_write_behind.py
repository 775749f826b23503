"""Writing from a thread, so that a disk that pauses costs no pulses."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import xarray as xr

from fishlidar.formats import RawWriter

# Beyond this the recorder waits for the disk, and counts what it misses.
_MOST_WAITING_BYTES = 2**26


class WriteBehind:
    """The first error ends all writing, and is raised by the next call."""

    def __init__(self, writer: RawWriter) -> None:
        self._writer = writer
        self._thread = ThreadPoolExecutor(1)
        self._waiting: deque[tuple[Future[None], int]] = deque()
        self._has_failed = False

    def append(self, waveforms: xr.Dataset) -> None:
        size = waveforms.variables["codes"].nbytes
        self._waiting.append((self._thread.submit(self._write, waveforms), size))
        self.check()

    def check(self) -> None:
        while self._waiting and (
            self._waiting[0][0].done()
            or sum(size for _, size in self._waiting) > _MOST_WAITING_BYTES
        ):
            self._waiting.popleft()[0].result()

    def close(self) -> None:
        self._thread.shutdown()
        self.check()

    def _write(self, waveforms: xr.Dataset) -> None:
        if not self._has_failed:
            self._has_failed = True
            self._writer.append(waveforms)
            self._has_failed = False
