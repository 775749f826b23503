"""Places where a very dense school may have been taken for something else."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats
from fishlidar.core.variables import Kind, Quality
from fishlidar.core.waveforms import profile_of
from fishlidar.processing import LONGEST_SCHOOL_M, Beam

# Fainter schools, and those over half a pulse length down, move the surface by under half a metre.
_BRIGHT_CONTRAST = 1.5
# A floor stands alone if the water this far to either side is deeper by the step.
_BESIDE_M = 100.0
_STEP_M = 4.0
_LISTED = 5


def doubts(detections: xr.Dataset) -> dict[str, str]:
    """Lines for the summary, each naming its places by kilometre along the track."""
    pulse_length = Beam.of(profile_of(detections)).pulse_length_m
    kind, first = detections["detection_kind"].values, detections["detection_first_pulse"].values
    bright = (detections["detection_top"].values < pulse_length / 2) & (
        detections["detection_contrast"].values > _BRIGHT_CONTRAST
    )
    distance = detections["distance"].values
    floor, reached = detections["bottom_depth"].values, detections["penetration_depth"].values
    land = np.where(detections["quality"].values & Quality.LAND, 0.0, np.nan)
    found = {
        "Shallow": (
            first[bright & (kind == Kind.SCHOOL)].tolist(),
            "a bright school at the surface may have been timed as the surface, and lie up to"
            f" {pulse_length:.1f} m deeper",
        ),
        "Bright clutter": (
            first[bright & (kind == Kind.SURFACE_CLUTTER)].tolist(),
            "foam, surf, or a thin dense school at the surface, which a survey would leave out",
        ),
        "Lone floor": (
            list(_alone(floor, reached, distance)),
            "a short floor far above its surroundings is a reef, or a school too dense to see"
            " through",
        ),
        "Lone land": (
            list(_alone(land, reached, distance)),
            "a short stretch amid water is a ship, a rock, or a very dense school at the surface",
        ),
    }
    return {
        label: f"at {_places(distance[pulses])}: {text}"
        for label, (pulses, text) in found.items()
        if pulses
    }


def _alone(depth: Floats, reached: Floats, distance: Floats) -> Iterator[int]:
    """The first pulse of each stretch of `depth`, no longer than a school, amid deeper water."""
    known = np.isfinite(depth)
    breaks = np.flatnonzero((known[1:] != known[:-1]) | (np.abs(np.diff(depth)) > _STEP_M)) + 1
    for first, end in pairwise(breaks.tolist()):
        if not known[first] or distance[end - 1] - distance[first] > LONGEST_SCHOOL_M:
            continue
        before, after = np.searchsorted(distance, distance[[first, end]] + [-_BESIDE_M, _BESIDE_M])
        deeper = np.median(depth[first:end]) + _STEP_M
        sides = reached[before:first], reached[end : after + 1]
        if all(2 * np.count_nonzero(side > deeper) > len(side) for side in sides):
            yield first


def _places(distance_m: Floats) -> str:
    places = list(dict.fromkeys(f"{metres / 1000:.1f}" for metres in np.sort(distance_m)))
    listed, more = ", ".join(places[:_LISTED]), len(places) - _LISTED
    return f"{listed} km" + (f" and {more} more" if more > 0 else "")
