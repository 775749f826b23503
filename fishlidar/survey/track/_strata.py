"""The squares or polygons that densities are raised to. Edges are straight in degrees."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyproj import Geod, Proj
from scipy.stats import circmean
from skimage.measure import points_in_poly

from fishlidar.core.arrays import Floats, Ints, Mask
from fishlidar.core.errors import InputError
from fishlidar.formats import Region, read_regions
from fishlidar.survey._settings import SurveySettings

NOWHERE = -1
EARTH = Geod(ellps="WGS84")
_EDGE_STEPS = 32
# Moves a track that runs exactly along a shared edge to one side of it.
_NUDGE_DEG = np.array([1.3e-9, 0.7e-9])


class Strata:
    """One region that holds every pulse, placed or not."""

    def __init__(self, area_km2: float = math.nan) -> None:
        self.regions = [Region("region", [], area_km2=area_km2)]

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
            ring = np.array([(west, south), (east, south), (east, north), (west, north)])
            name = f"{abs(south):g}{'NS'[int(south < 0)]} {abs(west):g}{'EW'[int(west < 0)]}"
            self._index[key] = len(self.regions)
            self.regions.append(Region(name, [ring], area_km2=_area_km2(ring)))
        return self._index[key]


class Polygons(Strata):
    def __init__(self, path: Path) -> None:
        self._path = path
        self.regions = [self._measured(region) for region in read_regions(path)]

    def _measured(self, region: Region) -> Region:
        outlines, holes = (
            list(map(_unwrapped, rings)) for rings in (region.outlines, region.holes)
        )
        if any(map(_crosses_itself, outlines)):
            raise InputError(
                f"{self._path}: the outline of '{region.name}' crosses itself; list its corners in"
                " order round it"
            )
        area = region.area_km2
        if math.isnan(area):
            area = sum(map(_area_km2, outlines)) - sum(map(_area_km2, holes))
        return replace(region, outlines=outlines, holes=holes, area_km2=area)

    def locate(self, latitude: Floats, longitude: Floats) -> Ints:
        points = np.column_stack([longitude, latitude]) + _NUDGE_DEG
        found = np.full(len(points), NOWHERE)
        for number, region in enumerate(self.regions):
            inside = contains(region, points)
            if (taken := found[inside]).max(initial=NOWHERE) != NOWHERE:
                other = self.regions[taken.max()].name
                raise InputError(
                    f"{self._path}: '{other}' and '{region.name}' overlap on the track"
                )
            found[inside] = number
        return found


def strata_for(settings: SurveySettings, has_positions: bool) -> Strata:
    if settings.strata:
        return Polygons(settings.strata)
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


def _unwrapped(ring: Floats) -> Floats:
    return np.column_stack([np.unwrap(ring[:, 0], period=360), ring[:, 1]])


def contains(region: Region, points: Floats) -> Mask:
    """`points` are on (point, longitude and latitude)."""
    outlines, holes = (
        sum((_within(ring, points) for ring in rings), np.zeros(len(points), int))
        for rings in (region.outlines, region.holes)
    )
    return outlines > holes


def _within(ring: Floats, points: Floats) -> Mask:
    points = np.column_stack([near_longitude(points[:, 0], ring[:, 0].mean()), points[:, 1]])
    inside = ((points >= ring.min(axis=0)) & (points <= ring.max(axis=0))).all(axis=1)
    inside[inside] = points_in_poly(points[inside], ring)
    return inside


def _crosses_itself(ring: Floats) -> bool:
    start = ring[:, 0] + 1j * ring[:, 1]
    edge = np.roll(start, -1) - start
    for corner, side in zip(start, edge, strict=True):
        to_start = start - corner
        across = (side.conjugate() * to_start).imag * (side.conjugate() * (to_start + edge)).imag
        back = (edge.conjugate() * -to_start).imag * (edge.conjugate() * (side - to_start)).imag
        if ((across < -1e-20) & (back < -1e-20)).any():
            return True
    return False


def _area_km2(ring: Floats) -> float:
    # Short steps keep the geodesics between them close to the edge.
    steps = np.linspace(ring, np.roll(ring, -1, axis=0), _EDGE_STEPS, endpoint=False, axis=1)
    area_m2, _ = EARTH.polygon_area_perimeter(*steps.reshape(-1, 2).T)
    return abs(area_m2) / 1e6
