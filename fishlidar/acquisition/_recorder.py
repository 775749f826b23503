"""The loop that takes batches from the digitizer and appends them to raw files."""

import json
import math
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fishlidar.acquisition._gps import Gps
from fishlidar.acquisition._session import Session, Taken
from fishlidar.acquisition._status import Findings, GpsStatus, Status
from fishlidar.acquisition._utc import UtcClock
from fishlidar.acquisition._write_behind import WriteBehind
from fishlidar.core.profile import InstrumentProfile
from fishlidar.core.settings import Settings
from fishlidar.core.waveforms import make_waveforms
from fishlidar.formats import GapCause, RawWriter

_RATE_BATCHES = 10


class Recorder:
    """`run` waits only for the instrument. Any thread may ask for `status`."""

    def __init__(
        self,
        session: Session,
        writer: RawWriter,
        gps: Gps | None,
        settings: Settings,
        profile: InstrumentProfile,
        notify: Callable[[str], None],
    ) -> None:
        self.missed = dict.fromkeys(list(GapCause)[1:], 0)
        self._session, self._writer, self._gps = session, writer, gps
        self._settings, self._profile, self._notify = settings, profile, notify
        self._clock = UtcClock(settings.acquisition.clock, notify)
        self._started, self._last_missed = time.perf_counter(), -math.inf
        self._progress: deque[tuple[float, int]] = deque(maxlen=_RATE_BATCHES)
        self._position = (math.nan, math.nan)
        self._pulses = 0
        self._told: set[str] = set()

    @property
    def paths(self) -> list[Path]:
        return self._writer.paths

    def run(self, stop: threading.Event, pulses: int | None, duration_s: float | None) -> None:
        # xarray imports much when it is first used, which must not happen between two batches.
        make_waveforms(np.zeros((1, 1, 1), "u1"), np.zeros(1, "M8[ns]"), self._profile)
        self._started = time.perf_counter()
        until = self._started + (duration_s or math.inf)
        with closing(WriteBehind(self._writer)) as disk:
            while not stop.is_set() and time.perf_counter() < until and self._pulses != pulses:
                wanted = None if pulses is None else pulses - self._pulses
                if taken := self._session.take(stop, wanted, until):
                    self._store(taken, wanted, disk)
                disk.check()

    def status(self, findings: Findings | None) -> Status:
        now, progress = time.perf_counter(), list(self._progress)
        last_at, pulses = progress[-1] if progress else (self._started, 0)
        batch_s, request = self._settings.acquisition.batch_s, self._session.driver.request
        silent_s = max(now - last_at - batch_s, 0)
        trigger_hz = 1 / self._session.timeline.period_s
        rate_hz = trigger_hz if pulses else 0.0
        if len(progress) > 1:
            rate_hz = (pulses - progress[0][1]) / (last_at - progress[0][0])
        try:
            free = float(shutil.disk_usage(self._writer.folder).free)
        except OSError:
            free = 0.0
        pulse_bytes = len(request.channels) * request.settings.samples * request.sample_bytes
        gps = self._gps
        return Status(
            elapsed_s=now - self._started,
            pulses=pulses,
            missed=sum(self.missed.values()),
            since_missed_s=now - self._last_missed,
            silent_s=silent_s,
            rate_hz=rate_hz if silent_s < 1 else 0.0,
            trigger_hz=trigger_hz,
            expected_hz=self._profile.pulse_rate_hz,
            link_failure=self._session.link_failure,
            disk_free_bytes=free,
            disk_left_s=free / (pulse_bytes * max(rate_hz, trigger_hz)),
            gps=GpsStatus(*self._position, gps.bad_sentences, gps.failure) if gps else None,
            findings=findings,
        )

    def _store(self, taken: Taken, wanted: int | None, disk: WriteBehind) -> None:
        self._clock.update(self._session.timeline, taken.batch.dated, self._gps)
        waveforms = self._waveforms(taken).isel(pulse=slice(wanted))
        disk.append(waveforms)
        self._pulses += waveforms.sizes["pulse"]
        now = time.perf_counter()
        missed, causes = taken.stamps.missed_before[:wanted], taken.stamps.gap_cause[:wanted]
        for index in np.flatnonzero(missed):
            self.missed[GapCause(causes[index])] += int(missed[index])
            self._last_missed = now
        self._progress.append((now, self._pulses))

    def _waveforms(self, taken: Taken) -> xr.Dataset:
        batch, driver, settings = taken.batch, self._session.driver, self._settings
        time_ns = taken.stamps.time_ns + self._clock.offset_ns
        place: dict[str, Any] = {}
        if self._gps is not None:
            found = self._gps.positions(time_ns, settings.navigation.max_fix_gap_s)
            place = dict(zip(("latitude", "longitude", "fix_time"), found, strict=True))
            self._position = (found[0][-1], found[1][-1])
        for name, read_back in driver.compare(batch).items():
            if not read_back.agrees and name not in self._told:
                self._told.add(name)
                self._notify(f"The instrument changed {name}: {read_back}.")
        waveforms = make_waveforms(
            batch.codes,
            time_ns.view("M8[ns]"),
            self._profile,
            sample_interval_s=batch.interval_s,
            code_step_v=batch.step_v,
            code_zero_v=batch.zero_v,
            clip_low=batch.clip_codes[0],
            clip_high=batch.clip_codes[1],
            record_delay_s=batch.delay_s,
            pmt_voltage_v=settings.acquisition.pmt_voltage_v or np.nan,
            **place,
        )
        waveforms["missed_before"] = ("pulse", taken.stamps.missed_before)
        waveforms["gap_cause"] = ("pulse", taken.stamps.gap_cause)
        read_back_values = {name: each.actual for name, each in driver.read_back.items()}
        waveforms.attrs |= {
            "instrument": driver.identity,
            "resource": self._session.resource,
            "acquisition_settings": settings.acquisition.model_dump_json(),
            "instrument_read_back": json.dumps(read_back_values),
            "time_source": self._clock.source,
            "clock_offset_s": self._clock.offset_ns / 1e9,
        }
        return waveforms
