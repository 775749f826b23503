"""Waveforms in closed form, from the FLOE format's description. They share no code with hil_sim."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fishlidar.calibration import load_profile
from fishlidar.core.waveforms import make_waveforms

START = np.datetime64("2011-09-24T19:00:00", "ns")
SPACING_M = 80 / 30
PATH_PER_SAMPLE = 0.299792458 / (2 * 1.33)
DEPTH_PER_SAMPLE = PATH_PER_SAMPLE * np.cos(np.arcsin(np.sin(np.radians(15)) / 1.33))
SURFACE_A = 3e-7
# a, b, g0, g1, g2 and the usual voltage, for co and cross.
LAWS = (
    (0.0017333, 0.42262, -3.0332, 23.395, 12.664, 2.05),
    (0.00173536, 0.42225, -2.8862, 23.239, 12.152, 2.3),
)
LIDAR = "a lidar of 12 ns and 30 Hz with the polarisations co and cross, searched in cross"
_DEGREE_M = 111_319.49


def school(first, pulses, top, bottom, contrast):
    """A `backscatter` for `water`: a box that much brighter than the water."""

    def backscatter(pulse, depth):
        inside = (pulse >= first) & (pulse < first + pulses) & (depth >= top) & (depth < bottom)
        return contrast * inside

    return backscatter


def bottom(depth_m, strength=10):
    """`depth_m` is a number, or a function of the pulse."""

    def backscatter(pulse, depth):
        floor = depth_m(pulse) if callable(depth_m) else depth_m
        return strength * (np.abs(depth - floor) < 0.25) - 1.0 * (depth > floor + 0.25)

    return backscatter


def layer(depth_m, contrast=2, width_m=1.0):
    return lambda _, depth: contrast * np.exp(-(((depth - depth_m) / width_m) ** 2) / 2)


def water(
    pulses=600,
    *features,
    alpha=0.1,
    surface=None,
    noise_a=1e-10,
    shot=0.0,
    background_a=4e-9,
    voltage_factor=1.0,
    rate_hz=30,
    seed=0,
):
    """Two channels, flown east along the equator at 80 m/s with one fix a second.

    `shot` is the relative noise of one sample at the surface, and grows as the signal's root.
    """
    random, pulse = np.random.default_rng(seed), np.arange(pulses)
    surface = 500 + random.uniform(-3, 3, pulses) if surface is None else surface + 0.0 * pulse
    since = np.arange(1000) - surface[:, None]
    depth, path = since * DEPTH_PER_SAMPLE, np.maximum(since, 0) * PATH_PER_SAMPLE
    backscatter = 1 + sum(feature(pulse[:, None], depth) for feature in features)
    spreading = (1 + path / (1.33 * 300 / np.cos(np.radians(15)))) ** -2
    light = SURFACE_A * np.clip(since + 0.5, 0, 1) * backscatter * np.exp(-2 * alpha * path)
    light = gaussian_filter1d(np.maximum(light * spreading, 0), 12 / 2.355, axis=1)
    codes, voltages = [], []
    for a, b, g0, g1, g2, usual_v in LAWS:
        deviation = np.sqrt(noise_a**2 + shot**2 * SURFACE_A * light)
        current = light + background_a + deviation * random.standard_normal(light.shape)
        voltages.append(usual_v * voltage_factor + 0.0 * pulse)
        log_v = np.log10(voltages[-1])[:, None]
        volts = np.maximum(current, 1e-12) * 50 * 10 ** (g0 + g1 * log_v - g2 * log_v**2)
        codes.append(np.rint(((-np.log10(volts) / 8 - 0.486) / 1.41421 + b) / a).clip(0, 255))
    seconds = pulse / rate_hz
    return make_waveforms(
        np.stack(codes, axis=1).astype(np.uint8),
        START + np.rint(seconds * 1e6).astype("m8[us]"),
        load_profile("floe-2011"),
        pmt_voltage_v=np.column_stack(voltages),
        latitude=0.0,
        longitude=10 + np.floor(seconds) * 80 / _DEGREE_M,
        source="synthetic",
    )


def found(detections, kind=None):
    """The detections as a table, without their prefix."""
    names = [name for name, one in detections.variables.items() if one.dims == ("detection",)]
    table = detections[names].to_dataframe().rename(columns=lambda name: name[10:])
    return table if kind is None else table[table["kind"] == kind]


def model(feature="top", bound=8, below=0.9, above=0.1):
    """A learned model of one tree, for schools."""
    forest = {"accepted": 20, "rejected": 20, "min_probability": 0.3, "usual": {feature: bound}}
    forests = {"school": forest | {"trees": [[feature, bound, below, above]]}}
    about = {"format": "fishlidar-model", "format_version": 1, "flights": ["earlier.nc"]}
    about["lidar"] = LIDAR
    return about | {"method": "matched", "gate_m": 0.5, "forests": forests}
