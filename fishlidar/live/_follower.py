"""The process that follows a recording's raw files, detects, and serves the live page."""

import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fishlidar.acquisition import Findings, parse_command
from fishlidar.core.errors import FishlidarError
from fishlidar.core.settings import Settings
from fishlidar.core.variables import Kind
from fishlidar.formats import count_raw_pulses, read_raw
from fishlidar.live._detection import Job, PageCommand, send
from fishlidar.pipeline import Stream

if TYPE_CHECKING:
    from fishlidar.display import LiveView

_POLL_S = 0.05
_FEED_SAMPLES = 8_000_000
_FEWEST_PULSES = 30
_REHEARSAL_PULSES = 120
_NICENESS = 10


class _Forward(logging.Handler):
    def __init__(self, to: Callable[[str], None]) -> None:
        super().__init__()
        self._to = to

    def emit(self, record: logging.LogRecord) -> None:
        self._to(record.getMessage())


class Follower:
    def __init__(self, orders: IO[bytes], replies: IO[bytes]) -> None:
        first: tuple[Job, Settings] = pickle.load(orders)
        self._job, self._settings = first
        self._replies = replies
        self._paths: list[Path] = []
        self._ended = threading.Event()
        self._findings, self._sending = Findings(), threading.RLock()
        self._view: LiveView | None = None
        self._listener = threading.Thread(target=self._listen, args=(orders,), daemon=True)
        self._listener.start()

    def run(self) -> None:
        compiling = logging.getLogger("fishlidar.jit")
        compiling.setLevel(logging.INFO)
        compiling.addHandler(_Forward(self._send))
        self._open_page()
        try:
            self._detect()
        except Exception as error:  # The operator must hear of it, whatever it is.
            known = isinstance(error, FishlidarError)
            self._report(failure=str(error) if known else repr(error))
        self._listener.join()
        if self._view is not None:
            self._view.close()

    def _open_page(self) -> None:
        if self._job.page_port is None:
            return
        from fishlidar.display import LiveView

        try:
            self._view = LiveView(
                self._settings, self._job.page_port, self._pass_on, self._job.plan
            )
        except FishlidarError as error:
            self._send(f"There is no live page: {error}")
        else:
            self._send(f"Live page: {self._view.url}")

    def _pass_on(self, line: str) -> None:
        parse_command(line)
        self._send(PageCommand(line))

    def _listen(self, orders: IO[bytes]) -> None:
        try:
            with suppress(EOFError, pickle.UnpicklingError):
                while True:
                    paths, status = pickle.load(orders)
                    self._paths += paths
                    if self._view is not None:
                        self._view.show_status(status.readings(), status.lamps(), status.marks)
        finally:
            self._ended.set()

    def _detect(self) -> None:
        stream = None
        index = position = 0
        samples = _FEED_SAMPLES
        while True:
            # Look in this order, and a file that is found complete really is.
            ended, files = self._ended.is_set(), len(self._paths)
            available = count_raw_pulses(self._paths[index]) if files else 0
            if position < available:
                count = max(_FEED_SAMPLES // samples, _FEWEST_PULSES)
                waveforms = read_raw(self._paths[index], slice(position, position + count))
                samples = waveforms["codes"][0].size
                if stream is None:
                    self._rehearse(waveforms)
                    stream = Stream(self._settings, self._output(), echogram=self._job.echogram)
                self._feed(stream, waveforms)
                position += waveforms.sizes["pulse"]
            elif index + 1 < files:
                index, position = index + 1, 0
            elif ended:
                break
            else:
                self._ended.wait(_POLL_S)
        if stream is not None:
            self._publish(stream.finish())
            self._send(self._output())

    def _output(self) -> Path:
        first = self._paths[0]
        return self._job.output or first.parent / "live" / f"{first.stem}-detections.nc"

    def _rehearse(self, waveforms: xr.Dataset) -> None:
        """Load or compile the kernels now, and not when the first school is due."""
        if self._ended.is_set():
            return
        pulses = np.arange(_REHEARSAL_PULSES)
        tiled = waveforms.isel(pulse=pulses % waveforms.sizes["pulse"])
        time = tiled["time"].values[0] + pulses * np.timedelta64(33, "ms")
        stream = Stream(self._settings)
        stream.feed(tiled.assign_coords(pulse=pulses, time=("pulse", time)))
        stream.finish()

    def _feed(self, stream: Stream, waveforms: xr.Dataset) -> None:
        if self._view is not None:
            self._view.show_waveforms(waveforms, self._findings.pulses)
        self._publish(stream.feed(waveforms))
        self._report(pulses=self._findings.pulses + waveforms.sizes["pulse"])

    def _publish(self, pieces: list[xr.Dataset]) -> None:
        for piece in pieces:
            if self._view is not None:
                self._view.show_results(piece)
            schools = np.flatnonzero(piece["detection_kind"].values == Kind.SCHOOL)
            for school in schools.tolist():
                text = describe_school(piece, school)
                self._send(f"School at {text}")
                if self._view is not None:
                    self._view.show_school(text)
            self._report(schools=self._findings.schools + len(schools))
            if piece["alpha"].size:
                self._report(alpha_per_m=_median(piece["alpha"].values))

    def _report(self, **changes: Any) -> None:
        with self._sending:
            self._findings = replace(self._findings, **changes)
            self._send(self._findings)

    def _send(self, message: object) -> None:
        # If the recorder was killed, its recording is still worth finishing.
        with self._sending, suppress(OSError):
            send(self._replies, message)


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def describe_school(piece: xr.Dataset, index: int) -> str:
    time, top, bottom, length, latitude, longitude = (
        piece[f"detection_{name}"].values[index]
        for name in ("time", "top", "bottom", "length", "latitude", "longitude")
    )
    place = "" if np.isnan(latitude) else f", at {latitude:.4f}°, {longitude:.4f}°"
    clock = np.datetime_as_string(time, "s")[11:]
    return f"{clock} UTC: {top:.1f} to {bottom:.1f} m deep, {length:.0f} m long{place}"


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    # Whatever a library prints must stay out of the pipe.
    pipe = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    Follower(sys.stdin.buffer, pipe).run()
