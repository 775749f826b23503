"""The detections file as a Dataset: built in memory, or opened."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fishlidar.core.errors import InputError
from fishlidar.core.netcdf import open_netcdf
from fishlidar.core.outlines import outline_rows
from fishlidar.core.variables import DETECTIONS_FILE, VARIABLES, attributes, units_of
from fishlidar.formats.detections._upgrade import ADDED_LATER, upgraded

FORMAT_VERSION = 1
# Pulses are indexed by 32-bit integers.
MAX_LENGTH = 2**31 - 1
COORDINATES = {
    "pulse": ("time", "latitude", "longitude"),
    "detection": ("detection_time", "detection_latitude", "detection_longitude"),
}
_ABOUT_FILES = ("file_name", "file_sha256")
NO_TIME = np.iinfo(np.int64).min
TIME_ATTRIBUTES = {
    "units": "microseconds since 1970-01-01 00:00:00",
    "calendar": "standard",
    "units_metadata": "leap_seconds: none",
}
DESCRIPTION = {
    "Conventions": "CF-1.11, ACDD-1.3",
    "title": "Airborne fish lidar detections",
    "summary": "Schools and other targets found in the returns of an airborne lidar, with the"
    " water's attenuation, the sea floor and the detection limit along the track.",
    "keywords": "lidar, fish schools, attenuation, plankton layers",
    "source": "airborne oceanographic lidar",
    "processing_level": "calibrated, range-gated and searched for targets",
    "standard_name_vocabulary": "CF Standard Name Table",
}

Variables = dict[str, NDArray[Any]]


class Piece(NamedTuple):
    """The next pulses and cells of a flight, and the detections that have ended."""

    first_pulse: int
    variables: Variables


def join(pieces: Sequence[Variables]) -> Variables:
    """Pieces as one, with detections and candidates in order of their first pulse and top."""
    joined = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    keys: tuple[str, ...] = (
        "detection_kind",
        "detection_last_pulse",
        "detection_top",
        "detection_first_pulse",
    )
    order = np.lexsort([joined[key] for key in keys])
    rows = {"detection": order, "outline": outline_rows(joined["detection_outline_count"], order)}
    if "candidate_kind" in joined:
        keys = ("candidate_snr", "candidate_top", "candidate_first_pulse")
        rows["candidate"] = np.lexsort([joined[key] for key in keys])
    return {
        name: values[rows.get(VARIABLES[name].dims[0], slice(None))]
        for name, values in joined.items()
    }


def as_dataset(variables: Variables, axes: Variables, attrs: dict[str, Any]) -> xr.Dataset:
    dataset = xr.Dataset(
        {
            name: (
                VARIABLES[name].dims,
                values.astype(VARIABLES[name].dtype, copy=False),
                attributes(name, **units_of(attrs)),
            )
            for name, values in variables.items()
        },
        coords={"depth": ("depth", axes["depth"].astype("f4"), attributes("depth"))},
        attrs=DESCRIPTION | {"history": f"made by fishlidar {attrs['fishlidar_version']}"} | attrs,
    )
    if "channel" in dataset.dims:
        dataset.coords["channel"] = axes["channel"].astype(str)
    dataset = dataset.set_coords([name for names in COORDINATES.values() for name in names])
    for name in ("time", "detection_time"):
        time, encoding = dataset.variables[name], dict(TIME_ATTRIBUTES)
        time.attrs["units_metadata"] = encoding.pop("units_metadata")
        time.encoding = encoding | {"dtype": "i8", "_FillValue": NO_TIME}
        if (time.values.astype("M8[us]") < time.values).any():
            time.encoding["units"] = encoding["units"].replace("micro", "nano")
    return _ready_to_save(dataset)


def _ready_to_save(dataset: xr.Dataset) -> xr.Dataset:
    """So that `to_netcdf` follows CF, whose axes have no fill value and hold no strings."""
    dataset.variables["depth"].encoding["_FillValue"] = None
    for name in ("time", "detection_time"):
        # In the standard calendar, which is the same since 1582, xarray cannot save only NaT.
        dataset.variables[name].encoding["calendar"] = "proleptic_gregorian"
    if "channel" in dataset.coords:
        dataset.variables["channel"].attrs = attributes("channel_name")
        dataset.variables["channel"].encoding = {"dtype": "S1"}
    return dataset


def check_whole(flight: xr.Dataset, *, with_cells: bool = False) -> None:
    """Refuse a flight that was so cut that its detections, or its cells, index other pulses."""
    if "detection_kind" not in flight:
        raise InputError("this is not a flight; `detect` and `open_detections` give one")
    if not flight["detection_kind"].dims:
        raise InputError("choose detections with a list, as in isel(detection=[1])")

    def values(name: str) -> NDArray[Any]:
        return np.atleast_1d(np.asarray(flight.get(name, -1)))

    time, first, last = map(values, ("time", "detection_first_pulse", "detection_last_pulse"))
    ends, in_order = values("cell_last_pulse") + 1, not (np.diff(values("distance")) < 0).any()
    if with_cells:
        starts = np.append(values("cell_first_pulse"), len(time))
        is_sound = in_order and np.array_equal(starts, np.append(0, ends))
    elif is_sound := bool((last < len(time)).all()):
        # If pulses were lost, the detections' own times show whether they have moved.
        middle = values("detection_time")
        are_in_place = (time[first] <= middle) & (middle <= time[last])
        is_sound = in_order and bool((ends <= len(time)).all() or are_in_place.all())
    if not is_sound:
        raise InputError(
            "this flight was cut or joined along `pulse` or `cell`, so its detections point at the"
            " wrong pulses; take a stretch with fishlidar.select(flight, pulses=slice(...))"
        )
    if with_cells and not np.allclose(np.diff(depth := values("depth")), 2 * depth[0], atol=1e-3):
        raise InputError("this flight was cut along `depth`; its gates must begin at the surface")


def open_detections(path: str | Path) -> xr.Dataset:
    """Open a detections file lazily, after checking that it is one that this version can read.

    Parameters
    ----------
    path : str or Path
        Written by `process`, or a result of `process_waveforms` or `detect` saved as NetCDF.

    Returns
    -------
    xarray.Dataset
        With every variable of today's format; those that an older file lacks say "unknown".

    Raises
    ------
    InputError
        If the file is missing, damaged or of another kind.
    """
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        dataset = open_netcdf(path, decode_cf=False, create_default_indexes=False)
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: not a detections file, or a damaged one ({cause})") from None
    try:
        _check(dataset, path)
        decoded = upgraded(xr.decode_cf(dataset, decode_timedelta=False))
    except BaseException:
        dataset.close()
        raise
    _complete_saved_result(decoded)
    if "channel_name" in decoded:
        decoded.coords["channel"] = decoded["channel_name"].values.astype(str)
    return _ready_to_save(decoded)


def _complete_saved_result(detections: xr.Dataset) -> None:
    """Add what only the writer adds, to a result that was made in memory and saved by xarray."""
    for name in _ABOUT_FILES:
        if name not in detections:
            files = detections.sizes.get("file") or int(detections["source_file"].max()) + 1
            detections[name] = "file", np.full(files, "", object), attributes(name)


def _check(dataset: xr.Dataset, path: str | Path) -> None:
    if "detection_kind" not in dataset.variables or "format_version" not in dataset.attrs:
        raise InputError(f"{path}: not a detections file; `fishlidar process` makes one")
    if (version := dataset.attrs["format_version"]) != FORMAT_VERSION:
        raise InputError(
            f"{path}: detections format version {version}, but this fishlidar reads version"
            f" {FORMAT_VERSION}; upgrade fishlidar"
        )
    # No dimension can be longer than the file, compressed a thousandfold, could hold.
    limit = min(MAX_LENGTH, 1000 * Path(path).stat().st_size)
    for dim, length in dataset.sizes.items():
        if length > limit:
            raise InputError(
                f"{path}: dimension '{dim}' claims {length} entries; the limit is {limit}"
            )
    present = {*dataset.variables, *ADDED_LATER, *_ABOUT_FILES}
    if missing := [name for name in DETECTIONS_FILE if name not in present]:
        raise InputError(f"{path}: the detections file lacks {', '.join(missing)}")
