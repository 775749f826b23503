"""The squares or polygons that densities are raised to."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from pyproj import Geod, Proj
from scipy.stats import circmean

from fishlidar.core.arrays import Floats, Ints
from fishlidar.core.errors import InputError
from fishlidar.formats import Region, measure_km2, read_regions
from fishlidar.survey._settings import SurveySettings

NOWHERE = -1
EARTH = Geod(ellps="WGS84")
# Moves a track that runs exactly along a shared edge to one side of it.
_NUDGE_DEG = (0.7e-9, 1.3e-9)


class Strata:
    """One region that holds every pulse, placed or not."""

    # What a file of polygons gave, and what is doubtful in it.
    accounts: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def __init__(self, area_km2: float = math.nan) -> None:
        self.regions = [Region("region", area_km2=area_km2)]

    def locate(self, latitude: Floats, longitude: Floats) -> Ints:
        """Each position's index into `regions`, or NOWHERE."""
        return np.zeros(len(latitude), int)


class Squares(Strata):
    """Statistical squares, named by their south-west corner and added as the track enters them."""

    def __init__(self, size_deg: tuple[float, float]) -> None:
        self.regions = []
        self._size = size_deg
        self._index: dict[complex, int] = {}

    def locate(self, latitude: Floats, longitude: Floats) -> Ints:
        placed = np.isfinite(latitude + longitude)
        # One complex number a square, since `unique` is slow on rows.
        keys = np.floor(latitude / self._size[0]) + 1j * np.floor(longitude / self._size[1])
        squares, inverse = np.unique(keys[placed], return_inverse=True)
        found = np.full(len(latitude), NOWHERE)
        found[placed] = np.array([self._number(key) for key in squares], int)[inverse]
        return found

    def _number(self, key: complex) -> int:
        if key not in self._index:
            south, west = key.real * self._size[0], key.imag * self._size[1]
            north, east = min(south + self._size[0], 90), west + self._size[1]
            square = shapely.box(west, south, east, north)
            name = f"{abs(south):g}{'NS'[int(south < 0)]} {abs(west):g}{'EW'[int(west < 0)]}"
            self._index[key] = len(self.regions)
            self.regions.append(Region(name, square, measure_km2(square)))
        return self._index[key]


class Polygons(Strata):
    def __init__(self, path: Path, named_by: str | None, regions: Sequence[Region] = ()) -> None:
        """`regions` are those that a plan at `path` has carried."""
        self._path, self.regions, self.are_named = path, list(regions), True
        if not regions:
            self.regions, self.are_named, account, self.warnings = read_regions(path, named_by)
            self.accounts = [account]

    def locate(self, latitude: Floats, longitude: Floats) -> Ints:
        found = np.full(len(latitude), NOWHERE)
        for number, region in enumerate(self.regions):
            inside = region.contains(latitude + _NUDGE_DEG[0], longitude + _NUDGE_DEG[1])
            if (taken := found[inside]).max(initial=NOWHERE) != NOWHERE:
                other = self.regions[taken.max()].name
                raise InputError(
                    f"{self._path}: '{other}' and '{region.name}' overlap on the track"
                )
            found[inside] = number
        return found


def strata_for(settings: SurveySettings, has_positions: bool, planned: Sequence[Region]) -> Strata:
    if settings.strata:
        return Polygons(settings.strata, settings.strata_name)
    named = settings.area_km2 or "square_deg" in settings.model_fields_set
    if settings.plan and planned and not named:
        return Polygons(settings.plan, None, planned)
    if settings.area_km2 or not has_positions:
        return Strata(settings.area_km2 or math.nan)
    return Squares(settings.square_deg)


def near_longitude(longitude: Floats, centre: float) -> Floats:
    """Longitudes within 180° of `centre`, so that nothing jumps at the date line."""
    return (longitude - centre + 180) % 360 - 180 + centre


def project(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats, Proj]:
    """East and north in km on an equal-area map about these places, and that map."""
    placed = np.isfinite(latitude + longitude)
    north, east = latitude[placed].mean(), circmean(longitude[placed], 180, -180)
    projection = Proj(f"+proj=laea +lat_0={north:.1f} +lon_0={east:.1f} +ellps=WGS84 +units=km")
    x, y = projection(longitude, latitude)
    return np.where(placed, x, np.nan), np.where(placed, y, np.nan), projection
