"""Times, places and distances as other people store them, put in the form that waveforms take."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Mask, Times
from fishlidar.core.errors import InputError
from fishlidar.formats.layouts._containers import Array
from fishlidar.formats.layouts._layout import Time

_SECONDS: dict[str, float] = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
_SECONDS |= {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_SECONDS |= {"d": 86400, "h": 3600, "min": 60, "s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# MATLAB's number for 1 January 1970.
_DATENUM_1970 = 719_529
# Times that their type has rounded more than this place no pulse.
_COARSEST_S = 1.0
# A step that exceeds the usual one by this many pulses' worth is a gap in the recording.
_GAP_PULSES = 50


class Clock(NamedTuple):
    """UTC; or for a clock with no date, only where it shows a gap."""

    time: Times | None
    gaps: Mask | None = None
    assumption: str = ""


def read_clock(values: NDArray[Any], time: Time, stored: Array, path: Path) -> Clock:
    if values.dtype.kind == "M":
        return Clock(values.astype("M8[ns]"))
    units = str(time.units or stored.attrs.get("units") or "")
    values = values.astype(float)
    if units == "datenum":
        values, units = values - _DATENUM_1970, "days since 1970-01-01"
    unit, _, epoch = (part.strip() for part in units.partition(" since "))
    if not (size := _SECONDS.get(unit.lower()) or _SECONDS.get(unit.lower().removesuffix("s"))):
        raise InputError(
            f"{path}: '{time.variable}' has {f'the units {units!r}' if units else 'no units'}; in"
            ' the layout\'s time give units such as "seconds since 1970-01-01", "hours" or'
            ' "datenum"'
        )
    if stored.dtype.kind == "f" and stored.dtype.itemsize < 8:
        stamps = np.abs(stored.read())
        usual = np.median(stamps[np.isfinite(stamps)]) if np.isfinite(stamps).any() else 0
        step_s = np.spacing(stored.dtype.type(usual)) * abs(time.scale) * size
        if step_s > _COARSEST_S:
            raise InputError(
                f"{path}: '{time.variable}' is a {stored.dtype.name}, which has rounded its times"
                f" to {step_s:.0f} s; save it as a double, or leave time out of the layout"
            )
    seconds = values * float(size)
    if epoch:
        return Clock(_after(epoch, seconds, path))
    known = seconds[np.isfinite(seconds)]
    if time.date and len(known):
        # A clock of the day starts again at midnight.
        usual_start = max(np.median(known[:5]) - 3600, 0)
        begins = usual_start if time.day_begins_h is None else 3600 * time.day_begins_h
        seconds = np.where(seconds < begins, seconds + 86400, seconds)
    if date := _date(time.date, path):
        said = "" if date == time.date else f"the date {date}, from the file's name"
        return Clock(_after(date, seconds, path), None, said)
    return Clock(None, steps_and_gaps(seconds)[1], "no UTC, as the file's clock has no date")


def from_degrees_and_minutes(
    latitude: NDArray[Any] | None, longitude: NDArray[Any] | None
) -> tuple[Floats, Floats] | None:
    """Degrees, if the positions cannot be that already and are all as NMEA writes them."""
    if latitude is None or longitude is None:
        return None
    place = np.array([latitude, longitude], float)
    degrees, minutes = np.divmod(np.abs(place), 100)
    known = np.isfinite(place).all(axis=0) & place.any(axis=0)
    fits = (minutes < 60) & (degrees < [[90], [180]])
    # Whole numbers are more likely to be hundredths of a degree.
    if not (fits[:, known].all() and (minutes[:, known] % 1).any()):
        return None
    if np.median(np.abs(place[:, known]).max(axis=0)) <= 360:
        return None
    north, east = np.sign(place) * (degrees + minutes / 60)
    return north, east


def steps_and_gaps(total: Floats) -> tuple[Floats, Mask]:
    """The step at each pulse of a total that grows, such as distance, and where it jumps.

    A value that is held between a receiver's fixes is spread over the pulses, and a wild one is
    passed over. Steps are NaN if the total never grows.
    """
    steps, gaps = np.full(len(total), np.nan), np.zeros(len(total), bool)
    if len(at := np.flatnonzero(np.isfinite(total))) < 2:
        return steps, gaps
    known = np.median(sliding_window_view(np.pad(total[at], 2, "edge"), 5), axis=1)
    changed = np.diff(known, prepend=np.nan) != 0
    at, rise = at[changed], np.diff(known[changed])
    pulses = np.diff(at)
    if not len(rise) or not (usual := np.median(rise / pulses)) > 0:
        return steps, gaps
    jumps = np.abs(rise - usual * pulses) > _GAP_PULSES * usual
    steps[:] = usual
    steps[at[0] + 1 : at[-1] + 1] = np.repeat(
        np.where(jumps | (rise < 0), usual, rise / pulses), pulses
    )
    gaps[at[1:][jumps]] = True
    return steps, gaps


def _date(date: str | None, path: Path) -> str | None:
    """The layout's date, with its letters filled in from the file's name."""
    if date is None or "M" not in date:
        return date
    day = r"(0[1-9]|1[0-2])([-_]?)(0[1-9]|[12]\d|3[01])"
    if date.startswith("Y"):
        found = re.search(rf"(?<!\d)((?:19|20)\d\d)[-_]?{day}", path.name)
        return found and f"{found[1]}-{found[2]}-{found[4]}"
    found = re.search(rf"(?<!\d){day}(?!\d)", path.name)
    # Four digits with no mark between them are as likely to be a serial number.
    return f"{date[:4]}-{found[1]}-{found[3]}" if found and found[2] else None


def _after(epoch: str, seconds: Floats, path: Path) -> Times:
    import pandas as pd

    try:
        if not re.match(r"\d{4}-\d\d?-\d\d?", epoch):
            raise ValueError
        start = pd.to_datetime(epoch, utc=True).as_unit("us").to_datetime64()
    except ValueError:
        raise InputError(f"{path}: '{epoch}' is not a date such as 2016-09-28") from None
    microseconds = np.rint(seconds * 1e6) + start.astype(np.int64)
    # Nanoseconds reach only the years 1678 to 2262.
    possible = np.abs(microseconds) < 9e15
    time = np.where(possible, microseconds, 0).astype(np.int64).view("M8[us]").astype("M8[ns]")
    return np.where(possible, time, np.datetime64("NaT", "ns"))
