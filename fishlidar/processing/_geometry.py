"""How time in the record maps to depth in the sea."""

import math
from dataclasses import dataclass

import numpy as np

from fishlidar.core.arrays import Floats
from fishlidar.core.constants import LIGHT_SPEED_M_S, WATER_REFRACTIVE_INDEX
from fishlidar.core.profile import InstrumentProfile
from fishlidar.core.settings import GatingSettings

# As measured on NOAA's lidar.
_TYPICAL_TAIL_WIDTHS = 0.67


@dataclass(frozen=True)
class Beam:
    """The beam in the water."""

    # Depth gained per metre of path: the cosine of the refracted angle.
    depth_per_path: float
    depth_per_second: float
    # The pulse's full width at half maximum, as depth.
    pulse_length_m: float
    # The same as range in the air.
    air_pulse_length_m: float
    footprint_m: float
    # The α that the receiver's own tail looks like. No water can seem more turbid.
    steepest_alpha: float

    @classmethod
    def of(cls, profile: InstrumentProfile) -> "Beam":
        refracted = math.asin(math.sin(math.radians(profile.tilt_deg)) / WATER_REFRACTIVE_INDEX)
        speed = math.cos(refracted) * LIGHT_SPEED_M_S / (2 * WATER_REFRACTIVE_INDEX)
        tail_ns = profile.tail_ns or _TYPICAL_TAIL_WIDTHS * profile.pulse_width_ns
        return cls(
            depth_per_path=math.cos(refracted),
            depth_per_second=speed,
            pulse_length_m=speed * profile.pulse_width_ns * 1e-9,
            air_pulse_length_m=LIGHT_SPEED_M_S / 2 * profile.pulse_width_ns * 1e-9,
            footprint_m=profile.slant_range_m * profile.divergence_mrad * 1e-3,
            steepest_alpha=WATER_REFRACTIVE_INDEX / (LIGHT_SPEED_M_S * tail_ns * 1e-9),
        )


def gate_centres(settings: GatingSettings) -> Floats:
    return (np.arange(round(settings.max_depth_m / settings.gate_m)) + 0.5) * settings.gate_m
