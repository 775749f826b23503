"""q for each school: the fraction of schools like it that the lidar finds, whatever their depth.

This is Lo's equation 23 with the school's own brightness in place of a lognormal law, and with
the detection limit that processing stored, which grows with depth as the light is lost.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.survey._settings import SurveySettings
from fishlidar.survey.schools._depths import Depths
from fishlidar.survey.schools._response import USUAL_THRESHOLD, Response, stored_chance
from fishlidar.survey.schools._schools import marginal_share
from fishlidar.survey.track._effort import Effort

# Depth classes of schools' tops. No lidar sees below the last.
STEP_M = 0.25
EDGES_M = np.arange(601) * STEP_M
# The school that `detection_limit` is stated for.
_LIMIT_LENGTH_M = 30.0
_LIMIT_HEIGHT_M = 5.0
# The search across pulses gains nothing from a school longer than its longest filter.
_LONGEST_FILTER_M = 120.0
# With depth, the limit that patchiness sets grows to this multiple of its least.
_PATCHY_SPAN = 2.0
_NEARBY_M = 1000.0

School = Mapping[str, Any]


def within(top_m: Floats | float, bottom_m: Floats | float) -> Floats:
    """The share of each depth class that lies between two depths, on (..., class)."""
    top, bottom = np.asarray(top_m)[..., None], np.asarray(bottom_m)[..., None]
    return np.diff(np.clip(EDGES_M, top, bottom)) / STEP_M


@dataclass(frozen=True)
class Visibility:
    chance: Floats
    """Of finding each school, had its top been in each depth class."""
    top_m: Floats
    deepest_m: Floats
    """The deepest top that the sea floor leaves room for."""

    @classmethod
    def joined(cls, parts: Sequence["Visibility"]) -> "Visibility":
        columns = zip(*((part.chance, part.top_m, part.deepest_m) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def of(self, chosen: Mask) -> "Visibility":
        return Visibility(self.chance[chosen], self.top_m[chosen], self.deepest_m[chosen])

    def q(self, depths: Depths) -> Floats:
        """On (school, variant of the distribution)."""
        seen, possible = self.chance @ _shares(depths), depths.above(self.deepest_m)
        # Where the water is too shallow for any school of the distribution, none is missed.
        return np.divide(seen, possible, out=np.ones_like(seen), where=possible > 0)

    def rank(self, depths: Depths) -> Floats:
        """The fraction of the schools like each that would be found shallower than it lies."""
        found = self.chance * _shares(depths)[:, 0]
        with np.errstate(invalid="ignore"):
            return (found * within(0, self.top_m)).sum(axis=1) / found.sum(axis=1)


def _shares(depths: Depths) -> Floats:
    return np.diff(depths.above(EDGES_M), axis=0)


def water_depth(flight: xr.Dataset, settings: SurveySettings) -> Floats:
    """For each pulse: the floor seen, else the chart's, else the user's, else infinite."""
    depth = flight["bottom_depth"].values.astype(float)
    for fallback in (np.asarray(flight.get("water_depth", np.nan)), settings.water_depth_m, np.inf):
        if fallback is not None:
            depth = np.where(np.isnan(depth), fallback, depth)
    return depth


def lost_surface_m(flight: xr.Dataset, settings: SurveySettings) -> float:
    """The depth above which a school's top makes it surface clutter."""
    if flight.attrs["method"] != "matched":
        return 0.0
    is_first_release = flight.attrs.get("fishlidar_version") == "0.1.0"
    return (
        1.0
        if is_first_release and "surface_m" not in settings.model_fields_set
        else settings.surface_m
    )


class Sight:
    """What the lidar could see along one flight."""

    def __init__(self, flight: xr.Dataset, effort: Effort, settings: SurveySettings) -> None:
        first, last = flight["cell_first_pulse"].values, flight["cell_last_pulse"].values
        metres = effort.within(first, last)
        used = metres > 0
        self._metres, self._first = metres[used], first[used]
        counted = np.flatnonzero(effort.metres)
        middle = counted[np.searchsorted(counted, [first[used], last[used] + 1]).sum(axis=0) // 2]
        self._distance = flight["distance"].values[middle]
        self._penetration = flight["penetration_depth"].values[middle]
        self._limit = flight["detection_limit"].values[used]
        self._gate_m = 2 * float(flight["depth"][0])
        self._floor = water_depth(flight, settings)[middle]
        self._deep_score, self._marginal = settings.deep_score, marginal_share(flight, settings)
        self._matched = flight.attrs["method"] == "matched"
        self._surface_m = lost_surface_m(flight, settings)

    def visibility(self, schools: pd.DataFrame, response: Response | None = None) -> Visibility:
        """By the stored limit, or by a trial's `response` to it."""
        chance, deepest = np.zeros((len(schools), len(EDGES_M) - 1)), np.zeros(len(schools))
        for row, school in enumerate(schools.to_dict("records")):
            chance[row], deepest[row] = self._chance(school, response)
        return Visibility(chance, schools["top_m"].to_numpy(), deepest)

    def _chance(self, school: School, response: Response | None) -> tuple[Floats, float]:
        cell = max(int(np.searchsorted(self._first, school["pulse"], "right")) - 1, 0)
        reach = self._distance[cell] + np.array([-_NEARBY_M, _NEARBY_M])
        nearby = slice(*np.searchsorted(self._distance, reach))
        height = np.clip(school["bottom_m"] - school["top_m"], self._gate_m, _LIMIT_HEIGHT_M)
        found = self._chance_by_top(school, height, cell, nearby, response)

        # A school lies where it was found, whatever the chart says.
        deepest = np.maximum(self._floor[nearby] - height, school["top_m"] + self._gate_m)
        tops = np.arange(found.shape[1]) * self._gate_m
        room = self._metres[nearby, None] * (tops < deepest[:, None])
        by_gate = (found * room).sum(axis=0) / np.maximum(room.sum(axis=0), 1e-9)
        summed = np.append(0, np.cumsum(by_gate)) * self._gate_m
        by_class = np.diff(np.interp(EDGES_M, np.append(0, tops + self._gate_m), summed)) / STEP_M
        own = deepest[cell - nearby.start]
        # In water so shallow that every school reaches the surface, this one was still found.
        return by_class * within(min(self._surface_m, own / 2), own), own

    def _chance_by_top(
        self, school: School, height: float, cell: int, nearby: slice, response: Response | None
    ) -> Floats:
        """The chance of finding this school in each nearby cell, with its top in each gate."""
        limit = self._limit[nearby, round(height / 2 / self._gate_m) :]
        if self._matched:
            limit = _for_size(limit, max(school["chord_m"], school["swath_m"]), height)
        tops = np.arange(limit.shape[1]) * self._gate_m
        deep = tops + school["bottom_m"] - school["top_m"] > self._penetration[nearby, None]
        gate = min(int(school["top_m"] / self._gate_m), limit.shape[1] - 1)
        # Its score says how far above the limit it was found. Its mean backscatter can be less,
        # where its outline has taken in a patch of the water.
        own_limit = limit[cell - nearby.start, gate]
        least = np.fmax(school["score"], 1) * (
            response.half_found_at(school["top_m"]) if response else 1
        )
        brightness = np.fmax(school["backscatter"], least * own_limit)
        threshold = school["threshold"] if school["threshold"] > 0 else USUAL_THRESHOLD
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            found, counted = (
                response.chance(over, tops) if response else stored_chance(over, threshold)
                for over in (brightness / limit, brightness / (limit * self._deep_score))
            )
        chance = np.where(deep, counted + self._marginal * (found - counted), found)
        # Without α there is no limit, and the water's own return shows how deep the light went.
        reached_m = np.fmax(self._penetration[nearby, None], school["top_m"] + self._gate_m)
        unknown = np.isnan(chance).all(axis=1, keepdims=True)
        return np.where(unknown, tops < reached_m, np.nan_to_num(chance))


def limit_for(
    flight: xr.Dataset, cell: int, top_m: float, bottom_m: float, length_m: float
) -> float:
    """The backscatter at which q takes half of such schools to be found; NaN if it has none."""
    limit = limits_for(flight, np.array([cell]), bottom_m - top_m, length_m)[0]
    return float(limit[min(int(top_m / (2 * float(flight["depth"][0]))), len(limit) - 1)])


def limits_for(flight: xr.Dataset, cells: Ints, height_m: float, length_m: float) -> Floats:
    """The same on (cell, gate of the school's top)."""
    gate_m = 2 * float(flight["depth"][0])
    height = np.clip(height_m, gate_m, _LIMIT_HEIGHT_M)
    limit = flight["detection_limit"].values[cells, round(height / 2 / gate_m) :]
    return _for_size(limit, length_m, height) if flight.attrs["method"] == "matched" else limit


def _for_size(limit: Floats, length_m: float, height_m: float) -> Floats:
    """The matched method's stored limit, on (cell, gate), for a school of this size.

    Noise averages out over a larger school. The water's patchiness, which sets the limit where
    it is lowest, does not.
    """
    size = min(length_m, _LONGEST_FILTER_M) * height_m / (_LIMIT_LENGTH_M * _LIMIT_HEIGHT_M)
    patchy = np.minimum(limit, _PATCHY_SPAN * np.fmin.reduce(limit, axis=1, keepdims=True))
    limit, patchy = limit.astype(float), patchy.astype(float)
    return np.sqrt(patchy**2 + (limit**2 - patchy**2) / size)
