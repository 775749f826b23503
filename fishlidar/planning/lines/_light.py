"""Lo's advice on when to fly: not under a full moon, and by day only over shallow water."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from fishlidar.core.arrays import Floats, Times
from fishlidar.formats import read_chart
from fishlidar.planning.lines._geometry import points_along
from fishlidar.survey import ENDS, periods

# By day, schools go below the lidar's reach wherever the water is deeper than this.
_DEEP_M = 30.0
# The moon is this fully lit for three days either side of full.
_BRIGHT = 0.9
_SOUNDINGS = 20


def moon_lit(time: Times) -> Floats:
    """The lit share of the moon's disc, from its elongation and the two greatest inequalities."""
    days = (time - np.datetime64("2000-01-01T12:00")) / np.timedelta64(1, "D")
    elongation = 297.8502 + 12.19074912 * days
    moon, sun = np.radians(134.9634 + 13.06499295 * days), np.radians(357.5291 + 0.98560028 * days)
    return (1 - np.cos(np.radians(elongation + 6.289 * np.sin(moon) - 2.1 * np.sin(sun)))) / 2


def advise(
    pieces: pd.DataFrame, first_day: date | None, bathymetry: Path | None
) -> tuple[list[str], list[str]]:
    """What the chart gave, and the warnings. Without a `time`, a piece may be flown at any hour."""
    ends = pieces[ENDS]
    by_day, by_night = np.full(len(pieces), bool(bathymetry)), pieces
    if "time" in pieces:
        places = pieces.assign(latitude=ends["end_latitude"], longitude=ends["end_longitude"])
        by_day = periods(places) == "day"
        by_night = pieces[~by_day]
    elif first_day:
        midnight = pd.to_timedelta(pieces["sortie"] - ends["end_longitude"] / 360, "D")
        by_night = pieces.assign(time=pd.Timestamp(first_day) + midnight)
    accounts, warnings = [], list(_moonlit(by_night, first_day)) if first_day else []
    is_deep = np.ones(len(pieces), bool)
    if bathymetry:
        along = points_along(pieces, _SOUNDINGS)
        depth = read_chart(bathymetry, along[:, 1], along[:, 0]).depth.reshape(len(pieces), -1)
        if charted := np.isfinite(depth).mean():
            accounts.append(f"{bathymetry.name} gives the depth along {charted:.0%} of the lines.")
        else:
            warnings.append(f"{bathymetry.name} is not used: it covers none of the lines.")
        is_deep[:] = ~(depth <= _DEEP_M).all(axis=1)
    if len(names := pieces["transect"][by_day & is_deep].unique()):
        warnings.append(
            f"By day, schools sink out of reach where the water is deeper than {_DEEP_M:g} m."
            f" Unless it is shallower there, fly these lines by night: {', '.join(names)}."
        )
    return accounts, warnings


def _moonlit(by_night: pd.DataFrame, first_day: date) -> Iterator[str]:
    bright = by_night["sortie"][moon_lit(by_night["time"].to_numpy()) >= _BRIGHT].unique().tolist()
    if listed := [f"{n} ({first_day + timedelta(n - 1):%Y-%m-%d})" for n in bright]:
        yield f"The moon is nearly full, which adds noise, for these sorties: {', '.join(listed)}."
