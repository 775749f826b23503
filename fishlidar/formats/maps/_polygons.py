"""Named regions of the Earth. Their edges are straight in degrees, and may run past 180°."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.errors import InputError
from fishlidar.formats.maps._features import Layer, read_layer
from fishlidar.formats.tables._table import plain_name

# The properties that name a stratum, the likeliest first. A shapefile cuts them to ten letters.
_NAMES = ("stratum", "strat(um|a)?na(me?)?", "name", "strat(um|a)?(id|no|num|code)?", "polygonname")
# What a GIS or a KML file adds by itself, and what measures a polygon.
_NO_NAME = re.compile(
    r"(ogc)?fid\d*|objectid\d*|gid|shape.*|.*area.*|perimeter|tessellate|extrude|visibility"
)
# Steps this short keep the geodesics between corners close to the edge.
_STEP_DEG = 0.02
# A projected edge is cut into steps of this share of its polygon's perimeter.
_STEP_SHARE = 1e-3
# Digitizing leaves small knots and overlaps. They may be this share of an area.
_SLIVER = 1e-3
# A stated area may leave out land, but is hardly more than this many times its polygon's.
_MOST_STATED = 2


@dataclass(frozen=True)
class Region:
    """`shape` is a shapely geometry in longitude and latitude, and is empty if none is known."""

    name: str
    shape: Any = field(default_factory=shapely.Polygon)
    area_km2: float = math.nan

    @property
    def outlines(self) -> list[Floats]:
        """Rings on (corner, longitude and latitude)."""
        return [shapely.get_coordinates(one.exterior) for one in _polygons(self.shape)]

    @property
    def holes(self) -> list[Floats]:
        return [shapely.get_coordinates(h) for one in _polygons(self.shape) for h in one.interiors]

    def contains(self, latitude: Floats, longitude: Floats) -> Mask:
        west = self.shape.bounds[0]
        shapely.prepare(self.shape)
        return shapely.contains_xy(self.shape, (longitude - west) % 360 + west, latitude)


class Regions(NamedTuple):
    regions: list[Region]
    # False if they are only numbered by their place in the file.
    are_named: bool
    # What was read, in a sentence; and what is doubtful.
    account: str
    warnings: list[str]


def measure_km2(shape: Any) -> float:
    steps = shapely.segmentize(shapely.orient_polygons(shape), _STEP_DEG)
    return float(Geod(ellps="WGS84").geometry_area_perimeter(steps)[0]) / 1e6


def read_regions(path: Path, named_by: str | None = None) -> Regions:
    """Features of one name are one region. `named_by` is the property that holds the names."""
    layer = read_layer(path)
    key, choices = _name_property(path, layer, named_by)
    shapes, projection = _in_degrees(path, layer)
    parts: dict[str, list[tuple[str, Any, str]]] = {}
    shapeless = []
    for number, (shape, properties) in enumerate(zip(shapes, layer.properties, strict=True), 1):
        name = _text(properties.get(key)) if key else str(number)
        if shape is None or shape.is_empty:
            shapeless.append(f"'{name}'" if key and name else f"feature {number}")
        elif not _polygons(shape):
            raise InputError(f"{path}: feature {number} is a {shape.geom_type}, not a polygon")
        elif not name:
            raise InputError(f"{path}: feature {number} has no '{key}'")
        else:
            area = next((v for k, v in properties.items() if _plain(k) == "areakm2"), None)
            parts.setdefault(name.casefold(), []).append((name, shape, _text(area)))
    if not parts:
        raise InputError(f"{path}: holds no polygons")
    regions = [_region(path, *zip(*one, strict=True)) for one in parts.values()]

    features = sum(map(len, parts.values()))
    said = [f"{len(regions)}" + (f" from {features} features" if features > len(regions) else "")]
    said += [f"named by '{key}'" if key else "with no names"]
    said += [f"{sum(region.area_km2 for region in regions):,.0f} km² in all"]
    said += [f"converted from {projection}"] if projection else []
    warnings = []
    if not key and len(regions) > 1:
        remedy = f"name one of {', '.join(choices)} with --strata-name" if choices else ""
        warnings.append(
            f"The strata of {path.name} are only numbered by their place in it;"
            f" {remedy or 'give them a property called stratum'}."
        )
    if shapeless:
        warnings.append(f"Left out of {path.name}, for want of a shape: {', '.join(shapeless)}.")
    for region in regions:
        if region.area_km2 > _MOST_STATED * (own := measure_km2(region.shape)):
            warnings.append(
                f"The area_km2 of '{region.name}' in {path.name} is {region.area_km2:,.0f}, but its"
                f" polygon covers only {own:,.0f} km²."
            )
    if (share := _overlap([region.shape for region in regions])) > _SLIVER:
        warnings.append(f"The strata of {path.name} overlap: {share:.1%} of their area is doubled.")
    return Regions(regions, bool(key), f"Strata of {path.name}: {', '.join(said)}.", warnings)


def _name_property(path: Path, layer: Layer, given: str | None) -> tuple[str, list[str]]:
    """The property that names the strata, if one stands out; and all that might."""
    filled = list({key: 0 for row in layer.properties for key, one in row.items() if _text(one)})
    choices = [key for key in filled if not _NO_NAME.fullmatch(_plain(key))]
    for pattern in [_plain(given)] if given else _NAMES:
        if found := [key for key in filled if re.fullmatch(pattern, _plain(key))]:
            # Features of one file may spell it in several ways.
            for row in layer.properties:
                row[found[0]] = next((row[key] for key in found if _text(row.get(key))), None)
            return found[0], choices
    if given:
        raise InputError(f"{path}: no property is '{given}'; it has {', '.join(filled) or 'none'}")
    return choices[0] if len(choices) == 1 else "", choices


def _plain(key: str) -> str:
    return re.sub(r"[\W_]", "", plain_name(key).casefold())


def _text(value: Any) -> str:
    """A shapefile's numbers are reals, whose empty value is NaN."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else plain_name(str(value))


def _in_degrees(path: Path, layer: Layer) -> tuple[Any, str]:
    """The shapes, and the name of the system that they were in if it was another."""
    shapes, name = shapely.force_2d(np.array(layer.shapes, object)), ""
    try:
        crs = CRS(layer.crs or "OGC:CRS84")
        if not (crs.is_engineering or crs.equals("OGC:CRS84", ignore_axis_order=True)):
            steps = np.fmax(_STEP_SHARE * shapely.length(shapes), _STEP_DEG)
            convert = Transformer.from_crs(crs, "OGC:CRS84", always_xy=True).transform
            shapes = shapely.segmentize(shapes, steps) if crs.is_projected else shapes
            shapes, name = shapely.transform(shapes, convert, interleaved=False), crs.name
    except ProjError:
        raise InputError(f"{path}: its projection is not known: {str(layer.crs)[:80]}") from None
    if not (np.abs(shapely.get_coordinates(shapes)) <= (360, 90)).all():
        raise InputError(
            f"{path}: its corners are not in degrees of longitude and latitude, nor in a projection"
            " that it states, as a shapefile does in its .prj"
        )
    return shapes, name


def _polygons(shape: Any) -> list[Any]:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return [one for one in parts if one.geom_type == "Polygon" and not one.is_empty]


def _region(
    path: Path, names: tuple[str, ...], shapes: tuple[Any, ...], areas: tuple[str, ...]
) -> Region:
    name, polygons = names[0], [one for shape in shapes for one in _polygons(shape)]
    mended = []
    for polygon in polygons:
        outline = _unwrapped(polygon.exterior, polygons[0].exterior.coords[0][0])
        if abs(outline[0, 0] - outline[-1, 0]) > 180:
            raise InputError(f"{path}: '{name}' goes round a pole; cut it in two")
        middle = (outline[:, 0].min() + outline[:, 0].max()) / 2
        drawn = shapely.Polygon(outline, [_unwrapped(hole, middle) for hole in polygon.interiors])
        mended.append(shapely.make_valid(drawn, method="structure", keep_collapsed=False))
        if abs(mended[-1].area - drawn.area) > _SLIVER * drawn.area:
            raise InputError(
                f"{path}: the outline of '{name}' crosses itself"
                f" ({shapely.is_valid_reason(drawn)}); list its corners in order round it"
            )
    if (shape := shapely.union_all(mended)).is_empty:
        raise InputError(f"{path}: '{name}' needs at least three corners that are not in a line")
    area_km2 = _stated_km2(path, name, areas) if any(areas) else measure_km2(shape)
    return Region(name, shape, area_km2)


def _unwrapped(ring: Any, near: float) -> Floats:
    """With no jump at the date line, and beginning within 180° of `near`."""
    east, north = shapely.get_coordinates(ring).T
    return np.column_stack([np.unwrap(np.append(near, east), period=360)[1:], north])


def _stated_km2(path: Path, name: str, areas: tuple[str, ...]) -> float:
    # The same area on each feature may be that of the whole stratum.
    if len(areas) > 1 and (not all(areas) or len(set(areas)) == 1):
        raise InputError(
            f"{path}: it is not clear whether the area_km2 of '{name}' is that of a part or of the"
            f" whole; dissolve its {len(areas)} features into one, or remove that property"
        )
    try:
        if not all(0 < float(area) < math.inf for area in areas):
            raise ValueError
    except ValueError:
        raise InputError(f"{path}: '{name}' has an area_km2 of {', '.join(areas)}") from None
    return sum(map(float, areas))


def _overlap(shapes: list[Any]) -> float:
    """The share of the shapes' area that an earlier one also covers."""
    tree = shapely.STRtree(shapes)
    one, other = tree.query(shapes, "intersects")
    pairs = tree.geometries[one[one < other]], tree.geometries[other[one < other]]
    return float(shapely.area(shapely.intersection(*pairs)).sum() / shapely.area(shapes).sum())
