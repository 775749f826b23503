"""Labels: the simulator's truth, NOAA's tables, or a list of the user's own."""

from collections.abc import Callable, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from fishlidar.core.errors import InputError
from fishlidar.core.paths import as_paths
from fishlidar.core.variables import Kind
from fishlidar.formats.tables._table import Table, read_table

FORMAT_VERSION = 1
KINDS = (*(name.lower() for name in Kind.__members__), "bottom")
# NOAA counts samples from a point 48 above the surface, and takes them to be this far apart.
_NOAA_SURFACE_SAMPLE, _NOAA_SAMPLE_M = 48, 0.1089
_NO_TIME = np.datetime64("NaT", "ns")

Columns = dict[str, Any]


def read_labels(paths: str | Path | Sequence[str | Path]) -> pd.DataFrame:
    """One row for each label, with `kind`, `top_m`, `bottom_m` and `origin` (file and line).

    Along the track a label is placed by `start_time` and `end_time`; or, where those are NaT, by
    `first_pulse` and `last_pulse` (inclusive) within the input `file`, or within the detections
    file where `file` is empty. Unknown depths are NaN.

    Parameters
    ----------
    paths : str or Path or Sequence[str or Path]
        CSV files of labels. NOAA's tables are read as they were saved.

    Returns
    -------
    pandas.DataFrame
    """
    paths = as_paths(paths)
    if not paths:
        raise InputError("no label file was given")
    labels = pd.concat([_read(Path(path)) for path in paths], ignore_index=True)
    repeated = labels.drop(columns="origin").duplicated()
    return labels[~repeated].reset_index(drop=True)


def _read(path: Path) -> pd.DataFrame:
    # NOAA's rows have more cells than its header has names. In other tables that is a mistake.
    table = read_table(path, *_LAYOUTS, allow_empty=True, ragged=_LAYOUTS)
    if "kind" in list(_LAYOUTS)[table.layout]:
        table = read_table(path, *_LAYOUTS, allow_empty=True)
    for row in np.flatnonzero(table.numbers("format_version", optional=True) > FORMAT_VERSION):
        raise table.error(
            int(row), f"a format later than version {FORMAT_VERSION}; upgrade fishlidar"
        )
    columns: Columns = {"file": "", "first_pulse": -1, "last_pulse": -1}
    columns |= {"start_time": _NO_TIME, "end_time": _NO_TIME}
    columns |= list(_LAYOUTS.values())[table.layout](table)
    labels = pd.DataFrame(columns | {"origin": [f"{path}, line {line}" for line in table.lines]})
    for row in np.flatnonzero(
        (labels["last_pulse"] < labels["first_pulse"]) | (labels["end_time"] < labels["start_time"])
    ):
        raise table.error(int(row), "the label ends before it begins")
    return labels


def _by_time(table: Table) -> Columns:
    times = {name: table.times(name) for name in ("start_time", "end_time")}
    return _kinds_and_depths(table) | times


def _by_pulse(table: Table) -> Columns:
    return _kinds_and_depths(table) | _pulses(table, "first_pulse", "last_pulse")


def _kinds_and_depths(table: Table) -> Columns:
    kinds = ["_".join(kind.casefold().split()) for kind in table.text("kind")]
    for row, kind in enumerate(kinds):
        if kind not in KINDS:
            raise table.error(row, f"kind is '{kind}', but must be one of {', '.join(KINDS)}")
    depths = (table.numbers(name, optional=True) for name in ("top_m", "bottom_m"))
    return {"kind": kinds} | _depths(*map(np.abs, depths))


def _noaa_schools(table: Table) -> Columns:
    top, bottom = (
        (table.integers(name, minimum=0) - _NOAA_SURFACE_SAMPLE) * _NOAA_SAMPLE_M
        for name in ("top_sample", "bot_sample")
    )
    depths = _depths(np.maximum(top, 0), np.maximum(bottom, 0))
    return {"kind": "school"} | _pulses(table, "shot1", "shot2") | depths


def _noaa_layers(table: Table) -> Columns:
    depths = _depths(np.abs(table.numbers("depth1")), np.abs(table.numbers("depth2")))
    pulses = _pulses(table, "shot1", "shot2")
    # NOAA marked a layer's two ends in either order.
    first, last = np.sort([pulses["first_pulse"], pulses["last_pulse"]], axis=0)
    return {"kind": "layer"} | pulses | {"first_pulse": first, "last_pulse": last} | depths


def _noaa_singles(table: Table) -> Columns:
    depth = np.abs(table.numbers("depth"))
    return {"kind": "single"} | _pulses(table, "shot", "shot") | _depths(depth, depth)


def _pulses(table: Table, first: str, last: str) -> Columns:
    return {
        # A Windows path parts at either slash.
        "file": [PureWindowsPath(name).name for name in table.text("file", optional=True)],
        "first_pulse": table.integers(first, minimum=0),
        "last_pulse": table.integers(last, minimum=0),
    }


def _depths(one: Any, other: Any) -> Columns:
    return {"top_m": np.fmin(one, other), "bottom_m": np.fmax(one, other)}


_LAYOUTS: dict[tuple[str, ...], Callable[[Table], Columns]] = {
    ("kind", "start_time", "end_time"): _by_time,
    ("kind", "first_pulse", "last_pulse"): _by_pulse,
    ("file", "shot1", "shot2", "top_sample", "bot_sample"): _noaa_schools,
    ("file", "shot1", "shot2", "depth1", "depth2"): _noaa_layers,
    ("file", "shot", "depth"): _noaa_singles,
}
