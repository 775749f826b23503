"""The optical constants of a scene's water."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fishlidar.core.arrays import Floats
from fishlidar.core.constants import LIGHT_SPEED_M_S, WATER_REFRACTIVE_INDEX
from fishlidar.hil_sim._scene import Scene

# Metres of path in water for each second of the echo's delay.
PATH_SPEED_M_S = LIGHT_SPEED_M_S / (2 * WATER_REFRACTIVE_INDEX)
# Down through the surface and up again; the system constant includes it.
SURFACE_TRANSMISSION = 0.98**2

# K_D at 532 nm. Lo et al. (1999) give types I, III, 1 and 9; the others are interpolated.
_DIFFUSE_ATTENUATION = {
    **{"I": 0.05, "IA": 0.055, "IB": 0.06, "II": 0.08, "III": 0.11},
    **{"1": 0.15, "3": 0.21, "5": 0.28, "7": 0.39, "9": 0.53},
}
# Scattering is taken to grow with K_D, from none in pure water to 0.3 per m in type III.
_PURE_WATER_ATTENUATION = 0.045
_SCATTERING_PER_ATTENUATION = 0.3 / (0.11 - _PURE_WATER_ATTENUATION)
_PURE_WATER_BACKSCATTER = 2.4e-4
# Shares of the scattered light in Lo's equations 16 and 18.
_SCATTERED_BACK = 0.0183
_SCATTERED_OUT_OF_BEAM = 0.77


@dataclass(frozen=True)
class Optics:
    alpha_per_m: float
    backscatter_per_m_sr: float


def water_optics(scene: Scene) -> Optics:
    water = scene.water
    if water.jerlov is None:
        return Optics(water.alpha_per_m or 0.1, water.backscatter_per_m_sr or 3e-3)
    diffuse = _DIFFUSE_ATTENUATION[water.jerlov]
    scattering = (diffuse - _PURE_WATER_ATTENUATION) * _SCATTERING_PER_ATTENUATION
    beam = diffuse + (1 - _SCATTERED_BACK) * scattering
    spot_m = scene.profile.divergence_mrad * 1e-3 * scene.altitude_m
    alpha = diffuse + _SCATTERED_OUT_OF_BEAM * scattering * math.exp(-0.8 * beam * spot_m)
    backscatter = _PURE_WATER_BACKSCATTER + _SCATTERED_BACK * scattering / (2 * math.pi)
    return Optics(alpha, water.backscatter_per_m_sr or backscatter)


def water_depolarisation(scene: Scene, depth_m: ArrayLike) -> Floats:
    """Multiple scattering depolarises the light as it goes down."""
    water = scene.water
    return np.minimum(water.depolarisation + water.depolarisation_per_m * np.asarray(depth_m), 0.5)


def share(polarisation: str, depolarisation: ArrayLike) -> Floats:
    """The part of an echo that a channel receives."""
    crossed = np.asarray(depolarisation)
    if polarisation == "none":
        return np.ones_like(crossed)
    return crossed if polarisation == "cross" else 1 - crossed


def channel_shares(scene: Scene, depolarisation: float) -> NDArray[np.float32]:
    channels = scene.profile.channels
    return np.array([share(channel.polarisation, depolarisation) for channel in channels], "f4")


def footprint_m(scene: Scene) -> float:
    """Diameter of the beam on the sea, at the usual height."""
    return scene.profile.divergence_mrad * 1e-3 * slant_range_m(scene)


def slant_range_m(scene: Scene) -> float:
    return scene.altitude_m / math.cos(math.radians(scene.profile.tilt_deg))
