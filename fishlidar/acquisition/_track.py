"""A receiver's fixes, and when each was really taken.

A fix has a time of its own, which can step, and a time of arrival by the computer's clock, which
can be late but never early. So the receiver's clock leads the computer's by the largest difference
between the two, and that is found anew in each era between steps.
"""

import math
import re
from bisect import bisect_left, insort
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fishlidar.acquisition._nmea import DAY_NS, Lines, Reading, read_sentence
from fishlidar.core.arrays import Floats, Times
from fishlidar.core.errors import InputError
from fishlidar.formats import read_fixes

SECOND_NS = 10**9
# Sentences come some tenths of a second after their fix, so clocks this close count as one.
SAME_CLOCK_NS = SECOND_NS
FEED_HEADER = b"# fishlidar GPS feed: the computer's UTC at arrival, and the line as received\n"
_ARRIVAL = re.compile(rb"(2[01]\d\d-\d\d-\d\dT[\d:.]{12})Z ")
_SENTENCE = re.compile(rb"\$[A-Z]{5},[ -~]*\*[0-9A-Fa-f]{2}")
# GPS counts weeks in ten bits, and an old receiver's date falls back by this much.
_ROLLOVER_NS = 1024 * 7 * DAY_NS
_NEAR_DATE_NS = 60 * DAY_NS
# Two quartz clocks part by less than this share of the time.
_DRIFT = 1e-4
_STEP_NS = 0.7e9
_OUTAGE_NS = 2.5e9
_LONGEST_STEP_NS = 60 * SECOND_NS
_LONGEST_BACKLOG_NS = 600 * SECOND_NS
_MAX_SPEED_M_S = 400.0
_MIN_FLYING_M_S = 15.0
_SCATTER_M = 30.0
_METRES_PER_DEGREE = 111_200.0
# After this long with every fix out of reach, it is the last accepted one that was wrong.
_LONGEST_REFUSAL_NS = 10 * SECOND_NS
_BY_TIME, _BY_ARRIVAL = attrgetter("time_ns"), attrgetter("arrived_ns")

Positions = tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.datetime64]]


@dataclass(slots=True)
class Fix:
    time_ns: int
    latitude: float
    longitude: float
    # By the computer's clock; 0 for a log that does not say.
    arrived_ns: int = 0
    # The receiver's time less the computer's, as known when the fix came.
    lead_ns: int = 0
    era: int = 0
    # How many of its era came before it.
    number: int = 0

    def metres_to(self, other: "Fix") -> float:
        east = (other.longitude - self.longitude + 180) % 360 - 180
        east *= math.cos(math.radians(self.latitude))
        return math.hypot(east, other.latitude - self.latitude) * _METRES_PER_DEGREE

    def seconds_to(self, other: "Fix") -> float:
        return abs(other.time_ns - self.time_ns) / SECOND_NS

    def reaches(self, other: "Fix") -> bool:
        seconds = max(self.seconds_to(other), abs(other.arrived_ns - self.arrived_ns) / SECOND_NS)
        return self.metres_to(other) <= _MAX_SPEED_M_S * seconds + _SCATTER_M


class Track:
    """The measured fixes of any talker, one for each time, in order of arrival or else of time."""

    def __init__(self) -> None:
        self.fixes: list[Fix] = []
        self.newest: Fix | None = None
        self.bad_sentences = self.dropped_fixes = 0
        # Whether the receiver has told the date. Until then the fixes' days are arbitrary.
        self.is_dated = False
        # Whether fixes came late or their time stepped, which the recorder could not foresee.
        self.is_irregular = False
        self._lines = Lines()
        self._recent_ns: int | None = None
        self._guessed_ns: int | None = None
        self._refused: Fix | None = None
        self._is_flying = False

    def feed(self, content: bytes) -> None:
        """Take a piece of a log."""
        for line in self._lines.split(content):
            self.take(line, 0)

    def take(self, line: bytes, arrived_ns: int) -> None:
        try:
            reading = read_sentence(line)
        except ValueError:
            self.bad_sentences += 1
            return
        if reading is None:
            return
        time_ns = self._date(reading, arrived_ns)
        if reading.is_guess:
            self._guessed_ns = time_ns
            if self.fixes and self.fixes[-1].time_ns == time_ns:
                self.fixes.pop()
                self.newest = self.fixes[-1] if self.fixes else None
        elif reading.place and time_ns != self._guessed_ns:
            self._add(Fix(time_ns, *reading.place, arrived_ns))

    def take_fixes(self, time: Times, latitude: Floats, longitude: Floats) -> None:
        """Take a track that is already dated."""
        self.is_dated = True
        for row in zip(time.view(np.int64).tolist(), latitude, longitude, strict=True):
            self._add(Fix(*row))

    def covers(self, time_ns: int) -> bool:
        """Whether the fixes run up to this time, or would if the log were still being written."""
        latitude, _, _ = self.positions(np.array([time_ns]), _LONGEST_STEP_NS / SECOND_NS)
        return self.is_dated and not np.isnan(latitude[0])

    def positions(
        self, time_ns: NDArray[np.int64], max_age_s: float, ahead_ns: int | None = None
    ) -> Positions:
        """Latitude, longitude and time of the newest fix at each time; unknown if it is stale.

        `ahead_ns` is how far the clock of `time_ns` is ahead of the computer's. With it, fixes go
        by their arrival where their own time is not on that clock.
        """
        max_age_ns, no_time = round(max_age_s * SECOND_NS), np.iinfo(np.int64).min
        known, near = time_ns[time_ns != no_time], []
        if len(known) and self.fixes:
            first, last = int(known.min()) - max_age_ns, int(known.max())
            if ahead_ns is not None and self.fixes[0].arrived_ns:
                near = self._by_arrival(first, last, ahead_ns)
            else:
                near = self._by_time(first, last, int(known[len(known) // 2]))
        unknown = (no_time, np.nan, np.nan)
        table = np.array([unknown, *sorted(near)], "i8,f8,f8")
        found = table[np.searchsorted(table["f0"], time_ns, side="right") - 1]
        found[found["f0"] < time_ns - max_age_ns] = unknown
        return found["f1"], found["f2"], found["f0"].astype("M8[ns]")

    def _by_time(self, first: int, last: int, usual: int) -> list[tuple[int, float, float]]:
        middle = (self.fixes[0].time_ns + self.fixes[-1].time_ns) // 2
        shift = _rollovers(usual - middle) if self.is_dated else _whole(usual - middle, DAY_NS)
        start, stop = (
            bisect_left(self.fixes, each - shift, key=_BY_TIME) for each in (first, last + 1)
        )
        return [(f.time_ns + shift, f.latitude, f.longitude) for f in self.fixes[start:stop]]

    def _by_arrival(self, first: int, last: int, ahead_ns: int) -> list[tuple[int, float, float]]:
        start, stop = (
            bisect_left(self.fixes, each - ahead_ns, key=_BY_ARRIVAL)
            for each in (first - SAME_CLOCK_NS, last + _LONGEST_BACKLOG_NS)
        )
        shifts = {fix.era: ahead_ns - fix.lead_ns for fix in self.fixes[start:stop]}
        for era, shift in shifts.items():
            # Where the clocks agree but for the date, the fix's own time is the better one.
            if abs(shift - _whole(shift, DAY_NS)) <= SAME_CLOCK_NS:
                shifts[era] = _whole(shift, DAY_NS)
        return [
            (f.time_ns + shifts[f.era], f.latitude, f.longitude) for f in self.fixes[start:stop]
        ]

    def _date(self, reading: Reading, arrived_ns: int) -> int:
        """The reading's time, on its own date or else on the nearest to the reading before."""
        near_ns = arrived_ns if self._recent_ns is None else self._recent_ns
        time_ns = reading.clock_ns + _whole(near_ns - reading.clock_ns, DAY_NS)
        if reading.midnight_ns is not None:
            supposed_ns, time_ns = time_ns, reading.midnight_ns + reading.clock_ns
            time_ns += _rollovers(arrived_ns - time_ns) if arrived_ns else 0
            if not self.is_dated:
                _shift(self.fixes, time_ns - supposed_ns)
            self.is_dated = True
        self._recent_ns = time_ns
        return time_ns

    def _add(self, fix: Fix) -> None:
        if (before := self.newest) is not None:
            if self._is_repeat(before, fix):
                return
            if not self._is_believable(before, fix):
                again = self._refused is not None and self._refused.time_ns == fix.time_ns
                self.dropped_fixes += not again
                self._refused = fix
                return
            self._is_flying = before.metres_to(fix) > _MIN_FLYING_M_S * before.seconds_to(fix)
        self.newest = fix
        if fix.arrived_ns:
            self._time_by_arrival(before, fix)
            self.fixes.append(fix)
            return
        if before and len(self.fixes) > 1 and before is self.fixes[-1]:
            self._mend_step(self.fixes[-2], before, fix)
        insort(self.fixes, fix, key=_BY_TIME)

    def _mend_step(self, earlier: Fix, before: Fix, fix: Fix) -> None:
        """A receiver that has just learnt the leap seconds was wrong until now."""
        step, interval = fix.time_ns - before.time_ns, before.time_ns - earlier.time_ns
        if not (
            0 < interval <= SECOND_NS and interval / 2 < abs(step - interval) < _LONGEST_STEP_NS
        ):
            return
        # It is the time that jumped if the aircraft flew on for just one interval.
        usual_m = earlier.metres_to(before)
        error_m = abs(before.metres_to(fix) - usual_m) + abs(earlier.metres_to(fix) - 2 * usual_m)
        if usual_m > _MIN_FLYING_M_S * interval / SECOND_NS and error_m < 0.2 * usual_m:
            _shift(self.fixes, step - interval)

    def _is_repeat(self, before: Fix, fix: Fix) -> bool:
        """Another sentence of the same fix, or a second receiver's account of it."""
        if fix.time_ns > self.fixes[-1].time_ns:
            return False
        index = min(bisect_left(self.fixes, fix.time_ns, key=_BY_TIME), len(self.fixes) - 1)
        known = before if fix.time_ns == before.time_ns else self.fixes[index]
        apart_s = known.seconds_to(fix)
        return apart_s < 1 and known.metres_to(fix) <= _SCATTER_M + _MAX_SPEED_M_S * apart_s

    def _is_believable(self, before: Fix, fix: Fix) -> bool:
        if before.reaches(fix):
            return fix.time_ns != before.time_ns or fix.arrived_ns - before.arrived_ns > _STEP_NS
        if (rival := self._refused) is None or not rival.reaches(fix):
            return False
        # Of two receivers, the aircraft's is the one that moves.
        moves = rival.metres_to(fix) > _MIN_FLYING_M_S * rival.seconds_to(fix)
        return (moves and not self._is_flying) or (
            abs(fix.time_ns - before.time_ns) > _LONGEST_REFUSAL_NS
        )

    def _time_by_arrival(self, before: Fix | None, fix: Fix) -> None:
        fix.lead_ns = lead = fix.time_ns - fix.arrived_ns
        if before is None:
            return
        step, waited = fix.time_ns - before.time_ns, fix.arrived_ns - before.arrived_ns
        earlier = lead - before.lead_ns
        if (
            step <= 0
            or (earlier > _STEP_NS and step > SECOND_NS + _STEP_NS)
            or (waited - step > SAME_CLOCK_NS and step > _OUTAGE_NS)
        ):
            fix.era = before.era + 1
        else:
            fix.era, fix.number = before.era, before.number + 1
            fix.lead_ns = max(lead, before.lead_ns - round(_DRIFT * waited))
        self.is_irregular |= fix.era > 0 or abs(earlier) > SAME_CLOCK_NS


def read_track(path: Path) -> Track:
    """The fixes of GPX, CSV or an NMEA log; with their arrivals, if the recorder stored it."""
    track = Track()
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not content.startswith(FEED_HEADER.strip()):
        if _SENTENCE.search(content.replace(b"\0", b"")):
            track.feed(content + b"\n")
        else:
            track.take_fixes(*read_fixes(path))
        return track
    for line in content.splitlines():
        if match := _ARRIVAL.match(line):
            try:
                arrived_ns = int(np.datetime64(match[1].decode(), "ns").astype(np.int64))
            except ValueError:
                track.bad_sentences += 1
            else:
                track.take(line, arrived_ns)
    return track


def feed_line(line: bytes, arrived_ns: int) -> bytes:
    arrived = np.datetime_as_string(np.datetime64(arrived_ns, "ns"), "ms", "UTC")
    return b"%b %b\n" % (arrived.encode(), line)


def _whole(span_ns: int, unit_ns: int) -> int:
    return round(span_ns / unit_ns) * unit_ns


def _rollovers(span_ns: int) -> int:
    whole = _whole(span_ns, _ROLLOVER_NS)
    return whole if whole > 0 and abs(span_ns - whole) < _NEAR_DATE_NS else 0


def _shift(fixes: list[Fix], by_ns: int) -> None:
    for fix in fixes:
        fix.time_ns += by_ns
        fix.lead_ns += by_ns
