"""A GPS receiver on a serial port or a TCP port, or its log file, read by a thread."""

import re
import socket
import threading
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Protocol

import numpy as np
import serial
from numpy.typing import NDArray

from fishlidar.acquisition._nmea import Track
from fishlidar.core.errors import InputError

_POLL_S, _RETRY_S, _CONNECT_S = 0.02, 1.0, 2.0
_CATCH_UP_S = 0.2
# A TCP peer that has lost its power never says so.
_SILENCE_S = 10.0
_READ_BYTES = 2**14
_TCP = re.compile(r"(?:tcp|socket)://([^:/]+):(\d{1,5})|([\w.-]{2,}):(\d{1,5})", re.IGNORECASE)
_SERIAL = re.compile(r"COM\d+|/dev/.+", re.IGNORECASE)


class _Port(Protocol):
    def read(self, size: int, /) -> bytes:
        """Whatever has come, without waiting."""

    def close(self) -> None: ...


class _TcpPort:
    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.create_connection((host, port), _CONNECT_S)
        self._socket.setblocking(False)
        self._heard = time.perf_counter()

    def read(self, size: int, /) -> bytes:
        try:
            content = self._socket.recv(size)
        except BlockingIOError:
            if time.perf_counter() - self._heard > _SILENCE_S:
                raise TimeoutError("it has fallen silent") from None
            return b""
        if not content:
            raise ConnectionError("it closed the connection")
        self._heard = time.perf_counter()
        return content

    def close(self) -> None:
        self._socket.close()


class Gps:
    """Reopens its source whenever that fails; only a log file has to be there at the start."""

    def __init__(self, source: str, baud: int) -> None:
        self.failure: str | None = None
        self._track = Track()
        self._arrived = 0.0
        self._lock = threading.Lock()
        self._closed, self._hurry, self._drained = (threading.Event() for _ in range(3))
        self._open, self.is_live = _opener(source, baud)
        port = self._try_to_open()
        if not self.is_live:
            if port is None:
                raise InputError(f"{source}: {self.failure}")
            self._drain(port)
        self._thread = threading.Thread(target=self._run, args=(port,), daemon=True)
        self._thread.start()

    @property
    def bad_sentences(self) -> int:
        return self._track.bad_sentences

    def close(self) -> None:
        self._closed.set()
        self._hurry.set()
        self._thread.join(_CATCH_UP_S)

    def catch_up(self, near_ns: int) -> None:
        """Briefly wait for the thread to take in what has already been sent."""
        if self.failure is None:
            self._drained.clear()
            self._hurry.set()
            self._drained.wait(_CATCH_UP_S)
        with self._lock:
            self._track.suppose_date(near_ns)

    def newest(self) -> tuple[int, float] | None:
        """The time of the newest fix, and the `time.perf_counter()` at which it arrived."""
        with self._lock:
            fix = self._track.newest
            return None if fix is None else (fix.time_ns, self._arrived)

    def positions(
        self, time_ns: NDArray[np.int64], max_age_s: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.datetime64]]:
        with self._lock:
            return self._track.positions(time_ns, max_age_s)

    def _try_to_open(self) -> _Port | None:
        try:
            port = self._open()
        except (OSError, ValueError) as error:
            self.failure = str(getattr(error, "strerror", None) or error)
            return None
        self.failure = None
        return port

    def _run(self, port: _Port | None) -> None:
        while True:
            if port is not None:
                with closing(port):
                    self._listen(port)
            if self._closed.wait(_RETRY_S):
                return
            port = self._try_to_open()

    def _listen(self, port: _Port) -> None:
        try:
            while not self._closed.is_set():
                asked = self._hurry.wait(_POLL_S)
                if asked:
                    self._hurry.clear()
                self._drain(port)
                if asked:
                    self._drained.set()
        except OSError as error:
            self.failure = str(error.strerror or error)

    def _drain(self, port: _Port) -> None:
        while content := port.read(_READ_BYTES):
            with self._lock:
                before = self._track.newest
                self._track.feed(content)
                newest = self._track.newest
                if newest is None or before is None or newest.time_ns != before.time_ns:
                    self._arrived = time.perf_counter()


def _opener(source: str, baud: int) -> tuple[Callable[[], _Port], bool]:
    """How to open the source, and whether its sentences come as they are made."""
    if Path(source).is_file():
        return lambda: Path(source).open("rb"), False
    if (match := _TCP.fullmatch(source)) and int(match[2] or match[4]) < 2**16:
        return lambda: _TcpPort(match[1] or match[3], int(match[2] or match[4])), True
    if _SERIAL.fullmatch(source) or Path(source).is_char_device():
        return lambda: serial.Serial(source, baud, timeout=0), True
    raise InputError(
        f"GPS source '{source}' is not a log file, tcp://HOST:PORT, or a serial port such as COM3"
        " or /dev/ttyUSB0"
    )
