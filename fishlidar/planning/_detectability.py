"""Detection against depth (Lo, Hunter and Churnside, equations 5 to 13 and 19 to 26)."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from fishlidar.core.arrays import Floats
from fishlidar.core.checks import checked
from fishlidar.core.errors import SettingsError
from fishlidar.survey import DAY_MEAN_DEPTH_M, NIGHT_MEAN_DEPTH_M

DEFAULT_TNR = 3.0
DEFAULT_CV = 1.55
VISIBLE_DEPTH_M = 4.0
# Surface SNR of Lo's lidar for one fish a cubic metre, over the square of its length in metres.
_SNR_PER_M2 = 1e4
_STEPS = 2000


def relative_signal(depth_m: ArrayLike, alpha: ArrayLike, contrast: ArrayLike = 0.0) -> Floats:
    """Signal over the water's at the surface, where fish backscatter `contrast` times as much as
    water does (eq. 5).

    Parameters
    ----------
    depth_m : array_like
        Depth below the surface, in m.
    alpha : array_like
        Lidar attenuation, per m.
    contrast : array_like, optional
        The fish's backscatter over the water's.

    Returns
    -------
    numpy.ndarray
    """
    depth = checked("the depth", depth_m, minimum=0)
    return (1 + checked("the contrast", contrast, minimum=0)) * np.exp(-2 * _alpha(alpha) * depth)


def false_alarm_probability(tnr: ArrayLike) -> Floats:
    """Chance that noise alone passes a threshold of `tnr` noise deviations (eq. 10).

    Parameters
    ----------
    tnr : array_like
        The threshold, in noise deviations.

    Returns
    -------
    numpy.ndarray
    """
    return ndtr(-checked("TNR", tnr))


def tnr_for(false_alarms: ArrayLike) -> Floats:
    """The threshold that gives this false-alarm probability: the inverse of equation 10.

    Parameters
    ----------
    false_alarms : array_like
        The chance that noise alone passes the threshold.

    Returns
    -------
    numpy.ndarray
        In noise deviations.
    """
    return -ndtri(checked("the false-alarm probability", false_alarms, above=0, below=1))


def detection_probability(snr: ArrayLike, tnr: ArrayLike = DEFAULT_TNR) -> Floats:
    """Chance that one pulse detects a target of this signal-to-noise ratio (eq. 9).

    Parameters
    ----------
    snr : array_like
        The target's signal-to-noise ratio.
    tnr : array_like, optional
        The threshold, in noise deviations.

    Returns
    -------
    numpy.ndarray
    """
    return ndtr(checked("SNR", snr, minimum=0) - checked("TNR", tnr))


def snr_at_depth(snr0: ArrayLike, alpha: ArrayLike, depth_m: ArrayLike) -> Floats:
    """Signal-to-noise ratio at depth of a school that has `snr0` at the surface (eq. 11, 13).

    Parameters
    ----------
    snr0 : array_like
        The school's signal-to-noise ratio at the surface.
    alpha : array_like
        Lidar attenuation, per m.
    depth_m : array_like
        Depth below the surface, in m.

    Returns
    -------
    numpy.ndarray
    """
    return checked("SNR₀", snr0, above=0) * relative_signal(depth_m, alpha)


def max_depth(snr0: ArrayLike, alpha: ArrayLike, tnr: ArrayLike = DEFAULT_TNR) -> Floats:
    """z_max in m, where detection falls to a half (eq. 12, 25); 0 if it never reaches a half.

    Parameters
    ----------
    snr0 : array_like
        The school's signal-to-noise ratio at the surface.
    alpha : array_like
        Lidar attenuation, per m.
    tnr : array_like, optional
        The threshold, in noise deviations.

    Returns
    -------
    numpy.ndarray
        In m.
    """
    margin = checked("SNR₀", snr0, above=0) / checked("TNR", tnr, above=0)
    return np.maximum(np.log(margin), 0) / (2 * _alpha(alpha))


def packing_from_sv(sv_db: ArrayLike, length_cm: ArrayLike) -> Floats:
    """Sardines per m³ from acoustic volume backscattering, with TS = 20·log₁₀(cm) − 71.9 dB.

    Parameters
    ----------
    sv_db : array_like
        Volume backscattering strength, in dB.
    length_cm : array_like
        Length of the fish, in cm.

    Returns
    -------
    numpy.ndarray
        Fish per m³.
    """
    strength = 20 * np.log10(_length(length_cm)) - 71.9
    return 10 ** ((checked("Sv", sv_db, minimum=-200, maximum=20) - strength) / 10)


@dataclass(frozen=True)
class Stock:
    """Schools whose packing density is lognormal and whose depth is exponential.

    `packing_per_m3` is the arithmetic mean; `mu` and `sigma` describe its logarithm.

    Attributes
    ----------
    length_cm : float
        Length of the fish, in cm.
    packing_per_m3 : float
        Mean number of fish in a cubic metre of school.
    mean_depth_m : float
        Mean depth of the schools, in m.
    mu : float
        Mean of the natural logarithm of the packing density.
    sigma : float
        Standard deviation of that logarithm.
    """

    length_cm: float
    packing_per_m3: float
    mean_depth_m: float
    mu: float
    sigma: float

    def __post_init__(self) -> None:
        _length(self.length_cm)
        checked("the packing density", self.packing_per_m3, above=0, maximum=1e9)
        checked("the mean depth", self.mean_depth_m, above=0, maximum=11_000)
        checked("μ", self.mu, minimum=-50, maximum=50)
        checked("σ", self.sigma, minimum=0, maximum=5)

    @classmethod
    def from_mean(
        cls, length_cm: float, packing_per_m3: float, mean_depth_m: float, cv: float = DEFAULT_CV
    ) -> Self:
        """From the mean packing density and its coefficient of variation (eq. 20, 21).

        Parameters
        ----------
        length_cm : float
            Length of the fish, in cm.
        packing_per_m3 : float
            Mean number of fish in a cubic metre of school.
        mean_depth_m : float
            Mean depth of the schools, in m.
        cv : float, optional
            Coefficient of variation of the packing density among schools.

        Returns
        -------
        Stock
        """
        variance = math.log1p(checked("the CV", cv, minimum=0, maximum=100) ** 2)
        mu = math.log(checked("the packing density", packing_per_m3, above=0)) - variance / 2
        return cls(length_cm, packing_per_m3, mean_depth_m, mu, math.sqrt(variance))

    @property
    def _snr_per_packing(self) -> float:
        return _SNR_PER_M2 * self.length_cm**2 / 100**2

    @property
    def snr0(self) -> float:
        """Signal-to-noise ratio of the mean school at the surface, for Lo's lidar."""
        return self._snr_per_packing * self.packing_per_m3

    def detectable_fraction(
        self,
        depth_m: ArrayLike,
        alpha: float,
        tnr: float = DEFAULT_TNR,
        equation: Literal[22, 26] = 22,
    ) -> Floats:
        """p_a(z), the fraction of the schools at a depth that are detected.

        Equation 22 counts those whose SNR passes the threshold; equation 26 averages the
        probability of detection, so it levels out at the false-alarm probability.

        Parameters
        ----------
        depth_m : array_like
            Depth below the surface, in m.
        alpha : float
            Lidar attenuation, per m.
        tnr : float, optional
            The threshold, in noise deviations.
        equation : {22, 26}, optional
            Which of Lo's equations to use.

        Returns
        -------
        numpy.ndarray
        """
        checked("TNR", tnr, above=0)
        fading = 2 * _alpha(alpha) * checked("the depth", depth_m, minimum=0)
        log_snr = math.log(self._snr_per_packing) + self.mu - fading
        if equation == 22:
            margin = log_snr - math.log(tnr)
            return ndtr(margin / self.sigma) if self.sigma else np.heaviside(margin, 0.5)
        if equation != 26:
            raise SettingsError(f"equation is {equation}, but must be 22 or 26")
        deviations = np.linspace(-7, 7, _STEPS)
        snr = np.exp(log_snr[..., None] + self.sigma * deviations)
        return np.average(ndtr(snr - tnr), axis=-1, weights=np.exp(-(deviations**2) / 2))

    def q(
        self,
        alpha: float,
        tnr: float = DEFAULT_TNR,
        to_depth_m: float = math.inf,
        water_depth_m: float | None = None,
    ) -> float:
        """Give the fraction of all schools that are detected (Lo's equation 23).

        Parameters
        ----------
        alpha : float
            Lidar attenuation, per m.
        tnr : float
            The threshold, in noise deviations.
        to_depth_m : float
            Count only the schools detected above this depth.
        water_depth_m : float, optional
            Depth of the sea floor, above which all the schools then lie. By default it is deep.

        Returns
        -------
        float
        """
        possible = 1.0
        if water_depth_m is not None:
            floor = float(checked("the water depth", water_depth_m, above=0))
            to_depth_m, possible = (
                min(to_depth_m, floor),
                float(fraction_above(floor, self.mean_depth_m)),
            )
        brightest = self._snr_per_packing * math.exp(self.mu + 8 * self.sigma)
        deepest = min(float(max_depth(brightest, alpha, tnr)), 30 * self.mean_depth_m, to_depth_m)
        edges = np.linspace(0, deepest, _STEPS + 1)
        found = self.detectable_fraction((edges[1:] + edges[:-1]) / 2, alpha, tnr)
        return float(found @ np.diff(fraction_above(edges, self.mean_depth_m))) / possible


def fraction_above(depth_m: ArrayLike, mean_depth_m: float) -> Floats:
    """Fraction of schools above a depth (eq. 19, 24). At 4 m it is a visual observer's q.

    Parameters
    ----------
    depth_m : array_like
        Depth below the surface, in m.
    mean_depth_m : float
        Mean depth of the schools, in m.

    Returns
    -------
    numpy.ndarray
    """
    mean = checked("the mean depth", mean_depth_m, above=0)
    return -np.expm1(-checked("the depth", depth_m, minimum=0) / mean)


def _alpha(alpha: ArrayLike) -> Floats:
    return checked("α", alpha, minimum=0.001, maximum=10)


def _length(length_cm: ArrayLike) -> Floats:
    return checked("the fish length in cm", length_cm, above=0, maximum=2000)


# Lo's Table 4. Some of its μ come from raw data, and do not follow from the mean by equation 21.
LO_STOCKS = {
    "anchovy-night": Stock(10, 0.53, NIGHT_MEAN_DEPTH_M, -0.74, 1.11),
    "anchovy-day": Stock(10, 114.8, DAY_MEAN_DEPTH_M, 4.505, 1.11),
    "sardine-night": Stock(13, 4, NIGHT_MEAN_DEPTH_M, 0.78, 1.11),
    "sardine-day": Stock(13, 58, DAY_MEAN_DEPTH_M, 3.44, 1.11),
    "herring20-day": Stock(20, 5, DAY_MEAN_DEPTH_M, 1.0, 1.11),
    "herring34-day": Stock(34, 2.57, DAY_MEAN_DEPTH_M, 0.0725, 1.344),
}
