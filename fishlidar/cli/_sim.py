"""`sim serve` and `sim record`."""

from pathlib import Path
from typing import Annotated

import typer

from fishlidar.cli import _sim_bench
from fishlidar.core.errors import SettingsError
from fishlidar.hil_sim import USUAL_PORTS, Dialect, Fault

app = typer.Typer(no_args_is_help=True, help="Simulate the sea and the instrument.")
app.add_typer(_sim_bench.app)

_SCENE_HELP = "A scene file, or a shipped scene such as floe-like, demo or lo-1999."
_LINK, _FAULTS = "Link (ignored when unpaced)", "Faults"


@app.command()
def serve(
    more_inputs: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
    scene: Annotated[
        str | None, typer.Option(metavar="FILE", help=_SCENE_HELP, show_default="floe-like")
    ] = None,
    replay: Annotated[
        list[Path] | None, typer.Option(metavar="INPUT...", help="Flight files or folders to play.")
    ] = None,
    dialect: Annotated[Dialect, typer.Option(case_sensitive=False, help="Command set.")] = (
        Dialect.LECROY
    ),
    port: Annotated[
        int | None, typer.Option(help="0 picks a free port.", show_default="the dialect's own")
    ] = None,
    gps_port: Annotated[int, typer.Option(help="Port for NMEA; 0 picks a free one.")] = 0,
    voltmeter_port: Annotated[int, typer.Option(help="0 picks a free port.")] = 0,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Pulse rate.", show_default="the source's")
    ] = None,
    unpaced: Annotated[
        bool, typer.Option("--unpaced", help="Give pulses as fast as they are asked for.")
    ] = False,
    pulses: Annotated[int | None, typer.Option(help="Stop the laser after this many.")] = None,
    cycle: Annotated[
        int | None, typer.Option(metavar="N", help="Repeat the scene's first N pulses, for speed.")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write what is in the scene, as CSV.")
    ] = None,
    latency_ms: Annotated[float, typer.Option(help="Per message.", rich_help_panel=_LINK)] = 2.0,
    link_mb_s: Annotated[float, typer.Option(help="Speed.", rich_help_panel=_LINK)] = 10.0,
    readout_ms: Annotated[
        float | None,
        typer.Option(
            help="Further dead time of each batch.",
            show_default="22, 145 or 330, by dialect",
            rich_help_panel=_LINK,
        ),
    ] = None,
    fault: Annotated[
        list[Fault] | None,
        typer.Option(metavar="NAME", help=f"Any of: {', '.join(Fault)}.", rich_help_panel=_FAULTS),
    ] = None,
    fault_every: Annotated[
        int, typer.Option(help="Batches between passing faults.", rich_help_panel=_FAULTS)
    ] = 10,
    fault_s: Annotated[
        float, typer.Option(help="Seconds that an outage lasts.", rich_help_panel=_FAULTS)
    ] = 3.0,
) -> None:
    """Serve a simulated digitizer on loopback until Ctrl-C.

    The lines printed are its VISA resource string, the address of its GPS, and the VISA resource
    string of its voltmeter.
    """
    from fishlidar.hil_sim import InstrumentServer, Simulator, load_scene, write_truth
    from fishlidar.live import stop_on_interrupt

    if more_inputs and not replay:
        raise SettingsError(f"'{more_inputs[0]}' needs --scene or --replay before it")
    if replay and (scene or truth or cycle):
        raise SettingsError("--replay does not go with --scene, --truth or --cycle")
    if unpaced and rate is not None:
        raise SettingsError("give --rate or --unpaced, not both")
    source = [*replay, *(more_inputs or ())] if replay else load_scene(scene or "floe-like")
    server = InstrumentServer(
        source,
        dialect=dialect,
        port=USUAL_PORTS[dialect] if port is None else port,
        gps_port=gps_port,
        voltmeter_port=voltmeter_port,
        rate_hz=rate,
        unpaced=unpaced,
        pulses=pulses,
        cycle=cycle,
        latency_ms=latency_ms,
        link_mb_s=link_mb_s,
        readout_ms=readout_ms,
        faults=fault or (),
        fault_every=fault_every,
        fault_s=fault_s,
    )
    with server, stop_on_interrupt() as stop:
        if truth and not isinstance(source, list):
            flown = source.changed(profile={"pulse_rate_hz": rate}) if rate else source
            write_truth(Simulator(flown), truth, pulses)
        typer.echo(f"{server.resource}\n{server.gps}\n{server.voltmeter}")
        # Windows does not interrupt a wait without end.
        while not stop.wait(0.2):
            pass


@app.command()
def record(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the files.")
    ],
    scene: Annotated[str, typer.Option(metavar="FILE", help=_SCENE_HELP)] = "floe-like",
) -> None:
    """Write a scene's raw files and its truth.csv, with no instrument in between."""
    from fishlidar.hil_sim import load_scene, record_scene

    loaded = load_scene(scene)
    paths = record_scene(loaded, output)
    files = f"{len(paths)} raw file{'s' * (len(paths) != 1)}"
    typer.echo(f"Wrote {loaded.pulses:,} pulses in {files}, and truth.csv, to {output}")
