"""Misund's (1993) biomass of a school from its area seen from above."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fishlidar.calibration._echo_integration import beam_width_m
from fishlidar.calibration._line_fit import Line, fit_line
from fishlidar.core.arrays import Floats
from fishlidar.core.checks import checked
from fishlidar.core.errors import InputError, SettingsError
from fishlidar.formats import read_table


@dataclass(frozen=True)
class AreaRegression:
    """log₁₀(biomass in kg) = slope · log₁₀(area in m²) + intercept. The defaults are Misund's.

    Attributes
    ----------
    slope : float
        Of the regression.
    intercept : float
        Of the regression, as log₁₀ of kg.
    fit : Line
        The statistics of a refit. Misund's are not published.
    largest_area_m2 : float
        Of the schools behind it. Misund's largest catch, 300 t, stands for about 6300 m².
    """

    slope: float = 1.329
    intercept: float = 0.428
    fit: Line | None = None
    largest_area_m2: float = 6300.0

    @property
    def mean_factor(self) -> float:
        """Mean over median biomass. A fit to logarithms gives the median, and totals need means."""
        return math.exp((self.fit.residual_sd * math.log(10)) ** 2 / 2) if self.fit else 1.0

    def biomass_kg(self, area_m2: ArrayLike) -> Floats:
        """The mean biomass of a school of each area. It is not linear: convert them singly.

        Parameters
        ----------
        area_m2 : array_like
            Each school's area seen from above, in m².

        Returns
        -------
        numpy.ndarray
            In kg.
        """
        area = checked("the school's area", area_m2, minimum=0)
        return self.mean_factor * 10**self.intercept * area**self.slope

    def log_error(self, area_m2: Floats, biomass: Floats) -> float:
        """Standard error that the fit puts into the natural logarithm of the sum of `biomass`.

        Parameters
        ----------
        area_m2 : numpy.ndarray
            Each school's area seen from above, in m².
        biomass : numpy.ndarray
            What each school adds to the sum, in any unit.

        Returns
        -------
        float
            The standard error; 0 without a refit.
        """
        counted = biomass > 0
        if self.fit is None or not counted.any():
            return 0.0
        centre = np.average(np.log10(area_m2[counted]), weights=biomass[counted])
        return self.fit.error_at(float(centre)) * math.log(10)


def fit_area_regression(area_m2: ArrayLike, biomass_kg: ArrayLike) -> AreaRegression:
    """Refit the regression to schools that were measured and then caught whole.

    Parameters
    ----------
    area_m2 : array_like
        Each school's area seen from above, in m².
    biomass_kg : array_like
        Each school's weight, in kg.

    Returns
    -------
    AreaRegression
    """
    area, biomass = checked("the area", area_m2, above=0), checked("the catch", biomass_kg, above=0)
    line = fit_line(np.log10(area), np.log10(biomass), "area")
    if not 0 < line.slope < 5:
        raise SettingsError(f"the catches give a slope of {line.slope:.3g}, outside 0 to 5")
    return AreaRegression(line.slope, line.intercept, line, float(area.max()))


def read_catches(path: Path) -> tuple[Floats, Floats, AreaRegression]:
    """Areas in m² and biomasses in kg from a table, and the regression that they give."""
    table = read_table(path, ["area_m2", "biomass_kg"], ["area_m2", "biomass_t"])
    area = table.numbers("area_m2", above=0)
    column, kilograms = (("biomass_kg", 1), ("biomass_t", 1000))[table.layout]
    biomass = table.numbers(column, above=0) * kilograms
    try:
        return area, biomass, fit_area_regression(area, biomass)
    except SettingsError as error:
        raise InputError(f"{path}: {error}") from None


def sonar_school_area(
    apparent_area_m2: ArrayLike,
    range_m: ArrayLike,
    beams: ArrayLike,
    *,
    beam_width_deg: float = 6.0,
    pulse_s: float = 0.005,
    sound_speed_m_s: float = 1500.0,
) -> Floats:
    """A round school's area in m², less the smearing by a sonar's beams and pulse.

    NaN where nothing is left of it.

    Parameters
    ----------
    apparent_area_m2 : array_like
        The area that the sonar shows, in m².
    range_m : array_like
        Distance to the target, in m.
    beams : array_like
        Number of beams that the school covers.
    beam_width_deg : float, optional
        Width of one beam, in degrees.
    pulse_s : float, optional
        Length of the pulse, in s.
    sound_speed_m_s : float, optional
        Speed of sound, in m/s.

    Returns
    -------
    numpy.ndarray
        In m².
    """
    beam_m, pulse_m = _smearing(range_m, beam_width_deg, pulse_s, sound_speed_m_s)
    across = beam_m * checked("the number of beams", beams, above=0)
    diameter = checked("the apparent area", apparent_area_m2, minimum=0) / across - pulse_m
    return np.where(diameter > 0, np.pi / 4 * diameter**2, np.nan)


def sonar_ellipse_area(
    crosswise_m: ArrayLike,
    lengthwise_m: ArrayLike,
    range_m: ArrayLike,
    *,
    beam_width_deg: float = 6.0,
    pulse_s: float = 0.005,
    sound_speed_m_s: float = 1500.0,
) -> Floats:
    """The same from the extents shown across the beams and along them, as axes of an ellipse."""
    beam_m, pulse_m = _smearing(range_m, beam_width_deg, pulse_s, sound_speed_m_s)
    across = checked("the crosswise extent", crosswise_m, minimum=0) - beam_m
    along = checked("the lengthwise extent", lengthwise_m, minimum=0) - pulse_m
    return np.where((across > 0) & (along > 0), np.pi / 4 * across * along, np.nan)


def _smearing(
    range_m: ArrayLike, beam_width_deg: float, pulse_s: float, sound_speed_m_s: float
) -> tuple[Floats, Floats]:
    """The width of one beam, and half the pulse's length, in m."""
    pulse = checked("the pulse length in seconds", pulse_s, minimum=0, maximum=0.5)
    speed = checked("the sound speed", sound_speed_m_s, minimum=1300, maximum=1700)
    return beam_width_m(range_m, beam_width_deg), speed * pulse / 2
