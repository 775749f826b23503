"""Variables that older detections files lack, filled in from what those files do hold."""

import numpy as np
import xarray as xr

from fishlidar.core.outlines import OUTLINE_VARIABLES, in_step
from fishlidar.core.variables import (
    DETECTIONS_FILE,
    OF_CANDIDATE,
    OF_OUTLINE,
    UNKNOWN_COUNT,
    attributes,
    units_of,
)

# Not in the files of earlier releases, with the value that says that they are unknown.
_UNKNOWN = {"missed_before": UNKNOWN_COUNT, "bottom_confidence": np.nan, "water_depth": np.nan}
_UNKNOWN |= {"detection_doubt": 0} | dict.fromkeys(
    [
        "position_error",
        *("alpha_measured", "transmission", "transmission_error", "water_backscatter"),
        *("detection_echo_error", "detection_transmission_error"),
        *(f"detection_{name}" for name in OF_CANDIDATE + OF_OUTLINE),
    ],
    np.nan,
)
ADDED_LATER = (*_UNKNOWN, *OUTLINE_VARIABLES)


def upgraded(detections: xr.Dataset) -> xr.Dataset:
    """Add to `detections`, in place, each variable of `ADDED_LATER` that it lacks."""
    added = {
        name: np.broadcast_to(value, [detections.sizes[dim] for dim in DETECTIONS_FILE[name].dims])
        for name, value in _UNKNOWN.items()
        if name not in detections
    }
    if "water_depth" in added:
        added["water_depth"] = detections["bottom_depth"].values
    if detections["quality"].dtype == np.int16:
        added["quality"] = detections["quality"].values
    if "outline_pulse" not in detections:
        boxes = in_step(detections)
        added |= {name: boxes[name].values for name in OUTLINE_VARIABLES}
    variables = {}
    for name, values in added.items():
        variable = DETECTIONS_FILE[name]
        stated = attributes(name, **units_of(detections.attrs))
        variables[name] = variable.dims, values.astype(variable.dtype), stated
    if variables:
        detections.update(variables)
    if "spacing that was given" in detections.attrs.get("distance_source", ""):
        detections.attrs["given_spacing"] = 1
    return detections
