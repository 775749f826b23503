from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def export(
    detections: Annotated[
        Path, typer.Argument(metavar="DETECTIONS.nc", help="A file written by `process`.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="Its ending chooses the format: .csv, .geojson, .evr (Echoview regions) or .evl"
            " (Echoview bottom line).",
        ),
    ],
    review: Annotated[
        Path | None,
        typer.Option(help="Verdicts saved from a report. Rejected detections are left out."),
    ] = None,
) -> None:
    """Write detections for a spreadsheet, a GIS or Echoview."""
    from fishlidar import open_detections
    from fishlidar.core.output import check_output
    from fishlidar.formats import export_detections
    from fishlidar.review import apply_review

    check_output(output, [detections, review] if review else [detections])
    with open_detections(detections) as flight:
        if review:
            flight = apply_review(flight, review)
            typer.echo(flight.attrs["review"])
        for warning in export_detections(flight, output):
            typer.echo(f"warning: {warning}", err=True)
    typer.echo(f"Wrote {output}")
