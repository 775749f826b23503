"""Dense schools, on waveforms that share no code with the product.

The correction takes a school to be an even slab that obeys Beer's law. Nothing here does. Schools
are drums or lenses, thicker or thinner, whose packing varies from place to place. The fish in each
slice of the beam are counted out at random, and each hides its own share of what lies below it.
The truth is the fish under the track, at every depth, seen or not.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import lognorm, qmc

import fishlidar
from fishlidar.calibration import load_profile
from fishlidar.survey import SurveySettings, estimate_survey

SPACING_M, SCHOOL_PULSES, SAMPLE_S, AIR, SAMPLES = 2.7, 110, 2e-9, 40, 320
INDEX, RANGE_M, FOOTPRINT_M, ALPHA = 1.33, 300 / np.cos(np.radians(15)), 5.28, 0.1
COSINE = np.sqrt(1 - (np.sin(np.radians(15)) / INDEX) ** 2)
STEP_M = 299_792_458 / (2 * INDEX) * SAMPLE_S
# The co- and the cross-polarised channel.
CONSTANT, WATER, SHARE = np.array([550, 1706]), np.array([4e-4, 2e-5]), np.array([0.7, 0.3])
DARK_NOISE_A, ELECTRON_A = 3e-10, 1.6e-19 / 1e-8
# Fish per m³, mean depth in m and length in cm.
POPULATIONS = {
    "sardine by night": (4, 12, 13),
    "sardine by day": (58, 39, 13),
    "anchovy by day": (115, 39, 10),
    "sardine as dense as anchovy": (115, 12, 13),
}


def _profile():
    profile = load_profile("floe-2011")
    channels = tuple(
        channel.model_copy(update={"system_constant_a_m3_sr": float(constant)})
        for channel, constant in zip(profile.channels, CONSTANT, strict=True)
    )
    return profile.model_copy(update={"channels": channels})


def _packing(draw, packing, mean_depth_m, cv, rng):
    """One school's fish per m³ on (pulse, ray, sample), for rays across the beam."""
    depth_u, packing_u, diameter_u, offset_u, thickness_u = draw
    sigma = np.sqrt(np.log1p(cv**2))
    own = packing * (lognorm.ppf(packing_u, sigma) * np.exp(-(sigma**2) / 2) if cv else 1)
    radius, thickness = 15 + 20 * diameter_u, 3 + 4 * thickness_u
    angle, reach = np.arange(12) * 2.4, np.sqrt((np.arange(12) + 0.5) / 12) * FOOTPRINT_M / 2
    along = (np.arange(SCHOOL_PULSES)[:, None] - SCHOOL_PULSES / 2) * SPACING_M
    along = along + reach * np.cos(angle)
    inside = 1 - (along**2 + (radius * offset_u + reach * np.sin(angle)) ** 2) / radius**2
    half = thickness / 2 * (np.sqrt(np.maximum(inside, 0)) if rng.random() < 0.5 else inside > 0)
    depth = (np.arange(SAMPLES - AIR) + 0.5) * STEP_M * COSINE
    centre = -mean_depth_m * np.log1p(-depth_u) + thickness / 2
    along_track = 1 + 0.3 * np.sin(along / 6 + rng.uniform(0, 7))
    with_depth = 1 + 0.3 * np.sin(depth * 2 + rng.uniform(0, 7))
    within = abs(depth - centre) < half[..., None]
    under_track = (own * along_track * 2 * half).mean(axis=1).sum() * SPACING_M
    return own * along_track[..., None] * with_depth * within, under_track


def _light(per_m3, length_m, rng):
    """Photocathode current on (pulse, channel, sample)."""
    fish_m2, ray_m2 = 0.1 * length_m**2, np.pi / 4 * FOOTPRINT_M**2 / per_m3.shape[1]
    hidden = np.zeros(per_m3.shape)
    fish = rng.poisson(per_m3[per_m3 > 0] * ray_m2 * STEP_M)
    hidden[per_m3 > 0] = 1 - (1 - fish_m2 / ray_m2) ** fish
    through = (1 - hidden) ** 2
    lit = np.cumprod(through, axis=-1) / through * (1 - hidden)
    from_fish = (lit * hidden).mean(axis=1)[:, None] / STEP_M * 0.13 / np.pi * SHARE[:, None]
    path = (np.arange(SAMPLES - AIR) + 0.5) * STEP_M
    loss = CONSTANT[:, None] * np.exp(-2 * ALPHA * path) / (INDEX * RANGE_M + path) ** 2
    current = np.zeros((len(per_m3), 2, SAMPLES))
    current[..., AIR:] = loss * (from_fish + lit.mean(axis=1)[:, None] * WATER[:, None])
    current[:, 0, AIR] *= 8
    # Lo's equation 15, for a pulse of 12 ns.
    time = np.arange(40) * SAMPLE_S / (0.408 * 12e-9)
    pulse = time * np.exp(-time)
    noise = rng.standard_normal(current.shape) * np.sqrt(current * ELECTRON_A * 5)
    noise += rng.standard_normal(current.shape) * DARK_NOISE_A * np.sqrt(5)
    return lfilter(pulse / pulse.sum(), 1, current + noise).astype("f4")


def fly(population, schools: int, seed: int, cv: float = 1.55) -> tuple[xr.Dataset, float]:
    """Detections, and the true tonnes per km². The schools are spread evenly over their laws."""
    packing, mean_depth_m, length_cm = population
    rng = np.random.default_rng(seed)
    records, fish = [], 0.0
    for draw in qmc.Sobol(5, seed=seed).random(schools):
        per_m3, under_track = _packing(draw, packing, mean_depth_m, cv, rng)
        records.append(_light(per_m3, length_cm / 100, rng))
        fish += under_track
    profile = _profile()
    waveforms = fishlidar.waveforms_from_array(
        np.concatenate(records), sample_interval_s=SAMPLE_S, profile=profile, spacing_m=SPACING_M
    )
    with TemporaryDirectory() as folder:
        path = Path(folder) / "flight.nc"
        stream = fishlidar.Stream(fishlidar.Settings(profile=profile), path)
        stream.feed(waveforms)
        stream.finish()
        with fishlidar.open_detections(path) as detections:
            track_m = schools * SCHOOL_PULSES * SPACING_M
            return detections.load(), fish / track_m * 0.008 * length_cm**3


def compare(detections: xr.Dataset, truth: float, population) -> dict[str, float]:
    _, mean_depth_m, length_cm = population

    def total(correct_shadow):
        fish = {"length_cm": length_cm, "correct_shadow": correct_shadow}
        settings = SurveySettings(mean_depth_m=mean_depth_m, area_km2=1, fish=fish)
        return estimate_survey(detections, settings).total

    found = total(True)
    return {
        "seen": found["schools_seen"],
        "uncorrected": total(False)["biomass_echo_t"] / truth,
        "corrected": found["biomass_echo_t"] / truth,
        "upper_limit": found["biomass_echo_t_high"] / truth,
        "lower_limit": found["biomass_echo_t_low"] / truth,
        "lower_bound": found["lower_bound"],
    }
