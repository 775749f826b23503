"""The way that an aircraft takes from one line to the next: its turns, and round no-fly zones."""

import cmath
import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra

from fishlidar.core.errors import InputError
from fishlidar.planning.lines._geometry import Places, corners, line_through

_ARC_STEP = math.radians(10)


class Pose(NamedTuple):
    place: complex
    heading: complex
    """Of length 1; or 0 at an airfield, where any will do."""


class Join(NamedTuple):
    km: float
    via: list[complex]
    """The waypoints between its ends."""
    path: list[complex]


class _Arc(NamedTuple):
    centre: complex
    side: int
    """1 for a turn to the left, and -1 for one to the right."""
    first: complex
    last: complex
    """The headings at its ends."""

    @property
    def angle(self) -> float:
        # Rounding must not make a whole circle of no turn at all.
        return max((self.side * cmath.phase(self.last / self.first) + 1e-4) % math.tau - 1e-4, 0)

    def path(self, radius_km: float) -> Places:
        turned = np.linspace(0, self.angle, math.ceil(self.angle / _ARC_STEP) + 1)
        headings = self.first * np.exp(1j * self.side * turned)
        return self.centre - 1j * self.side * radius_km * headings


def towards(start: complex, end: complex) -> complex:
    return (end - start) / abs(end - start) if end != start else 1


def turn_between(start: Pose, end: Pose, radius_km: float) -> tuple[float, list[complex]]:
    """The length and the path of the shortest way, by Dubins (1957).

    It is two turns, with either a straight or a third turn between them.
    """
    direct = towards(start.place, end.place)
    first, last = start.heading or direct, end.heading or direct
    ways: list[tuple[float, list[_Arc]]] = []
    for side, other in product((1, -1), repeat=2):
        one = start.place + 1j * side * radius_km * first
        two = end.place + 1j * other * radius_km * last
        apart, offset = two - one, (other - side) * radius_km
        if abs(apart) >= abs(offset):
            straight = math.sqrt(abs(apart) ** 2 - offset**2)
            heading = apart / complex(straight, offset) if abs(apart) > 1e-9 else first
            ways.append(
                (straight, [_Arc(one, side, first, heading), _Arc(two, other, heading, last)])
            )
        if side == other and abs(apart) < 4 * radius_km:
            out = math.sqrt(4 * radius_km**2 - abs(apart) ** 2 / 4)
            middle = one + apart / 2 + 1j * side * towards(one, two) * out
            into, out_of = (1j * side * towards(centre, middle) for centre in (one, two))
            arcs = [_Arc(one, side, first, into), _Arc(middle, -side, into, out_of)]
            ways.append((0, [*arcs, _Arc(two, side, out_of, last)]))
    measured = ((km + radius_km * sum(arc.angle for arc in arcs), arcs) for km, arcs in ways)
    km, arcs = min(measured, key=lambda way: way[0])
    return km, [place for arc in arcs for place in arc.path(radius_km)]


class Airspace:
    def __init__(self, no_fly: Sequence[Any], radius_km: float) -> None:
        self._radius_km, self.zones = radius_km, shapely.union_all(no_fly)
        # Legs keep a turn's radius from a zone, by way of corners that lie a little farther out.
        self._barred = self.zones.buffer(radius_km)
        shapely.prepare(self._barred)
        outline = self.zones.buffer(1.8 * radius_km + 0.1, quad_segs=2).simplify(0.4 * radius_km)
        self._corners = np.unique(corners(outline))

    @cached_property
    def _apart(self) -> Any:
        return np.array([self._clear_km(corner, self._corners) for corner in self._corners])

    def _clear_km(self, starts: Places, ends: Places) -> Any:
        """The length of each straight leg, or infinity where it is barred."""
        legs = line_through(np.stack(np.broadcast_arrays(starts, ends), axis=-1))
        return np.where(shapely.intersects(self._barred, legs), np.inf, abs(ends - starts))

    def is_barred(self, place: complex) -> bool:
        return bool(shapely.intersects_xy(self._barred, place.real, place.imag))

    def via(self, start: complex, end: complex) -> list[complex]:
        """The corners on the shortest way round the zones; none if the straight way is clear."""
        if not len(self._corners) or self._clear_km(np.array(start), np.array(end)) < np.inf:
            return []
        count = len(self._corners)
        graph = np.full((count + 2, count + 2), np.inf)
        graph[:count, :count] = self._apart
        graph[count:, :count] = self._clear_km(np.array([[start], [end]]), self._corners)
        km, before = dijkstra(graph, directed=False, indices=count + 1, return_predecessors=True)
        if np.isinf(km[count]):
            raise InputError("the no-fly zones leave no way to some of the lines")
        via, node = [], before[count]
        while node < count:
            via.append(complex(self._corners[node]))
            node = before[node]
        return via

    def join(self, start: Pose, end: Pose) -> Join:
        via = self.via(start.place, end.place)
        places = [start.place, *via, end.place]
        legs = [towards(*leg) for leg in pairwise(places)]
        headings = [towards(-before, after) for before, after in pairwise(legs)]
        poses = [start, *map(Pose, via, headings), end]
        turns = [turn_between(*leg, self._radius_km) for leg in pairwise(poses)]
        return Join(sum(km for km, _ in turns), via, [one for _, path in turns for one in path])
