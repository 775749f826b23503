"""The flight report: one HTML file, in which detections are also reviewed."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fishlidar.core.version import __version__
from fishlidar.display._overview import Columns
from fishlidar.display.pages._map import map_data, movable_map
from fishlidar.display.pages._page import check_page, pack, render, save_page
from fishlidar.display.pages._track import (
    FLAG_NAMES,
    PAINTED_FLAGS,
    along_track,
    band_shapes,
    packed_series,
    targets_json,
    track_data,
)
from fishlidar.display.report import _text as text
from fishlidar.display.report._images import overview_pulses, report_images
from fishlidar.formats import describe_targets, open_detections
from fishlidar.review import Outcome, Reviews, review_files, review_outcome

# For the flight's data. Bokeh and the page add 1.5 MB, and close-ups' sizes are estimated.
_BUDGET_BYTES = 42_000_000


def write_report(
    detections: str | Path,
    path: str | Path,
    review: Reviews | None = None,
    *,
    notify: Callable[[str], object] | None = None,
) -> Path:
    """Write the report of a detections file as one HTML file that needs no network.

    Parameters
    ----------
    detections : str or Path
        The detections file.
    path : str or Path
        The report, ending in .html.
    review : str, Path or a sequence of them, optional
        Reviews, as `apply_review` takes them. The report shows their edits, and goes on from their
        verdicts.
    notify : callable, optional
        Is given a sentence on what the reviews did.

    Returns
    -------
    Path
        `path`.
    """
    source, path, reviews = Path(detections), Path(path), review_files(review or [])
    check_page(path, [source, *reviews])
    with open_detections(source) as flight:
        outcome, said = review_outcome(flight, reviews)
        if notify and reviews:
            notify(said)
        page = _page(outcome, source, said if reviews else "")
    return save_page(page, path)


def _page(outcome: Outcome, source: Path, earlier: str) -> str:
    flight, review = outcome.flight, json.dumps(_review(outcome)).encode()
    columns, chart = Columns.of(flight, overview_pulses(flight)), map_data([flight])
    present = int(np.bitwise_or.reduce(columns.quality))
    flags = [bit for bit in FLAG_NAMES if bit & present and not bit & int(PAINTED_FLAGS)]
    data = track_data(flight, flags) | {
        "series": packed_series(columns),
        "detections": pack(targets_json(flight, removed=outcome.removed).encode()),
        "bands": band_shapes(flight),
        "map": chart,
        "review": pack(review),
        # Names the verdicts that the browser keeps, so that no other report takes them up.
        "identity": hashlib.sha256(review).hexdigest(),
        "verdictFileName": f"{source.stem}.verdicts.json",
    }
    data["images"] = report_images(flight, _BUDGET_BYTES - len(json.dumps(data)))
    plots = {"track-plots": along_track(flight.sizes["pulse"], [FLAG_NAMES[one] for one in flags])}
    if chart:
        plots["map-plot"] = movable_map(height=330)
    return render(
        "report.html",
        plots,
        data=data,
        name=source.name,
        has_positions=bool(chart),
        has_detections=bool((outcome.removed == "").any()),
        summary=text.summary(flight),
        skipped=flight.attrs.get("skipped_inputs", "").splitlines(),
        earlier=earlier,
        has_unused=bool(outcome.matches.unused),
        log=text.log_rows(flight),
        quality=text.quality_rows(flight),
        files=text.file_rows(flight),
        settings=text.stored_settings(flight),
        processed_by=flight.attrs.get("fishlidar_version", "unknown"),
        version=__version__,
    )


def _review(outcome: Outcome) -> dict[str, Any]:
    """`carried` is the file that the page saves, less the verdicts that it can change."""
    carried = outcome.review.model_copy(update={"verdicts": tuple(outcome.matches.unused)})
    return {
        "carried": carried.content(),
        "targets": [
            target.model_dump(mode="json", exclude_defaults=True)
            for target in describe_targets(outcome.flight)
        ],
        "decisions": {
            index: said.model_dump(include={"species"}, exclude_defaults=True)
            | {"verdict": said.verdict, "kind": said.judged_kind, "note": said.note}
            for index, said in outcome.matches.applied.items()
        },
    }
