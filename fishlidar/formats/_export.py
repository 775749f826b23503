"""Detections for other programs: spreadsheets, GIS and Echoview."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.errors import OutputError
from fishlidar.core.output import atomic_output
from fishlidar.formats._echoview import write_bottom_line, write_regions
from fishlidar.formats._table import write_table
from fishlidar.formats._verdicts import describe_targets, kind_name

FORMAT_VERSION = 1

# Column: the variable `detection_<name>` that fills it.
_MEASURES = {
    "top_m": "top",
    "bottom_m": "bottom",
    "length_m": "length",
    "area_m2": "area",
    "score": "score",
    "snr": "snr",
    "peak_snr": "peak_snr",
    "mean_snr": "mean_snr",
    "contrast": "contrast",
    "depolarisation": "depolarisation",
    "shadow": "shadow",
    "backscatter": "backscatter",
    "echo": "echo",
}


def export_detections(detections: xr.Dataset, path: str | Path) -> list[str]:
    """Write the format that `path` ends in: .csv, .geojson, .evr (regions) or .evl (bottom).

    Returns warnings about what that format could not hold. To honour a review, pass the result
    of `apply_review`.
    """
    path = Path(path)
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None:
        raise OutputError(f"{path}: the name must end in one of {', '.join(_WRITERS)}")
    return writer(detections, path)


def detection_table(detections: xr.Dataset) -> pd.DataFrame:
    """One row for each detection."""
    count = detections.sizes["detection"]

    def column(name: str, default: object = None) -> np.ndarray:
        name = f"detection_{name}"
        return detections[name].values if name in detections else np.full(count, default)

    targets = describe_targets(detections)
    return pd.DataFrame(
        {
            "detection": column("number", np.arange(count)),
            "kind": [kind_name(kind) for kind in column("kind")],
            "time": pd.to_datetime(column("time"), utc=True),
            "start_time": pd.to_datetime([target.start_time for target in targets], utc=True),
            "end_time": pd.to_datetime([target.end_time for target in targets], utc=True),
            "latitude": column("latitude").round(6),
            "longitude": column("longitude").round(6),
            **{title: _significant(column(name)) for title, name in _MEASURES.items()},
            "backscatter_units": detections["detection_backscatter"].attrs.get("units", ""),
            "cut_by_edge": column("edge").astype(bool),
            "first_pulse": column("first_pulse"),
            "last_pulse": column("last_pulse"),
            "file": [target.file for target in targets],
            "file_pulse": [target.file_pulse for target in targets],
            "review": np.where(column("accepted", False), "accepted", "unreviewed"),
            "note": column("note", ""),
        }
    )


def _significant(values: np.ndarray) -> np.ndarray:
    """Five digits, without the noise that widening a float32 adds. Infinities become unknown."""
    rounded = np.array([float(f"{value:.5g}") for value in values], float)
    return np.where(np.isfinite(rounded), rounded, np.nan)


def _write_csv(detections: xr.Dataset, path: Path) -> list[str]:
    write_table(path, detection_table(detections).assign(format_version=FORMAT_VERSION))
    return []


def _write_geojson(detections: xr.Dataset, path: Path) -> list[str]:
    table = detection_table(detections)
    for name in ("time", "start_time", "end_time"):
        table[name] = table[name].dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    features = []
    for row in table.astype(object).where(table.notna(), None).to_dict("records"):
        position = [row.pop("longitude"), row.pop("latitude")]
        point = None if None in position else {"type": "Point", "coordinates": position}
        features.append(
            {"type": "Feature", "id": row["detection"], "geometry": point, "properties": row}
        )
    content = {"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": features}
    with atomic_output(path) as temporary:
        temporary.write_text(json.dumps(content, ensure_ascii=False, allow_nan=False), "utf-8")
    unplaced = sum(feature["geometry"] is None for feature in features)
    if unplaced:
        return [f"{unplaced} of {len(features)} detections have no position, and so no geometry"]
    return []


def _write_regions(detections: xr.Dataset, path: Path) -> list[str]:
    return write_regions(detection_table(detections), detections, path)


_WRITERS: dict[str, Callable[[xr.Dataset, Path], list[str]]] = {
    ".csv": _write_csv,
    ".geojson": _write_geojson,
    ".evr": _write_regions,
    ".evl": write_bottom_line,
}
