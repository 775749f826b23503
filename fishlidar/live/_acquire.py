"""Recording a flight, with detection and status beside the recorder."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from fishlidar.acquisition import Gps, Recorder, Session, make_request
from fishlidar.core.checks import checked
from fishlidar.core.errors import OutputError, SettingsError
from fishlidar.core.profile import load_profile
from fishlidar.core.settings import Settings
from fishlidar.formats import RawWriter
from fishlidar.live._detection import Job, LiveDetection
from fishlidar.live._reporter import Reporter

_CAUSES = {"read_out": "in read-out", "link": "with no link", "no_trigger": "with no trigger"}


@dataclass(frozen=True)
class Recording:
    """`missed` counts pulses by cause: `read_out`, `link` and `no_trigger`."""

    paths: tuple[Path, ...]
    pulses: int
    missed: dict[str, int]
    reconnections: int
    # None if live detection was off, or failed.
    detections: Path | None

    def summary(self) -> str:
        files = f"{len(self.paths)} raw file{'s' * (len(self.paths) != 1)}"
        place = f" in {self.paths[0].parent}" if self.paths else ""
        causes = " and ".join(f"{n:,} {_CAUSES[name]}" for name, n in self.missed.items() if n)
        missed = f"missed {causes or 'none'}"
        lines = [f"Recorded {self.pulses:,} pulses, {missed}; {files}{place}"]
        if self.reconnections:
            lines.append(f"Reconnections: {self.reconnections}")
        if self.detections:
            lines.append(f"Live detections: {self.detections}")
        return "\n".join(lines)


def acquire(
    resource: str,
    folder: str | Path,
    settings: Settings | None = None,
    *,
    pulses: int | None = None,
    duration_s: float | None = None,
    gps: str | Path | None = None,
    detections: bool | str | Path = True,
    page_port: int | None = None,
    stop: threading.Event | None = None,
    on_notice: Callable[[str], None] | None = None,
) -> Recording:
    """Record from a VISA resource into new raw files, until `pulses`, `duration_s` or `stop`.

    `gps` is a serial port, `tcp://HOST:PORT` or a log file. `detections` is the path of the live
    detections file; True puts it in `folder`/live, and False turns live detection off. With
    `page_port`, the live page is served on that port of loopback; 0 picks one. `on_notice` is
    called from another thread with each line of news for the operator.
    """
    if detections is False and page_port is not None:
        raise SettingsError("the live page needs live detection")
    output = None if isinstance(detections, bool) else Path(detections)
    with closing(Reporter(on_notice)) as reporter:
        return record(
            resource,
            Path(folder),
            settings or Settings(),
            reporter,
            stop or threading.Event(),
            pulses=pulses,
            duration_s=duration_s,
            gps=gps,
            job=None if detections is False else Job(output, page_port),
        )


def record(
    resource: str,
    folder: Path,
    settings: Settings,
    reporter: Reporter,
    stop: threading.Event,
    *,
    pulses: int | None = None,
    duration_s: float | None = None,
    gps: str | Path | None = None,
    job: Job | None = None,
) -> Recording:
    """Without `job` there is no live detection."""
    if pulses is not None:
        checked("the number of pulses", pulses, minimum=1)
    if duration_s is not None:
        checked("the duration", duration_s, above=0)
    if job and job.output and job.output.exists():
        raise OutputError(f"{job.output}: exists already; choose another name")
    notify, own = reporter.notify, settings.acquisition
    profile = settings.profile or load_profile()
    request = make_request(own, profile)
    with ExitStack() as stack:
        receiver = stack.enter_context(closing(Gps(str(gps), own.gps_baud))) if gps else None
        live = LiveDetection(job, settings, notify) if job else None
        if live:
            stack.callback(live.finish)
        session = Session(resource, request, profile.pulse_rate_hz, notify)
        stack.enter_context(closing(session))
        assumed = settings.profile is None
        writer = RawWriter(folder, profile_assumed=assumed, file_pulses=own.file_pulses)
        stack.enter_context(writer)
        notify(f"Recording from {session.driver.identity} into {folder}")
        if assumed:
            notify(f"No instrument profile was given, so {profile.name} is assumed.")
        recorder = Recorder(session, writer, receiver, settings, profile, notify)
        reporter.status = lambda: recorder.status(live.findings if live else None)
        if live:
            live.follow(recorder)
        try:
            recorder.run(stop, pulses, duration_s)
        finally:
            reporter.status = None
    return Recording(
        tuple(writer.paths),
        writer.pulses,
        {cause.name.lower(): count for cause, count in recorder.missed.items()},
        session.reconnections,
        live.output if live else None,
    )
