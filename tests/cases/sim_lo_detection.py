"""Single-pulse detection in digitized pulses, and Lo et al.'s equations 9 and 12."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.stats import norm

from fishlidar.calibration import to_current
from fishlidar.hil_sim import Simulator, load_scene

TNR = 3
NOISE_V = 140e-6
SURFACE = 150
METRES_A_SAMPLE = 0.299792458 / (2 * 1.33)
# The mean delay of the 15 ns pulse, 2τ, and of the receiver.
DELAY = 2 * 0.408 * 15 + 1.2
DEPTH_M = (np.arange(700) - SURFACE - DELAY) * METRES_A_SAMPLE
# α, fish length and packing density: sardine and anchovy by night, and herring by day.
CASES = [(0.1, 0.13, 4), (0.1, 0.1, 0.53), (0.2, 0.2, 5)]


def los_assumptions(alpha):
    """The equations know no spreading, shot noise or coarse codes, so those are taken away."""
    return load_scene("lo-1999").changed(
        water={"alpha_per_m": alpha},
        flight={"altitude_m": 10_000},
        receiver={
            "shot_noise": False,
            "channels": {"unpolarised": {"system_constant_a_m3_sr": 120 * 100**2}},
        },
        sky={"light": "dark"},
        record={"bits": 14},
    )


def volts(scene, pulses=3000):
    """The amplifier's input, read back from the codes. The gain is 1000 into 50 Ω."""
    waveforms = Simulator(scene.changed(record={"samples": len(DEPTH_M)})).waveforms(0, pulses)
    return to_current(waveforms)["current"].values[:, 0] * 1000 * 50


def detection_curve(scene, length_m, packing):
    """The share of pulses above the threshold, for fish that fill the water at every depth."""
    water = volts(scene.changed(schools=[], seed=1))
    fish = {"fish_length_m": length_m, "packing_per_m3": packing, "shadow": False}
    everywhere = {"start_m": -100, "length_m": 1e6, "top_m": 0, "thickness_m": 100}
    school = volts(scene.changed(schools=[everywhere | fish], repeat=False))
    return (school > water.mean(axis=0) + TNR * NOISE_V).mean(axis=0)


def shipped_curve():
    """Eight bits move the threshold to the next code, up or down: this averages over a metre."""
    return uniform_filter1d(detection_curve(load_scene("lo-1999"), 0.13, 4), 9)


def equation_9(alpha, length_m, packing, spreading=False):
    snr = 1e4 * length_m**2 * packing * np.exp(-2 * alpha * DEPTH_M)
    return norm.cdf(snr * ((133 / (133 + DEPTH_M)) ** 2 if spreading else 1) - TNR)


def equation_12(alpha, length_m, packing):
    return np.log(1e4 * length_m**2 * packing / TNR) / (2 * alpha)


def half_depth(probability):
    return DEPTH_M[np.argmax((probability < 0.5) & (DEPTH_M > 2))]


def worst_difference(found, expected):
    return np.abs(found - expected)[DEPTH_M > 3].max()
