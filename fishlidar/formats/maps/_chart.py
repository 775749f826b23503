"""The depth of the sea floor at given places, from a gridded chart."""

import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyproj import Transformer

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError
from fishlidar.formats.layouts._stored import file_state
from fishlidar.formats.maps._grids import Grid, open_grid

_METRES = r"(m|meters?|metres?)?(\W.*)?"
# No sea is so deep and no land so high, so a greater number marks a missing value.
_GREATEST_M = 11_000
# A GIS's usual mark for one, which is often left undeclared.
_NO_DATA = 9999
# Cells read at a time. A world chart does not fit in memory, and a track may be long.
_TILE = 256
# Rows that are looked at to learn a chart's sign.
_SAMPLED_ROWS = 8
# An axis has a gap where one step is this many times the usual one.
_GAP_STEPS = 20


class Charted(NamedTuple):
    # Metres of water at each place: negative where the chart shows land, and NaN off the chart.
    depth: Floats
    # The variable and its sign, in words.
    reading: str


def read_chart(
    path: Path, latitude: Floats, longitude: Floats, positive: str | None = None
) -> Charted:
    """`positive` is "up" or "down", and overrules what the chart says of its sign."""
    with open_grid(path) as grid:
        if not re.fullmatch(_METRES, units := str(grid.attrs.get("units", "")), re.IGNORECASE):
            raise InputError(f"{path}: '{grid.name}' is in {units}, but must be in metres")
        values = _interpolated(grid, *_rows_and_columns(grid, latitude, longitude))
    is_depth = positive == "down" if positive else _is_depth(path, file_state(path))
    reading = f"'{grid.name}' as {'depths' if is_depth else 'heights'}"
    return Charted(values if is_depth else -values, reading)


@lru_cache(maxsize=2)
def _is_depth(path: Path, _: object) -> bool:
    """Whether values grow downward. A depth or a bathymetry is stored with either sign."""
    with open_grid(path) as grid:
        stated = str(grid.attrs.get("positive", "")).strip().lower()
        names = [grid.name, *(grid.attrs.get(key, "") for key in ("standard_name", "long_name"))]
        word = re.search("depth|bath|elev|height|alti", " ".join(map(str, names)).lower())
        meant = {"down": "depth", "up": "height"}.get(stated, word and word[0])
        if meant not in ("depth", "bath"):
            return False
        rows = np.linspace(0, len(grid.north) - 1, _SAMPLED_ROWS).astype(int).tolist()
        sample = np.concatenate([_values(grid, slice(row, row + 1), slice(None)) for row in rows])
    if (sample > 0).any() != (sample < 0).any():
        return bool((sample > 0).any())
    return meant == "depth"


def _values(grid: Grid, rows: slice, columns: slice) -> Floats:
    values = grid.read(rows, columns).astype(float)
    return np.where((np.abs(values) < _GREATEST_M) & (np.abs(values) != _NO_DATA), values, np.nan)


def _rows_and_columns(grid: Grid, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    if grid.projection:
        project = Transformer.from_crs("OGC:CRS84", grid.projection, always_xy=True).transform
        x, y = project(longitude, latitude)
        return _place(grid.north, y), _place(grid.east, x)
    east = np.unwrap(grid.east, period=360)
    return _place(grid.north, latitude), _place(east, (longitude - east.min()) % 360 + east.min())


def _place(axis: Floats, wanted: Floats) -> Floats:
    """The fractional index on an axis; NaN beyond it, or in a gap of it."""
    order = np.argsort(axis)
    steps = np.diff(axis[order])
    is_gap = (np.abs(np.diff(order)) > 1) | (steps > _GAP_STEPS * np.median(steps))
    place = np.interp(wanted, axis[order], order.astype(float), left=np.nan, right=np.nan)
    between = np.clip(np.searchsorted(axis[order], wanted) - 1, 0, len(steps) - 1)
    return np.where(is_gap[between], np.nan, place)


def _interpolated(grid: Grid, row: Floats, column: Floats) -> Floats:
    values = np.full(len(row), np.nan)
    on_chart = np.flatnonzero(np.isfinite(row + column))
    place = np.column_stack([row, column])[on_chart]
    corner = np.minimum(place.astype(int), [len(grid.north) - 2, len(grid.east) - 2])
    for tile in np.unique(corner // _TILE, axis=0):
        within = (corner // _TILE == tile).all(axis=1)
        part = _values(grid, *(slice(at, at + _TILE + 1) for at in (tile * _TILE).tolist()))
        (i, j), (u, v) = (corner[within] - tile * _TILE).T, (place - corner)[within].T
        values[on_chart[within]] = (1 - u) * ((1 - v) * part[i, j] + v * part[i, j + 1]) + u * (
            (1 - v) * part[i + 1, j] + v * part[i + 1, j + 1]
        )
    return values
