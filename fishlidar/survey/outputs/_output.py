"""A survey's tables, as CSV files and as one NetCDF file."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fishlidar.core.errors import OutputError
from fishlidar.core.netcdf import write_netcdf
from fishlidar.core.output import atomic_output, check_output
from fishlidar.core.variables import CALIBRATED_UNITS, RELATIVE_UNITS
from fishlidar.core.version import __version__
from fishlidar.formats import write_table
from fishlidar.survey._result import Survey
from fishlidar.survey.outputs import _exchange
from fishlidar.survey.outputs._report import survey_report

FORMAT_VERSION = 1
_NETCDF = "survey.nc"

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
    "echo_effort_km": ("km", "length of track on effort where the attenuation is known"),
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
    "echo_error": ("1", "standard error of the natural logarithm of section_echo"),
    "transmission_error": ("1", "the part of echo_error that is due to the water, and is shared"),
    "shadow_factor": ("1", "factor by which allowing for shadow raised the biomass from the echo"),
    "optical_thickness": ("1", "two-way optical thickness that the echo or shadow shows"),
    "lower_bound": ("1", "1 if shading makes the biomass from the echo a lower bound"),
    "transect": (None, "name of the transect"),
    "line_order": ("1", "place of the planned line, counted across the strata"),
    "planned_km": ("km", "length of the planned line"),
    "flown_share": ("1", "fraction of the planned line that was flown"),
    "transects": ("1", "number of transects"),
    "period": (None, "day or night, as the sun stood"),
    "coverage": ("1", "length of track over the square root of the area"),
    "water_depth_m": ("m", "mean depth of the water, as seen or charted"),
    "section_m2": ("m2", "area of the vertical cross-section"),
    "swath_m": ("m", "full width of the strip searched"),
    "stands_for_per_km": ("km-1", "schools that this one stands for in each km across the track"),
    "schools_per_km": ("km-1", "schools seen per length of track"),
    "singles_per_km": ("km-1", "singles seen per length of track"),
    "echo_per_km": ("{beta} m2 km-1", "echo of the schools seen per length of track"),
    "chord_per_km": ("m km-1", "length of the schools seen per length of track"),
    "volume_per_km": ("m2 km-1", "cross-section of the schools seen per length of track"),
    "singles_seen": ("1", "number of singles detected on effort"),
    "singles": ("1", "estimated number of singles"),
    "singles_per_km2": ("km-2", "density of the singles seen"),
    "depth_m": ("m", "depth of singles"),
    "aggregations": ("1", "number of aggregations"),
    "aggregated_share": ("1", "fraction of the singles that lie within aggregations"),
    "length_km": ("km", "length of aggregations"),
    "mean_depth_m": ("m", "mean of the exponential depths of schools"),
    "prior_share": ("1", "fraction of the precision of the mean depth that the prior gives"),
    "species": (None, "name of the species"),
    "length_cm": ("cm", "mean length of the fish"),
    "number_share": ("1", "fraction of the fish"),
    "echo_share": ("1", "fraction of the echo"),
    "biomass_share": ("1", "fraction of the biomass"),
    "fish_per_km2": ("km-2", "density of fish in schools"),
}
# A column's ending: how its long name begins, and its units if they are not the column's own.
_ENDINGS = {
    "_low": ("lower confidence limit of the ", None),
    "_high": ("upper confidence limit of the ", None),
    "_se": ("standard error of the ", None),
    "_limits_cv": ("coefficient of variation behind the confidence limits of the ", "1"),
    "_cv": ("coefficient of variation of the ", "1"),
    "_df": ("degrees of freedom of the variance of the ", "1"),
    "_moderated": ("1 if a prior moderates the confidence limits of the ", "1"),
}


def write_survey(survey: Survey, folder: str | Path) -> list[Path]:
    """Write a survey's report, its tables as CSV and as survey.nc, and those for R's packages.

    Parameters
    ----------
    survey : Survey
        The results.
    folder : str or Path
        Where to write. It is made if need be.

    Returns
    -------
    list of Path
        The files written.
    """
    folder = Path(folder)
    if folder.is_file() or folder.suffix.lower() in (".nc", ".csv"):
        raise OutputError(f"{folder}: a survey is several files; give the name of a folder")
    whole = pd.DataFrame([{"flight": "all", "period": "all", **survey.index}])
    # Each table's dimension in the NetCDF file, and its CSV file.
    every = [
        ("total", "total", pd.DataFrame([survey.total])),
        ("stratum", "strata", survey.strata),
        ("interval", "intervals", survey.intervals),
        ("cell", "cells", survey.cells),
        ("school", "schools", survey.schools),
        ("index", "index", pd.concat([whole, survey.indices], ignore_index=True)),
        ("transect", "transects", survey.transects),
        ("single", "singles", survey.singles),
        ("aggregation", "aggregations", survey.aggregations),
        ("singles_summary", "singles-summary", survey.singles_summary),
        ("depth_fit", "depth-fits", survey.depth_fits),
        ("species", "species", survey.species),
        ("line", "lines-flown", survey.lines),
    ]
    tables = {name: table.infer_objects() for name, _, table in every if len(table.columns)}
    by_file = {
        file: tables[name].assign(format_version=FORMAT_VERSION)
        for name, file, _ in every
        if name in tables
    }
    by_file |= {f"r/{name}": table for name, table in _exchange.exchange_tables(survey).items()}
    texts = {
        "report.txt": [survey_report(survey)],
        "assumptions.txt": ["Take care:", *survey.cautions, "", "Assumed:", *survey.assumptions],
    }
    if len(survey.intervals):
        texts["r/estimate.R"] = [_exchange.r_script(survey)]
    paths = [folder / name for name in (_NETCDF, *(f"{name}.csv" for name in by_file), *texts)]
    for path in paths:
        check_output(path, survey.inputs)
    with atomic_output(folder / _NETCDF) as temporary:
        write_netcdf(_as_dataset(survey, tables), temporary)
    for name, table in by_file.items():
        rounded = table.select_dtypes("float").map(lambda value: float(f"{value:.8g}"))
        write_table(folder / f"{name}.csv", table.assign(**rounded))
    for name, lines in texts.items():
        with atomic_output(folder / name) as temporary:
            temporary.write_text("\n".join([*lines, ""]), "utf-8")
    return paths


def _as_dataset(survey: Survey, tables: dict[str, pd.DataFrame]) -> xr.Dataset:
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
            "warnings": "\n".join(survey.warnings),
            "withheld": "\n".join(f"{name}: {why}" for name, why in survey.withheld.items()),
        },
    )


def _variable(dimension: str, column: str, values: np.ndarray, beta: str) -> xr.Variable:
    end = next((end for end in _ENDINGS if column.endswith(end)), "")
    units, long_name = _COLUMNS[column.removesuffix(end)]
    beginning, own_units = _ENDINGS.get(end, ("", None))
    units, attributes = own_units or units, {"long_name": beginning + long_name}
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
    kind = str if not units else float if values.dtype == object else values.dtype
    return xr.Variable(dimension, values.astype(kind), attributes)
