from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from fishlidar.cli._review import Flights, Reviews

app = typer.Typer()


@app.command()
def export(
    detections: Flights,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="Its ending chooses the format: .csv, .geojson, .evr (Echoview regions) or .evl"
            " (Echoview bottom line).",
        ),
    ],
    review: Reviews = None,
) -> None:
    """Write the detections of one flight or several for a spreadsheet, a GIS or Echoview."""
    from fishlidar.core.output import check_output
    from fishlidar.formats import export_detections, open_flights
    from fishlidar.review import apply_review, overlooked_reviews, review_files, share_reviews

    reviews = review_files(review or [])
    with ExitStack() as opened:
        flights, skipped = open_flights(detections, opened)
        check_output(output, [*map(Path, flights), *reviews])
        is_one = len(detections) == 1 and not detections[0].is_dir()
        shared, idle = share_reviews(flights, reviews)
        for name, own in shared.items():
            flights[name] = apply_review(flights[name], own)
            typer.echo(("" if is_one else f"{name}, by ") + flights[name].attrs["review"])
        given = next(iter(flights.values())) if is_one else flights
        missed = overlooked_reviews(flights, reviews)
        for warning in [*skipped, *idle, *missed, *export_detections(given, output)]:
            typer.echo(f"warning: {warning}", err=True)
    typer.echo(f"Wrote {output}")
