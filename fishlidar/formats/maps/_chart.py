"""Gridded charts of the sea floor in NetCDF, as GEBCO and ETOPO give them."""

from pathlib import Path

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError
from fishlidar.core.netcdf import open_netcdf

_LATITUDES, _LONGITUDES = ("lat", "latitude", "y"), ("lon", "longitude", "x")
_METRES = ("", "m", "meter", "meters", "metre", "metres")
# Cells read at a time. A world chart does not fit in memory, and a track may be long.
_TILE = 256


def charted_depth(path: Path, latitude: Floats, longitude: Floats) -> Floats:
    """Metres of water at each place, interpolated; NaN off the chart, or where it shows land."""
    try:
        with open_netcdf(path, decode_times=False) as chart:
            grid, sign = _grid(chart, path)
            north, east = (grid[dim].values.astype(float) for dim in grid.dims)
            west = east.min()
            row, column = _place(north, latitude), _place(east, (longitude - west) % 360 + west)
            depth = sign * _interpolated(grid, row, column)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: not a chart in NetCDF that can be read ({reason})") from None
    return np.where(depth > 0, depth, np.nan)


def _grid(chart: xr.Dataset, path: Path) -> tuple[xr.DataArray, int]:
    """The chart's variable on (latitude, longitude), and the sign that makes it a depth."""
    north, east = (
        next((dim for dim in chart.coords if str(dim).lower() in names), None)
        for names in (_LATITUDES, _LONGITUDES)
    )
    grids = [one for one in chart.data_vars.values() if set(one.dims) == {north, east}]
    named = [one for one in grids if str(one.name).lower() in ("elevation", "z", "depth")]
    if len(named or grids) != 1 or min(grids[0].shape) < 2:
        raise InputError(
            f"{path}: a chart needs one variable, such as 'elevation', on a grid of 'lat' and"
            f" 'lon'; this file has {', '.join(map(str, chart.variables)) or 'no variables'}"
        )
    grid = (named or grids)[0].transpose(north, east)
    if np.abs(grid[north].values).max() > 90:
        raise InputError(f"{path}: '{north}' is not in degrees; give a chart that is not projected")
    if (units := str(grid.attrs.get("units", "")).lower()) not in _METRES:
        raise InputError(f"{path}: '{grid.name}' is in {units}, but must be in metres")
    positive = grid.attrs.get("positive", "down" if "depth" in str(grid.name).lower() else "up")
    return grid, 1 if positive == "down" else -1


def _place(axis: Floats, degrees: Floats) -> Floats:
    """The fractional index on an axis that rises or falls; NaN beyond it."""
    order = np.argsort(axis)
    return np.interp(degrees, axis[order], order.astype(float), left=np.nan, right=np.nan)


def _interpolated(grid: xr.DataArray, row: Floats, column: Floats) -> Floats:
    values = np.full(len(row), np.nan)
    on_chart = np.flatnonzero(np.isfinite(row + column))
    place = np.column_stack([row, column])[on_chart]
    corner = np.minimum(place.astype(int), np.array(grid.shape) - 2)
    for tile in np.unique(corner // _TILE, axis=0):
        within = (corner // _TILE == tile).all(axis=1)
        part = grid[tuple(slice(first, first + _TILE + 1) for first in tile * _TILE)].values
        (i, j), (u, v) = (corner[within] - tile * _TILE).T, (place - corner)[within].T
        values[on_chart[within]] = (1 - u) * ((1 - v) * part[i, j] + v * part[i, j + 1]) + u * (
            (1 - v) * part[i + 1, j] + v * part[i + 1, j + 1]
        )
    return values
