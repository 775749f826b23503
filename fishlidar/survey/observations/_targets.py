"""Tables of targets: the user's own, or NOAA's catalogue as it was saved."""

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from fishlidar.core.arrays import Times
from fishlidar.core.errors import InputError
from fishlidar.core.paths import visible_in
from fishlidar.formats import Table, read_table

_OWN, _NOAA = ["transect", "kind"], ["time", "file"]
_KINDS = ("school", "single", "layer", "surface_clutter", "jellies")
# Column: the names that it may have, and its least and greatest value.
_NUMBERS: dict[str, tuple[tuple[str, ...], float | None, float | None]] = {
    "latitude": (("latitude", "lat"), -90, 90),
    "longitude": (("longitude", "lon"), -180, 360),
    "depth_m": (("depth_m", "depth", "top_m"), None, None),
    "chord_m": (("length_m", "length", "chord_m"), 0, None),
    "height_m": (("height_m", "height"), 0, None),
    "section_echo": (("echo", "section_echo"), None, None),
    "penetration_m": (("penetration_m", "penetration_depth"), None, None),
}
# NOAA's files are named for the year, the day of the year and the hour at which they begin.
_NOAA_NAME = re.compile(r"FL(\d\d)(\d{3})(\d\d)\d{4}", re.IGNORECASE)
_NOAA_SAMPLE_M = 0.1089
# Only with the surface at this sample does the peak of every catalogued school lie in its box.
_NOAA_SURFACE_SAMPLE = 46
# NOAA's pulses lie about 3 m apart.
_MOST_M_PER_PULSE = 20.0
# Each has a chance of being seen at every depth, and this many take over 3 GB.
_MAX_SCHOOLS = 100_000


def read_targets(paths: Sequence[Path]) -> tuple[pd.DataFrame, list[Path]]:
    """The targets of every table, and those tables. A folder gives the CSV files in it."""
    files: dict[Path, Path] = {}
    for path in paths:
        inside = visible_in(path) if path.is_dir() else []
        tables = [one for one in inside if one.suffix.lower() == ".csv"]
        if path.is_dir() and not tables:
            raise InputError(f"{path}: this folder holds no CSV file")
        files |= {one.resolve(): one for one in tables or [path]}
    if not files:
        raise InputError("no table of targets was given")
    parts, schools = [], 0
    for path in files.values():
        # NOAA's rows have more cells than its header has names. In other tables that is a mistake.
        table = read_table(path, _OWN, _NOAA, allow_empty=True, ragged=[_NOAA])
        kinds = _kinds(table)
        if (schools := schools + kinds.count("school")) > _MAX_SCHOOLS:
            raise InputError(
                f"{path}: that makes {schools:,} schools, and a survey may have at most"
                f" {_MAX_SCHOOLS:,}; survey each stratum or season by itself"
            )
        parts.append(_read(table).assign(kind=pd.Series(kinds, dtype=str)))
    return pd.concat(parts, ignore_index=True), list(files.values())


def _kinds(table: Table) -> list[str]:
    if table.layout == 0:
        kinds = ["_".join(kind.casefold().split()) for kind in table.text("kind")]
        for row, kind in enumerate(kinds):
            if kind not in _KINDS:
                raise table.error(row, f"kind is '{kind}', but must be one of {', '.join(_KINDS)}")
        return kinds
    if "top_sample" not in table:
        return ["layer" if "depth1" in table else "single"] * len(table)
    # Only the file's name tells jellyfish from schools.
    return ["jellies" if "jell" in table.path.name.casefold() else "school"] * len(table)


def _read(table: Table) -> pd.DataFrame:
    columns: dict[str, Any] = {"origin": [f"{table.path}, line {line}" for line in table.lines]}
    for column, (names, least, most) in _NUMBERS.items():
        name = table.first_of(names)
        columns[column] = table.numbers(name, optional=True, minimum=least, maximum=most)
    columns["stratum"] = table.names("stratum", optional=True)
    columns |= _own(table) if table.layout == 0 else _noaa(table, columns)
    return pd.DataFrame(columns).astype({"impossible_length": bool})


def _own(table: Table) -> dict[str, Any]:
    return {
        "transect": table.names("transect"),
        "flight": [name or "table" for name in table.names("flight", optional=True)],
        "time": table.times("time", optional=True),
        "impossible_length": False,
    }


def _noaa(table: Table, read: dict[str, Any]) -> dict[str, Any]:
    files = [PureWindowsPath(name) for name in table.text("file")]
    # A flight runs past midnight, so its folder names it better than its date does.
    flights = [file.parent.name or table.path.stem for file in files]
    columns = {"flight": flights, "transect": flights, "time": _noaa_times(table, files)}
    if "top_sample" not in table:
        return columns | {"impossible_length": False}
    pulses = abs(table.integers("shot2") - table.integers("shot1")) + 1
    impossible = read["chord_m"] > _MOST_M_PER_PULSE * pulses
    samples = np.sort([table.integers("top_sample"), table.integers("bot_sample")], axis=0)
    top_m, bottom_m = np.maximum(samples - _NOAA_SURFACE_SAMPLE, 0) * _NOAA_SAMPLE_M
    return columns | {
        # The table's own depth is that of the school's peak.
        "depth_m": top_m,
        "chord_m": np.where(impossible, np.nan, read["chord_m"]),
        "height_m": bottom_m - top_m,
        "impossible_length": impossible,
    }


def _noaa_times(table: Table, files: list[PureWindowsPath]) -> Times:
    """The tables give only the hour of the day, in UTC."""
    hours, times = table.numbers("time", minimum=0, maximum=48), []
    for row, (file, hour) in enumerate(zip(files, hours, strict=True)):
        if not (name := _NOAA_NAME.match(file.name)):
            raise table.error(row, f"'{file.name}' is not named as NOAA's recordings are")
        year, day, begun = map(int, name.groups())
        since_new_year = (day - 1) * 24 + begun + (hour - begun + 12) % 24 - 12
        times.append(
            np.datetime64(f"20{year:02}") + np.timedelta64(round(since_new_year * 3.6e9), "us")
        )
    return np.array(times, "M8[ns]")
