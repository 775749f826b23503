"""Echoview's region (.evr) and line (.evl) files, written."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.arrays import Floats, Ints, Times
from fishlidar.core.errors import OutputError
from fishlidar.core.outlines import Outline, Outlines
from fishlidar.core.output import atomic_output
from fishlidar.core.variables import Quality
from fishlidar.formats.reviews._bands import BAND_NAMES, Bands

# The header must name a version of Echoview; this one uses these layouts.
_ECHOVIEW_VERSION = "13.0.378.44817"
_POLYGON = 2
NO_DEPTH, STATUS_NONE, STATUS_BAD, _STATUS_GOOD = -10000.99, 0, 2, 3
_RESOLUTION = np.timedelta64(100, "us")
_UNBOUNDED_M = 9999.99


class RegionType(IntEnum):
    NO_DATA = 0
    ANALYSIS = 1
    EMPTY_WATER = 4


BAND_TYPES = {"bad_data": RegionType.NO_DATA, "empty_water": RegionType.EMPTY_WATER}


class _Region(NamedTuple):
    # The polygon's corners, as from `Outline.polygon`, and the pulses that it holds.
    corners: Floats
    pulses: Ints
    type: RegionType
    class_name: str
    name: str
    notes: list[str]


def write_regions(flights: Sequence[tuple[pd.DataFrame, xr.Dataset]], path: Path) -> list[str]:
    """Each flight's outlines, with their rows of its detection table. Returns warnings."""
    found = [one for table, flight in flights for one in _timed_regions(table, flight)]
    lines = [f"EVRG 7 {_ECHOVIEW_VERSION}", str(len(found))]
    for number, (region, stamps) in enumerate(found, 1):
        depths = [f"{depth:.3f}" for depth in region.corners[:, 1]]
        box = f"{min(stamps)} {min(depths, key=float)} {max(stamps)} {max(depths, key=float)}"
        lines += [
            "",
            f"13 {len(stamps)} {number} 0 {_POLYGON} -1 1 {box}",
            str(len(region.notes)),
            *region.notes,
            "0",
            " ".join(region.class_name.split()),
            " ".join([*map(" ".join, zip(stamps, depths, strict=True)), str(region.type)]),
            region.name,
        ]
    _write_lines(lines, path)
    starts = pd.concat([table["start_time"] for table, _ in flights])
    if untimed := starts.isna().sum():
        return [f"{untimed} of {len(starts)} detections have no time and are left out"]
    return []


def _regions(table: pd.DataFrame, detections: xr.Dataset) -> Iterator[_Region]:
    for row, outline in zip(table.to_dict("records"), Outlines(detections), strict=True):
        yield _Region(
            outline.polygon(),
            outline.pulse,
            RegionType.ANALYSIS,
            ": ".join(filter(None, [row["kind"], row["species"]])),
            f"{row['kind']} {row['detection']}",
            [f"score {row['score']:.3g}, {row['review']}", *row["note"].splitlines()],
        )
    bad = np.atleast_1d(detections.get("bad_data", False))
    for first, stop in np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2):
        pulses = np.arange(first, stop)
        box = Outline(pulses, *np.outer([-_UNBOUNDED_M, _UNBOUNDED_M], np.ones(len(pulses))))
        yield _Region(box.polygon(), pulses, RegionType.NO_DATA, "bad data", "bad data", [])
    for name in BAND_NAMES:
        words = name.replace("_", " ")
        for band in Bands(detections, name):
            corners = band.polygon(len(band.pulse) + 1).clip(max=[np.inf, _UNBOUNDED_M])
            yield _Region(corners, band.pulse, BAND_TYPES[name], words, words, [])


def _timed_regions(
    table: pd.DataFrame, detections: xr.Dataset
) -> Iterator[tuple[_Region, list[str]]]:
    """With the time of each corner."""
    time = detections["time"].values
    is_good = ~np.isnat(time) & (detections["quality"].values.astype(int) & Quality.BAD_TIME == 0)
    # A pulse stands for the time half-way to its neighbours, which gives a single a width.
    interval = 2 * _half_interval(time)
    for region in _regions(table, detections):
        own, pulse = region.pulses, region.corners[:, 0]
        dated = own[is_good[own]] if is_good[own].any() else own[~np.isnat(time[own])]
        if len(dated):
            nearest = dated[np.minimum(np.searchsorted(dated, pulse), len(dated) - 1)]
            yield region, _stamps(time[nearest] + (pulse - nearest) * interval)


def write_bottom_line(flights: Sequence[xr.Dataset], path: Path) -> list[str]:
    """The bottom at each pulse, with no depth where it was not seen. Returns warnings."""
    time, depth, quality = (
        np.concatenate([flight[name].values for flight in flights])
        for name in ("time", "bottom_depth", "quality")
    )
    depth, quality = depth.astype(float), quality.astype(int)
    quality[np.cumsum([flight.sizes["pulse"] for flight in flights])[:-1]] |= Quality.AFTER_GAP
    timed = ~np.isnat(time) & (quality & Quality.BAD_TIME == 0)
    if not timed.any():
        raise OutputError(f"{path}: Echoview places a line by time, and no pulse has a good time")
    warnings = []
    if not np.isfinite(depth).any():
        warnings.append("no bottom was found in this flight; the line has no depths")
    elif lost := np.isfinite(depth[~timed]).sum():
        warnings.append(f"the bottom at {lost} pulses without a good time is left out")

    # Points without a depth on both sides of a gap keep the line from being drawn across it.
    leg = np.cumsum(quality & Quality.AFTER_GAP != 0)[timed]
    time, depth, margin = time[timed], depth[timed], _half_interval(time)
    before_gap = np.flatnonzero(np.diff(leg))
    time = np.concatenate([time, time[before_gap] + margin, time[before_gap + 1] - margin])
    depth = np.concatenate([depth, np.full(2 * before_gap.size, np.nan)])
    time, order = np.unique(_rounded(time), return_index=True)
    depth = depth[order]

    # Of a stretch without a bottom, the two ends are enough.
    seen = np.pad(np.isfinite(depth), 1, constant_values=True)
    needed = seen[:-2] | seen[1:-1] | seen[2:]
    points = [
        f"{stamp} {value:.3f} {_STATUS_GOOD}"
        if np.isfinite(value)
        else f"{stamp} {NO_DEPTH} {STATUS_NONE}"
        for stamp, value in zip(_stamps(time[needed]), depth[needed], strict=True)
    ]
    _write_lines([f"EVBD 3 {_ECHOVIEW_VERSION}", str(len(points)), *points], path)
    return warnings


def _half_interval(times: Times) -> np.timedelta64:
    steps = np.diff(times[~np.isnat(times)])
    steps = steps[steps > np.timedelta64(0, "ns")]
    return max(np.median(steps) / 2, _RESOLUTION) if steps.size else _RESOLUTION


def _rounded(times: Times) -> Times:
    return pd.DatetimeIndex(times).round("100us").values


def _stamps(times: Times) -> list[str]:
    """`YYYYMMDD HHMMSSssss`."""
    punctuation = str.maketrans("T", " ", "-:.")
    texts = np.datetime_as_string(_rounded(times), "us").tolist()
    return [text[:-2].translate(punctuation) for text in texts]


def _write_lines(lines: list[str], path: Path) -> None:
    with atomic_output(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", "utf-8-sig", newline="\r\n")
