"""What was planted, as a table that scoring reads."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats
from fishlidar.hil_sim._bodies import Body
from fishlidar.hil_sim._optics import share
from fishlidar.hil_sim._random import Chance
from fishlidar.hil_sim._scene import Scene
from fishlidar.hil_sim._sea import Sea
from fishlidar.hil_sim._shapes import layer_depth

TRUTH_VERSION = 1

_COLUMNS = (
    *("format_version", "kind", "first_pulse", "last_pulse", "start_time", "end_time"),
    *("top_m", "bottom_m", "length_m", "shape", "diameter_m", "offset_m", "fish_length_m"),
    *("packing_per_m3", "biomass_kg", "backscatter_per_m_sr"),
)


def truth_table(
    scene: Scene, sea: Sea, chance: Chance, time: NDArray[np.datetime64]
) -> pd.DataFrame:
    along_m = np.arange(len(time)) * scene.pulse_spacing_m
    floor_m, stretch = sea.floor(along_m)
    rows = list(_floor_rows(scene, floor_m, stretch))
    for body in sea.bodies.between(0, len(time) * scene.pulse_spacing_m):
        first, end = _pulses_touching(body, sea, along_m)
        if first < end and not (floor_m[first:end] < body.top_m).all():
            row = _describe(scene, body, along_m[first:end], chance)
            rows.append(row | {"first_pulse": first, "last_pulse": end - 1})
    rows.sort(key=lambda row: (row["first_pulse"], row["top_m"]))
    by_channel = [f"backscatter_{channel.name}" for channel in scene.profile.channels]
    table = pd.DataFrame(rows, columns=[*_COLUMNS, *by_channel])
    table = table.astype({"first_pulse": int, "last_pulse": int})
    stamps = {
        name: np.datetime_as_string(time[table[pulse]], "us", timezone="UTC")
        for name, pulse in (("start_time", "first_pulse"), ("end_time", "last_pulse"))
    }
    return table.assign(format_version=TRUTH_VERSION, **stamps)


def _pulses_touching(body: Body, sea: Sea, along_m: Floats) -> tuple[int, int]:
    radius_m = sea.bodies.point_radius_m if body.shape == "point" else sea.bodies.beam_radius_m
    span = [body.start_m - radius_m, body.end_m + radius_m]
    if body.shape == "disc":
        middle_m = (span[0] + span[1]) / 2
        half_m = _half_chord(span[1] - middle_m, body.offset_m)
        span = [middle_m - half_m, middle_m + half_m]
    first, end = np.searchsorted(along_m, span)
    return int(first), int(end)


def _half_chord(radius_m: float, offset_m: float) -> float:
    return math.sqrt(max(radius_m**2 - offset_m**2, 0))


def _describe(scene: Scene, body: Body, along_m: Floats, chance: Chance) -> dict[str, Any]:
    length_m, thickness_m = body.end_m - body.start_m, body.bottom_m - body.top_m
    row: dict[str, Any] = {
        "kind": body.kind,
        "shape": body.shape,
        "top_m": float(body.top_m),
        "bottom_m": float(body.bottom_m),
        "length_m": length_m,
        "packing_per_m3": body.packing_per_m3,
    }
    if thickness_m:
        row["backscatter_per_m_sr"] = body.backscatter
        for channel in scene.profile.channels:
            seen = float(share(channel.polarisation, body.depolarisation))
            row[f"backscatter_{channel.name}"] = body.backscatter * seen
    if body.layer is not None:
        depth_m = layer_depth(body, along_m, chance)
        row["top_m"] = max(depth_m.min() - thickness_m / 2, 0.0)
        row["bottom_m"] = depth_m.max() + thickness_m / 2
        row["length_m"] = min(length_m, len(along_m) * scene.pulse_spacing_m)
    if body.fish is not None:
        row["fish_length_m"] = body.fish.fish_length_m
        if body.shape == "disc":
            fish = body.packing_per_m3 * math.pi / 4 * length_m**2 * thickness_m
            row |= {
                "length_m": 2 * _half_chord(length_m / 2, body.offset_m),
                "diameter_m": length_m,
                "offset_m": body.offset_m,
                "biomass_kg": fish * body.fish.mass_kg,
            }
    return row


def _floor_rows(
    scene: Scene, depth_m: Floats, stretch: NDArray[np.intp]
) -> Iterator[dict[str, Any]]:
    edges = np.flatnonzero(np.diff(stretch >= 0, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2):
        yield {
            "kind": "bottom",
            "shape": "floor",
            "first_pulse": first,
            "last_pulse": end - 1,
            "top_m": depth_m[first:end].min(),
            "bottom_m": depth_m[first:end].max(),
            "length_m": (end - first) * scene.pulse_spacing_m,
        }
