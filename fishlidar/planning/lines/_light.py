"""Lo's advice on when to fly: not under a full moon, and by day only over shallow water."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from fishlidar.core.arrays import Floats, Times
from fishlidar.formats import read_chart
from fishlidar.survey import EARTH, periods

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


def advise(pieces: pd.DataFrame, bathymetry: Path | None) -> tuple[list[str], list[str]]:
    """What the chart gave, and the warnings, for pieces that have a `time`."""
    ends = pieces[["start_longitude", "start_latitude", "end_longitude", "end_latitude"]]
    places = pieces.assign(latitude=ends["end_latitude"], longitude=ends["end_longitude"])
    by_day = periods(places) == "day"
    accounts, warnings = [], list(_moonlit(pieces[~by_day]))
    is_deep, where = np.ones(len(pieces), bool), "Wherever the water is"
    if bathymetry:
        along = np.array([EARTH.npts(*one, _SOUNDINGS) for one in ends.to_numpy()]).reshape(-1, 2)
        depth = read_chart(bathymetry, along[:, 1], along[:, 0]).depth.reshape(len(pieces), -1)
        if charted := np.isfinite(depth).mean():
            accounts.append(f"{bathymetry.name} gives the depth along {charted:.0%} of the lines.")
        else:
            warnings.append(f"{bathymetry.name} is not used: it covers none of the lines.")
        is_deep = ~(depth <= _DEEP_M).all(axis=1)
        where = "Where the water is" if charted == 1 else where
    if len(names := pieces["transect"][by_day & is_deep].unique()):
        warnings.append(
            f"{where} deeper than {_DEEP_M:g} m, schools sink out of reach by day. These lines would"
            f" be better flown by night: {', '.join(names)}."
        )
    return accounts, warnings


def _moonlit(by_night: pd.DataFrame) -> Iterator[str]:
    bright = by_night[moon_lit(by_night["time"].to_numpy()) >= _BRIGHT].groupby("sortie")["time"]
    if listed := [f"{number} ({time:%Y-%m-%d})" for number, time in bright.first().items()]:
        yield f"The moon is nearly full, and its light adds noise, on sorties {', '.join(listed)}."
