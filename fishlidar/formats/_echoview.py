"""Echoview's region (.evr) and line (.evl) files."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.arrays import Times
from fishlidar.core.errors import OutputError
from fishlidar.core.outlines import outlines_of
from fishlidar.core.output import atomic_output
from fishlidar.core.variables import Quality

# The header must name a version of Echoview; this one uses these layouts.
_ECHOVIEW_VERSION = "13.0.378.44817"
_POLYGON, _ANALYSIS_REGION = 2, 1
_NO_DEPTH, _STATUS_NONE, _STATUS_GOOD = -10000.99, 0, 3
_RESOLUTION = np.timedelta64(100, "us")


def write_regions(table: pd.DataFrame, detections: xr.Dataset, path: Path) -> list[str]:
    """Each detection's outline, with its row of the detection table. Returns warnings."""
    time = detections["time"].values
    is_good = ~np.isnat(time) & (detections["quality"].values.astype(int) & Quality.BAD_TIME == 0)
    # A pulse stands for the time half-way to its neighbours, which gives a single a width.
    interval = 2 * _half_interval(time)
    rows = zip(table.to_dict("records"), outlines_of(detections), strict=True)
    timed = [(row, outline) for row, outline in rows if not pd.isna(row["start_time"])]
    lines = [f"EVRG 7 {_ECHOVIEW_VERSION}", str(len(timed))]
    for number, (row, outline) in enumerate(timed, 1):
        pulse, depth = outline.polygon().T
        own = outline.pulse
        dated = own[is_good[own]] if is_good[own].any() else own[~np.isnat(time[own])]
        nearest = dated[np.minimum(np.searchsorted(dated, pulse), len(dated) - 1)]
        stamps = _stamps(time[nearest] + (pulse - nearest) * interval)
        start, end, top, bottom = (
            min(stamps),
            max(stamps),
            f"{depth.min():.3f}",
            f"{depth.max():.3f}",
        )
        notes = [f"score {row['score']:.3g}, {row['review']}", *row["note"].splitlines()]
        corners = " ".join(f"{stamp} {one:.3f}" for stamp, one in zip(stamps, depth, strict=True))
        lines += [
            "",
            f"13 {len(stamps)} {number} 0 {_POLYGON} -1 1 {start} {top} {end} {bottom}",
            str(len(notes)),
            *notes,
            "0",
            row["kind"],
            f"{corners} {_ANALYSIS_REGION}",
            f"{row['kind']} {row['detection']}",
        ]
    _write_lines(lines, path)
    if untimed := len(table) - len(timed):
        return [f"{untimed} of {len(table)} detections have no time and are left out"]
    return []


def write_bottom_line(detections: xr.Dataset, path: Path) -> list[str]:
    """The bottom at each pulse, with no depth where it was not seen. Returns warnings."""
    time, depth = detections["time"].values, detections["bottom_depth"].values.astype(float)
    quality = detections["quality"].values.astype(int)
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
        else f"{stamp} {_NO_DEPTH} {_STATUS_NONE}"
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
