"""How schools are spread over depth, and whether it is day."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Times
from fishlidar.core.errors import InputError
from fishlidar.formats import read_table

DAY_MEAN_DEPTH_M = 39.0
NIGHT_MEAN_DEPTH_M = 12.0
LO_MEAN_DEPTH_M = {"day": DAY_MEAN_DEPTH_M, "night": NIGHT_MEAN_DEPTH_M}
_SUNSET_DEG = -0.83


class Depths(Protocol):
    """A distribution in one or more variants: the best first, then draws from its error."""

    def above(self, depth_m: Floats) -> Floats:
        """Fraction of schools whose top is shallower than each depth, on (depth, variant)."""


@dataclass(frozen=True)
class ExponentialDepths:
    mean_m: Floats

    def above(self, depth_m: Floats) -> Floats:
        return -np.expm1(-depth_m[:, None] / self.mean_m)


@dataclass(frozen=True)
class TabulatedDepths:
    top_m: Floats
    bottom_m: Floats
    weight: Floats
    """On (class, variant)."""

    def above(self, depth_m: Floats) -> Floats:
        share = (depth_m[:, None] - self.top_m) / (self.bottom_m - self.top_m)
        return np.clip(share, 0, 1) @ self.weight / self.weight.sum(axis=0)


def read_depths(path: Path) -> TabulatedDepths:
    """A histogram of the depths of schools' tops, in any unit of frequency."""
    table = read_table(path, ["top_m", "bottom_m", "schools"])
    top, bottom = table.numbers("top_m", minimum=0), table.numbers("bottom_m", above=0)
    weight = table.numbers("schools", minimum=0)
    for row in np.flatnonzero(bottom <= top).tolist():
        raise table.error(row, "bottom_m must be deeper than top_m")
    order = np.argsort(top, kind="stable")
    for row in order[1:][top[order][1:] < bottom[order][:-1]].tolist():
        raise table.error(row, "this depth class overlaps another")
    if not weight.any():
        raise InputError(f"{path}: every count of schools is zero")
    return TabulatedDepths(top, bottom, weight[:, None])


def periods(places: pd.DataFrame) -> NDArray[np.object_]:
    """Day, night or unknown, as the sun stood at each row's time, latitude and longitude."""
    sun = sun_elevation_deg(*(places[key].to_numpy() for key in ("time", "latitude", "longitude")))
    return np.select([sun < _SUNSET_DEG, sun >= _SUNSET_DEG], ["night", "day"], "unknown").astype(
        object
    )


def sun_elevation_deg(time: Times, latitude: Floats, longitude: Floats) -> Floats:
    """By the Astronomical Almanac's short formulae; NaN without a time and a position."""
    days = (time - np.datetime64("2000-01-01T12:00")) / np.timedelta64(1, "D")
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly))
    tilt = np.radians(23.439)
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic))
    ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.461 + 360.98564737 * days + longitude) - ascension
    place = np.radians(latitude)
    sine = np.sin(place) * np.sin(declination)
    sine += np.cos(place) * np.cos(declination) * np.cos(hour_angle)
    return np.degrees(np.arcsin(sine))
