"""Gridded charts in NetCDF, GeoTIFF and Esri's ASCII, opened in one form."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import ProjError

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError
from fishlidar.core.netcdf import open_netcdf
from fishlidar.core.packing import default_fill, unpacked
from fishlidar.core.signatures import Format, format_of, read_head, wrong_format

_WANTED = "a grid in NetCDF or GeoTIFF"
_DRIVERS = {Format.TIFF: "GTiff", Format.ASCII_GRID: "AAIGrid"}
# The name, standard name, units or `axis` of each axis.
_NORTH = r"lat|latitude|y|degrees?_?n(orth)?|projection_y_coordinate"
_EAST = r"lon|long|longitude|x|degrees?_?e(ast)?|projection_x_coordinate"
# Of several variables, the chart is the one with such a name; or else with a word like it.
_CHARTS = (
    r"elevation|z|depth|bathymetry|sea_floor_depth.*|height_above.*|.*_altitude",
    r".*(elev|depth|bath|topo).*",
)


class Grid(NamedTuple):
    # The middle of each row and of each column.
    north: Floats
    east: Floats
    # Gives the values in some rows and columns, with NaN for none.
    read: Callable[[slice, slice], Floats]
    # None for degrees of latitude and longitude.
    projection: CRS | None
    name: str
    attrs: dict[str, Any]


@contextmanager
def open_grid(path: Path) -> Iterator[Grid]:
    found = format_of(read_head(path))
    if found and found not in (Format.NETCDF, *_DRIVERS):
        raise wrong_format(path, found, _WANTED)
    if found is None:
        raise InputError(f"{path}: not a chart that can be read; give {_WANTED}")
    opened: AbstractContextManager[Grid]
    opened = _raster(path, found) if found in _DRIVERS else _netcdf(path)
    try:
        with opened as grid:
            if min(len(grid.north), len(grid.east)) < 2:
                raise InputError(f"{path}: a chart needs at least two rows and two columns")
            if grid.projection is None and np.abs(grid.north).max() > 90:
                raise InputError(f"{path}: its axes are not degrees, and it states no projection")
            yield grid
    except (OSError, ValueError, RuntimeError, ProjError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: not a chart that can be read ({reason})") from None


@contextmanager
def _netcdf(path: Path) -> Iterator[Grid]:
    with open_netcdf(path, decode_cf=False) as chart:
        lines = [chart[name] for name, one in chart.variables.items() if one.ndim == 1]
        axes = [(y, x) for y in _called(_NORTH, lines) for x in _called(_EAST, lines)]
        grids = {
            name: (y, x)
            for name, one in chart.data_vars.items()
            for y, x in axes
            if one.ndim > 1 and one.size == y.size * x.size and {*y.dims, *x.dims} <= {*one.dims}
        }
        choices = [chart[name] for name in grids]
        choices = next(filter(None, (_called(pattern, choices) for pattern in _CHARTS)), choices)
        if len(choices) != 1:
            raise InputError(
                f"{path}: a chart needs one variable, such as 'elevation', on a grid of 'lat' and"
                f" 'lon'; this file has {', '.join(map(str, chart.variables)) or 'no variables'}"
            )
        (north, east), attrs = grids[choices[0].name], choices[0].attrs
        stored = choices[0].variable
        others = dict.fromkeys({*stored.dims} - {*north.dims, *east.dims}, 0)
        stored = stored.isel(others).transpose(*north.dims, *east.dims)
        fill, mapping = default_fill(stored.dtype, attrs), chart.get(attrs.get("grid_mapping"))
        in_degrees = _called("lat.*|degree.*", [north])
        yield Grid(
            _coordinates(north),
            _coordinates(east),
            lambda rows, columns: unpacked(stored[rows, columns].values, attrs, fill),
            None if in_degrees or mapping is None else _projection(CRS.from_cf(mapping.attrs)),
            str(choices[0].name),
            attrs,
        )


def _called(pattern: str, variables: list[xr.DataArray]) -> list[xr.DataArray]:
    def words(one: xr.DataArray) -> list[Any]:
        return [one.name, *map(one.attrs.get, ("standard_name", "units", "axis"))]

    return [v for v in variables if any(re.fullmatch(pattern, str(w), re.I) for w in words(v))]


def _coordinates(axis: xr.DataArray) -> Floats:
    scale = 1000 if str(axis.attrs.get("units")).lower().startswith(("km", "kilom")) else 1
    return unpacked(axis.values, axis.attrs).astype(float) * scale


def _projection(crs: CRS) -> CRS | None:
    return crs if crs.is_projected else None


@contextmanager
def _raster(path: Path, found: Format) -> Iterator[Grid]:
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"{path}: this is {found.value[0]}, which needs the extra 'geotiff'; run `pip install"
            " rasterio`, or save the chart as NetCDF"
        ) from None

    with warnings.catch_warnings(action="ignore"):
        file = rasterio.open(path.absolute(), driver=_DRIVERS[found])
    with file:
        place = file.transform
        if place.is_identity or place.b or place.d:
            raise InputError(
                f"{path}: this is {found.value[0]} that is not placed on the Earth, or is turned;"
                " save it from a GIS as a GeoTIFF with north up"
            )
        if file.count > 2 or file.colorinterp[0].name == "palette":
            raise InputError(f"{path}: this is a coloured picture of a chart, and holds no depths")

        def read(rows: slice, columns: slice) -> Floats:
            window = rows.indices(file.height)[:2], columns.indices(file.width)[:2]
            values = file.read(1, window=window, masked=True).astype(float).filled(np.nan)
            return values * file.scales[0] + file.offsets[0]

        yield Grid(
            place.f + place.e * (np.arange(file.height) + 0.5),
            place.c + place.a * (np.arange(file.width) + 0.5),
            read,
            _projection(CRS(file.crs.to_wkt())) if file.crs else None,
            file.descriptions[0] or "band 1",
            file.tags(1) | ({"units": file.units[0]} if file.units[0] else {}),
        )
