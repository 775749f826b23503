"""The flight report: one HTML file, in which detections are also reviewed."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fishlidar.core.errors import OutputError
from fishlidar.core.outlines import Outline, outlines_of
from fishlidar.core.output import atomic_output, check_output
from fishlidar.core.version import __version__
from fishlidar.display import _report_text as text
from fishlidar.display import _style
from fishlidar.display._overview import Columns, depth_of_interest, gap_pulses
from fishlidar.display._page import pack, render
from fishlidar.display._report_images import overview_pulses, report_images
from fishlidar.display._report_plots import report_plots
from fishlidar.formats import (
    VERDICTS_FORMAT,
    VERDICTS_VERSION,
    describe_targets,
    detection_table,
    open_detections,
)
from fishlidar.review import Review, match_review

# For the flight's data. Bokeh and the page add 1.5 MB, and close-ups' sizes are estimated.
_BUDGET_BYTES = 42_000_000


def write_report(
    detections: str | Path,
    path: str | Path,
    review: str | Path | None = None,
    *,
    notify: Callable[[str], object] | None = None,
) -> Path:
    """Write the report of a detections file as one HTML file that needs no network.

    It starts from the verdicts in the file `review`, and `notify` is told how they matched.
    """
    source, path = Path(detections), Path(path)
    inputs = [source, Path(review)] if review else [source]
    check_output(path, inputs)
    if path.suffix.lower() not in (".html", ".htm"):
        raise OutputError(f"{path}: the name must end in .html, or a browser will not show it")
    with open_detections(source) as flight:
        earlier = match_review(flight, review) if review else Review({}, [], "")
        if notify and review:
            notify(earlier.summary)
        page = _page(flight, source, earlier)
    with atomic_output(path, inputs) as temporary:
        temporary.write_text(page, "utf-8", errors="replace")
    return path


def _page(flight: xr.Dataset, source: Path, earlier: Review) -> str:
    flags = text.flags_present(flight)
    has_positions = bool(np.isfinite(flight["latitude"].values).any())
    review = json.dumps(_review(flight, earlier)).encode()
    table = detection_table(flight).drop(columns=["review", "note", "start_time", "end_time"])
    table["shape"] = [_shape(outline) for outline in outlines_of(flight)]
    columns = Columns.of(flight, overview_pulses(flight))
    data = {
        "pulses": flight.sizes["pulse"],
        "depth": depth_of_interest(flight, columns),
        "gaps": gap_pulses(flight).tolist(),
        "maxOutlines": _style.MAX_OUTLINES,
        "maxGapLines": _style.MAX_GAP_LINES,
        "flags": [int(flag) for flag in flags],
        "series": _series(flight, columns),
        "detections": pack(
            table.to_json(orient="records", date_format="iso", double_precision=15).encode()
        ),
        "review": pack(review),
        # Names the verdicts that the browser keeps, so that no other report takes them up.
        "identity": hashlib.sha256(review).hexdigest(),
        "verdictFileName": f"{source.stem}.verdicts.json",
    }
    data["images"] = report_images(flight, _BUDGET_BYTES - len(json.dumps(data)))
    labels = [text.flag_label(flag) for flag in flags]
    return render(
        "report.html",
        report_plots(flight.sizes["pulse"], labels, has_positions=has_positions),
        data=data,
        name=source.name,
        has_positions=has_positions,
        has_detections=bool(len(table)),
        summary=text.summary(flight),
        skipped=flight.attrs.get("skipped_inputs", "").splitlines(),
        earlier=earlier,
        quality=text.quality_rows(flight),
        files=text.file_rows(flight),
        settings=text.stored_settings(flight),
        processed_by=flight.attrs.get("fishlidar_version", "unknown"),
        version=__version__,
    )


def _shape(outline: Outline) -> list[list[float]] | None:
    """Its corners as shares of its box's width and height; None if it is that box."""
    corners = outline.polygon()
    shares = (corners - corners.min(axis=0)) / np.maximum(np.ptp(corners, axis=0), 1e-6)
    return shares.round(3).tolist() if len(corners) > 4 else None


def _review(flight: xr.Dataset, earlier: Review) -> dict[str, Any]:
    return {
        "header": {"format": VERDICTS_FORMAT, "format_version": VERDICTS_VERSION},
        "targets": [target.model_dump(mode="json") for target in describe_targets(flight)],
        "decisions": {
            index: {"verdict": said.verdict, "kind": said.judged_kind, "note": said.note}
            for index, said in earlier.by_detection.items()
        },
        "unused": [verdict.model_dump(mode="json") for verdict in earlier.unused],
    }


def _series(flight: xr.Dataset, columns: Columns) -> dict[str, str]:
    """One float64 for each column of the overview."""
    longitude = flight["longitude"].values[:: columns.size].astype(float)
    known = np.isfinite(longitude)
    longitude[known] = np.unwrap(longitude[known], period=360)
    # Digits that no picture shows would only spoil the compression.
    series: dict[str, np.ndarray] = {
        "alpha": columns.alpha.astype(np.float16),
        "alphaError": columns.alpha_error.astype(np.float16),
        "penetration": columns.penetration_m.astype(np.float16),
        "bottom": columns.bottom_m.astype(np.float16),
        "distance": columns.distance_m.astype(np.float32),
        "time": np.floor((columns.time - np.datetime64(0, "s")) / np.timedelta64(1, "ms")),
        "latitude": flight["latitude"].values[:: columns.size],
        "longitude": longitude,
        "quality": columns.quality,
    }
    return {name: pack(values.astype("<f8").tobytes()) for name, values in series.items()}
