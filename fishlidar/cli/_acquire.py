"""`acquire` and `bench-test`."""

from pathlib import Path
from typing import Annotated

import typer

from fishlidar.core.errors import InstrumentError, SettingsError

app = typer.Typer()

Resource = Annotated[
    str, typer.Argument(help="VISA resource string, such as TCPIP::192.168.1.20::5025::SOCKET.")
]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="Settings, as TOML.")]


@app.command()
def acquire(
    resource: Resource,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the raw files.")
    ],
    config: Config = None,
    pulses: Annotated[int | None, typer.Option(min=1, help="Stop after this many pulses.")] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after this many seconds.")
    ] = None,
    gps: Annotated[
        str | None,
        typer.Option(metavar="SOURCE", help="NMEA from a serial port, tcp://HOST:PORT or a file."),
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Serve the live page on loopback.")] = False,
    live_port: Annotated[
        int, typer.Option(min=0, max=65535, help="Port of the live page; 0 picks a free one.")
    ] = 0,
    detect: Annotated[bool, typer.Option(help="Detect schools while recording.")] = True,
) -> None:
    """Record from a digitizer, and detect schools meanwhile. Ctrl-C ends the recording."""
    from fishlidar.core.settings import load_settings
    from fishlidar.live import Job, operator_terminal, record

    if pulses is not None and duration is not None:
        raise SettingsError("give --pulses or --duration, not both")
    page_port = live_port if live or live_port else None
    if page_port is not None and not detect:
        raise SettingsError("--live does not go with --no-detect")
    settings = load_settings(config)
    with operator_terminal() as terminal:
        recording = record(
            resource,
            output,
            settings,
            terminal.reporter,
            terminal.stop,
            pulses=pulses,
            duration_s=duration,
            gps=gps,
            job=Job(page_port=page_port) if detect else None,
        )
    if not recording.pulses:
        raise InstrumentError(
            f"{resource}: no trigger came, so nothing was recorded; check the trigger's cable, and"
            " trigger_input and trigger_level_v in the settings"
        )
    typer.echo(recording.summary())


@app.command()
def bench_test(
    resource: Resource,
    config: Config = None,
    duration: Annotated[float, typer.Option(metavar="S", help="Seconds to take pulses for.")] = 5.0,
) -> None:
    """Check a digitizer, real or simulated. The exit status is 1 if a check fails."""
    from fishlidar import acquisition
    from fishlidar.core.settings import load_settings

    checks = acquisition.bench_test(resource, load_settings(config), duration_s=duration)
    width = max(len(check.name) for check in checks)
    for check in checks:
        verdict, colour = ("PASS", "green") if check.passed else ("FAIL", "red")
        typer.echo(f"{typer.style(verdict, colour)}  {check.name:{width}}  {check.detail}")
    failed = sum(not check.passed for check in checks)
    typer.echo(f"{failed} of {len(checks)} checks failed." if failed else "All checks passed.")
    raise typer.Exit(1 if failed else 0)
