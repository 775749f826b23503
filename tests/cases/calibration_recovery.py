"""The three bench calibrations, run in order on the simulator's hidden constants."""

import numpy as np

from fishlidar import calibration
from fishlidar.calibration._current import pmt_gain
from fishlidar.hil_sim import load_scene

_DRIFTED_LO = {
    "log_amplifier": {"intercept": -3.45, "decades_per_volt": -4.1},
    "pmt_gain": {"g0": -20.0, "g1": 7.5},
    "system_constant_a_m3_sr": 97,
}
SCENES = {
    "floe-2011": load_scene("bench"),
    "lo-1999": load_scene("lo-1999").changed(receiver={"channels": {"unpolarised": _DRIFTED_LO}}),
}


def errors(found, true):
    """Relative errors of one channel's constants and, since most are exponents, of their laws."""
    ours, theirs = _values(found), _values(true)
    return {
        name: np.abs(ours[name] / value - 1).max() if np.any(value) else np.abs(ours[name])
        for name, value in theirs.items()
        if np.any(value) or np.any(ours[name])
    }


def _values(channel):
    amplifier = channel.log_amplifier
    volts = channel.digitizer_low_v + channel.digitizer_step_v * np.arange(256)
    return {
        "intercept": amplifier.intercept,
        "decades_per_volt": amplifier.decades_per_volt,
        "amplifier input": 10 ** (amplifier.intercept + amplifier.decades_per_volt * volts),
        **channel.pmt_gain.model_dump(include={"g0", "g1", "g2"}),
        "gain": pmt_gain(channel, channel.pmt_voltage_v * np.linspace(0.8, 1.25, 10)),
        "system constant": channel.system_constant_a_m3_sr or 0.0,
    }


def calibrated(folder, profile, suffix=""):
    for fit, name in (
        (calibration.calibrate_log_amplifier, "log-amp"),
        (calibration.calibrate_pmt_gain, "pmt-gain"),
        (calibration.calibrate_system_constant, "target"),
    ):
        profile = fit(folder / f"{name}{suffix}.csv", profile).profile
    return profile
