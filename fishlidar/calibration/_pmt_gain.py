"""The photomultiplier's gain curve, from a voltage sweep under steady light."""

import math
from functools import partial
from typing import Any

import numpy as np

from fishlidar.calibration._current import anode_current, pmt_gain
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
from fishlidar.core.profile import ChannelProfile, InstrumentProfile, PmtGain

# The curvature is kept if it is this many standard errors from zero.
_SIGNIFICANT = 3.5


def calibrate_pmt_gain(
    inputs: Inputs,
    profile: InstrumentProfile,
    *,
    channel: str | None = None,
    pmt_voltage_v: Given = None,
    cathode_current_a: Given = None,
    light: Given = None,
) -> Calibration:
    """Fit anode current = floor + light · cathode current · gain(V).

    `light` is each step's share of the full light, and 0 for a dark reading. If the cathode current
    is not known, only the curve's shape is fitted, and the gain at the usual voltage is kept.

    Parameters
    ----------
    inputs : path, or several
        The bench recordings or tables.
    profile : InstrumentProfile
        The instrument's constants.
    channel : str, optional
        The one channel to fit. By default, all that the inputs hold.
    pmt_voltage_v : float or sequence of float, optional
        The photomultiplier's voltage, if the inputs do not state it.
    cathode_current_a : float or sequence of float, optional
        The photocathode's current in the full light, in A.
    light : float or sequence of float, optional
        Each step's share of the full light.

    Returns
    -------
    Calibration
    """
    conditions = {
        "pmt_voltage_v": Condition(pmt_voltage_v, high=10_000),
        "cathode_current_a": Condition(cathode_current_a, default=math.nan, high=1),
        "light": Condition(light, default=1.0, may_be_low=True),
    }
    series = read_series(inputs, profile, channel, conditions, ["output_v"])
    axes = Axis("PMT voltage (V)", False), Axis("anode current (A)", True)
    return calibrate("PMT gain", series, profile, partial(_fit, profile), axes)


def _fit(
    profile: InstrumentProfile, channel: ChannelProfile, steps: list[Step], origin: str
) -> tuple[ChannelFit, dict[str, Any]]:
    voltage, cathode_a, light = (
        np.array([step.values[name] for step in steps])
        for name in ("pmt_voltage_v", "cathode_current_a", "light")
    )
    anode_a = np.array([_mean_anode_current(profile, channel, step) for step in steps])
    lit, absolute = light > 0, np.isfinite(cathode_a).all()
    need_steps(np.log(voltage[lit]).round(2), 6, "voltages", origin)
    if absolute:
        light = light * cathode_a
    # About the usual voltage, the three terms are nearly independent.
    centre = math.log10(channel.pmt_voltage_v)
    log_voltage = np.log10(voltage) - centre
    faintest_a = anode_a[lit].min()
    scale_a = np.maximum(np.abs(anode_a), faintest_a)

    def predict(parameters: Floats) -> Floats:
        log_gain = np.polynomial.polynomial.polyval(log_voltage, parameters[1:])
        return parameters[0] * faintest_a + light * 10**log_gain

    if anode_a[lit].max() < 2 * faintest_a:
        raise InputError(f"{origin}: the output hardly follows the voltage; is the light on?")
    for degree in (2, 1):
        guess = np.polyfit(log_voltage[lit], np.log10(anode_a[lit] / light[lit]), degree)[::-1]
        best, covariance = solve(lambda each: (predict(each) - anode_a) / scale_a, [0, *guess])
        if abs(best[-1]) > _SIGNIFICANT * math.sqrt(covariance[-1, -1]):
            break
    residual_percent = 100 * (anode_a - predict(best)) / scale_a
    notes = review(residual_percent, steps, origin)
    if not voltage[lit].min() <= channel.pmt_voltage_v <= voltage[lit].max():
        notes.append(f"the usual voltage, {channel.pmt_voltage_v:g} V, is outside the sweep")

    terms, term_covariance = best[1:].copy(), covariance[1:, 1:].copy()
    if not absolute:
        notes.append("with no cathode current, the gain at the usual voltage is the old profile's")
        terms[0] = np.log10(pmt_gain(channel, channel.pmt_voltage_v))
        term_covariance[0] = term_covariance[:, 0] = 0
    expand = np.array([[1, -centre, centre**2], [0, 1, -2 * centre], [0, 0, -1]])[:, : len(terms)]
    values, errors = expand @ terms, np.sqrt(np.diag(expand @ term_covariance @ expand.T))
    constants = {f"g{power}": (values[power], errors[power]) for power in range(3)}
    law = PmtGain(
        **{name: value for name, (value, _) in constants.items()},
        **{f"{name}_error": error for name, (_, error) in constants.items()},
    )
    if absolute:
        gain = 10 ** terms[0]
        error = gain * math.log(10) * math.sqrt(term_covariance[0, 0])
        constants[f"gain at {channel.pmt_voltage_v:g} V"] = (gain, error)
    shown = voltage[lit], anode_a[lit], predict(best)[lit], residual_percent[lit]
    return ChannelFit(channel.name, constants, *shown, notes), {"pmt_gain": law}


def _mean_anode_current(profile: InstrumentProfile, channel: ChannelProfile, step: Step) -> float:
    volts = step.values["output_v"] if step.volts is None else step.volts
    with np.errstate(over="ignore"):
        current = float(anode_current(profile, channel, volts).mean())
    if not abs(current) < 10 or (step.values["light"] and current <= 1e-15):
        raise InputError(
            f"{step.where}: by the profile, this output is an anode current of {current:.3g} A;"
            " check the channel and its log amplifier's law"
        )
    return current
