"""A track as GPX or CSV."""

from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from fishlidar.core.arrays import Floats, Times
from fishlidar.core.errors import InputError
from fishlidar.core.signatures import Format, format_of, read_head, wrong_format
from fishlidar.formats.tables._table import LATITUDES, LONGITUDES, Table, read_table

_TIMES = ("time", "time_utc", "utc", "utc_time", "datetime", "date_time", "timestamp")


class Fixes(NamedTuple):
    time: Times
    latitude: Floats
    longitude: Floats


def read_fixes(path: Path) -> Fixes:
    """In order of time, less the points that lack a time or a place."""
    if (found := format_of(read_head(path))) and found is not Format.GPX:
        raise wrong_format(path, found, "NMEA, GPX or CSV")
    time, latitude, longitude = _from_gpx(path) if found else _from_csv(path)
    # A receiver with no fix may report (0, 0).
    known = ~np.isnat(time) & (np.abs(latitude) <= 90) & (np.hypot(latitude, longitude) > 0)
    if not known.any():
        raise InputError(f"{path}: no point of the track has both a time and a position")
    rows = np.flatnonzero(known)[np.argsort(time[known], kind="stable")]
    return Fixes(time[rows], latitude[rows], longitude[rows])


def _from_gpx(path: Path) -> Fixes:
    try:
        points = ElementTree.parse(path).findall(".//{*}trkpt")
        points = [one for one in points if one.findtext("{*}fix") != "none"]
        texts = [one.findtext("{*}time", "").strip() for one in points]
        time = pd.to_datetime(texts, utc=True, format="ISO8601").as_unit("ns").tz_convert(None)
        north, east = ([one.get(axis, "nan") for one in points] for axis in ("lat", "lon"))
        return Fixes(time.to_numpy(), np.array(north, float), np.array(east, float))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        cause = str(error).partition(". You might")[0]
        raise InputError(f"{path}: a GPX file that cannot be read: {cause}") from None


def _from_csv(path: Path) -> Fixes:
    table = read_table(path, [_TIMES, LATITUDES, LONGITUDES])
    time, north, east = (table.first_of(names) for names in (_TIMES, LATITUDES, LONGITUDES))
    return Fixes(
        table.times(time, optional=True, dates=table.first_of(("date", "date_utc", "utc_date"))),
        _signed(table, table.numbers(north, optional=True, minimum=-90, maximum=90), "NS"),
        (_signed(table, table.numbers(east, optional=True, minimum=-180, maximum=360), "EW") + 180)
        % 360
        - 180,
    )


def _signed(table: Table, degrees: Floats, letters: str) -> Floats:
    """By any column that holds only these hemispheres' letters, whatever it is called."""
    for column in table.columns:
        cells = [cell.upper() for cell in table.text(column, optional=True)]
        if letters[1] in cells and set(cells) <= {"", *letters}:
            return np.where(np.equal(cells, letters[1]), -np.abs(degrees), degrees)
    return degrees
