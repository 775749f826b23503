"""The logarithmic amplifier's law, from a source behind a step attenuator."""

import math
from typing import Any

import numpy as np

from fishlidar.calibration._fit import (
    Axis,
    Calibration,
    ChannelFit,
    calibrate,
    need_steps,
    review,
    solve,
)
from fishlidar.calibration._steps import Condition, Given, Inputs, Step, read_series
from fishlidar.core.arrays import Floats
from fishlidar.core.errors import InputError
from fishlidar.core.profile import ChannelProfile, InstrumentProfile, LogAmplifier


def calibrate_log_amplifier(
    inputs: Inputs,
    profile: InstrumentProfile,
    *,
    channel: str | None = None,
    source_v: Given = None,
    attenuation_db: Given = None,
) -> Calibration:
    """Fit log₁₀(input + floor) = intercept + decades_per_volt · output.

    The floor is the amplifier's own offset. In flight it is removed with the background, so the
    profile does not keep it; but left out of the fit, it would bend the line.

    Parameters
    ----------
    inputs : path, or several
        The bench recordings or tables.
    profile : InstrumentProfile
        The instrument's constants.
    channel : str, optional
        The one channel to fit. By default, all that the inputs hold.
    source_v : float or sequence of float, optional
        Voltage of the source before the attenuator, if the inputs do not state it.
    attenuation_db : float or sequence of float, optional
        Each step's attenuation in dB, if the inputs do not state it.

    Returns
    -------
    Calibration
    """
    conditions = {
        "source_v": Condition(source_v, high=1000),
        "attenuation_db": Condition(attenuation_db, may_be_low=True, high=200),
    }
    series = read_series(inputs, profile, channel, conditions, ["output_v"])
    axes = Axis("amplifier input (V)", True), Axis("amplifier output (V)", False)
    return calibrate("log amplifier", series, profile, _fit, axes)


def _fit(
    channel: ChannelProfile, steps: list[Step], origin: str
) -> tuple[ChannelFit, dict[str, Any]]:
    decibels = np.array([step.values["attenuation_db"] for step in steps])
    input_v = np.array([step.values["source_v"] for step in steps]) * 10 ** (-decibels / 20)
    output_v = np.array(
        [step.values["output_v"] if step.volts is None else step.volts.mean() for step in steps]
    )
    need_steps(input_v, 5, "input levels", origin)
    if not np.ptp(output_v):
        raise InputError(f"{origin}: the output does not change with the input")

    def predict(parameters: Floats) -> Floats:
        offset_v, volts_per_decade, floor = parameters
        total_v = np.maximum(input_v + floor * input_v.min(), input_v / 1000)
        return offset_v + volts_per_decade * np.log10(total_v)

    start = [*np.polyfit(np.log10(input_v), output_v, 1)[::-1], 0.0]
    best, covariance = solve(lambda parameters: predict(parameters) - output_v, start)
    offset_v, volts_per_decade, floor = best
    residual_percent = 100 * math.log(10) * (output_v - predict(best)) / volts_per_decade
    notes = review(residual_percent, steps, origin)

    # The profile states the law the other way round; these are its derivatives.
    turned = np.array([[-volts_per_decade, offset_v, 0], [0, -1, 0]]) / volts_per_decade**2
    intercept_error, slope_error = np.sqrt(np.diag(turned @ covariance @ turned.T))
    if floor * input_v.min() > input_v.max() / 10:
        raise InputError(f"{origin}: the output is not logarithmic in the input over these steps")
    law = LogAmplifier(
        intercept=-offset_v / volts_per_decade,
        decades_per_volt=1 / volts_per_decade,
        intercept_error=intercept_error,
        decades_per_volt_error=slope_error,
    )
    constants = {
        "intercept": (law.intercept, intercept_error),
        "decades_per_volt": (law.decades_per_volt, slope_error),
        "floor_v": (floor * input_v.min(), math.sqrt(covariance[2, 2]) * input_v.min()),
    }
    fit = ChannelFit(
        channel.name, constants, input_v, output_v, predict(best), residual_percent, notes
    )
    return fit, {"log_amplifier": law}
