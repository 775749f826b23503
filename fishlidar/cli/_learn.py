"""`fishlidar learn`."""

from pathlib import Path
from typing import Annotated

import typer

from fishlidar.cli._review import Flights, Reviews
from fishlidar.core.errors import InputError

app = typer.Typer()


@app.command()
def learn(
    detections: Flights,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="MODEL.json", help="The model to write.")
    ],
    review: Reviews = None,
) -> None:
    """Learn from reviewed flights which detections are not fish, for `process --model`."""
    from fishlidar.core.output import atomic_output
    from fishlidar.review import learn

    # A shell puts all but the first match of `--review *.json` among the arguments.
    stray = [path for path in detections if path.suffix.lower() in (".json", ".evr", ".evl")]
    if not (reviews := [*(review or []), *stray]):
        raise InputError("there is nothing to learn from: give the flights' reviews with --review")
    found = learn([path for path in detections if path not in stray], reviews)
    typer.echo("\n".join(map(str, [*found.remarks, *found.lessons])))
    if found.model is None:
        typer.echo(f"No model was written{f', and {output} is as it was' * output.exists()}.")
        raise typer.Exit(1)
    with atomic_output(output, found.inputs) as temporary:
        temporary.write_text(found.model.model_dump_json() + "\n", "utf-8")
    typer.echo(f"Wrote {output}. Give it to process, acquire or trial as --model.")
