"""q for each school: the fraction of schools like it that the lidar finds, whatever their depth.

This is Lo's equation 23 with the school's own brightness in place of a lognormal law, and with
the detection limit that processing stored, which grows with depth at the measured α.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from fishlidar.core.arrays import Floats
from fishlidar.survey._depths import Depths
from fishlidar.survey._effort import Effort
from fishlidar.survey._settings import SurveySettings

# The school that `detection_limit` is stated for.
_LIMIT_LENGTH_M, _LIMIT_HEIGHT_M = 30.0, 5.0
# The search across pulses gains nothing from a school longer than its longest filter.
_LONGEST_FILTER_M = 120.0
# With depth, the limit that patchiness sets grows to this multiple of its least.
_PATCHY_SPAN = 2.0
_NEARBY_M = 1000.0
_USUAL_THRESHOLD = 5.0

School = Mapping[str, Any]


class Visibility:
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
        floor = flight["bottom_depth"].values[middle].astype(float)
        self._floor = np.where(np.isnan(floor), settings.water_depth_m or np.inf, floor)
        self._deep_score = settings.deep_score
        self._matched = flight.attrs["method"] == "matched"
        self._surface_m = settings.surface_m if self._matched else 0.0

    def q(self, school: School, depths: Depths) -> tuple[float, float]:
        """q, and the fraction of the schools like it that would be found shallower than it lies."""
        cell = max(int(np.searchsorted(self._first, school["pulse"], "right")) - 1, 0)
        reach = self._distance[cell] + np.array([-_NEARBY_M, _NEARBY_M])
        nearby = slice(*np.searchsorted(self._distance, reach))
        height = min(school["bottom_m"] - school["top_m"], _LIMIT_HEIGHT_M)
        found = self._chance_by_top(school, height, cell, nearby)

        deepest_top = np.maximum(self._floor[nearby, None] - height, self._gate_m)
        # In water so shallow that every school reaches the surface, this one was still found.
        shallowest_top = np.minimum(self._surface_m, deepest_top / 2)
        edges = np.clip(np.arange(found.shape[1] + 1) * self._gate_m, shallowest_top, deepest_top)
        possible = depths.above(deepest_top)[:, 0]

        def seen_above(depth_m: float) -> float:
            seen = (found * np.diff(depths.above(np.minimum(edges, depth_m)))).sum(axis=1)
            # Where the water is too shallow for any school of the distribution, none is missed.
            share = np.divide(seen, possible, out=np.ones_like(seen), where=possible > 0)
            return float(np.average(share, weights=self._metres[nearby]))

        q = seen_above(np.inf)
        return q, seen_above(school["top_m"]) / q if q else np.nan

    def _chance_by_top(self, school: School, height: float, cell: int, nearby: slice) -> Floats:
        """The chance of finding this school in each nearby cell, with its top in each gate."""
        limit = self._limit[nearby, round(height / 2 / self._gate_m) :]
        limit = self._limit_for_size(limit, school, height)
        tops = np.arange(limit.shape[1]) * self._gate_m
        deep = tops + school["bottom_m"] - school["top_m"] > self._penetration[nearby, None]
        gate = min(int(school["top_m"] / self._gate_m), limit.shape[1] - 1)
        # It was found, so it is at least as bright as the limit where it lay.
        brightness = np.fmax(school["backscatter"], limit[cell - nearby.start, gate])
        limit = np.where(deep, limit * self._deep_score, limit)
        threshold = school["threshold"] if school["threshold"] > 0 else _USUAL_THRESHOLD
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            chance = ndtr(threshold * (brightness / limit - 1))
        # Without α there is no limit, and the water's own return shows how deep the light went.
        reached_m = np.fmax(self._penetration[nearby, None], school["top_m"] + self._gate_m)
        unknown = np.isnan(chance).all(axis=1, keepdims=True)
        return np.where(unknown, tops < reached_m, np.nan_to_num(chance))

    def _limit_for_size(self, limit: Floats, school: School, height: float) -> Floats:
        """The stored limit, on (cell, gate), for a school of this one's size.

        Noise averages out over a larger school. The water's patchiness, which sets the limit where
        it is lowest, does not.
        """
        if not self._matched:
            return limit
        length = np.clip(school["chord_m"], school["swath_m"], _LONGEST_FILTER_M)
        size = length * height / (_LIMIT_LENGTH_M * _LIMIT_HEIGHT_M)
        patchy = np.minimum(limit, _PATCHY_SPAN * np.fmin.reduce(limit, axis=1, keepdims=True))
        limit, patchy = limit.astype(float), patchy.astype(float)
        return np.sqrt(patchy**2 + (limit**2 - patchy**2) / size)
