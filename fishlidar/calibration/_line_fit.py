"""A least-squares line with its uncertainty."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import linregress

from fishlidar.core.arrays import Floats
from fishlidar.core.errors import SettingsError

MIN_POINTS = 3


@dataclass(frozen=True)
class Line:
    slope: float
    intercept: float
    slope_error: float
    intercept_error: float
    correlation: float
    residual_sd: float
    points: int
    mean_x: float

    def error_at(self, x: float) -> float:
        """Standard error of the line itself."""
        lever = self.slope_error * (x - self.mean_x)
        return float(np.sqrt(self.residual_sd**2 / self.points + lever**2))


def fit_line(x: Floats, y: Floats, x_name: str) -> Line:
    if x.shape != y.shape or x.ndim != 1:
        raise SettingsError("a fit needs two lists of the same length")
    if len(x) < MIN_POINTS:
        raise SettingsError(f"a fit needs at least {MIN_POINTS} points, and there are {len(x)}")
    if np.ptp(x) == 0:
        raise SettingsError(f"a fit needs more than one value of {x_name}")
    fit = linregress(x, y)
    residuals = y - (fit.intercept + fit.slope * x)
    return Line(
        float(fit.slope),
        float(fit.intercept),
        float(fit.stderr),
        float(fit.intercept_stderr),
        float(fit.rvalue),
        float(np.sqrt(residuals @ residuals / (len(x) - 2))),
        len(x),
        float(x.mean()),
    )
