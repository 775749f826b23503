"""Planned flight lines, as `plan lines` wrote them, and the pulses that were flown on each."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from shapely.errors import ShapelyError
from shapely.geometry import shape

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.errors import InputError
from fishlidar.core.text import read_text
from fishlidar.formats import Region
from fishlidar.survey.track._strata import EARTH, NOWHERE

LINES_VERSION = 1
OFF_THE_LINES = -1
_RADIUS_KM = 6371.0
# The course is taken over this much track, which evens out the steps between fixes.
_COURSE_KM = 0.2
# On a line, the aircraft may weave this far from its direction for a moment.
_WEAVE = np.tan(np.radians(20))
# A pass that slants more than this from end to end only crosses the line.
_SLANT = np.tan(np.radians(5))
ENDS = ["start_longitude", "start_latitude", "end_longitude", "end_latitude"]


@dataclass(frozen=True)
class Passes:
    """Where one flight followed the plan."""

    piece: Ints
    """Each pulse's row in the plan's `pieces`, or OFF_THE_LINES."""
    spans: list[tuple[int, float, float]]
    """Each pass's piece, and the shares of that piece's length at which it begins and ends."""


class FlightLines:
    """`pieces` has a row for each straight piece. Those of one line share its `transect`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.pieces, self.design, self.regions = _read(path)
        ends = self.pieces[ENDS].to_numpy().T
        self.pieces["length_km"] = EARTH.inv(*ends)[2] / 1e3
        # Each piece is part of a great circle, which has no seam at the date line.
        self._start, end = _unit(*ends[:2]), _unit(*ends[2:])
        left = np.cross(self._start, end)
        self._left = left / np.linalg.norm(left, axis=1, keepdims=True)
        self._ahead = np.cross(self._left, self._start)
        self._km = _RADIUS_KM * np.arctan2(np.linalg.norm(left, axis=1), (self._start * end).sum(1))
        self.pieces["line_order"] = self._order(self._start + end)

    def _order(self, middle: Floats) -> Ints:
        """Each line's place across its stratum, whatever the order of flying or of the file."""
        across = np.zeros(len(middle))
        for rows in self.pieces.groupby("stratum").indices.values():
            normals = self._left[rows] * self._km[rows, None]
            axis = np.linalg.eigh(normals.T @ normals)[1][:, -1]
            across[rows] = middle[rows] @ axis / np.linalg.norm(middle[rows], axis=1)
        places = pd.Series(across).groupby(self.pieces["transect"]).transform("mean")
        keys = self.pieces.assign(place=places).groupby(["stratum", "place", "transect"])
        return keys.ngroup().to_numpy() + 1

    def _offsets(self, places: Floats, piece: int | slice) -> tuple[Floats, Floats]:
        """Km along a piece from its start, and km to its left."""
        along = np.arctan2(places @ self._ahead[piece].T, places @ self._start[piece].T)
        left = np.arcsin(np.clip(places @ self._left[piece].T, -1, 1))
        return _RADIUS_KM * along, _RADIUS_KM * left

    def passes(
        self, latitude: Floats, longitude: Floats, distance_km: Floats, corridor_km: float
    ) -> Passes:
        """Find the runs of pulses that keep beside a line, and head along it either way."""
        placed = np.flatnonzero(np.isfinite(latitude + longitude))
        places, km = _unit(longitude[placed], latitude[placed]), distance_km[placed]
        before, after = (
            np.searchsorted(km, km + side * _COURSE_KM / 2).clip(max=len(km) - 1)
            for side in (-1, 1)
        )
        pulses = np.arange(len(km))
        before = np.minimum(before, np.maximum(pulses - 1, 0))
        found, nearest = np.full(len(latitude), OFF_THE_LINES), np.full(len(latitude), np.inf)
        spans = []
        for piece, length in enumerate(self._km):
            near = np.flatnonzero(abs(places @ self._left[piece]) * _RADIUS_KM <= corridor_km)
            along, left = self._offsets(places[near], piece)
            step = places[after[near]] - places[before[near]]
            straight = abs(step @ self._left[piece]) < _WEAVE * np.linalg.norm(
                np.cross(step, self._left[piece]), axis=1
            )
            on = np.flatnonzero(straight & (along >= 0) & (along <= length))
            for run in np.split(on, np.flatnonzero(np.diff(near[on]) > 1) + 1):
                if not len(run) or abs(left[run[-1]] - left[run[0]]) >= _SLANT * np.ptp(along[run]):
                    continue
                own, off_km = placed[near[run]], abs(left[run]).mean()
                # A pulse with no position belongs to the pass around it.
                own = np.arange(own[0], own[-1] + 1)
                own = own[off_km < nearest[own]]
                found[own], nearest[own] = piece, off_km
                spans.append((piece, placed[near[run]], along[run] / length))
        kept = ((piece, share[found[own] == piece]) for piece, own, share in spans)
        return Passes(found, [(piece, one.min(), one.max()) for piece, one in kept if len(one)])

    def flown(self, spans: list[tuple[int, float, float]], intervals: pd.DataFrame) -> pd.DataFrame:
        """A row for each line. Track that was flown twice is covered once, but is effort twice."""
        covered, reached = np.zeros((2, len(self.pieces)))
        for piece, first, last in sorted(spans):
            covered[piece] += max(last - max(first, reached[piece]), 0)
            reached[piece] = max(reached[piece], last)
        pieces = self.pieces.assign(flown_km=covered * self.pieces["length_km"])
        lines = pieces.groupby("transect", sort=False).agg(
            stratum=("stratum", "first"), planned_km=("length_km", "sum"), km=("flown_km", "sum")
        )
        lines["flown_share"] = lines.pop("km") / lines["planned_km"]
        lines = lines.loc[sorted(lines.index, key=lambda name: (len(name), name))]
        effort = intervals.groupby("transect")["effort_km"].sum()
        return lines.assign(effort_km=effort.reindex(lines.index, fill_value=0.0)).reset_index()

    def guidance(self, here: tuple[float, float], before: tuple[float, float] | None) -> str:
        """The nearest line, and the distance off it. Places are a longitude and a latitude."""
        place = _unit(*np.array(here))
        along, left = self._offsets(place, slice(None))
        beyond = np.maximum(np.maximum(-along, along - self._km), 0)
        piece = int(np.hypot(beyond, left).argmin())
        metres, side = abs(left[piece]) * 1e3, "off"
        if before is not None:
            step = place - _unit(*np.array(before))
            ahead = step @ np.cross(self._left[piece], place)
            if abs(ahead) > abs(step @ self._left[piece]):
                side = "left of" if left[piece] * ahead > 0 else "right of"
        distance = f"{metres:.0f} m" if metres < 1e3 else f"{metres / 1e3:.1f} km"
        words = f"{distance} {side} line {self.pieces['transect'][piece]}"
        return f"{words}, {beyond[piece]:.1f} km from its end" if beyond[piece] else words

    @property
    def ends(self) -> Floats:
        """On (piece, start and end, longitude and latitude)."""
        return self.pieces[ENDS].to_numpy().reshape(-1, 2, 2)

    def strata(self, piece: Ints, regions: Sequence[Region]) -> Ints:
        """Where each pulse's line was planned, among `regions`; NOWHERE if in none of them."""
        planned = {region.name: region.shape for region in self.regions}
        same = {
            one.name: number
            for number, one in enumerate(regions)
            if one.name in planned and one.shape.equals_exact(planned[one.name], 1e-9)
        }
        return np.array([same.get(name, NOWHERE) for name in self.pieces["stratum"]] + [NOWHERE])[
            piece
        ]

    def names(self, piece: Ints) -> NDArray[np.object_]:
        """Empty off the lines."""
        return np.append(self.pieces["transect"].to_numpy(object), "")[piece]


def _unit(longitude: Floats, latitude: Floats) -> Floats:
    east, north = np.radians(longitude), np.radians(latitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def _read(path: Path) -> tuple[pd.DataFrame, str, list[Region]]:
    """The pieces, the design and the strata. A GIS that saves the file keeps only the first."""
    advice = "give the lines.geojson that `fishlidar plan lines` wrote"
    try:
        content = json.loads(read_text(path, "GeoJSON"))
        if (version := content.get("format_version", LINES_VERSION)) != LINES_VERSION:
            raise InputError(
                f"{path}: plan format version {version}, but this fishlidar reads {LINES_VERSION}"
            )
        rows = [
            row
            for number, feature in enumerate(content["features"], 1)
            for row in _pieces(f"{path}: feature {number}", feature)
        ]
        regions = [
            Region(str(one["stratum"]), shape(one["geometry"]), float(one["area_km2"]))
            for one in content.get("strata", [])
        ]
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, ShapelyError):
        raise InputError(f"{path}: not GeoJSON lines; {advice}") from None
    if not rows:
        raise InputError(f"{path}: holds no lines; {advice}")
    pieces = pd.DataFrame(rows, columns=["transect", "stratum", *ENDS])
    return pieces, str(content.get("design", "")), regions


def _pieces(origin: str, feature: dict[str, Any]) -> list[tuple[Any, ...]]:
    kind, parts = feature["geometry"]["type"], feature["geometry"]["coordinates"]
    properties = feature["properties"] or {}
    if kind not in ("LineString", "MultiLineString"):
        raise InputError(f"{origin} is a {kind}, not a line; strata go to --strata")
    if properties.get("transect") in (None, ""):
        raise InputError(f"{origin} has no 'transect'")
    names = str(properties["transect"]), str(properties.get("stratum") or "")
    rows = []
    for part in [parts] if kind == "LineString" else parts:
        corners = np.array(part, float)[:, :2]
        if not (abs(corners) <= (540, 90)).all():
            raise InputError(f"{origin} is not in degrees of longitude and latitude")
        ends = np.hstack([corners[:-1], corners[1:]])
        rows += [(*names, *one) for one in ends if (one[:2] != one[2:]).any()]
    return rows
