"""`fishlidar score`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from fishlidar.cli._answer import AsJson, print_json
from fishlidar.cli._review import Reviews

app = typer.Typer()


@app.command()
def score(
    detections: Annotated[
        Path, typer.Argument(metavar="DETECTIONS.nc", help="A file written by `process`.")
    ],
    labels: Annotated[
        list[Path],
        typer.Argument(
            metavar="LABELS...", help="CSV: the simulator's truth, NOAA's tables, or your own."
        ),
    ],
    review: Reviews = None,
    depth_tolerance_m: Annotated[
        float, typer.Option(min=0, help="How far apart in depth a match may be.")
    ] = 1.5,
    list_errors: Annotated[
        bool, typer.Option("--list", help="List the missed labels and the unlabelled detections.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Give recall, precision and false alarms per km against labels."""
    from dataclasses import asdict

    import fishlidar

    truth = fishlidar.formats.read_labels(labels)
    with fishlidar.open_detections(detections) as flight:
        if review:
            flight = fishlidar.review.apply_review(flight, review)
            typer.echo(flight.attrs["review"], err=as_json)
        result = fishlidar.review.score(flight, truth, depth_tolerance_m)
        if as_json:
            ratios = ("recall", "precision", "false_alarms_per_km")
            kinds = {
                kind.name.lower(): asdict(tally) | {name: getattr(tally, name) for name in ratios}
                for kind, tally in result.kinds.items()
            }
            print_json(kinds | {"labels_outside": result.outside, "bottom": result.bottom_found})
            return
        typer.echo(result.table())
        typer.echo(f"\n{result.kinds[fishlidar.Kind.SCHOOL].searched_km:.1f} km were searched.")
        if not math.isnan(result.bottom_found):
            typer.echo(f"The bottom was placed at {result.bottom_found:.0%} of its pulses.")
        if result.outside:
            typer.echo(f"{result.outside} labels outside this flight or in bad data were left out.")
        if list_errors:
            from fishlidar.formats import detections_table

            for label in result.matches[result.matches["detection"] < 0].itertuples():
                typer.echo(f"missed {label.kind}: {label.origin}")
            table = detections_table(flight)[result.unlabelled]
            for row in table[
                table["kind"].isin([k.name.lower() for k in result.kinds])
            ].itertuples():
                typer.echo(
                    f"unlabelled {row.kind}: detection {row.detection} at {row.time:%H:%M:%S},"
                    f" {row.top_m:.1f} to {row.bottom_m:.1f} m deep, {row.length_m:.0f} m long,"
                    f" score {row.score:.1f}"
                )
