"""Variables that older detections files lack, filled in from what those files do hold."""

import numpy as np
import xarray as xr

from fishlidar.core.outlines import ranges
from fishlidar.core.variables import DETECTIONS_FILE, UNKNOWN_COUNT, attributes

# Not in the first release's files, with the value that says that they are unknown.
_UNKNOWN = {"missed_before": UNKNOWN_COUNT, "bottom_confidence": np.nan, "water_depth": np.nan}
_OUTLINES = ("detection_outline_count", "outline_pulse", "outline_top", "outline_bottom")
ADDED_LATER = (*_UNKNOWN, *_OUTLINES)


def upgraded(detections: xr.Dataset) -> xr.Dataset:
    """Add to `detections`, in place, each variable of `ADDED_LATER` that it lacks."""
    added = {
        name: np.full(detections.sizes[DETECTIONS_FILE[name].dims[0]], value)
        for name, value in _UNKNOWN.items()
        if name not in detections
    }
    if "water_depth" in added:
        added["water_depth"] = detections["bottom_depth"].values
    if "outline_pulse" not in detections:
        first, last, top, bottom = (
            detections[f"detection_{name}"].values
            for name in ("first_pulse", "last_pulse", "top", "bottom")
        )
        count = last - first + 1
        boxes = count, ranges(first, count), np.repeat(top, count), np.repeat(bottom, count)
        added |= dict(zip(_OUTLINES, boxes, strict=True))
    for name, values in added.items():
        variable = DETECTIONS_FILE[name]
        detections[name] = variable.dims, values.astype(variable.dtype), attributes(name)
    return detections
