"""Corrections that lie along the track: the bottom line, bad data and track that is off effort."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.variables import DETECTIONS_FILE
from fishlidar.formats import Review
from fishlidar.review._timeline import Timeline

# A line that comes back from another program as it went is no correction.
_SAME_DEPTH_M = 0.02
_OF_THE_WATER = ("alpha", "alpha_error", "alpha_measured", "penetration_depth", "peak_snr")
_OF_THE_FLOOR = ("bottom_depth", "bottom_confidence", "water_depth")


@dataclass(frozen=True)
class TrackEdits:
    """For each pulse."""

    # The analyst's floor: inf where there is none, and NaN where the detector's stands.
    floor: Floats
    # The depths between which the data are bad; NaN where they are not.
    bad_top: Floats
    bad_bottom: Floats
    off_effort: Mask
    # Lines and marks that are about other pulses than this flight's.
    outside: int

    @classmethod
    def of(cls, review: Review, timeline: Timeline, detected: Floats) -> "TrackEdits":
        floor, bad_top, bad_bottom = np.full((3, timeline.pulses), np.nan, np.float32)
        off_effort, outside = np.zeros(timeline.pulses, bool), 0
        for line in review.bottom:
            found = timeline.spread(line, (None,) if line.depth_m == "detected" else line.depth_m)
            if found is None:
                outside += 1
                continue
            pulses, depth = found
            same = np.isclose(depth, detected[pulses], 0, _SAME_DEPTH_M, equal_nan=True)
            same |= line.depth_m == "detected"
            floor[pulses] = np.where(same, np.nan, np.nan_to_num(depth, nan=np.inf))
        for mark in review.marks:
            if (span := timeline.locate(mark)) is None:
                outside += 1
                continue
            part, is_bad = slice(span[0], span[1] + 1), mark.mark == "bad_data"
            off_effort[part] = mark.mark != "none"
            bad_top[part] = np.fmin(bad_top[part], mark.top_m) if is_bad else np.nan
            bad_bottom[part] = np.fmax(bad_bottom[part], mark.bottom_m) if is_bad else np.nan
        return cls(floor, bad_top, bad_bottom, off_effort, outside)

    @property
    def corrected(self) -> Mask:
        return ~np.isnan(self.floor)

    @property
    def bad(self) -> Mask:
        return ~np.isnan(self.bad_top)

    def applied(self, flight: xr.Dataset) -> xr.Dataset:
        """The flight with the analyst's floor, and with nothing measured from bad data."""
        corrected, bad, changed = self.corrected, self.bad, {}
        if corrected.any() or bad.any():
            own = {name: flight[name].values for name in (*_OF_THE_WATER, *_OF_THE_FLOOR)}
            depth = np.where(np.isinf(self.floor), np.nan, self.floor)
            for name, values in zip(_OF_THE_FLOOR, (depth, 0 * depth + 1, depth), strict=True):
                own[name] = np.where(corrected, values, own[name])
            lit_to = own["penetration_depth"]
            own["penetration_depth"] = np.where(lit_to > self.floor, self.floor, lit_to)
            changed = {
                name: flight[name].variable.copy(False, np.where(bad, np.float32(np.nan), values))
                for name, values in own.items()
            }
        flags = {
            "bottom_corrected": (corrected, "the bottom was corrected in review"),
            "bad_data": (bad, "marked as bad data in review"),
            "off_effort": (self.off_effort, "marked as bad data or as off effort in review"),
        }
        return flight.assign(changed).assign(
            {
                name: ("pulse", values | np.asarray(flight.get(name, False)), {"long_name": words})
                for name, (values, words) in flags.items()
            }
        )


def without_the_ground(flight: xr.Dataset) -> xr.Dataset:
    """The cells' profiles, less what lies in bad data or under a drawn floor."""
    floor = np.where(flight["bottom_corrected"].values, flight["bottom_depth"].values, np.nan)
    floor = np.where(flight["bad_data"].values, 0, floor)
    if np.isnan(floor).all():
        return flight
    buried = (
        flight["depth"].values
        >= np.fmin.reduceat(floor, flight["cell_first_pulse"].values)[:, None]
    )
    names = [name for name, one in DETECTIONS_FILE.items() if one.dims == ("cell", "depth")]
    return flight.assign({name: flight[name].where(~buried) for name in names})
