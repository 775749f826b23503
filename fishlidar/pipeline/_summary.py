"""What a detections file holds, in a few lines."""

import json

import numpy as np
import xarray as xr

from fishlidar.core.variables import Kind, Quality

_KIND_NAMES = {
    Kind.SCHOOL: "schools",
    Kind.SINGLE: "singles",
    Kind.LAYER: "layers",
    Kind.SURFACE_CLUTTER: "surface clutter",
}
# The windows along the track suit speeds within this factor of the configured one.
_SPEED_FACTOR = 1.25


def summarise(detections: xr.Dataset) -> dict[str, str]:
    """Label and text of each line."""
    attrs, quality = detections.attrs, detections["quality"].values
    kinds = detections["detection_kind"].values
    files, km = detections.sizes["file"], detections["distance"][-1].item() / 1000
    flagged = {flag: np.count_nonzero(quality & flag) for flag in Quality}
    lines = {
        "Pulses": f"{len(quality):,} in {files} file{'s' * (files != 1)},"
        f" {np.isfinite(detections['peak_snr'].values).sum():,} of them searched",
        "Time": f"{attrs.get('time_coverage_start', '?')} to {attrs.get('time_coverage_end', '?')}",
        "Track": f"{km:.1f} km, from {attrs['distance_source']}",
        "Flags": ", ".join(
            f"{str(flag.name).lower().replace('_', ' ')} {count:,}"
            for flag, count in flagged.items()
            if count
        )
        or "none",
        "α": _spread(detections["alpha"], ".3f", "per m"),
        "Penetration": _spread(detections["penetration_depth"], ".1f", "m"),
        "Bottom": _spread(detections["bottom_depth"], ".1f", "m"),
        "Found": ", ".join(
            f"{name} {np.count_nonzero(kinds == kind)}" for kind, name in _KIND_NAMES.items()
        )
        + f" ({attrs['method']} method, channel {attrs['searched_channel']})",
        "Backscatter": "in m⁻¹ sr⁻¹"
        if attrs["backscatter_calibration"] == "absolute"
        else "relative, as the instrument profile has no system constant",
    }
    return lines | _speed_warning(detections)


def _spread(variable: xr.DataArray, style: str, unit: str) -> str:
    known = variable.values[np.isfinite(variable.values)]
    if not len(known):
        return "not found"
    low, median, high = np.percentile(known, [5, 50, 95])
    return (
        f"median {median:{style}} {unit} (5–95%: {low:{style}} to {high:{style}}),"
        f" at {len(known) / variable.size:.0%} of the pulses"
    )


def _speed_warning(detections: xr.Dataset) -> dict[str, str]:
    seconds = np.diff(detections["time"].values) / np.timedelta64(1, "s")
    usable = (seconds > 0) & ~np.isnan(detections["latitude"].values[1:])
    if not usable.any():
        return {}
    speed = np.median(detections["spacing"].values[1:][usable] / seconds[usable])
    usual = json.loads(detections.attrs["settings"])["navigation"]["ground_speed_m_s"]
    if 1 / _SPEED_FACTOR < speed / usual < _SPEED_FACTOR:
        return {}
    return {
        "Note": f"flown at {speed:.0f} m/s, but the search is sized for {usual:g};"
        " set navigation.ground_speed_m_s"
    }
