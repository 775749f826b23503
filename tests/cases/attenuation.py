"""Simulated waters of known α, and what is measured of them."""

import numpy as np

import fishlidar
from fishlidar.hil_sim import Scene
from tests.cases.flights import simulate

ROUGH = {
    "surface": {"wave_height_m": 1, "glint_per_sr": 0.02, "focusing": 0.05},
    "laser": {"energy_jitter": 0.03, "trigger_jitter_ns": 1},
    "sky": {"light": "day", "fluctuation": 0.02},
}


def measure(alpha, changes, seeds, duration_s=66.7):
    """Per pulse: α over the truth, and its departure in stated errors. NaN where α is unknown."""
    ratios, departures = [], []
    for seed in seeds:
        scene = Scene(seed=seed, duration_s=duration_s).changed(water={"alpha_per_m": alpha})
        echogram, simulator = simulate(scene.changed(**changes))
        found = fishlidar.processing.estimate_attenuation(echogram)
        truth = simulator.alpha(0, scene.pulses)
        ratios.append(found["alpha"].values / truth)
        departures.append((found["alpha"].values - truth) / found["alpha_error"].values)
    return np.concatenate(ratios), np.concatenate(departures)
