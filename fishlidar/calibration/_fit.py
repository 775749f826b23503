"""What the three bench calibrations share: least squares with errors, and their result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from fishlidar.calibration._steps import Series, Step
from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError
from fishlidar.core.model import validate
from fishlidar.core.profile import ChannelProfile, InstrumentProfile

_MAX_SCATTER_PERCENT = 15.0
_SUSPECT_PERCENT = 3.0


@dataclass(frozen=True)
class Axis:
    label: str
    logarithmic: bool


@dataclass(frozen=True)
class ChannelFit:
    """One channel's constants as (value, standard error), and each step against the fit."""

    channel: str
    constants: Mapping[str, tuple[float, float]]
    setting: Floats
    measured: Floats
    fitted: Floats
    residual_percent: Floats
    notes: list[str] = field(default_factory=list)

    @property
    def scatter_percent(self) -> float:
        return float(np.sqrt(np.mean(self.residual_percent**2)))


@dataclass(frozen=True)
class Calibration:
    """The new profile, and the evidence for it.

    Attributes
    ----------
    title : str
        What was calibrated.
    profile : InstrumentProfile
        The profile with the fitted constants.
    fits : tuple[ChannelFit, ...]
        Each channel's constants, and its steps against the fit.
    setting_axis : Axis
        How to plot what was set.
    measured_axis : Axis
        How to plot what was measured.
    inputs : tuple[Path, ...]
        The bench recordings or tables.
    """

    title: str
    profile: InstrumentProfile
    fits: tuple[ChannelFit, ...]
    setting_axis: Axis
    measured_axis: Axis
    inputs: tuple[Path, ...]


ChannelFitter = Callable[[ChannelProfile, list[Step], str], tuple[ChannelFit, dict[str, Any]]]


def calibrate(
    title: str,
    series: Series,
    profile: InstrumentProfile,
    fit_channel: ChannelFitter,
    axes: tuple[Axis, Axis],
) -> Calibration:
    """Fit each channel of `series`. `fit_channel` gives the fit and the profile's new keys."""
    fits, channels, history = [], [], list(profile.history)
    for channel in profile.channels:
        if steps := series.steps.get(channel.name):
            origin = f"{series.origin}, channel {channel.name}"
            usable = [step for step in steps if not step.clipped]
            if not usable:
                raise InputError(f"{origin}: every step is clipped; use less light or signal")
            fit, changes = fit_channel(channel, usable, origin)
            fit.notes.extend(f"{step.where}: clipped, left out" for step in steps if step.clipped)
            if channel.system_constant_a_m3_sr and "system_constant_a_m3_sr" not in changes:
                fit.notes.append("the system constant rested on the old law: measure it again")
                changes |= {"system_constant_a_m3_sr": None, "system_constant_error": None}
            channel = validate(ChannelProfile, dict(channel) | changes, f"{origin}, as fitted")
            fits.append(fit)
            history.append(
                f"{title} of {channel.name}: {len(usable)} steps of {series.files[0].name},"
                f" residuals {fit.scatter_percent:.2f}%"
            )
        channels.append(channel)
    # A guessed constant is measured or dropped, unless its channel was left out.
    guessed = any(one.system_constant_a_m3_sr and one in profile.channels for one in channels)
    changed = {"channels": tuple(channels), "history": tuple(history)}
    profile = profile.model_copy(update=changed | {"provisional": profile.provisional and guessed})
    return Calibration(title, profile, tuple(fits), *axes, series.files)


def need_steps(settings: Floats, count: int, what: str, origin: str) -> None:
    if (found := len(np.unique(settings))) < count:
        raise InputError(
            f"{origin}: {found} different {what} are usable, but the fit needs {count}"
        )


def solve(residuals: Callable[[Floats], Floats], start: Sequence[float]) -> tuple[Floats, Floats]:
    """The best parameters, and their covariance from the scatter of the steps."""
    with np.errstate(all="ignore"):
        result = least_squares(residuals, start, x_scale="jac")
    variance = np.sum(result.fun**2) / (len(result.fun) - len(start))
    inverse = np.linalg.pinv(result.jac)
    return result.x, variance * inverse @ inverse.T


def review(residual_percent: Floats, steps: Sequence[Step], origin: str) -> list[str]:
    """Refuse a series that does not follow the law, and name the step that is far from the rest."""
    sizes = np.nan_to_num(np.abs(residual_percent), nan=np.inf)
    worst = f"{steps[int(sizes.argmax())].where} is {sizes.max():.3g}% off the fit"
    scatter = np.sqrt(np.mean(sizes**2))
    if scatter > _MAX_SCATTER_PERCENT:
        raise InputError(
            f"{origin}: the steps do not follow the law ({worst}); check their values and order"
        )
    if sizes.max() > _SUSPECT_PERCENT:
        return [f"{worst}: look at the residuals, and mend or remove what is wrong"]
    return []


def with_error(value: float, error: float) -> str:
    return f"{value:.5g} ± {error:.2g}" if error > 0 else f"{value:.5g}"
