"""Lines across a stratum. Places on a map are complex numbers: km east, plus i times km north."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray
from pyproj import Proj
from shapely.affinity import rotate

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError, SettingsError
from fishlidar.formats import Region
from fishlidar.survey import EARTH, ENDS

Places = NDArray[np.complex128]

# A waypoint's name has five characters: the line's number, and up to two letters.
MOST_LINES = 999
_EARTH_KM = 6371.0
# Edges are straight in degrees, so they are cut into steps this short before they are projected.
_STEP_DEG = 0.05
_SHORTEST_KM = 0.01
# Beyond this the map's scale is wrong by over 1%.
_FARTHEST_KM = 1800.0


class Map:
    """An equal-area map about some shapes, so that even cover on it is even cover of the sea."""

    def __init__(self, shapes: Sequence[Any]) -> None:
        middles = shapely.get_coordinates(shapely.centroid(shapes))
        east = np.angle(np.exp(1j * np.radians(middles[:, 0])).sum(), deg=True)
        self._projection = Proj(
            proj="laea", lon_0=east, lat_0=middles[:, 1].mean(), ellps="WGS84", units="km"
        )

    def place(self, longitude: ArrayLike, latitude: ArrayLike) -> Places:
        x, y = self._projection(longitude, latitude)
        return np.asarray(x) + 1j * np.asarray(y)

    def degrees(self, places: ArrayLike) -> Floats:
        """On (..., longitude and latitude)."""
        return np.stack(self._projection(np.real(places), np.imag(places), inverse=True), axis=-1)

    def shape(self, shape: Any) -> Any:
        steps = shapely.segmentize(shape, _STEP_DEG)
        drawn = shapely.transform(steps, self._projection, interleaved=False)
        return shapely.make_valid(drawn, method="structure", keep_collapsed=False)


def corners(shape: Any) -> Places:
    return shapely.get_coordinates(shape) @ np.array([1, 1j])


def line_through(places: ArrayLike) -> Any:
    return shapely.linestrings(np.stack([np.real(places), np.imag(places)], axis=-1))


class Ground:
    """A stratum, turned so that its lines run up the map."""

    def __init__(
        self, region: Region, bearing: float | None, no_fly: Sequence[Any], clearance_km: float
    ) -> None:
        self.region, self._map = region, Map([region.shape])
        whole = self._map.shape(region.shape)
        if (reach := abs(corners(whole)).max()) > _FARTHEST_KM:
            raise InputError(
                f"'{region.name}' is over {2 * _FARTHEST_KM:,.0f} km across; divide it"
            )
        # The aircraft flies the shortest way between a line's ends, which bows this far at most.
        bow_km = reach**3 / (4 * _EARTH_KM**2) + 0.002
        holes = shapely.difference(_without_holes(whole), whole)
        barred = [shapely.buffer(self._map.shape(one), clearance_km) for one in no_fly]
        free = shapely.difference(whole, shapely.union_all([holes.buffer(bow_km), *barred]))
        if free.area < 1e-6 * whole.area:
            raise InputError(f"no part of '{region.name}' is far enough from the no-fly zones")
        self.area_km2 = free.area
        self.barred_share = 1 - free.area / whole.area if no_fly else 0.0
        self.bearing = (round(_across(whole), 1) if bearing is None else bearing) % 180
        self._turn = np.exp(1j * math.radians(self.bearing))
        self._shape = rotate(free, self.bearing, (0, 0))
        west, south, east, north = self._shape.bounds
        self._west, self._width, self._south, self._height = west, east - west, south, north - south
        parts = shapely.bounds(shapely.get_parts(self._shape))
        self._met_km = shapely.union_all(line_through(parts[:, ::2])).length

    def spacing_for(self, track_km: float, design: str) -> float:
        """That which gives this much track on average."""
        per_km = track_km / self.area_km2
        if design == "zigzag":
            per_km = math.sqrt(max(per_km**2 - self._height**-2, 0))
        return 1 / per_km if per_km else math.inf

    def lay(
        self, design: str, spacing_km: float, rng: np.random.Generator
    ) -> tuple[list[Floats], float]:
        """Two lines or more, in order across the stratum, and the spacing that they have.

        Each is on (piece, start and end, longitude and latitude).
        """
        spacing_km = min(spacing_km, self._met_km / 2)
        while len(lines := self._clip(self._unclipped(design, spacing_km, rng))) < 2:
            spacing_km /= 2
        return [self._map.degrees(line / self._turn) for line in lines], spacing_km

    def _unclipped(self, design: str, spacing: float, rng: np.random.Generator) -> Places:
        """On (line, start and end). A zigzag fills the rectangle, and so covers it evenly."""
        if (count := self._width / spacing) > MOST_LINES:
            raise SettingsError(
                f"'{self.region.name}' would need {count:,.0f} lines, and a plan may have"
                f" {MOST_LINES}; ask for less"
            )
        steps = np.arange(math.ceil(count) + 3)
        if design == "zigzag":
            ends = (steps - rng.uniform(0, 2)) * spacing + 1j * self._height * (steps % 2)
            lines = np.column_stack([ends[:-1], ends[1:]])
        elif design == "random":
            lines = np.sort(rng.uniform(0, self._width, round(count)))[:, None]
        else:
            lines = (steps[:, None] + rng.uniform()) * spacing
        if design != "zigzag":
            lines = lines + 1j * np.array([0, self._height])
        return lines + complex(self._west, self._south)

    def _clip(self, lines: Places) -> list[Places]:
        clipped = shapely.intersection(line_through(lines), self._shape)
        parts, owner = shapely.get_parts(clipped, return_index=True)
        kept = shapely.length(parts) > _SHORTEST_KM
        parts, owner = parts[kept], owner[kept]
        ends = np.column_stack([corners(shapely.get_point(parts, end)) for end in (0, -1)])
        found = []
        for number in np.unique(owner):
            own = ends[owner == number].ravel()
            found.append(own[np.argsort(abs(own - lines[number, 0]), kind="stable")].reshape(-1, 2))
        return found


def _without_holes(shape: Any) -> Any:
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(shape))))


def _across(shape: Any) -> float:
    """The bearing of the short side of the least rectangle around a shape."""
    sides = np.diff(corners(shapely.oriented_envelope(shape))[:3])
    return 90 - float(np.angle(sides[abs(sides).argmin()], deg=True))


def points_along(pieces: pd.DataFrame, count: int) -> Floats:
    """So many longitudes and latitudes within each piece of line, one piece after another."""
    return np.concatenate([EARTH.npts(a, b, c, d, count) for a, b, c, d in pieces[ENDS].values])
