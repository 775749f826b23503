"""The order in which lines are flown, and its division into sorties."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from fishlidar.core.errors import SettingsError
from fishlidar.planning.lines._geometry import Places
from fishlidar.planning.lines._path import Airspace, Pose, towards
from fishlidar.planning.lines._settings import LineSettings

# Two letters give 702 names, of which some are kept for the way home.
_MOST_WAYPOINTS = 650


class Line(NamedTuple):
    name: str
    pieces: Places
    """On (piece, start and end)."""

    def reversed(self) -> "Line":
        return Line(self.name, self.pieces[::-1, ::-1])


@dataclass(frozen=True)
class Sortie:
    pose: Pose | None
    """Where the aircraft is at its end so far."""
    km: float = 0.0
    lines: list[Line] = field(default_factory=list)
    reached_km: list[float] = field(default_factory=list)
    """The distance flown to the end of each line."""
    waypoints: list[tuple[str, complex, str]] = field(default_factory=list)
    """Each one's name, place and purpose."""
    path: list[complex] = field(default_factory=list)


def skipping(count: int, step: int) -> list[int]:
    """An order of lines in which successive ones are at least `step` apart, if they are enough."""
    if step <= 1 or count < 2 * step:
        return list(range(count))
    order: list[int] = []
    for block in np.array_split(np.arange(count), count // (2 * step)):
        first, second = np.split(block, [len(block) // 2])
        order += np.insert(second, np.arange(len(first)) + 1, first).tolist()
    return order


def in_order(strata: Sequence[list[Line]], home: complex | None) -> list[Line]:
    """Stratum after stratum, each begun from whichever of its sides is nearest."""
    left, ordered = list(strata), list[Line]()
    while left:
        here = ordered[-1].pieces.mean() if ordered else home
        choices = [(number, way) for number in range(len(left)) for way in (1, -1)]
        if here is not None:
            choices.sort(key=lambda one: abs(left[one[0]][:: one[1]][0].pieces - here).min())
        number, way = choices[0]
        ordered += left.pop(number)[::way]
    return ordered


def _letters() -> Iterator[str]:
    return (first + last for first in ("", *ascii_uppercase) for last in ascii_uppercase)


class Pilot:
    """Flies lines in a given order, and goes home whenever the next would be one too many."""

    def __init__(self, settings: LineSettings, airspace: Airspace, home: complex | None) -> None:
        self._settings, self._airspace, self._home = settings, airspace, home

    def sorties(self, lines: Sequence[Line]) -> list[Sortie]:
        range_km = (self._settings.endurance_h or math.inf) * self._settings.km_per_hour
        done: list[Sortie] = []
        sortie = self._take_off(1)
        for line, following in zip(lines, [*lines[1:], None], strict=True):
            longer = self._fly(sortie, line, following)
            if sortie.lines and self._land(longer, 0).km > range_km:
                done.append(self._land(sortie, len(done) + 1))
                longer = self._fly(self._take_off(len(done) + 1), line, following)
            if len(longer.lines) == 1 and (km := self._land(longer, 0).km) > range_km:
                raise SettingsError(
                    f"line {line.name} alone takes {km / self._settings.km_per_hour:.2f} hours,"
                    " more than the endurance; use a nearer airfield, or divide the stratum"
                )
            sortie = longer
        return [*done, self._land(sortie, len(done) + 1)]

    def _take_off(self, number: int) -> Sortie:
        if self._home is None:
            return Sortie(None)
        return Sortie(Pose(self._home, 0), waypoints=[(f"UP{number}", self._home, "take off")])

    def _land(self, sortie: Sortie, number: int) -> Sortie:
        if self._home is None or sortie.pose is None:
            return sortie
        join = self._airspace.join(sortie.pose, Pose(self._home, 0))
        # The way home takes its names from the end of the alphabet, and the line from its start.
        names = (sortie.lines[-1].name + one for one in list(_letters())[::-1]) if join.via else ()
        via = [
            (name, place, "round a no-fly zone")
            for name, place in zip(names, join.via, strict=False)
        ]
        waypoints = [*sortie.waypoints, *via, (f"DN{number}", self._home, "land")]
        return replace(
            sortie, km=sortie.km + join.km, waypoints=waypoints, path=sortie.path + join.path
        )

    def _fly(self, sortie: Sortie, line: Line, following: Line | None) -> Sortie:
        def joins_km(way: Line) -> float:
            before = abs(way.pieces[0, 0] - sortie.pose.place) if sortie.pose else 0
            after = abs(following.pieces - way.pieces[-1, 1]).min() if following else 0
            return float(before + after)

        line = min(line, line.reversed(), key=joins_km)
        pose, km, path = sortie.pose, sortie.km, list(sortie.path)
        marks: list[tuple[complex, str]] = []
        for number, (start, end) in enumerate(line.pieces.tolist()):
            heading = towards(start, end)
            # A gap in a line is flown straight across, unless a no-fly zone lies in it.
            is_straight = number and pose and not self._airspace.via(pose.place, start)
            run_in_km = 0 if is_straight else self._settings.run_in_km
            entry = Pose(start - heading * run_in_km, heading)
            if pose:
                join = self._airspace.join(pose, entry)
                km, path = km + join.km, path + join.path
                marks += [(place, "round a no-fly zone") for place in join.via]
            marks += [(entry.place, f"run in to line {line.name}")] if run_in_km else []
            marks += [(start, f"start of line {line.name}"), (end, f"end of line {line.name}")]
            pose, km, path = (
                Pose(end, heading),
                km + abs(end - entry.place),
                [*path, entry.place, end],
            )
        if len(marks) > _MOST_WAYPOINTS:
            raise SettingsError(
                f"line {line.name} has too many pieces to name; simplify its stratum"
            )
        named = [(line.name + one, *mark) for one, mark in zip(_letters(), marks, strict=False)]
        return Sortie(
            pose,
            km,
            [*sortie.lines, line],
            [*sortie.reached_km, km],
            sortie.waypoints + named,
            path,
        )
