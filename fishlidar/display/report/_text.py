"""The report's tables: summary, data quality, input files and settings."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Times
from fishlidar.core.variables import UNSEARCHED, Quality
from fishlidar.display.pages._track import FLAG_NAMES
from fishlidar.formats import flight_log
from fishlidar.pipeline import summarise

_FLAG_MEANINGS = {
    Quality.BLANK: "No return was recorded.",
    Quality.REPEATED: "A copy of the pulse before it.",
    Quality.SATURATED: "Some samples were clipped; strong echoes there read too low.",
    Quality.NO_SURFACE: "The sea surface was not found in the record.",
    Quality.NO_POSITION: "No GPS position.",
    Quality.BAD_TIME: "The clock was missing, repeated or stepped back.",
    Quality.TURN: "The aircraft was turning, which tilts the beam.",
    Quality.GAIN_CHANGE: "The receiver's gain was changing.",
    Quality.NO_ALPHA: "The water's return had no stretch from which α could be measured.",
    Quality.AFTER_GAP: "The first pulse after a gap in the recording.",
    Quality.LAND: "The pulse met land, surf or a ship.",
    Quality.CLOUD: "The pulse met cloud, fog or spray.",
    Quality.ALPHA_LOWER_BOUND: "α is as high as the receiver can show, and may be higher.",
    Quality.NO_BACKGROUND: "The record has no air or dark water to show the background.",
    Quality.PENETRATION_LOWER_BOUND: "The light went deeper than the record, or than was searched.",
    Quality.BAD_FIX: "The GPS fix was one that no aircraft could have reached, and was dropped.",
}


def summary(detections: xr.Dataset) -> dict[str, str]:
    """What `process` prints, less what the page shows in more detail."""
    lines, attrs = summarise(detections), detections.attrs
    searched = detections["quality"].values.astype(int) & UNSEARCHED == 0
    kilometres = np.nansum(detections["spacing"].values[searched], dtype=float) / 1000
    return {label: text for label, text in lines.items() if label not in ("Flags", "Found")} | {
        "Time": f"{time_span(detections['time'].values)} (UTC)",
        "Searched": f"{kilometres:,.1f} km, by the {attrs['method']} method"
        f" in the {attrs['searched_channel']} channel",
    }


def quality_rows(detections: xr.Dataset) -> list[dict[str, str]]:
    quality, rows = detections["quality"].values.astype(int), []
    for flag in Quality:
        if not (flagged := quality & flag != 0).any():
            continue
        effect = " Not searched." if flag & UNSEARCHED else ""
        rows.append(
            {
                "flag": FLAG_NAMES[flag],
                "pulses": f"{flagged.sum():,}",
                "share": _share(flagged.mean()),
                "meaning": _FLAG_MEANINGS[flag] + effect,
            }
        )
    return rows


def log_rows(detections: xr.Dataset) -> list[dict[str, str]]:
    return [
        {"time": str(entry.time)[11:19], "event": entry.event.replace("_", " "), "text": entry.text}
        for entry in flight_log(detections)
    ]


def file_rows(detections: xr.Dataset) -> list[dict[str, str]]:
    file, time = detections["source_file"].values, detections["time"].values
    names, checksums = detections["file_name"].values, detections["file_sha256"].values
    return [
        {
            "name": str(name),
            "pulses": f"{(file == index).sum():,}",
            "time": time_span(time[file == index]),
            "sha256": str(checksum),
        }
        for index, (name, checksum) in enumerate(zip(names, checksums, strict=True))
    ]


def stored_settings(detections: xr.Dataset) -> dict[str, dict[str, str]]:
    """Dotted keys and their values, for the settings and for the instrument profile."""
    settings = json.loads(detections.attrs.get("settings", "{}"))
    # The profile in force has a table of its own, and these did not touch the processing.
    for key in ("profile", "acquisition", "format_version"):
        settings.pop(key, None)
    if model := settings.get("detection", {}).get("model"):
        settings["detection"]["model"] = f"learned from {', '.join(model['flights'])}"
    profile = json.loads(detections.attrs.get("instrument_profile", "{}"))
    profile.pop("format_version", None)
    return {"Processing": dict(_flatten(settings)), "Instrument": dict(_flatten(profile))}


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for index, item in enumerate(value):
                yield from _flatten(item, f"{prefix}{key}[{index}].")
        else:
            yield prefix + key, "not set" if value is None else str(value)


def _share(fraction: float) -> str:
    return "under 0.1%" if 0 < fraction < 0.001 else f"{fraction:.1%}"


def time_span(times: Times) -> str:
    times = times[~np.isnat(times)]
    if not times.size:
        return "unknown"
    start, end = (str(time.astype("M8[s]")).split("T") for time in (times.min(), times.max()))
    return f"{' '.join(start)} to {' '.join(end[1:] if end[0] == start[0] else end)}"
