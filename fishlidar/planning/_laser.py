"""Penetration against laser energy and water (Lo, Hunter and Churnside, equations 14 to 18)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from fishlidar.core.arrays import Floats
from fishlidar.core.checks import checked
from fishlidar.core.constants import LIGHT_SPEED_M_S, WATER_REFRACTIVE_INDEX
from fishlidar.core.errors import SettingsError

# Diffuse attenuation K_D at 532 nm, per metre: oceanic types in Roman figures, coastal in Arabic.
JERLOV_KD = {"I": 0.05, "III": 0.11, "1": 0.15, "9": 0.53}

# Lo's sardine school is seen to 45 m with 67 mJ and to 35 m with 1 mJ, which implies this α.
REFERENCE_ENERGY_J = 0.067
REFERENCE_DEPTH_M = 45.0
REFERENCE_ALPHA = 0.21
# The scattering coefficient with which equation 18 gives that α in his type III water.
REFERENCE_SCATTERING = 0.3

_TAU_PER_WIDTH = 0.408
_DEPTH_PER_SECOND = LIGHT_SPEED_M_S / (2 * WATER_REFRACTIVE_INDEX)
_STEP_M = 0.02


def pulse_power(time_s: ArrayLike, energy_j: float, width_s: float) -> Floats:
    """Watts at a time after the start of a pulse of this full width at half maximum (eq. 15).

    Parameters
    ----------
    time_s : array_like
        Time since the pulse began, in s.
    energy_j : float
        Energy of one pulse, in J.
    width_s : float
        Full width of the pulse at half maximum, in s.

    Returns
    -------
    numpy.ndarray
        In W.
    """
    tau = _TAU_PER_WIDTH * checked("the pulse width", width_s, above=0)
    time = np.maximum(checked("the time", time_s), 0)
    return checked("the pulse energy", energy_j, above=0) * time / tau**2 * np.exp(-time / tau)


def lidar_attenuation(
    diffuse_per_m: float,
    scattering_per_m: float,
    divergence_mrad: float = 25.0,
    altitude_m: float = 100.0,
) -> float:
    """α from the diffuse attenuation K_D and the scattering coefficient b (eq. 16 to 18).

    It runs from K_D for a wide spot to the beam attenuation a + b for a narrow one.

    Parameters
    ----------
    diffuse_per_m : float
        Diffuse attenuation K_D, per m.
    scattering_per_m : float
        Scattering coefficient b, per m.
    divergence_mrad : float, optional
        Full angle of the beam, in mrad.
    altitude_m : float, optional
        Height above the sea, in m.

    Returns
    -------
    float
        α, per m.
    """
    checked("K_D", diffuse_per_m, above=0)
    checked("the scattering coefficient", scattering_per_m, minimum=0)
    checked("the altitude", altitude_m, above=0)
    divergence = float(checked("the divergence", divergence_mrad, above=0, maximum=1000)) / 1e3
    absorption = diffuse_per_m - scattering_per_m * (1 - _scattered_within(math.pi / 2))
    if absorption < 0:
        raise SettingsError(
            f"a scattering coefficient of {scattering_per_m:g} per m would by itself give more"
            f" than K_D = {diffuse_per_m:g} per m"
        )
    beam = absorption + scattering_per_m
    forward = _scattered_within(math.pi / 2) - _scattered_within(divergence / 2)
    lost = math.exp(-0.8 * beam * divergence * altitude_m)
    return diffuse_per_m + scattering_per_m * forward * lost


def jerlov_attenuations(scattering_per_m: float, **beam: float) -> dict[str, float]:
    """α in each of Jerlov's waters, by its name, if all of them scatter alike."""
    return {
        f"jerlov_{name}": lidar_attenuation(diffuse, scattering_per_m, **beam)
        for name, diffuse in JERLOV_KD.items()
    }


def _scattered_within(angle: float) -> float:
    """Fraction of scattered light within an angle of the beam.

    Fournier and Forand's phase function, with the index and size slope that give the 1.83%
    backscatter of Petzold's.
    """
    index, power = 1.10, (3 - 3.5835) / 2
    half = math.sin(angle / 2) ** 2
    widest = 4 / (3 * (index - 1) ** 2)
    delta = widest * half
    peak = (1 - delta ** (power + 1) - (1 - delta**power) * half) / ((1 - delta) * delta**power)
    rest = (1 - widest**power) / (8 * (widest - 1) * widest**power)
    return peak + rest * math.cos(angle) * math.sin(angle) ** 2


def scaled_penetration(
    energy_j: ArrayLike,
    alpha: float = REFERENCE_ALPHA,
    reference_energy_j: float = REFERENCE_ENERGY_J,
    reference_depth_m: float = REFERENCE_DEPTH_M,
) -> Floats:
    """Depth reached with another pulse energy in the same water: ln(10)/(2α) m for each tenfold.

    Parameters
    ----------
    energy_j : array_like
        Energy of one pulse, in J.
    alpha : float, optional
        Lidar attenuation, per m.
    reference_energy_j : float, optional
        The energy that is known to reach the reference depth, in J.
    reference_depth_m : float, optional
        A depth that is known to be reached, in m.

    Returns
    -------
    numpy.ndarray
        In m.
    """
    ratio = checked("the pulse energy", energy_j, above=0)
    ratio = ratio / checked("the reference energy", reference_energy_j, above=0)
    gained = np.log(ratio) / (2 * checked("α", alpha, above=0))
    return np.maximum(checked("the reference depth", reference_depth_m, above=0) + gained, 0)


@dataclass(frozen=True)
class LaserBudget:
    """The return of one school, by equations 14 and 15. The defaults are Lo's Table 3.

    Lo gives neither the receiver's responsivity nor the school's backscatter, so their product is
    set by one known case: the school is just seen at the reference depth, energy and α.

    Attributes
    ----------
    reference_depth_m : float
        A depth that is known to be reached, in m.
    reference_energy_j : float
        The energy that is known to reach the reference depth, in J.
    reference_alpha : float
        The attenuation in which it was reached, per m.
    pulse_width_s : float
        Full width of the pulse at half maximum, in s.
    aperture_m : float
        Diameter of the telescope, in m.
    altitude_m : float
        Height above the sea, in m.
    school_thickness_m : float
        Height of the school, in m.
    threshold_v : float
        The least peak that is detected, in V.
    """

    reference_depth_m: float = REFERENCE_DEPTH_M
    reference_energy_j: float = REFERENCE_ENERGY_J
    reference_alpha: float = REFERENCE_ALPHA
    pulse_width_s: float = 15e-9
    aperture_m: float = 0.2
    altitude_m: float = 100.0
    school_thickness_m: float = 10.0
    threshold_v: float = 3 * 140e-6

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            checked(name, value, above=0)
        checked(
            "the reference α times depth", self.reference_alpha * self.reference_depth_m, below=50
        )

    @property
    def responsivity_times_backscatter(self) -> float:
        """R·β(π), in V/W per metre and steradian."""
        peak = self._peak(self.reference_energy_j, self.reference_alpha, self.reference_depth_m)
        return self.threshold_v / peak

    def peak_volts(self, energy_j: float, alpha: float, top_m: float) -> float:
        """The peak of the return of a school whose top is at `top_m`.

        Parameters
        ----------
        energy_j : float
            Energy of one pulse, in J.
        alpha : float
            Lidar attenuation, per m.
        top_m : float
            Depth of the school's top, in m.

        Returns
        -------
        float
            In V.
        """
        return self.responsivity_times_backscatter * self._peak(energy_j, alpha, top_m)

    def penetration(self, energy_j: float, alpha: float) -> float:
        """The depth in m at which the school's peak falls to the threshold.

        Parameters
        ----------
        energy_j : float
            Energy of one pulse, in J.
        alpha : float
            Lidar attenuation, per m.

        Returns
        -------
        float
            In m.
        """
        checked("α", alpha, minimum=0.01, maximum=10)
        checked("the pulse energy", energy_j, above=0, maximum=1e9)
        needed = self.threshold_v / self.responsivity_times_backscatter

        def surplus(top_m: float) -> float:
            return self._peak(energy_j, alpha, top_m) - needed

        return float(brentq(surplus, 0, 100 / alpha, xtol=1e-3)) if surplus(0) > 0 else 0.0

    def _peak(self, energy_j: float, alpha: float, top_m: float) -> float:
        """Peak volts for R·β = 1."""
        within = np.arange(_STEP_M / 2, self.school_thickness_m, _STEP_M)
        depth = top_m + within
        distance = depth + WATER_REFRACTIVE_INDEX * self.altitude_m
        per_watt = math.pi * self.aperture_m**2 * np.exp(-2 * alpha * depth) / (4 * distance**2)
        time = np.arange(0, 5 * self.pulse_width_s, _STEP_M / _DEPTH_PER_SECOND)
        power = pulse_power(time, energy_j, self.pulse_width_s)
        return float(np.convolve(per_watt, power).max() * _STEP_M)
