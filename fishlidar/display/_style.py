"""Colours and labels that every picture shares."""

import numpy as np
import xarray as xr
from bokeh.palettes import Magma256, Viridis256

from fishlidar.core.arrays import Floats
from fishlidar.core.variables import Kind, Quality

SIGNAL_PALETTE = Viridis256
SNR_PALETTE = Magma256
# As dark as empty water, and hatched: in a pale colour, the record's end looks like a sea bed.
NO_DATA_COLOUR, NO_DATA_HATCH = "#24272e", "#555b66"
LAND_COLOUR, SHORE_COLOUR, SEA_COLOUR = "#e9e2c8", "#a59b78", "#eef4f9"
FLOOR_COLOUR = "#5b4632"
COVER_COLOURS = {Quality.LAND: "#b5a64c", Quality.CLOUD: "#dfe9f5"}
BOTTOM_COLOUR, CORRECTED_BOTTOM_COLOUR = "#c98a4b", "#ffffff"
LINE_COLOUR = "#1f5fa8"
BAND_COLOUR = "#c5d8ee"
# Hues that the SNR colour map does not use.
KIND_COLOURS = {
    Kind.SCHOOL: "#1fd655",
    Kind.SINGLE: "#00c8ff",
    Kind.LAYER: "#8f9bff",
    Kind.SURFACE_CLUTTER: "#a8adb5",
    Kind.OTHER: "#ffffff",
}

DEPTH_LABEL = "Depth (m)"
SIGNAL_LABEL = "Signal (log₁₀ A)"
CORRECTED = "Attenuation undone"
SNR_LABEL = "Excess (noise SDs)"
ALPHA_LABEL = "α (1/m)"
TRACK_LABEL = "Distance along track (km) and time (UTC)"

FAINTEST_A = 1e-15
_SIGNAL_DECADES = 3.5
SNR_LIMITS = (0.0, 10.0)
# More than these would hide the picture.
MAX_OUTLINES, MAX_GAP_LINES = 250, 30


def signal_label(data: xr.Dataset) -> str:
    return SIGNAL_LABEL.replace(" A", "") if data.attrs.get("linear") else SIGNAL_LABEL


def kind_label(kind: Kind) -> str:
    return kind.name.lower().replace("_", " ")


def signal_limits(log_signal: Floats) -> tuple[float, float]:
    """A colour range from the brightest water down to the noise."""
    finite = log_signal[np.isfinite(log_signal)]
    if not finite.size:
        return -10.0, -10.0 + _SIGNAL_DECADES
    low, high = np.percentile(finite, [10, 99.8]).tolist()
    return float(np.clip(low, high - _SIGNAL_DECADES, high - 0.5)), high
