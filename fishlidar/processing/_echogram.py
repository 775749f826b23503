"""Echograms: gated pulses with the corrections that need their neighbours."""

import numpy as np
import xarray as xr

from fishlidar.calibration import pmt_gain
from fishlidar.core.arrays import Floats, Mask
from fishlidar.core.constants import WATER_REFRACTIVE_INDEX
from fishlidar.core.jit import kernel
from fishlidar.core.robust import SD_PER_MAD, running_median
from fishlidar.core.settings import Settings
from fishlidar.core.variables import VARIABLES, Quality, attributes
from fishlidar.processing._gating import Gated
from fishlidar.processing._geometry import Beam, gate_centres
from fishlidar.processing._navigation import navigate
from fishlidar.processing._receiver import Receiver

# Pulses on either side over which voltage readings and the background's sag are smoothed.
SMOOTHING_PULSES = 15
# The reading can lag a step in gain by a pulse.
_GAIN_STEP_PULSES = 2
_GAIN_STEP = 0.08
_SURFACE_PULSES = 3
_SAG_STANDARD_ERRORS = 3.0
# The sag is measured at the end of the record, and may differ by this share of it further up.
_SAG_DOUBT = 0.3
REACH_PULSES = SMOOTHING_PULSES + _GAIN_STEP_PULSES + 1


def make_echogram(pulses: Gated, receiver: Receiver, period: int, settings: Settings) -> xr.Dataset:
    """The echogram of pulses with no gap in time, `period` nanoseconds apart."""
    profile = receiver.profile
    track = navigate(pulses.housekeeping, period, settings.navigation)
    gain = _gain(pulses.pmt_voltage, receiver)
    depth = gate_centres(settings.gating)
    sag = _sag(pulses.tail)
    signal = _correct(
        pulses.gates,
        sag,
        gain,
        WATER_REFRACTIVE_INDEX * np.nan_to_num(pulses.slant_range, nan=profile.slant_range_m),
        WATER_REFRACTIVE_INDEX * profile.slant_range_m,
        depth / Beam.of(profile).depth_per_path,
    )
    astray = _surface_astray(pulses.surface_range, profile.pulse_width_ns * 0.15)
    signal[astray] = np.nan
    quality = pulses.quality | track.quality
    for flag, raised in {
        Quality.REPEATED: _repeated(pulses) & (pulses.quality != Quality.BLANK),
        Quality.NO_SURFACE: astray,
        Quality.GAIN_CHANGE: _gain_steps(gain[:, receiver.searched]),
    }.items():
        quality[raised] |= int(flag)
    per_pulse = {
        "quality": quality,
        "spacing": np.where(quality & Quality.REPEATED, 0, track.spacing).astype(np.float32),
        "surface_sample": np.where(astray, np.nan, pulses.surface_sample).astype(np.float32),
        "slant_range": np.where(astray, np.nan, pulses.slant_range).astype(np.float32),
        "clipped_depth": np.where(pulses.clipped_depth > 0, pulses.clipped_depth, 0).astype("f4"),
        "missed_before": track.missed_before,
        "given_spacing": pulses.given_spacing,
        "source_file": pulses.source_file,
        "source_pulse": pulses.source_pulse,
    }
    background_error = (pulses.air_error - _SAG_DOUBT * sag) / gain
    per_channel = {"signal": signal, "background_error": background_error.astype(np.float32)}
    place = {"time": pulses.time, "latitude": track.latitude, "longitude": track.longitude}
    return xr.Dataset(
        {name: ("pulse", values, attributes(name)) for name, values in per_pulse.items()}
        | {
            name: (VARIABLES[name].dims, values, attributes(name))
            for name, values in per_channel.items()
        },
        coords={name: ("pulse", values, attributes(name)) for name, values in place.items()}
        | {"channel": list(receiver.channels), "depth": ("depth", depth, attributes("depth"))},
        attrs={
            "instrument_profile": profile.model_dump_json(),
            "searched_channel": receiver.channels[receiver.searched],
            "linear": int(receiver.linear),
        },
    )


def _gain(voltage: Floats, receiver: Receiver) -> Floats:
    """Gain per pulse and channel. A median removes the readings' noise and keeps real steps."""
    steady = running_median(np.where(voltage > 0, voltage, np.nan), *[SMOOTHING_PULSES] * 2)
    channels = [receiver.profile.channel(name) for name in receiver.channels]
    return np.column_stack(
        [
            pmt_gain(channel, np.nan_to_num(volts.astype(float), nan=channel.pmt_voltage_v))
            for channel, volts in zip(channels, steady.T, strict=True)
        ]
    )


def _gain_steps(gain: Floats) -> Mask:
    stepped = np.abs(np.diff(np.log(gain), prepend=np.log(gain[0]))) > _GAIN_STEP
    spread = np.convolve(stepped, np.ones(2 * _GAIN_STEP_PULSES + 1)) > 0
    return spread[_GAIN_STEP_PULSES:-_GAIN_STEP_PULSES]


def _sag(tail: Floats) -> Floats:
    """How far the background after the return lies below the background before it.

    A real receiver sags after a bright return. A tail above the air's level may be light from clear
    water, so it is left; so is a sag that noise could explain, since removing it would add noise.
    """
    window = [SMOOTHING_PULSES] * 2
    scatter = running_median(np.abs(np.diff(tail, axis=0, prepend=np.nan)), *window)
    error = 1.25 * SD_PER_MAD * scatter / np.sqrt(2 * (2 * SMOOTHING_PULSES + 1))
    return np.fmin(running_median(tail, *window) + _SAG_STANDARD_ERRORS * error, 0)


def _surface_astray(surface: Floats, pulse_width: float) -> Mask:
    """Pulses whose first echo, a bird's or spray's, is out of line with their neighbours'."""
    departure = np.abs(surface - running_median(surface, _SURFACE_PULSES, _SURFACE_PULSES))
    roughness = running_median(np.abs(np.diff(surface, prepend=np.nan)), *[SMOOTHING_PULSES] * 2)
    return departure > np.maximum(0.8 * pulse_width, 8 * roughness)


def _repeated(pulses: Gated) -> Mask:
    same = np.zeros(len(pulses), bool)
    same[1:] = pulses.fingerprint[1:] == pulses.fingerprint[:-1]
    same[1:] &= (pulses.fingerprint[1:] != 0) | (
        (pulses.time[1:] == pulses.time[:-1])
        & (pulses.surface_sample[1:] == pulses.surface_sample[:-1])
    )
    return same


@kernel
def _correct(
    gates: Floats, sag: Floats, gain: Floats, optical_range: Floats, usual: float, path: Floats
) -> Floats:
    signal = np.empty_like(gates)
    pulses, channels, depths = gates.shape
    for pulse in range(pulses):
        for channel in range(channels):
            scale, floor = 1 / (gain[pulse, channel] * usual**2), sag[pulse, channel]
            for gate in range(depths):
                spreading = (optical_range[pulse] + path[gate]) ** 2
                signal[pulse, channel, gate] = (
                    (gates[pulse, channel, gate] - floor) * scale * spreading
                )
    return signal
