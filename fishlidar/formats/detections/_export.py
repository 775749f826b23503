"""Detections for other programs: spreadsheets, GIS and Echoview."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import OutputError
from fishlidar.core.output import atomic_output
from fishlidar.core.variables import Doubt, Quality
from fishlidar.formats.detections._dataset import check_whole
from fishlidar.formats.reviews._echoview import write_bottom_line, write_regions
from fishlidar.formats.reviews._verdicts import describe_targets, kind_name
from fishlidar.formats.tables._table import write_table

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
    "echo_error": "echo_error",
}
# Between the points of a track.
_TRACK_STEP_M = 50.0

Flights = Mapping[str, xr.Dataset]


def export_detections(detections: xr.Dataset | Flights, path: str | Path) -> list[str]:
    """Write detections for a spreadsheet, a GIS or Echoview.

    Parameters
    ----------
    detections : xarray.Dataset, or a mapping of names to them
        One flight, or several. To honour a review, pass the result of `apply_review`.
    path : str or Path
        Its ending chooses the format: .csv, .geojson, .evr (regions) or .evl (the bottom line).

    Returns
    -------
    list of str
        Warnings about what that format could not hold.
    """
    path = Path(path)
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None:
        raise OutputError(f"{path}: the name must end in one of {', '.join(_WRITERS)}")
    flights = {"": detections} if isinstance(detections, xr.Dataset) else detections
    for flight in flights.values():
        check_whole(flight)
    return writer(flights, path)


def detections_table(flight: xr.Dataset) -> pd.DataFrame:
    """Give a flight's detections as a table, with the columns of the CSV export.

    Parameters
    ----------
    flight : xarray.Dataset
        From `open_detections`, `detect`, `process_waveforms`, `select` or `apply_review`.

    Returns
    -------
    pandas.DataFrame
        One row for each detection.
    """
    check_whole(flight)
    count = flight.sizes["detection"]

    def column(name: str, default: object = None) -> np.ndarray:
        name = f"detection_{name}"
        return flight[name].values if name in flight else np.full(count, default)

    targets = describe_targets(flight)
    off_effort = np.broadcast_to(flight.get("off_effort", False), flight.sizes["pulse"])
    table = pd.DataFrame(
        {
            "detection": column("number", np.arange(count)),
            "kind": [kind_name(kind) for kind in column("kind")],
            "time": pd.to_datetime(column("time"), utc=True),
            "start_time": pd.to_datetime([target.start_time for target in targets], utc=True),
            "end_time": pd.to_datetime([target.end_time for target in targets], utc=True),
            "latitude": column("latitude").round(6),
            "longitude": column("longitude").round(6),
            **{title: _significant(column(name)) for title, name in _MEASURES.items()},
            "backscatter_units": flight["detection_backscatter"].attrs.get("units", ""),
            "cut_by_edge": column("edge").astype(bool),
            "first_pulse": column("first_pulse"),
            "last_pulse": column("last_pulse"),
            "file": [target.file for target in targets],
            "file_pulse": [target.file_pulse for target in targets],
            "review": np.select(
                [column("drawn", False), column("accepted", False)],
                ["drawn", "accepted"],
                "unreviewed",
            ),
            "note": column("note", ""),
            "species": column("species", ""),
            "off_effort": off_effort[(column("first_pulse") + column("last_pulse")) // 2],
            "doubt": [Doubt(one).name.lower() if one else "" for one in column("doubt", 0)],
        }
    )
    if "detection_probability" in flight:
        table["probability"] = _significant(column("probability"))
    return table


def _significant(values: np.ndarray) -> np.ndarray:
    """Five digits, without the noise that widening a float32 adds. Infinities become unknown."""
    rounded = np.array([float(f"{value:.5g}") for value in values], float)
    return np.where(np.isfinite(rounded), rounded, np.nan)


def _table(flights: Flights) -> pd.DataFrame:
    """Named flights get a column that says which each row is from."""
    tables = [
        detections_table(flight).assign(**{"flight": name} if name else {})
        for name, flight in flights.items()
    ]
    return pd.concat([one for one in tables if len(one)] or tables[:1], ignore_index=True)


def _write_csv(flights: Flights, path: Path) -> list[str]:
    write_table(path, _table(flights).assign(format_version=FORMAT_VERSION))
    return []


def _write_geojson(flights: Flights, path: Path) -> list[str]:
    table = _table(flights)
    for name in ("time", "start_time", "end_time"):
        table[name] = table[name].dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    features: list[dict[str, Any]] = []
    for row in table.astype(object).where(table.notna(), None).to_dict("records"):
        position = [row.pop("longitude"), row.pop("latitude")]
        point = None if None in position else {"type": "Point", "coordinates": position}
        number = row["detection"] if len(flights) == 1 else len(features)
        features.append({"type": "Feature", "id": number, "geometry": point, "properties": row})
    unplaced = sum(feature["geometry"] is None for feature in features)
    for name, flight in flights.items():
        if lines := _cut_at_the_date_line(track_lines(flight, _TRACK_STEP_M)):
            geometry = {"type": "MultiLineString", "coordinates": lines}
            about = {"kind": "track"} | ({"flight": name} if name else {})
            features.append({"type": "Feature", "geometry": geometry, "properties": about})
    content = {"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": features}
    with atomic_output(path) as temporary:
        temporary.write_text(json.dumps(content, ensure_ascii=False, allow_nan=False), "utf-8")
    if unplaced:
        return [f"{unplaced} of {len(table)} detections have no position, and so no geometry"]
    return []


def track_lines(flight: xr.Dataset, step_m: float) -> Iterator[Floats]:
    """Longitudes and latitudes, broken at each gap in the recording and where there is no fix."""
    places = np.column_stack([flight["longitude"].values, flight["latitude"].values]).round(6)
    known = np.flatnonzero(np.isfinite(places).all(axis=1))
    after_gap = flight["quality"].values[known[1:]].astype(int) & Quality.AFTER_GAP != 0
    steps = flight["distance"].values // step_m
    for line in np.split(known, np.flatnonzero((np.diff(known) > 1) | after_gap) + 1):
        if len(line):
            yield places[[line[0], *line[1:-1][np.diff(steps[line[:-1]]) > 0], line[-1]]]


def _cut_at_the_date_line(lines: Iterable[Floats]) -> list[list[list[float]]]:
    """As GeoJSON asks."""
    parts = (np.split(one, np.flatnonzero(np.abs(np.diff(one[:, 0])) > 180) + 1) for one in lines)
    return [part.tolist() for line in parts for part in line if len(part) > 1]


def _write_regions(flights: Flights, path: Path) -> list[str]:
    return write_regions([(detections_table(one), one) for one in flights.values()], path)


_WRITERS: dict[str, Callable[[Flights, Path], list[str]]] = {
    ".csv": _write_csv,
    ".geojson": _write_geojson,
    ".evr": _write_regions,
    ".evl": lambda flights, path: write_bottom_line(list(flights.values()), path),
}
