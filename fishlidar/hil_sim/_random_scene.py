"""Scenes in which everything is drawn at random. docs/simulator.md states the ranges."""

import math
from typing import Any, TypeVar

import numpy as np

from fishlidar.core.constants import WATER_REFRACTIVE_INDEX
from fishlidar.core.errors import SettingsError
from fishlidar.core.profile import load_profile
from fishlidar.hil_sim._optics import share, slant_range_m, water_optics
from fishlidar.hil_sim._scene import Scene

T = TypeVar("T")
Table = dict[str, Any]

_LENGTH_M = 5000.0
# The α of water with nothing in it.
_PURE_WATER_PER_M = 0.04


class _Draw:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def even(self, low: float, high: float) -> float:
        return float(self._random.uniform(low, high))

    def log(self, low: float, high: float) -> float:
        return math.exp(self.even(math.log(low), math.log(high)))

    def one_of(self, *choices: T) -> T:
        return choices[self._random.integers(len(choices))]

    def chance(self, probability: float) -> bool:
        return self.even(0, 1) < probability


def random_scene(seed: int) -> Scene:
    """Draw 5 km of flight: the instrument, the water, the floor, land, ships, cloud and schools.

    Parameters
    ----------
    seed : int
        The same seed gives the same scene.

    Returns
    -------
    Scene
    """
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise SettingsError(f"seed = {seed!r}: must be a whole number, 0 or more")
    draw = _Draw(seed)
    flight = {"speed_m_s": draw.even(65, 95), "altitude_sd_m": draw.log(0.3, 10)}
    flight["altitude_scale_m"] = draw.log(600, 3000)
    scene = Scene(seed=int(seed), duration_s=_LENGTH_M / flight["speed_m_s"])
    scene = scene.changed(flight=flight, **_instrument(draw), **_sea(draw))
    if draw.chance(0.35):
        scene = _with_linear_receiver(scene, draw)
    floor = _floor(draw)
    return scene.changed(**_things(draw, floor))


def _instrument(draw: _Draw) -> Table:
    base, width_ns = load_profile(), draw.even(5, 16)
    co, cross = base.channels
    plain = co.model_copy(update={"name": "total", "polarisation": "none"})
    tail_ns = draw.one_of(0, draw.even(2, 8))
    profile = {
        "name": "random",
        "pulse_width_ns": width_ns,
        "pulse_rate_hz": draw.one_of(10, 20, 30, 30, 30, 40, 60, 100),
        "pulse_energy_j": draw.log(0.01, 0.15),
        "divergence_mrad": draw.log(4, 25),
        "tilt_deg": draw.even(5, 20),
        "bandwidth_mhz": draw.log(70, 300),
        "tail_ns": max(tail_ns, 0.6 * width_ns),
        "channels": draw.one_of(*[(co, cross)] * 4, (cross,), (cross,), (plain,)),
    }
    interval_ns, air_ns = draw.one_of(1, 1, 1.25, 2), draw.even(250, 600)
    samples = round((air_ns + draw.even(250, 550)) / interval_ns)
    return {
        "profile": base.model_copy(update=profile),
        "record": {"samples": samples, "sample_interval_ns": interval_ns, "surface_ns": air_ns},
        "laser": {"energy_jitter": draw.log(0.005, 0.08), "trigger_jitter_ns": draw.log(0.2, 3)},
        "receiver": {
            "tail_ns": tail_ns,
            "filter_nm": draw.log(1, 4),
            "ringing_fraction": draw.log(1e-4, 1.5e-3),
            "afterpulse_fraction": draw.log(1e-5, 1e-3),
            "noise_bandwidth_mhz": draw.log(30, 200),
            "digitizer_noise_v": 0.001,
        },
    }


def _with_linear_receiver(scene: Scene, draw: _Draw) -> Scene:
    """The water's first return takes a share of the digitizer's range, so bright things clip."""
    bits, step_v = draw.one_of(8, 12, 14), 0.002
    energy_j, channels = scene.profile.pulse_energy_j * draw.log(0.01, 1), []
    scene = scene.changed(profile={"pulse_energy_j": energy_j})
    per_constant = water_optics(scene).backscatter_per_m_sr
    per_constant /= (WATER_REFRACTIVE_INDEX * slant_range_m(scene)) ** 2
    for channel in scene.true_profile.channels:
        current_a = per_constant * (channel.system_constant_a_m3_sr or 0)
        current_a *= float(share(channel.polarisation, scene.water.depolarisation))
        gain = draw.log(0.03 if bits > 8 else 0.12, 0.35) * 256 * step_v / (50 * current_a)
        channels.append(
            {"name": channel.name, "polarisation": channel.polarisation}
            | {"pmt_gain": {"g0": math.log10(gain), "g1": 0}}
            | {"digitizer_low_v": -8 * step_v, "digitizer_step_v": step_v}
        )
    noise_v = step_v / 2 ** (bits - 8) * draw.log(0.3, 3)
    receiver = {"offset_v": 0, "noise_v": noise_v, "digitizer_noise_v": 0}
    return scene.changed(
        profile={"channels": channels},
        record={"bits": bits},
        receiver=receiver | {"photon_counting": energy_j < 1e-3},
    )


def _water(draw: _Draw, most_alpha: float, ratio_sr: float) -> Table:
    """Its particles attenuate about `ratio_sr` times as much as they scatter back."""
    alpha = draw.log(0.05, most_alpha)
    backscatter = 2.4e-4 + (alpha - _PURE_WATER_PER_M) / (ratio_sr * draw.log(0.7, 1.4))
    return {"alpha_per_m": alpha, "backscatter_per_m_sr": backscatter}


def _sea(draw: _Draw) -> Table:
    ratio_sr = draw.log(30, 150)
    water = _water(draw, 0.45, ratio_sr)
    masses, layers = [], []
    kind = draw.one_of("even", "even", "step", "step", "gradient", "lens")
    if kind != "even":
        below = _water(draw, 0.28, ratio_sr)
        if kind == "lens":
            below, water = water, water | {"alpha_per_m": water["alpha_per_m"] + draw.even(0, 0.12)}
        place = {"depth_m": draw.even(2, 14), "transition_m": draw.log(1, 4)}
        if kind == "gradient":
            place = {"depth_m": draw.even(8, 16), "transition_m": draw.even(10, 20)}
        masses.append(below | place | {"undulation_m": draw.even(0, 1)})
    for _ in range(draw.one_of(0, 0, 1, 1, 2)):
        contrast = draw.log(0.3, 6)
        dimming = contrast * water["backscatter_per_m_sr"] * ratio_sr * draw.log(0.1, 1)
        layers.append(
            {"depth_m": draw.even(3, 22), "thickness_m": draw.log(1, 6), "contrast": contrast}
            | {"alpha_per_m": min(dimming, 0.15), "undulation_m": draw.even(0, 1.5)}
            | {"variation": draw.even(0, 0.5), "scale_m": draw.log(100, 1000)}
        )
    return {
        "water": water
        | {"alpha_variation": draw.even(0, 0.1), "patchiness": draw.even(0, 0.08)}
        | {"depolarisation": draw.even(0.05, 0.25), "depolarisation_per_m": draw.even(0, 0.012)},
        "water_masses": masses,
        "layers": layers,
        "surface": {"wave_height_m": draw.log(0.1, 2.5), "wave_length_m": draw.log(10, 80)}
        | {"focusing": draw.even(0, 0.06), "glint_per_sr": draw.log(0.001, 0.04)},
        "sky": {"light": draw.one_of("day", "twilight", "dark"), "fluctuation": 0.02}
        | {"air_backscatter_per_m_sr": draw.log(1e-6, 1.5e-5)},
    }


def _ground(draw: _Draw) -> Table:
    ground = {"reflectivity": draw.log(0.02, 0.4), "depolarisation": draw.even(0.25, 0.55)}
    return ground | {"relief_m": draw.even(0, 0.4)}


def _floor(draw: _Draw) -> Table | None:
    if (kind := draw.one_of("none", "none", "hard", "steep", "soft", "soft")) == "none":
        return None
    knots, usual_m = (30, 14) if kind == "steep" else (6, draw.log(4, 25))
    spread = 3 if kind == "steep" else 1.4
    depths = [usual_m * draw.log(1 / spread, spread) for _ in range(knots)]
    floor = {"length_m": _LENGTH_M + 10, "depth_m": depths} | _ground(draw)
    if kind == "soft":
        floor |= {"mud_m": draw.even(1, 4), "mud_alpha_per_m": draw.log(0.28, 0.8)}
        floor["reflectivity"] = draw.log(0.005, 0.06)
    return floor


def _land(draw: _Draw) -> Table:
    height_m, trees_m, cover = draw.one_of(
        (draw.log(0.2, 8), 0.0, 1.0),  # beach
        (draw.even(0, 0.4), draw.even(0.5, 2), draw.even(0.5, 1)),  # marsh
        (draw.log(0.5, 10), draw.even(2, 7), draw.even(0.2, 0.8)),  # scrub
        (draw.log(1, 15), draw.even(8, 28), draw.even(0.7, 1)),  # forest
    )
    return {
        "height_m": height_m,
        "trees_m": trees_m,
        "tree_cover": cover,
        "canopy_depth": draw.log(0.3, 3),
        "reflectivity": draw.log(0.02, 0.4),
        "depolarisation": draw.even(0.2, 0.5),
    }


def _cloud(draw: _Draw) -> Table:
    return {
        "base_m": draw.one_of(0, draw.even(3, 20), draw.even(3, 20)),
        "thickness_m": draw.log(5, 25),
        "optical_depth": draw.log(0.05, 8),
        "cover": draw.one_of(1, 1, draw.even(0.3, 0.9)),
        "scale_m": draw.log(20, 300),
        "depolarisation": draw.log(0.03, 0.3),
    }


def _school(draw: _Draw, water_m: float) -> Table:
    thickness_m = min(draw.log(1, 10), water_m)
    room_m = water_m - thickness_m
    top_m = draw.one_of(0, draw.even(0, 3), draw.even(0, 3), draw.even(3, 15), water_m)
    return {
        "top_m": min(top_m, room_m),
        "thickness_m": thickness_m,
        "contrast": draw.log(0.1, 20),
        "shape": draw.one_of("box", "ellipse"),
        "raggedness": draw.one_of(0, draw.even(0, 0.6)),
        "depolarisation": draw.even(0.25, 0.45),
        "reflectivity": draw.log(0.08, 0.4),
    }


def _things(draw: _Draw, floor: Table | None) -> Table:
    """One after another along the track, with open water between."""
    found: dict[str, list[Table]] = {name: [] for name in ("land", "clouds", "ships", "foam")}
    found |= {"schools": [], "bottom": [floor] if floor else []}
    depths = floor["depth_m"] if floor else [np.inf]
    knots_m = np.linspace(0, _LENGTH_M, len(depths))
    start_m = draw.even(-300, 300)
    while start_m < _LENGTH_M:
        water_m = min(np.interp(start_m, knots_m, depths), 25)
        reef = {"depth_m": draw.even(0.2, 0.6) * water_m + 1.5} | _ground(draw)
        name, length_m, thing = draw.one_of(
            *[("schools", draw.log(10, 150), _school(draw, water_m))] * 10,
            ("schools", draw.even(150, 380), _school(draw, water_m)),
            ("land", draw.log(100, 2500), _land(draw)),
            ("clouds", draw.log(100, 2500), _cloud(draw)),
            ("ships", draw.log(10, 150), {"height_m": draw.log(2, 20)}),
            ("foam", draw.log(5, 60), {"reflectivity": draw.log(0.003, 0.1)}),
            ("bottom", draw.log(130, 600), reef),
        )
        found[name].append({"start_m": start_m, "length_m": length_m} | thing)
        start_m += length_m + draw.even(100, 400)
    return found
