"""Named polygons from CSV or GeoJSON."""

import json
import math
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError
from fishlidar.core.text import read_text
from fishlidar.formats.tables._table import plain_name, read_table


@dataclass(frozen=True)
class Region:
    """Rings are (vertex, longitude and latitude). The area is NaN unless the file states it."""

    name: str
    outlines: list[Floats]
    holes: list[Floats] = field(default_factory=list)
    area_km2: float = math.nan


def read_regions(path: Path) -> list[Region]:
    text = read_text(path)
    is_json = text.lstrip().startswith("{") or path.suffix.lower() in (".json", ".geojson")
    regions = _from_geojson(path, text) if is_json else _from_csv(path)
    if not regions:
        raise InputError(f"{path}: holds no polygons")
    names = [region.name for region in regions]
    for region in regions:
        if names.count(region.name) > 1:
            raise InputError(f"{path}: two separate polygons are both named '{region.name}'")
        if any(len(np.unique(ring, axis=0)) < 3 for ring in region.outlines + region.holes):
            raise InputError(f"{path}: '{region.name}' needs at least three corners")
    return regions


def _from_csv(path: Path) -> list[Region]:
    table = read_table(path, ["stratum", "latitude", "longitude"], ["stratum", "lat", "lon"])
    north, east = (("latitude", "longitude"), ("lat", "lon"))[table.layout]
    corners = np.column_stack(
        [
            table.numbers(east, minimum=-180, maximum=360),
            table.numbers(north, minimum=-90, maximum=90),
        ]
    )
    areas, names = table.numbers("area_km2", optional=True, above=0), table.names("stratum")
    regions = []
    for name, group in groupby(range(len(table)), names.__getitem__):
        rows = list(group)
        stated = {area for area in areas[rows] if not math.isnan(area)}
        if len(stated) > 1:
            raise table.error(rows[0], f"'{name}' has more than one area_km2")
        regions.append(Region(name, [corners[rows]], area_km2=max(stated, default=math.nan)))
    return regions


def _from_geojson(path: Path, text: str) -> list[Region]:
    try:
        content = json.loads(text)
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
        return [_region(number, feature) for number, feature in enumerate(features, 1)]
    except KeyError as error:
        raise InputError(f"{path}: not GeoJSON polygons: {error} is missing") from None
    except (ValueError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: not GeoJSON polygons: {error}") from None


def _region(number: int, feature: dict[str, Any]) -> Region:
    geometry = feature.get("geometry", feature)
    properties = {key.casefold(): value for key, value in (feature.get("properties") or {}).items()}
    if geometry["type"] not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"feature {number} is a {geometry['type']}")
    parts = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    polygons = [[np.array(ring, float)[:, [0, 1]] for ring in part] for part in parts]
    if not polygons or not all(
        (abs(ring) <= (360, 90)).all() for part in polygons for ring in part
    ):
        raise ValueError(f"feature {number} is not in degrees of longitude and latitude")
    area = properties.get("area_km2")
    if area is not None and not 0 < float(area) < math.inf:
        raise ValueError(f"feature {number} has an area_km2 of {area}")
    return Region(
        plain_name(str(properties.get("stratum") or properties.get("name") or number)),
        [part[0] for part in polygons],
        [hole for part in polygons for hole in part[1:]],
        math.nan if area is None else float(area),
    )
