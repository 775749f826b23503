"""The system constant, from the echo of a matt target of known reflectivity in air."""

import math
from functools import partial
from typing import Any

import numpy as np

from fishlidar.calibration._current import anode_current, pmt_gain
from fishlidar.calibration._fit import Axis, Calibration, ChannelFit, calibrate, review
from fishlidar.calibration._steps import Condition, Given, Inputs, Step, read_series
from fishlidar.core.constants import LIGHT_SPEED_M_S, WATER_REFRACTIVE_INDEX
from fishlidar.core.errors import InputError, SettingsError
from fishlidar.core.profile import ChannelProfile, InstrumentProfile

# Fresnel's transmission near normal incidence, down and up: the sea's echo crosses the surface.
_TWO_CROSSINGS = (1 - ((WATER_REFRACTIVE_INDEX - 1) / (WATER_REFRACTIVE_INDEX + 1)) ** 2) ** 2
# The echo is summed from before its peak to after it, and the baseline lies on both sides of that.
_WIDTHS_BEFORE = 3
_WIDTHS_AFTER = 6
_WIDTHS_OF_BASELINE = 4
_MIN_ECHO_SNR = 20
# Area over peak times width of Lo's pulse, t·exp(−t/τ). A Gaussian's is 4% less, so a table of
# peaks and widths leaves some doubt that a recording does not.
_SHAPE_FACTOR = 1.11
_SHAPE_ERROR = 0.02


def calibrate_system_constant(
    inputs: Inputs,
    profile: InstrumentProfile,
    *,
    channel: str | None = None,
    range_m: Given = None,
    reflectivity: Given = None,
    optical_density: Given = None,
    depolarisation: Given = None,
    pmt_voltage_v: Given = None,
    reflectivity_error: float = 0.0,
) -> Calibration:
    """Find K = Q · (c/2n) · T² · πR²/ρ from the photocathode charge Q of the target's echo.

    ρ is the part of the reflectivity that the channel sees through the filter. The standard error
    `reflectivity_error` is that of the target's certificate, in the reflectivity's own units.

    Parameters
    ----------
    inputs : path, or several
        The bench recordings or tables.
    profile : InstrumentProfile
        The instrument's constants.
    channel : str, optional
        The one channel to fit. By default, all that the inputs hold.
    range_m : float or sequence of float, optional
        Distance to the target, in m.
    reflectivity : float or sequence of float, optional
        Of the target, from 0 to 1.
    optical_density : float or sequence of float, optional
        Of the filter in front of the receiver.
    depolarisation : float or sequence of float, optional
        Cross-polarised share of the target's echo.
    pmt_voltage_v : float or sequence of float, optional
        The photomultiplier's voltage, if the inputs do not state it.
    reflectivity_error : float, optional
        Standard error of the reflectivity.

    Returns
    -------
    Calibration
    """
    if not 0 <= reflectivity_error < 1:
        raise SettingsError(f"reflectivity_error is {reflectivity_error:g}; it must be from 0 to 1")
    conditions = {
        "range_m": Condition(range_m, high=1e5),
        "reflectivity": Condition(reflectivity, high=1),
        "optical_density": Condition(optical_density, default=math.nan, may_be_low=True, high=15),
        "depolarisation": Condition(depolarisation, default=math.nan, high=0.99),
        "pmt_voltage_v": Condition(pmt_voltage_v, high=10_000),
    }
    readings = ["peak_v", "baseline_v", "width_ns"]
    series = read_series(inputs, profile, channel, conditions, readings, echoes=True)
    axes = Axis("range of the target (m)", False), Axis("system constant (A m³ sr)", False)
    fit = partial(_fit, profile, reflectivity_error)
    return calibrate("system constant", series, profile, fit, axes)


def _fit(
    profile: InstrumentProfile,
    reflectivity_error: float,
    channel: ChannelProfile,
    steps: list[Step],
    origin: str,
) -> tuple[ChannelFit, dict[str, Any]]:
    range_m, reflectivity, density, crossed, voltage = (
        np.array([step.values[name] for step in steps])
        for name in (
            "range_m",
            "reflectivity",
            "optical_density",
            "depolarisation",
            "pmt_voltage_v",
        )
    )
    # A misspelt column must not pass unnoticed: nothing in the residuals would show it.
    assumed = []
    if np.isnan(density).any():
        assumed.append("no optical_density was given: there is taken to be no filter")
    if np.isnan(crossed).any() and channel.polarisation != "none":
        assumed.append("no depolarisation was given: the channel is taken to see half of the echo")
    density, crossed = np.nan_to_num(density), np.nan_to_num(crossed, nan=0.5)
    seen = {"co": 1 - crossed, "cross": crossed, "none": 1.0}[channel.polarisation]
    with np.errstate(all="ignore"):
        charges = [_anode_charges(profile, channel, step) for step in steps]
        cathode_c = np.array([each.mean() for each in charges]) / pmt_gain(channel, voltage)
    per_sr = reflectivity * seen * 10**-density / math.pi
    path_speed = LIGHT_SPEED_M_S / (2 * WATER_REFRACTIVE_INDEX)
    measured = cathode_c * path_speed * _TWO_CROSSINGS * range_m**2 / per_sr
    for step, value in zip(steps, measured, strict=True):
        if not 1e-9 < value < 1e12:
            raise InputError(
                f"{step.where}: gives a system constant of {value:.3g}; check that the echo is"
                " above the baseline, and that readings and PMT voltage are in the profile's volts"
            )
    constant = float(measured.mean())
    residual_percent = 100 * (measured / constant - 1)
    notes = review(residual_percent, steps, origin) + assumed

    # Steps show more of the error than one step's pulses do.
    repeats = measured if len(steps) > 1 else charges[0]
    error = math.nan
    if len(repeats) > 1:
        scatter = repeats.std(ddof=1) / repeats.mean() / math.sqrt(len(repeats))
        shape = _SHAPE_ERROR if steps[0].volts is None else 0.0
        error = constant * math.hypot(scatter, shape, reflectivity_error / reflectivity.mean())
    else:
        notes.append("one reading gives no uncertainty; take several, at different ranges")
    if not reflectivity_error:
        notes.append("the error takes the reflectivity as exact; see --reflectivity-error")
    constants = {"system_constant_a_m3_sr": (constant, error)}
    fitted = np.full(len(steps), constant)
    fit = ChannelFit(channel.name, constants, range_m, measured, fitted, residual_percent, notes)
    known_error = None if math.isnan(error) else error
    return fit, {"system_constant_a_m3_sr": constant, "system_constant_error": known_error}


def _anode_charges(profile: InstrumentProfile, channel: ChannelProfile, step: Step) -> np.ndarray:
    """The charge in the echo, pulse by pulse; a table gives only one."""
    if step.volts is None:
        readings = [step.values["peak_v"], step.values["baseline_v"]]
        peak_a, baseline_a = anode_current(profile, channel, readings)
        return np.array([(peak_a - baseline_a) * step.values["width_ns"] * 1e-9 * _SHAPE_FACTOR])
    current = anode_current(profile, channel, step.volts)
    trace = current.mean(axis=0)
    width = math.ceil(profile.pulse_width_ns * 1e-9 / step.sample_interval_s)
    peak = int(trace.argmax())
    start, end = peak - _WIDTHS_BEFORE * width, peak + _WIDTHS_AFTER * width
    margin = _WIDTHS_OF_BASELINE * width
    beside = np.r_[max(start - margin, 0) : max(start, 0), end : min(end + margin, len(trace))]
    if start < 0 or end > len(trace) or len(beside) < width:
        raise InputError(
            f"{step.where}: the echo is too near an end of the record, or is not in it"
        )
    if not trace[peak] - trace[beside].mean() > _MIN_ECHO_SNR * trace[beside].std():
        raise InputError(f"{step.where}: no echo stands clear of the baseline")
    excess = current[:, start:end] - current[:, beside].mean(axis=1, keepdims=True)
    return excess.sum(axis=1) * step.sample_interval_s
