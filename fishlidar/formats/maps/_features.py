"""The shapes and properties in a GIS file, in a table of corners, or in StoX's WKT."""

import json
import math
import re
import warnings
import zipfile
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from fishlidar.core.errors import InputError
from fishlidar.core.signatures import Format, format_of, read_head, wrong_format
from fishlidar.core.text import read_text
from fishlidar.formats.tables._table import LATITUDES, LONGITUDES, read_table

_WANTED = "GeoJSON, a shapefile, a GeoPackage or CSV"
_BY_GDAL = (Format.SHAPEFILE, Format.GEOPACKAGE, Format.FLATGEOBUF, Format.KML, Format.ZIP)
_WKT_LINE = re.compile(r'(.{0,200}?)[\s,;"]*((?:MULTI)?POLYGON\b[^"]*)"?\s*', re.IGNORECASE)


class Layer(NamedTuple):
    # A shapely geometry, or None, for each feature.
    shapes: list[Any]
    properties: list[dict[str, Any]]
    # As pyproj takes it, if the file states one.
    crs: str | None = None


def read_layer(path: Path) -> Layer:
    if (found := format_of(read_head(path))) in _BY_GDAL:
        return _from_gdal(path, found)
    text = read_text(path, _WANTED).strip()
    if text.startswith("{") or path.suffix.lower() in (".json", ".geojson"):
        return _from_geojson(path, text)
    if _WKT_LINE.match(text):
        return _from_wkt(path, text)
    return _from_csv(path)


def _from_gdal(path: Path, found: Format) -> Layer:
    import pyogrio

    try:
        source = _zipped_shapefile(path) if found is Format.ZIP else path.absolute()
        with warnings.catch_warnings(action="ignore"):
            layers = pyogrio.list_layers(source)
            names = [name for name, kind in layers if re.search("Polygon|Unknown|Coll", str(kind))]
            if len(names) != 1:
                listed = ", ".join(f"'{name}' ({kind or 'a table'})" for name, kind in layers)
                raise InputError(f"{path}: save one layer of polygons; it has {listed or 'none'}")
            meta, _, shapes, columns = pyogrio.raw.read(source, names[0], force_2d=True)
        shapes = shapely.from_wkb(shapes, on_invalid="fix")
    except (RuntimeError, ValueError, ShapelyError, zipfile.BadZipFile) as error:
        cause = (
            "it must be whole, with its .shx, .dbf and .prj beside it"
            if found is Format.SHAPEFILE
            else str(error).partition(";")[0]
        )
        raise InputError(f"{path}: {found.value[0]} that cannot be read: {cause}") from None
    fields = dict(zip(meta["fields"], columns, strict=True))
    rows = [{name: column[row] for name, column in fields.items()} for row in range(len(shapes))]
    return Layer(list(shapes), rows, meta["crs"])


def _zipped_shapefile(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        names = [one for one in archive.namelist() if re.search(r"(?i)(^|/)[^./][^/]*\.shp$", one)]
    if len(names) != 1:
        raise wrong_format(path, Format.ZIP, _WANTED)
    return f"/vsizip/{{{path.absolute().as_posix()}}}/{names[0]}"


def _from_geojson(path: Path, text: str) -> Layer:
    """Not by GDAL, which would fetch a projection that the file links to."""
    try:
        content = json.loads(text)
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
        geometries = (feature.get("geometry", feature) for feature in features)
        return Layer(
            [shape(geometry) if geometry else None for geometry in geometries],
            [dict(feature.get("properties") or {}) for feature in features],
            content["crs"]["properties"]["name"] if content.get("crs") else None,
        )
    except KeyError as error:
        raise InputError(f"{path}: not GeoJSON polygons: {error} is missing") from None
    except (ValueError, TypeError, IndexError, AttributeError, RecursionError, ShapelyError) as why:
        raise InputError(f"{path}: not GeoJSON polygons: {why}") from None


def _from_wkt(path: Path, text: str) -> Layer:
    layer = Layer([], [])
    for number, line in enumerate(filter(str.strip, text.split("\n")), 1):
        try:
            if not (found := _WKT_LINE.fullmatch(line)):
                raise ValueError("it has no polygon")
            layer.shapes.append(shapely.from_wkt(found[2]))
        except (ValueError, ShapelyError) as error:
            raise InputError(f"{path}: stratum {number} is not a name and WKT: {error}") from None
        layer.properties.append({"stratum": found[1].strip('" ')})
    return layer


def _from_csv(path: Path) -> Layer:
    table = read_table(path, ["stratum", LATITUDES, LONGITUDES])
    north, east = table.first_of(LATITUDES), table.first_of(LONGITUDES)
    corners = np.column_stack(
        [
            table.numbers(east, minimum=-180, maximum=360),
            table.numbers(north, minimum=-90, maximum=90),
        ]
    )
    areas, names = table.numbers("area_km2", optional=True, above=0), table.names("stratum")
    layer, seen = Layer([], []), set()
    for name, group in groupby(range(len(table)), names.__getitem__):
        rows = list(group)
        stated = {area for area in areas[rows] if not math.isnan(area)}
        if len(stated) > 1:
            raise table.error(rows[0], f"'{name}' has more than one area_km2")
        # Rows that were sorted by another column would look the same.
        if name in seen:
            raise table.error(rows[0], f"two separate polygons are both named '{name}'")
        if len(rows) < 3:
            raise table.error(rows[0], f"'{name}' needs at least three corners")
        seen.add(name)
        layer.shapes.append(shapely.polygons(corners[rows]))
        layer.properties.append({"stratum": name, "area_km2": max(stated, default=None)})
    return layer
