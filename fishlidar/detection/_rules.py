"""The model and the rules by which candidates are judged. Each rule names what it rejects."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.detection_settings import DetectionSettings, NoiseSettings
from fishlidar.detection._bank import MIN_SCHOOL_COLUMNS
from fishlidar.detection._candidates import Candidates

# In pulse lengths, the height of one fish's echo at the most.
THIN = 2.0
# A taller target may be a small school, and needs only this share of `min_core`.
_THICK_SHARE = 0.65
# The drop across an end is measured over few pulses, so it need be only this share of the bound.
_DROP_SHARE = 0.67
# A bump of the floor has at least this share of its contrast in the co-polarised channel.
_FLOOR_CO_RATIO = 0.6
# Between two shadows the water is brighter all the way down, by more than this share.
_BRIGHTER_BELOW = 0.2
# What is seen to end may be a school in a clear patch, and needs this share of `min_above_water`.
_ENDED_SHARE = 0.25
# Of a school with no ends to speak of, this share may lie beyond its outline.
_SOFTEST_END = 0.3
# A steep wave gives a layer ends as sharp as this, but this share of it goes on beyond both.
_SHARPEST_WAVE = 0.8
_BEYOND_BOTH_ENDS = 0.5


def likeness_to_water(found: Candidates, noise: NoiseSettings) -> Floats:
    """0 for a candidate that depolarises as fish do, 1 for one like silt; NaN if not known."""
    with np.errstate(invalid="ignore", divide="ignore"):
        # Where noise could hide the co-polarised contrast, its absence is no sign of fish.
        ratio = (found["co_contrast"] + found["co_error"]) / found["contrast"]
    return np.interp(ratio, [noise.fish_co_ratio, noise.water_co_ratio], [0, 1])


def school_snr(found: Candidates, noise: NoiseSettings) -> Floats:
    """The excess in deviations, with the patchiness scaled by how much like water it looks."""
    softness = np.interp(
        np.nan_to_num(found["sharpness"]), [noise.soft_edge, noise.clean_edge], [1, 0]
    )
    as_water = 1 + (noise.water_multiple - 1) * softness
    multiple = noise.fish_multiple + likeness_to_water(found, noise) * (
        as_water - noise.fish_multiple
    )
    multiple = np.nan_to_num(multiple, nan=noise.fish_multiple)
    return found["excess"] / np.sqrt(found["white"] + multiple**2 * found["patchiness"])


def is_plume(found: Candidates, settings: DetectionSettings) -> Mask:
    """Turbid water hangs from the surface, with soft edges or the polarisation of silt."""
    bounds, share = settings.rules, found["surface_share"]
    hangs = (share > bounds.max_plume_share) & (found["span_m"] > bounds.min_plume_length_m)
    is_soft = found["sharpness"] < (settings.noise.soft_edge + settings.noise.clean_edge) / 2
    return hangs & (is_soft | (likeness_to_water(found, settings.noise) == 1))


def rejections(
    found: Candidates, settings: DetectionSettings, ringing: float, footprint_m: float
) -> NDArray[Any]:
    """For each candidate, the name of the first rule that rejects it; empty if none does."""
    bounds, school = settings.rules, found["is_box"]
    # Two pulses further apart than one fish can span, as beside missed pulses, are a school too.
    is_long = (found["pulses"] >= MIN_SCHOOL_COLUMNS) | (found["span_m"] > 1.3 * footprint_m)
    ends_below = found["shadow"] > -_BRIGHTER_BELOW
    # A bump of the floor is wider than one pulse, and shows in both channels.
    is_fish = ~school & (found["pulses"] == 1)
    is_fish &= found["co_contrast"] + found["co_error"] < _FLOOR_CO_RATIO * found["contrast"]
    # A school that touches a layer seems to go on in it, but has ends.
    is_ridge = (found["goes_on"] > _SOFTEST_END) & (found["drops"] < settings.noise.soft_edge)
    is_wave = (found["goes_on"] > _BEYOND_BOTH_ENDS).all(axis=1)
    is_wave &= found["sharpness"] < _SHARPEST_WAVE
    # A plume stays, as clutter, or its bright core would pass for a school.
    is_ridge = (is_ridge.any(axis=1) | is_wave) & ~is_plume(found, settings)
    is_displaced = (found["displaced"] > bounds.max_displaced) & (found["surface_share"] == 0)
    rules: dict[str, Mask] = {
        "floor": found["clearance_m"] <= np.where(is_fish, 0, bounds.min_clearance_m),
        "front": school
        & (
            (found["above_flanks"] < bounds.min_above_flanks)
            | ~(found["least_drop"] >= _DROP_SHARE * bounds.min_above_flanks)
        ),
        "between_shadows": school
        & (found["above_water"] < np.where(ends_below, _ENDED_SHARE, 1) * bounds.min_above_water),
        "whole_column": found["column_share"] > bounds.max_column_share,
        "moved_layer": (is_ridge | is_displaced) & (likeness_to_water(found, settings.noise) != 0),
        "afterpulse": found["outshone"] * ringing * bounds.afterpulse_margin > 1,
        "few_pulses": school & ~is_long,
        "separate_fish": found["core"]
        < np.where(found["height"] < THIN, 1, _THICK_SHARE) * bounds.min_core,
        "low_contrast": found["contrast"]
        < np.where(school, bounds.min_school_contrast, bounds.min_single_contrast),
    }
    applied = {name: rejects for name, rejects in rules.items() if name not in bounds.off}
    applied["faint"] = ~(found["snr"] > found["threshold"])
    return np.select(list(applied.values()), list(applied), "")
