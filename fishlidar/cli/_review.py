"""`fishlidar review`, and the arguments that every command which honours a review shares."""

import time
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()

Flights = Annotated[
    list[Path],
    typer.Argument(
        metavar="DETECTIONS.nc...", help="Files written by `process`, or folders of them."
    ),
]
Reviews = Annotated[
    list[Path] | None,
    typer.Option(
        help="A file saved by the editor or the report, a folder of them, or Echoview's .evr or"
        " .evl. Repeat it for several."
    ),
]


@app.command()
def review(
    detections: Annotated[
        Path, typer.Argument(metavar="DETECTIONS.nc", help="A file written by `process`.")
    ],
    review: Annotated[
        list[Path] | None,
        typer.Option(
            help="The .json file to edit. Repeat it to take in other reviews, .evr or .evl files.",
            show_default="NAME.review.json beside the detections",
        ),
    ] = None,
    inputs: Annotated[
        list[Path] | None,
        typer.Option(help="Where the recordings are, if they have moved since `process`."),
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in the usual browser.")] = True,
) -> None:
    """Correct a flight in the browser: draw and judge targets, mend the bottom, mark bad data."""
    from fishlidar.display import Editor

    with Editor(detections, review or [], inputs or [], port) as editor:
        typer.echo(f"The editor is at {editor.url}")
        typer.echo(f"Each edit is saved at once in {editor.path}. Press Ctrl-C when you are done.")
        for remark in editor.remarks:
            typer.echo(f"warning: {remark}", err=True)
        with suppress(KeyboardInterrupt):
            if browser:
                # A text browser would take over the terminal, and cannot show the page.
                with suppress(webbrowser.Error):
                    if type(usual := webbrowser.get()) is not webbrowser.GenericBrowser:
                        usual.open(editor.url)
            while True:
                time.sleep(1)
        typer.echo(f"\n{editor.path}: {editor.summary}")
        if editor.path.exists():
            typer.echo(f"Give it to survey, export, score or report as --review {editor.path}")
