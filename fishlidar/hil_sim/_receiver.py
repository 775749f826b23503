"""From light on the photocathode to digitizer codes. Arrays are (channel, pulse, sample)."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.constants import elementary_charge
from scipy.signal import lfilter

from fishlidar.core.arrays import Floats
from fishlidar.core.constants import LIGHT_SPEED_M_S
from fishlidar.hil_sim._optics import footprint_m
from fishlidar.hil_sim._scene import Scene
from fishlidar.hil_sim._shapes import strip_cover

Signal = NDArray[np.float32]
Filter = tuple[NDArray[np.float32], NDArray[np.float32]]

# Lo's equation 15: the pulse is t·exp(−t/τ), with τ this share of its width.
_TAU_PER_WIDTH = 0.408
# A logarithmic amplifier rests against its rail when its input falls to zero.
_SMALLEST_INPUT_V = 1e-7
# Keeps the filters' tails out of float32's slow subnormal range.
_TRACE_A = 1e-24


class ReceiverChain:
    """The true instrument, sampled every `step_s`."""

    def __init__(self, scene: Scene, step_s: float) -> None:
        self._settings = scene.receiver
        self._profile = scene.true_profile
        self.step_s = step_s
        self._offset_v, self._pickup_v = (
            _by_channel(scene, "offset_v"),
            _by_channel(scene, "pickup_v"),
        )
        pole = math.exp(-step_s / (_TAU_PER_WIDTH * self._profile.pulse_width_ns * 1e-9))
        drive, feedback = _double_pole(pole, delay=1)
        slant = _slant_spread(scene, step_s)
        self._laser_pulse = np.convolve(drive, slant).astype("f4"), feedback
        # Samples by which the near edge of the spot is ahead of its centre.
        self.lead = len(slant) // 2
        self._response = _low_pass(self._profile.bandwidth_mhz, step_s)
        noise_mhz = self._settings.noise_bandwidth_mhz or self._profile.bandwidth_mhz
        self._noise_response = _low_pass(noise_mhz, step_s)
        # Samples that the noise filter needs to forget that it started from rest.
        self.settling = math.ceil(1 / (noise_mhz * 1e6 * step_s)) + 2
        impulse = _filtered(self._noise_response, np.eye(1, 2 * self.settling, dtype="f4"))
        self._noise_gain = float(np.sum(impulse**2))

    def blur(self, current: Signal) -> Signal:
        """Spread an echo by the laser's pulse, the bandwidth, afterpulsing and ringing."""
        settings, step_ns = self._settings, self.step_s * 1e9
        current = _filtered(self._laser_pulse, current + np.float32(_TRACE_A))
        result = _filtered(self._response, current)
        if settings.tail_ns:
            keep = math.exp(-step_ns / settings.tail_ns)
            result = _filtered((np.array([1 - keep], "f4"), np.array([1, -keep], "f4")), result)
        delay = round(settings.afterpulse_delay_ns / step_ns)
        if settings.afterpulse_fraction and (length := current.shape[-1] - delay) > 0:
            pole = math.exp(-step_ns / (_TAU_PER_WIDTH * settings.afterpulse_width_ns))
            late = _filtered(_double_pole(pole), current[..., :length])
            result[..., delay:] += settings.afterpulse_fraction * late
        if settings.ringing_fraction:
            # A damped sine that loses 1/e each period.
            angle = 2 * math.pi * step_ns / settings.ringing_period_ns
            decay = math.exp(-step_ns / settings.ringing_period_ns)
            drive = -settings.ringing_fraction * angle * decay * math.sin(angle)
            feedback = [1, -2 * decay * math.cos(angle), decay**2]
            result += _filtered((np.array([0, drive], "f4"), np.array(feedback, "f4")), current)
        return result

    def amplifier_input(
        self,
        current: Signal,
        pmt_voltage_v: Floats,
        time_s: Floats,
        random: np.random.Generator | None,
    ) -> Signal:
        """Volts across the load; `pmt_voltage_v` is (pulse, channel). No generator, no noise."""
        settings = self._settings
        volts_per_amp = (self.gain(pmt_voltage_v).T * self._profile.load_ohm).astype("f4")[
            ..., None
        ]
        counts_photons = random is not None and settings.photon_counting
        if random is not None and counts_photons:
            current = self._photons(current, random)
        volts = current * volts_per_amp
        if random is not None and (settings.shot_noise or settings.noise_v):
            electron_a = settings.excess_noise_factor * elementary_charge / self.step_s
            noise = np.maximum(volts, 0)
            noise *= volts_per_amp * np.float32(
                electron_a * (settings.shot_noise and not counts_photons)
            )
            noise += settings.noise_v**2 / self._noise_gain + 1e-30
            np.sqrt(noise, out=noise)
            noise *= random.standard_normal(noise.shape, np.float32)
            volts += _filtered(self._noise_response, noise)
        pickup = np.sin(2 * np.pi * time_s / (settings.pickup_period_ns * 1e-9))
        volts += (self._offset_v + self._pickup_v * pickup).astype("f4")
        return volts

    def _photons(self, current: Signal, random: np.random.Generator) -> Signal:
        """The current as whole photoelectrons, each with a gain of its own."""
        electron_a = elementary_charge / self.step_s
        counts = random.poisson(np.maximum(current, 0) / electron_a)
        # A sum of gamma variates with the variance that the excess noise factor implies.
        spread = max(self._settings.excess_noise_factor - 1, 1e-6)
        charge = random.gamma(counts / spread, spread)
        return _filtered(self._noise_response, (charge * electron_a).astype("f4"))

    def gain(self, pmt_voltage_v: Floats) -> Floats:
        laws = [channel.pmt_gain for channel in self._profile.channels]
        g0, g1, g2 = np.array([(law.g0, law.g1, law.g2) for law in laws]).T
        return 10**g0 * pmt_voltage_v ** (g1 - g2 * np.log10(pmt_voltage_v))

    def amplify(self, volts: Signal, random: np.random.Generator | None) -> Signal:
        """The digitizer's input, as (pulse, channel, sample)."""
        channels, pulses, samples = volts.shape
        output = np.empty((pulses, channels, samples), "f4")
        for index, channel in enumerate(self._profile.channels):
            if (law := channel.log_amplifier) is None:
                output[:, index] = volts[index]
            else:
                nepers = np.log(np.maximum(volts[index], _SMALLEST_INPUT_V))
                output[:, index] = (nepers / math.log(10) - law.intercept) / law.decades_per_volt
        if random is not None and self._settings.digitizer_noise_v:
            # Under a code, so that its shape hardly shows: uniform noise is the quickest to draw.
            spread = math.sqrt(12) * self._settings.digitizer_noise_v
            output += (random.random(output.shape, np.float32) - 0.5) * spread
        return output


def code_steps(scene: Scene) -> Floats:
    """Volts per code of each channel."""
    steps = np.array([channel.digitizer.step_v for channel in scene.profile.channels])
    return steps / 2 ** (scene.record.bits - 8)


def digitize(scene: Scene, volts: Signal) -> NDArray[np.integer]:
    """Round and clip `volts` (pulse, channel, sample) to codes."""
    low = np.array([channel.digitizer.low_v for channel in scene.profile.channels], "f4")
    codes = volts - low[:, None]
    codes /= code_steps(scene).astype("f4")[:, None]
    np.clip(np.rint(codes, out=codes), 0, 2**scene.record.bits - 1, out=codes)
    return codes.astype(np.uint8 if scene.record.bits == 8 else np.int16)


def _by_channel(scene: Scene, key: str) -> Floats:
    """A key of `[receiver]` that a channel may set for itself, shaped to go with a signal."""
    own = [scene.receiver.channels.get(channel.name) for channel in scene.profile.channels]
    values = [getattr(channel, key, None) for channel in own]
    shared = getattr(scene.receiver, key)
    return np.array([shared if value is None else value for value in values])[:, None, None]


def _slant_spread(scene: Scene, step_s: float) -> Floats:
    """A tilted beam meets a level sea with one edge first: the shares that arrive in each step."""
    tilt = math.radians(scene.profile.tilt_deg)
    half_s = scene.laser.footprint * footprint_m(scene) * math.tan(tilt) / LIGHT_SPEED_M_S
    steps = np.arange(-round(half_s / step_s), round(half_s / step_s) + 1.0)
    return strip_cover(-0.5, 0.5, steps, max(half_s / step_s, 0.5))


def _filtered(taps: Filter, values: Signal) -> Signal:
    return lfilter(*taps, values, axis=-1)


def _double_pole(pole: float, delay: int = 0) -> Filter:
    feedback = np.array([1, -2 * pole, pole**2], "f4")
    # From the rounded feedback, so that a steady signal passes unchanged.
    return np.array([0] * delay + [feedback.sum(dtype=float)], "f4"), feedback


def _low_pass(bandwidth_mhz: float, step_s: float) -> Filter:
    """Two equal poles that together halve the power at `bandwidth_mhz`."""
    angle = 2 * math.pi * bandwidth_mhz * 1e6 * step_s
    if angle >= math.pi:
        return _double_pole(0.0)
    middle = (math.sqrt(2) - math.cos(angle)) / (math.sqrt(2) - 1)
    return _double_pole(middle - math.sqrt(middle**2 - 1))
