"""The root command, and the one place where errors become messages."""

import io
import sys
from typing import Annotated

import typer

from fishlidar.cli import (
    _acquire,
    _calibrate,
    _demo,
    _export,
    _learn,
    _plan,
    _process,
    _report,
    _review,
    _score,
    _sim,
    _survey,
    _trial,
)
from fishlidar.cli._help import PlainGroup
from fishlidar.core.errors import FishlidarError
from fishlidar.core.startup import tune_memory
from fishlidar.core.version import __version__

app = typer.Typer(
    cls=PlainGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for module in (_demo, _process, _acquire, _review, _report, _export, _score, _survey):
    app.add_typer(module.app)
for module in (_trial, _learn):
    app.add_typer(module.app)
app.add_typer(_plan.app, name="plan")
app.add_typer(_calibrate.app, name="calibrate")
app.add_typer(_sim.app, name="sim")


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Airborne fish lidar: record, detect schools, review them and estimate biomass."""


def main() -> None:
    tune_memory()
    # A Windows console or pipe in a legacy code page cannot show α.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="fishlidar")
    except FishlidarError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(1)
