"""Nakken's (1975) calibration of an echo integrator: density = C·M + d."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishlidar.calibration._line_fit import fit_line
from fishlidar.core.arrays import Floats
from fishlidar.core.checks import checked
from fishlidar.core.constants import NAUTICAL_MILE_M
from fishlidar.core.errors import SettingsError

# Nakken's Table 1: by length in cm, how many fish give the 38 kHz echo of one cod of 100 cm.
# fmt: off
_TABLE_38_KHZ = {
    ("cod", "saithe", "pollack"): {
        7: 526.3, 8: 384.6, 9: 270.3, 10: 208.3, 11: 161.3, 12: 128.2, 14: 82.0, 16: 58.8,
        20: 41.7, 25: 26.7, 30: 17.2, 35: 12.2, 40: 8.9, 45: 6.8, 50: 5.3, 60: 3.4, 70: 2.3,
        80: 1.7, 90: 1.3, 100: 1.0,
    },
    ("haddock", "blue-whiting"): {
        7: 526.3, 8: 384.6, 9: 270.3, 10: 208.3, 11: 161.3, 12: 128.2, 14: 100.0, 16: 71.4,
        20: 50.0, 25: 34.5, 30: 24.1, 35: 17.9, 40: 12.5, 45: 8.3, 50: 7.1,
    },
    ("herring", "sprat"): {
        7: 625.0, 8: 416.7, 9: 303.0, 10: 277.8, 11: 204.1, 12: 175.4, 14: 147.1, 16: 133.3,
        20: 116.3, 25: 84.7, 30: 53.2, 35: 35.7, 40: 25.0,
    },
    ("mackerel",): {25: 200.0, 30: 149.3, 35: 111.1, 40: 80.0},
    ("prawn",): {8: 1250.0, 9: 833.3, 10: 625.0},
}
# fmt: on
# Beyond these lengths Nakken extrapolated.
_MEASURED_CM = {
    "cod": (7, 70),
    "haddock": (20, 50),
    "herring": (7, 30),
    "mackerel": (25, 35),
    "prawn": (8, 10),
}


@dataclass(frozen=True)
class EchoCalibration:
    """Density = c·M + d (eq. I), in the units of the observations that it was fitted to.

    Attributes
    ----------
    c : float
        Density for each unit of echo.
    d : float
        The lowest density that is recorded.
    c_error : float
        Standard error of `c`.
    d_error : float
        Standard error of `d`.
    correlation : float
        Between the echoes and the densities.
    """

    c: float
    d: float = 0.0
    c_error: float = math.nan
    d_error: float = math.nan
    correlation: float = math.nan

    def density(self, echo: ArrayLike) -> Floats:
        """Give the density of fish that each integrated echo stands for.

        Parameters
        ----------
        echo : array_like
            Integrated echoes M.

        Returns
        -------
        numpy.ndarray
            In the units of the calibration.
        """
        factor = checked("C", self.c, above=0)
        return factor * checked("the echo", echo, minimum=0) + checked("d", self.d)


def fit_echo_calibration(echo: ArrayLike, density: ArrayLike) -> EchoCalibration:
    """Fit equation I to integrated echoes and the densities counted or caught with them.

    Parameters
    ----------
    echo : array_like
        Integrated echoes M.
    density : array_like
        The density of fish found with each echo.

    Returns
    -------
    EchoCalibration
    """
    line = fit_line(
        checked("the echo", echo, minimum=0), checked("the density", density, minimum=0), "echo"
    )
    if line.slope <= 0:
        raise SettingsError(f"density does not rise with the echo: C would be {line.slope:.3g}")
    return EchoCalibration(
        line.slope, line.intercept, line.slope_error, line.intercept_error, line.correlation
    )


def beam_width_m(range_m: ArrayLike, beam_width_deg: float) -> Floats:
    half_angle = np.radians(checked("the beam width", beam_width_deg, above=0, maximum=90)) / 2
    return 2 * checked("the range", range_m, above=0) * np.tan(half_angle)


def counted_density(
    count: ArrayLike, sailed_nmi: ArrayLike, depth_m: ArrayLike, beam_width_deg: float
) -> Floats:
    """Fish per nmi², from the traces of single fish counted in the strip that the beam swept."""
    strip_nmi = beam_width_m(depth_m, beam_width_deg) / NAUTICAL_MILE_M
    swept_nmi2 = checked("the distance sailed", sailed_nmi, above=0) * strip_nmi
    return checked("the count", count, minimum=0) / swept_nmi2


@dataclass(frozen=True)
class LengthLaw:
    """C = coefficient · length_cm ** −b (eq. III, IV). The coefficient is C_s·C_i."""

    coefficient: float
    b: float
    b_error: float = math.nan

    def c(self, length_cm: ArrayLike) -> Floats:
        return self.coefficient * checked("the length", length_cm, above=0) ** -self.b


def fit_length_law(length_cm: ArrayLike, c: ArrayLike) -> LengthLaw:
    """Fit the length law to one species' calibrations at several lengths.

    Parameters
    ----------
    length_cm : array_like
        Length of the fish, in cm.
    c : array_like
        Density for each unit of echo.

    Returns
    -------
    LengthLaw
    """
    length, factor = checked("the length", length_cm, above=0), checked("C", c, above=0)
    line = fit_line(np.log(length), np.log(factor), "length")
    return LengthLaw(math.exp(line.intercept), -line.slope, line.slope_error)


def acoustic_fish_factor(species: str, length_cm: float) -> float:
    """r: how many of these fish give the 38 kHz echo of one cod of 100 cm (eq. V, Table 1).

    For echo sounders only: light comes back from scales, not from the swim bladder. The table is no
    power law, so it is interpolated in logarithms and not extended.

    Parameters
    ----------
    species : str
        A name in Nakken's Table 1, such as cod or herring.
    length_cm : float
        Length of the fish, in cm.

    Returns
    -------
    float
        The fish factor r.
    """
    table = _TABLE_38_KHZ[_group(species)]
    checked(f"the length in cm of {species}", length_cm, minimum=min(table), maximum=max(table))
    lengths, factors = np.log(list(table.items())).T
    return math.exp(np.interp(math.log(length_cm), lengths, factors))


def is_measured(species: str, length_cm: float) -> bool:
    """Whether Table 1 rests on measurements at this length."""
    shortest, longest = _MEASURED_CM[_group(species)[0]]
    return shortest <= length_cm <= longest


def acoustic_instrument_factor(c: float, species: str, length_cm: float) -> float:
    """What is left of a 38 kHz calibration without its fish factor: C_i·C_ref (eq. II, VI).

    Times `acoustic_fish_factor` of any other fish, it is that fish's C.

    Parameters
    ----------
    c : float
        Density for each unit of echo.
    species : str
        A name in Nakken's Table 1, such as cod or herring.
    length_cm : float
        Length of the fish, in cm.

    Returns
    -------
    float
        In the units of `c`.
    """
    return float(checked("C", c, above=0)) / acoustic_fish_factor(species, length_cm)


def acoustic_mixture(hauls: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    """Give Nakken's fish factor r for a mixture of species and lengths.

    Echoes add, and a fish's echo goes as 1/r, so the mixture's r is 1/Σ(share/r).

    Parameters
    ----------
    hauls : pandas.DataFrame
        `species`, `length_cm` and `share` by number, as `read_hauls` gives them.

    Returns
    -------
    factor : float
        How many of these fish give the 38 kHz echo of one cod of 100 cm.
    classes : pandas.DataFrame
        Each species and length, with its `share`, `fish_factor` and `echo_share`, and whether
        Nakken `measured` that factor or extrapolated it.
    """
    classes = hauls.groupby(["species", "length_cm"])["share"].sum().reset_index()
    classes["share"] /= classes["share"].sum()
    kinds = list(zip(classes["species"], classes["length_cm"], strict=True))
    classes["fish_factor"] = [acoustic_fish_factor(*kind) for kind in kinds]
    echo = classes["share"] / classes["fish_factor"]
    measured = [is_measured(*kind) for kind in kinds]
    return float(1 / echo.sum()), classes.assign(echo_share=echo / echo.sum(), measured=measured)


def _group(species: str) -> tuple[str, ...]:
    name = "-".join(species.casefold().replace("_", " ").split())
    for group in _TABLE_38_KHZ:
        if name in group:
            return group
    known = ", ".join(name for group in _TABLE_38_KHZ for name in group)
    raise SettingsError(f"Nakken's table has no '{species}'; it has {known}")
