from pathlib import Path
from typing import Annotated

import typer

from fishlidar.cli._review import Flights, Reviews

app = typer.Typer()


@app.command()
def report(
    detections: Flights,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The HTML file.", show_default="beside the detections file"
        ),
    ] = None,
    review: Reviews = None,
    config: Annotated[
        Path | None, typer.Option(help="Survey settings, as TOML, for a campaign's page.")
    ] = None,
) -> None:
    """Write a flight's report as one HTML file; or for several flights, a campaign's page."""
    import fishlidar
    from fishlidar.review import overlooked_reviews, review_files

    first = detections[0]
    if len(detections) == 1 and not first.is_dir() and not config:
        output = output or first.parent / f"{first.stem}.html"
        fishlidar.display.write_report(first, output, review, notify=typer.echo)
        for warning in overlooked_reviews([first], review_files(review or [])):
            typer.echo(f"warning: {warning}", err=True)
    else:
        output = output or (first if first.is_dir() else first.parent) / "campaign.html"
        settings = fishlidar.survey.load_survey_settings(config)
        fishlidar.display.write_campaign(detections, output, review, settings, notify=typer.echo)
    typer.echo(f"Wrote {output} ({output.stat().st_size / 1e6:.1f} MB); open it in a browser")
