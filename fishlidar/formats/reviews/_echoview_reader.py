"""Echoview's region (.evr) and line (.evl) files, read."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fishlidar.core.arrays import Floats, Times
from fishlidar.core.errors import InputError
from fishlidar.core.text import read_text
from fishlidar.formats.reviews._echoview import NO_DEPTH, STATUS_BAD, STATUS_NONE

_DATE, _CLOCK = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})"), re.compile(r"[0-9]{1,10}")
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class EchoviewRegion:
    time: Times
    depth: Floats
    # Echoview's number: 0 is bad data, 1 is for analysis, and so on.
    type: int
    class_name: str
    notes: list[str]


class _Lines:
    def __init__(self, path: Path, mark: str, what: str) -> None:
        self._path, self._lines, self._read = path, read_text(path).rstrip().split("\n"), 0
        if self.take().split()[:1] != [mark]:
            raise InputError(f"{path}: not an Echoview {what} file, which begins with {mark}")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._path}, line {self._read}: {cause}")

    def take(self) -> str:
        if self._read == len(self._lines):
            raise self.error("the file ends too soon")
        self._read += 1
        return self._lines[self._read - 1].strip()

    def take_words(self) -> list[str]:
        """Of the next line that has any."""
        while not (words := self.take().split()):
            pass
        return words

    def take_counted(self) -> list[str]:
        return [self.take() for _ in range(self.whole(self.take()))]

    def name(self) -> str:
        """The last region's may be blank, and so be missing."""
        return self.take() if self._read < len(self._lines) else ""

    def end(self, entries: str) -> None:
        if self._read < len(self._lines):
            raise self.error(f"there are more {entries} than line 2 says")

    def whole(self, word: str) -> int:
        if not (word.isascii() and word.isdigit() and len(word) < 10):
            raise self.error(f"'{word[:30]}' is not a whole number")
        return int(word)

    def point(self, date: str, clock: str, depth: str) -> tuple[np.datetime64, float]:
        try:
            day, metres = _DATE.fullmatch(date), float(depth.replace(",", "."))
            if not (day and _CLOCK.fullmatch(clock) and math.isfinite(metres)):
                raise ValueError
            hours, rest = divmod(int(clock), 10**8)
            minutes, ticks = divmod(rest, 10**6)
            since = np.timedelta64(((hours * 60 + minutes) * 600_000 + ticks) * 100, "us")
            if since > _DAY or minutes > 59 or ticks > 610_000:
                raise ValueError
            return np.datetime64("-".join(day.groups()), "us") + since, metres
        except ValueError:
            shown = f"{date} {clock} {depth}"[:60]
            raise self.error(f"'{shown}' is not a date, a time and a depth") from None


def read_echoview_regions(path: Path) -> list[EchoviewRegion]:
    lines = _Lines(path, "EVRG", "region")
    regions = list(_regions(lines))
    lines.end("regions")
    return regions


def _regions(lines: _Lines) -> Iterator[EchoviewRegion]:
    for _ in range(lines.whole(lines.take())):
        if len(header := lines.take_words()) < 7:
            raise lines.error("a region must begin with a line of at least 7 fields")
        count, notes = lines.whole(header[1]), lines.take_counted()
        lines.take_counted()
        class_name, words = lines.take(), lines.take_words()
        if len(words) != 3 * count + 1:
            raise lines.error(f"the region has {count} points, but this line has not")
        points = [lines.point(*words[at : at + 3]) for at in range(0, 3 * count, 3)]
        yield EchoviewRegion(*_columns(points), lines.whole(words[-1]), class_name, notes)
        lines.name()


def read_echoview_line(path: Path) -> tuple[Times, Floats]:
    """In order of time. The depth is NaN where the line has none, or is marked bad."""
    lines, points = _Lines(path, "EVBD", "line"), []
    for _ in range(lines.whole(lines.take())):
        if len(words := lines.take_words()) != 4:
            raise lines.error("a point must have a date, a time, a depth and a status")
        time, depth = lines.point(*words[:3])
        is_missing = lines.whole(words[3]) in (STATUS_NONE, STATUS_BAD) or depth < NO_DEPTH / 2
        points.append((time, math.nan if is_missing else depth))
    lines.end("points")
    return _columns(sorted(points, key=lambda point: point[0]))


def _columns(points: list[tuple[np.datetime64, float]]) -> tuple[Times, Floats]:
    return np.array([time for time, _ in points], "M8[us]"), np.array([z for _, z in points])
