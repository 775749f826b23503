"""All the light that reaches the photocathodes: the sea's echo, glint, the air's echo and sky."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fishlidar.core.arrays import Floats
from fishlidar.core.constants import LIGHT_SPEED_M_S, WATER_REFRACTIVE_INDEX
from fishlidar.hil_sim._cover import Cover
from fishlidar.hil_sim._optics import PATH_SPEED_M_S, SURFACE_TRANSMISSION, channel_shares
from fishlidar.hil_sim._random import Chance, lognormal
from fishlidar.hil_sim._receiver import ReceiverChain, Signal
from fishlidar.hil_sim._scene import Scene
from fishlidar.hil_sim._sea import Sea

Pulses = NDArray[np.int64]

_LONGEST_ECHO_S = 12e-6
# Upwelling radiance of the sea near 532 nm, in W m⁻² sr⁻¹ nm⁻¹; the moon is a quarter moon.
_RADIANCE = {"day": 0.025, "twilight": 2.5e-5, "moon": 5e-9, "dark": 0.0}
# Nearer than this, the receiver's view does not yet hold the beam.
_OVERLAP_M = 30.0
_AIR_DEPOLARISATION = 0.033
_GLINT_DEPOLARISATION = 0.002
# Standard deviation of the glinting facet's place, in radii of the spot.
_GLINT_WANDER = 0.35


class Light:
    def __init__(self, scene: Scene, sea: Sea, chance: Chance) -> None:
        self._scene, self._sea, self._chance = scene, sea, chance
        self._cover = Cover(scene, chance) if scene.land or scene.ships or scene.clouds else None
        channels = scene.true_profile.channels
        self._constants = np.array([channel.system_constant_a_m3_sr for channel in channels])

    def surface_delay(self, pulses: Pulses) -> tuple[Floats, Floats]:
        """Seconds from each trigger to the surface's echo, and the slant range."""
        range_m = self._sea.slant_range(pulses * self._scene.pulse_spacing_m)
        jitter_ns = self._scene.laser.trigger_jitter_ns * self._chance.normal("jitter", pulses)
        return 2 * range_m / LIGHT_SPEED_M_S + jitter_ns * 1e-9, range_m

    def current(self, pulses: Pulses, chain: ReceiverChain, time_s: Floats) -> Signal:
        """Photocathode current on (channel, pulse, sample), at `time_s` after the trigger."""
        scene, step_s = self._scene, chain.step_s
        delay_s, range_m = self.surface_delay(pulses)
        surface = (delay_s - time_s[0]) / step_s
        energy = lognormal(self._chance.normal("energy", pulses), scene.laser.energy_jitter)
        strength = np.outer(self._constants, energy).astype("f4")[..., None]

        # The echo starts `lead` cells above the surface, and blurring delays it by as many.
        lead, step_m = chain.lead, step_s * PATH_SPEED_M_S
        cells = int(np.clip(len(time_s) - surface.min() + 2, 2, _LONGEST_ECHO_S / step_s)) + lead
        echo = np.zeros((len(self._constants), len(pulses), lead + cells), "f4")
        echo[..., lead:] = self._sea.echo(pulses, range_m, step_m, cells)
        if scene.surface.glint_per_sr:
            wander = np.clip(_GLINT_WANDER * self._chance.normal("facet", pulses), -1, 1)
            cell = np.rint(lead * (1 + wander)).astype(int)
            echo[:, np.arange(len(pulses)), cell] += self._glint(pulses, range_m) / step_m
        current = place(chain.blur(echo * strength), surface - 2 * lead, len(time_s))
        if self._cover:
            # Each pulse's own trigger error moves the land with the sea.
            above, left = self._cover.echo(
                pulses, delay_s * LIGHT_SPEED_M_S / 2, time_s + lead * step_s
            )
            current = current * left.astype("f4")[:, None] + chain.blur(above * strength)

        if scene.sky.air_backscatter_per_m_sr:
            shares = channel_shares(scene, _AIR_DEPOLARISATION)[:, None, None]
            current += strength * shares * self._air(surface, time_s, step_s)
        if _RADIANCE[scene.sky.light]:
            current += self._sky(pulses).astype("f4")[..., None]
        return current

    def _glint(self, pulses: Pulses, range_m: Floats) -> Floats:
        surface = self._scene.surface
        flash = lognormal(self._chance.normal("glint", pulses), surface.glint_variation)
        echo = surface.glint_per_sr * flash / (WATER_REFRACTIVE_INDEX * range_m) ** 2
        return np.outer(channel_shares(self._scene, _GLINT_DEPOLARISATION), echo)

    def _air(self, surface: Floats, time_s: Floats, step_s: float) -> Floats:
        """The lidar equation in air: longer cells, no refraction, and no surface to cross."""
        scene = self._scene
        echo = scene.sky.air_backscatter_per_m_sr * WATER_REFRACTIVE_INDEX / SURFACE_TRANSMISSION
        fading = (time_s > 0) * echo / ((time_s * LIGHT_SPEED_M_S / 2) ** 2 + _OVERLAP_M**2)
        pulse_samples = np.float32(2e-9 * scene.profile.pulse_width_ns / step_s)
        ahead = surface.astype("f4")[:, None] - np.arange(len(time_s), dtype="f4")
        return np.clip(ahead / pulse_samples + 1, 0, 1) * fading.astype("f4")

    def _sky(self, pulses: Pulses) -> Floats:
        scene, profile = self._scene, self._scene.profile
        # The system constant holds aperture times responsivity; the view is as wide as the beam.
        per_constant = 1 / (profile.pulse_energy_j * PATH_SPEED_M_S * SURFACE_TRANSMISSION)
        view_sr = math.pi / 4 * (profile.divergence_mrad * 1e-3) ** 2
        irradiance = _RADIANCE[scene.sky.light] * view_sr * scene.receiver.filter_nm
        steady = irradiance * per_constant * self._constants * channel_shares(scene, 0.5)
        flicker = lognormal(self._chance.normal("sky", pulses), scene.sky.fluctuation)
        return np.outer(steady, flicker)


def place(echo: Signal, start: Floats, samples: int) -> Signal:
    """Move each pulse's echo into its record, with the first cell at the fractional `start`."""
    channels, pulses, cells = echo.shape
    whole = np.floor(start).astype(int)
    late = (start - whole).astype("f4")[:, None]
    padded = np.zeros((channels, pulses, samples + cells + samples), "f4")
    padded[..., samples : samples + cells] = echo * (1 - late)
    padded[..., samples + 1 : samples + cells] += echo[..., :-1] * late
    window = np.clip(samples - whole, 0, samples + cells)
    return sliding_window_view(padded, samples, axis=-1)[:, np.arange(pulses), window]
