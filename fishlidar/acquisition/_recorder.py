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

from fishlidar.acquisition._controls import Controls
from fishlidar.acquisition._glance import Glance, glance
from fishlidar.acquisition._gps import Gps
from fishlidar.acquisition._journal import Journal
from fishlidar.acquisition._patience import Abandoned, patiently
from fishlidar.acquisition._session import Session, Taken
from fishlidar.acquisition._status import Findings, GpsStatus, Status
from fishlidar.acquisition._utc import UtcClock
from fishlidar.acquisition._write_behind import WriteBehind
from fishlidar.acquisition.drivers._driver import Batch, compare
from fishlidar.core.profile import InstrumentProfile
from fishlidar.core.settings import Settings
from fishlidar.core.waveforms import make_waveforms
from fishlidar.formats import Event, GapCause, RawWriter

_RATE_BATCHES = 10
_RECENT_S = 10.0
# Time for the last read-out after the end, besides three times what one has taken.
_GRACE_S = 4.0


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
        journal: Journal,
        controls: Controls,
    ) -> None:
        self.controls, self._journal = controls, journal
        self.missed = dict.fromkeys(list(GapCause)[1:], 0)
        self._session, self._writer, self._gps = session, writer, gps
        self._settings, self._profile, self._notify = settings, profile, notify
        self._clock = UtcClock(settings.acquisition.clock, notify)
        self._started = time.perf_counter()
        # When each recent batch was stored, and the pulses stored and missed by then.
        self._progress: deque[tuple[float, int, int]] = deque(maxlen=_RATE_BATCHES)
        self._newest: Batch | None = None
        self._glanced: tuple[Batch | None, Glance] = None, Glance()
        self._storing, self._has_ended = threading.Lock(), False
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
        self._journal.log(Event.START, self._session.driver.identity, self._started)

        def take_all() -> None:
            with closing(self._session):
                while not (self._has_ended or stop.is_set() or self._pulses == pulses):
                    if time.perf_counter() >= until:
                        break
                    wanted = None if pulses is None else pulses - self._pulses
                    taken = self._session.take(stop, wanted, until)
                    with self._storing:
                        if taken and not self._has_ended:
                            self._store(taken, wanted, disk)
                        disk.check()

        with closing(WriteBehind(self._writer)) as disk:
            try:
                patiently(
                    take_all, stop, until, lambda: _GRACE_S + 3 * self._session.length.readout_s
                )
            except Abandoned:
                self._notify("WARN Link: no answer at the end; the pulses that it held are lost")
            finally:
                with self._storing:
                    self._has_ended = True
                missed = sum(self.missed.values())
                text = f"{self._pulses} pulses recorded, {missed} missed"
                self._journal.log(Event.STOP, text, time.perf_counter())

    def status(self, findings: Findings | None) -> Status:
        now, progress, session = time.perf_counter(), list(self._progress), self._session
        last_at, pulses, missed = progress[-1] if progress else (self._started, 0, 0)
        silent_s, request, newest = max(now - session.due_at, 0), session.request, self._newest
        if newest is not None and newest is not self._glanced[0]:
            self._glanced = newest, glance(newest, self._profile)
        # The first batches are short whatever the read-out, so they are no cause for a warning.
        earlier = [each for each in progress[:-1] if each[0] <= last_at - _RECENT_S]
        settled = earlier[-1:] or progress[: len(progress) == _RATE_BATCHES]
        _, pulses_then, missed_then = settled[0] if settled else (0, pulses, missed)
        trigger_hz = 1 / self._session.timeline.period_s
        rate_hz = trigger_hz if pulses else 0.0
        if len(progress) > 1:
            rate_hz = (pulses - progress[0][1]) / (last_at - progress[0][0])
        try:
            free = float(shutil.disk_usage(self._writer.folder).free)
        except OSError:
            free = 0.0
        pulse_bytes = len(request.channels) * request.settings.samples * request.sample_bytes
        pulse_bytes = pulse_bytes if newest is None else newest.codes[0].nbytes
        utc_ns = session.timeline.stamp_at(now) + self._clock.offset_ns
        return Status(
            elapsed_s=now - self._started,
            pulses=pulses,
            missed=missed,
            missed_share=(missed - missed_then)
            / max(pulses + missed - pulses_then - missed_then, 1),
            batch_s=session.length.seconds,
            silent_s=silent_s,
            rate_hz=rate_hz if silent_s < 1 else 0.0,
            trigger_hz=trigger_hz,
            expected_hz=self._profile.pulse_rate_hz,
            link_failure=self._session.link_failure,
            disk_free_bytes=free,
            disk_left_s=free / (pulse_bytes * max(rate_hz, trigger_hz)),
            gps=self._gps_status(),
            utc_ns=utc_ns if pulses else None,
            glance=self._glanced[1],
            marks=self.controls.marks,
            findings=findings,
        )

    def _gps_status(self) -> GpsStatus | None:
        if (gps := self._gps) is None:
            return None
        counts = gps.bad_sentences, gps.dropped_fixes
        return GpsStatus(*self._position, gps.speed_m_s(), *counts, gps.failure)

    def _store(self, taken: Taken, wanted: int | None, disk: WriteBehind) -> None:
        timeline, gps = self._session.timeline, self._gps
        self._clock.update(timeline, taken.batch.dated, gps)
        if not self._pulses:
            self._journal.open(
                self._writer.folder, timeline, self._clock, bool(gps and gps.is_live)
            )
        waveforms = self._waveforms(taken).isel(pulse=slice(wanted))
        disk.append(waveforms)
        self._pulses += waveforms.sizes["pulse"]
        missed, causes = taken.stamps.missed_before[:wanted], taken.stamps.gap_cause[:wanted]
        for index in np.flatnonzero(missed):
            self.missed[GapCause(causes[index])] += int(missed[index])
        self._newest = taken.batch
        self._progress.append((time.perf_counter(), self._pulses, sum(self.missed.values())))

    def _waveforms(self, taken: Taken) -> xr.Dataset:
        batch, driver, settings = taken.batch, taken.driver, self._settings
        timeline = self._session.timeline
        ahead_ns = self._clock.offset_ns - timeline.computer_offset_ns()
        time_ns = taken.stamps.time_ns + self._clock.offset_ns
        place: dict[str, Any] = {}
        if self._gps is not None:
            max_age_s = settings.navigation.max_fix_gap_s
            found = self._gps.positions(time_ns, max_age_s, None if timeline.outruns else ahead_ns)
            place = dict(zip(("latitude", "longitude", "fix_time"), found, strict=True))
            self._position = (found[0][-1], found[1][-1])
        for name, read_back in compare(driver, batch).items():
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
            pmt_voltage_v=self.controls.voltages(taken.stamps.time_ns),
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
            **self._journal.names,
        }
        if not timeline.outruns:
            waveforms.attrs["ahead_of_computer_s"] = round(ahead_ns / 1e9, 3)
        return waveforms
