"""The model and the rules by which candidates are judged. Each rule names what it rejects."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.detection_settings import DetectionSettings, NoiseSettings
from fishlidar.core.variables import Kind
from fishlidar.detection._bank import MIN_SCHOOL_COLUMNS
from fishlidar.detection._candidates import Candidates

# In pulse lengths. A taller target may be a small school, and needs only this share of the core.
_THIN, _THICK_SHARE = 2.0, 0.65
# The drop across an end is measured over few pulses, so it need be only this share of the bound.
_DROP_SHARE = 0.67
_SURF_CONTRAST, _FLOOR_CO_RATIO = 10.0, 0.6
# Between two shadows the water is brighter all the way down, by more than the first share. What
# is seen to end may be a school in a clear patch, and needs only the second share of the bound.
_BRIGHTER_BELOW, _ENDED_SHARE = 0.2, 0.25


def _likeness_to_water(found: Candidates, noise: NoiseSettings) -> Floats:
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
    multiple = noise.fish_multiple + _likeness_to_water(found, noise) * (
        as_water - noise.fish_multiple
    )
    multiple = np.nan_to_num(multiple, nan=noise.fish_multiple)
    return found["excess"] / np.sqrt(found["white"] + multiple**2 * found["patchiness"])


def rejections(
    found: Candidates, settings: DetectionSettings, ringing: float, footprint_m: float
) -> NDArray[Any]:
    """For each candidate, the name of the first rule that rejects it; empty if none does."""
    bounds, school = settings.rules, found["kind"] != Kind.SINGLE
    # Two pulses further apart than one fish can span, as beside missed pulses, are a school too.
    is_long = (found["pulses"] >= MIN_SCHOOL_COLUMNS) | (found["span_m"] > 1.3 * footprint_m)
    ends_below = found["shadow"] > -_BRIGHTER_BELOW
    # A bump of the floor is wider than one pulse, and shows in both channels.
    is_fish = ~school & (found["pulses"] == 1)
    is_fish &= found["co_contrast"] + found["co_error"] < _FLOOR_CO_RATIO * found["contrast"]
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
        "moved_layer": (found["displaced"] > bounds.max_displaced)
        & (_likeness_to_water(found, settings.noise) != 0)
        & (found["surface_share"] == 0),
        "afterpulse": found["outshone"] * ringing * bounds.afterpulse_margin > 1,
        "few_pulses": school & ~is_long,
        "separate_fish": found["core"]
        < np.where(found["height"] < _THIN, 1, _THICK_SHARE) * bounds.min_core,
        "low_contrast": found["contrast"]
        < np.where(school, bounds.min_school_contrast, bounds.min_single_contrast),
    }
    applied = {name: rejects for name, rejects in rules.items() if name not in bounds.off}
    applied["faint"] = ~(found["snr"] > found["threshold"])
    return np.select(list(applied.values()), list(applied), "")


def is_clutter(found: Candidates, settings: DetectionSettings) -> Mask:
    """Foam, weed and wakes lie on the surface. Turbid water hangs from it, soft or like silt."""
    bounds, share = settings.rules, found["surface_share"]
    is_plume = (share > bounds.max_plume_share) & (found["span_m"] > bounds.min_plume_length_m)
    is_soft = found["sharpness"] < (settings.noise.soft_edge + settings.noise.clean_edge) / 2
    is_plume &= is_soft | (_likeness_to_water(found, settings.noise) == 1)
    # Surf is so bright that the pulse's tail carries it further down.
    is_surf = (found["top"] == 0) & (found["height"] < _THIN) & (found["contrast"] > _SURF_CONTRAST)
    return (share > bounds.max_surface_share) | is_plume | is_surf
