"""Each pulse's transect: from a plan, a table, the operator's marks, or legs in the track."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from skimage.measure import approximate_polygon

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.times import when_flown
from fishlidar.formats import marked_effort, read_table
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey.track._lines import FlightLines
from fishlidar.survey.track._strata import NOWHERE, Strata, project

# A leg may wander from a straight line by this share of the flight's extent, within these km.
_WANDER_SHARE, _WANDER_KM = 0.02, (0.1, 1.0)
_PARALLEL = np.cos(np.radians(10))
# A piece shorter than this share of the longest leg is a corner, not a leg.
_SHORTEST_SHARE = 0.05
_FEWEST_LEGS = 3
# Parallel lines are the survey's design only if they are this share of the track.
_DESIGN_SHARE = 0.4
_MOST_POINTS = 5000

Names = NDArray[np.object_]


@dataclass(frozen=True)
class Transects:
    name: Names
    """For each pulse; empty in transit."""
    off_effort: Mask
    """Where the operator went off effort."""
    source: str
    spans: list[tuple[int, float, float]] = field(default_factory=list)
    """Of the plan's pieces, as `Passes` has them."""
    stratum: Ints | int = NOWHERE
    """That of a pulse's planned line, to which it belongs even if it strays over the edge."""


def find_transects(
    flight: xr.Dataset,
    number: int,
    settings: SurveySettings,
    plan: FlightLines | None,
    strata: Strata,
) -> Transects:
    """`number` is the flight's own, which makes the names of its legs unique."""
    marked, off_effort = marked_effort(flight)
    if plan:
        track = flight["latitude"].values, flight["longitude"].values
        passes = plan.passes(*track, flight["distance"].values / 1e3, settings.corridor_km)
        source = f"the lines of {plan.path.name}"
        stratum = plan.strata(passes.piece, strata.regions)
        return Transects(plan.names(passes.piece), off_effort, source, passes.spans, stratum)
    if settings.transects:
        names = _from_table(settings.transects, flight)
        return Transects(names, off_effort, f"the spans of time in {settings.transects.name}")
    if marked.any():
        return Transects(marked, off_effort, "the operator's marks")
    leg, source = _legs(flight, settings.leave_out_transits)
    names = np.array(
        ["", *(f"{number}-{one + 1}" for one in range(leg.max(initial=0) + 1))], object
    )
    return Transects(names[leg + 1], off_effort, source)


def unflown_rows(path: Path, flights: Iterable[xr.Dataset]) -> list[str]:
    """A warning of the rows of a table of transects that hold no pulse of any flight."""
    spans = _read_spans(path)
    time = np.sort(np.concatenate([flight["time"].values for flight in flights]))
    unflown = [
        f"'{name}' (line {line})"
        for name, start, end, line in spans
        if np.searchsorted(time, start) == np.searchsorted(time, end, "right")
    ]
    if not unflown:
        return []
    return [f"Rows of {path.name} that match no pulse: {', '.join(unflown)}. {when_flown(time)}"]


def _read_spans(path: Path) -> list[tuple[str, np.datetime64, np.datetime64, int]]:
    """Each row's name, start, end and line."""
    table = read_table(path, ["transect", "start_time", "end_time"])
    start, end = table.times("start_time"), table.times("end_time")
    for row in np.flatnonzero(end <= start).tolist():
        raise table.error(row, "the transect ends before it begins")
    order = np.argsort(start, kind="stable")
    for row in order[1:][start[order][1:] < end[order][:-1]].tolist():
        raise table.error(row, "this transect overlaps another in time")
    return list(zip(table.names("transect"), start, end, table.lines, strict=True))


def _from_table(path: Path, flight: xr.Dataset) -> Names:
    time = flight["time"].values
    names = np.full(len(time), "", object)
    for name, first, last, _ in _read_spans(path):
        names[(time >= first) & (time <= last)] = name
    return names


def _legs(flight: xr.Dataset, leave_out_transits: bool) -> tuple[Ints, str]:
    """Each pulse's leg, counted from 0 or else -1 in transit, and how the legs were chosen."""
    latitude, longitude = flight["latitude"].values, flight["longitude"].values
    whole = np.zeros(len(latitude), int), "whole flights, which hold no pattern of straight legs"
    placed = np.flatnonzero(np.isfinite(latitude + longitude))
    if len(placed) < 2:
        return whole
    pulses = placed[np.unique(np.linspace(0, len(placed) - 1, _MOST_POINTS).astype(int))]
    points = np.column_stack(project(latitude[pulses], longitude[pulses])[:2])
    corners = _corners(points)
    piece = np.searchsorted(pulses[corners[1:-1]], np.arange(len(latitude)), "right")
    metres = np.bincount(piece, np.nan_to_num(flight["spacing"].values), len(corners) - 1)
    is_leg = metres > _SHORTEST_SHARE * metres.max()
    if is_leg.sum() < _FEWEST_LEGS:
        return whole
    heading = _headings(points[corners])
    lines = _parallel_lines(heading, metres * is_leg)
    if leave_out_transits and lines.any():
        return np.where(lines, np.cumsum(lines) - 1, -1)[piece], "parallel legs found in the track"
    return np.maximum(np.cumsum(is_leg) - 1, 0)[piece], "straight legs found in the track"


def _corners(points: Floats) -> Ints:
    """Indices of the track's ends and corners, by Douglas and Peucker's simplification."""
    tolerance = np.clip(_WANDER_SHARE * np.hypot(*np.ptp(points, axis=0)), *_WANDER_KM)
    # A drift of under a millimetre tells apart the visits to one place.
    points = points + np.arange(len(points))[:, None] * 1e-10
    kept = approximate_polygon(points, tolerance)
    corners = np.flatnonzero(pd.Index(points @ [1, 1j]).isin(kept @ [1, 1j]))
    turns = [one @ other < _PARALLEL for one, other in pairwise(_headings(points[corners]))]
    return corners[[True, *turns, True]]


def _headings(corners: Floats) -> Floats:
    steps = np.diff(corners, axis=0)
    return steps / np.maximum(np.hypot(*steps.T), 1e-12)[:, None]


def _parallel_lines(heading: Floats, metres: Floats) -> Mask:
    """The greatest family of parallel legs flown to and fro, if there is one.

    The legs that join such lines all run one way, and so does each half of a zigzag.
    """
    cosine = np.where(metres > 0, heading @ heading.T, 0)
    family = abs(cosine) > _PARALLEL
    to_and_fro = (cosine < -_PARALLEL).any(axis=1) & (family.sum(axis=1) >= _FEWEST_LEGS)
    share = to_and_fro * (family @ metres) / metres.sum()
    return family[share.argmax()] & (share.max() >= _DESIGN_SHARE)
