"""Corrections that lie along the track: the bottom line, bad data and track that is off effort."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.outlines import Outline
from fishlidar.core.variables import DETECTIONS_FILE
from fishlidar.formats import BAND_NAMES, Bands, Review
from fishlidar.review._timeline import Timeline

# A line that comes back from another program as it went is no correction.
_SAME_DEPTH_M = 0.02
# Bands of bad data that leave less of the lit water than this spoil the whole pulse.
_LEAST_WATER_M = 1.0
_OF_THE_WATER = ("alpha", "alpha_error", "alpha_measured", "penetration_depth", "peak_snr")
_OF_THE_FLOOR = ("bottom_depth", "bottom_confidence", "water_depth")


@dataclass(frozen=True)
class TrackEdits:
    """For each pulse."""

    # The analyst's floor: inf where there is none, and NaN where the detector's stands.
    floor: Floats
    # Pulses that are bad at every depth, and the bands that are bad in the others.
    bad: Mask
    bad_bands: Bands
    empty_water: Bands
    off_effort: Mask
    # Lines and marks that are about other pulses than this flight's.
    outside: int

    @classmethod
    def of(cls, review: Review, timeline: Timeline, flight: xr.Dataset) -> "TrackEdits":
        floor, detected = np.full(timeline.pulses, np.nan, "f4"), flight["bottom_depth"].values
        bands = {name: Bands(flight, name) for name in BAND_NAMES}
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
            if (found := timeline.spread(mark, *mark.edges)) is None:
                outside += 1
            elif mark.mark == "off_effort":
                off_effort[found[0]] = True
            elif mark.mark == "none":
                off_effort[found[0]] = False
                for one in bands.values():
                    one.clear(found[0])
            else:
                bands[mark.mark].add(Outline(*found))
        bad = _spoilt_whole(bands["bad_data"], flight, floor)
        bands["bad_data"].clear(np.flatnonzero(bad))
        return cls(floor, bad, bands["bad_data"], bands["empty_water"], off_effort | bad, outside)

    @property
    def corrected(self) -> Mask:
        return ~np.isnan(self.floor)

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
            "bad_data": (bad, "marked as bad data at every depth in review"),
            "off_effort": (self.off_effort, "marked as bad data or as off effort in review"),
        }
        flight = flight.drop_dims([f"{name}_band" for name in BAND_NAMES], errors="ignore")
        changed |= self.bad_bands.variables() | self.empty_water.variables()
        return flight.assign(changed).assign(
            {
                name: (
                    "pulse",
                    values | np.asarray(flight.variables.get(name, False)),
                    {"long_name": words},
                )
                for name, (values, words) in flags.items()
            }
        )


def _spoilt_whole(bands: Bands, flight: xr.Dataset, floor: Floats) -> Mask:
    whole, pulse = np.zeros(len(floor), bool), np.flatnonzero(bands.pulses)
    deepest = np.fmin(floor[pulse], float(flight["depth"][-1] + flight["depth"][0]))
    lit_m = np.fmin(flight["penetration_depth"].values[pulse], deepest).clip(_SAME_DEPTH_M)
    bad_m = bands.metres_within(Outline(pulse, 0 * lit_m, lit_m))
    whole[pulse] = lit_m - bad_m < np.minimum(_LEAST_WATER_M, lit_m / 2)
    return whole


def with_cells_edited(flight: xr.Dataset) -> xr.Dataset:
    """The cells' profiles, less what lies in bad data, in empty water or under a drawn floor."""
    starts, depth = flight["cell_first_pulse"].values, flight["depth"].values
    bad, empty = (Bands(flight, name) for name in BAND_NAMES)

    def share(bands: Bands) -> Floats:
        held = [np.add.reduceat(bands.holds(one), starts, dtype="i2") for one in depth]
        return np.transpose(held) / np.diff(starts, append=flight.sizes["pulse"])[:, None]

    # A cell's excess cannot be parted among its pulses, so it is unknown if only some are marked.
    if empty.pulses.any():
        emptied, excess = share(empty), flight["cell_excess"]
        excess = excess.where(emptied == 0, 0 * excess.where(emptied == 1))
        flight = flight.assign(cell_excess=flight["cell_excess"].copy(False, excess.values))
    if bad.pulses.any():
        spoilt = share(bad)
        flight = flight.assign(
            cell_excess=flight["cell_excess"].where(spoilt == 0),
            water_backscatter=flight["water_backscatter"].where(spoilt == 0),
            detection_limit=flight["detection_limit"].where(spoilt < 1 / 2),
        )
    floor = np.where(flight["bottom_corrected"].values, flight["bottom_depth"].values, np.nan)
    floor = np.where(flight["bad_data"].values, 0, floor)
    if np.isnan(floor).all():
        return flight
    buried = depth >= np.fmin.reduceat(floor, starts)[:, None]
    names = [name for name, one in DETECTIONS_FILE.items() if one.dims == ("cell", "depth")]
    return flight.assign({name: flight[name].where(~buried) for name in names})
