"""What was painted, and what the detector made of it."""

from typing import Any

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats
from fishlidar.core.outlines import Outlines, detection_variables
from fishlidar.core.variables import Kind
from fishlidar.formats import kind_name
from fishlidar.survey import limit_for
from fishlidar.trial._targets import Target

COLUMNS = ["kind", "first_pulse", "last_pulse", "top_m", "bottom_m", "contrast", "found"]
COLUMNS += ["echo_ratio", "found_as", "length_m", "length_ratio", "top_error_m", "echo_error"]
COLUMNS += ["over_limit"]
# A detection is the target if it overlaps it along the track, and within this in depth.
_NEAR_M = 1.5


def truth_of(target: Target, signal: Floats, sample_m: float, clean: xr.Dataset) -> dict[str, Any]:
    """`signal` is the water's return in the searched channel, and `clean` the unpainted flight."""
    span, thickness = target.pulses, target.bottom_m - target.top_m
    spacing = clean["spacing"].values[span].astype(float)
    row = {
        "kind": kind_name(target.kind),
        "first_pulse": span.start,
        "last_pulse": span.stop - 1,
        "top_m": target.top_m.min(),
        "bottom_m": target.bottom_m.max(),
        "contrast": np.average(target.contrast, weights=thickness),
        "length_m": spacing.sum(),
    }
    if target.kind != Kind.SCHOOL:
        return row
    cell = int(np.searchsorted(clean["cell_last_pulse"].values, (span.start + span.stop) // 2))
    depth = np.arange(len(signal)) * sample_m
    fish = target.seen_at(depth, sample_m)[0] * _backscatter(signal, depth, clean, cell)
    echo = spacing @ fish.sum(axis=1) * sample_m
    limit = limit_for(clean, cell, row["top_m"], row["bottom_m"], row["length_m"])
    return row | {
        "mean_top_m": target.top_m.mean(),
        "echo": echo,
        "over_limit": echo / (spacing @ thickness) / limit,
    }


def _backscatter(signal: Floats, depth: Floats, clean: xr.Dataset, cell: int) -> Floats:
    """The water's, on the flight's own scale. No trial in real water can check the transmission."""
    gates, passed = clean["depth"].values, clean["transmission"].values[cell]
    stored = clean["water_backscatter"].values[cell]
    if not (known := stored > 0).any():
        return np.full(len(depth), np.nan)
    water = signal / np.exp(np.interp(depth, gates[passed > 0], np.log(passed[passed > 0])))
    # The scale is that of the nearest depth at which both have measured the water.
    scale = stored[known] / np.interp(gates[known], depth, water)
    return water * np.interp(depth, gates[known], scale)


def detections_of(flight: xr.Dataset) -> dict[str, Any]:
    """The detections' variables, with the `mean_top` of each outline."""
    tops = np.array([one.top.mean() for one in Outlines(flight)])
    return detection_variables(flight) | {"mean_top": tops}


def outcome_of(truth: dict[str, Any], flight: dict[str, Any]) -> dict[str, Any]:
    """`flight` is from `detections_of`."""
    near = (flight["first_pulse"] <= truth["last_pulse"]) & (
        flight["last_pulse"] >= truth["first_pulse"]
    )
    near &= (flight["top"] <= truth["bottom_m"] + _NEAR_M) & (
        flight["bottom"] >= truth["top_m"] - _NEAR_M
    )
    near &= flight["kind"] != Kind.LAYER
    own = near & (flight["kind"] == Kind[truth["kind"].upper()])
    if not own.any():
        return {"found": 0, "found_as": kind_name(flight["kind"][near][0]) if near.any() else ""}
    found = {"found": 1, "found_as": truth["kind"]}
    if truth["kind"] != "school":
        return found
    # A school that comes out in pieces is the sum of them.
    largest = np.flatnonzero(own)[np.nan_to_num(flight["echo"][own]).argmax()]
    whole, water = flight["echo_error"][largest], flight["transmission_error"][largest]
    return found | {
        "echo_ratio": flight["echo"][own].sum() / truth["echo"],
        "echo_error": np.sqrt(np.maximum(whole**2 - water**2, 0)),
        "length_ratio": flight["length"][own].sum() / truth["length_m"],
        "top_error_m": flight["mean_top"][largest] - truth["mean_top_m"],
    }
