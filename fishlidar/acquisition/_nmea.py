"""What NMEA 0183 sentences say of time and place."""

import datetime as dt
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

DAY_NS = 86_400 * 10**9
_MAX_SENTENCE_BYTES = 1024
_USED = (b"GGA,", b"RMC,", b"GLL,", b"GNS,", b"ZDA,")
# The library takes a missing hemisphere for north or east, and 77 minutes for an angle.
_PLACE = re.compile(rb",\d\d[0-5]\d\.\d+,[NS],\d{3}[0-5]\d\.\d+,[EW],")
# Autonomous, differential, float, precise and kinematic; not estimated, manual, simulated or none.
_MEASURED_MODES = set("ADFPR")


class Reading(NamedTuple):
    """`clock_ns` is the time of day, and `midnight_ns` the date, if the sentence has one."""

    clock_ns: int
    midnight_ns: int | None
    place: tuple[float, float] | None
    # The receiver says that its position at this time was not measured.
    is_guess: bool


class Lines:
    """Splits a stream into lines, wherever its pieces end."""

    def __init__(self) -> None:
        self._unfinished = b""

    def split(self, content: bytes) -> Iterator[bytes]:
        # Without its zero bytes, a log saved as UTF-16 is ASCII.
        content = self._unfinished + content.replace(b"\0", b"")
        *lines, unfinished = content.replace(b"\r", b"\n").split(b"\n")
        self._unfinished = unfinished[-_MAX_SENTENCE_BYTES:]
        return filter(bytes.strip, lines)


def read_sentence(line: bytes) -> Reading | None:
    """None for a sentence that is of no use here. Raises ValueError for a damaged one."""
    # Loggers put their own time stamps before the sentence.
    sentence = line[line.rindex(b"$") : line.rindex(b"*") + 3]
    if sentence[3:7] not in _USED:
        return None
    try:
        message = NMEAReader.parse(sentence + b"\r\n")
    except (NMEAParseError, NMEAMessageError, NMEATypeError, OverflowError) as error:
        raise ValueError(error) from None
    fields = vars(message) if message is not None else {}
    if not isinstance(clock := fields.get("time"), dt.time):
        return None
    seconds = clock.hour * 3600 + clock.minute * 60 + clock.second
    place = _place(fields) if _PLACE.search(sentence) else None
    measured = _is_measured(fields)
    return Reading(
        seconds * 10**9 + clock.microsecond * 1000,
        _midnight_ns(fields) if measured else None,
        place if measured else None,
        place is not None and not measured,
    )


def _is_measured(fields: dict[str, Any]) -> bool:
    modes = set(str(fields.get("posMode") or "A"))
    return (
        fields.get("status", "A") == "A"
        and fields.get("quality", 1) in range(1, 6)
        and bool(modes & _MEASURED_MODES)
    )


def _place(fields: dict[str, Any]) -> tuple[float, float] | None:
    latitude, longitude = fields.get("lat"), fields.get("lon")
    if not (isinstance(latitude, float) and isinstance(longitude, float)):
        return None
    if not (abs(latitude) <= 90 and abs(longitude) <= 180) or latitude == longitude == 0:
        return None
    return latitude, longitude


def _midnight_ns(fields: dict[str, Any]) -> int | None:
    try:
        date = fields.get("date") or dt.date(fields["year"], fields["month"], fields["day"])
        days = (date - dt.date(1970, 1, 1)).days
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return int(days) * DAY_NS if 1980 <= date.year < 2200 else None
