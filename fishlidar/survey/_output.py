"""A survey's tables, as CSV files and as one NetCDF file."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.errors import OutputError
from fishlidar.core.output import atomic_output, check_output
from fishlidar.core.variables import CALIBRATED_UNITS, RELATIVE_UNITS
from fishlidar.core.version import __version__
from fishlidar.formats import write_table

if TYPE_CHECKING:
    from fishlidar.survey._estimate import Survey

FORMAT_VERSION = 1
# The tables by their dimension in the NetCDF file, and their CSV files.
_FILES = {
    "total": "total.csv",
    "stratum": "strata.csv",
    "interval": "intervals.csv",
    "cell": "cells.csv",
    "school": "schools.csv",
}
_NETCDF = "survey.nc"
_TEXT = "assumptions.txt"

# Column: units and long name. "{beta}" is the unit of backscatter.
_COLUMNS: dict[str, tuple[str | None, str]] = {
    "flight": (None, "detections file"),
    "stratum": (None, "name of the square or stratum"),
    "interval": ("1", "index into the interval dimension"),
    "detection": ("1", "index of the detection in its file, before any review"),
    "first_pulse": ("1", "index of the first pulse in the detections file"),
    "last_pulse": ("1", "index of the last pulse in the detections file, inclusive"),
    "time": (None, "time at the middle"),
    "latitude": ("degrees_north", "latitude at the middle"),
    "longitude": ("degrees_east", "longitude at the middle"),
    "start_latitude": ("degrees_north", "latitude of the first pulse"),
    "start_longitude": ("degrees_east", "longitude of the first pulse"),
    "end_latitude": ("degrees_north", "latitude of the last pulse"),
    "end_longitude": ("degrees_east", "longitude of the last pulse"),
    "distance_km": ("km", "distance along the recorded track at the middle"),
    "area_km2": ("km2", "area that densities are raised to"),
    "raised": ("1", "1 if the stratum counts towards the total"),
    "effort_km": ("km", "length of track on effort"),
    "echo_effort_km": ("km", "length of track on effort where alpha, and so the echo, is known"),
    "alpha_per_m": ("m-1", "mean lidar attenuation"),
    "penetration_m": ("m", "mean penetration depth"),
    "sea_floor_m": ("m", "mean depth of the sea floor, where seen"),
    "schools_seen": ("1", "number of schools detected on effort"),
    "q": ("1", "fraction of such schools that are detected, over all depths"),
    "schools": ("1", "estimated number of schools"),
    "schools_per_km2": ("km-2", "estimated density of schools"),
    "biomass_area_t": ("t", "biomass from school area"),
    "biomass_area_t_per_km2": ("t km-2", "density of biomass from school area"),
    "biomass_echo_t": ("t", "biomass from the echo"),
    "biomass_echo_t_per_km2": ("t km-2", "density of biomass from the echo"),
    "echo": ("{beta} m", "mean backscatter of schools, integrated over depth and divided by q"),
    "school_echo": ("{beta} m", "mean backscatter of detected schools, integrated over depth"),
    "excess_echo": ("{beta} m", "mean backscatter above the water's, integrated over depth"),
    "searched_m": ("m", "mean height of the part of the layer that was searched"),
    "excess_m": ("m", "height of the part of the layer that the excess echo covers"),
    "top_m": ("m", "depth of the top"),
    "bottom_m": ("m", "depth of the bottom"),
    "chord_m": ("m", "length along the track"),
    "backscatter": ("{beta}", "mean excess backscatter, attenuation removed"),
    "contrast": ("1", "excess return over the water's return"),
    "shadow": ("1", "fraction of the water's return missing below the school"),
    "section_echo": ("{beta} m2", "excess backscatter integrated over the cross-section"),
    "cut": ("1", "1 if an edge of the data cuts the school"),
    "saturated": ("1", "1 if any of the school's pulses has clipped samples"),
    "on_effort": ("1", "fraction of the school's length that is on effort"),
    "depths": (None, "depth distribution behind q"),
    "depth_rank": ("1", "fraction of such schools expected to be found shallower than this one"),
    "diameter_m": ("m", "diameter estimated from the chord"),
    "area_m2": ("m2", "area seen from above, estimated from the chord"),
    "shadow_factor": ("1", "factor by which allowing for shadow raised the biomass from the echo"),
}
_LIMITS = {"_low": "lower confidence limit of the ", "_high": "upper confidence limit of the "}


def write_survey(survey: "Survey", folder: str | Path) -> list[Path]:
    """Write survey.nc, a CSV file for each table, and the assumptions. Returns their paths."""
    folder = Path(folder)
    if folder.is_file() or folder.suffix.lower() in (".nc", ".csv"):
        raise OutputError(f"{folder}: a survey is several files; give the name of a folder")
    paths = [folder / name for name in (_NETCDF, *_FILES.values(), _TEXT)]
    for path in paths:
        check_output(path, survey.inputs)
    tables = {
        "total": pd.DataFrame([survey.total]),
        "stratum": survey.strata,
        "interval": survey.intervals,
        "cell": survey.cells,
        "school": survey.schools,
    }
    with atomic_output(folder / _NETCDF) as temporary:
        _as_dataset(survey, tables).to_netcdf(temporary)
    for name, table in tables.items():
        rounded = table.map(_rounded).astype(table.dtypes)
        write_table(folder / _FILES[name], rounded.assign(format_version=FORMAT_VERSION))
    lines = ["Assumed:", *survey.assumptions, "", "Take care:", *survey.cautions, ""]
    with atomic_output(folder / _TEXT) as temporary:
        temporary.write_text("\n".join(lines), "utf-8")
    return paths


def _rounded(value: Any) -> Any:
    return float(f"{value:.8g}") if isinstance(value, float) else value


def _as_dataset(survey: "Survey", tables: dict[str, pd.DataFrame]) -> xr.Dataset:
    beta = CALIBRATED_UNITS if survey.calibrated else RELATIVE_UNITS
    variables = {}
    for dimension, table in tables.items():
        for column in table.columns.drop("interval" if dimension == "interval" else []):
            name = f"{dimension}_{'name' if column == dimension else column}"
            variable = _variable(dimension, column, table[column].to_numpy(), beta)
            variables[name] = variable.squeeze() if dimension == "total" else variable
    created = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
    return xr.Dataset(
        variables,
        attrs={
            "Conventions": "CF-1.11",
            "title": "Fish density and biomass from an airborne lidar survey",
            "history": f"{created} fishlidar {__version__} survey",
            "source": "\n".join(path.name for path in survey.inputs) or "detections in memory",
            "format_version": np.int32(FORMAT_VERSION),
            "fishlidar_version": __version__,
            "settings": survey.settings.model_dump_json(),
            "confidence": survey.settings.confidence,
            "backscatter_calibration": "absolute" if survey.calibrated else "relative",
            "assumptions": "\n".join(survey.assumptions),
            "cautions": "\n".join(survey.cautions),
        },
    )


def _variable(dimension: str, column: str, values: np.ndarray, beta: str) -> xr.Variable:
    end = next((end for end in _LIMITS if column.endswith(end)), "")
    units, long_name = _COLUMNS[column.removesuffix(end)]
    attributes = {"long_name": _LIMITS.get(end, "") + long_name}
    if (last_word := column.rpartition("_")[2]) in ("time", "latitude", "longitude"):
        attributes["standard_name"] = last_word
    if units:
        attributes["units"] = units.format(beta=beta)
    if column == "time":
        seconds = (values - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
        attributes |= {
            "units": "seconds since 1970-01-01 00:00:00",
            "calendar": "standard",
            "units_metadata": "leap_seconds: none",
        }
        return xr.Variable(dimension, seconds, attributes)
    return xr.Variable(dimension, values if units else values.astype(str), attributes)
